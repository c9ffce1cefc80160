//! The sections that say how clients reach the process: `[irc]`, `[tls]` and `[admin]`.

use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;

use encoding_rs::{Encoding, WINDOWS_1252};
use ipnet::IpNet;

use crate::pasted::Address;
use crate::setting::{Refusal, Scalar, Section, Value, section};

section! {
    /// How IRC clients connect.
    pub struct Irc {
        /// Plaintext listeners.
        listen: Vec<SocketAddr> = vec![([127, 0, 0, 1], 6667).into()],
        /// TLS listeners.
        listen_tls: Vec<SocketAddr> = vec![([127, 0, 0, 1], 6697).into()],
        /// Plaintext WebSocket listeners.
        listen_websocket: Vec<SocketAddr> = Vec::new(),
        /// WebSocket listeners with TLS.
        listen_websocket_tls: Vec<SocketAddr> = Vec::new(),
        /// Whether a plaintext listener may be reachable beyond loopback.
        allow_plaintext: bool = false,
        /// Who may name a client's address with the PROXY protocol.
        trusted_proxies: Vec<Subnet> = Vec::new(),
        /// How text that is not UTF-8 is read.
        fallback_encoding: &'static Encoding = WINDOWS_1252,
    }
}

impl Section for Irc {
    fn check(&self) -> Result<(), Refusal> {
        if self.allow_plaintext {
            return Ok(());
        }
        loopback_only("irc", "irc.listen", &self.listen)?;
        loopback_only("irc", "irc.listen_websocket", &self.listen_websocket)
    }
}

section! {
    /// The certificate of all TLS listeners. It is self-signed unless both files are named.
    pub struct Tls {
        /// The certificate chain, in PEM.
        cert: Option<PathBuf> = None,
        /// Its private key, in PEM.
        key: Option<PathBuf> = None,
        /// How long IRC clients should insist on TLS (strict transport security).
        sts: Option<Duration> = None,
    }
}

impl Section for Tls {
    fn check(&self) -> Result<(), Refusal> {
        match (&self.cert, &self.key) {
            (Some(_), None) => Err(("tls.cert", "tls.key must be set too".into())),
            (None, Some(_)) => Err(("tls.key", "tls.cert must be set too".into())),
            _ => Ok(()),
        }
    }
}

section! {
    /// The admin page.
    pub struct Admin {
        /// HTTP listeners.
        listen: Vec<SocketAddr> = vec![([127, 0, 0, 1], 8706).into()],
        /// HTTPS listeners.
        listen_tls: Vec<SocketAddr> = Vec::new(),
        /// Whether an HTTP listener may be reachable beyond loopback.
        allow_plaintext: bool = false,
        /// A file with the password for the account that the first start creates.
        password_file: Option<PathBuf> = None,
    }
}

impl Section for Admin {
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
