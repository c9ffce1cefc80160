//! DETACH, the record, and rebuilding a session from the little that the server sends.

use std::time::Duration;

use super::mock::*;
use crate::command::Command;
use crate::notify::Notify;
use crate::payload::{Disconnect, NewId, ResumeClient};
use crate::reply::Reply;
use crate::*;

/// The stored record of a session on `c1`, which has a passphrase, and on `c2`.
fn record() -> Secret {
    let mut mock = Mock::on_channel(&[1]);
    mock.join(2, &[]);
    mock.notify_channel(
        1,
        mode_notify(ChannelModes::PASSPHRASE, None, Some("sesame".into())),
    );
    mock.client.detach();
    let (identifier, _) = mock.command();
    mock.reply(identifier, Reply::Detach);
    let [_, Event::Detached(record), Event::Reply { .. }] = &mock.events()[..] else {
        panic!()
    };
    assert!(!format!("{record:?}").contains("sesame"));
    mock.client.handle_eof(mock.now);
    assert_eq!(mock.closed(), CloseReason::Detached);
    record.to_bytes()
}

pub(super) fn resuming() -> Mock {
    resuming_with(config())
}

#[test]
fn proof_of_a_resume_can_be_a_job() {
    resuming_with(ClientConfig {
        offload: true,
        ..config()
    });
}

fn resuming_with(config: ClientConfig) -> Mock {
    let resume = Some(ResumeRecord::from_bytes(&record()).unwrap());
    let mut mock = Mock::authenticated(ClientConfig { resume, ..config });
    let sent = ResumeClient::decode(&mock.packet(PacketType::ResumeClient).payload).unwrap();
    let hash = mock.link.suite().unwrap().hash;
    assert!(
        sent.auth
            .verify(KEYS[0].public(), &Id::Client(person(0)), hash)
    );
    mock
}

/// Answers queries, last first, as a server on which `c1` has this ID and we have left `c2`.
fn serve(mock: &mut Mock, number: u8) {
    let id = channel_id(number);
    while let Some(packet) = mock.received.pop_back() {
        let (identifier, command) = Command::decode(&packet.payload).unwrap();
        let reply = match command {
            Command::Whois { clients, .. } => {
                clients
                    .into_iter()
                    .for_each(|client| mock.reply(identifier, whois_reply(client)));
                continue;
            }
            Command::Users { channel, name }
                if channel == Some(id) || name == Some("c1".into()) =>
            {
                Reply::Users {
                    channel: id,
                    members: members(&[1, 2]),
                }
            }
            Command::Topic { channel, .. } if channel == id => Reply::Topic {
                channel,
                topic: Some("new topic".into()),
            },
            Command::ChannelMode { channel, .. } if channel == id => {
                mode_reply(number, ChannelModes::PASSPHRASE | ChannelModes::SECRET)
            }
            Command::ChannelMode { channel, .. } if channel == channel_id(2) => {
                mock.refuse(identifier, Status::NotOnChannel);
                continue;
            }
            _ => {
                mock.refuse(identifier, Status::NoSuchChannelId);
                continue;
            }
        };
        mock.reply(identifier, reply);
    }
}

#[test]
fn resumed_session_is_rebuilt_before_it_is_ready() {
    let mut mock = resuming();
    mock.send(PacketType::NewId, NewId(person(0)).encode());
    mock.rotate_key(1, 5);
    mock.notify_channel(
        1,
        Notify::Join {
            client: person(2),
            channel: channel_id(1),
        },
    );
    mock.say(1, 1, &message_key(5), "welcome back");
    assert_eq!(mock.story(), ["Secured"]);
    serve(&mut mock, 1);
    assert_eq!(
        mock.story(),
        [
            "restored c1",
            "Ready { resumed: true }",
            "p1 to c1: welcome back"
        ]
    );

    let restored = mock.client.channel(&channel(1)).unwrap();
    assert_eq!(restored.members().len(), 3);
    assert_eq!(restored.topic(), Some("new topic"));
    assert_eq!(restored.passphrase(), Some(&"sesame".into()));
    assert!(restored.modes().contains(ChannelModes::SECRET));
    assert_eq!(mock.client.channels().count(), 1);
}

#[test]
fn channel_id_and_hmac_that_changed_meanwhile_are_found() {
    let mut mock = resuming();
    mock.send(PacketType::NewId, NewId(person(0)).encode());
    mock.rotate_key(8, 5);
    serve(&mut mock, 8);
    let key = MessageKey::channel(Cipher::Aes256Cbc, Hmac::Sha256_96, &[5; 32]).unwrap();
    mock.say(1, 8, &key, "hi");
    assert_eq!(
        mock.story()[1..],
        ["restored c1", "Ready { resumed: true }", "p1 to c1: hi"]
    );
    mock.client
        .send_channel(&channel(1), Message::text("hi"))
        .unwrap();
    assert_eq!(
        mock.heard(&key).0.destination,
        Some(Id::Channel(channel_id(8)))
    );
}

#[test]
fn refused_resume_is_told_apart() {
    let mut mock = resuming();
    let status = Status::IncompleteInformation;
    mock.send(
        PacketType::Disconnect,
        Disconnect {
            status,
            message: String::new(),
        }
        .encode(),
    );
    assert_eq!(mock.closed(), CloseReason::ResumeRefused(status));
}

#[test]
fn detach_does_not_wait_long_for_a_stuck_request() {
    let mut mock = Mock::ready();
    mock.client.join(&channel(1), JoinOptions::default());
    mock.client
        .send_channel(&channel(1), Message::text("stuck"))
        .unwrap();
    mock.client.detach();
    mock.command();
    mock.assert_silent();
    mock.wait(Duration::from_secs(4));
    assert_eq!(mock.command().1, Command::Detach);
    assert_eq!(mock.story(), ["sent: Err(NotConnected)"]);
}

#[test]
fn refused_detach_leaves_the_session_working() {
    let mut mock = Mock::ready();
    let request = mock.client.detach();
    let (identifier, _) = mock.command();
    mock.refuse(identifier, Status::OperationNotAllowed);
    assert_eq!(
        mock.result(request),
        Err(RequestError::Refused(Status::OperationNotAllowed))
    );
    mock.join(1, &[]);
}

#[test]
fn detach_counts_only_if_the_server_closes() {
    let mut mock = Mock::ready();
    mock.client.detach();
    let (identifier, _) = mock.command();
    mock.reply(identifier, Reply::Detach);
    mock.wait(Duration::from_secs(5));
    assert_eq!(mock.closed(), CloseReason::DeadLink);
}

#[test]
fn damaged_record_is_an_error() {
    let stored = record();
    assert_eq!(
        ResumeRecord::from_bytes(&stored).unwrap().to_bytes(),
        stored
    );
    assert!((0..stored.len()).all(|len| ResumeRecord::from_bytes(&stored[..len]).is_err()));
    assert!(ResumeRecord::from_bytes(&[&[3], &stored[1..]].concat()).is_err());
}
