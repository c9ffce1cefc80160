//! Hands IRC connections to the bouncer, once their PROXY header and handshakes are done.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;

use bouncer::{Admission, Bouncer, Origin};
use places::Places;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;

use super::proxy::{self, Client};
use super::{Stream, accept, speaks_tls, turn_away, websocket};
use crate::live::Live;
use crate::tls;

const BUSY: &str = "ERROR :Too many connections are logging in; try again shortly\r\n";

pub(super) struct Entrance {
    pub(super) tls: Option<TlsAcceptor>,
    pub(super) websocket: bool,
    pub(super) bouncer: Bouncer,
    pub(super) live: Arc<Live>,
    /// For the connections that wait for a PROXY header.
    pub(super) doorstep: Places,
    /// For those that are being turned away.
    pub(super) leaving: Arc<Semaphore>,
}

impl Entrance {
    pub(super) async fn serve(self, listener: TcpListener) {
        let entrance = Arc::new(self);
        loop {
            let (socket, peer) = accept(&listener).await;
            tokio::spawn(entrance.clone().connection(socket, peer));
        }
    }

    async fn connection(self: Arc<Self>, socket: TcpStream, peer: SocketAddr) {
        let time = self.bouncer.config().limits.registration_time;
        // Boxed, so that the handshakes' state is not carried for the life of the connection.
        let (admission, stream, origin) =
            match Box::pin(timeout(time, self.open(socket, peer))).await {
                Ok(Ok(Some(opened))) => opened,
                Ok(Err(error)) => return tracing::debug!("{peer}: {error}"),
                Ok(Ok(None)) | Err(_) => return,
            };
        admission.serve(stream, origin).await;
    }

    async fn open(
        &self,
        mut socket: TcpStream,
        peer: SocketAddr,
    ) -> io::Result<Option<(Admission, Stream, Origin)>> {
        let config = &self.live.latest();
        let mut client = Client::direct(peer);
        if proxy::is_trusted(config, peer) {
            let Ok(place) = self.doorstep.take(peer.ip(), usize::MAX) else {
                return Ok(None);
            };
            let header = place.hold(Client::behind(peer, &mut socket)).await;
            client = header.ok_or(io::ErrorKind::TimedOut)??;
        }
        let Some(admission) = self.bouncer.admit(client.address.ip()) else {
            if let (None, false, Ok(_leaving)) =
                (&self.tls, self.websocket, self.leaving.try_acquire())
            {
                turn_away(socket, BUSY).await;
            }
            return Ok(None);
        };
        tokio::select! {
            () = admission.displaced() => Ok(None),
            opened = self.shake_hands(admission, socket, client) => opened,
        }
    }

    async fn shake_hands(
        &self,
        mut admission: Admission,
        socket: TcpStream,
        mut client: Client,
    ) -> io::Result<Option<(Admission, Stream, Origin)>> {
        let config = &self.live.latest();
        let mut origin = Origin {
            address: client.address,
            secure: client.secure,
            certificate: None,
        };
        let mut stream: Stream = match &self.tls {
            None => client.stream(socket),
            Some(_) if !speaks_tls(&socket, &client.read_already).await? => {
                let words = if self.websocket {
                    super::http::NEEDS_TLS
                } else {
                    "ERROR :This port needs TLS\r\n"
                };
                turn_away(socket, words).await;
                return Ok(None);
            }
            Some(acceptor) => {
                let stream = tls::accept(acceptor, socket).await?;
                let chain = stream.get_ref().1.peer_certificates().unwrap_or_default();
                origin.certificate = chain.first().and_then(tls::proven_fingerprint);
                origin.secure = true;
                admission.set_named(stream.get_ref().1.server_name().is_some());
                Box::new(stream)
            }
        };
        if self.websocket {
            stream = websocket::accept(stream, |headers| {
                origin.address = proxy::forwarded_for(config, origin.address, headers);
            })
            .await?;
        }
        Ok(Some((admission, stream, origin)))
    }
}
