//! Pinned keys of servers and peers.

use silc::ClientConfig;

use super::User;
use crate::harness::{Bouncer, Lines, Peer, Server, key_pair, nickname};

tests! {
    changed_server_key_stops_the_login_until_it_is_accepted,
    namesake_inherits_neither_the_nick_nor_the_keys,
    namesake_on_a_channel_is_pointed_out,
    pins_are_listed_verified_and_forgotten,
}

fn print_of(label: &str) -> String {
    key_pair(label).public().fingerprint().to_string()
}

/// Someone who calls themselves bob, with mallory's key.
fn impostor(server: &Server) -> Peer {
    let peer = Peer::open(
        server.port(),
        ClientConfig::new(key_pair("mallory"), nickname("bob")),
    );
    peer.expect("Ready *");
    peer
}

fn changed_server_key_stops_the_login_until_it_is_accepted() {
    let server = Server::options().passphrase("let-me-in").start();
    let (pinned, real) = (print_of("mallory"), print_of("silcd"));
    let mut bouncer = Bouncer::new();
    bouncer.add_user("me");
    let address = server.address();
    let add = [
        "network",
        "add",
        "me",
        "net",
        &address,
        "--fingerprint",
        &pinned,
        "--passphrase-stdin",
    ];
    assert!(bouncer.cli(&add, "let-me-in\n").success);
    bouncer.run();
    for restart in [true, false] {
        let mut device = bouncer.device("me", "");
        device.expect(&format!(
            ":*silc!* :*has changed*Pinned: {pinned}*Now: {real}*accept*"
        ));
        if restart {
            bouncer.restart();
        }
    }
    let mut me = User {
        nick: "me".into(),
        irc: bouncer.device("me", ""),
        bouncer,
    };
    me.order("status", "blocked");
    me.order(&format!("accept {pinned}"), "showed another key");
    me.order(&format!("accept {real}"), "Pinned the new key");
    me.await_network();
    me.restart();
    me.order("listkeys -servers", &format!("Server {address}: {real}"));
    me.order("getkey silc.test", &format!("Fingerprint: {real}"));
}

fn namesake_inherits_neither_the_nick_nor_the_keys() {
    let server = Server::start();
    let mut me = User::start(&server, "me");
    let bob = Peer::connect(server.port(), "bob");
    bob.tell("me", "it is me");
    me.expect_news(&format!(
        "Pinned the key of bob on first use: {}",
        print_of("bob")
    ));
    me.order("key msg bob set sesame", "is set");
    bob.quit("bye");
    me.restart();

    let mallory = impostor(&server);
    me.irc
        .request("PRIVMSG bob :for the real bob", "401 me bob *");
    mallory.tell("me", "trust me");
    me.hear("bob|2", "trust me");
    let warning = format!(
        ":*silc!* :Warning: bob|2 uses the nick bob*{}*{}*",
        print_of("bob"),
        print_of("mallory")
    );
    me.irc.fence();
    me.irc.seen().one(&warning);
    me.order("key msg bob|2 list", "No private message key");
    me.irc
        .request("PRIVMSG bob :still for the real bob", "401 me bob *");
    me.say("bob|2", "who are you?");
    mallory.expect("private me :who are you?");
    assert!(!mallory.seen().concat().contains("real bob"));

    let bob = Peer::connect(server.port(), "bob");
    bob.tell("me", "back again");
    assert_eq!(me.hear("bob", "back again").text(), "[NO KEY] back again");
}

fn namesake_on_a_channel_is_pointed_out() {
    let server = Server::start();
    let mut me = User::start(&server, "me");
    me.order(
        &format!("peer verify bob {}", print_of("bob")),
        "is verified",
    );
    me.irc.join("#c");
    let mallory = impostor(&server);
    mallory.join("c");
    me.irc.expect(":bob|2!* JOIN *#c");
    me.expect_news("Warning: bob|2 uses the nick bob");
    let bob = Peer::connect(server.port(), "bob");
    bob.join("c");
    me.irc.expect(":bob!* JOIN *#c");
}

fn pins_are_listed_verified_and_forgotten() {
    let server = Server::start();
    let mut me = User::start(&server, "me");
    let bob = Peer::connect(server.port(), "bob");
    let (print, babble) = (
        print_of("bob"),
        key_pair("bob").public().fingerprint().babbleprint(),
    );
    me.order("peer list", "No peer's key is pinned");
    me.order("peer verify bob", "getkey bob");
    me.order("getkey nobody", "nobody");
    me.order(
        "getkey bob",
        &format!("2048 bits*{print}*{babble}*not verified"),
    );
    me.order(
        &format!("peer verify bob {}", print_of("mallory")),
        "MISMATCH",
    );
    me.order(&format!("peer verify bob {babble}"), "is verified");
    me.restart();
    me.order("listkeys", &format!("Server *\nbob: {print} (verified)"));

    bob.quit("a new key");
    me.order("peer forget bob", "Forgot");
    me.restart();
    let renewed = impostor(&server);
    renewed.tell("me", "new key");
    me.hear("bob", "new key");
    me.order(
        "listkeys -clients",
        &format!("bob: {} (not verified)", print_of("mallory")),
    );
}
