//! What outlives the process: the channels always, and after a clean stop the detached sessions
//! too. It holds no channel key and no passphrase.

use std::time::Duration;

use base64::prelude::{BASE64_STANDARD, Engine};
use serde::{Deserialize, Serialize};
use silc::access::Grant;
use silc::{
    ChannelId, ChannelModes, Cipher, ClientId, Fingerprint, Hmac, ListEntry, MemberModes,
    PublicKey, UserModes,
};

use super::channel::{Channel, Passphrase, Rules};
use super::client::{Client, Identity};
use super::list::List;
use super::watch::Target;
use super::{Network, limits};

const VERSION: u32 = 1;

/// Channels and sessions in a form that serde can store.
#[derive(Serialize, Deserialize)]
pub struct Snapshot {
    version: u32,
    sessions: Vec<SavedSession>,
    channels: Vec<SavedChannel>,
}

/// A snapshot holds a value that cannot be used.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("invalid {0}")]
pub struct BadSnapshot(pub(super) &'static str);

#[derive(Serialize, Deserialize)]
struct SavedSession {
    id: Base64,
    nick: String,
    user: String,
    address: std::net::IpAddr,
    real_name: String,
    key: Base64,
    modes: u32,
    /// Nobody can resume while the server is down, so that time does not count.
    seconds_left: Option<u32>,
    watched_nicks: Vec<String>,
    watched_keys: Vec<String>,
    #[serde(default)]
    is_own: bool,
}

#[derive(Serialize, Deserialize)]
struct SavedChannel {
    id: Base64,
    name: String,
    topic: Option<String>,
    modes: u32,
    limit: Option<u32>,
    passphrase_digest: Option<Base64>,
    cipher: Option<String>,
    hmac: Option<String>,
    defaults: (String, String),
    founder_key: Option<Base64>,
    keys: Vec<Base64>,
    bans: Vec<SavedEntry>,
    invites: Vec<SavedEntry>,
    /// Detached members by ID, and the others by fingerprint, each with its modes.
    detached: Vec<(Base64, u32)>,
    awaited: Vec<(String, u32)>,
    #[serde(default)]
    access: Vec<String>,
    #[serde(default)]
    keeper: Option<String>,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum SavedEntry {
    Mask(String),
    Key(Base64),
}

#[derive(Serialize, Deserialize)]
struct Base64(String);

type Loaded<T> = Result<T, BadSnapshot>;

impl Network {
    /// What must survive a crash: every channel, with those of its members who must be known again.
    pub fn founded_channels(&self) -> Snapshot {
        let channels = self.channels.iter().map(|(id, channel)| {
            let members = channel
                .members
                .iter()
                .filter(|(_, modes)| channel.must_await(**modes));
            let members =
                members.map(|(member, modes)| (self.clients[member].key.fingerprint(), *modes));
            let awaited = members
                .chain(channel.awaited.clone())
                .map(|(key, it)| (key.to_string(), it.bits()));
            SavedChannel {
                awaited: awaited.collect(),
                ..self.save_channel(*id, channel)
            }
        });
        // One that nobody has a claim to would be restored with no end.
        let channels = channels
            .zip(self.channels.values())
            .filter(|(saved, it)| it.is_lasting() || !saved.awaited.is_empty());
        Snapshot {
            version: VERSION,
            sessions: Vec::new(),
            channels: channels.map(|(saved, _)| saved).collect(),
        }
    }

    /// What survives a clean stop.
    pub fn snapshot(&self) -> Snapshot {
        self.snapshot_of(|client| client.connection.is_none())
    }

    /// With the sessions that are `kept`. Other members are awaited.
    pub(super) fn snapshot_of(&self, kept: impl Fn(&Client) -> bool) -> Snapshot {
        let detached = self.clients.values().filter(|it| kept(it));
        let channels = self.channels.iter().map(|(id, channel)| {
            let mut saved = self.save_channel(*id, channel);
            let mut awaited = Vec::from_iter(channel.awaited.clone());
            for (member, &modes) in &channel.members {
                let client = &self.clients[member];
                let id = Base64::new(client.id.as_bytes());
                match kept(client) {
                    true => saved.detached.push((id, modes.bits())),
                    false => awaited.push((client.key.fingerprint(), modes)),
                }
            }
            let awaited = awaited.iter().map(|(key, it)| (key.to_string(), it.bits()));
            saved.awaited = awaited.collect();
            saved
        });
        Snapshot {
            version: VERSION,
            sessions: detached.map(|client| self.save_session(client)).collect(),
            channels: channels.collect(),
        }
    }

    /// Fills a network that is new.
    pub fn restore(&mut self, snapshot: Snapshot) -> Result<(), BadSnapshot> {
        if snapshot.version != VERSION {
            return Err(BadSnapshot("version"));
        }
        for saved in snapshot.sessions {
            self.restore_session(saved)?;
        }
        for saved in snapshot.channels {
            self.restore_channel(saved)?;
        }
        Ok(())
    }

    fn save_session(&self, client: &Client) -> SavedSession {
        let (mut watched_nicks, mut watched_keys) = (Vec::new(), Vec::new());
        for target in &client.watches {
            match target {
                Target::Nick(nick) => watched_nicks.push(nick.to_string()),
                Target::Key(key) => watched_keys.push(key.to_string()),
            }
        }
        let left = client
            .expires
            .map(|at| at.saturating_duration_since(self.now).as_secs());
        SavedSession {
            id: Base64::new(client.id.as_bytes()),
            nick: client.identity.nick.to_string(),
            user: client.identity.user.to_string(),
            address: client.identity.address,
            real_name: client.identity.real_name.clone(),
            key: Base64::new(client.key.as_bytes()),
            modes: client.modes.bits(),
            seconds_left: left.map(|seconds| seconds.try_into().unwrap_or(u32::MAX)),
            watched_nicks,
            watched_keys,
            is_own: client.identity.is_own,
        }
    }

    fn restore_session(&mut self, saved: SavedSession) -> Loaded<()> {
        let id = saved.id.read("client ID", ClientId::from_bytes)?;
        if self.by_id.contains_key(&id) {
            return Err(BadSnapshot("second session with one ID"));
        }
        let identity = Identity {
            nick: parse(&saved.nick, "nickname")?,
            user: parse(&saved.user, "user name")?,
            address: saved.address,
            real_name: saved.real_name,
            is_own: saved.is_own,
        };
        let mut client = Client::new(id, identity, saved.key.key()?, self.now);
        client.modes = UserModes::from_bits_truncate(saved.modes);
        let left = saved
            .seconds_left
            .map(|seconds| Duration::from_secs(seconds.into()));
        let time = match client.modes.contains(UserModes::DETACHED) {
            true => self.settings.config.detach_time,
            false => Some(self.pool.limits.link_grace),
        };
        client.expires = time.map(|time| self.now + left.map_or(time, |left| left.min(time)));
        let handle = self.admit(client);
        for nick in saved.watched_nicks {
            self.add_watch(handle, Target::Nick(parse(&nick, "nickname")?));
        }
        for key in saved.watched_keys {
            self.add_watch(handle, Target::Key(parse(&key, "fingerprint")?));
        }
        Ok(())
    }

    fn save_channel(&self, id: ChannelId, channel: &Channel) -> SavedChannel {
        let rules = &channel.rules;
        let key = |key: &PublicKey| Base64::new(key.as_bytes());
        SavedChannel {
            id: Base64::new(id.as_bytes()),
            name: channel.name.to_string(),
            topic: channel.topic.clone(),
            modes: rules.modes.bits(),
            limit: rules.limit,
            passphrase_digest: rules.passphrase.as_ref().map(|it| Base64::new(&it.0)),
            cipher: rules.cipher.map(|it| it.name().into()),
            hmac: rules.hmac.map(|it| it.name().into()),
            defaults: (
                channel.defaults.0.name().into(),
                channel.defaults.1.name().into(),
            ),
            founder_key: rules.founder_key.as_ref().map(key),
            keys: rules.keys.iter().map(key).collect(),
            bans: self.save_list(&channel.bans),
            invites: self.save_list(&channel.invites),
            detached: Vec::new(),
            awaited: Vec::new(),
            access: channel.access.grants.iter().map(Grant::to_string).collect(),
            keeper: channel.access.keeper.map(|it| it.to_string()),
        }
    }

    /// An entry that names a client by its ID is saved as that client's key.
    fn save_list(&self, list: &List) -> Vec<SavedEntry> {
        let save = |entry: &ListEntry| match entry {
            ListEntry::Mask(mask) => Some(SavedEntry::Mask(mask.clone())),
            ListEntry::Key(key) => Some(SavedEntry::Key(Base64::new(key.as_bytes()))),
            ListEntry::Client(id) => Some(SavedEntry::Key(Base64::new(
                self.clients[self.by_id.get(id)?].key.as_bytes(),
            ))),
            _ => None,
        };
        list.0.iter().filter_map(save).collect()
    }

    fn restore_channel(&mut self, saved: SavedChannel) -> Loaded<()> {
        let cipher = |name: &str| Cipher::from_name(name).ok_or(BadSnapshot("cipher"));
        let hmac = |name: &str| Hmac::from_name(name).ok_or(BadSnapshot("HMAC"));
        let id = saved.id.read("channel ID", ChannelId::from_bytes)?;
        let defaults = (cipher(&saved.defaults.0)?, hmac(&saved.defaults.1)?);
        let mut channel = Channel::new(parse(&saved.name, "channel name")?, defaults, self.now);
        if self.channels.contains_key(&id) || self.by_name.contains_key(&channel.name) {
            return Err(BadSnapshot("second channel with one ID or name"));
        }
        if saved
            .topic
            .as_ref()
            .is_some_and(|topic| topic.len() > limits::TOPIC_LEN)
        {
            return Err(BadSnapshot("topic"));
        }
        let digest = saved
            .passphrase_digest
            .map(|it| it.bytes("passphrase digest"))
            .transpose()?;
        channel.rules = Rules {
            modes: ChannelModes::from_bits_truncate(saved.modes),
            limit: saved.limit,
            passphrase: digest.map(|bytes| Passphrase(bytes.into())),
            cipher: saved.cipher.as_deref().map(cipher).transpose()?,
            hmac: saved.hmac.as_deref().map(hmac).transpose()?,
            founder_key: saved.founder_key.as_ref().map(Base64::key).transpose()?,
            keys: saved.keys.iter().map(Base64::key).collect::<Loaded<_>>()?,
        };
        channel.topic = saved.topic;
        let grants = saved
            .access
            .iter()
            .map(|it| Grant::parse(it).ok_or(BadSnapshot("access list")));
        channel.access.grants = grants.collect::<Loaded<_>>()?;
        channel.access.keeper = saved
            .keeper
            .map(|it| parse(&it, "fingerprint"))
            .transpose()?;
        (channel.bans, channel.invites) = (restore_list(saved.bans)?, restore_list(saved.invites)?);
        for (key, modes) in saved.awaited {
            let key: Fingerprint = parse(&key, "fingerprint")?;
            *channel.awaited.entry(key).or_default() |= MemberModes::from_bits_truncate(modes);
        }
        self.insert_channel(id, channel);
        self.rotate_key(id);
        for (member, modes) in saved.detached {
            let member = self.find_client(member.read("client ID", ClientId::from_bytes)?);
            let member = member.or(Err(BadSnapshot("member")))?;
            self.enter(id, member, MemberModes::from_bits_truncate(modes));
        }
        Ok(())
    }
}

fn restore_list(entries: Vec<SavedEntry>) -> Loaded<List> {
    let entries = entries.into_iter().map(|entry| match entry {
        SavedEntry::Mask(mask) => Ok(ListEntry::Mask(mask)),
        SavedEntry::Key(key) => key.key().map(ListEntry::Key),
    });
    entries.collect::<Loaded<_>>().map(List)
}

fn parse<T: std::str::FromStr>(text: &str, what: &'static str) -> Loaded<T> {
    text.parse().or(Err(BadSnapshot(what)))
}

impl Base64 {
    fn new(bytes: &[u8]) -> Self {
        Self(BASE64_STANDARD.encode(bytes))
    }

    fn bytes(&self, what: &'static str) -> Loaded<Vec<u8>> {
        BASE64_STANDARD.decode(&self.0).or(Err(BadSnapshot(what)))
    }

    fn read<T, E>(&self, what: &'static str, decode: fn(&[u8]) -> Result<T, E>) -> Loaded<T> {
        decode(&self.bytes(what)?).or(Err(BadSnapshot(what)))
    }

    fn key(&self) -> Loaded<PublicKey> {
        self.read("public key", PublicKey::decode)
    }
}
