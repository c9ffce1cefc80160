//! The admin page of silcbnc, with `/api/status`, `/metrics` and `/healthz`.
//!
//! Pages are rendered on the server and have no script. [`router`] needs each request to carry
//! the client's address as `ConnectInfo<SocketAddr>`.

mod actions;
mod chart;
mod fields;
mod guard;
mod metrics;
mod pages;
mod report;
mod words;

use std::sync::Arc;

use axum::extract::{DefaultBodyLimit, State};
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Json, Router, middleware};
use bouncer::{Bouncer, OperationError};
use server::Server;

pub use report::Report;
pub use words::{server_summary, since};

const MAX_FORM: usize = 32 << 10;

/// The parts of a process that can be watched and managed.
#[derive(Clone)]
pub struct Services {
    /// The bouncer.
    pub bouncer: Bouncer,
    /// The built-in server, if it runs.
    pub server: Option<Arc<Server>>,
}

/// Gives what else needs attention at this moment, a sentence each.
pub type Warnings = Arc<dyn Fn() -> Vec<String> + Send + Sync>;

struct Site {
    services: Services,
    warnings: Warnings,
    tokens: guard::Tokens,
    notices: actions::Notices,
    traffic: Arc<chart::Samples>,
}

type Shared = State<Arc<Site>>;

/// All routes. Call it inside a tokio runtime: it starts a task that samples the traffic.
pub fn router(services: Services) -> Router {
    router_with(services, Arc::new(Vec::new))
}

/// The same, with more to list among the problems.
pub fn router_with(services: Services, warnings: Warnings) -> Router {
    let site = Arc::new(Site {
        traffic: chart::Samples::start(services.bouncer.clone()),
        tokens: guard::Tokens::new(),
        notices: actions::Notices::default(),
        services,
        warnings,
    });
    let asset = |kind, body| get(move || async move { ([(CONTENT_TYPE, kind)], body) });
    Router::new()
        .route("/", get(pages::overview))
        .route("/users", get(pages::new_user).post(actions::add_user))
        .route("/users/{user}", get(pages::user).post(actions::on_user))
        .route("/users/{user}/networks", post(actions::add_network))
        .route(
            "/users/{user}/networks/{network}",
            post(actions::on_network),
        )
        .route("/api/status", get(status))
        .route("/metrics", get(metrics::serve))
        .route_layer(middleware::from_fn_with_state(
            site.clone(),
            guard::require_admin,
        ))
        .route("/healthz", get(health))
        .route(
            "/style.css",
            asset(
                "text/css; charset=utf-8",
                include_str!("../assets/style.css"),
            ),
        )
        .route(
            "/icon.svg",
            asset("image/svg+xml", include_str!("../assets/icon.svg")),
        )
        .fallback(|| async { (StatusCode::NOT_FOUND, "There is no such page.\n") })
        .layer(DefaultBodyLimit::max(MAX_FORM))
        .layer(middleware::map_response(guard::protect))
        .with_state(site)
}

impl Site {
    async fn report(&self) -> Result<Report, OperationError> {
        let mut report = self.services.report().await?;
        report.problems.extend((self.warnings)());
        Ok(report)
    }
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

/// A request that ends in a sentence of plain text.
struct Failure(StatusCode, String);

impl From<OperationError> for Failure {
    fn from(error: OperationError) -> Self {
        match error {
            OperationError::NotFound(reason) => Self(StatusCode::NOT_FOUND, reason),
            other => Self(StatusCode::INTERNAL_SERVER_ERROR, other.to_string()),
        }
    }
}

impl From<askama::Error> for Failure {
    fn from(error: askama::Error) -> Self {
        Self(StatusCode::INTERNAL_SERVER_ERROR, error.to_string())
    }
}

impl IntoResponse for Failure {
    fn into_response(self) -> Response {
        (self.0, self.1 + "\n").into_response()
    }
}
