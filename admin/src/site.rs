//! What all requests share.

use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

use axum::extract::State;
use bouncer::OperationError;
use config::{Setup, WebAddress};
use server::{Answer, Order, Overview};
use tokio::sync::Semaphore;
use tokio::time::timeout;

use crate::chart::Samples;
use crate::directions::Directions;
use crate::notices::Notices;
use crate::repeats::Repeats;
use crate::report::{Report, Services};
use crate::tokens::Tokens;

/// So that a server in another process cannot hold up the page that tells of it.
const SERVER_TIME: Duration = Duration::from_secs(3);

/// The built-in server's answer to an order, or a clause that says why it was not carried out.
pub type Ordered<'a> = Pin<Box<dyn Future<Output = Result<Answer, String>> + Send + 'a>>;

/// What the pages ask of the process that serves them.
pub trait Daemon: Send + Sync + 'static {
    /// The configuration, as it was last read.
    fn setup(&self) -> Arc<Setup>;

    /// What else needs attention at this moment, a sentence each.
    fn warnings(&self) -> Vec<String>;

    /// Whether there is a built-in server, in this process or beside it.
    fn has_server(&self) -> bool;

    /// Gives it an order.
    fn order(&self, order: Order) -> Ordered<'_>;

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
        if let Some(overview) = self.overview().await {
            report.add_server(overview);
        }
        Ok(report)
    }

    /// `None` if there is no built-in server.
    pub(crate) async fn overview(&self) -> Option<Result<Overview, String>> {
        let show = self
            .daemon
            .has_server()
            .then(|| self.daemon.order(Order::Show))?;
        Some(match timeout(SERVER_TIME, show).await {
            Ok(Ok(Answer::Overview(overview))) => Ok(*overview),
            Ok(Err(cause)) => Err(cause),
            Ok(Ok(_)) | Err(_) => Err("the built-in server does not answer".to_owned()),
        })
    }
}
