//! silcbnc with its default settings, and its SILC server in the same process or another.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::rc::Rc;
use std::thread::sleep;
use std::time::Duration;

use anyhow::{Context, Result};
use serde_json::Value;
use silc::KeyPair;
use store::{Channel, Store};
use tempfile::TempDir;

use super::{Contender, attach};
use crate::device::{Device, PASSWORD};
use crate::peer::{Peer, SilcPeer};
use crate::process::{Meter, Process, free_port, run, wait_for};

/// The store indexes and checkpoints within six seconds of a write.
pub(crate) const DEFERRAL: Duration = Duration::from_millis(6100);

pub(crate) struct Server {
    /// None for a server that runs inside the bouncer.
    process: Option<Process>,
    pub(crate) port: u16,
    /// The one key pair of all peers.
    key_pair: KeyPair,
    home: Home,
}

impl Server {
    /// Starts one as a process of its own.
    pub(crate) fn start(program: &Path) -> Result<Rc<Self>> {
        let mut server = Self::built_in(program)?;
        server.process = Some(server.home.start("server", server.port)?);
        Ok(Rc::new(server))
    }

    /// One that the bouncer is to run.
    pub(crate) fn built_in(program: &Path) -> Result<Self> {
        let port = free_port()?;
        let settings = format!("server.listen = [\"127.0.0.1:{port}\"]\nirc.listen = []\n");
        Ok(Self {
            process: None,
            port,
            key_pair: KeyPair::generate(2048, "peer", "localhost", &mut rand::rng())?,
            home: Home::new(program, &settings)?,
        })
    }

    pub(crate) fn meter(&self) -> Meter {
        self.process.as_ref().expect("a server process").meter()
    }
}

pub(crate) struct Silcbnc {
    process: Option<Process>,
    pub(crate) server: Rc<Server>,
    pub(crate) port: u16,
    home: Home,
}

impl Silcbnc {
    /// Starts it with users who have no channels yet.
    pub(crate) fn start(server: &Rc<Server>, users: usize) -> Result<Self> {
        Self::start_with(server, users, "u", |_| Vec::new())
    }

    /// Starts it with users whose SILC nicks begin with `prefix`, and who are on these channels.
    pub(crate) fn start_with(
        server: &Rc<Server>,
        users: usize,
        prefix: &str,
        channels: impl Fn(usize) -> Vec<String>,
    ) -> Result<Self> {
        let mut bouncer = Self::prepare(server, users, prefix, channels)?;
        bouncer.run()?;
        Ok(bouncer)
    }

    /// The same, but it is yet to be [run](Self::run).
    pub(crate) fn prepare(
        server: &Rc<Server>,
        users: usize,
        prefix: &str,
        channels: impl Fn(usize) -> Vec<String>,
    ) -> Result<Self> {
        let port = free_port()?;
        let address = format!("127.0.0.1:{}", server.port);
        let (setting, address) = match server.process {
            Some(_) => ("server.enabled = false".to_owned(), address),
            None => (format!("server.listen = [{address:?}]"), "built-in".into()),
        };
        let settings = format!("{setting}\nirc.listen = [\"127.0.0.1:{port}\"]\n");
        let home = Home::new(&server.home.program, &settings)?;
        run(
            home.command()
                .args(["user", "add", "u0", "--password-stdin"]),
            PASSWORD,
        )?;
        run(
            home.command()
                .args(["network", "add", "u0", "net", &address]),
            "",
        )?;
        copy_user(&home.data_dir(), users, prefix, channels)?;
        Ok(Self {
            process: None,
            server: server.clone(),
            port,
            home,
        })
    }

    /// Adds lines to the configuration of its next run.
    pub(crate) fn configure(&self, settings: &str) -> Result<()> {
        let path = self.home.config();
        Ok(fs::write(
            &path,
            fs::read_to_string(&path)? + settings + "\n",
        )?)
    }

    pub(crate) fn run(&mut self) -> Result<()> {
        self.process = Some(self.home.start("run", self.port)?);
        Ok(())
    }

    /// Runs it with a hard limit of open files.
    pub(crate) fn run_with_files(&mut self, limit: usize) -> Result<()> {
        let (inner, mut command) = (self.home.command(), Command::new("prlimit"));
        command.arg(format!("--nofile={limit}"));
        command.arg(inner.get_program()).args(inner.get_args());
        self.process = Some(Process::start(&mut command, &self.home.log(), self.port)?);
        Ok(())
    }

    pub(crate) fn data_dir(&self) -> PathBuf {
        self.home.data_dir()
    }

    /// Stops it cleanly, and returns how long that took.
    pub(crate) fn stop(&mut self) -> Result<Duration> {
        self.process.take().context("it is not running")?.stop()
    }

    pub(crate) fn command(&self, name: &str) -> Command {
        let mut command = self.home.command();
        command.arg(name);
        command
    }

    /// By the log, from the start of the last upgrade until so many sessions ran again.
    pub(crate) fn time_to_take_over(&self, sessions: usize) -> Result<Duration> {
        let mut time = Duration::ZERO;
        wait_for("every session to run again", || {
            sleep(Duration::from_millis(500));
            let log = fs::read_to_string(self.home.log())?;
            let lines = Vec::from_iter(log.lines());
            let start = lines
                .iter()
                .rposition(|it| it.contains("upgrading to"))
                .context("no upgrade")?;
            let mut resumed = lines[start..]
                .iter()
                .filter(|it| it.contains("Resumed the session"));
            let Some(last) = resumed.nth(sessions - 1) else {
                return Ok(false);
            };
            let stamp =
                |line: &str| humantime::parse_rfc3339(line.split(' ').next().unwrap_or_default());
            time = stamp(last)?.duration_since(stamp(lines[start])?)?;
            Ok(true)
        })?;
        Ok(time)
    }

    /// What `status --json` prints.
    pub(crate) fn status(&self) -> Result<Value> {
        let text = run(self.home.command().args(["status", "--json"]), "")?;
        Ok(serde_json::from_str(&text)?)
    }

    /// How many sessions are on the network with a link like this.
    pub(crate) fn count_links(&self, wanted: impl Fn(&Value) -> bool) -> Result<usize> {
        let status = self.status()?;
        let users = status["users"].as_array().context("no users")?;
        let sessions = users.iter().map(|user| &user["networks"][0]["session"]);
        let connected = sessions.filter(|session| session["state"] == "connected");
        Ok(connected.filter(|session| wanted(&session["link"])).count())
    }

    pub(crate) fn wait_until_joined(&self, sessions: usize, channels: usize) -> Result<()> {
        wait_for("the sessions to join their channels", || {
            sleep(Duration::from_millis(250));
            Ok(self.count_links(|link| link["channels"] == channels)? == sessions)
        })
    }

    pub(crate) fn silc_peer(&self, nick: &str) -> Result<SilcPeer> {
        SilcPeer::connect(self.server.port, nick, &self.server.key_pair)
    }
}

impl Contender for Silcbnc {
    fn meter(&self) -> Meter {
        self.process.as_ref().expect("a running bouncer").meter()
    }

    fn device(&self, user: usize, name: &str, caps: &str) -> Result<Device> {
        attach(self.port, user, name, caps)
    }

    fn peer(&self, nick: &str) -> Result<Box<dyn Peer>> {
        Ok(Box::new(self.silc_peer(nick)?))
    }

    fn deferral(&self) -> Duration {
        DEFERRAL
    }
}

/// Making a key pair takes about a second, so all users get the first one's, and its password hash.
fn copy_user(
    data_dir: &Path,
    users: usize,
    prefix: &str,
    channels: impl Fn(usize) -> Vec<String>,
) -> Result<()> {
    let store = Store::open(data_dir, None)?;
    let first = store
        .user_by_name("u0")?
        .context("the user was not added")?;
    let mut networks = store.networks(first.id)?;
    let model = networks.pop().context("the network was not added")?;
    // With the built-in server on, a new user also has `local`.
    for other in networks {
        store.remove_network(other.id)?;
    }
    let key_pair = store.user_key_pair(first.id)?;
    for number in 0..users {
        let mut network = model.id;
        if number > 0 {
            let user = store.add_user(
                &format!("u{number}"),
                &first.password_hash,
                false,
                &key_pair,
            )?;
            network = store.add_network(user.id, model.settings.clone())?.id;
        }
        store.update_network(network, |settings| {
            settings.nick = format!("{prefix}{number}")
        })?;
        for name in channels(number) {
            store.put_channel(
                network,
                &Channel {
                    name: format!("#{name}"),
                    joined: true,
                    ..Channel::default()
                },
            )?;
        }
    }
    Ok(())
}

/// A temporary configuration and data directory.
struct Home {
    program: PathBuf,
    directory: TempDir,
}

impl Home {
    fn new(program: &Path, settings: &str) -> Result<Self> {
        let directory = TempDir::new()?;
        let settings =
            format!("{settings}irc.listen_tls = []\nadmin.listen = []\nfiles.listen = []\n");
        fs::write(directory.path().join("silcbnc.toml"), settings)?;
        Ok(Self {
            program: program.to_owned(),
            directory,
        })
    }

    fn config(&self) -> PathBuf {
        self.directory.path().join("silcbnc.toml")
    }

    fn data_dir(&self) -> PathBuf {
        self.directory.path().join("data")
    }

    fn log(&self) -> PathBuf {
        self.directory.path().join("log")
    }

    fn command(&self) -> Command {
        let mut command = Command::new(&self.program);
        command.arg("--config").arg(self.config());
        command.arg("--data-dir").arg(self.data_dir());
        command
    }

    fn start(&self, subcommand: &str, port: u16) -> Result<Process> {
        Process::start(self.command().arg(subcommand), &self.log(), port)
    }
}
