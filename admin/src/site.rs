//! What all requests share.

use std::sync::Arc;

use axum::extract::State;
use bouncer::OperationError;
use config::{Setup, WebAddress};
use tokio::sync::Semaphore;

use crate::chart::Samples;
use crate::directions::Directions;
use crate::notices::Notices;
use crate::repeats::Repeats;
use crate::report::{Report, Services};
use crate::tokens::Tokens;

/// What the pages ask of the process that serves them.
pub trait Daemon: Send + Sync + 'static {
    /// The configuration, as it was last read.
    fn setup(&self) -> Arc<Setup>;

    /// What else needs attention at this moment, a sentence each.
    fn warnings(&self) -> Vec<String>;

    /// How to connect, for someone who knows this machine by the name `host`.
    fn directions(&self, host: Option<&str>) -> Directions {
        let setup = self.setup();
        Directions::new(&setup, &setup.listeners(), host, None)
    }

    /// The SHA-256 fingerprint of a client certificate in PEM, or why it cannot log in.
    fn fingerprint(&self, _pem: &str) -> Result<String, String> {
        Err("give the certificate's SHA-256 fingerprint".to_owned())
    }
}

pub(crate) struct Site {
    pub(crate) services: Services,
    pub(crate) daemon: Box<dyn Daemon>,
    /// `admin.url`.
    pub(crate) url: Option<WebAddress>,
    pub(crate) tokens: Tokens,
    pub(crate) notices: Notices,
    pub(crate) repeats: Repeats,
    pub(crate) traffic: Arc<Samples>,
    /// Admins take turns at changing accounts, so that two cannot shut each other out.
    pub(crate) turn: Semaphore,
}

pub(crate) type Shared = State<Arc<Site>>;

impl Site {
    pub(crate) fn new(services: Services, daemon: Box<dyn Daemon>) -> Arc<Self> {
        Arc::new(Self {
            url: daemon.setup().page_url.clone(),
            tokens: Tokens::new(&services.bouncer.config().data_dir),
            notices: Notices::default(),
            repeats: Repeats::default(),
            traffic: Samples::start(services.bouncer.clone()),
            turn: Semaphore::new(1),
            services,
            daemon,
        })
    }

    /// What a browser puts before each of our paths: `/bnc`, or nothing.
    pub(crate) fn base(&self) -> &str {
        self.url.as_ref().map_or("", WebAddress::prefix)
    }

    pub(crate) async fn report(&self) -> Result<Report, OperationError> {
        let mut report = self.services.report().await?;
        report.problems.extend(self.daemon.warnings());
        Ok(report)
    }
}
