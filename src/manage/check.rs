//! `silcbnc check-config`: it tries all that a start would, and writes nothing.

use std::net::SocketAddr;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use config::{Config, Setup};
use rustix::fs::{Access, access};
use server::Server;
use store::Store;

use super::{daemon, password};
use crate::control::{self, Reply, Request};
use crate::open_files::Shares;
use crate::tls::Chain;
use crate::{console, listen};

/// Fails where a start would, of the bouncer or of the server alone, and gives its warnings. Loading
/// has checked the keys.
pub(crate) async fn start(setup: &Setup, is_server: bool) -> Result<Vec<String>> {
    if is_server {
        Server::check(setup)?;
        let mut alone = Config {
            server: setup.server.clone(),
            ..Config::default()
        };
        alone.server.enabled = true;
        let mut ours = running_listeners(setup).await?;
        // The other addresses are only the defaults.
        ours.extend(
            alone
                .listeners()
                .iter()
                .filter(|it| it.0 != "server.listen")
                .map(|it| it.1),
        );
        return listen::check(&alone, &ours).map(|()| Vec::new());
    }
    let mut warnings = Vec::new();
    if setup.tls.cert.is_some() || listen::need_tls(setup) {
        warnings.extend(Chain::find(setup)?.iter().flat_map(Chain::warnings));
    }
    if let Some(path) = &setup.admin.password_file {
        password::from_file(path)?;
    }
    check_writable(&setup.data_dir)?;
    Store::check(&setup.data_dir, setup.crypto.master_key_file.as_deref())?;
    for name in [control::BOUNCER, control::SERVER_LOCK] {
        let path = setup.data_dir.join(name);
        let is_usable =
            !path.is_dir() && (name == control::BOUNCER || access(&path, Access::WRITE_OK).is_ok());
        ensure!(
            !path.exists() || is_usable,
            "cannot use {} (remove it)",
            path.display()
        );
    }
    if setup.server.enabled {
        Server::check(setup)?;
    }
    listen::check(setup, &running_listeners(setup).await?)?;
    warnings.extend(Shares::claim(setup).warning(setup));
    let ignored = |name| format!("The environment variable {name:?} is no setting, and is ignored");
    warnings.extend(setup.unknown_variables.iter().map(ignored));
    Ok(warnings)
}

pub(super) async fn config(setup: &Setup) -> Result<()> {
    let warnings = start(setup, false).await?;

    let mut lines = vec![
        match &setup.source {
            Some(path) => format!("{} is valid.", path.display()),
            None => "There is no configuration file; the defaults and the environment are valid."
                .to_owned(),
        },
        format!("Data: {}", setup.data_dir.display()),
    ];
    let mut listeners = setup.listeners();
    listeners.retain(|(key, _)| *key != "server.listen" || setup.server.enabled);
    lines.extend(
        listeners
            .iter()
            .map(|(key, address)| format!("{key}: {address}")),
    );
    lines.extend(warnings.iter().map(|warning| format!("Warning: {warning}")));
    console::print(lines.join("\n"))
}

/// The directory must be one that we can write, or can make.
fn check_writable(dir: &Path) -> Result<()> {
    let check = || {
        let dir = std::path::absolute(dir)?;
        let nearest = dir.ancestors().find(|it| it.symlink_metadata().is_ok());
        let nearest = nearest.unwrap_or(&dir);
        ensure!(nearest.is_dir(), "{} is not a directory", nearest.display());
        access(nearest, Access::WRITE_OK | Access::EXEC_OK)
            .with_context(|| format!("cannot write in {}", nearest.display()))
    };
    check().with_context(|| format!("cannot use {} (data_dir)", dir.display()))
}

async fn running_listeners(setup: &Setup) -> Result<Vec<SocketAddr>> {
    let replies = daemon::ask(setup, &Request::Listeners, Duration::from_secs(5)).await?;
    let addresses = |reply| match reply {
        Reply::Listeners(addresses) => addresses,
        // An older daemon does not tell, so any of them may be its own.
        _ => setup.listeners().iter().map(|(_, it)| *it).collect(),
    };
    Ok(replies.into_iter().flat_map(addresses).collect())
}
