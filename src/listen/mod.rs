//! The TCP listeners, and the layers between a socket and its service: PROXY, TLS, WebSocket, HTTP.

mod http;
mod irc;
mod origins;
mod pages;
mod proxy;
mod websocket;

use std::env;
use std::io::{self, ErrorKind};
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::os::fd::OwnedFd;
use std::sync::Arc;
use std::time::Duration;

use admin::Services;
use anyhow::{Result, anyhow};
use axum::middleware::from_fn_with_state;
use config::{Config, Files, Setup};
use places::Places;
use socket2::{Domain, Socket, Type};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;
use tokio::task::JoinSet;

use crate::live::Live;
use crate::open_files::Shares;
use crate::tls::Identity;

const BACKLOG: i32 = 4096;

/// A connection under any number of layers.
type Stream = Box<dyn Duplex>;

trait Duplex: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> Duplex for T {}

/// Every address of the configuration, but for the built-in server's. They are bound at first and
/// listen later, so that an open port means a daemon that is ready.
pub(crate) struct Listeners<S = Socket> {
    ports: Vec<Port<S>>,
}

struct Port<S> {
    /// The key that names it, such as `irc.listen_tls`.
    key: &'static str,
    /// As the configuration has it, and as it is.
    configured: SocketAddr,
    address: SocketAddr,
    socket: S,
}

impl Listeners {
    /// Takes the `inherited` sockets of the addresses that are still wanted.
    pub(crate) fn reserve(
        config: &Config,
        mut inherited: Vec<(SocketAddr, OwnedFd)>,
    ) -> Result<Self> {
        let all = config.listeners();
        inherited.retain(|(address, _)| all.iter().any(|it| it.1 == *address));
        let mut ports = Vec::new();
        for &(key, address) in all.iter().filter(|(key, _)| *key != "server.listen") {
            let only_v6 = is_only_v6(config, address);
            let kept = inherited.extract_if(.., |it| it.0 == address).next();
            let mut socket = kept.map_or_else(|| bind(address, only_v6), |it| Ok(it.1.into()));
            if socket.is_err() && may_move(config, key) {
                tracing::warn!(
                    "{address} is taken, so links to files will not outlast this run (set {key})"
                );
                socket = bind((address.ip(), 0).into(), only_v6);
            }
            let socket = socket.map_err(|error| refusal(config, key, address, &error))?;
            let (configured, address) =
                (address, socket.local_addr()?.as_socket().unwrap_or(address));
            ports.push(Port {
                key,
                configured,
                address,
                socket,
            });
        }
        Ok(Self { ports })
    }

    /// A second handle on each, which keeps it open for the next binary.
    pub(crate) fn handles(&self) -> io::Result<Vec<(SocketAddr, OwnedFd)>> {
        self.ports
            .iter()
            .map(|it| Ok((it.configured, it.socket.try_clone()?.into())))
            .collect()
    }

    /// The first address that a key names.
    pub(crate) fn address(&self, key: &str) -> Option<SocketAddr> {
        self.ports
            .iter()
            .find(|port| port.key == key)
            .map(|port| port.address)
    }

    /// How links to files start, if anything serves them.
    pub(crate) fn file_url(&self, config: &Setup) -> Option<String> {
        let secure = self.address("files.listen_tls").map(|it| ("https", it));
        let (scheme, address) = secure.or(self.address("files.listen").map(|it| ("http", it)))?;
        let direct = config.direct.address.clone();
        // A link must have a name that the certificate has.
        let outside = direct
            .filter(|_| !config.acme.is_on())
            .or(config.public_host());
        let outside = outside.filter(|_| address.ip().is_unspecified());
        let authority = match outside {
            Some(host) if host.contains(':') => format!("[{host}]:{}", address.port()),
            Some(host) => format!("{host}:{}", address.port()),
            None => reachable(address).to_string(),
        };
        config
            .files
            .url
            .clone()
            .or(Some(format!("{scheme}://{authority}")))
    }

    pub(crate) fn listen(self, config: &Config) -> Result<Listeners<TcpListener>> {
        let mut ports = Vec::new();
        for Port {
            key,
            configured,
            address,
            socket,
        } in self.ports
        {
            let socket = socket
                .listen(BACKLOG)
                .and_then(|()| TcpListener::from_std(socket.into()));
            let socket = socket.map_err(|error| refusal(config, key, address, &error))?;
            ports.push(Port {
                key,
                configured,
                address,
                socket,
            });
        }
        Ok(Listeners { ports })
    }
}

impl Listeners<TcpListener> {
    /// Ending the tasks closes the ports. Devices stay until the bouncer closes them.
    pub(crate) fn serve(
        self,
        tasks: &mut JoinSet<()>,
        services: &Services,
        live: &Arc<Live>,
        shares: Shares,
    ) -> Result<()> {
        let (bouncer, bound, mut page) = (&services.bouncer, self.addresses(), None);
        let doorstep = Places::new(shares.doorstep);
        let leaving = Arc::new(Semaphore::new(shares.leaving));
        let [for_page, for_files] = [(); 2].map(|()| Places::new(shares.http));
        let files = bouncer.file_router();
        let files = files.layer(from_fn_with_state(live.clone(), origins::allow));
        for port in self.ports {
            tracing::info!("listening on {} ({})", port.address, port.key);
            let identity = live.identity.as_ref().filter(|_| port.is_tls());
            let tls = match port.key {
                "irc.listen_tls" => identity.map(Identity::irc_acceptor),
                _ => identity.map(Identity::http_acceptor),
            };
            let (listener, tls) = (port.socket, tls.transpose()?);
            let irc = |websocket| irc::Entrance {
                tls: tls.clone(),
                websocket,
                bouncer: bouncer.clone(),
                live: live.clone(),
                doorstep: doorstep.clone(),
                leaving: leaving.clone(),
            };
            let http = |router: &axum::Router, places: &Places| http::Entrance {
                tls: tls.clone(),
                router: router.clone(),
                live: live.clone(),
                places: places.clone(),
                share: http::MAX_FROM_ONE_ADDRESS.min(shares.http / 2),
            };
            match port.key.trim_end_matches("_tls") {
                "irc.listen" => tasks.spawn(irc(false).serve(listener)),
                "irc.listen_websocket" => tasks.spawn(irc(true).serve(listener)),
                "admin.listen" => {
                    let page = page.get_or_insert_with(|| pages::router(services, live, &bound));
                    tasks.spawn(http(page, &for_page).serve(listener))
                }
                "files.listen" => tasks.spawn(http(&files, &for_files).serve(listener)),
                key => return Err(anyhow!("nothing serves {key}")),
            };
        }
        Ok(())
    }
}

impl<S> Listeners<S> {
    /// Each with the key that names it, and with the port that it really got.
    pub(crate) fn addresses(&self) -> Vec<(&'static str, SocketAddr)> {
        self.ports.iter().map(|it| (it.key, it.address)).collect()
    }
}

impl<S> Port<S> {
    fn is_tls(&self) -> bool {
        self.key.ends_with("_tls")
    }
}

/// The address at which this machine reaches a listener.
pub(crate) fn reachable(mut address: SocketAddr) -> SocketAddr {
    if address.ip().is_unspecified() {
        address.set_ip(match address {
            SocketAddr::V4(_) => Ipv4Addr::LOCALHOST.into(),
            SocketAddr::V6(_) => Ipv6Addr::LOCALHOST.into(),
        });
    }
    address
}

/// Whether any listener has TLS.
pub(crate) fn need_tls(config: &Config) -> bool {
    config
        .listeners()
        .iter()
        .any(|(key, _)| key.ends_with("_tls"))
}

/// Fails if a start could not listen on an address. Those in `ours` are a running daemon's, which
/// would stop first.
pub(crate) fn check(config: &Config, ours: &[SocketAddr]) -> Result<()> {
    for (key, address) in config.listeners() {
        let is_off = key == "server.listen" && !config.server.enabled;
        if is_off || may_move(config, key) || ours.contains(&address) {
            continue;
        }
        let is_ours = ours.iter().any(|other| other.port() == address.port());
        match bind(address, is_only_v6(config, address)) {
            Err(error) if is_ours && error.kind() == ErrorKind::AddrInUse => {}
            bound => drop(bound.map_err(|error| refusal(config, key, address, &error))?),
        }
    }
    Ok(())
}

/// Nobody asked for the default port for files, and links name whichever is used.
fn may_move(config: &Config, key: &str) -> bool {
    key == "files.listen" && config.files.listen == Files::default().listen
}

/// "[::]" takes IPv4 too, unless that is listed by itself.
fn is_only_v6(config: &Config, address: SocketAddr) -> bool {
    let is_twin = |(_, other): &(_, SocketAddr)| other.is_ipv4() && other.port() == address.port();
    config.listeners().iter().any(is_twin)
}

fn bind(address: SocketAddr, only_v6: bool) -> io::Result<Socket> {
    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    socket.set_nonblocking(true)?;
    socket.set_reuse_address(true)?;
    if address.is_ipv6() {
        socket.set_only_v6(only_v6)?;
    }
    socket.bind(&address.into())?;
    Ok(socket)
}

/// Why an address cannot be listened on, and where to change it.
pub(crate) fn refusal(
    config: &Config,
    key: &str,
    address: SocketAddr,
    error: &io::Error,
) -> anyhow::Error {
    let cause = match error.kind() {
        ErrorKind::AddrInUse => "address in use".to_owned(),
        ErrorKind::AddrNotAvailable => "this machine has no such address".to_owned(),
        ErrorKind::PermissionDenied if address.port() < 1024 => {
            "a port below 1024 needs privileges".to_owned()
        }
        _ => error.to_string(),
    };
    let variable = format!("SILCBNC_{}", key.replace('.', "_").to_ascii_uppercase());
    let remedy = match &config.source {
        _ if env::var_os(&variable).is_some() => format!("change {variable}"),
        Some(path) => format!("change {key} in {}", path.display()),
        None => format!("set {variable}, or {key} in a file given with --config"),
    };
    anyhow!("cannot listen on {address}: {cause} ({remedy})")
}

/// The next connection. Running out of files, say, passes with time.
async fn accept(listener: &TcpListener) -> (TcpStream, SocketAddr) {
    // Whoever the last connection displaced closes first.
    tokio::task::yield_now().await;
    loop {
        match listener.accept().await {
            Ok((stream, peer)) => {
                let _ = stream.set_nodelay(true);
                return (
                    stream,
                    SocketAddr::new(peer.ip().to_canonical(), peer.port()),
                );
            }
            Err(error) if error.kind() == ErrorKind::ConnectionAborted => {}
            Err(error) => {
                tracing::warn!("cannot accept a connection: {error}");
                tokio::time::sleep(Duration::from_secs(1)).await;
            }
        }
    }
}

/// Whether what a client sent first can be a TLS handshake.
async fn speaks_tls(socket: &TcpStream, read_already: &[u8]) -> io::Result<bool> {
    const HANDSHAKE: u8 = 22;
    let mut first = [0];
    Ok(read_already.is_empty() && socket.peek(&mut first).await? == 1 && first == [HANDSHAKE])
}

/// Says why a connection ends. Closing with input unread would reset it, and lose the words.
async fn turn_away(mut socket: TcpStream, words: &str) {
    use tokio::io::{AsyncReadExt, AsyncWriteExt};
    let farewell = async {
        socket.write_all(words.as_bytes()).await?;
        socket.shutdown().await?;
        tokio::io::copy(&mut socket.take(1 << 16), &mut tokio::io::sink()).await
    };
    let _ = tokio::time::timeout(Duration::from_secs(1), farewell).await;
}
