//! The one connection that writes the main database, and the queue of entries that wait for it.
//!
//! There is no writer thread: a task that finds the connection free commits the whole queue
//! itself, and whoever else holds the connection does so before letting go.

use std::collections::HashSet;
use std::ops::Deref;
use std::sync::{Mutex, MutexGuard, TryLockError};
use std::time::Duration;

use event_listener::Event;
use rusqlite::Connection;

use crate::backlog::Backlog;
use crate::entry::{Queued, insert};
use crate::secret::MasterKey;
use crate::sql::{atomically, execute, number, select};
use crate::{Entry, Error, NetworkId, Result, Store, lock, now_millis};

/// How much waits in memory for a failing disk to recover.
const MAX_HELD: usize = 4 << 20;

/// How far ahead of the sequence numbers their stored ceiling is put.
const SEQ_LEASE: i64 = 1 << 24;

/// A commit must not wait long for a lock.
pub(crate) const BUSY_TIMEOUT: Duration = Duration::from_millis(100);

pub(crate) struct Writer {
    connection: Mutex<Connection>,
    released: Event,
    queue: Mutex<Queue>,
    key: MasterKey,
    pub(crate) backlog: Backlog,
}

#[derive(Default)]
struct Queue {
    entries: Vec<Queued>,
    bytes: usize,
    /// The last sequence number handed out, the last queued and the last committed.
    issued: i64,
    queued: i64,
    committed: i64,
    ceiling: i64,
    failure: Option<Error>,
    /// Entries that found no room since the last attempt to write.
    lost: u64,
    /// A session may still append while its network is being removed.
    networks: HashSet<NetworkId>,
}

impl Store {
    /// Queues entries, which get consecutive sequence numbers, and returns the first.
    /// Does not block. Await [`commit`](Self::commit) before showing them.
    pub fn append(&self, network: NetworkId, entries: impl IntoIterator<Item = Entry>) -> u64 {
        let mut queue = lock(&self.db.writer.queue);
        let first = queue.issued + 1;
        let exists = queue.networks.contains(&network);
        for entry in entries {
            queue.issued += 1;
            if queue.failure.is_some() && queue.bytes > MAX_HELD {
                queue.lost += 1;
            } else if exists {
                let seq = queue.issued;
                queue.queued = seq;
                queue.bytes += entry.footprint();
                queue.entries.push(Queued {
                    seq,
                    network,
                    entry,
                });
            }
        }
        first as u64
    }

    /// Takes sequence numbers for what is shown but not stored, and returns the first.
    /// Does not block.
    pub fn reserve(&self, count: u64) -> u64 {
        let mut queue = lock(&self.db.writer.queue);
        let first = queue.issued + 1;
        queue.issued += count as i64;
        first as u64
    }

    /// A sequence number that no earlier one exceeds and every later one does. Does not block.
    pub fn last_seq(&self) -> u64 {
        lock(&self.db.writer.queue).issued as u64
    }

    /// Stores all that was appended before the call, so that it survives the death of the process.
    ///
    /// This writes on the calling thread, without `fsync`, if the writer is free, and otherwise
    /// waits without blocking the thread. Yield once after appending, so that tasks share a commit.
    /// While the disk fails it returns the error at once; the store retries by itself.
    pub async fn commit(&self) -> Result<()> {
        let writer = &self.db.writer;
        let goal = lock(&writer.queue).queued;
        loop {
            if let Some(result) = writer.try_commit(goal) {
                return result;
            }
            // The connection may have been released before the listener was there.
            let released = writer.released.listen();
            if let Some(result) = writer.try_commit(goal) {
                return result;
            }
            released.await;
        }
    }
}

impl Writer {
    pub(crate) fn new(connection: Connection, key: MasterKey) -> Result<Self> {
        connection.busy_timeout(BUSY_TIMEOUT)?;
        connection.pragma_update(None, "wal_autocheckpoint", 0)?;
        connection.set_prepared_statement_cache_capacity(32);
        let networks = select(&connection, "SELECT id FROM networks", [], |row| {
            Ok(NetworkId(row.get(0)?))
        })?;
        let ceiling = number(&connection, "SELECT seq_ceiling FROM meta", [])?;
        let last = number(
            &connection,
            "SELECT ifnull(max(seq), 0) FROM scrollback",
            [],
        )?;
        // The clock keeps numbers rising where the file cannot: across the restore of a backup.
        let issued = ceiling.max(last).max(now_millis().saturating_mul(1000));
        let writer = Self {
            connection: Mutex::new(connection),
            released: Event::new(),
            queue: Mutex::new(Queue {
                issued,
                ceiling,
                networks: networks.into_iter().collect(),
                ..Queue::default()
            }),
            key,
            backlog: Backlog::default(),
        };
        // A full disk must not keep the bouncer from starting; maintenance tries again.
        if let Err(error) = writer.renew_lease() {
            tracing::warn!(%error, "cannot write to the store");
        }
        Ok(writer)
    }

    /// Makes one atomic change. It must be short, since delivery waits for it.
    pub(crate) fn write<T>(&self, change: impl FnOnce(&Connection) -> Result<T>) -> Result<T> {
        self.hold(|connection| {
            let value = atomically(connection, || change(connection))?;
            self.backlog.add(0);
            Ok(value)
        })
    }

    /// Lends the connection outside any transaction.
    pub(crate) fn hold<T>(&self, body: impl FnOnce(&Connection) -> T) -> T {
        let connection = self.held(lock(&self.connection));
        let value = body(&connection);
        // A failure is kept in the queue, where the tasks that wait for this commit find it.
        if self.failure().is_none() {
            let _ = self.drain(&connection);
        }
        value
    }

    /// Commits the queue, even if the last attempt failed.
    pub(crate) fn flush(&self) -> Result<()> {
        self.drain(&self.held(lock(&self.connection)))
    }

    pub(crate) fn failure(&self) -> Option<Error> {
        lock(&self.queue).failure.clone()
    }

    /// Whether entries are waiting that no task has come to commit, or that it could not.
    pub(crate) fn is_behind(&self) -> bool {
        let queue = lock(&self.queue);
        !queue.entries.is_empty() || queue.failure.is_some()
    }

    pub(crate) fn set_exists(&self, network: NetworkId, exists: bool) {
        let mut queue = lock(&self.queue);
        if exists {
            queue.networks.insert(network);
        } else {
            queue.networks.remove(&network);
            queue.entries.retain(|queued| queued.network != network);
        }
    }

    /// Keeps the stored ceiling well above the numbers in use.
    pub(crate) fn renew_lease(&self) -> Result<()> {
        let queue = lock(&self.queue);
        let (ceiling, current) = (queue.issued + SEQ_LEASE, queue.ceiling);
        drop(queue);
        if ceiling - current > SEQ_LEASE / 2 {
            self.write(|main| execute(main, "UPDATE meta SET seq_ceiling = ?", [ceiling]))?;
            lock(&self.queue).ceiling = ceiling;
        }
        Ok(())
    }

    /// `None` means that the connection is taken.
    fn try_commit(&self, goal: i64) -> Option<Result<()>> {
        let outcome = || {
            let queue = lock(&self.queue);
            queue
                .failure
                .clone()
                .map(Err)
                .or((queue.committed >= goal).then_some(Ok(())))
        };
        if let Some(result) = outcome() {
            return Some(result);
        }
        let connection = self.held(match self.connection.try_lock() {
            Ok(guard) => guard,
            Err(TryLockError::Poisoned(poisoned)) => poisoned.into_inner(),
            Err(TryLockError::WouldBlock) => return None,
        });
        Some(self.drain(&connection))
    }

    fn drain(&self, connection: &Connection) -> Result<()> {
        let mut queue = lock(&self.queue);
        let mut batch = std::mem::take(&mut queue.entries);
        let (last, bytes) = (queue.queued, queue.bytes);
        drop(queue);

        let result = insert(connection, &self.key, &batch);

        let mut queue = lock(&self.queue);
        let lost = std::mem::take(&mut queue.lost);
        if lost > 0 {
            tracing::error!(lost, "entries were left out of the scrollback");
        }
        if let Err(error) = &result {
            batch.append(&mut queue.entries);
            queue.entries = batch;
            if queue.failure.replace(error.clone()).is_none() {
                tracing::error!(%error, "the scrollback is not being saved");
            }
            return result;
        }
        queue.committed = last;
        queue.bytes -= bytes;
        // A task whose entry was just lost has yet to hear so: the failure stands one round more.
        if lost == 0 && queue.failure.take().is_some() {
            tracing::info!("the scrollback is being saved again");
        }
        drop(queue);
        if !batch.is_empty() {
            self.backlog.add(batch.len());
        }
        Ok(())
    }

    fn held<'a>(&'a self, connection: MutexGuard<'a, Connection>) -> Held<'a> {
        Held {
            connection,
            _wake: Wake(&self.released),
        }
    }
}

/// Fields drop in order, so those who wait are woken once the connection is free.
struct Held<'a> {
    connection: MutexGuard<'a, Connection>,
    _wake: Wake<'a>,
}

impl Deref for Held<'_> {
    type Target = Connection;

    fn deref(&self) -> &Connection {
        &self.connection
    }
}

struct Wake<'a>(&'a Event);

impl Drop for Wake<'_> {
    fn drop(&mut self) {
        self.0.notify(usize::MAX);
    }
}
