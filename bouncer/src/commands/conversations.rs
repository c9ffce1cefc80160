//! Reads the scrollback by conversation, whatever a partner was called at the time.

use std::collections::HashSet;

use irc::Caps;
use store::{End, History, Search, Stored};
use translate::{Flags, Folders, Kind, fold};

use crate::cx::Cx;
use crate::storage::SessionStore;

/// The store may end an answer early once it has this much text.
const LARGE_ANSWER: usize = 1 << 20;

/// What a task outside the session needs to know for that.
pub(super) struct Conversations {
    store: SessionStore,
    pub(super) folders: Folders,
    hidden: Vec<String>,
    /// What needs other capabilities than these is left out.
    caps: Caps,
}

impl Conversations {
    pub(super) fn of(cx: &Cx) -> Self {
        Self {
            store: cx.store.clone(),
            folders: cx.gateway.folders(),
            hidden: cx.saved.hidden_channels(),
            caps: Caps::all(),
        }
    }

    pub(super) fn for_device(self, caps: Caps) -> Self {
        Self { caps, ..self }
    }

    /// A part of the conversation with this name, as if the partner had always had it.
    pub(super) async fn read(&self, name: &str, query: History) -> store::Result<Vec<Stored>> {
        let mut parts = Vec::new();
        for conversation in self.folders.of(name) {
            let query = History {
                conversation,
                ..query.clone()
            };
            parts.push(self.store.history_for(query, self.caps).await?);
        }
        let mut found = merge(parts, query.from, query.limit);
        for entry in found.iter_mut().map(|it| &mut it.entry) {
            let is_said =
                entry.is_message || Kind::from_u8(entry.kind).is_some_and(Kind::is_remark);
            if is_said && entry.target != name && fold(&entry.target) != fold(name) {
                name.clone_into(&mut entry.target);
                let is_theirs = !Flags::from_bits_retain(entry.flags).contains(Flags::OWN);
                if let Some(end) = entry.source.find('!').filter(|_| is_theirs) {
                    entry.source.replace_range(..end, name);
                }
            }
        }
        Ok(found)
    }

    /// The messages that match. The query names its conversation as the user does.
    pub(super) async fn search(&self, query: Search) -> store::Result<Vec<Stored>> {
        let Some(name) = &query.conversation else {
            return self.store.search(query).await;
        };
        let mut parts = Vec::new();
        for folder in self.folders.of(name) {
            let query = Search {
                conversation: Some(folder),
                ..query.clone()
            };
            parts.push(self.store.search(query).await?);
        }
        Ok(merge(parts, query.from, query.limit))
    }

    /// The name and the time of the latest message of each conversation, if that lies between two
    /// times. Hidden channels are left out.
    pub(super) async fn latest(
        &self,
        between: (i64, i64),
        from: End,
        limit: usize,
    ) -> store::Result<Vec<(String, i64)>> {
        let mut targets = self.store.targets(between, from, limit).await?;
        targets.retain(|it| !self.hidden.contains(&it.conversation));
        let named = targets.iter().rev().filter_map(|target| {
            let latest = &target.latest.entry;
            let name = self.folders.name(&target.conversation, &latest.target)?;
            Some((name.to_owned(), latest.time))
        });
        let mut seen = HashSet::new();
        let mut named: Vec<_> = named.filter(|it| seen.insert(fold(&it.0))).collect();
        named.reverse();
        Ok(named)
    }
}

/// Joins answers to one query. Where one may have ended early the whole does, so that it has no gap.
fn merge(mut parts: Vec<Vec<Stored>>, from: End, limit: usize) -> Vec<Stored> {
    if parts.len() == 1 {
        return parts.remove(0);
    }
    let (mut first, mut last) = (0, u64::MAX);
    for part in &parts {
        let bytes: usize = part.iter().map(|it| it.entry.text.len()).sum();
        match (part.first().zip(part.last()), from) {
            _ if bytes < LARGE_ANSWER => {}
            (Some((_, newest)), End::Oldest) => last = last.min(newest.seq),
            (Some((oldest, _)), _) => first = first.max(oldest.seq),
            (None, _) => {}
        }
    }
    let mut all: Vec<_> = parts.into_iter().flatten().collect();
    all.retain(|it| (first..=last).contains(&it.seq));
    all.sort_by_key(|it| it.seq);
    all.dedup_by_key(|it| it.seq);
    match from {
        End::Oldest => all.truncate(limit),
        _ => drop(all.drain(..all.len().saturating_sub(limit))),
    }
    all
}

#[cfg(test)]
mod tests {
    use translate::Record;

    use super::*;
    use crate::records::entry_of;

    fn merged(parts: [&[u64]; 2], bytes: usize, from: End) -> Vec<u64> {
        let record = Record::new(0, Kind::Privmsg, "gus", "gus").text("x".repeat(bytes));
        let entry = || entry_of(&record, Vec::new());
        let stored = |seqs: &[u64]| {
            seqs.iter()
                .map(|&seq| Stored {
                    seq,
                    entry: entry(),
                })
                .collect()
        };
        let all = merge(parts.map(stored).into(), from, 3);
        all.iter().map(|it| it.seq).collect()
    }

    #[test]
    fn parts_join_in_order_and_leave_no_gap() {
        assert_eq!(merged([&[1, 3, 5], &[3, 4]], 1, End::Newest), [3, 4, 5]);
        assert_eq!(merged([&[1, 3, 5], &[3, 4]], 1, End::Oldest), [1, 3, 4]);
        assert_eq!(merged([&[1], &[8, 9]], LARGE_ANSWER, End::Newest), [8, 9]);
        assert_eq!(merged([&[9], &[1, 2]], LARGE_ANSWER, End::Oldest), [1, 2]);
    }
}
