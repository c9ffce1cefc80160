//! The file listener: downloads by link, and uploads as `soju.im/filehost` describes them.

use std::net::SocketAddr;
use std::ops::{Bound, Range};
use std::time::Duration;

use axum::Router;
use axum::body::Body;
use axum::extract::{ConnectInfo, Path, State};
use axum::http::{HeaderMap, HeaderName, HeaderValue, StatusCode, Uri, header};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use futures_util::{StreamExt, stream};
use headers::authorization::Basic;
use headers::{Authorization, HeaderMapExt};
use tokio::time::timeout;

use crate::shelf::{File, Label, ShelfError, Source, is_loopback};
use crate::{Account, Bouncer, LoginError};

const CHUNK: u64 = 64 * 1024;
const SILENCE: Duration = Duration::from_secs(60);

/// On every response. Browsers send no stored password to an origin of `*`, so letting web clients
/// in gives other sites nothing.
const HEADERS: [(HeaderName, &str); 8] = [
    (
        header::CONTENT_SECURITY_POLICY,
        "sandbox; default-src 'none'; img-src 'self'; media-src 'self'; style-src 'unsafe-inline'",
    ),
    (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    (header::REFERRER_POLICY, "no-referrer"),
    (header::CACHE_CONTROL, "private, no-cache"),
    (HeaderName::from_static("x-robots-tag"), "noindex"),
    (header::ACCESS_CONTROL_ALLOW_ORIGIN, "*"),
    (
        header::ACCESS_CONTROL_ALLOW_HEADERS,
        "authorization, content-disposition, content-type",
    ),
    (header::ACCESS_CONTROL_EXPOSE_HEADERS, "location"),
];

/// A status, and a sentence for whoever reads it.
struct Rejection(StatusCode, String);

impl Bouncer {
    /// The service of the file listener. Each request needs a `ConnectInfo<SocketAddr>`.
    pub fn file_router(&self) -> Router {
        let options = async || {
            (
                StatusCode::NO_CONTENT,
                [(header::ALLOW, "OPTIONS, POST, PUT")],
            )
        };
        let upload = post(upload).put(upload).options(options);
        Router::new()
            .route("/f/{token}/{name}", get(download))
            .route("/upload", upload.clone())
            .route("/upload/", upload.clone())
            .route("/upload/{name}", upload)
            .fallback(async || not_found())
            .layer(axum::middleware::map_response(
                async |mut response: Response| {
                    let headers =
                        HEADERS.map(|(name, value)| (name, HeaderValue::from_static(value)));
                    response.headers_mut().extend(headers);
                    response
                },
            ))
            .with_state(self.clone())
    }
}

async fn download(
    State(bouncer): State<Bouncer>,
    uri: Uri,
    headers: HeaderMap,
) -> Result<Response, Rejection> {
    let shelf = bouncer.shelf();
    let file = shelf.find(uri.path()).ok_or_else(not_found)?;
    let reader = shelf.open(&file).await?;
    let mut response = describe(&file).header(header::ACCEPT_RANGES, "bytes");
    let mut range = 0..file.size;
    if let Some(asked) = asked_range(&headers, file.size) {
        if asked.is_empty() {
            let whole = [(header::CONTENT_RANGE, format!("bytes */{}", file.size))];
            return Ok((StatusCode::RANGE_NOT_SATISFIABLE, whole).into_response());
        }
        let part = format!("bytes {}-{}/{}", asked.start, asked.end - 1, file.size);
        response = response
            .status(StatusCode::PARTIAL_CONTENT)
            .header(header::CONTENT_RANGE, part);
        range = asked;
    }
    let (response, end) = (
        response.header(header::CONTENT_LENGTH, range.end - range.start),
        range.end,
    );
    let chunks = stream::iter(range.step_by(CHUNK as usize)).then(move |offset| {
        let reader = reader.clone();
        async move { reader.read(offset, CHUNK.min(end - offset) as usize).await }
    });
    let response = response.body(Body::from_stream(chunks));
    response.map_err(|error| Rejection(StatusCode::INTERNAL_SERVER_ERROR, error.to_string()))
}

/// Only what cannot hold a script is shown in the browser. The rest is bytes to save.
fn describe(file: &File) -> axum::http::response::Builder {
    let (kind, disposition) = match file.label.shown_as() {
        Some(kind) => (kind, "inline"),
        None => ("application/octet-stream".to_owned(), "attachment"),
    };
    let name =
        percent_encoding::utf8_percent_encode(&file.label.name, percent_encoding::NON_ALPHANUMERIC);
    let disposition = format!(
        "{disposition}; filename=\"{}\"; filename*=UTF-8''{name}",
        file.label.slug()
    );
    Response::builder()
        .header(header::CONTENT_TYPE, kind)
        .header(header::CONTENT_DISPOSITION, disposition)
}

/// One range, cut to the file. For anything else the whole file is a correct answer.
fn asked_range(headers: &HeaderMap, size: u64) -> Option<Range<u64>> {
    let header = headers.typed_get::<headers::Range>()?;
    match header.satisfiable_ranges(size).take(2).collect::<Vec<_>>()[..] {
        [(Bound::Included(first), Bound::Included(last))] => {
            Some(first..last.saturating_add(1).min(size))
        }
        [(Bound::Included(first), _)] => Some(first..size),
        _ => None,
    }
}

async fn upload(
    State(bouncer): State<Bouncer>,
    ConnectInfo(client): ConnectInfo<SocketAddr>,
    name: Option<Path<String>>,
    headers: HeaderMap,
    body: Body,
) -> Result<Response, Rejection> {
    let account = log_in(&bouncer, &headers, client).await?;
    let kind = text(&headers, header::CONTENT_TYPE);
    if kind.is_some_and(|kind| kind.starts_with("multipart/form-data")) {
        let advice = "send the file itself as the body, as `curl -T FILE` does";
        return Err(Rejection(StatusCode::UNSUPPORTED_MEDIA_TYPE, advice.into()));
    }
    let told = text(&headers, header::CONTENT_DISPOSITION).and_then(silc::mime::file_name);
    let label = Label::new(told.or(name.map(|name| name.0)).as_deref(), kind);
    let size = axum::body::HttpBody::size_hint(&body).exact();
    let shelf = bouncer.shelf();
    let mut draft = shelf.draft(account.0.id, Source::Upload, label, size)?;
    let mut chunks = body.into_data_stream();
    let stalled = |_| Rejection(StatusCode::REQUEST_TIMEOUT, "the upload stalled".into());
    let broken = |_| Rejection(StatusCode::BAD_REQUEST, "the upload was cut short".into());
    while let Some(chunk) = timeout(SILENCE, chunks.next()).await.map_err(stalled)? {
        draft = draft.append(chunk.map_err(broken)?).await?;
    }
    let mut link = shelf.link(&draft.finish().await?);
    // Through a proxy that the configuration does not name, only the path leads to the file.
    let is_afar = !client.ip().to_canonical().is_loopback()
        || text(&headers, header::HOST).is_some_and(|host| !is_loopback(host));
    if let Some(url) = shelf.url().filter(|url| is_afar && is_loopback(url)) {
        link.drain(..url.len());
    }
    Ok((
        StatusCode::CREATED,
        [(header::LOCATION, link.clone())],
        link + "\n",
    )
        .into_response())
}

async fn log_in(
    bouncer: &Bouncer,
    headers: &HeaderMap,
    client: SocketAddr,
) -> Result<Account, Rejection> {
    let refused = |text: &str| Rejection(StatusCode::UNAUTHORIZED, text.into());
    let login = headers.typed_get::<Authorization<Basic>>();
    let login = login.ok_or_else(|| refused("give your user name and password"))?;
    // Clients send what they log in to IRC with, which may name a network and a device.
    let user = login
        .username()
        .split(['/', '@'])
        .next()
        .unwrap_or_default();
    bouncer
        .authenticate(user, login.password().into(), client.ip())
        .await
        .map_err(|error| match error {
            LoginError::Refused => refused(&error.to_string()),
            _ => Rejection(StatusCode::SERVICE_UNAVAILABLE, error.to_string()),
        })
}

fn text(headers: &HeaderMap, name: HeaderName) -> Option<&str> {
    str::from_utf8(headers.get(name)?.as_bytes()).ok()
}

fn not_found() -> Rejection {
    Rejection(
        StatusCode::NOT_FOUND,
        "there is no such file, or it has expired".into(),
    )
}

impl From<ShelfError> for Rejection {
    fn from(error: ShelfError) -> Self {
        let status = match error {
            ShelfError::Quota(_) => StatusCode::PAYLOAD_TOO_LARGE,
            ShelfError::Gone => StatusCode::NOT_FOUND,
            ShelfError::WrongSize => StatusCode::BAD_REQUEST,
            ShelfError::Disk(_) => {
                tracing::warn!("{error}");
                StatusCode::INTERNAL_SERVER_ERROR
            }
        };
        Self(status, error.to_string())
    }
}

impl IntoResponse for Rejection {
    fn into_response(self) -> Response {
        let challenge = (self.0 == StatusCode::UNAUTHORIZED).then_some([(
            header::WWW_AUTHENTICATE,
            r#"Basic realm="silcbnc files", charset="UTF-8""#,
        )]);
        (self.0, challenge, self.1 + "\n").into_response()
    }
}
