//! The `silcbnc` command: the daemon, and the commands that manage it.

mod cli;
mod console;
mod control;
mod daemon;
mod listen;
mod live;
mod logging;
mod manage;
mod manual;
mod open_files;
mod private_file;
mod tls;

use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Context, Result};
use clap::Parser;

use crate::cli::{Cli, Command};
use crate::live::Source;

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
        Command::Run => block_on(daemon::run(source)),
        Command::Server => block_on(daemon::run_server(source)),
        Command::Manage(command) => block_on(manage::run(command, source.load()?)),
        Command::ExampleConfig => console::print(config::EXAMPLE.trim_end()),
        Command::Completions { shell } => console::print(manual::completions(shell)),
        Command::Man => console::print(manual::page()?),
    }
}

fn block_on(work: impl Future<Output = Result<()>>) -> Result<()> {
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
