//! One server process, which keeps its port, key and data from run to run.

use std::fs;

use super::silcd::Silcd;
use crate::harness::home::Home;
use crate::harness::process::{Log, Process};
use crate::harness::{Port, wait_for};

pub(crate) struct Node {
    process: Option<Process>,
    name: &'static str,
    home: Home,
    /// Without it, this is the built-in server.
    silcd: Option<Silcd>,
    port: Port,
    log: Log,
    /// Where in the log the latest run begins.
    run_start: usize,
}

impl Node {
    pub(super) fn new(name: &'static str, home: Home, silcd: Option<Silcd>, port: Port) -> Self {
        Self {
            process: None,
            name,
            home,
            silcd,
            port,
            log: Log::default(),
            run_start: 0,
        }
    }

    pub(crate) fn port(&self) -> u16 {
        self.port.number()
    }

    pub(crate) fn address(&self) -> String {
        self.port.address()
    }

    pub(super) fn pid(&self) -> u32 {
        self.process().id()
    }

    pub(super) fn is_silcd(&self) -> bool {
        self.silcd.is_some()
    }

    pub(super) fn log(&self) -> String {
        self.log.text()
    }

    #[track_caller]
    pub(crate) fn run(&mut self) {
        self.run_start = self.log().len();
        let Some(silcd) = &self.silcd else {
            let command = self.home.command(&["server"]);
            self.process = Some(Process::daemon(self.name, command, &self.log));
            return;
        };
        let command = silcd.command(self.home.path(), self.port());
        self.process = Some(Process::start(self.name, command, "", &self.log));
        // A probe would make silcd close its descriptor twice, and from then on take its random
        // bytes from a client's socket.
        wait_for("silcd to start", || {
            let log = self.log();
            log[self.run_start..].find("SILC Server started")
        });
    }

    #[track_caller]
    pub(crate) fn stop(&mut self) {
        let process = self.process.take().expect("a running server");
        process.signal("TERM");
        let status = process.wait();
        assert!(
            status.success() || self.is_silcd(),
            "the server ended with {status}"
        );
    }

    /// Runs a command that must succeed on the built-in server's directory, and gives what it printed.
    #[track_caller]
    pub(crate) fn manage(&self, arguments: &[&str]) -> String {
        let log = Log::default();
        let status = Process::start("cli", self.home.command(arguments), "", &log).wait();
        assert!(status.success(), "{}", log.text());
        log.text()
    }

    pub(crate) fn data_dir(&self) -> std::path::PathBuf {
        self.home.data_dir()
    }

    pub(crate) fn kill(&mut self) {
        self.process = None;
    }

    pub(crate) fn freeze(&self) {
        self.process().signal("STOP");
        // The signal reaches each thread in its own time.
        let is_stopped = |thread: fs::DirEntry| {
            let status = fs::read_to_string(thread.path().join("status"));
            !status.is_ok_and(|status| !status.contains("T (stopped)"))
        };
        wait_for("the server to freeze", || {
            let threads = fs::read_dir(format!("/proc/{}/task", self.pid())).ok()?;
            threads.flatten().all(is_stopped).then_some(())
        });
    }

    pub(crate) fn thaw(&self) {
        self.process().signal("CONT");
    }

    /// Whether the last word of this silcd on its router is that they are linked.
    pub(super) fn has_router(&self) -> bool {
        let log = self.log();
        let said = |text| log[self.run_start..].rfind(text);
        said("Connected to Router") > said("[Router]").max(said("Connecting to the"))
    }

    #[track_caller]
    fn process(&self) -> &Process {
        self.process.as_ref().expect("a running server")
    }
}
