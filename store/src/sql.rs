//! Short forms of the calls to SQLite.

use rusqlite::{Connection, Params, Row};

use crate::{Error, Result};

/// Runs a query and maps each of its rows.
pub(crate) fn select<T>(
    connection: &Connection,
    sql: &str,
    params: impl Params,
    map: impl FnMut(&Row<'_>) -> Result<T>,
) -> Result<Vec<T>> {
    connection
        .prepare_cached(sql)?
        .query_and_then(params, map)?
        .collect()
}

/// Runs a statement that returns nothing, and counts the rows that it changed.
pub(crate) fn execute(connection: &Connection, sql: &str, params: impl Params) -> Result<usize> {
    Ok(connection.prepare_cached(sql)?.execute(params)?)
}

/// Runs a query that returns one number.
pub(crate) fn number(connection: &Connection, sql: &str, params: impl Params) -> Result<i64> {
    Ok(connection
        .prepare_cached(sql)?
        .query_row(params, |row| row.get(0))?)
}

/// Runs `body` on one snapshot, and keeps all of its changes or none.
/// Unlike rusqlite's transactions, this parses no SQL each time.
pub(crate) fn atomically<T>(
    connection: &Connection,
    body: impl FnOnce() -> Result<T>,
) -> Result<T> {
    struct Rollback<'a>(&'a Connection);
    impl Drop for Rollback<'_> {
        fn drop(&mut self) {
            // After some errors SQLite has rolled back already.
            if !self.0.is_autocommit() {
                let _ = self.0.execute_batch("ROLLBACK");
            }
        }
    }

    execute(connection, "BEGIN", [])?;
    let _unless_committed = Rollback(connection);
    let value = body()?;
    execute(connection, "COMMIT", [])?;
    Ok(value)
}

/// Returns whether a reader was in the way, and the length of the log in pages.
pub(crate) fn checkpoint(connection: &Connection, mode: &str) -> Result<(bool, i64)> {
    let sql = format!("PRAGMA wal_checkpoint({mode})");
    Ok(connection.query_row(&sql, [], |row| Ok((row.get(0)?, row.get(1)?)))?)
}

/// A caller's sequence number as SQLite holds it.
pub(crate) fn signed(seq: u64) -> i64 {
    i64::try_from(seq).unwrap_or(i64::MAX)
}

/// The size of a database without its free pages.
pub(crate) fn used_bytes(connection: &Connection) -> Result<u64> {
    let sql = "SELECT (page_count - freelist_count) * page_size
               FROM pragma_page_count, pragma_freelist_count, pragma_page_size";
    Ok(number(connection, sql, [])? as u64)
}

/// Reads a database in full, and reports the first fault in it.
pub(crate) fn check_structure(connection: &Connection) -> Result<()> {
    let sql = "PRAGMA integrity_check(1)";
    match select(connection, sql, [], |row| Ok(row.get::<_, String>(0)?))?.concat() {
        report if report == "ok" => Ok(()),
        report => Err(Error::Damaged(report)),
    }
}
