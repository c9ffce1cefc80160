//! Gives the web pages what only the daemon knows.

use std::net::SocketAddr;
use std::sync::Arc;

use admin::Services;
use axum::Router;

use crate::live::Live;

pub(super) fn router(
    services: &Services,
    live: &Arc<Live>,
    _bound: &[(&'static str, SocketAddr)],
) -> Router {
    let live = live.clone();
    admin::router_with(services.clone(), Arc::new(move || live.warnings()))
}
