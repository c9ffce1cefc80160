//! Operations on a user's networks.

use config::pasted;
use serde::{Deserialize, Serialize};
use silc::{Fingerprint, Nickname};
use store::{Network, NetworkId, NetworkSettings, Server, Store, User, UserId};

use super::validate::{self, invalid};
use super::{OperationError, Result};
use crate::proxy::Proxy;
use crate::shared::BUILT_IN;
use crate::voice::MAX_REAL_NAME;
use crate::{Bouncer, Password};

pub(super) const MAX_SERVERS: usize = 16;

/// The settings of a network to give or change. `None` leaves one as it is.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct NetworkChange {
    /// A new name.
    pub name: Option<String>,
    /// The servers to try in order, each `HOST[:PORT]` or `built-in`. Those that stay in the list
    /// keep their pinned keys.
    pub servers: Option<Vec<String>>,
    /// The key that the first server must have. Empty: pin the next one seen.
    pub fingerprint: Option<String>,
    /// The SILC nick.
    pub nick: Option<String>,
    /// The real name.
    pub real_name: Option<String>,
    /// The connection passphrase. Empty: none.
    pub passphrase: Option<Password>,
    /// The proxy, as `socks5://[USER:PASSWORD@]HOST[:PORT]`. Empty or `off`: none.
    pub proxy: Option<Password>,
}

impl NetworkChange {
    fn checked(mut self) -> Result<Self> {
        for text in [&mut self.name, &mut self.nick].into_iter().flatten() {
            *text = pasted::trim(text).to_owned();
        }
        if let Some(name) = &self.name {
            validate::name("network", name)?;
        }
        if let Some(servers) = &mut self.servers {
            *servers = validate::addresses(servers)?;
            if !(1..=MAX_SERVERS).contains(&servers.len()) {
                return Err(invalid(
                    "servers",
                    format!("give 1 to {MAX_SERVERS} servers"),
                ));
            }
        }
        if let Some(text) = self.fingerprint.as_mut().filter(|text| !text.is_empty()) {
            let refuse = |error| invalid("fingerprint", format!("{text:?}: {error}"));
            let parsed = pasted::hex(text).map(Fingerprint::from_bytes);
            let parsed = parsed.map_or_else(|| text.parse::<Fingerprint>(), Ok);
            *text = parsed.map_err(refuse)?.to_string();
        }
        if let Some(nick) = &self.nick {
            let refuse = |error| invalid("nick", format!("{nick:?} is not a SILC nick: {error}"));
            Nickname::new(nick).map_err(refuse)?;
        }
        if self
            .real_name
            .as_ref()
            .is_some_and(|name| name.len() > MAX_REAL_NAME)
        {
            return Err(invalid(
                "real_name",
                format!("a real name has at most {MAX_REAL_NAME} bytes"),
            ));
        }
        Ok(self)
    }

    /// `Some(None)` removes the proxy.
    pub(super) fn proxy(&self) -> Result<Option<Option<Proxy>>> {
        let chosen = self.proxy.as_ref().map(|it| Proxy::choose(it.as_str()));
        chosen.transpose().map_err(|why| {
            let form = "socks5://[USER:PASSWORD@]HOST:PORT, or off";
            invalid("proxy", format!("that is no proxy: {why} (write {form})"))
        })
    }

    fn apply(self, settings: &mut NetworkSettings) {
        if let Some(addresses) = self.servers {
            let server = |address: String| {
                let known = settings
                    .servers
                    .iter()
                    .find(|server| server.address == address);
                known.cloned().unwrap_or(Server {
                    address,
                    fingerprint: None,
                })
            };
            settings.servers = addresses.into_iter().map(server).collect();
        }
        if let (Some(text), Some(first)) = (self.fingerprint, settings.servers.first_mut()) {
            first.fingerprint = Some(text).filter(|text| !text.is_empty());
        }
        if let Some(passphrase) = self.passphrase {
            settings.passphrase = Some(passphrase.as_str())
                .filter(|p| !p.is_empty())
                .map(Into::into);
        }
        settings.name = self.name.unwrap_or_else(|| settings.name.clone());
        settings.nick = self.nick.unwrap_or_else(|| settings.nick.clone());
        settings.real_name = self.real_name.unwrap_or_else(|| settings.real_name.clone());
    }
}

impl Bouncer {
    pub(super) async fn network(&self, user: &str, name: &str) -> Result<(User, Network)> {
        let user = self.user(user).await?;
        let network = self.find_network(&user, name).await?;
        Ok((user, network))
    }

    /// The user's network of that name, or an error that lists the ones they have.
    pub(crate) async fn find_network(&self, user: &User, name: &str) -> Result<Network> {
        let id = user.id;
        let networks = self.stored(move |store| store.networks(id)).await?;
        if let Some(found) = networks
            .iter()
            .find(|n| n.settings.name.eq_ignore_ascii_case(name))
        {
            return Ok(found.clone());
        }
        let names: Vec<_> = networks.iter().map(|n| n.settings.name.as_str()).collect();
        let names = if names.is_empty() {
            "none".to_owned()
        } else {
            names.join(", ")
        };
        let reason = format!("{} has no network {name:?} (networks: {names})", user.name);
        Err(OperationError::NotFound(reason))
    }

    pub(super) async fn add_network(
        &self,
        user: &User,
        name: String,
        change: NetworkChange,
    ) -> Result<String> {
        let change = NetworkChange {
            name: Some(name),
            ..change
        }
        .checked()?;
        let Some(servers) = &change.servers else {
            return Err(invalid("servers", "a network needs a server"));
        };
        if !self.0.config.server.enabled && servers.iter().any(|server| server == BUILT_IN) {
            return Err(invalid("servers", "the built-in server is not enabled"));
        }
        let (nick, real_name) = (user.name.clone(), user.name.clone());
        let mut settings = NetworkSettings {
            nick,
            real_name,
            ..Default::default()
        };
        let proxy = change.proxy()?.flatten();
        change.apply(&mut settings);
        check_route(&settings, proxy.is_some())?;
        let (id, limit) = (user.id, self.0.config.limits.networks_per_user);
        let add = move |store: &Store| match store.networks(id)?.len() < limit {
            true => add_behind(store, id, settings, proxy).map(Some),
            false => Ok(None),
        };
        let Some(network) = self.stored(add).await? else {
            let reason = format!("a user can have {limit} networks (limits.networks_per_user)");
            return Err(OperationError::Failed(reason));
        };
        self.refresh(id).await?;
        Ok(format!(
            "Added the network {0}; log in to it as {1}/{0}.",
            network.settings.name, user.name
        ))
    }

    pub(super) async fn change_network(
        &self,
        user: &str,
        name: &str,
        change: NetworkChange,
    ) -> Result<String> {
        let change = change.checked()?;
        let (user, old) = self.network(user, name).await?;
        let (id, proxy, mut wanted) = (old.id, change.proxy()?, old.settings.clone());
        change.clone().apply(&mut wanted);
        let has_proxy = match &proxy {
            Some(proxy) => proxy.is_some(),
            None => self.stored(move |s| Proxy::load(s, id)).await?.is_some(),
        };
        check_route(&wanted, has_proxy)?;
        let changed = self
            .stored(move |store| update_behind(store, id, change, proxy))
            .await;
        self.refresh(user.id).await?;
        let new = changed?.settings;
        let mut done = format!("Changed the network {}/{}.", user.name, new.name);
        if new.real_name != old.settings.real_name && self.keeps_real_name(user.id, id).await {
            done += " The real name takes effect at its next fresh login, as after a reconnect.";
        }
        Ok(done)
    }

    async fn keeps_real_name(&self, user: UserId, network: NetworkId) -> bool {
        match self.0.sessions.find(user, network) {
            Some(session) => session.ask(|it| it.keeps_real_name()).await == Some(true),
            None => matches!(
                self.stored(move |s| s.load_resume(network)).await,
                Ok(Some(_))
            ),
        }
    }

    pub(super) async fn remove_network(&self, user: &str, name: &str) -> Result<String> {
        let (user, Network { id, settings, .. }) = self.network(user, name).await?;
        self.stored_bulk(move |store| store.remove_network(id))
            .await?;
        self.refresh(user.id).await?;
        Ok(format!(
            "Removed the network {}/{}.",
            user.name, settings.name
        ))
    }
}

fn check_route(settings: &NetworkSettings, has_proxy: bool) -> Result<()> {
    match has_proxy && settings.servers.iter().any(|it| it.address == BUILT_IN) {
        true => Err(invalid(
            "proxy",
            "the built-in server is not reached through a proxy",
        )),
        false => Ok(()),
    }
}

/// The proxy is a write of its own, so the network stays off until that is made.
fn add_behind(
    store: &Store,
    user: UserId,
    mut settings: NetworkSettings,
    proxy: Option<Proxy>,
) -> store::Result<Network> {
    settings.enabled = proxy.is_none();
    let network = store.add_network(user, settings)?;
    if proxy.is_none() {
        return Ok(network);
    }
    Proxy::save(proxy.as_ref(), store, network.id)
        .and_then(|()| store.update_network(network.id, |it| it.enabled = true))
        .inspect_err(|_| _ = store.remove_network(network.id))
}

/// A proxy comes before the other changes and goes after them, so that no server is ever dialled
/// without the one that was meant for it.
fn update_behind(
    store: &Store,
    id: NetworkId,
    change: NetworkChange,
    proxy: Option<Option<Proxy>>,
) -> store::Result<Network> {
    let update = || store.update_network(id, |it| change.apply(it));
    match proxy {
        None => update(),
        Some(None) => update().and_then(|it| Proxy::save(None, store, id).map(|()| it)),
        Some(Some(proxy)) => {
            let old = Proxy::load(store, id);
            Proxy::save(Some(&proxy), store, id)?;
            update().inspect_err(|_| _ = old.and_then(|old| Proxy::save(old.as_ref(), store, id)))
        }
    }
}
