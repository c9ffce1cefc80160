//! The bouncer as a whole: its start and stop, and the way to its store and its sessions.

mod files;
mod handover;
mod login;
mod status;

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use config::{Config, Setup};
use places::Places;
use store::{Retention, Store, UserId};

pub use self::handover::Handover;
use crate::account::Logins;
use crate::session::Registry;
use crate::shared::{BuiltIn, Shared, Surroundings};

/// How long a stop waits for sessions and devices. Docker allows 10 s in all.
const STOP_TIME: Duration = Duration::from_millis(8500);

/// The bouncer. Clones share one state.
#[derive(Clone)]
pub struct Bouncer(pub(crate) Arc<Whole>);

/// What is [`Shared`] with sessions, and what is not.
#[derive(derive_more::Deref)]
pub(crate) struct Whole {
    #[deref(forward)]
    shared: Arc<Shared>,
    store: Store,
    pub(crate) sessions: Arc<Registry>,
    pub(crate) logins: Logins,
    /// For IRC connections that have not logged in.
    pub(crate) strangers: Places,
    /// Signalled after each operation that may have added or removed a user.
    pub(crate) users_changed: tokio::sync::watch::Sender<()>,
}

impl Bouncer {
    /// The names of all users.
    pub async fn user_names(&self) -> Result<Vec<String>, store::Error> {
        let users = self.stored(|store| store.users()).await?;
        Ok(users.into_iter().map(|it| it.name).collect())
    }

    /// Tells when [`user_names`](Self::user_names) may have changed.
    pub fn user_changes(&self) -> tokio::sync::watch::Receiver<()> {
        self.0.users_changed.subscribe()
    }

    /// A bouncer with no session running. It can already [`execute`](Self::execute) operations.
    pub fn new(config: Config, store: Store, built_in: Option<BuiltIn>) -> Self {
        let around = Surroundings {
            built_in,
            ..Default::default()
        };
        Self::with_setup(config.into(), store, around)
    }

    /// The same, with every key of the configuration.
    pub fn with_setup(setup: Setup, store: Store, around: Surroundings) -> Self {
        let logins = Logins::new(around.devices_per_user);
        let shared = Arc::new(Shared::new(setup, around));
        Self(Arc::new(Whole {
            sessions: Arc::new(Registry::new(shared.clone(), store.clone())),
            logins,
            users_changed: Default::default(),
            strangers: Places::new(shared.config.limits.unregistered_connections),
            shared,
            store,
        }))
    }

    pub(crate) async fn start_sessions(&self) -> Result<(), store::Error> {
        let config::History {
            max_age, max_size, ..
        } = self.0.config.history;
        self.store().set_retention(Retention { max_age, max_size });
        self.0.running.store(true, Ordering::SeqCst);
        let (users, mut networks) = self.stored(|s| Ok((s.users()?, s.all_networks()?))).await?;
        networks.sort_by_key(|it| !self.0.sessions.was_attended(it.id));
        self.start_files(&users).await;
        let bouncer = self.clone();
        let load = move |store: &Store| Ok(bouncer.0.push.load_key(store));
        if let Err(cause) = self.stored(load).await? {
            let text =
                format!("Web Push is off until the next start, for want of its key: {cause}");
            self.0.journal.warn("push", &text);
        }
        let disabled: Vec<_> = users.iter().filter(|u| u.disabled).map(|u| u.id).collect();
        for network in networks
            .iter()
            .filter(|network| !disabled.contains(&network.user))
        {
            self.0.sessions.session(network.user, Some(network.id));
        }
        self.0.sessions.drop_inherited();
        Ok(())
    }

    /// Detaches every session at once, stores the resume records and closes the devices.
    pub async fn shutdown(&self) -> Result<(), store::Error> {
        self.0.running.store(false, Ordering::SeqCst);
        self.0.tasks.send_replace(());
        if tokio::time::timeout(STOP_TIME, self.0.tasks.closed())
            .await
            .is_err()
        {
            tracing::warn!(
                tasks = self.0.tasks.receiver_count(),
                "stopping without waiting longer"
            );
        }
        self.stored(Store::flush).await
    }

    /// The settings that it runs with.
    pub fn config(&self) -> &Config {
        &self.0.config
    }

    /// Makes a user's sessions agree with the store. Each reads it for itself, so changes that
    /// overlap end in the same state in any order.
    pub(crate) async fn refresh(&self, user: UserId) -> store::Result<()> {
        if !self.is_running() {
            return Ok(());
        }
        for session in self.0.sessions.of(user) {
            session.reload().await;
        }
        let (account, networks) = self
            .stored(move |s| Ok((s.user(user)?, s.networks(user)?)))
            .await?;
        if account.is_some_and(|account| !account.disabled) {
            for network in networks {
                self.0.sessions.session(user, Some(network.id));
            }
        }
        self.0.sessions.networks_changed(user);
        Ok(())
    }

    pub(crate) fn is_running(&self) -> bool {
        self.0.is_running()
    }

    /// Its methods block, unless they say otherwise.
    pub(crate) fn store(&self) -> &Store {
        &self.0.store
    }

    /// Runs a short job on the store.
    pub(crate) async fn stored<T: Send + 'static>(
        &self,
        job: impl FnOnce(&Store) -> store::Result<T> + Send + 'static,
    ) -> store::Result<T> {
        let store = self.store().clone();
        self.0.work.store.run(move || job(&store)).await
    }

    /// Runs a deletion or a backup.
    pub(crate) async fn stored_bulk<T: Send + 'static>(
        &self,
        job: impl FnOnce(&Store) -> store::Result<T> + Send + 'static,
    ) -> store::Result<T> {
        let store = self.store().clone();
        self.0.work.upkeep.run(move || job(&store)).await
    }
}
