//! Deletes entries by their age, and to keep the store within its size.

use std::time::Instant;

use rusqlite::Connection;

use super::WHOLE_NETWORK;
use super::eviction::{self, Flood, Usage};
use super::purge::SLICE;
use crate::database::Database;
use crate::retention::Budget;
use crate::sql::{execute, select, used_bytes};
use crate::{NetworkId, Result, Retention, Store, UserId, lock};

/// An entry dated further ahead than this was stamped by a wrong clock.
const DAY: i64 = 86_400_000;

/// The bytes a second from which a conversation counts as flooded.
const FLOOD_RATE: f64 = 8192.0;

impl Store {
    /// Sets the limits, which are enforced at once, every minute, and as the store grows.
    /// Does not block.
    pub fn set_retention(&self, retention: Retention) {
        *lock(&self.db.retention) = retention;
        self.db.writer.backlog.fit(retention.budget());
    }

    /// Enforces the limits as of `now`, and counts the entries that this call deleted.
    pub fn enforce_retention(&self, now: i64) -> Result<u64> {
        self.db.enforce_retention(now)
    }
}

impl Database {
    pub(crate) fn enforce_retention(&self, now: i64) -> Result<u64> {
        let retention = *lock(&self.retention);
        let index = &mut *self.index.lock();
        let mut count = 0;
        if let Some(age) = retention.max_age {
            let age = i64::try_from(age.as_millis()).unwrap_or(i64::MAX);
            count += self.expire(index, now.saturating_sub(age), now.saturating_add(DAY))?;
        }
        self.forget_words(index)?;
        let mut is_untidy = false;
        if let Some(budget) = retention.budget() {
            count += self.shrink(index, budget)?;
            is_untidy = self.files.size() > budget.untidy();
        }
        if count > 0 || is_untidy {
            self.give_space_back(index)?;
        }
        Ok(count)
    }

    /// Deletes from the oldest entry on, up to the first that is rightly younger than `cutoff`.
    fn expire(&self, index: &Connection, cutoff: i64, future: i64) -> Result<u64> {
        let sql =
            format!("SELECT seq, time FROM scrollback WHERE seq > ? ORDER BY seq LIMIT {SLICE}");
        let (mut count, mut after) = (0, 0);
        while !self.is_stopping() {
            let slice: Vec<(i64, i64)> =
                self.read(|main| select(main, &sql, [after], |row| Ok(row.try_into()?)))?;
            let old = slice.iter().filter(|(_, time)| *time < cutoff);
            let old: Vec<_> = old.map(|(seq, _)| *seq).collect();
            count += self.delete_entries(index, &old, WHOLE_NETWORK)?;
            match slice.last() {
                Some(&(seq, time)) if !(cutoff..future).contains(&time) => after = seq,
                _ => break,
            }
        }
        Ok(count)
    }

    fn shrink(&self, index: &mut Connection, budget: Budget) -> Result<u64> {
        let mut count = 0;
        while !self.is_stopping() {
            let size = self.read(used_bytes)? + used_bytes(index)?;
            if size <= budget.full() {
                break;
            }
            // After the measurement, so that whoever caused the growth is known.
            self.catch_up_with(index)?;
            let usage = self.usage(index)?;
            // Pages and the index take more than the entries themselves, roughly in proportion.
            let part = (size - budget.goal()) as f64 / size as f64;
            let need = part * usage.iter().map(|it| it.bytes).sum::<u64>() as f64;
            let seconds = lock(&self.measured).elapsed().as_secs_f64().max(1.0);
            let flood = Flood {
                growth: (FLOOD_RATE * seconds) as u64,
                floor: budget.step / 4,
            };
            let before = count;
            for (Usage { network, name, .. }, bytes) in
                eviction::plan(&usage, need.ceil() as u64, flood)
            {
                count += self.delete_oldest(index, *network, name, i64::MAX, bytes)?;
            }
            self.forget_words(index)?;
            if count == before {
                break;
            }
        }
        execute(index, "UPDATE streams SET fresh = 0 WHERE fresh > 0", [])?;
        *lock(&self.measured) = Instant::now();
        Ok(count)
    }

    /// All conversations, the oldest first, or the networks if only entries without one are left.
    fn usage(&self, index: &Connection) -> Result<Vec<Usage>> {
        let sql = "SELECT network, name, bytes, fresh, answered FROM streams
                   WHERE name != '' OR NOT EXISTS (SELECT 1 FROM streams WHERE name != '') ORDER BY id";
        select(index, sql, [], |row| {
            let (network, name, bytes, fresh, answered): (_, _, i64, i64, _) = row.try_into()?;
            let network = NetworkId(network);
            Ok(Usage {
                user: self.writer.queue().owner(network).unwrap_or(UserId(0)),
                network,
                name,
                bytes: bytes.max(0) as u64,
                fresh: fresh.max(0) as u64,
                answered,
            })
        })
    }
}
