//! Channel keys as they rotate, private keys, and signatures.

use std::time::Duration;

use super::mock::*;
use crate::*;

const CIPHER: Cipher = Cipher::Aes256Cbc;
const HMAC: Hmac = Hmac::Sha1_96;

fn private_key(secret: &str) -> MessageKey {
    MessageKey::channel_private(CIPHER, HMAC, secret.as_bytes())
}

fn send(mock: &mut Mock) -> Result<Delivery, SendError> {
    mock.client.send_channel(&channel(1), Message::text("hi"))
}

#[test]
fn old_keys_open_messages_for_a_minute_and_seal_none() {
    let mut mock = Mock::on_channel(&[1]);
    (2..=20).for_each(|generation| mock.rotate_key(1, generation));
    mock.say(1, 1, &message_key(1), "slow");
    mock.say(1, 1, &message_key(20), "quick");
    send(&mut mock).unwrap();
    mock.heard(&message_key(20));
    mock.wait(Duration::from_secs(60));
    mock.say(1, 1, &message_key(19), "too slow");
    assert_eq!(
        mock.story(),
        ["p1 to c1: slow", "p1 to c1: quick", "p1 to c1 unreadable"]
    );
}

#[test]
fn message_that_crosses_our_join_is_not_reported() {
    let mut mock = Mock::on_channel(&[1]);
    mock.say(1, 1, &message_key(0), "before we came");
    mock.wait(Duration::from_secs(5));
    mock.say(1, 1, &message_key(0), "long after");
    assert_eq!(mock.story(), ["p1 to c1 unreadable"]);
}

#[test]
fn unusable_new_key_stops_sending_under_the_old_one() {
    let mut mock = Mock::on_channel(&[1]);
    let payload = [&[0, 8][..], channel_id(1).as_bytes(), b"\0\x03rc5\0\x01k"].concat();
    mock.send(PacketType::ChannelKey, payload);
    assert_eq!(send(&mut mock), Err(SendError::NoChannelKey));
}

#[test]
fn message_that_crosses_a_new_hmac_and_its_key_is_understood() {
    let mut mock = Mock::on_channel(&[1]);
    mock.notify_channel(
        1,
        mode_notify(ChannelModes::HMAC, Some(Hmac::Sha256_96), None),
    );
    mock.rotate_key(1, 2);
    mock.say(1, 1, &message_key(1), "before both");
    mock.say(1, 1, &message_key(1).with_hmac(Hmac::Sha256_96), "between");
    assert_eq!(
        mock.story(),
        [
            "modes of c1: 0x100",
            "p1 to c1: before both",
            "p1 to c1: between"
        ]
    );
}

#[test]
fn new_hmac_keeps_the_old_mac_key_but_newcomers_are_understood() {
    let mut mock = Mock::on_channel(&[1]);
    mock.notify_channel(
        1,
        mode_notify(ChannelModes::HMAC, Some(Hmac::Sha256_96), None),
    );
    send(&mut mock).unwrap();
    mock.heard(&message_key(1).with_hmac(Hmac::Sha256_96));
    mock.say(
        1,
        1,
        &MessageKey::channel(CIPHER, Hmac::Sha256_96, &[1; 32]).unwrap(),
        "afresh",
    );
    assert_eq!(mock.story(), ["modes of c1: 0x100", "p1 to c1: afresh"]);
    mock.rotate_key(1, 2);
    send(&mut mock).unwrap();
    mock.heard(&MessageKey::channel(CIPHER, Hmac::Sha256_96, &[2; 32]).unwrap());
}

#[test]
fn private_key_channel_is_never_downgraded() {
    let mut mock = Mock::on_channel(&[1]);
    mock.notify_channel(1, mode_notify(ChannelModes::PRIVATE_KEY, None, None));
    assert_eq!(send(&mut mock), Err(SendError::PrivateKeyRequired));
    mock.client
        .add_channel_key(&channel(1), b"one", CIPHER, HMAC);
    mock.notify_channel(1, mode_notify(ChannelModes::empty(), None, None));
    assert_eq!(
        send(&mut mock),
        Ok(Delivery::Sent(Protection::ChannelPrivateKey(0)))
    );
    mock.heard(&private_key("one"));
}

#[test]
fn private_keys_are_numbered_chosen_and_removed() {
    let mut mock = Mock::on_channel(&[1]);
    for (index, secret) in ["one", "two", "three"].into_iter().enumerate() {
        let added = mock
            .client
            .add_channel_key(&channel(1), secret.as_bytes(), CIPHER, HMAC);
        assert_eq!(added, Some(index));
    }
    assert!(mock.client.choose_channel_key(&channel(1), 2));
    assert!(!mock.client.choose_channel_key(&channel(1), 3));
    assert!(mock.client.remove_channel_key(&channel(1), 0));
    let current: Vec<_> = mock
        .client
        .channel_keys(&channel(1))
        .iter()
        .map(|it| it.current)
        .collect();
    assert_eq!(current, [false, true]);
    send(&mut mock).unwrap();
    mock.heard(&private_key("three"));

    for key in [private_key("two"), message_key(1), private_key("one")] {
        mock.say(1, 1, &key, "hi");
    }
    assert!(matches!(
        mock.events()[..],
        [
            Event::Message {
                protection: Protection::ChannelPrivateKey(0),
                ..
            },
            Event::Message {
                protection: Protection::ChannelKey,
                ..
            },
            Event::Undecryptable { .. },
        ]
    ));
}

#[test]
fn signature_travels_with_the_message() {
    let mut mock = Mock::on_channel(&[1]);
    let mut message = Message::text("signed");
    message.flags |= MessageFlags::SIGNED;
    mock.client.send_private(mock.peer("p1"), message).unwrap();
    let packet = mock.packet(PacketType::PrivateMessage);
    mock.relay(Id::Client(person(1)), Id::Client(person(0)), packet);
    let [
        Event::Message {
            signature: Some(signature),
            ..
        },
    ] = &mock.events()[..]
    else {
        panic!()
    };
    assert!(signature.verify(KEYS[0].public()));
    assert!(!signature.verify(KEYS[1].public()));
}
