//! Checks who is logging in, for IRC and HTTP alike.

use std::net::IpAddr;

use store::User;

use super::Bouncer;
use crate::{Account, LoginError, Password};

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
        logins.remember(&user, &password);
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
