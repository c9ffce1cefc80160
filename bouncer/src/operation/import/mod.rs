//! Takes over what a user had in another SILC client. All is checked before anything is written.

mod plan;
mod writes;

use serde::{Deserialize, Serialize};
use silc::PublicKey;
use store::{KnownPeer, NetworkId, UserId};

use self::plan::Plan;
use super::validate::{self, invalid};
use super::{KeyFiles, NetworkChange, Result};
use crate::work::Owner;
use crate::{Bouncer, Password};

/// What a user brings along.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Import {
    /// Their key pair.
    pub files: KeyFiles,
    /// What unlocks it.
    pub passphrase: Password,
    /// The password of the account to make. Without one, the account must exist.
    pub password: Option<Password>,
    /// Whether a new account may use the admin page.
    pub admin: bool,
    /// Their networks. Those that come last are left if there is no room.
    pub networks: Vec<ImportedNetwork>,
    /// The proxy for all of those, as in [`NetworkChange::proxy`].
    pub proxy: Option<Password>,
    /// The text of each peer's public key file.
    pub peers: Vec<String>,
}

/// One network of an [`Import`].
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ImportedNetwork {
    /// Any text, of which a name that is legal and free is made.
    pub name: String,
    /// Each `HOST:PORT`, with the fingerprint to pin.
    pub servers: Vec<(String, Option<String>)>,
    /// The SILC nick.
    pub nick: Option<String>,
    /// The real name.
    pub real_name: Option<String>,
    /// The connection passphrase.
    pub passphrase: Option<Password>,
    /// The SILC name and passphrase of each channel to be on.
    pub channels: Vec<(String, Option<Password>)>,
    /// Whether it connects.
    pub enabled: bool,
}

impl Import {
    /// The most keys of peers, which leaves room for those that are pinned on first use.
    pub const MAX_PEERS: usize = 500;

    /// A key pair for an existing account, and nothing else.
    pub fn new(files: KeyFiles, passphrase: Password) -> Self {
        Self {
            files,
            passphrase,
            password: None,
            admin: false,
            networks: Vec::new(),
            proxy: None,
            peers: Vec::new(),
        }
    }
}

impl Bouncer {
    /// Gives a line for each thing taken or left.
    pub(super) async fn import_user(&self, name: &str, import: Import) -> Result<String> {
        let name = config::pasted::trim(name).to_owned();
        validate::name("user", &name)?;
        let account = match import.password {
            Some(password) => writes::Account::New {
                hash: self.hash(password).await?,
                admin: import.admin,
            },
            None => writes::Account::Existing(self.user(&name).await?.id),
        };
        if import.peers.len() > Import::MAX_PEERS {
            let reason = format!("an import takes the keys of {} peers", Import::MAX_PEERS);
            return Err(invalid("peers", reason));
        }
        let peers = import
            .peers
            .iter()
            .map(|it| PublicKey::from_file(it.as_bytes()));
        let peers = peers.collect::<std::result::Result<_, _>>();
        let proxy = NetworkChange {
            proxy: import.proxy,
            ..Default::default()
        };
        let plan = Plan {
            peers: peers.map_err(|error| invalid("peers", error.to_string()))?,
            proxy: proxy.proxy()?.flatten(),
            pair: self
                .unlock(Owner::Daemon, import.files, import.passphrase)
                .await?,
            user: name,
            networks: import.networks,
            has_built_in: self.0.config.server.enabled,
            limits: self.0.config.limits.clone(),
        };
        let done = self
            .stored_bulk(move |store| writes::all_or_none(store, account, &plan))
            .await?;
        for (network, pins) in done.pins {
            self.tell_pins(done.user, network, pins).await;
        }
        self.refresh(done.user).await?;
        Ok(done.report.join("\n"))
    }

    /// A session reads its pins from the store only when it starts.
    async fn tell_pins(&self, user: UserId, network: NetworkId, pins: Vec<KnownPeer>) {
        if let Some(session) = self.0.sessions.find(user, network) {
            session
                .call(|it| crate::keys::adopt_pins(it.cx(), pins))
                .await;
        }
    }
}
