//! RSA keys in SILC's encoding: public keys, key pairs, fingerprints and key files.

mod file;
mod fingerprint;
mod pair;
mod public;

pub use fingerprint::{Fingerprint, InvalidFingerprint};
pub use pair::KeyPair;
pub use public::PublicKey;

use crate::DecodeError;

/// Why a key could not be made, read or used.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum KeyError {
    /// The requested size is out of range.
    #[error("cannot make an RSA key of {0} bits (choose 1024 to 8192)")]
    Size(usize),
    /// The user or host name cannot stand in a key's identifier.
    #[error("a key's user and host names need 1 to 255 bytes and no comma or control character")]
    Identifier,
    /// The file lacks SILC's armour.
    #[error("not a SILC {0} key file")]
    NotAKeyFile(&'static str),
    /// The private key file's MAC does not match.
    #[error("wrong passphrase, or the private key file is damaged")]
    Passphrase,
    /// The two halves are from different pairs.
    #[error("the private key does not belong to the public key")]
    Mismatch,
    /// The key's encoding is broken.
    #[error(transparent)]
    Decode(#[from] DecodeError),
    /// The RSA operation failed its own check.
    #[error("the private key could not sign")]
    Sign,
}
