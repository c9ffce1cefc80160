//! `silcbnc network`.

use anyhow::{Result, ensure};
use bouncer::{Control, NetworkChange, Operation, UserStatus};
use config::Config;

use super::{change, password, report, show_user};
use crate::cli::{Network, NetworkSettings, UserNetwork};
use crate::console;

pub(super) async fn run(command: Network, config: &Config) -> Result<()> {
    let control = |it: UserNetwork, action| Operation::Control {
        user: it.user,
        network: it.name,
        action,
    };
    let operation = match command {
        Network::Add {
            network,
            servers,
            settings,
        } => Operation::AddNetwork {
            user: network.user,
            name: network.name,
            settings: read(servers, settings)?,
        },
        Network::Set {
            network,
            servers,
            settings,
        } => Operation::ChangeNetwork {
            user: network.user,
            network: network.name,
            change: read(servers, settings)?,
        },
        Network::List { user: Some(user) } => return list(&[show_user(config, user).await?]),
        Network::List { user: None } => return list(&report(config).await?.bouncer.users),
        Network::Remove(UserNetwork {
            user,
            name: network,
        }) => Operation::RemoveNetwork { user, network },
        Network::Accept {
            network,
            fingerprint,
        } => Operation::AcceptServerKey {
            user: network.user,
            network: network.name,
            fingerprint: fingerprint.concat(),
        },
        Network::Connect(network) => control(network, Control::Connect),
        Network::Reconnect(network) => control(network, Control::Reconnect),
        Network::Detach(network) => control(network, Control::Detach),
        Network::Disconnect(network) => control(network, Control::Disconnect),
    };
    change(config, operation).await
}

fn read(servers: Vec<String>, settings: NetworkSettings) -> Result<NetworkChange> {
    let mut change = NetworkChange::default();
    change.servers = Some(servers).filter(|servers| !servers.is_empty());
    change.nick = settings.nick;
    change.real_name = settings.real_name;
    change.fingerprint = settings.fingerprint;
    if settings.passphrase_stdin {
        change.passphrase = Some(password::from_stdin("Passphrase: ")?);
    }
    change.proxy = settings.proxy.map(Into::into);
    if settings.proxy_stdin {
        let url = password::from_stdin("Proxy URL: ")?;
        ensure!(
            !config::pasted::unquote(url.as_str()).is_empty(),
            "standard input holds no proxy URL (to remove a proxy, give --proxy off)"
        );
        change.proxy = Some(url);
    }
    Ok(change)
}

fn list(users: &[UserStatus]) -> Result<()> {
    let rows = users.iter().flat_map(|user| {
        user.networks.iter().map(|network| {
            let servers: Vec<_> = network.servers.iter().map(|s| s.address.as_str()).collect();
            let pinned = network
                .servers
                .iter()
                .find_map(|server| server.fingerprint.clone());
            [
                user.name.clone(),
                network.name.clone(),
                network.nick.clone(),
                network.session.state.to_string(),
                match &network.proxy {
                    Some(proxy) => format!("{} through {proxy}", servers.join(", ")),
                    None => servers.join(", "),
                },
                pinned.unwrap_or_default(),
            ]
        })
    });
    console::print(console::table(
        ["USER", "NETWORK", "NICK", "STATE", "SERVERS", "PINNED KEY"],
        rows,
    ))
}
