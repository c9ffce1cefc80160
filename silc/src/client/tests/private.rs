//! Private message keys, between two clients whose servers pass their messages on.

use std::time::Duration;

use proptest::prelude::*;
use rand::SeedableRng;
use rand::rngs::StdRng;

use super::mock::*;
use crate::exchange::{Exchange, Step};
use crate::notify::Notify;
use crate::packet::Framer;
use crate::payload::NewId;
use crate::reply::Reply;
use crate::*;

/// Person 0 with the first key pair, and person 1 with the second.
struct Pair {
    ends: [Mock; 2],
    /// What the servers claim of each one's key.
    fingerprints: [Fingerprint; 2],
    /// Every private message that the servers saw.
    wire: Vec<Packet>,
    /// Seeds each client differently.
    logins: u64,
}

fn fingerprint(who: usize) -> Fingerprint {
    KEYS[who].public().fingerprint()
}

fn settings(who: usize, negotiation: Negotiation) -> ClientConfig {
    let mut config = ClientConfig::new(KEYS[who].clone(), format!("p{who}").parse().unwrap());
    (config.negotiation, config.ping_interval) = (negotiation, Duration::from_secs(86_400));
    config
}

impl Pair {
    fn new(negotiation: Negotiation) -> Self {
        let mut pair = Self {
            ends: [0, 1].map(|who| Mock::authenticated(settings(who, negotiation))),
            fingerprints: [0, 1].map(fingerprint),
            wire: Vec::new(),
            logins: 0,
        };
        (0..2).for_each(|who| pair.register(who));
        pair
    }

    fn register(&mut self, who: usize) {
        self.ends[who].client.rng = StdRng::seed_from_u64(self.logins);
        self.logins += 1;
        self.ends[who].received.clear();
        self.ends[who].send(PacketType::NewId, NewId(person(who as u16)).encode());
        self.run();
        self.ends[who].whisper(1 - who as u16, "so that they are known");
        self.run();
        self.ends[who].events();
    }

    fn restart(&mut self, who: usize, resume: Option<ResumeRecord>) {
        let mut config = settings(who, Negotiation::Try);
        config.resume = resume;
        self.ends[who] = Mock::authenticated(config);
        self.register(who);
    }

    fn other(&self, who: usize) -> PeerId {
        self.ends[who].peer(&format!("p{}", 1 - who))
    }

    fn send(&mut self, who: usize, text: &str) -> Result<Delivery, SendError> {
        let peer = self.other(who);
        self.ends[who]
            .client
            .send_private(peer, Message::text(text))
    }

    /// Serves one end, and returns whether it had sent anything.
    fn serve(&mut self, who: usize) -> bool {
        self.ends[who].settle();
        let packets: Vec<_> = self.ends[who].received.drain(..).collect();
        for packet in &packets {
            if let Ok((identifier, Command::Whois { clients, .. })) =
                Command::decode(&packet.payload)
            {
                let mut reply = whois_reply(clients[0]);
                if let Reply::Whois { fingerprint, .. } = &mut reply {
                    *fingerprint = Some(self.fingerprints[usize::from(clients[0] == person(1))]);
                }
                self.ends[who].reply(identifier, reply);
            } else if let (Some(from), Some(to @ Id::Client(_))) =
                (packet.source, packet.destination)
            {
                self.wire.push(packet.clone());
                self.ends[1 - who].relay(from, to, packet.clone());
            }
        }
        !packets.is_empty()
    }

    fn run(&mut self) {
        while self.serve(0) | self.serve(1) {}
    }

    /// Lets time pass for one end, whose packets go nowhere.
    fn lose(&mut self, who: usize, seconds: u64) {
        self.ends[who].wait(Duration::from_secs(seconds));
        self.ends[who].received.clear();
    }

    /// The messages that one end has got, and the failures of its own.
    fn heard(&mut self, who: usize) -> Vec<String> {
        self.run();
        let lines = self.ends[who]
            .events()
            .into_iter()
            .filter_map(|event| match event {
                Event::Message {
                    message,
                    protection,
                    ..
                } => Some(format!(
                    "{protection:?} {}",
                    String::from_utf8_lossy(&message.data)
                )),
                Event::Undecryptable { .. } => Some("unreadable".into()),
                Event::Sent {
                    result: Err(error), ..
                } => Some(format!("{error:?}")),
                _ => None,
            });
        lines.collect()
    }

    #[track_caller]
    fn talk(&mut self, protection: &str) {
        for who in 0..2 {
            self.send(who, "a secret").unwrap();
            assert_eq!(self.heard(1 - who), [format!("{protection} a secret")]);
        }
        let shows = |packet: &Packet| packet.payload.windows(8).any(|it| it == b"a secret");
        assert_eq!(
            self.wire.drain(..).any(|it| shows(&it)),
            protection == "Session"
        );
    }

    fn share(&mut self, who: usize, secret: &str) {
        let (peer, client) = (self.other(who), &mut self.ends[who].client);
        let (cipher, hmac) = (PrivateKey::DEFAULT_CIPHER, PrivateKey::DEFAULT_HMAC);
        client
            .share_secret(peer, secret.as_bytes(), cipher, hmac, false)
            .unwrap();
    }

    fn key(&self, who: usize) -> Secret {
        self.ends[who]
            .client
            .negotiated_key(self.other(who))
            .unwrap()
            .to_bytes()
    }

    /// Sends as the reference client would in the place of person 1, and returns any answer.
    fn tunnel(&mut self, mut packet: Packet) -> Option<Packet> {
        let (from, to, mock) = (
            Id::Client(person(1)),
            Id::Client(person(0)),
            &mut self.ends[0],
        );
        (packet.source, packet.destination) = (Some(from), Some(to));
        let mut data = Vec::new();
        Framer::default()
            .write(&packet, &mut data, &mut mock.rng)
            .unwrap();
        let payload = Message {
            flags: MessageFlags::PACKET,
            data,
        }
        .encode(None, &mut mock.rng);
        let outer = Packet::new(PacketType::PrivateMessage, payload.unwrap());
        mock.relay(
            from,
            to,
            Packet {
                flags: PacketFlags::PRIVATE_KEY,
                ..outer
            },
        );
        let mut data = Message::decode(&mock.received.pop_front()?.payload)
            .ok()?
            .message
            .data;
        Framer::default().read(&mut data).ok()??.packet.ok()
    }

    /// Renews as the reference client does, without a proposal. Returns its new key.
    fn renew_as_the_reference(&mut self) -> PrivateKey {
        let (cipher, hmac) = (Cipher::Aes256Ctr, Hmac::Sha256_96);
        let suite = Suite {
            group: Group::Modp1536,
            cipher,
            hash: Hash::Sha256,
            hmac,
            pfs: true,
        };
        let (mut exchange, first) = Exchange::renew(KEYS[1].clone(), suite, &mut self.ends[1].rng);
        let answer = self.tunnel(first).unwrap();
        let rng = &mut self.ends[1].rng;
        assert!(matches!(
            exchange.handle(&answer, rng),
            Ok(Step::PeerKey(_))
        ));
        PrivateKey::agreed(exchange.finish(rng).unwrap().0.keys, cipher, hmac, false)
    }
}

#[test]
fn first_messages_wait_for_the_exchange_and_keep_their_order() {
    let mut pair = Pair::new(Negotiation::Try);
    for text in ["one", "two"] {
        assert!(matches!(pair.send(0, text), Ok(Delivery::Queued(_))));
    }
    assert_eq!(pair.heard(1), ["NegotiatedKey one", "NegotiatedKey two"]);
    assert_eq!(
        pair.send(1, "three"),
        Ok(Delivery::Sent(Protection::NegotiatedKey))
    );
    assert_eq!(pair.heard(0), ["NegotiatedKey three"]);
}

#[test]
fn exchange_in_jobs_keeps_the_messages_that_come_right_behind_it() {
    let mut pair = Pair::new(Negotiation::Try);
    for end in &mut pair.ends {
        (end.client.config.offload, end.runs_jobs) = (true, false);
    }
    pair.send(0, "asked").unwrap();
    for turn in [1, 0, 1] {
        pair.run();
        assert!(!pair.ends[turn].client.wants_input());
        assert_eq!(pair.ends[turn].work(), 1);
    }
    pair.send(1, "under a key that a job has yet to make")
        .unwrap();
    assert_eq!([pair.heard(0), pair.heard(1)], [[""; 0]; 2]);
    assert_eq!(pair.ends[0].work(), 1);
    assert_eq!(
        pair.heard(0),
        ["NegotiatedKey under a key that a job has yet to make"]
    );
    assert_eq!(pair.heard(1), ["NegotiatedKey asked"]);
}

#[test]
fn client_that_only_answers_starts_nothing_and_still_takes_part() {
    let mut pair = Pair::new(Negotiation::Answer);
    pair.talk("Session");
    pair.ends[0].client.set_negotiation(Negotiation::Try);
    pair.talk("NegotiatedKey");
}

#[test]
fn crossing_proposals_become_one_exchange() {
    let mut pair = Pair::new(Negotiation::Try);
    for who in 0..2 {
        pair.send(who, "hi").unwrap();
        pair.ends[who].settle();
    }
    assert_eq!([pair.heard(0), pair.heard(1)], [["NegotiatedKey hi"]; 2]);
}

#[test]
fn peer_who_does_not_answer_loses_nothing_and_is_waited_for_once() {
    let mut pair = Pair::new(Negotiation::Try);
    pair.send(0, "one").unwrap();
    pair.lose(0, 4);
    pair.ends[0].wait(Duration::from_secs(1));
    assert_eq!(pair.heard(1), ["Session one"]);
    pair.lose(0, 700);
    pair.send(0, "two").unwrap();
    assert_eq!(pair.heard(1), ["Session two"]);
    pair.talk("NegotiatedKey");
}

#[test]
fn required_key_fails_the_message_and_the_next_tries_again() {
    let mut pair = Pair::new(Negotiation::Require);
    pair.send(0, "one").unwrap();
    pair.lose(0, 4);
    pair.ends[0].wait(Duration::from_secs(1));
    pair.ends[0].assert_silent();
    assert_eq!(pair.heard(0), ["NoPrivateKey"]);
    pair.talk("NegotiatedKey");
}

#[test]
fn old_key_is_renewed_and_serves_if_the_renewal_is_not_answered() {
    let mut pair = Pair::new(Negotiation::Try);
    pair.talk("NegotiatedKey");
    pair.lose(0, 300);
    assert!(matches!(pair.send(0, "renewed"), Ok(Delivery::Queued(_))));
    pair.send(1, "crossing").unwrap();
    assert_eq!(pair.heard(1), ["NegotiatedKey renewed"]);
    assert_eq!(pair.heard(0), ["NegotiatedKey crossing"]);

    pair.lose(0, 300);
    pair.send(0, "late").unwrap();
    pair.lose(0, 4);
    pair.ends[0].wait(Duration::from_secs(1));
    assert_eq!(pair.heard(1), ["NegotiatedKey late"]);
}

#[test]
fn references_renewal_is_answered_and_replies_wait_until_it_uses_the_key() {
    let mut pair = Pair::new(Negotiation::Try);
    let mut key = pair.renew_as_the_reference();
    assert!(matches!(pair.send(0, "reply"), Ok(Delivery::Queued(_))));
    let (from, to, mock) = (
        Id::Client(person(1)),
        Id::Client(person(0)),
        &mut pair.ends[0],
    );
    mock.assert_silent();
    let plaintext = Message::text("renewed").plaintext(None, &mut mock.rng);
    let payload = key
        .seal(plaintext.unwrap(), &from, &to, &mut mock.rng)
        .unwrap();
    let packet = Packet::new(PacketType::PrivateMessage, payload);
    mock.relay(
        from,
        to,
        Packet {
            flags: PacketFlags::PRIVATE_KEY,
            ..packet
        },
    );
    mock.assert_silent();
    mock.wait(Duration::from_millis(300));
    let reply = key.open(&mock.packet(PacketType::PrivateMessage).payload, &to, &from);
    assert_eq!(reply.unwrap().message.data, b"reply");
    assert_eq!(pair.heard(0), ["NegotiatedKey renewed"]);
}

#[test]
fn conversation_that_had_a_key_never_falls_back() {
    let mut pair = Pair::new(Negotiation::Try);
    pair.talk("NegotiatedKey");
    pair.renew_as_the_reference();
    pair.send(0, "held").unwrap();
    assert_eq!(
        pair.tunnel(Packet::new(PacketType::Failure, vec![0, 0, 0, 8])),
        None
    );
    assert_eq!(pair.heard(0), ["NoPrivateKey"]);
    pair.lose(0, 1);
    pair.talk("NegotiatedKey");
}

#[test]
fn nothing_is_sent_while_the_peer_may_be_asking_its_user() {
    let mut pair = Pair::new(Negotiation::Try);
    pair.send(0, "patient").unwrap();
    pair.serve(0);
    pair.serve(1);
    pair.lose(0, 0);
    pair.ends[0].wait(Duration::from_secs(120));
    pair.ends[0].assert_silent();
    let told = pair.ends[0].events();
    assert!(
        matches!(
            told[..],
            [Event::PrivateKey {
                news: KeyNews::Awaited,
                ..
            }]
        ),
        "{told:?}"
    );
    pair.ends[0].wait(Duration::from_secs(5));
    assert_eq!(pair.heard(1), ["Session patient"]);
}

#[test]
fn someone_with_another_key_than_the_server_names_gets_nothing() {
    let mut pair = Pair::new(Negotiation::Try);
    pair.fingerprints[1] = Fingerprint::from_bytes([7; 20]);
    pair.restart(0, None);
    pair.send(0, "not for you").unwrap();
    assert_eq!(pair.heard(0), ["NoPrivateKey"]);
    assert!(pair.heard(1).is_empty());
}

#[test]
fn lost_messages_are_skipped_and_replays_refused() {
    let mut pair = Pair::new(Negotiation::Try);
    pair.talk("NegotiatedKey");
    pair.send(0, &"lost".repeat(500)).unwrap();
    pair.lose(0, 0);
    pair.send(0, "found").unwrap();
    assert_eq!(pair.heard(1), ["NegotiatedKey found"]);
    let replay = pair.wire.pop().unwrap();
    pair.ends[0].received.push_back(replay);
    assert_eq!(pair.heard(1), ["unreadable"]);
}

#[test]
fn forgotten_key_costs_one_message() {
    let mut pair = Pair::new(Negotiation::Try);
    pair.talk("NegotiatedKey");
    pair.restart(1, None);
    pair.send(0, "lost").unwrap();
    assert_eq!(pair.heard(1), ["unreadable"]);
    pair.talk("NegotiatedKey");
}

#[test]
fn resumed_session_reads_the_old_key_and_sends_under_a_new_one() {
    let mut pair = Pair::new(Negotiation::Try);
    pair.talk("NegotiatedKey");
    let record = pair.ends[1].client.resume_record().unwrap().to_bytes();
    pair.restart(1, Some(ResumeRecord::from_bytes(&record).unwrap()));
    pair.send(0, "kept").unwrap();
    assert_eq!(pair.heard(1), ["NegotiatedKey kept"]);
    assert!(matches!(pair.send(1, "new"), Ok(Delivery::Queued(_))));
    assert_eq!(pair.heard(0), ["NegotiatedKey new"]);
}

#[test]
fn own_nick_change_calls_for_a_new_exchange() {
    let mut pair = Pair::new(Negotiation::Try);
    pair.talk("NegotiatedKey");
    let before = pair.key(0);
    let (old, new, nickname) = (person(0), person(9), "p0".to_owned());
    pair.ends[0].notify(Notify::NickChange { old, new, nickname });
    assert!(matches!(pair.send(0, "me again"), Ok(Delivery::Queued(_))));
    assert_eq!(pair.key(0), before);
}

#[test]
fn quit_does_not_strand_a_message_that_waits_for_a_key() {
    let mut pair = Pair::new(Negotiation::Try);
    pair.send(0, "bye").unwrap();
    pair.ends[0].client.quit(None);
    pair.lose(0, 3);
    pair.ends[0].wait(Duration::from_secs(1));
    assert_eq!(pair.heard(1), ["Session bye"]);
}

#[test]
fn one_peer_causes_only_so_many_exchanges() {
    let mut pair = Pair::new(Negotiation::Try);
    let answered = (0..25).filter(|_| {
        let (pair_of_keys, rng) = (KEYS[1].clone(), &mut pair.ends[1].rng);
        let (_, proposal) = Exchange::initiate(pair_of_keys, Algorithms::default(), true, rng);
        pair.tunnel(proposal).is_some()
    });
    assert_eq!(answered.count(), 20);
}

#[test]
fn secret_works_whoever_is_first_and_when_both_are() {
    for crossing in [false, true] {
        let mut pair = Pair::new(Negotiation::Try);
        pair.talk("NegotiatedKey");
        pair.share(0, "sesame");
        if !crossing {
            pair.run();
            assert_eq!(pair.send(1, "too early"), Err(SendError::NoPrivateKey));
        }
        pair.share(1, "sesame");
        pair.run();
        pair.talk("PrivateKey");
        let role = |who: usize| {
            pair.ends[who]
                .client
                .private_key(fingerprint(1 - who))
                .unwrap()
                .is_responder()
        };
        assert_ne!(role(0), role(1));
    }
}

#[test]
fn wrong_secret_is_unreadable_and_starts_no_exchange() {
    let mut pair = Pair::new(Negotiation::Try);
    pair.share(0, "sesame");
    pair.share(1, "barley");
    pair.run();
    pair.wire.clear();
    pair.send(0, "hi").unwrap();
    assert_eq!(pair.heard(1), ["unreadable"]);
    assert_eq!(pair.wire.len(), 1);
}

#[test]
fn stored_secret_belongs_to_a_fingerprint() {
    let mut pair = Pair::new(Negotiation::Answer);
    (0..2).for_each(|who| pair.share(who, "sesame"));
    pair.run();
    let stored = pair.ends[0]
        .client
        .private_key(fingerprint(1))
        .unwrap()
        .to_bytes();
    for (claimed, outcome) in [
        (fingerprint(1), "PrivateKey hi"),
        (fingerprint(0), "unreadable"),
    ] {
        pair.fingerprints[1] = claimed;
        pair.restart(0, None);
        pair.ends[0]
            .client
            .set_private_key(fingerprint(1), PrivateKey::from_bytes(&stored).unwrap());
        pair.send(1, "hi").unwrap();
        assert_eq!(pair.heard(0), [outcome]);
    }
}

proptest! {
    #[test]
    fn cut_stored_key_is_an_error(secret: Vec<u8>, cut: prop::sample::Index) {
        let bytes = PrivateKey::from_secret(&secret, Cipher::Aes128Ctr, Hmac::Sha256_96, true).to_bytes();
        prop_assert_eq!(&PrivateKey::from_bytes(&bytes).unwrap().to_bytes(), &bytes);
        prop_assert!(PrivateKey::from_bytes(&bytes[..cut.index(bytes.len())]).is_err());
    }
}
