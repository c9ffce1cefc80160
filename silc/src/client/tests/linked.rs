//! What a silcd under a router does that a lone one does not.

use std::time::Duration;

use super::mock::*;
use super::resume::resuming;
use crate::command::Command;
use crate::notify::Notify;
use crate::payload::{Member, NewId, Stats};
use crate::reply::{Position, Refusal, Reply};
use crate::*;

const SERVER: &str = "I have 1 clients and 0 channels formed";
const ROUTER: &str = "I have 1 clients, 0 channels, 2 servers and 0 routers";
const LINKED: &str = "There are 1 clients, 3 servers and 10 routers in SILC Network";
const UNLINKED: &str = "There are 1 clients, 1 servers and 0 routers in SILC Network";

/// A client with this ID, which has had this welcome.
fn welcome(mock: &mut Mock, me: ClientId, lines: &[&str]) {
    mock.send(PacketType::NewId, NewId(me).encode());
    for &text in lines {
        mock.notify(Notify::Text { text: text.into() });
    }
}

/// Everyone's ID is from another server than the mock.
fn welcomed(lines: &[&str]) -> Mock {
    let mut mock = Mock::authenticated(config());
    mock.packet(PacketType::NewClient);
    welcome(&mut mock, person(0), lines);
    mock.answer_lookups();
    mock.events();
    mock
}

fn kill(by: Id, comment: Option<&str>) -> Notify {
    let (client, comment) = (person(0), comment.map(Into::into));
    Notify::Killed {
        client,
        comment,
        by,
    }
}

#[test]
fn welcome_tells_the_kind_of_server_and_later_text_does_not() {
    for (lines, kind) in [
        (&["Welcome"][..], ServerKind::Other),
        (&[UNLINKED, SERVER], ServerKind::Standalone),
        (&[LINKED, SERVER], ServerKind::UnderRouter),
        (&[LINKED, ROUTER], ServerKind::Router),
    ] {
        let mut mock = welcomed(lines);
        let text = ROUTER.into();
        mock.notify(Notify::Text { text });
        assert_eq!(mock.client.server_kind(), kind);
    }
}

#[test]
fn server_that_links_later_is_found_out_by_a_far_peer_or_the_keepalive() {
    let mut mock = welcomed(&[UNLINKED, SERVER]);
    mock.whisper(1, "from afar");
    assert_eq!(mock.client.server_kind(), ServerKind::UnderRouter);

    let mut mock = welcomed(&[UNLINKED, SERVER]);
    for (routers, kind) in [(0, ServerKind::Standalone), (1, ServerKind::UnderRouter)] {
        mock.wait(Duration::from_secs(60));
        let (identifier, Command::Stats { server }) = mock.command() else {
            panic!("not STATS");
        };
        let stats = Some(Stats {
            routers,
            ..Stats::default()
        });
        mock.reply(identifier, Reply::Stats { server, stats });
        assert_eq!(mock.client.server_kind(), kind);
    }
}

#[test]
fn only_the_servers_wordless_kill_right_after_a_resume_is_put_down_to_it() {
    let (server, operator) = (Id::Server(server_id()), Id::Client(person(1)));
    for (resumed, seconds, notify, is_undone) in [
        (true, 0, kill(server, None), true),
        (true, 0, kill(operator, None), false),
        (true, 0, kill(server, Some("banned")), false),
        (true, 61, kill(server, None), false),
        (false, 0, kill(server, None), false),
    ] {
        let mut mock = match resumed {
            true => resuming(),
            false => Mock::authenticated(config()),
        };
        welcome(&mut mock, person(0), &[]);
        mock.wait(Duration::from_secs(seconds));
        mock.notify(notify);
        match mock.closed() {
            CloseReason::ResumeUndone => assert!(is_undone),
            CloseReason::Killed { .. } => assert!(!is_undone),
            other => panic!("{other:?}"),
        }
    }
}

#[test]
fn channel_whose_key_the_new_server_cannot_have_is_left_for_a_fresh_join() {
    let local = ClientId::from_bytes(&[1; 16]).unwrap();
    let mut mock = resuming();
    welcome(&mut mock, person(5), &[LINKED, SERVER]);
    let mut left = Vec::new();
    while let Some(packet) = mock.received.pop_front() {
        let (identifier, command) = Command::decode(&packet.payload).unwrap();
        match command {
            Command::Users {
                channel: Some(channel),
                ..
            } => {
                let other = [person(1), local][usize::from(channel == channel_id(2))];
                let modes = MemberModes::empty();
                let members = [person(5), other].map(|client| Member { client, modes });
                let members = members.into();
                mock.reply(identifier, Reply::Users { channel, members });
            }
            Command::Leave { channel } => {
                left.push(channel);
                mock.reply(identifier, Reply::Leave { channel });
            }
            Command::Whois { clients, .. } => mock.reply(identifier, whois_reply(clients[0])),
            Command::ChannelMode { channel, .. } => {
                let number = channel.as_bytes()[0];
                mock.reply(identifier, mode_reply(number, ChannelModes::empty()));
            }
            _ => mock.refuse(identifier, Status::TimedOut),
        }
    }
    assert_eq!(left, [channel_id(1)]);
    let story = mock.story();
    assert_eq!(story[1..3], ["restored c2", "Ready { resumed: true }"]);
}

#[test]
fn namesake_who_has_left_is_dropped_from_a_lookup_on_the_routers_word() {
    let mut mock = welcomed(&[LINKED, SERVER]);
    let request = mock.client.whois("p1");
    let (identifier, _) = mock.command();
    for (index, number) in [1, 2].into_iter().enumerate() {
        let reply = Ok(whois_reply(person(number)));
        mock.respond(identifier, Position::of(index, 2), reply);
    }
    for is_there in [false, true] {
        let (identifier, Command::Whois { clients, .. }) = mock.command() else {
            panic!("not a WHOIS");
        };
        let [asked, decoy] = clients[..] else {
            panic!("the server would answer from its own memory");
        };
        if is_there {
            mock.reply(identifier, whois_reply(asked));
        }
        let refusal = Refusal::about(Status::NoSuchClientId, [Id::Client(decoy)]);
        mock.refuse(identifier, refusal);
    }
    let Ok(Response::Whois(found)) = mock.result(request) else {
        panic!("no answer");
    };
    let nicks = found.iter().map(|it| mock.client.peer(it.peer).nick());
    assert_eq!(Vec::from_iter(nicks), ["p2"]);
}

#[test]
fn far_members_are_refreshed_at_the_router_and_then_read_from_the_server() {
    let mut mock = welcomed(&[LINKED, SERVER]);
    mock.join(1, &[1, 2]);
    let members = ["p1", "p2"].map(|nick| mock.peer(nick));
    mock.client.refresh_peers(&members);
    let (identifier, Command::Whois { clients, .. }) = mock.command() else {
        panic!("not a WHOIS");
    };
    assert_eq!(clients[..2], [person(1), person(2)]);
    let refusal = Refusal::about(Status::NoSuchClientId, [Id::Client(clients[2])]);
    mock.respond(identifier, Position::of(2, 3), Err(refusal));
    let (_, Command::Whois { clients, .. }) = mock.command() else {
        panic!("not a WHOIS");
    };
    assert_eq!(clients, [person(1), person(2)]);
    mock.assert_silent();
}

#[test]
fn invitation_to_a_closed_channel_is_spelled_out_for_the_router() {
    for (lines, is_listed) in [(&[LINKED, SERVER], true), (&[LINKED, ROUTER], false)] {
        let mut mock = welcomed(lines);
        mock.join(1, &[]);
        mock.notify_channel(1, mode_notify(ChannelModes::INVITE_ONLY, None, None));
        mock.whisper(1, "let me in");
        mock.answer_lookups();
        mock.client.invite(&channel(1), mock.peer("p1"));
        let (_, Command::Invite { client, change, .. }) = mock.command() else {
            panic!("not an INVITE");
        };
        let listing = ListChange::Add(vec![ListEntry::Client(person(1))]);
        assert_eq!(client, Some(person(1)));
        assert_eq!(change, is_listed.then_some(listing));
    }
}

#[test]
fn fingerprint_from_the_server_is_no_proof_of_a_key() {
    let mut mock = welcomed(&[LINKED, SERVER]);
    mock.whisper(1, "trust me");
    mock.answer_lookups();
    let peer = mock.peer("p1");
    assert!(mock.client.peer(peer).fingerprint().is_some());
    mock.client.demand_key(peer);
    mock.client
        .send_private(peer, Message::text("secret"))
        .unwrap();
    mock.wait(Duration::from_secs(6));
    assert_eq!(mock.story().last().unwrap(), "sent: Err(NoPrivateKey)");
    let is_plain = |it: &Packet| it.payload.windows(6).any(|it| it == b"secret");
    assert!(!mock.received.iter().any(is_plain));
}
