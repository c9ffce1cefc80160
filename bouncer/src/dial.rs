//! Opens a connection to a SILC server and runs the key exchange, outside the session's task.

use std::collections::HashMap;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use futures_util::future::BoxFuture;
use parking_lot::Mutex;
use silc::{Client, ClientConfig, CloseReason, Event};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, oneshot};
use tokio::time::timeout;

use crate::proxy::Proxy;
use crate::work::Lane;

/// The server address that stands for the built-in server, wherever it listens.
pub(crate) const BUILT_IN: &str = "built-in";

/// In each of two queues, and so well under the 64 connections that silcd lets wait.
const AT_ONCE: usize = 16;
/// Up to so many sessions log in one after another, and each waits for that at most [`FLOOR_TIME`].
const FEW: usize = 8;
const FLOOR_TIME: Duration = Duration::from_secs(2);
const CONNECT_TIME: Duration = Duration::from_secs(10);
const ANSWER_TIME: Duration = Duration::from_secs(15);
/// A key exchange takes a few small packets.
const MAX_HANDSHAKE: usize = 256 * 1024;

/// Opens a connection to the built-in server.
pub type Connector = Box<dyn Fn() -> BoxFuture<'static, std::io::Result<TcpStream>> + Send + Sync>;

/// A server, and the way there.
pub(crate) struct Destination {
    pub(crate) address: String,
    pub(crate) proxy: Option<Arc<Proxy>>,
}

/// Makes the sessions that dial one server take turns.
pub(crate) struct Dialer {
    servers: Mutex<HashMap<String, Weak<Turns>>>,
    handshakes: Lane,
    built_in: Option<Connector>,
}

struct Turns {
    ordinary: Semaphore,
    /// For sessions that a device waits for, which must not queue behind thousands at a start.
    express: Semaphore,
    floor: Arc<Semaphore>,
}

/// The sole right to log in to a server. A silcd whose first visitor was a port probe takes its
/// random bytes from a client's socket ever after, so work for one login can stall another.
pub(crate) struct Floor {
    _permit: OwnedSemaphorePermit,
    _turns: Arc<Turns>,
}

impl Turns {
    async fn take_floor(self: &Arc<Self>) -> Option<Floor> {
        if Arc::strong_count(self) > FEW {
            return None;
        }
        let permit = timeout(FLOOR_TIME, self.floor.clone().acquire_owned()).await;
        Some(Floor {
            _permit: permit.ok()?.ok()?,
            _turns: self.clone(),
        })
    }
}

/// A connection whose server has proved its key. Nothing secret has been written to it.
pub(crate) struct Secured {
    pub(crate) socket: TcpStream,
    pub(crate) client: Client,
    /// To be dropped when the login has ended.
    pub(crate) floor: Option<Floor>,
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum DialError {
    #[error(transparent)]
    Io(#[from] std::io::Error),
    #[error("the connection timed out")]
    Unreachable,
    #[error("it does not answer the key exchange: it is stuck, or not a SILC server")]
    Silent,
    #[error("it closed the connection during the key exchange: it is busy, or not a SILC server")]
    HungUp,
    #[error(transparent)]
    Closed(CloseReason),
}

impl Dialer {
    pub(crate) fn new(handshakes: Lane, built_in: Option<Connector>) -> Self {
        let servers = Mutex::default();
        Self {
            servers,
            handshakes,
            built_in,
        }
    }

    /// What to [`dial`](Self::dial) for the built-in server, which listens at this address.
    pub(crate) fn built_in(&self, address: std::net::SocketAddr) -> String {
        match self.built_in {
            Some(_) => BUILT_IN.to_owned(),
            None => address.to_string(),
        }
    }

    fn turns(&self, address: &str) -> Arc<Turns> {
        let mut servers = self.servers.lock();
        servers
            .get(address)
            .and_then(Weak::upgrade)
            .unwrap_or_else(|| {
                let turns = Arc::new(Turns {
                    ordinary: Semaphore::new(AT_ONCE),
                    express: Semaphore::new(AT_ONCE),
                    floor: Arc::new(Semaphore::new(1)),
                });
                servers.retain(|_, turns| turns.strong_count() > 0);
                servers.insert(address.to_owned(), Arc::downgrade(&turns));
                turns
            })
    }

    async fn connect(
        &self,
        Destination { address, proxy }: Destination,
    ) -> Result<TcpStream, DialError> {
        if let Some(proxy) = proxy {
            return Ok(Box::pin(proxy.connect(&address)).await?);
        }
        let connecting = match self.built_in.as_ref().filter(|_| address == BUILT_IN) {
            Some(connect) => connect(),
            None => Box::pin(TcpStream::connect(address)),
        };
        let socket = timeout(CONNECT_TIME, connecting).await;
        Ok(socket.or(Err(DialError::Unreachable))??)
    }

    /// Dropping the sender of `hurry` moves the call to the express queue.
    pub(crate) async fn dial(
        &self,
        to: Destination,
        config: ClientConfig,
        hurry: oneshot::Receiver<()>,
    ) -> Result<Box<Secured>, DialError> {
        // Each proxy has queues of its own, so that a slow one delays only those who use it.
        let turns = match &to.proxy {
            Some(proxy) => self.turns(&format!("{} {proxy}", to.address)),
            None => self.turns(&to.address),
        };
        let floor = turns.take_floor().await;
        let _turn = tokio::select! {
            turn = turns.ordinary.acquire() => turn,
            turn = async { _ = hurry.await; turns.express.acquire().await } => turn,
        };
        let socket = self.connect(to).await?;
        socket.set_nodelay(true)?;
        let client = Client::new(config, rand::make_rng(), Instant::now());
        let mut link = Box::new(Secured {
            socket,
            client,
            floor,
        });
        let mut patience = ANSWER_TIME;
        let mut received = 0;
        while received < MAX_HANDSHAKE {
            let (started, mut input) = (Instant::now(), Vec::with_capacity(4096));
            let exchange = async {
                link.socket.write_all(&link.client.take_output()).await?;
                link.socket.read_buf(&mut input).await
            };
            match timeout(patience, exchange)
                .await
                .or(Err(DialError::Silent))?
            {
                Ok(0) | Err(_) => return Err(DialError::HungUp),
                Ok(count) => received += count,
            }
            patience = patience.saturating_sub(started.elapsed());
            let compute = move || {
                link.client.handle_input(&input, Instant::now());
                link
            };
            link = self.handshakes.run(compute).await;
            while let Some(event) = link.client.poll_event(Instant::now()) {
                match event {
                    Event::Secured => return Ok(link),
                    Event::Closed(reason) => return Err(DialError::Closed(reason)),
                    _ => {}
                }
            }
        }
        Err(DialError::Closed(CloseReason::NotSilc))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test(start_paused = true)]
    async fn few_logins_follow_each_other_but_none_waits_long_and_a_crowd_does_not_wait() {
        let dialer = Dialer::new(crate::work::Workers::new().handshakes, None);
        let wait = async |address| {
            let start = tokio::time::Instant::now();
            let floor = dialer.turns(address).take_floor().await;
            (floor.is_some(), start.elapsed())
        };
        let first = dialer.turns("a").take_floor().await;
        assert_eq!(wait("b").await, (true, Duration::ZERO));
        assert_eq!(wait("a").await, (false, FLOOR_TIME));
        let crowd = [(); FEW].map(|()| dialer.turns("a"));
        assert_eq!(wait("a").await, (false, Duration::ZERO));
        drop(crowd);
        let login = async {
            tokio::time::sleep(FLOOR_TIME / 4).await;
            drop(first);
        };
        assert_eq!(tokio::join!(wait("a"), login).0, (true, FLOOR_TIME / 4));
    }
}
