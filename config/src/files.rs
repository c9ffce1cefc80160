//! The sections for what passes beside chat: `[files]` and `[direct]`.

use std::net::SocketAddr;
use std::ops::RangeInclusive;
use std::time::Duration;

use crate::listeners::loopback_only;
use crate::pasted::{self, Address};
use crate::setting::{Refusal, Scalar, Section, Value, section};

section! {
    /// Stored files, and the listener that serves and takes them.
    pub struct Files {
        /// HTTP listeners.
        listen: Vec<SocketAddr> = vec![([127, 0, 0, 1], 8707).into()],
        /// HTTPS listeners.
        listen_tls: Vec<SocketAddr> = Vec::new(),
        /// Whether an HTTP listener may be reachable beyond loopback.
        allow_plaintext: bool = false,
        /// How links start, if not with a listener's own address.
        url: Option<String> = None,
        /// The bytes that one user's files may take.
        quota: u64 = 1 << 30,
        /// The age at which a file is deleted.
        max_age: Duration = Duration::from_secs(7 * 86_400),
        /// The bytes of one MIME message, sent or received.
        max_message: u64 = 4 << 20,
    }
}

impl Section for Files {
    fn tidy(&mut self) {
        if let Some(url) = &mut self.url
            && let Some((scheme, rest)) = pasted::unquote(url).split_once("://")
        {
            *url = format!("{}://{rest}", scheme.to_ascii_lowercase());
        }
    }

    fn check(&self) -> Result<(), Refusal> {
        let is_url = |url: &str| {
            let rest = url.strip_prefix("https://").or(url.strip_prefix("http://"));
            let legal = |byte: u8| byte.is_ascii_alphanumeric() || b"-._~:/[]%".contains(&byte);
            rest.is_some_and(|rest| (1..=150).contains(&rest.len()) && rest.bytes().all(legal))
        };
        if !self.url.as_deref().is_none_or(is_url) {
            return Err((
                "files.url",
                r#"must be like "https://files.example.org""#.into(),
            ));
        }
        if self.max_age < Duration::from_secs(1) {
            return Err(("files.max_age", "must be at least 1s".into()));
        }
        if self.max_message > 64 << 20 {
            return Err(("files.max_message", "must be at most 64 MiB".into()));
        }
        match self.allow_plaintext {
            true => Ok(()),
            false => loopback_only("files", "files.listen", &self.listen),
        }
    }
}

section! {
    /// Where peers and IRC clients connect for a file transfer or a key agreement.
    pub struct Direct {
        /// The host name or address that they are given, if not this machine's own.
        address: Option<String> = None,
        /// The ports to listen on, if not any.
        ports: Option<RangeInclusive<u16>> = None,
    }
}

impl Section for Direct {
    fn tidy(&mut self) {
        if let Some(text) = &mut self.address
            && let Ok(Address { host, port: None }) = Address::parse(text, &["http", "https"])
        {
            *text = host;
        }
    }

    fn check(&self) -> Result<(), Refusal> {
        let is_host = |host: &str| {
            let legal = |byte: u8| byte.is_ascii_alphanumeric() || b"-.".contains(&byte);
            host.parse::<std::net::IpAddr>().is_ok() || host.bytes().all(legal)
        };
        match self.address.as_deref().is_none_or(is_host) {
            true => Ok(()),
            false => Err((
                "direct.address",
                "must be a host name or IP address, with no port".into(),
            )),
        }
    }
}

impl Scalar for RangeInclusive<u16> {
    fn read(value: &Value<'_>) -> Result<Self, String> {
        value.parse(r#"a range of ports such as "7100-7119""#, |text| {
            let (first, last) = text
                .split_once(['-', '–', '—', ':'])
                .unwrap_or((text, text));
            let range = first.trim().parse().ok()?..=last.trim().parse().ok()?;
            (*range.start() > 0 && !range.is_empty()).then_some(range)
        })
    }
}
