//! What a held session knows and its server does not, in parts that are stored as they change.

use std::collections::BTreeSet;
use std::mem;

use serde::{Deserialize, Serialize};

use super::kept::Kept;
use super::outbox::{Batch, Copy};
use crate::client::private::SavedConversation;
use crate::client::record::Held;
use crate::client::{Client, PeerId, ResumeRecord};
use crate::{ChannelName, Fingerprint, PrivateKey, Secret, plain};

/// What has changed since it was last asked for.
///
/// Store it in one transaction with all that came of the events polled so far, and before writing
/// the output. Then call [`Client::stored`]. Whatever happens after that,
/// [`ResumeRecord::go_on_from`] leads to a client that repeats no event and misses none.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Progress {
    /// The record of a session that has just begun. Keep it until the session has ended.
    pub record: Option<ResumeRecord>,
    /// Whether all earlier parts are void.
    pub is_whole: bool,
    /// The number of the last of the server's packets that has been dealt with.
    pub position: u64,
    /// Parts by number, with `None` for those that are gone. They hold keys and messages.
    pub parts: Vec<(u64, Option<Secret>)>,
}

/// Which parts have changed.
#[derive(Default)]
pub(in crate::client) struct Ledger {
    is_kept: bool,
    is_new: bool,
    is_whole: bool,
    changed: BTreeSet<Name>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::client) enum Name {
    Main,
    Conversation(PeerId),
    Batch(u64),
    Kept(u64),
}

/// Generic, so that it can borrow what it writes and own what it reads.
#[derive(Serialize, Deserialize)]
enum Part<B, K> {
    Main(Main),
    Conversation(Box<SavedConversation>),
    Batch(B),
    Kept(K),
}

#[derive(Serialize, Deserialize)]
struct Main {
    /// The server has only their digests.
    passphrases: Vec<(ChannelName, Secret)>,
    /// The caller's copies may have been stored after later messages had been read.
    agreed_keys: Vec<(Fingerprint, PrivateKey)>,
    unsent: Vec<Copy>,
}

impl Name {
    fn number(self) -> u64 {
        match self {
            Self::Main => 0,
            Self::Conversation(peer) => u64::from(peer.number()) << 2 | 1,
            Self::Batch(first) => first << 2 | 2,
            Self::Kept(number) => number << 2 | 3,
        }
    }
}

impl Ledger {
    pub(in crate::client) fn touch(&mut self, name: Name) {
        if self.is_kept {
            self.changed.insert(name);
        }
    }

    pub(in crate::client) fn touch_main(&mut self) {
        self.touch(Name::Main);
    }

    pub(in crate::client) fn touch_conversation(&mut self, peer: PeerId) {
        self.touch(Name::Conversation(peer));
    }

    /// Has the next [`Progress`] hold every part, and for a new session its record.
    pub(in crate::client) fn start_over(&mut self, is_new: bool) {
        (self.is_kept, self.is_new, self.is_whole) = (true, is_new, true);
    }
}

impl Client {
    /// What there is to store, if the server holds for the session or has been asked to.
    pub fn take_progress(&mut self) -> Option<Progress> {
        let holding = self.holding.as_mut()?;
        let position = holding.counts.polled;
        let has_moved = mem::replace(&mut holding.reported, position) != position;
        let record = mem::take(&mut self.ledger.is_new).then(|| Held::new(holding.token.clone()));
        let is_whole = mem::take(&mut self.ledger.is_whole);
        let mut changed = mem::take(&mut self.ledger.changed);
        if is_whole {
            changed = self.part_names().collect();
        }
        self.outbox.close_batch();
        (has_moved || is_whole || !changed.is_empty()).then(|| Progress {
            record: record.map(|held| ResumeRecord::held(self.peer(self.me()).nick(), held)),
            is_whole,
            position,
            parts: changed
                .into_iter()
                .map(|it| (it.number(), self.part(it)))
                .collect(),
        })
    }

    /// The record with which the next client goes on from this one, which has closed. It spares
    /// reading back the [`Progress`], and is [the latest](ResumeRecord::vouch).
    pub fn held_record(&self) -> Option<ResumeRecord> {
        let mut record = self.progress_record().filter(|_| self.is_closed())?;
        record.vouch();
        Some(record)
    }

    pub(in crate::client) fn progress_record(&self) -> Option<ResumeRecord> {
        let holding = self.holding.as_ref()?;
        let held = Held::new(holding.token.clone());
        let mut record = ResumeRecord::held(self.peer(self.me()).nick(), held);
        record.go_on_from(holding.counts.polled, self.all_parts());
        Some(record)
    }

    pub(in crate::client) fn all_parts(&self) -> Vec<Secret> {
        self.part_names().filter_map(|it| self.part(it)).collect()
    }

    /// A part that cannot be read costs what it held, and not the session.
    pub(in crate::client) fn restore_parts(&mut self, parts: &[Secret], is_latest: bool) {
        for part in parts {
            match plain::decode::<Part<Batch, Kept>>(part, "part") {
                Ok(Part::Main(main)) => {
                    self.passphrases = main.passphrases;
                    self.outbox.unsent = main.unsent;
                    self.rewind_agreed_keys(&main.agreed_keys);
                }
                Ok(Part::Conversation(saved)) => self.restore_conversation(*saved, is_latest),
                Ok(Part::Batch(batch)) => self.outbox.restore(batch),
                Ok(Part::Kept(kept)) => _ = self.kept.all.insert(kept.number, kept),
                Err(_) => {}
            }
        }
        self.kept.inherited = self.kept.all.keys().copied().collect();
    }

    fn part_names(&self) -> impl Iterator<Item = Name> {
        let batches = self.outbox.batches().map(|it| Name::Batch(it.first));
        [Name::Main]
            .into_iter()
            .chain(self.partners().map(Name::Conversation))
            .chain(batches)
            .chain(self.kept.all.keys().copied().map(Name::Kept))
    }

    fn part(&self, name: Name) -> Option<Secret> {
        plain::encode(&match name {
            Name::Main => Part::Main(self.main_part()),
            Name::Conversation(peer) => Part::Conversation(self.save_conversation(peer)?.into()),
            Name::Batch(first) => {
                Part::Batch(self.outbox.batches().rev().find(|it| it.first == first)?)
            }
            Name::Kept(number) => Part::Kept(self.kept.all.get(&number)?),
        })
    }

    fn main_part(&self) -> Main {
        let known = self
            .channels()
            .filter_map(|it| Some((it.name().clone(), it.passphrase()?.clone())));
        Main {
            passphrases: known.chain(self.passphrases.iter().cloned()).collect(),
            agreed_keys: self.agreed_keys(),
            unsent: self.outbox.unsent.clone(),
        }
    }
}
