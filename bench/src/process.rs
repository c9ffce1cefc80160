//! A program under test: its directory, its CPU time and its memory, as Linux reports them.

use std::collections::HashSet;
use std::fs::{self, File};
use std::net::{Ipv4Addr, TcpListener, TcpStream};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

/// How long any wait may last.
pub(crate) const PATIENCE: Duration = Duration::from_secs(300);

/// A child that is killed when this is dropped.
pub(crate) struct Process {
    child: Child,
    log: PathBuf,
}

impl Process {
    /// Starts a program, and waits until it listens on the port.
    pub(crate) fn start(command: &mut Command, log: &Path, port: u16) -> Result<Self> {
        let output = File::options().create(true).append(true).open(log)?;
        let child = command
            .stdin(Stdio::null())
            .stdout(output.try_clone()?)
            .stderr(output)
            .spawn()
            .with_context(|| format!("cannot start {}", command.get_program().display()))?;
        let mut process = Self {
            child,
            log: log.to_owned(),
        };
        wait_for("a listener", || {
            if let Some(status) = process.child.try_wait()? {
                let log = fs::read_to_string(&process.log)?;
                bail!(
                    "{} ended with {status}:\n{log}",
                    command.get_program().display()
                );
            }
            Ok(TcpStream::connect((Ipv4Addr::LOCALHOST, port)).is_ok())
        })?;
        Ok(process)
    }

    pub(crate) fn meter(&self) -> Meter {
        Meter(Pid::from_raw(self.child.id() as i32))
    }

    /// Sends SIGTERM, and returns how long the program took to end.
    pub(crate) fn stop(&mut self) -> Result<Duration> {
        let start = Instant::now();
        kill(self.meter().0, Signal::SIGTERM)?;
        wait_for("the end of a process", || {
            Ok(self.child.try_wait()?.is_some())
        })?;
        let (time, status) = (start.elapsed(), self.child.wait()?);
        ensure!(status.success(), "it stopped with {status}");
        Ok(time)
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// Reads what a process uses.
#[derive(Clone, Copy)]
pub(crate) struct Meter(Pid);

impl Meter {
    pub(crate) fn own() -> Self {
        Self(Pid::this())
    }

    /// User and system time of all its threads, those that have ended too.
    pub(crate) fn cpu(self) -> Result<Duration> {
        Ok(nix::time::clock_getcpuclockid(self.0)?.now()?.into())
    }

    /// Its CPU time once it has waited `deferral` for postponed work, and has then gone idle.
    pub(crate) fn settled_cpu(self, deferral: Duration) -> Result<Duration> {
        sleep(deferral);
        let mut cpu = self.cpu()?;
        wait_for("a process to go idle", || {
            sleep(Duration::from_millis(400));
            let before = std::mem::replace(&mut cpu, self.cpu()?);
            Ok(cpu - before < Duration::from_millis(8))
        })?;
        Ok(cpu)
    }

    /// Waits for a second in which it uses less than this part of a core.
    pub(crate) fn wait_until_below(self, part: f64) -> Result<()> {
        wait_for("a process to calm down", || {
            let before = self.cpu()?;
            sleep(Duration::from_secs(1));
            Ok((self.cpu()? - before).as_secs_f64() < part)
        })
    }

    pub(crate) fn open_files(self) -> Result<usize> {
        Ok(fs::read_dir(format!("/proc/{}/fd", self.0))?.count())
    }

    /// The names of its sockets, which last as long as they do.
    pub(crate) fn sockets(self) -> Result<HashSet<PathBuf>> {
        let files = fs::read_dir(format!("/proc/{}/fd", self.0))?;
        let names = files.filter_map(|it| fs::read_link(it.ok()?.path()).ok());
        Ok(names
            .filter(|it| it.to_string_lossy().starts_with("socket:"))
            .collect())
    }

    /// Its resident set, in KiB.
    pub(crate) fn memory(self) -> Result<f64> {
        let status = fs::read_to_string(format!("/proc/{}/status", self.0))?;
        let line = status.lines().find_map(|line| line.strip_prefix("VmRSS:"));
        Ok(line
            .context("the process has ended")?
            .trim_end_matches("kB")
            .trim()
            .parse()?)
    }
}

/// A loopback port that is free at present.
pub(crate) fn free_port() -> Result<u16> {
    Ok(TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?
        .local_addr()?
        .port())
}

pub(crate) fn wait_for(what: &str, mut is_done: impl FnMut() -> Result<bool>) -> Result<()> {
    let start = Instant::now();
    while !is_done()? {
        ensure!(start.elapsed() < PATIENCE, "timed out waiting for {what}");
        sleep(Duration::from_millis(10));
    }
    Ok(())
}

/// Runs a command to its end with a line of input, and returns what it printed.
pub(crate) fn run(command: &mut Command, input: &str) -> Result<String> {
    let (reader, mut writer) = std::io::pipe()?;
    std::io::Write::write_all(&mut writer, format!("{input}\n").as_bytes())?;
    drop(writer);
    let output = command.stdin(reader).output();
    let output =
        output.with_context(|| format!("cannot start {}", command.get_program().display()))?;
    let complaint = String::from_utf8_lossy(&output.stderr);
    ensure!(output.status.success(), "{command:?} failed: {complaint}");
    Ok(String::from_utf8_lossy(&output.stdout).into_owned())
}
