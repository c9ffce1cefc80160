//! Accounts, networks, keys and scrollback of silcbnc, in SQLite.
//!
//! Methods block, unless their documentation says that they do not. Times are Unix milliseconds.
//! `docs/storage.md` describes the files.

mod backlog;
mod backup;
mod connection;
mod database;
mod entry;
mod error;
mod files;
mod id;
mod index_file;
mod maintenance;
mod marks;
mod networks;
mod own_secrets;
mod positions;
mod progress;
mod queue;
mod readers;
mod retention;
mod schema;
mod scrollback;
mod secret;
mod session;
mod sql;
mod stamp;
mod users;
mod writer;

use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{SystemTime, UNIX_EPOCH};

pub use entry::{Entry, Stored};
pub use error::{Error, Result};
pub use id::{NetworkId, UserId};
pub use marks::{MAX_DEVICES, MAX_READ_MARKERS};
pub use networks::{Network, NetworkSettings, Server};
pub use progress::Progress;
pub use retention::Retention;
pub use scrollback::{Bound, End, History, Search, Target, is_unspaced};
pub use secret::Secret;
pub use session::{Channel, KnownPeer, NamedSecret, SavedSession};
pub use stamp::RESTORED;
pub use users::User;

use database::Database;
use files::Files;
use maintenance::Maintenance;

/// An open data directory. Clones are cheap; dropping the last one writes what is pending.
#[derive(Clone, derive_more::Debug)]
#[debug("Store({:?})", db.files.dir)]
pub struct Store {
    _maintenance: Arc<Maintenance>,
    db: Arc<Database>,
}

impl Store {
    /// Opens a data directory, creating and upgrading it as needed, and locks out other processes.
    ///
    /// Without `master_key`, the key is `master.key` in the directory, made on first use.
    pub fn open(data_dir: &Path, master_key: Option<&Path>) -> Result<Self> {
        let db = Arc::new(Database::open(Files::new(data_dir, master_key)?)?);
        Ok(Self {
            _maintenance: Arc::new(Maintenance::start(&db)?),
            db,
        })
    }

    /// Fails where [`open`](Self::open) would refuse the directory or the key, but creates and
    /// changes nothing. Another process may have the store open, but not this one.
    pub fn check(data_dir: &Path, master_key: Option<&Path>) -> Result<()> {
        schema::check(&Files::new(data_dir, master_key)?)
    }

    /// The file whose key seals this store's secrets. A backup is useless without it.
    pub fn master_key_path(&self) -> &Path {
        &self.db.files.master_key
    }

    /// The bytes that the store takes on disk.
    pub fn size(&self) -> u64 {
        self.db.files.size()
    }

    /// Why the scrollback is not safe at present, if it is not: writing fails, or the main database
    /// was found damaged. Does not block.
    pub fn failure(&self) -> Option<Error> {
        self.db.failure()
    }

    /// Writes all that is pending, so that it survives the end of the process.
    pub fn save_pending(&self) -> Result<()> {
        self.db.save_pending()
    }

    /// Writes all that is pending, and has it reach the disk.
    pub fn flush(&self) -> Result<()> {
        self.db.save_pending()?;
        self.db.checkpoint()
    }
}

/// Ignores poisoning: a panic rolls back its transaction, so what the locks guard stays sound.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

fn now_millis() -> i64 {
    SystemTime::now()
        .duration_since(UNIX_EPOCH)
        .map_or(0, |time| time.as_millis() as i64)
}

#[cfg(test)]
mod tests;
