//! Replaces the running binary, and keeps the process with its sockets.
//!
//! The old binary checks the new one, stops its parts so that each gives up its sockets, and executes
//! the new one with a [`Parcel`] in place of its standard input.

mod carrier;

use std::env;
use std::io::{self, Write};
use std::net::SocketAddr;
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{self, Stdio};
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use bouncer::OperationError;

use crate::control::Reply;
use crate::live::Source;

/// The version of a parcel and all in it. A binary reads its own and every earlier one.
pub(crate) const FORMAT: u32 = 1;
/// Holds the ID of the process whose standard input is a parcel. Its children see another's.
const VARIABLE: &str = "HANDOVER_TO_SILCBNC";
const CHECK_TIME: Duration = Duration::from_secs(20);

/// All that the next binary is given.
#[derive(Default)]
pub(crate) struct Parcel {
    /// Each listener, with the address that the configuration gave for it.
    pub(crate) ports: Vec<(SocketAddr, OwnedFd)>,
    pub(crate) control: Option<OwnedFd>,
    /// The command that waits to hear how it went.
    pub(crate) asker: Option<UnixStream>,
    pub(crate) bouncer: Option<bouncer::Handover>,
    pub(crate) server: Option<server::Handover>,
    /// Why the old binary has it back.
    pub(crate) failure: Option<String>,
}

impl Parcel {
    /// What the binary before has left, which is nothing at an ordinary start.
    pub(crate) fn inherited() -> Result<Self> {
        match env::var(VARIABLE) {
            Ok(id) if id == process::id().to_string() => {
                carrier::unload().context("cannot take over from the last binary")
            }
            _ => Ok(Self::default()),
        }
    }

    /// Returns only if the binary could not be started.
    pub(crate) fn execute(mut self, binary: &Path) -> Self {
        let run = |carrier: OwnedFd| {
            let mut command = process::Command::new(binary);
            command
                .args(env::args_os().skip(1))
                .env(VARIABLE, process::id().to_string());
            carrier::with_stdin(carrier, || command.exec())
        };
        let error = carrier::load(&self).map_or_else(|error| error, run);
        let failure = format!(
            "cannot run {}: {error}; the old binary goes on",
            binary.display()
        );
        tracing::error!("{failure}");
        self.failure = Some(failure);
        self
    }

    /// Tells the command that asked that this binary serves.
    pub(crate) fn report(self) {
        let reply = match self.failure {
            Some(failure) => Reply::Failed(OperationError::Failed(failure)),
            None => Reply::Upgraded(format!(
                "silcbnc {} serves as process {}.",
                env!("CARGO_PKG_VERSION"),
                process::id()
            )),
        };
        if let (Some(mut asker), Ok(reply)) = (self.asker, serde_json::to_vec(&reply)) {
            _ = asker.write_all(&reply);
        }
    }
}

/// What a binary prints that can read a parcel of this format, and could start.
pub(crate) fn consent(format: u32) -> Result<String> {
    ensure!(
        format <= FORMAT,
        "it is older, and reads hand-overs only up to version {FORMAT}"
    );
    Ok(format!("silcbnc takes over from version {format}"))
}

/// Fails unless the binary says that it can take over, with the configuration and data as they are.
pub(crate) async fn check(binary: &Path, source: &Source, is_server: bool) -> Result<()> {
    let mut command = tokio::process::Command::new(binary);
    for (flag, path) in [("--config", &source.file), ("--data-dir", &source.data_dir)] {
        command.args(path.iter().flat_map(|it| [flag.as_ref(), it.as_os_str()]));
    }
    command
        .args(["check-takeover", &FORMAT.to_string()])
        .args(is_server.then_some("--server"));
    let output = command.stdin(Stdio::null()).kill_on_drop(true).output();
    let output = tokio::time::timeout(CHECK_TIME, output).await;
    let output = output.unwrap_or(Err(io::ErrorKind::TimedOut.into()));
    let output = output.with_context(|| format!("cannot run {}", binary.display()))?;
    if output.status.success() && output.stdout.trim_ascii() == consent(FORMAT)?.as_bytes() {
        return Ok(());
    }
    let words = String::from_utf8_lossy(&output.stderr);
    let cause = words
        .lines()
        .next()
        .filter(|it| !it.contains("check-takeover"));
    bail!(
        "{} cannot take over: {}",
        binary.display(),
        cause.unwrap_or("it is not silcbnc, or is too old")
    )
}
