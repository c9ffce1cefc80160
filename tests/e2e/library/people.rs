//! Finding people, talking to them, and following them.

use silc::{
    Delivery, Event, MemberModes, Message, MessageFlags, Offer, Protection, Response, Status,
    UserModes, WatchTarget,
};

use super::bot::{Bot, config, key_of, room};
use crate::harness::Server;

tests! {
    lookups_find_everyone_with_a_nick,
    signed_messages_verify,
    messages_right_behind_a_nick_change_arrive,
    message_outlives_its_sender_and_a_reply_is_reported,
    user_modes_add_up_and_show_in_whois,
    watch_reports_arrival_modes_and_departure,
    offers_are_relayed,
    attribute_query_reaches_the_peer,
}

fn lookups_find_everyone_with_a_nick() {
    let server = Server::start();
    let mut alice = Bot::login(&server, "alice");
    let _bobs = [Bot::in_room(&server, "bob"), Bot::login(&server, "bob")];
    let Response::Peers(mut peers) = alice.ok(|it| it.identify("BOB")) else {
        panic!()
    };
    let Response::Whois(mut found) = alice.ok(|it| it.whois("bob")) else {
        panic!()
    };
    peers.sort();
    found.sort_by_key(|whois| whois.peer);
    assert_eq!(peers.len(), 2);
    assert_eq!(
        found.iter().map(|whois| whois.peer).collect::<Vec<_>>(),
        peers
    );

    let member = found
        .iter()
        .find(|whois| !whois.channels.is_empty())
        .unwrap();
    assert_eq!(
        member.channels,
        [(room(), MemberModes::FOUNDER | MemberModes::OPERATOR)]
    );
    assert_eq!(member.server.as_deref(), alice.client.server_name());
    assert!(member.idle.is_some());
    let key = key_of("bob").public().clone();
    assert_eq!(
        alice.client.peer(member.peer).fingerprint(),
        Some(key.fingerprint())
    );
    assert_eq!(
        alice.ok(|it| it.get_key(member.peer)),
        Response::Key(Some(key))
    );
    assert_eq!(alice.refused(|it| it.whois("nobody")), Status::NoSuchNick);
    assert_eq!(alice.refused(|it| it.whowas("nobody")), Status::NoSuchNick);
}

fn signed_messages_verify() {
    let server = Server::start();
    let [mut alice, mut bob] = ["alice", "bob"].map(|nick| Bot::in_room(&server, nick));
    let message = Message {
        flags: MessageFlags::SIGNED | MessageFlags::ACTION,
        data: b"it".into(),
    };
    let peer = bob.peer("alice");
    bob.client.send_channel(&room(), message.clone()).unwrap();
    bob.client.send_private(peer, message.clone()).unwrap();
    bob.flush();
    for summary in ["bob says it", "bob whispers it"] {
        let Event::Message {
            message: received,
            signature,
            ..
        } = alice.sees(summary)
        else {
            panic!()
        };
        assert_eq!(received.flags, message.flags);
        assert!(signature.unwrap().verify(key_of("bob").public()));
    }
}

fn messages_right_behind_a_nick_change_arrive() {
    let server = Server::start();
    let [mut alice, mut bob] = ["alice", "bob"].map(|nick| Bot::in_room(&server, nick));
    alice.sees("bob joined room");
    let handle = alice.peer("bob");
    for nick in ["Straße", "bert"] {
        let request = bob.client.set_nick(&nick.parse().unwrap());
        bob.say("here");
        bob.whisper("alice", "there");
        bob.result(request).unwrap();
        alice.sees(&format!("{nick} says here"));
        alice.sees(&format!("{nick} whispers there"));
    }
    alice.sees("Straße is now bert");
    assert_eq!(alice.peer("bert"), handle);
    alice.whisper("bert", "found you");
    bob.sees("alice whispers found you");
    bob.client.rekey();
    bob.catch_up();
    assert_eq!(bob.client.link_info().unwrap().rekeys, 1);
}

fn message_outlives_its_sender_and_a_reply_is_reported() {
    let server = Server::start();
    let [mut alice, mut bob] = ["alice", "bob"].map(|nick| Bot::login(&server, nick));
    bob.whisper("alice", "bye");
    bob.client.quit(None);
    bob.closed();
    let Event::Message { from, .. } = alice.sees("unknown whispers bye") else {
        panic!()
    };
    let sent = alice.client.send_private(from, Message::text("wait"));
    assert_eq!(sent, Ok(Delivery::Sent(Protection::Session)));
    let error = alice.event(|event| matches!(event, Event::Error { .. }));
    assert!(
        matches!(error, Event::Error { status: Status::NoSuchClientId, peer } if peer == Some(from))
    );
}

fn user_modes_add_up_and_show_in_whois() {
    let server = Server::start();
    let [mut alice, mut bob] = ["alice", "bob"].map(|nick| Bot::login(&server, nick));
    let none = UserModes::empty();
    alice
        .client
        .change_user_modes(UserModes::GONE | UserModes::BUSY, none);
    alice.client.change_user_modes(UserModes::ROBOT, none);
    let expected = UserModes::GONE | UserModes::ROBOT;
    assert_eq!(
        alice.ok(|it| it.change_user_modes(none, UserModes::BUSY)),
        Response::UserModes(expected)
    );
    let peer = bob.peer("alice");
    assert_eq!(bob.client.peer(peer).modes(), expected);
    let status = alice.refused(|it| it.change_user_modes(UserModes::SERVER_OPERATOR, none));
    assert_eq!(status, Status::PermissionDenied);
}

fn watch_reports_arrival_modes_and_departure() {
    let server = Server::options().router().start();
    let mut alice = Bot::login(&server, "alice");
    let nick = WatchTarget::Nick("bob".parse().unwrap());
    alice.ok(|it| it.watch(nick.clone()));
    alice.ok(|it| it.watch(WatchTarget::Key(key_of("carol").public().clone())));
    let [mut bob, mut carol] = ["bob", "carol"].map(|nick| Bot::login(&server, nick));
    alice.sees("watched bob: Online");
    carol.ok(|it| it.change_user_modes(UserModes::BUSY, UserModes::empty()));
    alice.sees("watched carol: Modes");
    bob.ok(|it| it.change_user_modes(UserModes::GONE, UserModes::empty()));
    let Event::Watch { peer, .. } = alice.sees("watched bob: Modes") else {
        panic!()
    };
    assert_eq!(alice.client.peer(peer).modes(), UserModes::GONE);
    bob.client.quit(None);
    bob.closed();
    alice.sees("watched bob: Offline");
    alice.ok(|it| it.unwatch(nick.clone()));
    assert_eq!(alice.refused(|it| it.unwatch(nick)), Status::NoSuchNick);
}

fn offers_are_relayed() {
    let server = Server::start();
    let [mut alice, mut bob] = ["alice", "bob"].map(|nick| Bot::login(&server, nick));
    let (peer, sent) = (
        alice.peer("bob"),
        Offer {
            host: Some("127.0.0.1".into()),
            port: 9,
            udp: true,
        },
    );
    alice.client.send_key_agreement(peer, &sent).unwrap();
    alice
        .client
        .send_file_offer(peer, &Offer::default())
        .unwrap();
    alice.flush();
    bob.event(|event| matches!(event, Event::KeyAgreement { offer, .. } if *offer == sent));
    bob.event(|event| matches!(event, Event::FileOffer { offer, .. } if offer.host.is_none()));
}

fn attribute_query_reaches_the_peer() {
    const ASK_FOR_TEXT: [u8; 4] = [4, 0, 0, 0];
    const TEXT: [u8; 8] = [4, 2, 0, 4, 0, 2, b'h', b'i'];
    let server = Server::start();
    let mut alice = Bot::login(&server, "alice");
    let mut answering = config("bob");
    answering.answer_attributes = false;
    let mut bob = Bot::start(&server, answering).unwrap();
    let peer = alice.peer("bob");
    let request = alice.client.whois_attributes(peer, &ASK_FOR_TEXT);
    alice.flush();
    let asked = bob.event(|event| matches!(event, Event::AttributesRequested { .. }));
    let Event::AttributesRequested {
        query,
        request: wanted,
    } = asked
    else {
        panic!()
    };
    assert_eq!(wanted, ASK_FOR_TEXT);
    bob.client.answer_attributes(query, &TEXT).unwrap();
    bob.flush();
    let Ok(Response::Whois(found)) = alice.result(request) else {
        panic!()
    };
    assert_eq!(found[0].attributes.as_deref(), Some(&TEXT[..]));

    let peer = bob.peer("alice");
    let request = bob.client.whois_attributes(peer, &ASK_FOR_TEXT);
    while !bob.has_seen(&format!("{request:?}")) {
        bob.step();
        alice.step();
    }
    assert!(matches!(bob.result(request), Ok(Response::Whois(found)) if found[0].peer == peer));
}
