//! Several devices of one user at once.

use crate::harness::*;

tests! {
    reply_reaches_only_the_asker_and_changes_reach_all,
    own_messages_reach_the_others_once,
    stalled_device_is_dropped_and_catches_up,
    automatic_away_follows_attended_devices,
    hidden_channel_stays_joined_and_stored,
    returning_device_replaces_its_old_connection_at_the_limit,
}

fn reply_reaches_only_the_asker_and_changes_reach_all() {
    let mut scene = Scene::start("");
    let mut other = scene.bouncer.device("me@b", "multi-prefix");
    other.fence().one("353 me * #c :*~@bob*");
    scene.me.request("WHOIS bob", "318 *").one("311 me bob *");
    scene.me.request("WHO #c", "315 *");
    scene.me.service("status");
    assert_eq!(other.fence().len(), 0);

    scene.me.join("#d");
    other.until("366 * #d *").one(":me!* JOIN *#d");
    other.send("PART #d");
    scene.me.expect(":me!* PART #d*");
}

fn own_messages_reach_the_others_once() {
    let mut scene = Scene::start("");
    let mut plain = scene.bouncer.device("me@plain", "");
    let mut echo = scene.bouncer.device("me@echo", "echo-message");
    scene.me.send("PRIVMSG #c :to all");
    scene.me.send("PRIVMSG bob :to bob");
    scene.bob.expect("private me :to bob");
    scene.me.fence().none("PRIVMSG *");
    let seen = plain.fence();
    seen.one(":me!* PRIVMSG #c :to all");
    seen.one(":bob!bob@* PRIVMSG me :<me> to bob");
    let seen = echo.fence();
    seen.one(":me!* PRIVMSG #c :to all");
    seen.one(":me!* PRIVMSG bob :to bob");
    echo.ask("PRIVMSG #c :mine").one(":me!* PRIVMSG #c :mine");
}

fn stalled_device_is_dropped_and_catches_up() {
    let server = Server::start();
    let mut bouncer = Bouncer::new();
    bouncer.set("limits.device_queue", "'256 KiB'");
    let bouncer = bouncer.serve(&server.address());
    let mut scene = Scene::around(server, bouncer, "");
    let mut stalled = scene.bouncer.device("me@stalled", "");
    stalled.acknowledge();

    // The kernel's buffers fill first, and their size is not ours to set.
    let (padding, mut sent) = ("x".repeat(400), 0);
    while !scene.bouncer.log().contains("\"stalled\" left") {
        assert!(sent < 200_000, "the stalled device is never dropped");
        for _ in 0..200 {
            scene.bob.say("c", &format!("n{sent} {padding}"));
            sent += 1;
        }
        scene.me.expect(&format!("PRIVMSG #c :n{} *", sent - 1));
    }
    let mut back = scene.bouncer.device("me@stalled", "server-time");
    let replay = back.fence().texts("PRIVMSG #c *");
    let numbers = replay.iter().filter_map(|text| text.split(' ').next());
    assert!(numbers.eq((0..sent).map(|n| format!("n{n}"))));
}

fn automatic_away_follows_attended_devices() {
    let mut scene = Scene::start("");
    let (bob, me) = (&scene.bob, scene.bob.find("me"));
    let expect_gone = |wanted: bool| {
        wait_for("the gone mode", || {
            bob.request(|client| client.whois_peer(me)).expect("whois");
            let modes = bob.with(|client| client.peer(me).modes());
            (modes.contains(silc::UserModes::GONE) == wanted).then_some(())
        })
    };
    scene.me.service("autoaway out walking");
    let mut phone = scene.bouncer.connect();
    phone.send("AWAY *");
    phone.login("me@phone", "draft/pre-away");
    expect_gone(false);
    scene.me.request("QUIT", "ERROR *");
    expect_gone(true);
    bob.tell("me", "there?");
    bob.expect("private me :*out walking");
    phone.request("AWAY", "305 *");
    expect_gone(false);
}

fn hidden_channel_stays_joined_and_stored() {
    let mut scene = Scene::start("");
    scene.me.request("SILC channel #c hide", ":me!* PART #c *");
    scene.bob.say("c", "unseen");
    scene.bob.tell("me", "seen");
    scene.me.until("PRIVMSG me :seen").none("*unseen");
    scene.bouncer.restart();
    scene.me = scene.bouncer.device("me@a", "");
    scene.me.fence().none("*#c*");
    assert_eq!(scene.me.service("channel"), "#c (hidden)");

    scene.me.join("#c");
    scene.me.expect(":bob!* PRIVMSG #c :[*] unseen");
    scene.talk("shown");
    assert!(!scene.bob.seen().iter().any(|event| glob("left *", event)));
}

fn returning_device_replaces_its_old_connection_at_the_limit() {
    let server = Server::start();
    let mut bouncer = Bouncer::new();
    bouncer.set("limits.devices_per_session", "2");
    let bouncer = bouncer.serve(&server.address());
    let [mut a, mut b] = ["me@a", "me@b"].map(|identity| bouncer.device(identity, ""));
    let mut third = bouncer.connect();
    third.send(&format!(
        "PASS me@c:{PASSWORD}\r\nNICK me\r\nUSER me 0 * :me"
    ));
    third
        .until_closed()
        .one("ERROR *limits.devices_per_session*");
    bouncer.device("me@a", "").fence();
    a.until_closed().one("ERROR *replaced*");
    b.fence();
}
