//! SILC 1.2 without I/O: packets, key exchange, keys and a client.

pub mod auth;
mod crypto;
mod id;
mod key;
mod packet;
mod wire;

pub use crypto::{Cipher, Group, Hash, Hmac, Secret};
pub use id::{ChannelId, ClientId, Id, ServerId};
pub use key::{Fingerprint, InvalidFingerprint, KeyError, KeyPair, PublicKey};
pub use packet::{Packet, PacketFlags, PacketType};
pub use wire::{DecodeError, TooLong};
