//! Passwords and their Argon2id hashes, in PHC form.

use argon2::{Algorithm, Argon2, Block, Params, PasswordHash, Version};
use base64::prelude::{BASE64_STANDARD_NO_PAD, Engine};
use config::pasted;
use derive_more::{Debug, From};
use rand::distr::{Alphanumeric, SampleString};
use serde::{Deserialize, Serialize};
use subtle::ConstantTimeEq;
use unicode_normalization::UnicodeNormalization;
use zeroize::ZeroizeOnDrop;

/// glibc keeps freed blocks of up to 32 MiB for reuse, in every thread that hashed. A larger
/// reservation goes straight back to the system, and its untouched part costs nothing.
const RESERVED_BLOCKS: usize = 33 * 1024;

/// A password or passphrase on its way to the store. `Debug` hides it.
#[derive(Clone, PartialEq, Eq, Debug, From, Serialize, Deserialize, ZeroizeOnDrop)]
#[debug("Password(..)")]
#[from(String, &str)]
#[serde(transparent)]
pub struct Password(String);

impl Password {
    /// A new one of 20 letters and digits, which every IRC client can send.
    pub fn random() -> Self {
        Self(Alphanumeric.sample_string(&mut rand::rng(), 20))
    }

    /// The text itself.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// The form in which an account's password is hashed: without what pasting leaves around it,
    /// and with its accents composed.
    pub(crate) fn clean(&self) -> Self {
        let mut text = String::with_capacity(3 * self.0.len());
        text.extend(pasted::trim(&self.0).nfc());
        Self(text)
    }

    /// What the sender may have meant. The text as it came is among them, since an account of
    /// release 0.1.0 has the hash of exactly what was typed.
    pub(crate) fn forms(self) -> [Self; 3] {
        let unquoted = Self::from(pasted::unquote(&self.0)).clean();
        [self.clean(), self, unquoted]
    }

    /// Hashes it with a fresh salt and the crate's default cost (19 MiB, 2 passes).
    pub(crate) fn hash(&self) -> Result<String, argon2::Error> {
        let (params, salt) = (Params::DEFAULT, rand::random::<[u8; 16]>());
        let (m, t, p) = (params.m_cost(), params.t_cost(), params.p_cost());
        let hash = BASE64_STANDARD_NO_PAD.encode(self.derive(params, &salt)?);
        let salt = BASE64_STANDARD_NO_PAD.encode(salt);
        Ok(format!("$argon2id$v=19$m={m},t={t},p={p}${salt}${hash}"))
    }

    /// Whether it matches. With no hash it takes as long as with one, and says no.
    pub(crate) fn matches(&self, stored: Option<&str>) -> bool {
        let check = || {
            let stored = PasswordHash::new(stored?).ok()?;
            let found = self
                .derive(Params::try_from(&stored).ok()?, &stored.salt?)
                .ok()?;
            Some(found.ct_eq(stored.hash?.as_bytes()).into())
        };
        check().unwrap_or_else(|| {
            let _ = std::hint::black_box(self.hash());
            false
        })
    }

    fn derive(&self, params: Params, salt: &[u8]) -> Result<[u8; 32], argon2::Error> {
        let mut memory = Vec::with_capacity(RESERVED_BLOCKS);
        memory.resize(params.block_count(), Block::default());
        let mut hash = [0; 32];
        Argon2::new(Algorithm::Argon2id, Version::V0x13, params).hash_password_into_with_memory(
            self.0.as_bytes(),
            salt,
            &mut hash,
            &mut memory,
        )?;
        Ok(hash)
    }
}

#[cfg(test)]
mod tests {
    use argon2::PasswordVerifier;

    use super::*;

    #[test]
    fn hash_is_standard_and_matches_only_its_password() {
        let hash = Password::from("s3cret").hash().unwrap();
        Argon2::default()
            .verify_password(b"s3cret", hash.as_str())
            .unwrap();
        assert!(Password::from("s3cret").matches(Some(&hash)));
        assert!(!Password::from("s3cres").matches(Some(&hash)));
        assert!(!Password::from("s3cret").matches(None));
    }
}
