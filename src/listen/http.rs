//! Serves a router over HTTP/1.1. Unlike `axum::serve`, this does TLS and PROXY, and bounds the
//! number of connections and the time that a request's head may take.

use std::collections::HashMap;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use axum::Router;
use axum::extract::ConnectInfo;
use bouncer::Bouncer;
use hyper::Request;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::net::{TcpListener, TcpStream};
use tokio::task::{Id, JoinSet};
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;

use super::proxy::{self, Client};
use super::{Stream, accept, speaks_tls, turn_away};

pub(super) const NEEDS_TLS: &str = "HTTP/1.1 400 Bad Request\r\nConnection: close\r\nContent-Length: 21\r\n\r\nThis port needs TLS.\n";

const MAX_CONNECTIONS: usize = 256;
/// So that one address cannot keep all others out.
const MAX_FROM_ONE_ADDRESS: usize = 64;
const HEAD_TIME: Duration = Duration::from_secs(15);

/// Handlers find the client's address in `ConnectInfo<SocketAddr>`.
pub(super) async fn serve(
    listener: TcpListener,
    tls: Option<TlsAcceptor>,
    router: Router,
    bouncer: Bouncer,
) {
    let mut connections = JoinSet::new();
    let mut sources = HashMap::<Id, IpAddr>::new();
    loop {
        tokio::select! {
            biased;
            Some(ended) = connections.join_next_with_id() => {
                sources.remove(&ended.map_or_else(|error| error.id(), |(id, _)| id));
            }
            (socket, peer) = accept(&listener), if connections.len() < MAX_CONNECTIONS => {
                let open = sources.values().filter(|source| **source == peer.ip()).count();
                if open < MAX_FROM_ONE_ADDRESS || proxy::is_trusted(bouncer.config(), peer) {
                    let served = connection(socket, peer, tls.clone(), router.clone(), bouncer.clone());
                    sources.insert(connections.spawn(served).id(), peer.ip());
                }
            }
        }
    }
}

async fn connection(
    mut socket: TcpStream,
    peer: SocketAddr,
    tls: Option<TlsAcceptor>,
    router: Router,
    bouncer: Bouncer,
) -> io::Result<()> {
    // Else a client that stops reading would keep its place for ever.
    #[cfg(target_os = "linux")]
    socket2::SockRef::from(&socket).set_tcp_user_timeout(Some(Duration::from_secs(120)))?;
    let open = async {
        let mut client = match proxy::is_trusted(bouncer.config(), peer) {
            true => Client::behind(peer, &mut socket).await?,
            false => Client::direct(peer),
        };
        let stream: Stream = match tls {
            None => client.stream(socket),
            Some(_) if !speaks_tls(&socket, &client.read_already).await? => {
                turn_away(socket, NEEDS_TLS).await;
                return Err(io::Error::from(io::ErrorKind::InvalidData));
            }
            Some(acceptor) => Box::new(acceptor.accept(socket).await?),
        };
        Ok((stream, client.address))
    };
    let (stream, peer) = timeout(HEAD_TIME, open).await??;
    let router = TowerToHyperService::new(router);
    let service = service_fn(|mut request: Request<Incoming>| {
        let client = proxy::forwarded_for(bouncer.config(), peer, request.headers());
        request.extensions_mut().insert(ConnectInfo(client));
        router.call(request)
    });
    let mut http = http1::Builder::new();
    http.timer(TokioTimer::new())
        .header_read_timeout(HEAD_TIME)
        .max_buf_size(64 << 10);
    http.serve_connection(TokioIo::new(stream), service)
        .await
        .map_err(io::Error::other)
}
