//! ii, the IRC client whose interface is a tree of files.

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use tempfile::TempDir;

use super::process::{Log, Process};
use super::{PASSWORD, glob, wait_for};

pub(crate) struct Ii {
    _process: Process,
    home: TempDir,
}

impl Ii {
    #[track_caller]
    pub(crate) fn start(port: u16, user: &str) -> Self {
        let home = TempDir::new().expect("a temporary directory");
        let mut command = Command::new("ii");
        command.args([
            "-s",
            "127.0.0.1",
            "-p",
            &port.to_string(),
            "-n",
            user,
            "-k",
            "IIPASS",
        ]);
        command.arg("-i").arg(home.path()).env("IIPASS", PASSWORD);
        let ii = Self {
            _process: Process::start("ii", command, "", &Log::default()),
            home,
        };
        ii.expect("", "*Welcome to*");
        ii
    }

    /// Enters a line in the window of a channel or nick, or with `""` in the server's.
    #[track_caller]
    pub(crate) fn enter(&self, window: &str, line: &str) {
        let fifo = self.file(window, "in");
        wait_for("ii to open the window", || fifo.exists().then_some(()));
        fs::write(fifo, format!("{line}\n")).expect("ii to read");
    }

    #[track_caller]
    pub(crate) fn expect(&self, window: &str, pattern: &str) {
        wait_for(&format!("`{pattern}` in ii's window `{window}`"), || {
            let text = fs::read_to_string(self.file(window, "out")).ok()?;
            text.lines().any(|line| glob(pattern, line)).then_some(())
        });
    }

    fn file(&self, window: &str, name: &str) -> PathBuf {
        self.home.path().join("127.0.0.1").join(window).join(name)
    }
}
