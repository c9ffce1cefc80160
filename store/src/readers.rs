//! Connections that read snapshots, and so never wait for the writer or for each other.
//!
//! There are as many as threads read at once: callers limit those, and share them among users.

use std::path::{Path, PathBuf};
use std::sync::Mutex;

use rusqlite::Connection;

use crate::connection::connect;
use crate::sql::atomically;
use crate::{Result, lock};

pub(crate) struct Readers {
    path: PathBuf,
    idle: Mutex<Vec<Connection>>,
}

impl Readers {
    pub(crate) fn new(path: &Path) -> Self {
        Self {
            path: path.to_owned(),
            idle: Mutex::default(),
        }
    }

    /// Reads one snapshot, which begins with the first query.
    pub(crate) fn read<T>(&self, body: impl FnOnce(&Connection) -> Result<T>) -> Result<T> {
        let idle = lock(&self.idle).pop();
        let reader = match idle {
            Some(reader) => reader,
            None => {
                let reader = connect(&self.path)?;
                // Any write empties a reader's cache, so it need hold little more than a path of pages.
                reader.pragma_update(None, "cache_size", 16)?;
                // Loading a session takes more statements than the usual 16.
                reader.set_prepared_statement_cache_capacity(32);
                reader
            }
        };
        let result = atomically(&reader, || body(&reader));
        lock(&self.idle).push(reader);
        result
    }

    /// Closes the idle readers but for `count`, to give back the memory that a burst took.
    pub(crate) fn keep(&self, count: usize) {
        lock(&self.idle).truncate(count);
    }
}
