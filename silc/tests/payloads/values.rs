//! Random values of the types that arguments have.

use std::sync::LazyLock;

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use silcbnc_silc::auth::AuthPayload;
use silcbnc_silc::payload::*;
use silcbnc_silc::*;

pub(crate) struct Source(StdRng);

pub(crate) trait Value {
    fn make(source: &mut Source) -> Self;
}

impl Source {
    pub(crate) fn new(seed: u64) -> Self {
        Self(StdRng::seed_from_u64(seed))
    }

    pub(crate) fn any<T: Value>(&mut self) -> T {
        T::make(self)
    }

    pub(crate) fn below(&mut self, bound: usize) -> usize {
        self.0.next_u32() as usize % bound
    }

    fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len())].clone()
    }

    /// As many bytes as one of `lengths`.
    fn bytes(&mut self, lengths: &[usize]) -> Vec<u8> {
        (0..self.pick(lengths)).map(|_| self.any()).collect()
    }

    fn word(&mut self) -> String {
        (0..=self.below(20))
            .map(|_| self.pick(&['a', 'Z', '7', '#', '[', 'ß', 'ж', '漢']))
            .collect()
    }
}

impl<T: Value> Value for Option<T> {
    fn make(source: &mut Source) -> Self {
        (source.below(3) > 0).then(|| source.any())
    }
}

impl<T: Value> Value for Vec<T> {
    fn make(source: &mut Source) -> Self {
        (0..source.below(5)).map(|_| source.any()).collect()
    }
}

static KEYS: LazyLock<[PublicKey; 2]> = LazyLock::new(|| {
    [
        &include_bytes!("../fixtures/keys/alice.pub")[..],
        include_bytes!("../fixtures/keys/bob.pub"),
    ]
    .map(|file| PublicKey::from_file(file).unwrap())
});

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
    u8 => it.0.next_u32() as u8,
    u16 => it.0.next_u32() as u16,
    u32 => it.0.next_u32() >> it.below(32),
    bool => it.below(2) == 0,
    String => (0..it.below(4)).map(|_| it.pick(&["", " ", "\n", "\0", "😀"]).to_owned() + &it.word()).collect(),
    Secret => it.bytes(&[0, 1, 16, 32]).into(),
    Nickname => it.word().parse().unwrap(),
    ChannelName => it.word().parse().unwrap(),
    ClientId => Self::from_bytes(&it.bytes(&[16, 28])).unwrap(),
    ChannelId => Self::from_bytes(&it.bytes(&[8, 20])).unwrap(),
    ServerId => Self::from_bytes(&it.bytes(&[8, 20])).unwrap(),
    Id => [Self::Client(it.any()), Self::Channel(it.any()), Self::Server(it.any())][it.below(3)],
    UserModes => Self::from_bits_retain(it.any()),
    ChannelModes => Self::from_bits_retain(it.any()),
    MemberModes => Self::from_bits_retain(it.any()),
    Cipher => it.pick(Self::ALL),
    Hmac => it.pick(Self::ALL),
    Status => Self::from_code(10 + it.below(60) as u8),
    Position => it.pick(&[Self::Only, Self::First, Self::Middle, Self::Last]),
    WatchEvent => it.pick(&[Self::Signoff, Self::NickChange, Self::ServerSignoff, Self::Killed, Self::ModeChange]),
    Fingerprint => Self::from_bytes(std::array::from_fn(|_| it.any())),
    PublicKey => it.pick(&*KEYS),
    AuthPayload => match it.below(3) {
        0 => Self::None,
        1 => Self::Passphrase(it.any()),
        _ => Self::Signature { random: it.bytes(&[0, 128, 148]), signature: it.bytes(&[0, 256]) },
    },
    ListEntry => match it.below(3) {
        0 => Self::Mask(it.any()),
        1 => Self::Key(it.any()),
        _ => Self::Client(it.any()),
    },
    ListChange => if it.any() { Self::Add(it.any()) } else { Self::Remove(it.any()) },
    KeyChange => if it.any() { Self::Add(it.any()) } else { Self::Remove(it.any()) },
    ChannelKey => Self { channel: it.any(), cipher: it.any(), key: it.any() },
    Member => Self { client: it.any(), modes: it.any() },
    Membership => Self { name: it.any(), channel: it.any(), channel_modes: it.any(), modes: it.any() },
    Stats => Self { started: it.any(), cell_servers: it.any(), router_operators: it.any(), ..Self::default() },
    ConnectionType => it.pick(&[Self::Client, Self::Server, Self::Router]),
    AuthMethod => it.pick(&[Self::None, Self::Passphrase, Self::PublicKey]),
    AuthRequest => Self { connection: it.any(), method: it.any() },
    ConnectionAuth => Self { connection: it.any(), data: it.any() },
    NewClient => Self { user: it.any(), real_name: it.any(), nickname: it.any::<bool>().then(|| it.word()) },
    ResumeClient => Self { client: it.any(), auth: it.any() },
    Disconnect => Self { status: it.any(), message: it.any() },
}
