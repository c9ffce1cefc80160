//! The work that is kept off the delivery path. One thread saves marks and checkpoints; another,
//! whose tasks can take seconds, indexes and deletes.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use crate::backlog::{CHECKPOINT_AT_PAGES, INDEX_AT_ENTRIES};
use crate::database::Database;
use crate::{Error, Result, lock, now_millis};

const TICK: Duration = Duration::from_millis(500);

/// A power cut can lose what was written this long before it.
const CHECKPOINT_EVERY: Duration = Duration::from_secs(5);

/// Every read of the scrollback scans what is not yet indexed, so that is kept short.
const INDEX_EVERY: Duration = Duration::from_secs(5);

const RETENTION_EVERY: Duration = Duration::from_secs(60);

/// Stops the threads when dropped.
pub(crate) struct Maintenance {
    db: Arc<Database>,
    threads: Vec<JoinHandle<()>>,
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
        let (pages, waited) = (
            &db.writer.backlog.pages,
            checkpoint.last.elapsed() >= CHECKPOINT_EVERY,
        );
        if pages.take(CHECKPOINT_AT_PAGES, waited, checkpoint.failing) {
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
        let (entries, waited) = (
            &db.writer.backlog.entries,
            index.last.elapsed() >= INDEX_EVERY,
        );
        if entries.take(INDEX_AT_ENTRIES, waited, index.failing) {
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
