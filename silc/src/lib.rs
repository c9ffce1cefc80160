//! SILC 1.2 without I/O: packets, key exchange, keys and a client.
//!
//! Nothing here reads a socket or a clock. Each state machine takes the bytes that arrived, the
//! time and a source of randomness, and gives events and the bytes to send.
//!
//! | to | start at |
//! |---|---|
//! | chat, as a client or a bot | [`Client`], [`ClientConfig`], [`Event`]; `examples/bot.rs` is a whole program |
//! | lose no message, on a server that holds | [`ClientConfig::hold`], [`Progress`] |
//! | pass a connection to another process | [`Client::hand_over`], [`Link::hand_over`] |
//! | keep RSA and Diffie-Hellman off a busy thread | [`ClientConfig::offload`], [`Job`] |
//! | make, read or write keys | [`KeyPair`], [`PublicKey`], [`Fingerprint`] |
//! | write a server, or connect two clients | [`Link`], [`Packet`], [`Command`], [`Reply`], [`Notify`], [`payload`] |

pub mod access;
mod argument;

pub mod auth;
mod client;
mod command;
mod crypto;
mod exchange;
pub mod hold;
mod id;
mod job;
mod key;
mod link;
mod message;
pub mod mime;
mod mode;
mod name;
mod notify;
mod packet;
pub mod payload;
#[doc(hidden)]
pub mod plain;
pub mod presence;
mod reply;
pub mod sftp;
mod spare;
mod status;
mod wire;

pub use client::*;
pub use command::{BadCommand, Command, CommandKind};
pub use crypto::{Cipher, Group, Hash, Hmac, Secret};
pub use exchange::{Algorithms, ExchangeError, Suite};
pub use id::{ChannelId, ClientId, Id, ServerId};
pub use job::{Job, JobResult};
pub use key::{Fingerprint, InvalidFingerprint, KeyError, KeyPair, PublicKey};
pub use link::{Link, LinkConfig, LinkError, LinkEvent, LinkSendError};
pub use message::{
    Message, MessageFlags, MessageKey, OpenError, Opened, PrivateKey, SealError, Signature,
};
pub use mode::{ChannelModes, MemberModes, UserModes};
pub use name::{ChannelName, NameError, Nickname, fold_name};
pub use notify::{Notify, WatchEvent};
pub use packet::{Packet, PacketFlags, PacketType};
pub use payload::{ListChange, ListEntry, Stats};
pub use reply::{Position, Refusal, Reply, ReplyPayload};
#[doc(hidden)]
pub use spare::GiveBack;
pub use status::Status;
pub use wire::{DecodeError, TooLong};
