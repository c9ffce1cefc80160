//! The context that a session lends to its features and commands: all that they may touch besides
//! their own state.

mod callbacks;
mod channels;
mod outbound;
mod particulars;
mod peers;
mod progress;
mod speech;

use std::sync::Arc;

use translate::{Gateway, Now};

use self::callbacks::Callbacks;
pub(crate) use self::callbacks::{Mail, Mailbox, Part};
pub(crate) use self::channels::MAX_MESSAGES;
use self::outbound::Outbound;
pub(crate) use self::outbound::{LinkState, SIGN_ALL};
pub(crate) use self::peers::{Contact, NO_KEY, OFFLINE};
pub(crate) use self::progress::Progress;
use crate::attached::Devices;
use crate::saved::Saved;
use crate::shared::Shared;
use crate::storage::SessionStore;
use crate::upstream::Upstream;

pub(crate) struct Cx {
    pub(crate) shared: Arc<Shared>,
    /// The time at which this turn began.
    pub(crate) now: Now,
    pub(crate) gateway: Gateway,
    pub(crate) upstream: Upstream,
    pub(crate) outbound: Outbound,
    pub(crate) devices: Devices,
    pub(crate) saved: Saved,
    pub(crate) progress: Progress,
    pub(crate) store: SessionStore,
    pub(crate) callbacks: Callbacks,
}

impl Cx {
    pub(crate) fn new(
        shared: Arc<Shared>,
        gateway: Gateway,
        (saved, store): (Saved, SessionStore),
        mailbox: Mailbox,
    ) -> Self {
        Self {
            devices: Devices::new(shared.config.irc_name.as_str().into()),
            shared,
            now: crate::clock::now(),
            gateway,
            upstream: Upstream::default(),
            outbound: Outbound::default(),
            progress: Progress::default(),
            saved,
            store,
            callbacks: Callbacks::new(mailbox),
        }
    }
}
