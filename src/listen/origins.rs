//! Which web clients may upload: `files.origins`, as the headers that browsers go by.

use std::sync::Arc;

use axum::extract::{Request, State};
use axum::http::{HeaderValue, header};
use axum::middleware::Next;
use axum::response::Response;

use crate::live::Live;

/// The file service answers any site with `*`, which a browser accepts only for a request without
/// credentials. A listed site is named instead. Once any are listed, no other may upload.
pub(super) async fn allow(State(live): State<Arc<Live>>, request: Request, next: Next) -> Response {
    let sites = &live.latest().file_origins;
    let is_listed = |origin: &&HeaderValue| sites.iter().any(|site| *origin == site.as_str());
    let origin = request
        .headers()
        .get(header::ORIGIN)
        .filter(is_listed)
        .cloned();
    let is_upload = request.uri().path().starts_with("/upload");
    let mut response = next.run(request).await;
    let headers = response.headers_mut();
    let mut set = |name, value| headers.insert(name, HeaderValue::from_static(value));
    set(header::VARY, "origin");
    set(header::ACCESS_CONTROL_ALLOW_METHODS, "GET, POST, PUT");
    if let Some(origin) = origin {
        set(header::ACCESS_CONTROL_ALLOW_CREDENTIALS, "true");
        headers.insert(header::ACCESS_CONTROL_ALLOW_ORIGIN, origin);
    } else if is_upload && !sites.is_empty() {
        headers.remove(header::ACCESS_CONTROL_ALLOW_ORIGIN);
    }
    response
}
