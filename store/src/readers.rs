//! A small pool of connections that read snapshots, and so never wait for the writer.

use std::sync::{Condvar, Mutex, PoisonError};

use rusqlite::Connection;

use crate::database::{Database, atomically};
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
struct Reader {
    main: Option<Connection>,
    index: Option<Connection>,
}

struct Loan<'a>(&'a Readers, Reader);

impl Database {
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
}

impl Readers {
    /// Closes all idle readers but one, to give back the memory that a burst took.
    pub(crate) fn shrink(&self) {
        lock(&self.pool).idle.truncate(1);
    }

    fn borrow(&self) -> Loan<'_> {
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

fn opened<'a>(slot: &'a mut Option<Connection>, path: &std::path::Path) -> Result<&'a Connection> {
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
