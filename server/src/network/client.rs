//! Registered clients, and the indexes that find them.

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Instant;

use rand::Rng;
use serde::{Deserialize, Serialize};
use silc::hold::{HELD, Person};
use silc::{ChannelId, ClientId, Hash, Id, Nickname, PublicKey, Refusal, Status, UserModes};

use super::hold::Holding;
use super::watch::Target;
use super::{ConnectionId, Network, limits};

/// Names a client through its changes of nickname and ID.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) struct Handle(u64);

pub(super) struct Client {
    pub(super) id: ClientId,
    /// The ID before the last NICK.
    pub(super) former_id: Option<ClientId>,
    pub(super) identity: Identity,
    pub(super) key: PublicKey,
    pub(super) modes: UserModes,
    /// `None` while detached, and while a held session waits out a dropped link.
    pub(super) connection: Option<ConnectionId>,
    /// When a session without a connection ends.
    pub(super) expires: Option<Instant>,
    pub(super) last_active: Instant,
    pub(super) channels: BTreeSet<ChannelId>,
    pub(super) watches: Vec<Target>,
    pub(super) hold: Option<Box<Holding>>,
    /// As it was last described to a client for whom the server holds.
    person: Option<Arc<Person>>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Identity {
    pub(super) nick: Nickname,
    pub(super) user: Nickname,
    pub(super) address: IpAddr,
    pub(super) real_name: String,
    /// It is a session of the bouncer beside the server, which vouches for `user`.
    #[serde(default)]
    pub(super) is_own: bool,
}

/// Someone who has left or changed nickname, for WHOWAS.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Former {
    pub(super) id: ClientId,
    pub(super) identity: Identity,
}

impl Client {
    pub(super) fn new(id: ClientId, identity: Identity, key: PublicKey, now: Instant) -> Self {
        Self {
            id,
            former_id: None,
            identity,
            key,
            modes: UserModes::empty(),
            connection: None,
            expires: None,
            last_active: now,
            channels: BTreeSet::new(),
            watches: Vec::new(),
            hold: None,
            person: None,
        }
    }

    pub(super) fn goes_by(&self, id: ClientId) -> bool {
        self.id == id || self.former_id == Some(id)
    }

    /// Its connection, once that has been sent all that was held.
    pub(super) fn live_connection(&self) -> Option<ConnectionId> {
        self.connection
            .filter(|_| !self.hold.as_ref().is_some_and(|it| it.is_replaying()))
    }

    /// Its modes, for someone who has asked for holding or not.
    pub(super) fn shown_modes(&self, to_holder: bool) -> UserModes {
        match to_holder && self.hold.is_some() && self.modes.contains(UserModes::DETACHED) {
            true => self.modes | HELD,
            false => self.modes,
        }
    }

    pub(super) fn is_operator(&self) -> bool {
        self.modes.intersects(UserModes::OPERATORS)
    }
}

impl Identity {
    pub(super) fn user_host(&self) -> String {
        format!("{}@{}", self.user, self.host())
    }

    /// The bouncer's users would all have its address.
    pub(super) fn host(&self) -> String {
        match self.is_own {
            true => format!("{}.users.invalid", self.user.folded()),
            false => self.address.to_string(),
        }
    }
}

impl Network {
    pub(super) fn client_mut(&mut self, handle: Handle) -> &mut Client {
        self.clients
            .get_mut(&handle)
            .expect("a handle is dropped with its client")
    }

    pub(super) fn person(&mut self, handle: Handle) -> Arc<Person> {
        let client = self.client_mut(handle);
        let (modes, identity) = (client.shown_modes(true), &client.identity);
        client
            .person
            .take_if(|it| (it.client, it.modes) != (client.id, modes));
        let describe = || Person {
            client: client.id,
            nick: identity.nick.to_string(),
            user: identity.user.to_string(),
            host: identity.host(),
            real_name: identity.real_name.clone(),
            modes,
            fingerprint: Some(client.key.fingerprint()),
        };
        client
            .person
            .get_or_insert_with(|| describe().into())
            .clone()
    }

    /// Gives a client a connection that has none yet.
    pub(super) fn seat(&mut self, id: ConnectionId, handle: Handle, address: IpAddr) {
        self.set_stage(id, super::Stage::Registered(handle));
        let is_own = self.connections[&id].credentials.own;
        let client = self.client_mut(handle);
        client.modes.remove(UserModes::DETACHED);
        (client.connection, client.expires) = (Some(id), None);
        (client.identity.address, client.person) = (address, None);

        client.identity.is_own = is_own;
    }

    pub(super) fn find_client(&self, id: ClientId) -> Result<Handle, Refusal> {
        let found = self.by_id.get(&id).copied();
        found.ok_or_else(|| Refusal::about(Status::NoSuchClientId, [Id::Client(id)]))
    }

    /// Five random bytes stand where silcd has its address and a counter, so that a message to
    /// someone who has left cannot reach the next holder of the nickname.
    pub(super) fn new_client_id(&mut self, nick: &Nickname) -> ClientId {
        let mut raw = [0; 16];
        raw[5..].copy_from_slice(&Hash::Md5.digest(&[nick.folded().as_bytes()])[..11]);
        loop {
            self.rng.fill_bytes(&mut raw[..5]);
            match ClientId::from_bytes(&raw) {
                Ok(id) if !self.by_id.contains_key(&id) => return id,
                _ => {}
            }
        }
    }

    pub(super) fn admit(&mut self, client: Client) -> Handle {
        let handle = self.next_handle;
        self.next_handle.0 += 1;
        self.clients.insert(handle, client);
        self.index(handle);
        handle
    }

    pub(super) fn index(&mut self, handle: Handle) {
        let client = &self.clients[&handle];
        self.by_id.insert(client.id, handle);
        self.by_nick
            .entry(client.identity.nick.clone())
            .or_default()
            .insert(handle);
    }

    /// Gives up a client's ID and nickname, and remembers them for WHOWAS.
    pub(super) fn unindex(&mut self, handle: Handle) {
        let Client { id, identity, .. } = &self.clients[&handle];
        self.by_id.remove(id);
        if let Some(holders) = self.by_nick.get_mut(&identity.nick)
            && holders.remove(&handle)
            && holders.is_empty()
        {
            self.by_nick.remove(&identity.nick);
        }
        if self.former.len() >= limits::WHOWAS_ENTRIES {
            self.former.pop_front();
        }
        self.former.push_back(Former {
            id: *id,
            identity: identity.clone(),
        });
    }

    /// A client and everyone who shares a channel with it.
    pub(super) fn audience(&self, handle: Handle) -> BTreeSet<Handle> {
        let channels = self.clients[&handle].channels.iter();
        let members = channels.flat_map(|id| self.channels[id].members.keys().copied());
        let mut audience = BTreeSet::from([handle]);
        audience.extend(members);
        audience
    }
}
