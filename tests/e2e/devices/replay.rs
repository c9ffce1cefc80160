//! What a device is replayed when it attaches.

use crate::harness::*;

tests! {
    away_device_gets_only_what_it_missed,
    written_but_unacknowledged_lines_are_replayed,
    place_in_the_scrollback_outlives_a_restart,
    new_device_gets_a_short_tail,
    time_goes_into_the_text_without_server_time,
    chathistory_device_gets_no_replay,
    long_replay_keeps_its_order_under_live_traffic,
    requests_and_service_commands_are_never_replayed,
}

fn replayed(bouncer: &Bouncer, identity: &str) -> Vec<String> {
    let mut device = bouncer.device(identity, "server-time znc.in/self-message");
    device
        .acknowledge()
        .texts(":bob!* PRIVMSG * || :me!* PRIVMSG *")
}

fn away_device_gets_only_what_it_missed() {
    let mut scene = Scene::start("");
    let mut phone = scene.bouncer.device("me@phone", "");
    scene.hear("seen");
    phone.acknowledge().one("PRIVMSG #c :seen");
    drop(phone);
    scene.hear("missed");
    scene.bob.tell("me", "private");
    scene.me.expect("PRIVMSG me :private");
    scene.me.ask("PRIVMSG bob :answer");
    assert_eq!(
        replayed(&scene.bouncer, "me@phone"),
        ["missed", "private", "answer"]
    );
    assert_eq!(replayed(&scene.bouncer, "me@PHONE/net"), [""; 0]);
}

fn written_but_unacknowledged_lines_are_replayed() {
    let mut scene = Scene::start("");
    let mut silent = scene.bouncer.device("me@phone", "");
    silent.acknowledge();
    scene.hear("m1");
    assert_eq!(replayed(&scene.bouncer, "me@phone"), ["m1"]);

    // The old connection's end moves nothing back.
    drop(silent);
    scene.hear("m2");
    assert_eq!(replayed(&scene.bouncer, "me@phone"), ["m2"]);
}

fn place_in_the_scrollback_outlives_a_restart() {
    let mut scene = Scene::start("");
    scene.hear("one");
    assert_eq!(replayed(&scene.bouncer, "me@phone"), ["one"]);
    scene.hear("two");
    scene.me.acknowledge();
    scene.bouncer.restart();
    assert_eq!(replayed(&scene.bouncer, "me@a"), [""; 0]);
    assert_eq!(replayed(&scene.bouncer, "me@phone"), ["two"]);
}

fn new_device_gets_a_short_tail() {
    let server = Server::start();
    let mut bouncer = Bouncer::new();
    bouncer.set("history.new_device_tail", "3");
    let bouncer = bouncer.serve(&server.address());
    let mut scene = Scene::around(server, bouncer, "");
    (1..=6).for_each(|n| drop(scene.hear(&n.to_string())));
    assert_eq!(replayed(&scene.bouncer, "me@new"), ["4", "5", "6"]);
    assert!(scene.me.service("device list").contains("new"));
    scene.me.service("device forget new");
    scene.hear("7");
    assert_eq!(replayed(&scene.bouncer, "me@new"), ["5", "6", "7"]);
}

fn time_goes_into_the_text_without_server_time() {
    let mut scene = Scene::start("server-time");
    let live = scene.hear("hello").pop().expect("the message");
    scene.me.ask("PRIVMSG #c :\x01ACTION waves\x01");
    let clock = &live.tag("time")[11..19];
    let replay = scene.bouncer.device("me@old", "").fence();
    let line = replay.one(&format!(":bob!* PRIVMSG #c :[{clock}] hello"));
    assert!(line.tags.is_empty());
    replay.one(":me!* PRIVMSG #c :\x01ACTION [*] waves\x01");
    let replay = scene.bouncer.device("me@new", "server-time").fence();
    assert_eq!(replay.one("*:hello").tag("time"), live.tag("time"));
}

fn chathistory_device_gets_no_replay() {
    let mut scene = Scene::start("");
    scene.hear("hello");
    let mut modern = scene.bouncer.device("me@new", "batch draft/chathistory");
    modern.fence().none("PRIVMSG *");
    let asked = modern.batch("CHATHISTORY LATEST #c * 10");
    asked.one(":bob!* PRIVMSG #c :*hello");
}

fn long_replay_keeps_its_order_under_live_traffic() {
    let mut scene = Scene::start("");
    replayed(&scene.bouncer, "me@phone");
    let texts: Vec<_> = (0..6000).map(|n| format!("n{n}")).collect();
    texts[..5000].iter().for_each(|t| scene.bob.say("c", t));
    scene.me.expect("PRIVMSG #c :n4999");
    let mut phone = std::thread::scope(|scope| {
        scope.spawn(|| texts[5000..].iter().for_each(|t| scene.bob.say("c", t)));
        scene.bouncer.device("me@phone", "server-time")
    });
    assert!(phone.until("PRIVMSG #c :n5999").texts("PRIVMSG #c *") == texts);
}

fn requests_and_service_commands_are_never_replayed() {
    let mut scene = Scene::start("");
    scene.bob.tell("me", "\x01VERSION\x01");
    scene.bob.expect("private me :\x01VERSION *");
    scene.me.service("network set net realname hunter2");
    let replay = scene.bouncer.device("me@new", "").fence();
    replay.none("*VERSION* || *hunter2*");
}
