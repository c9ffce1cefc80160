//! Decides which new connections get in: the bouncer's own always, and others within the limits.

use std::collections::HashMap;
use std::io;
use std::net::SocketAddr;
use std::sync::{Mutex, MutexGuard, PoisonError};

use places::{Full, Place, Places};
use tokio::net::{TcpSocket, TcpStream};
use tokio::sync::oneshot;

type Expected = HashMap<SocketAddr, oneshot::Sender<()>>;

pub(super) struct Admission {
    connections: Places,
    /// Those that have no client yet. They fill half of the connections at most, and only they are
    /// ever displaced.
    newcomers: Places,
    per_address: usize,
    /// Where the bouncer's own connections are about to come from.
    expected: Mutex<Expected>,
}

/// An outside connection's places.
pub(super) struct Seat {
    pub(super) connection: Place,
    pub(super) newcomer: Place,
}

impl Admission {
    pub(super) fn new(config: &config::Server, max_connections: usize) -> Self {
        let connections = config.max_clients.min(max_connections);
        Self {
            connections: Places::new(connections),
            newcomers: Places::new(config.max_handshakes.min((connections / 2).max(16))),
            per_address: config.max_clients_per_address,
            expected: Mutex::default(),
        }
    }

    /// The bouncer's own need no seat. The error is for the client to read.
    pub(super) fn admit(&self, from: SocketAddr) -> Result<Option<Seat>, &'static str> {
        if let Some(accepted) = self.expected().remove(&from) {
            _ = accepted.send(());
            return Ok(None);
        }
        // A bouncer in another process, or a tunnel, brings all its users from loopback.
        let share = match from.ip().is_loopback() {
            true => usize::MAX,
            false => self.per_address,
        };
        let connection = self.connections.take_free(from.ip(), share);
        let connection = connection.map_err(|full| match full {
            Full::All => "the server is full",
            Full::Share => "too many connections from your address",
        })?;
        let newcomer = self.newcomers.take(from.ip(), usize::MAX);
        let newcomer = newcomer.or(Err("too many clients are connecting at once"))?;
        Ok(Some(Seat {
            connection,
            newcomer,
        }))
    }

    /// A place for a connection that the process before has admitted, if one is left.
    pub(super) fn readmit(&self, from: std::net::IpAddr) -> Option<Place> {
        self.connections.take_free(from, usize::MAX).ok()
    }

    /// Connects to our own listener at `to`, from a port that [`admit`](Self::admit) will know.
    pub(super) async fn connect(&self, to: SocketAddr) -> io::Result<TcpStream> {
        struct Forget<'a>(&'a Admission, SocketAddr);
        impl Drop for Forget<'_> {
            fn drop(&mut self) {
                self.0.expected().remove(&self.1);
            }
        }
        let socket = match to {
            SocketAddr::V4(_) => TcpSocket::new_v4(),
            SocketAddr::V6(_) => TcpSocket::new_v6(),
        }?;
        let mut from = to;
        from.set_port(0);
        socket.bind(from)?;
        let from = SocketAddr::new(to.ip().to_canonical(), socket.local_addr()?.port());
        let (sender, accepted) = oneshot::channel();
        self.expected().insert(from, sender);
        let _forget = Forget(self, from);
        let stream = socket.connect(to).await?;
        _ = accepted.await;
        Ok(stream)
    }

    fn expected(&self) -> MutexGuard<'_, Expected> {
        self.expected.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_origin_but_loopback_has_a_limit() {
        let config = config::Server {
            max_clients_per_address: 1,
            ..Default::default()
        };
        let admission = Admission::new(&config, usize::MAX);
        let admit = |address: &str| admission.admit(SocketAddr::new(address.parse().unwrap(), 1));
        let seats = [
            "192.0.2.1",
            "192.0.2.2",
            "2001:db8::1",
            "2001:db8:0:1::1",
            "::1",
            "::1",
        ]
        .map(admit);
        assert!(seats.iter().all(Result::is_ok));
        for address in ["192.0.2.1", "2001:db8::2"] {
            assert_eq!(
                admit(address).err(),
                Some("too many connections from your address")
            );
        }
        drop(seats);
        assert!(admit("192.0.2.1").is_ok());
    }
}
