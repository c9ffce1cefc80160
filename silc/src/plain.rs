//! State as plain data, for the store and for the next process.
//!
//! The encoding is MessagePack with named fields, so a later release reads it as long as no field
//! or variant is renamed and each new field has a default. A SILC value is its bytes on the wire.

use serde::de::{DeserializeOwned, Error as _, Visitor};
use serde::ser::Error as _;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::argument::Argument;
use crate::hold::Person;
use crate::payload::ChannelKey;
use crate::{
    ChannelId, ChannelModes, ChannelName, Cipher, ClientId, DecodeError, Fingerprint, Group, Hash,
    Hmac, Id, ListEntry, MemberModes, Nickname, Packet, PacketFlags, PrivateKey, PublicKey, Secret,
    ServerId, UserModes,
};

/// `None` if the value holds something that has no plain form.
pub fn encode(value: &impl Serialize) -> Option<Secret> {
    rmp_serde::to_vec_named(value).ok().map(Secret::from)
}

/// Reads what [`encode`] wrote. The error names `what`.
pub fn decode<T: DeserializeOwned>(bytes: &[u8], what: &'static str) -> Result<T, DecodeError> {
    rmp_serde::from_slice(bytes).or(Err(DecodeError::Invalid(what)))
}

impl Serialize for Secret {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        out.serialize_bytes(self)
    }
}

impl<'de> Deserialize<'de> for Secret {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        struct Bytes;
        impl Visitor<'_> for Bytes {
            type Value = Secret;

            fn expecting(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.write_str("bytes")
            }

            fn visit_bytes<E>(self, bytes: &[u8]) -> Result<Secret, E> {
                Ok(bytes.into())
            }
        }
        input.deserialize_bytes(Bytes)
    }
}

macro_rules! as_argument {
    ($($type:ty),*) => {$(
        impl Serialize for $type {
            fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
                let mut bytes = zeroize::Zeroizing::new(Vec::new());
                Argument::encode(self, &mut bytes).map_err(S::Error::custom)?;
                out.serialize_bytes(&bytes)
            }
        }

        impl<'de> Deserialize<'de> for $type {
            fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
                Argument::decode(&Secret::deserialize(input)?).map_err(D::Error::custom)
            }
        }
    )*};
}

as_argument!(
    ChannelId,
    ClientId,
    ServerId,
    Id,
    ChannelName,
    Nickname,
    Person,
    Entries
);
as_argument!(ChannelModes, MemberModes, UserModes);
as_argument!(
    ChannelKey,
    Cipher,
    Fingerprint,
    Group,
    Hash,
    Hmac,
    PrivateKey,
    PublicKey
);

/// A ban or invite list.
#[derive(Clone, Debug, Default)]
pub struct Entries(pub Vec<ListEntry>);

impl Argument for Entries {
    const WHAT: &'static str = "list";

    fn decode(bytes: &[u8]) -> Result<Self, DecodeError> {
        Argument::decode(bytes).map(Self)
    }

    fn encode(&self, out: &mut Vec<u8>) -> Result<(), crate::TooLong> {
        self.0.encode(out)
    }
}

type PacketFields = (u8, u8, Option<Id>, Option<Id>, Secret);

impl Serialize for Packet {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        let (kind, payload) = (self.kind.into(), self.payload.as_slice().into());
        let fields: PacketFields = (
            kind,
            self.flags.bits(),
            self.source,
            self.destination,
            payload,
        );
        fields.serialize(out)
    }
}

impl<'de> Deserialize<'de> for Packet {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        let (kind, flags, source, destination, payload) = PacketFields::deserialize(input)?;
        Ok(Self {
            kind: kind.into(),
            flags: PacketFlags::from_bits_retain(flags),
            source,
            destination,
            payload: payload.to_vec(),
        })
    }
}
