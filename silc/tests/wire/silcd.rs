//! One script, run against recordings of silcd, or against silcd itself to make them.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::Duration;

use silcbnc_silc::*;

use crate::{ALICE, fixture, fixture_path, rng};

/// Name, cipher, hash, HMAC, PFS and seed.
type Case = (&'static str, Cipher, Hash, Hmac, bool, u64);

const RECORDED: [Case; 4] = [
    (
        "ctr-pfs",
        Cipher::Aes256Ctr,
        Hash::Sha256,
        Hmac::Sha256_96,
        true,
        1,
    ),
    ("ctr", Cipher::Aes128Ctr, Hash::Sha1, Hmac::Sha1, false, 2),
    (
        "cbc",
        Cipher::Aes256Cbc,
        Hash::Sha1,
        Hmac::Sha1_96,
        false,
        3,
    ),
    (
        "twofish-pfs",
        Cipher::Twofish192Cbc,
        Hash::Md5,
        Hmac::Md5_96,
        true,
        4,
    ),
];
const SENT: u8 = b'>';
const RECEIVED: u8 = b'<';

#[test]
fn recordings_of_silcd_replay() {
    for case in RECORDED {
        let tape = fixture(&format!("silcd/{}.bin", case.0));
        assert_eq!(converse(case, None, tape), [], "{}", case.0);
    }
}

#[test]
#[ignore = "needs a silcd on 127.0.0.1, whose port RECORD_SILCD_PORT names"]
fn silcd_takes_every_cipher_and_is_recorded() {
    let port: u16 = std::env::var("RECORD_SILCD_PORT").unwrap().parse().unwrap();
    let live = |case| {
        // silcd may drop a connection that is made just as another closes.
        std::thread::sleep(Duration::from_millis(50));
        let socket = TcpStream::connect(("127.0.0.1", port)).unwrap();
        socket
            .set_read_timeout(Some(Duration::from_secs(30)))
            .unwrap();
        converse(case, Some(socket), Vec::new())
    };
    for case in RECORDED {
        std::fs::write(fixture_path(&format!("silcd/{}.bin", case.0)), live(case)).unwrap();
    }
    for (index, &cipher) in Cipher::ALL.iter().enumerate() {
        for pfs in [false, true] {
            // The stock configuration lacks the untruncated hmac-sha256.
            let hmac = [
                Hmac::Sha256_96,
                Hmac::Sha1_96,
                Hmac::Sha1,
                Hmac::Md5_96,
                Hmac::Md5,
            ][index % 5];
            live((
                "live",
                cipher,
                Hash::ALL[index % 3],
                hmac,
                pfs,
                index as u64,
            ));
        }
    }
}

/// Returns the tape: all of it after recording, what is left of it after a replay.
fn converse(
    (name, cipher, hash, hmac, pfs, seed): Case,
    socket: Option<TcpStream>,
    tape: Vec<u8>,
) -> Vec<u8> {
    let mut config = LinkConfig::new(ALICE.clone());
    config.algorithms = Algorithms {
        groups: Group::ALL.to_vec(),
        ciphers: vec![cipher],
        hashes: vec![hash],
        hmacs: vec![hmac],
    };
    config.pfs = pfs;
    let mut talk = Talk {
        link: Link::initiator(config, rng(seed)),
        socket,
        tape,
        me: None,
    };

    let server_key = PublicKey::from_file(&fixture("keys/server.pub")).unwrap();
    assert_eq!(talk.next_event(), LinkEvent::PeerKey(server_key));
    talk.link.accept_peer();
    assert_eq!(talk.next_event(), LinkEvent::Established);
    let suite = talk.link.suite().unwrap();
    assert_eq!(
        (suite.group, suite.cipher, suite.pfs),
        (Group::Modp1536, cipher, pfs)
    );

    talk.send(
        PacketType::ConnectionAuth,
        None,
        b"\0\x0a\0\x01sesame".to_vec(),
    );
    talk.expect(PacketType::Success);
    talk.send(
        PacketType::NewClient,
        None,
        [short(b"alice"), short(b"Alice")].concat(),
    );
    let id_payload = talk.expect(PacketType::NewId).payload;
    let me = Id::Client(ClientId::from_bytes(&id_payload[4..]).unwrap());
    talk.me = Some(me);
    talk.link.set_ids(talk.me, talk.link.remote_id());

    let channel = format!("{name}-{cipher}-{pfs}");
    talk.command(14, &[(1, channel.as_bytes()), (2, &id_payload)]);
    let reply = talk.expect(PacketType::CommandReply).payload;
    let [channel, cipher_name, key] = shorts(argument(&reply, 7));
    let channel = Id::Channel(ChannelId::from_bytes(channel).unwrap());
    let channel_cipher = Cipher::from_name(str::from_utf8(cipher_name).unwrap()).unwrap();
    let key = MessageKey::channel(channel_cipher, Hmac::Sha1_96, key).unwrap();

    for round in 0..3 {
        if round > 0 {
            talk.link.start_rekey();
        }
        // silcd echoes no channel message, but would lose its place if the framing were wrong.
        let message = Message::text(&format!("round {round}"));
        let sealed = key
            .seal(&message, &me, &channel, None, &mut rng(seed))
            .unwrap();
        talk.send(PacketType::ChannelMessage, Some(channel), sealed);
        let mut keyed = Packet::new(
            PacketType::PrivateMessage,
            key.seal(&message, &me, &me, None, &mut rng(seed)).unwrap(),
        );
        (keyed.flags, keyed.source, keyed.destination) =
            (PacketFlags::PRIVATE_KEY, Some(me), Some(me));
        talk.link.send(&keyed).unwrap();
        assert_eq!(talk.expect(PacketType::PrivateMessage), keyed);
        while talk.link.is_rekeying() {
            talk.next_event();
        }
        talk.send(
            PacketType::PrivateMessage,
            Some(me),
            message.encode(None, &mut rng(seed)).unwrap(),
        );
        let echo = talk.expect(PacketType::PrivateMessage).payload;
        assert_eq!(Message::decode(&echo).unwrap().message, message);
    }
    talk.tape
}

struct Talk {
    link: Link,
    socket: Option<TcpStream>,
    /// Entries of direction, 16-bit length and bytes.
    tape: Vec<u8>,
    me: Option<Id>,
}

impl Talk {
    fn next_event(&mut self) -> LinkEvent {
        loop {
            match self.link.poll_event() {
                Some(LinkEvent::Failed(error)) => panic!("{error} ({:?})", self.link),
                Some(event) => return event,
                None => self.trade_bytes(),
            }
        }
    }

    fn trade_bytes(&mut self) {
        let output = self.link.take_output();
        let input = if let Some(socket) = &mut self.socket {
            socket.write_all(&output).unwrap();
            let mut input = vec![0; 8192];
            let len = socket.read(&mut input).unwrap();
            assert!(len > 0, "silcd closed {:?}", self.link);
            input.truncate(len);
            self.tape
                .extend([vec![SENT], short(&output), vec![RECEIVED], short(&input)].concat());
            input
        } else {
            assert!(
                self.play(SENT) == output,
                "we no longer send what silcd accepted"
            );
            self.play(RECEIVED)
        };
        self.link.handle_input(&input);
    }

    fn play(&mut self, direction: u8) -> Vec<u8> {
        assert_eq!(self.tape[0], direction);
        let entry = shorts::<1>(&self.tape[1..])[0].to_vec();
        self.tape.drain(..3 + entry.len());
        entry
    }

    fn expect(&mut self, kind: PacketType) -> Packet {
        loop {
            match self.next_event() {
                LinkEvent::Packet(packet) if packet.kind == kind => return packet,
                LinkEvent::Packet(packet) => assert_eq!(packet.kind, PacketType::Notify),
                _ => {}
            }
        }
    }

    fn send(&mut self, kind: PacketType, to: Option<Id>, payload: Vec<u8>) {
        let mut packet = Packet::new(kind, payload);
        (packet.source, packet.destination) = (self.me, to.or(self.link.remote_id()));
        self.link.send(&packet).unwrap();
    }

    fn command(&mut self, command: u8, arguments: &[(u8, &[u8])]) {
        let mut payload = vec![0, 0, command, arguments.len() as u8, 0, 1];
        for (number, value) in arguments {
            payload.extend([&[0, value.len() as u8, *number], *value].concat());
        }
        payload[1] = payload.len() as u8;
        self.send(PacketType::Command, None, payload);
    }
}

fn short(bytes: &[u8]) -> Vec<u8> {
    [&(bytes.len() as u16).to_be_bytes(), bytes].concat()
}

fn shorts<const N: usize>(mut bytes: &[u8]) -> [&[u8]; N] {
    std::array::from_fn(|_| {
        let field;
        (field, bytes) = bytes[2..].split_at(u16::from_be_bytes([bytes[0], bytes[1]]).into());
        field
    })
}

fn argument(reply: &[u8], wanted: u8) -> &[u8] {
    let mut rest = &reply[6..];
    loop {
        let (value, after) = rest[3..].split_at(u16::from_be_bytes([rest[0], rest[1]]).into());
        if rest[2] == wanted {
            return value;
        }
        rest = after;
    }
}
