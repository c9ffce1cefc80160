//! A key pair: making one, signing with it, and its unencrypted encoding.

use std::sync::{Arc, OnceLock};

use rand::CryptoRng;
use rsa::BoxedUint;
use rsa::traits::{PrivateKeyParts, PublicKeyParts};
use zeroize::Zeroizing;

use super::{KeyError, PublicKey, public};
use crate::crypto::trim;
use crate::wire::{DecodeError, Put, Reader};
use crate::{Hash, Secret};

const VERSION_1: u32 = 0x8217_1273;
const VERSION_2: u32 = 0xf911_a3d1;
const INVALID: DecodeError = DecodeError::Invalid("RSA private key");

/// A SILC identity. Cloning is cheap, and the private half is wiped with the last clone.
#[derive(Clone, derive_more::Debug)]
#[debug("KeyPair({})", public.fingerprint())]
pub struct KeyPair {
    public: PublicKey,
    private: Arc<Private>,
}

struct Private {
    encoded: Secret,
    /// Ready to sign with, which takes three times the memory.
    expanded: OnceLock<Box<rsa::PrivateKey>>,
}

impl KeyPair {
    /// Makes a version 1 pair, the only kind that every reference program takes. This can take
    /// seconds.
    pub fn generate(
        bits: usize,
        user: &str,
        host: &str,
        rng: &mut impl CryptoRng,
    ) -> Result<Self, KeyError> {
        // silcd re-encodes the identifier, and would change the fingerprint of any other form.
        let plain = |name: &str| {
            (1..256).contains(&name.len()) && !name.contains(|c: char| c == ',' || c.is_control())
        };
        if !plain(user) || !plain(host) {
            return Err(KeyError::Identifier);
        }
        if !public::MODULUS_BITS.contains(&bits) {
            return Err(KeyError::Size(bits));
        }
        let private = rsa::PrivateKey::new(rng, bits).map_err(|_| KeyError::Size(bits))?;
        Self::with_identifier(private, &format!("UN={user}, HN={host}"))
    }

    /// The public half.
    pub fn public(&self) -> &PublicKey {
        &self.public
    }

    /// Both halves, unencrypted, for a store that does its own sealing.
    pub fn to_bytes(&self) -> Secret {
        [self.public.as_bytes(), &self.encode_private()]
            .concat()
            .into()
    }

    /// Reads what [`to_bytes`](Self::to_bytes) wrote.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, KeyError> {
        let Self { public, private } = Self::from_bytes_lazily(bytes)?;
        Self::decode_private(public, private.encoded.as_bytes())
    }

    /// Like [`from_bytes`](Self::from_bytes), for a program that holds many pairs and signs little.
    /// The private half stays encoded until the first [`sign`](Self::sign), and a fault in it shows
    /// only when it is used.
    pub fn from_bytes_lazily(bytes: &[u8]) -> Result<Self, KeyError> {
        let mut reader = Reader::new(bytes, "key pair");
        let public_len = 4 + reader.bytes32()?.len();
        Ok(Self {
            public: PublicKey::decode(&bytes[..public_len])?,
            private: Arc::new(Private {
                encoded: reader.rest().into(),
                expanded: OnceLock::new(),
            }),
        })
    }

    /// Signs `data`, for [`PublicKey::verify`].
    pub fn sign(
        &self,
        hash: Hash,
        data: &[u8],
        rng: &mut impl CryptoRng,
    ) -> Result<Vec<u8>, KeyError> {
        if self.private.expanded.get().is_none() {
            let key = expand(&self.public, self.private.encoded.as_bytes())?;
            self.private.expanded.get_or_init(|| key.into());
        }
        self.sign_digest(hash, &hash.digest(&[data]), rng)
    }

    /// Signs a key exchange's hash, which version 2 hashes once more.
    pub(crate) fn sign_exchange(
        &self,
        hash: Hash,
        digest: &[u8],
        rng: &mut impl CryptoRng,
    ) -> Result<Vec<u8>, KeyError> {
        match self.public.version() {
            2.. => self.sign_digest(hash, &hash.digest(&[digest]), rng),
            _ => self.sign_digest(hash, digest, rng),
        }
    }

    fn sign_digest(
        &self,
        hash: Hash,
        digest: &[u8],
        rng: &mut impl CryptoRng,
    ) -> Result<Vec<u8>, KeyError> {
        use rand::{SeedableRng, rngs::StdRng};
        // Blinding draws from a fork, so how much it takes does not shift a seeded caller.
        let mut blinding = StdRng::from_rng(rng);
        let scheme = public::scheme(self.public.version(), hash);
        let key = match self.private.expanded.get() {
            Some(key) => &**key,
            None => &expand(&self.public, self.private.encoded.as_bytes())?,
        };
        key.sign_with_rng(&mut blinding, scheme, digest)
            .map_err(|_| KeyError::Sign)
    }

    fn with_identifier(private: rsa::PrivateKey, identifier: &str) -> Result<Self, KeyError> {
        let encoded = public::encode(identifier, &private.e_bytes(), &private.n_bytes());
        let public = PublicKey::decode(&encoded.map_err(|_| KeyError::Identifier)?)?;
        Ok(Self::new(public, private))
    }

    fn new(public: PublicKey, key: rsa::PrivateKey) -> Self {
        let private = Arc::new(Private {
            encoded: encode(&public, &key),
            expanded: Box::new(key).into(),
        });
        Self { public, private }
    }

    pub(super) fn encode_private(&self) -> Secret {
        self.private.encoded.clone()
    }

    pub(super) fn decode_private(public: PublicKey, encoded: &[u8]) -> Result<Self, KeyError> {
        let key = expand(&public, encoded)?;
        Ok(Self::new(public, key))
    }
}

/// The algorithm, a version marker, then e, n, d, dP, dQ, qInv, p and q.
fn encode(public: &PublicKey, key: &rsa::PrivateKey) -> Secret {
    let mut out = Vec::with_capacity(64 + 5 * key.size());
    out.extend_from_slice(b"\0\x03rsa");
    out.put_u32(if public.version() < 2 {
        VERSION_1
    } else {
        VERSION_2
    });
    let coefficient = key.crt_coefficient().map(Zeroizing::new);
    let public = [key.e(), key.n().as_ref(), key.d()].into_iter();
    let crt = [key.dp(), key.dq(), coefficient.as_deref()]
        .into_iter()
        .flatten();
    for number in public
        .chain(crt)
        .chain(key.primes().iter().map(|prime| prime.as_ref()))
    {
        let bytes = Zeroizing::new(number.to_be_bytes());
        out.put_u32(trim(&bytes).len() as u32);
        out.extend_from_slice(trim(&bytes));
    }
    out.into()
}

fn expand(public: &PublicKey, encoded: &[u8]) -> Result<rsa::PrivateKey, KeyError> {
    let mut reader = Reader::new(encoded, "private key");
    if reader.bytes16()? != b"rsa" {
        return Err(INVALID.into());
    }
    let marker = Reader::new(reader.rest(), "private key").u32()?;
    // The oldest files have no marker, and two values in the place of qInv.
    let derived_values = match marker {
        VERSION_1 | VERSION_2 => reader.u32().map(|_| 3)?,
        _ => 4,
    };
    let mut number = || match trim(reader.bytes32()?) {
        bytes if (1..=public.bits().div_ceil(8)).contains(&bytes.len()) => {
            Ok(BoxedUint::from_be_slice_vartime(bytes))
        }
        _ => Err(KeyError::Mismatch),
    };
    let (e, n, d) = (number()?, number()?, number()?);
    for _ in 0..derived_values {
        drop(Zeroizing::new(number()?));
    }
    let primes = vec![number()?, number()?];
    let expected = public.to_rsa().ok_or(INVALID)?;
    if n != *expected.n().as_ref() || e != *expected.e() {
        return Err(KeyError::Mismatch);
    }
    Ok(rsa::PrivateKey::from_components(n, e, d, primes).map_err(|_| INVALID)?)
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand::rngs::StdRng;

    use super::*;

    #[test]
    fn lazy_pair_signs_alike_and_a_key_exchange_leaves_it_small() {
        let mut rng = StdRng::seed_from_u64(1);
        let pair = KeyPair::generate(1024, "a", "b", &mut rng).unwrap();
        let lazy = KeyPair::from_bytes_lazily(pair.to_bytes().as_bytes()).unwrap();
        let exchange =
            [&pair, &lazy].map(|it| it.sign_exchange(Hash::Sha1, &[7; 20], &mut rng).unwrap());
        assert_eq!(exchange[0], exchange[1]);
        assert!(lazy.private.expanded.get().is_none());
        let signature = lazy.sign(Hash::Sha1, b"it", &mut rng).unwrap();
        assert!(pair.public().verify(Hash::Sha1, b"it", &signature));
    }

    #[test]
    fn version_2_keys_sign_in_a_way_of_their_own() {
        let mut rng = StdRng::seed_from_u64(1);
        let old = KeyPair::generate(1024, "a", "b", &mut rng).unwrap();
        let key = old.private.expanded.get().unwrap().clone();
        let new = KeyPair::with_identifier(*key, "UN=a, HN=b, V=2").unwrap();
        let signatures = [&old, &new].map(|pair| pair.sign(Hash::Sha1, b"it", &mut rng).unwrap());
        assert_ne!(signatures[0], signatures[1]);
        assert!(new.public().verify(Hash::Sha1, b"it", &signatures[1]));
        assert!(!new.public().verify(Hash::Sha1, b"other", &signatures[1]));
    }
}
