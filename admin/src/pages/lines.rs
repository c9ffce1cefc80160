//! What to type into each client, for one user.

use bouncer::{Password, UserStatus};

use crate::directions::{Directions, Endpoint};
use crate::fields::Fields;

const MAX_DEVICE: usize = 32;

pub(super) struct Lines<'a> {
    pub(super) at: Endpoint,
    pub(super) is_tls: bool,
    /// In one word, and in pairs.
    pub(super) pin: Option<(String, String)>,
    /// The address for Goguma and senpai.
    pub(super) url: String,
    pub(super) user: &'a str,
    /// `None` if the user has none.
    pub(super) network: Option<&'a str>,
    /// The name that was asked for, cut down to what a login can hold. It may be empty.
    pub(super) device: String,
    pub(super) password: &'a str,
}

impl<'a> Lines<'a> {
    /// `None` if nothing listens for IRC. The query may choose the network and name the device.
    pub(super) fn new(
        directions: &Directions,
        user: &'a UserStatus,
        query: &Fields,
        password: Option<&'a Password>,
    ) -> Option<Self> {
        let at = directions.secure.as_ref().or(directions.plain.as_ref())?;
        let mut names = user.networks.iter().map(|it| it.name.as_str());
        let chosen = names.clone().find(|name| *name == query.get("network"));
        let device = query.get("device").to_lowercase();
        let words = device.split(|c: char| !c.is_alphanumeric() && !"-_.".contains(c));
        let words: Vec<_> = words.filter(|word| !word.is_empty()).collect();
        Some(Self {
            at: at.clone(),
            is_tls: directions.secure.is_some(),
            pin: directions.pin.clone().zip(directions.pin_in_pairs()),
            url: url(directions, at),
            user: &user.name,
            network: chosen.or(names.next()),
            device: words.join("-").chars().take(MAX_DEVICE).collect(),
            password: password.map_or("PASSWORD", Password::as_str),
        })
    }

    /// Unless a name was asked for, each device is named for its client.
    pub(super) fn identity(&self, client: &str) -> String {
        let network = self.network.map(|name| format!("/{name}"));
        let (user, network) = (self.user, network.unwrap_or_default());
        format!("{user}{network}@{}", self.device(client))
    }

    pub(super) fn irssi(&self) -> String {
        let (name, identity, password) = (self.name(), self.identity("irssi"), self.password);
        let tls = match &self.pin {
            Some((_, pin)) => format!(" -tls -notls_verify -tls_pinned_cert {pin}"),
            None if self.is_tls => " -tls -tls_verify".to_owned(),
            None => " -notls".to_owned(),
        };
        let Endpoint { host, port, .. } = &self.at;
        format!(
            "/network add -cmdspeed 1 -sasl_mechanism PLAIN -sasl_username {identity} \
             -sasl_password {password} {name}\n\
             /server add -auto -network {name}{tls} {host} {port}\n\
             /connect {name}\n\
             /save"
        )
    }

    /// `tls` is that version's word for it: `tls` from WeeChat 4 on, and `ssl` before.
    pub(super) fn weechat(&self, tls: &str) -> String {
        let (name, identity, password) = (self.name(), self.identity("weechat"), self.password);
        let tls = match &self.pin {
            Some((pin, _)) => format!("-{tls} -{tls}_fingerprint={pin}"),
            None if self.is_tls => format!("-{tls}"),
            None => "-notls".to_owned(),
        };
        let Endpoint { host, port, .. } = &self.at;
        format!(
            "/server add {name} {host}/{port} {tls} -autoconnect -sasl_mechanism=plain \
             -sasl_username={identity} -sasl_password={password}\n\
             /connect {name}"
        )
    }

    /// It opens all of a user's networks by itself, so its login names none.
    pub(super) fn senpai(&self) -> String {
        let (address, user, device) = (&self.url, self.user, self.device("senpai"));
        let password = self.password;
        format!(
            "address {address}\nnickname {user}\nusername {user}@{device}\npassword \"{password}\""
        )
    }

    fn device(&'a self, client: &'a str) -> &'a str {
        match self.device.is_empty() {
            true => client,
            false => &self.device,
        }
    }

    /// What the client calls the connection.
    fn name(&self) -> String {
        self.network
            .map_or("silc".to_owned(), |name| format!("silc-{name}"))
    }
}

/// Those clients take no pin, so on the bouncer's own machine they go without TLS.
fn url(directions: &Directions, at: &Endpoint) -> String {
    let is_beside =
        |plain: &&Endpoint| directions.pin.is_some() && at.is_local && plain.host == at.host;
    match directions.plain.as_ref().filter(is_beside) {
        Some(plain) => format!("irc+insecure://{plain}"),
        None if directions.secure.is_none() => format!("irc+insecure://{at}"),
        None => at.to_string(),
    }
}
