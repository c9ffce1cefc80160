//! Replies to commands.

mod payload;

pub use payload::{Position, Refusal, ReplyPayload};

use crate::argument::numbered;
use crate::payload::{ChannelKey, ListEntry, Member, Membership, Stats};
use crate::{
    ChannelId, ChannelModes, ClientId, CommandKind, Fingerprint, Hmac, Id, MemberModes, PublicKey,
    ServerId, UserModes,
};

numbered! {
    /// What a command that succeeded gives back; for WHOIS, WHOWAS, IDENTIFY and LIST, one item.
    pub enum Reply: u8 {
        /// A client's answer to a WHOIS that its server passed on.
        Attributes = 0 {
            /// Encoded attribute payloads.
            11 => attributes: Vec<u8>,
        },
        /// One client.
        Whois = 1 {
            /// Its ID.
            2 => client: ClientId,
            /// `nick` or `nick@server`.
            3 => nickname: String,
            /// `user@host`.
            4 => user_host: String,
            /// Its real name.
            5 => real_name: String,
            /// The channels that it is on and that the asker may see.
            6 => channels: Vec<Membership>,
            /// Its modes.
            7 => modes: Option<UserModes>,
            /// Seconds since it was last active.
            8 => idle: Option<u32>,
            /// Of the key that it proved to the server.
            9 => fingerprint: Option<Fingerprint>,
            /// Encoded attribute payloads, if any were asked for.
            11 => attributes: Option<Vec<u8>>,
        },
        /// One former holder of a nickname.
        Whowas = 2 {
            /// The ID that it had.
            2 => client: ClientId,
            /// `nick` or `nick@server`.
            3 => nickname: String,
            /// `user@host`.
            4 => user_host: String,
            /// Its real name.
            5 => real_name: Option<String>,
        },
        /// One client, channel or server.
        Identify = 3 {
            /// Its ID.
            2 => id: Id,
            /// Its name; for a client `nick` or `nick@server`.
            3 => name: Option<String>,
            /// For a client, `user@host`.
            4 => info: Option<String>,
        },
        /// The nickname has changed.
        Nick = 4 {
            /// The new ID.
            2 => client: ClientId,
            /// The new nickname.
            3 => nickname: String,
        },
        /// One channel. With no channel to list, there is one reply with nothing in it.
        List = 5 {
            /// Its ID.
            2 => channel: Option<ChannelId>,
            /// Its name.
            3 => name: Option<String>,
            /// Its topic, or `*private*`.
            4 => topic: Option<String>,
            /// How many members it has.
            5 => users: Option<u32>,
        },
        /// A channel's topic.
        Topic = 6 {
            /// The channel.
            2 => channel: ChannelId,
            /// The topic, if there is one.
            3 => topic: Option<String>,
        },
        /// The invitation or the change was made.
        Invite = 7 {
            /// The channel.
            2 => channel: ChannelId,
            /// The invite list; absent if it is empty or a client was invited.
            3 => list: Option<Vec<ListEntry>>,
        },
        /// The client was removed.
        Kill = 9 {
            /// Its ID.
            2 => client: Option<ClientId>,
        },
        /// A server's description.
        Info = 10 {
            /// Its ID.
            2 => server: ServerId,
            /// Its name.
            3 => name: String,
            /// Free text.
            4 => info: String,
        },
        /// A server's statistics.
        Stats = 11 {
            /// Its ID.
            2 => server: ServerId,
            /// The figures.
            3 => stats: Option<Stats>,
        },
        /// The link works.
        Ping = 12,
        /// The sender is now a server operator.
        Oper = 13,
        /// The sender has joined.
        Join = 14 {
            /// The channel's name.
            2 => name: String,
            /// Its ID.
            3 => channel: ChannelId,
            /// Who joined.
            4 => client: ClientId,
            /// Its modes.
            5 => modes: ChannelModes,
            /// Whether this join created it.
            6 => created: bool,
            /// Its key, unless it has `PRIVATE_KEY`.
            7 => key: Option<ChannelKey>,
            /// Its ban list.
            8 => bans: Option<Vec<ListEntry>>,
            /// Its invite list.
            9 => invites: Option<Vec<ListEntry>>,
            /// Its topic.
            10 => topic: Option<String>,
            /// The HMAC of its messages.
            11 => hmac: Option<Hmac>,
            /// Its members, the newcomer included.
            12 => members: Vec<Member>,
            /// Goes with `FOUNDER_AUTH`.
            15 => founder_key: Option<PublicKey>,
            /// Goes with `CHANNEL_AUTH`.
            16 => channel_keys: Option<Vec<PublicKey>>,
            /// Goes with `LIMIT`.
            17 => limit: Option<u32>,
        },
        /// The message of the day.
        Motd = 15 {
            /// Whose it is.
            2 => server: ServerId,
            /// The text, if there is one.
            3 => motd: Option<String>,
        },
        /// The sender's modes.
        UserMode = 16 {
            /// The whole set.
            2 => modes: UserModes,
        },
        /// A channel's modes.
        ChannelMode = 17 {
            /// The channel.
            2 => channel: ChannelId,
            /// The whole set.
            3 => modes: ChannelModes,
            /// Goes with `FOUNDER_AUTH`.
            4 => founder_key: Option<PublicKey>,
            /// Goes with `CHANNEL_AUTH`.
            5 => channel_keys: Option<Vec<PublicKey>>,
            /// Goes with `LIMIT`; silcd gives it only after a change.
            6 => limit: Option<u32>,
        },
        /// A member's modes.
        MemberMode = 18 {
            /// The whole set.
            2 => modes: MemberModes,
            /// The channel.
            3 => channel: ChannelId,
            /// The member.
            4 => client: ClientId,
        },
        /// The member was removed.
        Kick = 19 {
            /// The channel.
            2 => channel: ChannelId,
            /// The member.
            3 => client: ClientId,
        },
        /// A ban list.
        Ban = 20 {
            /// The channel.
            2 => channel: ChannelId,
            /// The list; absent if it is empty.
            3 => list: Option<Vec<ListEntry>>,
        },
        /// The session is detached, and the server is about to close the connection.
        Detach = 21,
        /// The watch list has changed.
        Watch = 22,
        /// The sender is now a router operator.
        SilcOper = 23,
        /// The sender has left.
        Leave = 24 {
            /// The channel.
            2 => channel: ChannelId,
        },
        /// A channel's members.
        Users = 25 {
            /// The channel.
            2 => channel: ChannelId,
            /// All of them.
            3 => members: Vec<Member>,
        },
        /// A public key.
        GetKey = 26 {
            /// Whose it is.
            2 => id: Id,
            /// The key, if the server has it.
            3 => key: Option<PublicKey>,
        },
        /// The services on offer, or the one granted.
        Service = 27 {
            /// Their names, separated by commas.
            2 => services: Option<String>,
            /// The service granted.
            3 => name: Option<String>,
        },
        /// The server is trying to link.
        Connect = 200,
        /// The link is closed.
        Close = 201,
        /// The server is stopping.
        Shutdown = 202,
    }
}

impl Reply {
    /// The command that this answers.
    pub fn kind(&self) -> CommandKind {
        match self {
            Self::Attributes { .. } => CommandKind::WHOIS,
            _ => CommandKind(self.code()),
        }
    }
}
