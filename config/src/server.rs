//! The `[server]` section.

use std::net::SocketAddr;
use std::time::Duration;

use crate::pasted;
use crate::setting::{Key, Passphrase, Refusal, Scalar, Section, Value};

/// The built-in SILC server.
#[derive(Clone, Debug, PartialEq)]
pub struct Server {
    /// Whether it runs beside the bouncer.
    pub enabled: bool,
    /// Where SILC clients connect.
    pub listen: Vec<SocketAddr>,
    /// The name that it gives to clients.
    pub name: String,
    /// What a client must know to connect.
    pub passphrase: Option<Passphrase>,
    /// The text of the message of the day.
    pub motd: Option<String>,
    /// Who may become an operator with a passphrase.
    pub operators: Vec<Operator>,
    /// Who may become an operator with a key.
    pub operator_keys: Vec<OperatorKey>,
    /// How long a detached session is kept, if not for ever.
    pub detach_time: Option<Duration>,
    /// The most connections, and the most sessions with the detached ones counted.
    pub max_clients: usize,
    /// The most connections from one address other than loopback.
    pub max_clients_per_address: usize,
    /// The most channels.
    pub max_channels: usize,
    /// The most key exchanges under way.
    pub max_handshakes: usize,
    /// How long a key exchange may take, and then the registration.
    pub handshake_time: Duration,
    /// A client with this many bytes unsent is dropped.
    pub client_queue: u64,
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

impl Default for Server {
    fn default() -> Self {
        Self {
            enabled: true,
            listen: vec![([127, 0, 0, 1], 7060).into()],
            name: "silcbnc.local".to_owned(),
            passphrase: None,
            motd: None,
            operators: Vec::new(),
            operator_keys: Vec::new(),
            detach_time: Some(Duration::from_secs(86_400)),
            max_clients: 10_000,
            max_clients_per_address: 100,
            max_channels: 10_000,
            max_handshakes: 2048,
            handshake_time: Duration::from_secs(60),
            client_queue: 8 << 20,
        }
    }
}

impl Section for Server {
    fn keys(&mut self) -> Vec<Key<'_>> {
        vec![
            ("enabled", &mut self.enabled),
            ("listen", &mut self.listen),
            ("name", &mut self.name),
            ("passphrase", &mut self.passphrase),
            ("motd", &mut self.motd),
            ("operators", &mut self.operators),
            ("operator_keys", &mut self.operator_keys),
            ("detach_time", &mut self.detach_time),
            ("max_clients", &mut self.max_clients),
            ("max_clients_per_address", &mut self.max_clients_per_address),
            ("max_channels", &mut self.max_channels),
            ("max_handshakes", &mut self.max_handshakes),
            ("handshake_time", &mut self.handshake_time),
            ("client_queue", &mut self.client_queue),
        ]
    }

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
