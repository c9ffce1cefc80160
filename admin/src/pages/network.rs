//! One network of a user: its session, its settings, and its servers' keys.

use askama::Template;
use bouncer::{Control, NetworkChange, NetworkStatus, Operation};
use silc::Fingerprint;

use super::session::Session;
use super::subject::{Details, Subject};
use crate::call::Call;
use crate::failure::{Answer, Failure};
use crate::fields::Fields;
use crate::frame::{self, Frame};
use crate::words;

#[derive(Template)]
#[template(path = "network.html")]
struct Page<'a> {
    frame: Frame,
    subject: &'a Subject,
    has_passphrase: bool,
    network: &'a NetworkStatus,
    sessions: [Session<'a>; 1],
    changed: Option<ChangedKey<'a>>,
}

/// What a server has shown, beside what is pinned for it.
struct ChangedKey<'a> {
    address: &'a str,
    pinned: &'a str,
    shown: &'a str,
}

pub(crate) async fn show(call: Call, subject: Subject) -> Answer {
    let network = subject.network()?;
    let details = subject.details(&call, network).await?;
    let session = Session::new(&subject.user, network, &subject.path);
    frame::show(&Page {
        frame: call.frame(&session.path),
        subject: &subject,
        has_passphrase: details.has_passphrase,
        network,
        sessions: [session],
        changed: ChangedKey::of(network, &details),
    })
}

pub(crate) async fn add(call: Call, subject: Subject) -> Answer {
    let (form, mut settings) = (&call.form, NetworkChange::default());
    settings.servers = Some(servers(form.get("servers")));
    settings.nick = form.given("nick");
    settings.fingerprint = form.given("fingerprint");
    settings.passphrase = form.secret("password")?;
    settings.proxy = form.secret("proxy")?;
    let add = Operation::AddNetwork {
        user: subject.name(),
        name: form.get("name").to_owned(),
        settings,
    };
    call.carry_out(add, &subject.path).await
}

pub(crate) async fn act(call: Call, subject: Subject) -> Answer {
    let (user, network, form) = (subject.name(), subject.network()?.name.clone(), &call.form);
    let mut path = format!("{}/networks/{network}", subject.path);
    let operation = match form.action() {
        "edit" => {
            let change = changes(form)?;
            if let Some(name) = &change.name {
                path = format!("{}/networks/{name}", subject.path);
            }
            Operation::ChangeNetwork {
                user,
                network,
                change,
            }
        }
        "accept" => Operation::AcceptServerKey {
            user,
            network,
            fingerprint: compared_key(form)?,
        },
        "forget" => Operation::ForgetDevice {
            user,
            network,
            device: form.get("device").to_owned(),
        },
        "remove" => {
            path.clone_from(&subject.path);
            Operation::RemoveNetwork { user, network }
        }
        other => {
            path = "/".to_owned();
            Operation::Control {
                user,
                network,
                action: control(other)?,
            }
        }
    };
    call.carry_out(operation, &path).await
}

fn control(action: &str) -> Result<Control, Failure> {
    match action {
        "connect" => Ok(Control::Connect),
        "reconnect" => Ok(Control::Reconnect),
        "detach" => Ok(Control::Detach),
        "disconnect" => Ok(Control::Disconnect),
        _ => Err(Failure::unknown_action()),
    }
}

/// The operation joins a host with a port that follows it.
fn servers(text: &str) -> Vec<String> {
    text.split_whitespace().map(str::to_owned).collect()
}

fn changes(form: &Fields) -> Result<NetworkChange, Failure> {
    let mut change = NetworkChange::default();
    change.name = form.changed("name");
    change.servers = form.changed("servers").as_deref().map(servers);
    change.nick = form.changed("nick");
    change.real_name = form.changed("real_name");
    change.fingerprint = form.changed("fingerprint");
    change.passphrase = match (form.secret("password")?, form.has("no_passphrase")) {
        (Some(_), true) => {
            let reason = "give a new passphrase or remove the old one, not both";
            return Err(Failure::of_field("password", reason));
        }
        (None, true) => Some("".into()),
        (new, false) => new,
    };
    // Giving up a new proxy keeps the old one.
    if form.secret("proxy")?.is_some() || !form.has("again_proxy") {
        change.proxy = form.changed("proxy").map(Into::into);
    }
    Ok(change)
}

/// The key that the page showed, unless it differs from the one that was pasted to compare.
fn compared_key(form: &Fields) -> Result<String, Failure> {
    let (shown, read) = (form.get("shown"), config::pasted::hex::<20>);
    let reason = match form.given("expected").map(|text| read(&text)) {
        Some(None) => "a fingerprint has 40 hex digits",
        Some(expected) if expected != read(shown) => "the server has shown a different key",
        _ => return Ok(shown.to_owned()),
    };
    Err(Failure::of_field("expected", reason))
}

impl Page<'_> {
    fn servers(&self) -> String {
        let addresses = self.network.servers.iter().map(|it| it.address.as_str());
        addresses.collect::<Vec<_>>().join(", ")
    }

    fn first_key(&self) -> &str {
        let first = self.network.servers.first();
        first
            .and_then(|it| it.fingerprint.as_deref())
            .unwrap_or_default()
    }

    fn proxy(&self) -> &str {
        self.network.proxy.as_deref().unwrap_or_default()
    }
}

impl<'a> ChangedKey<'a> {
    fn of(network: &'a NetworkStatus, details: &'a Details) -> Option<Self> {
        let changed = details.changed_key.as_ref()?;
        let mut servers = network.servers.iter();
        let server = servers.find(|it| it.address == changed.address)?;
        Some(Self {
            address: &server.address,
            pinned: server.fingerprint.as_deref().unwrap_or_default(),
            shown: changed.fingerprint.as_deref()?,
        })
    }

    /// A fingerprint as words that can be read aloud.
    fn babble(&self, key: &str) -> String {
        let key = key.parse::<Fingerprint>();
        key.map(|it| it.babbleprint()).unwrap_or_default()
    }
}
