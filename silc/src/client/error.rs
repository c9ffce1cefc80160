//! Why a connection, a request or a message failed.

use crate::{DecodeError, Fingerprint, LinkError, SealError, Status, TooLong};

/// Why a connection ended.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum CloseReason {
    /// We quit.
    #[error("quit")]
    Quit,
    /// We detached and the server has closed: the resume record is now good.
    #[error("detached")]
    Detached,
    /// The other end does not speak SILC.
    #[error("not a SILC server")]
    NotSilc,
    /// The server has another key than the pinned one. Nothing secret was sent.
    #[error("the server's key has changed: expected {expected}, found {found}")]
    KeyMismatch {
        /// The pinned key.
        expected: Fingerprint,
        /// The key that the server showed.
        found: Fingerprint,
    },
    /// The server refused our passphrase or key, or wants a passphrase and we have none.
    #[error("the server refused our passphrase or public key")]
    AuthenticationFailed,
    /// The server does not have the detached session. Discard the record and register afresh.
    #[error("the server refused to resume the session: {0}")]
    ResumeRefused(Status),
    /// The server killed the session that it had just resumed, as a silcd under a router does.
    /// Register afresh, and do not detach from this server again.
    #[error("the server ended the session that it had just resumed")]
    ResumeUndone,
    /// An operator or a server removed us.
    #[error("killed by {by}{}", suffix(reason))]
    Killed {
        /// The nick or server name of whoever did it.
        by: String,
        /// The comment given.
        reason: Option<String>,
    },
    /// The server did not finish the login, or answer a ping, in time.
    #[error("the server stopped answering")]
    DeadLink,
    /// The server sent DISCONNECT.
    #[error("disconnected by the server{}{}", cause(*status), suffix(message))]
    Disconnected {
        /// The cause that it gave.
        status: Status,
        /// Its own words.
        message: Option<String>,
    },
    /// The connection closed without a word.
    #[error("the server closed the connection")]
    Eof,
    /// The key exchange failed, or a packet was corrupt.
    #[error(transparent)]
    Link(LinkError),
    /// The server sent something that the login cannot go on from.
    #[error("the server broke the protocol: {0}")]
    Protocol(DecodeError),
    /// A setting does not fit in a packet.
    #[error(transparent)]
    TooLong(#[from] TooLong),
}

/// silcd gives the status for success when it shuts down.
fn cause(status: Status) -> String {
    match status == Status::from_code(0) {
        true => String::new(),
        false => format!(": {status}"),
    }
}

fn suffix(text: &Option<String>) -> String {
    text.as_ref()
        .map(|text| format!(" ({text})"))
        .unwrap_or_default()
}

/// Why a request failed.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum RequestError {
    /// The server refused it. Where the client knows the answer already (we are not on that
    /// channel, that peer has gone) it gives the server's status without asking.
    #[error("{0}")]
    Refused(Status),
    /// No reply came. The command may still have been carried out.
    #[error("the server did not reply in time")]
    TimedOut,
    /// The session is ending, or ended before the reply.
    #[error("not connected to the SILC server")]
    NotConnected,
    /// Too many requests are waiting.
    #[error("too many requests are waiting for the SILC server")]
    Busy,
    /// An argument does not fit in a packet.
    #[error(transparent)]
    TooLong(#[from] TooLong),
    /// Our key cannot make the signature that the command needs.
    #[error("cannot sign with our key")]
    Signing,
    /// The reply makes no sense.
    #[error("malformed reply: {0}")]
    Malformed(#[from] DecodeError),
}

/// Why a message was not sent.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SendError {
    /// The session is not ready yet, or is ending or over.
    #[error("not connected to the SILC server")]
    NotConnected,
    /// We are not on the channel, or the JOIN that the message waited for failed.
    #[error("not on that channel")]
    NotOnChannel,
    /// The channel's modes or ours would make the server drop the message in silence.
    #[error("silenced on that channel")]
    Silenced,
    /// The channel takes only messages under a private key, and none is set.
    #[error("that channel needs a private key, and none is set")]
    PrivateKeyRequired,
    /// The server has not given us a key for the channel that we can use.
    #[error("the server has sent no usable key for that channel")]
    NoChannelKey,
    /// The conversation has had a private key, or needs one, and the peer has not agreed on one.
    #[error("no private message key could be agreed with that peer")]
    NoPrivateKey,
    /// A private message key belongs to a peer's public key, and the server names none.
    #[error("the server does not tell that peer's public key")]
    NoFingerprint,
    /// The peer has left, or changed nick out of our sight.
    #[error("that peer is no longer there")]
    PeerGone,
    /// Too many messages are waiting.
    #[error("too many messages are waiting for the SILC server")]
    Busy,
    /// Our key cannot sign.
    #[error("cannot sign with our key")]
    Signing,
    /// The message does not fit in a packet.
    #[error(transparent)]
    TooLong(#[from] TooLong),
    /// The agreed key is an [old copy](crate::PrivateKey::note_set_back).
    #[error("the agreed key is from a backup and only reads; agree on a new one")]
    KeySetBack,
}

impl From<SealError> for SendError {
    fn from(error: SealError) -> Self {
        match error {
            SealError::TooLong(error) => Self::TooLong(error),
            SealError::SetBack => Self::KeySetBack,
            _ => Self::Signing,
        }
    }
}
