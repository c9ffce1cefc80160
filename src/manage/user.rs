//! `silcbnc user`.

use std::path::Path;

use anyhow::Result;
use bouncer::{Operation, Password, UserStatus};
use config::Config;

use super::{change, import, password, report, show_user};
use crate::cli::{Certificate, PasswordSource, User};
use crate::{console, tls};

pub(super) async fn run(command: User, config: &Config) -> Result<()> {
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
        if user.disabled { "disabled" } else { "enabled" }.to_owned(),
        networks.join(", "),
    ]
}
