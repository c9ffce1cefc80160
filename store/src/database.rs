//! What the handles of a store and its maintenance threads share.

use std::collections::HashSet;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, OnceLock};
use std::thread;
use std::time::{Duration, Instant};

use rusqlite::Connection;

use crate::backlog::PAGE;
use crate::connection::{LOG_KEPT, connect};
use crate::files::Files;
use crate::index_file::IndexFile;
use crate::marks::Marks;
use crate::readers::Readers;
use crate::retention::Budget;
use crate::secret::MasterKey;
use crate::sql::checkpoint;
use crate::writer::{BUSY_TIMEOUT, Writer, touch};
use crate::{Error, NetworkId, Result, Retention, lock, schema, stamp};

/// Locks are taken in this order: `secrets_behind`, `index`, `checkpointer`, the writer, the rest.
pub(crate) struct Database {
    pub(crate) index: IndexFile,
    pub(crate) readers: Readers,
    /// Copies the write-ahead log to the main file while the writer goes on.
    checkpointer: Mutex<Connection>,
    pub(crate) writer: Writer,
    pub(crate) marks: Marks,
    pub(crate) retention: Mutex<Retention>,
    /// When the store was last found to be within its size.
    pub(crate) measured: Mutex<Instant>,
    pub(crate) key: MasterKey,
    /// It is a copy, and there was no room to write that down.
    pub(crate) is_unnoted_copy: bool,
    pub(crate) secrets_behind: Mutex<HashSet<NetworkId>>,
    /// Whether a secret was saved since the stamp was last renewed.
    pub(crate) has_new_secrets: AtomicBool,
    /// Whether an entry was taken back since such entries were last deleted.
    pub(crate) has_redactions: AtomicBool,
    pub(crate) stop: AtomicBool,
    /// Why the last `fsync` failed, and the first damage that was found in the main file.
    unsynced: Mutex<Option<Error>>,
    damage: OnceLock<Error>,
    /// Last, so that the directory stays locked until the connections have closed.
    pub(crate) files: Files,
}

impl Database {
    pub(crate) fn open(mut files: Files) -> Result<Self> {
        files.lock()?;
        let (main, key) = schema::open(&files)?;
        files.note_open()?;
        let is_unnoted_copy =
            stamp::is_copy(&main, &files.stamp)? && stamp::note_restored(&main).is_err();
        let db = Self {
            index: IndexFile::open(&files.index, &main)?,
            readers: Readers::new(&files.main),
            checkpointer: Mutex::new(connect(&files.main)?),
            writer: Writer::new(main, key.clone())?,
            marks: Marks::default(),
            retention: Mutex::default(),
            measured: Mutex::new(Instant::now()),
            key,
            is_unnoted_copy,
            secrets_behind: Mutex::default(),
            has_new_secrets: AtomicBool::new(false),
            has_redactions: AtomicBool::new(false),
            stop: AtomicBool::new(false),
            unsynced: Mutex::default(),
            damage: OnceLock::new(),
            files,
        };
        if !is_unnoted_copy {
            stamp::renew(&db.files, &db.writer);
        }
        Ok(db)
    }

    /// Has the copies that lack the latest secrets count as copies.
    pub(crate) fn outdate_copies(&self) {
        let behind = lock(&self.secrets_behind);
        let may_renew = behind.is_empty() && !self.is_unnoted_copy;
        if may_renew && self.has_new_secrets.swap(false, Ordering::Relaxed) {
            stamp::renew(&self.files, &self.writer);
        }
    }

    pub(crate) fn is_stopping(&self) -> bool {
        self.stop.load(Ordering::Relaxed)
    }

    pub(crate) fn budget(&self) -> Option<Budget> {
        lock(&self.retention).budget()
    }

    /// Whether the store is near its limit, and a checkpoint could help.
    pub(crate) fn is_crowded_by_logs(&self) -> bool {
        let files = &self.files;
        self.budget().is_some_and(|it| {
            files.reach() > it.crowded() && files.logs_size() > (it.step / 2).max(1 << 16)
        })
    }

    pub(crate) fn failure(&self) -> Option<Error> {
        let failure = self.writer.queue().failure();
        (failure.or_else(|| lock(&self.unsynced).clone())).or_else(|| self.damage.get().cloned())
    }

    /// Keeps an error from reading the main database, if it means damage.
    pub(crate) fn note_damage(&self, error: &Error) {
        if let Error::Damaged(what) = error {
            let error = Error::Damaged(format!("{}: {what}", self.files.main.display()));
            if self.damage.set(error.clone()).is_ok() {
                tracing::error!("{error}");
            }
        }
    }

    /// Reads one snapshot of the main database.
    pub(crate) fn read<T>(&self, body: impl FnOnce(&Connection) -> Result<T>) -> Result<T> {
        self.readers.read(body)
    }

    /// Commits the entries and marks that wait in memory.
    pub(crate) fn save_pending(&self) -> Result<()> {
        let entries = self.writer.flush();
        entries.and(self.marks.save(&self.writer, &self.readers, usize::MAX))
    }

    /// Has every commit so far reach the disk. Neither the writer nor a reader is in the way.
    pub(crate) fn sync(&self) -> Result<()> {
        let result = self.files.sync_log();
        *lock(&self.unsynced) = result.clone().err();
        result
    }

    /// Moves the write-ahead log into the main file.
    pub(crate) fn checkpoint(&self) -> Result<()> {
        // SQLite syncs the log only if it can copy some, which a backup or a long search prevents.
        self.sync()?;
        let checkpointer = lock(&self.checkpointer);
        let (_, pages) = checkpoint(&checkpointer, "PASSIVE")?;
        let threshold = self.writer.backlog.log.threshold();
        self.writer.hold(|main| {
            // The log starts over only once all of it is copied, which steady writing prevents.
            if pages as usize * PAGE >= 2 * threshold {
                checkpoint(main, "PASSIVE")?;
            }
            main.pragma_update(None, "journal_size_limit", LOG_KEPT.min(threshold as u32))?;
            // The first write after a checkpoint syncs the log's header. This keeps that from a delivery.
            touch(main)
        })
    }

    /// Empties the write-ahead log, which may hold copies of what was deleted.
    pub(crate) fn truncate_log(&self) -> Result<()> {
        // Readers are waited for between attempts, so that the writer stays free meanwhile.
        for _ in 0..50 {
            let checkpointer = lock(&self.checkpointer);
            checkpoint(&checkpointer, "PASSIVE")?;
            let emptied = self.writer.hold(|main| -> Result<bool> {
                main.busy_timeout(Duration::ZERO)?;
                let outcome = checkpoint(main, "TRUNCATE");
                main.busy_timeout(BUSY_TIMEOUT)?;
                touch(main)?;
                Ok(!outcome?.0)
            })?;
            if emptied {
                break;
            }
            drop(checkpointer);
            thread::sleep(Duration::from_millis(20));
        }
        Ok(())
    }
}
