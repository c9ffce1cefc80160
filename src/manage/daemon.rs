//! `silcbnc reload`, `upgrade` and `healthcheck`, which only a running daemon can answer.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use config::Config;
use tokio::time::timeout;

use super::UNEXPECTED;
use crate::console;
use crate::control::{self, Reply, Request};

const ANSWER_TIME: Duration = Duration::from_secs(5);

pub(super) async fn reload(config: &Config) -> Result<()> {
    for reply in ask_running(config, &Request::Reload, 6 * ANSWER_TIME).await? {
        match reply {
            Reply::Reloaded(text) => console::print(text)?,
            Reply::Failed(error) => return Err(error).context("nothing was changed"),
            _ => bail!(UNEXPECTED),
        }
    }
    Ok(())
}

pub(super) async fn upgrade(config: &Config, binary: Option<PathBuf>) -> Result<()> {
    let binary = binary.map_or_else(std::env::current_exe, std::path::absolute)?;
    // A migration of the database may take long.
    for reply in ask_running(config, &Request::Upgrade(binary), Duration::MAX).await? {
        match reply {
            Reply::Upgraded(text) => console::print(text)?,
            Reply::Failed(error) => return Err(error).context("not upgraded"),
            _ => bail!(UNEXPECTED),
        }
    }
    Ok(())
}

pub(super) async fn health(config: &Config) -> Result<()> {
    let replies = ask_running(config, &Request::Health, ANSWER_TIME).await?;
    match replies.iter().all(|it| matches!(it, Reply::Health(true))) {
        true => console::print("ok"),
        false => bail!("the daemon is not saving scrollback or channels (see silcbnc status)"),
    }
}

/// The answers of the bouncer and of a server that runs alone, as far as they run.
pub(super) async fn ask(config: &Config, request: &Request, time: Duration) -> Result<Vec<Reply>> {
    let mut replies = Vec::new();
    for socket in [control::BOUNCER, control::SERVER] {
        if let Some(daemon) = control::connect(&config.data_dir, socket).await? {
            let reply = timeout(time, request.send(daemon)).await;
            replies.push(reply.ok().context("the daemon does not answer")??);
        }
    }
    Ok(replies)
}

async fn ask_running(config: &Config, request: &Request, time: Duration) -> Result<Vec<Reply>> {
    let replies = ask(config, request, time).await?;
    if replies.is_empty() {
        bail!("no daemon is running on {}", config.data_dir.display());
    }
    Ok(replies)
}
