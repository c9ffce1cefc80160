//! Checks who is logging in, for IRC and HTTP alike.

mod password;
mod throttle;

use std::collections::HashMap;
use std::net::IpAddr;

use hmac::{Hmac, KeyInit, Mac};
use parking_lot::Mutex;
use sha2::Sha256;
use store::{User, UserId};
use subtle::ConstantTimeEq;

pub use self::password::Password;
use self::throttle::Throttle;
pub(crate) use self::throttle::origin;
use crate::Bouncer;

/// A user who has logged in.
#[derive(Debug, Clone)]
pub struct Account(pub(crate) User);

impl Account {
    /// The account name, as it was created.
    pub fn name(&self) -> &str {
        &self.0.name
    }

    /// Whether they may use the admin page.
    pub fn is_admin(&self) -> bool {
        self.0.admin
    }
}

/// Why a login failed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum LoginError {
    /// There is no such account, or it is disabled, or the password is wrong.
    #[error("wrong user name or password")]
    Refused,
    /// The accounts cannot be read.
    #[error("the bouncer cannot read its accounts; its log has the cause")]
    Store(#[source] store::Error),
}

pub(crate) struct Logins {
    throttle: Throttle,
    /// A keyed digest of each user's last good password and its hash. HTTP sends the password
    /// with every request and phones reconnect all day; neither should pay for Argon2 again.
    known: Mutex<HashMap<UserId, [u8; 32]>>,
    key: Hmac<Sha256>,
}

impl Logins {
    pub(crate) fn new() -> Self {
        let key = Hmac::new(&rand::random::<[u8; 64]>().into());
        Self {
            throttle: Throttle::default(),
            known: Mutex::default(),
            key,
        }
    }

    fn digest(&self, user: &User, password: &Password) -> [u8; 32] {
        let mac = self.key.clone().chain_update(&user.password_hash);
        mac.chain_update(password.as_str())
            .finalize()
            .into_bytes()
            .into()
    }

    fn is_known(&self, user: &User, password: &Password) -> bool {
        let digest = self.digest(user, password);
        self.known
            .lock()
            .get(&user.id)
            .is_some_and(|known| known.ct_eq(&digest).into())
    }
}

impl Bouncer {
    /// Checks a password. Failures slow later attempts on that name from that address, and take
    /// the same time whether or not the account exists.
    pub async fn authenticate(
        &self,
        name: &str,
        password: Password,
        address: IpAddr,
    ) -> Result<Account, LoginError> {
        let result = self.check_password(name, password, address).await;
        if matches!(result, Err(LoginError::Refused)) {
            self.login_failed(address);
        }
        result
    }

    /// [`Self::authenticate`] without the report, for a login that has several readings.
    pub(crate) async fn check_password(
        &self,
        name: &str,
        password: Password,
        address: IpAddr,
    ) -> Result<Account, LoginError> {
        let logins = &self.0.logins;
        let turn = logins.throttle.turn(address, name).await;
        let name = name.to_owned();
        let user = self
            .find_account(move |store| store.user_by_name(&name))
            .await?;
        if !user
            .as_ref()
            .is_some_and(|user| logins.is_known(user, &password))
        {
            let (hash, tried) = (
                user.as_ref().map(|u| u.password_hash.clone()),
                password.clone(),
            );
            if !self
                .0
                .work
                .passwords
                .run(move || tried.matches(hash.as_deref()))
                .await
            {
                return Err(LoginError::Refused);
            }
        }
        let user = user.ok_or(LoginError::Refused)?;
        turn.succeeded();
        logins
            .known
            .lock()
            .insert(user.id, logins.digest(&user, &password));
        Ok(Account(user))
    }

    pub(crate) async fn check_certificate(&self, fingerprint: &str) -> Result<Account, LoginError> {
        let fingerprint = fingerprint.to_owned();
        let user = self
            .find_account(move |store| store.user_by_certificate(&fingerprint))
            .await?;
        user.map(Account).ok_or(LoginError::Refused)
    }

    /// The name is left out: people type their password there by mistake.
    pub(crate) fn login_failed(&self, address: IpAddr) {
        self.0.counters.failed_logins.add(1);
        self.0.journal.warn(&address.to_string(), "failed login");
    }

    async fn find_account(
        &self,
        find: impl FnOnce(&store::Store) -> store::Result<Option<User>> + Send + 'static,
    ) -> Result<Option<User>, LoginError> {
        let found = self.stored(find).await;
        let found = found.inspect_err(|error| self.0.journal.warn("store", &error.to_string()));
        Ok(found
            .map_err(LoginError::Store)?
            .filter(|user| !user.disabled))
    }
}
