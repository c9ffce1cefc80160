//! Adds to the scrollback.

use crate::{Entry, NetworkId, Result, Store};

impl Store {
    /// Queues entries, which get consecutive sequence numbers, and returns the first.
    /// Does not block. Await [`commit`](Self::commit) before showing them.
    pub fn append(&self, network: NetworkId, entries: impl IntoIterator<Item = Entry>) -> u64 {
        self.db.writer.queue().append(network, entries) as u64
    }

    /// Takes sequence numbers for what is shown but not stored, and returns the first.
    /// Does not block.
    pub fn reserve(&self, count: u64) -> u64 {
        let mut queue = self.db.writer.queue();
        let first = queue.issued + 1;
        queue.issued += count as i64;
        first as u64
    }

    /// A sequence number that no earlier one exceeds and every later one does. Does not block.
    pub fn last_seq(&self) -> u64 {
        self.db.writer.queue().issued as u64
    }

    /// Stores all that was appended before the call, so that it survives the death of the process.
    ///
    /// This writes on the calling thread, without `fsync`, if the writer is free, and otherwise
    /// waits without blocking the thread. Yield once after appending, so that tasks share a commit.
    ///
    /// While the disk fails it returns the error at once. The store retries by itself, and every
    /// read includes the entries that wait.
    pub async fn commit(&self) -> Result<()> {
        self.db.writer.commit().await
    }

    /// Like [`commit`](Self::commit), for a thread that may block.
    pub fn commit_blocking(&self) -> Result<()> {
        let outcome = {
            let queue = self.db.writer.queue();
            queue.outcome(queue.queued)
        };
        outcome.unwrap_or_else(|| self.db.writer.flush())
    }

    /// Like [`commit`](Self::commit), for the task that appends to a network. If its user adds
    /// faster than a store at its limit can make room, this then waits for up to 5 s.
    pub async fn commit_for(&self, network: NetworkId) -> Result<()> {
        self.db.writer.commit().await?;
        self.db.writer.pace(network).await;
        Ok(())
    }
}
