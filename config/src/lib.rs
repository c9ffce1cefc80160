//! The configuration of silcbnc: a TOML file, overridden by `SILCBNC_*` environment variables.
//!
//! Each section lists its keys in one table, which drives the file, the environment and the
//! suggestions for a misspelt key. A serde derive would serve only the first of the three.

mod error;
mod files;
mod listeners;
mod load;
pub mod pasted;
mod public;
mod sections;
mod server;
mod setting;
mod setup;
mod text;
mod variable;

use std::net::SocketAddr;
use std::path::PathBuf;

use etcetera::BaseStrategy;

pub use error::Error;
pub use files::{Direct, Files};
pub use listeners::{Admin, Irc, Subnet, Tls};
pub use public::{Acme, Domain, Email, WebAddress};
pub use sections::{Crypto, History, Limits, Log, LogFormat, LogLevel};
pub use server::{Holding, Operator, OperatorKey, Server};
pub use setting::Passphrase;
pub use setup::{Access, IrcName, Setup, WebOrigin};
pub use text::decode;

use setting::{Key, Section};

/// An annotated configuration file that shows every key with its default.
pub const EXAMPLE: &str = include_str!("../silcbnc.toml");

/// The settings of the process, to which [`Setup`] adds a few. Accounts and networks live in the store.
#[derive(Clone, Debug, PartialEq)]
pub struct Config {
    /// The file that was read, if any.
    pub source: Option<PathBuf>,
    /// Where the database, keys and control socket live.
    pub data_dir: PathBuf,
    /// How IRC clients connect.
    pub irc: Irc,
    /// The certificate of all TLS listeners.
    pub tls: Tls,
    /// The admin page.
    pub admin: Admin,
    /// The built-in SILC server.
    pub server: Server,
    /// Keys and algorithms.
    pub crypto: Crypto,
    /// The scrollback.
    pub history: History,
    /// Stored files and their listener.
    pub files: Files,
    /// Listeners for direct connections.
    pub direct: Direct,
    /// What one user or connection may take.
    pub limits: Limits,
    /// The log.
    pub log: Log,
}

impl Default for Config {
    fn default() -> Self {
        // A system account may have no home directory.
        let base = etcetera::base_strategy::choose_native_strategy()
            .map_or_else(|_| PathBuf::from("/var/lib"), |dirs| dirs.data_dir());
        Self {
            source: None,
            data_dir: base.join("silcbnc"),
            irc: Irc::default(),
            tls: Tls::default(),
            admin: Admin::default(),
            server: Server::default(),
            crypto: Crypto::default(),
            history: History::default(),
            files: Files::default(),
            direct: Direct::default(),
            limits: Limits::default(),
            log: Log::default(),
        }
    }
}

impl Config {
    /// Every address to listen on, with the key that names it.
    pub fn listeners(&self) -> Vec<(&'static str, SocketAddr)> {
        [
            ("irc.listen", &self.irc.listen),
            ("irc.listen_tls", &self.irc.listen_tls),
            ("irc.listen_websocket", &self.irc.listen_websocket),
            ("irc.listen_websocket_tls", &self.irc.listen_websocket_tls),
            ("admin.listen", &self.admin.listen),
            ("admin.listen_tls", &self.admin.listen_tls),
            ("files.listen", &self.files.listen),
            ("files.listen_tls", &self.files.listen_tls),
            ("server.listen", &self.server.listen),
        ]
        .into_iter()
        .flat_map(|(key, addresses)| addresses.iter().map(move |address| (key, *address)))
        .collect()
    }

    fn keys(&mut self) -> Vec<(String, &mut dyn setting::Setting)> {
        let sections: [(&str, Vec<Key<'_>>); 11] = [
            ("", vec![("data_dir", &mut self.data_dir)]),
            ("irc.", self.irc.keys()),
            ("tls.", self.tls.keys()),
            ("admin.", self.admin.keys()),
            ("server.", self.server.keys()),
            ("crypto.", self.crypto.keys()),
            ("history.", self.history.keys()),
            ("files.", self.files.keys()),
            ("direct.", self.direct.keys()),
            ("limits.", self.limits.keys()),
            ("log.", self.log.keys()),
        ];
        sections
            .into_iter()
            .flat_map(|(prefix, keys)| {
                keys.into_iter()
                    .map(move |(name, setting)| (format!("{prefix}{name}"), setting))
            })
            .collect()
    }

    fn check(&mut self) -> Result<(), setting::Refusal> {
        self.server.tidy();
        self.files.tidy();
        self.direct.tidy();
        self.irc.check()?;
        self.tls.check()?;
        self.admin.check()?;
        self.server.check()?;
        self.crypto.check()?;
        self.history.check()?;
        self.files.check()?;
        self.direct.check()?;
        self.limits.check()?;
        self.check_ports()
    }

    fn check_ports(&self) -> Result<(), setting::Refusal> {
        let mut all = self.listeners();
        all.retain(|(key, address)| {
            address.port() != 0 && (self.server.enabled || *key != "server.listen")
        });
        for (index, (key, address)) in all.iter().enumerate() {
            let overlaps = |other: &SocketAddr| {
                let wild = address.ip().is_unspecified() || other.ip().is_unspecified();
                other == address
                    || (wild
                        && other.port() == address.port()
                        && other.is_ipv4() == address.is_ipv4())
            };
            if let Some((first, _)) = all[..index].iter().find(|(_, other)| overlaps(other)) {
                return Err((
                    key,
                    format!(
                        "{address} is already taken by {first} (give each listener a port of its own)"
                    ),
                ));
            }
        }
        Ok(())
    }
}
