//! The bouncer: the real binary, with a directory and a port of its own.

use std::path::PathBuf;

use super::home::{Home, copy_directory};
use super::process::{Log, Process};
use super::{Device, Port, glob};

/// The password of every user that [`Bouncer::add_user`] makes.
pub(crate) const PASSWORD: &str = "correct-horse";

pub(crate) struct Bouncer {
    process: Option<Process>,
    home: Home,
    port: Port,
    server_port: Option<Port>,
    other_ports: Vec<Port>,
    log: Log,
}

/// How a management command ended, and all that it printed.
#[derive(Debug)]
pub(crate) struct Exited {
    pub(crate) success: bool,
    pub(crate) text: String,
}

impl Bouncer {
    /// Running, with the user `me`, whose network `net` is at this address.
    #[track_caller]
    pub(crate) fn start(server: &str) -> Self {
        Self::new().serve(server)
    }

    /// Not running yet, and without users.
    pub(crate) fn new() -> Self {
        let (mut home, port) = (Home::new(), Port::reserve());
        home.set("irc.listen", &port.listen());
        Self {
            process: None,
            home,
            port,
            server_port: None,
            other_ports: Vec::new(),
            log: Log::default(),
        }
    }

    /// As [`new`](Self::new), with the built-in server in the same process.
    pub(crate) fn with_built_in_server() -> Self {
        let bouncer = Self::new().enable_server();
        bouncer.home.give_server_a_key();
        bouncer
    }

    /// Not running yet, with a copy of the data that release 0.1.0 wrote.
    pub(crate) fn from_release() -> Self {
        let mut bouncer = Self::new().enable_server();
        bouncer.set("files.max_age", "'100 years'");
        let data = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/0.1.0/data");
        copy_directory(data.as_ref(), &bouncer.data_dir());
        bouncer
    }

    fn enable_server(mut self) -> Self {
        let port = Port::reserve();
        self.set("server.enabled", "true");
        self.set("server.listen", &port.listen());
        self.server_port = Some(port);
        self
    }

    /// Sets a dotted key of the configuration to a TOML value, from the next run on.
    pub(crate) fn set(&mut self, key: &str, value: &str) {
        self.home.set(key, value);
    }

    /// Gives a key such as `admin.listen` a port, from the next run on.
    pub(crate) fn listen(&mut self, key: &str) -> u16 {
        let port = Port::reserve();
        self.set(key, &port.listen());
        self.other_ports.push_mut(port).number()
    }

    /// Puts the data directory, before its first use, on a disk that only the binary sees.
    pub(crate) fn mount_disk(&mut self) -> super::Disk {
        self.home.mount_disk()
    }

    /// The path of a file of the test's own, beside the configuration.
    pub(crate) fn file(&self, name: &str) -> String {
        self.home.path().join(name).display().to_string()
    }

    /// Adds what [`start`](Self::start) does, and runs.
    #[track_caller]
    pub(crate) fn serve(mut self, server: &str) -> Self {
        self.add_user("me");
        self.add_network("me", "net", server);
        self.run();
        self
    }

    #[track_caller]
    pub(crate) fn add_user(&self, name: &str) {
        let outcome = self.cli(
            &["user", "add", name, "--password-stdin"],
            &format!("{PASSWORD}\n"),
        );
        assert!(outcome.success, "{outcome:?}");
    }

    #[track_caller]
    pub(crate) fn add_network(&self, user: &str, name: &str, server: &str) {
        let outcome = self.cli(&["network", "add", user, name, server], "");
        assert!(outcome.success, "{outcome:?}");
    }

    /// Runs a command that must succeed, and returns what it printed.
    #[track_caller]
    pub(crate) fn manage(&self, arguments: &[&str]) -> String {
        let outcome = self.cli(arguments, "");
        assert!(outcome.success, "{outcome:?}");
        outcome.text
    }

    /// Runs a command that must fail with a message that matches.
    #[track_caller]
    pub(crate) fn refuses(&self, arguments: &[&str], pattern: &str) {
        let outcome = self.cli(arguments, "");
        assert!(
            !outcome.success && glob(pattern, &outcome.text),
            "expected `{pattern}`: {outcome:?}"
        );
    }

    /// What `status --json` prints.
    #[track_caller]
    pub(crate) fn status(&self) -> serde_json::Value {
        serde_json::from_str(&self.manage(&["status", "--json"])).expect("JSON")
    }

    /// A command for the test to run by itself.
    pub(crate) fn command(&self, arguments: &[&str]) -> std::process::Command {
        self.home.command(arguments)
    }

    /// Runs a command to its end.
    #[track_caller]
    pub(crate) fn cli(&self, arguments: &[&str], input: &str) -> Exited {
        let log = Log::default();
        let status = Process::start("cli", self.home.command(arguments), input, &log).wait();
        Exited {
            success: status.success(),
            text: log.text(),
        }
    }

    #[track_caller]
    pub(crate) fn run(&mut self) {
        let command = self.home.command(&["run"]);
        self.process = Some(Process::daemon("bouncer", command, &self.log));
    }

    /// Runs `silcbnc server` on the same directory, for as long as the result is kept.
    #[track_caller]
    pub(crate) fn run_server_apart(&mut self) -> impl Sized + use<> {
        self.set("server.apart", "true");
        Process::daemon("server", self.home.command(&["server"]), &Log::default())
    }

    #[track_caller]
    pub(crate) fn stop(&mut self) {
        self.stop_with("TERM");
    }

    #[track_caller]
    pub(crate) fn stop_with(&mut self, signal: &str) {
        let process = self.process.take().expect("a running bouncer");
        process.signal(signal);
        let status = process.wait();
        assert!(status.success(), "the bouncer ended with {status}");
    }

    pub(crate) fn signal(&self, signal: &str) {
        self.process
            .as_ref()
            .expect("a running bouncer")
            .signal(signal);
    }

    /// `kill -9`.
    pub(crate) fn kill(&mut self) {
        self.process = None;
    }

    #[track_caller]
    pub(crate) fn restart(&mut self) {
        self.stop();
        self.run();
    }

    /// A connection that has sent nothing yet.
    pub(crate) fn connect(&self) -> Device {
        Device::connect(self.port(), "device")
    }

    /// A device that is logged in with these capabilities and has read the MOTD.
    #[track_caller]
    pub(crate) fn device(&self, identity: &str, caps: &str) -> Device {
        let mut device = Device::connect(self.port(), identity);
        device.login(identity, caps);
        device
    }

    /// Sets the hard limit of later runs. It needs `prlimit`.
    pub(crate) fn limit_open_files(&mut self, limit: usize) {
        self.home.wrapper = vec!["prlimit".into(), format!("--nofile={limit}")];
    }

    pub(crate) fn port(&self) -> u16 {
        self.port.number()
    }

    pub(crate) fn server_port(&self) -> u16 {
        self.server_port
            .as_ref()
            .expect("a built-in server")
            .number()
    }

    pub(crate) fn pid(&self) -> u32 {
        self.process.as_ref().expect("a running bouncer").id()
    }

    pub(crate) fn data_dir(&self) -> PathBuf {
        self.home.data_dir()
    }

    /// Both outputs of every run so far.
    pub(crate) fn log(&self) -> String {
        self.log.text()
    }

    #[track_caller]
    pub(crate) fn expect_log(&self, pattern: &str) -> String {
        self.log.expect(pattern)
    }
}
