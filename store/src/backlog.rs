//! What the writer has left for the two threads of maintenance.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::thread::Thread;

use crate::retention::Budget;

/// The size of a page of both databases.
pub(crate) const PAGE: usize = 4096;

const CHECKPOINT_AT_BYTES: usize = 16 << 20;
const INDEX_AT_ENTRIES: usize = 4096;

pub(crate) struct Backlog {
    /// Roughly the bytes in the write-ahead log since the last checkpoint.
    pub(crate) log: Pile,
    /// The entries that are not indexed.
    pub(crate) entries: Pile,
    /// The bytes of scrollback since the store's size was last checked.
    pub(crate) growth: Pile,
}

/// Work that wakes its thread on reaching a threshold.
pub(crate) struct Pile {
    size: AtomicUsize,
    threshold: AtomicUsize,
    worker: OnceLock<Thread>,
}

impl Backlog {
    pub(crate) fn new() -> Self {
        Self {
            log: Pile::new(CHECKPOINT_AT_BYTES),
            entries: Pile::new(INDEX_AT_ENTRIES),
            growth: Pile::new(usize::MAX),
        }
    }

    /// A store with a limit is looked after often enough to stay within it.
    pub(crate) fn fit(&self, budget: Option<Budget>) {
        let step = budget.map_or(usize::MAX, |budget| {
            (budget.step as usize / 2).max(16 * PAGE)
        });
        self.growth.threshold.store(step, Relaxed);
        self.log
            .threshold
            .store(step.min(CHECKPOINT_AT_BYTES), Relaxed);
        self.growth.wake();
    }

    /// Notes one commit of scrollback.
    pub(crate) fn add(&self, entries: usize, bytes: usize) {
        self.log.add(PAGE + bytes);
        self.entries.add(entries);
        self.growth.add(bytes);
    }
}

impl Pile {
    fn new(threshold: usize) -> Self {
        Self {
            size: 0.into(),
            threshold: threshold.into(),
            worker: OnceLock::new(),
        }
    }

    pub(crate) fn assign(&self, worker: &Thread) {
        self.worker.get_or_init(|| worker.clone());
    }

    pub(crate) fn threshold(&self) -> usize {
        self.threshold.load(Relaxed)
    }

    pub(crate) fn add(&self, amount: usize) {
        let (before, threshold) = (self.size.fetch_add(amount, Relaxed), self.threshold());
        if before < threshold && before.saturating_add(amount) >= threshold {
            self.wake();
        }
    }

    pub(crate) fn wake(&self) {
        self.worker.get().map(Thread::unpark);
    }

    /// Empties the pile if it is large, or holds anything that has `waited` long enough.
    pub(crate) fn take(&self, waited: bool) -> bool {
        let size = self.size.load(Relaxed);
        let due = size >= self.threshold() || size > 0 && waited;
        if due {
            self.size.store(0, Relaxed);
        }
        due
    }
}
