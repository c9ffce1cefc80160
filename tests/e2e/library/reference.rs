//! Private message keys, between the library and the reference client.

use silc::{Event, KeyNews, Negotiation, PrivateKey, Protection};

use crate::harness::{Peer, Server, Terminal, key_pair};

tests! {
    first_message_of_the_reference_arrives [SilcClient],
    reference_answers_our_exchange_and_its_renewal [SilcClient],
    message_after_the_references_renewal_arrives [SilcClient, Slow],
    secret_works_whoever_sets_it_first [SilcClient],
}

fn start(negotiation: Negotiation) -> (Server, Peer, Terminal) {
    let server = Server::start();
    let alice = Peer::connect(server.port(), "alice");
    alice.with(|client| client.set_negotiation(negotiation));
    let carol = Terminal::silc(server.port(), "carol");
    (server, alice, carol)
}

#[track_caller]
fn hear(alice: &Peer, text: &str, expected: Protection) {
    let event = alice.expect(&format!("private carol* :{text}"));
    assert!(
        matches!(event, Event::Message { protection, .. } if protection == expected),
        "{event:?}"
    );
}

/// Carol, who has accepted alice's key, speaks first.
#[track_caller]
fn converse(alice: &Peer, carol: &Terminal, text: &str, protection: Protection) {
    carol.enter(&format!("/msg alice {text}?"));
    hear(alice, &format!("{text}?"), protection);
    alice.tell("carol", &format!("{text}!"));
    carol.expect(&format!("{text}!"));
}

#[track_caller]
fn negotiated(alice: &Peer) {
    let proved = KeyNews::Negotiated(key_pair("carol").public().clone());
    alice.expect_event(
        "a new key",
        |event| matches!(event, Event::PrivateKey { news, .. } if *news == proved),
    );
}

fn open(alice: &Peer, carol: &Terminal) {
    carol.enter("/msg alice very first");
    carol.expect("accept the key");
    carol.enter("y");
    negotiated(alice);
    hear(alice, "very first", Protection::NegotiatedKey);
}

fn first_message_of_the_reference_arrives() {
    let (_server, alice, carol) = start(Negotiation::Answer);
    open(&alice, &carol);
    converse(&alice, &carol, "second", Protection::NegotiatedKey);
    converse(
        &alice,
        &carol,
        &"long".repeat(30),
        Protection::NegotiatedKey,
    );
}

fn reference_answers_our_exchange_and_its_renewal() {
    let (_server, alice, carol) = start(Negotiation::Require);
    for text in ["first", "renewed"] {
        alice.tell("carol", text);
        carol.expect(&format!("alice*{text}"));
        negotiated(&alice);
        converse(&alice, &carol, text, Protection::NegotiatedKey);
        let peer = alice.find("carol");
        assert!(alice.with(|client| client.forget_negotiated_key(peer)));
    }
}

fn message_after_the_references_renewal_arrives() {
    let (_server, alice, carol) = start(Negotiation::Answer);
    open(&alice, &carol);
    // The reference renews on its first message after 270 s, and has no setting for that.
    std::thread::sleep(std::time::Duration::from_secs(275));
    carol.enter("/msg alice later");
    negotiated(&alice);
    hear(&alice, "later", Protection::NegotiatedKey);
    converse(&alice, &carol, "again", Protection::NegotiatedKey);
}

fn secret_works_whoever_sets_it_first() {
    let (_server, alice, carol) = start(Negotiation::Try);
    let peer = alice.find("carol");
    let share = |secret: &str| {
        let (cipher, hmac) = (PrivateKey::DEFAULT_CIPHER, PrivateKey::DEFAULT_HMAC);
        alice
            .with(|it| it.share_secret(peer, secret.as_bytes(), cipher, hmac, false))
            .unwrap();
    };
    carol.enter("/key msg alice set one");
    alice.expect("PrivateKey *SecretSet*");
    share("one");
    converse(&alice, &carol, "theirs first", Protection::PrivateKey);

    // Replacing a key makes the reference the initiator, although we were first.
    share("two");
    alice.sync();
    carol.enter("/key msg alice set two");
    alice.expect("PrivateKey *SecretSet*");
    alice.tell("carol", "ours first");
    carol.expect("ours first");
    converse(&alice, &carol, "both ways", Protection::PrivateKey);
}
