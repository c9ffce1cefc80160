//! The main path: a device and a SILC peer talk through the bouncer.

use crate::harness::*;

tests! {
    two_peers_talk_through_the_server,
    device_and_peer_talk_in_a_channel_and_in_private,
    two_users_talk_through_the_built_in_server,
    quit_leaves_the_session_up,
}

fn two_peers_talk_through_the_server() {
    let server = Server::start();
    let [alice, bob] = ["alice", "bob"].map(|nick| Peer::connect(server.port(), nick));
    alice.join("c");
    bob.join("c");
    alice.expect("joined bob c");
    bob.say("c", "hello");
    alice.expect("message bob c :hello");
    alice.tell("bob", "psst");
    bob.expect("private alice :psst");
}

fn device_and_peer_talk_in_a_channel_and_in_private() {
    let mut scene = Scene::start("");
    scene.talk("hello");
    scene.bob.tell("me", "psst");
    scene.me.expect(":bob!* PRIVMSG me :psst");
    scene.me.send("PRIVMSG bob :what?");
    scene.bob.expect("private me :what?");
}

fn two_users_talk_through_the_built_in_server() {
    let mut bouncer = Bouncer::with_built_in_server();
    bouncer.add_user("alice");
    bouncer.add_user("bob");
    bouncer.run();
    let mut alice = bouncer.device("alice", "");
    let mut bob = bouncer.device("bob/local", "");
    alice.join("#c");
    bob.join("#c");
    alice.expect(":bob!* JOIN *#c");
    alice.send("PRIVMSG #c :hello");
    bob.expect(":alice!* PRIVMSG #c :hello");
    bob.send("NOTICE alice :psst");
    alice.expect(":bob!* NOTICE alice :psst");
}

fn quit_leaves_the_session_up() {
    let mut scene = Scene::start("");
    scene.me.send("QUIT :bye");
    scene.me.until_closed().one("ERROR *");
    scene.me = scene.bouncer.device("me@a", "");
    scene.me.expect(":me!* JOIN *#c");
    scene.me.send("PRIVMSG #c :still here");
    let seen = scene.bob.until("message me c :still here");
    assert_eq!(seen.len(), 1, "bob saw more than the message: {seen:?}");
}
