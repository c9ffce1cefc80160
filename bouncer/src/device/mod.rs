//! One IRC connection: its socket and its login. After that, its session decides what it sees.

mod authenticate;
mod identity;
mod login;
mod multiline;
mod reader;
mod relay;
mod sasl;

use std::net::IpAddr;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use places::Place;
use store::UserId;
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};
use tokio::sync::OwnedSemaphorePermit;
use tokio::time::{sleep, timeout};

use self::reader::Reader;
use crate::outbox::Outbox;
use crate::{Bouncer, Origin};

/// How long a closed device has to take its last lines.
const CLOSE_GRACE: Duration = Duration::from_secs(5);
/// How long it then has to close its own side. A stop does not wait for that.
const DRAIN: Duration = Duration::from_millis(500);

/// A connection's place among those that have not logged in, and then among its user's. Dropping it
/// gives it back.
pub struct Admission {
    bouncer: Bouncer,
    place: Option<Place>,
    seat: Option<OwnedSemaphorePermit>,
    named: bool,
}

impl Bouncer {
    /// Lets a new IRC connection in, unless too many have not logged in yet.
    pub fn admit(&self, address: IpAddr) -> Option<Admission> {
        let share = self.config().limits.unregistered_connections.div_ceil(2);
        Some(Admission {
            bouncer: self.clone(),
            place: Some(self.0.strangers.take(address, share).ok()?),
            seat: None,
            named: true,
        })
    }
}

impl Admission {
    /// Tells whether a TLS client has named the server (SNI). If not, it gets no STS policy.
    pub fn set_named(&mut self, named: bool) {
        self.named = named;
    }

    /// Completes if the place goes to another before the login. The connection must then be closed.
    pub fn displaced(&self) -> impl Future<Output = ()> + use<> {
        let displaced = self.place.as_ref().map(Place::displaced);
        async {
            match displaced {
                Some(displaced) => displaced.await,
                None => std::future::pending().await,
            }
        }
    }

    /// While it waits for us, a connection does not count as idle.
    async fn busy_with<T>(&self, work: impl Future<Output = T>) -> T {
        let _busy = self.place.as_ref().map(Place::busy);
        work.await
    }

    fn seat(&mut self, user: UserId) -> Result<(), String> {
        (self.seat, self.place) = (Some(self.bouncer.0.logins.seat(user)?), None);
        Ok(())
    }

    /// Speaks IRC on the stream until either side ends it.
    pub async fn serve(mut self, stream: impl AsyncRead + AsyncWrite, origin: Origin) {
        let bouncer = self.bouncer.clone();
        let running = bouncer.0.tasks.subscribe();
        let limit = bouncer.config().limits.device_queue;
        let outbox = Arc::new(Outbox::new(limit.try_into().unwrap_or(usize::MAX)));
        let (input, output) = tokio::io::split(stream);
        let mut reader = Reader::new(input, bouncer.0.charset());
        let (mut session, displaced) = (None, self.displaced());
        {
            let mut listen = pin!(async {
                // Boxed, so that an attached device does not carry the login's state.
                session = Box::pin(login::run(&mut self, &origin, &mut reader, &outbox)).await;
                if let Some(session) = &mut session {
                    let place = (&bouncer, &origin);
                    session.relay(place, &mut reader, &outbox).await;
                    session.leave(&outbox, "goodbye".into()).await;
                }
                outbox.close("goodbye");
                while reader.discard().await {}
            });
            let mut speak = pin!(async {
                tokio::select! {
                    _ = write(output, &outbox) => {}
                    () = async { outbox.closed().await; sleep(CLOSE_GRACE).await } => {}
                }
                outbox.close("goodbye");
                drop(running);
            });
            let talk = async {
                tokio::select! {
                    biased;
                    () = &mut listen => speak.await,
                    // Unread input may hold the device's last commands, and would turn our close
                    // into a reset that discards our last lines.
                    () = &mut speak => timeout(DRAIN, listen).await.unwrap_or_default(),
                }
            };
            tokio::select! {
                biased;
                () = displaced => {}
                () = talk => {}
            }
        }
        if let Some(session) = session {
            session.leave(&outbox, "goodbye".into()).await;
        }
    }
}

async fn write(mut socket: impl AsyncWrite + Unpin, outbox: &Outbox) -> std::io::Result<()> {
    while let Some(bytes) = outbox.take().await {
        socket.write_all(&bytes).await?;
        socket.flush().await?;
    }
    socket.shutdown().await
}
