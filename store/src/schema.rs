//! Opens the main database, and brings it to the current version. Where the files disagree with
//! each other, it says so and changes nothing.

use std::fmt::Write;

use rusqlite::config::DbConfig;
use rusqlite::{Connection, OpenFlags, OptionalExtension};
use rusqlite_migration::{M, Migrations};

use crate::connection::{self, set_file_modes, version};
use crate::files::{self, Files, Kept};
use crate::secret::{Cell, MasterKey};
use crate::sql::{atomically, checkpoint, execute, number};
use crate::{Error, Result, stamp};

/// A released step is never edited: a change is a new step.
const MIGRATIONS: &[M<'_>] = &[
    M::up(include_str!("schema/1.sql")),
    M::up(include_str!("schema/2.sql")),
    M::up(include_str!("schema/3.sql")),
    M::up(include_str!("schema/4.sql")),
];

const KEY_CHECK: Cell<'_> = Cell("meta.key_check", 0, &[]);

/// Opens the main database. Nothing in it changes unless both its version and the key are right.
pub(crate) fn open(files: &Files) -> Result<(Connection, MasterKey)> {
    let kept = files.inspect()?;
    files::open_private(&files.main)?;
    let mut main = connection::open(&files.main)?;
    // Closing it after a refusal would fold the log of a crash into the file.
    let spare_log = |spare| main.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, spare);
    spare_log(files.has_log())?;
    let check = key_check(&main, files)?;
    if check.is_none() {
        files.expect_unused("holds no data")?;
        if files.may_make_key() {
            MasterKey::generate(&files.master_key)?;
        }
    }
    let key = read_key(files, check.as_deref())?;
    spare_log(false)?;

    connection::configure(&main)?;
    // Appending touches only the last few pages.
    main.pragma_update(None, "cache_size", 16)?;
    let found = version(&main)?;
    if kept == Kept::Backup && check.is_some() {
        // First, since a write-ahead log is what tells a database in use from a backup.
        atomically(&main, || {
            execute(&main, "UPDATE meta SET epoch = random()", [])?;
            stamp::note_restored(&main)
        })?;
    }
    set_file_modes(&main, found == 0)?;
    Migrations::from_slice(MIGRATIONS)
        .to_latest(&mut main)
        .map_err(|error| match error {
            rusqlite_migration::Error::RusqliteError { err, .. } => err.into(),
            other => Error::Database(other.to_string()),
        })?;
    if check.is_none() {
        let sql = "INSERT INTO meta (epoch, key_check) VALUES (random(), ?)";
        main.execute(sql, [key.seal(KEY_CHECK, b"")?])?;
        // No other file may show that the directory is used before this one is on disk.
        checkpoint(&main, "PASSIVE")?;
    }
    Ok((main, key))
}

/// Fails where [`open`] would refuse, but takes no lock and writes nothing.
pub(crate) fn check(files: &Files) -> Result<()> {
    files.check_writable()?;
    let check = match files.inspect()? {
        Kept::Nothing => None,
        _ => {
            let mut uri = "file:".to_owned();
            for byte in files.main.as_os_str().as_encoded_bytes() {
                let _ = write!(uri, "%{byte:02x}");
            }
            let flags = OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_URI;
            let main = Connection::open_with_flags(uri + "?immutable=1", flags)?;
            match key_check(&main, files) {
                // This does not read the log, without which the file may be half written.
                Ok(None) | Err(Error::Damaged(_) | Error::Database(_)) if files.has_log() => {
                    return read_key(files, None).map(drop);
                }
                Ok(None) => files.expect_unused("holds no data").map(|()| None)?,
                found => found?,
            }
        }
    };
    match check.is_none() && files.may_make_key() {
        true => Ok(()),
        false => read_key(files, check.as_deref()).map(drop),
    }
}

/// What the master key must open. A database that no start has finished making has none.
fn key_check(main: &Connection, files: &Files) -> Result<Option<Vec<u8>>> {
    let path = &files.main;
    let read = || {
        let (found, supported) = (version(main)?, MIGRATIONS.len() as u32);
        let tables = number(main, "SELECT count(*) FROM sqlite_schema", [])?;
        let sql = "SELECT count(*) FROM sqlite_schema WHERE name IN ('meta', 'users')";
        if found > supported {
            return Err(Error::NewerSchema {
                path: path.clone(),
                found,
                supported,
            });
        } else if (found, tables) == (0, 0) {
            return Ok(None);
        } else if found == 0 || number(main, sql, [])? != 2 {
            return Err(Error::Mismatch(format!(
                "{} is not a database of silcbnc (put the right file there, or move it away and \
                 restore a backup)",
                path.display()
            )));
        }
        // A start reads these, so damage to them is better found before anything is changed.
        for table in ["users", "networks", "servers", "purges"] {
            let sql = format!("SELECT count(*) FROM {table} NOT INDEXED");
            number(main, &sql, [])?;
        }
        number(main, "SELECT ifnull(max(seq), 0) FROM scrollback", [])?;
        let check = main.query_row("SELECT key_check FROM meta", [], |row| row.get(0));
        match check.optional()? {
            None if main.prepare("SELECT 1 FROM users")?.exists([])? => {
                Err(Error::Damaged("its table meta is empty".to_owned()))
            }
            check => Ok(check),
        }
    };
    read().map_err(|error| match error {
        Error::Damaged(what) => Error::Damaged(format!("{}: {what}", path.display())),
        other => other,
    })
}

fn read_key(files: &Files, check: Option<&[u8]>) -> Result<MasterKey> {
    let key = MasterKey::read(&files.master_key)?;
    match check.is_some_and(|check| key.open(KEY_CHECK, check).is_err()) {
        true => Err(Error::MasterKeyWrong(files.master_key.clone())),
        false => Ok(key),
    }
}
