//! A SILC public key, and the checking of signatures.

use std::sync::Arc;

use rsa::{BoxedUint, Pkcs1v15Sign};

use super::Fingerprint;
use crate::Hash;
use crate::crypto::trim;
use crate::wire::{DecodeError, Put, Reader, TooLong};

/// The upper bound limits the work that a peer's key can cause.
pub(super) const MODULUS_BITS: std::ops::RangeInclusive<usize> = 1024..=8192;
const MAX_ENCODED_LEN: usize = 4096;

/// An RSA public key with its owner's identifier. Cloning is cheap.
#[derive(Clone, derive_more::Debug)]
#[debug("PublicKey({})", _0.fingerprint)]
pub struct PublicKey(Arc<Inner>);

/// Only the encoding is kept: most keys are checked once and then only compared.
struct Inner {
    encoded: Box<[u8]>,
    identifier: Box<str>,
    fingerprint: Fingerprint,
    bits: usize,
    version: u8,
}

struct Fields<'a> {
    identifier: &'a [u8],
    exponent: &'a [u8],
    modulus: &'a [u8],
}

impl PublicKey {
    /// Reads the encoding used in packets and key files, which starts with its own length.
    pub fn decode(encoded: &[u8]) -> Result<Self, DecodeError> {
        let Fields {
            identifier,
            exponent,
            modulus,
        } = Fields::read(encoded)?;
        let unused = modulus
            .first()
            .map_or(0, |byte| byte.leading_zeros() as usize);
        let bits = modulus.len() * 8 - unused;
        if !MODULUS_BITS.contains(&bits) {
            return Err(DecodeError::Invalid(
                "RSA key size (1024 to 8192 bits are accepted)",
            ));
        }
        let odd = |number: &[u8]| number.last().is_some_and(|byte| byte % 2 == 1);
        if !odd(modulus) || !odd(exponent) || exponent == [1] || exponent.len() > 4 {
            return Err(DecodeError::Invalid("RSA public key"));
        }
        let identifier = String::from_utf8_lossy(identifier);
        let version = field(&identifier, "V").and_then(|number| number.parse().ok());
        Ok(Self(Arc::new(Inner {
            encoded: encoded.into(),
            fingerprint: Fingerprint::of(encoded),
            version: version.unwrap_or(1),
            identifier: identifier.into(),
            bits,
        })))
    }

    /// The encoding, as [`decode`](Self::decode) takes it.
    pub fn as_bytes(&self) -> &[u8] {
        &self.0.encoded
    }

    /// The SHA-1 of the encoding.
    pub fn fingerprint(&self) -> Fingerprint {
        self.0.fingerprint
    }

    /// What the key says of its owner, such as `UN=alice, HN=example.org`. Nobody vouches for it.
    pub fn identifier(&self) -> &str {
        &self.0.identifier
    }

    /// One field of the identifier: `UN`, `HN`, `RN`, `E`, `O`, `C` or `V`.
    pub fn field(&self, name: &str) -> Option<&str> {
        field(self.identifier(), name)
    }

    /// The size of the modulus.
    pub fn bits(&self) -> usize {
        self.0.bits
    }

    /// Version 1 keys sign a bare digest, later ones a DigestInfo.
    pub fn version(&self) -> u8 {
        self.0.version
    }

    /// Checks a signature over `data`.
    pub fn verify(&self, hash: Hash, data: &[u8], signature: &[u8]) -> bool {
        self.verify_digest(hash, &hash.digest(&[data]), signature)
    }

    /// Checks a signature over a key exchange's hash. Version 2 hashes it once more, though the
    /// reference's signer does not.
    pub(crate) fn verify_exchange(&self, hash: Hash, digest: &[u8], signature: &[u8]) -> bool {
        self.verify_digest(hash, digest, signature)
            || (self.version() >= 2 && self.verify(hash, digest, signature))
    }

    /// The reference's version 2 pairs sign in the manner of version 1, so that always counts.
    fn verify_digest(&self, hash: Hash, digest: &[u8], signature: &[u8]) -> bool {
        let Some(key) = self.to_rsa() else {
            return false;
        };
        let holds = |version| key.verify(scheme(version, hash), digest, signature).is_ok();
        holds(1) || (self.version() >= 2 && holds(2))
    }

    pub(super) fn to_rsa(&self) -> Option<rsa::PublicKey> {
        let fields = Fields::read(self.as_bytes()).ok()?;
        let number = BoxedUint::from_be_slice_vartime;
        rsa::PublicKey::new(number(fields.modulus), number(fields.exponent)).ok()
    }
}

impl<'a> Fields<'a> {
    fn read(encoded: &'a [u8]) -> Result<Self, DecodeError> {
        let mut outer = Reader::new(encoded, "public key");
        let mut reader = Reader::new(outer.bytes32()?, "public key");
        if reader.bytes16()? != b"rsa" {
            return Err(DecodeError::Invalid(
                "public key algorithm (only RSA is supported)",
            ));
        }
        let identifier = reader.bytes16()?;
        let exponent = trim(reader.bytes32()?);
        let modulus = trim(reader.bytes32()?);
        if !reader.is_empty() || !outer.is_empty() || encoded.len() > MAX_ENCODED_LEN {
            return Err(DecodeError::Invalid("public key length"));
        }
        Ok(Self {
            identifier,
            exponent,
            modulus,
        })
    }
}

pub(super) fn encode(
    identifier: &str,
    exponent: &[u8],
    modulus: &[u8],
) -> Result<Vec<u8>, TooLong> {
    let mut body = Vec::new();
    body.put_bytes16(b"rsa", "algorithm")?;
    body.put_bytes16(identifier.as_bytes(), "key identifier")?;
    body.put_bytes32(trim(exponent), "exponent")?;
    body.put_bytes32(trim(modulus), "modulus")?;
    let mut encoded = Vec::new();
    encoded.put_bytes32(&body, "public key")?;
    Ok(encoded)
}

/// PKCS #1 v1.5 padding; from version 2 on, with the DigestInfo of RFC 8017, section 9.2.
pub(super) fn scheme(version: u8, hash: Hash) -> Pkcs1v15Sign {
    let prefix: &[u8] = match hash {
        _ if version < 2 => b"",
        Hash::Sha256 => {
            b"\x30\x31\x30\x0d\x06\x09\x60\x86\x48\x01\x65\x03\x04\x02\x01\x05\x00\x04\x20"
        }
        Hash::Sha1 => b"\x30\x21\x30\x09\x06\x05\x2b\x0e\x03\x02\x1a\x05\x00\x04\x14",
        Hash::Md5 => b"\x30\x20\x30\x0c\x06\x08\x2a\x86\x48\x86\xf7\x0d\x02\x05\x05\x00\x04\x10",
    };
    Pkcs1v15Sign {
        hash_len: Some(hash.output_len()),
        prefix: prefix.into(),
    }
}

/// Fields are parted by commas; one inside a value has a backslash before it.
fn field<'a>(identifier: &'a str, name: &str) -> Option<&'a str> {
    let mut previous = ' ';
    identifier
        .split(|c| std::mem::replace(&mut previous, c) != '\\' && c == ',')
        .find_map(|item| item.trim().strip_prefix(name)?.strip_prefix('='))
}

impl PartialEq for PublicKey {
    fn eq(&self, other: &Self) -> bool {
        self.as_bytes() == other.as_bytes()
    }
}

impl Eq for PublicKey {}

impl std::hash::Hash for PublicKey {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        self.fingerprint().hash(state);
    }
}
