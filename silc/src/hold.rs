//! The extension with which a server holds for a client. `docs/holding.md` specifies it.

use crate::argument::{Argument, Arguments, Writer, numbered};
use crate::wire::{Put, Reader};
use crate::{
    ClientId, DecodeError, Fingerprint, Packet, PacketFlags, PacketType, Secret, TooLong, UserModes,
};

/// The name under which SERVICE lists it.
pub const SERVICE: &str = "hold1@silcbnc";
/// The type of its packets, the first of those for private use.
pub const PACKET: PacketType = PacketType::Unknown(200);
/// Beside [`UserModes::DETACHED`]: the server holds for this client. Only holders are shown it.
pub const HELD: UserModes = UserModes::from_bits_retain(0x8000_0000);
/// On a relayed packet to a server that holds: it is of no use to someone who is away.
pub const PASSING: PacketFlags = PacketFlags::from_bits_retain(0x80);

/// The length of a session's token.
pub const TOKEN_LEN: usize = 16;

numbered! {
    /// The payload of a [`PACKET`]. Times are the server's, in Unix milliseconds.
    pub enum Hold: u8 {
        /// From a registered client: hold for this session.
        Start = 1 {
            /// Random bytes that name the session from now on.
            1 => token: Secret,
        },
        /// The answer. Both sides count from zero here.
        Started = 2 {
            /// The time.
            1 => time: u64,
        },
        /// From a client, in place of NEW_CLIENT: take up a held session.
        Resume = 3 {
            /// As in `Start`.
            1 => token: Secret,
            /// The number of the last packet that the client has dealt with.
            2 => position: u64,
        },
        /// The answer. The session as it stood at `position` follows, and then what is held.
        Resumed = 4 {
            /// The time.
            1 => time: u64,
            /// Where the replay starts, which is never before the last acknowledgement.
            2 => position: u64,
            /// How many of the client's packets have arrived.
            3 => received: u64,
            /// The client, as it was at `position`.
            4 => client: Person,
            /// The server's name.
            5 => server: String,
        },
        /// Who has an ID that the next packets name.
        Person = 5 {
            /// That client, who may have left since.
            1 => person: Person,
        },
        /// The number of the next packet, and its time.
        Stamp = 6 {
            /// Its time.
            1 => time: u64,
            /// Its number.
            2 => number: u64,
        },
        /// The replay pauses until the client sends this back.
        More = 7,
        /// The replay is over.
        Live = 8 {
            /// The number of the last packet so far.
            1 => position: u64,
        },
        /// From a client: all up to this number is safe with it.
        Stored = 9 {
            /// That number.
            1 => position: u64,
        },
        /// From the server: so many of the client's packets have arrived.
        Received = 10 {
            /// The time.
            1 => time: u64,
            /// How many.
            2 => count: u64,
        },
        /// There was no room for some messages. It has a `Stamp`.
        Lost = 11 {
            /// How many.
            1 => count: u64,
            /// The time of the first.
            2 => first: u64,
            /// The time of the last.
            3 => last: u64,
        },
    }
}

/// What WHOIS says of a client, but for its channels.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Person {
    /// Its ID.
    pub client: ClientId,
    /// Its nickname, without a server's name.
    pub nick: String,
    /// Its user name.
    pub user: String,
    /// Its host.
    pub host: String,
    /// Its real name.
    pub real_name: String,
    /// Its modes.
    pub modes: UserModes,
    /// Of the key that it has proved.
    pub fingerprint: Option<Fingerprint>,
}

impl Hold {
    /// Writes the payload: the kind, the number of arguments, and those.
    pub fn encode(&self) -> Result<Vec<u8>, TooLong> {
        let mut out = Writer::new(2);
        self.write(&mut out)?;
        out.finish("a hold payload", |_, count| [self.code(), count])
    }

    /// Reads the payload.
    pub fn decode(payload: &[u8]) -> Result<Self, DecodeError> {
        let mut reader = Reader::new(payload, "hold payload");
        let [code, count] = reader.array()?;
        let arguments = Arguments::read(&mut reader, count.into())?;
        Self::read(code, &arguments)?.ok_or(DecodeError::Invalid("kind of hold payload"))
    }
}

/// Whether a packet is of the kinds that a server passes from client to client. Those that a
/// client sends are counted.
pub fn is_relayed(packet: &Packet) -> bool {
    use PacketType::{ChannelMessage, Ftp, KeyAgreement, PrivateMessage, PrivateMessageKey};
    matches!(
        packet.kind,
        ChannelMessage | PrivateMessage | PrivateMessageKey | KeyAgreement | Ftp
    )
}

/// Whether a live packet from the server has a number even without a [`Hold::Stamp`].
pub fn is_numbered(packet: &Packet) -> bool {
    is_relayed(packet) || packet.kind == PacketType::Notify
}

impl Argument for Person {
    const WHAT: &'static str = "person";

    fn decode(bytes: &[u8]) -> Result<Self, DecodeError> {
        let mut reader = Reader::new(bytes, Self::WHAT);
        Ok(Self {
            client: ClientId::from_bytes(reader.bytes16()?)?,
            nick: reader.str16()?.into(),
            user: reader.str16()?.into(),
            host: reader.str16()?.into(),
            real_name: reader.str16()?.into(),
            modes: UserModes::from_bits_retain(reader.u32()?),
            fingerprint: Argument::decode(reader.bytes16()?).ok(),
        })
    }

    fn encode(&self, out: &mut Vec<u8>) -> Result<(), TooLong> {
        out.put_bytes16(self.client.as_bytes(), "a client ID")?;
        for name in [&self.nick, &self.user, &self.host, &self.real_name] {
            out.put_bytes16(name.as_bytes(), "a name")?;
        }
        out.put_u32(self.modes.bits());
        let fingerprint = self.fingerprint.as_ref().map(|it| &it.as_bytes()[..]);
        out.put_bytes16(fingerprint.unwrap_or_default(), "a fingerprint")
    }
}
