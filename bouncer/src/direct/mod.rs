//! Direct connections to peers, for file transfer and key agreement: who may be dialled, where we
//! listen, and the key exchange that proves who is at the other end.

mod connection;
mod policy;

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::Duration;

use config::Config;
use dashmap::DashSet;
use silc::{Algorithms, Fingerprint, KeyPair, LinkConfig, Offer};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tokio::time::timeout;

pub(crate) use connection::Connection;
use policy::is_public;
pub(crate) use policy::permits;

use crate::proxy::{Proxy, is_onion};

const CONNECT_TIME: Duration = Duration::from_secs(10);
/// How many of a name's addresses are tried.
const MAX_ADDRESSES: usize = 4;
/// Key exchanges under way on one listener.
const MAX_CALLERS: usize = 4;

/// The operator's settings for direct connections, which clones share, and the proxy that the
/// connections must go through.
#[derive(Clone)]
pub(crate) struct Direct {
    settings: Arc<Settings>,
    proxy: Option<Arc<Proxy>>,
}

/// Which way one connection to a peer goes.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum Route {
    /// Through the network's proxy, if it has one.
    #[default]
    Usual,
    /// Round it, as the user has allowed.
    Direct,
}

struct Settings {
    allow_private: bool,
    allow_weak: bool,
    address: Option<String>,
    ports: RangeInclusive<u16>,
    /// Our open listeners. Dialling one reaches another user of this bouncer and nothing else, so
    /// the policy lets it through.
    own: DashSet<SocketAddr>,
}

/// Who we are, and whom we expect.
#[derive(Clone)]
pub(crate) struct Parties {
    pub(crate) ours: KeyPair,
    pub(crate) theirs: Fingerprint,
}

/// Why there is no direct connection. The text is for the user.
#[derive(Debug, thiserror::Error)]
pub(crate) enum DirectError {
    #[error("the offer names no TCP address")]
    NoAddress,
    #[error("{0} is not a public address (the operator can set crypto.allow_private_peers)")]
    Forbidden(IpAddr),
    #[error("cannot connect to the peer: {0}")]
    Connect(io::Error),
    #[error("the peer cannot reach this machine (the operator can set direct.address)")]
    Unreachable,
    #[error("this network has a proxy, through which nobody can connect to the bouncer")]
    Proxied,
    #[error(
        "the proxy might resolve {0} to an inner address (the operator can set crypto.allow_private_peers)"
    )]
    Unchecked(String),
    #[error("port {0} is not among those that the operator has set in direct.ports")]
    Port(u16),
    #[error("cannot listen for the peer: {0}")]
    Listen(io::Error),
    #[error("the other end has the key {0}, which is not the peer's")]
    WrongKey(Fingerprint),
    #[error(transparent)]
    Link(#[from] silc::LinkError),
    #[error(transparent)]
    Send(#[from] silc::LinkSendError),
    #[error("the connection broke: {0}")]
    Io(#[from] io::Error),
    #[error("the peer closed the connection")]
    Closed,
    #[error("the peer stopped answering")]
    Silent,
}

/// Waits for one peer. Dropping it closes the port.
pub(crate) struct Listener {
    direct: Direct,
    socket: TcpListener,
    address: SocketAddr,
    host: Option<String>,
}

impl Direct {
    pub(crate) fn new(config: &Config) -> Self {
        let settings = Arc::new(Settings {
            allow_private: config.crypto.allow_private_peers,
            allow_weak: config.crypto.allow_weak,
            address: config.direct.address.clone(),
            ports: config.direct.ports.clone().unwrap_or(0..=0),
            own: DashSet::new(),
        });
        let proxy = None;
        Self { settings, proxy }
    }

    /// The same, dialling only through this proxy and never listening for a peer.
    pub(crate) fn through(&self, proxy: Option<Arc<Proxy>>) -> Self {
        let settings = self.settings.clone();
        Self { settings, proxy }
    }

    pub(crate) fn is_proxied(&self) -> bool {
        self.proxy.is_some()
    }

    /// Refuses a host that the proxy may not be asked for, and with `None` to listen behind it.
    pub(crate) fn check_proxy_for(&self, host: Option<&str>) -> Result<(), DirectError> {
        match host.map(|host| (host, host.parse())) {
            _ if !self.is_proxied() => Ok(()),
            None => Err(DirectError::Proxied),
            Some((_, Ok(ip))) if !self.permits(ip) => Err(DirectError::Forbidden(ip)),
            Some((name, Err(_))) if !is_onion(name) && !self.settings.allow_private => {
                Err(DirectError::Unchecked(name.to_owned()))
            }
            Some(_) => Ok(()),
        }
    }

    /// Whether the policy lets us connect to an address that someone else has named.
    pub(crate) fn permits(&self, ip: IpAddr) -> bool {
        policy::permits(ip, self.settings.allow_private)
    }

    /// Connects to a peer's offer and runs the key exchange as its initiator. Call it only once
    /// the user has accepted.
    pub(crate) async fn dial(
        &self,
        offer: &Offer,
        parties: Parties,
    ) -> Result<Connection, DirectError> {
        let host = offer
            .host
            .as_deref()
            .filter(|_| offer.port != 0 && !offer.udp);
        let host = host.ok_or(DirectError::NoAddress)?;
        if let Some(proxy) = &self.proxy {
            self.check_proxy_for(Some(host))?;
            let target = match host.parse() {
                Ok(ip) => SocketAddr::new(ip, offer.port).to_string(),
                Err(_) => format!("{host}:{}", offer.port),
            };
            let stream = proxy.connect(&target).await.map_err(DirectError::Connect)?;
            let config = self.link_config(parties.ours);
            return Connection::open(stream, true, config, parties.theirs).await;
        }
        let mut failure = DirectError::NoAddress;
        // The addresses that are checked are the ones dialled: the name is resolved only once.
        for address in self.resolve(host, offer.port).await? {
            if !self.permits(address.ip()) && !self.settings.own.contains(&address) {
                failure = DirectError::Forbidden(address.ip());
                continue;
            }
            match connect(address).await {
                Ok(stream) => {
                    let config = self.link_config(parties.ours);
                    return Connection::open(stream, true, config, parties.theirs).await;
                }
                Err(error) => failure = DirectError::Connect(error),
            }
        }
        Err(failure)
    }

    /// Opens a port for a peer. `toward` is their address if it is known, or else the server's.
    pub(crate) async fn listen(&self, toward: IpAddr) -> Result<Listener, DirectError> {
        self.listen_as(toward, None, None).await
    }

    /// The same, with the host to tell the peer and one of the operator's ports chosen by the user.
    pub(crate) async fn listen_as(
        &self,
        toward: IpAddr,
        host: Option<String>,
        port: Option<u16>,
    ) -> Result<Listener, DirectError> {
        self.check_proxy_for(None)?;
        let ports = match port {
            None => self.settings.ports.clone(),
            Some(port) if self.settings.ports.contains(&port) => port..=port,
            Some(port) => return Err(DirectError::Port(port)),
        };
        let local = route_to(toward).map_err(DirectError::Listen)?;
        let ip = match &self.settings.address {
            Some(address) => {
                any_address_like(address.parse().unwrap_or(Ipv4Addr::UNSPECIFIED.into()))
            }
            None if host.is_none() && is_public(toward) && !is_public(local) => {
                return Err(DirectError::Unreachable);
            }
            None => local,
        };
        let socket = bind(ip, ports).await.map_err(DirectError::Listen)?;
        let address = socket.local_addr().map_err(DirectError::Listen)?;
        self.settings.own.insert(address);
        Ok(Listener {
            direct: self.clone(),
            socket,
            address,
            host: host.or_else(|| self.settings.address.clone()),
        })
    }

    /// Opens a port for one of the user's own devices, and tells the address to give it.
    pub(crate) async fn listen_for_device(
        &self,
        device: IpAddr,
    ) -> io::Result<(TcpListener, SocketAddr)> {
        let local = route_to(device)?;
        let socket = bind(local, self.settings.ports.clone()).await?;
        let mut address = socket.local_addr()?;
        if let Some(host) = self
            .settings
            .address
            .as_deref()
            .filter(|_| is_public(device))
        {
            let mut outside = tokio::net::lookup_host((host, address.port())).await?;
            address = outside
                .find(|it| it.is_ipv4() == local.is_ipv4())
                .unwrap_or(address);
        }
        Ok((socket, address))
    }

    async fn resolve(&self, host: &str, port: u16) -> Result<Vec<SocketAddr>, DirectError> {
        // Many routers cannot lead a connection to their outside address back in.
        if self.settings.address.as_deref() == Some(host)
            && let Some(own) = self.settings.own.iter().find(|own| own.port() == port)
        {
            return Ok(vec![*own]);
        }
        let found = timeout(CONNECT_TIME, tokio::net::lookup_host((host, port))).await;
        let found = found
            .map_err(io::Error::from)
            .flatten()
            .map_err(DirectError::Connect)?;
        Ok(found.take(MAX_ADDRESSES).collect())
    }

    fn link_config(&self, ours: KeyPair) -> LinkConfig {
        let mut config = LinkConfig::new(ours);
        config.offload = true;
        config.algorithms = Algorithms::new(self.settings.allow_weak);
        config
    }
}

/// The address to listen toward for a peer. Theirs means nothing here if it is on the inner
/// network of a distant server, and then the server's stands in.
pub(crate) fn toward(theirs: Option<IpAddr>, server: IpAddr) -> IpAddr {
    let is_near = |ip: &IpAddr| server.is_loopback() || !(is_public(server) || ip.is_loopback());
    theirs
        .filter(|ip| is_public(*ip) || is_near(ip))
        .unwrap_or(server)
}

pub(crate) fn tcp_offer(host: String, port: u16) -> Offer {
    Offer {
        host: Some(host),
        port,
        udp: false,
    }
}

impl Listener {
    /// What to tell the peer.
    pub(crate) fn offer(&self) -> Offer {
        let host = self.host.clone();
        let host = host.unwrap_or_else(|| self.address.ip().to_string());
        tcp_offer(host, self.address.port())
    }

    /// Waits until someone proves that they hold the peer's key; strangers are turned away. The
    /// caller sets the time limit.
    pub(crate) async fn accept(self, parties: Parties) -> Result<Connection, DirectError> {
        let mut callers = JoinSet::new();
        loop {
            tokio::select! {
                accepted = self.socket.accept(), if callers.len() < MAX_CALLERS => {
                    let (stream, _) = accepted.map_err(DirectError::Listen)?;
                    let config = self.direct.link_config(parties.ours.clone());
                    callers.spawn(Connection::open(stream, false, config, parties.theirs));
                }
                Some(done) = callers.join_next() => match done {
                    Ok(Ok(connection)) => return Ok(connection),
                    Ok(Err(error)) => tracing::debug!(%error, "turned a direct connection away"),
                    Err(_) => {}
                },
            }
        }
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        self.direct.settings.own.remove(&self.address);
    }
}

/// Connects to the port that one of the user's devices has `announced`.
pub(crate) async fn dial_device(announced: SocketAddr, device: IpAddr) -> io::Result<TcpStream> {
    let address = policy::device_address(announced, device);
    connect(address.ok_or_else(|| io::Error::other("its port must be 1024 or higher"))?).await
}

async fn connect(address: SocketAddr) -> io::Result<TcpStream> {
    timeout(CONNECT_TIME, TcpStream::connect(address)).await?
}

async fn bind(ip: IpAddr, ports: RangeInclusive<u16>) -> io::Result<TcpListener> {
    for port in ports {
        match TcpListener::bind((ip, port)).await {
            Err(error) if error.kind() == io::ErrorKind::AddrInUse => {}
            result => return result,
        }
    }
    Err(io::Error::other("no port is free (see direct.ports)"))
}

/// This machine's address on the way to `remote`. Connecting a UDP socket sends nothing.
fn route_to(remote: IpAddr) -> io::Result<IpAddr> {
    let remote = remote.to_canonical();
    let socket = std::net::UdpSocket::bind((any_address_like(remote), 0))?;
    socket.connect((remote, 9))?;
    Ok(socket.local_addr()?.ip())
}

fn any_address_like(ip: IpAddr) -> IpAddr {
    match ip {
        IpAddr::V4(_) => Ipv4Addr::UNSPECIFIED.into(),
        IpAddr::V6(_) => Ipv6Addr::UNSPECIFIED.into(),
    }
}

#[cfg(test)]
mod tests;
