//! Tells the database that last ran here from a copy of it, which may be of an earlier time.
//!
//! Each start makes an empty file anew, and notes in the database what no copy of that file shares:
//! its inode and its time of birth. So does a running store, soon after a secret has changed.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use rusqlite::Connection;

use crate::files::Files;
use crate::sql::{execute, number};
use crate::writer::Writer;
use crate::{Error, NetworkId, Result, Store, lock};

/// The preference that each network is given when a backup or other copy of the database is first
/// opened. Whatever its session has saved may have moved on since. The session removes it once it
/// has allowed for that.
pub const RESTORED: &str = "store.restored";

impl Store {
    /// Notes whether a session has changes to its secrets that it could not save. If the process
    /// ends meanwhile, the next start takes the database for a [restored](RESTORED) one.
    pub fn set_secrets_behind(&self, network: NetworkId, is_behind: bool) {
        let mut behind = lock(&self.db.secrets_behind);
        if is_behind {
            behind.insert(network);
            // This works on a full disk too.
            let _ = fs::remove_file(&self.db.files.stamp);
            let _ = disk::sync_dir(&self.db.files.dir);
        } else if behind.remove(&network) && behind.is_empty() && !self.db.is_unnoted_copy {
            renew(&self.db.files, &self.db.writer);
        }
    }
}

/// A failure leaves the old stamp valid, and the next start tries again.
pub(crate) fn renew(files: &Files, writer: &Writer) {
    let path = &files.stamp;
    let attempt = || {
        let draft = disk::Draft::create(path).map_err(Error::io(path))?;
        let both = (identity(draft.path()), identity(path));
        let sql = "UPDATE meta SET stamp = ?, former_stamp = ?";
        writer.write(|main| execute(main, sql, both))?;
        files.sync_log()?;
        draft.publish().map_err(Error::io(path))?;
        let sql = "UPDATE meta SET former_stamp = stamp";
        writer.write(|main| execute(main, sql, []))
    };
    if let Err(error) = attempt() {
        tracing::warn!(%error, "cannot renew {}", path.display());
    }
}

pub(crate) fn is_copy(main: &Connection, stamp: &Path) -> Result<bool> {
    let sql = "SELECT ? NOT IN (stamp, former_stamp) FROM meta";
    Ok(number(main, sql, [identity(stamp)])? != 0)
}

pub(crate) fn note_restored(main: &Connection) -> Result<()> {
    let sql = "REPLACE INTO preferences SELECT id, ?, '' FROM networks";
    execute(main, sql, [RESTORED]).map(drop)
}

/// Empty if there is no such file.
fn identity(path: &Path) -> String {
    let Ok(file) = fs::metadata(path) else {
        return String::new();
    };
    // Not every system knows a file's birth.
    let birth = file.created().or_else(|_| file.modified()).ok();
    let birth = birth.and_then(|time| time.duration_since(std::time::UNIX_EPOCH).ok());
    format!("{} {}", file.ino(), birth.unwrap_or_default().as_nanos())
}
