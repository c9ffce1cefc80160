//! Turns a shared secret into an IV, a cipher key and a MAC key for each direction.

use super::{BLOCK, Block, Hash, Secret};

/// The keys of one direction.
#[derive(Clone, serde::Serialize, serde::Deserialize)]
pub(crate) struct DirectionKeys {
    pub(crate) iv: Block,
    pub(crate) cipher: Secret,
    pub(crate) mac: Secret,
}

/// The keys of both directions, named for who sends with them.
#[derive(Clone)]
pub(crate) struct KeyMaterial {
    pub(crate) initiator: DirectionKeys,
    pub(crate) responder: DirectionKeys,
}

impl KeyMaterial {
    pub(crate) fn derive(hash: Hash, secret: &[u8], key_len: usize) -> Self {
        Self::expand(hash, hash.output_len(), secret, key_len)
    }

    /// For a secret that people typed. Whatever algorithms they name, the reference uses SHA-1
    /// cut to 16 bytes at every step, and a 256-bit key.
    pub(crate) fn pre_shared(secret: &[u8]) -> Self {
        Self::expand(Hash::Sha1, 16, secret, 32)
    }

    /// Our sending keys, then our receiving keys.
    pub(crate) fn split(self, initiator: bool) -> (DirectionKeys, DirectionKeys) {
        match initiator {
            true => (self.initiator, self.responder),
            false => (self.responder, self.initiator),
        }
    }

    fn expand(hash: Hash, step: usize, secret: &[u8], key_len: usize) -> Self {
        let numbered = |n: u8| Secret::from(&hash.digest(&[&[n], secret])[..step]);
        let direction = |n: u8| {
            let mut iv = [0; BLOCK];
            iv.copy_from_slice(&numbered(n)[..BLOCK]);
            // Sized so that growing never leaves a copy behind.
            let mut key = Vec::with_capacity(key_len + step);
            key.extend_from_slice(&numbered(n + 2));
            while key.len() < key_len {
                let more = hash.digest(&[secret, &key]);
                key.extend_from_slice(&more[..step]);
            }
            key.truncate(key_len);
            DirectionKeys {
                iv,
                cipher: key.into(),
                mac: numbered(n + 4),
            }
        };
        Self {
            initiator: direction(0),
            responder: direction(1),
        }
    }
}
