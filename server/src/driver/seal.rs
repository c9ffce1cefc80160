//! Seals a file with XChaCha20-Poly1305, under a key made from the server's and the master key.

use chacha20poly1305::XChaCha20Poly1305;
use chacha20poly1305::aead::{Aead, KeyInit};
use silc::{Hash, KeyPair, Secret};

const FORMAT: u8 = 1;
const NONCE: usize = 24;

pub(super) struct Seal(XChaCha20Poly1305);

impl Seal {
    /// Only the digits of the master key's file count, however it was saved.
    pub(super) fn new(pair: &KeyPair, master_key: &[u8]) -> Self {
        let digits = master_key.iter().filter(|it| it.is_ascii_hexdigit());
        let digits = Secret::from(Vec::from_iter(digits.map(u8::to_ascii_lowercase)));
        let key = Hash::Sha256.digest(&[b"silcbnc held", &pair.to_bytes(), &digits]);
        Self(XChaCha20Poly1305::new_from_slice(&key).expect("SHA-256 gives 32 bytes"))
    }

    /// A format byte, a random nonce, and the ciphertext with its tag.
    pub(super) fn close(&self, plain: &[u8]) -> Option<Vec<u8>> {
        let nonce: [u8; NONCE] = rand::random();
        let sealed = self.0.encrypt(&nonce.into(), plain).ok()?;
        Some([&[FORMAT][..], &nonce, &sealed].concat())
    }

    pub(super) fn open(&self, sealed: &[u8]) -> Option<Secret> {
        let (nonce, sealed) = sealed
            .strip_prefix(&[FORMAT])?
            .split_first_chunk::<NONCE>()?;
        self.0
            .decrypt(&(*nonce).into(), sealed)
            .ok()
            .map(Secret::from)
    }
}
