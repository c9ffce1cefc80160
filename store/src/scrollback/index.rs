//! Builds the index from the entries that it has yet to reach.

use std::collections::HashMap;

use rusqlite::{Connection, OptionalExtension};

use super::WHOLE_NETWORK;
use super::run::{self, Item, Run};
use super::segment;
use crate::database::Database;
use crate::entry::{names, text_of};
use crate::sql::{atomically, execute, number, select};
use crate::{NetworkId, Result, lock};

/// Entries in one transaction of the index.
const BATCH: usize = 8192;

impl Database {
    /// Indexes all that has been committed.
    pub(crate) fn catch_up(&self) -> Result<()> {
        while !self.is_stopping() {
            let index = lock(&self.index);
            let count = atomically(&index, || {
                self.read(|main| {
                    let count = add_batch(main, &index)?;
                    segment::add_due(main, &index)?;
                    Ok(count)
                })
            })?;
            if count < BATCH {
                break;
            }
        }
        Ok(())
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

fn add_batch(main: &Connection, index: &Connection) -> Result<usize> {
    let mut source = main.prepare_cached(
        "SELECT seq, network, time, is_message, conversations, octet_length(text)
         FROM scrollback WHERE seq > ? ORDER BY seq",
    )?;
    let mut rows = source.query([indexed(index)?])?;
    let mut streams = Streams::default();
    let (mut count, mut last, mut weight) = (0, 0, 0);
    while count < BATCH
        && let Some(row) = rows.next()?
    {
        let item = Item {
            seq: row.get(0)?,
            time: row.get(2)?,
            is_message: row.get(3)?,
        };
        let network = NetworkId(row.get(1)?);
        for name in [WHOLE_NETWORK].into_iter().chain(names(text_of(row, 4)?)) {
            streams.add(index, network, name, item)?;
        }
        weight += segment::weight(row.get(5)?);
        (count, last) = (count + 1, item.seq);
    }
    for (id, items) in &streams.items {
        extend(index, *id, items)?;
    }
    if count > 0 {
        let sql = "UPDATE state SET indexed = ?, weight = weight + ?";
        execute(index, sql, [last, weight])?;
    }
    Ok(count)
}

/// The new items of each stream that a batch touches.
#[derive(Default)]
struct Streams {
    positions: HashMap<NetworkId, HashMap<String, usize>>,
    items: Vec<(i64, Vec<Item>)>,
}

impl Streams {
    fn add(
        &mut self,
        index: &Connection,
        network: NetworkId,
        name: &str,
        item: Item,
    ) -> Result<()> {
        let positions = self.positions.entry(network).or_default();
        if let Some(&position) = positions.get(name) {
            let (_, items) = &mut self.items[position];
            // An entry may name a conversation twice.
            if items.last() != Some(&item) {
                items.push(item);
            }
            return Ok(());
        }
        let id = match find_stream(index, network, name)? {
            Some(id) => id,
            None => {
                execute(
                    index,
                    "INSERT INTO streams VALUES (NULL, ?, ?)",
                    (network.0, name),
                )?;
                index.last_insert_rowid()
            }
        };
        positions.insert(name.to_owned(), self.items.len());
        self.items.push((id, vec![item]));
        Ok(())
    }
}

/// Fills up a stream's last run, and then adds new ones.
fn extend(index: &Connection, stream: i64, items: &[Item]) -> Result<()> {
    let sql = "SELECT first, earliest, latest, items FROM runs
               WHERE stream = ? ORDER BY first DESC LIMIT 1";
    let mut last_run = select(index, sql, [stream], |row| {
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

pub(super) fn save(index: &Connection, stream: i64, run: &Run) -> Result<()> {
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
