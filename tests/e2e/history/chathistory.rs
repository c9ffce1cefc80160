//! `draft/chathistory`, `draft/event-playback` and `draft/read-marker`.

use super::CAPS;
use crate::harness::*;

tests! {
    history_repeats_the_live_line_after_a_restart,
    each_subcommand_selects_its_range,
    private_history_and_targets,
    events_are_played_back_on_request,
    bad_requests_get_their_codes,
    read_marker_is_shared_and_only_moves_forward,
}

const EVER: &str = "timestamp=2000-01-01T00:00:00.000Z timestamp=2200-01-01T00:00:00.000Z";

fn history_repeats_the_live_line_after_a_restart() {
    let mut scene = Scene::start(CAPS);
    let live = scene.hear("m1").pop().expect("the message");
    for _ in 0..2 {
        let history = scene.me.batch("CHATHISTORY LATEST #c * 10");
        let line = history.one(&live.raw);
        for tag in ["msgid", "time"] {
            assert_eq!(line.tag(tag), live.tag(tag));
        }
        scene.bouncer.restart();
        scene.me = scene.bouncer.device("me", CAPS);
    }
}

fn each_subcommand_selects_its_range() {
    let mut scene = Scene::start(CAPS);
    (0..10).for_each(|n| scene.bob.say("c", &n.to_string()));
    let live = scene.me.until("PRIVMSG #c :9");
    let id = |n: u32| format!("msgid={}", live.one(&format!("*#c :{n}")).tag("msgid"));
    let (past, future) = EVER.split_once(' ').expect("two times");
    for (request, wanted) in [
        ("LATEST #c * 3".to_owned(), "789"),
        ("latest #C * 99999".to_owned(), "0123456789"),
        (format!("LATEST #c {} 5", id(7)), "89"),
        (format!("BEFORE #c {} 2", id(5)), "34"),
        (format!("BEFORE #c {} 2", id(0)), ""),
        (format!("BEFORE #c {future} 2"), "89"),
        (format!("AFTER #c {} 2", id(5)), "67"),
        (format!("AFTER #c {past} 2"), "01"),
        (format!("AROUND #c {} 3", id(5)), "456"),
        (format!("AROUND #c {} 4", id(9)), "6789"),
        (format!("BETWEEN #c {} {} 9", id(2), id(6)), "345"),
        (format!("BETWEEN #c {} {} 2", id(2), id(6)), "34"),
        (format!("BETWEEN #c {} {} 2", id(6), id(2)), "45"),
        (format!("BETWEEN #c {future} {} 2", id(2)), "89"),
        ("LATEST stranger * 5".to_owned(), ""),
    ] {
        let found = scene.me.batch(&format!("CHATHISTORY {request}"));
        assert_eq!(found.texts("PRIVMSG *").concat(), wanted, "{request}");
    }
}

fn private_history_and_targets() {
    let mut scene = Scene::start(CAPS);
    scene.hear("public");
    scene.bob.tell("me", "question");
    scene.me.expect("PRIVMSG me :question");
    scene.me.ask("PRIVMSG bob :answer");
    let history = scene.me.batch("CHATHISTORY LATEST Bob * 10");
    history[..1].one(":bob!* PRIVMSG me :question");
    history[1..].one(":me!* PRIVMSG bob :answer");

    let mut targets = scene.me.batch(&format!("CHATHISTORY TARGETS {EVER} 10"));
    targets.retain(|line| line.params[1] != "*silc");
    let names: Vec<_> = targets.iter().map(|line| &line.params[1]).collect();
    assert_eq!(names, ["#c", "bob"]);
    assert_eq!(targets[1].text(), history[1].tag("time"));
}

fn events_are_played_back_on_request() {
    let mut scene = Scene::start(CAPS);
    let carol = Peer::connect(scene.server.port(), "carol");
    carol.join("c");
    scene.me.expect(":carol!* JOIN *");
    carol.say("c", "hi");
    let renamed = carol.request(|client| client.set_nick(&nickname("caro")));
    renamed.expect("a new nick");
    scene.me.expect("NICK :caro");
    scene.me.request("TOPIC #c :news", "TOPIC #c :news");
    carol.quit("bye");
    scene.me.expect("QUIT *");

    let commands = |device: &mut Device| {
        let lines = device.batch("CHATHISTORY LATEST #c * 5");
        Vec::from_iter(lines.iter().map(|line| line.command.clone()))
    };
    assert_eq!(commands(&mut scene.me), ["PRIVMSG"]);
    let caps = format!("{CAPS} draft/event-playback");
    assert_eq!(
        commands(&mut scene.bouncer.device("me@b", &caps)),
        ["JOIN", "PRIVMSG", "NICK", "TOPIC", "QUIT"]
    );
}

fn bad_requests_get_their_codes() {
    let mut scene = Scene::start(CAPS);
    for (request, code) in [
        ("", "INVALID_PARAMS"),
        ("SIDEWAYS #c * 1", "INVALID_PARAMS"),
        ("LATEST #c *", "INVALID_PARAMS"),
        ("LATEST #c * -1", "INVALID_PARAMS"),
        ("BEFORE #c * 1", "INVALID_PARAMS"),
        ("BEFORE #c timestamp=yesterday 1", "INVALID_PARAMS"),
        ("BEFORE #c offset=3 1", "INVALID_MSGREFTYPE"),
        ("LATEST #c,#d * 1", "INVALID_TARGET"),
    ] {
        let answer = scene.me.ask(&format!("CHATHISTORY {request}"));
        answer.one(&format!("FAIL CHATHISTORY {code} *"));
    }
}

fn read_marker_is_shared_and_only_moves_forward() {
    let caps = "server-time draft/read-marker";
    let mut scene = Scene::start(caps);
    assert_eq!(scene.me.seen().one("MARKREAD #c *").text(), "*");
    let mut other = scene.bouncer.device("me@b", caps);
    let mut plain = scene.bouncer.device("me@c", "");
    let live = scene.hear("read me").pop().expect("the message");
    let marker = format!("MARKREAD #c timestamp={}", live.tag("time"));
    scene.me.ask(&marker).one(&marker);
    other.fence().one(&marker);
    plain.fence().none("MARKREAD *");

    let earlier = "MARKREAD #c timestamp=2001-01-01T00:00:00.000Z";
    other.ask(earlier).one(&marker);
    scene.me.fence().none("MARKREAD *");
    other.ask("MARKREAD #c soon").one("FAIL * INVALID_PARAMS *");
    scene.bouncer.restart();
    let mut me = scene.bouncer.device("me@a", caps);
    me.until("366 *").one(&marker);
}
