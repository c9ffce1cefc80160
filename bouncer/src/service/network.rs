//! Service commands for the user's networks and their connections.

use translate::Ticket;

use super::{Answer, Refusal, Words, execute, failed, later, text};
use crate::session::{Session, clock};
use crate::{Control, NetworkChange, NetworkStatus, Operation, Outcome};

pub(super) fn status(session: &mut Session, _: Ticket, words: Words) -> Answer {
    words.end()?;
    session.publish_status();
    let status = session.handle.status();
    let since = status
        .since
        .map(|time| format!(" since {} UTC", clock(time)))
        .unwrap_or_default();
    let mut lines = vec![format!(
        "{}: {}{since}, as {}",
        session.subject(),
        status.state,
        session.gateway.nick()
    )];
    if let Some(link) = status.link {
        let lag = link
            .lag_ms
            .map(|lag| format!(", lag {lag} ms"))
            .unwrap_or_default();
        let login = if link.resumed {
            "resumed"
        } else {
            "fresh login"
        };
        lines.push(format!(
            "Server: {} ({login}{lag}), key {}",
            link.server, link.fingerprint
        ));
        lines.push(format!(
            "Link: {}, {}, {}; rekeys: {}",
            link.cipher, link.hmac, link.group, link.rekeys
        ));
        lines.push(format!("Channels: {}", link.channels));
    }
    lines.extend(
        status
            .last_error
            .map(|error| format!("Last error: {error}")),
    );
    lines.extend(
        status
            .next_retry
            .map(|time| format!("Next try: {} UTC", clock(time))),
    );
    lines.push(format!(
        "Scrollback: {}",
        if session.keeps_history() { "on" } else { "off" }
    ));
    for device in status.devices {
        let tls = if device.secure { "with" } else { "without" };
        lines.push(format!(
            "Device {}: from {} {tls} TLS, since {} UTC",
            device.name,
            device.address,
            clock(device.since)
        ));
    }
    text(lines.join("\n"))
}

pub(super) fn connect(session: &mut Session, ticket: Ticket, words: Words) -> Answer {
    control(session, ticket, words, Control::Connect)
}

pub(super) fn reconnect(session: &mut Session, ticket: Ticket, words: Words) -> Answer {
    control(session, ticket, words, Control::Reconnect)
}

pub(super) fn detach(session: &mut Session, ticket: Ticket, words: Words) -> Answer {
    control(session, ticket, words, Control::Detach)
}

pub(super) fn disconnect(session: &mut Session, ticket: Ticket, words: Words) -> Answer {
    control(session, ticket, words, Control::Disconnect)
}

fn control(session: &mut Session, ticket: Ticket, mut words: Words, action: Control) -> Answer {
    let own = Some(session.network.settings.name.as_str()).filter(|_| !session.is_lobby());
    let network = words.next().or(own).ok_or(Refusal::Usage)?.to_owned();
    words.end()?;
    execute(
        session,
        ticket,
        Operation::Control {
            user: session.user.name.clone(),
            network,
            action,
        },
    )
}

pub(super) fn accept(session: &mut Session, _: Ticket, mut words: Words) -> Answer {
    let expected = words.rest().map(str::parse).transpose().map_err(failed)?;
    text(session.accept_key(expected)?)
}

pub(super) fn list(session: &mut Session, ticket: Ticket, words: Words) -> Answer {
    words.end()?;
    let (bouncer, user) = (session.bouncer.clone(), session.user.name.clone());
    later(session, ticket, async move {
        match bouncer.execute(Operation::ShowUser { user }).await {
            Ok(Outcome::User(user)) if !user.networks.is_empty() => {
                user.networks.iter().map(describe).collect()
            }
            Ok(_) => "You have no network. Add one with: network add NAME HOST[:PORT]".to_owned(),
            Err(error) => failed(error),
        }
    })
}

fn describe(network: &NetworkStatus) -> String {
    let servers: Vec<_> = network
        .servers
        .iter()
        .map(|server| server.address.as_str())
        .collect();
    format!(
        "{}: {}, as {} on {}\n",
        network.name,
        network.session.state,
        network.nick,
        servers.join(", ")
    )
}

pub(super) fn add(session: &mut Session, ticket: Ticket, mut words: Words) -> Answer {
    let (name, mut settings) = (words.word()?.to_owned(), NetworkChange::default());
    apply(&mut settings, "servers", words.word()?)?;
    while let Some(setting) = words.next() {
        apply(&mut settings, setting, words.word()?)?;
    }
    execute(
        session,
        ticket,
        Operation::AddNetwork {
            user: session.user.name.clone(),
            name,
            settings,
        },
    )
}

pub(super) fn set(session: &mut Session, ticket: Ticket, mut words: Words) -> Answer {
    let (network, mut change) = (words.word()?.to_owned(), NetworkChange::default());
    let setting = words.word()?;
    apply(&mut change, setting, words.rest().ok_or(Refusal::Usage)?)?;
    execute(
        session,
        ticket,
        Operation::ChangeNetwork {
            user: session.user.name.clone(),
            network,
            change,
        },
    )
}

pub(super) fn remove(session: &mut Session, ticket: Ticket, words: Words) -> Answer {
    let network = words.only()?.to_owned();
    execute(
        session,
        ticket,
        Operation::RemoveNetwork {
            user: session.user.name.clone(),
            network,
        },
    )
}

fn apply(change: &mut NetworkChange, setting: &str, value: &str) -> Result<(), Refusal> {
    match setting
        .trim_start_matches('-')
        .to_ascii_lowercase()
        .as_str()
    {
        "name" => change.name = Some(value.to_owned()),
        "servers" | "server" => {
            change.servers = Some(
                value
                    .split([',', ' '])
                    .filter(|s| !s.is_empty())
                    .map(str::to_owned)
                    .collect(),
            );
        }
        "nick" => change.nick = Some(value.to_owned()),
        "realname" => change.real_name = Some(value.to_owned()),
        "passphrase" => change.passphrase = Some(value.into()),
        "fingerprint" => change.fingerprint = Some(value.to_owned()),
        _ => {
            return Err(
                "The settings are name, servers, nick, realname, passphrase and fingerprint."
                    .into(),
            );
        }
    }
    Ok(())
}
