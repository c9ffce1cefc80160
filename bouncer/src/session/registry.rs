//! Finds the running sessions, starts those that are missing, and starts again one that fails.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use dashmap::DashMap;
use store::{Network, NetworkId, Store, UserId};
use translate::Ticket;

use super::{Handle, Inheritance, Session};
use crate::shared::Shared;
use crate::storage::SessionStore;
use crate::{NetworkStatus, ServerEntry};

const LOADS_AT_ONCE: usize = 16;
const RESTART_AFTER: Duration = Duration::from_secs(30);

pub(crate) struct Registry {
    sessions: DashMap<UserId, Vec<Handle>>,
    pub(super) shared: Arc<Shared>,
    store: Store,
    service: OnceLock<Service>,
    /// The links of the process before, until their sessions start.
    inherited: DashMap<NetworkId, Inheritance>,
    /// So that a login does not queue for the store behind every session that is starting.
    loading: tokio::sync::Semaphore,
}

/// Carries out a `*silc` command. It is lent from above, where the commands are.
type Service = Box<dyn Fn(&mut Session, Ticket, &str) + Send + Sync>;

/// A session's entry in the registry. It goes when the session's task does, however that ends.
struct Registration {
    registry: Arc<Registry>,
    user: UserId,
    handle: Handle,
}

impl Registry {
    pub(crate) fn new(shared: Arc<Shared>, store: Store) -> Self {
        Self {
            sessions: DashMap::new(),
            shared,
            store,
            service: OnceLock::new(),
            inherited: DashMap::new(),
            loading: tokio::sync::Semaphore::new(LOADS_AT_ONCE),
        }
    }

    pub(crate) fn lend_service(
        &self,
        run: impl Fn(&mut Session, Ticket, &str) + Send + Sync + 'static,
    ) {
        self.service.get_or_init(|| Box::new(run));
    }

    pub(super) fn run_service(&self, session: &mut Session, ticket: Ticket, command: &str) {
        if let Some(run) = self.service.get() {
            run(session, ticket, command);
        }
    }

    pub(crate) fn inherit(&self, links: impl Iterator<Item = Inheritance>) {
        links.for_each(|it| _ = self.inherited.insert(NetworkId(it.0.network), it));
    }

    pub(crate) fn was_attended(&self, network: NetworkId) -> bool {
        self.inherited
            .get(&network)
            .is_some_and(|it| it.0.is_attended)
    }

    /// Ends the links that no session has been started for.
    pub(crate) fn drop_inherited(&self) {
        self.inherited.clear();
        self.inherited.shrink_to_fit();
    }

    pub(crate) fn all(&self) -> Vec<Handle> {
        self.sessions
            .iter()
            .flat_map(|it| it.value().clone())
            .collect()
    }

    pub(crate) fn of(&self, user: UserId) -> Vec<Handle> {
        let sessions = self.sessions.get(&user);
        sessions.map(|it| it.clone()).unwrap_or_default()
    }

    pub(crate) fn find(&self, user: UserId, network: NetworkId) -> Option<Handle> {
        let sessions = self.sessions.get(&user)?;
        sessions
            .iter()
            .find(|it| it.network() == Some(network))
            .cloned()
    }

    /// The user's session on a network, started if need be. With no network it is their lobby.
    pub(crate) fn session(self: &Arc<Self>, user: UserId, network: Option<NetworkId>) -> Handle {
        let mut sessions = self.sessions.entry(user).or_default();
        sessions.retain(Handle::is_alive);
        if let Some(handle) = sessions.iter().find(|handle| handle.network() == network) {
            return handle.clone();
        }
        let handle = self.spawn(user, network);
        sessions.reserve_exact(1);
        sessions.push(handle.clone());
        handle
    }

    /// Has the user's sessions tell the devices that follow the list of networks.
    pub(crate) fn networks_changed(&self, user: UserId) {
        self.of(user).iter().for_each(Handle::networks_changed);
    }

    /// All but the proxy, which is stored apart.
    pub(crate) fn network_status(&self, network: &Network) -> NetworkStatus {
        let settings = &network.settings;
        let entry = |server: &store::Server| ServerEntry {
            address: server.address.clone(),
            fingerprint: server.fingerprint.clone(),
        };
        let session = self.find(network.user, network.id);
        NetworkStatus {
            id: network.id.0,
            name: settings.name.clone(),
            servers: settings.servers.iter().map(entry).collect(),
            nick: settings.nick.clone(),
            real_name: settings.real_name.clone(),
            proxy: None,
            enabled: settings.enabled,
            session: session.map(|handle| handle.status()).unwrap_or_default(),
        }
    }

    /// A session reads its settings from the store, and ends when they are gone.
    fn spawn(self: &Arc<Self>, user: UserId, network: Option<NetworkId>) -> Handle {
        let ((handle, mut mailbox), mut stop) =
            (Handle::new(network), self.shared.tasks.subscribe());
        let entry = Registration {
            registry: self.clone(),
            user,
            handle: handle.clone(),
        };
        let link = network
            .and_then(|it| self.inherited.remove(&it))
            .map(|it| Box::new(it.1));
        tokio::spawn(async move {
            // Taken whole, so that a panic drops it while unwinding.
            let entry = entry;
            let Registry { store, shared, .. } = &*entry.registry;
            let store = SessionStore::new(store.clone(), shared.work.clone(), user, network);
            let turn = entry.registry.loading.acquire().await;
            let loaded = Box::pin(Session::load(&entry.registry, &entry.handle, store)).await;
            drop(turn);
            match loaded {
                Ok(Some(mut session)) if shared.is_running() => {
                    link.and_then(|it| session.inherit(*it));
                    session.run(&mut mailbox, &mut stop).await
                }
                Ok(_) => {}
                Err(reason) => entry.restart(&format!("cannot start a session: {reason}")),
            }
        });
        handle
    }
}

impl Registration {
    fn restart(&self, cause: &str) {
        self.registry.shared.journal.warn("session", cause);
        let (registry, user, network) = (self.registry.clone(), self.user, self.handle.network());
        tokio::spawn(async move {
            tokio::time::sleep(RESTART_AFTER).await;
            if registry.shared.is_running() {
                registry.session(user, network);
            }
        });
    }
}

impl Drop for Registration {
    fn drop(&mut self) {
        self.registry
            .sessions
            .remove_if_mut(&self.user, |_, sessions| {
                sessions.retain(|other| !other.is(&self.handle));
                sessions.is_empty()
            });
        if std::thread::panicking() {
            self.restart("a session failed and will start again; please report this as a bug");
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Bouncer, Operation, Password};

    #[tokio::test(start_paused = true)]
    async fn a_session_that_panics_is_started_again() {
        let directory = tempfile::tempdir().unwrap();
        let store = store::Store::open(directory.path(), None).unwrap();
        let mut config = config::Config::default();
        (config.crypto.rsa_bits, config.server.enabled) = (2048, false);
        let bouncer = Bouncer::new(config, store.clone(), None);
        bouncer.start().await.unwrap();
        let add = Operation::AddUser {
            name: "me".into(),
            password: Password::from("correct-horse"),
            admin: false,
        };
        bouncer.execute(add).await.unwrap();
        let user = store.user_by_name("me").unwrap().unwrap().id;

        let failed = bouncer.0.sessions.session(user, None);
        assert_eq!(failed.ask::<()>(|_| panic!("a bug")).await, None);
        tokio::time::sleep(2 * RESTART_AFTER).await;
        let [restarted] = &bouncer.0.sessions.of(user)[..] else {
            panic!("not one session");
        };
        assert_eq!(
            restarted.ask(|session| session.cx.saved.is_lobby()).await,
            Some(true)
        );
    }
}
