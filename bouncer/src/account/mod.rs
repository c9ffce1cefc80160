//! Accounts that have logged in, their passwords, and what slows the guessing of them.

mod hashing;
mod invited;
mod password;
mod throttle;
mod token;
mod visits;

use std::collections::HashMap;
use std::sync::Arc;

use hmac::{Hmac, KeyInit, Mac};
use parking_lot::Mutex;
use sha2::Sha256;
use store::{User, UserId};
use subtle::ConstantTimeEq;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use self::hashing::Hashing;
pub(crate) use self::invited::Invited;
pub use self::password::Password;
pub(crate) use self::throttle::Unchecked;
use self::throttle::{Guess, Throttle};
pub(crate) use self::token::Token;
pub(crate) use self::visits::Visits;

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
    /// The password was not checked, since others are being guessed from the same address.
    #[error("too many wrong passwords for this user come from your address; try again")]
    Crowded,
}

pub(crate) struct Logins {
    pub(crate) throttle: Throttle,
    pub(crate) hashing: Hashing,
    pub(crate) visits: Visits,
    /// What is left of each user's share of connections.
    seats: Mutex<HashMap<UserId, Arc<Semaphore>>>,
    devices_per_user: usize,
    pub(crate) known: Mutex<Known>,
}

/// A keyed digest of each user's last good password and its hash. HTTP sends the password with every
/// request, phones reconnect all day, and all do so at an upgrade; none should pay for Argon2 again.
#[derive(Clone, serde::Serialize, serde::Deserialize)]
pub(crate) struct Known {
    key: silc::Secret,
    digests: HashMap<i64, [u8; 32]>,
}

impl Default for Known {
    fn default() -> Self {
        Self {
            key: silc::Secret::random(64, &mut rand::rng()),
            digests: HashMap::new(),
        }
    }
}

impl Logins {
    pub(crate) fn new(devices_per_user: Option<usize>) -> Self {
        Self {
            throttle: Throttle::default(),
            hashing: Hashing::new(),
            visits: Visits::default(),
            seats: Mutex::default(),
            devices_per_user: devices_per_user.unwrap_or(usize::MAX),
            known: Mutex::default(),
        }
    }

    /// A place for one more device of the user.
    pub(crate) fn seat(&self, user: UserId) -> Result<OwnedSemaphorePermit, String> {
        let (limit, mut seats) = (self.devices_per_user, self.seats.lock());
        let share = || Semaphore::new(limit.min(Semaphore::MAX_PERMITS)).into();
        let seat = seats.entry(user).or_insert_with(share).clone();
        seat.try_acquire_owned().map_err(|_| {
            format!(
                "you have {limit} connections, all that the bouncer's limit of open files allows"
            )
        })
    }

    pub(crate) fn digest(&self, user: Option<&User>, passwords: &[Password]) -> Guess {
        let mut mac =
            Hmac::<Sha256>::new_from_slice(&self.known.lock().key).expect("HMAC takes any key");
        mac.update(user.map_or("", |user| &user.password_hash).as_bytes());
        for password in passwords.iter().map(Password::as_str) {
            mac.update(&password.len().to_be_bytes());
            mac.update(password.as_bytes());
        }
        mac.finalize().into_bytes().into()
    }

    pub(crate) fn remember(&self, user: &User, password: &Password) {
        let digest = self.digest(Some(user), std::slice::from_ref(password));
        self.known.lock().digests.insert(user.id.0, digest);
    }

    pub(crate) fn is_known(&self, user: &User, password: &Password) -> bool {
        let digest = self.digest(Some(user), std::slice::from_ref(password));
        self.known
            .lock()
            .digests
            .get(&user.id.0)
            .is_some_and(|known| known.ct_eq(&digest).into())
    }
}
