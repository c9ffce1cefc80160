//! The CTCP message that offers a file over a direct connection.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};

/// `DCC SEND name address port size [token]`. It displays with its CTCP delimiters.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct DccSend {
    /// The sender's word for the file. Never use it as a path.
    pub name: String,
    /// Where to connect. Port 0 with a token asks the receiver to listen and say where.
    pub address: SocketAddr,
    /// The size in bytes.
    pub size: u64,
    /// Ties the receiver's answer to an offer with port 0.
    pub token: Option<u64>,
}

impl DccSend {
    /// Whether a message's text is any DCC request, readable or not.
    pub fn is_dcc(text: &str) -> bool {
        text.get(..5)
            .is_some_and(|start| start.eq_ignore_ascii_case("\x01DCC "))
    }

    /// Reads a message's text.
    pub fn parse(text: &str) -> Option<Self> {
        let (verb, rest) = text.split_at_checked(10)?;
        verb.eq_ignore_ascii_case("\x01DCC SEND ").then_some(())?;
        let rest = rest.trim_end_matches(['\x01', ' ']);
        // Some clients leave a name with spaces unquoted, so the numbers are read from the end.
        // Read with a token, an offer without one would have its address as the port.
        let with_token = rest.rsplit_once(' ').and_then(|(rest, token)| {
            Some(Self {
                token: Some(token.parse().ok()?),
                ..Self::parse_plain(rest)?
            })
        });
        with_token.or_else(|| Self::parse_plain(rest))
    }

    fn parse_plain(text: &str) -> Option<Self> {
        let mut words = text.rsplitn(4, ' ');
        let size = words.next()?.parse().ok()?;
        let port = words.next()?.parse().ok()?;
        let host = words.next()?;
        let number = host
            .parse::<u32>()
            .map(|number| Ipv4Addr::from(number).into());
        let address = SocketAddr::new(number.or_else(|_| host.parse::<IpAddr>()).ok()?, port);
        let name = words.next()?;
        let name = name
            .strip_prefix('"')
            .and_then(|n| n.strip_suffix('"'))
            .unwrap_or(name);
        Some(Self {
            name: name.to_owned(),
            address,
            size,
            token: None,
        })
    }
}

impl fmt::Display for DccSend {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = self.name.replace(|c: char| c == '"' || c.is_control(), "_");
        let quote = if name.contains(' ') || name.is_empty() {
            "\""
        } else {
            ""
        };
        write!(f, "\x01DCC SEND {quote}{name}{quote} ")?;
        match self.address.ip().to_canonical() {
            IpAddr::V4(ip) => write!(f, "{}", u32::from(ip))?,
            ip => write!(f, "{ip}")?,
        }
        write!(f, " {} {}", self.address.port(), self.size)?;
        if let Some(token) = self.token {
            write!(f, " {token}")?;
        }
        f.write_str("\x01")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn offers_read_and_write_alike() {
        for (text, name, address, token) in [
            ("a.png 2130706433 5000 12", "a.png", "127.0.0.1:5000", None),
            ("7 2130706433 5000 12", "7", "127.0.0.1:5000", None),
            ("\"a 1\" ::1 5000 12", "a 1", "[::1]:5000", None),
            ("a 16843009 0 12 44", "a", "1.1.1.1:0", Some(44)),
        ] {
            let text = format!("\x01DCC SEND {text}\x01");
            let address = address.parse().unwrap();
            let offer = DccSend {
                name: name.into(),
                address,
                size: 12,
                token,
            };
            assert_eq!(offer.to_string(), text);
            assert_eq!(DccSend::parse(&text), Some(offer));
        }
    }

    #[test]
    fn an_unquoted_name_may_end_in_a_number() {
        let offer = DccSend::parse("\x01dcc send take 2 2130706433 5000 12").unwrap();
        assert_eq!((&*offer.name, offer.token), ("take 2", None));
    }

    #[test]
    fn other_requests_are_not_offers() {
        for text in [
            "\x01DCC CHAT chat 1 2\x01",
            "\x01DCC SEND a 1 2\x01",
            "\x01DCC SENDé",
        ] {
            assert!(DccSend::is_dcc(text));
            assert_eq!(DccSend::parse(text), None);
        }
    }

    #[test]
    fn a_name_cannot_end_the_message() {
        let offer = DccSend::parse("\x01DCC SEND a\"\x01\r\nb 2130706433 5000 1").unwrap();
        assert_eq!(
            offer.to_string(),
            "\x01DCC SEND a____b 2130706433 5000 1\x01"
        );
    }
}
