//! Gives the web pages what only the daemon knows.

use std::net::SocketAddr;
use std::sync::Arc;

use admin::{Directions, Ordered, Services};
use axum::Router;
use config::Setup;

use crate::live::Live;
use crate::tls;

struct Daemon {
    live: Arc<Live>,
    listeners: Vec<(&'static str, SocketAddr)>,
}

pub(super) fn router(
    services: &Services,
    live: &Arc<Live>,
    listeners: &[(&'static str, SocketAddr)],
) -> Router {
    let (live, listeners) = (live.clone(), listeners.to_vec());
    admin::router_in(services.clone(), Daemon { live, listeners })
}

impl admin::Daemon for Daemon {
    fn setup(&self) -> Arc<Setup> {
        self.live.latest()
    }

    fn warnings(&self) -> Vec<String> {
        self.live.warnings()
    }

    fn has_server(&self) -> bool {
        self.live.first.server.enabled
    }

    fn order(&self, order: server::Order) -> Ordered<'_> {
        Box::pin(async {
            self.live
                .order(order)
                .await
                .map_err(|error| format!("{error:#}"))
        })
    }

    fn directions(&self, host: Option<&str>) -> Directions {
        let mut setup = Setup::clone(&self.live.latest());
        // A reload does not move the pages.
        setup.page_url.clone_from(&self.live.first.page_url);
        let pin = self.live.identity.as_ref().and_then(|it| it.pin(&setup));
        Directions::new(&setup, &self.listeners, host, pin)
    }

    fn fingerprint(&self, pem: &str) -> Result<String, String> {
        tls::pasted_fingerprint(pem).map_err(|error| format!("{error:#}"))
    }
}
