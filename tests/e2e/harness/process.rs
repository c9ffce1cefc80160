//! A child process whose output goes to the transcript, and which ends with its owner.

use std::io::{self, BufRead, BufReader, Write};
use std::os::unix::net::UnixDatagram;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::Arc;
use std::thread::{self, JoinHandle};

use super::glob;
use super::transcript::{note, spawn};
use super::wait::{Watched, wait_for};

/// All that a program has written to either output, over all its runs.
#[derive(Clone, Default)]
pub(super) struct Log(Arc<Watched<String>>);

impl Log {
    pub(super) fn text(&self) -> String {
        self.0.with(|text| text.clone())
    }

    #[track_caller]
    pub(super) fn expect(&self, pattern: &str) -> String {
        self.0.wait(&format!("`{pattern}` in the log"), |text| {
            text.lines()
                .find(|line| glob(pattern, line))
                .map(str::to_owned)
        })
    }
}

pub(super) struct Process {
    name: &'static str,
    child: Child,
    log: Log,
    reader: Option<JoinHandle<()>>,
}

impl Process {
    pub(super) fn start(name: &'static str, mut command: Command, input: &str, log: &Log) -> Self {
        note(
            name,
            format_args!("$ {:?}", command.get_args().collect::<Vec<_>>()),
        );
        let (output, writer) = io::pipe().expect("a pipe");
        let mut child = command
            .stdin(Stdio::piped())
            .stdout(writer.try_clone().expect("a second end of the pipe"))
            .stderr(writer)
            .spawn()
            .unwrap_or_else(|error| panic!("cannot start {name}: {error}"));
        if let Some(mut stdin) = child.stdin.take() {
            // A program may exit without reading.
            let _ = stdin.write_all(input.as_bytes());
        }
        let shared = log.clone();
        let reader = spawn(move || {
            for line in BufReader::new(output).split(b'\n').map_while(Result::ok) {
                let line = String::from_utf8_lossy(&line);
                note(name, format_args!("| {line}"));
                shared.0.with(|text| text.extend([&line, "\n"]));
            }
        });
        Self {
            name,
            child,
            log: log.clone(),
            reader: Some(reader),
        }
    }

    /// Starts silcbnc, and waits for the word that it gives systemd once every listener is open.
    #[track_caller]
    pub(super) fn daemon(name: &'static str, mut command: Command, log: &Log) -> Self {
        let directory = tempfile::tempdir().expect("a temporary directory");
        let path = directory.path().join("notify");
        let socket = UnixDatagram::bind(&path).expect("a socket");
        socket.set_nonblocking(true).expect("an open socket");
        command.env("NOTIFY_SOCKET", path);
        let mut process = Self::start(name, command, "", log);
        wait_for(&format!("{name} to be ready"), || {
            let status = process.child.try_wait().expect("the child's status");
            assert!(status.is_none(), "{name} ended at its start: {status:?}");
            let mut word = [0; 64];
            let len = socket.recv(&mut word).ok()?;
            word[..len].starts_with(b"READY=1").then_some(())
        });
        process
    }

    pub(super) fn id(&self) -> u32 {
        self.child.id()
    }

    pub(super) fn signal(&self, signal: &str) {
        note(self.name, format_args!("gets SIG{signal}"));
        let kill = format!("kill -s {signal} {}", self.id());
        let status = Command::new("sh").args(["-c", &kill]).status();
        assert!(
            status.is_ok_and(|status| status.success()),
            "`{kill}` failed"
        );
    }

    #[track_caller]
    pub(super) fn wait(mut self) -> ExitStatus {
        wait_for(&format!("{} to exit", self.name), || {
            self.child.try_wait().expect("the child's status")
        })
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
        let _ = self.reader.take().map(JoinHandle::join);
        if !thread::panicking() {
            let log = self.log.text();
            let panic = log.lines().find(|line| line.contains("panicked at"));
            assert_eq!(panic, None, "{} panicked", self.name);
        }
    }
}
