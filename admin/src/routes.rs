//! Every path, under those who may ask for it.

use std::sync::Arc;

use axum::extract::{DefaultBodyLimit, State};
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::middleware::from_fn_with_state;
use axum::routing::{MethodRouter, any_service, get};
use axum::{Json, Router};

use crate::access::{guard, wrapping};
use crate::failure::Failure;
use crate::metrics;
use crate::pages::{account, invitation, login, network, new_user, overview, server, user};
use crate::report::Report;
use crate::site::{Shared, Site};

const MAX_FORM: usize = 32 << 10;

pub(crate) fn all(site: Arc<Site>) -> Router {
    // The method is looked at inside the guard, which turns a refused POST into a GET.
    let page = |methods: MethodRouter<Arc<Site>>| any_service(methods.with_state(site.clone()));
    let of_user = |router: Router<_>, at: &str| {
        let networks = get(user::show).post(network::add);
        let network = get(network::show).post(network::act);
        router
            .route(at, page(get(user::show).post(account::act)))
            .route(&format!("{at}/networks"), page(networks))
            .route(&format!("{at}/networks/{{network}}"), page(network))
    };
    let for_admins = of_user(Router::new(), "/users/{user}")
        .route("/", page(get(overview::show)))
        .route("/users", page(get(new_user::show).post(new_user::add)))
        .route("/server", page(get(server::show).post(server::act)))
        .route("/api/status", get(status))
        .route("/metrics", get(metrics::serve))
        .route_layer(from_fn_with_state(site.clone(), guard::admins));
    let for_users = of_user(Router::new(), "/account")
        .route("/logout", page(get(login::confirm).post(login::log_out)))
        .route_layer(from_fn_with_state(site.clone(), guard::users));
    let invitation = get(invitation::show).post(invitation::accept);
    let for_all = Router::new()
        .route("/login", get(login::show).post(login::log_in))
        .route("/invite/{token}", invitation)
        .route("/healthz", get(health));
    let routes = (for_all.merge(for_users).merge(for_admins).merge(assets()))
        .fallback(|| async { Failure::new(StatusCode::NOT_FOUND, "There is no such page.") })
        .layer(DefaultBodyLimit::max(MAX_FORM))
        .with_state(site.clone());
    // A layer runs after its own router has routed, and this one changes the path.
    let outer = Router::new().fallback_service(routes);
    outer.layer(from_fn_with_state(site, wrapping::around))
}

fn assets() -> Router<Arc<Site>> {
    let asset = |kind, body| get(move || async move { ([(CONTENT_TYPE, kind)], body) });
    let (style, script, icon) = (
        include_str!("../assets/style.css"),
        include_str!("../assets/live.js"),
        include_str!("../assets/icon.svg"),
    );
    Router::new()
        .route("/style.css", asset("text/css; charset=utf-8", style))
        .route("/live.js", asset("text/javascript; charset=utf-8", script))
        .route("/icon.svg", asset("image/svg+xml", icon))
}

async fn status(State(site): Shared) -> Result<Json<Report>, Failure> {
    Ok(Json(site.report().await?))
}

async fn health(State(site): Shared) -> (StatusCode, &'static str) {
    match site.services.is_healthy() {
        true => (StatusCode::OK, "ok\n"),
        false => (StatusCode::SERVICE_UNAVAILABLE, "failing\n"),
    }
}
