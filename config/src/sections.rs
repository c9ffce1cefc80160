//! The sections that tune the process: `[crypto]`, `[history]`, `[limits]` and `[log]`.

use std::path::PathBuf;
use std::time::Duration;

use crate::setting::{Key, Refusal, Scalar, Section, Value};

const SECOND: Duration = Duration::from_secs(1);

/// Keys and algorithms.
#[derive(Clone, Debug, PartialEq)]
pub struct Crypto {
    /// The size of new key pairs.
    pub rsa_bits: usize,
    /// Whether DH group 1 and MD5 are offered and accepted.
    pub allow_weak: bool,
    /// The key that seals secrets at rest, if it is not the one in the data directory.
    pub master_key_file: Option<PathBuf>,
    /// How often a SILC link gets new session keys.
    pub rekey_interval: Duration,
    /// Whether a direct link to a peer may go to a loopback, private or link-local address.
    pub allow_private_peers: bool,
}

impl Default for Crypto {
    fn default() -> Self {
        Self {
            rsa_bits: 3072,
            allow_weak: false,
            master_key_file: None,
            rekey_interval: 3600 * SECOND,
            allow_private_peers: false,
        }
    }
}

impl Section for Crypto {
    fn keys(&mut self) -> Vec<Key<'_>> {
        vec![
            ("rsa_bits", &mut self.rsa_bits),
            ("allow_weak", &mut self.allow_weak),
            ("master_key_file", &mut self.master_key_file),
            ("rekey_interval", &mut self.rekey_interval),
            ("allow_private_peers", &mut self.allow_private_peers),
        ]
    }

    fn check(&self) -> Result<(), Refusal> {
        require(
            "crypto.rsa_bits",
            (2048..=8192).contains(&self.rsa_bits),
            "from 2048 to 8192",
        )?;
        require(
            "crypto.rekey_interval",
            self.rekey_interval >= SECOND,
            "at least 1s",
        )
    }
}

/// The scrollback.
#[derive(Clone, Debug, PartialEq)]
pub struct History {
    /// Whether anything is stored.
    pub enabled: bool,
    /// The age at which an entry is deleted.
    pub max_age: Option<Duration>,
    /// The size of the store in bytes, within which it is kept by deleting old entries.
    pub max_size: Option<u64>,
    /// How many recent messages a device gets when it first attaches.
    pub new_device_tail: usize,
}

impl Default for History {
    fn default() -> Self {
        Self {
            enabled: true,
            max_age: None,
            max_size: None,
            new_device_tail: 100,
        }
    }
}

impl Section for History {
    fn keys(&mut self) -> Vec<Key<'_>> {
        vec![
            ("enabled", &mut self.enabled),
            ("max_age", &mut self.max_age),
            ("max_size", &mut self.max_size),
            ("new_device_tail", &mut self.new_device_tail),
        ]
    }

    // Zero often means "no limit" elsewhere; here it would delete everything.
    fn check(&self) -> Result<(), Refusal> {
        let age = self.max_age.is_none_or(|age| age >= SECOND);
        require("history.max_age", age, r#"at least 1s, or "off""#)?;
        let size = self.max_size.is_none_or(|size| size >= 1_000_000);
        require("history.max_size", size, r#"at least 1 MB, or "off""#)?;
        require(
            "history.new_device_tail",
            self.new_device_tail <= 10_000,
            "at most 10000",
        )
    }
}

/// What one user or connection may take.
#[derive(Clone, Debug, PartialEq)]
pub struct Limits {
    /// IRC connections that have not logged in, in all.
    pub unregistered_connections: usize,
    /// How long an IRC connection may take to log in.
    pub registration_time: Duration,
    /// Devices attached to one session.
    pub devices_per_session: usize,
    /// Networks of one user.
    pub networks_per_user: usize,
    /// Channels joined by one session.
    pub channels_per_session: usize,
    /// Commands of one device that wait for an answer.
    pub pending_commands: usize,
    /// Bytes waiting for one device before it counts as stalled.
    pub device_queue: u64,
    /// How often a SILC server is pinged, and how long it may then stay silent.
    pub server_silence: Duration,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            unregistered_connections: 512,
            registration_time: 60 * SECOND,
            devices_per_session: 32,
            networks_per_user: 32,
            channels_per_session: 500,
            pending_commands: 256,
            device_queue: 4 << 20,
            server_silence: 45 * SECOND,
        }
    }
}

impl Section for Limits {
    fn keys(&mut self) -> Vec<Key<'_>> {
        vec![
            (
                "unregistered_connections",
                &mut self.unregistered_connections,
            ),
            ("registration_time", &mut self.registration_time),
            ("devices_per_session", &mut self.devices_per_session),
            ("networks_per_user", &mut self.networks_per_user),
            ("channels_per_session", &mut self.channels_per_session),
            ("pending_commands", &mut self.pending_commands),
            ("device_queue", &mut self.device_queue),
            ("server_silence", &mut self.server_silence),
        ]
    }

    fn check(&self) -> Result<(), Refusal> {
        for (key, count) in [
            (
                "limits.unregistered_connections",
                self.unregistered_connections,
            ),
            ("limits.devices_per_session", self.devices_per_session),
            ("limits.networks_per_user", self.networks_per_user),
            ("limits.channels_per_session", self.channels_per_session),
            ("limits.pending_commands", self.pending_commands),
        ] {
            require(key, (1..=1_000_000).contains(&count), "from 1 to 1000000")?;
        }
        require(
            "limits.registration_time",
            self.registration_time >= SECOND,
            "at least 1s",
        )?;
        require(
            "limits.server_silence",
            self.server_silence >= SECOND,
            "at least 1s",
        )?;
        let queue = (16 << 10..=1 << 30).contains(&self.device_queue);
        require("limits.device_queue", queue, "from 16 KiB to 1 GiB")
    }
}

fn require(key: &'static str, holds: bool, range: &str) -> Result<(), Refusal> {
    if holds {
        Ok(())
    } else {
        Err((key, format!("must be {range}")))
    }
}

/// The log.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Log {
    /// The least severe level that is written.
    pub level: LogLevel,
    /// How a line is written.
    pub format: LogFormat,
}

impl Section for Log {
    fn keys(&mut self) -> Vec<Key<'_>> {
        vec![("level", &mut self.level), ("format", &mut self.format)]
    }
}

/// How much is logged.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum LogLevel {
    /// Failures.
    Error,
    /// Also what may need attention.
    Warn,
    /// Also logins and connections.
    #[default]
    Info,
    /// Also detail for finding a fault.
    Debug,
    /// Everything.
    Trace,
}

impl LogLevel {
    /// The name in the file, which `tracing` parses too.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Error => "error",
            Self::Warn => "warn",
            Self::Info => "info",
            Self::Debug => "debug",
            Self::Trace => "trace",
        }
    }
}

impl Scalar for LogLevel {
    fn read(value: &Value<'_>) -> Result<Self, String> {
        value.parse("error, warn, info, debug or trace", |text| {
            [
                Self::Error,
                Self::Warn,
                Self::Info,
                Self::Debug,
                Self::Trace,
            ]
            .into_iter()
            .find(|level| level.as_str().eq_ignore_ascii_case(text))
        })
    }
}

/// How a log line is written.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum LogFormat {
    /// For people.
    #[default]
    Text,
    /// One JSON object a line.
    Json,
}

impl Scalar for LogFormat {
    fn read(value: &Value<'_>) -> Result<Self, String> {
        value.parse("text or json", |text| {
            match text.to_ascii_lowercase().as_str() {
                "text" => Some(Self::Text),
                "json" => Some(Self::Json),
                _ => None,
            }
        })
    }
}
