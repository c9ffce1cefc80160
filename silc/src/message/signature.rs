//! A message's signature: over its flags, data and padding, and the key fields that follow them.

use rand::CryptoRng;

use super::SealError;
use crate::wire::{DecodeError, Put, Reader};
use crate::{Hash, KeyPair, PublicKey, Secret};

/// The most that [`append`] adds.
pub(super) const MAX_LEN: usize = 6 + 1024;
/// The reference signs with SHA-1, whatever was negotiated.
const HASH: Hash = Hash::Sha1;
const SILC_KEY: u16 = 1;

/// The signature of a received message.
///
/// It covers neither the time nor the recipient, so it shows who wrote a text, and not that they
/// sent it here and now.
#[derive(Clone, PartialEq, Eq, derive_more::Debug)]
#[debug("Signature {{ key: {:?}, .. }}", self.key())]
pub struct Signature(Option<Box<Parts>>);

#[derive(Clone)]
struct Parts {
    signed: Vec<u8>,
    signature: Vec<u8>,
    key: Option<PublicKey>,
    /// A key that has been tried, and whether it made the signature.
    verdict: Option<(PublicKey, bool)>,
}

impl PartialEq for Parts {
    fn eq(&self, other: &Self) -> bool {
        self.signed == other.signed && self.signature == other.signature
    }
}

impl Eq for Parts {}

impl Signature {
    /// Whether `key` made it.
    pub fn verify(&self, key: &PublicKey) -> bool {
        let verify = |parts: &Parts| key.verify(HASH, &parts.signed, &parts.signature);
        (self.verdict(key)).unwrap_or_else(|| self.0.as_deref().is_some_and(verify))
    }

    /// Whether [`verify`](Self::verify) has its answer for `key` already.
    pub(crate) fn is_checked_against(&self, key: &PublicKey) -> bool {
        self.verdict(key).is_some()
    }

    pub(crate) fn checked_against(mut self, key: PublicKey) -> Self {
        let holds = self.verify(&key);
        if let Some(parts) = &mut self.0 {
            parts.verdict = Some((key, holds));
        }
        self
    }

    fn verdict(&self, key: &PublicKey) -> Option<bool> {
        let Some(parts) = &self.0 else {
            return Some(false);
        };
        let (tried, holds) = parts.verdict.as_ref()?;
        (tried == key).then_some(*holds)
    }

    /// The key that came with it, if any. That is only the sender's claim: compare it with a key
    /// that you know.
    pub fn key(&self) -> Option<&PublicKey> {
        self.0.as_ref()?.key.as_ref()
    }

    /// What was signed, and the signature, for [`from_parts`](Self::from_parts).
    pub(crate) fn to_parts(&self) -> Option<[Secret; 2]> {
        let parts = self.0.as_ref()?;
        Some([&parts.signed, &parts.signature].map(|it| it.as_slice().into()))
    }

    pub(crate) fn from_parts(parts: Option<[Secret; 2]>) -> Self {
        Self(parts.map(|[signed, signature]| {
            Box::new(Parts {
                signed: signed.to_vec(),
                signature: signature.to_vec(),
                key: None,
                verdict: None,
            })
        }))
    }

    /// A broken signature does not cost the message: it reads as one that never verifies.
    pub(super) fn read(payload: &[u8], body: usize) -> Self {
        let parse = || -> Result<Parts, DecodeError> {
            let mut reader = Reader::new(&payload[body..], "signature");
            let (key_len, _kind) = (reader.u16()?, reader.u16()?);
            let key = PublicKey::decode(reader.take(key_len.into())?).ok();
            let signed = payload[..payload.len() - reader.rest().len()].to_vec();
            Ok(Parts {
                signed,
                signature: reader.bytes16()?.to_vec(),
                key,
                verdict: None,
            })
        };
        Self(parse().ok().map(Box::new))
    }
}

/// Signs `payload`. Like the reference it leaves the key out, for the recipient to fetch.
pub(super) fn append(
    payload: &mut Vec<u8>,
    pair: &KeyPair,
    rng: &mut impl CryptoRng,
) -> Result<(), SealError> {
    payload.put_u16(0);
    payload.put_u16(SILC_KEY);
    let signature = pair.sign(HASH, payload, rng)?;
    Ok(payload.put_bytes16(&signature, "signature")?)
}
