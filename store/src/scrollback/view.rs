//! One network's scrollback at one moment, walked in either direction.

use std::ops::ControlFlow;

use rusqlite::{CachedStatement, Connection};

use super::index::ITEMS;
use super::run::{self, Item};
use super::{End, WHOLE_NETWORK, index};
use crate::database::Database;
use crate::entry::{self, COLUMNS};
use crate::secret::MasterKey;
use crate::sql::{number, signed};
use crate::{NetworkId, Result, Stored, index_file};

/// The bytes of text in one result, so that a flood of long messages is read a little at a time.
const MAX_WEIGHT: usize = 2 << 20;
/// What a line break counts for: each line is shown with a source, a target and tags of its own.
const LINE_WEIGHT: usize = 256;

/// Is shown each entry of a walk, and says whether to go on.
pub(super) type Visitor<'a> = &'a mut dyn FnMut(Stored) -> Flow;
pub(super) type Flow = ControlFlow<()>;

/// Which entries a walk visits. All bounds are exclusive.
#[derive(Clone, Copy)]
pub(super) struct Span {
    pub(super) after_seq: i64,
    pub(super) before_seq: i64,
    pub(super) after_time: i64,
    pub(super) before_time: i64,
    pub(super) events: bool,
    pub(super) from: End,
}

impl Span {
    pub(super) fn all(from: End, events: bool) -> Self {
        Self {
            after_seq: 0,
            before_seq: i64::MAX,
            after_time: i64::MIN,
            before_time: i64::MAX,
            events,
            from,
        }
    }

    pub(super) fn holds_time(&self, time: i64) -> bool {
        self.after_time < time && time < self.before_time
    }

    pub(super) fn order(&self) -> &'static str {
        match self.from {
            End::Oldest => "ASC",
            End::Newest => "DESC",
        }
    }

    fn holds(&self, item: &Item) -> bool {
        (self.after_seq < item.seq && item.seq < self.before_seq)
            && self.holds_time(item.time)
            && (self.events || item.is_message)
    }
}

pub(super) struct View<'a> {
    main: &'a Connection,
    pub(super) index: &'a Connection,
    key: &'a MasterKey,
    pub(super) network: NetworkId,
    indexed: i64,
    /// The entries that follow those in `main`, while they cannot be written.
    unwritten: &'a [Stored],
}

/// Reads one network's entries by sequence number.
pub(super) struct Fetcher<'a>(CachedStatement<'a>, &'a View<'a>);

impl Database {
    /// If `body` fails, it is run once more without the index.
    pub(super) fn view<T>(
        &self,
        network: NetworkId,
        mut body: impl FnMut(&View<'_>) -> Result<T>,
    ) -> Result<T> {
        // An entry goes from the queue to the main database and then to the index. Looked at in
        // this order, it is not missed, and `main` has all that the index points to.
        let unwritten = self.writer.queue().unwritten(network);
        let mut with = |index: &Connection| {
            let indexed = index::indexed(index)?;
            self.read(|main| {
                let mut unwritten = &unwritten[..];
                if !unwritten.is_empty() {
                    let last = number(main, "SELECT ifnull(max(seq), 0) FROM scrollback", [])?;
                    unwritten =
                        &unwritten[unwritten.partition_point(|it| signed(it.seq) <= last)..];
                }
                body(&View {
                    main,
                    index,
                    key: &self.key,
                    network,
                    indexed,
                    unwritten,
                })
            })
        };
        let tried = self.index.read(&mut with);
        if let Some(Ok(value)) = tried {
            return Ok(value);
        }
        let value = with(&index_file::blank()?).inspect_err(|error| self.note_damage(error))?;
        if tried.is_some() {
            self.index.doubt();
        }
        Ok(value)
    }
}

impl View<'_> {
    /// Visits the entries of a conversation, or of [`WHOLE_NETWORK`].
    pub(super) fn walk(&self, stream: &str, span: &Span, visit: Visitor<'_>) -> Result<()> {
        self.walk_with(stream, span, self.indexed, visit, |visit| {
            self.walk_indexed(stream, span, visit)
        })
    }

    /// Scans the entries that follow `boundary`, and leaves the others to `indexed`.
    pub(super) fn walk_with(
        &self,
        stream: &str,
        span: &Span,
        boundary: i64,
        visit: Visitor<'_>,
        indexed: impl FnOnce(Visitor<'_>) -> Result<Flow>,
    ) -> Result<()> {
        let _ = match span.from {
            End::Oldest => {
                indexed(visit)?.is_break() || self.scan(stream, span, boundary, visit)?.is_break()
            }
            End::Newest => {
                self.scan(stream, span, boundary, visit)?.is_break() || indexed(visit)?.is_break()
            }
        };
        Ok(())
    }

    /// Visits the entries that are not indexed.
    pub(super) fn walk_tail(&self, stream: &str, span: &Span, visit: Visitor<'_>) -> Result<Flow> {
        self.scan(stream, span, self.indexed, visit)
    }

    fn scan(&self, stream: &str, span: &Span, after: i64, visit: Visitor<'_>) -> Result<Flow> {
        let unwritten = self.unwritten.iter().filter(|stored| {
            let item = Item {
                seq: signed(stored.seq),
                time: stored.entry.time,
                is_message: stored.entry.is_message,
            };
            span.holds(&item) && belongs(stored, stream)
        });
        Ok(match span.from {
            End::Oldest => match self.scan_table(stream, span, after, visit)? {
                Flow::Continue(()) => unwritten.cloned().try_for_each(visit),
                ended => ended,
            },
            End::Newest => match unwritten.rev().cloned().try_for_each(&mut *visit) {
                Flow::Continue(()) => self.scan_table(stream, span, after, visit)?,
                ended => ended,
            },
        })
    }

    fn scan_table(
        &self,
        stream: &str,
        span: &Span,
        after: i64,
        visit: Visitor<'_>,
    ) -> Result<Flow> {
        let mut statement = self.main.prepare_cached(&format!(
            "SELECT {COLUMNS} FROM scrollback
             WHERE seq > ? AND seq < ? AND network = ? AND time > ? AND time < ?
               AND kind >= 0 AND (? OR is_message) AND (?7 = '' OR instr(conversations, ?7))
             ORDER BY seq {}",
            span.order()
        ))?;
        let mut rows = statement.query((
            span.after_seq.max(after),
            span.before_seq,
            self.network.0,
            span.after_time,
            span.before_time,
            span.events,
            stream,
        ))?;
        while let Some(row) = rows.next()? {
            let stored = entry::read(row, self.key, self.network)?;
            if belongs(&stored, stream) && visit(stored).is_break() {
                return Ok(Flow::Break(()));
            }
        }
        Ok(Flow::Continue(()))
    }

    pub(super) fn walk_indexed(
        &self,
        stream: &str,
        span: &Span,
        visit: Visitor<'_>,
    ) -> Result<Flow> {
        let Some(id) = index::find_stream(self.index, self.network, stream)? else {
            return Ok(Flow::Continue(()));
        };
        let mut statement = self.index.prepare_cached(&format!(
            "SELECT {ITEMS} FROM runs
             WHERE stream = ?1 AND first < ?3 AND latest > ?4 AND earliest < ?5
               AND first >= (SELECT ifnull(max(first), 0) FROM runs WHERE stream = ?1 AND first <= ?2)
             ORDER BY first {}",
            span.order()
        ))?;
        let bounds = [
            id,
            span.after_seq,
            span.before_seq,
            span.after_time,
            span.before_time,
        ];
        let mut runs = statement.query(bounds)?;
        let mut fetcher = self.fetcher()?;
        while let Some(row) = runs.next()? {
            let bytes: Vec<u8> = row.get(0)?;
            let mut items: Vec<_> = run::items(&bytes).filter(|item| span.holds(item)).collect();
            if span.from == End::Newest {
                items.reverse();
            }
            for item in items {
                if fetcher.visit(item.seq, stream, visit)?.is_break() {
                    return Ok(Flow::Break(()));
                }
            }
        }
        Ok(Flow::Continue(()))
    }

    pub(super) fn fetcher(&self) -> Result<Fetcher<'_>> {
        let sql =
            format!("SELECT {COLUMNS} FROM scrollback WHERE seq = ? AND network = ? AND kind >= 0");
        Ok(Fetcher(self.main.prepare_cached(&sql)?, self))
    }
}

impl Fetcher<'_> {
    /// Visits an entry, unless it has been deleted or has left the stream.
    pub(super) fn visit(&mut self, seq: i64, stream: &str, visit: Visitor<'_>) -> Result<Flow> {
        let Self(statement, view) = self;
        let mut rows = statement.query([seq, view.network.0])?;
        let stored = rows
            .next()?
            .map(|row| entry::read(row, view.key, view.network))
            .transpose()?;
        Ok(stored
            .filter(|stored| belongs(stored, stream))
            .map_or(Flow::Continue(()), visit))
    }
}

fn belongs(stored: &Stored, stream: &str) -> bool {
    stream == WHOLE_NETWORK || stored.entry.conversations.iter().any(|name| name == stream)
}

/// Gathers the first `limit` entries that a walk visits, or as many as reach [`MAX_WEIGHT`], and
/// returns them oldest first.
pub(super) fn gather(
    from: End,
    limit: usize,
    walk: impl FnOnce(Visitor<'_>) -> Result<()>,
) -> Result<Vec<Stored>> {
    let limit = limit.min(super::MAX_LIMIT);
    let (mut found, mut weight) = (Vec::new(), 0);
    if limit > 0 {
        walk(&mut |stored| {
            let text = stored.entry.text.as_bytes();
            let breaks = text.iter().filter(|&&byte| byte == b'\n' || byte == b'\r');
            weight += text.len() + breaks.count() * LINE_WEIGHT;
            found.push(stored);
            if found.len() < limit && weight < MAX_WEIGHT {
                Flow::Continue(())
            } else {
                Flow::Break(())
            }
        })?;
    }
    if from == End::Newest {
        found.reverse();
    }
    Ok(found)
}
