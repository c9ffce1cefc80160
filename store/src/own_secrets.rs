//! Secrets that belong to no user.

use crate::secret::Cell;
use crate::sql::{execute, select};
use crate::{Result, Secret, Store};

impl Store {
    /// The bouncer's own secret of this name. If there is none yet, `fresh` becomes it for good.
    pub fn own_secret(&self, name: &str, fresh: &Secret) -> Result<Secret> {
        let cell = Cell("own_secrets.value", 0, &[name.as_bytes()]);
        let read = || {
            let sql = "SELECT value FROM own_secrets WHERE name = ?";
            let column = |row: &rusqlite::Row<'_>| Ok(row.get::<_, Vec<u8>>(0)?);
            self.db.read(|main| select(main, sql, [name], column))
        };
        let mut found = read()?;
        if found.is_empty() {
            let row = (name, self.db.key.seal(cell, fresh)?);
            let sql = "INSERT OR IGNORE INTO own_secrets VALUES (?, ?)";
            self.db.writer.write(|main| execute(main, sql, row))?;
            self.db.sync()?;
            found = read()?;
        }
        self.db.key.open(cell, &found.concat())
    }
}
