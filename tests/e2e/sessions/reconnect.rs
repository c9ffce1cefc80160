//! Fresh logins after a lost link, a frozen or restarted server, and a KILL.

use std::collections::BTreeSet;
use std::time::Instant;

use crate::harness::*;

tests! {
    twenty_channels_return_after_a_cut_link,
    status_counts_channels_as_they_come_and_go,
    restarted_server_is_reported_and_rejoined,
    frozen_server_is_reported_and_rejoined,
    next_server_of_the_list_is_tried,
    kill_is_not_followed_by_a_reconnect,
    passphrase_and_kick_are_remembered_across_a_crash,
    gap_is_replayed_to_a_device_that_was_away,
    changed_server_key_waits_for_an_accept,
    server_that_asks_for_a_key_gets_that_and_not_the_passphrase [Silcd],
}

fn relayed() -> (Scene, Relay) {
    let server = Server::options().forgetful().start();
    let relay = Relay::to(server.near_port());
    let bouncer = Bouncer::start(&relay.address());
    (Scene::around(server, bouncer, ""), relay)
}

fn wait_for_channels(device: &mut Device, count: usize) {
    let line = format!("Channels: {count}\n");
    wait_for(&line, || {
        device.service("status").contains(&line).then_some(())
    });
}

fn twenty_channels_return_after_a_cut_link() {
    let server = Server::options().forgetful().start();
    let relay = Relay::to(server.near_port());
    let bouncer = Bouncer::start(&relay.address());
    let mut me = bouncer.device("me", "");
    let names: BTreeSet<_> = (0..20).map(|n| format!("#c{n}")).collect();
    let list = Vec::from_iter(names.iter().cloned()).join(",");
    me.send(&format!("JOIN {list}"));
    names.iter().for_each(|_| drop(me.expect("366 *")));

    let cut = Instant::now();
    relay.cut();
    me.expect("*Lost the connection to*");
    me.expect("*Connected to*");
    wait_for_channels(&mut me, 20);
    note("rejoined after", format_args!("{:?}", cut.elapsed()));
    me.seen().none("PART * || KICK *");
    let bob = Peer::connect(server.port(), "bob");
    bob.join("c19");
    me.expect(":bob!* JOIN *#c19");
    me.send("PRIVMSG #c19 :back");
    bob.expect("message me c19 :back");
}

fn status_counts_channels_as_they_come_and_go() {
    let mut scene = Scene::on(Server::options().forgetful().start(), "");
    let count = |scene: &Scene| {
        scene.bouncer.status()["users"][0]["networks"][0]["session"]["link"]["channels"].clone()
    };
    scene.me.join("#d");
    assert_eq!(count(&scene), 2);
    scene.me.request("PART #d", ":me!* PART #d*");
    assert_eq!(count(&scene), 1);
    scene.bouncer.kill();
    scene.bob.expect("quit me *");
    scene.bouncer.run();
    scene.bob.expect("joined me c");
    scene.me = scene.bouncer.device("me@a", "");
    scene.bob.say("c", "back");
    scene.me.expect(":bob!* PRIVMSG #c :back");
    assert_eq!(count(&scene), 1);
}

fn restarted_server_is_reported_and_rejoined() {
    let mut scene = Scene::on(Server::options().forgetful().start(), "");
    scene.server.stop();
    scene.me.expect("*Lost the connection to*Trying again*");
    scene.me.expect("*Cannot connect to*");
    scene.me.request("PRIVMSG #c :anyone?", "404 * #c *");
    scene.server.run();
    scene.me.expect("*Connected to*Off the network from*");
    wait_for_channels(&mut scene.me, 1);
    scene.me.seen().one(":bob!* PART #c* || :bob!* QUIT *");
    scene.bob = Peer::connect(scene.server.port(), "bob");
    scene.bob.join("c");
    scene.me.expect(":bob!* JOIN *#c");
    scene.talk("again");
}

fn frozen_server_is_reported_and_rejoined() {
    let server = Server::options().forgetful().start();
    let mut bouncer = Bouncer::new();
    bouncer.set("limits.server_silence", "'3s'");
    let bouncer = bouncer.serve(&server.address());
    let mut scene = Scene::around(server, bouncer, "");
    scene.server.freeze();
    scene.me.send("WHOIS bob");
    scene.me.fence();
    scene.me.expect("*Lost the connection to*");
    scene.me.fence();
    scene.me.seen().one("318 *");
    scene.server.thaw();
    scene.bob.expect("joined me c");
    scene.me.expect("*Connected to*");
    scene.talk("thawed");
}

fn next_server_of_the_list_is_tried() {
    let server = Server::forgetful();
    let (first, second) = (Relay::to(server.near_port()), Relay::to(server.near_port()));
    let mut scene = Scene::around(server, Bouncer::start(&first.address()), "");
    let (one, two) = (first.address(), second.address());
    scene
        .me
        .service(&format!("network set net servers {one},{two}"));
    scene.talk("undisturbed");
    assert_eq!((first.connections(), second.connections()), (1, 0));
    first.refuse(true);
    first.cut();
    scene.me.expect(&format!("*Connected to {two}*"));
    scene.bob.expect("joined me c");
    scene.talk("moved");

    first.refuse(false);
    scene.bouncer.restart();
    scene
        .bouncer
        .expect_log(&format!("*Resumed the session on {two}*"));
}

fn kill_is_not_followed_by_a_reconnect() {
    let server = Server::options().alone().router().start();
    let relay = Relay::to(server.near_port());
    let mut scene = Scene::around(server, Bouncer::start(&relay.address()), "");
    let me = scene.bob.find("me");
    let credential = silc::Credential::Passphrase(OPERATOR_PASSPHRASE.into());
    let promoted = scene
        .bob
        .request(|client| client.silc_oper(OPERATOR, credential));
    promoted.expect("router operator rights");
    let killed = scene.bob.request(|client| client.kill(me, Some("enough")));
    killed.expect("a kill");
    scene.me.expect("*Removed from the network*enough*");
    let status = scene.me.service("status");
    assert!(!status.contains("Next try"), "{status}");
    assert_eq!(relay.connections(), 1);
    scene.me.send("SILC connect");
    scene.bob.expect("joined me c");
}

fn passphrase_and_kick_are_remembered_across_a_crash() {
    let (mut scene, relay) = relayed();
    let change = silc::ModeChange {
        passphrase: Some("secret".into()),
        ..Default::default()
    };
    scene.bob.join("k");
    let lock = |client: &mut silc::Client| client.change_channel_modes(&channel("k"), change);
    scene.bob.request(lock).expect("a passphrase");
    scene.me.request("JOIN #k secret", "366 * #k *");
    scene.bob.expect("joined me k");
    let me = scene.bob.find("me");
    let kicked = scene
        .bob
        .request(|client| client.kick(&channel("c"), me, None));
    kicked.expect("a kick");
    scene.me.expect("KICK #c me*");

    relay.cut();
    scene.bob.expect("joined me k");
    scene.bouncer.kill();
    scene.bouncer.run();
    scene.bob.expect("joined me k");
    scene.me = scene.bouncer.device("me@a", "");
    scene.me.expect("366 * #k *");
    assert_eq!(scene.me.service("channel"), "#k");
    let seen = scene.bob.seen();
    assert_eq!(seen.iter().filter(|e| *e == "joined me c").count(), 1);
}

fn gap_is_replayed_to_a_device_that_was_away() {
    let (mut scene, relay) = relayed();
    scene.me.request("QUIT", "ERROR *");
    scene.bob.say("c", "before");
    let mut other = scene.bouncer.device("me@b", "");
    other.expect("*before");
    relay.cut();
    scene.bob.expect("joined me c");
    scene.bob.say("c", "after");
    other.expect("*after");
    let mut me = scene.bouncer.device("me@a", "server-time");
    let told = me
        .until("PRIVMSG #c :after")
        .texts("NOTICE #c * || PRIVMSG #c *");
    assert!(
        glob("before|Off the network from * UTC*|after", &told.join("|")),
        "{told:?}"
    );
}

fn server_that_asks_for_a_key_gets_that_and_not_the_passphrase() {
    let pair = key_pair("me");
    let options = Server::options().passphrase("sesame");
    let server = options.client_key(pair.public()).start();
    let bouncer = Bouncer::start(&server.address());
    let mut me = bouncer.device("me", "");
    me.service("network set net passphrase sesame");
    bouncer.expect_log("*Cannot log in*");
    let (public, private) = (bouncer.file("pub"), bouncer.file("prv"));
    std::fs::write(&public, pair.public().to_file()).unwrap();
    std::fs::write(&private, pair.to_private_file(b"", &mut rand::rng())).unwrap();
    bouncer.manage(&["key", "import", "me", &public, &private]);
    me.send("SILC connect");
    bouncer.expect_log("*Connected to*");
}

fn changed_server_key_waits_for_an_accept() {
    let server = Server::forgetful();
    let mut bouncer = Bouncer::new();
    bouncer.add_user("me");
    let pinned = key_pair("bob").public().fingerprint().to_string();
    let real = key_pair("silcd").public().fingerprint().to_string();
    let address = server.address();
    bouncer.manage(&[
        "network",
        "add",
        "me",
        "net",
        &address,
        "--fingerprint",
        &pinned,
    ]);
    bouncer.run();
    let mut me = bouncer.device("me", "");
    me.expect(&format!("*has changed*{pinned}*{real}*"));
    assert!(
        me.service(&format!("accept {pinned}"))
            .contains("another key")
    );
    me.request(&format!("SILC accept {real}"), "*Connected to*");
    bouncer.restart();
    bouncer.expect_log("*Resumed the session*");
}
