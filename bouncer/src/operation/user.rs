//! Operations on accounts.

use silc::KeyPair;
use store::User;

use super::{NetworkChange, OperationError, Result, validate};
use crate::shared::BUILT_IN;
use crate::work::Owner;
use crate::{Bouncer, Password, UserStatus};

const MAX_CERTIFICATES: usize = 32;

impl Bouncer {
    pub(super) async fn user(&self, name: &str) -> Result<User> {
        let wanted = config::pasted::trim(name).to_owned();
        let user = self
            .stored(move |store| store.user_by_name(&wanted))
            .await?;
        user.ok_or_else(|| OperationError::NotFound(format!("there is no user {name:?}")))
    }

    pub(super) async fn show_user(&self, name: &str) -> Result<UserStatus> {
        Ok(self.status_of(self.user(name).await?).await?)
    }

    pub(super) async fn add_user(
        &self,
        name: String,
        password: Password,
        admin: bool,
    ) -> Result<String> {
        let name = config::pasted::trim(&name).to_owned();
        validate::name("user", &name)?;
        if self.user(&name).await.is_ok() {
            return Err(store::Error::Exists(format!("user {name}")).into());
        }
        let hash = self.hash(password).await?;
        let pair = self
            .generate_key_pair(Owner::Daemon, &name)
            .await?
            .to_bytes();
        let pair = store::Secret::from(pair.as_bytes());
        let user = self
            .stored(move |store| store.add_user(&name, &hash, admin, &pair))
            .await?;
        if !self.0.config.server.enabled {
            return Ok(format!("Added the user {}.", user.name));
        }
        let local = NetworkChange {
            servers: Some(vec![BUILT_IN.to_owned()]),
            ..Default::default()
        };
        self.add_network(&user, "local".to_owned(), local).await?;
        Ok(format!(
            "Added the user {}, with the network local.",
            user.name
        ))
    }

    pub(super) async fn generate_key_pair(&self, owner: Owner, user: &str) -> Result<KeyPair> {
        let (bits, user) = (self.0.config.crypto.rsa_bits, user.to_owned());
        let generate = move || KeyPair::generate(bits, &user, "silcbnc", &mut rand::rng());
        let pair = self.0.work.key_pairs.run_for(owner, generate).await;
        pair.map_err(|error| OperationError::Failed(format!("cannot make a key pair: {error}")))
    }

    pub(super) async fn remove_user(&self, name: &str) -> Result<String> {
        let User { id, name, .. } = self.user(name).await?;
        self.stored_bulk(move |store| store.remove_user(id)).await?;
        self.refresh(id).await?;
        self.end_visits(id).await;
        self.delete_files(id).await;
        Ok(format!("Removed the user {name}."))
    }

    pub(super) async fn set_password(&self, name: &str, password: Password) -> Result<String> {
        let hash = self.hash(password).await?;
        let name = self
            .update_user(name, |user| user.password_hash = hash)
            .await?;
        Ok(format!("Changed the password of {name}."))
    }

    pub(super) async fn set_disabled(&self, name: &str, disabled: bool) -> Result<String> {
        let name = self
            .update_user(name, move |user| user.disabled = disabled)
            .await?;
        if disabled {
            self.end_visits(self.user(&name).await?.id).await;
        }
        Ok(format!(
            "{} the user {name}.",
            if disabled { "Disabled" } else { "Enabled" }
        ))
    }

    pub(super) async fn set_admin(&self, name: &str, admin: bool) -> Result<String> {
        let name = self
            .update_user(name, move |user| user.admin = admin)
            .await?;
        Ok(match admin {
            true => format!("{name} is now an admin."),
            false => format!("{name} is no longer an admin."),
        })
    }

    pub(super) async fn set_history(&self, name: &str, history: bool) -> Result<String> {
        let name = self
            .update_user(name, move |user| user.history = history)
            .await?;
        Ok(format!(
            "History is {} for {name}.",
            if history { "on" } else { "off" }
        ))
    }

    pub(super) async fn add_certificate(&self, name: &str, fingerprint: &str) -> Result<String> {
        let fingerprint = validate::certificate(fingerprint)?;
        if self.user(name).await?.certificates.len() >= MAX_CERTIFICATES {
            let reason = format!("a user can have {MAX_CERTIFICATES} certificates; remove one");
            return Err(OperationError::Failed(reason));
        }
        let added = fingerprint.clone();
        let add = |user: &mut User| {
            user.certificates.retain(|known| *known != added);
            user.certificates.push(added);
        };
        let name = self.update_user(name, add).await?;
        Ok(format!("The certificate {fingerprint} now logs {name} in."))
    }

    pub(super) async fn remove_certificate(&self, name: &str, fingerprint: &str) -> Result<String> {
        let fingerprint = validate::certificate(fingerprint)?;
        if !self.user(name).await?.certificates.contains(&fingerprint) {
            return Err(OperationError::NotFound(format!(
                "{name} has no such certificate"
            )));
        }
        let remove = move |user: &mut User| user.certificates.retain(|known| *known != fingerprint);
        Ok(format!(
            "Removed a certificate of {}.",
            self.update_user(name, remove).await?
        ))
    }

    pub(super) async fn hash(&self, password: Password) -> Result<String> {
        let password = password.clean();
        validate::password(&password)?;
        let hash = self.0.work.passwords.run(move || password.hash()).await;
        hash.map_err(|error| OperationError::Failed(format!("cannot hash the password: {error}")))
    }

    pub(super) async fn update_user(
        &self,
        name: &str,
        change: impl FnOnce(&mut User) + Send + 'static,
    ) -> Result<String> {
        let id = self.user(name).await?.id;
        let user = self
            .stored(move |store| store.update_user(id, change))
            .await?;
        self.refresh(id).await?;
        Ok(user.name)
    }
}
