//! The `silcbnc` command: the daemon, and the commands that manage it.

mod cli;
mod console;
mod control;
mod daemon;
mod descriptors;
mod listen;
mod live;
mod logging;
mod manage;
mod manual;
mod open_files;
mod orders;
mod private_file;
mod tls;
mod upgrade;

use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Context, Result};
use clap::Parser;

use crate::cli::{Cli, Command};
use crate::live::Source;
use crate::upgrade::Parcel;

fn main() -> ExitCode {
    match run(Cli::parse()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            console::complain(format_args!("{error:#}"));
            ExitCode::FAILURE
        }
    }
}

fn run(cli: Cli) -> Result<()> {
    let source = Source {
        file: cli.config,
        data_dir: cli.data_dir,
    };
    match cli.command.unwrap_or(Command::Run) {
        Command::Run => serve(|parcel| daemon::run(source.clone(), parcel)),
        Command::Server => serve(|parcel| daemon::run_server(source.clone(), parcel)),
        Command::CheckTakeover { format, server } => {
            let consent = upgrade::consent(format)?;
            block_on(manage::check_start(&source.load()?, server))?;
            console::print(consent)
        }
        Command::Manage(command) => block_on(manage::run(command, source.load()?)),
        Command::ExampleConfig => console::print(config::EXAMPLE.trim_end()),
        Command::Completions { shell } => console::print(manual::completions(shell)),
        Command::Man => console::print(manual::page()?),
    }
}

/// A daemon that could not execute the next binary takes over from itself.
fn serve<F: Future<Output = Result<Option<Parcel>>>>(run: impl Fn(Parcel) -> F) -> Result<()> {
    let mut parcel = Some(Parcel::inherited()?);
    while let Some(inherited) = parcel {
        parcel = block_on(run(inherited))?;
    }
    Ok(())
}

fn block_on<T>(work: impl Future<Output = Result<T>>) -> Result<T> {
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .enable_all()
        // Threads for slow work give their stacks back soon after a burst.
        .thread_keep_alive(Duration::from_secs(2))
        .build()
        .context("cannot start threads")?;
    let result = runtime.block_on(work);
    // A name lookup that hangs must not hold up the exit.
    runtime.shutdown_timeout(Duration::from_secs(1));
    result
}
