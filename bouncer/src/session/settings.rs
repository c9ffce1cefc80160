//! Reads a session's settings from the store, at its start and whenever they change.

use std::collections::BTreeMap;

use irc::{Caps, Message};
use silc::{KeyPair, Nickname};
use store::{Network, NetworkId, NetworkSettings, SavedSession, Store, UserId};
use translate::{Gateway, Remembered, Settings, fold};

use super::connection::{Connection, Leave};
use super::{Handle, LOBBY, Session, chathistory};
use crate::Bouncer;
use crate::device::SERVER;

impl Session {
    /// `None` if the user or network is gone or disabled.
    pub(super) async fn load(
        bouncer: &Bouncer,
        handle: &Handle,
        user: UserId,
    ) -> Result<Option<Box<Self>>, String> {
        let Some(saved) = read(bouncer, user, handle.network()).await? else {
            return Ok(None);
        };
        let name = |error| {
            format!(
                "{}/{}: {error}",
                saved.user.name, saved.network.settings.name
            )
        };
        let key_pair =
            KeyPair::from_bytes_lazily(&saved.key_pair).map_err(|e| name(e.to_string()))?;
        let mut gateway = gateway(bouncer, &saved).map_err(name)?;
        let keys = crate::keys::Keys::load(&saved, &mut gateway).map_err(name)?;
        let channels = saved
            .channels
            .into_iter()
            .map(|channel| (fold(&channel.name), channel.into()));
        Ok(Some(Box::new(Self {
            bouncer: bouncer.clone(),
            handle: handle.clone(),
            user: saved.user,
            network: saved.network,
            key_pair,
            keys,
            files: Default::default(),
            presence: None,
            gateway,
            upstream: Default::default(),
            now: super::now(),
            connection: Connection::new(saved.resume, saved.last_seen),
            devices: Vec::new(),
            serial: 0,
            staged: Default::default(),
            saving: Default::default(),
            waiting: Default::default(),
            channels: channels.collect(),
            preferences: saved.preferences,
            cursors: saved.cursors,
            read_markers: saved.read_markers,
            announced: Vec::new(),
            ending: None,
        })))
    }

    pub(super) async fn reload(&mut self) {
        let saved = match read(&self.bouncer, self.user.id, self.handle.network()).await {
            Ok(Some(saved)) => saved,
            Ok(None) => {
                return self.end("the user or network was removed or disabled", Leave::Quit);
            }
            Err(reason) => return self.bouncer.0.journal.warn(&self.subject(), &reason),
        };
        if saved.user.password_hash != self.user.password_hash {
            self.close_devices("the password was changed");
        } else if self
            .user
            .certificates
            .iter()
            .any(|c| !saved.user.certificates.contains(c))
        {
            self.close_devices("a client certificate was removed");
        }
        self.user = saved.user;
        let old = std::mem::replace(&mut self.network, saved.network).settings;
        let pair = KeyPair::from_bytes_lazily(&saved.key_pair).ok();
        if let Some(pair) = pair.filter(|pair| pair.public() != self.key_pair.public()) {
            let old = std::mem::replace(&mut self.key_pair, pair);
            self.identity_changed(old);
        }
        let new = self.network.settings.clone();
        if new.nick != old.nick {
            let nick = Message::new("NICK").param(translate::nick_to_irc(&new.nick));
            let ticket = self.own_ticket();
            self.gateway.command(
                self.upstream.client(),
                ticket,
                Caps::empty(),
                &nick,
                self.now,
            );
        }
        if (new.servers, new.passphrase) != (old.servers, old.passphrase) {
            self.servers_changed();
        }
    }

    pub(crate) fn preference(&self, key: &str) -> Option<&str> {
        self.preferences.get(key).map(String::as_str)
    }

    /// Sets a small setting of this session, or with `None` removes it. It is not sealed.
    pub(crate) fn set_preference(&mut self, key: &str, value: Option<String>) {
        if self.preference(key) == value.as_deref() {
            return;
        }
        match value.clone() {
            Some(value) => self.preferences.insert(key.to_owned(), value),
            None => self.preferences.remove(key),
        };
        let key = key.to_owned();
        self.save(move |store, network| store.set_preference(network, &key, value.as_deref()));
    }

    /// Changes the network's settings, here and in the store.
    pub(super) fn update_network(
        &mut self,
        change: impl Fn(&mut NetworkSettings) + Send + 'static,
    ) {
        change(&mut self.network.settings);
        self.save(move |store, network| store.update_network(network, &change).map(drop));
    }
}

async fn read(
    bouncer: &Bouncer,
    user: UserId,
    network: Option<NetworkId>,
) -> Result<Option<SavedSession>, String> {
    let load = move |store: &Store| match network {
        Some(network) => store.load_session(network).map(Some),
        None => lobby(store, user),
    };
    match bouncer.stored(load).await {
        Ok(saved) => Ok(saved.filter(|saved| saved.user.id == user && !saved.user.disabled)),
        Err(store::Error::NotFound(_)) => Ok(None),
        Err(error) => Err(error.to_string()),
    }
}

fn lobby(store: &Store, id: UserId) -> store::Result<Option<SavedSession>> {
    let Some(user) = store.user(id)? else {
        return Ok(None);
    };
    let settings = NetworkSettings {
        name: SERVER.to_owned(),
        nick: user.name.clone(),
        enabled: false,
        ..Default::default()
    };
    Ok(Some(SavedSession {
        user,
        network: Network {
            id: LOBBY,
            user: id,
            settings,
        },
        key_pair: store.user_key_pair(id)?,
        channels: Vec::new(),
        preferences: BTreeMap::new(),
        secrets: Vec::new(),
        peers: Vec::new(),
        resume: None,
        cursors: BTreeMap::new(),
        read_markers: BTreeMap::new(),
        last_seen: None,
    }))
}

fn gateway(bouncer: &Bouncer, saved: &SavedSession) -> Result<Gateway, String> {
    let (network, limits) = (&saved.network, &bouncer.config().limits);
    let nick = Nickname::new(&network.settings.nick).map_err(|error| error.to_string())?;
    let mut settings = Settings::new(SERVER, &network.settings.name, nick);
    settings.user.clone_from(&saved.user.name);
    settings.version = concat!("silcbnc-", env!("CARGO_PKG_VERSION")).to_owned();
    settings.started = bouncer.0.started;
    settings.charset = bouncer.charset();
    settings.max_channels = limits.channels_per_session;
    // The session counts commands. The gateway counts their steps, of which each may have several.
    settings.max_pending = limits.pending_commands.saturating_mul(4);
    if network.id != LOBBY {
        settings.isupport = vec![
            format!("BOUNCER_NETID={}", network.id.0),
            format!("CHATHISTORY={}", chathistory::MAX_MESSAGES),
            "MSGREFTYPES=msgid,timestamp".to_owned(),
        ];
    }
    settings.isupport.extend(bouncer.0.files.isupport());
    let joined = saved.channels.iter().filter(|channel| channel.joined);
    let channels = joined
        .map(|c| (c.name.clone(), c.passphrase.as_deref().map(Into::into)))
        .collect();
    Ok(Gateway::new(
        settings,
        Remembered {
            channels,
            preferences: saved.preferences.clone(),
        },
    ))
}
