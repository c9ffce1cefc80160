//! The management commands. Each becomes a request, which the daemon answers or, while it is
//! stopped, a bouncer without sessions in this process.

mod backup;
mod check;
mod daemon;
mod history;
mod import;
mod key;
mod member;
mod network;
mod notify;
pub(crate) mod output;
pub(crate) mod password;
mod status;
mod user;

use admin::{Report, Services};
use anyhow::{Result, bail, ensure};
use bouncer::{Bouncer, Operation, Outcome};
use config::{Config, Setup};

pub(crate) use self::check::start as check_start;
use crate::cli::Manage;
use crate::console;
use crate::control::{Access, DATABASE, Reply, Request};

pub(crate) async fn run(command: Manage, config: Setup) -> Result<()> {
    match command {
        Manage::User(command) => user::run(command, &config).await,
        Manage::Network(command) => network::run(command, &config).await,
        Manage::History(command) => history::run(command, &config).await,
        Manage::Key(command) => key::run(command, &config).await,
        Manage::Member(command) => member::run(command, &config).await,
        Manage::Ban(command) => member::ban(command, &config).await,

        Manage::Founder { channel, nick } => {
            member::change(&config, server::Order::Appoint { channel, nick }).await
        }
        Manage::Status { json } => status::show(&config, json).await,
        Manage::CheckConfig => check::config(&config).await,
        Manage::Upgrade { binary } => daemon::upgrade(&config, binary).await,
        Manage::Reload => daemon::reload(&config).await,
        Manage::Healthcheck => daemon::health(&config).await,
        Manage::Backup { file } => backup::write(&config, &file).await,
        Manage::Restore { file, master_key } => {
            backup::restore(&config, &file, master_key.as_deref())
        }
    }
}

/// Carries out an operation, and prints the sentence that says so.
async fn change(config: &Config, operation: Operation) -> Result<()> {
    console::print(sentence(config, operation).await?)
}

async fn sentence(config: &Config, operation: Operation) -> Result<String> {
    match execute(config, operation).await? {
        Outcome::Done(sentence) => Ok(sentence),
        _ => bail!(UNEXPECTED),
    }
}

async fn execute(config: &Config, operation: Operation) -> Result<Outcome> {
    match ask(config, Request::Execute(operation)).await? {
        Reply::Outcome(outcome) => Ok(outcome),
        _ => bail!(UNEXPECTED),
    }
}

async fn report(config: &Config) -> Result<Report> {
    match ask(config, Request::Report).await? {
        Reply::Report(report) => Ok(*report),
        _ => bail!(UNEXPECTED),
    }
}

async fn show_user(config: &Config, user: String) -> Result<bouncer::UserStatus> {
    match execute(config, Operation::ShowUser { user }).await? {
        Outcome::User(user) => Ok(*user),
        _ => bail!(UNEXPECTED),
    }
}

const UNEXPECTED: &str = "the daemon answered something else (is it another version?)";

async fn ask(config: &Config, request: Request) -> Result<Reply> {
    let makes_user = matches!(
        request,
        Request::Execute(
            Operation::AddUser { .. } | Operation::ImportUser { .. } | Operation::Invite { .. }
        )
    );
    // So that a slip in --data-dir is told, and does not start an empty store.
    let dir = &config.data_dir;
    if !dir.join(DATABASE).try_exists().unwrap_or(true) {
        store::Store::check(dir, None)?;
    }
    ensure!(
        makes_user || dir.join(DATABASE).try_exists().unwrap_or(true),
        "{} has no database yet (start silcbnc or add a user first, or check --data-dir)",
        dir.display()
    );
    let reply = match Access::gain(config).await? {
        Access::Daemon(daemon) => request.send(daemon).await?,
        Access::Store(store) => {
            let bouncer = Bouncer::new(config.clone(), store, None);
            let reply = request
                .answer(&Services {
                    bouncer: bouncer.clone(),
                    server: None,
                })
                .await;
            if let Reply::Outcome(_) = reply {
                bouncer.shutdown().await?;
            }
            reply
        }
    };
    match reply {
        Reply::Failed(error) => Err(error.into()),
        reply => Ok(reply),
    }
}
