//! The reference server's configuration.

use std::fmt::Write;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use silc::Cipher;

use super::{OPERATOR, OPERATOR_PASSPHRASE, write_key_files};

const LINK_PASSPHRASE: &str = "linksecret";

#[derive(Clone)]
pub(super) struct Silcd {
    pub(super) program: PathBuf,
    pub(super) name: &'static str,
    /// The last byte of its loopback address. silcd makes its IDs from that address, and a router
    /// checks them against the one that a server connects from.
    pub(super) host: u8,
    pub(super) passphrase: Option<String>,
    /// A public key file that clients may log in with.
    pub(super) client_key: Option<Vec<u8>>,
    pub(super) role: Role,
}

#[derive(Clone, Copy)]
pub(super) enum Role {
    Alone,
    Router,
    /// Under the router at this port of 127.0.0.1.
    Under(u16),
}

impl Silcd {
    pub(super) fn command(&self, home: &Path, port: u16) -> Command {
        write_key_files("silcd", home);
        if let Some(key) = &self.client_key {
            fs::write(home.join("client.pub"), key).expect("a writable directory");
        }
        let config = home.join("silcd.conf");
        fs::write(&config, self.config(port)).expect("a writable directory");
        let mut command = Command::new(&self.program);
        command.current_dir(home).args(["-F", "-f"]).arg(config);
        command
    }

    fn config(&self, port: u16) -> String {
        let Self { name, host, .. } = self;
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
        let mut login = String::new();
        if let Some(passphrase) = &self.passphrase {
            let _ = write!(login, "passphrase = {passphrase:?};");
        }
        if self.client_key.is_some() {
            login += r#"publickey = "client.pub";"#;
        }
        let secondary = match host {
            1 => String::new(),
            _ => format!(r#"secondary {{ ip = "127.0.0.1"; port = {port}; }};"#),
        };
        // The user and group matter only when silcd is started as root.
        let _ = writeln!(
            text,
            r#"pkcs {{ name = "rsa"; }};
general {{
  connections_max = 1000; connections_max_per_host = 1000;
  reconnect_interval = 1; reconnect_interval_max = 1; reconnect_keep_trying = true;
}};
serverinfo {{
  hostname = "{name}"; primary {{ ip = "127.0.0.{host}"; port = {port}; }}; {secondary}
  servertype = "test"; location = "loopback"; admin = "nobody"; adminemail = "nobody@{name}";
  user = "nobody"; group = "nogroup"; pidfile = "silcd.pid";
  publickey = "public_key.pub"; privatekey = "private_key.prv";
}};
client {{ {login} }};
admin {{ user = "{OPERATOR}"; passphrase = "{OPERATOR_PASSPHRASE}"; }};"#
        );
        let link = format!("passphrase = {LINK_PASSPHRASE:?};");
        text + &match self.role {
            Role::Alone => String::new(),
            Role::Router => [1, 3]
                .map(|host| format!(r#"serverconnection {{ host = "127.0.0.{host}"; {link} }};"#))
                .join("\n"),
            Role::Under(port) => format!(
                r#"routerconnection {{ host = "127.0.0.1"; port = {port}; initiator = true; {link} }};"#
            ),
        } + "\n"
    }
}
