//! A keyed block cipher in CBC or CTR mode, working in place.
//!
//! The caller holds the IV, because SILC chains it in three different ways. CTR is written out
//! here since the `ctr` crate owns its counter and keeps spare keystream, which SILC drops.

use aes::cipher::{
    Array, BlockCipherEncrypt, BlockModeDecrypt, BlockModeEncrypt, InnerIvInit, KeyInit,
};

use super::Cipher;

pub(crate) const BLOCK: usize = 16;
pub(crate) type Block = [u8; BLOCK];

/// Enough keystream blocks at once to fill the CPU's AES pipeline.
const BATCH: usize = 16;

#[derive(Clone)]
pub(crate) struct CipherKey {
    schedule: Schedule,
    ctr: bool,
}

#[derive(Clone)]
enum Schedule {
    Aes128(Box<aes::Aes128>),
    Aes192(Box<aes::Aes192>),
    Aes256(Box<aes::Aes256>),
    Twofish(Box<twofish::Twofish>),
}

macro_rules! with_schedule {
    ($key:expr, $cipher:ident => $body:expr) => {
        match &$key.schedule {
            Schedule::Aes128($cipher) => $body,
            Schedule::Aes192($cipher) => $body,
            Schedule::Aes256($cipher) => $body,
            Schedule::Twofish($cipher) => $body,
        }
    };
}

impl CipherKey {
    /// The key's own length picks the variant, whatever `cipher` says: the reference runs
    /// `aes-128-cbc` with a 256-bit key where the key was pre-shared.
    pub(crate) fn new(cipher: Cipher, key: &[u8]) -> Option<Self> {
        fn expand<C: KeyInit>(key: &[u8]) -> Option<Box<C>> {
            C::new_from_slice(key).ok().map(Box::new)
        }
        let schedule = match key.len() {
            _ if cipher.is_twofish() => Schedule::Twofish(expand(key)?),
            16 => Schedule::Aes128(expand(key)?),
            24 => Schedule::Aes192(expand(key)?),
            _ => Schedule::Aes256(expand(key)?),
        };
        Some(Self {
            schedule,
            ctr: cipher.is_ctr(),
        })
    }

    /// For a key that we derived at a length of our own choice.
    pub(crate) fn derived(cipher: Cipher, key: &[u8]) -> Self {
        Self::new(cipher, key).expect("derived keys have 16, 24 or 32 bytes")
    }

    pub(crate) fn is_ctr(&self) -> bool {
        self.ctr
    }

    /// Encrypts `data` and moves `iv` past it. CBC needs whole blocks.
    pub(crate) fn encrypt(&self, iv: &mut Block, data: &mut [u8]) {
        if self.ctr {
            return self.apply_keystream(iv, data);
        }
        let (blocks, _) = Array::slice_as_chunks_mut(data);
        with_schedule!(self, cipher => {
            cbc::Encryptor::inner_iv_init(&**cipher, &Array(*iv)).encrypt_blocks(blocks)
        });
        *iv = blocks.last().map_or(*iv, |last| last.0);
    }

    /// Decrypts `data` and moves `iv` past it. CBC needs whole blocks.
    pub(crate) fn decrypt(&self, iv: &mut Block, data: &mut [u8]) {
        if self.ctr {
            return self.apply_keystream(iv, data);
        }
        let (blocks, _) = Array::slice_as_chunks_mut(data);
        let first = Array(*iv);
        *iv = blocks.last().map_or(*iv, |last| last.0);
        with_schedule!(self, cipher => {
            cbc::Decryptor::inner_iv_init(&**cipher, &first).decrypt_blocks(blocks)
        });
    }

    /// SILC increments the counter before each block.
    fn apply_keystream(&self, iv: &mut Block, data: &mut [u8]) {
        let mut counter = u128::from_be_bytes(*iv);
        let mut batch = [[0; BLOCK]; BATCH];
        for chunk in data.chunks_mut(BLOCK * BATCH) {
            let stream = &mut batch[..chunk.len().div_ceil(BLOCK)];
            for block in stream.iter_mut() {
                counter = counter.wrapping_add(1);
                *block = counter.to_be_bytes();
            }
            with_schedule!(self, cipher => {
                cipher.encrypt_blocks(Array::cast_slice_from_core_mut(stream))
            });
            for (byte, mask) in chunk.iter_mut().zip(stream.as_flattened()) {
                *byte ^= mask;
            }
        }
        *iv = counter.to_be_bytes();
    }
}
