//! The `BOUNCER` command of `soju.im/bouncer-networks`.

use config::pasted::{self, Address};
use irc::{Message, Tags};
use store::Network;

use super::Invocation;
use crate::session::first_server;
use crate::voice::{fail, from_server};
use crate::{Bouncer, NetworkChange, Operation, OperationError};

pub(super) fn run(call: &mut Invocation, line: &Message) {
    let (ticket, cx) = (call.ticket, call.session.cx());
    let verb = line.get(0).unwrap_or("*").to_ascii_uppercase();
    let refusal = match verb.as_str() {
        "LISTNETWORKS" => return call.session.send_networks(ticket),
        "ADDNETWORK" | "CHANGENETWORK" | "DELNETWORK" => {
            let (bouncer, user) = (call.bouncer.clone(), cx.saved.user.clone());
            let words = line.params[1..].to_vec();
            let work = async move { edit(&bouncer, &user, &verb, &words).await };
            return cx.job(ticket, work, move |(), cx, (Ok(line) | Err(line))| {
                cx.devices.reply(ticket, line)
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
    cx.devices.finish(ticket, refusal);
}

/// Adds, changes or removes a network. Either result is the reply.
async fn edit(
    bouncer: &Bouncer,
    user: &store::User,
    verb: &str,
    words: &[String],
) -> Result<Message, Message> {
    let fail = |code: &str, context: &[&str], text: &str| {
        fail("BOUNCER", code, &[&[verb], context].concat(), text)
    };
    let (id, attributes) = match (verb, words) {
        ("ADDNETWORK", [attributes]) => ("*", attributes.as_str()),
        ("CHANGENETWORK", [id, attributes]) => (id.as_str(), attributes.as_str()),
        ("DELNETWORK", [id]) => (id.as_str(), ""),
        _ => return Err(fail("INVALID_PARAMS", &[], "Wrong number of parameters")),
    };
    let failed = |error: OperationError| match &error {
        OperationError::Invalid { field, reason } => {
            fail("INVALID_ATTRIBUTE", &[id, attribute_of(field)], reason)
        }
        _ => fail("INTERNAL_ERROR", &[], &error.to_string()),
    };
    let (owner, user_name) = (user.id, user.name.clone());
    let networks = bouncer
        .stored(move |store| store.networks(owner))
        .await
        .map_err(|e| failed(e.into()))?;
    let network = networks
        .iter()
        .find(|network| id.parse() == Ok(network.id.0));
    let tags = Tags::parse(attributes);
    let mut change = read_change(&tags, network)
        .map_err(|(code, key)| fail(code, &[id, &key], "Not accepted"))?;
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
            return Err(fail("INVALID_NETID", &[id], "Network not found"));
        }
        None => {
            let host = tags.get("host").filter(|host| !host.is_empty());
            let host = host.ok_or_else(|| fail("NEED_ATTRIBUTE", &["host"], "A host is needed"))?;
            let host = Address::parse(host, &["silc"]).map_or(host.to_owned(), |it| it.host);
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
        let (host, given) = (tags.get("host").unwrap_or(host), tags.get("port"));
        let first = match Address::parse(host, &["silc"]) {
            Ok(mut address) => {
                let wrong = || ("INVALID_ATTRIBUTE", "port".to_owned());
                let port = pasted::unquote(given.unwrap_or(port));
                let port = (!port.is_empty()).then(|| port.parse::<u16>());
                let port = port.transpose().map_err(|_| wrong())?;
                // The host may have been pasted with its port.
                if given.is_some() && address.port.zip(port).is_some_and(|(a, b)| a != b) {
                    return Err(wrong());
                }
                address.port = address.port.or(port);
                address.to_string()
            }
            // The operation says what is wrong with it.
            Err(_) => host.to_owned(),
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
    pasted::trim(text)
        .trim_start_matches(|c: char| !c.is_ascii_alphanumeric())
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
