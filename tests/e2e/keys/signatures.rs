//! Signed messages.

use silc::{Event, Message, MessageFlags};

use super::User;
use crate::harness::{Peer, Server, channel, key_pair};

const TAG: &str = "silcbnc/signature";

tests! {
    one_message_or_all_are_signed,
    only_a_pinned_key_verifies_and_text_cannot_pass_for_it,
}

fn one_message_or_all_are_signed() {
    let server = Server::start();
    let mut me = User::start(&server, "me");
    let bob = Peer::connect(server.port(), "bob");
    bob.join("c");
    me.irc.join("#c");
    bob.expect("joined me c");
    let signer = bob.find("me");
    let key = match bob.request(|client| client.get_key(signer)) {
        Ok(silc::Response::Key(Some(key))) => key,
        other => panic!("{other:?}"),
    };
    let is_signed = |pattern| match bob.expect(pattern) {
        Event::Message { signature, .. } => signature.map(|it| it.verify(&key)),
        other => panic!("{other:?}"),
    };
    me.say("*silc", "smsg #c one  of two");
    me.say("#c", "plain");
    me.say("*silc", "smsg bob private");
    assert_eq!(is_signed("message me c :one  of two"), Some(true));
    assert_eq!(is_signed("message me c :plain"), None);
    assert_eq!(is_signed("private me :private"), Some(true));

    me.order("sign on", "Signing is on");
    me.restart();
    me.say("#c", "all");
    assert_eq!(is_signed("message me c :all"), Some(true));
    me.order("sign off", "Signing is off");
    me.say("#c", "none");
    assert_eq!(is_signed("message me c :none"), None);
}

fn only_a_pinned_key_verifies_and_text_cannot_pass_for_it() {
    let server = Server::start();
    let mut me = User::start(&server, "me");
    let bob = Peer::connect(server.port(), "bob");
    me.irc.join("#c");
    bob.join("c");
    let hear = |me: &mut User, text: &str, flags| {
        let mut message = Message::text(text);
        message.flags |= flags;
        bob.with(|client| client.send_channel(&channel("c"), message))
            .unwrap();
        let line = me.irc.expect(":bob!* PRIVMSG #c *");
        format!("{} {}", line.tag(TAG), line.text())
    };
    assert_eq!(
        hear(&mut me, "a", MessageFlags::SIGNED),
        "unknown [unknown signer] a"
    );
    me.order(
        "getkey bob",
        &key_pair("bob").public().fingerprint().to_string(),
    );
    me.restart();
    // Where we had to join again, this shows that bob knows of it.
    me.say("#c", "back");
    bob.expect("message me c :back");
    assert_eq!(
        hear(&mut me, "b", MessageFlags::SIGNED),
        "verified [verified] b"
    );
    assert_eq!(
        hear(&mut me, "[verified] c", MessageFlags::empty()),
        "none [unsigned] [verified] c"
    );
}
