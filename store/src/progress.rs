//! How far a session has got, committed in one transaction with the entries that came of it.

use std::collections::BTreeMap;

use rusqlite::Connection;

use crate::marks::{self, Kind};
use crate::secret::{Cell, MasterKey};
use crate::sql::{execute, select, signed};
use crate::{Entry, NetworkId, Result, Secret, Store};

const PART: &str = "parts.value";

/// A change to what a session resumes with. The store gives it no meaning.
#[derive(Debug, Default)]
pub struct Progress {
    /// How far it has got.
    pub position: u64,
    /// Whether the earlier parts go.
    pub is_whole: bool,
    /// Parts by number, with `None` for those that go. They are sealed.
    pub parts: Vec<(u64, Option<Secret>)>,
}

/// What waits for the next commit of one network, beside its entries.
#[derive(Clone, Default)]
pub(crate) struct Note {
    /// With the sequence number as of which it holds.
    position: Option<(i64, i64)>,
    is_whole: bool,
    parts: BTreeMap<u64, Option<Secret>>,
    pub(crate) cursors: BTreeMap<String, i64>,
}

pub(crate) type Notes = BTreeMap<NetworkId, Note>;

impl Store {
    /// Like [`append`](Self::append), and no commit has the entries without the progress.
    pub fn append_with(&self, network: NetworkId, entries: Vec<Entry>, progress: Progress) -> u64 {
        let mut queue = self.db.writer.queue();
        let first = queue.append(network, entries);
        let position = signed(progress.position);
        let is_carried = queue.set_position(first, position) && !progress.is_whole;
        if !is_carried || !progress.parts.is_empty() {
            queue.note(network, |seq| Note {
                position: (!is_carried).then_some((seq, position)),
                is_whole: progress.is_whole,
                parts: progress.parts.into_iter().collect(),
                ..Note::default()
            });
        }
        first as u64
    }

    /// Like [`set_cursor`](Self::set_cursor), and the next [`commit`](Self::commit) has it.
    pub fn append_cursor(&self, network: NetworkId, device: &str, seq: u64) {
        let cursors = [(device.to_owned(), signed(seq))].into();
        self.db.writer.queue().note(network, |_| Note {
            cursors,
            ..Note::default()
        });
    }

    /// The position and the parts, as last committed. Deleting entries can set the position back.
    pub fn progress(&self, network: NetworkId) -> Result<(u64, Vec<Secret>)> {
        let last = self
            .tail(network, true, 1)?
            .pop()
            .map_or(0, |it| signed(it.seq));
        self.db.read(|main| {
            let sql = "SELECT ifnull(
                (SELECT position FROM scrollback WHERE seq = ?2 AND seq > positions.seq), position)
                FROM positions WHERE network = ?1";
            let position: Vec<i64> = select(main, sql, (network.0, last), |row| Ok(row.get(0)?))?;
            let sql = "SELECT number, value FROM parts WHERE network = ? ORDER BY number";
            let parts = select(main, sql, [network.0], |row| {
                let (number, sealed): (i64, Vec<u8>) = row.try_into()?;
                self.db
                    .key
                    .open(Cell(PART, network.0, &[&number.to_be_bytes()]), &sealed)
            })?;
            Ok((position.first().map_or(0, |it| *it as u64), parts))
        })
    }
}

impl Note {
    pub(crate) fn add(&mut self, later: Self) {
        if later.is_whole {
            (self.is_whole, self.parts) = (true, BTreeMap::new());
        }
        self.position = later.position.or(self.position);
        self.parts.extend(later.parts);
        self.cursors.extend(later.cursors);
    }

    /// Roughly what it adds to the log.
    pub(crate) fn size(&self) -> usize {
        crate::backlog::PAGE / 4
            + self
                .parts
                .values()
                .flatten()
                .map(|it| it.len())
                .sum::<usize>()
    }

    /// Does nothing for a network that has just been removed.
    pub(crate) fn write(
        &self,
        main: &Connection,
        key: &MasterKey,
        network: NetworkId,
    ) -> Result<()> {
        if let Some((seq, position)) = self.position {
            let sql = "REPLACE INTO positions SELECT id, ?2, ?3 FROM networks WHERE id = ?1";
            execute(main, sql, (network.0, seq, position))?;
        }
        if self.is_whole {
            execute(main, "DELETE FROM parts WHERE network = ?", [network.0])?;
        }
        for (&number, value) in &self.parts {
            let number = number as i64;
            let cell = Cell(PART, network.0, &[&number.to_be_bytes()]);
            match key.seal_optional(cell, value.as_ref())? {
                Some(sealed) => {
                    let sql = "REPLACE INTO parts SELECT id, ?2, ?3 FROM networks WHERE id = ?1";
                    execute(main, sql, (network.0, number, sealed))?
                }
                None => {
                    let sql = "DELETE FROM parts WHERE network = ? AND number = ?";
                    execute(main, sql, (network.0, number))?
                }
            };
        }
        for (device, &seq) in &self.cursors {
            marks::save(main, (network, Kind::Cursor), device, seq)?;
        }
        Ok(())
    }
}
