//! The secret in a link, and what is derived from it.

use chacha20::ChaCha20;
use chacha20::cipher::{KeyIvInit, StreamCipher, StreamCipherSeek};
use sha2::{Digest, Sha256};

/// 128 random bits. Whoever knows them may read the file.
#[derive(Clone, Copy, derive_more::Display)]
#[display("{_0:032x}")]
pub(crate) struct Token(u128);

/// What a file is stored and looked up under. It does not give the token away.
#[derive(Clone, Copy, PartialEq, Eq, Hash, derive_more::Display)]
#[display("{_0:032x}")]
pub(super) struct Key(u128);

impl Token {
    pub(super) fn random() -> Self {
        Self(rand::random())
    }

    pub(super) fn parse(text: &str) -> Option<Self> {
        hex(text).map(Self)
    }

    pub(super) fn key(self) -> Key {
        let digest = self.derive("name");
        Key(u128::from_be_bytes(std::array::from_fn(|at| digest[at])))
    }

    /// Encrypts or decrypts the part of a sealed file that starts at `offset`.
    pub(super) fn crypt(self, offset: u64, data: &mut [u8]) {
        // The key serves one file, which is written once.
        let mut cipher = ChaCha20::new(&self.derive("content").into(), &[0; 12].into());
        cipher.seek(offset);
        cipher.apply_keystream(data);
    }

    fn derive(self, purpose: &str) -> [u8; 32] {
        Sha256::new()
            .chain_update(purpose)
            .chain_update(self.0.to_be_bytes())
            .finalize()
            .into()
    }
}

impl Key {
    pub(super) fn parse(text: &str) -> Option<Self> {
        hex(text).map(Self)
    }
}

fn hex(text: &str) -> Option<u128> {
    u128::from_str_radix(text, 16)
        .ok()
        .filter(|_| text.len() == 32)
}
