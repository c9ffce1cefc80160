//! Presence attributes, both ways.

use silc::presence::{Attribute, Mood, Presence, Proof, Request};
use silc::{Event, Response};

use super::*;

tests! {
    only_what_the_user_publishes_is_told,
    peers_attributes_are_shown_with_the_verdict_on_their_signature,
}

fn only_what_the_user_publishes_is_told() {
    let (mut scene, _) = scene(&[]);
    let bob = &scene.bob;
    let ask = |me| match bob.request(|client| client.whois_attributes(me, &Request::ALL.encode())) {
        Ok(Response::Whois(mut found)) => {
            Presence::decode(&found.remove(0).attributes.unwrap_or_default()).expect("attributes")
        }
        other => panic!("no answer: {other:?}"),
    };
    assert_eq!(ask(bob.find("me")).attributes, []);

    command(
        &mut scene.me,
        "presence set mood hungry",
        "Write the mood as*",
    );
    command(&mut scene.me, "presence set mood happy", "Anyone *");
    command(&mut scene.me, "presence set status at sea", "Anyone *");
    drop(scene.me);
    scene.bouncer.restart();
    let mut device = scene.bouncer.device("me", "");
    device.ask("WHOIS bob");
    if scene.server.is_linked() {
        bob.expect("joined me c");
    }
    let me = bob.find("me");
    let Presence {
        attributes, proof, ..
    } = ask(me);
    assert_eq!(
        attributes,
        [
            Attribute::Text("at sea".into()),
            Attribute::Mood(Mood::HAPPY)
        ]
    );
    let known = bob.with(|client| client.peer(me).fingerprint());
    assert!(matches!(proof, Proof::Signed(key) if Some(key.fingerprint()) == known));

    command(&mut device, "presence unset *", "You publish nothing.");
    assert_eq!(ask(me).attributes, []);
}

fn peers_attributes_are_shown_with_the_verdict_on_their_signature() {
    let server = Server::start();
    let (bouncer, web) = bouncer(&server, &[]);
    let mut config = Peer::config("bob");
    config.answer_attributes = false;
    let (bob, mut me) = (Peer::open(server.port(), config), bouncer.device("me", ""));
    bob.expect("Ready *");
    let published = [
        Attribute::Text("at sea\nPresence of alice".into()),
        Attribute::Icon(b"Content-Type: image/gif\r\n\r\nGIF89a".into()),
    ];
    for (key, altered, verdict) in [
        ("bob", false, "signed with their key"),
        ("alice", false, "NOT PROVED*"),
        ("bob", true, "BAD SIGNATURE"),
    ] {
        me.send("PRIVMSG *silc :presence bob");
        let Event::AttributesRequested { query, request } = bob.expect("AttributesRequested *")
        else {
            panic!("not a request");
        };
        let answer = Request::decode(&request).answer(&published, &key_pair(key), &mut rand::rng());
        let mut answer = answer.expect("a signature");
        *answer.last_mut().expect("an answer") ^= u8::from(altered);
        bob.with(|client| client.answer_attributes(query, &answer))
            .expect("an answer that leaves");
        news(&mut me, &format!("Presence of bob ({verdict}):"));
        news(&mut me, "  status: at sea Presence of alice");
        assert_eq!(
            download(&web, &news(&mut me, "  icon: [file] file.gif *")),
            b"GIF89a"
        );
    }
}
