//! Starts the parts of the daemon in order, and stops them when a signal asks.

mod first_start;
mod logging;
mod signals;

use std::fs::{File, TryLockError};
use std::net::SocketAddr;
use std::sync::Arc;

use admin::Services;
use anyhow::{Context, Result, bail};
use bouncer::{Bouncer, BuiltIn};
use config::Config;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use sd_notify::NotifyState;
use server::Server;
use tokio::task::JoinSet;

use self::first_start::Welcome;
use self::signals::Signals;
use crate::control::{self, Access, Socket};
use crate::listen::{self, Listeners};
use crate::manage::output;
use crate::private_file;
use crate::tls::Identity;

/// `silcbnc run`.
pub(crate) async fn run(config: Config) -> Result<()> {
    let mut signals = prepare(&config)?;
    let Access::Store(store) = Access::gain(&config).await? else {
        bail!(store::Error::InUse(config.data_dir));
    };
    output::remove_leftovers(&config.data_dir);
    // A taken port is found before anything slow, but none listens until all is ready.
    let listeners = Listeners::reserve(&config)?;
    let identity = listeners
        .need_tls()
        .then(|| Identity::load(&config))
        .transpose()?;
    let (server, _lock) = match config.server.enabled {
        true => Some(start_server(&config).await?).unzip(),
        false => (None, None),
    };
    let is_first = store.users()?.is_empty();
    let built_in = server.as_ref().and_then(|server| built_in(&config, server));
    let bouncer = Bouncer::new(config.clone(), store, built_in);
    if let Some(url) = listeners.file_url(&config) {
        bouncer.set_file_url(&url);
    }
    let services = Services {
        bouncer: bouncer.clone(),
        server: server.clone(),
    };

    let socket = Socket::bind(&config.data_dir, control::BOUNCER)?;
    let welcome = match is_first {
        true => Some(Welcome::create_admin(&bouncer, &listeners, identity.as_deref()).await?),
        false => None,
    };
    let listening = listeners.listen(&config);
    // Also if that failed: this is the only time that the password is known.
    welcome.map(Welcome::print).transpose()?;
    let listening = listening?;
    bouncer.start().await?;
    let mut tasks = JoinSet::new();
    listening.serve(&mut tasks, &services, identity.as_ref())?;
    tasks.spawn(socket.serve(Some(services)));

    until_stopped(&mut signals, identity.as_deref()).await;
    tasks.shutdown().await;
    // The server goes last, since the sessions detach from it.
    let saved = bouncer.shutdown().await;
    if let Some(server) = server {
        server.shutdown().await;
    }
    saved.context("the last changes could not be saved")?;
    tracing::info!("stopped");
    Ok(())
}

/// `silcbnc server`.
pub(crate) async fn run_server(config: Config) -> Result<()> {
    let mut signals = prepare(&config)?;
    if config.server.listen.is_empty() {
        bail!("server.listen is empty, so there is nothing to run");
    }
    let (server, _lock) = start_server(&config).await?;
    let mut tasks = JoinSet::new();
    tasks.spawn(Socket::bind(&config.data_dir, control::SERVER)?.serve(None));
    tokio::select! {
        () = until_stopped(&mut signals, None) => {}
        () = server.stopped() => tracing::info!("an operator stopped the server"),
    }
    tasks.shutdown().await;
    server.shutdown().await;
    tracing::info!("stopped");
    Ok(())
}

fn prepare(config: &Config) -> Result<Signals> {
    logging::start(&config.log);
    // Each session and device is an open file, and the usual soft limit is 1024.
    let maximum = getrlimit(Resource::Nofile).maximum;
    let _ = setrlimit(
        Resource::Nofile,
        Rlimit {
            current: maximum,
            maximum,
        },
    );
    Signals::catch().context("cannot catch signals")
}

/// The file keeps a second server off the data directory for as long as it is open.
async fn start_server(config: &Config) -> Result<(Arc<Server>, File)> {
    let (dir, path) = (&config.data_dir, config.data_dir.join("server.lock"));
    private_file::create_dir(dir)?;
    let lock = disk::open(&path).with_context(|| format!("cannot use {}", path.display()))?;
    match lock.try_lock() {
        Err(TryLockError::WouldBlock) => bail!(store::Error::InUse(dir.clone())),
        locked => locked.with_context(|| format!("cannot lock {}", path.display()))?,
    }
    let server = match Server::start(&config.server, dir, &config.crypto).await {
        Err(server::Error::Listen { address, cause }) => {
            return Err(listen::refusal(config, "server.listen", address, &cause));
        }
        started => started?,
    };
    for address in server.addresses() {
        tracing::info!(
            "listening on {address} (server.listen), with the key {}",
            server.fingerprint()
        );
    }
    Ok((Arc::new(server), lock))
}

fn built_in(config: &Config, server: &Server) -> Option<BuiltIn> {
    let address: SocketAddr = *server.addresses().first()?;
    Some(BuiltIn {
        address: listen::reachable(address),
        fingerprint: server.fingerprint(),
        passphrase: config
            .server
            .passphrase
            .as_ref()
            .map(|passphrase| passphrase.as_str().into()),
    })
}

async fn until_stopped(signals: &mut Signals, identity: Option<&Identity>) {
    let _ = sd_notify::notify(&[NotifyState::Ready]);
    tracing::info!("silcbnc {} is ready", env!("CARGO_PKG_VERSION"));
    while signals.next().await == signals::Order::Reload {
        match identity.map(Identity::reload) {
            Some(Ok(())) => {}
            Some(Err(error)) => tracing::error!("keeping the old TLS certificate: {error:#}"),
            None => tracing::info!("there is no TLS certificate to reload"),
        }
    }
    let _ = sd_notify::notify(&[NotifyState::Stopping]);
    tracing::info!("stopping");
}
