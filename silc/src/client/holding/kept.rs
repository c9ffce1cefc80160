//! Messages that the caller has polled and cannot show yet. The next client gives them again.

use std::collections::BTreeMap;
use std::mem;

use serde::{Deserialize, Serialize};

use super::parts::Name;
use crate::client::{Client, Event, Protection};
use crate::hold::Person;
use crate::{ChannelName, Message, MessageFlags, Secret, Signature};

/// Names a message that is [kept](Client::keep).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct KeptId(u64);

#[derive(Default)]
pub(in crate::client) struct KeptMessages {
    pub(super) all: BTreeMap<u64, Kept>,
    /// Those of an earlier client, which have yet to be given again.
    pub(super) inherited: Vec<u64>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Kept {
    pub(super) number: u64,
    from: Person,
    channel: Option<ChannelName>,
    flags: u16,
    data: Secret,
    signature: Option<[Secret; 2]>,
    protection: Protection,
}

impl Client {
    /// Keeps an [`Event::Message`] that waits for something, such as the other pieces of a MIME
    /// object. Until it is [released](Self::release), a client that goes on from the [`Progress`]
    /// or takes over gives it again, ahead of what is newer. The caller bounds their number.
    ///
    /// [`Progress`]: super::Progress
    pub fn keep(&mut self, event: &Event) -> Option<KeptId> {
        let Event::Message {
            from,
            channel,
            message,
            signature,
            protection,
        } = event
        else {
            return None;
        };
        let number = self
            .kept
            .all
            .last_key_value()
            .map_or(0, |(last, _)| last + 1);
        let kept = Kept {
            number,
            from: self.peer(*from).to_person()?,
            channel: channel.clone(),
            flags: message.flags.bits(),
            data: message.data.as_slice().into(),
            signature: signature.as_ref().and_then(Signature::to_parts),
            protection: *protection,
        };
        self.kept.all.insert(number, kept);
        self.ledger.touch(Name::Kept(number));
        Some(KeptId(number))
    }

    /// The message has been shown or given up.
    pub fn release(&mut self, KeptId(number): KeptId) {
        self.kept.all.remove(&number);
        self.ledger.touch(Name::Kept(number));
    }

    pub(in crate::client) fn repeat_kept(&mut self) {
        for number in mem::take(&mut self.kept.inherited) {
            if let Some(person) = self.kept.all.get(&number).map(|it| it.from.clone()) {
                let from = self.introduce(&person);
                self.backlog
                    .push(crate::client::backlog::Item::Kept(from, number));
            }
        }
    }

    /// Whoever polls it again keeps it again if need be.
    pub(in crate::client) fn take_kept(
        &mut self,
        from: crate::PeerId,
        number: u64,
    ) -> Option<Event> {
        let kept = self.kept.all.remove(&number)?;
        self.ledger.touch(Name::Kept(number));
        let flags = MessageFlags::from_bits_retain(kept.flags);
        Some(Event::Message {
            from,
            channel: kept.channel,
            message: Message {
                flags,
                data: kept.data.to_vec(),
            },
            signature: (flags.contains(MessageFlags::SIGNED))
                .then(|| Signature::from_parts(kept.signature)),
            protection: kept.protection,
        })
    }
}
