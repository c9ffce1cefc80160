//! Creates the first account, and tells how to connect with it.

use std::env;
use std::net::SocketAddr;
use std::path::Path;

use anyhow::{Context, Result};
use bouncer::{Bouncer, Operation, Password};

use crate::console;
use crate::listen::{Listeners, reachable};
use crate::live::Live;
use crate::manage::password;

const NAME: &str = "admin";
const CONTAINED: &str = "
This is a container. HOST is the machine that runs it (there, 127.0.0.1 will do), and a port that
you published under another number has that one. Commands go after: docker compose exec silcbnc";

/// The lines to print. They hold the password, so they stay out of the log.
pub(super) struct Welcome(Vec<String>);

impl Welcome {
    pub(super) async fn create_admin(
        bouncer: &Bouncer,
        listeners: &Listeners,
        live: &Live,
    ) -> Result<Self> {
        let identity = live.identity.as_deref();
        let config = bouncer.config();
        let file = config.admin.password_file.as_deref();
        let password = file.map_or_else(|| Ok(Password::random()), password::from_file)?;
        let (told, typed) = match file {
            Some(path) => (format!("as in {}", path.display()), "PASSWORD".to_owned()),
            None => (password.as_str().to_owned(), password.as_str().to_owned()),
        };
        let add = Operation::AddUser {
            name: NAME.to_owned(),
            password,
            admin: true,
        };
        bouncer
            .execute(add)
            .await
            .context("cannot create the first account")?;

        let mut welcome = Self(vec![
            "\nWelcome to silcbnc. This is your account; it is shown only once.\n".to_owned(),
        ]);
        welcome.row("User", NAME);
        welcome.row("Password", &told);
        welcome.0.push(String::new());
        let (name, contained) = (config.direct.address.as_deref(), is_in_container());
        let first = |key| Some(advertised(listeners.address(key)?, name, contained));
        if let Some((host, port)) = first("irc.listen") {
            welcome.plain(&host, port, &typed);
        }
        if let (Some((host, port)), Some(identity)) = (first("irc.listen_tls"), identity) {
            welcome.secure(
                &host,
                port,
                &typed,
                config
                    .tls
                    .cert
                    .is_none()
                    .then(|| identity.chain().fingerprint()),
            );
        }
        for (key, scheme) in [("admin.listen", "http"), ("admin.listen_tls", "https")] {
            if let Some((host, port)) = first(key) {
                let host = if host.contains(':') {
                    format!("[{host}]")
                } else {
                    host
                };
                welcome.row("Admin page", &format!("{scheme}://{host}:{port}/"));
            }
        }
        if let Some(identity) = identity {
            welcome.row("TLS SHA-256", &identity.chain().fingerprint());
        }
        if let Some(address) = listeners.address("irc.listen_tls") {
            welcome.0.push(match address.ip().is_loopback() {
                true => "\nOnly this machine can connect. For others, set irc.listen_tls to \"[::]:6697\".".to_owned(),
                false if contained => CONTAINED.to_owned(),
                false => "\nOn another machine, put this one's name in the TLS lines.".to_owned(),
            });
        }
        welcome.0.push(match config.server.enabled {
            true => "\nOnce connected, /join #lobby. Add people with: silcbnc user add NAME\n"
                .to_owned(),
            false => {
                format!("\nFirst add a SILC network: silcbnc network add {NAME} NAME HOST[:PORT]\n")
            }
        });
        Ok(welcome)
    }

    pub(super) fn print(self) -> Result<()> {
        console::print(self.0.join("\n"))
            .context("set the first password with: silcbnc user passwd admin")
    }

    fn plain(&mut self, host: &str, port: u16, password: &str) {
        self.row(
            "Irssi",
            &format!("/connect {host} {port} {NAME}:{password}"),
        );
        // This is "notls" from WeeChat 4 on, where TLS is the default, and older ones ignore it.
        self.row(
            "WeeChat",
            &format!("/server add silc {host}/{port} -notls -password={NAME}:{password}"),
        );
        self.row("", "/connect silc");
        self.0.push(String::new());
    }

    /// A self-signed certificate is pinned by its fingerprint.
    fn secure(&mut self, host: &str, port: u16, password: &str, pin: Option<String>) {
        let (host, irssi, weechat) = match pin {
            None => ("HOST".to_owned(), String::new(), String::new()),
            Some(pin) => {
                let upper = pin.to_ascii_uppercase();
                let pairs: Vec<_> = upper
                    .as_bytes()
                    .chunks(2)
                    .map(String::from_utf8_lossy)
                    .collect();
                let irssi = format!(" -notls_verify -tls_pinned_cert {}", pairs.join(":"));
                (host.to_owned(), irssi, format!(" -tls_fingerprint={pin}"))
            }
        };
        self.row(
            "Irssi, TLS",
            &format!("/connect -tls{irssi} {host} {port} {NAME}:{password}"),
        );
        // Each version ignores the other's options, and would send the password in plaintext.
        for (label, tls) in [("WeeChat 4, TLS", "tls"), ("WeeChat 3, TLS", "ssl")] {
            let pin = weechat.replace("tls", tls);
            self.row(
                label,
                &format!("/server add silcs {host}/{port} -{tls}{pin} -password={NAME}:{password}"),
            );
        }
        self.row("", "/connect silcs");
        self.0.push(String::new());
    }

    fn row(&mut self, label: &str, text: &str) {
        let label = if label.is_empty() {
            String::new()
        } else {
            format!("{label}:")
        };
        self.0.push(format!("  {label:16}{text}"));
    }
}

/// The host and port to give for a listener. A container cannot know how it is reached, unless the
/// operator has given its `name`.
fn advertised(listener: SocketAddr, name: Option<&str>, contained: bool) -> (String, u16) {
    let outside = name.or(contained.then_some("HOST"));
    let host = match outside.filter(|_| listener.ip().is_unspecified()) {
        Some(name) => name.to_owned(),
        None => reachable(listener).ip().to_string(),
    };
    (host, listener.port())
}

/// Podman and our image set the variable, and Docker makes the file.
fn is_in_container() -> bool {
    env::var_os("container").is_some() || Path::new("/.dockerenv").exists()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_container_never_gives_its_own_loopback_for_a_published_port() {
        for (listener, name, contained, host) in [
            ("0.0.0.0:1", None, true, "HOST"),
            ("0.0.0.0:1", Some("bnc.example"), true, "bnc.example"),
            ("[::]:1", None, false, "::1"),
            ("127.0.0.1:1", Some("bnc.example"), true, "127.0.0.1"),
        ] {
            assert_eq!(
                advertised(listener.parse().unwrap(), name, contained),
                (host.to_owned(), 1)
            );
        }
    }
}
