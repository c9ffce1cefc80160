//! Presence attributes: what a user tells those who ask, signed with the user's key.
//!
//! They travel in WHOIS: see [`Client::whois_attributes`](crate::Client::whois_attributes) and
//! [`Client::answer_attributes`](crate::Client::answer_attributes).

mod attribute;
mod card;
#[cfg(test)]
mod tests;

use rand::CryptoRng;

pub use attribute::{Attribute, Contact, Mood};
pub use card::Card;

use crate::wire::{DecodeError, Put, Reader};
use crate::{Hash, KeyPair, PublicKey, SealError};

const USER_KEY: u8 = 12;
const SERVER_KEY: u8 = 13;
const USER_SIGNATURE: u8 = 14;
const SERVER_SIGNATURE: u8 = 15;
const LAST_KIND: u8 = 16;
const UNSET: u8 = 1;
const VALID: u8 = 2;
const KEY_TYPE: &str = "silc-rsa";

/// Which attributes someone asks for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Request(u32);

impl Request {
    /// Every attribute that a user can give.
    pub const ALL: Self = Self(0x1_5ffe);

    /// Reads a request as far as it makes sense.
    pub fn decode(bytes: &[u8]) -> Self {
        let kinds = payloads(bytes)
            .map_while(Result::ok)
            .map(|payload| payload.kind);
        let kinds = kinds.filter(|&kind| kind <= LAST_KIND);
        Self(kinds.fold(0, |set, kind| set | 1 << kind) & Self::ALL.0)
    }

    /// The public key in a request, by which a WHOIS that names nobody finds its holders.
    pub fn sought_key(bytes: &[u8]) -> Option<PublicKey> {
        let keys = payloads(bytes)
            .map_while(Result::ok)
            .filter(|payload| payload.kind == USER_KEY);
        keys.filter_map(|payload| decode_key(payload.data)).next()
    }

    /// The request as WHOIS carries it.
    pub fn encode(self) -> Vec<u8> {
        self.list(0)
    }

    /// Those of `published` that were asked for, with our key and signature. If there are none,
    /// the answer says so and is not signed.
    pub fn answer(
        self,
        published: &[Attribute],
        pair: &KeyPair,
        rng: &mut impl CryptoRng,
    ) -> Result<Vec<u8>, SealError> {
        let mut asked = published.iter().filter(|a| self.has(a.kind())).peekable();
        if asked.peek().is_none() {
            // silcd takes an empty answer for none, and gives an earlier one or its own instead.
            return Ok(Self::ALL.list(UNSET));
        }
        let (mut out, mut key) = (Vec::new(), Vec::new());
        key.put_bytes16(KEY_TYPE.as_bytes(), "key type")?;
        key.extend_from_slice(pair.public().as_bytes());
        put(&mut out, USER_KEY, &key)?;
        for attribute in asked {
            put(&mut out, attribute.kind(), &attribute.encode()?)?;
        }
        let signature = pair.sign(Hash::Sha1, &out, rng)?;
        put(&mut out, USER_SIGNATURE, &signature)?;
        Ok(out)
    }

    /// A payload without data for each attribute.
    fn list(self, flags: u8) -> Vec<u8> {
        let kinds = (1..=LAST_KIND).filter(|&kind| self.has(kind));
        kinds.flat_map(|kind| [kind, flags, 0, 0]).collect()
    }

    fn has(self, kind: u8) -> bool {
        self.0 & 1 << kind != 0
    }
}

/// An answer to a [`Request`].
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Presence {
    /// The attributes that are set and readable.
    pub attributes: Vec<Attribute>,
    /// Who vouches for them.
    pub proof: Proof,
}

/// The result of checking the user's signature on a [`Presence`].
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Proof {
    /// There is none, as when the server answers in the user's place.
    Unsigned,
    /// This key, which came with the answer, signed all of it. Check that it is the peer's.
    Signed(PublicKey),
    /// The signature is wrong, or comes with no key that can check it.
    Bad,
}

impl Presence {
    /// Reads an answer and checks its signature.
    pub fn decode(bytes: &[u8]) -> Result<Self, DecodeError> {
        let (mut attributes, mut signed) = (Vec::new(), Vec::new());
        let (mut key, mut signature) = (None, None);
        for payload in payloads(bytes) {
            let Payload { kind, flags, data } = payload?;
            match kind {
                USER_SIGNATURE if flags == VALID => signature = signature.or(Some(data)),
                USER_SIGNATURE | SERVER_SIGNATURE => {}
                // A server that countersigns adds its key after the user has signed.
                SERVER_KEY if signature.is_some() => {}
                _ => {
                    signed.extend([kind, flags]);
                    signed.put_u16(data.len() as u16);
                    signed.extend_from_slice(data);
                }
            }
            match kind {
                _ if flags != VALID => {}
                USER_KEY => key = key.or(Some(data)),
                _ => attributes.extend(Attribute::decode(kind, data).ok()),
            }
        }
        let proof = match (signature, key.and_then(decode_key)) {
            (None, _) => Proof::Unsigned,
            (Some(signature), Some(key)) if key.verify(Hash::Sha1, &signed, signature) => {
                Proof::Signed(key)
            }
            _ => Proof::Bad,
        };
        Ok(Self { attributes, proof })
    }
}

struct Payload<'a> {
    kind: u8,
    flags: u8,
    data: &'a [u8],
}

/// The caller stops at the first error.
fn payloads(bytes: &[u8]) -> impl Iterator<Item = Result<Payload<'_>, DecodeError>> {
    let mut reader = Reader::new(bytes, "attribute payload");
    std::iter::from_fn(move || {
        let kind = reader.u8().ok()?;
        let flags = reader.u8();
        Some(flags.and_then(|flags| {
            Ok(Payload {
                kind,
                flags,
                data: reader.bytes16()?,
            })
        }))
    })
}

fn put(out: &mut Vec<u8>, kind: u8, data: &[u8]) -> Result<(), crate::TooLong> {
    out.extend([kind, VALID]);
    out.put_bytes16(data, "attribute")
}

fn decode_key(data: &[u8]) -> Option<PublicKey> {
    let mut reader = Reader::new(data, "public key attribute");
    (reader.str16().ok()? == KEY_TYPE).then(|| PublicKey::decode(reader.rest()).ok())?
}
