//! What the handles of a store and its maintenance threads share.

use std::path::Path;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};

use rusqlite::{Connection, Params, Row};

use crate::files::Files;
use crate::marks::Marks;
use crate::readers::Readers;
use crate::scrollback::Retention;
use crate::secret::MasterKey;
use crate::writer::Writer;
use crate::{Result, schema};

/// Locks are taken in this order: `index`, a reader, `checkpointer`, the writer, the rest.
pub(crate) struct Database {
    /// The one connection that writes the index. Whoever deletes scrollback holds it too.
    pub(crate) index: Mutex<Connection>,
    pub(crate) readers: Readers,
    /// Copies the write-ahead log to the main file while the writer goes on.
    pub(crate) checkpointer: Mutex<Connection>,
    pub(crate) writer: Writer,
    pub(crate) marks: Mutex<Marks>,
    pub(crate) retention: Mutex<Retention>,
    pub(crate) key: MasterKey,
    pub(crate) stop: AtomicBool,
    /// Last, so that the directory stays locked until the connections have closed.
    pub(crate) files: Files,
}

impl Database {
    pub(crate) fn open(dir: &Path, master_key: Option<&Path>) -> Result<Self> {
        let files = Files::lock(dir, master_key)?;
        let (main, key) = schema::open_main(&files, master_key.is_none())?;
        Ok(Self {
            index: Mutex::new(schema::open_index(&files.index, &main)?),
            readers: Readers::default(),
            checkpointer: Mutex::new(schema::connect(&files.main)?),
            writer: Writer::new(main, key.clone())?,
            marks: Mutex::default(),
            retention: Mutex::default(),
            key,
            stop: AtomicBool::new(false),
            files,
        })
    }

    pub(crate) fn is_stopping(&self) -> bool {
        self.stop.load(Ordering::Relaxed)
    }
}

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
