//! Commands, which clients send to servers.

mod header;

pub(crate) use header::Header;
pub use header::{BadCommand, CommandKind};

use crate::argument::Writer;
use crate::auth::AuthPayload;
use crate::payload::{KeyChange, ListChange};
use crate::{
    ChannelId, ChannelModes, ChannelName, Cipher, ClientId, DecodeError, Hmac, Id, MemberModes,
    Nickname, PublicKey, Secret, ServerId, TooLong, UserModes,
};

header::commands! {
    /// A command with its arguments.
    pub enum Command {
        /// Describes clients. Servers also pass it on to a client, to ask for its attributes.
        Whois as WHOIS = 1 {
            /// `nick` or `nick@server`; ignored if there are IDs.
            1 => nickname: Option<String>,
            /// At most this many answers.
            2 => count: Option<u32>,
            /// The presence attributes asked for, as encoded attribute payloads.
            3 => attributes: Option<Vec<u8>>,
            /// At most [`Command::MAX_IDS`] clients.
            4 => clients: Vec<ClientId>,
        },
        /// Describes those who recently had a nickname.
        Whowas as WHOWAS = 2 {
            /// `nick` or `nick@server`.
            1 => nickname: String,
            /// At most this many answers.
            2 => count: Option<u32>,
        },
        /// Turns names into IDs and IDs into names.
        Identify as IDENTIFY = 3 {
            /// `nick` or `nick@server`.
            1 => nickname: Option<String>,
            /// A server's name.
            2 => server: Option<String>,
            /// A channel's name.
            3 => channel: Option<String>,
            /// At most this many answers.
            4 => count: Option<u32>,
            /// At most [`Command::MAX_IDS`] IDs, which take the place of the names.
            5 => ids: Vec<Id>,
        },
        /// Changes the sender's nickname, and with it the client ID.
        Nick as NICK = 4 {
            /// The new nickname.
            1 => nickname: Nickname,
        },
        /// Lists channels.
        List as LIST = 5 {
            /// Only this one.
            1 => channel: Option<ChannelId>,
        },
        /// Reads or sets a topic.
        Topic as TOPIC = 6 {
            /// The channel.
            1 => channel: ChannelId,
            /// The new topic.
            2 => topic: Option<String>,
        },
        /// Invites a client, or reads or changes the invite list.
        Invite as INVITE = 7 {
            /// The channel.
            1 => channel: ChannelId,
            /// Who is invited.
            2 => client: Option<ClientId>,
            /// A change to the list.
            3 => change: Option<ListChange>,
        },
        /// Leaves the network. There is no reply.
        Quit as QUIT = 8 {
            /// Shown to those who shared a channel.
            1 => message: Option<String>,
        },
        /// Removes a client from the network.
        Kill as KILL = 9 {
            /// Who is removed.
            1 => client: ClientId,
            /// The reason.
            2 => comment: Option<String>,
            /// In place of operator rights, a signature by that client's key over its ID.
            3 => auth: Option<AuthPayload>,
        },
        /// Describes a server.
        Info as INFO = 10 {
            /// Its name.
            1 => name: Option<String>,
            /// Its ID.
            2 => server: Option<ServerId>,
        },
        /// Asks for a server's statistics.
        Stats as STATS = 11 {
            /// The server.
            1 => server: ServerId,
        },
        /// Tests the link.
        Ping as PING = 12 {
            /// The sender's server.
            1 => server: ServerId,
        },
        /// Asks for server operator rights.
        Oper as OPER = 13 {
            /// The operator's name in the server's configuration.
            1 => name: String,
            /// A passphrase, or a signature over the sender's ID.
            2 => auth: AuthPayload,
        },
        /// Joins a channel, creating it if need be.
        Join as JOIN = 14 {
            /// The channel.
            1 => name: ChannelName,
            /// The sender.
            2 => client: ClientId,
            /// The channel's passphrase.
            3 => passphrase: Option<Secret>,
            /// The cipher of a new channel.
            4 => cipher: Option<Cipher>,
            /// The HMAC of a new channel.
            5 => hmac: Option<Hmac>,
            /// A signature by the founder's key over the sender's ID.
            6 => founder_auth: Option<AuthPayload>,
            /// A signature by a channel key, whose fingerprint opens the public data.
            7 => channel_auth: Option<AuthPayload>,
        },
        /// Asks for the message of the day.
        Motd as MOTD = 15 {
            /// The server's name.
            1 => server: String,
        },
        /// UMODE: reads or replaces the sender's modes.
        UserMode as UMODE = 16 {
            /// The sender.
            1 => client: ClientId,
            /// The whole new set.
            2 => modes: Option<UserModes>,
        },
        /// CMODE: reads or replaces a channel's modes.
        ChannelMode as CMODE = 17 {
            /// The channel.
            1 => channel: ChannelId,
            /// The whole new set.
            2 => modes: Option<ChannelModes>,
            /// Goes with `LIMIT`.
            3 => limit: Option<u32>,
            /// Goes with `PASSPHRASE`.
            4 => passphrase: Option<Secret>,
            /// Goes with `CIPHER`.
            5 => cipher: Option<Cipher>,
            /// Goes with `HMAC`.
            6 => hmac: Option<Hmac>,
            /// Goes with `FOUNDER_AUTH`: a signature over the sender's ID.
            7 => founder_auth: Option<AuthPayload>,
            /// The key that made the signature, if it is not the sender's own.
            8 => founder_key: Option<PublicKey>,
            /// Goes with `CHANNEL_AUTH`.
            9 => key_changes: Option<Vec<KeyChange>>,
        },
        /// CUMODE: replaces a member's modes.
        MemberMode as CUMODE = 18 {
            /// The channel.
            1 => channel: ChannelId,
            /// The whole new set.
            2 => modes: MemberModes,
            /// The member.
            3 => client: ClientId,
            /// To claim `FOUNDER`: a signature by the founder's key over the sender's ID.
            4 => founder_auth: Option<AuthPayload>,
        },
        /// Removes a member from a channel.
        Kick as KICK = 19 {
            /// The channel.
            1 => channel: ChannelId,
            /// The member.
            2 => client: ClientId,
            /// The reason.
            3 => comment: Option<String>,
        },
        /// Reads or changes the ban list.
        Ban as BAN = 20 {
            /// The channel.
            1 => channel: ChannelId,
            /// A change to the list.
            2 => change: Option<ListChange>,
        },
        /// Closes the connection and stays on the network.
        Detach as DETACH = 21,
        /// Changes whose comings and goings the sender is told of.
        Watch as WATCH = 22 {
            /// The sender.
            1 => client: ClientId,
            /// A nickname to watch.
            2 => add: Option<Nickname>,
            /// A nickname to stop watching.
            3 => remove: Option<Nickname>,
            /// Public keys to watch or to stop watching.
            4 => key_changes: Option<Vec<KeyChange>>,
        },
        /// Asks for router operator rights.
        SilcOper as SILCOPER = 23 {
            /// The operator's name in the router's configuration.
            1 => name: String,
            /// A passphrase, or a signature over the sender's ID.
            2 => auth: AuthPayload,
        },
        /// Leaves a channel.
        Leave as LEAVE = 24 {
            /// The channel.
            1 => channel: ChannelId,
        },
        /// Lists a channel's members.
        Users as USERS = 25 {
            /// The channel's ID.
            1 => channel: Option<ChannelId>,
            /// Or its name.
            2 => name: Option<String>,
        },
        /// Fetches a public key.
        GetKey as GETKEY = 26 {
            /// A client or a server.
            1 => id: Id,
        },
        /// Lists services, or asks to use one. SILC 1.2 defines none.
        Service as SERVICE = 27 {
            /// The service.
            1 => name: Option<String>,
            /// What the service asks for.
            2 => auth: Option<AuthPayload>,
        },
        /// For operators: links the server to another.
        Connect as CONNECT = 200 {
            /// The other server.
            1 => host: String,
            /// Its port.
            2 => port: Option<u32>,
        },
        /// For operators: ends a link to another server.
        Close as CLOSE = 201 {
            /// The other server.
            1 => host: String,
            /// Its port.
            2 => port: Option<u32>,
        },
        /// For operators: stops the server.
        Shutdown as SHUTDOWN = 202,
    }
}

impl Command {
    /// How many IDs one WHOIS or IDENTIFY can hold.
    pub const MAX_IDS: usize = 250;

    /// Which command this is.
    pub fn kind(&self) -> CommandKind {
        CommandKind(self.code())
    }

    /// The payload of a COMMAND packet. Replies will carry `identifier`.
    pub fn encode(&self, identifier: u16) -> Result<Vec<u8>, TooLong> {
        let mut out = Writer::new(Header::LEN);
        self.write(&mut out)?;
        Header {
            kind: self.kind(),
            identifier,
        }
        .finish(out)
    }

    /// Reads the payload of a COMMAND packet into its identifier and the command.
    pub fn decode(payload: &[u8]) -> Result<(u16, Self), BadCommand> {
        let (header, arguments) = Header::read(payload)?;
        let command = Self::read(header.kind.0, &arguments)
            .and_then(|command| command.ok_or(DecodeError::Invalid("command")));
        Ok((
            header.identifier,
            command.map_err(|error| header.blame(error))?,
        ))
    }
}
