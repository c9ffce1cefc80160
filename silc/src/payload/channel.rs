//! Channel keys, and lists of who is on which channel.

use crate::argument::{Argument, Arguments, Field, Writer};
use crate::wire::{DecodeError, Put, Reader, TooLong};
use crate::{ChannelId, ChannelModes, Cipher, ClientId, Id, MemberModes, Secret};

/// A channel's new key: the payload of CHANNEL_KEY, and part of the reply to JOIN.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct ChannelKey {
    /// The channel.
    pub channel: ChannelId,
    /// The cipher that the key is for.
    pub cipher: Cipher,
    /// The raw key.
    pub key: Secret,
}

impl ChannelKey {
    /// Reads the payload.
    pub fn decode(payload: &[u8]) -> Result<Self, DecodeError> {
        let mut reader = Reader::new(payload, "channel key");
        Ok(Self {
            channel: ChannelId::from_bytes(reader.bytes16()?)?,
            cipher: Argument::decode(reader.bytes16()?)?,
            key: Argument::decode(reader.bytes16()?)?,
        })
    }

    /// Writes the payload.
    pub fn encode(&self) -> Result<Vec<u8>, TooLong> {
        let mut out = Vec::with_capacity(80);
        Argument::encode(self, &mut out)?;
        Ok(out)
    }
}

impl Argument for ChannelKey {
    const WHAT: &'static str = "channel key";

    fn decode(bytes: &[u8]) -> Result<Self, DecodeError> {
        Self::decode(bytes)
    }

    fn encode(&self, out: &mut Vec<u8>) -> Result<(), TooLong> {
        out.put_bytes16(self.channel.as_bytes(), "a channel ID")?;
        out.put_bytes16(self.cipher.name().as_bytes(), "a cipher name")?;
        out.put_bytes16(self.key.as_bytes(), "a channel key")
    }
}

/// One member of a channel, as JOIN and USERS list them.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Member {
    /// Who it is.
    pub client: ClientId,
    /// Its modes on the channel.
    pub modes: MemberModes,
}

/// Three arguments in a row: the count, the IDs, the modes.
impl Field for Vec<Member> {
    fn read(arguments: &Arguments<'_>, number: u8) -> Result<Self, DecodeError> {
        let count: u32 = Field::read(arguments, number)?;
        let mut ids = Reader::new(arguments.get(number + 1).unwrap_or_default(), "member list");
        let mut modes = Reader::new(
            arguments.get(number + 2).unwrap_or_default(),
            "member modes",
        );
        let member = |_| match Id::read(&mut ids)? {
            Id::Client(client) => Ok(Member {
                client,
                modes: MemberModes::from_bits_retain(modes.u32()?),
            }),
            _ => Err(DecodeError::Invalid("member list")),
        };
        (0..count).map(member).collect()
    }

    fn write(&self, out: &mut Writer, number: u8) -> Result<(), TooLong> {
        out.put(
            number,
            &u32::try_from(self.len()).map_err(|_| TooLong("the member list"))?,
        )?;
        out.put_with(number + 1, |out| {
            self.iter().try_for_each(|m| m.client.encode(out))
        })?;
        out.put_with(number + 2, |out| {
            self.iter().try_for_each(|m| m.modes.encode(out))
        })
    }
}

/// One channel that a client is on, as WHOIS lists them.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Membership {
    /// The channel's name.
    pub name: String,
    /// Its ID.
    pub channel: ChannelId,
    /// Its modes.
    pub channel_modes: ChannelModes,
    /// The client's modes on it.
    pub modes: MemberModes,
}

/// The channel payloads, and four arguments later the client's modes on each.
impl Field for Vec<Membership> {
    fn read(arguments: &Arguments<'_>, number: u8) -> Result<Self, DecodeError> {
        let mut channels = Reader::new(arguments.get(number).unwrap_or_default(), "channel list");
        let mut modes = Reader::new(
            arguments.get(number + 4).unwrap_or_default(),
            "member modes",
        );
        let mut list = Self::new();
        while !channels.is_empty() {
            list.push(Membership {
                name: String::from_utf8_lossy(channels.bytes16()?).into(),
                channel: ChannelId::from_bytes(channels.bytes16()?)?,
                channel_modes: ChannelModes::from_bits_retain(channels.u32()?),
                modes: MemberModes::from_bits_retain(modes.u32().unwrap_or(0)),
            });
        }
        Ok(list)
    }

    fn write(&self, out: &mut Writer, number: u8) -> Result<(), TooLong> {
        if self.is_empty() {
            return Ok(());
        }
        out.put_with(number, |out| {
            self.iter().try_for_each(|item| {
                out.put_bytes16(item.name.as_bytes(), "a channel name")?;
                out.put_bytes16(item.channel.as_bytes(), "a channel ID")?;
                item.channel_modes.encode(out)
            })
        })?;
        out.put_with(number + 4, |out| {
            self.iter().try_for_each(|item| item.modes.encode(out))
        })
    }
}
