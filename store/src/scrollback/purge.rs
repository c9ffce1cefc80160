//! Deletes entries from both databases, and gives the space back.

use std::collections::HashMap;

use rusqlite::Connection;

use super::view::{Flow, Span};
use super::{End, WHOLE_NETWORK, index, segment};
use crate::backlog::PAGE;
use crate::database::Database;
use crate::entry::{SIZE, names, text_of};
use crate::sql::{atomically, checkpoint, execute, number, select, signed};
use crate::{NetworkId, Result, Store};

/// The most entries and bytes that one hold of the writer deletes or gives back.
pub(super) const SLICE: usize = 256;
const SLICE_BYTES: usize = 256 << 10;

/// An entry that is to leave some of its streams.
struct Leaving {
    seq: i64,
    network: NetworkId,
    size: i64,
    streams: Vec<String>,
    /// The conversations that keep it, as they are stored. With none, it is deleted.
    kept_in: String,
}

impl Store {
    /// Deletes all that a network or one of its conversations holds so far, and counts the entries.
    /// An event that other conversations share, such as a quit, stays in those.
    pub fn delete_history(&self, network: NetworkId, conversation: Option<&str>) -> Result<u64> {
        if conversation == Some(WHOLE_NETWORK) {
            return Ok(0);
        }
        let before = signed(self.last_seq() + 1);
        self.db.writer.flush()?;
        let mut index = self.db.index.lock();
        let sql = "INSERT INTO purges (network, conversation, before) VALUES (?, ?, ?)";
        self.db
            .writer
            .write(|main| execute(main, sql, (network.0, conversation, before)))?;
        self.db.run_purges(&mut index)
    }
}

impl Database {
    /// Finishes the deletions that a crash or a full disk cut short.
    pub(crate) fn finish_purges(&self) -> Result<u64> {
        let index = &mut self.index.lock();
        self.finish_redactions(index)?;
        self.run_purges(index)
    }

    pub(crate) fn run_purges(&self, index: &mut Connection) -> Result<u64> {
        let sql = "SELECT id, network, ifnull(conversation, ''), before FROM purges ORDER BY id";
        let purges: Vec<(i64, i64, String, i64)> =
            self.read(|main| select(main, sql, [], |row| Ok(row.try_into()?)))?;
        let Some(&(last, ..)) = purges.last() else {
            return Ok(0);
        };
        let mut count = 0;
        for (_, network, stream, before) in purges {
            count += self.delete_oldest(index, NetworkId(network), &stream, before, u64::MAX)?;
        }
        self.forget_words(index)?;
        if self.is_stopping() {
            return Ok(count);
        }
        self.writer
            .write(|main| execute(main, "DELETE FROM purges WHERE id <= ?", [last]))?;
        self.give_space_back(index)?;
        Ok(count)
    }

    /// Deletes a stream's entries before a sequence number, until they come to `bytes`.
    pub(super) fn delete_oldest(
        &self,
        index: &Connection,
        network: NetworkId,
        stream: &str,
        before: i64,
        mut bytes: u64,
    ) -> Result<u64> {
        let mut span = Span {
            before_seq: before,
            ..Span::all(End::Oldest, true)
        };
        let mut count = 0;
        while bytes > 0 && !self.is_stopping() {
            let (seqs, size) = self.view(network, |view| {
                let (mut seqs, mut size) = (Vec::new(), 0);
                view.walk(stream, &span, &mut |stored| {
                    seqs.push(signed(stored.seq));
                    size += stored.entry.size() as u64;
                    match seqs.len() < SLICE && size < bytes {
                        true => Flow::Continue(()),
                        false => Flow::Break(()),
                    }
                })?;
                Ok((seqs, size))
            })?;
            let Some(&last) = seqs.last() else { break };
            (span.after_seq, bytes) = (last, bytes.saturating_sub(size));
            count += self.delete_entries(index, &seqs, stream)?;
        }
        Ok(count)
    }

    /// Takes entries, given in ascending order, out of a stream, and deletes those that are then in
    /// no conversation. Their words stay until [`Self::forget_words`].
    pub(super) fn delete_entries(
        &self,
        index: &Connection,
        seqs: &[i64],
        stream: &str,
    ) -> Result<u64> {
        let sql =
            format!("SELECT seq, network, conversations, {SIZE} FROM scrollback WHERE seq = ?");
        let entries = self.read(|main| {
            let find = |seq| select(main, &sql, [seq], |row| Leaving::new(row, stream));
            seqs.iter().map(find).collect::<Result<Vec<_>>>()
        })?;
        let entries: Vec<_> = entries.into_iter().flatten().collect();
        let mut rest = &entries[..];
        while !rest.is_empty() {
            let mut size = 0;
            let fits = |entry: &&Leaving| {
                let had_room = size < self.slice_bytes() as i64;
                size += entry.size;
                had_room
            };
            let slice;
            (slice, rest) = rest.split_at(rest.iter().take_while(fits).count());
            self.writer.write(|main| delete(main, slice))?;
            self.writer
                .backlog
                .log
                .add(size as usize + slice.len() * PAGE / 8);
            // After a crash at this point, the counts of deletions differ and the index is rebuilt.
            if self.index.is_sound()
                && let Err(error) = atomically(index, || forget(index, slice))
            {
                self.index.discard(&error);
            }
            self.trim_logs(index)?;
        }
        Ok(entries.len() as u64)
    }

    /// Rids the index of the words of deleted messages.
    pub(super) fn forget_words(&self, index: &mut Connection) -> Result<()> {
        self.read(|main| self.index.repair(index, main))?;
        self.rebuild_stale_segments(index)
    }

    /// Shrinks both files by their free pages, and empties their logs.
    pub(super) fn give_space_back(&self, index: &Connection) -> Result<()> {
        let pages = self.slice_bytes() / PAGE;
        while !self.is_stopping() && self.writer.write(|main| vacuum(main, pages))? {
            self.writer.backlog.log.add(pages * PAGE);
            self.trim_logs(index)?;
        }
        while !self.is_stopping() && vacuum(index, pages)? {
            self.trim_logs(index)?;
        }
        checkpoint(index, "TRUNCATE")?;
        self.truncate_log()
    }

    /// Deleting writes to the logs as adding does, and must not take the store past its limit.
    pub(super) fn trim_logs(&self, index: &Connection) -> Result<()> {
        if self.index.is_sound() && self.is_crowded_by_logs() {
            checkpoint(index, "TRUNCATE")?;
            self.truncate_log()?;
        }
        Ok(())
    }

    fn slice_bytes(&self) -> usize {
        (self.writer.backlog.log.threshold() / 2).min(SLICE_BYTES)
    }
}

impl Leaving {
    fn new(row: &rusqlite::Row<'_>, stream: &str) -> Result<Self> {
        let leaves = |name: &&str| stream == WHOLE_NETWORK || *name == stream;
        let (mut streams, kept_in): (Vec<_>, Vec<_>) = names(text_of(row, 2)?).partition(leaves);
        streams.extend(kept_in.is_empty().then_some(WHOLE_NETWORK));
        // An entry may name a conversation twice.
        streams.sort_unstable();
        streams.dedup();
        Ok(Self {
            seq: row.get(0)?,
            network: NetworkId(row.get(1)?),
            size: row.get(3)?,
            streams: streams.into_iter().map(str::to_owned).collect(),
            kept_in: kept_in.join(" "),
        })
    }
}

fn delete(main: &Connection, entries: &[Leaving]) -> Result<()> {
    for Leaving { seq, kept_in, .. } in entries {
        match kept_in.as_str() {
            "" => execute(main, "DELETE FROM scrollback WHERE seq = ?", [seq])?,
            _ => {
                let sql = "UPDATE scrollback SET conversations = ? WHERE seq = ?";
                execute(main, sql, (kept_in, seq))?
            }
        };
    }
    let sql = "UPDATE meta SET deletions = deletions + 1, last_deleted = max(last_deleted, ?)";
    execute(main, sql, [entries.last().map_or(0, |entry| entry.seq)]).map(drop)
}

/// Does to the index what [`delete`] has done to the main database.
fn forget(index: &Connection, entries: &[Leaving]) -> Result<()> {
    let indexed = index::indexed(index)?;
    let entries = &entries[..entries.partition_point(|entry| entry.seq <= indexed)];
    let mut streams = HashMap::<_, (Vec<i64>, i64)>::new();
    for entry in entries {
        for name in &entry.streams {
            let (seqs, size) = streams.entry((entry.network, name)).or_default();
            seqs.push(entry.seq);
            *size += entry.size;
        }
    }
    for ((network, name), (seqs, size)) in streams {
        index::remove(index, network, name, &seqs, size)?;
    }
    segment::mark_stale(
        index,
        &Vec::from_iter(entries.iter().map(|entry| entry.seq)),
    )?;
    execute(index, "UPDATE state SET deletions = deletions + 1", []).map(drop)
}

/// Returns whether free pages remain that another slice could give back.
fn vacuum(connection: &Connection, pages: usize) -> Result<bool> {
    let free = || number(connection, "PRAGMA freelist_count", []);
    let before = free()?;
    // The pragma frees one page for each row that is taken from it.
    select(
        connection,
        &format!("PRAGMA incremental_vacuum({pages})"),
        [],
        |_| Ok(()),
    )?;
    Ok((1..before).contains(&free()?))
}
