//! The one connection that writes the main database.
//!
//! There is no writer thread: a task that finds the connection free commits the whole queue
//! itself, and whoever else holds the connection does so before letting go.

use std::ops::Deref;
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, TryLockError};
use std::time::Duration;

use event_listener::Event;
use rusqlite::Connection;

use crate::backlog::{Backlog, PAGE};
use crate::entry::insert;
use crate::progress::Note;
use crate::queue::Queue;
use crate::retention::Budget;
use crate::secret::MasterKey;
use crate::sql::{atomically, execute, number, select, signed};
use crate::{NetworkId, Result, UserId, lock, now_millis};

/// How far ahead of the sequence numbers their stored ceiling is put.
const SEQ_LEASE: i64 = 1 << 24;

/// A commit must not wait long for a lock.
pub(crate) const BUSY_TIMEOUT: Duration = Duration::from_millis(100);

pub(crate) struct Writer {
    connection: Mutex<Connection>,
    released: Event,
    /// Tells those who are held back that there is room, or a new round.
    eased: Event,
    queue: Mutex<Queue>,
    ceiling: AtomicI64,
    key: MasterKey,
    pub(crate) backlog: Backlog,
}

impl Writer {
    pub(crate) fn new(connection: Connection, key: MasterKey) -> Result<Self> {
        connection.busy_timeout(BUSY_TIMEOUT)?;
        connection.pragma_update(None, "wal_autocheckpoint", 0)?;
        connection.set_prepared_statement_cache_capacity(32);
        let owners = select(&connection, "SELECT id, user FROM networks", [], |row| {
            Ok((NetworkId(row.get(0)?), UserId(row.get(1)?)))
        })?;
        let ceiling = number(&connection, "SELECT seq_ceiling FROM meta", [])?;
        let sql =
            "SELECT max(last_deleted, (SELECT ifnull(max(seq), 0) FROM scrollback)) FROM meta";
        let last = number(&connection, sql, [])?;
        // The clock keeps numbers rising where the file cannot: across the restore of a backup.
        let issued = ceiling.max(last).max(now_millis().saturating_mul(1000));
        let writer = Self {
            connection: Mutex::new(connection),
            released: Event::new(),
            eased: Event::new(),
            queue: Mutex::new(Queue::new(issued, owners)),
            ceiling: ceiling.into(),
            key,
            backlog: Backlog::new(),
        };
        // A full disk must not keep the bouncer from starting; maintenance tries again.
        if let Err(error) = writer.renew_lease() {
            writer.queue().fail(error);
        }
        Ok(writer)
    }

    pub(crate) fn queue(&self) -> MutexGuard<'_, Queue> {
        lock(&self.queue)
    }

    /// Makes one atomic change. It must be short, since delivery waits for it.
    pub(crate) fn write<T>(&self, change: impl FnOnce(&Connection) -> Result<T>) -> Result<T> {
        self.hold(|connection| {
            let value = atomically(connection, || change(connection))?;
            self.backlog.log.add(PAGE);
            Ok(value)
        })
    }

    /// Lends the connection outside any transaction.
    pub(crate) fn hold<T>(&self, body: impl FnOnce(&Connection) -> T) -> T {
        let connection = self.held(lock(&self.connection));
        let value = body(&connection);
        // A failure is kept in the queue, where the tasks that wait for this commit find it.
        if self.queue().failure().is_none() {
            let _ = self.drain(&connection);
        }
        value
    }

    /// Commits the queue, even if the last attempt failed.
    pub(crate) fn flush(&self) -> Result<()> {
        self.drain(&self.held(lock(&self.connection)))
    }

    /// Commits the queue, or waits for whoever holds the connection to do so.
    pub(crate) async fn commit(&self) -> Result<()> {
        let goal = self.queue().queued;
        loop {
            if let Some(result) = self.try_commit(goal) {
                return result;
            }
            // The connection may have been released before the listener was there.
            let released = self.released.listen();
            if let Some(result) = self.try_commit(goal) {
                return result;
            }
            released.await;
        }
    }

    /// Waits while the network's user is held back.
    pub(crate) async fn pace(&self, network: NetworkId) {
        let eased = {
            let queue = self.queue();
            queue.is_held_back(network).then(|| self.eased.listen())
        };
        if let Some(eased) = eased {
            eased.await;
        }
    }

    /// Tells how the store's size stands to its budget, and may give each user a new share.
    pub(crate) fn set_size(&self, size: Option<(u64, Budget)>, is_new_round: bool) {
        let mut queue = self.queue();
        queue.room = size.map(|(size, budget)| signed(budget.crowded()) - signed(size));
        queue.share = size.map_or(0, |(_, budget)| budget.share());
        if is_new_round || queue.room.is_none_or(|room| room >= 0) {
            queue.next_round();
            self.eased.notify(usize::MAX);
        }
    }

    /// Keeps the stored ceiling well above the numbers in use.
    pub(crate) fn renew_lease(&self) -> Result<()> {
        let ceiling = self.queue().issued + SEQ_LEASE;
        if ceiling - self.ceiling.load(Relaxed) > SEQ_LEASE / 2 {
            self.write(|main| execute(main, "UPDATE meta SET seq_ceiling = ?", [ceiling]))?;
            self.ceiling.store(ceiling, Relaxed);
        }
        Ok(())
    }

    /// `None` means that the connection is taken.
    fn try_commit(&self, goal: i64) -> Option<Result<()>> {
        if let Some(result) = self.queue().outcome(goal) {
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
        let mut queue = self.queue();
        if !queue.is_behind() {
            // What was queued last may have gone with its network.
            let last = queue.queued;
            queue.written(last, || false);
            return Ok(());
        }
        let ((batch, last), notes) = (queue.take_batch(), queue.take_notes());
        drop(queue);

        let result = match batch.is_empty() && notes.is_empty() {
            // Only a write shows that an outage has ended.
            true => touch(connection),
            false => insert(connection, &self.key, &batch, &notes),
        };
        if let Err(error) = &result {
            drop(batch);
            let mut queue = self.queue();
            queue.put_back(notes);
            queue.fail(error.clone());
        } else {
            let is_disk_full = || {
                connection
                    .path()
                    .is_some_and(|it| disk::is_full(it.as_ref()))
            };
            self.queue().written(last, is_disk_full);
            let bytes = batch.iter().map(|queued| queued.entry.size()).sum();
            self.backlog.add(batch.len(), bytes);
            self.backlog.log.add(notes.values().map(Note::size).sum());
        }
        result
    }

    fn held<'a>(&'a self, connection: MutexGuard<'a, Connection>) -> Held<'a> {
        Held {
            connection,
            _wake: Wake(&self.released),
        }
    }
}

/// Makes the smallest change that reaches the log.
pub(crate) fn touch(main: &Connection) -> Result<()> {
    execute(main, "UPDATE meta SET checkpoints = checkpoints + 1", []).map(drop)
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
