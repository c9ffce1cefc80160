//! Starts the parts of the daemon in order, and stops them when a signal asks.

mod first_start;
mod signals;

use std::fs::File;
use std::mem;
use std::sync::Arc;
use std::time::Duration;

use admin::Services;
use anyhow::{Context, Result, bail};
use bouncer::{Bouncer, BuiltIn, Surroundings};
use config::Setup;
use sd_notify::NotifyState;
use server::{Order, Server};
use silc::Fingerprint;
use store::Store;
use tokio::sync::mpsc;
use tokio::task::JoinSet;

use self::first_start::Welcome;
use self::signals::Signals;
use crate::control::{self, Access, Socket, Upgrade};
use crate::listen::{self, Listeners};
use crate::live::{Live, Source};
use crate::manage::output;
use crate::open_files::Shares;
use crate::tls::Identity;
use crate::upgrade::Parcel;
use crate::{logging, orders};

const KEY_TRIES: usize = 300;
const LOCK_TRIES: usize = 40;

/// `silcbnc run`. It gives the parcel back after an upgrade that could not be executed.
pub(crate) async fn run(source: Source, mut parcel: Parcel) -> Result<Option<Parcel>> {
    let (setup, mut signals) = prepare(&source)?;
    let (config, shares) = (setup.config.clone(), Shares::claim(&setup));
    shares.warning(&config).inspect(|it| tracing::warn!("{it}"));
    let store = match parcel.control {
        // The socket that would answer is our own.
        Some(_) => Store::open(&config.data_dir, config.crypto.master_key_file.as_deref())?,
        None => match Access::gain(&config).await? {
            Access::Store(store) => store,
            Access::Daemon(_) => bail!(store::Error::InUse(config.data_dir)),
        },
    };
    output::remove_leftovers(&config.data_dir);
    // A taken port is found before anything slow, but none listens until all is ready.
    let listeners = Listeners::reserve(&config, mem::take(&mut parcel.ports))?;
    let ports = listeners.handles()?;
    let identity = listen::need_tls(&config)
        .then(|| Identity::load(&setup))
        .transpose()?;
    let (server, _lock) = match (
        config.server.enabled && !setup.server_apart,
        parcel.server.take(),
    ) {
        (true, handover) => Some(start_server(&setup, shares, handover).await?).unzip(),
        (false, _) => (None, None),
    };
    let is_first = store.users()?.is_empty();
    let mut fitted = setup.clone();
    fitted.config.limits.unregistered_connections = shares.irc;
    let bouncer = Bouncer::with_setup(
        fitted,
        store,
        surroundings(&setup, server.clone(), shares).await?,
    );
    if let Some(Err(error)) = parcel.bouncer.take().map(|it| bouncer.take_over(it)) {
        tracing::error!("every session starts as after a crash: {error}");
    }
    if let Some(url) = listeners.file_url(&setup) {
        bouncer.set_file_url(&url);
    }
    let services = Services {
        bouncer: bouncer.clone(),
        server: server.clone(),
    };

    let socket = Socket::bind(&config.data_dir, control::BOUNCER, parcel.control.take())?;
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
    if config.server.enabled {
        tasks.spawn(announce_users(bouncer.clone(), live.clone()));
    }
    let (upgrades, asked) = mpsc::channel(1);
    tasks.spawn(socket.serve(Some(services), live.clone(), upgrades));
    let upgrade = until_stopped(&mut signals, &live, parcel, asked).await;
    tasks.shutdown().await;
    if let Some(upgrade) = upgrade {
        let (handover, saved) = bouncer.hand_over().await;
        if let Err(error) = saved {
            tracing::error!("the last changes could not be saved: {error}");
        }
        let parcel = Parcel {
            ports,
            bouncer: Some(handover),
            ..Parcel::default()
        };
        return Ok(Some(
            replace(parcel, server.as_deref(), socket, upgrade).await,
        ));
    }
    drop((ports, socket));
    // The server goes last, since the sessions detach from it.
    let saved = bouncer.shutdown().await;
    if let Some(server) = server {
        server.shutdown().await;
    }
    saved.context("the last changes could not be saved")?;
    tracing::info!("stopped");
    Ok(None)
}

/// `silcbnc server`.
pub(crate) async fn run_server(source: Source, mut parcel: Parcel) -> Result<Option<Parcel>> {
    let (setup, mut signals) = prepare(&source)?;
    if setup.server.listen.is_empty() {
        bail!("server.listen is empty, so there is nothing to run");
    }
    let shares = Shares::claim(&setup).server_alone();
    shares.warning(&setup).inspect(|it| tracing::warn!("{it}"));
    let (server, _lock) = start_server(&setup, shares, parcel.server.take()).await?;
    let socket = Socket::bind(&setup.data_dir, control::SERVER, parcel.control.take())?;
    let (mut tasks, live) = (
        JoinSet::new(),
        Live::new(source, setup, None, Some(server.clone())),
    );
    let (upgrades, asked) = mpsc::channel(1);
    tasks.spawn(socket.serve(None, live.clone(), upgrades));
    let upgrade = tokio::select! {
        upgrade = until_stopped(&mut signals, &live, parcel, asked) => upgrade,
        () = server.stopped() => {
            tracing::info!("an operator stopped the server");
            None
        }
    };
    tasks.shutdown().await;
    if let Some(upgrade) = upgrade {
        return Ok(Some(
            replace(Parcel::default(), Some(&server), socket, upgrade).await,
        ));
    }
    drop(socket);
    server.shutdown().await;
    tracing::info!("stopped");
    Ok(None)
}

/// Adds what both kinds of daemon have, and executes the next binary.
async fn replace(
    mut parcel: Parcel,
    server: Option<&Server>,
    socket: Socket,
    (binary, asker): Upgrade,
) -> Parcel {
    if let Some(server) = server {
        parcel.server = Some(server.hand_over().await);
    }
    (parcel.control, parcel.asker) = (socket.hand_over(), asker.into_std().ok());
    parcel.execute(&binary)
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
async fn start_server(
    config: &Setup,
    shares: Shares,
    handover: Option<server::Handover>,
) -> Result<(Arc<Server>, File)> {
    let lock = await_lock(&config.data_dir).await?;
    let started = match handover {
        Some(handover) => Server::take_over(config, shares.server, handover).await,
        None => Server::start_with(config, shares.server).await,
    };
    let server = match started {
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

/// A command that changes the members of a stopped server has the lock for a moment.
async fn await_lock(dir: &std::path::Path) -> Result<File> {
    for _ in 0..LOCK_TRIES {
        if let Some(lock) = orders::lock_server(dir)? {
            return Ok(lock);
        }
        tokio::time::sleep(Duration::from_millis(50)).await;
    }
    bail!(store::Error::InUse(dir.to_owned()))
}

/// Keeps the built-in server told of the users' names.
async fn announce_users(bouncer: Bouncer, live: Arc<Live>) {
    let (mut changes, mut known) = (bouncer.user_changes(), None);
    loop {
        let told = async {
            let names = bouncer.user_names().await?;
            if known.as_ref() != Some(&names) {
                live.order(Order::SetUsers(names.clone())).await?;
                known = Some(names);
            }
            anyhow::Ok(())
        };
        match told.await {
            Ok(_) => _ = changes.changed().await,
            Err(_) => tokio::time::sleep(Duration::from_secs(5)).await,
        }
    }
}

async fn surroundings(
    setup: &Setup,
    server: Option<Arc<Server>>,
    shares: Shares,
) -> Result<Surroundings> {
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
    } else if setup.server.enabled && setup.server_apart {
        let address = setup
            .server
            .listen
            .first()
            .context("server.listen is empty")?;
        let (address, fingerprint) = (listen::reachable(*address), await_server_key(setup).await?);
        around.built_in = Some(BuiltIn {
            address,
            fingerprint,
            passphrase: None,
        });
        let dir = setup.data_dir.clone();
        around.connector = Some(Box::new(move || {
            let dir = dir.clone();
            Box::pin(async move { control::connect_to_server(&dir).await })
        }));
    }
    Ok(around)
}

/// A server that runs apart makes its key at its first start, which may be just now.
async fn await_server_key(setup: &Setup) -> Result<Fingerprint> {
    for _ in 0..KEY_TRIES {
        if let Some(fingerprint) = Server::stored_fingerprint(setup)? {
            return Ok(fingerprint);
        }
        tokio::time::sleep(Duration::from_millis(100)).await;
    }
    bail!(
        "server.apart is set, but `silcbnc server` has never run on {}",
        setup.data_dir.display()
    )
}

/// Gives the upgrade, if that is why.
async fn until_stopped(
    signals: &mut Signals,
    live: &Arc<Live>,
    parcel: Parcel,
    mut asked: mpsc::Receiver<Upgrade>,
) -> Option<Upgrade> {
    let _ = sd_notify::notify(&[NotifyState::Ready]);
    tracing::info!("silcbnc {} is ready", env!("CARGO_PKG_VERSION"));
    parcel.report();
    let mut days = tokio::time::interval(Duration::from_secs(86_400));
    loop {
        tokio::select! {
            _ = days.tick() => live.log_warnings(),
            Some(upgrade) = asked.recv() => {
                tracing::info!("upgrading to {}", upgrade.0.display());
                return Some(upgrade);
            }
            order = signals.next() => match order {
                // It logs its own failure.
                signals::Order::Reload => drop(live.clone().reload().await),
                signals::Order::Stop => break,
            },
        }
    }
    let _ = sd_notify::notify(&[NotifyState::Stopping]);
    tracing::info!("stopping");
    None
}
