//! What is done around every request: the path of `admin.url`, pages for errors, and the headers
//! that restrict a browser.

use askama::Template;
use axum::extract::{Request, State};
use axum::http::header::{self, CONTENT_LENGTH, CONTENT_TYPE, REFERER};
use axum::http::{HeaderValue, StatusCode, Uri};
use axum::middleware::Next;
use axum::response::{Html, IntoResponse, Response};

use crate::caller::wants_html;
use crate::frame::Frame;
use crate::site::{Shared, Site};

const POLICY: &str = "default-src 'none'; style-src 'self'; img-src 'self'; script-src 'self'; \
                      connect-src 'self'; form-action 'self'; base-uri 'none'; \
                      frame-ancestors 'none'";

#[derive(Template)]
#[template(path = "error.html")]
struct ErrorPage {
    frame: Frame,
    title: &'static str,
    reason: String,
    back: Option<String>,
}

pub(crate) async fn around(State(site): Shared, mut request: Request, next: Next) -> Response {
    if let Some(inner) = strip(site.base(), request.uri()) {
        *request.uri_mut() = inner;
    }
    let is_browser = wants_html(request.headers()) && request.uri().path() != "/healthz";
    let back = came_from(&request);
    let mut response = next.run(request).await;
    let kind = response.headers().get(CONTENT_TYPE);
    let is_page = kind.is_some_and(|it| it.as_bytes().starts_with(b"text/html"));
    if is_browser && !is_page && response.status() >= StatusCode::BAD_REQUEST {
        response = error_page(&site, response, back).await;
    }
    for (name, value) in [
        (header::CONTENT_SECURITY_POLICY, POLICY),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::X_FRAME_OPTIONS, "DENY"),
        (header::REFERRER_POLICY, "same-origin"),
        (header::CACHE_CONTROL, "no-store"),
    ] {
        let value = HeaderValue::from_static(value);
        response.headers_mut().insert(name, value);
    }
    response
}

/// A proxy may pass the path on or cut it off, and scripts ask without it.
fn strip(base: &str, uri: &Uri) -> Option<Uri> {
    let rest = uri.path_and_query()?.as_str().strip_prefix(base)?;
    match rest.chars().next() {
        Some('/') => rest.parse().ok(),
        None | Some('?') => format!("/{rest}").parse().ok(),
        Some(_) => None,
    }
}

/// Only the path is used, so the link stays on this site.
fn came_from(request: &Request) -> Option<String> {
    let uri: Uri = request
        .headers()
        .get(REFERER)?
        .to_str()
        .ok()?
        .parse()
        .ok()?;
    let path = uri.path_and_query()?.as_str();
    let is_local = path.starts_with('/') && !path.starts_with("//") && !path.contains('\\');
    is_local.then(|| path.to_owned())
}

async fn error_page(site: &Site, response: Response, back: Option<String>) -> Response {
    let (mut head, body) = response.into_parts();
    let text = axum::body::to_bytes(body, 64 << 10).await;
    let mut reason = String::from_utf8_lossy(&text.unwrap_or_default()).into_owned();
    if let Some(first) = reason.get_mut(..1) {
        first.make_ascii_uppercase();
    }
    let page = ErrorPage {
        frame: Frame::new(site),
        title: match head.status {
            StatusCode::NOT_FOUND => "Not found",
            StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN => "Not allowed",
            StatusCode::PAYLOAD_TOO_LARGE => "That is more than a form can take",
            _ => "That did not work",
        },
        reason,
        back,
    };
    head.headers.remove(CONTENT_TYPE);
    head.headers.remove(CONTENT_LENGTH);
    (head, Html(page.render().unwrap_or_default())).into_response()
}
