//! The work that is kept off the delivery path. One thread saves marks and checkpoints; another,
//! whose tasks can take seconds, indexes and deletes.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use crate::database::Database;
use crate::{Error, Result, lock, now_millis};

const TICK: Duration = Duration::from_millis(500);

/// How many marks of one user are written at each tick.
const MARKS_SHARE: usize = 1024;

/// With a tick before it and the `fsync` itself, this is the 5 s that a power cut can lose.
const CHECKPOINT_EVERY: Duration = Duration::from_secs(4);

/// Every read of the scrollback scans what is not yet indexed, so that is kept short.
const INDEX_EVERY: Duration = Duration::from_secs(5);

const RETENTION_EVERY: Duration = Duration::from_secs(60);
const STAMP_EVERY: Duration = Duration::from_secs(10);
const VERIFY_EVERY: Duration = Duration::from_secs(24 * 3600);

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
        for (name, piles, work) in [
            (
                "store-sync",
                &[&backlog.log][..],
                keep_synced as fn(&Database),
            ),
            (
                "store-index",
                &[&backlog.entries, &backlog.growth],
                keep_indexed,
            ),
        ] {
            let shared = db.clone();
            let thread = thread::Builder::new()
                .name(name.to_owned())
                .spawn(move || work(&shared));
            let thread = thread.map_err(Error::io(&db.files.dir))?;
            piles.iter().for_each(|pile| pile.assign(thread.thread()));
            maintenance.threads.push(thread);
        }
        Ok(maintenance)
    }
}

impl Drop for Maintenance {
    fn drop(&mut self) {
        self.db.stop.store(true, Relaxed);
        self.db.index.interrupt();
        for thread in self.threads.drain(..) {
            thread.thread().unpark();
            let _ = thread.join();
        }
        if let Err(error) = self.db.save_pending() {
            tracing::error!(%error, "cannot save the last changes to the store");
        }
        self.db.outdate_copies();
    }
}

/// A recurring task, whose failure is logged once and not at each attempt.
struct Chore {
    name: &'static str,
    every: Duration,
    last: Instant,
    failing: bool,
}

impl Chore {
    fn new(name: &'static str, every: Duration) -> Self {
        Self {
            name,
            every,
            last: Instant::now(),
            failing: false,
        }
    }

    fn has_waited(&self) -> bool {
        self.last.elapsed() >= self.every
    }

    fn must_retry(&self) -> bool {
        self.failing && self.has_waited()
    }

    /// Returns the error if it is the first in a row.
    fn run<T>(&mut self, task: impl FnOnce() -> Result<T>) -> Option<Error> {
        self.last = Instant::now();
        let error = task().err();
        let was_failing = std::mem::replace(&mut self.failing, error.is_some());
        let news = error.filter(|_| !was_failing)?;
        tracing::warn!(error = %news, "the store cannot {}, and will try again", self.name);
        Some(news)
    }
}

fn keep_synced(db: &Database) {
    let mut marks = Chore::new("save positions", TICK);
    let mut checkpoint = Chore::new("checkpoint", CHECKPOINT_EVERY);
    let mut round = Instant::now();
    while !db.is_stopping() {
        thread::park_timeout(TICK.saturating_sub(marks.last.elapsed()));
        let is_tick = marks.has_waited();
        if is_tick {
            if db.writer.queue().is_behind() {
                // The writer logs and reports its own failures.
                let _ = db.writer.flush();
            }
            let save = || db.marks.save(&db.writer, &db.readers, MARKS_SHARE);
            marks.run(|| db.writer.renew_lease().and(save()));
        }
        let is_due = db.writer.backlog.log.take(checkpoint.has_waited()) || checkpoint.must_retry();
        if is_due || is_tick && db.is_crowded_by_logs() {
            checkpoint.run(|| db.checkpoint());
        }
        let size = db.budget().map(|budget| (db.files.reach(), budget));
        let is_new_round = size.is_none_or(|(size, budget)| round.elapsed() >= budget.round(size));
        if is_new_round {
            round = Instant::now();
        }
        db.writer.set_size(size, is_new_round);
    }
}

fn keep_indexed(db: &Database) {
    let mut index = Chore::new("index", INDEX_EVERY);
    let mut delete = Chore::new("delete old scrollback", RETENTION_EVERY);
    let mut redact = Chore::new("delete what was taken back", RETENTION_EVERY);
    let (backlog, mut verified) = (&db.writer.backlog, Instant::now());
    blame(db, index.run(|| db.catch_up()));
    blame(db, delete.run(|| db.finish_purges()));
    let (mut enforced, mut stamped) = (Default::default(), Instant::now());
    while !db.is_stopping() {
        if db.index.take_doubt() || verified.elapsed() >= VERIFY_EVERY {
            verified = Instant::now();
            // It logs what it finds.
            let _ = db.index.verify();
        }
        let is_discarded = !db.index.is_sound() && !index.failing;
        if backlog.entries.take(index.has_waited()) || index.must_retry() || is_discarded {
            blame(db, index.run(|| db.catch_up()));
        }
        if stamped.elapsed() >= STAMP_EVERY {
            stamped = Instant::now();
            db.outdate_copies();
        }
        if db.has_redactions.swap(false, Relaxed) {
            blame(db, redact.run(|| db.finish_purges()));
        }
        let retention = *lock(&db.retention);
        if backlog.growth.take(false) || retention != enforced || delete.has_waited() {
            enforced = retention;
            let enforce = || db.finish_purges().and(db.enforce_retention(now_millis()));
            blame(db, delete.run(enforce));
            backlog.log.wake();
            db.readers.keep(1);
            db.index.readers.keep(1);
        }
        thread::park_timeout(2 * TICK);
    }
}

/// Finds which of the two databases is at fault, after a task that uses both has failed.
fn blame(db: &Database, error: Option<Error>) {
    let Some(error) = error.filter(|error| *error != Error::Full && db.index.is_sound()) else {
        return;
    };
    if !db.is_stopping() && db.index.verify().is_ok() {
        db.note_damage(&error);
    }
}
