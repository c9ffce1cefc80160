//! Deletes the oldest entries, by age and by the size of the store.

use rusqlite::Connection;

use super::purge::{SLICE, forget_empty_streams};
use crate::database::Database;
use crate::sql::{atomically, execute, number, select};
use crate::{Result, Retention, Store, lock};

/// An entry dated further ahead than this was stamped by a wrong clock.
const DAY: i64 = 86_400_000;

impl Store {
    /// Sets the limits, which are enforced at once and then every minute. Does not block.
    pub fn set_retention(&self, retention: Retention) {
        *lock(&self.db.retention) = retention;
    }

    /// Enforces the limits as of `now`, and counts the entries that this call deleted.
    pub fn enforce_retention(&self, now: i64) -> Result<u64> {
        self.db.enforce_retention(now)
    }
}

impl Database {
    pub(crate) fn enforce_retention(&self, now: i64) -> Result<u64> {
        let Retention { max_age, max_size } = *lock(&self.retention);
        let index = lock(&self.index);
        let mut count = 0;
        if let Some(age) = max_age {
            let age = i64::try_from(age.as_millis()).unwrap_or(i64::MAX);
            count += self.expire(&index, now.saturating_sub(age), now.saturating_add(DAY))?;
        }
        if let Some(size) = max_size {
            count += self.shrink(&index, size)?;
        }
        if count > 0 {
            self.give_space_back(&index)?;
        }
        Ok(count)
    }

    /// Deletes from the oldest entry on, up to the first that is rightly younger than `cutoff`.
    fn expire(&self, index: &Connection, cutoff: i64, future: i64) -> Result<u64> {
        let (mut count, mut after) = (0, 0);
        while !self.is_stopping() {
            let slice = self.oldest(after)?;
            let old = slice.iter().filter(|(_, time)| *time < cutoff);
            let old: Vec<_> = old.map(|(seq, _)| *seq).collect();
            if !old.is_empty() {
                self.delete_entries(index, &old)?;
                count += old.len() as u64;
            }
            match slice.last() {
                Some(&(seq, time)) if !(cutoff..future).contains(&time) => after = seq,
                _ => break,
            }
        }
        if count > 0 {
            self.forget_deleted(index)?;
        }
        Ok(count)
    }

    fn shrink(&self, index: &Connection, max_size: u64) -> Result<u64> {
        let main_size = || self.read(used_bytes);
        let (main, total) = (main_size()?, main_size()? + used_bytes(index)?);
        if total <= max_size {
            return Ok(0);
        }
        // The index shrinks in proportion, but only once its segments are rebuilt.
        let goal = (main as f64 * 0.9 * max_size as f64 / total as f64) as u64;
        let mut count = 0;
        while !self.is_stopping() && main_size()? > goal {
            let slice: Vec<_> = self.oldest(0)?.into_iter().map(|(seq, _)| seq).collect();
            if slice.is_empty() {
                break;
            }
            // Shorter slices, so that a small limit is not undershot by far.
            for part in slice.chunks(SLICE / 8) {
                if main_size()? > goal {
                    self.delete_entries(index, part)?;
                    count += part.len() as u64;
                }
            }
        }
        if count > 0 {
            self.forget_deleted(index)?;
        }
        Ok(count)
    }

    /// The sequence numbers and times of the first entries after `after`.
    fn oldest(&self, after: i64) -> Result<Vec<(i64, i64)>> {
        let sql =
            format!("SELECT seq, time FROM scrollback WHERE seq > ? ORDER BY seq LIMIT {SLICE}");
        self.read(|main| select(main, &sql, [after], |row| Ok(row.try_into()?)))
    }

    fn forget_deleted(&self, index: &Connection) -> Result<()> {
        self.rebuild_stale_segments(index)?;
        let first = self.oldest(0)?.first().map_or(i64::MAX, |(seq, _)| *seq);
        atomically(index, || {
            execute(index, "DELETE FROM runs WHERE last < ?", [first])?;
            forget_empty_streams(index)
        })
    }
}

fn used_bytes(connection: &Connection) -> Result<u64> {
    let sql = "SELECT (page_count - freelist_count) * page_size
               FROM pragma_page_count, pragma_freelist_count, pragma_page_size";
    Ok(number(connection, sql, [])? as u64)
}
