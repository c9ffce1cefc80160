//! One POST, to addresses that the guard has passed. No redirect is followed and no body is read.

use std::net::{SocketAddr, ToSocketAddrs};
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use axum::body::Body;
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use headers::Header;
use hyper::header::{HeaderValue, RETRY_AFTER};
use hyper::{Request, Response};
use hyper_util::rt::TokioIo;
use rustls::pki_types::ServerName;
use rustls::{ClientConfig, RootCertStore};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio::sync::{OnceCell, OwnedSemaphorePermit};
use tokio::task::{JoinSet, spawn_blocking};
use tokio_rustls::TlsConnector;

use super::{Endpoint, Failure};

/// For one of several addresses, so that a dead route leaves time for the next.
const CONNECT_TIME: Duration = Duration::from_secs(4);
const MAX_HEAD: usize = 32 << 10;

pub(super) type Headers = Vec<(&'static str, String)>;

#[derive(Default)]
pub(super) struct Client {
    /// The system's root certificates are read on first use.
    tls: OnceCell<TlsConnector>,
}

/// Looks an endpoint up, and applies the guard. A lookup cannot be cancelled, so it keeps the
/// user's place for as long as it runs.
pub(super) async fn resolve(
    to: &Endpoint,
    allow_private: bool,
    place: OwnedSemaphorePermit,
) -> Result<(Vec<SocketAddr>, OwnedSemaphorePermit), Failure> {
    to.check_scheme(allow_private).map_err(Failure::Refused)?;
    let name = (to.host.clone(), to.port);
    let lookup = spawn_blocking(move || (name.to_socket_addrs(), place));
    let (found, place) = lookup.await.map_err(Failure::passing)?;
    let found = found.map_err(|_| Failure::passing(format!("{} is not found", to.host)))?;
    let ips: Vec<_> = found.map(|it| it.ip()).collect();
    let addresses = to.guard(&ips, allow_private).map_err(Failure::Refused)?;
    Ok((addresses, place))
}

impl Client {
    pub(super) async fn post(
        &self,
        to: &Endpoint,
        addresses: &[SocketAddr],
        headers: Headers,
        body: Vec<u8>,
    ) -> Result<(), Failure> {
        let start = Request::post(&to.path)
            .header("host", to.site())
            .header("user-agent", concat!("silcbnc/", env!("CARGO_PKG_VERSION")))
            .header("connection", "close");
        let request = (headers.into_iter())
            .fold(start, |request, (name, value)| request.header(name, value))
            .body(Body::from(body))
            .map_err(|error| Failure::Refused(error.to_string()))?;
        let socket = connect(addresses).await?;
        if !to.is_secure {
            return exchange(socket, request).await;
        }
        let name = ServerName::try_from(to.host.clone());
        let name = name.map_err(|error| Failure::Refused(error.to_string()))?;
        let tls = self.tls.get_or_try_init(connector).await?;
        let stream = tls.connect(name, socket).await;
        let stream = stream.map_err(|error| Failure::passing(format!("TLS failed: {error}")))?;
        exchange(stream, request).await
    }
}

async fn connector() -> Result<TlsConnector, Failure> {
    let found = spawn_blocking(rustls_native_certs::load_native_certs).await;
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(found.map_err(Failure::passing)?.certs);
    if roots.is_empty() {
        let cause = "the bouncer has no root certificates (install ca-certificates)";
        return Err(Failure::Refused(cause.into()));
    }
    #[expect(deprecated, reason = "it is the provider that the binary has")]
    let provider = rustls::crypto::ring::default_provider();
    let config = ClientConfig::builder_with_provider(provider.into())
        .with_safe_default_protocol_versions()
        .map_err(Failure::passing)?
        .with_root_certificates(roots)
        .with_no_client_auth();
    Ok(Arc::new(config).into())
}

async fn connect(addresses: &[SocketAddr]) -> Result<TcpStream, Failure> {
    let mut cause = "it does not answer".to_owned();
    for address in addresses {
        match tokio::time::timeout(CONNECT_TIME, TcpStream::connect(address)).await {
            Ok(Ok(socket)) => return Ok(socket),
            Ok(Err(error)) => cause = format!("cannot connect: {error}"),
            Err(_) => {}
        }
    }
    Err(Failure::passing(cause))
}

async fn exchange(
    stream: impl AsyncRead + AsyncWrite + Send + Unpin + 'static,
    request: Request<Body>,
) -> Result<(), Failure> {
    let (mut sender, connection) = hyper::client::conn::http1::Builder::new()
        .max_buf_size(MAX_HEAD)
        .title_case_headers(true)
        .handshake(TokioIo::new(stream))
        .await
        .map_err(Failure::passing)?;
    // Dropping the set closes the connection.
    let mut driver = JoinSet::new();
    driver.spawn(connection);
    let response = sender.send_request(request).await;
    verdict(&response.map_err(Failure::passing)?, SystemTime::now())
}

fn verdict<T>(response: &Response<T>, now: SystemTime) -> Result<(), Failure> {
    let status = response.status();
    let answer = format!("it answers HTTP {status}");
    match status.as_u16() {
        200..300 => Ok(()),
        300..400 => Err(Failure::Refused(answer + ", and no redirect is followed")),
        code @ (404 | 410) => Err(Failure::Gone(code)),
        408 | 429 | 500.. => {
            let asked = response.headers().get(RETRY_AFTER);
            Err(Failure::Passing(answer, asked.and_then(|it| wait(it, now))))
        }
        _ => Err(Failure::Refused(answer)),
    }
}

/// `Retry-After` is in seconds, or a date.
fn wait(value: &HeaderValue, now: SystemTime) -> Option<Duration> {
    if let Ok(seconds) = value.to_str().ok()?.parse() {
        return Some(Duration::from_secs(seconds));
    }
    let date = headers::Date::decode(&mut [value].into_iter()).ok()?;
    SystemTime::from(date).duration_since(now).ok()
}

/// Any text as the value of a header: an encoded word of RFC 2047 unless it is plain ASCII.
pub(super) fn header_text(text: &str) -> String {
    match text.bytes().all(|byte| matches!(byte, b' '..=b'~')) && !text.contains("=?") {
        true => text.to_owned(),
        false => format!("=?UTF-8?B?{}?=", STANDARD.encode(text)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn answer(status: u16, retry_after: &str) -> Result<(), Failure> {
        let response = Response::builder().status(status);
        let response = response.header(RETRY_AFTER, retry_after).body(());
        verdict(&response.unwrap(), SystemTime::UNIX_EPOCH)
    }

    #[test]
    fn status_tells_whether_to_end_retry_or_give_up() {
        assert_eq!(answer(201, ""), Ok(()));
        assert_eq!(answer(410, ""), Err(Failure::Gone(410)));
        for status in [301, 307, 400, 403, 413] {
            assert!(matches!(answer(status, ""), Err(Failure::Refused(_))));
        }
        for (status, header, seconds) in [
            (429, "7", Some(7)),
            (503, "Thu, 01 Jan 1970 00:01:00 GMT", Some(60)),
            (500, "soon", None),
        ] {
            let Err(Failure::Passing(_, wait)) = answer(status, header) else {
                panic!("{status} is not retried");
            };
            assert_eq!(wait, seconds.map(Duration::from_secs));
        }
    }

    #[test]
    fn a_title_cannot_add_a_header() {
        assert_eq!(header_text("bob on net"), "bob on net");
        assert_eq!(header_text("a\r\nb"), "=?UTF-8?B?YQ0KYg==?=");
        assert_eq!(header_text("ä"), "=?UTF-8?B?w6Q=?=");
    }
}
