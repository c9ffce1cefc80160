//! Replies that are late, out of order, endless or missing.

use std::time::Duration;

use super::mock::*;
use crate::command::Command;
use crate::reply::{Position, Reply, ReplyPayload};
use crate::*;

const SECOND: Duration = Duration::from_secs(1);

fn listed(number: u8) -> Reply {
    let (channel, name) = (Some(channel_id(number)), Some(channel(number).to_string()));
    Reply::List {
        channel,
        name,
        topic: None,
        users: Some(1),
    }
}

fn names(result: Result<Response, RequestError>) -> Vec<String> {
    let Ok(Response::Channels(channels)) = result else {
        panic!("{result:?}")
    };
    channels.iter().map(|it| it.name.to_string()).collect()
}

#[test]
fn joins_leave_together_and_their_replies_may_come_in_any_order() {
    let mut mock = Mock::ready();
    let requests = [1, 2, 3].map(|it| mock.client.join(&channel(it), JoinOptions::default()));
    let identifiers = [1, 2, 3].map(|_| mock.command().0);
    mock.wait(2 * SECOND);
    mock.refuse(identifiers[2], Status::BannedFromChannel);
    assert_eq!(
        mock.result(requests[2]),
        Err(RequestError::Refused(Status::BannedFromChannel))
    );
    for index in [1, 0] {
        mock.reply(identifiers[index], join_reply(index as u8 + 1, &[]));
        let joined = Response::Joined {
            channel: channel(index as u8 + 1),
            created: false,
        };
        assert_eq!(mock.result(requests[index]), Ok(joined));
    }
}

#[test]
fn what_only_a_server_may_say_is_not_taken_from_a_user() {
    let mut mock = Mock::on_channel(&[1]);
    let request = mock.client.list(None);
    let (list, _) = mock.command();
    let notice = Notify::Text { text: "hi".into() };
    let question = Command::Whois {
        nickname: None,
        count: None,
        attributes: Some(vec![0; 4]),
        clients: Vec::new(),
    };
    let reply = ReplyPayload::only(list, listed(9));
    for (kind, payload) in [
        (PacketType::CommandReply, reply.encode()),
        (PacketType::Notify, notice.encode()),
        (PacketType::ChannelKey, channel_key(1, 9).encode()),
        (PacketType::Command, question.encode(1)),
        (PacketType::Error, Ok("hi".into())),
        (PacketType::Disconnect, Ok(vec![0])),
    ] {
        let packet = Packet::new(kind, payload.unwrap());
        mock.relay(Id::Client(person(1)), Id::Client(person(0)), packet);
        assert_eq!(mock.story(), [""; 0], "{kind:?}");
        mock.assert_silent();
    }
    mock.reply(list, listed(1));
    assert_eq!(names(mock.result(request)), ["c1"]);
    let sent = mock.client.send_channel(&channel(1), Message::text("hi"));
    assert!(sent.is_ok());
    mock.settle();
    assert_eq!(mock.heard(&message_key(1)).1, "hi");
}

#[test]
fn list_that_never_ends_is_complete_when_a_later_ping_returns() {
    let mut mock = Mock::ready();
    let request = mock.client.list(None);
    let (list, _) = mock.command();
    mock.respond(list, Position::First, Ok(listed(1)));
    mock.wait(SECOND);
    let (ping, _) = mock.command();
    assert!(mock.story().is_empty());
    mock.reply(ping, Reply::Ping);
    assert_eq!(names(mock.result(request)), ["c1"]);
}

#[test]
fn list_that_merely_pauses_is_not_cut_short() {
    let mut mock = Mock::ready();
    let request = mock.client.list(None);
    let (list, _) = mock.command();
    mock.respond(list, Position::First, Ok(listed(1)));
    mock.wait(10 * SECOND);
    let (ping, _) = mock.command();
    mock.respond(list, Position::Middle, Ok(listed(2)));
    mock.reply(ping, Reply::Ping);
    mock.respond(list, Position::Last, Ok(listed(3)));
    assert_eq!(names(mock.result(request)), ["c1", "c2", "c3"]);
}

#[test]
fn request_without_a_reply_times_out_once() {
    let mut mock = Mock::on_channel(&[1]);
    let request = mock.client.get_key(mock.peer("p1"));
    let (identifier, _) = mock.command();
    mock.wait(30 * SECOND);
    assert_eq!(mock.result(request), Err(RequestError::TimedOut));
    mock.reply(
        identifier,
        Reply::GetKey {
            id: Id::Client(person(1)),
            key: None,
        },
    );
    assert!(mock.story().is_empty());
}

#[test]
fn request_after_a_quiet_spell_gets_its_whole_time() {
    let mut mock = Mock::ready();
    mock.now += 50 * SECOND;
    mock.client.stats();
    mock.wait(29 * SECOND);
    assert!(mock.story().is_empty());
    mock.wait(SECOND);
    assert_eq!(mock.story(), ["failed: TimedOut"]);
}

#[test]
fn join_answered_after_its_time_out_still_counts() {
    let mut mock = Mock::ready();
    mock.client.join(&channel(1), JoinOptions::default());
    let (identifier, _) = mock.command();
    mock.wait(31 * SECOND);
    mock.reply(identifier, join_reply(1, &[]));
    assert_eq!(mock.story(), ["failed: TimedOut", "p0 joined c1"]);
}

#[test]
fn too_many_requests_are_refused_at_once() {
    let mut mock = Mock::ready();
    (0..1025).for_each(|_| _ = mock.client.stats());
    assert_eq!(mock.story(), ["failed: Busy"]);
}

#[test]
fn join_reply_gives_the_lists_that_only_operators_may_ask_for() {
    let mut mock = Mock::ready();
    mock.client.join(&channel(1), JoinOptions::default());
    let (identifier, _) = mock.command();
    let mut reply = join_reply(1, &[]);
    let entries = vec![ListEntry::Mask("x!*@*".into())];
    if let Reply::Join { bans, .. } = &mut reply {
        *bans = Some(entries.clone());
    }
    mock.reply(identifier, reply);
    assert_eq!(mock.client.channel(&channel(1)).unwrap().bans(), entries);
}

#[test]
fn attribute_queries_are_answered_at_once_or_left_to_the_caller() {
    let attributes = Some(vec![1, 0, 0, 0]);
    let query = Command::Whois {
        nickname: None,
        count: None,
        attributes,
        clients: Vec::new(),
    };
    let answer = |mock: &mut Mock| {
        let answer = reply::ReplyPayload::decode(&mock.packet(PacketType::CommandReply).payload);
        answer.map(|it| (it.identifier, it.result)).unwrap()
    };
    let mut mock = Mock::ready();
    mock.send(PacketType::Command, query.encode(77).unwrap());
    assert!(matches!(
        answer(&mut mock),
        (77, Ok(Reply::Attributes { .. }))
    ));

    let mut mock = Mock::ready_with(ClientConfig {
        answer_attributes: false,
        ..config()
    });
    mock.send(PacketType::Command, query.encode(78).unwrap());
    mock.assert_silent();
    let [Event::AttributesRequested { query, .. }] = mock.events()[..] else {
        panic!()
    };
    mock.client.answer_attributes(query, b"mine").unwrap();
    assert_eq!(
        answer(&mut mock),
        (
            78,
            Ok(Reply::Attributes {
                attributes: b"mine".into()
            })
        )
    );
}
