//! WHOIS, WHOWAS, ISON, USERHOST, MONITOR and AWAY.

use silc::{Event, MessageFlags, UserModes};

use crate::harness::*;

tests! {
    whois_tells_key_idle_time_channels_and_state,
    whowas_ison_and_userhost_answer_for_strangers_too,
    monitor_follows_members_and_watch_notifies,
    monitor_polls_a_server_that_sends_no_notifies [Slow],
    monitor_list_is_each_devices_own_and_bounded,
    service_watch_reports_and_is_remembered,
    away_sets_the_gone_mode_and_answers_each_peer_once,
    away_notify_tells_what_a_lookup_finds,
    away_notify_polls_members [Slow],
    frozen_server_leaves_no_command_hanging [Slow],
}

pub(super) fn set_gone(peer: &Peer, gone: bool) {
    let set = if gone {
        UserModes::GONE
    } else {
        UserModes::empty()
    };
    peer.request(|client| client.change_user_modes(set, UserModes::GONE - set))
        .expect("a change");
}

fn with_router(caps: &str) -> Scene {
    let server = Server::options().router().start();
    let bouncer = Bouncer::start(&server.address());
    Scene::around(server, bouncer, caps)
}

fn whois_tells_key_idle_time_channels_and_state() {
    let mut scene = Scene::start("");
    let lines = scene.me.request("WHOIS BOB", "318 me BOB *");
    assert!(lines[0].is("311 me bob bob * :bob"));
    lines.one("319 me bob :~#c");
    lines.one(match scene.server.is_linked() {
        true => "312 me bob far.test *",
        false => "312 me bob silc.test *",
    });
    lines.one("317 me bob * :seconds idle");
    lines.one(&format!(
        "276 me bob :*{}",
        key_pair("bob").public().fingerprint()
    ));
    lines.none("301 *");

    scene.bob.request(silc::Client::detach).expect("a detach");
    scene.bob.expect("closed *");
    let lines = scene.me.request("WHOIS silc.test bob", "318 me bob *");
    lines.one("320 me bob :is detached");
    lines.one("301 me bob :Detached*");
    scene
        .me
        .request("WHOIS nobody", "318 me nobody *")
        .one("401 me nobody *");
    scene.me.request("WHOIS b*", "318 *").one("401 *");
    scene.me.request("WHOIS", "431 *");
}

fn whowas_ison_and_userhost_answer_for_strangers_too() {
    let mut scene = Scene::start("");
    let carol = Peer::connect(scene.server.port(), "carol");
    set_gone(&carol, true);
    scene
        .me
        .request("ISON nobody :CAROL bob me", "303 me :carol bob me");
    scene.me.request(
        "USERHOST carol nobody bob",
        "302 me :carol=-carol@* bob=+bob@*",
    );
    carol.quit("bye");
    scene.me.request("ISON carol", "303 me :");
    scene
        .me
        .request("WHOWAS carol", "369 me carol *")
        .one("314 me carol carol * :carol");
    scene
        .me
        .request("WHOWAS nobody", "369 me nobody *")
        .one("406 me nobody *");
}

fn monitor_follows_members_and_watch_notifies() {
    let mut scene = with_router("");
    scene
        .me
        .request("MONITOR + bob,carol,rob", "731 me :carol,rob")
        .one("730 me :bob!bob@*");
    let carol = Peer::connect(scene.server.port(), "carol");
    scene.me.expect("730 me :carol!carol@*");
    carol
        .request(|client| client.set_nick(&nickname("caro")))
        .expect("a nick");
    scene.me.expect("731 me :carol");
    carol
        .request(|client| client.set_nick(&nickname("carol")))
        .expect("a nick");
    scene.me.expect("730 me :carol!carol@*");
    carol.quit("bye");
    scene.me.expect("731 me :carol");
    scene
        .bob
        .request(|client| client.set_nick(&nickname("rob")))
        .expect("a nick");
    scene.me.until("730 me :rob!bob@*").one("731 me :bob");
    scene.bob.quit("bye");
    scene.me.expect("731 me :rob");
}

/// Waits longer than the harness's patience, for something that is polled.
fn expect_within(device: &mut Device, seconds: u32, pattern: &str) {
    for _ in 0..seconds {
        if !device.fence().matching(pattern).is_empty() {
            return;
        }
        std::thread::sleep(std::time::Duration::from_secs(1));
    }
    panic!("no `{pattern}` within {seconds} s");
}

fn monitor_polls_a_server_that_sends_no_notifies() {
    let mut scene = Scene::start("");
    scene.me.request("MONITOR + carol", "731 me :carol");
    let carol = Peer::connect(scene.server.port(), "carol");
    expect_within(&mut scene.me, 45, "730 me :carol!*");
    carol.quit("bye");
    expect_within(&mut scene.me, 45, "731 me :carol");
}

fn monitor_list_is_each_devices_own_and_bounded() {
    let mut scene = Scene::start("");
    let mut other = scene.bouncer.device("me@b", "");
    scene.me.request("MONITOR + bob,x", "731 *");
    other.request("MONITOR L", "733 *").none("732 *");
    scene.me.send("MONITOR - X");
    scene.me.request("MONITOR L", "733 *").one("732 me :bob");
    scene.me.request("MONITOR S", "730 me :bob!*");
    let many: Vec<_> = (0..101).map(|n| format!("n{n}")).collect();
    other.request(
        &format!("MONITOR + {}", many.join(",")),
        "734 me 100 n100 *",
    );
    scene.me.send("MONITOR C");
    scene.me.fence();
    scene.bob.quit("bye");
    let mut lines = scene.me.until("QUIT *");
    lines.extend(scene.me.fence());
    lines.none("731 *");
}

fn service_watch_reports_and_is_remembered() {
    let mut scene = with_router("");
    scene
        .me
        .request("PRIVMSG *silc :watch carol", "*Watching carol.");
    scene.me.fence();
    let carol = Peer::connect(scene.server.port(), "carol");
    scene.me.expect(":*silc!*carol is online*");
    scene.bouncer.restart();
    let mut me = scene.bouncer.device("me@a", "");
    me.request("WHOIS carol", "318 *");
    assert!(me.service("watch").contains("carol is online"));
    carol.quit("bye");
    me.expect(":*silc!*carol is offline*");
}

fn away_sets_the_gone_mode_and_answers_each_peer_once() {
    let mut scene = Scene::start("");
    let mut other = scene.bouncer.device("me@b", "");
    scene.me.request("AWAY :lunch", "306 me *");
    other.expect("306 me *");
    scene.me.fence();
    scene
        .bob
        .request(|client| client.whois("me"))
        .expect("a whois");
    scene.bob.expect("UserModes *GONE*");
    scene.bob.tell("me", "one");
    scene.bob.tell("me", "two");
    scene.me.expect("PRIVMSG me :two");
    scene.me.send("PRIVMSG bob :end");
    let Event::Message { message, .. } = scene.bob.expect("private me :lunch") else {
        unreachable!();
    };
    assert!(
        message
            .flags
            .contains(MessageFlags::AUTOREPLY | MessageFlags::NOREPLY)
    );
    assert_eq!(scene.bob.until("private me :end").len(), 1);
    scene.me.request("AWAY", "305 me *");

    let me = scene.bob.find("me");
    scene
        .bob
        .with(|client| client.send_private(me, message))
        .expect("a message");
    scene.me.expect("301 me bob :lunch");
}

fn away_notify_tells_what_a_lookup_finds() {
    let mut scene = Scene::start("away-notify");
    let mut plain = scene.bouncer.device("me@b", "");
    let carol = Peer::connect(scene.server.port(), "carol");
    set_gone(&carol, true);
    carol.join("c");
    scene
        .me
        .until(":carol!* AWAY :Away")
        .one(":carol!* JOIN #c");
    plain.request("WHO carol %f", "315 *").one("354 me G");
    set_gone(&carol, false);
    plain.request("WHOIS carol", "318 *");
    scene.me.expect(":carol!* AWAY");
    plain.seen().none("AWAY*");
}

fn away_notify_polls_members() {
    let mut scene = Scene::start("away-notify");
    set_gone(&scene.bob, true);
    expect_within(&mut scene.me, 75, ":bob!* AWAY :Away");
}

fn frozen_server_leaves_no_command_hanging() {
    let mut scene = Scene::start("");
    scene.server.freeze();
    scene.me.send("WHOIS bob");
    assert!(scene.me.fence().is_empty());
    expect_within(&mut scene.me, 45, "318 me bob *");
    scene.me.seen().one("400 me WHOIS :*in time*");
    scene.server.thaw();
    scene.talk("again");
}
