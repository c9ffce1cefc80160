//! The two payloads of a key exchange.

use super::{Algorithms, ExchangeError, NO_CIPHER, NO_GROUP, NO_HASH, NO_HMAC, NO_PKCS, Suite};
use crate::crypto::trim;
use crate::wire::{DecodeError, Put, Reader};
use crate::{Packet, PacketType, PublicKey};

pub(super) const IV_INCLUDED: u8 = 0x01;
pub(super) const PFS: u8 = 0x02;
pub(super) const MUTUAL: u8 = 0x04;
pub(super) type Cookie = [u8; 16];

/// Not the release's number, which would tell strangers which faults to try.
pub(crate) const VERSION: &str = "SILC-1.2-1.0 silcbnc";
/// A proposal is kept for as long as its connection lasts. The reference's has about 350 bytes.
const MAX_START_LEN: usize = 4096;
const SILC_KEY: u16 = 1;

/// The initiator's proposal or the responder's choice. The lists are parted by commas.
pub(super) struct StartPayload<'a> {
    pub(super) flags: u8,
    pub(super) cookie: Cookie,
    pub(super) version: &'a str,
    groups: &'a str,
    pkcs: &'a str,
    ciphers: &'a str,
    hashes: &'a str,
    hmacs: &'a str,
}

/// What ties a choice to its proposal.
pub(crate) fn cookie(start: &Packet) -> Option<Cookie> {
    Some(StartPayload::decode(&start.payload).ok()?.cookie)
}

impl<'a> StartPayload<'a> {
    pub(super) fn decode(bytes: &'a [u8]) -> Result<Self, ExchangeError> {
        let mut reader = Reader::new(bytes, "key exchange start payload");
        let [_, flags] = reader.array()?;
        if usize::from(reader.u16()?) != bytes.len() || bytes.len() > MAX_START_LEN {
            return Err(DecodeError::Invalid("key exchange start payload length").into());
        }
        let payload = Self {
            flags,
            cookie: reader.array()?,
            version: reader.str16()?,
            groups: reader.str16()?,
            pkcs: reader.str16()?,
            ciphers: reader.str16()?,
            hashes: reader.str16()?,
            hmacs: reader.str16()?,
        };
        // Compression is ignored: nobody implements any.
        reader.bytes16()?;
        if !payload.version.starts_with("SILC-1.") || payload.version.contains(char::is_control) {
            return Err(ExchangeError::Version);
        }
        Ok(payload)
    }

    pub(super) fn encode(flags: u8, cookie: Cookie, algorithms: &Algorithms) -> Vec<u8> {
        fn list<T: ToString>(names: &[T]) -> String {
            // No honest list is longer, and this keeps every length within its field.
            names
                .iter()
                .take(32)
                .map(T::to_string)
                .collect::<Vec<_>>()
                .join(",")
        }
        let mut out = vec![0, flags, 0, 0];
        out.extend_from_slice(&cookie);
        let Algorithms {
            groups,
            ciphers,
            hashes,
            hmacs,
        } = algorithms;
        for text in [
            VERSION,
            &list(groups),
            "rsa",
            &list(ciphers),
            &list(hashes),
            &list(hmacs),
            "none",
        ] {
            put_short(&mut out, text.as_bytes());
        }
        let len = out.len() as u16;
        out[2..4].copy_from_slice(&len.to_be_bytes());
        out
    }

    /// The first of each of `ours` that this payload names. Our order wins over the initiator's,
    /// since the reference client puts SHA-1 before SHA-256.
    pub(super) fn choose(&self, ours: &Algorithms) -> Result<Suite, ExchangeError> {
        fn first<T: Copy + ToString>(
            ours: &[T],
            theirs: &str,
            status: u32,
        ) -> Result<T, ExchangeError> {
            let named = |name: String| theirs.split(',').any(|item| item.trim() == name);
            let found = ours
                .iter()
                .copied()
                .find(|algorithm| named(algorithm.to_string()));
            found.ok_or(ExchangeError::NothingInCommon(status))
        }
        first(&["rsa"], self.pkcs, NO_PKCS)?;
        Ok(Suite {
            group: first(&ours.groups, self.groups, NO_GROUP)?,
            cipher: first(&ours.ciphers, self.ciphers, NO_CIPHER)?,
            hash: first(&ours.hashes, self.hashes, NO_HASH)?,
            hmac: first(&ours.hmacs, self.hmacs, NO_HMAC)?,
            pfs: self.flags & PFS != 0,
        })
    }
}

/// KEY_EXCHANGE_1 and KEY_EXCHANGE_2. In a rekey the key and the signature are empty.
#[derive(Clone, Copy)]
pub(crate) struct DhPayload<'a> {
    pub(crate) key: &'a [u8],
    pub(crate) value: &'a [u8],
    pub(crate) signature: &'a [u8],
}

impl<'a> DhPayload<'a> {
    pub(crate) fn unsigned(key: &'a [u8], value: &'a [u8]) -> Self {
        Self {
            key,
            value,
            signature: &[],
        }
    }

    pub(crate) fn decode(bytes: &'a [u8]) -> Result<Self, ExchangeError> {
        let mut reader = Reader::new(bytes, "key exchange payload");
        let (key_len, key_kind) = (reader.u16()?, reader.u16()?);
        if key_len > 0 && key_kind != SILC_KEY {
            return Err(ExchangeError::PeerKey(DecodeError::Invalid(
                "public key type",
            )));
        }
        Ok(Self {
            key: reader.take(key_len.into())?,
            value: trim(reader.bytes16()?),
            signature: if reader.is_empty() {
                &[]
            } else {
                reader.bytes16()?
            },
        })
    }

    pub(crate) fn to_packet(self, kind: PacketType) -> Packet {
        let mut out =
            Vec::with_capacity(8 + self.key.len() + self.value.len() + self.signature.len());
        out.put_u16(self.key.len() as u16);
        out.put_u16(SILC_KEY);
        out.extend_from_slice(self.key);
        put_short(&mut out, self.value);
        put_short(&mut out, self.signature);
        Packet::new(kind, out)
    }

    pub(super) fn public_key(&self) -> Result<PublicKey, ExchangeError> {
        PublicKey::decode(self.key).map_err(ExchangeError::PeerKey)
    }
}

/// For our own names, keys and numbers, none of which comes near 64 KiB.
fn put_short(out: &mut Vec<u8>, bytes: &[u8]) {
    out.put_u16(bytes.len() as u16);
    out.extend_from_slice(bytes);
}
