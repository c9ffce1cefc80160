//! An address that a user has named, and the guard that keeps it off the operator's own network.

use std::net::{IpAddr, SocketAddr};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use hyper::Uri;
use percent_encoding::{AsciiSet, CONTROLS, percent_decode_str, utf8_percent_encode};
use serde::{Deserialize, Serialize};

use crate::direct::permits;

const MAX_LENGTH: usize = 2048;
const UNSAFE_IN_PATH: &AsciiSet = &CONTROLS.add(b' ').add(b'"').add(b'<').add(b'>').add(b'`');

/// Its path and login are secrets: whoever has them can send to the user, or read along.
#[derive(Clone, PartialEq, Serialize, Deserialize, derive_more::Debug)]
#[debug("Endpoint({})", self.origin())]
pub(crate) struct Endpoint {
    pub(super) is_secure: bool,
    /// In lower case, and without brackets.
    pub(super) host: String,
    pub(super) port: u16,
    /// With the query.
    pub(super) path: String,
    /// `user:password`, percent-encoded.
    login: Option<String>,
}

impl Endpoint {
    /// Reads a URL as it is typed or pasted. Without a scheme it is HTTPS.
    pub(crate) fn parse(text: &str) -> Result<Self, &'static str> {
        const MALFORMED: &str = "it is no address like https://ntfy.example.org/topic";
        let text = config::pasted::trim(text).trim_matches(['<', '>', '"', '\'']);
        if text.len() > MAX_LENGTH {
            return Err("the address is longer than 2048 bytes");
        }
        let text = text.split('#').next().unwrap_or_default();
        let (scheme, rest) = (text.split_once("://"))
            .filter(|(scheme, _)| !scheme.contains(['/', '?']))
            .unwrap_or(("https", text));
        let is_secure = match &*scheme.to_ascii_lowercase() {
            "https" => true,
            "http" => false,
            _ => return Err("the address must start with https://"),
        };
        let (site, path) = rest.split_at(rest.find(['/', '?']).unwrap_or(rest.len()));
        let (login, site) = match site.rsplit_once('@') {
            Some((login, site)) => (Some(login.to_owned()), site),
            None => (None, site),
        };
        if !site.is_ascii() {
            return Err("write the host name in its ASCII form, with xn--");
        }
        let site = config::pasted::Address::parse(site, &[]).or(Err(MALFORMED))?;
        let slash = if path.starts_with('/') { "" } else { "/" };
        let endpoint = Self {
            is_secure,
            host: site.host.trim_matches(['[', ']']).to_ascii_lowercase(),
            port: site.port.unwrap_or(default_port(is_secure)),
            path: format!("{slash}{}", utf8_percent_encode(path, UNSAFE_IN_PATH)),
            login,
        };
        let whole = endpoint.origin() + &endpoint.path;
        whole.parse::<Uri>().or(Err(MALFORMED))?;
        Ok(endpoint)
    }

    /// Its scheme, host and port, which may be shown.
    pub(crate) fn origin(&self) -> String {
        let scheme = if self.is_secure { "https" } else { "http" };
        format!("{scheme}://{}", self.site())
    }

    /// The value of the `Host` header.
    pub(super) fn site(&self) -> String {
        let host = match self.host.contains(':') {
            true => format!("[{}]", self.host),
            false => self.host.clone(),
        };
        match self.port == default_port(self.is_secure) {
            true => host,
            false => format!("{host}:{}", self.port),
        }
    }

    /// The value of the `Authorization` header, if the address holds a login.
    pub(super) fn login(&self) -> Option<String> {
        let login = self.login.as_ref()?;
        let colon = (!login.contains(':')).then_some(b':');
        let plain: Vec<u8> = percent_decode_str(login).chain(colon).collect();
        Some(format!("Basic {}", STANDARD.encode(plain)))
    }

    /// What can be judged before its name is looked up.
    pub(super) fn check_scheme(&self, allow_private: bool) -> Result<(), String> {
        match self.is_secure || allow_private {
            true => Ok(()),
            false => Err("it must be HTTPS, unless the operator sets push.allow_private".into()),
        }
    }

    /// The only places to connect to, given what its name has resolved to. One address that is not
    /// allowed refuses the name.
    pub(super) fn guard(
        &self,
        resolved: &[IpAddr],
        allow_private: bool,
    ) -> Result<Vec<SocketAddr>, String> {
        self.check_scheme(allow_private)?;
        let are_all = |leave| !resolved.is_empty() && resolved.iter().all(|ip| permits(*ip, leave));
        let host = &self.host;
        if are_all(allow_private) {
            Ok(resolved.iter().map(|ip| (*ip, self.port).into()).collect())
        } else if are_all(true) {
            Err(format!(
                "{host} is not a public address, and the operator has not set push.allow_private"
            ))
        } else {
            Err(format!("{host} is not the address of a host"))
        }
    }
}

fn default_port(is_secure: bool) -> u16 {
    if is_secure { 443 } else { 80 }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn addresses_are_read_as_they_are_pasted() {
        for (typed, origin, path) in [
            ("ntfy.example/topic", "https://ntfy.example", "/topic"),
            ("<HTTPS://A.Example:443/T#x>", "https://a.example", "/T"),
            ("http://[::1]:81?a=b", "http://[::1]:81", "/?a=b"),
            (
                "a.example/ä b?to=x://y",
                "https://a.example",
                "/%C3%A4%20b?to=x://y",
            ),
            ("https://u:p@ss@a.example", "https://a.example", "/"),
        ] {
            let endpoint = Endpoint::parse(typed).unwrap();
            assert_eq!((&*endpoint.origin(), &*endpoint.path), (origin, path));
        }
        for bad in [
            "",
            "ftp://a.example",
            "https://",
            "https://a:99999/",
            "a b/c",
        ] {
            assert!(Endpoint::parse(bad).is_err(), "{bad}");
        }
    }

    #[test]
    fn a_login_becomes_a_header_and_is_never_shown() {
        let endpoint = Endpoint::parse("https://:tk%5F1@a.example/secret").unwrap();
        assert_eq!(endpoint.login().unwrap(), "Basic OnRrXzE=");
        assert_eq!(format!("{endpoint:?}"), "Endpoint(https://a.example)");
    }

    #[test]
    fn only_https_to_public_addresses_passes_without_leave() {
        for (url, resolved, by_default, with_leave) in [
            ("https://a.example", "1.2.3.4 2a00::1", true, true),
            ("http://a.example", "1.2.3.4", false, true),
            ("https://a.example", "127.0.0.1", false, true),
            ("https://a.example", "1.2.3.4 10.0.0.1", false, true),
            ("https://a.example", "169.254.0.1", false, true),
            ("https://a.example", "::ffff:192.168.0.1", false, true),
            ("https://a.example", "64:ff9b::7f00:1", false, true),
            ("https://a.example", "0.0.0.0", false, false),
            ("https://a.example", "", false, false),
        ] {
            let ips: Vec<_> = (resolved.split_whitespace().map(|it| it.parse().unwrap())).collect();
            let passes = |leave| Endpoint::parse(url).unwrap().guard(&ips, leave).is_ok();
            let expected = (by_default, with_leave);
            assert_eq!((passes(false), passes(true)), expected, "{url} {resolved}");
        }
    }

    proptest! {
        #[test]
        fn whatever_is_accepted_cannot_break_a_request(text in "(https?://)?[a1.:@/?#%\\[\\] \r\né]{0,16}") {
            if let Ok(endpoint) = Endpoint::parse(&text) {
                let sent = endpoint.site() + &endpoint.path;
                prop_assert!(sent.bytes().all(|byte| byte.is_ascii_graphic()));
            }
        }
    }
}
