//! The `[server]` section.

use std::net::SocketAddr;

use crate::setting::{Key, Passphrase, Refusal, Section};

/// The built-in SILC server.
#[derive(Clone, Debug, PartialEq)]
pub struct Server {
    /// Whether it runs beside the bouncer.
    pub enabled: bool,
    /// Where SILC clients connect.
    pub listen: Vec<SocketAddr>,
    /// The name that it gives to clients.
    pub name: String,
    /// What a client must know to connect.
    pub passphrase: Option<Passphrase>,
    /// The text of the message of the day.
    pub motd: Option<String>,
}

impl Default for Server {
    fn default() -> Self {
        Self {
            enabled: true,
            listen: vec![([127, 0, 0, 1], 7060).into()],
            name: "silcbnc.local".to_owned(),
            passphrase: None,
            motd: None,
        }
    }
}

impl Section for Server {
    fn keys(&mut self) -> Vec<Key<'_>> {
        vec![
            ("enabled", &mut self.enabled),
            ("listen", &mut self.listen),
            ("name", &mut self.name),
            ("passphrase", &mut self.passphrase),
            ("motd", &mut self.motd),
        ]
    }

    fn check(&self) -> Result<(), Refusal> {
        let legal = |c: char| c.is_ascii_alphanumeric() || "._-".contains(c);
        if !(1..=255).contains(&self.name.len()) || !self.name.chars().all(legal) {
            let reason = format!("expected a host name, found {:?}", self.name);
            return Err(("server.name", reason));
        }
        Ok(())
    }
}
