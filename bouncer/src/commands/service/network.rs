//! Service commands for the user's networks and their connections.

use super::{Answer, Invocation, Refusal, Words, failed, text};
use crate::clock::utc;
use crate::{Control, NetworkChange, NetworkStatus, Operation, Outcome};

pub(super) fn status(call: &mut Invocation, words: Words) -> Answer {
    words.end()?;
    let (status, cx) = (call.session.status(), call.cx());
    let since = status
        .since
        .map(|time| format!(" since {} UTC", utc(time)))
        .unwrap_or_default();
    let mut lines = vec![format!(
        "{}: {}{since}, as {}",
        cx.saved.subject(),
        status.state,
        cx.gateway.nick()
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
    lines.extend(cx.saved.proxy().map(|proxy| format!("Proxy: {proxy}")));
    lines.extend(cx.awaited_real_name());
    lines.extend(
        status
            .last_error
            .map(|error| format!("Last error: {error}")),
    );
    lines.extend(
        status
            .next_retry
            .map(|time| format!("Next try: {} UTC", utc(time))),
    );
    lines.push(format!(
        "Scrollback: {}",
        if cx.keeps_history() { "on" } else { "off" }
    ));
    for device in status.devices {
        let tls = if device.secure { "with" } else { "without" };
        lines.push(format!(
            "Device {}: from {} {tls} TLS, since {} UTC",
            device.name,
            device.address,
            utc(device.since)
        ));
    }
    text(lines.join("\n"))
}

pub(super) fn control(call: &mut Invocation, mut words: Words, action: Control) -> Answer {
    let saved = &call.cx().saved;
    let own = saved.network().map(|_| saved.settings().name.as_str());
    let network = words.next().or(own).ok_or(Refusal::Usage)?.to_owned();
    words.end()?;
    let user = call.user();
    call.execute(Operation::Control {
        user,
        network,
        action,
    })
}

pub(super) fn accept(call: &mut Invocation, mut words: Words) -> Answer {
    let expected = words.rest().map(str::parse).transpose().map_err(failed)?;
    text(call.session.steer(|step| step.accept_key(expected))?)
}

pub(super) fn list(call: &mut Invocation, words: Words) -> Answer {
    words.end()?;
    let (bouncer, user) = (call.bouncer.clone(), call.user());
    call.later(async move {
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
    let through = network.proxy.as_ref().map(|it| format!(" through {it}"));
    format!(
        "{}: {}, as {} on {}{}\n",
        network.name,
        network.session.state,
        network.nick,
        servers.join(", "),
        through.unwrap_or_default()
    )
}

pub(super) fn add(call: &mut Invocation, mut words: Words) -> Answer {
    let (name, mut settings) = (words.word()?.to_owned(), NetworkChange::default());
    apply(&mut settings, "servers", words.word()?)?;
    while let Some(setting) = words.next() {
        apply(&mut settings, setting, words.word()?)?;
    }
    let user = call.user();
    call.execute(Operation::AddNetwork {
        user,
        name,
        settings,
    })
}

pub(super) fn set(call: &mut Invocation, mut words: Words) -> Answer {
    let (network, mut change) = (words.word()?.to_owned(), NetworkChange::default());
    let setting = words.word()?;
    apply(&mut change, setting, words.rest().ok_or(Refusal::Usage)?)?;
    let user = call.user();
    call.execute(Operation::ChangeNetwork {
        user,
        network,
        change,
    })
}

pub(super) fn remove(call: &mut Invocation, words: Words) -> Answer {
    let network = words.only()?.to_owned();
    let user = call.user();
    call.execute(Operation::RemoveNetwork { user, network })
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
        "proxy" => change.proxy = Some(value.into()),
        _ => {
            return Err(
                "The settings are name, servers, nick, realname, passphrase, fingerprint and proxy."
                    .into(),
            );
        }
    }
    Ok(())
}
