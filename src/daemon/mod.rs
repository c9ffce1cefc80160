//! Starts the parts of the daemon in order, and stops them when a signal asks.

mod first_start;
mod signals;

use std::fs::{File, TryLockError};
use std::sync::Arc;
use std::time::Duration;

use admin::Services;
use anyhow::{Context, Result, bail};
use bouncer::{Bouncer, BuiltIn, Surroundings};
use config::Setup;
use sd_notify::NotifyState;
use server::Server;
use tokio::task::JoinSet;

use self::first_start::Welcome;
use self::signals::Signals;
use crate::control::{self, Access, Socket};
use crate::listen::{self, Listeners};
use crate::live::{Live, Source};
use crate::manage::output;
use crate::open_files::Shares;
use crate::tls::Identity;
use crate::{logging, private_file};

/// `silcbnc run`.
pub(crate) async fn run(source: Source) -> Result<()> {
    let (setup, mut signals) = prepare(&source)?;
    let (config, shares) = (setup.config.clone(), Shares::claim(&setup));
    shares.warning(&config).inspect(|it| tracing::warn!("{it}"));
    let Access::Store(store) = Access::gain(&config).await? else {
        bail!(store::Error::InUse(config.data_dir));
    };
    output::remove_leftovers(&config.data_dir);
    // A taken port is found before anything slow, but none listens until all is ready.
    let listeners = Listeners::reserve(&config)?;
    let identity = listen::need_tls(&config)
        .then(|| Identity::load(&setup))
        .transpose()?;
    let (server, _lock) = match config.server.enabled {
        true => Some(start_server(&setup, shares).await?).unzip(),
        false => (None, None),
    };
    let is_first = store.users()?.is_empty();
    let mut fitted = setup.clone();
    fitted.config.limits.unregistered_connections = shares.irc;
    let bouncer = Bouncer::with_setup(fitted, store, surroundings(server.clone(), shares));
    if let Some(url) = listeners.file_url(&setup) {
        bouncer.set_file_url(&url);
    }
    let services = Services {
        bouncer: bouncer.clone(),
        server: server.clone(),
    };

    let socket = Socket::bind(&config.data_dir, control::BOUNCER)?;
    let live = Live::new(source, setup, identity, server.clone());
    let welcome = match is_first {
        true => Some(Welcome::create_admin(&bouncer, &listeners, &live).await?),
        false => None,
    };
    let listening = listeners.listen(&config);
    // Also if that failed: this is the only time that the password is known.
    welcome.map(Welcome::print).transpose()?;
    let listening = listening?;
    bouncer.start().await?;
    let mut tasks = JoinSet::new();
    listening.serve(&mut tasks, &services, &live, shares)?;
    if let Some(identity) = &live.identity {
        tasks.spawn(identity.clone().keep_current());
    }
    tasks.spawn(socket.serve(Some(services), live.clone()));

    until_stopped(&mut signals, &live).await;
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
pub(crate) async fn run_server(source: Source) -> Result<()> {
    let (setup, mut signals) = prepare(&source)?;
    if setup.server.listen.is_empty() {
        bail!("server.listen is empty, so there is nothing to run");
    }
    let shares = Shares::claim(&setup).server_alone();
    shares.warning(&setup).inspect(|it| tracing::warn!("{it}"));
    let (server, _lock) = start_server(&setup, shares).await?;
    let socket = Socket::bind(&setup.data_dir, control::SERVER)?;
    let (mut tasks, live) = (
        JoinSet::new(),
        Live::new(source, setup, None, Some(server.clone())),
    );
    tasks.spawn(socket.serve(None, live.clone()));
    tokio::select! {
        () = until_stopped(&mut signals, &live) => {}
        () = server.stopped() => tracing::info!("an operator stopped the server"),
    }
    tasks.shutdown().await;
    server.shutdown().await;
    tracing::info!("stopped");
    Ok(())
}

fn prepare(source: &Source) -> Result<(Setup, Signals)> {
    let setup = source.load()?;
    logging::start(&setup.log);
    for name in &setup.unknown_variables {
        tracing::warn!("the environment variable {name:?} is no setting, and is ignored");
    }
    Ok((setup, Signals::catch().context("cannot catch signals")?))
}

/// The file keeps a second server off the data directory for as long as it is open.
async fn start_server(config: &Setup, shares: Shares) -> Result<(Arc<Server>, File)> {
    let (dir, path) = (&config.data_dir, config.data_dir.join(control::SERVER_LOCK));
    private_file::create_dir(dir)?;
    let lock = disk::open(&path).with_context(|| format!("cannot use {}", path.display()))?;
    match lock.try_lock() {
        Err(TryLockError::WouldBlock) => bail!(store::Error::InUse(dir.clone())),
        locked => locked.with_context(|| format!("cannot lock {}", path.display()))?,
    }
    let server = match Server::start_with(config, shares.server).await {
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

fn surroundings(server: Option<Arc<Server>>, shares: Shares) -> Surroundings {
    let mut around = Surroundings::default();
    around.devices_per_user = Some(shares.user);
    if let Some(server) = server
        && let Some(address) = server.addresses().first().copied().map(listen::reachable)
    {
        around.built_in = Some(BuiltIn {
            address,
            fingerprint: server.fingerprint(),
            // The server asks for none on a connection that it has opened itself.
            passphrase: None,
        });
        around.connector = Some(Box::new(move || {
            let server = server.clone();
            Box::pin(async move { server.connect(address).await })
        }));
    }
    around
}

async fn until_stopped(signals: &mut Signals, live: &Arc<Live>) {
    let _ = sd_notify::notify(&[NotifyState::Ready]);
    tracing::info!("silcbnc {} is ready", env!("CARGO_PKG_VERSION"));
    let mut days = tokio::time::interval(Duration::from_secs(86_400));
    loop {
        tokio::select! {
            _ = days.tick() => live.log_warnings(),
            order = signals.next() => match order {
                // It logs its own failure.
                signals::Order::Reload => drop(live.clone().reload().await),
                signals::Order::Stop => break,
            },
        }
    }
    let _ = sd_notify::notify(&[NotifyState::Stopping]);
    tracing::info!("stopping");
}
