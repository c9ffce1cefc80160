//! Accounts.

use rusqlite::{Connection, ToSql};

use crate::secret::{Cell, MasterKey};
use crate::sql::{execute, select};
use crate::{Error, NetworkId, Result, Secret, Store, UserId, now_millis};

const MAX_CERTIFICATES: usize = 64;

/// An account.
#[derive(Clone, PartialEq, Eq, derive_more::Debug)]
#[debug("User {{ id: {id:?}, name: {name:?}, .. }}")]
pub struct User {
    /// Its id.
    pub id: UserId,
    /// Unique, ignoring ASCII case.
    pub name: String,
    /// Opaque to the store.
    pub password_hash: String,
    /// Whether the user may manage the bouncer.
    pub admin: bool,
    /// Whether the user is kept from logging in.
    pub disabled: bool,
    /// Whether the user's scrollback is stored.
    pub history: bool,
    /// Fingerprints of the TLS client certificates that log in as this user.
    pub certificates: Vec<String>,
}

impl Store {
    /// Adds a user, enabled and with history on.
    pub fn add_user(
        &self,
        name: &str,
        password_hash: &str,
        admin: bool,
        key_pair: &Secret,
    ) -> Result<User> {
        self.db.writer.write(|main| {
            // Files are kept under this id. A counter would give it out again after a restore.
            let sql = "INSERT INTO users (id, name, password_hash, admin)
                       SELECT max(?, ifnull(max(seq), 0) + 1), ?, ?, ?
                       FROM sqlite_sequence WHERE name = 'users'";
            // The random part keeps it apart from earlier ones even if the clock was set back.
            let least = now_millis() * 1000 + rand::random_range(0..1000);
            main.execute(sql, (least, name, password_hash, admin))
                .map_err(Error::taken(format!("user {name}")))?;
            let id = UserId(main.last_insert_rowid());
            save_key_pair(main, &self.db.key, id, key_pair)?;
            load(main, id)
        })
    }

    /// All users, oldest first.
    pub fn users(&self) -> Result<Vec<User>> {
        self.db.read(|main| find(main, "true", &[]))
    }

    /// The user with this id.
    pub fn user(&self, id: UserId) -> Result<Option<User>> {
        self.db
            .read(|main| Ok(find(main, "id = ?", &[&id.0])?.pop()))
    }

    /// The user with this name, ignoring ASCII case.
    pub fn user_by_name(&self, name: &str) -> Result<Option<User>> {
        self.db
            .read(|main| Ok(find(main, "name = ?", &[&name])?.pop()))
    }

    /// The user who has this client certificate.
    pub fn user_by_certificate(&self, fingerprint: &str) -> Result<Option<User>> {
        let condition = "id = (SELECT user FROM certificates WHERE fingerprint = ?)";
        self.db
            .read(|main| Ok(find(main, condition, &[&fingerprint])?.pop()))
    }

    /// Changes a user atomically. `change` runs with the writer held: it must be quick, and must
    /// not call the store.
    pub fn update_user(&self, id: UserId, change: impl FnOnce(&mut User)) -> Result<User> {
        self.db.writer.write(|main| {
            let mut user = load(main, id)?;
            change(&mut user);
            if user.certificates.len() > MAX_CERTIFICATES {
                let limit = format!("a user can have at most {MAX_CERTIFICATES} certificates");
                return Err(Error::Limit(limit));
            }
            main.execute(
                "UPDATE users SET (name, password_hash, admin, disabled, history) = (?, ?, ?, ?, ?)
                 WHERE id = ?",
                (
                    &user.name,
                    &user.password_hash,
                    user.admin,
                    user.disabled,
                    user.history,
                    id.0,
                ),
            )
            .map_err(Error::taken(format!("user {}", user.name)))?;
            execute(main, "DELETE FROM certificates WHERE user = ?", [id.0])?;
            for fingerprint in &user.certificates {
                main.execute(
                    "INSERT INTO certificates VALUES (?, ?)",
                    (fingerprint, id.0),
                )
                .map_err(Error::taken(format!("certificate {fingerprint}")))?;
            }
            load(main, id)
        })
    }

    /// Removes a user with all their networks, keys and scrollback.
    pub fn remove_user(&self, id: UserId) -> Result<()> {
        self.remove_networks(|main| {
            let sql = "SELECT id FROM networks WHERE user = ?";
            let networks = select(main, sql, [id.0], |row| Ok(NetworkId(row.get(0)?)))?;
            match execute(main, "DELETE FROM users WHERE id = ?", [id.0])? {
                0 => Err(not_found(id)),
                _ => Ok(networks),
            }
        })
    }

    /// The users who have been removed. An id that is neither here nor a user's belongs to another
    /// database, or to someone who was added after the backup that this one was restored from.
    pub fn removed_users(&self) -> Result<Vec<UserId>> {
        let sql = "SELECT id FROM removed_users";
        self.db
            .read(|main| select(main, sql, [], |row| Ok(UserId(row.get(0)?))))
    }

    /// The user's SILC key pair.
    pub fn user_key_pair(&self, id: UserId) -> Result<Secret> {
        self.db.read(|main| load_key_pair(main, &self.db.key, id))
    }

    /// Replaces the user's SILC key pair.
    pub fn set_user_key_pair(&self, id: UserId, key_pair: &Secret) -> Result<()> {
        self.db
            .writer
            .write(|main| save_key_pair(main, &self.db.key, id, key_pair))
    }
}

pub(crate) fn load(main: &Connection, id: UserId) -> Result<User> {
    find(main, "id = ?", &[&id.0])?
        .pop()
        .ok_or_else(|| not_found(id))
}

pub(crate) fn load_key_pair(main: &Connection, key: &MasterKey, id: UserId) -> Result<Secret> {
    let open = |row: &rusqlite::Row<'_>| key.open(key_pair_cell(id), &row.get::<_, Vec<u8>>(0)?);
    let mut found = select(
        main,
        "SELECT key_pair FROM users WHERE id = ?",
        [id.0],
        open,
    )?;
    found.pop().ok_or_else(|| not_found(id))
}

fn save_key_pair(main: &Connection, key: &MasterKey, id: UserId, pair: &Secret) -> Result<()> {
    let sealed = key.seal(key_pair_cell(id), pair)?;
    match execute(
        main,
        "UPDATE users SET key_pair = ? WHERE id = ?",
        (sealed, id.0),
    )? {
        0 => Err(not_found(id)),
        _ => Ok(()),
    }
}

fn find(main: &Connection, condition: &'static str, params: &[&dyn ToSql]) -> Result<Vec<User>> {
    let sql = format!(
        "SELECT id, name, password_hash, admin, disabled, history FROM users
         WHERE {condition} ORDER BY id"
    );
    select(main, &sql, params, |row| {
        let id = UserId(row.get(0)?);
        let sql = "SELECT fingerprint FROM certificates WHERE user = ? ORDER BY rowid";
        Ok(User {
            id,
            name: row.get(1)?,
            password_hash: row.get(2)?,
            admin: row.get(3)?,
            disabled: row.get(4)?,
            history: row.get(5)?,
            certificates: select(main, sql, [id.0], |row| Ok(row.get(0)?))?,
        })
    })
}

fn key_pair_cell(id: UserId) -> Cell<'static> {
    Cell("users.key_pair", id.0, &[])
}

fn not_found(id: UserId) -> Error {
    Error::NotFound(format!("the user with id {id}"))
}
