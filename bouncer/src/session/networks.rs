//! The list of networks of `soju.im/bouncer-networks`, and the notifications of changes to it.

use irc::{Caps, Message, Tags};
use store::Network;
use translate::Ticket;

use super::{Registry, Session};
use crate::SessionState;
use crate::attached::{Batch, DeviceId};
use crate::cx::Cx;
use crate::storage::SessionStore;
use crate::voice::{fail, from_server};

/// A network's number and attributes.
type Listed = (i64, Tags);

#[derive(Default)]
pub(super) struct NetworkList {
    /// As the devices that follow it were last told.
    announced: Vec<Listed>,
    /// It may have changed since.
    pub(super) stale: bool,
}

impl Session {
    /// Sends the first list to a device, if it has asked for notifications.
    pub(crate) fn follow_networks(&mut self, device: DeviceId) {
        let devices = &mut self.cx.devices;
        if devices
            .get(device)
            .is_some_and(|it| follows(it.caps.enabled))
        {
            let ticket = devices.ticket(Some(device));
            self.send_networks(ticket);
        }
    }

    pub(crate) fn send_networks(&mut self, ticket: Ticket) {
        let (registry, store) = (self.registry.clone(), self.cx.store.clone());
        let read = async move { list(&registry, &store).await };
        self.cx.job(
            ticket,
            read,
            move |known: &mut NetworkList, cx, listed| match listed {
                Ok(listed) => {
                    let lines = listed
                        .iter()
                        .map(|(id, tags)| network_line(*id, &tags.encode()));
                    let batch =
                        Batch::new(&["soju.im/bouncer-networks"], lines.collect(), Vec::new());
                    cx.devices.reply_batch(ticket, batch);
                    known.announce(cx, listed, Some(ticket));
                    // The list may have changed while it was on its way.
                    known.stale = true;
                }
                Err(error) => {
                    let line = fail(
                        "BOUNCER",
                        "INTERNAL_ERROR",
                        &["LISTNETWORKS"],
                        error.to_string(),
                    );
                    cx.devices.reply(ticket, line);
                }
            },
        );
    }

    pub(super) async fn announce_networks(&mut self) {
        let cx = &mut self.cx;
        if !cx.devices.all().iter().any(|it| follows(it.caps.enabled)) {
            return self.networks = NetworkList::default();
        }
        match list(&self.registry, &cx.store).await {
            Ok(listed) => self.networks.announce(cx, listed, None),
            Err(error) => cx.announce(&format!("The list of networks cannot be read: {error}.")),
        }
    }
}

impl NetworkList {
    fn announce(&mut self, cx: &mut Cx, listed: Vec<Listed>, except: Option<Ticket>) {
        let mut old = std::mem::take(&mut self.announced);
        let mut lines = Vec::new();
        for (id, tags) in &listed {
            let before = old
                .extract_if(.., |(known, _)| known == id)
                .next()
                .unwrap_or_default()
                .1;
            let mut changed = Tags::default();
            tags.iter()
                .filter(|(k, v)| before.get(k) != Some(v))
                .for_each(|(k, v)| changed.insert(k, v));
            before
                .iter()
                .filter(|(k, _)| tags.get(k).is_none())
                .for_each(|(k, _)| changed.insert(k, ""));
            lines.extend((!changed.is_empty()).then(|| network_line(*id, &changed.encode())));
        }
        lines.extend(old.iter().map(|(id, _)| network_line(*id, "*")));
        for line in lines {
            cx.devices
                .broadcast(Caps::BOUNCER_NETWORKS_NOTIFY, except, line);
        }
        self.announced = listed;
    }
}

fn follows(caps: Caps) -> bool {
    caps.contains(Caps::BOUNCER_NETWORKS_NOTIFY)
}

fn network_line(id: i64, attributes: &str) -> Message {
    from_server("BOUNCER").params(["NETWORK", &id.to_string(), attributes])
}

async fn list(registry: &Registry, store: &SessionStore) -> store::Result<Vec<Listed>> {
    let listed = |network: &Network| (network.id.0, attributes(registry, network));
    Ok(store.networks().await?.iter().map(listed).collect())
}

fn attributes(registry: &Registry, network: &Network) -> Tags {
    let (status, (host, port)) = (registry.network_status(network), first_server(network));
    let state = match status.session.state {
        SessionState::Connected => "connected",
        SessionState::Connecting => "connecting",
        _ => "disconnected",
    };
    let error = status.session.last_error.unwrap_or_default();
    let mut tags = Tags::default();
    let short = |text: &str| text[..text.floor_char_boundary(120)].to_owned();
    for (key, value) in [
        ("name", status.name.as_str()),
        ("state", state),
        ("host", host),
        ("port", port),
        ("nickname", &translate::nick_to_irc(&status.nick)),
        ("realname", &short(&status.real_name)),
        ("error", &short(&error)),
    ] {
        if !value.is_empty() {
            tags.insert(key, value);
        }
    }
    tags
}

/// Its host and port.
pub(crate) fn first_server(network: &Network) -> (&str, &str) {
    let address = network
        .settings
        .servers
        .first()
        .map_or("", |server| &server.address);
    let (host, port) = address.rsplit_once(':').unwrap_or((address, ""));
    (host.trim_matches(['[', ']']), port)
}
