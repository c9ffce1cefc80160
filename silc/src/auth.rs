//! The authentication payload: proof of a passphrase or a key, in commands and in resume.

use rand::CryptoRng;

use crate::wire::{DecodeError, Put, Reader, TooLong};
use crate::{Hash, Id, KeyError, KeyPair, PublicKey, Secret};

const RANDOM_LEN: usize = 128;

/// Proof of a right, such as a founder's, an operator's, or that to resume a session.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum AuthPayload {
    /// No proof.
    None,
    /// A passphrase in the clear.
    Passphrase(Secret),
    /// A signature over random bytes, the prover's ID and its public key.
    Signature {
        /// At least 128 bytes of the prover's choice.
        random: Vec<u8>,
        /// The RSA signature.
        signature: Vec<u8>,
    },
}

impl AuthPayload {
    /// Proves that `id` holds `pair`. Resume uses the connection's hash, all else SHA-1.
    pub fn sign(
        pair: &KeyPair,
        id: &Id,
        hash: Hash,
        rng: &mut impl CryptoRng,
    ) -> Result<Self, KeyError> {
        Self::sign_random(random_bytes(rng), pair, id, hash, rng)
    }

    /// Proves that `id` holds one of a channel's public keys. The random bytes begin with the
    /// key's fingerprint, which tells the server which key to try.
    pub fn sign_for_channel(
        pair: &KeyPair,
        id: &Id,
        rng: &mut impl CryptoRng,
    ) -> Result<Self, KeyError> {
        let random = [
            &pair.public().fingerprint().as_bytes()[..],
            &random_bytes(rng),
        ]
        .concat();
        Self::sign_random(random, pair, id, Hash::Sha1, rng)
    }

    fn sign_random(
        random: Vec<u8>,
        pair: &KeyPair,
        id: &Id,
        hash: Hash,
        rng: &mut impl CryptoRng,
    ) -> Result<Self, KeyError> {
        let signature = pair.sign(hash, &signed_bytes(&random, id, pair.public()), rng)?;
        Ok(Self::Signature { random, signature })
    }

    /// Whether this is a signature that `key` made for `id`.
    pub fn verify(&self, key: &PublicKey, id: &Id, hash: Hash) -> bool {
        let Self::Signature { random, signature } = self else {
            return false;
        };
        random.len() >= RANDOM_LEN && key.verify(hash, &signed_bytes(random, id, key), signature)
    }

    /// The passphrase, if it holds one.
    pub fn passphrase(&self) -> Option<&Secret> {
        match self {
            Self::Passphrase(passphrase) => Some(passphrase),
            _ => None,
        }
    }

    /// Reads a whole payload.
    pub fn decode(bytes: &[u8]) -> Result<Self, DecodeError> {
        let mut reader = Reader::new(bytes, "authentication payload");
        let (total, method) = (reader.u16()?, reader.u16()?);
        let (random, data) = (reader.bytes16()?, reader.bytes16()?);
        if usize::from(total) != bytes.len() || !reader.is_empty() {
            return Err(DecodeError::Invalid("authentication payload length"));
        }
        match method {
            0 => Ok(Self::None),
            1 => Ok(Self::Passphrase(data.into())),
            2 => Ok(Self::Signature {
                random: random.to_vec(),
                signature: data.to_vec(),
            }),
            _ => Err(DecodeError::Invalid("authentication method")),
        }
    }

    /// Writes the payload.
    pub fn encode(&self) -> Result<Vec<u8>, TooLong> {
        const WHAT: &str = "authentication data";
        let (method, random, data): (_, &[u8], &[u8]) = match self {
            Self::None => (0, &[], &[]),
            Self::Passphrase(passphrase) => (1, &[], passphrase),
            Self::Signature { random, signature } => (2, random, signature),
        };
        let total = 8 + random.len() + data.len();
        let mut out = Vec::with_capacity(total);
        out.put_u16(total.try_into().map_err(|_| TooLong(WHAT))?);
        out.put_u16(method);
        out.put_bytes16(random, WHAT)?;
        out.put_bytes16(data, WHAT)?;
        Ok(out)
    }
}

fn signed_bytes(random: &[u8], id: &Id, key: &PublicKey) -> Vec<u8> {
    [random, id.as_bytes(), key.as_bytes()].concat()
}

/// The draft forbids zero bytes here.
fn random_bytes(rng: &mut impl CryptoRng) -> Vec<u8> {
    Secret::random(RANDOM_LEN, rng)
        .iter()
        .map(|&byte| byte.max(1))
        .collect()
}
