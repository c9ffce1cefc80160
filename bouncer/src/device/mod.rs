//! One IRC connection: its socket and its login. After that, its session decides what it sees.

mod identity;
mod login;
mod multiline;
mod reader;
mod sasl;

use std::net::IpAddr;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use irc::Message;
use places::Place;
use store::UserId;
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};
use tokio::sync::OwnedSemaphorePermit;
use tokio::time::{sleep, timeout};

use self::multiline::Assembler;
use self::reader::Reader;
use crate::commands::{self, Input};
use crate::outbox::Outbox;
use crate::session::Handle;
use crate::voice::SERVER;
use crate::{Bouncer, Origin};

/// The most lines in one turn of the session. A short command can have a long answer, and all
/// answers of a turn wait in memory for its end.
const LINES_PER_TURN: usize = 64;
/// The silence after which a device is pinged, and the further one after which it is dropped.
const IDLE: Duration = Duration::from_secs(60);
const IDLE_GRACE: Duration = Duration::from_secs(120);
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
}

impl Bouncer {
    /// Lets a new IRC connection in, unless too many have not logged in yet.
    pub fn admit(&self, address: IpAddr) -> Option<Admission> {
        let share = self.config().limits.unregistered_connections.div_ceil(2);
        Some(Admission {
            bouncer: self.clone(),
            place: Some(self.0.strangers.take(address, share).ok()?),
            seat: None,
        })
    }
}

impl Admission {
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
                if let Some(session) = &session {
                    relay(&bouncer, &mut reader, &outbox, session).await;
                    leave(session, &outbox, "goodbye").await;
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
            leave(&session, &outbox, "goodbye").await;
        }
    }
}

/// Passes lines to the session until the device goes.
async fn relay(
    bouncer: &Bouncer,
    reader: &mut Reader<impl AsyncRead + Unpin>,
    outbox: &Arc<Outbox>,
    session: &Handle,
) {
    let mut assembler = Assembler::default();
    loop {
        // The two commands that are this task's own work wait for the lines before them.
        let (mut inputs, mut own) = (Vec::new(), None);
        while own.is_none()
            && inputs.len() < LINES_PER_TURN
            && let Some(line) = reader.next()
        {
            match assembler.take(line) {
                Some(Input::Line(line)) if matches!(&*line.command, "QUIT" | "CHATHISTORY") => {
                    own = Some(line)
                }
                input => inputs.extend(input),
            }
        }
        let has_more = own.is_some() || inputs.len() == LINES_PER_TURN;
        if !inputs.is_empty() {
            let (bouncer, outbox) = (bouncer.clone(), outbox.clone());
            if !session
                .call(move |it| commands::run(&bouncer, it, &outbox, inputs))
                .await
            {
                return;
            }
        }
        match own {
            Some(line) if line.command == "QUIT" => {
                leave(session, outbox, "goodbye; your SILC session stays up").await
            }
            Some(line) => {
                let answer = Box::pin(commands::chathistory(session, outbox, line));
                if timeout(IDLE_GRACE, answer).await.is_err() {
                    return outbox.close("not reading");
                }
            }
            None => {}
        }
        if has_more {
            continue;
        }
        let mut read = timeout(IDLE, reader.fill()).await;
        if read.is_err() {
            outbox.send(&Message::new("PING").text(SERVER));
            read = timeout(IDLE_GRACE, reader.fill()).await;
        }
        match read {
            Ok(true) => {}
            Ok(false) => return,
            Err(_) => return outbox.close("ping timeout"),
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

/// Closes the device after the answers to its earlier lines.
async fn leave(session: &Handle, outbox: &Arc<Outbox>, reason: &'static str) {
    let outbox = outbox.clone();
    session
        .ask(move |it| it.close_device(&outbox, reason))
        .await;
}
