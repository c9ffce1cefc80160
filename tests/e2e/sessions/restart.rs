//! DETACH and resume: stops, starts, and the commands that do the same by hand.

use crate::harness::*;

tests! {
    ten_restarts_are_invisible_to_peers,
    founder_and_operator_status_outlive_a_restart,
    every_session_detaches_and_returns_with_no_device,
    detach_and_connect_by_hand,
    record_is_kept_while_the_server_is_out_of_reach,
    refused_resume_falls_back_to_a_fresh_login,
    record_is_used_only_once,
    frozen_server_does_not_hold_up_a_stop [Slow],
    disconnect_quits_and_outlasts_a_restart,
    disconnect_ends_a_detached_session,
}

fn assert_undisturbed(peer: &Peer) {
    peer.sync();
    let mut moves = peer.seen();
    moves.retain(|event| glob("joined me* || quit * || left *", event));
    assert_eq!(moves, ["joined me c"]);
}

fn reattach(scene: &mut Scene) {
    scene.me = scene.bouncer.device("me@a", "");
    scene.me.expect("366 * #c *");
}

fn ten_restarts_are_invisible_to_peers() {
    let mut scene = Scene::on(Server::forgetful(), "");
    for round in 0..10 {
        scene.bouncer.stop_with(["TERM", "INT"][round % 2]);
        scene.me.until_closed().one("ERROR *stopping*");
        scene.bouncer.run();
        reattach(&mut scene);
        scene.talk(&format!("round {round}"));
        scene.bob.tell("me", &format!("psst {round}"));
        scene.me.expect(&format!(":bob!* PRIVMSG me :psst {round}"));
        scene.me.send(&format!("PRIVMSG bob :what {round}"));
        scene.bob.expect(&format!("private me :what {round}"));
    }
    assert_undisturbed(&scene.bob);
    assert!(scene.me.service("status").contains("(resumed"));
}

fn founder_and_operator_status_outlive_a_restart() {
    let mut scene = Scene::on(Server::forgetful(), "");
    scene.me.join("#mine");
    scene.bob.join("mine");
    scene.me.request("TOPIC #mine :kept", "TOPIC #mine :kept");
    scene.bouncer.restart();
    let mut me = scene.bouncer.device("me@a", "multi-prefix");
    let burst = me.until("366 * #mine *");
    burst.one("353 * #mine :*~@me*");
    burst.one("332 * #mine :kept");
    me.send("KICK #mine bob :still mine");
    scene.bob.expect("kicked bob mine me :still mine");
}

fn every_session_detaches_and_returns_with_no_device() {
    let server = Server::forgetful();
    let mut bouncer = Bouncer::start(&server.address());
    let bob = Peer::connect(server.port(), "bob");
    bob.join("c");
    let users = ["ann", "cat", "dan"];
    for user in users {
        bouncer.add_user(user);
        bouncer.add_network(user, "net", &server.address());
        bouncer.device(user, "").join("#c");
    }
    bouncer.restart();
    for user in users {
        bouncer.expect_log(&format!("*{user}/net*Resumed the session*"));
    }
    bob.say("c", "while nobody looks");
    for user in users {
        bouncer.device(user, "").expect("*while nobody looks");
    }
    assert!(!bob.seen().iter().any(|event| glob("quit *", event)));
}

fn detach_and_connect_by_hand() {
    let mut scene = Scene::on(Server::forgetful(), "");
    scene.me.request("SILC detach", "*Detached; the server*");
    scene.me.request("PRIVMSG #c :lost?", "404 * #c *");
    scene.bob.say("c", "into the void");
    scene.bob.sync();
    assert!(scene.me.service("status").contains("detached"));

    scene.bouncer.restart();
    scene.me = scene.bouncer.device("me@a", "");
    scene.me.expect("*This network is detached*");
    scene.me.request("SILC connect", "*Resumed the session*");
    scene
        .me
        .expect("NOTICE #c :Off the network from * to * UTC*");
    scene.talk("back");
    assert!(scene.me.service("history #c").contains("Off the network"));
    assert_undisturbed(&scene.bob);
}

fn record_is_kept_while_the_server_is_out_of_reach() {
    let server = Server::forgetful();
    let relay = Relay::to(server.near_port());
    let mut scene = Scene::around(server, Bouncer::start(&relay.address()), "");
    scene.bouncer.stop();
    relay.refuse(true);
    scene.bouncer.run();
    scene.bouncer.expect_log("*Cannot connect to*");
    scene.bouncer.restart();
    scene.me = scene.bouncer.device("me@a", "");
    relay.refuse(false);
    scene.me.expect("*Resumed the session*");
    scene.talk("back");
    assert_undisturbed(&scene.bob);
}

fn refused_resume_falls_back_to_a_fresh_login() {
    let mut scene = Scene::on(Server::forgetful(), "");
    scene.bouncer.stop();
    scene.server.kill();
    scene.server.run();
    scene.bob = Peer::connect(scene.server.port(), "bob");
    scene.bob.join("c");
    scene.bouncer.run();
    scene.bob.expect("joined me c");
    reattach(&mut scene);
    scene.talk("anew");
    assert!(scene.me.service("status").contains("(fresh login"));
}

fn record_is_used_only_once() {
    let mut scene = Scene::on(Server::forgetful(), "");
    scene.bouncer.restart();
    reattach(&mut scene);
    scene.bouncer.kill();
    scene.bob.expect("quit me *");
    scene.bouncer.run();
    scene.bob.expect("joined me c");
    reattach(&mut scene);
    scene.talk("after the crash");
    assert!(!scene.bouncer.log().contains("no longer has the detached"));
}

fn frozen_server_does_not_hold_up_a_stop() {
    let mut scene = Scene::start("");
    scene.server.freeze();
    scene.bouncer.stop();
    scene.server.thaw();
    // The built-in server carries out the DETACH, and keeps that session until its time is up.
    if scene.server.is_silcd() {
        scene.bob.expect("quit me *");
        // It still carries out the DETACH 0.2 s later, in silence, on whichever connection has
        // taken the closed one's place.
        std::thread::sleep(std::time::Duration::from_secs(3));
    }
    scene.bouncer.run();
    scene.bob.expect("joined me c");
    reattach(&mut scene);
    scene.talk("thawed");
}

fn disconnect_quits_and_outlasts_a_restart() {
    let mut scene = Scene::start("");
    scene.me.request("SILC disconnect", "*Left the network*");
    scene.bob.expect("quit me *");
    scene.bouncer.restart();
    scene.me = scene.bouncer.device("me@a", "");
    scene.me.expect("*This network is disconnected*");
    scene.me.request("SILC connect", ":bob!* JOIN *#c");
    scene.talk("back");
    scene.me.send("SILC reconnect");
    scene.bob.expect("quit me *");
    scene.bob.expect("joined me c");
}

fn disconnect_ends_a_detached_session() {
    let mut scene = Scene::on(Server::forgetful(), "");
    scene.me.request("SILC detach", "*Detached; the server*");
    scene.me.request("SILC disconnect", "*Left the network*");
    scene.bob.expect("quit me *");
    assert!(scene.me.service("status").contains("disconnected"));
}
