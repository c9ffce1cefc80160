//! Positions that move often and only forward. They gather in memory and are written in batches.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Mutex;

use rusqlite::Connection;

use crate::backlog::PAGE;
use crate::readers::Readers;
use crate::sql::{execute, number, select};
use crate::writer::Writer;
use crate::{NetworkId, Result, lock};

/// The devices whose cursors a network keeps. Past it, the one furthest behind is forgotten.
pub const MAX_DEVICES: usize = 256;

/// The read markers that a network keeps. Past it, the earliest is forgotten.
pub const MAX_READ_MARKERS: usize = 10_000;

/// How many marks one hold of the writer saves.
const SLICE: usize = 32;

const DELETE: &str = "DELETE FROM marks WHERE network = ? AND kind = ? AND name = ?";

/// The numbers are stored.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Kind {
    Cursor = 0,
    ReadMarker = 1,
    LastSeen = 2,
}

impl Kind {
    fn capacity(self) -> usize {
        match self {
            Self::Cursor => MAX_DEVICES,
            Self::ReadMarker => MAX_READ_MARKERS,
            Self::LastSeen => 1,
        }
    }
}

/// One network's marks of one kind.
pub(crate) type Set = (NetworkId, Kind);
type Values = BTreeMap<String, i64>;

/// Marks that are not yet written.
#[derive(Default)]
pub(crate) struct Marks(Mutex<BTreeMap<Set, Values>>);

impl Marks {
    pub(crate) fn advance(&self, set: Set, name: &str, value: i64) {
        let mut pending = lock(&self.0);
        let values = pending.entry(set).or_default();
        if let Some(old) = values.get_mut(name) {
            *old = value.max(*old);
        } else if values.len() < 2 * set.1.capacity() {
            values.insert(name.to_owned(), value);
        }
    }

    /// Returns whether the mark was there. `main` is the writer.
    pub(crate) fn delete(&self, main: &Connection, set: Set, name: &str) -> Result<bool> {
        let pending = lock(&self.0)
            .get_mut(&set)
            .and_then(|values| values.remove(name));
        Ok(execute(main, DELETE, (set.0.0, set.1 as u8, name))? > 0 || pending.is_some())
    }

    /// Take this before the snapshot for [`load`]: a mark stays here until it has been written.
    pub(crate) fn pending(&self, set: Set) -> Values {
        lock(&self.0).get(&set).cloned().unwrap_or_default()
    }

    /// Writes up to `share` marks of each user.
    pub(crate) fn save(&self, writer: &Writer, readers: &Readers, share: usize) -> Result<()> {
        let mut grown = BTreeSet::new();
        for slice in self.due(writer, share).chunks(SLICE) {
            let saved = writer.write(|main| {
                let mut saved = Vec::new();
                for (set, name) in slice {
                    let Some(value) = lock(&self.0).get(set).and_then(|it| it.get(name).copied())
                    else {
                        continue;
                    };
                    if save(main, *set, name, value)? {
                        grown.insert(*set);
                    }
                    saved.push((set, name, value));
                }
                Ok(saved)
            })?;
            writer.backlog.log.add(saved.len() * PAGE / 4);
            let mut pending = lock(&self.0);
            for (set, name, value) in saved {
                if let Some(values) = pending
                    .get_mut(set)
                    .filter(|it| it.get(name) == Some(&value))
                {
                    values.remove(name);
                }
            }
        }
        lock(&self.0).retain(|_, values| !values.is_empty());
        grown
            .into_iter()
            .try_for_each(|set| trim(writer, readers, set))
    }

    /// Read markers come last, so that many of them never keep a cursor waiting.
    fn due(&self, writer: &Writer, share: usize) -> Vec<(Set, String)> {
        let mut sets: Vec<_> = lock(&self.0).keys().copied().collect();
        sets.sort_by_key(|(_, kind)| *kind == Kind::ReadMarker);
        let (mut due, mut left) = (Vec::new(), HashMap::new());
        for set in sets {
            let left = left.entry(writer.queue().owner(set.0)).or_insert(share);
            if let Some(values) = lock(&self.0).get(&set) {
                due.extend(values.keys().take(*left).map(|name| (set, name.clone())));
                *left = left.saturating_sub(values.len());
            }
        }
        due
    }
}

/// The stored marks, with the pending ones laid over them.
pub(crate) fn load(main: &Connection, (network, kind): Set, mut marks: Values) -> Result<Values> {
    let sql = "SELECT name, value FROM marks WHERE network = ? AND kind = ?";
    for (name, stored) in select(
        main,
        sql,
        (network.0, kind as u8),
        |row| Ok(row.try_into()?),
    )? {
        let value = marks.entry(name).or_insert(stored);
        *value = stored.max(*value);
    }
    Ok(marks)
}

/// Returns whether the mark is new.
pub(crate) fn save(
    main: &Connection,
    (network, kind): Set,
    name: &str,
    value: i64,
) -> Result<bool> {
    let row = (network.0, kind as u8, name, value);
    let update =
        "UPDATE marks SET value = max(value, ?4) WHERE network = ?1 AND kind = ?2 AND name = ?3";
    let insert = "INSERT INTO marks SELECT id, ?2, ?3, ?4 FROM networks WHERE id = ?1";
    Ok(execute(main, update, row)? == 0 && execute(main, insert, row)? > 0)
}

/// Deletes the least advanced marks past the limit. They are found without holding the writer.
fn trim(writer: &Writer, readers: &Readers, (network, kind): Set) -> Result<()> {
    let excess: Vec<String> = readers.read(|main| {
        let sql = "SELECT count(*) FROM marks WHERE network = ? AND kind = ?";
        let excess = number(main, sql, (network.0, kind as u8))? - kind.capacity() as i64;
        let sql = "SELECT name FROM marks WHERE network = ? AND kind = ? ORDER BY value LIMIT ?";
        select(main, sql, (network.0, kind as u8, excess.max(0)), |row| {
            Ok(row.get(0)?)
        })
    })?;
    excess.chunks(SLICE).try_for_each(|slice| {
        writer.write(|main| {
            let delete = |name| execute(main, DELETE, (network.0, kind as u8, name)).map(drop);
            slice.iter().try_for_each(delete)
        })
    })
}
