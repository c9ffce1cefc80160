//! A small pool of connections that read snapshots, and so never wait for the writer.

use std::sync::{Condvar, Mutex, PoisonError};

use rusqlite::Connection;

use crate::{Result, lock, schema};

const MAX_READERS: usize = 4;

#[derive(Default)]
pub(crate) struct Readers {
    pool: Mutex<Pool>,
    returned: Condvar,
}

#[derive(Default)]
struct Pool {
    idle: Vec<Reader>,
    lent: usize,
}

/// Each connection is opened when it is first needed.
#[derive(Default)]
pub(crate) struct Reader {
    pub(crate) main: Option<Connection>,
    pub(crate) index: Option<Connection>,
}

pub(crate) struct Loan<'a>(&'a Readers, pub(crate) Reader);

impl Readers {
    /// Closes all idle readers but one, to give back the memory that a burst took.
    pub(crate) fn shrink(&self) {
        lock(&self.pool).idle.truncate(1);
    }

    pub(crate) fn borrow(&self) -> Loan<'_> {
        let free = self
            .returned
            .wait_while(lock(&self.pool), |pool| pool.lent == MAX_READERS);
        let mut pool = free.unwrap_or_else(PoisonError::into_inner);
        pool.lent += 1;
        Loan(self, pool.idle.pop().unwrap_or_default())
    }
}

impl Drop for Loan<'_> {
    fn drop(&mut self) {
        let mut pool = lock(&self.0.pool);
        pool.lent -= 1;
        pool.idle.push(std::mem::take(&mut self.1));
        self.0.returned.notify_one();
    }
}

pub(crate) fn opened<'a>(
    slot: &'a mut Option<Connection>,
    path: &std::path::Path,
) -> Result<&'a Connection> {
    let connection = match slot.take() {
        Some(connection) => connection,
        None => {
            let connection = schema::connect(path)?;
            // Any write empties a reader's cache, so it need hold little more than a path of pages.
            connection.pragma_update(None, "cache_size", 16)?;
            connection
        }
    };
    Ok(slot.insert(connection))
}
