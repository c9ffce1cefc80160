//! Operations on the key pair of a user, or of one of their networks.

use std::fmt;

use serde::{Deserialize, Serialize};
use silc::KeyPair;
use store::{Network, Store, User};
use zeroize::Zeroizing;

use super::validate::invalid;
use super::{OperationError, Result};
use crate::saved::FORMER_PAIR;
use crate::work::Owner;
use crate::{Bouncer, Password, keys};

/// The reference makes keys one bit shorter than it was asked to.
const MIN_BITS: usize = 2047;

/// Whose key pair an operation is about.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct KeyOwner {
    /// The account.
    pub user: String,
    /// One of its networks. One without a pair of its own uses the account's.
    pub network: Option<String>,
}

/// A key pair in the file format of the reference programs. `Debug` hides it.
#[derive(Clone, Serialize, Deserialize, derive_more::Debug)]
#[debug("KeyFiles {{ .. }}")]
pub struct KeyFiles {
    /// The contents of `public_key.pub`.
    pub public: Vec<u8>,
    /// The contents of `private_key.prv`.
    pub private: Vec<u8>,
}

impl Bouncer {
    pub(super) async fn show_key(&self, owner: &KeyOwner) -> Result<String> {
        let (owner, pair) = self.key_in_use(owner).await?;
        let key = pair.public();
        Ok(keys::describe(
            &owner.to_string(),
            key.fingerprint(),
            Some(key),
        ))
    }

    pub(super) async fn export_key(
        &self,
        owner: &KeyOwner,
        passphrase: &Password,
    ) -> Result<KeyFiles> {
        let (owner, pair) = self.key_in_use(owner).await?;
        if self.is_running() {
            self.0
                .journal
                .info("change", &format!("Exported the key pair of {owner}."));
        }
        Ok(KeyFiles {
            public: pair.public().to_file(),
            private: pair.to_private_text(passphrase.as_str().as_bytes(), &mut rand::rng()),
        })
    }

    pub(super) async fn import_key(
        &self,
        owner: &KeyOwner,
        files: KeyFiles,
        passphrase: Password,
    ) -> Result<String> {
        let (user, network) = self.owner(owner).await?;
        let pair = self.unlock(user.id.into(), files, passphrase).await?;
        self.replace_key(user, network, Some(pair)).await
    }

    /// Reads a pair from its files, and refuses a weak one.
    pub(super) async fn unlock(
        &self,
        owner: Owner,
        files: KeyFiles,
        passphrase: Password,
    ) -> Result<KeyPair> {
        let private = Zeroizing::new(files.private);
        let read =
            move || KeyPair::from_files(&files.public, &private, passphrase.as_str().as_bytes());
        let pair =
            self.0
                .work
                .key_pairs
                .run_for(owner, read)
                .await
                .map_err(|error| match error {
                    silc::KeyError::Passphrase => invalid("passphrase", error.to_string()),
                    _ => invalid("files", error.to_string()),
                })?;
        let bits = pair.public().bits();
        if bits < MIN_BITS && !self.config().crypto.allow_weak {
            let reason = format!(
                "a key of {bits} bits is too weak (the operator can set crypto.allow_weak)"
            );
            return Err(invalid("files", reason));
        }
        Ok(pair)
    }

    pub(super) async fn rotate_key(&self, owner: &KeyOwner) -> Result<String> {
        let (user, network) = self.owner(owner).await?;
        let pair = self.generate_key_pair(user.id.into(), &user.name).await?;
        self.replace_key(user, network, Some(pair)).await
    }

    pub(super) async fn remove_key(&self, user: &str, network: &str) -> Result<String> {
        let (user, network) = self.network(user, network).await?;
        if network.settings.key_pair.is_none() {
            let reason = format!(
                "{}/{} has no key pair of its own",
                user.name, network.settings.name
            );
            return Err(OperationError::NotFound(reason));
        }
        self.replace_key(user, Some(network), None).await
    }

    async fn replace_key(
        &self,
        user: User,
        network: Option<Network>,
        pair: Option<KeyPair>,
    ) -> Result<String> {
        let owner = KeyOwner {
            user: user.name,
            network: network.as_ref().map(|it| it.settings.name.clone()),
        };
        let bytes = pair
            .as_ref()
            .map(|pair| store::Secret::from(pair.to_bytes().as_bytes()));
        let replace = move |store: &Store| {
            for other in store.networks(user.id)? {
                let uses_it = match &network {
                    Some(network) => other.id == network.id,
                    None => other.settings.key_pair.is_none(),
                };
                if uses_it {
                    keep_for_detached_session(store, &other)?;
                }
            }
            match (network, bytes) {
                (Some(network), bytes) => store
                    .update_network(network.id, |it| it.key_pair = bytes)
                    .map(drop),
                (None, bytes) => bytes.map_or(Ok(()), |it| store.set_user_key_pair(user.id, &it)),
            }
        };
        self.stored(replace).await?;
        self.refresh(user.id).await?;
        Ok(match pair {
            Some(pair) => format!("The key of {owner} is now {}.", pair.public().fingerprint()),
            None => format!("{owner} now uses the key pair of {}.", owner.user),
        })
    }

    /// The pair that the owner logs in with, and whose it is.
    async fn key_in_use(&self, owner: &KeyOwner) -> Result<(KeyOwner, KeyPair)> {
        let (user, network) = self.owner(owner).await?;
        let own = network.and_then(|it| Some((it.settings.name, it.settings.key_pair?)));
        let (network, bytes) = match own {
            Some((name, bytes)) => (Some(name), bytes),
            None => (
                None,
                self.stored(move |store| store.user_key_pair(user.id))
                    .await?,
            ),
        };
        let owner = KeyOwner {
            user: user.name,
            network,
        };
        let damaged =
            |error| OperationError::Failed(format!("the key pair of {owner} is damaged: {error}"));
        let pair = KeyPair::from_bytes(&bytes).map_err(damaged)?;
        Ok((owner, pair))
    }

    async fn owner(&self, owner: &KeyOwner) -> Result<(User, Option<Network>)> {
        let user = self.user(&owner.user).await?;
        let network = match &owner.network {
            Some(name) => Some(self.find_network(&user, name).await?),
            None => None,
        };
        Ok((user, network))
    }
}

/// Keeps the pair that a detached session needs. After two changes, the session still belongs to the first.
pub(super) fn keep_for_detached_session(store: &Store, network: &Network) -> store::Result<()> {
    if store.load_resume(network.id)?.is_none()
        || !store.secrets(network.id, Some(FORMER_PAIR.0))?.is_empty()
    {
        return Ok(());
    }
    let pair = match &network.settings.key_pair {
        Some(own) => own.clone(),
        None => store.user_key_pair(network.user)?,
    };
    store.put_secret(network.id, FORMER_PAIR.0, FORMER_PAIR.1, &pair)
}

impl fmt::Display for KeyOwner {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.network {
            Some(network) => write!(f, "{}/{network}", self.user),
            None => f.write_str(&self.user),
        }
    }
}
