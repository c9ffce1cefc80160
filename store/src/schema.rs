//! Opens the two databases, and brings them to the current version.

use std::path::Path;
use std::time::Duration;

use rusqlite::{Connection, OpenFlags, OptionalExtension};
use rusqlite_migration::{M, Migrations};

use crate::files::{self, Files};
use crate::secret::{Cell, MasterKey};
use crate::{Error, Result};

/// A released step is never edited: a change is a new step.
const MIGRATIONS: &[M<'_>] = &[M::up(include_str!("schema/1.sql"))];

/// Raised whenever the index's tables, runs or words change. The index is then rebuilt.
const INDEX_VERSION: u32 = 2;

/// Locks a database for this process once, and keeps the log's index in memory. So a transaction
/// makes no system call for locks, and opening needs no room on the disk.
const VFS: &str = if cfg!(unix) { "unix-excl" } else { "win32" };

const KEY_CHECK: Cell<'_> = Cell("meta.key_check", 0, &[]);

/// Opens a connection with a small page cache, since the system caches the file anyway.
pub(crate) fn connect(path: &Path) -> Result<Connection> {
    let flags = OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX;
    let connection = Connection::open_with_flags_and_vfs(path, flags, VFS)?;
    connection.busy_timeout(Duration::from_secs(5))?;
    connection.execute_batch(
        "PRAGMA cache_size = -256; PRAGMA temp_store = MEMORY; PRAGMA synchronous = NORMAL;
         PRAGMA foreign_keys = ON; PRAGMA secure_delete = ON; PRAGMA journal_size_limit = 4194304",
    )?;
    Ok(connection)
}

/// Opens the main database. Nothing in it changes unless both its version and the key are right.
pub(crate) fn open_main(files: &Files, may_make_key: bool) -> Result<(Connection, MasterKey)> {
    files::open_private(&files.main)?;
    let mut connection = connect(&files.main).map_err(|error| match error {
        Error::Damaged(what) => Error::Damaged(format!("{}: {what}", files.main.display())),
        other => other,
    })?;
    let (found, supported) = (version(&connection)?, MIGRATIONS.len() as u32);
    if found > supported {
        return Err(Error::NewerSchema {
            path: files.main.clone(),
            found,
            supported,
        });
    }
    let check: Option<Vec<u8>> = match found {
        0 => None,
        _ => connection
            .query_row("SELECT key_check FROM meta", [], |row| row.get(0))
            .optional()?,
    };

    if check.is_none() && may_make_key && !files.master_key.exists() {
        MasterKey::generate(&files.master_key)?;
    }
    let key = MasterKey::read(&files.master_key)?;
    if check
        .as_ref()
        .is_some_and(|check| key.open(KEY_CHECK, check).is_err())
    {
        return Err(Error::MasterKeyWrong(files.master_key.clone()));
    }

    // Appending touches only the last few pages.
    connection.pragma_update(None, "cache_size", 16)?;
    set_file_modes(&connection, found)?;
    Migrations::from_slice(MIGRATIONS)
        .to_latest(&mut connection)
        .map_err(|error| match error {
            rusqlite_migration::Error::RusqliteError { err, .. } => err.into(),
            other => Error::Database(other.to_string()),
        })?;
    if check.is_none() {
        let sql = "INSERT INTO meta (epoch, key_check) VALUES (random(), ?)";
        connection.execute(sql, [key.seal(KEY_CHECK, b"")?])?;
    }
    Ok((connection, key))
}

/// Opens the index, starting it afresh if it is damaged or does not match the main database.
pub(crate) fn open_index(path: &Path, main: &Connection) -> Result<Connection> {
    let (epoch, ceiling): (i64, i64) = main.query_row(
        "SELECT epoch, max(seq_ceiling, (SELECT ifnull(max(seq), 0) FROM scrollback)) FROM meta",
        [],
        |row| row.try_into(),
    )?;
    let existing = || -> Result<Option<Connection>> {
        files::open_private(path)?;
        let connection = connect(path)?;
        let sql = "SELECT 1 FROM state WHERE epoch = ? AND indexed <= ?";
        let fits = version(&connection)? == INDEX_VERSION
            && connection.prepare(sql)?.exists([epoch, ceiling])?;
        Ok(fits.then_some(connection))
    };
    match existing() {
        Ok(Some(connection)) => return Ok(connection),
        Ok(None) | Err(Error::Damaged(_)) => {}
        Err(other) => return Err(other),
    }

    files::remove_database(path)?;
    files::open_private(path)?;
    let mut connection = connect(path)?;
    set_file_modes(&connection, 0)?;
    let transaction = connection.transaction()?;
    transaction.execute_batch(include_str!("schema/index.sql"))?;
    transaction.execute("INSERT INTO state (epoch) VALUES (?)", [epoch])?;
    transaction.pragma_update(None, "user_version", INDEX_VERSION)?;
    transaction.commit()?;
    Ok(connection)
}

fn version(connection: &Connection) -> Result<u32> {
    Ok(connection.pragma_query_value(None, "user_version", |row| row.get(0))?)
}

fn set_file_modes(connection: &Connection, version: u32) -> Result<()> {
    // This takes effect only before the first page is written.
    if version == 0 {
        connection.pragma_update(None, "auto_vacuum", "INCREMENTAL")?;
    }
    Ok(connection.pragma_update(None, "journal_mode", "WAL")?)
}
