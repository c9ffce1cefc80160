//! Looks for the message that something refers to, in one conversation. It blocks.

use store::{Bound, End, History};
use translate::{Referent, msgid, parse_msgid};

use super::reference::{Print, REACH_MS, REPEAT_MS, Reference, SLACK_MS};
use crate::records::numbered;
use crate::storage::SessionStore;

/// The most entries that are read on each side of a moment.
const MAX_READ: usize = 2000;

pub(super) struct Finder {
    pub(super) store: SessionStore,
    pub(super) folders: Vec<String>,
    /// The mark of our key.
    pub(super) own: String,
    /// The conversation's messages that were shown and not stored.
    pub(super) unstored: Vec<Print>,
    /// What has been taken back, though the store has yet to hear of it.
    pub(super) redacted: Vec<u64>,
}

impl Finder {
    /// The message that one of our devices names.
    pub(super) fn named(&self, id: &str, now: i64) -> Option<Referent> {
        let (seq, time) = parse_msgid(id)?;
        let near = self.read(&[History {
            after: Some(Bound::Time(time.saturating_sub(REPEAT_MS + 1))),
            before: Some(Bound::Seq(seq.saturating_add(1))),
            ..History::default()
        }]);
        let message = near.iter().find(|it| (it.seq, it.time) == (seq, time))?;
        let reference = Reference::to(message, &near, now).to_string();
        Some(Referent::new(msgid(seq, time), reference, message.is_own))
    }

    /// The message that a peer's bouncer has named at the time `heard`.
    pub(super) fn meant(&self, reference: &str, heard: i64) -> Option<Print> {
        let reference = Reference::parse(reference)?;
        let time = heard.checked_sub(reference.age_ms).filter(|it| *it >= 0)?;
        let side = |after, before, from| History {
            after: Some(Bound::Time(after)),
            before: Some(Bound::Time(before)),
            from,
            ..History::default()
        };
        [SLACK_MS, REACH_MS].into_iter().find_map(|reach| {
            let near = self.read(&[
                side(time - reach - REPEAT_MS - 1, time + 1, End::Newest),
                side(time, time + reach + 1, End::Oldest),
            ]);
            reference.find(&near, time).cloned()
        })
    }

    /// In the order in which they came. What a failing store cannot read is not found.
    fn read(&self, parts: &[History]) -> Vec<Print> {
        let mut prints = self.unstored.clone();
        for (folder, part) in self
            .folders
            .iter()
            .flat_map(|it| parts.iter().map(move |p| (it, p)))
        {
            let query = History {
                conversation: folder.clone(),
                events: true,
                limit: MAX_READ,
                ..part.clone()
            };
            let found = numbered(self.store.history_now(&query).unwrap_or_default());
            prints.extend((found.iter()).filter_map(|(seq, it)| Print::of(*seq, it, &self.own)));
        }
        prints.retain(|it| !self.redacted.contains(&it.seq));
        prints.sort_by_key(|it| it.seq);
        prints.dedup_by_key(|it| it.seq);
        prints
    }
}
