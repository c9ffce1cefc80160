//! What a session keeps across restarts: channels, preferences, keys, peers and its resume record.

use std::collections::BTreeMap;

use rusqlite::{Connection, Params};

use crate::marks::{self, Kind};
use crate::secret::{Cell, MasterKey};
use crate::sql::{execute, number, select};
use crate::{Error, Network, NetworkId, Result, Secret, Store, User, networks, users};

/// The most rows that one network can have in any of these tables.
const MAX_ROWS: i64 = 10_000;

const CHANNEL_PASSPHRASE: &str = "channels.passphrase";
const SECRET: &str = "secrets.value";
const RESUME: &str = "resumes.record";

/// All that a session needs to start.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SavedSession {
    /// Whose session it is.
    pub user: User,
    /// Its network.
    pub network: Network,
    /// The network's own key pair, or else the user's.
    pub key_pair: Secret,
    /// In the order in which they were first saved.
    pub channels: Vec<Channel>,
    /// Small settings by name.
    pub preferences: BTreeMap<String, String>,
    /// Channel and private message keys.
    pub secrets: Vec<NamedSecret>,
    /// Peers whose keys are pinned.
    pub peers: Vec<KnownPeer>,
    /// What resumes the session, if it was detached.
    pub resume: Option<Secret>,
    /// The last sequence number that each device acknowledged.
    pub cursors: BTreeMap<String, u64>,
    /// The time up to which each conversation has been read.
    pub read_markers: BTreeMap<String, i64>,
    /// When the session was last known to be on the network.
    pub last_seen: Option<i64>,
}

/// A channel and its settings.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Channel {
    /// Compared exactly, so the caller keeps to one spelling.
    pub name: String,
    /// What joining it takes.
    pub passphrase: Option<Secret>,
    /// Whether to join it after a fresh login. If not, only its settings are kept.
    pub joined: bool,
    /// Whether devices are kept from seeing it.
    pub hidden: bool,
    /// Whether its scrollback is not stored.
    pub history_off: bool,
}

/// A secret under a kind and a name, which are not sealed themselves.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct NamedSecret {
    /// What sort of secret it is.
    pub kind: String,
    /// Which one of that sort.
    pub name: String,
    /// The secret.
    pub value: Secret,
}

/// A peer whose key is pinned to an IRC nick.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct KnownPeer {
    /// Unique in the network, ignoring ASCII case.
    pub nick: String,
    /// The fingerprint of the key.
    pub fingerprint: String,
    /// The encoded key.
    pub public_key: Vec<u8>,
    /// Whether the user has checked the fingerprint.
    pub verified: bool,
}

impl Store {
    /// Reads all that a session needs to start.
    pub fn load_session(&self, id: NetworkId) -> Result<SavedSession> {
        let key = &self.db.key;
        let [cursors, read_markers, last_seen] = [Kind::Cursor, Kind::ReadMarker, Kind::LastSeen]
            .map(|kind| {
                let pending = self.db.marks.pending((id, kind));
                move |main: &Connection| marks::load(main, (id, kind), pending)
            });
        self.db.read(|main| {
            let network = networks::load(main, key, id)?;
            let sql = "SELECT name, value FROM preferences WHERE network = ?";
            let mut preferences = select(main, sql, [id.0], |row| Ok(row.try_into()?))?;
            if self.db.is_unnoted_copy || crate::lock(&self.db.secrets_behind).contains(&id) {
                preferences.push((crate::RESTORED.to_owned(), String::new()));
            }
            let cursors = cursors(main)?.into_iter();
            Ok(SavedSession {
                user: users::load(main, network.user)?,
                key_pair: match &network.settings.key_pair {
                    Some(own) => own.clone(),
                    None => users::load_key_pair(main, key, network.user)?,
                },
                network,
                channels: load_channels(main, key, id)?,
                preferences: preferences.into_iter().collect(),
                secrets: load_secrets(main, key, id, None)?,
                peers: load_peers(main, id)?,
                resume: load_resume(main, key, id)?,
                cursors: cursors.map(|(device, seq)| (device, seq as u64)).collect(),
                read_markers: read_markers(main)?,
                last_seen: last_seen(main)?.into_values().next(),
            })
        })
    }

    /// Saves a channel, replacing the one of that name.
    pub fn put_channel(&self, network: NetworkId, channel: &Channel) -> Result<()> {
        let Channel {
            name,
            passphrase,
            joined,
            hidden,
            history_off,
        } = channel;
        let cell = Cell(CHANNEL_PASSPHRASE, network.0, &[name.as_bytes()]);
        let passphrase = self.db.key.seal_optional(cell, passphrase.as_ref())?;
        let sql = "INSERT INTO channels VALUES (NULL, ?1, ?2, ?3, ?4, ?5, ?6) ON CONFLICT
                   DO UPDATE SET (passphrase, joined, hidden, history_off) = (?3, ?4, ?5, ?6)";
        self.put(
            network,
            "channels",
            sql,
            (network.0, name, passphrase, joined, hidden, history_off),
        )
    }

    /// Forgets a channel, but not its scrollback. Returns whether it was there.
    pub fn delete_channel(&self, network: NetworkId, name: &str) -> Result<bool> {
        self.delete(
            "DELETE FROM channels WHERE network = ? AND name = ?",
            (network.0, name),
        )
    }

    /// Sets a preference, or with `None` removes it. Preferences are not sealed.
    pub fn set_preference(&self, network: NetworkId, key: &str, value: Option<&str>) -> Result<()> {
        let Some(value) = value else {
            let sql = "DELETE FROM preferences WHERE network = ? AND name = ?";
            return self.delete(sql, (network.0, key)).map(drop);
        };
        let sql = "REPLACE INTO preferences VALUES (?, ?, ?)";
        self.put(network, "preferences", sql, (network.0, key, value))
    }

    /// Saves a secret, replacing the one of that kind and name, and has it reach the disk: a key that
    /// counts its messages must not be set back by a power cut.
    pub fn put_secret(
        &self,
        network: NetworkId,
        kind: &str,
        name: &str,
        value: &Secret,
    ) -> Result<()> {
        let cell = Cell(SECRET, network.0, &[kind.as_bytes(), name.as_bytes()]);
        let row = (network.0, kind, name, self.db.key.seal(cell, value)?);
        self.put(
            network,
            "secrets",
            "REPLACE INTO secrets VALUES (?, ?, ?, ?)",
            row,
        )?;
        self.db
            .has_new_secrets
            .store(true, std::sync::atomic::Ordering::Relaxed);
        self.db.sync()
    }

    /// The secrets of one kind or of all, sorted by kind and name.
    pub fn secrets(&self, network: NetworkId, kind: Option<&str>) -> Result<Vec<NamedSecret>> {
        self.db
            .read(|main| load_secrets(main, &self.db.key, network, kind))
    }

    /// Deletes a secret. Returns whether it was there.
    pub fn delete_secret(&self, network: NetworkId, kind: &str, name: &str) -> Result<bool> {
        let sql = "DELETE FROM secrets WHERE network = ? AND kind = ? AND name = ?";
        self.delete(sql, (network.0, kind, name))
    }

    /// Saves a peer, replacing the one with that nick.
    pub fn put_peer(&self, network: NetworkId, peer: &KnownPeer) -> Result<()> {
        let row = (
            network.0,
            &peer.nick,
            &peer.fingerprint,
            &peer.public_key,
            peer.verified,
        );
        self.put(
            network,
            "peers",
            "REPLACE INTO peers VALUES (?, ?, ?, ?, ?)",
            row,
        )
    }

    /// The known peers, sorted by nick.
    pub fn peers(&self, network: NetworkId) -> Result<Vec<KnownPeer>> {
        self.db.read(|main| load_peers(main, network))
    }

    /// Forgets a peer. Returns whether it was known.
    pub fn delete_peer(&self, network: NetworkId, nick: &str) -> Result<bool> {
        self.delete(
            "DELETE FROM peers WHERE network = ? AND nick = ?",
            (network.0, nick),
        )
    }

    /// Saves the record that resumes a detached session.
    pub fn save_resume(&self, network: NetworkId, record: &Secret) -> Result<()> {
        let sealed = self.db.key.seal(Cell(RESUME, network.0, &[]), record)?;
        self.put(
            network,
            "resumes",
            "REPLACE INTO resumes VALUES (?, ?)",
            (network.0, sealed),
        )
    }

    /// The record that resumes the session, if there is one.
    pub fn load_resume(&self, network: NetworkId) -> Result<Option<Secret>> {
        self.db
            .read(|main| load_resume(main, &self.db.key, network))
    }

    /// Deletes the resume record. Returns whether there was one.
    pub fn delete_resume(&self, network: NetworkId) -> Result<bool> {
        self.delete("DELETE FROM resumes WHERE network = ?", [network.0])
    }

    fn put(
        &self,
        network: NetworkId,
        table: &'static str,
        sql: &str,
        row: impl Params,
    ) -> Result<()> {
        self.db.writer.write(|main| {
            if !networks::exists(main, network)? {
                return Err(networks::not_found(network));
            }
            execute(main, sql, row)?;
            let count = format!("SELECT count(*) FROM {table} WHERE network = ?");
            if number(main, &count, [network.0])? > MAX_ROWS {
                let limit = format!("a network can have at most {MAX_ROWS} {table} (remove some)");
                return Err(Error::Limit(limit));
            }
            Ok(())
        })
    }

    fn delete(&self, sql: &str, key: impl Params) -> Result<bool> {
        self.db
            .writer
            .write(|main| Ok(execute(main, sql, key)? > 0))
    }
}

fn load_channels(main: &Connection, key: &MasterKey, id: NetworkId) -> Result<Vec<Channel>> {
    let sql = "SELECT name, passphrase, joined, hidden, history_off FROM channels
               WHERE network = ? ORDER BY id";
    select(main, sql, [id.0], |row| {
        let (name, sealed, joined, hidden, history_off): (String, _, _, _, _) = row.try_into()?;
        let passphrase =
            key.open_optional(Cell(CHANNEL_PASSPHRASE, id.0, &[name.as_bytes()]), sealed)?;
        Ok(Channel {
            name,
            passphrase,
            joined,
            hidden,
            history_off,
        })
    })
}

fn load_secrets(
    main: &Connection,
    key: &MasterKey,
    id: NetworkId,
    kind: Option<&str>,
) -> Result<Vec<NamedSecret>> {
    let sql = "SELECT kind, name, value FROM secrets
               WHERE network = ? AND kind = ifnull(?, kind) ORDER BY kind, name";
    select(main, sql, (id.0, kind), |row| {
        let (kind, name, sealed): (String, String, Vec<u8>) = row.try_into()?;
        let value = key.open(
            Cell(SECRET, id.0, &[kind.as_bytes(), name.as_bytes()]),
            &sealed,
        )?;
        Ok(NamedSecret { kind, name, value })
    })
}

fn load_peers(main: &Connection, id: NetworkId) -> Result<Vec<KnownPeer>> {
    let sql = "SELECT nick, fingerprint, public_key, verified FROM peers
               WHERE network = ? ORDER BY nick";
    select(main, sql, [id.0], |row| {
        let (nick, fingerprint, public_key, verified) = row.try_into()?;
        Ok(KnownPeer {
            nick,
            fingerprint,
            public_key,
            verified,
        })
    })
}

fn load_resume(main: &Connection, key: &MasterKey, id: NetworkId) -> Result<Option<Secret>> {
    let sql = "SELECT record FROM resumes WHERE network = ?";
    let sealed = select(main, sql, [id.0], |row| Ok(row.get(0)?))?.pop();
    key.open_optional(Cell(RESUME, id.0, &[]), sealed)
}
