//! Takes single entries back: hidden at once, and deleted by the thread that owns the index.

use std::sync::atomic::Ordering::Relaxed;

use rusqlite::Connection;

use super::WHOLE_NETWORK;
use super::purge::SLICE;
use crate::database::Database;
use crate::sql::{execute, select, signed};
use crate::{NetworkId, Result, Store};

impl Store {
    /// Takes back one entry of a network. No read finds it from now on, and within seconds it has
    /// left both databases and their logs.
    pub fn redact(&self, network: NetworkId, seq: u64) -> Result<()> {
        self.db.writer.flush()?;
        self.db.writer.write(|main| {
            let sql = "UPDATE scrollback SET kind = -1 WHERE seq = ? AND network = ?";
            if execute(main, sql, [signed(seq), network.0])? > 0 {
                execute(main, "REPLACE INTO redactions VALUES (?)", [signed(seq)])?;
            }
            Ok(())
        })?;
        self.db.has_redactions.store(true, Relaxed);
        Ok(())
    }
}

impl Database {
    pub(super) fn finish_redactions(&self, index: &mut Connection) -> Result<()> {
        let sql = format!("SELECT seq FROM redactions ORDER BY seq LIMIT {SLICE}");
        let mut is_untidy = false;
        while !self.is_stopping() {
            let seqs: Vec<i64> = self.read(|main| select(main, &sql, [], |row| Ok(row.get(0)?)))?;
            if seqs.is_empty() {
                break;
            }
            self.delete_entries(index, &seqs, WHOLE_NETWORK)?;
            let sql = "DELETE FROM redactions WHERE seq = ?";
            let forget = |main: &Connection| {
                (seqs.iter()).try_for_each(|seq| execute(main, sql, [seq]).map(drop))
            };
            self.writer.write(forget)?;
            is_untidy = true;
        }
        if is_untidy {
            self.forget_words(index)?;
            self.give_space_back(index)?;
        }
        Ok(())
    }
}
