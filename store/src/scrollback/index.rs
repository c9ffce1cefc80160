//! Builds the index from the entries that it has yet to reach.

use std::collections::HashMap;

use rusqlite::{Connection, OptionalExtension};

use super::WHOLE_NETWORK;
use super::run::{self, Item, Run};
use super::segment;
use crate::database::Database;
use crate::entry::{OWN, SIZE, names, text_of};
use crate::sql::{atomically, execute, number, select};
use crate::{NetworkId, Result};

/// The weight of the entries in one transaction of the index.
const BATCH: i64 = 8192;

/// The items of a run, or if it is damaged NULL, so that reading them fails.
pub(super) const ITEMS: &str =
    "iif(sum = checksum(stream, first, last, earliest, latest, items), items, NULL)";

impl Database {
    /// Indexes all that has been committed.
    pub(crate) fn catch_up(&self) -> Result<()> {
        while !self.is_stopping() && self.index_batch(&mut self.index.lock())? {}
        Ok(())
    }

    /// The same, for one who holds the index.
    pub(super) fn catch_up_with(&self, index: &mut Connection) -> Result<()> {
        while !self.is_stopping() && self.index_batch(index)? {}
        Ok(())
    }

    /// Returns whether there may be more.
    fn index_batch(&self, index: &mut Connection) -> Result<bool> {
        self.read(|main| self.index.repair(index, main))?;
        self.trim_logs(index)?;
        atomically(index, || {
            self.read(|main| {
                let is_full = add_batch(main, index)?;
                segment::add_due(main, index)?;
                Ok(is_full)
            })
        })
    }
}

/// The sequence number up to which the index is complete.
pub(super) fn indexed(index: &Connection) -> Result<i64> {
    number(index, "SELECT indexed FROM state", [])
}

pub(super) fn find_stream(
    index: &Connection,
    network: NetworkId,
    name: &str,
) -> Result<Option<i64>> {
    let mut statement =
        index.prepare_cached("SELECT id FROM streams WHERE network = ? AND name = ?")?;
    Ok(statement
        .query_row((network.0, name), |row| row.get(0))
        .optional()?)
}

/// Takes entries, given in ascending order and with their size in all, out of a stream. A stream
/// that is left empty goes, and with it the conversation's name.
pub(super) fn remove(
    index: &Connection,
    network: NetworkId,
    name: &str,
    seqs: &[i64],
    size: i64,
) -> Result<()> {
    let Some(id) = find_stream(index, network, name)? else {
        return Ok(());
    };
    let sql = format!(
        "SELECT {ITEMS}, first, last FROM runs WHERE stream = ?1 AND first <= ?3
         AND first >= (SELECT ifnull(max(first), 0) FROM runs WHERE stream = ?1 AND first <= ?2)"
    );
    let touched = select(index, &sql, (id, seqs.first(), seqs.last()), |row| {
        let (first, last) = (row.get(1)?, row.get(2)?);
        let items = overlaps(seqs, first, last).then(|| row.get::<_, Vec<u8>>(0));
        Ok(items.transpose()?.map(|items| (first, items)))
    })?;
    for (first, bytes) in touched.into_iter().flatten() {
        execute(
            index,
            "DELETE FROM runs WHERE stream = ? AND first = ?",
            [id, first],
        )?;
        let mut rest = Run::default();
        let kept = run::items(&bytes).filter(|item| seqs.binary_search(&item.seq).is_err());
        kept.for_each(|item| rest.push(item));
        if !rest.bytes.is_empty() {
            save(index, id, &rest)?;
        }
    }
    execute(
        index,
        "UPDATE streams SET bytes = bytes - ? WHERE id = ?",
        [size, id],
    )?;
    let sql =
        "DELETE FROM streams WHERE id = ?1 AND NOT EXISTS (SELECT 1 FROM runs WHERE stream = ?1)";
    execute(index, sql, [id]).map(drop)
}

/// Whether any of some ascending sequence numbers lies in an inclusive range.
pub(super) fn overlaps(seqs: &[i64], first: i64, last: i64) -> bool {
    let next = seqs.get(seqs.partition_point(|seq| *seq < first));
    next.is_some_and(|seq| *seq <= last)
}

/// Returns whether the batch was full.
fn add_batch(main: &Connection, index: &Connection) -> Result<bool> {
    let mut source = main.prepare_cached(&format!(
        "SELECT seq, network, time, is_message, conversations, octet_length(text), {SIZE}, flags
         FROM scrollback WHERE seq > ? ORDER BY seq"
    ))?;
    let mut rows = source.query([indexed(index)?])?;
    let mut streams = Streams::default();
    let (mut last, mut weight) = (0, 0);
    while weight < BATCH
        && let Some(row) = rows.next()?
    {
        let item = Item {
            seq: row.get(0)?,
            time: row.get(2)?,
            is_message: row.get(3)?,
        };
        let (network, size): (_, i64) = (NetworkId(row.get(1)?), row.get(6)?);
        let is_own = row.get::<_, u32>(7)? & OWN != 0;
        for name in [WHOLE_NETWORK].into_iter().chain(names(text_of(row, 4)?)) {
            let stream = streams.get(index, network, name)?;
            // An entry may name a conversation twice.
            if stream.items.last() != Some(&item) {
                stream.items.push(item);
                stream.size += size;
                stream.answered |= name.starts_with('#') || item.is_message && is_own;
            }
        }
        weight += segment::weight(row.get(5)?);
        last = item.seq;
    }
    for stream in &streams.gains {
        extend(index, stream.id, &stream.items)?;
        let sql =
            "UPDATE streams SET bytes = bytes + ?1, fresh = fresh + ?1, answered = answered OR ?2
                   WHERE id = ?3";
        execute(index, sql, (stream.size, stream.answered, stream.id))?;
    }
    if weight > 0 {
        let sql = "UPDATE state SET indexed = ?, weight = weight + ?";
        execute(index, sql, [last, weight])?;
    }
    Ok(weight >= BATCH)
}

/// The streams that a batch touches.
#[derive(Default)]
struct Streams {
    positions: HashMap<NetworkId, HashMap<String, usize>>,
    gains: Vec<Gain>,
}

/// What a batch adds to one stream.
#[derive(Default)]
struct Gain {
    id: i64,
    items: Vec<Item>,
    size: i64,
    answered: bool,
}

impl Streams {
    fn get(&mut self, index: &Connection, network: NetworkId, name: &str) -> Result<&mut Gain> {
        let positions = self.positions.entry(network).or_default();
        if let Some(&position) = positions.get(name) {
            return Ok(&mut self.gains[position]);
        }
        let id = match find_stream(index, network, name)? {
            Some(id) => id,
            None => {
                let sql = "INSERT INTO streams (network, name) VALUES (?, ?)";
                execute(index, sql, (network.0, name))?;
                index.last_insert_rowid()
            }
        };
        positions.insert(name.to_owned(), self.gains.len());
        Ok(self.gains.push_mut(Gain {
            id,
            ..Gain::default()
        }))
    }
}

/// Fills up a stream's last run, and then adds new ones.
fn extend(index: &Connection, stream: i64, items: &[Item]) -> Result<()> {
    let sql = format!(
        "SELECT first, earliest, latest, {ITEMS} FROM runs WHERE stream = ? ORDER BY first DESC LIMIT 1"
    );
    let mut last_run = select(index, &sql, [stream], |row| {
        let (first, earliest, latest, bytes): (_, _, _, Vec<u8>) = row.try_into()?;
        let last = run::items(&bytes).last().unwrap_or_default();
        Ok(Run {
            first,
            last,
            earliest,
            latest,
            bytes,
        })
    })?;
    let mut run = last_run
        .pop()
        .filter(|run| !run.is_full())
        .unwrap_or_default();
    for &item in items {
        if run.is_full() {
            save(index, stream, &std::mem::take(&mut run))?;
        }
        run.push(item);
    }
    save(index, stream, &run)
}

fn save(index: &Connection, stream: i64, run: &Run) -> Result<()> {
    let row = (
        stream,
        run.first,
        run.last.seq,
        run.earliest,
        run.latest,
        &run.bytes,
    );
    execute(index, "REPLACE INTO runs VALUES (?, ?, ?, ?, ?, ?)", row).map(drop)
}
