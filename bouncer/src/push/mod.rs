//! Posts notifications to addresses that users name: Web Push (RFC 8030) and webhooks.

mod endpoint;
mod http;
mod seal;
mod vapid;

use std::collections::HashMap;
use std::sync::{Arc, OnceLock, Weak};
use std::time::Duration;

use config::Setup;
use parking_lot::Mutex;
use store::{Store, UserId};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

pub(crate) use self::endpoint::Endpoint;
pub(crate) use self::seal::ClientKeys;
use self::vapid::Vapid;

/// The connections that one user may have open. Users share none, so nobody waits for another.
const USER_CONNECTIONS: usize = 8;
/// For all of one request, from the lookup to the status.
const PATIENCE: Duration = Duration::from_secs(15);
/// For how many seconds a push service is to keep a message for a phone that is off.
const TIME_TO_LIVE: &str = "86400";

pub(crate) struct Sender {
    allow_private: bool,
    /// How a push service reaches the operator.
    contact: String,
    vapid: OnceLock<Vapid>,
    client: http::Client,
    shares: Mutex<HashMap<UserId, Weak<Semaphore>>>,
}

/// One notification for one endpoint.
#[derive(Clone)]
pub(crate) enum Parcel {
    Push {
        keys: ClientKeys,
        /// An IRC line.
        line: Vec<u8>,
        /// A later push about the same replaces this one, if that has yet to be delivered.
        about: String,
        is_urgent: bool,
    },
    Hook {
        title: String,
        text: String,
    },
}

/// Why an endpoint has not taken a notification. No text holds the secret part of its address.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub(crate) enum Failure {
    #[error("the address is not known there (HTTP {0})")]
    Gone(u16),
    /// With the wait that the endpoint asks for.
    #[error("{0}")]
    Passing(String, Option<Duration>),
    #[error("{0}")]
    Refused(String),
}

impl Sender {
    pub(crate) fn new(config: &Setup) -> Self {
        let host = config.public_host();
        Self {
            allow_private: config.push_allow_private,
            contact: format!(
                "mailto:postmaster@{}",
                host.as_deref().unwrap_or("example.org")
            ),
            vapid: OnceLock::new(),
            client: http::Client::default(),
            shares: Mutex::default(),
        }
    }

    /// Reads the VAPID key, which is made on first use. It blocks.
    ///
    /// All networks have the same, since a browser has one subscription for them all.
    pub(crate) fn load_key(&self, store: &Store) -> Result<(), String> {
        let fresh = Vapid::generate().ok_or("no key can be made")?;
        let kept = store.own_secret("vapid", &fresh);
        let vapid = Vapid::read(&kept.map_err(|error| error.to_string())?);
        _ = self.vapid.set(vapid.ok_or("the stored key is damaged")?);
        Ok(())
    }

    /// The value of the `VAPID` token.
    pub(crate) fn public_key(&self) -> Option<&str> {
        self.vapid.get().map(Vapid::public_key)
    }

    /// Refuses an endpoint that nothing would be sent to, without connecting to it.
    pub(crate) async fn check(&self, user: UserId, to: &Endpoint) -> Result<(), Failure> {
        let place = self.place(user).await?;
        in_time(http::resolve(to, self.allow_private, place))
            .await
            .map(drop)
    }

    /// Makes one attempt.
    pub(crate) async fn send(
        &self,
        user: UserId,
        to: &Endpoint,
        parcel: Parcel,
    ) -> Result<(), Failure> {
        let place = self.place(user).await?;
        in_time(async {
            let (addresses, _place) = http::resolve(to, self.allow_private, place).await?;
            let (headers, body) = self.wrap(to, parcel)?;
            self.client.post(to, &addresses, headers, body).await
        })
        .await
    }

    fn wrap(&self, to: &Endpoint, parcel: Parcel) -> Result<(http::Headers, Vec<u8>), Failure> {
        match parcel {
            Parcel::Push {
                keys,
                line,
                about,
                is_urgent,
            } => {
                let seconds = crate::clock::unix_millis() / 1000;
                let vapid = self.vapid.get();
                let proof = vapid.and_then(|it| it.proof(&to.origin(), &self.contact, seconds));
                let (proof, body) = (proof.zip(keys.seal(&line)))
                    .ok_or_else(|| Failure::Refused("it cannot be signed and sealed".into()))?;
                let headers = vec![
                    ("authorization", proof),
                    ("content-encoding", "aes128gcm".into()),
                    ("content-type", "application/octet-stream".into()),
                    ("topic", keys.topic(&about)),
                    ("ttl", TIME_TO_LIVE.into()),
                    ("urgency", if is_urgent { "high" } else { "normal" }.into()),
                ];
                Ok((headers, body))
            }
            Parcel::Hook { title, text } => {
                let mut headers = vec![
                    ("content-type", "text/plain; charset=utf-8".into()),
                    ("title", http::header_text(&title)),
                ];
                headers.extend(to.login().map(|login| ("authorization", login)));
                Ok((headers, text.into_bytes()))
            }
        }
    }

    async fn place(&self, user: UserId) -> Result<OwnedSemaphorePermit, Failure> {
        let share = {
            let mut shares = self.shares.lock();
            shares
                .get(&user)
                .and_then(Weak::upgrade)
                .unwrap_or_else(|| {
                    let share = Arc::new(Semaphore::new(USER_CONNECTIONS));
                    shares.retain(|_, other| other.strong_count() > 0);
                    shares.insert(user, Arc::downgrade(&share));
                    share
                })
        };
        share.acquire_owned().await.map_err(Failure::passing)
    }
}

impl Failure {
    fn passing(cause: impl ToString) -> Self {
        Self::Passing(cause.to_string(), None)
    }
}

async fn in_time<T>(work: impl Future<Output = Result<T, Failure>>) -> Result<T, Failure> {
    let late = |_| Err(Failure::passing("it does not answer"));
    tokio::time::timeout(PATIENCE, work)
        .await
        .unwrap_or_else(late)
}
