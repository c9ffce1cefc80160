//! Serves a router over HTTP/1.1. Unlike `axum::serve`, this does TLS and PROXY, and bounds the
//! number of connections and the time that a request's head may take.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::body::Body;
use axum::extract::{ConnectInfo, State};
use axum::middleware::{Next, from_fn_with_state};
use axum::response::{IntoResponse, Response};
use base64::prelude::{BASE64_STANDARD, BASE64_STANDARD_NO_PAD, Engine};
use config::Config;
use futures_util::TryFutureExt;
use http_body_util::BodyExt;
use hyper::Request;
use hyper::body::Incoming;
use hyper::header::{AUTHORIZATION, HeaderValue};
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use places::{Place, Places};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;
use zeroize::Zeroizing;

use super::proxy::{self, Client};
use super::{Stream, accept, speaks_tls, turn_away};
use crate::live::Live;
use crate::tls;

pub(super) const NEEDS_TLS: &str = "HTTP/1.1 400 Bad Request\r\nConnection: close\r\nContent-Length: 21\r\n\r\nThis port needs TLS.\n";

/// So that one address cannot keep all others out.
pub(super) const MAX_FROM_ONE_ADDRESS: usize = 64;
const HEAD_TIME: Duration = Duration::from_secs(15);

pub(super) struct Entrance {
    pub(super) tls: Option<TlsAcceptor>,
    pub(super) router: Router,
    pub(super) live: Arc<Live>,
    pub(super) places: Places,
    /// How many of the places one address may hold, unless it is a trusted proxy.
    pub(super) share: usize,
}

impl Entrance {
    /// Handlers find the client's address in `ConnectInfo<SocketAddr>`.
    pub(super) async fn serve(mut self, listener: TcpListener) {
        self.router = (self.router).layer(from_fn_with_state(self.live.clone(), answer_authority));
        let (entrance, mut connections) = (Arc::new(self), JoinSet::new());
        loop {
            let (socket, peer) = accept(&listener).await;
            while connections.try_join_next().is_some() {}
            let trusted = proxy::is_trusted(&entrance.live.latest(), peer);
            let share = if trusted { usize::MAX } else { entrance.share };
            if let Ok(place) = entrance.places.take(peer.ip(), share) {
                let entrance = entrance.clone();
                connections.spawn(async move {
                    place.hold(entrance.connection(socket, peer, &place)).await;
                });
            }
        }
    }

    async fn connection(
        &self,
        socket: TcpStream,
        peer: SocketAddr,
        place: &Place,
    ) -> io::Result<()> {
        // Else a client that stops reading would keep its place for ever.
        #[cfg(target_os = "linux")]
        socket2::SockRef::from(&socket).set_tcp_user_timeout(Some(Duration::from_secs(120)))?;
        let (stream, client) = timeout(HEAD_TIME, self.open(socket, peer)).await??;
        let (peer, is_encrypted) = (client.address, client.secure || self.tls.is_some());
        let router = TowerToHyperService::new(self.router.clone());
        let service = service_fn(|mut request: Request<Incoming>| {
            let (setup, busy) = (self.live.latest(), place.busy());
            let client = proxy::forwarded_for(&setup, peer, request.headers());
            request.extensions_mut().insert(ConnectInfo(client));
            if is_encrypted {
                request.extensions_mut().insert(admin::Encrypted::default());
            }
            if let Some(login) = request.headers_mut().get_mut(AUTHORIZATION)
                && let Some(clean) = clean_login(login, &self.live.first)
            {
                *login = clean;
            }
            // The connection is busy until the body has gone out.
            router.call(request).map_ok(|response| {
                response.map(|body| {
                    body.map_err(move |error| {
                        let _ = &busy;
                        error
                    })
                })
            })
        });
        let mut http = http1::Builder::new();
        http.timer(TokioTimer::new())
            .header_read_timeout(HEAD_TIME)
            .max_buf_size(64 << 10);
        http.serve_connection(TokioIo::new(stream), service)
            .await
            .map_err(io::Error::other)
    }

    async fn open(&self, mut socket: TcpStream, peer: SocketAddr) -> io::Result<(Stream, Client)> {
        let mut client = match proxy::is_trusted(&self.live.latest(), peer) {
            true => Client::behind(peer, &mut socket).await?,
            false => Client::direct(peer),
        };
        let stream: Stream = match &self.tls {
            None => client.stream(socket),
            Some(_) if !speaks_tls(&socket, &client.read_already).await? => {
                turn_away(socket, NEEDS_TLS).await;
                return Err(io::Error::from(io::ErrorKind::InvalidData));
            }
            Some(acceptor) => Box::new(tls::accept(acceptor, socket).await?),
        };
        Ok((stream, client))
    }
}

/// The certificate authority may look for its proof on any listener.
async fn answer_authority(
    State(live): State<Arc<Live>>,
    request: Request<Body>,
    next: Next,
) -> Response {
    let path = request.uri().path();
    match live.identity.as_ref().and_then(|it| it.proof(path)) {
        Some(proof) => proof.into_response(),
        None => next.run(request).await,
    }
}

/// A Basic login in its standard form. Some clients send Latin-1, and scripts leave out the padding.
fn clean_login(header: &HeaderValue, config: &Config) -> Option<HeaderValue> {
    let (scheme, encoded) = header.to_str().ok()?.trim().split_once([' ', '\t'])?;
    let encoded = scheme.eq_ignore_ascii_case("basic").then_some(encoded)?;
    let bytes = BASE64_STANDARD_NO_PAD.decode(encoded.trim().trim_end_matches('='));
    let bytes = Zeroizing::new(bytes.ok()?);
    let fallback = || {
        config
            .irc
            .fallback_encoding
            .decode_without_bom_handling(&bytes)
            .0
    };
    let text = str::from_utf8(&bytes).map_or_else(|_| fallback(), Into::into);
    format!("Basic {}", BASE64_STANDARD.encode(&*text))
        .parse()
        .ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_basic_login_is_the_same_however_it_is_encoded() {
        // "a:é", in UTF-8 and in Latin-1.
        for header in ["Basic YTrDqQ==", "basic  YTrDqQ", "BASIC YTrp "] {
            let clean = clean_login(&header.parse().unwrap(), &Config::default());
            assert_eq!(clean.unwrap(), "Basic YTrDqQ==");
        }
    }
}
