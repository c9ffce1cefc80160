//! A SILC server in a process of its own: `silcbnc server`, or silcd where `SILCD` names it.

use std::fmt::Write;
use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use silc::Cipher;

use super::home::Home;
use super::process::{Log, Process};
use super::runner::named_by;
use super::{Port, key_pair, wait_for};

pub(crate) const OPERATOR: &str = "oper";
pub(crate) const OPERATOR_PASSPHRASE: &str = "opersecret";
const NAME: &str = "silc.test";

pub(crate) struct Server {
    process: Option<Process>,
    options: Options,
    port: Port,
    log: Log,
}

impl Server {
    pub(crate) fn start() -> Self {
        Self::options().start()
    }

    pub(crate) fn options() -> Options {
        Options {
            home: Home::new(),
            silcd: named_by("SILCD"),
            passphrase: None,
            router: false,
        }
    }

    pub(crate) fn port(&self) -> u16 {
        self.port.number()
    }

    pub(crate) fn address(&self) -> String {
        self.port.address()
    }

    pub(crate) fn pid(&self) -> u32 {
        self.process.as_ref().expect("a running server").id()
    }

    pub(crate) fn is_silcd(&self) -> bool {
        self.options.silcd.is_some()
    }

    pub(crate) fn log(&self) -> String {
        self.log.text()
    }

    /// Starts it, with the port, key and data of any earlier run.
    #[track_caller]
    pub(crate) fn run(&mut self) {
        let Some(silcd) = &self.options.silcd else {
            let command = self.options.home.command(&["server"]);
            self.process = Some(Process::daemon("server", command, &self.log));
            return;
        };
        let command = self.options.silcd_command(silcd, self.port());
        let starts = || self.log.text().matches("SILC Server started").count();
        let earlier = starts();
        self.process = Some(Process::start("server", command, "", &self.log));
        // A probe would make silcd close its descriptor twice, and from then on take its random
        // bytes from a client's socket.
        wait_for("silcd to start", || (starts() > earlier).then_some(()));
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

    pub(crate) fn kill(&mut self) {
        self.process = None;
    }

    #[track_caller]
    pub(crate) fn restart(&mut self) {
        self.stop();
        self.run();
    }

    /// How often silcd has failed to write to a connection.
    pub(crate) fn failed_writes(&self) -> usize {
        self.log.text().matches("Cannot write to stream").count()
    }

    pub(crate) fn freeze(&self) {
        self.process
            .as_ref()
            .expect("a running server")
            .signal("STOP");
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
        self.process
            .as_ref()
            .expect("a running server")
            .signal("CONT");
    }
}

pub(crate) struct Options {
    home: Home,
    silcd: Option<PathBuf>,
    passphrase: Option<String>,
    router: bool,
}

impl Options {
    /// Uses the built-in server even if `SILCD` is set.
    pub(crate) fn built_in(mut self) -> Self {
        self.silcd = None;
        self
    }

    /// Makes silcd a router, without which it sends no WATCH notifies.
    pub(crate) fn router(mut self) -> Self {
        self.router = true;
        self
    }

    pub(crate) fn passphrase(mut self, passphrase: &str) -> Self {
        self.passphrase = Some(passphrase.to_owned());
        self.set("server.passphrase", &format!("{passphrase:?}"))
    }

    /// Sets a dotted key of the built-in server's configuration to a TOML value.
    pub(crate) fn set(mut self, key: &str, value: &str) -> Self {
        self.home.set(key, value);
        self
    }

    #[track_caller]
    pub(crate) fn start(self) -> Server {
        let port = Port::reserve();
        let options = self
            .set("server.enabled", "true")
            .set("server.name", &format!("{NAME:?}"))
            .set(
                "server.operators",
                &format!("['{OPERATOR}:{OPERATOR_PASSPHRASE}']"),
            )
            .set("server.listen", &port.listen());
        options.home.give_server_a_key();
        let mut server = Server {
            process: None,
            options,
            port,
            log: Log::default(),
        };
        server.run();
        server
    }

    fn silcd_command(&self, silcd: &Path, port: u16) -> Command {
        let home = self.home.path();
        write_key_files("silcd", home);
        let config = home.join("silcd.conf");
        fs::write(&config, self.silcd_config(port)).expect("a writable directory");
        let mut command = Command::new(silcd);
        command.current_dir(home).args(["-F", "-f"]).arg(config);
        command
    }

    fn silcd_config(&self, port: u16) -> String {
        let mut text = String::new();
        for cipher in Cipher::ALL {
            let length = cipher.key_len();
            let _ = writeln!(
                text,
                r#"cipher {{ name = "{cipher}"; keylength = {length}; blocklength = 16; }};"#
            );
        }
        for (hash, length) in [("sha256", 32), ("sha1", 20), ("md5", 16)] {
            let _ = writeln!(
                text,
                r#"hash {{ name = "{hash}"; blocklength = 64; digestlength = {length}; }};
hmac {{ name = "hmac-{hash}-96"; hash = "{hash}"; maclength = 12; }};
hmac {{ name = "hmac-{hash}"; hash = "{hash}"; maclength = {length}; }};"#
            );
        }
        let passphrase = self
            .passphrase
            .as_ref()
            .map(|text| format!("passphrase = {text:?};"));
        let passphrase = passphrase.unwrap_or_default();
        // The user and group matter only when silcd is started as root.
        let _ = writeln!(
            text,
            r#"pkcs {{ name = "rsa"; }};
general {{ connections_max = 1000; connections_max_per_host = 1000; }};
serverinfo {{
  hostname = "{NAME}"; primary {{ ip = "127.0.0.1"; port = {port}; }};
  servertype = "test"; location = "loopback"; admin = "nobody"; adminemail = "nobody@{NAME}";
  user = "nobody"; group = "nogroup"; pidfile = "silcd.pid";
  publickey = "public_key.pub"; privatekey = "private_key.prv";
}};
client {{ {passphrase} }};
admin {{ user = "{OPERATOR}"; passphrase = "{OPERATOR_PASSPHRASE}"; }};"#
        );
        if self.router {
            text += "serverconnection { host = \"127.0.0.2\"; passphrase = \"unused\"; };\n";
        }
        text
    }
}

/// Writes a key pair as the reference programs read it.
pub(super) fn write_key_files(label: &str, directory: &Path) {
    let pair = key_pair(label);
    for (name, bytes) in [
        ("public_key.pub", pair.public().to_file()),
        (
            "private_key.prv",
            pair.to_private_file(b"", &mut rand::rng()),
        ),
    ] {
        let path = directory.join(name);
        fs::write(&path, bytes).expect("a writable directory");
        fs::set_permissions(path, fs::Permissions::from_mode(0o600)).expect("our own file");
    }
}
