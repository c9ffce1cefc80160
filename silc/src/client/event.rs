//! What the client reports, in the order in which it happened.

use std::time::Duration;

use super::{
    CloseReason, Offer, PeerId, RequestError, RequestId, Response, ResumeRecord, SendError,
};
use crate::{
    ChannelModes, ChannelName, ExchangeError, MemberModes, Message, Opened, PublicKey, Signature,
    Status, UserModes,
};

/// Something that happened. The client's state already includes the event in hand and none after
/// it, and every [`PeerId`] in it can be read with [`Client::peer`](super::Client::peer).
#[derive(Debug, Clone)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant's text covers its fields")]
pub enum Event {
    /// The key exchange is done and the server has proved its key, which is now in
    /// [`Client::link_info`](super::Client::link_info).
    Secured,
    /// A resumed session is on this channel, whose state is complete. Comes before `Ready`, and before
    /// all that the server has held.
    ChannelRestored { channel: ChannelName },
    /// The session is registered, or `resumed` and rebuilt. Messages can be sent from here on.
    Ready { resumed: bool },
    /// The end of a request. Each request gets exactly one, after the events that it caused.
    Reply {
        id: RequestId,
        result: Result<Response, RequestError>,
    },
    /// The end of a message that was [`Delivery::Queued`]: it has left, or never will.
    Sent {
        id: MessageId,
        result: Result<Protection, SendError>,
    },
    /// A private message had left for an ID that was void, and could not be sent again to the
    /// `peer` who now has that nick and key.
    Undelivered { peer: PeerId, error: SendError },
    /// An offer of a file or of a key agreement had left for an ID that `peer` no longer has. It is
    /// not sent again.
    OfferLost { peer: PeerId },
    /// A message to this channel or nick had not reached the server when the last connection ended,
    /// and could not be sent again.
    Unsent { to: String, error: SendError },
    /// A peer whom we have just written to turns out to be detached, and nothing is held for them.
    RecipientDetached { peer: PeerId },
    /// The server had no room to hold so many messages, the `first` and the `last` that long ago.
    Lost {
        count: u64,
        first: Duration,
        last: Duration,
    },
    /// A message from a peer, on a `channel` or else in private. Ours are not echoed. A
    /// `signature` has not been verified.
    Message {
        from: PeerId,
        channel: Option<ChannelName>,
        message: Message,
        signature: Option<Signature>,
        protection: Protection,
    },
    /// A message that none of our keys opens.
    Undecryptable {
        from: PeerId,
        channel: Option<ChannelName>,
    },
    /// News of the private message key between us and a peer.
    PrivateKey { peer: PeerId, news: KeyNews },
    /// A peer joined. If it is we, the channel's members, topic, modes and lists are complete.
    Joined { channel: ChannelName, peer: PeerId },
    /// A peer left. If it is we, the channel is gone from the client's state.
    Left { channel: ChannelName, peer: PeerId },
    /// A peer was kicked. If it is we, the channel is gone from the client's state.
    Kicked {
        channel: ChannelName,
        peer: PeerId,
        by: Actor,
        reason: Option<String>,
    },
    /// A peer left the network, and with it these `channels` of ours. Comes once for each peer.
    Quit {
        peer: PeerId,
        channels: Vec<ChannelName>,
        cause: Departure,
    },
    /// A peer, or we, changed nick from `old`. Also comes when a placeholder gets its real name.
    Nick { peer: PeerId, old: String },
    /// The topic of a channel was set. An empty one clears it.
    Topic {
        channel: ChannelName,
        by: Actor,
        topic: String,
    },
    /// A channel's modes or their arguments changed. The arguments are in the
    /// [`Channel`](super::Channel); the two flags tell whether they were replaced.
    ChannelModes {
        channel: ChannelName,
        by: Actor,
        old: ChannelModes,
        new: ChannelModes,
        limit_changed: bool,
        passphrase_changed: bool,
    },
    /// A member's modes changed.
    MemberModes {
        channel: ChannelName,
        peer: PeerId,
        by: Actor,
        old: MemberModes,
        new: MemberModes,
    },
    /// Our user modes changed, or a lookup or watch showed that a peer's have.
    UserModes {
        peer: PeerId,
        old: UserModes,
        new: UserModes,
    },
    /// We are invited to a channel.
    Invited { channel: ChannelName, by: PeerId },
    /// News of someone whom we watch. Their `modes` are as the server reports them now.
    Watch {
        peer: PeerId,
        change: WatchChange,
        modes: UserModes,
        key: Option<PublicKey>,
    },
    /// Free text from the server, such as its welcome.
    Notice { text: String },
    /// The message of the day, sent unasked.
    Motd { text: String },
    /// The server refused a packet. With a `peer`, a private message did not reach them because
    /// they have left or changed nick, and they are forgotten next. If they have only reconnected,
    /// the message is sent again instead.
    Error {
        status: Status,
        peer: Option<PeerId>,
    },
    /// Someone asks for our presence attributes. `request` is the raw list of attribute payloads.
    AttributesRequested {
        query: AttributeQuery,
        request: Vec<u8>,
    },
    /// A peer proposes to agree on a key over a direct connection.
    KeyAgreement { from: PeerId, offer: Offer },
    /// A peer offers a file, or tells where to connect for one that we offered.
    FileOffer { from: PeerId, offer: Offer },
    /// The client drops this peer, who is readable for the last time. The handle is never reused.
    PeerForgotten { peer: PeerId },
    /// The server accepted DETACH. Keep the connection open until the server closes it, and only
    /// then store the record: closing first destroys the session.
    Detached(ResumeRecord),
    /// The connection is over. This is the last event, apart from the failures of later requests.
    Closed(CloseReason),
}

impl Event {
    pub(super) fn message(
        from: PeerId,
        channel: Option<ChannelName>,
        opened: Option<(Opened, Protection)>,
    ) -> Self {
        match opened {
            Some((Opened { message, signature }, protection)) => Self::Message {
                from,
                channel,
                message,
                signature,
                protection,
            },
            None => Self::Undecryptable { from, channel },
        }
    }
}

/// What became of a private message key.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum KeyNews {
    /// The peer has entered a secret, and sends under it from now on. See
    /// [`Client::share_secret`](super::Client::share_secret).
    SecretSet,
    /// The automatic exchange has made or renewed a key. The peer proved this public key in it.
    Negotiated(PublicKey),
    /// Messages have waited for some seconds, as they do while the reference client asks its user
    /// about our key. They wait for about two minutes in all.
    Awaited,
    /// Messages have stopped waiting for the automatic exchange, which may still succeed.
    Unanswered,
    /// The automatic exchange failed.
    Failed(ExchangeError),
}

/// Who changed a topic or mode, or removed someone.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Actor {
    /// A peer, or we.
    Peer(PeerId),
    /// A server, on its own or in the channel's name.
    Server,
}

/// Why a peer left the network.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Departure {
    /// They quit, perhaps with a message, or their connection dropped.
    Quit(Option<String>),
    /// They were removed by force.
    Killed {
        /// Who did it.
        by: Actor,
        /// The comment given.
        reason: Option<String>,
    },
    /// Their server left the network.
    Netsplit,
}

/// What a watched peer did.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum WatchChange {
    /// Came onto the network, or is present in some other way.
    Online,
    /// Changed nick, to this one if the server says.
    Nick(Option<String>),
    /// Changed user modes, or detached or resumed.
    Modes,
    /// Quit, was killed or was split off.
    Offline,
}

/// The key under which a message travels.
#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub enum Protection {
    /// A private message under the session keys alone: servers can read it.
    Session,
    /// The channel key, which the server made and knows.
    ChannelKey,
    /// The channel private key at this index of
    /// [`Client::channel_keys`](super::Client::channel_keys).
    ChannelPrivateKey(usize),
    /// A private message key that both sides entered or agreed on directly.
    PrivateKey,
    /// A private message key from the automatic exchange.
    NegotiatedKey,
}

impl Protection {
    /// Whether the key is one that servers do not have.
    pub fn is_end_to_end(self) -> bool {
        !matches!(self, Self::Session | Self::ChannelKey)
    }
}

/// What became of a message handed to the client.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Delivery {
    /// It is in the output. SILC has no acknowledgements.
    Sent(Protection),
    /// It waits for something sent earlier, such as a JOIN. Exactly one [`Event::Sent`] follows.
    Queued(MessageId),
}

/// Names a queued message.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct MessageId(pub(super) u64);

/// Names a request for our attributes, for
/// [`Client::answer_attributes`](super::Client::answer_attributes).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct AttributeQuery(pub(super) u16);
