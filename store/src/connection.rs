//! How both databases are connected to.

use std::path::Path;
use std::time::Duration;

use rusqlite::functions::{Context, FunctionFlags};
use rusqlite::types::ValueRef;
use rusqlite::{Connection, OpenFlags};

use crate::Result;

/// Locks a database for this process once, and keeps the log's index in memory. So a transaction
/// makes no system call for locks, and opening needs no room on the disk.
const VFS: &str = "unix-excl";

/// The size to which a write-ahead log is cut when it starts over.
pub(crate) const LOG_KEPT: u32 = 4 << 20;

/// Opens a connection that has read nothing yet.
pub(crate) fn open(path: &Path) -> Result<Connection> {
    let flags = OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX;
    let connection = Connection::open_with_flags_and_vfs(path, flags, VFS)?;
    connection.busy_timeout(Duration::from_secs(5))?;
    let flags = FunctionFlags::SQLITE_DETERMINISTIC | FunctionFlags::SQLITE_INNOCUOUS;
    connection.create_scalar_function("checksum", -1, flags, |row| Ok(checksum(row)))?;
    Ok(connection)
}

/// Opens a connection that is ready for use.
pub(crate) fn connect(path: &Path) -> Result<Connection> {
    let connection = open(path)?;
    configure(&connection)?;
    Ok(connection)
}

/// The page cache is small, since the system caches the file anyway.
pub(crate) fn configure(connection: &Connection) -> Result<()> {
    // Else SQLite parses a cached statement again for each new argument, in case the plan changes.
    connection.set_db_config(
        rusqlite::config::DbConfig::SQLITE_DBCONFIG_ENABLE_QPSG,
        true,
    )?;
    connection.execute_batch(
        "PRAGMA cache_size = -256; PRAGMA temp_store = MEMORY; PRAGMA synchronous = NORMAL;
         PRAGMA foreign_keys = ON; PRAGMA secure_delete = ON",
    )?;
    Ok(connection.pragma_update(None, "journal_size_limit", LOG_KEPT)?)
}

pub(crate) fn version(connection: &Connection) -> Result<u32> {
    Ok(connection.pragma_query_value(None, "user_version", |row| row.get(0))?)
}

pub(crate) fn set_file_modes(connection: &Connection, is_new: bool) -> Result<()> {
    // This takes effect only before the first page is written.
    if is_new {
        connection.pragma_update(None, "auto_vacuum", "INCREMENTAL")?;
    }
    Ok(connection.pragma_update(None, "journal_mode", "WAL")?)
}

/// 31 bits of a hash of the arguments. It guards against damage, not against forgery.
fn checksum(row: &Context<'_>) -> i64 {
    let mix =
        |sum: u64, unit: u64| (sum.rotate_left(29) ^ unit).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    let sum = (0..row.len()).fold(1, |sum, column| match row.get_raw(column) {
        ValueRef::Integer(number) => mix(sum, number as u64),
        ValueRef::Text(bytes) | ValueRef::Blob(bytes) => {
            let (words, rest) = bytes.as_chunks();
            let words = words.iter().copied().map(u64::from_le_bytes);
            let units = words.chain(rest.iter().copied().map(u64::from));
            units.fold(mix(sum, bytes.len() as u64), mix)
        }
        _ => mix(sum, u64::MAX),
    });
    (mix(sum, 0) >> 33) as i64
}
