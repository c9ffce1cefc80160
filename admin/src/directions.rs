//! Where people reach the bouncer, as far as its configuration and its listeners tell.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use bouncer::Password;
use config::Setup;
use config::pasted::Address;

const IRC_TLS_PORT: u16 = 6697;

/// What to put in a client's settings, and in links.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Directions {
    /// IRC without TLS.
    pub plain: Option<Endpoint>,
    /// IRC over TLS.
    pub secure: Option<Endpoint>,
    /// The SHA-256 fingerprint to pin there, if nobody vouches for the certificate.
    pub pin: Option<String>,
    /// The addresses of the pages, the best first. Each ends in `/`.
    pub pages: Vec<String>,
    /// Whether only this machine can open the first of them.
    pub pages_are_local: bool,
}

/// A host and a port. It is displayed as in a URL.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Endpoint {
    /// A name, or an IP address without brackets.
    pub host: String,
    /// The port.
    pub port: u16,
    /// Whether it leads to a listener that only this machine reaches.
    pub is_local: bool,
}

impl Directions {
    /// `own_name` stands in for the machine's name where the configuration gives none, and
    /// `self_signed` is the certificate's fingerprint if it is of that kind.
    pub fn new(
        setup: &Setup,
        listeners: &[(&str, SocketAddr)],
        own_name: Option<&str>,
        self_signed: Option<String>,
    ) -> Self {
        // `direct.address` tells nothing of a listener that has an address of its own.
        let public = setup.public_host();
        let is_named = setup.page_url.is_some() || setup.acme.is_on();
        let endpoint = |key: &str| {
            let own = listeners.iter().filter(|it| it.0 == key).map(|it| it.1);
            let address = own.min_by_key(|it| it.ip().is_loopback())?;
            let (ip, is_tls) = (address.ip(), key.ends_with("_tls"));
            let name = match ip.is_unspecified() {
                true => public.as_deref().or(own_name),
                // Nobody is told to send a password in plaintext to the public name.
                false => public.as_deref().filter(|_| is_named && is_tls),
            };
            Some(Endpoint {
                host: name.map_or_else(|| from_here(ip).to_string(), str::to_owned),
                port: address.port(),
                is_local: ip.is_loopback(),
            })
        };
        let (listener, public_address) = (endpoint("irc.listen_tls"), setup.irc_address.clone());
        let public_address = public_address.map(|Address { host, port, .. }| Endpoint {
            host,
            port: port.unwrap_or(IRC_TLS_PORT),
            is_local: false,
        });
        let mut pages: Vec<_> = [("admin.listen_tls", "https"), ("admin.listen", "http")]
            .into_iter()
            .filter_map(|(key, scheme)| {
                let at = endpoint(key)?;
                Some((is_loopback(&at.host), format!("{scheme}://{at}/")))
            })
            .collect();
        pages.sort_by_key(|(is_local, _)| *is_local);
        if let Some(url) = &setup.page_url {
            pages = vec![(false, format!("{}{}/", url.origin(), url.prefix()))];
        }
        Self {
            plain: endpoint("irc.listen"),
            // With no listener, the certificate is a proxy's.
            pin: self_signed.filter(|_| listener.is_some()),
            secure: public_address.or(listener),
            pages_are_local: pages.first().is_some_and(|(is_local, _)| *is_local),
            pages: pages.into_iter().map(|(_, page)| page).collect(),
        }
    }

    /// The link with an invitation's token, if anything serves the pages.
    pub fn link(&self, token: &Password) -> Option<String> {
        Some(format!("{}invite/{}", self.pages.first()?, token.as_str()))
    }

    /// The pin as Irssi and OpenSSL write it: `AB:CD:…`.
    pub fn pin_in_pairs(&self) -> Option<String> {
        let upper = self.pin.as_ref()?.to_ascii_uppercase();
        let pairs = upper.as_bytes().chunks(2).map(String::from_utf8_lossy);
        Some(pairs.collect::<Vec<_>>().join(":"))
    }

    /// Puts first the address at which a browser has reached the pages, unless ours is better.
    pub(crate) fn reached_at(&mut self, scheme: &str, site: &Address) {
        let is_local = is_loopback(&site.host);
        if !is_local || self.pages_are_local || self.pages.is_empty() {
            self.pages.insert(0, format!("{scheme}://{site}/"));
            self.pages_are_local = is_local;
        }
    }
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.host.contains(':') {
            true => write!(f, "[{}]:{}", self.host, self.port),
            false => write!(f, "{}:{}", self.host, self.port),
        }
    }
}

/// The address at which this machine reaches a listener.
fn from_here(ip: IpAddr) -> IpAddr {
    match ip {
        IpAddr::V4(Ipv4Addr::UNSPECIFIED) => Ipv4Addr::LOCALHOST.into(),
        IpAddr::V6(Ipv6Addr::UNSPECIFIED) => Ipv6Addr::LOCALHOST.into(),
        own => own,
    }
}

fn is_loopback(host: &str) -> bool {
    host == "localhost" || host.parse().is_ok_and(|ip: IpAddr| ip.is_loopback())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn directions(config: &str, own_name: Option<&str>) -> Directions {
        let setup = Setup::parse(config).unwrap();
        Directions::new(&setup, &setup.listeners(), own_name, Some("0aff".into()))
    }

    #[test]
    fn tls_is_reached_under_the_best_name_that_is_known() {
        let (open, direct) = ("irc.listen_tls = '[::]:1'", "direct.address = 'd.example'");
        let url = "admin.url = 'https://a.example/bnc'";
        for (config, own_name, expected) in [
            (open.to_owned(), None, "[::1]:1"),
            (open.to_owned(), Some("HOST"), "HOST:1"),
            (format!("{open}\n{direct}"), Some("HOST"), "d.example:1"),
            (direct.to_owned(), Some("HOST"), "127.0.0.1:6697"),
            (format!("{open}\n{direct}\n{url}"), None, "a.example:1"),
            (
                format!("{url}\ntls.acme_domains = 'c.example'"),
                None,
                "c.example:6697",
            ),
            (
                format!("{url}\nirc.public_address = 'i.example:443'"),
                None,
                "i.example:443",
            ),
        ] {
            let secure = directions(&config, own_name).secure.unwrap();
            assert_eq!(secure.to_string(), expected, "{config}");
        }
    }

    #[test]
    fn a_container_never_gives_its_own_loopback_for_a_published_port() {
        let plain = |listener: &str, config| {
            let listeners = [("irc.listen", listener.parse().unwrap())];
            let found = Directions::new(
                &Setup::parse(config).unwrap(),
                &listeners,
                Some("HOST"),
                None,
            );
            found.plain.unwrap().host
        };
        assert_eq!(plain("0.0.0.0:1", ""), "HOST");
        assert_eq!(
            plain("0.0.0.0:1", "direct.address = 'd.example'"),
            "d.example"
        );
        assert_eq!(
            plain("127.0.0.1:1", "direct.address = 'd.example'"),
            "127.0.0.1"
        );
    }

    #[test]
    fn behind_a_proxy_nothing_is_pinned_and_plaintext_stays_on_loopback() {
        let config =
            "admin.url = 'a.example/bnc'\n[irc]\nlisten_tls = []\npublic_address = 'a.example'";
        let found = directions(config, None);
        assert_eq!(found.pages, ["https://a.example/bnc/"]);
        assert_eq!(found.plain.unwrap().to_string(), "127.0.0.1:6667");
        assert_eq!(found.pin, None);
        assert_eq!(directions("", None).pin_in_pairs().unwrap(), "0A:FF");
    }
}
