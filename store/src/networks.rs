//! Each user's entries for SILC servers.

use rusqlite::{Connection, ToSql};

use crate::secret::{Cell, MasterKey};
use crate::sql::{execute, select};
use crate::{Error, NetworkId, Result, Secret, Store, UserId, users};

const MAX_SERVERS: usize = 64;
const PASSPHRASE: &str = "networks.passphrase";
const KEY_PAIR: &str = "networks.key_pair";

/// One user's network.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Network {
    /// Its id.
    pub id: NetworkId,
    /// Whose it is.
    pub user: UserId,
    /// What can be changed about it.
    pub settings: NetworkSettings,
}

/// How to log in to a network.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct NetworkSettings {
    /// Unique among the user's networks, ignoring ASCII case.
    pub name: String,
    /// In the order in which they are tried.
    pub servers: Vec<Server>,
    /// The SILC nick.
    pub nick: String,
    /// The SILC real name.
    pub real_name: String,
    /// What the servers ask for.
    pub passphrase: Option<Secret>,
    /// A key pair to use in place of the user's.
    pub key_pair: Option<Secret>,
    /// Whether its session should be connected.
    pub enabled: bool,
}

impl Default for NetworkSettings {
    fn default() -> Self {
        Self {
            name: String::new(),
            servers: Vec::new(),
            nick: String::new(),
            real_name: String::new(),
            passphrase: None,
            key_pair: None,
            enabled: true,
        }
    }
}

/// One server of a network.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Server {
    /// Its host and port.
    pub address: String,
    /// The pinned fingerprint of its key.
    pub fingerprint: Option<String>,
}

impl Store {
    /// Adds a network to a user.
    pub fn add_network(&self, user: UserId, settings: NetworkSettings) -> Result<Network> {
        let network = self.db.writer.write(|main| {
            users::load(main, user)?;
            main.execute(
                "INSERT INTO networks (user, name) VALUES (?, ?)",
                (user.0, &settings.name),
            )
            .map_err(Error::taken(format!("network {}", settings.name)))?;
            let id = NetworkId(main.last_insert_rowid());
            save(main, &self.db.key, id, &settings)?;
            Ok(Network { id, user, settings })
        })?;
        self.db.writer.queue().set_owner(network.id, Some(user));
        Ok(network)
    }

    /// A user's networks, oldest first.
    pub fn networks(&self, user: UserId) -> Result<Vec<Network>> {
        self.db
            .read(|main| find(main, &self.db.key, "user = ?", &[&user.0]))
    }

    /// The networks of all users, oldest first.
    pub fn all_networks(&self) -> Result<Vec<Network>> {
        self.db.read(|main| find(main, &self.db.key, "true", &[]))
    }

    /// The network with this id.
    pub fn network(&self, id: NetworkId) -> Result<Option<Network>> {
        self.db
            .read(|main| Ok(find(main, &self.db.key, "id = ?", &[&id.0])?.pop()))
    }

    /// Changes a network atomically. `change` runs with the writer held: it must be quick, and
    /// must not call the store.
    pub fn update_network(
        &self,
        id: NetworkId,
        change: impl FnOnce(&mut NetworkSettings),
    ) -> Result<Network> {
        self.db.writer.write(|main| {
            let mut network = load(main, &self.db.key, id)?;
            change(&mut network.settings);
            save(main, &self.db.key, id, &network.settings)?;
            Ok(network)
        })
    }

    /// Removes a network with all its keys and scrollback.
    pub fn remove_network(&self, id: NetworkId) -> Result<()> {
        self.remove_networks(|main| {
            match execute(main, "DELETE FROM networks WHERE id = ?", [id.0])? {
                0 => Err(not_found(id)),
                _ => Ok(vec![id]),
            }
        })
    }

    /// Runs a deletion, and then deletes the scrollback of the networks that it returns.
    pub(crate) fn remove_networks(
        &self,
        delete: impl FnOnce(&Connection) -> Result<Vec<NetworkId>>,
    ) -> Result<()> {
        // The index is held so that no purge starts while these networks can still be appended to.
        let mut index = self.db.index.lock();
        for id in self.db.writer.write(delete)? {
            self.db.writer.queue().set_owner(id, None);
        }
        // Wait for a commit that may be under way. The removal stands even if the rest fails.
        self.db.writer.hold(|_| ());
        if let Err(error) = self.db.run_purges(&mut index) {
            tracing::warn!(%error, "a removed network's scrollback will be deleted later");
        }
        Ok(())
    }
}

pub(crate) fn load(main: &Connection, key: &MasterKey, id: NetworkId) -> Result<Network> {
    find(main, key, "id = ?", &[&id.0])?
        .pop()
        .ok_or_else(|| not_found(id))
}

pub(crate) fn exists(main: &Connection, id: NetworkId) -> Result<bool> {
    Ok(main
        .prepare_cached("SELECT 1 FROM networks WHERE id = ?")?
        .exists([id.0])?)
}

pub(crate) fn not_found(id: NetworkId) -> Error {
    Error::NotFound(format!("the network with id {id}"))
}

fn save(main: &Connection, key: &MasterKey, id: NetworkId, new: &NetworkSettings) -> Result<()> {
    if new.servers.len() > MAX_SERVERS {
        return Err(Error::Limit(format!(
            "a network can have at most {MAX_SERVERS} servers"
        )));
    }
    let passphrase = key.seal_optional(Cell(PASSPHRASE, id.0, &[]), new.passphrase.as_ref())?;
    let key_pair = key.seal_optional(Cell(KEY_PAIR, id.0, &[]), new.key_pair.as_ref())?;
    main.execute(
        "UPDATE networks SET (name, nick, real_name, enabled, passphrase, key_pair)
         = (?, ?, ?, ?, ?, ?) WHERE id = ?",
        (
            &new.name,
            &new.nick,
            &new.real_name,
            new.enabled,
            passphrase,
            key_pair,
            id.0,
        ),
    )
    .map_err(Error::taken(format!("network {}", new.name)))?;
    execute(main, "DELETE FROM servers WHERE network = ?", [id.0])?;
    for (position, server) in (0..).zip(&new.servers) {
        let row = (id.0, position, &server.address, &server.fingerprint);
        execute(main, "INSERT INTO servers VALUES (?, ?, ?, ?)", row)?;
    }
    Ok(())
}

fn find(
    main: &Connection,
    key: &MasterKey,
    condition: &'static str,
    params: &[&dyn ToSql],
) -> Result<Vec<Network>> {
    let sql = format!(
        "SELECT id, user, name, nick, real_name, enabled, passphrase, key_pair FROM networks
         WHERE {condition} ORDER BY id"
    );
    select(main, &sql, params, |row| {
        let id = row.get(0)?;
        let sql = "SELECT address, fingerprint FROM servers WHERE network = ? ORDER BY position";
        let settings = NetworkSettings {
            name: row.get(2)?,
            servers: select(main, sql, [id], |row| {
                Ok(Server {
                    address: row.get(0)?,
                    fingerprint: row.get(1)?,
                })
            })?,
            nick: row.get(3)?,
            real_name: row.get(4)?,
            enabled: row.get(5)?,
            passphrase: key.open_optional(Cell(PASSPHRASE, id, &[]), row.get(6)?)?,
            key_pair: key.open_optional(Cell(KEY_PAIR, id, &[]), row.get(7)?)?,
        };
        Ok(Network {
            id: NetworkId(id),
            user: UserId(row.get(1)?),
            settings,
        })
    })
}
