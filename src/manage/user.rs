//! `silcbnc user`.

use std::path::Path;

use admin::Directions;
use anyhow::{Context, Result, bail, ensure};
use bouncer::{Operation, Outcome, Password, UserStatus};
use config::{Config, Setup};

use super::{UNEXPECTED, change, execute, import, notify, password, report, show_user};
use crate::cli::{Certificate, PasswordSource, User};
use crate::{console, tls};

pub(super) async fn run(command: User, config: &Setup) -> Result<()> {
    let set_disabled = |user, disabled| Operation::SetDisabled { user, disabled };
    let operation = match command {
        User::Add {
            name,
            admin,
            password,
        } => {
            let add = |password| Operation::AddUser {
                name,
                password,
                admin,
            };
            return with_password(config, &password, add).await;
        }
        User::Passwd {
            name: user,
            password,
        } => {
            let set = |password| Operation::SetPassword { user, password };
            return with_password(config, &password, set).await;
        }
        User::Invite {
            name,
            admin,
            valid_for,
            reset,
        } => {
            let operation = match reset {
                true => Operation::Reinvite {
                    user: name,
                    valid_for,
                },
                false => Operation::Invite {
                    name,
                    admin,
                    valid_for,
                },
            };
            return invite(config, operation).await;
        }
        User::Promote { name: user } => Operation::SetAdmin { user, admin: true },
        User::Demote { name: user } => Operation::SetAdmin { user, admin: false },
        User::Devices { name } => return list_devices(config, name).await,
        User::ForgetDevice {
            name: user,
            network,
            device,
        } => Operation::ForgetDevice {
            user,
            network,
            device,
        },
        User::Notify(command) => return notify::run(command, config).await,
        User::Import(arguments) => return import::run(arguments, config).await,
        User::List => {
            let users = report(config).await?.bouncer.users;
            let head = ["USER", "ROLE", "STATE", "NETWORKS"];
            return console::print(console::table(head, users.iter().map(row)));
        }
        User::Remove { name: user } => Operation::RemoveUser { user },
        User::Disable { name } => set_disabled(name, true),
        User::Enable { name } => set_disabled(name, false),
        User::Cert(Certificate::Add(it)) => Operation::AddCertificate {
            user: it.user,
            fingerprint: fingerprint(it.certificate)?,
        },
        User::Cert(Certificate::Remove(it)) => Operation::RemoveCertificate {
            user: it.user,
            fingerprint: fingerprint(it.certificate)?,
        },
        User::Cert(Certificate::List { user }) => {
            return show_user(config, user)
                .await?
                .certificates
                .iter()
                .try_for_each(console::print);
        }
    };
    change(config, operation).await
}

async fn with_password(
    config: &Config,
    source: &PasswordSource,
    operation: impl FnOnce(Password) -> Operation,
) -> Result<()> {
    if let Some(password) = password::choose(source)? {
        return change(config, operation(password)).await;
    }
    let password = Password::random();
    change(config, operation(password.clone())).await?;
    console::print(format_args!("Password: {}", password.as_str()))
}

async fn invite(setup: &Setup, operation: Operation) -> Result<()> {
    let directions = Directions::new(setup, &setup.listeners(), Some("HOST"), None);
    let no_pages = "nothing serves the pages that a link would lead to (set admin.listen)";
    let has_pages = !setup.admin.listen.is_empty() || !setup.admin.listen_tls.is_empty();
    ensure!(has_pages, no_pages);
    let Outcome::Invited {
        sentence, token, ..
    } = execute(setup, operation).await?
    else {
        bail!(UNEXPECTED);
    };
    let link = directions.link(&token).context(no_pages)?;
    let mut lines = vec![sentence];
    if link.contains("://HOST:") {
        lines.push("Put this machine's name in place of HOST, or set admin.url.".to_owned());
    } else if directions.pages_are_local {
        lines.push("Only this machine can open it. For others, set admin.url.".to_owned());
    }
    lines.push(link);
    console::print(lines.join("\n"))
}

async fn list_devices(config: &Config, name: String) -> Result<()> {
    let (user, mut rows) = (show_user(config, name).await?, Vec::new());
    for network in &user.networks {
        let show = Operation::ShowNetwork {
            user: user.name.clone(),
            network: network.name.clone(),
        };
        let Outcome::Network { devices, .. } = execute(config, show).await? else {
            bail!(UNEXPECTED);
        };
        for device in devices {
            let attached = network
                .session
                .devices
                .iter()
                .filter(|it| it.name == device);
            let addresses: Vec<_> = attached.map(|it| it.address.to_string()).collect();
            rows.push([network.name.clone(), device, addresses.join(", ")]);
        }
    }
    console::print(console::table(
        ["NETWORK", "DEVICE", "ATTACHED FROM"],
        rows.into_iter(),
    ))
}

/// Text that is no file goes on as a fingerprint, if it looks at all like one.
fn fingerprint(certificate: String) -> Result<String> {
    let path = Path::new(&certificate);
    let is_hex = certificate
        .chars()
        .all(|c| c.is_ascii_hexdigit() || c == ':' || c == ' ');
    match is_hex || (config::pasted::hex::<32>(&certificate).is_some() && !path.exists()) {
        true => Ok(certificate),
        false => tls::read_fingerprint(path),
    }
}

fn row(user: &UserStatus) -> [String; 4] {
    let networks: Vec<_> = user
        .networks
        .iter()
        .map(|network| network.name.as_str())
        .collect();
    [
        user.name.clone(),
        if user.admin { "admin" } else { "user" }.to_owned(),
        match user.invited_until {
            _ if user.disabled => "disabled".to_owned(),
            Some(time) => format!("invited until {}", admin::date(time)),
            None => "enabled".to_owned(),
        },
        networks.join(", "),
    ]
}
