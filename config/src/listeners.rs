//! The sections that say how clients reach the process: `[irc]`, `[tls]` and `[admin]`.

use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;

use encoding_rs::{Encoding, WINDOWS_1252};
use ipnet::IpNet;

use crate::pasted::Address;
use crate::setting::{Key, Refusal, Scalar, Section, Value};

/// How IRC clients connect.
#[derive(Clone, Debug, PartialEq)]
pub struct Irc {
    /// Plaintext listeners.
    pub listen: Vec<SocketAddr>,
    /// TLS listeners.
    pub listen_tls: Vec<SocketAddr>,
    /// Plaintext WebSocket listeners.
    pub listen_websocket: Vec<SocketAddr>,
    /// WebSocket listeners with TLS.
    pub listen_websocket_tls: Vec<SocketAddr>,
    /// Whether a plaintext listener may be reachable beyond loopback.
    pub allow_plaintext: bool,
    /// Who may name a client's address with the PROXY protocol.
    pub trusted_proxies: Vec<Subnet>,
    /// How text that is not UTF-8 is read.
    pub fallback_encoding: &'static Encoding,
}

impl Default for Irc {
    fn default() -> Self {
        Self {
            listen: vec![([127, 0, 0, 1], 6667).into()],
            listen_tls: vec![([127, 0, 0, 1], 6697).into()],
            listen_websocket: Vec::new(),
            listen_websocket_tls: Vec::new(),
            allow_plaintext: false,
            trusted_proxies: Vec::new(),
            fallback_encoding: WINDOWS_1252,
        }
    }
}

impl Section for Irc {
    fn keys(&mut self) -> Vec<Key<'_>> {
        vec![
            ("listen", &mut self.listen),
            ("listen_tls", &mut self.listen_tls),
            ("listen_websocket", &mut self.listen_websocket),
            ("listen_websocket_tls", &mut self.listen_websocket_tls),
            ("allow_plaintext", &mut self.allow_plaintext),
            ("trusted_proxies", &mut self.trusted_proxies),
            ("fallback_encoding", &mut self.fallback_encoding),
        ]
    }

    fn check(&self) -> Result<(), Refusal> {
        if self.allow_plaintext {
            return Ok(());
        }
        loopback_only("irc", "irc.listen", &self.listen)?;
        loopback_only("irc", "irc.listen_websocket", &self.listen_websocket)
    }
}

/// The certificate of all TLS listeners. It is self-signed unless both files are named.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Tls {
    /// The certificate chain, in PEM.
    pub cert: Option<PathBuf>,
    /// Its private key, in PEM.
    pub key: Option<PathBuf>,
    /// How long IRC clients should insist on TLS (strict transport security).
    pub sts: Option<Duration>,
}

impl Section for Tls {
    fn keys(&mut self) -> Vec<Key<'_>> {
        vec![
            ("cert", &mut self.cert),
            ("key", &mut self.key),
            ("sts", &mut self.sts),
        ]
    }

    fn check(&self) -> Result<(), Refusal> {
        match (&self.cert, &self.key) {
            (Some(_), None) => Err(("tls.cert", "tls.key must be set too".into())),
            (None, Some(_)) => Err(("tls.key", "tls.cert must be set too".into())),
            _ => Ok(()),
        }
    }
}

/// The admin page.
#[derive(Clone, Debug, PartialEq)]
pub struct Admin {
    /// HTTP listeners.
    pub listen: Vec<SocketAddr>,
    /// HTTPS listeners.
    pub listen_tls: Vec<SocketAddr>,
    /// Whether an HTTP listener may be reachable beyond loopback.
    pub allow_plaintext: bool,
    /// A file with the password for the account that the first start creates.
    pub password_file: Option<PathBuf>,
}

impl Default for Admin {
    fn default() -> Self {
        Self {
            listen: vec![([127, 0, 0, 1], 8706).into()],
            listen_tls: Vec::new(),
            allow_plaintext: false,
            password_file: None,
        }
    }
}

impl Section for Admin {
    fn keys(&mut self) -> Vec<Key<'_>> {
        vec![
            ("listen", &mut self.listen),
            ("listen_tls", &mut self.listen_tls),
            ("allow_plaintext", &mut self.allow_plaintext),
            ("password_file", &mut self.password_file),
        ]
    }

    fn check(&self) -> Result<(), Refusal> {
        if self.allow_plaintext {
            return Ok(());
        }
        loopback_only("admin", "admin.listen", &self.listen)
    }
}

pub(crate) fn loopback_only(
    section: &str,
    key: &'static str,
    listen: &[SocketAddr],
) -> Result<(), Refusal> {
    match listen
        .iter()
        .find(|address| !address.ip().to_canonical().is_loopback())
    {
        None => Ok(()),
        Some(address) => Err((
            key,
            format!(
                "{address} would take passwords unencrypted from beyond this machine \
                 (use {key}_tls, or set {section}.allow_plaintext = true)"
            ),
        )),
    }
}

/// One IP address, or a range such as `10.0.0.0/8`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Subnet(IpNet);

impl Subnet {
    /// Whether the address is in the range. An IPv4 address mapped into IPv6 counts as IPv4.
    pub fn contains(&self, address: IpAddr) -> bool {
        self.0.contains(&address.to_canonical())
    }
}

impl Scalar for Subnet {
    fn read(value: &Value<'_>) -> Result<Self, String> {
        value.parse(r#"an IP address or a range such as "10.0.0.0/8""#, |text| {
            let (host, mask) = text
                .split_once('/')
                .map_or((text, None), |(a, b)| (a, Some(b)));
            let host = Address::parse(host, &[])
                .ok()
                .filter(|it| it.port.is_none());
            let ip = host?.local_ip()?;
            let length = match mask.map(str::trim) {
                None => IpNet::from(ip).prefix_len(),
                Some(mask) => (mask.parse().ok())
                    .or_else(|| ipnet::ip_mask_to_prefix(mask.parse().ok()?).ok())?,
            };
            // Clients' addresses are compared as IPv4 where they can be.
            let range = match ip.to_canonical() {
                plain if plain != ip && length >= 96 => IpNet::new(plain, length - 96),
                _ => IpNet::new(ip, length),
            };
            range.ok().map(Self)
        })
    }
}
