//! Copies and checks the store while it is in use.

use std::path::Path;

use rusqlite::types::{ToSqlOutput, ValueRef};

use crate::connection::connect;
use crate::sql::check_structure;
use crate::{Error, Result, Store, files};

impl Store {
    /// Writes a consistent copy to a new file. It holds everything but the master key.
    ///
    /// To restore it, put it in an empty data directory as `silcbnc.db`. Its networks then have the
    /// preference [`RESTORED`](crate::RESTORED).
    pub fn backup(&self, to: &Path) -> Result<()> {
        // A failing disk is a reason to make a backup, not to refuse one.
        let _ = self.db.save_pending();
        files::create_whole(to, |partial| {
            let name = ValueRef::Text(partial.as_os_str().as_encoded_bytes());
            let source = connect(&self.db.files.main)?;
            source.execute("VACUUM INTO ?", [ToSqlOutput::Borrowed(name)])?;
            Ok(())
        })
    }

    /// Reads both databases in full, and reports the first fault in their structure.
    pub fn check_integrity(&self) -> Result<()> {
        self.db.read(|main| {
            if main.prepare("PRAGMA foreign_key_check")?.exists([])? {
                return Err(Error::Damaged(
                    "a row has lost its user or network".to_owned(),
                ));
            }
            check_structure(main)
        })?;
        self.db.index.verify().map_err(|error| Error::Io {
            path: self.db.files.index.clone(),
            reason: format!("{error}; no backup is needed for this file, which is being rebuilt"),
        })
    }
}
