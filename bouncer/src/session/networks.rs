//! The `BOUNCER` command and notifications of `soju.im/bouncer-networks`.

use irc::{Caps, Message, Tags};
use store::{Network, UserId};
use translate::Ticket;

use super::Session;
use super::delivery::{Batch, Item};
use crate::device::{fail, from_server};
use crate::operation::BUILT_IN;
use crate::{Bouncer, NetworkChange, Operation, OperationError, SessionState};

/// A network's number and attributes.
pub(super) type Listed = (i64, Tags);

impl Session {
    pub(super) fn bouncer_command(&mut self, ticket: Ticket, message: &Message) {
        let verb = message.get(0).unwrap_or("*").to_ascii_uppercase();
        let (bouncer, user) = (self.bouncer.clone(), self.user.clone());
        let words = message.params.get(1..).unwrap_or_default().to_vec();
        let refusal = match verb.as_str() {
            "LISTNETWORKS" => return self.send_networks(ticket),
            "ADDNETWORK" | "CHANGENETWORK" | "DELNETWORK" => {
                let work = async move { edit(&bouncer, &user, &verb, &words).await };
                return self.job(ticket, work, move |session, (Ok(line) | Err(line))| {
                    session.reply(ticket, line)
                });
            }
            "BIND" => fail(
                "BOUNCER",
                "REGISTRATION_IS_COMPLETED",
                &[&verb],
                "Bind before registration ends",
            ),
            _ => fail("BOUNCER", "UNKNOWN_COMMAND", &[&verb], "Unknown subcommand"),
        };
        self.finish(ticket, refusal);
    }

    /// Sends the first list to a device that has asked for notifications.
    pub(super) fn follow_networks(&mut self, device: u64) {
        if self
            .device_mut(device)
            .is_some_and(|d| d.caps.enabled.contains(Caps::BOUNCER_NETWORKS_NOTIFY))
        {
            let ticket = Ticket {
                device,
                ..self.own_ticket()
            };
            self.send_networks(ticket);
        }
    }

    fn send_networks(&mut self, ticket: Ticket) {
        let (bouncer, user) = (self.bouncer.clone(), self.user.id);
        self.job(
            ticket,
            async move { list(&bouncer, user).await },
            move |session, listed| match listed {
                Ok(listed) => {
                    let lines = listed
                        .iter()
                        .map(|(id, tags)| network_line(*id, &tags.encode()))
                        .collect();
                    let batch = Batch {
                        header: vec!["soju.im/bouncer-networks".to_owned()],
                        lines,
                        ..Batch::default()
                    };
                    session.stage(Some(ticket), Item::Batch(batch.into()));
                    session.announce_changes(listed, Some(ticket.device));
                    // The list may have changed while it was on its way.
                    session.handle.networks_changed();
                }
                Err(error) => session.reply(
                    ticket,
                    fail(
                        "BOUNCER",
                        "INTERNAL_ERROR",
                        &["LISTNETWORKS"],
                        error.to_string(),
                    ),
                ),
            },
        );
    }

    pub(super) async fn announce_networks(&mut self) {
        if !self
            .devices
            .iter()
            .any(|device| device.caps.enabled.contains(Caps::BOUNCER_NETWORKS_NOTIFY))
        {
            self.announced = Vec::new();
        } else if let Ok(listed) = list(&self.bouncer, self.user.id).await {
            self.announce_changes(listed, None);
        }
    }

    fn announce_changes(&mut self, listed: Vec<Listed>, except: Option<u64>) {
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
            self.stage(
                None,
                Item::Broadcast {
                    caps: Caps::BOUNCER_NETWORKS_NOTIFY,
                    except,
                    line,
                },
            );
        }
        self.announced = listed;
    }
}

fn network_line(id: i64, attributes: &str) -> Message {
    from_server("BOUNCER").params(["NETWORK", &id.to_string(), attributes])
}

async fn list(bouncer: &Bouncer, user: UserId) -> store::Result<Vec<Listed>> {
    let networks = bouncer.stored(move |store| store.networks(user)).await?;
    Ok(networks
        .iter()
        .map(|network| (network.id.0, attributes(bouncer, network)))
        .collect())
}

fn attributes(bouncer: &Bouncer, network: &Network) -> Tags {
    let (status, (host, port)) = (bouncer.network_status(network), first_server(network));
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

fn first_server(network: &Network) -> (&str, &str) {
    let address = network
        .settings
        .servers
        .first()
        .map_or("", |server| &server.address);
    let (host, port) = address.rsplit_once(':').unwrap_or((address, ""));
    (host.trim_matches(['[', ']']), port)
}

/// Adds, changes or removes a network. Either result is the reply.
async fn edit(
    bouncer: &Bouncer,
    user: &store::User,
    verb: &str,
    words: &[String],
) -> Result<Message, Message> {
    let (id, attributes) = match (verb, words) {
        ("ADDNETWORK", [attributes]) => ("*", attributes.as_str()),
        ("CHANGENETWORK", [id, attributes]) => (id.as_str(), attributes.as_str()),
        ("DELNETWORK", [id]) => (id.as_str(), ""),
        _ => {
            return Err(fail(
                "BOUNCER",
                "INVALID_PARAMS",
                &[verb],
                "Wrong number of parameters",
            ));
        }
    };
    let refuse = |code: &str, key: &str, text: &str| fail("BOUNCER", code, &[verb, id, key], text);
    let failed = |error: OperationError| match &error {
        OperationError::Invalid { field, reason } => {
            refuse("INVALID_ATTRIBUTE", attribute_of(field), reason)
        }
        _ => fail("BOUNCER", "INTERNAL_ERROR", &[verb], error.to_string()),
    };
    let (owner, user_name) = (user.id, user.name.clone());
    let networks = bouncer
        .stored(move |store| store.networks(owner))
        .await
        .map_err(|e| failed(e.into()))?;
    let network = networks
        .iter()
        .find(|network| id.parse() == Ok(network.id.0));
    let mut change = read_change(&Tags::parse(attributes), network)
        .map_err(|(code, key)| refuse(code, &key, "Not accepted"))?;
    let operation = match network.map(|network| network.settings.name.clone()) {
        Some(network) if verb == "DELNETWORK" => Operation::RemoveNetwork {
            user: user_name,
            network,
        },
        Some(network) => Operation::ChangeNetwork {
            user: user_name,
            network,
            change,
        },
        None if verb != "ADDNETWORK" => {
            return Err(fail(
                "BOUNCER",
                "INVALID_NETID",
                &[verb, id],
                "Network not found",
            ));
        }
        None => {
            let host = Tags::parse(attributes)
                .remove("host")
                .filter(|host| !host.is_empty());
            let host = host.ok_or_else(|| {
                fail(
                    "BOUNCER",
                    "NEED_ATTRIBUTE",
                    &[verb, "host"],
                    "A host is needed",
                )
            })?;
            let name = change.name.take().unwrap_or_else(|| legal_name(&host));
            let add = Operation::AddNetwork {
                user: user_name,
                name: name.clone(),
                settings: change,
            };
            bouncer.execute(add).await.map_err(failed)?;
            let added = bouncer.find_network(user, &name).await.map_err(failed)?;
            return Ok(from_server("BOUNCER").params([verb, &added.id.0.to_string()]));
        }
    };
    bouncer.execute(operation).await.map_err(failed)?;
    Ok(from_server("BOUNCER").params([verb, id]))
}

/// The error is a code and the attribute at fault.
fn read_change(
    tags: &Tags,
    network: Option<&Network>,
) -> Result<NetworkChange, (&'static str, String)> {
    let mut change = NetworkChange::default();
    for (key, value) in tags.iter() {
        let given = Some(value).filter(|value| !value.is_empty());
        match key {
            "name" => change.name = given.map(legal_name),
            "nickname" => change.nick = given.map(translate::nick_to_silc),
            "realname" => change.real_name = Some(value.to_owned()),
            "pass" => change.passphrase = Some(value.into()),
            // SILC is always encrypted, and the user name is the account's.
            "host" | "port" | "tls" | "username" => {}
            "state" | "error" => return Err(("READ_ONLY_ATTRIBUTE", key.to_owned())),
            _ => return Err(("UNKNOWN_ATTRIBUTE", key.to_owned())),
        }
    }
    if tags.get("host").or(tags.get("port")).is_some() {
        let (host, port) = network.map(first_server).unwrap_or_default();
        let first = match (
            tags.get("host").unwrap_or(host),
            tags.get("port").unwrap_or(port),
        ) {
            (host, port) if port.is_empty() || host == BUILT_IN => host.to_owned(),
            (host, port) if host.contains(':') => format!("[{host}]:{port}"),
            (host, port) => format!("{host}:{port}"),
        };
        let rest = network
            .iter()
            .flat_map(|n| n.settings.servers.iter().skip(1));
        change.servers = Some(
            [first]
                .into_iter()
                .chain(rest.map(|s| s.address.clone()))
                .collect(),
        );
    }
    Ok(change)
}

/// Clients offer any text as a name, and ours go into logins.
fn legal_name(text: &str) -> String {
    let legal = |c: char| {
        if c.is_ascii_alphanumeric() || "_.".contains(c) {
            c
        } else {
            '-'
        }
    };
    text.trim_start_matches(|c: char| !c.is_ascii_alphanumeric())
        .chars()
        .take(32)
        .map(legal)
        .collect()
}

fn attribute_of(field: &str) -> &str {
    match field {
        "servers" => "host",
        "nick" => "nickname",
        "real_name" => "realname",
        other => other,
    }
}
