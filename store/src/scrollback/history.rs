//! Reads the scrollback in order. Results are oldest first, and end early at 10,000 entries or
//! 2 MiB of text.

use std::collections::HashMap;

use super::view::{Flow, Span, gather};
use super::{MAX_LIMIT, WHOLE_NETWORK};
use crate::sql::{select, signed};
use crate::{Entry, NetworkId, Result, Store, Stored};

/// An exclusive bound.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Bound {
    /// A sequence number, which need not be that of a stored entry.
    Seq(u64),
    /// A time.
    Time(i64),
}

/// The end from which a limit is counted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum End {
    /// The first entries that match.
    Oldest,
    /// The last entries that match.
    #[default]
    Newest,
}

/// A part of one conversation.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct History {
    /// Its folded name.
    pub conversation: String,
    /// Only what follows this.
    pub after: Option<Bound>,
    /// Only what precedes this.
    pub before: Option<Bound>,
    /// Which entries to keep if more than `limit` match.
    pub from: End,
    /// Whether to include events, and not just messages.
    pub events: bool,
    /// The most entries to return.
    pub limit: usize,
}

/// A conversation that has messages.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Target {
    /// Its folded name.
    pub conversation: String,
    /// Its newest message, without the text.
    pub latest: Stored,
}

impl Store {
    /// The network's first entries after a sequence number. Page until none come.
    pub fn replay(
        &self,
        network: NetworkId,
        after: u64,
        events: bool,
        limit: usize,
    ) -> Result<Vec<Stored>> {
        let span = Span {
            after_seq: signed(after),
            ..Span::all(End::Oldest, events)
        };
        self.page(network, WHOLE_NETWORK, &span, limit)
    }

    /// The network's last entries, oldest first.
    pub fn tail(&self, network: NetworkId, events: bool, limit: usize) -> Result<Vec<Stored>> {
        self.page(
            network,
            WHOLE_NETWORK,
            &Span::all(End::Newest, events),
            limit,
        )
    }

    /// A part of one conversation, oldest first.
    pub fn history(&self, network: NetworkId, query: &History) -> Result<Vec<Stored>> {
        self.history_where(network, query, |_| true)
    }

    /// The same, of the entries that are `wanted`. No other counts towards the limit.
    pub fn history_where(
        &self,
        network: NetworkId,
        query: &History,
        wanted: impl Fn(&Entry) -> bool,
    ) -> Result<Vec<Stored>> {
        if query.conversation == WHOLE_NETWORK {
            return Ok(Vec::new());
        }
        let mut span = Span::all(query.from, query.events);
        match query.after {
            Some(Bound::Seq(seq)) => span.after_seq = signed(seq),
            Some(Bound::Time(time)) => span.after_time = time,
            None => {}
        }
        match query.before {
            Some(Bound::Seq(seq)) => span.before_seq = signed(seq),
            Some(Bound::Time(time)) => span.before_time = time,
            None => {}
        }
        self.db.view(network, |view| {
            gather(span.from, query.limit, |keep| {
                view.walk(
                    &query.conversation,
                    &span,
                    &mut |stored| match wanted(&stored.entry) {
                        true => keep(stored),
                        false => Flow::Continue(()),
                    },
                )
            })
        })
    }

    /// The conversations whose newest message lies strictly between two times, in that order.
    pub fn targets(
        &self,
        network: NetworkId,
        after: Option<i64>,
        before: Option<i64>,
        from: End,
        limit: usize,
    ) -> Result<Vec<Target>> {
        let span = Span::all(End::Newest, false);
        let latest = self.db.view(network, |view| {
            let mut latest = HashMap::new();
            let _ = view.walk_tail(WHOLE_NETWORK, &span, &mut |mut stored| {
                stored.entry.text = String::new();
                for name in &stored.entry.conversations {
                    if !latest.contains_key(name) {
                        latest.insert(name.clone(), stored.clone());
                    }
                }
                Flow::Continue(())
            })?;
            let sql = "SELECT name FROM streams WHERE network = ? AND name != ''";
            for name in select(view.index, sql, [network.0], |row| {
                Ok(row.get::<_, String>(0)?)
            })? {
                if !latest.contains_key(&name) {
                    let _ = view.walk_indexed(&name, &span, &mut |mut stored| {
                        stored.entry.text = String::new();
                        latest.insert(name.clone(), stored);
                        Flow::Break(())
                    })?;
                }
            }
            Ok(latest)
        })?;

        let between = |time| after.is_none_or(|t| t < time) && before.is_none_or(|t| time < t);
        let mut targets: Vec<_> = latest
            .into_iter()
            .filter(|(_, latest)| between(latest.entry.time))
            .map(|(conversation, latest)| Target {
                conversation,
                latest,
            })
            .collect();
        targets.sort_by_key(|target| (target.latest.entry.time, target.latest.seq));
        let excess = targets.len().saturating_sub(limit.min(MAX_LIMIT));
        match from {
            End::Oldest => targets.truncate(targets.len() - excess),
            End::Newest => drop(targets.drain(..excess)),
        }
        Ok(targets)
    }

    fn page(
        &self,
        network: NetworkId,
        stream: &str,
        span: &Span,
        limit: usize,
    ) -> Result<Vec<Stored>> {
        self.db.view(network, |view| {
            gather(span.from, limit, |visit| view.walk(stream, span, visit))
        })
    }
}
