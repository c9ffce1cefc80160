//! The web pages of silcbnc, with `/api/status`, `/metrics` and `/healthz`.
//!
//! Pages are rendered on the server and work without script. [`router`] needs each request to
//! carry the client's address as `ConnectInfo<SocketAddr>`.
//!
//! Imports point down this list only:
//!
//! - `routes`, `pages/`, `metrics`: each page with what its forms do
//! - `access/`: who is asking, and whether they meant to
//! - `call`, `frame`, `form`: what a handler is given, and what a template is
//! - `site`, `caller`: what all requests share, and where one comes from
//! - the rest, which know nothing of the above

mod access;
mod call;
mod caller;
mod chart;
mod directions;
mod failure;
mod fields;
mod form;
mod frame;
mod metrics;
mod notices;
mod pages;
mod repeats;
mod report;
mod routes;
mod site;
mod tokens;
mod words;

use std::sync::Arc;

use axum::Router;

pub use caller::Encrypted;
pub use directions::{Directions, Endpoint};
pub use report::{Report, Services};
pub use site::{Daemon, Ordered};
pub use words::{date, server_summary, since};

/// Gives what else needs attention at this moment, a sentence each.
pub type Warnings = Arc<dyn Fn() -> Vec<String> + Send + Sync>;

/// All routes. Call it inside a tokio runtime: it starts a task that samples the traffic.
pub fn router(services: Services) -> Router {
    router_with(services, Arc::new(Vec::new))
}

/// The same, with more to list among the problems.
pub fn router_with(services: Services, warnings: Warnings) -> Router {
    let setup = Arc::new(services.bouncer.config().clone().into());
    let server = services.server.clone();
    router_in(
        services,
        Embedded {
            setup,
            warnings,
            server,
        },
    )
}

/// The same, with all that only the process knows.
pub fn router_in(services: Services, daemon: impl Daemon) -> Router {
    routes::all(site::Site::new(services, Box::new(daemon)))
}

/// A program that tells no more than its bouncer's configuration does.
struct Embedded {
    setup: Arc<config::Setup>,
    warnings: Warnings,
    server: Option<Arc<server::Server>>,
}

impl Daemon for Embedded {
    fn setup(&self) -> Arc<config::Setup> {
        self.setup.clone()
    }

    fn warnings(&self) -> Vec<String> {
        (self.warnings)()
    }

    fn has_server(&self) -> bool {
        self.server.is_some()
    }

    fn order(&self, order: server::Order) -> Ordered<'_> {
        Box::pin(async {
            self.server
                .as_ref()
                .ok_or("there is no server")?
                .order(order)
                .await
        })
    }
}
