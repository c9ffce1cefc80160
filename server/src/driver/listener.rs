//! Accepts connections, and gives each a task.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use tokio::net::{TcpListener, TcpSocket};
use tokio::task::JoinSet;

use super::connection;
use super::handshake::Handshakes;
use super::hub::{Hub, Listener};
use crate::Error;

/// A bouncer that starts connects all its sessions at once.
const BACKLOG: u32 = 4096;
const ACCEPT_PAUSE: Duration = Duration::from_secs(1);

/// Gives the address that it has, and takes one of the `inherited` in place of a new one.
pub(super) fn bind(
    address: SocketAddr,
    inherited: &mut Vec<Listener>,
) -> Result<(SocketAddr, TcpListener), Error> {
    let inherited = inherited.extract_if(.., |it| it.0 == address).next();
    let bind = || {
        if let Some((_, listener)) = inherited {
            return Ok((listener.local_addr()?, listener.try_into()?));
        }
        let socket = if address.is_ipv4() {
            TcpSocket::new_v4()
        } else {
            TcpSocket::new_v6()
        }?;
        socket.set_reuseaddr(cfg!(unix))?;
        socket.bind(address)?;
        Ok((socket.local_addr()?, socket.listen(BACKLOG)?))
    };
    bind().map_err(|cause| Error::Listen { address, cause })
}

/// Returns when the server is stopping or pausing, and the last connection has done so.
pub(super) async fn serve(
    (configured, listener): (SocketAddr, TcpListener),
    hub: Arc<Hub>,
    handshakes: Arc<Handshakes>,
) {
    let mut connections = JoinSet::new();
    loop {
        let accepted = tokio::select! {
                    accepted = listener.accept() => accepted,
                    Some(_) = connections.join_next() => continue,
                    () = hub.stopping() => break,
        () = hub.pausing() => break,
                };
        let (socket, from) = match accepted {
            Ok(accepted) => accepted,
            Err(error) if error.kind() == std::io::ErrorKind::ConnectionAborted => continue,
            Err(error) => {
                tracing::warn!("the SILC server cannot accept a connection: {error}");
                tokio::time::sleep(ACCEPT_PAUSE).await;
                continue;
            }
        };
        let address = from.ip().to_canonical();
        match handshakes.admission.admit((address, from.port()).into()) {
            Ok(seat) => {
                connections.spawn(connection::serve(
                    socket,
                    address,
                    seat,
                    hub.clone(),
                    handshakes.clone(),
                ));
                // Whoever was displaced closes before the next one is taken in.
                tokio::task::yield_now().await;
            }
            Err(reason) => {
                tracing::debug!(%address, "refused a SILC client: {reason}");
                handshakes.turn_away(socket, reason);
            }
        }
    }
    if let Some(listener) = listener.into_std().ok().filter(|_| hub.is_pausing()) {
        hub.park_listener((configured, listener));
    }
    while connections.join_next().await.is_some() {}
}
