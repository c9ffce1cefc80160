//! The results of requests.

use std::time::Duration;

use super::PeerId;
use crate::{
    ChannelModes, ChannelName, ListEntry, MemberModes, PublicKey, ServerId, Stats, UserModes,
};

/// Names a request until its [`Event::Reply`](super::Event::Reply).
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct RequestId(pub(super) u64);

/// What a successful request returned. Each request method names its variant.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum Response {
    /// The command was carried out; any change has come as an event of its own.
    Done,
    /// We are on the channel.
    Joined {
        /// Its name as the server has it, which may differ from the one asked for.
        channel: ChannelName,
        /// Whether the join created it.
        created: bool,
    },
    /// Everyone who matched. Their names, fingerprint and modes are in their [`Peer`](super::Peer).
    Whois(Vec<Whois>),
    /// Former holders of a nick.
    Whowas(Vec<Whowas>),
    /// Everyone who has the nick.
    Peers(Vec<PeerId>),
    /// A server's ID and name.
    Server {
        /// Its ID.
        id: ServerId,
        /// Its name.
        name: String,
    },
    /// The channels that the server shows.
    Channels(Vec<Listing>),
    /// A channel's topic.
    Topic(Option<String>),
    /// A channel's members.
    Users(Vec<(PeerId, MemberModes)>),
    /// A ban or invite list, after any change.
    List(Vec<ListEntry>),
    /// A channel's modes and keys.
    ChannelModes {
        /// The modes.
        modes: ChannelModes,
        /// The key that can claim founder rights.
        founder_key: Option<PublicKey>,
        /// The keys that may join.
        public_keys: Vec<PublicKey>,
    },
    /// Our user modes.
    UserModes(UserModes),
    /// A server's description.
    Info {
        /// Its name.
        server: String,
        /// Free text.
        text: String,
    },
    /// A server's counters, if it gives any.
    Stats(Option<Stats>),
    /// A server's message of the day.
    Motd(Option<String>),
    /// The time that a ping took.
    Pong(Duration),
    /// A public key, if the server has one.
    Key(Option<PublicKey>),
    /// The answer to SERVICE.
    Service {
        /// The services on offer, separated by commas.
        list: Option<String>,
        /// The service that was accepted.
        name: Option<String>,
    },
}

/// What WHOIS tells beyond the [`Peer`](super::Peer).
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Whois {
    /// Whom it is about.
    pub peer: PeerId,
    /// The name of their server.
    pub server: Option<String>,
    /// Their visible channels, and their modes there.
    pub channels: Vec<(ChannelName, MemberModes)>,
    /// How long they have been idle.
    pub idle: Option<Duration>,
    /// The raw list of attribute payloads, if any were asked for and given.
    pub attributes: Option<Vec<u8>>,
}

/// A former holder of a nick.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Whowas {
    /// The nick.
    pub nick: String,
    /// The name of their server.
    pub server: Option<String>,
    /// The user name.
    pub user: String,
    /// The host name.
    pub host: String,
    /// The real name.
    pub real_name: String,
}

/// One channel in a listing.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Listing {
    /// Its name.
    pub name: ChannelName,
    /// Its topic.
    pub topic: Option<String>,
    /// Its number of members, if the server tells.
    pub users: Option<u32>,
}
