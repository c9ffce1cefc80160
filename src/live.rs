//! The configuration of a running daemon, and what a reload does to it.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use admin::Services;
use anyhow::{Result, ensure};
use config::Setup;
use parking_lot::{Mutex, RwLock};
use server::{Answer, Order, Server};

use crate::tls::Identity;
use crate::{control, logging, orders, upgrade};

/// The keys that a reload puts into effect.
const LIVE_KEYS: &[&str] = &[
    "files.origins",
    "irc.trusted_proxies",
    "log.level",
    "server.access",
    "server.client_keys",
    "server.hold_size",
    "server.hold_total",
    "server.link_grace",
    "server.motd",
    "server.operator_keys",
    "server.operators",
    "server.passphrase",
    "tls.acme_ca",
    "tls.acme_directory",
    "tls.acme_domains",
    "tls.acme_email",
    "tls.cert",
    "tls.key",
];

/// Where the command line says that the configuration is.
#[derive(Clone)]
pub(crate) struct Source {
    pub(crate) file: Option<PathBuf>,
    pub(crate) data_dir: Option<PathBuf>,
}

impl Source {
    pub(crate) fn load(&self) -> Result<Setup> {
        let mut setup = Setup::load(self.file.as_deref())?;
        if let Some(dir) = &self.data_dir {
            setup.config.data_dir.clone_from(dir);
        }
        Ok(setup)
    }
}

pub(crate) struct Live {
    source: Source,
    /// What the daemon started with. It holds for every key but the [`LIVE_KEYS`].
    pub(crate) first: Setup,
    latest: RwLock<Arc<Setup>>,
    pub(crate) identity: Option<Arc<Identity>>,
    pub(crate) server: Option<Arc<Server>>,
    reloading: Mutex<()>,
}

impl Live {
    pub(crate) fn new(
        source: Source,
        setup: Setup,
        identity: Option<Arc<Identity>>,
        server: Option<Arc<Server>>,
    ) -> Arc<Self> {
        Arc::new(Self {
            source,
            latest: RwLock::new(setup.clone().into()),
            first: setup,
            identity,
            server,
            reloading: Mutex::default(),
        })
    }

    /// What was last read. It holds for the [`LIVE_KEYS`].
    pub(crate) fn latest(&self) -> Arc<Setup> {
        self.latest.read().clone()
    }

    /// What needs attention at this moment.
    pub(crate) fn warnings(&self) -> Vec<String> {
        let mut setup = Setup::clone(&self.latest());
        setup
            .config
            .server
            .listen
            .clone_from(&self.first.server.listen);
        let has_server = self.server.is_some() || self.first.server.enabled;
        let exposure = server::exposure(&setup).filter(|_| has_server);
        self.identity
            .iter()
            .flat_map(|it| it.warnings())
            .chain(exposure)
            .collect()
    }

    /// Gives an order to the built-in server, wherever it runs.
    pub(crate) async fn order(&self, order: Order) -> Result<Answer> {
        match &self.server {
            Some(server) => server.order(order).await.map_err(anyhow::Error::msg),
            None => orders::send(&self.first, &[control::SERVER], order).await,
        }
    }

    pub(crate) fn log_warnings(&self) {
        self.warnings().iter().for_each(|it| tracing::warn!("{it}"));
    }

    /// Fails if an upgrade to this binary would lose something. Without `services`, the server runs alone.
    pub(crate) async fn check_upgrade(
        &self,
        binary: &Path,
        services: Option<&Services>,
    ) -> Result<()> {
        ensure!(
            services.is_none_or(|it| it.bouncer.is_healthy()),
            "messages are not being saved at present, and those that wait would be lost"
        );
        let data_dir = self.source.load()?.config.data_dir;
        ensure!(
            data_dir == self.first.data_dir,
            "data_dir has changed, which takes a restart"
        );
        upgrade::check(binary, &self.source, services.is_none()).await
    }

    /// Reads the configuration and the certificate again, and tells and logs what came of it. After
    /// an error nothing has changed.
    pub(crate) async fn reload(self: Arc<Self>) -> Result<String> {
        let reload = move || {
            let mut lines = self.read_again().inspect_err(|error| {
                tracing::error!("keeping the old TLS certificate and configuration: {error:#}");
            })?;
            lines.iter().for_each(|line| tracing::info!("{line}"));
            self.log_warnings();
            lines.extend(self.warnings());
            Ok(lines.join("\n"))
        };
        tokio::task::spawn_blocking(reload).await?
    }

    fn read_again(&self) -> Result<Vec<String>> {
        let _one_at_a_time = self.reloading.lock();
        let setup = self.source.load()?;
        let mut lines = vec!["Read the configuration again.".to_owned()];
        if let Some(identity) = &self.identity {
            let mut wanted = setup.clone();
            wanted.config.data_dir.clone_from(&self.first.data_dir);
            identity.reload(&wanted)?;
            lines.push(format!("TLS SHA-256: {}", identity.chain().fingerprint()));
        }
        logging::set_level(setup.log.level);
        if let Some(server) = &self.server {
            server.set_access(&setup);
        }
        for (since, is_live, label) in [
            (&*self.latest(), true, "Now in effect"),
            (&self.first, false, "In effect only after a restart"),
        ] {
            let mut keys = since.differences(&setup);
            keys.retain(|key| LIVE_KEYS.contains(&key.as_str()) == is_live);
            lines.extend((!keys.is_empty()).then(|| format!("{label}: {}", keys.join(", "))));
        }
        *self.latest.write() = setup.into();
        Ok(lines)
    }
}
