//! The values of presence attributes.

use super::Card;
use crate::wire::{DecodeError, Put, Reader, TooLong};

/// One thing that a user tells of themselves. All text in it is their unchecked word.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant's text covers its fields")]
pub enum Attribute {
    /// A business card.
    Card(Card),
    /// A service that they use, with the time of signing on and the seconds idle.
    Service {
        address: String,
        port: u32,
        online: bool,
        since: String,
        idle: u32,
    },
    /// How they feel.
    Mood(Mood),
    /// Their status in words.
    Text(String),
    /// Their status as a MIME object.
    Message(Vec<u8>),
    /// A language that they prefer, as an ISO 639-2 code.
    Language(String),
    /// How they like to be reached.
    Contact(Contact),
    /// Their offset from UTC, as in ISO 8601.
    TimeZone(String),
    /// Where they are.
    Location {
        longitude: String,
        latitude: String,
        altitude: String,
        accuracy: String,
    },
    /// What they use. `kind` is 0 for a computer, 1 a phone, 2 a PDA and 3 a terminal.
    Device {
        kind: u32,
        maker: String,
        version: String,
        model: String,
        language: String,
    },
    /// A MIME object for a particular program.
    Extension(Vec<u8>),
    /// Their picture, as a MIME object.
    Icon(Vec<u8>),
}

bitflags::bitflags! {
    /// How someone feels. The empty set is "normal".
    #[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
    pub struct Mood: u32 {
        /// Happy.
        const HAPPY = 1;
        /// Sad.
        const SAD = 1 << 1;
        /// Angry.
        const ANGRY = 1 << 2;
        /// Jealous.
        const JEALOUS = 1 << 3;
        /// Ashamed.
        const ASHAMED = 1 << 4;
        /// Invincible.
        const INVINCIBLE = 1 << 5;
        /// In love.
        const INLOVE = 1 << 6;
        /// Sleepy.
        const SLEEPY = 1 << 7;
        /// Bored.
        const BORED = 1 << 8;
        /// Excited.
        const EXCITED = 1 << 9;
        /// Anxious.
        const ANXIOUS = 1 << 10;
    }

    /// Ways of reaching someone.
    #[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
    pub struct Contact: u32 {
        /// By email.
        const EMAIL = 1;
        /// By a phone call.
        const CALL = 1 << 1;
        /// By pager.
        const PAGE = 1 << 2;
        /// By text message.
        const SMS = 1 << 3;
        /// By multimedia message.
        const MMS = 1 << 4;
        /// By chat.
        const CHAT = 1 << 5;
        /// By video call.
        const VIDEO = 1 << 6;
    }
}

impl Attribute {
    pub(super) fn kind(&self) -> u8 {
        match self {
            Self::Card(_) => 1,
            Self::Service { .. } => 2,
            Self::Mood(_) => 3,
            Self::Text(_) => 4,
            Self::Message(_) => 5,
            Self::Language(_) => 6,
            Self::Contact(_) => 7,
            Self::TimeZone(_) => 8,
            Self::Location { .. } => 9,
            Self::Device { .. } => 10,
            Self::Extension(_) => 11,
            Self::Icon(_) => 16,
        }
    }

    pub(super) fn decode(kind: u8, data: &[u8]) -> Result<Self, DecodeError> {
        let r = &mut Reader::new(data, "attribute");
        let text = |r: &mut Reader<'_>| Ok(String::from_utf8_lossy(r.bytes16()?).into_owned());
        Ok(match kind {
            1 => Self::Card(Card::decode(&String::from_utf8_lossy(data))),
            2 => Self::Service {
                port: r.u32()?,
                address: text(r)?,
                online: r.u8()? != 0,
                since: text(r)?,
                idle: r.u32()?,
            },
            3 => Self::Mood(Mood::from_bits_truncate(r.u32()?)),
            4 => Self::Text(text(r)?),
            5 => Self::Message(data.to_vec()),
            6 => Self::Language(text(r)?),
            7 => Self::Contact(Contact::from_bits_truncate(r.u32()?)),
            8 => Self::TimeZone(text(r)?),
            9 => Self::Location {
                longitude: text(r)?,
                latitude: text(r)?,
                altitude: text(r)?,
                accuracy: text(r)?,
            },
            10 => Self::Device {
                kind: r.u32()?,
                maker: text(r)?,
                version: text(r)?,
                model: text(r)?,
                language: text(r)?,
            },
            11 => Self::Extension(data.to_vec()),
            16 => Self::Icon(data.to_vec()),
            _ => return Err(DecodeError::Invalid("attribute type")),
        })
    }

    pub(super) fn encode(&self) -> Result<Vec<u8>, TooLong> {
        let mut out = Vec::new();
        let texts = |out: &mut Vec<u8>, texts: &[&String]| {
            texts
                .iter()
                .try_for_each(|text| out.put_bytes16(text.as_bytes(), "attribute"))
        };
        match self {
            Self::Card(card) => out = card.encode().into_bytes(),
            Self::Service {
                address,
                port,
                online,
                since,
                idle,
            } => {
                out.put_u32(*port);
                texts(&mut out, &[address])?;
                out.push((*online).into());
                texts(&mut out, &[since])?;
                out.put_u32(*idle);
            }
            Self::Mood(mood) => out.put_u32(mood.bits()),
            Self::Contact(contact) => out.put_u32(contact.bits()),
            Self::Text(text) | Self::Language(text) | Self::TimeZone(text) => {
                texts(&mut out, &[text])?;
            }
            Self::Message(data) | Self::Extension(data) | Self::Icon(data) => out.clone_from(data),
            Self::Location {
                longitude,
                latitude,
                altitude,
                accuracy,
            } => {
                texts(&mut out, &[longitude, latitude, altitude, accuracy])?;
            }
            Self::Device {
                kind,
                maker,
                version,
                model,
                language,
            } => {
                out.put_u32(*kind);
                texts(&mut out, &[maker, version, model, language])?;
            }
        }
        Ok(out)
    }
}
