//! The work that is kept off the delivery path. One thread saves marks and checkpoints; another,
//! whose tasks can take seconds, indexes and deletes.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use std::thread::{self, JoinHandle, Thread};
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use rusqlite::Connection;

use crate::database::{Database, execute};
use crate::writer::BUSY_TIMEOUT;
use crate::{Error, Result, lock};

const TICK: Duration = Duration::from_millis(500);

/// A power cut can lose what was written this long before it.
const CHECKPOINT_EVERY: Duration = Duration::from_secs(5);
const CHECKPOINT_AT_PAGES: usize = 4096;

/// Every read of the scrollback scans what is not yet indexed, so that is kept short.
const INDEX_EVERY: Duration = Duration::from_secs(5);
const INDEX_AT_ENTRIES: usize = 4096;

const RETENTION_EVERY: Duration = Duration::from_secs(60);

/// Stops the threads when dropped.
pub(crate) struct Maintenance {
    db: Arc<Database>,
    threads: Vec<JoinHandle<()>>,
}

/// What the writer has left for the two threads.
#[derive(Default)]
pub(crate) struct Backlog {
    pages: Pile,
    entries: Pile,
}

#[derive(Default)]
struct Pile {
    size: AtomicUsize,
    worker: OnceLock<Thread>,
}

impl Maintenance {
    pub(crate) fn start(db: &Arc<Database>) -> Result<Self> {
        let mut maintenance = Self {
            db: db.clone(),
            threads: Vec::new(),
        };
        let backlog = &db.writer.backlog;
        for (name, pile, work) in [
            ("store-sync", &backlog.pages, keep_synced as fn(&Database)),
            ("store-index", &backlog.entries, keep_indexed),
        ] {
            let shared = db.clone();
            let thread = thread::Builder::new()
                .name(name.to_owned())
                .spawn(move || work(&shared));
            let thread = thread.map_err(Error::io(&db.files.dir))?;
            pile.worker.get_or_init(|| thread.thread().clone());
            maintenance.threads.push(thread);
        }
        Ok(maintenance)
    }
}

impl Drop for Maintenance {
    fn drop(&mut self) {
        self.db.stop.store(true, Relaxed);
        for thread in self.threads.drain(..) {
            thread.thread().unpark();
            let _ = thread.join();
        }
        if let Err(error) = self.db.writer.flush().and(self.db.save_marks()) {
            tracing::error!(%error, "cannot save the last changes to the store");
        }
    }
}

impl Backlog {
    /// Notes one commit.
    pub(crate) fn add(&self, entries: usize) {
        self.add_pages(1 + entries / 16);
        self.entries.add(entries, INDEX_AT_ENTRIES);
    }

    /// Notes roughly how much the write-ahead log has grown.
    pub(crate) fn add_pages(&self, pages: usize) {
        self.pages.add(pages, CHECKPOINT_AT_PAGES);
    }
}

impl Pile {
    fn add(&self, amount: usize, threshold: usize) {
        let before = self.size.fetch_add(amount, Relaxed);
        if before < threshold
            && before + amount >= threshold
            && let Some(worker) = self.worker.get()
        {
            worker.unpark();
        }
    }

    /// Empties the pile if it is large or has waited long enough.
    fn take(&self, threshold: usize, chore: &Chore, every: Duration) -> bool {
        let size = self.size.load(Relaxed);
        let due = size >= threshold || (size > 0 || chore.failing) && chore.last.elapsed() >= every;
        if due {
            self.size.store(0, Relaxed);
        }
        due
    }
}

/// A recurring task, whose failure is logged once and not at each attempt.
struct Chore {
    name: &'static str,
    last: Instant,
    failing: bool,
}

impl Chore {
    fn new(name: &'static str) -> Self {
        Self {
            name,
            last: Instant::now(),
            failing: false,
        }
    }

    fn done<T>(&mut self, result: Result<T>) {
        if let (Err(error), false) = (&result, self.failing) {
            tracing::warn!(%error, "the store cannot {}, and will try again", self.name);
        }
        self.failing = result.is_err();
        self.last = Instant::now();
    }
}

fn keep_synced(db: &Database) {
    let (mut marks, mut checkpoint) = (Chore::new("save positions"), Chore::new("checkpoint"));
    while !db.is_stopping() {
        thread::park_timeout(TICK);
        if db.writer.is_behind() {
            // The writer logs and reports its own failures.
            let _ = db.writer.flush();
        }
        marks.done(db.writer.renew_lease().and(db.save_marks()));
        if db
            .writer
            .backlog
            .pages
            .take(CHECKPOINT_AT_PAGES, &checkpoint, CHECKPOINT_EVERY)
        {
            checkpoint.done(db.checkpoint());
        }
    }
}

fn keep_indexed(db: &Database) {
    let (mut index, mut delete) = (Chore::new("index"), Chore::new("delete old scrollback"));
    index.done(db.catch_up());
    delete.done(db.finish_purges());
    let mut enforced = Default::default();
    while !db.is_stopping() {
        thread::park_timeout(2 * TICK);
        if db
            .writer
            .backlog
            .entries
            .take(INDEX_AT_ENTRIES, &index, INDEX_EVERY)
        {
            index.done(db.catch_up());
        }
        let retention = *lock(&db.retention);
        if retention != enforced || delete.last.elapsed() >= RETENTION_EVERY {
            enforced = retention;
            delete.done(db.finish_purges().and(db.enforce_retention(now_millis())));
            db.readers.shrink();
        }
    }
}

impl Database {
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

/// Returns whether a reader was in the way, and the length of the log in pages.
pub(crate) fn checkpoint(connection: &Connection, mode: &str) -> Result<(bool, i64)> {
    let sql = format!("PRAGMA wal_checkpoint({mode})");
    Ok(connection.query_row(&sql, [], |row| Ok((row.get(0)?, row.get(1)?)))?)
}

/// The first write after a checkpoint syncs the log's header. This keeps that from a delivery.
fn restart_log(main: &Connection) -> Result<()> {
    execute(main, "UPDATE meta SET checkpoints = checkpoints + 1", []).map(drop)
}

pub(crate) fn now_millis() -> i64 {
    SystemTime::now()
        .duration_since(UNIX_EPOCH)
        .map_or(0, |time| time.as_millis() as i64)
}
