//! The arguments of requests that take more than a name.

use crate::{ChannelModes, Cipher, Hmac, Nickname, PublicKey, Secret};

/// How to join a channel.
#[derive(Debug, Clone, Default)]
pub struct JoinOptions {
    /// The channel's passphrase.
    pub passphrase: Option<Secret>,
    /// The cipher for the channel key, if the join creates the channel.
    pub cipher: Option<Cipher>,
    /// The HMAC for the channel key, if the join creates the channel.
    pub hmac: Option<Hmac>,
    /// Claim founder rights with our key. That also passes bans, invites and the limit.
    pub founder: bool,
    /// Prove our key, for a channel that admits only listed keys.
    pub authenticate: bool,
}

/// A change to a channel's modes. Modes that it does not name stay as they are when its turn
/// comes. Giving an argument sets its mode, and replaces the old value.
#[derive(Debug, Clone, Default)]
pub struct ModeChange {
    /// Modes to set. The founder mode makes our key the founder's.
    pub set: ChannelModes,
    /// Modes to unset.
    pub unset: ChannelModes,
    /// The most members that the channel takes.
    pub limit: Option<u32>,
    /// The passphrase for joining.
    pub passphrase: Option<Secret>,
    /// The cipher of the channel key.
    pub cipher: Option<Cipher>,
    /// The HMAC of the channel key.
    pub hmac: Option<Hmac>,
    /// Keys to add to those that may join.
    pub add_keys: Vec<PublicKey>,
    /// Keys to remove from those that may join.
    pub remove_keys: Vec<PublicKey>,
}

/// Whom to watch.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum WatchTarget {
    /// Anyone with this nick.
    Nick(Nickname),
    /// Anyone with this key.
    Key(PublicKey),
}

/// How to prove that we are an operator.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub enum Credential {
    /// With the operator's passphrase.
    Passphrase(Secret),
    /// With a signature by our key.
    PublicKey,
}
