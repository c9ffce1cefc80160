//! `silcbnc check-config` and `silcbnc healthcheck`.

use std::fs::File;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use config::Config;
use tokio::time::timeout;

use super::password;
use crate::control::{self, Reply, Request};
use crate::{console, tls};

const ANSWER_TIME: Duration = Duration::from_secs(5);

/// Loading has checked the keys. This checks the files that they name, and writes nothing.
pub(super) fn config(config: &Config) -> Result<()> {
    if let (Some(cert), Some(key)) = (&config.tls.cert, &config.tls.key) {
        tls::read_pair(cert, key)?;
    }
    if let Some(path) = &config.admin.password_file {
        password::from_file(path)?;
    }
    if let Some(path) = &config.crypto.master_key_file {
        File::open(path)
            .with_context(|| format!("cannot use {} (crypto.master_key_file)", path.display()))?;
    }
    let source = match &config.source {
        Some(path) => format!("{} is valid.", path.display()),
        None => {
            "There is no configuration file; the defaults and the environment are valid.".to_owned()
        }
    };
    console::print(format_args!(
        "{source}\nData: {}",
        config.data_dir.display()
    ))?;
    let off = |key: &str| key == "server.listen" && !config.server.enabled;
    for (key, address) in config.listeners().into_iter().filter(|(key, _)| !off(key)) {
        console::print(format_args!("{key}: {address}"))?;
    }
    Ok(())
}

pub(super) async fn health(config: &Config) -> Result<()> {
    for socket in [control::BOUNCER, control::SERVER] {
        if let Some(daemon) = control::connect(&config.data_dir, socket).await? {
            let reply = timeout(ANSWER_TIME, Request::Health.send(daemon)).await;
            return match reply.ok().context("the daemon does not answer")?? {
                Reply::Health(true) => console::print("ok"),
                _ => bail!("the daemon is not saving scrollback (see silcbnc status)"),
            };
        }
    }
    bail!("no daemon is running on {}", config.data_dir.display())
}
