//! The names under which people reach the process: `admin.url`, `irc.public_address`, and
//! `tls.acme_*` for a certificate that has them.

use std::fmt;
use std::path::PathBuf;

use crate::Config;
use crate::pasted::Address;
use crate::setting::{Refusal, Scalar, Value};

/// As many as Let's Encrypt puts in one certificate.
const MAX_DOMAINS: usize = 100;

/// How the certificate is got and renewed by ACME (RFC 8555).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Acme {
    /// `tls.acme_domains`: the names to certify. With none, ACME is off.
    pub domains: Vec<Domain>,
    /// `tls.acme_email`: where the authority may write.
    pub email: Option<Email>,
    /// `tls.acme_directory`: the authority.
    pub directory: WebAddress,
    /// `tls.acme_ca`: the certificates that vouch for the directory's own, if not the system's.
    pub ca: Option<PathBuf>,
}

impl Default for Acme {
    fn default() -> Self {
        Self {
            domains: Vec::new(),
            email: None,
            directory: WebAddress {
                secure: true,
                site: Address {
                    host: "acme-v02.api.letsencrypt.org".to_owned(),
                    port: None,
                },
                path: "/directory".to_owned(),
            },
            ca: None,
        }
    }
}

impl Acme {
    /// Whether any name is to be certified.
    pub fn is_on(&self) -> bool {
        !self.domains.is_empty()
    }

    pub(crate) fn check(&self, config: &Config) -> Result<(), Refusal> {
        let refuse = |reason: &str| Err(("tls.acme_domains", reason.to_owned()));
        let has_tls = |(key, _): &(&str, _)| key.ends_with("_tls");
        if !self.directory.secure {
            Err(("tls.acme_directory", "must start with https://".into()))
        } else if self.domains.len() > MAX_DOMAINS {
            refuse(&format!("must have at most {MAX_DOMAINS} names"))
        } else if self.is_on() && !config.listeners().iter().any(has_tls) {
            refuse("no listener would use the certificate (set irc.listen_tls)")
        } else {
            Ok(())
        }
    }
}

/// A host name that a certificate can have.
#[derive(Clone, Debug, PartialEq, Eq, derive_more::Display)]
pub struct Domain(String);

impl Scalar for Domain {
    fn read(value: &Value<'_>) -> Result<Self, String> {
        let text = value.text()?;
        let refuse = |why| format!(r#"{text:?} is not a name like "bnc.example.org": {why}"#);
        if text.contains('*') {
            return Err(refuse(
                "list each name, since a wildcard needs access to DNS",
            ));
        }
        let address = Address::parse(&text, &["http", "https", "irc", "ircs"]).map_err(refuse)?;
        let name = address.host.trim_end_matches('.');
        let is_label = |label: &str| (1..=63).contains(&label.len()) && !label.contains('_');
        match address.port {
            _ if address.ip().is_some() => Err(refuse("it is an IP address")),
            Some(_) => Err(refuse("leave out the port")),
            None if name.split('.').all(is_label) => Ok(Self(name.to_owned())),
            None => Err(refuse("each part has 1 to 63 letters, digits or '-'")),
        }
    }
}

impl Scalar for Address {
    fn read(value: &Value<'_>) -> Result<Self, String> {
        let expected = r#"where clients connect over TLS, such as "bnc.example.org:6697""#;
        value.parse(expected, |text| {
            Self::parse(text, &["ircs"])
                .ok()
                .filter(|it| it.port != Some(0))
        })
    }
}

/// An address for mail.
#[derive(Clone, Debug, PartialEq, Eq, derive_more::Display)]
pub struct Email(String);

impl Scalar for Email {
    fn read(value: &Value<'_>) -> Result<Self, String> {
        value.parse(r#"one address such as "admin@example.org""#, |text| {
            // Mail programs copy it as `Name <address>`.
            let text = text.rsplit('<').next()?.trim_end_matches('>');
            let (name, host) = text.trim_start_matches("mailto:").split_once('@')?;
            let host = Address::parse(host, &[]).ok()?;
            let legal = |c: char| c.is_ascii_graphic() && !",?".contains(c);
            (!name.is_empty() && name.chars().all(legal) && host.port.is_none())
                .then(|| Self(format!("{name}@{host}")))
        })
    }
}

/// An HTTP or HTTPS URL with no query.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct WebAddress {
    secure: bool,
    site: Address,
    path: String,
}

impl WebAddress {
    /// Whether it starts with `https`.
    pub fn is_secure(&self) -> bool {
        self.secure
    }

    /// Its host name or IP address.
    pub fn host(&self) -> &str {
        &self.site.host
    }

    /// Such as `https://example.org:8443`, as a browser sends it in `Origin`.
    pub fn origin(&self) -> String {
        let scheme = if self.secure { "https" } else { "http" };
        format!("{scheme}://{}", self.site)
    }

    /// Its path with no `/` at the end, such as `/bnc`, or nothing.
    pub fn prefix(&self) -> &str {
        self.path.trim_end_matches('/')
    }
}

impl fmt::Display for WebAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", self.origin(), self.path)
    }
}

/// With no scheme, it is HTTPS.
impl Scalar for WebAddress {
    fn read(value: &Value<'_>) -> Result<Self, String> {
        let expected = r#"a URL such as "https://example.org/bnc/", with no '?' or '#'"#;
        value.parse(expected, |text| {
            let (scheme, rest) = text.split_once("://").unwrap_or(("https", text));
            let (secure, usual_port) = match &*scheme.to_ascii_lowercase() {
                "https" => (true, 443),
                "http" => (false, 80),
                _ => return None,
            };
            let (site, path) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
            let mut site = Address::parse(site, &[]).ok()?;
            site.port.take_if(|port| *port == usual_port);
            let legal = |c: char| c.is_ascii_alphanumeric() || "-._~/%".contains(c);
            let is_plain =
                !path.contains("//") && !path.split('/').any(|it| it == "." || it == "..");
            let path = path.to_owned();
            (is_plain && path.len() <= 200 && path.chars().all(legal)).then_some(Self {
                secure,
                site,
                path,
            })
        })
    }
}

#[cfg(test)]
mod tests {
    use crate::Setup;

    #[test]
    fn a_page_url_is_the_same_however_it_is_pasted() {
        for text in [
            "https://example.org/bnc/",
            "example.org/bnc",
            " <HTTPS://Example.org:443/bnc> ",
        ] {
            let url = Setup::parse(&format!("admin.url = '{text}'"))
                .unwrap()
                .page_url;
            let url = url.unwrap();
            assert_eq!(url.origin() + url.prefix(), "https://example.org/bnc");
        }
    }

    #[test]
    fn names_and_mail_addresses_are_cleaned() {
        let text = "[tls]\nacme_domains = 'BNC.example.org., https://b.example/'\n\
                    acme_email = 'Admin <admin@Example.org>'";
        let acme = Setup::parse(text).unwrap().acme;
        let names: Vec<_> = acme.domains.iter().map(ToString::to_string).collect();
        assert_eq!(names, ["bnc.example.org", "b.example"]);
        assert_eq!(acme.email.unwrap().to_string(), "admin@example.org");
    }

    #[test]
    fn what_cannot_work_gets_its_cause() {
        for (text, cause) in [
            ("admin.url = 'ftp://a.example'", "expected a URL"),
            ("admin.url = 'https://a.example/?a=b'", "with no '?'"),
            ("admin.url = 'https://a.example//b'", "expected a URL"),
            ("tls.acme_domains = ['*.example.org']", "wildcard"),
            ("tls.acme_domains = ['192.0.2.1']", "an IP address"),
            (
                "tls.acme_domains = ['a.example:6697']",
                "leave out the port",
            ),
            ("tls.acme_domains = ['a..example']", "each part"),
            ("tls.acme_email = 'admin'", "one address"),
            ("tls.acme_directory = 'http://a.example'", "https://"),
            ("irc.public_address = 'irc://a.example'", "over TLS"),
            (
                "tls.acme_domains = 'a.example'\nirc.listen_tls = []",
                "no listener",
            ),
        ] {
            let error = Setup::parse(text).unwrap_err().to_string();
            assert!(error.contains(cause), "{error}");
        }
    }
}
