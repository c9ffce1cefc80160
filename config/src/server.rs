//! The `[server]` section.

use std::net::SocketAddr;
use std::time::Duration;

use crate::pasted;
use crate::setting::{Passphrase, Refusal, Scalar, Section, Value, section};

section! {
    /// The built-in SILC server.
    pub struct Server {
        /// Whether it runs beside the bouncer.
        enabled: bool = true,
        /// Where SILC clients connect.
        listen: Vec<SocketAddr> = vec![([127, 0, 0, 1], 7060).into()],
        /// The name that it gives to clients.
        name: String = "silcbnc.local".to_owned(),
        /// What a client must know to connect.
        passphrase: Option<Passphrase> = None,
        /// The text of the message of the day.
        motd: Option<String> = None,
        /// Who may become an operator with a passphrase.
        operators: Vec<Operator> = Vec::new(),
        /// Who may become an operator with a key.
        operator_keys: Vec<OperatorKey> = Vec::new(),
        /// How long a detached session is kept, if not for ever.
        detach_time: Option<Duration> = Some(Duration::from_secs(86_400)),
        /// The most connections, and the most sessions with the detached ones counted.
        max_clients: usize = 10_000,
        /// The most connections from one address other than loopback.
        max_clients_per_address: usize = 100,
        /// The most channels.
        max_channels: usize = 10_000,
        /// The most key exchanges under way.
        max_handshakes: usize = 2048,
        /// How long a key exchange may take, and then the registration.
        handshake_time: Duration = Duration::from_secs(60),
        /// A client with this many bytes unsent is dropped.
        client_queue: u64 = 8 << 20,
    }
}

/// What the built-in server keeps for clients that ask it to hold their messages.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Holding {
    /// `server.hold_size`: the most bytes for one session. With `None`, nothing is held.
    pub size: Option<u64>,
    /// `server.hold_total`: the most bytes for all sessions together.
    pub total: u64,
    /// `server.link_grace`: how long a session outlasts a dropped link.
    pub link_grace: Duration,
}

impl Default for Holding {
    fn default() -> Self {
        Self {
            size: Some(16 << 20),
            total: 512 << 20,
            link_grace: Duration::from_secs(300),
        }
    }
}

impl Section for Holding {
    fn check(&self) -> Result<(), Refusal> {
        match self.size {
            Some(size) if size < 256 << 10 => Err((
                "server.hold_size",
                r#"expected at least 256 KiB, or "off""#.to_owned(),
            )),
            Some(size) if size > self.total => Err((
                "server.hold_total",
                "expected at least as much as server.hold_size".to_owned(),
            )),
            _ => Ok(()),
        }
    }
}

/// An operator of the server, written `name:passphrase`.
#[derive(Clone, Debug, PartialEq)]
pub struct Operator {
    /// The name to give to OPER.
    pub name: String,
    /// What proves it.
    pub passphrase: Passphrase,
}

/// An operator of the server, written `name:fingerprint`.
#[derive(Clone, Debug, PartialEq)]
pub struct OperatorKey {
    /// The name to give to OPER.
    pub name: String,
    /// The fingerprint of the key that the operator connects with.
    pub fingerprint: [u8; 20],
}

impl Section for Server {
    fn tidy(&mut self) {
        self.name = pasted::unquote(&self.name).to_owned();
    }

    fn check(&self) -> Result<(), Refusal> {
        let legal = |c: char| c.is_ascii_alphanumeric() || "._-".contains(c);
        if !(1..=255).contains(&self.name.len()) || !self.name.chars().all(legal) {
            let reason = format!("expected a host name, found {:?}", self.name);
            return Err(("server.name", reason));
        }
        let counts = [
            ("server.max_clients", self.max_clients),
            (
                "server.max_clients_per_address",
                self.max_clients_per_address,
            ),
            ("server.max_channels", self.max_channels),
            ("server.max_handshakes", self.max_handshakes),
        ];
        if let Some((key, _)) = counts.into_iter().find(|(_, count)| *count == 0) {
            return Err((key, "expected at least 1".to_owned()));
        }
        if self.handshake_time < Duration::from_secs(1) {
            return Err(("server.handshake_time", "expected at least 1s".to_owned()));
        }
        if self.client_queue < 1 << 20 {
            return Err(("server.client_queue", "expected at least 1 MiB".to_owned()));
        }
        if self.motd.as_ref().is_some_and(|text| text.len() > 32 << 10) {
            return Err(("server.motd", "expected at most 32 KiB".to_owned()));
        }
        Ok(())
    }
}

impl Scalar for Operator {
    fn read(value: &Value<'_>) -> Result<Self, String> {
        match String::read(value)?.split_once(':') {
            Some((name, passphrase)) if !name.is_empty() && !passphrase.is_empty() => Ok(Self {
                name: pasted::trim(name).to_owned(),
                passphrase: passphrase.into(),
            }),
            _ => Err(r#"expected "name:passphrase""#.to_owned()),
        }
    }
}

impl Scalar for OperatorKey {
    fn read(value: &Value<'_>) -> Result<Self, String> {
        value.parse(r#""name:fingerprint", with 40 hex digits"#, |text| {
            let (name, hex) = text.split_once(':').filter(|(name, _)| !name.is_empty())?;
            Some(Self {
                name: name.trim_end().to_owned(),
                fingerprint: pasted::hex(hex)?,
            })
        })
    }
}
