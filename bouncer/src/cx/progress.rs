//! Appends what a turn has recorded, together with how far the SILC client has got. No commit has one
//! without the other, so a held session goes on after a crash exactly where its scrollback ends.

use std::mem;

use silc::{Event, KeptId, PeerId, ResumeRecord};
use store::{Entry, Secret};

use super::Cx;
use crate::attached::Seq;
use crate::saved::Saved;

/// The kind and name of the secret that says whether the stored parts are the latest. A secret
/// reaches the disk before the session goes on, so not even a power cut can make it lie.
const LATEST: (&str, &str) = ("hold", "latest");

#[derive(Default)]
pub(crate) struct Progress {
    entries: Vec<Entry>,
    /// The numbers that a feature waits for.
    watched: Vec<Seq>,
    /// Set for as long as the server holds for the session.
    position: Option<u64>,
    /// What the next connection resumes with.
    record: Option<Box<ResumeRecord>>,
    /// The private messages that the gateway holds back.
    doubted: Vec<(PeerId, KeptId)>,
    /// The database has been put back to an earlier state, which the user has yet to be told.
    pub(crate) is_rewound: bool,
}

impl Progress {
    pub(crate) fn load(
        saved: &mut Saved,
        secrets: &[store::NamedSecret],
        (position, parts): (u64, Vec<Secret>),
    ) -> Self {
        let is_latest = secrets
            .iter()
            .any(|it| (&*it.kind, &*it.name) == LATEST && !it.value.is_empty());
        if is_latest {
            saved.set_secret(LATEST.0, LATEST.1.into(), Some(&[]));
        }
        let record = saved
            .resume()
            .and_then(|it| ResumeRecord::from_bytes(it).ok());
        let Some(mut record) = record.filter(ResumeRecord::is_held) else {
            return Self::default();
        };
        record.go_on_from(
            position,
            parts.iter().map(|it| it.as_bytes().into()).collect(),
        );
        let is_rewound = saved.preference(store::RESTORED).is_some();
        if is_latest && !is_rewound {
            record.vouch();
        }
        Self {
            position: Some(position),
            record: Some(record.into()),
            is_rewound,
            ..Self::default()
        }
    }

    /// Gives the entry's place among those of this turn.
    pub(super) fn push(&mut self, entry: Entry) -> u64 {
        self.entries.push(entry);
        self.entries.len() as u64 - 1
    }

    /// Asks for a record's sequence number, which it may not have yet.
    pub(crate) fn watch(&mut self, seq: Seq) {
        self.watched.push(seq);
    }

    /// The numbers that were asked for, in order, as far as they are known.
    pub(crate) fn take_watched(&mut self) -> Vec<u64> {
        let known: Vec<_> = self.watched.iter().map_while(|it| it.number()).collect();
        self.watched = self.watched.split_off(known.len());
        known
    }

    pub(crate) fn position(&self) -> Option<u64> {
        self.position
    }

    /// The record of a held session, if it is one.
    pub(crate) fn record(&self) -> Option<ResumeRecord> {
        self.record.as_deref().cloned()
    }

    /// A client has taken the session up, and knows better from now on.
    pub(crate) fn drop_record(&mut self) {
        self.record = None;
    }

    pub(crate) fn doubt(&mut self, peer: PeerId, message: Option<KeptId>) {
        self.doubted.extend(message.map(|it| (peer, it)));
    }
}

impl Cx {
    /// Gives the store all that has been recorded. It is safe after the next commit.
    pub(crate) fn append(&mut self) {
        let (state, mut change) = (&mut self.progress, None);
        if let Some(client) = self.upstream.client() {
            let shown = state
                .doubted
                .extract_if(.., |it| !self.gateway.holds_back(it.0));
            shown.for_each(|(_, message)| client.release(message));
            change = client.take_progress();
        }
        if let Some(record) = change.as_mut().and_then(|it| it.record.take()) {
            self.saved
                .set_resume(Some(record.to_bytes().as_bytes().into()));
        }
        let mut progress = change.map(|change| {
            let parts = change
                .parts
                .into_iter()
                .map(|(number, it)| (number, it.map(|it| it.as_bytes().into())));
            store::Progress {
                position: change.position,
                is_whole: change.is_whole,
                parts: parts.collect(),
            }
        });
        state.position = progress.as_ref().map(|it| it.position).or(state.position);
        if !self.saved.is_held() && state.position.take().is_some() {
            state.record = None;
            progress = Some(store::Progress {
                is_whole: true,
                ..Default::default()
            });
        }
        if progress.is_none() && state.entries.is_empty() {
            return;
        }
        // The store looks for the position in the last entry.
        let progress = progress.or(state.position.map(|position| store::Progress {
            position,
            ..Default::default()
        }));
        let first = self.store.append(mem::take(&mut state.entries), progress);
        state.watched.iter_mut().for_each(|seq| seq.settle(first));
        self.devices.number_records(first);
        self.saved.note_appended();
    }

    /// Appends what came before the event in hand, so that this can refer to it. The client keeps
    /// the event meanwhile, since its own record is not among them.
    pub(crate) fn append_before(&mut self, event: &Event) {
        if self.progress.entries.is_empty() {
            return;
        }
        let kept = self.upstream.client().and_then(|it| it.keep(event));
        self.append();
        if let Some((client, kept)) = self.upstream.client().zip(kept) {
            client.release(kept);
        }
    }

    /// Takes what is left of a client that has closed.
    pub(crate) fn keep_progress(&mut self) {
        self.append();
        self.progress.doubted = Vec::new();
        if let Some(record) = self.upstream.view().and_then(|it| it.held_record()) {
            self.progress.record = Some(record.into());
        }
    }

    /// Lets the next run send under the negotiated keys. This one must have ended its last link.
    pub(crate) fn vouch_for_progress(&mut self) {
        let record = self.progress.record.take();
        if record.is_some_and(|it| it.is_worth_vouching()) && !self.saved.is_failing() {
            self.saved.set_secret(LATEST.0, LATEST.1.into(), Some(&[1]));
        }
    }

    /// A sequence number that none recorded so far exceeds.
    pub(crate) fn last_seq(&mut self) -> u64 {
        self.append();
        self.store.last_seq()
    }
}
