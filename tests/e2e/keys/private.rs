//! Private message keys, from a secret or from the automatic exchange.

use silc::{Event, Protection};

use super::{KEY_TAG, User, last_word};
use crate::harness::{Lines, Peer, Server};

tests! {
    conversation_gets_a_key_by_itself_and_again_after_a_crash,
    peer_who_does_not_answer_gets_the_message_unless_a_key_is_required,
    automatic_exchange_can_be_turned_off,
    secret_follows_the_peer_across_nicks_and_restarts,
    message_typed_behind_a_secret_waits_for_it,
}

fn conversation_gets_a_key_by_itself_and_again_after_a_crash() {
    let server = Server::start();
    let [mut ann, mut ben] = ["ann", "ben"].map(|name| User::start(&server, name));
    ann.converse(&mut ben, "first");
    ann.order("key msg ben list", "ben: automatic");
    ann.restart();
    ben.converse(&mut ann, "resumed");
    ann.bouncer.kill();
    ann.bouncer.run();
    ann.attach();
    ann.converse(&mut ben, "afresh");
}

fn peer_who_does_not_answer_gets_the_message_unless_a_key_is_required() {
    let server = Server::start();
    let [mut ann, mut ben] = ["ann", "ben"].map(|name| User::start(&server, name));
    let bob = Peer::connect(server.port(), "bob");
    ben.order("key auto require", "required");
    ben.restart();
    // While the test holds his client, bob reads nothing.
    bob.with(|_| {
        ann.say("bob", "in the open");
        ben.say("bob", "must not leave");
        ann.expect_news("bob has not completed the key exchange*servers can read them");
        ben.irc.expect("404 ben bob :Not sent*key*");
    });
    let event = bob.expect("private ann :in the open");
    assert!(matches!(
        event,
        Event::Message {
            protection: Protection::Session,
            ..
        }
    ));
    bob.sync();
    assert!(!bob.seen().concat().contains("must not leave"));
}

fn automatic_exchange_can_be_turned_off() {
    let server = Server::start();
    let [mut ann, mut ben] = ["ann", "ben"].map(|name| User::start(&server, name));
    ann.order("key auto", "are on");
    ann.order("key auto off", "are off");
    ann.say("ben", "plain");
    assert_eq!(ben.hear("ann", "plain").tags.get(KEY_TAG), None);
    ben.converse(&mut ann, "answered all the same");
}

fn secret_follows_the_peer_across_nicks_and_restarts() {
    let server = Server::start();
    let [mut ann, mut ben] = ["ann", "ben"].map(|name| User::start(&server, name));
    let answer = ann.order("key msg ben set * hmac-sha256-96", "is set");
    ben.expect_news("ann has set a private message key");
    ann.say("ben", "too early");
    assert_eq!(
        ben.hear("ann", "opens this message)").tag(KEY_TAG),
        "undecryptable"
    );
    ben.order(
        &format!(
            "key msg ann set {} hmac-sha256-96 -responder",
            last_word(&answer)
        ),
        "is set",
    );
    ann.converse(&mut ben, "set");
    ben.order(
        "key msg * list",
        "ann: from a secret, aes-256-cbc, hmac-sha256-96, responder",
    );

    ben.irc.request("NICK benny", "NICK *benny");
    ben.nick = "benny".into();
    ben.converse(&mut ann, "renamed");
    ann.restart();
    ben.say("*silc", "reconnect");
    ben.expect_news("Connected to");
    ann.converse(&mut ben, "reconnected");
    ann.order("key msg benny list", "from a secret");

    ben.order("key msg ann unset", "Removed");
    ben.order("key auto off", "are off");
    ben.say("ann", "without");
    assert_eq!(ann.hear("benny", "without").text(), "[NO KEY] without");
}

fn message_typed_behind_a_secret_waits_for_it() {
    let server = Server::start();
    let [mut ann, mut ben] = ["ann", "ben"].map(|name| User::start(&server, name));
    ann.order("key auto off", "are off");
    ben.order("key msg ann set sesame", "is set");
    ann.irc
        .send_raw(b"KEY msg ben set sesame\r\nPRIVMSG ben :at once\r\n");
    ben.hear_sealed("ann", "at once");

    ann.order("key msg ben unset", "Removed");
    // The message must come while the lookup is still open.
    server.freeze();
    ann.irc.send("KEY msg nobody set sesame");
    ann.irc.ask("PRIVMSG ben :must not leave");
    server.thaw();
    ann.irc.expect("404 ann ben :Not sent*");
    ann.say("ben", "after");
    ben.irc.until("PRIVMSG ben :*after").none("*must not leave");
}
