//! One IRC connection: its socket and its login. After that, its session decides what it sees.

mod caps;
mod gate;
mod identity;
mod login;
mod multiline;
mod outbox;
mod reader;
mod sasl;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use irc::Message;
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};
use tokio::time::{sleep, timeout};

pub(crate) use self::caps::Negotiator;
pub use self::gate::Admission;
pub(crate) use self::gate::Gate;
use self::multiline::Assembler;
pub(crate) use self::outbox::Outbox;
use self::reader::Reader;
use crate::session::Handle;

/// The name under which the bouncer speaks as an IRC server.
pub(crate) const SERVER: &str = "silcbnc";

/// The silence after which a device is pinged, and the further one after which it is dropped.
const IDLE: Duration = Duration::from_secs(60);
const IDLE_GRACE: Duration = Duration::from_secs(120);
/// How long a closed device has to take its last lines.
const CLOSE_GRACE: Duration = Duration::from_secs(5);
const DRAIN: Duration = Duration::from_millis(500);

/// Where an IRC connection comes from.
#[derive(Debug, Clone)]
pub struct Origin {
    /// The client's address, as a trusted proxy names it if there is one.
    pub address: SocketAddr,
    /// Whether it uses TLS.
    pub secure: bool,
    /// The SHA-256 fingerprint of its TLS certificate, in lower-case hex.
    pub certificate: Option<String>,
}

impl Admission {
    /// Speaks IRC on the stream until either side ends it.
    pub async fn serve(self, stream: impl AsyncRead + AsyncWrite, origin: Origin) {
        let bouncer = self.bouncer().clone();
        let _running = bouncer.0.tasks.subscribe();
        let limit = bouncer.config().limits.device_queue;
        let outbox = Arc::new(Outbox::new(limit.try_into().unwrap_or(usize::MAX)));
        let (input, output) = tokio::io::split(stream);
        let mut reader = Reader::new(input, bouncer.charset());
        let mut session = None;
        let listen = async {
            // Boxed, so that an attached device does not carry the login's state.
            session = Box::pin(login::run(self, &origin, &mut reader, &outbox)).await;
            if let Some(session) = &session {
                relay(&mut reader, &outbox, session).await;
                session.device_gone(&outbox).await;
            }
            outbox.close("goodbye");
            std::future::pending().await
        };
        let speak = async {
            tokio::select! {
                _ = write(output, &outbox) => {}
                () = async { outbox.closed().await; sleep(CLOSE_GRACE).await } => {}
            }
            outbox.close("goodbye");
            // Unread input may hold the device's last commands, and would turn our close into a
            // reset that discards our last lines.
            sleep(DRAIN).await;
        };
        tokio::select! {
            biased;
            () = listen => {}
            () = speak => {}
        }
        if let Some(session) = session {
            session.device_gone(&outbox).await;
        }
    }
}

/// Passes lines to the session until the device goes.
async fn relay(reader: &mut Reader<impl AsyncRead + Unpin>, outbox: &Arc<Outbox>, to: &Handle) {
    let mut assembler = Assembler::default();
    loop {
        let (mut inputs, mut history) = (Vec::new(), false);
        while !history && let Some(line) = reader.next() {
            history = line
                .as_ref()
                .is_ok_and(|line| line.command == "CHATHISTORY");
            inputs.extend(assembler.take(line));
        }
        if !inputs.is_empty() && !to.lines(outbox, inputs).await {
            return;
        }
        if history {
            // Clients ask for every channel at once, and the answers must not overflow the queue.
            let answered = async {
                to.ask(|_| ()).await;
                outbox.emptied().await;
            };
            if timeout(IDLE_GRACE, answered).await.is_err() {
                return outbox.close("not reading");
            }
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

/// Starts a line from the bouncer itself.
pub(crate) fn from_server(command: &str) -> Message {
    Message::new(command).source(SERVER)
}

/// A standard reply that reports a failure.
pub(crate) fn fail(
    command: &str,
    code: &str,
    context: &[&str],
    text: impl Into<String>,
) -> Message {
    let words = [command, code].into_iter().chain(context.iter().copied());
    from_server("FAIL").params(words).text(text)
}
