//! Packets, and their framing on a connection.

mod frame;

pub(crate) use frame::{FrameError, Framer};

use crate::Id;

/// One SILC packet, decrypted. `Debug` leaves the payload out, as it may hold a secret.
#[derive(Clone, PartialEq, Eq, derive_more::Debug)]
pub struct Packet {
    /// What the payload is.
    pub kind: PacketType,
    /// The header's flags.
    pub flags: PacketFlags,
    /// The sender, once it has an ID.
    pub source: Option<Id>,
    /// The recipient. silcd often leaves it out.
    pub destination: Option<Id>,
    /// The payload, without padding.
    #[debug("{} bytes", payload.len())]
    pub payload: Vec<u8>,
}

impl Packet {
    /// A packet with no flags and no IDs.
    pub fn new(kind: PacketType, payload: Vec<u8>) -> Self {
        Self {
            kind,
            flags: PacketFlags::empty(),
            source: None,
            destination: None,
            payload,
        }
    }
}

bitflags::bitflags! {
    /// The flags in a packet's header.
    #[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
    pub struct PacketFlags: u8 {
        /// A private message under a key that servers do not have.
        const PRIVATE_KEY = 0x01;
        /// The payload is several payloads in a row.
        const LIST = 0x02;
        /// For all routers.
        const BROADCAST = 0x04;
        /// The payload is compressed. Compression is never negotiated.
        const COMPRESSED = 0x08;
        /// The sender asks for an acknowledgement, over UDP.
        const ACK = 0x10;
    }
}

macro_rules! packet_types {
    ($($(#[$doc:meta])* $name:ident = $number:literal,)*) => {
        /// What a packet holds.
        #[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum PacketType {
            $($(#[$doc])* $name,)*
            /// A number that SILC 1.2 does not define.
            Unknown(u8),
        }

        impl From<u8> for PacketType {
            fn from(number: u8) -> Self {
                match number {
                    $($number => Self::$name,)*
                    _ => Self::Unknown(number),
                }
            }
        }

        impl From<PacketType> for u8 {
            fn from(kind: PacketType) -> Self {
                match kind {
                    $(PacketType::$name => $number,)*
                    PacketType::Unknown(number) => number,
                }
            }
        }
    };
}

packet_types! {
    /// Why the sender is about to close the connection.
    Disconnect = 1,
    /// A key exchange or an authentication succeeded.
    Success = 2,
    /// A key exchange or an authentication failed.
    Failure = 3,
    /// A request was rejected.
    Reject = 4,
    /// News from the server.
    Notify = 5,
    /// An error text from the server.
    Error = 6,
    /// A message to a channel.
    ChannelMessage = 7,
    /// A channel's new key.
    ChannelKey = 8,
    /// A message to one client.
    PrivateMessage = 9,
    /// The sender has set a pre-shared private message key.
    PrivateMessageKey = 10,
    /// A command.
    Command = 11,
    /// The reply to a command.
    CommandReply = 12,
    /// The proposal, or the choice, of algorithms.
    KeyExchange = 13,
    /// The initiator's key and Diffie-Hellman value.
    KeyExchange1 = 14,
    /// The responder's key and Diffie-Hellman value.
    KeyExchange2 = 15,
    /// Asks, or tells, how a connection must authenticate.
    ConnectionAuthRequest = 16,
    /// Authenticates a connection.
    ConnectionAuth = 17,
    /// Assigns an ID.
    NewId = 18,
    /// Registers a client.
    NewClient = 19,
    /// Registers a server with its router.
    NewServer = 20,
    /// Announces a channel to routers.
    NewChannel = 21,
    /// Starts a rekey.
    Rekey = 22,
    /// The last packet under the old key.
    RekeyDone = 23,
    /// Keeps a connection alive.
    Heartbeat = 24,
    /// Offers, or asks for, a key exchange over a direct connection.
    KeyAgreement = 25,
    /// Hands over from a backup router.
    ResumeRouter = 26,
    /// Offers a file, or carries SFTP on a direct connection.
    Ftp = 27,
    /// Resumes a detached session.
    ResumeClient = 28,
    /// Acknowledges a packet, over UDP.
    Ack = 29,
}
