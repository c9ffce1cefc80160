//! What goes into a gateway, and what comes out.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use irc::Caps;
use silc::{ChannelName, Client, Fingerprint, Nickname, PeerId, Secret};

use super::PinnedNick;
use crate::{Charset, Flags, Kind, Record};

/// The session's SILC client, if it has one, whether or not it has logged in yet.
pub type MaybeClient<'a> = Option<&'a mut Client>;

/// Another name for [`MaybeClient`]. It is not a [`silc::Link`].
pub type Link<'a> = MaybeClient<'a>;

/// The present, on both clocks.
#[derive(Clone, Copy, Debug)]
pub struct Now {
    /// For time-outs.
    pub instant: Instant,
    /// For records.
    pub unix_ms: i64,
}

/// Names one command of one device.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Ticket {
    /// The device.
    pub device: u64,
    /// Tells the device's open commands apart.
    pub serial: u64,
}

/// What a gateway is told about its session. Start from [`Settings::new`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Settings {
    /// The source of numerics.
    pub server_name: String,
    /// The network's name.
    pub network: String,
    /// The SILC nick that the user wants.
    pub nick: Nickname,
    /// The user name shown in our source until the first login.
    pub user: String,
    /// The program and its version, as one word.
    pub version: String,
    /// When the program started, in Unix milliseconds.
    pub started: i64,
    /// How SILC text that is not UTF-8 is read.
    pub charset: Charset,
    /// The most channels.
    pub max_channels: usize,
    /// The most unfinished steps of one device's commands.
    pub max_pending: usize,
    /// The most nicks that one device monitors, and that the user watches.
    pub max_monitor: usize,
    /// How often monitored nicks are looked up. Members' away states take twice as long.
    pub poll_interval: Duration,
    /// Further ISUPPORT tokens.
    pub isupport: Vec<String>,
    /// Whether typing, replies, reactions, redactions, accounts and away texts are carried. The
    /// session must then use [`command_on`](super::Gateway::command_on), attach each
    /// [`Referent`](crate::Referent), and act on [`Output::Refers`].
    pub tags: bool,
}

impl Settings {
    /// The default settings.
    pub fn new(server_name: impl Into<String>, network: impl Into<String>, nick: Nickname) -> Self {
        Self {
            server_name: server_name.into(),
            network: network.into(),
            user: nick.to_string(),
            nick,
            version: concat!("silcbnc-", env!("CARGO_PKG_VERSION")).into(),
            started: 0,
            charset: Charset::default(),
            max_channels: 200,
            max_pending: 1024,
            max_monitor: 100,
            poll_interval: Duration::from_secs(30),
            isupport: Vec::new(),
            tags: false,
        }
    }
}

/// The sum of the [`Change`]s of earlier runs.
#[derive(Clone, Debug, Default)]
pub struct Remembered {
    /// The IRC name and passphrase of each channel to be on.
    pub channels: Vec<(String, Option<Secret>)>,
    /// Preferences. The gateway reads those that start with `gateway.`.
    pub preferences: BTreeMap<String, String>,
}

/// Something for the session to do.
#[derive(Debug)]
#[non_exhaustive]
pub enum Output {
    /// A line for the ticket's device.
    Reply(Ticket, irc::Message),
    /// The end of a command, after all else that it caused.
    Done(Ticket),
    /// Store this, then show it to every device. For the ticket's device it is the echo of its
    /// message, or the answer to its command. A message to ourselves lacks [`Flags::OWN`].
    Record(Record, Option<Ticket>),
    /// A peer's reply, reaction or redaction. Find the message that it is
    /// [`about`](Record::about), and treat it as an [`Output::Record`].
    Refers {
        /// What they said.
        record: Record,
        /// The [`reference`](crate::Referent::reference) that their bouncer gave.
        reference: String,
        /// Whether they are an operator of the channel.
        by_operator: bool,
    },
    /// Show this to every device without storing it, with sequence number 0.
    Passing(Record),
    /// We have joined this channel: send each device its
    /// [`channel_details`](super::Gateway::channel_details).
    Entered(String, Option<Ticket>),
    /// A line for several devices.
    Broadcast {
        /// Only devices with all of these get it.
        caps: Caps,
        /// This ticket's device has had it as a reply.
        except: Option<Ticket>,
        /// The line.
        line: irc::Message,
    },
    /// A line for one device, outside any command.
    Direct(u64, irc::Message),
    /// A line from the service: part of the answer to a ticket, or else news for the user.
    Notice(Option<Ticket>, String),
    /// Keep this for the next run.
    Remember(Change),
    /// A message about to leave. It must come back through [`send`](super::Gateway::send) or
    /// [`refuse`](super::Gateway::refuse).
    Outgoing(Outgoing),
    /// A message with [`Terms`] has passed them, and is with the client unless its peer's nick is
    /// reserved for another key. An automatic reply has no ticket.
    Addressed(Recipient, Option<Ticket>),
    /// The key of a new partner has been pinned for this nick.
    Pinned(String, Fingerprint),
    /// The end of [`resolve`](super::Gateway::resolve). The error is a sentence for the user.
    Resolved(Ticket, Result<PeerId, String>),
}

/// A change to what is [`Remembered`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Change {
    /// The nick to log in with.
    Nick(Nickname),
    /// A channel to be on.
    Channel {
        /// Its IRC name.
        name: String,
        /// What joining it takes.
        passphrase: Option<Secret>,
    },
    /// A channel not to be on any more.
    Left(String),
    /// A preference and its value, or `None` to remove it.
    Preference(String, Option<String>),
    /// A nick that is kept for a key, in place of what was remembered of that nick.
    Pinned(PinnedNick),
    /// A nick that no longer is.
    Unpinned(String),
}

bitflags::bitflags! {
    /// How the messages of one command are sent. Told this beforehand, a gateway sends them by
    /// itself, and gives no [`Output::Outgoing`] for them.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct Terms: u8 {
        /// Sign them.
        const SIGNED = 1;
        /// Refuse them, since the server is far behind.
        const CONGESTED = 1 << 1;
        /// Refuse private ones, since the key that was typed before them could not be set.
        const KEY_FAILED = 1 << 2;
    }
}

/// A message on its way out. `Debug` leaves the text out.
#[derive(Clone, derive_more::Debug)]
#[debug("Outgoing {{ ticket: {ticket:?}, to: {to:?}, .. }}")]
pub struct Outgoing {
    /// The command that sends it. An automatic reply has none.
    pub ticket: Option<Ticket>,
    /// Where it goes.
    pub to: Recipient,
    /// What goes there.
    pub message: silc::Message,
    /// The kind of its record.
    pub kind: Kind,
    /// The text of its record, if it is to have one.
    pub text: Option<String>,
    /// Further flags for its record.
    pub flags: Flags,
}

/// Where a message goes.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Recipient {
    /// To a channel.
    Channel(ChannelName),
    /// To one peer of the present client.
    Peer(PeerId),
}

/// A SILC command that IRC has no verb for.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Service {
    /// Describes the public key of a nick or server.
    GetKey(String),
    /// Reports from now on when a nick comes and goes.
    Watch(String),
    /// Ends that.
    Unwatch(String),
    /// Lists the watched nicks.
    Watches,
    /// Makes us an operator.
    Oper {
        /// The operator's name.
        name: String,
        /// Without one, our key is the proof.
        passphrase: Option<Secret>,
        /// Of the router (SILCOPER) rather than the server.
        router: bool,
    },
    /// Claims a channel's founder rights with our key, joining it if need be.
    Founder(String),
    /// Has the server connect to another.
    Connect(String, Option<u16>),
    /// Has the server close its connection to another.
    Close(String, Option<u16>),
    /// Stops the server.
    Shutdown,
    /// Times a round trip to the server.
    Ping,
}
