//! Client, channel and server IDs. They are opaque: silcd byte-swaps the port inside them.

use std::fmt;

use crate::wire::{DecodeError, Put, Reader};

macro_rules! id_type {
    ($(#[$doc:meta])* $name:ident, $what:literal, $v4:literal, $v6:literal) => {
        $(#[$doc])*
        #[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
        pub struct $name {
            len: u8,
            bytes: [u8; $v6],
        }

        impl $name {
            /// Reads the raw form, which has one length for IPv4 and one for IPv6.
            pub fn from_bytes(raw: &[u8]) -> Result<Self, DecodeError> {
                if !matches!(raw.len(), $v4 | $v6) {
                    return Err(DecodeError::Invalid($what));
                }
                let mut bytes = [0; $v6];
                bytes[..raw.len()].copy_from_slice(raw);
                Ok(Self { len: raw.len() as u8, bytes })
            }

            /// The raw form, as in a packet header.
            pub fn as_bytes(&self) -> &[u8] {
                &self.bytes[..self.len.into()]
            }
        }

        impl fmt::Debug for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                write!(f, "{}(", stringify!($name))?;
                self.as_bytes().iter().try_for_each(|byte| write!(f, "{byte:02x}"))?;
                f.write_str(")")
            }
        }
    };
}

id_type!(
    /// Names a client until it changes its nick or leaves.
    ClientId, "client ID", 16, 28
);
id_type!(
    /// Names a channel.
    ChannelId, "channel ID", 8, 20
);
id_type!(
    /// Names a server.
    ServerId, "server ID", 8, 20
);

/// An ID of any of the three kinds.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Id {
    /// A server's ID.
    Server(ServerId),
    /// A client's ID.
    Client(ClientId),
    /// A channel's ID.
    Channel(ChannelId),
}

impl Id {
    /// The raw form, as in a packet header.
    pub fn as_bytes(&self) -> &[u8] {
        match self {
            Self::Server(id) => id.as_bytes(),
            Self::Client(id) => id.as_bytes(),
            Self::Channel(id) => id.as_bytes(),
        }
    }

    pub(crate) fn from_parts(kind: u16, raw: &[u8]) -> Result<Self, DecodeError> {
        match kind {
            1 => ServerId::from_bytes(raw).map(Self::Server),
            2 => ClientId::from_bytes(raw).map(Self::Client),
            3 => ChannelId::from_bytes(raw).map(Self::Channel),
            _ => Err(DecodeError::Invalid("ID type")),
        }
    }

    pub(crate) fn kind(&self) -> u8 {
        match self {
            Self::Server(_) => 1,
            Self::Client(_) => 2,
            Self::Channel(_) => 3,
        }
    }

    /// Reads an ID payload: type, length, raw form.
    pub(crate) fn read(reader: &mut Reader<'_>) -> Result<Self, DecodeError> {
        let kind = reader.u16()?;
        Self::from_parts(kind, reader.bytes16()?)
    }

    /// Appends an ID payload.
    pub(crate) fn write(&self, out: &mut Vec<u8>) {
        out.put_u16(self.kind().into());
        out.put_u16(self.as_bytes().len() as u16);
        out.extend_from_slice(self.as_bytes());
    }
}
