//! The sections that tune the process: `[crypto]`, `[history]`, `[limits]` and `[log]`.

use std::path::PathBuf;
use std::time::Duration;

use crate::setting::{Refusal, Scalar, Section, Value, section};

const SECOND: Duration = Duration::from_secs(1);

section! {
    /// Keys and algorithms.
    pub struct Crypto {
        /// The size of new key pairs.
        rsa_bits: usize = 3072,
        /// Whether DH group 1 and MD5 are offered and accepted.
        allow_weak: bool = false,
        /// The key that seals secrets at rest, if it is not the one in the data directory.
        master_key_file: Option<PathBuf> = None,
        /// How often a SILC link gets new session keys.
        rekey_interval: Duration = 3600 * SECOND,
        /// Whether a direct link to a peer may go to a loopback, private or link-local address.
        allow_private_peers: bool = false,
    }
}

impl Section for Crypto {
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

section! {
    /// The scrollback.
    pub struct History {
        /// Whether anything is stored.
        enabled: bool = true,
        /// The age at which an entry is deleted.
        max_age: Option<Duration> = None,
        /// The size of the store in bytes, within which it is kept by deleting old entries.
        max_size: Option<u64> = None,
        /// How many recent messages a device gets when it first attaches.
        new_device_tail: usize = 100,
    }
}

impl Section for History {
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

section! {
    /// What one user or connection may take.
    pub struct Limits {
        /// IRC connections that have not logged in, in all.
        unregistered_connections: usize = 512,
        /// How long an IRC connection may take to log in.
        registration_time: Duration = 60 * SECOND,
        /// Devices attached to one session.
        devices_per_session: usize = 32,
        /// Networks of one user.
        networks_per_user: usize = 32,
        /// Channels joined by one session.
        channels_per_session: usize = 500,
        /// Commands of one device that wait for an answer.
        pending_commands: usize = 256,
        /// Bytes waiting for one device before it counts as stalled.
        device_queue: u64 = 4 << 20,
        /// How often a SILC server is pinged, and how long it may then stay silent.
        server_silence: Duration = 45 * SECOND,
    }
}

impl Section for Limits {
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

section! {
    /// The log.
    pub struct Log {
        /// The least severe level that is written.
        level: LogLevel = LogLevel::Info,
        /// How a line is written.
        format: LogFormat = LogFormat::Text,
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
