//! Values drawn from the fuzzer's bytes. Most names and IDs come from small pools, so that they
//! refer to something that exists.

use silc::auth::AuthPayload;
use silc::payload::{ChannelKey, KeyChange, Member, Membership};
use silc::*;

use crate::{KEYS, rng};

const NAMES: [&str; 20] = [
    "a",
    "b",
    "c",
    "p0",
    "p1",
    "p2",
    "P1",
    "p1@silc.test",
    "silc.test",
    "*",
    "*!*@*",
    "p?!*",
    "",
    "Straße",
    "x\r\nQUIT :y",
    "*silc",
    "*@192.0.2.0/24",
    "p1@*!p1@192.0.2.0/255.255.255.0",
    "p*@silc.test",
    "localhost",
];

/// Once the bytes are used up, it gives zeros.
pub struct Source<'a> {
    bytes: &'a [u8],
    pub clients: Vec<ClientId>,
    pub channels: Vec<ChannelId>,
    pub server: ServerId,
    /// Whose ID is the likeliest, and who signs. It indexes `clients` and [`KEYS`].
    pub speaker: usize,
}

pub trait Value {
    fn make(source: &mut Source) -> Self;
}

impl<'a> Source<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self {
            bytes,
            clients: vec![ClientId::from_bytes(&[1; 16]).unwrap()],
            channels: vec![ChannelId::from_bytes(&[2; 8]).unwrap()],
            server: ServerId::from_bytes(&[3; 8]).unwrap(),
            speaker: 0,
        }
    }

    /// Goes on with other bytes.
    pub fn feed(&mut self, bytes: &'a [u8]) {
        self.bytes = bytes;
    }

    /// Adds the IDs in a packet's header to the pools.
    pub fn learn(&mut self, packet: &Packet) {
        for id in [packet.source, packet.destination].into_iter().flatten() {
            match id {
                Id::Client(id) if !self.clients.contains(&id) => self.clients.push(id),
                Id::Channel(id) if !self.channels.contains(&id) => self.channels.push(id),
                _ => {}
            }
        }
    }

    pub fn is_empty(&self) -> bool {
        self.bytes.is_empty()
    }

    pub fn any<T: Value>(&mut self) -> T {
        T::make(self)
    }

    pub fn below(&mut self, bound: usize) -> usize {
        usize::from(self.any::<u8>()) % bound
    }

    pub fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len())].clone()
    }

    /// Up to 255 bytes.
    pub fn chunk(&mut self) -> &'a [u8] {
        let len = self.below(256).min(self.bytes.len());
        self.bytes.split_off(..len).unwrap()
    }

    pub fn rest(&mut self) -> &'a [u8] {
        std::mem::take(&mut self.bytes)
    }

    /// Makes a few edits.
    pub fn damage(&mut self, mut bytes: Vec<u8>) -> Vec<u8> {
        for _ in 0..self.below(6) {
            let at = usize::from(self.any::<u16>()) % (bytes.len() + 1);
            let end = |len: usize| (at + len).min(bytes.len());
            match self.below(8) {
                0 => bytes.truncate(at),
                1 => drop(bytes.drain(at..end(self.below(256)))),
                2 => drop(bytes.splice(at..at, self.chunk().iter().copied())),
                _ => drop(bytes.splice(at..end(1), [self.any()])),
            }
        }
        bytes
    }

    /// Mostly a few of the lowest `bits`, which are the ones that mean something.
    fn mask(&mut self, bits: usize) -> u32 {
        match self.below(8) {
            7 => self.any(),
            count => (0..count % 4).fold(0, |mask, _| mask | 1 << self.below(bits)),
        }
    }

    fn padded<const N: usize>(&mut self) -> [u8; N] {
        [self.any(); N]
    }
}

/// Reads each byte from 0x80 up as one of `words`. After 0xff, a byte stands for itself.
pub fn spell(bytes: &[u8], words: &[&str]) -> Vec<u8> {
    let (mut bytes, mut text) = (bytes.iter(), Vec::new());
    while let Some(&byte) = bytes.next() {
        match byte {
            0xff => text.extend(bytes.next()),
            0x80.. => text.extend(words[usize::from(byte - 0x80) % words.len()].bytes()),
            _ => text.push(byte),
        }
    }
    text
}

impl<T: Value> Value for Option<T> {
    fn make(source: &mut Source) -> Self {
        source.any::<bool>().then(|| source.any())
    }
}

impl<T: Value> Value for Vec<T> {
    fn make(source: &mut Source) -> Self {
        (0..source.below(8)).map(|_| source.any()).collect()
    }
}

macro_rules! values {
    ($source:ident; $($type:ty => $value:expr,)*) => {$(
        impl Value for $type {
            fn make($source: &mut Source) -> Self {
                $value
            }
        }
    )*};
}

values! { it;
    u8 => it.bytes.split_off_first().copied().unwrap_or(0),
    u16 => Self::from_le_bytes([it.any(), it.any()]),
    u32 => match it.below(256) {
        255 => Self::MAX,
        shift @ 224.. => 1 << (shift - 224),
        small => small as Self,
    },
    bool => it.below(2) == 1,
    String => match it.below(16) {
        15 => Self::from_utf8_lossy(it.chunk()).into(),
        14 => it.pick(&["x", "é", "ﷺ", "\n"]).repeat(it.pick(&[42, 128, 300, 1024, 20_000])),
        _ => it.pick(&NAMES).into(),
    },
    Secret => it.any::<String>().as_str().into(),
    Nickname => it.any::<String>().parse().unwrap_or_else(|_| "p1".parse().unwrap()),
    ChannelName => it.any::<String>().parse().unwrap_or_else(|_| "a".parse().unwrap()),
    ClientId => match it.below(16) {
        15 => Self::from_bytes(&it.padded::<28>()).unwrap(),
        index => it.clients[(it.speaker + index) % it.clients.len()],
    },
    ChannelId => match it.below(16) {
        15 => Self::from_bytes(&it.padded::<20>()).unwrap(),
        index => it.channels[index % it.channels.len()],
    },
    ServerId => if it.below(16) == 15 { Self::from_bytes(&it.padded::<8>()).unwrap() } else { it.server },
    Id => match it.below(3) {
        0 => Self::Client(it.any()),
        1 => Self::Channel(it.any()),
        _ => Self::Server(it.any()),
    },
    UserModes => Self::from_bits_retain(it.mask(13)),
    ChannelModes => Self::from_bits_retain(it.mask(13)),
    MemberModes => Self::from_bits_retain(it.mask(6)),
    Cipher => it.pick(Self::ALL),
    Hmac => it.pick(Self::ALL),
    Status => Self::from_code(it.below(64) as u8),
    Position => it.pick(&[Self::Only, Self::First, Self::Middle, Self::Last]),
    WatchEvent => it.pick(&[Self::Signoff, Self::NickChange, Self::ServerSignoff, Self::Killed, Self::ModeChange]),
    Fingerprint => it.any::<PublicKey>().fingerprint(),
    u64 => if it.below(16) == 15 { Self::MAX - u64::from(it.any::<u8>()) } else { it.any::<u32>().into() },
    silc::hold::Person => Self {
        client: it.any(), nick: it.any(), user: it.any(), host: it.any(), real_name: it.any(), modes: it.any(),
        fingerprint: it.any(),
    },
    silc::hold::Hold => {
        let token = vec![it.below(2) as u8; silc::hold::TOKEN_LEN].into();
        match it.below(11) {
            0 => Self::Start { token },
            1 => Self::Resume { token, position: it.any() },
            2 => Self::Stored { position: it.any() },
            3 => Self::More,
            4 => Self::Started { time: it.any() },
            5 => Self::Resumed { time: it.any(), position: it.any(), received: it.any(), client: it.any(), server: it.any() },
            6 => Self::Person { person: it.any() },
            7 => Self::Stamp { time: it.any(), number: it.any() },
            8 => Self::Live { position: it.any() },
            9 => Self::Received { time: it.any(), count: it.any() },
            _ => Self::Lost { count: it.any(), first: it.any(), last: it.any() },
        }
    },
    silc::access::Request => {
        use silc::access::{Change, Grant, Rank};
        let rank = it.pick(&[Rank::Member, Rank::Operator, Rank::Founder]);
        let grant = Grant { key: it.any(), rank, name: it.any() };
        Self { change: it.pick(&[Change::Revoke(grant.key), Change::Grant(grant), Change::None]), channel: it.any() }
    },
    PublicKey => it.pick(&*KEYS).public().clone(),
    AuthPayload => {
        let own = it.clients[it.speaker % it.clients.len()];
        let id = Id::Client(if it.below(4) == 3 { it.any() } else { own });
        let pair = &KEYS[it.speaker];
        match it.below(5) {
            0 => Self::Passphrase(it.any()),
            1 => Self::sign(pair, &id, Hash::Sha1, &mut rng(0)).unwrap(),
            2 => Self::sign_for_channel(pair, &id, &mut rng(0)).unwrap(),
            3 => Self::Signature { random: it.chunk().into(), signature: it.chunk().into() },
            _ => Self::None,
        }
    },
    ListEntry => match it.below(3) {
        0 => Self::Mask(it.any()),
        1 => Self::Key(it.any()),
        _ => Self::Client(it.any()),
    },
    ListChange => if it.any() { Self::Remove(it.any()) } else { Self::Add(it.any()) },
    KeyChange => if it.any() { Self::Remove(it.any()) } else { Self::Add(it.any()) },
    ChannelKey => Self { channel: it.any(), cipher: it.any(), key: vec![7; it.pick(&[32, 16, 24, 0, 33])].into() },
    Member => Self { client: it.any(), modes: it.any() },
    Membership => Self { name: it.any(), channel: it.any(), channel_modes: it.any(), modes: it.any() },
    Stats => Self { started: it.any(), uptime: it.any(), clients: it.any(), ..Self::default() },
    Refusal => Self { name: it.any(), ..Self::about(it.any(), it.any::<Vec<Id>>()) },
    Message => Self { flags: MessageFlags::from_bits_retain(it.any()), data: it.any::<String>().into() },
    Packet => Self {
        kind: (it.below(32) as u8).into(),
        flags: PacketFlags::from_bits_retain(it.any()),
        source: it.any(),
        destination: it.any(),
        payload: it.chunk().into(),
    },
}
