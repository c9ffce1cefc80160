//! Copies and checks the store while it is in use.

use std::path::Path;

use rusqlite::Connection;
use rusqlite::types::{ToSqlOutput, ValueRef};

use crate::sql::select;
use crate::{Error, Result, Store, files, lock, schema};

impl Store {
    /// Writes a consistent copy to a new file. It holds everything but the master key.
    ///
    /// To restore it, put it in an empty data directory as `silcbnc.db`.
    pub fn backup(&self, to: &Path) -> Result<()> {
        // A failing disk is a reason to make a backup, not to refuse one.
        let _ = self.db.writer.flush().and(self.db.save_marks());
        files::create_whole(to, |partial| {
            let name = ValueRef::Text(partial.as_os_str().as_encoded_bytes());
            let source = schema::connect(&self.db.files.main)?;
            source.execute("VACUUM INTO ?", [ToSqlOutput::Borrowed(name)])?;
            schema::connect(partial)?.execute("UPDATE meta SET epoch = random()", [])?;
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
            check(main)
        })?;
        check(&lock(&self.db.index)).map_err(|error| Error::Io {
            path: self.db.files.index.clone(),
            reason: format!("{error}; this file can be deleted instead, and is then rebuilt"),
        })
    }
}

fn check(connection: &Connection) -> Result<()> {
    let sql = "PRAGMA integrity_check(1)";
    match select(connection, sql, [], |row| Ok(row.get::<_, String>(0)?))?.concat() {
        report if report == "ok" => Ok(()),
        report => Err(Error::Damaged(report)),
    }
}
