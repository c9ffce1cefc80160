//! Naming the people behind IDs, and forgetting them again.

use std::time::Duration;

use super::mock::*;
use crate::command::Command;
use crate::notify::{Notify, WatchEvent};
use crate::reply::{Refusal, Reply};
use crate::*;

fn join(number: u16) -> Notify {
    Notify::Join {
        client: person(number),
        channel: channel_id(1),
    }
}

fn gone(number: u16) -> Refusal {
    Refusal::about(Status::NoSuchClientId, [Id::Client(person(number))])
}

/// A client that met `p1` in private, more than five minutes ago.
fn with_stale_partner() -> Mock {
    let mut mock = Mock::ready_with(ClientConfig {
        ping_interval: Duration::MAX,
        ..config()
    });
    mock.whisper(1, "hello");
    mock.answer_lookups();
    mock.wait(Duration::from_secs(301));
    assert_eq!(mock.story(), ["p1 to us: hello"]);
    mock
}

fn impostor() -> Reply {
    let mut reply = whois_reply(person(1));
    if let Reply::Whois { fingerprint, .. } = &mut reply {
        *fingerprint = Some(Fingerprint::from_bytes([66; 20]));
    }
    reply
}

#[test]
fn events_keep_their_order_and_state_while_a_name_is_awaited() {
    let mut mock = Mock::on_channel(&[1]);
    mock.notify_channel(1, join(2));
    mock.say(1, 1, &message_key(1), "welcome");
    mock.notify(Notify::NickChange {
        old: person(1),
        new: person(11),
        nickname: "one".into(),
    });
    mock.say(11, 1, &message_key(1), "renamed");
    assert!(mock.story().is_empty());
    assert_eq!(mock.client.channel(&channel(1)).unwrap().members().len(), 2);
    assert_eq!(mock.answer_lookups(), 1);
    let expected = [
        "p2 joined c1",
        "p1 to c1: welcome",
        "p1 is now one",
        "one to c1: renamed",
    ];
    assert_eq!(mock.story(), expected);
}

#[test]
fn large_channel_is_resolved_in_a_few_commands() {
    let mut mock = Mock::ready();
    mock.client.join(&channel(1), JoinOptions::default());
    let (identifier, _) = mock.command();
    mock.reply(identifier, join_reply(1, &(1..1000).collect::<Vec<_>>()));
    assert_eq!(mock.answer_lookups(), 4);
    let members: Vec<_> = mock
        .client
        .channel(&channel(1))
        .unwrap()
        .members()
        .collect();
    assert_eq!(members.len(), 1000);
    assert!(
        members
            .iter()
            .all(|&(peer, _)| mock.client.peer(peer).is_resolved())
    );
}

#[test]
fn one_hit_and_one_miss_are_two_lone_replies() {
    let mut mock = Mock::ready();
    mock.client.join(&channel(1), JoinOptions::default());
    let (identifier, _) = mock.command();
    mock.reply(identifier, join_reply(1, &[1, 2]));
    let (lookup, _) = mock.command();
    mock.reply(lookup, whois_reply(person(1)));
    assert!(mock.story().is_empty());
    mock.refuse(lookup, gone(2));
    assert_eq!(mock.story(), ["p0 joined c1", "ok"]);
}

#[test]
fn message_from_someone_who_left_before_the_lookup_is_delivered() {
    let mut mock = Mock::ready();
    mock.whisper(1, "bye");
    let (lookup, _) = mock.command();
    mock.refuse(lookup, gone(1));
    assert_eq!(mock.story(), ["unknown to us: bye"]);
}

#[test]
fn unanswered_lookup_only_delays_a_message_and_is_tried_again() {
    let mut mock = Mock::ready();
    mock.whisper(1, "one");
    mock.command();
    mock.wait(Duration::from_secs(10));
    mock.received.clear();
    mock.whisper(1, "two");
    mock.answer_lookups();
    assert_eq!(
        mock.story(),
        [
            "unknown to us: one",
            "unknown to us: two",
            "unknown is now p1"
        ]
    );
}

#[test]
fn lookup_that_is_ignored_for_one_who_left_costs_seconds_and_only_their_name() {
    let mut mock = Mock::ready();
    mock.client.join(&channel(1), JoinOptions::default());
    for _ in 0..4 {
        mock.settle();
        while !mock.received.is_empty() {
            match mock.command() {
                (identifier, Command::Join { .. }) => {
                    mock.reply(identifier, join_reply(1, &(100..200).collect::<Vec<_>>()));
                }
                (identifier, Command::Ping { .. }) => mock.reply(identifier, Reply::Ping),
                (identifier, Command::Whois { clients, .. }) if !clients.contains(&person(150)) => {
                    clients
                        .iter()
                        .for_each(|&it| mock.reply(identifier, whois_reply(it)));
                }
                _ => {}
            }
        }
        mock.wait(Duration::from_millis(2100));
    }
    let members = mock.client.channel(&channel(1)).unwrap().members();
    let nameless = members.filter(|it| !mock.client.peer(it.0).is_resolved());
    assert_eq!(nameless.count(), 1);
}

#[test]
fn messages_that_await_a_name_outlive_the_connection() {
    let mut mock = Mock::ready();
    mock.whisper(1, "last words");
    mock.client.handle_eof(mock.now);
    assert_eq!(mock.story(), ["unknown to us: last words", "Closed(Eof)"]);
}

#[test]
fn flood_behind_an_unanswered_lookup_is_not_hoarded() {
    let mut mock = Mock::ready();
    (0..4097).for_each(|_| mock.whisper(1, "x"));
    assert_eq!(mock.story().len(), 4097);
}

#[test]
fn lookup_follows_someone_who_changes_nick_meanwhile() {
    let mut mock = Mock::on_channel(&[]);
    mock.notify_channel(1, join(1));
    let (lookup, _) = mock.command();
    mock.notify(Notify::NickChange {
        old: person(1),
        new: person(2),
        nickname: "p2".into(),
    });
    mock.refuse(lookup, gone(1));
    mock.answer_lookups();
    assert_eq!(mock.story(), ["p2 joined c1"]);
}

#[test]
fn signoff_for_each_channel_is_one_quit() {
    let mut mock = Mock::on_channel(&[1]);
    mock.join(2, &[1]);
    for number in [1, 2] {
        mock.notify_channel(
            number,
            Notify::Signoff {
                client: person(1),
                message: Some("bye".into()),
            },
        );
    }
    assert_eq!(
        mock.story(),
        [r#"p1 quit ["c1", "c2"]: Quit(Some("bye"))"#, "forgot p1"]
    );
    assert_eq!(mock.client.peers().count(), 1);
    mock.assert_silent();
}

#[test]
fn netsplit_removes_everyone_listed_and_they_can_return() {
    let mut mock = Mock::on_channel(&[1, 2, 3]);
    let clients = [1, 2, 50].map(person).into();
    mock.notify(Notify::ServerSignoff {
        server: server_id(),
        clients,
    });
    mock.notify_channel(1, join(1));
    mock.answer_lookups();
    let quit = |nick| format!(r#"{nick} quit ["c1"]: Netsplit"#);
    assert_eq!(
        mock.story(),
        [
            &quit("p1"),
            "forgot p1",
            &quit("p2"),
            "forgot p2",
            "p1 joined c1"
        ]
    );
    assert_eq!(mock.client.channel(&channel(1)).unwrap().members().len(), 3);
}

#[test]
fn strangers_are_bounded_and_partners_members_and_held_peers_stay() {
    let mut mock = Mock::on_channel(&[1, 2]);
    mock.client.hold_peer(mock.peer("p2"), true);
    mock.notify_channel(1, Notify::Leave { client: person(2) });
    mock.whisper(3, "remember me");
    for number in 10..1010 {
        mock.notify_channel(1, join(number));
        mock.answer_lookups();
        mock.notify_channel(
            1,
            Notify::Leave {
                client: person(number),
            },
        );
        assert!(mock.client.peers().count() < 320);
    }
    let forgotten = mock
        .story()
        .iter()
        .filter(|line| line.starts_with("forgot"))
        .count();
    assert_eq!(forgotten + mock.client.peers().count(), 1004);
    for nick in ["p1", "p2", "p3"] {
        assert!(
            mock.client.peers().any(|(_, peer)| peer.nick() == nick),
            "{nick}"
        );
    }
}

#[test]
fn stale_partner_who_is_still_there_keeps_their_handle() {
    let mut mock = with_stale_partner();
    let peer = mock.peer("p1");
    assert!(matches!(
        mock.client.send_private(peer, Message::text("hi")),
        Ok(Delivery::Queued(_))
    ));
    mock.answer_lookups();
    mock.packet(PacketType::PrivateMessage);
    assert_eq!(mock.story(), ["sent: Ok(Session)"]);
    assert_eq!(mock.peer("p1"), peer);
}

#[test]
fn message_never_goes_to_the_next_holder_of_an_id() {
    let mut mock = with_stale_partner();
    mock.client
        .send_private(mock.peer("p1"), Message::text("secret"))
        .unwrap();
    let (lookup, _) = mock.command();
    mock.reply(lookup, impostor());
    mock.assert_silent();
    assert_eq!(mock.story(), ["forgot p1", "sent: Err(PeerGone)"]);
}

#[test]
fn next_holder_of_an_id_does_not_inherit_the_fingerprint() {
    let mut mock = with_stale_partner();
    let partner = mock.peer("p1");
    mock.whisper(1, "it is me again");
    let (lookup, _) = mock.command();
    mock.reply(lookup, impostor());
    let events = mock.events();
    let [Event::Message { from, .. }, Event::PeerForgotten { peer }] = events[..] else {
        panic!("{events:?}");
    };
    assert_eq!(peer, partner);
    assert_eq!(
        mock.client.peer(from).fingerprint(),
        Some(Fingerprint::from_bytes([66; 20]))
    );
}

/// The partner p1 speaks from another ID, and is asked after under the old one.
fn with_returned_partner() -> (Mock, u16) {
    let mut mock = Mock::ready();
    mock.whisper(1, "hello");
    mock.answer_lookups();
    mock.whisper(2, "back again");
    let mut same = whois_reply(person(1));
    if let Reply::Whois { client, .. } = &mut same {
        *client = person(2);
    }
    let (lookup, _) = mock.command();
    mock.reply(lookup, same);
    assert_eq!(mock.story(), ["p1 to us: hello"]);
    let (lookup, _) = mock.command();
    (mock, lookup)
}

#[test]
fn partner_who_reconnected_unseen_is_forgotten_before_they_are_heard_again() {
    let (mut mock, lookup) = with_returned_partner();
    mock.refuse(lookup, gone(1));
    assert_eq!(mock.story(), ["forgot p1", "p1 to us: back again"]);
}

#[test]
fn second_session_of_a_partner_is_heard_whatever_becomes_of_the_lookup() {
    let endings: [fn(&mut Mock, u16); 3] = [
        |mock, lookup| mock.reply(lookup, whois_reply(person(1))),
        |mock, _| mock.wait(Duration::from_secs(10)),
        |mock, _| mock.client.handle_eof(mock.now),
    ];
    for end in endings {
        let (mut mock, lookup) = with_returned_partner();
        end(&mut mock, lookup);
        assert_eq!(mock.story()[0], "p1 to us: back again");
    }
}

#[test]
fn undelivered_private_message_is_reported() {
    let mut mock = Mock::ready();
    mock.whisper(1, "hello");
    mock.answer_lookups();
    let peer = mock.peer("p1");
    mock.notify(Notify::Error {
        status: Status::NoSuchClientId,
        id: Some(Id::Client(person(1))),
    });
    assert_eq!(
        mock.story(),
        ["p1 to us: hello", "error NoSuchClientId", "forgot p1"]
    );
    assert_eq!(
        mock.client.send_private(peer, Message::text("hi")),
        Err(SendError::PeerGone)
    );
}

#[test]
fn watched_peer_who_has_left_is_named_by_the_notify() {
    let mut mock = Mock::ready();
    let (nickname, event) = (Some("bob".into()), Some(WatchEvent::Signoff));
    mock.notify(Notify::Watch {
        client: person(1),
        nickname,
        modes: UserModes::empty(),
        event,
        key: None,
    });
    let (lookup, Command::Whois { .. }) = mock.command() else {
        panic!()
    };
    mock.refuse(lookup, gone(1));
    assert_eq!(mock.story(), ["watched bob: Offline", "forgot bob"]);
}
