//! Logging in, staying connected, and every way of being disconnected.

use std::time::{Duration, Instant};

use rand::SeedableRng;
use rand::rngs::StdRng;

use super::mock::*;
use crate::command::Command;
use crate::notify::Notify;
use crate::payload::{AuthMethod, ConnectionAuth, Disconnect, NewClient};
use crate::reply::Reply;
use crate::*;

const SECOND: Duration = Duration::from_secs(1);

fn with_passphrase() -> ClientConfig {
    ClientConfig {
        passphrase: Some("sesame".into()),
        ..config()
    }
}

fn auth_data(mock: &mut Mock) -> Secret {
    ConnectionAuth::decode(&mock.packet(PacketType::ConnectionAuth).payload)
        .unwrap()
        .data
}

#[test]
fn registration_carries_the_nick() {
    let mut mock = Mock::authenticated(ClientConfig {
        user: "login".into(),
        ..config()
    });
    let sent = NewClient::decode(&mock.packet(PacketType::NewClient).payload).unwrap();
    assert_eq!(
        (sent.user.as_str(), sent.nickname.as_deref()),
        ("login", Some("p0"))
    );
}

#[test]
fn ready_session_knows_itself_and_its_server() {
    let mock = Mock::ready();
    assert_eq!(mock.client.peer(mock.client.me()).host(), "host");
    assert_eq!(mock.client.server_name(), Some("mock"));
    assert_eq!(
        mock.client.link_info().unwrap().server_key,
        *KEYS[1].public()
    );
}

#[test]
fn changed_server_key_stops_the_login_before_anything_is_sent() {
    let expected = Fingerprint::from_bytes([7; 20]);
    let mut mock = Mock::connect(ClientConfig {
        server_key: Some(expected),
        ..with_passphrase()
    });
    let found = KEYS[1].public().fingerprint();
    assert_eq!(mock.closed(), CloseReason::KeyMismatch { expected, found });
    assert!(mock.client.link_info().is_none());
    mock.assert_silent();
}

#[test]
fn passphrase_is_sent_only_when_the_server_asks() {
    for (method, sent) in [(AuthMethod::None, ""), (AuthMethod::Passphrase, "sesame")] {
        let mut mock = Mock::connect(with_passphrase());
        mock.demand(method);
        assert_eq!(auth_data(&mut mock), sent.into());
    }
}

#[test]
fn server_that_asks_for_a_key_and_refuses_it_does_not_get_the_passphrase() {
    let mut mock = Mock::connect(with_passphrase());
    mock.demand(AuthMethod::PublicKey);
    assert_ne!(Some(auth_data(&mut mock)), with_passphrase().passphrase);
    mock.send(PacketType::Failure, vec![0, 0, 0, 1]);
    assert_eq!(mock.closed(), CloseReason::AuthenticationFailed);
    mock.assert_silent();
}

#[test]
fn public_key_authentication_signs_the_exchange_even_with_a_passphrase_at_hand() {
    for config in [config(), with_passphrase()] {
        let mut mock = Mock::connect(config);
        mock.demand(AuthMethod::PublicKey);
        let signature = auth_data(&mut mock);
        assert!(
            mock.link
                .verify_auth_signature(KEYS[0].public(), &signature)
        );
    }
}

#[test]
fn wrong_or_missing_passphrase_is_an_authentication_failure() {
    let mut mock = Mock::connect(with_passphrase());
    mock.demand(AuthMethod::Passphrase);
    mock.send(PacketType::Failure, vec![0, 0, 0, 1]);
    assert_eq!(mock.closed(), CloseReason::AuthenticationFailed);

    let mut mock = Mock::connect(config());
    mock.demand(AuthMethod::Passphrase);
    assert_eq!(mock.closed(), CloseReason::AuthenticationFailed);
}

#[test]
fn other_protocols_are_not_silc() {
    for banner in [
        ":irc.test NOTICE * :*** Looking up your hostname\r\n",
        "SSH-2.0-OpenSSH_9.2\r\n",
    ] {
        let now = Instant::now();
        let mut client = Client::new(config(), StdRng::seed_from_u64(1), now);
        client.handle_input(banner.as_bytes(), now);
        assert!(matches!(
            client.poll_event(now),
            Some(Event::Closed(CloseReason::NotSilc))
        ));
    }
}

#[test]
fn login_that_stalls_is_a_dead_link_and_fails_early_requests() {
    let mut mock = Mock::connect(config());
    mock.client.join(&channel(1), JoinOptions::default());
    mock.wait(60 * SECOND);
    assert_eq!(
        mock.story(),
        ["Secured", "failed: NotConnected", "Closed(DeadLink)"]
    );
}

#[test]
fn pings_measure_lag_and_find_a_dead_link() {
    let mut mock = Mock::ready();
    mock.wait(62 * SECOND);
    let (identifier, command) = mock.command();
    assert_eq!(
        command,
        Command::Ping {
            server: server_id()
        }
    );
    mock.reply(identifier, Reply::Ping);
    assert_eq!(mock.client.lag(), Some(2 * SECOND));
    mock.wait(117 * SECOND);
    assert!(mock.story().is_empty());
    mock.wait(SECOND);
    assert_eq!(mock.closed(), CloseReason::DeadLink);
}

#[test]
fn keys_are_replaced_hourly_with_pfs() {
    let mut mock = Mock::ready_with(ClientConfig {
        ping_interval: Duration::MAX,
        ..config()
    });
    mock.wait(7199 * SECOND);
    assert_eq!(
        mock.client.link_info().map(|it| (it.rekeys, it.pfs)),
        Some((1, true))
    );
    mock.wait(SECOND);
    assert_eq!(mock.client.link_info().unwrap().rekeys, 2);
    mock.join(1, &[1]);
}

#[test]
fn disconnect_gives_its_status_after_failing_what_waits() {
    let mut mock = Mock::ready();
    mock.client.join(&channel(1), JoinOptions::default());
    mock.client
        .send_channel(&channel(1), Message::text("hi"))
        .unwrap();
    let disconnect = Disconnect {
        status: Status::ResourceLimit,
        message: "full".into(),
    };
    mock.send(PacketType::Disconnect, disconnect.encode());
    let closed = r#"Closed(Disconnected { status: ResourceLimit, message: Some("full") })"#;
    assert_eq!(
        mock.story(),
        ["failed: NotConnected", "sent: Err(NotConnected)", closed]
    );
    let late = mock.client.ping();
    assert_eq!(mock.result(late), Err(RequestError::NotConnected));
    assert_eq!(mock.client.poll_timeout(), None);
}

#[test]
fn kill_names_the_killer() {
    let mut mock = Mock::on_channel(&[1]);
    let comment = Some("go".to_owned());
    mock.notify(Notify::Killed {
        client: person(0),
        comment: comment.clone(),
        by: Id::Client(person(1)),
    });
    assert_eq!(
        mock.closed(),
        CloseReason::Killed {
            by: "p1".into(),
            reason: comment
        }
    );
}

#[test]
fn quit_waits_for_the_server_to_close() {
    let mut mock = Mock::ready();
    mock.client.quit(Some("bye"));
    assert_eq!(
        mock.command().1,
        Command::Quit {
            message: Some("bye".into())
        }
    );
    assert!(mock.story().is_empty());
    mock.client.handle_eof(mock.now);
    assert_eq!(mock.closed(), CloseReason::Quit);
}

#[test]
fn nonsense_from_the_server_is_survived() {
    use rand::RngExt;
    let mut mock = Mock::on_channel(&[1]);
    let samples = [
        (
            PacketType::Notify,
            mode_notify(ChannelModes::all(), None, None)
                .encode()
                .unwrap(),
        ),
        (
            PacketType::Notify,
            Notify::Join {
                client: person(2),
                channel: channel_id(1),
            }
            .encode()
            .unwrap(),
        ),
        (
            PacketType::CommandReply,
            reply::ReplyPayload::only(9, join_reply(2, &[3]))
                .encode()
                .unwrap(),
        ),
        (
            PacketType::CommandReply,
            reply::ReplyPayload::only(3, whois_reply(person(2)))
                .encode()
                .unwrap(),
        ),
        (PacketType::ChannelKey, channel_key(1, 2).encode().unwrap()),
        (PacketType::PrivateMessage, vec![0; 16]),
        (PacketType::ChannelMessage, vec![0; 64]),
        (PacketType::Ftp, vec![1, 0, 0, 0, 0, 0, 0]),
    ];
    for (kind, sample) in samples.iter().cycle().take(2000) {
        let mut payload = sample.clone();
        let at = mock.rng.random_range(0..payload.len());
        match mock.rng.random() {
            true => payload[at] = mock.rng.random(),
            false => payload.truncate(at + 1),
        }
        mock.relay(
            Id::Client(person(1)),
            Id::Channel(channel_id(1)),
            Packet::new(*kind, payload),
        );
    }
    mock.wait(30 * SECOND);
    mock.received.clear();
    let request = mock.client.ping();
    let (identifier, _) = mock.command();
    mock.reply(identifier, Reply::Ping);
    assert!(mock.result(request).is_ok());
}
