//! The file of the index. It holds nothing of its own, so at any doubt it is made anew, and reads
//! go without it meanwhile.

use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Mutex, MutexGuard, PoisonError, RwLock};

use rusqlite::{Connection, InterruptHandle};

use crate::connection::{connect, set_file_modes, version};
use crate::readers::Readers;
use crate::sql::{atomically, check_structure, execute, number, used_bytes};
use crate::{Error, Result, files, lock};

/// Raised whenever the index's tables, runs or words change. The index is then rebuilt.
const VERSION: u32 = 3;

/// Up to this size, an index is read in full before its first use. A larger one is so afterwards.
const QUICK_TO_CHECK: u64 = 16 << 20;

pub(crate) struct IndexFile {
    path: PathBuf,
    /// The one connection that writes. Whoever deletes scrollback holds it too.
    writer: Mutex<Connection>,
    pub(crate) readers: Readers,
    /// Shared by those who read, and taken alone to replace the file.
    in_use: RwLock<()>,
    sound: AtomicBool,
    doubted: AtomicBool,
    checking: Mutex<Option<InterruptHandle>>,
}

impl IndexFile {
    /// Keeps the file if it is whole and matches the main database.
    pub(crate) fn open(path: &Path, main: &Connection) -> Result<Self> {
        let (epoch, deletions, last): (i64, i64, i64) = main.query_row(
            "SELECT epoch, deletions, max(last_deleted, (SELECT ifnull(max(seq), 0) FROM scrollback))
             FROM meta",
            [],
            |row| row.try_into(),
        )?;
        let mut is_large = false;
        let mut existing = || -> Result<Option<Connection>> {
            files::open_private(path)?;
            let index = connect(path)?;
            let sql = "SELECT 1 FROM state WHERE epoch = ? AND deletions = ? AND indexed <= ?";
            if version(&index)? != VERSION
                || !index.prepare(sql)?.exists([epoch, deletions, last])?
            {
                return Ok(None);
            }
            is_large = used_bytes(&index)? > QUICK_TO_CHECK;
            if !is_large {
                check(&index)?;
            }
            Ok(Some(index))
        };
        let existing = existing().unwrap_or_else(|error| {
            report(path, &error);
            None
        });
        let file = Self {
            path: path.to_owned(),
            sound: existing.is_some().into(),
            writer: Mutex::new(existing.map_or_else(blank, Ok)?),
            readers: Readers::new(path),
            in_use: RwLock::new(()),
            doubted: is_large.into(),
            checking: Mutex::default(),
        };
        // A full disk must not keep the bouncer from starting; indexing tries again, and reports.
        let _ = file.repair(&mut file.lock(), main);
        Ok(file)
    }

    pub(crate) fn lock(&self) -> MutexGuard<'_, Connection> {
        lock(&self.writer)
    }

    pub(crate) fn is_sound(&self) -> bool {
        self.sound.load(SeqCst)
    }

    /// Reads one snapshot, unless the file is to be replaced.
    pub(crate) fn read<T>(&self, body: impl FnOnce(&Connection) -> Result<T>) -> Option<Result<T>> {
        let _in_use = self.in_use.try_read().ok()?;
        self.is_sound().then(|| self.readers.read(body))
    }

    /// Asks for the file to be checked.
    pub(crate) fn doubt(&self) {
        self.doubted.store(true, SeqCst);
    }

    pub(crate) fn take_doubt(&self) -> bool {
        self.doubted.swap(false, SeqCst)
    }

    /// Stops all use of the file until it has been repaired.
    pub(crate) fn discard(&self, cause: &Error) {
        if self.sound.swap(false, SeqCst) {
            report(&self.path, cause);
        }
    }

    /// Reads the file in full, and discards it if it has a fault.
    pub(crate) fn verify(&self) -> Result<()> {
        let index = self.lock();
        *lock(&self.checking) = Some(index.get_interrupt_handle());
        let result = check(&index);
        match lock(&self.checking).take() {
            Some(_) => result.inspect_err(|error| self.discard(error)),
            None => Ok(()),
        }
    }

    /// Ends a [`verify`](Self::verify) that is under way, without a verdict.
    pub(crate) fn interrupt(&self) {
        if let Some(handle) = lock(&self.checking).as_ref() {
            handle.interrupt();
        }
        *lock(&self.checking) = None;
    }

    /// Puts an empty index in place of a discarded one. `index` is what [`lock`](Self::lock) gave.
    pub(crate) fn repair(&self, index: &mut Connection, main: &Connection) -> Result<()> {
        if self.is_sound() {
            return Ok(());
        }
        let state: (i64, i64) = main.query_row("SELECT epoch, deletions FROM meta", [], |row| {
            row.try_into()
        })?;
        let _alone = self.in_use.write().unwrap_or_else(PoisonError::into_inner);
        self.readers.keep(0);
        *index = blank()?;
        files::remove_database(&self.path)?;
        files::open_private(&self.path)?;
        let fresh = connect(&self.path)?;
        set_file_modes(&fresh, true)?;
        create_tables(&fresh, state)?;
        *index = fresh;
        self.sound.store(true, SeqCst);
        Ok(())
    }
}

/// An index in memory that has reached no entry, so that a read which is given it scans them all.
pub(crate) fn blank() -> Result<Connection> {
    let index = connect(Path::new(":memory:"))?;
    create_tables(&index, (0, 0))?;
    Ok(index)
}

fn create_tables(index: &Connection, state: (i64, i64)) -> Result<()> {
    atomically(index, || {
        index.execute_batch(include_str!("schema/index.sql"))?;
        execute(
            index,
            "INSERT INTO state (epoch, deletions) VALUES (?, ?)",
            state,
        )?;
        Ok(index.pragma_update(None, "user_version", VERSION)?)
    })
}

fn check(index: &Connection) -> Result<()> {
    // Pages that are still cached would hide damage on the disk.
    index.execute_batch("PRAGMA shrink_memory")?;
    check_structure(index)?;
    let sql = "SELECT (SELECT count(*) FROM state) = 1
        AND (SELECT count(*) FROM streams) = (SELECT count(DISTINCT stream) FROM runs)
        AND (SELECT count(*) FROM segments) = (SELECT count(*) FROM members)
        AND NOT EXISTS (SELECT 1 FROM segments WHERE NOT EXISTS (
            SELECT 1 FROM postings WHERE key >= id << 32 AND key < (id + 1) << 32))";
    match number(index, sql, [])? {
        0 => Err(Error::Damaged("some of its rows are missing".to_owned())),
        _ => Ok(()),
    }
}

fn report(path: &Path, cause: &Error) {
    let cause = match cause {
        // Its own text asks for a backup, which this file never needs.
        Error::Damaged(what) => what.clone(),
        other => other.to_string(),
    };
    tracing::warn!(
        cause,
        "{} cannot be used, and is being rebuilt",
        path.display()
    );
}
