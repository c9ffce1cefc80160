//! The server's figures.

use serde::{Deserialize, Serialize};

use super::Network;

/// The server's figures at one moment.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Status {
    /// The name that it gives to clients.
    pub name: String,
    /// The fingerprint of its key.
    pub fingerprint: String,
    /// Seconds since it started.
    pub uptime_seconds: u64,
    /// Connections past the key exchange.
    pub connections: usize,
    /// Sessions, the detached ones included.
    pub clients: usize,
    /// Sessions without a connection.
    pub detached: usize,
    /// Channels.
    pub channels: usize,
    /// Messages that it has passed on, each counted once.
    pub messages: u64,
    /// The bytes that it holds for sessions.
    #[serde(default)]
    pub held_bytes: usize,
    /// Why its channels are not being saved, while they are not.
    #[serde(default)]
    pub save_error: Option<String>,
}

impl Network {
    /// The figures as of the last input.
    pub fn status(&self) -> Status {
        Status {
            name: self.settings.config.name.clone(),
            fingerprint: self.settings.key.fingerprint().to_string(),
            uptime_seconds: self.now.saturating_duration_since(self.started).as_secs(),
            connections: self.connections.len(),
            clients: self.clients.len(),
            detached: self
                .clients
                .values()
                .filter(|it| it.connection.is_none())
                .count(),
            channels: self.channels.len(),
            messages: self.messages,
            held_bytes: self.pool.bytes(),
            save_error: None,
        }
    }
}
