//! Which algorithms we take, and which were agreed.

use crate::{Cipher, Group, Hash, Hmac};

/// The algorithms that we offer and accept, most preferred first.
#[derive(Debug, Clone, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct Algorithms {
    /// Diffie-Hellman groups.
    pub groups: Vec<Group>,
    /// Ciphers.
    pub ciphers: Vec<Cipher>,
    /// Hash functions.
    pub hashes: Vec<Hash>,
    /// HMACs.
    pub hmacs: Vec<Hmac>,
}

/// The algorithms that a key exchange agreed on.
#[derive(
    Debug, Clone, Copy, PartialEq, Eq, derive_more::Display, serde::Serialize, serde::Deserialize,
)]
#[display("{cipher}, {hmac}, {hash}, {group}{}", if *pfs { ", PFS" } else { "" })]
#[non_exhaustive]
pub struct Suite {
    /// The Diffie-Hellman group.
    pub group: Group,
    /// The cipher.
    pub cipher: Cipher,
    /// The hash for key derivation and signatures.
    pub hash: Hash,
    /// The HMAC.
    pub hmac: Hmac,
    /// Whether a rekey runs Diffie-Hellman again.
    pub pfs: bool,
}

impl Algorithms {
    /// All algorithms, strongest first. The 1024-bit group and MD5 need `allow_weak`.
    pub fn new(allow_weak: bool) -> Self {
        let mut all = Self {
            groups: Group::ALL.to_vec(),
            ciphers: Cipher::ALL.to_vec(),
            hashes: Hash::ALL.to_vec(),
            hmacs: Hmac::ALL.to_vec(),
        };
        if !allow_weak {
            all.groups.retain(|group| !group.is_weak());
            all.hashes.retain(|hash| !hash.is_weak());
            all.hmacs.retain(|hmac| !hmac.is_weak());
        }
        all
    }
}

impl Default for Algorithms {
    fn default() -> Self {
        Self::new(false)
    }
}

impl From<Suite> for Algorithms {
    fn from(suite: Suite) -> Self {
        Self {
            groups: vec![suite.group],
            ciphers: vec![suite.cipher],
            hashes: vec![suite.hash],
            hmacs: vec![suite.hmac],
        }
    }
}
