//! What all sessions and devices share. The store is not here: see [`crate::storage`].

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use config::Setup;
use parking_lot::Mutex;
use silc::{Fingerprint, Secret};
use tokio::sync::watch;

use crate::budget::Budget;
use crate::dial::{Connector, Dialer};
use crate::direct::Direct;
use crate::journal::Journal;
use crate::outbox::Shares;
use crate::push;
use crate::shelf::Shelf;
use crate::status::Counters;
use crate::work::Workers;

/// Over all sessions, since each member of a channel holds a copy of its own.
const MAX_ASSEMBLING: usize = 512 << 20;

pub(crate) use crate::dial::BUILT_IN;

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

/// What the process gives a bouncer, beside its settings and its store.
#[derive(Default)]
#[non_exhaustive]
pub struct Surroundings {
    /// The built-in server, if it runs.
    pub built_in: Option<BuiltIn>,
    /// Opens a connection to it. Without this, its address is dialled like any other.
    pub connector: Option<Connector>,
    /// How many devices one user may have attached, on all their networks together.
    pub devices_per_user: Option<usize>,
}

pub(crate) struct Shared {
    pub(crate) config: Setup,
    pub(crate) built_in: Option<BuiltIn>,
    pub(crate) started: i64,
    pub(crate) running: AtomicBool,
    /// Whether the journal's last word on the store was a failure.
    pub(crate) store_failing: AtomicBool,
    pub(crate) dialer: Dialer,
    pub(crate) direct: Direct,
    pub(crate) shelf: Shelf,
    pub(crate) push: push::Sender,
    /// The bytes of all MIME messages that still lack pieces.
    pub(crate) assembling: Mutex<Budget>,
    pub(crate) queues: Shares,
    pub(crate) work: Arc<Workers>,
    pub(crate) journal: Journal,
    pub(crate) counters: Counters,
    /// Each session and device task holds a receiver, so that a stop can wait for them all.
    pub(crate) tasks: watch::Sender<()>,
}

impl Shared {
    pub(crate) fn new(config: Setup, around: Surroundings) -> Self {
        let (work, built_in) = (Arc::new(Workers::new()), around.built_in);
        Self {
            dialer: Dialer::new(work.handshakes.clone(), around.connector),
            direct: Direct::new(&config),
            shelf: Shelf::new(&config),
            push: push::Sender::new(&config),
            config,
            built_in,
            started: crate::clock::unix_millis(),
            running: AtomicBool::new(false),
            store_failing: AtomicBool::new(false),
            assembling: Budget::new(MAX_ASSEMBLING).into(),
            queues: Shares::default(),
            work,
            journal: Journal::default(),
            counters: Counters::default(),
            tasks: watch::Sender::new(()),
        }
    }

    pub(crate) fn charset(&self) -> translate::Charset {
        let label = self.config.irc.fallback_encoding.name();
        translate::Charset::from_label(label).unwrap_or_default()
    }

    pub(crate) fn is_running(&self) -> bool {
        self.running.load(Ordering::SeqCst)
    }
}
