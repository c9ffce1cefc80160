//! The private socket through which management commands reach a running daemon.
//!
//! A connection carries one request and one reply, each a JSON value that ends with the stream.

use std::fs::{self, File, Permissions};
use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use admin::{Report, Services};
use anyhow::{Context, Result, bail, ensure};
use bouncer::{Operation, OperationError, Outcome};
use config::Config;
use serde::{Deserialize, Serialize};
use store::Store;
use tokio::io::{AsyncReadExt, AsyncWriteExt, Interest};
use tokio::net::{TcpStream, UnixListener, UnixStream};
use tokio::sync::mpsc::Sender;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, timeout};

use crate::descriptors;
use crate::live::Live;

/// The socket of `silcbnc run`.
pub(crate) const BOUNCER: &str = "control.sock";
/// The socket of `silcbnc server`, which knows no accounts.
pub(crate) const SERVER: &str = "server.sock";
/// The file that the built-in server holds locked.
pub(crate) const SERVER_LOCK: &str = "server.lock";

/// The file whose presence makes a directory a data directory.
pub(crate) const DATABASE: &str = "silcbnc.db";
/// The extension of the empty file in [`Request::RemoveProbe`].
pub(crate) const PROBE: &str = "silcbnc-probe";

const MAX_REQUEST: u64 = 1 << 20;
const MAX_CLIENTS: usize = 64;
const REQUEST_TIME: Duration = Duration::from_secs(10);
/// Longer than a daemon takes to start or stop, during which it holds the store and has no socket.
pub(crate) const BUSY_TIME: Duration = Duration::from_secs(30);

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Request {
    Execute(Operation),
    Report,
    Health,
    /// Tries whether the daemon can write where this file is.
    RemoveProbe(PathBuf),
    Reload,
    /// The addresses in the configuration that it started with.
    Listeners,
    /// To this binary. The reply comes from whichever serves afterwards.
    Upgrade(PathBuf),
    /// A connection to the server that runs alone, for a session of the bouncer. It comes as a
    /// descriptor, in place of a reply.
    Connect,
    /// For the built-in server.
    Order(server::Order),
}

/// An upgrade that a command waits for.
pub(crate) type Upgrade = (PathBuf, UnixStream);

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Reply {
    Outcome(Outcome),
    Report(Box<Report>),
    Health(bool),
    Removed(bool),
    Reloaded(String),
    Upgraded(String),
    Answer(server::Answer),
    Listeners(Vec<SocketAddr>),
    Failed(OperationError),
}

impl Request {
    pub(crate) async fn answer(self, services: &Services) -> Reply {
        let reply = match self {
            Self::Execute(operation) => services
                .bouncer
                .execute(operation)
                .await
                .map(Reply::Outcome),
            Self::Report => services
                .report()
                .await
                .map(|report| Reply::Report(report.into())),
            Self::Health => Ok(Reply::Health(services.is_healthy())),
            Self::RemoveProbe(path) => Ok(Reply::Removed(
                path.extension().is_some_and(|found| found == PROBE)
                    && tokio::fs::remove_file(path).await.is_ok(),
            )),
            Self::Reload | Self::Listeners | Self::Upgrade(_) | Self::Connect | Self::Order(_) => {
                Err(unknown_request())
            }
        };
        reply.unwrap_or_else(Reply::Failed)
    }

    pub(crate) async fn send(&self, mut daemon: UnixStream) -> Result<Reply> {
        let mut reply = Vec::new();
        let exchange = async {
            daemon.write_all(&serde_json::to_vec(self)?).await?;
            daemon.shutdown().await?;
            daemon.read_to_end(&mut reply).await
        };
        let size = exchange
            .await
            .context("lost the connection to the daemon")?;
        ensure!(
            size > 0,
            "the daemon hung up without an answer (see its log)"
        );
        serde_json::from_slice(&reply)
            .context("cannot read the daemon's answer (is it another version?)")
    }
}

/// The way into a data directory.
pub(crate) enum Access {
    /// A daemon has it.
    Daemon(UnixStream),
    /// We have it.
    Store(Store),
}

impl Access {
    /// Waits out another command, or a daemon that is starting or stopping.
    pub(crate) async fn gain(config: &Config) -> Result<Self> {
        let (dir, deadline) = (&config.data_dir, Instant::now() + BUSY_TIME);
        loop {
            if let Some(daemon) = connect(dir, BOUNCER).await? {
                return Ok(Self::Daemon(daemon));
            }
            check_directory(dir)?;
            match Store::open(dir, config.crypto.master_key_file.as_deref()) {
                Err(store::Error::InUse(_)) if Instant::now() < deadline => {}
                opened => return Ok(Self::Store(opened?)),
            }
            sleep(Duration::from_millis(50)).await;
        }
    }
}

/// Files that root made in another account's data directory would lock that account out.
pub(crate) fn check_directory(dir: &Path) -> Result<()> {
    ensure!(!dir.is_file(), "{} is not a directory", dir.display());
    let found = fs::metadata(dir.join(DATABASE)).or_else(|_| fs::metadata(dir));
    let owner = found.map_or(0, |found| found.uid());
    if owner != 0 && rustix::process::geteuid().is_root() {
        bail!(
            "{} belongs to another account (run this as its owner: sudo -u '#{owner}' silcbnc ...)",
            dir.display()
        );
    }
    Ok(())
}

/// `None` if no daemon is there.
pub(crate) async fn connect(dir: &Path, name: &str) -> Result<Option<UnixStream>> {
    let attempt = async { UnixStream::connect(&ShortPath::new(dir, name)?.path).await };
    match attempt.await {
        Ok(stream) => Ok(Some(stream)),
        Err(error) => match error.kind() {
            ErrorKind::NotFound | ErrorKind::ConnectionRefused | ErrorKind::NotADirectory => {
                Ok(None)
            }
            ErrorKind::PermissionDenied => bail!(
                "cannot use {}: permission denied (run this as its owner)",
                dir.display()
            ),
            _ => Err(error).with_context(|| format!("cannot reach {}", dir.join(name).display())),
        },
    }
}

/// A connection to the server that runs alone on this data directory, which counts as its bouncer's.
pub(crate) async fn connect_to_server(dir: &Path) -> io::Result<TcpStream> {
    let absent = || io::Error::other("`silcbnc server` is not running on the data directory");
    let mut server = connect(dir, SERVER)
        .await
        .map_err(io::Error::other)?
        .ok_or_else(absent)?;
    server
        .write_all(&serde_json::to_vec(&Request::Connect)?)
        .await?;
    server.shutdown().await?;
    let mut passed = Vec::new();
    server
        .async_io(Interest::READABLE, || {
            descriptors::receive(&server, &mut passed)
        })
        .await?;
    std::net::TcpStream::from(passed.pop().ok_or_else(absent)?).try_into()
}

/// A listening socket, which is removed when this is dropped.
pub(crate) struct Socket {
    listener: Arc<UnixListener>,
    /// `None` once it is the next binary's.
    path: Option<PathBuf>,
}

impl Socket {
    /// The caller holds the directory's lock, so any socket there is `inherited` or left over from a crash.
    pub(crate) fn bind(dir: &Path, name: &str, inherited: Option<OwnedFd>) -> Result<Self> {
        if let Some(inherited) = inherited {
            let listener = Arc::new(std::os::unix::net::UnixListener::from(inherited).try_into()?);
            return Ok(Self {
                listener,
                path: Some(dir.join(name)),
            });
        }
        let path = dir.join(name);
        let _ = fs::remove_file(&path);
        let bind = || -> io::Result<_> {
            let listener = UnixListener::bind(&ShortPath::new(dir, name)?.path)?;
            fs::set_permissions(&path, Permissions::from_mode(0o600))?;
            Ok(listener)
        };
        let listener = bind().with_context(|| format!("cannot create {}", path.display()))?;
        Ok(Self {
            listener: listener.into(),
            path: Some(path),
        })
    }

    /// Commands that come meanwhile wait for the next binary.
    pub(crate) fn hand_over(mut self) -> Option<OwnedFd> {
        self.path = None;
        self.listener.as_fd().try_clone_to_owned().ok()
    }

    pub(crate) fn serve(
        &self,
        services: Option<Services>,
        live: Arc<Live>,
        upgrades: Sender<Upgrade>,
    ) -> impl Future<Output = ()> + use<> {
        let (listener, mut clients) = (self.listener.clone(), JoinSet::new());
        async move {
            loop {
                tokio::select! {
                    Some(_) = clients.join_next() => {}
                    accepted = listener.accept(), if clients.len() < MAX_CLIENTS => match accepted {
                        Ok((stream, _)) => {
                            clients.spawn(serve_client(stream, services.clone(), live.clone(), upgrades.clone()));
                        }
                        Err(_) => sleep(Duration::from_millis(100)).await,
                    },
                }
            }
        }
    }
}

impl Drop for Socket {
    fn drop(&mut self) {
        let _ = self.path.take().map(fs::remove_file);
    }
}

async fn serve_client(
    mut stream: UnixStream,
    services: Option<Services>,
    live: Arc<Live>,
    upgrades: Sender<Upgrade>,
) -> io::Result<()> {
    // The socket's mode says the same, but only from a moment after it is bound.
    let uid = stream.peer_cred()?.uid();
    if uid != 0 && uid != rustix::process::geteuid().as_raw() {
        return Ok(());
    }
    let mut request = Vec::new();
    timeout(
        REQUEST_TIME,
        (&mut stream).take(MAX_REQUEST).read_to_end(&mut request),
    )
    .await??;
    let reply = match (serde_json::from_slice::<Request>(&request), services) {
        (Ok(Request::Reload), _) => match live.clone().reload().await {
            Ok(text) => Reply::Reloaded(text),
            Err(error) => Reply::Failed(OperationError::Failed(format!("{error:#}"))),
        },
        (Ok(Request::Upgrade(binary)), services) => {
            match live.check_upgrade(&binary, services.as_ref()).await {
                Ok(()) => {
                    return upgrades
                        .send((binary, stream))
                        .await
                        .map_err(io::Error::other);
                }
                Err(error) => Reply::Failed(OperationError::Failed(format!("{error:#}"))),
            }
        }
        (Ok(Request::Order(order)), _) => match Box::pin(live.order(order)).await {
            Ok(answer) => Reply::Answer(answer),
            Err(error) => Reply::Failed(OperationError::Failed(format!("{error:#}"))),
        },

        (Ok(Request::Connect), None) => {
            let server = live.server.as_ref().ok_or(ErrorKind::NotFound)?;
            let address = server.addresses().first().ok_or(ErrorKind::NotFound)?;
            let socket = server.connect(crate::listen::reachable(*address)).await?;
            return descriptors::send(&stream, &[socket.as_fd()]);
        }
        (Ok(Request::Listeners), services) => {
            let mut all = live.first.listeners();
            all.retain(|(key, _)| match *key {
                "server.listen" => live.server.is_some(),
                _ => services.is_some(),
            });
            Reply::Listeners(all.into_iter().map(|(_, address)| address).collect())
        }
        (Ok(request), Some(services)) => {
            let mut reply = request.answer(&services).await;
            if let Reply::Report(report) = &mut reply {
                report.problems.extend(live.warnings());
            }
            reply
        }
        (Ok(Request::Health), None) => Reply::Health(live.server.iter().all(|it| it.is_saving())),
        _ => Reply::Failed(unknown_request()),
    };
    timeout(REQUEST_TIME, stream.write_all(&serde_json::to_vec(&reply)?)).await?
}

fn unknown_request() -> OperationError {
    let text = "the daemon does not know this request (restart it after an upgrade)";
    OperationError::Failed(text.to_owned())
}

/// A name for a socket that fits in the hundred or so bytes which the system allows.
struct ShortPath {
    path: PathBuf,
    _dir: Option<File>,
}

impl ShortPath {
    fn new(dir: &Path, name: &str) -> io::Result<Self> {
        let path = dir.join(name);
        if path.as_os_str().len() < 100 || !cfg!(target_os = "linux") {
            return Ok(Self { path, _dir: None });
        }
        let dir = File::open(dir)?;
        let path = format!("/proc/self/fd/{}/{name}", dir.as_raw_fd()).into();
        Ok(Self {
            path,
            _dir: Some(dir),
        })
    }
}
