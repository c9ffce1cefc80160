//! What the handles of a store and its maintenance threads share.

use std::path::Path;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::Duration;

use rusqlite::Connection;

use crate::backlog::CHECKPOINT_AT_PAGES;
use crate::files::Files;
use crate::marks::Marks;
use crate::readers::{Readers, opened};
use crate::secret::MasterKey;
use crate::sql::{atomically, checkpoint, execute};
use crate::writer::{BUSY_TIMEOUT, Writer};
use crate::{Result, Retention, lock, schema};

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

    pub(crate) fn save_marks(&self) -> Result<()> {
        Marks::save(&self.marks, &self.writer)
    }

    /// Reads one snapshot of the main database.
    pub(crate) fn read<T>(&self, body: impl FnOnce(&Connection) -> Result<T>) -> Result<T> {
        let mut loan = self.readers.borrow();
        let main = opened(&mut loan.1.main, &self.files.main)?;
        atomically(main, || body(main))
    }

    /// Reads the main database and the index. Each snapshot begins with its first query.
    pub(crate) fn read_indexed<T>(
        &self,
        body: impl FnOnce(&Connection, &Connection) -> Result<T>,
    ) -> Result<T> {
        let mut loan = self.readers.borrow();
        let main = opened(&mut loan.1.main, &self.files.main)?;
        let index = opened(&mut loan.1.index, &self.files.index)?;
        atomically(index, || atomically(main, || body(main, index)))
    }

    /// Moves the write-ahead log into the main file, with `fsync`.
    pub(crate) fn checkpoint(&self) -> Result<()> {
        let checkpointer = lock(&self.checkpointer);
        let (_, pages) = checkpoint(&checkpointer, "PASSIVE")?;
        self.writer.hold(|main| {
            // The log starts over only once all of it is copied, which steady writing prevents.
            if pages >= 2 * CHECKPOINT_AT_PAGES as i64 {
                checkpoint(main, "PASSIVE")?;
            }
            restart_log(main)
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
                restart_log(main)?;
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

/// The first write after a checkpoint syncs the log's header. This keeps that from a delivery.
fn restart_log(main: &Connection) -> Result<()> {
    execute(main, "UPDATE meta SET checkpoints = checkpoints + 1", []).map(drop)
}
