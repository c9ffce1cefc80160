//! A snapshot of the bouncer for people and monitors. It holds no message text and no secret.
//! Times are Unix milliseconds.

use std::fmt;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use serde::{Deserialize, Serialize};

use crate::Incident;

/// Everything at once.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Status {
    /// Whether sessions are running; false when only the store was opened.
    pub running: bool,
    /// When the process started.
    pub started: i64,
    /// Every account.
    pub users: Vec<UserStatus>,
    /// Totals since the start.
    pub traffic: Traffic,
    /// The size of the store on disk.
    pub store_bytes: u64,
    /// Why the store is not saving, while it is not.
    pub store_error: Option<String>,
    /// Recent events, newest first.
    pub events: Vec<Incident>,
}

/// An account and its networks.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[non_exhaustive]
pub struct UserStatus {
    /// The account name.
    pub name: String,
    /// Whether they may use the admin page.
    pub admin: bool,
    /// Whether their logins are refused and their sessions stopped.
    pub disabled: bool,
    /// Whether their scrollback is kept.
    pub history: bool,
    /// The fingerprints of the client certificates that log them in.
    pub certificates: Vec<String>,
    /// When their invitation ends or has ended, while they have not chosen a password.
    #[serde(default)]
    pub invited_until: Option<i64>,
    /// Their networks, oldest first.
    pub networks: Vec<NetworkStatus>,
}

/// A network's settings, and the session on it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct NetworkStatus {
    /// Its number, which never changes.
    pub id: i64,
    /// Its name.
    pub name: String,
    /// The servers to try, in order.
    pub servers: Vec<ServerEntry>,
    /// The SILC nick.
    pub nick: String,
    /// The real name.
    pub real_name: String,
    /// The URL of its SOCKS5 proxy, without the password.
    #[serde(default)]
    pub proxy: Option<String>,
    /// Whether the user wants it connected.
    pub enabled: bool,
    /// The session.
    pub session: SessionStatus,
}

/// One server of a network.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ServerEntry {
    /// `host:port`, or `built-in`.
    pub address: String,
    /// The pinned key.
    pub fingerprint: Option<String>,
}

/// How a session is doing.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct SessionStatus {
    /// Where it stands.
    pub state: SessionState,
    /// Since when it is on the network, or off it.
    pub since: Option<i64>,
    /// Why the last connection or attempt ended, if it was not asked to.
    pub last_error: Option<String>,
    /// When the next attempt is due.
    pub next_retry: Option<i64>,
    /// The connection, while there is one.
    pub link: Option<LinkStatus>,
    /// The attached devices.
    pub devices: Vec<DeviceStatus>,
}

/// Where a session stands.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum SessionState {
    /// On the network.
    Connected,
    /// Logging in.
    Connecting,
    /// Waiting to try again.
    Retrying,
    /// Detached by request; the server keeps its place.
    Detached,
    /// Off the network by request, or not running.
    #[default]
    Disconnected,
    /// Stopped by something that trying again would not mend, such as a changed server key.
    Blocked,
}

/// A live SILC connection.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct LinkStatus {
    /// The server's entry in the network's list.
    pub server: String,
    /// The server's key.
    pub fingerprint: String,
    /// The session cipher.
    pub cipher: String,
    /// The session HMAC.
    pub hmac: String,
    /// The Diffie-Hellman group.
    pub group: String,
    /// Whether a detached session was resumed.
    pub resumed: bool,
    /// The time that the last ping took.
    pub lag_ms: Option<u64>,
    /// How often the session keys have been replaced.
    pub rekeys: u32,
    /// How many channels it is on.
    pub channels: usize,
}

/// An attached IRC client.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct DeviceStatus {
    /// The name given at login.
    pub name: String,
    /// Where it connects from.
    pub address: std::net::IpAddr,
    /// Whether it uses TLS.
    pub secure: bool,
    /// When it attached.
    pub since: i64,
}

/// Totals since the start.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Traffic {
    /// Messages from peers.
    pub messages_in: u64,
    /// Messages from users.
    pub messages_out: u64,
    /// Bytes read from SILC servers.
    pub bytes_in: u64,
    /// Bytes written to SILC servers.
    pub bytes_out: u64,
    /// Wrong passwords, on IRC and HTTP.
    pub failed_logins: u64,
}

#[derive(Default)]
pub(crate) struct Counters {
    pub(crate) messages_in: Counter,
    pub(crate) messages_out: Counter,
    pub(crate) bytes_in: Counter,
    pub(crate) bytes_out: Counter,
    pub(crate) failed_logins: Counter,
}

#[derive(Default)]
pub(crate) struct Counter(AtomicU64);

impl Counters {
    pub(crate) fn read(&self) -> Traffic {
        Traffic {
            messages_in: self.messages_in.get(),
            messages_out: self.messages_out.get(),
            bytes_in: self.bytes_in.get(),
            bytes_out: self.bytes_out.get(),
            failed_logins: self.failed_logins.get(),
        }
    }
}

impl Counter {
    pub(crate) fn add(&self, count: usize) {
        self.0.fetch_add(count as u64, Relaxed);
    }

    fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }
}

impl fmt::Display for SessionState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Connected => "connected",
            Self::Connecting => "connecting",
            Self::Retrying => "retrying",
            Self::Detached => "detached",
            Self::Disconnected => "disconnected",
            Self::Blocked => "blocked",
        })
    }
}
