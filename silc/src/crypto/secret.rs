//! Bytes that must not linger in memory or reach a log.

use derive_more::{Debug, Deref, From};
use rand::CryptoRng;
use subtle::ConstantTimeEq;
use zeroize::ZeroizeOnDrop;

/// A key or passphrase: wiped on drop, compared in constant time, hidden from `Debug`.
#[derive(Clone, Default, Debug, Deref, From, ZeroizeOnDrop)]
#[debug("Secret(..)")]
#[deref(forward)]
#[from(Vec<u8>, &[u8], String, &str)]
pub struct Secret(Vec<u8>);

impl Secret {
    /// `len` random bytes.
    pub fn random(len: usize, rng: &mut impl CryptoRng) -> Self {
        let mut bytes = vec![0; len];
        rng.fill_bytes(&mut bytes);
        bytes.into()
    }

    /// The bytes themselves.
    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }
}

impl PartialEq for Secret {
    fn eq(&self, other: &Self) -> bool {
        self.as_bytes().ct_eq(other.as_bytes()).into()
    }
}

impl Eq for Secret {}
