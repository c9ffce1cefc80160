//! What the writer has left for the two threads of maintenance.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::thread::Thread;

pub(crate) const CHECKPOINT_AT_PAGES: usize = 4096;
pub(crate) const INDEX_AT_ENTRIES: usize = 4096;

#[derive(Default)]
pub(crate) struct Backlog {
    pub(crate) pages: Pile,
    pub(crate) entries: Pile,
}

#[derive(Default)]
pub(crate) struct Pile {
    size: AtomicUsize,
    pub(crate) worker: OnceLock<Thread>,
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
    pub(crate) fn take(&self, threshold: usize, waited: bool, failing: bool) -> bool {
        let size = self.size.load(Relaxed);
        let due = size >= threshold || (size > 0 || failing) && waited;
        if due {
            self.size.store(0, Relaxed);
        }
        due
    }
}
