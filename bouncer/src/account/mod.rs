//! Accounts that have logged in, their passwords, and what slows the guessing of them.

mod password;
mod throttle;

use std::collections::HashMap;

use hmac::{Hmac, KeyInit, Mac};
use parking_lot::Mutex;
use sha2::Sha256;
use store::{User, UserId};
use subtle::ConstantTimeEq;

pub use self::password::Password;
use self::throttle::Throttle;
pub(crate) use self::throttle::origin;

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
    pub(crate) throttle: Throttle,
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

    pub(crate) fn remember(&self, user: &User, password: &Password) {
        self.known
            .lock()
            .insert(user.id, self.digest(user, password));
    }

    pub(crate) fn is_known(&self, user: &User, password: &Password) -> bool {
        let digest = self.digest(user, password);
        self.known
            .lock()
            .get(&user.id)
            .is_some_and(|known| known.ct_eq(&digest).into())
    }
}
