//! Reads the scrollback by conversation. A partner's lines are stored under the nick of their day,
//! and come together here by their pin.

use std::collections::{HashMap, HashSet};

use store::{End, History, Stored};
use translate::{Flags, fold};

use crate::cx::Cx;
use crate::storage::SessionStore;

/// The store may end an answer early once it has this much text.
const LARGE_ANSWER: usize = 1 << 20;

/// What a task outside the session needs to know for that.
pub(super) struct Conversations {
    store: SessionStore,
    /// By each folded nick of a partner who has several: their present one.
    partners: HashMap<String, String>,
    hidden: Vec<String>,
}

impl Conversations {
    pub(super) fn of(cx: &Cx) -> Self {
        let (mut partners, own) = (HashMap::new(), fold(cx.gateway.nick()));
        for pin in cx.gateway.pins() {
            let nicks = pin.other_nicks().flat_map(|it| [it, pin.nick()]).map(fold);
            partners.extend(nicks.map(|nick| (nick, pin.nick().to_owned())));
        }
        partners.remove(&own);
        Self {
            store: cx.store.clone(),
            partners,
            hidden: cx.saved.hidden_channels(),
        }
    }

    /// The folded names under which a conversation is stored.
    pub(super) fn names(&self, name: &str) -> Vec<String> {
        let Some(present) = self.partners.get(&fold(name)) else {
            return vec![fold(name)];
        };
        let same = self.partners.iter().filter(|(_, other)| *other == present);
        same.map(|(nick, _)| nick.clone()).collect()
    }

    /// A part of the conversation with this name, as if the partner had always had it.
    pub(super) async fn read(&self, name: &str, query: History) -> store::Result<Vec<Stored>> {
        let (mut parts, names) = (Vec::new(), self.names(name));
        for conversation in names.iter().cloned() {
            let query = History {
                conversation,
                ..query.clone()
            };
            parts.push(self.store.history(query).await?);
        }
        if names.len() == 1 {
            return Ok(parts.remove(0));
        }
        let mut found = merge(parts, query.from, query.limit);
        for entry in found.iter_mut().map(|it| &mut it.entry) {
            if entry.is_message {
                name.clone_into(&mut entry.target);
                let is_theirs = !Flags::from_bits_retain(entry.flags).contains(Flags::OWN);
                if let Some(end) = entry.source.find('!').filter(|_| is_theirs) {
                    entry.source.replace_range(..end, name);
                }
            }
        }
        Ok(found)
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
        let named = targets.into_iter().rev().map(|target| {
            let (present, latest) = (self.partners.get(&target.conversation), target.latest.entry);
            (present.cloned().unwrap_or(latest.target), latest.time)
        });
        let mut seen = HashSet::new();
        let mut named: Vec<_> = named.filter(|it| seen.insert(fold(&it.0))).collect();
        named.reverse();
        Ok(named)
    }
}

/// Joins answers to one query. Where one may have ended early the whole does, so that it has no gap.
fn merge(parts: Vec<Vec<Stored>>, from: End, limit: usize) -> Vec<Stored> {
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
    use translate::{Kind, Record};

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
