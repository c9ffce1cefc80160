//! Deletes a conversation or a network's whole scrollback, and gives the space back.

use rusqlite::Connection;

use super::run::{self, Run};
use super::view::{Span, gather};
use super::{End, WHOLE_NETWORK, index, segment};
use crate::database::Database;
use crate::sql::{atomically, checkpoint, execute, number, select, signed};
use crate::{NetworkId, Result, Store, Stored, lock};

/// How many entries one hold of the writer deletes, and how many pages it gives back.
pub(super) const SLICE: usize = 512;
const VACUUM_SLICE: &str = "PRAGMA incremental_vacuum(64)";

impl Store {
    /// Deletes all that a network or one of its conversations holds so far, and counts the entries.
    /// An event that other conversations share, such as a quit, stays in those.
    pub fn delete_history(&self, network: NetworkId, conversation: Option<&str>) -> Result<u64> {
        if conversation == Some(WHOLE_NETWORK) {
            return Ok(0);
        }
        let before = signed(self.last_seq() + 1);
        self.db.writer.flush()?;
        let index = lock(&self.db.index);
        let sql = "INSERT INTO purges (network, conversation, before) VALUES (?, ?, ?)";
        self.db
            .writer
            .write(|main| execute(main, sql, (network.0, conversation, before)))?;
        self.db.run_purges(&index)
    }
}

impl Database {
    /// Finishes the deletions that a crash or a full disk cut short.
    pub(crate) fn finish_purges(&self) -> Result<u64> {
        self.run_purges(&lock(&self.index))
    }

    pub(crate) fn run_purges(&self, index: &Connection) -> Result<u64> {
        let sql = "SELECT id, network, ifnull(conversation, ''), before FROM purges ORDER BY id";
        let purges: Vec<(i64, i64, String, i64)> =
            self.read(|main| select(main, sql, [], |row| Ok(row.try_into()?)))?;
        let Some(&(last, ..)) = purges.last() else {
            return Ok(0);
        };
        let mut count = 0;
        for (_, network, stream, before) in purges {
            let network = NetworkId(network);
            count += self.purge(index, network, &stream, before)?;
            if self.is_stopping() {
                return Ok(count);
            }
            atomically(index, || forget_runs(index, network, &stream, before))?;
        }
        self.rebuild_stale_segments(index)?;
        if self.is_stopping() {
            return Ok(count);
        }
        self.writer
            .write(|main| execute(main, "DELETE FROM purges WHERE id <= ?", [last]))?;
        self.give_space_back(index)?;
        Ok(count)
    }

    fn purge(
        &self,
        index: &Connection,
        network: NetworkId,
        stream: &str,
        before: i64,
    ) -> Result<u64> {
        let mut span = Span {
            before_seq: before,
            ..Span::all(End::Oldest, true)
        };
        let mut count = 0;
        while !self.is_stopping() {
            let slice = self.view(network, |view| {
                gather(End::Oldest, SLICE, |visit| view.walk(stream, &span, visit))
            })?;
            let Some(last) = slice.last() else { break };
            span.after_seq = signed(last.seq);
            count += slice.len() as u64;

            let mut doomed = Vec::new();
            let mut shared = Vec::new();
            for Stored { seq, mut entry } in slice {
                entry.conversations.retain(|name| name != stream);
                if stream == WHOLE_NETWORK || entry.conversations.is_empty() {
                    doomed.push(signed(seq));
                } else {
                    shared.push((entry.conversations.join(" "), signed(seq)));
                }
            }
            self.delete_entries(index, &doomed)?;
            let sql = "UPDATE scrollback SET conversations = ? WHERE seq = ?";
            self.writer.write(|main| {
                shared
                    .into_iter()
                    .try_for_each(|row| execute(main, sql, row).map(drop))
            })?;
        }
        Ok(count)
    }

    /// Deletes entries, given in ascending order. Their words stay until the segments are rebuilt.
    pub(super) fn delete_entries(&self, index: &Connection, seqs: &[i64]) -> Result<()> {
        segment::mark_stale(index, seqs)?;
        let sql = "DELETE FROM scrollback WHERE seq = ?";
        self.writer.write(|main| {
            seqs.iter()
                .try_for_each(|seq| execute(main, sql, [seq]).map(drop))
        })?;
        self.writer.backlog.add_pages(seqs.len() / 8);
        Ok(())
    }

    /// Shrinks both files by their free pages, and empties their logs.
    pub(super) fn give_space_back(&self, index: &Connection) -> Result<()> {
        while !self.is_stopping() && self.writer.write(vacuum_slice)? {
            self.writer.backlog.add_pages(64);
        }
        while !self.is_stopping() && vacuum_slice(index)? {}
        checkpoint(index, "TRUNCATE")?;
        self.truncate_log()
    }
}

/// Removes streams, and with them the names of conversations, that have no entries left.
pub(super) fn forget_empty_streams(index: &Connection) -> Result<()> {
    let sql = "DELETE FROM streams WHERE NOT EXISTS (SELECT 1 FROM runs WHERE stream = streams.id)";
    execute(index, sql, []).map(drop)
}

/// Removes what precedes `before` from the runs of a conversation, or of all in a network.
fn forget_runs(index: &Connection, network: NetworkId, stream: &str, before: i64) -> Result<()> {
    let sql = "SELECT id FROM streams WHERE network = ? AND ? IN ('', name)";
    for id in select(index, sql, (network.0, stream), |row| {
        Ok(row.get::<_, i64>(0)?)
    })? {
        let sql = "SELECT items FROM runs WHERE stream = ?1 AND first < ?2 AND last >= ?2";
        let straddling = select(
            index,
            sql,
            [id, before],
            |row| Ok(row.get::<_, Vec<u8>>(0)?),
        )?;
        execute(
            index,
            "DELETE FROM runs WHERE stream = ? AND first < ?",
            [id, before],
        )?;
        for bytes in straddling {
            let mut rest = Run::default();
            run::items(&bytes)
                .filter(|item| item.seq >= before)
                .for_each(|item| rest.push(item));
            index::save(index, id, &rest)?;
        }
    }
    forget_empty_streams(index)
}

/// Returns whether free pages remain that another slice could give back.
fn vacuum_slice(connection: &Connection) -> Result<bool> {
    let free = || number(connection, "PRAGMA freelist_count", []);
    let before = free()?;
    // The pragma frees one page for each row that is taken from it.
    select(connection, VACUUM_SLICE, [], |_| Ok(()))?;
    Ok((1..before).contains(&free()?))
}
