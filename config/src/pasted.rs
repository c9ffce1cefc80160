//! Values as people paste them: with blanks, quotes and invisible characters around them, and
//! addresses in the spellings of other programs.

use std::fmt;
use std::net::{IpAddr, SocketAddr};

/// A host with or without a port.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Address {
    /// A name in lower case, or an IP address without brackets.
    pub host: String,
    /// The port, if one was given.
    pub port: Option<u16>,
}

/// The text without the blanks and invisible characters around it.
pub fn trim(text: &str) -> &str {
    text.trim_matches(|c: char| c.is_whitespace() || is_invisible(c))
}

/// As [`trim`], and without enclosing quotes or angle brackets.
pub fn unquote(text: &str) -> &str {
    let text = trim(text);
    let pairs = ["\"\"", "''", "``", "<>", "“”", "‘’", "„“", "«»"];
    let inner = pairs.into_iter().find_map(|pair| {
        let mut marks = pair.chars();
        text.strip_prefix(marks.next()?)?
            .strip_suffix(marks.next()?)
    });
    inner.map_or(text, trim)
}

/// The bytes of a fingerprint in hex, with any separators, and after any label that ends in `=`.
pub fn hex<const N: usize>(text: &str) -> Option<[u8; N]> {
    let text = unquote(text.rsplit('=').next()?);
    let is_gap = |c: char| c.is_whitespace() || is_invisible(c) || ":-_".contains(c);
    let mut digits = text.chars().filter(|&c| !is_gap(c));
    let mut bytes = [0; N];
    for byte in &mut bytes {
        *byte = (digits.next()?.to_digit(16)? << 4 | digits.next()?.to_digit(16)?) as u8;
    }
    digits.next().is_none().then_some(bytes)
}

fn is_invisible(c: char) -> bool {
    matches!(c, '\u{ad}' | '\u{200b}'..='\u{200f}' | '\u{202a}'..='\u{202e}')
        || matches!(c, '\u{2060}'..='\u{2069}' | '\u{feff}')
}

impl Address {
    /// Reads `host`, `host:port`, `host port`, `host/port`, `[IPv6]:port`, or a URL with one of
    /// `schemes` and no path. The error says what is wrong.
    pub fn parse(text: &str, schemes: &[&str]) -> Result<Self, &'static str> {
        let plain = |c: char| match c {
            // An input method for Chinese or Japanese gives these for ASCII's.
            '\u{ff01}'..='\u{ff5e}' => char::from_u32(c as u32 - 0xfee0),
            '。' => Some('.'),
            _ => Some(c).filter(|&c| !is_invisible(c)),
        };
        let text: String = text.chars().filter_map(plain).collect();
        let text = unquote(trim(&text).trim_end_matches([',', ';'])).to_ascii_lowercase();
        let (text, is_url) = match text.split_once("://") {
            Some((scheme, rest)) if schemes.contains(&scheme) => (rest, true),
            Some(_) => return Err("it is the URL of another protocol"),
            None => (&*text, false),
        };
        let text = text.trim_end_matches('/');
        if is_url && text.contains(['/', '?', '#']) {
            return Err("leave out what follows the host and port");
        }
        if text.contains('@') {
            return Err("leave out the name before the @");
        }
        let ip = |host: &str| {
            let inner = host.strip_prefix('[').and_then(|it| it.strip_suffix(']'));
            inner.unwrap_or(host).parse::<IpAddr>().ok()
        };
        let is_gap = |c: char| c.is_whitespace() || c == ':' || c == '/';
        let (host, port) = match text.rsplit_once(is_gap).filter(|_| ip(text).is_none()) {
            Some((host, port)) => {
                let port = port.trim_end_matches('.').parse();
                let port = port.map_err(|_| "the port must be from 1 to 65535")?;
                let host = host.trim_end();
                let bare = host.strip_suffix(':').filter(|_| ip(host).is_none());
                (bare.map_or(host, str::trim_end), Some(port))
            }
            None => (text, None),
        };
        let legal = |c: char| c.is_ascii_alphanumeric() || "-_.".contains(c);
        let host = match ip(host) {
            Some(ip) => ip.to_string(),
            None if !host.is_ascii() => return Err("write the name in its ASCII form, with xn--"),
            None if (1..=253).contains(&host.len()) && host.chars().all(legal) => host.to_owned(),
            None => return Err("write HOST or HOST:PORT"),
        };
        Ok(Self { host, port })
    }

    /// The host, if it is an IP address.
    pub fn ip(&self) -> Option<IpAddr> {
        self.host.parse().ok()
    }

    /// The same, with `localhost` taken as 127.0.0.1.
    pub(crate) fn local_ip(&self) -> Option<IpAddr> {
        let loopback = (self.host == "localhost").then_some([127, 0, 0, 1].into());
        self.ip().or(loopback)
    }

    pub(crate) fn socket(&self) -> Option<SocketAddr> {
        Some((self.local_ip()?, self.port?).into())
    }
}

/// As in a URL.
impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.host.contains(':') {
            true => write!(f, "[{}]", self.host)?,
            false => f.write_str(&self.host)?,
        }
        self.port.map_or(Ok(()), |port| write!(f, ":{port}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str) -> Result<String, &'static str> {
        Address::parse(text, &["silc"]).map(|address| address.to_string())
    }

    #[test]
    fn an_address_is_the_same_however_it_is_pasted() {
        for text in [
            " Silc.Example.org:706\r\n",
            "SILC://silc.example.org:706/",
            "<silc://silc.example.org:706>",
            "“silc.example.org:706”,",
            "silc.example.org 706",
            "silc.example.org : 706",
            "silc.example.org/706",
            "silc.example.org:706.",
            "\u{feff}silc.\u{200b}example.org\u{a0}706",
            "silc。example。org：７０６",
        ] {
            assert_eq!(read(text).unwrap(), "silc.example.org:706", "{text:?}");
        }
        for (text, clean) in [
            ("::1", "[::1]"),
            ("[::1]", "[::1]"),
            ("[0::1]:7", "[::1]:7"),
            ("::1 7", "[::1]:7"),
            ("2001:DB8:: 7", "[2001:db8::]:7"),
        ] {
            assert_eq!(read(text).unwrap(), clean);
        }
    }

    #[test]
    fn what_is_no_address_gets_its_cause() {
        for (text, cause) in [
            ("", "write HOST"),
            (":706", "write HOST"),
            ("a:b:1", "write HOST"),
            ("a b", "the port"),
            ("a:70000", "the port"),
            ("ircs://a", "another protocol"),
            ("silc://a/706", "what follows"),
            ("ann@a", "before the @"),
            ("bücher.example", "xn--"),
        ] {
            assert!(read(text).unwrap_err().contains(cause), "{text:?}");
        }
    }

    #[test]
    fn fingerprints_are_read_as_tools_print_them() {
        for text in [
            "0aFf",
            "0A:FF\n",
            "sha256 Fingerprint=0A:FF",
            "'0a\u{a0}ff'",
        ] {
            assert_eq!(hex(text), Some([0x0a, 0xff]), "{text:?}");
        }
        for text in ["0af", "0aff0", "0afg"] {
            assert_eq!(hex::<2>(text), None);
        }
    }
}
