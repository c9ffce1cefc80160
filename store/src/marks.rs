//! Positions that move often and only forward. They gather in memory and are written in batches.

use std::collections::BTreeMap;
use std::sync::Mutex;

use rusqlite::Connection;

use crate::sql::{execute, select, signed};
use crate::writer::Writer;
use crate::{NetworkId, Result, Store, lock};

/// Reached only while the disk fails. Past it, marks with new names are dropped.
const MAX_PENDING: usize = 65_536;

/// How many marks one hold of the writer saves.
const SLICE: usize = 256;

/// The numbers are stored.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Kind {
    Cursor = 0,
    ReadMarker = 1,
    LastSeen = 2,
}

impl Kind {
    /// How many a network keeps. The least advanced go first.
    fn capacity(self) -> i64 {
        match self {
            Self::Cursor => 64,
            Self::ReadMarker => 4096,
            Self::LastSeen => 1,
        }
    }
}

type Key = (NetworkId, Kind, String);

/// Marks that are not yet written.
#[derive(Default)]
pub(crate) struct Marks(BTreeMap<Key, i64>);

impl Store {
    /// Moves a device's cursor forward. Does not block; it is written within a second.
    pub fn set_cursor(&self, network: NetworkId, device: &str, seq: u64) {
        self.advance((network, Kind::Cursor, device.to_owned()), signed(seq));
    }

    /// Moves a conversation's read marker forward. Does not block; it is written within a second.
    pub fn set_read_marker(&self, network: NetworkId, conversation: &str, time: i64) {
        self.advance((network, Kind::ReadMarker, conversation.to_owned()), time);
    }

    /// Notes that the session is on its network. Does not block; it is written within a second.
    pub fn set_last_seen(&self, network: NetworkId, time: i64) {
        self.advance((network, Kind::LastSeen, String::new()), time);
    }

    /// Forgets a device. Returns whether it was known.
    pub fn delete_cursor(&self, network: NetworkId, device: &str) -> Result<bool> {
        self.db.writer.write(|main| {
            let key = (network, Kind::Cursor, device.to_owned());
            let pending = lock(&self.db.marks).0.remove(&key).is_some();
            let sql = "DELETE FROM marks WHERE network = ? AND kind = ? AND name = ?";
            Ok(execute(main, sql, (network.0, Kind::Cursor as u8, device))? > 0 || pending)
        })
    }

    fn advance(&self, key: Key, value: i64) {
        let pending = &mut lock(&self.db.marks).0;
        if pending.len() < MAX_PENDING || pending.contains_key(&key) {
            pending
                .entry(key)
                .and_modify(|old| *old = value.max(*old))
                .or_insert(value);
        }
    }
}

impl Marks {
    pub(crate) fn save(marks: &Mutex<Self>, writer: &Writer) -> Result<()> {
        let keys: Vec<Key> = lock(marks).0.keys().cloned().collect();
        for slice in keys.chunks(SLICE) {
            let saved = writer.write(|main| {
                let mut saved = Vec::new();
                for key in slice {
                    let Some(value) = lock(marks).0.get(key).copied() else {
                        continue;
                    };
                    save(main, key, value)?;
                    saved.push((key, value));
                }
                Ok(saved)
            })?;
            let pending = &mut lock(marks).0;
            for (key, value) in saved {
                if pending.get(key) == Some(&value) {
                    pending.remove(key);
                }
            }
        }
        Ok(())
    }

    pub(crate) fn of(&self, network: NetworkId) -> Marks {
        let own = self.0.range((network, Kind::Cursor, String::new())..);
        Marks(
            own.take_while(|(key, _)| key.0 == network)
                .map(|(k, v)| (k.clone(), *v))
                .collect(),
        )
    }

    /// A network's stored marks of one kind, with these laid over them.
    pub(crate) fn load(
        &self,
        main: &Connection,
        network: NetworkId,
        kind: Kind,
    ) -> Result<BTreeMap<String, i64>> {
        let sql = "SELECT name, value FROM marks WHERE network = ? AND kind = ?";
        let stored = select(
            main,
            sql,
            (network.0, kind as u8),
            |row| Ok(row.try_into()?),
        )?;
        let mut marks: BTreeMap<String, i64> = stored.into_iter().collect();
        for ((_, _, name), &value) in self.0.iter().filter(|(key, _)| key.1 == kind) {
            marks
                .entry(name.clone())
                .and_modify(|old| *old = value.max(*old))
                .or_insert(value);
        }
        Ok(marks)
    }
}

fn save(main: &Connection, (network, kind, name): &Key, value: i64) -> Result<()> {
    let row = (network.0, *kind as u8, name, value);
    let sql =
        "UPDATE marks SET value = max(value, ?4) WHERE network = ?1 AND kind = ?2 AND name = ?3";
    if execute(main, sql, row)? == 0 {
        let make_room = "DELETE FROM marks WHERE network = ?1 AND kind = ?2 AND name IN (
                             SELECT name FROM marks WHERE network = ?1 AND kind = ?2
                             ORDER BY value DESC LIMIT -1 OFFSET ?3 - 1)";
        execute(main, make_room, (network.0, *kind as u8, kind.capacity()))?;
        let sql = "INSERT INTO marks SELECT id, ?2, ?3, ?4 FROM networks WHERE id = ?1";
        execute(main, sql, row)?;
    }
    Ok(())
}
