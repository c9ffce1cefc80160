//! The server's I/O: listeners, a task for each connection, the clock and the disk.

mod admission;
mod connection;
mod cores;
mod handover;
mod handshake;
mod hub;
mod listener;
mod orders;
mod seal;
mod send_queue;
mod storage;

use std::io;
use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use config::Setup;
use silc::{Algorithms, Fingerprint, KeyPair, LinkConfig};
use tokio::net::TcpStream;
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::{MissedTickBehavior, interval, timeout};

use crate::network::{Network, Settings};
use crate::{Error, Status};
use admission::Admission;
pub use handover::Handover;
use handshake::Handshakes;
use hub::Hub;
pub use orders::{Answer, Order, exposure};
use storage::Storage;

const TICK: Duration = Duration::from_secs(1);
/// How long a stop waits for clients to take their last packets.
const FAREWELL_TIME: Duration = Duration::from_secs(2);

/// A running SILC server. Cloning is cheap.
#[derive(Clone, derive_more::Debug)]
#[debug("Server {{ addresses: {addresses:?}, .. }}")]
pub struct Server {
    hub: Arc<Hub>,
    handshakes: Arc<Handshakes>,
    /// Its lock makes orders take turns.
    storage: Arc<tokio::sync::Mutex<Storage>>,
    addresses: Arc<[SocketAddr]>,
    fingerprint: Fingerprint,
    stopped: watch::Receiver<bool>,
}

// Callers may rely on these. The locks inside do not poison, and so do not give them by themselves.
impl std::panic::UnwindSafe for Server {}
impl std::panic::RefUnwindSafe for Server {}

impl Server {
    /// Listens, and serves in the background. The key and the saved state are in `server/` under
    /// `data_dir`; the first start makes the key, which can take seconds.
    pub async fn start(
        config: &config::Server,
        data_dir: &Path,
        crypto: &config::Crypto,
    ) -> Result<Self, Error> {
        let config = config::Config {
            data_dir: data_dir.to_owned(),
            server: config.clone(),
            crypto: crypto.clone(),
            ..Default::default()
        };
        Self::start_with(&config.into(), usize::MAX).await
    }

    /// The same with every key of the configuration, and with no more than `max_connections` open
    /// at once, apart from those of [`connect`](Self::connect).
    pub async fn start_with(setup: &Setup, max_connections: usize) -> Result<Self, Error> {
        Self::launch(setup, max_connections, None).await
    }

    /// Like [`start_with`](Self::start_with), and goes on where another server was
    /// [handed over](Self::hand_over), by this release or an earlier one.
    pub async fn take_over(
        setup: &Setup,
        max_connections: usize,
        handover: Handover,
    ) -> Result<Self, Error> {
        Self::launch(setup, max_connections, Some(handover)).await
    }

    /// Stops without ending a connection or a listener, and gives them all.
    pub async fn hand_over(&self) -> Handover {
        self.hub.pause();
        self.stopped().await;
        handover::pack(&self.hub)
    }

    async fn launch(
        setup: &Setup,
        max_connections: usize,
        mut handover: Option<Handover>,
    ) -> Result<Self, Error> {
        let (config, crypto) = (&setup.server, &setup.crypto);
        let mut inherited = handover
            .as_mut()
            .map(|it| std::mem::take(&mut it.listeners))
            .unwrap_or_default();
        inherited.retain(|it| config.listen.contains(&it.0));
        let listeners = config
            .listen
            .iter()
            .map(|&address| listener::bind(address, &mut inherited));
        let (addresses, listeners): (Vec<_>, Vec<_>) = listeners.collect::<Result<_, _>>()?;
        let storage = Storage::new(setup);
        let has_run = storage.has_key();
        let pair = storage.key_pair(crypto.rsa_bits, &config.name).await?;
        let (fingerprint, mut network) = (pair.public().fingerprint(), network(setup, &pair));
        let mut link = LinkConfig::new(pair.clone());
        (link.algorithms, link.offload) = (Algorithms::new(crypto.allow_weak), true);
        let (adopted, ended) = match handover {
            Some(it) => handover::unpack((&it.state, it.sockets), &mut network, &link)?,
            None => {
                if !storage.restore(&mut network, &pair)? && has_run {
                    tracing::warn!(
                        "the SILC server has a key but no server/state.json, so it starts with no \
                 channels (if it had some, stop it and restore that file)"
                    );
                }
                Default::default()
            }
        };
        network.set_roster(storage.read_roster()?);
        // After a crash, the sessions of the last clean stop must not come back.
        storage.remove_held();
        let saved = storage.save(network.founded_channels()).await;

        let (admission, time) = (
            Admission::new(config, max_connections),
            config.handshake_time,
        );
        let handshakes = Arc::new(Handshakes::new(admission, link, network.id(), time));
        let hub = Arc::new(Hub::new(network, config.client_queue));
        hub.mark_saved(0, saved);
        // No packet may be handled before every connection has its queue.
        let adopted = Vec::from_iter(adopted.into_iter().map(|it| (hub.adopt(it.id), it)));
        ended.into_iter().for_each(|id| hub.disconnect(id));
        let mut tasks = JoinSet::new();
        for (queue, it) in adopted {
            tasks.spawn(connection::adopt(
                it,
                queue,
                hub.clone(),
                handshakes.clone(),
            ));
        }
        for listener in config.listen.iter().copied().zip(listeners) {
            tasks.spawn(listener::serve(listener, hub.clone(), handshakes.clone()));
        }
        let (done, stopped) = watch::channel(false);
        let (supervised, for_orders) = (hub.clone(), Arc::new(storage.clone().into()));
        tokio::spawn(async move {
            supervise(&supervised, (&storage, pair), tasks).await;
            done.send_replace(true);
        });
        Ok(Self {
            hub,
            handshakes,
            storage: for_orders,
            addresses: addresses.into(),
            fingerprint,
            stopped,
        })
    }

    /// The fingerprint of the key in the data directory, once a start has made it.
    pub fn stored_fingerprint(setup: &Setup) -> Result<Option<Fingerprint>, Error> {
        Ok(Storage::new(setup)
            .read_key_pair()?
            .map(|it| it.public().fingerprint()))
    }

    /// Fails if a start would fail on the server's files. It writes nothing.
    pub fn check(setup: &Setup) -> Result<(), Error> {
        let storage = Storage::new(setup);
        let key = storage.read_key_pair()?;
        storage.read_roster()?;
        if storage.read_state()?.is_none() {
            return Ok(());
        }
        // Any key will do to try the state with.
        let pair = key.map_or_else(|| storage.generate(1024, "check"), Ok)?;
        storage.restore(&mut network(setup, &pair), &pair).map(drop)
    }

    /// Opens a connection to `address`, one of its own, for a session of the bouncer beside it.
    /// Such a connection gets in however full the server is, and needs no passphrase.
    pub async fn connect(&self, address: SocketAddr) -> io::Result<TcpStream> {
        self.handshakes.admission.connect(address).await
    }

    /// Takes over who may connect, who may be an operator, the message of the day, and the limits of
    /// holding.
    pub fn set_access(&self, setup: &Setup) {
        self.hub.set_access(setup);
    }

    /// Whether its last write of the channels worked.
    pub fn is_saving(&self) -> bool {
        self.hub.is_saving()
    }

    /// Where it listens, with the ports that the system chose.
    pub fn addresses(&self) -> &[SocketAddr] {
        &self.addresses
    }

    /// The fingerprint of its key.
    pub fn fingerprint(&self) -> Fingerprint {
        self.fingerprint
    }

    /// Its figures now.
    pub fn status(&self) -> Status {
        self.hub.status()
    }

    /// Saves the channels, the detached sessions and what is held, and closes every connection.
    pub async fn shutdown(&self) {
        self.hub.stop();
        self.stopped().await;
    }

    /// Waits until it has stopped, which an operator's SHUTDOWN command also brings about.
    pub async fn stopped(&self) {
        _ = self.stopped.clone().wait_for(|stopped| *stopped).await;
    }
}

fn network(setup: &Setup, pair: &KeyPair) -> Network {
    let settings = Settings {
        config: setup.server.clone(),
        allow_weak: setup.crypto.allow_weak,
        key: pair.public().clone(),
        started: SystemTime::now(),
    };
    let mut network = Network::new(settings, rand::make_rng(), Instant::now());
    network.set_access(setup);
    network.set_holding(setup.holding);
    network
}

/// Keeps the clock and the disk going, until the server has stopped or paused.
async fn supervise(hub: &Hub, (storage, pair): (&Storage, KeyPair), mut tasks: JoinSet<()>) {
    let paused = async {
        hub.pausing().await;
        _ = timeout(FAREWELL_TIME, async {
            while tasks.join_next().await.is_some() {}
        })
        .await;
    };
    let is_stopping = tokio::select! {
        _ = async { tokio::join!(keep_time(hub), keep_saved(hub, storage)) } => true,
        () = paused => false,
    };
    if is_stopping {
        let (snapshot, held) = hub.close();
        if let Err(error) = storage.save_held(held, pair).await {
            tracing::error!("what the SILC server holds is not saved: {error}");
        }
        if let Err(error) = storage.save(snapshot).await {
            tracing::error!("the SILC server's channels and sessions are not saved: {error}");
        }
        _ = timeout(FAREWELL_TIME, async {
            while tasks.join_next().await.is_some() {}
        })
        .await;
    }
    tasks.shutdown().await;
}

async fn keep_time(hub: &Hub) {
    let mut ticks = interval(TICK);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    loop {
        tokio::select! {
            _ = ticks.tick() => hub.tick(),
            () = hub.stopping() => return,
        }
    }
}

/// Changes that come during a write share the next one. Chat goes on if the disk fails.
async fn keep_saved(hub: &Hub, storage: &Storage) {
    const RETRY: Duration = Duration::from_secs(2);
    loop {
        tokio::select! {
            () = hub.unsaved() => {}
            () = tokio::time::sleep(RETRY), if !hub.is_saving() => {}
            () = hub.stopping() => return,
        }
        let (start, (revision, snapshot)) = (Instant::now(), hub.founded_channels());
        let locked = start.elapsed();
        hub.mark_saved(revision, storage.save(snapshot).await);
        // However busy the channels are, saving them holds chat up for a tenth of the time at most.
        if locked > Duration::from_micros(100) {
            tokio::time::sleep(9 * locked).await;
        }
    }
}
