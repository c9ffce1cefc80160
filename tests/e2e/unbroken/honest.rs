//! On a server that holds nothing, the user is told what may be lost, and no ghost stays.

use silc::MemberModes;

use crate::harness::*;

tests! {
    lines_sent_into_a_dead_link_are_named,
    ghost_is_killed_and_no_other_session_of_the_key,
    message_that_crosses_a_detach_is_reported,
}

fn behind_a_relay() -> (Scene, Relay) {
    let server = Server::forgetful();
    let relay = Relay::to(server.near_port());
    let mut bouncer = Bouncer::new();
    bouncer.set("limits.server_silence", "'4s'");
    (
        Scene::around(server, bouncer.serve(&relay.address()), ""),
        relay,
    )
}

fn lines_sent_into_a_dead_link_are_named() {
    let (mut scene, relay) = behind_a_relay();
    scene.talk("arrives");
    scene.me.send("PRIVMSG bob :arrives too");
    scene.bob.expect("private me :arrives too");
    // Any reply confirms all before it.
    scene.me.request("WHOIS bob", "318 *");
    relay.mute();
    for line in ["PRIVMSG #c :one", "PRIVMSG bob :two", "PRIVMSG #c :three"] {
        scene.me.send(line);
    }
    let lines = scene.me.until("*Off the network*");
    lines.one("NOTICE #c :Your last 2 lines to #c, from * UTC on, may not have arrived.");
    lines.one("NOTICE me :Your last line to bob, from * UTC on, may not have arrived.");
}

fn ghost_is_killed_and_no_other_session_of_the_key() {
    let (mut scene, relay) = behind_a_relay();
    let [public, private] = ["key.pub", "key.prv"].map(|it| scene.bouncer.file(it));
    scene
        .bouncer
        .manage(&["key", "export", "me", &public, &private]);
    let [public, private] = [public, private].map(|it| std::fs::read(it).unwrap());
    let pair = silc::KeyPair::from_files(&public, &private, b"").unwrap();
    let twin = Peer::open(
        scene.server.port(),
        silc::ClientConfig::new(pair, nickname("me")),
    );
    twin.expect("Ready *");
    scene.me.join("#mine");

    relay.mute();
    scene.bob.expect("quit me *");
    scene.bob.expect("joined me c");
    // The channel died with the ghost, so the new session founds it again.
    wait_for("the rejoin", || {
        scene
            .me
            .request("NAMES #mine", "366 *")
            .matching("353 * :~me")
            .first()
            .map(drop)
    });
    scene.bob.join("mine");
    let ranks = scene.bob.with(|it| {
        Vec::from_iter(
            it.channel(&channel("mine"))
                .unwrap()
                .members()
                .map(|it| it.1),
        )
    });
    assert_eq!(
        (
            ranks.len(),
            ranks.iter().any(|it| it.contains(MemberModes::FOUNDER))
        ),
        (2, true)
    );
    twin.sync();
}

fn message_that_crosses_a_detach_is_reported() {
    let mut scene = Scene::on(Server::forgetful(), "");
    scene.me.service("key auto off");
    scene.talk("he was there just now");
    scene.bob.request(silc::Client::detach).unwrap();
    scene.bob.expect("closed :detached");
    scene.me.send("PRIVMSG bob :too late");
    scene
        .me
        .expect("*bob has detached, and the server keeps no messages for them*");
}
