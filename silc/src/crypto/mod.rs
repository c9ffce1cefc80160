//! SILC's algorithms by name, over RustCrypto's primitives.

mod algorithm;
mod cipher;
mod dh;
mod kdf;
mod mac;
mod secret;

pub use algorithm::{Cipher, Group, Hash, Hmac};
pub(crate) use cipher::{BLOCK, Block, CipherKey};
pub(crate) use dh::{DhExponent, DhSecret, trim};
pub(crate) use kdf::{DirectionKeys, KeyMaterial};
pub(crate) use mac::MacKey;
pub use secret::Secret;
