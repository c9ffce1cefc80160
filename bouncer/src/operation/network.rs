//! Operations on a user's networks and the sessions on them.

use config::pasted;
use serde::{Deserialize, Serialize};
use silc::{Fingerprint, Nickname};
use store::{Network, NetworkSettings, Server, User};

use super::validate::{self, invalid};
use super::{OperationError, Result};
use crate::shared::BUILT_IN;
use crate::{Bouncer, Control, Password};

const MAX_SERVERS: usize = 16;
const MAX_REAL_NAME: usize = 256;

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
        change.apply(&mut settings);
        let (id, limit) = (user.id, self.0.config.limits.networks_per_user);
        let add = move |store: &store::Store| match store.networks(id)?.len() < limit {
            true => store.add_network(id, settings).map(Some),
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
        let (user, Network { id, .. }) = self.network(user, name).await?;
        let network = self
            .stored(move |s| s.update_network(id, |n| change.apply(n)))
            .await?;
        self.refresh(user.id).await?;
        Ok(format!(
            "Changed the network {}/{}.",
            user.name, network.settings.name
        ))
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

    pub(super) async fn control(&self, user: &str, name: &str, action: Control) -> Result<String> {
        let (user, network) = self.network(user, name).await?;
        let stopped =
            || OperationError::Failed(format!("{}/{name} has no running session", user.name));
        let session = self
            .0
            .sessions
            .find(user.id, network.id)
            .ok_or_else(stopped)?;
        let result = session
            .ask(move |session| session.steer(|step| step.control(action)))
            .await
            .ok_or_else(stopped)?;
        let doing = result.map_err(OperationError::Failed)?;
        Ok(format!("{doing} {}/{}.", user.name, network.settings.name))
    }
}
