//! SILC 1.2 without I/O: packets, key exchange, keys and a client.

pub mod auth;
mod crypto;
mod exchange;
mod id;
mod key;
mod link;
mod message;
mod packet;
mod wire;

pub use crypto::{Cipher, Group, Hash, Hmac, Secret};
pub use exchange::{Algorithms, ExchangeError, Suite};
pub use id::{ChannelId, ClientId, Id, ServerId};
pub use key::{Fingerprint, InvalidFingerprint, KeyError, KeyPair, PublicKey};
pub use link::{Link, LinkConfig, LinkError, LinkEvent, LinkSendError};
pub use message::{Message, MessageFlags, MessageKey, OpenError, Opened, SealError, Signature};
pub use packet::{Packet, PacketFlags, PacketType};
pub use wire::{DecodeError, TooLong};
mod argument;
mod command;
mod mode;
mod name;
mod notify;
pub mod payload;
mod reply;
mod status;
pub use command::{BadCommand, Command, CommandKind};
pub use mode::{ChannelModes, MemberModes, UserModes};
pub use name::{ChannelName, NameError, Nickname, fold_name};
pub use notify::{Notify, WatchEvent};
pub use payload::{ListChange, ListEntry, Stats};
pub use reply::{Position, Refusal, Reply};
pub use status::Status;
mod client;
pub use client::*;
