//! How a link fails.

use crate::{ExchangeError, TooLong};

/// Why a link is dead.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum LinkError {
    /// The first bytes were not a SILC packet.
    #[error("the other end does not speak SILC")]
    NotSilc,
    /// The key exchange failed.
    #[error(transparent)]
    Exchange(#[from] ExchangeError),
    /// A rekey failed.
    #[error("rekey failed: {0}")]
    Rekey(ExchangeError),
    /// A packet has a wrong MAC or an impossible header.
    #[error("a packet was damaged or altered on its way")]
    Corrupt,
    /// Input kept coming while none was polled.
    #[error("too much input is waiting to be read")]
    Backlog,
}

/// Why a packet was not sent. The link is unharmed.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum LinkSendError {
    /// The key exchange is not over, or the link has failed.
    #[error("the connection is not established")]
    NotEstablished,
    /// The packet would pass 65,535 bytes.
    #[error(transparent)]
    TooLong(#[from] TooLong),
}
