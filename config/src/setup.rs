//! The whole configuration, with the keys that [`Config`] has no field for.

use crate::pasted::{self, Address};
use crate::setting::{Refusal, Scalar, Section, Setting, Value};
use crate::{Acme, Config, Holding, WebAddress};

/// Everything that the file and the environment say.
///
/// Programs build [`Config`] and its sections field by field, so a field added to one of those
/// would break them. A new key gets its field here.
#[derive(Clone, Debug, Default, PartialEq, derive_more::Deref)]
#[non_exhaustive]
pub struct Setup {
    /// The keys that have their field in a section.
    #[deref]
    pub config: Config,
    /// `irc.name`: the name of the IRC server that devices see.
    pub irc_name: IrcName,
    /// `files.origins`: the web clients that may upload.
    pub file_origins: Vec<WebOrigin>,
    /// `server.client_keys`: the fingerprints of the keys that may connect to the built-in server.
    pub client_keys: Vec<[u8; 20]>,
    /// `server.access`: who may connect to the built-in server.
    pub server_access: Access,

    /// `server.hold_size`, `server.hold_total` and `server.link_grace`.
    pub holding: Holding,
    /// `server.apart`: the built-in server is `silcbnc server`, on the same data directory.
    pub server_apart: bool,
    /// `admin.url`: where people reach the pages.
    pub page_url: Option<WebAddress>,
    /// `irc.public_address`: where people reach IRC over TLS.
    pub irc_address: Option<Address>,
    /// `tls.acme_domains`, `tls.acme_email`, `tls.acme_directory` and `tls.acme_ca`.
    pub acme: Acme,
    /// `push.allow_private`: whether notifications may go to private addresses, and by plain HTTP.
    pub push_allow_private: bool,
    /// Environment variables with our prefix that resemble no key, and were ignored.
    pub unknown_variables: Vec<String>,
}

impl Setup {
    /// The names of the keys to which `other` gives another value.
    pub fn differences(&self, other: &Self) -> Vec<String> {
        let (mut ours, mut theirs) = (self.clone(), other.clone());
        let pairs = ours.keys().into_iter().zip(theirs.keys());
        let changed = pairs.filter(|((_, ours), (_, theirs))| !ours.equals(&**theirs));
        changed.map(|((name, _), _)| name).collect()
    }

    /// The name under which others reach this machine, if any key tells.
    pub fn public_host(&self) -> Option<String> {
        let page = self.page_url.as_ref().map(|url| url.host().to_owned());
        let certified = || self.acme.domains.iter().map(ToString::to_string);
        let page_if_certified = certified().find(|name| Some(name) == page.as_ref());
        page_if_certified
            .or_else(|| certified().next())
            .or(page)
            .or_else(|| self.direct.address.clone())
    }

    /// Every key under its full name, such as `irc.listen`.
    pub(crate) fn keys(&mut self) -> Vec<(String, &mut dyn Setting)> {
        let mut keys = self.config.keys();
        keys.push(("irc.name".into(), &mut self.irc_name));
        keys.push(("files.origins".into(), &mut self.file_origins));
        keys.push(("server.client_keys".into(), &mut self.client_keys));
        keys.push(("server.access".into(), &mut self.server_access));

        keys.push(("server.apart".into(), &mut self.server_apart));
        keys.push(("server.hold_size".into(), &mut self.holding.size));
        keys.push(("server.hold_total".into(), &mut self.holding.total));
        keys.push(("server.link_grace".into(), &mut self.holding.link_grace));
        keys.push(("admin.url".into(), &mut self.page_url));
        keys.push(("irc.public_address".into(), &mut self.irc_address));
        keys.push(("tls.acme_domains".into(), &mut self.acme.domains));
        keys.push(("tls.acme_email".into(), &mut self.acme.email));
        keys.push(("tls.acme_directory".into(), &mut self.acme.directory));
        keys.push(("tls.acme_ca".into(), &mut self.acme.ca));
        keys.push(("push.allow_private".into(), &mut self.push_allow_private));
        keys
    }

    pub(crate) fn check(&mut self) -> Result<(), Refusal> {
        self.config.check()?;
        self.acme.check(&self.config)?;
        self.holding.check()
    }
}

impl From<Config> for Setup {
    fn from(config: Config) -> Self {
        Self {
            config,
            ..Self::default()
        }
    }
}

/// Who may connect to the built-in server.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Access {
    /// Anyone, as far as the passphrase and the listed keys allow.
    #[default]
    Open,
    /// The bouncer's users, the members and the listed keys.
    Members,
}

impl Scalar for Access {
    fn read(value: &Value<'_>) -> Result<Self, String> {
        value.parse("open or members", |text| {
            match &*text.to_ascii_lowercase() {
                "open" => Some(Self::Open),
                "members" => Some(Self::Members),
                _ => None,
            }
        })
    }
}

/// A name that an IRC server may have.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct IrcName(String);

impl IrcName {
    /// The name itself.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl Default for IrcName {
    fn default() -> Self {
        Self("silcbnc".to_owned())
    }
}

impl Scalar for IrcName {
    fn read(value: &Value<'_>) -> Result<Self, String> {
        value.parse("up to 63 letters, digits, '.', '-' or '_'", |text| {
            let legal = |c: char| c.is_ascii_alphanumeric() || "._-".contains(c);
            ((1..=63).contains(&text.len()) && text.chars().all(legal)).then(|| Self(text.into()))
        })
    }
}

/// A web site, as a browser names it in the `Origin` header.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct WebOrigin(String);

impl WebOrigin {
    /// Such as `https://chat.example.org`.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

/// The address of any page of the site will do.
impl Scalar for WebOrigin {
    fn read(value: &Value<'_>) -> Result<Self, String> {
        value.parse(r#"a site such as "https://chat.example.org""#, |text| {
            let (scheme, rest) = text.split_once("://")?;
            let scheme = scheme.to_ascii_lowercase();
            let mut site = Address::parse(rest.split(['/', '?', '#']).next()?, &[]).ok()?;
            site.port
                .take_if(|port| matches!((&*scheme, *port), ("http", 80) | ("https", 443)));
            Some(Self(format!("{scheme}://{site}")))
        })
    }
}

impl Scalar for [u8; 20] {
    fn read(value: &Value<'_>) -> Result<Self, String> {
        value.parse("a key's fingerprint, with 40 hex digits", pasted::hex)
    }
}
