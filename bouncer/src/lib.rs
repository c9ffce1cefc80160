//! The sessions and devices of silcbnc.
//!
//! A [`Bouncer`] runs one task for each session (a user on a network) and one for each attached
//! device. The command line, the `*silc` service and the admin page change it through the same
//! [`Operation`]s.

mod account;
mod device;
mod direct;
mod files;
mod journal;
mod keys;
mod operation;
mod presence;
mod registry;
mod service;
mod session;
mod status;
mod work;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use config::Config;
use silc::{Fingerprint, Secret};
use store::{Retention, Store};
use tokio::sync::watch;

pub use account::{Account, LoginError, Password};
pub use device::{Admission, Origin};
pub use journal::{Incident, Severity};
pub use operation::{
    Control, Export, KeyFiles, KeyOwner, NetworkChange, Operation, OperationError, Outcome,
};
pub use status::{
    DeviceStatus, LinkStatus, NetworkStatus, ServerEntry, SessionState, SessionStatus, Status,
    Traffic, UserStatus,
};

/// How long a stop waits for sessions and devices. Docker allows 10 s in all.
const STOP_TIME: Duration = Duration::from_millis(8500);

const STOPPING: &str = "the bouncer is stopping";

/// The bouncer. Clones share one state.
#[derive(Clone)]
pub struct Bouncer(Arc<Shared>);

/// How to reach the built-in server, for networks whose server is `built-in`.
#[derive(Debug, Clone)]
pub struct BuiltIn {
    /// Where it listens.
    pub address: std::net::SocketAddr,
    /// Its key.
    pub fingerprint: Fingerprint,
    /// Its connection passphrase.
    pub passphrase: Option<Secret>,
}

struct Shared {
    config: Config,
    store: Store,
    built_in: Option<BuiltIn>,
    started: i64,
    running: AtomicBool,
    /// Whether the journal's last word on the store was a failure.
    store_failing: AtomicBool,
    sessions: registry::Registry,
    logins: account::Logins,
    gate: device::Gate,
    dialer: session::Dialer,
    direct: direct::Direct,
    files: files::Files,
    work: work::Workers,
    journal: journal::Journal,
    counters: status::Counters,
    /// Each session and device task holds a receiver, so that a stop can wait for them all.
    tasks: watch::Sender<()>,
}

impl Bouncer {
    /// A bouncer with no session running. It can already [`execute`](Self::execute) operations.
    pub fn new(config: Config, store: Store, built_in: Option<BuiltIn>) -> Self {
        Self(Arc::new(Shared {
            gate: device::Gate::new(config.limits.unregistered_connections),
            direct: direct::Direct::new(&config),
            files: files::Files::new(&config),
            config,
            store,
            built_in,
            started: unix_millis(),
            running: AtomicBool::new(false),
            store_failing: AtomicBool::new(false),
            sessions: registry::Registry::default(),
            logins: account::Logins::new(),
            dialer: session::Dialer::default(),
            work: work::Workers::new(),
            journal: journal::Journal::default(),
            counters: status::Counters::default(),
            tasks: watch::Sender::new(()),
        }))
    }

    /// Starts a session for every network of every enabled user. They connect in the background.
    pub async fn start(&self) -> Result<(), store::Error> {
        let config::History {
            max_age, max_size, ..
        } = self.0.config.history;
        self.0.store.set_retention(Retention { max_age, max_size });
        self.0.running.store(true, Ordering::SeqCst);
        let (users, networks) = self.stored(|s| Ok((s.users()?, s.all_networks()?))).await?;
        self.start_files(&users).await;
        let disabled: Vec<_> = users.iter().filter(|u| u.disabled).map(|u| u.id).collect();
        for network in networks
            .iter()
            .filter(|network| !disabled.contains(&network.user))
        {
            self.session(network.user, Some(network.id));
        }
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

    fn charset(&self) -> translate::Charset {
        translate::Charset::from_label(self.config().irc.fallback_encoding.name())
            .unwrap_or_default()
    }

    fn is_running(&self) -> bool {
        self.0.running.load(Ordering::SeqCst)
    }
}

fn unix_millis() -> i64 {
    SystemTime::now()
        .duration_since(UNIX_EPOCH)
        .map_or(0, |since| since.as_millis() as i64)
}
