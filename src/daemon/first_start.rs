//! Creates the first account, and tells how to connect with it.

use std::env;
use std::path::Path;

use admin::{Directions, Endpoint};
use anyhow::{Context, Result};
use bouncer::{Bouncer, Operation, Password};

use crate::console;
use crate::listen::Listeners;
use crate::live::Live;
use crate::manage::password;

const NAME: &str = "admin";
const DEVICES: &str = "
The word after @ names the device. Give each its own, so that each gets what it missed.";
const CONTAINED: &str = "\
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
        let (setup, contained) = (&live.first, is_in_container());
        let pin = identity.and_then(|it| it.pin(setup));
        // Nobody vouches for an address, and a container cannot know how it is reached.
        let unknown = (contained || setup.tls.cert.is_some()).then_some("HOST");
        let directions = Directions::new(setup, &listeners.addresses(), unknown, pin);
        if let Some(at) = &directions.plain {
            welcome.plain(at, &typed);
        }
        if let Some(at) = &directions.secure {
            welcome.secure(at, &typed, &directions);
        }
        for page in &directions.pages {
            welcome.row("Admin page", page);
        }
        if let Some(identity) = identity.filter(|_| !setup.acme.is_on()) {
            welcome.row("TLS SHA-256", &identity.chain().fingerprint());
        }
        welcome.0.push(DEVICES.to_owned());
        if let Some(at) = &directions.secure {
            welcome.0.extend(match at.is_local {
                true => Some("Only this machine can connect. For others, set irc.listen_tls to \"[::]:6697\".".to_owned()),
                false if setup.public_host().is_some() || setup.irc_address.is_some() => None,
                false if contained => Some(CONTAINED.to_owned()),
                false => Some("On another machine, put this one's name in the TLS lines.".to_owned()),
            });
        }
        welcome.0.push(match config.server.enabled {
            true => "\nOnce connected, /join #lobby. Add people with: silcbnc user invite NAME\n"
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

    fn plain(&mut self, Endpoint { host, port, .. }: &Endpoint, password: &str) {
        self.row(
            "Irssi",
            &format!("/connect {host} {port} {NAME}@irssi:{password}"),
        );
        // This is "notls" from WeeChat 4 on, where TLS is the default, and older ones ignore it.
        self.row(
            "WeeChat",
            &format!("/server add silc {host}/{port} -notls -password={NAME}@weechat:{password}"),
        );
        self.row("", "/connect silc");
        self.0.push(String::new());
    }

    /// A self-signed certificate is pinned by its fingerprint.
    fn secure(&mut self, at: &Endpoint, password: &str, directions: &Directions) {
        let Endpoint { host, port, .. } = at;
        let pin = directions.pin_in_pairs();
        let pin = pin.map(|pin| format!(" -notls_verify -tls_pinned_cert {pin}"));
        let pin = pin.unwrap_or_default();
        self.row(
            "Irssi, TLS",
            &format!("/connect -tls{pin} {host} {port} {NAME}@irssi:{password}"),
        );
        // Each version ignores the other's options, and would send the password in plaintext.
        for (label, tls) in [("WeeChat 4, TLS", "tls"), ("WeeChat 3, TLS", "ssl")] {
            let pin = directions.pin.as_ref();
            let pin = pin.map_or(String::new(), |pin| format!(" -{tls}_fingerprint={pin}"));
            let login = format!("{NAME}@weechat:{password}");
            self.row(
                label,
                &format!("/server add silcs {host}/{port} -{tls}{pin} -password={login}"),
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

/// Podman and our image set the variable, and Docker makes the file.
fn is_in_container() -> bool {
    env::var_os("container").is_some() || Path::new("/.dockerenv").exists()
}
