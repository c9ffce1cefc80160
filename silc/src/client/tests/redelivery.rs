//! Private messages to someone who has reconnected out of our sight.

use std::time::Duration;

use super::mock::*;
use crate::command::Command;
use crate::notify::Notify;
use crate::reply::Reply;
use crate::*;

/// It has the key of person 1.
const RETURNED: u16 = 257;

fn say(mock: &mut Mock, text: &str) -> Delivery {
    let peer = mock.peer("p1");
    mock.client.send_private(peer, Message::text(text)).unwrap()
}

fn bounce(mock: &mut Mock, number: u16) {
    mock.notify(Notify::Error {
        status: Status::NoSuchClientId,
        id: Some(Id::Client(person(number))),
    });
}

/// A client whose last two of three messages to `p1` were refused, and its lookup of that nick.
fn searching() -> (Mock, u16) {
    let mut mock = Mock::ready();
    mock.whisper(1, "hello");
    mock.answer_lookups();
    for text in ["arrived", "one", "two"] {
        say(&mut mock, text);
        mock.packet(PacketType::PrivateMessage);
    }
    mock.events();
    bounce(&mut mock, 1);
    let (identifier, Command::Whois { nickname, .. }) = mock.command() else {
        panic!("not a WHOIS");
    };
    assert_eq!(nickname.as_deref(), Some("p1"));
    bounce(&mut mock, 1);
    (mock, identifier)
}

fn holder(number: u16) -> Reply {
    let mut reply = whois_reply(person(number));
    if let Reply::Whois { nickname, .. } = &mut reply {
        *nickname = "p1@mock".into();
    }
    reply
}

#[test]
fn just_the_refused_messages_go_to_the_new_id_and_later_ones_follow() {
    let (mut mock, lookup) = searching();
    assert!(matches!(say(&mut mock, "three"), Delivery::Queued(_)));
    mock.assert_silent();
    mock.reply(lookup, holder(RETURNED));
    for text in ["one", "two", "three"] {
        let packet = mock.packet(PacketType::PrivateMessage);
        assert_eq!(packet.destination, Some(Id::Client(person(RETURNED))));
        let opened = Message::decode(&packet.payload).unwrap();
        assert_eq!(opened.message.data, text.as_bytes());
    }
    mock.assert_silent();
    assert_eq!(mock.story(), ["forgot p1", "sent: Ok(Session)"]);
}

#[test]
fn chain_of_an_agreed_key_is_not_broken() {
    let keys = crate::crypto::KeyMaterial::pre_shared(b"agreed");
    let key = |role| PrivateKey::agreed(keys.clone(), Cipher::Aes256Cbc, Hmac::Sha1_96, role);
    let (mut mock, mut theirs) = (Mock::ready(), key(true));
    mock.whisper(1, "hello");
    mock.answer_lookups();
    let fingerprint = mock.client.peer(mock.peer("p1")).fingerprint().unwrap();
    mock.client.set_private_key(fingerprint, key(false));
    for text in ["one", "two"] {
        say(&mut mock, text);
        mock.packet(PacketType::PrivateMessage);
    }
    bounce(&mut mock, 1);
    let (lookup, _) = mock.command();
    bounce(&mut mock, 1);
    say(&mut mock, "three");
    mock.reply(lookup, holder(RETURNED));
    let [me, them] = [0, RETURNED].map(|it| Id::Client(person(it)));
    for text in ["one", "two", "three"] {
        let packet = mock.packet(PacketType::PrivateMessage);
        let opened = theirs.open(&packet.payload, &me, &them).unwrap();
        assert_eq!(opened.message.data, text.as_bytes());
    }
}

#[test]
fn key_announcement_goes_again_first_and_a_lost_offer_is_told_as_such() {
    let mut mock = Mock::ready();
    mock.whisper(1, "hello");
    mock.answer_lookups();
    let (peer, offer) = (
        mock.peer("p1"),
        Offer {
            host: None,
            port: 0,
            udp: false,
        },
    );
    let (cipher, hmac) = (
        Cipher::from_name("aes-256-cbc"),
        Hmac::from_name("hmac-sha1-96"),
    );
    mock.client.send_file_offer(peer, &offer).unwrap();
    (mock
        .client
        .share_secret(peer, b"sesame", cipher.unwrap(), hmac.unwrap(), false))
    .unwrap();
    say(&mut mock, "one");
    let repeated = [PacketType::PrivateMessageKey, PacketType::PrivateMessage];
    for kind in [PacketType::Ftp].into_iter().chain(repeated) {
        mock.packet(kind);
    }
    mock.events();
    (0..3).for_each(|_| bounce(&mut mock, 1));
    let (lookup, _) = mock.command();
    mock.reply(lookup, holder(RETURNED));
    for kind in repeated {
        assert_eq!(
            mock.packet(kind).destination,
            Some(Id::Client(person(RETURNED)))
        );
    }
    mock.assert_silent();
    let lost = format!("{:?}", Event::OfferLost { peer });
    assert_eq!(mock.story(), [&lost, "forgot p1"]);
}

#[test]
fn another_key_with_the_nick_gets_nothing() {
    let (mut mock, lookup) = searching();
    say(&mut mock, "three");
    mock.reply(lookup, holder(2));
    mock.assert_silent();
    assert_eq!(
        mock.story(),
        ["error NoSuchClientId", "forgot p1", "sent: Err(PeerGone)"]
    );
}

#[test]
fn conversation_that_needs_a_key_does_not_lose_it_on_the_second_way() {
    let mut mock = Mock::ready();
    mock.whisper(1, "hello");
    mock.answer_lookups();
    say(&mut mock, "one");
    mock.packet(PacketType::PrivateMessage);
    mock.client.demand_key(mock.peer("p1"));
    bounce(&mut mock, 1);
    let (lookup, _) = mock.command();
    mock.reply(lookup, holder(RETURNED));
    let proposal = mock.packet(PacketType::PrivateMessage);
    assert!(proposal.flags.contains(PacketFlags::PRIVATE_KEY));
    mock.wait(Duration::from_secs(6));
    mock.assert_silent();
    let last = mock.events().pop();
    assert!(
        matches!(last, Some(Event::Undelivered { error, .. }) if error == SendError::NoPrivateKey)
    );
}

#[test]
fn server_that_names_one_void_id_after_another_is_given_up_on() {
    let (mut mock, mut lookup) = searching();
    for round in 1..=32 {
        mock.reply(lookup, holder(1 + 256 * round));
        mock.received.clear();
        bounce(&mut mock, 1 + 256 * round);
        if round < 32 {
            lookup = mock.command().0;
        }
    }
    mock.assert_silent();
    assert!(mock.story().contains(&"error NoSuchClientId".into()));
}
