//! What a session lends to commands and callbacks.

use std::any::Any;

use super::Session;
use super::networks::NetworkList;
use crate::access::LocalAccess;
use crate::attachments::Attachments;
use crate::channel_memory::ChannelMemory;
use crate::cx::{Cx, Part};
use crate::ignores::Ignores;
use crate::keys::Keys;
use crate::notify::Notifier;
use crate::perform::Perform;
use crate::presence::Presence;
use crate::remarks::Remarks;
use crate::transfers::Transfers;
use crate::unconfirmed::Unconfirmed;

/// Each owns its state, and knows neither the session nor the others.
#[derive(Default)]
pub(crate) struct Features {
    pub(crate) keys: Keys,
    pub(crate) transfers: Transfers,
    pub(crate) attachments: Attachments,
    pub(crate) presence: Presence,
    pub(crate) unconfirmed: Unconfirmed,
    pub(crate) ignores: Ignores,
    pub(crate) perform: Perform,
    pub(crate) access: LocalAccess,
    pub(crate) channel_memory: ChannelMemory,
    pub(crate) notifier: Notifier,
    pub(crate) remarks: Remarks,
}

impl Session {
    pub(crate) fn cx(&mut self) -> &mut Cx {
        &mut self.cx
    }

    pub(super) fn behind(any: &mut dyn Any) -> &mut Self {
        any.downcast_mut()
            .expect("only a session runs mail and callbacks")
    }
}

macro_rules! parts {
    ($($part:ty => $($field:ident).+,)*) => {$(
        impl Part for $part {
            fn lend(session: &mut dyn Any) -> (&mut Self, &mut Cx) {
                let session = Session::behind(session);
                (&mut session.$($field).+, &mut session.cx)
            }
        }
    )*};
}

parts! {
    Features => features,
    Keys => features.keys,
    Transfers => features.transfers,
    Attachments => features.attachments,
    Presence => features.presence,
    Ignores => features.ignores,
    Perform => features.perform,
    LocalAccess => features.access,
    ChannelMemory => features.channel_memory,
    Notifier => features.notifier,
    Remarks => features.remarks,
    NetworkList => networks,
}

impl Part for () {
    fn lend(session: &mut dyn Any) -> (&mut Self, &mut Cx) {
        // A box of nothing allocates nothing.
        (Box::leak(Box::new(())), &mut Session::behind(session).cx)
    }
}
