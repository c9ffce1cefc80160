//! The server's I/O: listeners, a task for each connection, the clock and the disk.

mod admission;
mod connection;
mod handshake;
mod hub;
mod listener;
mod send_queue;
mod storage;

use std::fmt;
use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use silc::{Algorithms, Fingerprint, LinkConfig};
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::{MissedTickBehavior, interval, timeout};

use crate::network::{Network, Settings};
use crate::{Error, Status};
use handshake::Handshakes;
use hub::Hub;
use storage::Storage;

const TICK: Duration = Duration::from_secs(1);
/// How long a stop waits for clients to take their last packets.
const FAREWELL_TIME: Duration = Duration::from_secs(2);

/// A running SILC server. Cloning is cheap.
#[derive(Clone)]
pub struct Server {
    hub: Arc<Hub>,
    addresses: Arc<[SocketAddr]>,
    fingerprint: Fingerprint,
    stopped: watch::Receiver<bool>,
}

impl Server {
    /// Listens, and serves in the background. The key and the saved state are in `server/` under
    /// `data_dir`; the first start makes the key, which can take seconds.
    pub async fn start(
        config: &config::Server,
        data_dir: &Path,
        crypto: &config::Crypto,
    ) -> Result<Self, Error> {
        let listeners = config.listen.iter().map(|&address| listener::bind(address));
        let (addresses, listeners): (Vec<_>, Vec<_>) = listeners.collect::<Result<_, _>>()?;
        let storage = Storage::new(data_dir);
        let pair = storage.key_pair(crypto.rsa_bits, &config.name).await?;
        let settings = Settings {
            config: config.clone(),
            allow_weak: crypto.allow_weak,
            key: pair.public().clone(),
            started: SystemTime::now(),
        };
        let fingerprint = settings.key.fingerprint();
        let mut network = Network::new(settings, rand::make_rng(), Instant::now());
        if storage.load(&mut network)? {
            // After a crash, the sessions of the last clean stop must not come back.
            storage.save(network.founded_channels()).await?;
        }

        let mut link = LinkConfig::new(pair);
        link.algorithms = Algorithms::new(crypto.allow_weak);
        let handshakes = Arc::new(Handshakes::new(config, link, network.id()));
        let hub = Arc::new(Hub::new(network, config.client_queue));
        let mut tasks = JoinSet::new();
        for listener in listeners {
            tasks.spawn(listener::serve(listener, hub.clone(), handshakes.clone()));
        }
        let (done, stopped) = watch::channel(false);
        let supervised = hub.clone();
        tokio::spawn(async move {
            tokio::join!(keep_time(&supervised), keep_saved(&supervised, &storage));
            if let Err(error) = storage.save(supervised.close()).await {
                tracing::error!("the SILC server's channels and sessions are not saved: {error}");
            }
            _ = timeout(FAREWELL_TIME, async {
                while tasks.join_next().await.is_some() {}
            })
            .await;
            tasks.shutdown().await;
            done.send_replace(true);
        });
        Ok(Self {
            hub,
            addresses: addresses.into(),
            fingerprint,
            stopped,
        })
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

    /// Saves the channels and the detached sessions, and closes every connection.
    pub async fn shutdown(&self) {
        self.hub.stop();
        self.stopped().await;
    }

    /// Waits until it has stopped, which an operator's SHUTDOWN command also brings about.
    pub async fn stopped(&self) {
        _ = self.stopped.clone().wait_for(|stopped| *stopped).await;
    }
}

impl fmt::Debug for Server {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Server")
            .field("addresses", &self.addresses)
            .finish_non_exhaustive()
    }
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
    const RETRY: Duration = Duration::from_secs(30);
    let mut failed = false;
    loop {
        tokio::select! {
            () = hub.unsaved() => {}
            () = tokio::time::sleep(RETRY), if failed => {}
            () = hub.stopping() => return,
        }
        let (revision, snapshot) = hub.founded_channels();
        let saved = storage.save(snapshot).await;
        if let (Err(error), false) = (&saved, failed) {
            tracing::error!("the SILC server's founded channels are not being saved: {error}");
        }
        failed = saved.is_err();
        hub.mark_saved(revision);
    }
}
