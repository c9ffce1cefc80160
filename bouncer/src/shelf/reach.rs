//! Links that work only on the bouncer's own machine, and what others are given in their place.

use std::net::IpAddr;

use super::Shelf;

/// How a link starts that nothing serves. It still names its file in commands.
pub(super) const UNSERVED: &str = "silcbnc:";

/// The start of links that are of no use to someone.
#[derive(Clone)]
pub(crate) struct LocalLinks(Box<str>);

impl Shelf {
    /// `None` if links work at this address. With no address, it is some other machine.
    pub(crate) fn unreachable_from(&self, address: Option<IpAddr>) -> Option<LocalLinks> {
        let is_local = address.is_some_and(|ip| ip.to_canonical().is_loopback());
        let url = self.url().filter(|url| !is_local && is_loopback(url))?;
        Some(LocalLinks(format!("{url}/f/").into()))
    }
}

impl LocalLinks {
    pub(crate) fn hidden(&self, text: &str) -> String {
        text.replace(&*self.0, &format!("{UNSERVED}/f/"))
    }

    /// Replaces those in the lines that follow `start`. No line grows.
    pub(crate) fn hide(&self, out: &mut Vec<u8>, start: usize) {
        let lines = String::from_utf8_lossy(&out[start..]);
        if lines.contains(&*self.0) {
            let hidden = self.hidden(&lines);
            out.truncate(start);
            out.extend(hidden.into_bytes());
        }
    }
}

/// Whether a URL, or a host with or without a port, names the machine of whoever reads it.
pub(crate) fn is_loopback(url: &str) -> bool {
    let rest = url.split_once("://").map_or(url, |it| it.1);
    let site = config::pasted::Address::parse(rest.split('/').next().unwrap_or(rest), &[]);
    site.is_ok_and(|site| match site.host.parse::<IpAddr>() {
        Ok(ip) => ip.to_canonical().is_loopback() || ip.is_unspecified(),
        Err(_) => site.host.eq_ignore_ascii_case("localhost"),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn loopback_is_known_in_each_spelling() {
        for local in [
            "http://127.0.0.1:8707",
            "https://[::1]/x",
            "LocalHost:1",
            "http://0.0.0.0",
        ] {
            assert!(is_loopback(local), "{local}");
        }
        for other in ["https://files.example/127.0.0.1", "http://192.168.0.2:8707"] {
            assert!(!is_loopback(other), "{other}");
        }
    }
}
