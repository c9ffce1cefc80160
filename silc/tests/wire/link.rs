//! Handshakes, traffic and rekeys between two of our own links.

use proptest::prelude::*;
use silcbnc_silc::*;

use crate::pair::{Pair, config};
use crate::{ALICE, BOB, SMALL, channel_id, client_id, seeded};

fn small_group(cipher: Cipher, pfs: bool) -> LinkConfig {
    let mut config = config();
    config.algorithms.groups = vec![Group::Modp1024];
    config.algorithms.ciphers = vec![cipher];
    config.pfs = pfs;
    config
}

fn connect(cipher: Cipher, pfs: bool, seed: u64) -> Pair {
    Pair::established(small_group(cipher, pfs), small_group(cipher, pfs), seed)
}

fn packet(kind: PacketType, payload: &[u8]) -> Packet {
    let mut packet = Packet::new(kind, payload.to_vec());
    (packet.source, packet.destination) = (Some(client_id(1)), Some(channel_id(2)));
    packet
}

fn assert_traffic_flows(pair: &mut Pair) {
    let packets =
        [PacketType::ChannelMessage, PacketType::Command].map(|kind| packet(kind, b"some payload"));
    for packet in &packets {
        pair.client.link.send(packet).unwrap();
        pair.server.link.send(packet).unwrap();
    }
    pair.settle();
    let expected = packets.map(LinkEvent::Packet);
    assert_eq!(pair.client.take_events(), expected);
    assert_eq!(pair.server.take_events(), expected);
}

fn failed(error: ExchangeError) -> [LinkEvent; 1] {
    [LinkEvent::Failed(error.into())]
}

/// The length of the Diffie-Hellman value in a plaintext KEY_EXCHANGE_1 or _2 without IDs.
fn value_len(frame: &[u8]) -> usize {
    let at = 10 + usize::from(frame[4]) + 4 + SMALL.public().as_bytes().len();
    u16::from_be_bytes([frame[at], frame[at + 1]]).into()
}

#[test]
fn a_thousand_handshakes_succeed_including_values_with_leading_zeros() {
    let (mut short_e, mut short_f) = (0, 0);
    for seed in 0..1000 {
        let mut pair = connect(Cipher::ALL[seed % Cipher::ALL.len()], true, seed as u64);
        assert_traffic_flows(&mut pair);
        short_e += usize::from(value_len(&pair.server.received[1]) < 128);
        short_f += usize::from(value_len(&pair.client.received[1]) < 128);
    }
    assert!(
        short_e > 0 && short_f > 0,
        "{short_e} and {short_f} short values"
    );
}

#[test]
fn the_strongest_algorithms_are_agreed_and_both_keys_proved() {
    let mut pair = Pair::established(
        LinkConfig::new(ALICE.clone()),
        LinkConfig::new(BOB.clone()),
        1,
    );
    let suite = pair.client.link.suite().unwrap();
    assert_eq!(
        suite.to_string(),
        "aes-256-ctr, hmac-sha256-96, sha256, diffie-hellman-group3, PFS"
    );
    assert_eq!(pair.client.link.peer_key(), Some(BOB.public()));
    assert_eq!(pair.server.link.peer_key(), Some(ALICE.public()));
    let signature = pair.client.link.auth_signature().unwrap();
    assert!(
        pair.server
            .link
            .verify_auth_signature(ALICE.public(), &signature)
    );
    assert!(
        !pair
            .server
            .link
            .verify_auth_signature(BOB.public(), &signature)
    );
}

#[test]
fn weak_algorithms_need_asking_for() {
    type Narrowing = fn(&mut Algorithms);
    let narrowings: [(Narrowing, u32); 3] = [
        (|only| only.groups = vec![Group::Modp1024], 3),
        (|only| only.hashes = vec![Hash::Md5], 6),
        (|only| only.hmacs = vec![Hmac::Md5_96], 7),
    ];
    for (narrow, status) in narrowings {
        let (mut weak, mut lenient) = (config(), config());
        narrow(&mut weak.algorithms);
        let mut pair = Pair::new(weak.clone(), config(), 1);
        pair.settle();
        assert_eq!(
            pair.server.events,
            failed(ExchangeError::NothingInCommon(status))
        );
        assert_eq!(pair.client.events, failed(ExchangeError::Refused(status)));
        lenient.algorithms = Algorithms::new(true);
        assert_traffic_flows(&mut Pair::established(weak, lenient, 1));
    }
}

#[test]
fn nothing_can_be_sent_to_a_refused_key() {
    let mut pair = Pair::new(config(), config(), 1);
    pair.client.trusting = false;
    pair.settle();
    assert_eq!(pair.client.events, failed(ExchangeError::Untrusted));
    assert_eq!(pair.server.events, failed(ExchangeError::Refused(8)));
    let login = packet(PacketType::ConnectionAuth, b"secret");
    assert_eq!(
        pair.client.link.send(&login),
        Err(LinkSendError::NotEstablished)
    );
}

#[test]
fn other_protocols_are_told_at_once() {
    for greeting in [
        "SSH-2.0-x",
        "HTTP/1.1 400",
        ":irc.test NOTICE",
        "220 mail",
        "\x15\x03\x03\0\x02",
    ] {
        let mut pair = Pair::new(config(), config(), 1);
        pair.client.feed(greeting.as_bytes());
        assert_eq!(
            pair.client.events,
            [LinkEvent::Failed(LinkError::NotSilc)],
            "{greeting}"
        );
    }
}

#[test]
fn an_oversized_packet_is_refused_and_the_largest_passes() {
    let mut pair = connect(Cipher::Aes256Cbc, true, 1);
    let largest = Packet::new(PacketType::Notify, vec![7; 65_525]);
    let too_long = Packet::new(PacketType::Notify, vec![7; 65_526]);
    assert!(matches!(
        pair.client.link.send(&too_long),
        Err(LinkSendError::TooLong(_))
    ));
    pair.client.link.send(&largest).unwrap();
    pair.settle();
    assert_eq!(pair.server.events, [LinkEvent::Packet(largest)]);
}

#[test]
fn a_replayed_packet_ends_the_link() {
    let mut pair = connect(Cipher::Aes256Ctr, true, 1);
    pair.client
        .link
        .send(&packet(PacketType::Command, b"once"))
        .unwrap();
    let bytes = pair.client.link.take_output();
    // Enough follows for whatever length the replay decrypts to.
    pair.server
        .feed(&[&bytes[..], &bytes, &[0; 70_000]].concat());
    assert_eq!(
        pair.server.events[1..],
        [LinkEvent::Failed(LinkError::Corrupt)]
    );
}

#[test]
fn crossing_rekeys_become_one() {
    for pfs in [false, true] {
        let mut pair = connect(Cipher::Aes256Ctr, pfs, 1);
        pair.client.link.start_rekey();
        pair.server.link.start_rekey();
        pair.settle();
        assert_eq!(pair.client.take_events(), [LinkEvent::Rekeyed]);
        assert_eq!(pair.server.take_events(), [LinkEvent::Rekeyed]);
        assert_traffic_flows(&mut pair);
    }
}

fn any_cipher() -> impl Strategy<Value = Cipher> {
    prop::sample::select(Cipher::ALL)
}

fn any_packet() -> impl Strategy<Value = Packet> {
    let kind = any::<u8>().prop_filter("the link's own", |kind| ![14, 15, 22, 23].contains(kind));
    let kind = prop_oneof![kind, Just(7), Just(9), Just(17)];
    (
        kind,
        any::<(u8, bool, bool)>(),
        prop::collection::vec(any::<u8>(), 0..300),
    )
        .prop_map(|(kind, (flags, source, destination), payload)| Packet {
            kind: kind.into(),
            flags: PacketFlags::from_bits_retain(flags),
            source: source.then(|| client_id(1)),
            destination: destination.then(|| channel_id(2)),
            payload,
        })
}

proptest! {
    #![proptest_config(seeded(128))]

    /// Each step, one end may rekey, may run a job, sends a packet, and has some of its bytes delivered.
    #[test]
    fn every_packet_arrives_however_rekeys_and_reads_fall(
        cipher in any_cipher(),
        pfs: bool,
        offload: bool,
        steps in prop::collection::vec((any::<[bool; 3]>(), any_packet(), 0..500usize), 1..24),
    ) {
        let mut config = small_group(cipher, pfs);
        config.offload = offload;
        let mut pair = Pair::established(config.clone(), config, 3);
        let (mut sent, mut in_flight) = ([vec![], vec![]], [vec![], vec![]]);
        let ends = [&mut pair.client, &mut pair.server];
        for ([side, rekey, work], packet, delivered) in steps {
            let side = usize::from(side);
            if rekey {
                ends[side].link.start_rekey();
            }
            if work && ends[side].work() {
                prop_assert!(offload && pfs);
            }
            ends[side].link.send(&packet).unwrap();
            sent[side].push(LinkEvent::Packet(packet));
            in_flight[side].extend(ends[side].link.take_output());
            let delivered = delivered.min(in_flight[side].len());
            ends[1 - side].feed(in_flight[side].drain(..delivered).as_slice());
        }
        pair.server.feed(&in_flight[0]);
        pair.client.feed(&in_flight[1]);
        pair.settle();
        for (end, sent) in [&mut pair.server, &mut pair.client].into_iter().zip(sent) {
            prop_assert!(!end.link.is_rekeying());
            end.events.retain(|event| *event != LinkEvent::Rekeyed);
            prop_assert_eq!(end.take_events(), sent);
        }
        assert_traffic_flows(&mut pair);
    }

    #[test]
    fn an_altered_packet_is_never_delivered(cipher in any_cipher(), packet in any_packet(), at: prop::sample::Index, mask in 1..=255u8) {
        let mut pair = connect(cipher, true, 4);
        pair.client.link.send(&packet).unwrap();
        let mut bytes = pair.client.link.take_output();
        *at.get_mut(&mut bytes) ^= mask;
        bytes.extend([0; 70_000]);
        pair.server.feed(&bytes);
        prop_assert_eq!(pair.server.take_events(), [LinkEvent::Failed(LinkError::Corrupt)]);
    }

    /// The responder's choice is not signed, so only the three packets that are get altered.
    #[test]
    fn an_altered_handshake_never_completes(turn in prop::sample::select(&[0, 2, 3]), at: prop::sample::Index, mask in 1..=255u8) {
        let config = small_group(Cipher::Aes256Ctr, true);
        let mut pair = Pair::new(config.clone(), config, 5);
        let ends = [&mut pair.client, &mut pair.server];
        for step in 0..6 {
            let mut bytes = ends[step % 2].link.take_output();
            if step == turn {
                let payload = 10 + usize::from(bytes[4]);
                *at.get_mut(&mut bytes[payload..]) ^= mask;
            }
            ends[1 - step % 2].feed(&bytes);
        }
        prop_assert!(!pair.client.link.is_established() && !pair.server.link.is_established());
    }

    #[test]
    fn noise_in_a_valid_frame_fails_the_handshake(kind in 13..=15u8, payload in prop::collection::vec(any::<u8>(), 6..200)) {
        let frame = [&[0, 10 + payload.len() as u8, 0, kind, 0, 0, 0, 0, 0, 0], &payload[..]].concat();
        let mut pair = Pair::new(config(), config(), 6);
        for end in [&mut pair.client, &mut pair.server] {
            end.feed(&frame);
            prop_assert!(matches!(end.events[..], [LinkEvent::Failed(_)]));
        }
    }
}
