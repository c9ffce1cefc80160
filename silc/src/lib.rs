//! SILC 1.2 without I/O: packets, key exchange, keys and a client.

mod id;
mod wire;

pub use id::{ChannelId, ClientId, Id, ServerId};
pub use wire::{DecodeError, TooLong};
