//! The socket to the SILC server, and the client that speaks on it.

use std::io::ErrorKind;
use std::mem::MaybeUninit;
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::{Duration, Instant};

use silc::{Client, ClientConfig, JobResult, Secret};
use tokio::io::{AsyncRead, ReadBuf};
use tokio::sync::oneshot;
use tokio::task::JoinHandle;

use crate::dial::{Destination, DialError, Secured};
use crate::shared::Shared;
use crate::work::Lane;

/// With this much unsent, devices are not read for [`PAUSE`], and after that messages are refused.
const CONGESTED: usize = 256 * 1024;
const PAUSE: Duration = Duration::from_secs(2);
/// A server that lets this much pile up, while it goes on asking for more, is dropped.
const MAX_UNSENT: usize = 8 << 20;
pub(crate) const READ_SIZE: usize = 32 * 1024;

#[derive(Default)]
pub(crate) struct Upstream(State);

#[derive(Default)]
enum State {
    #[default]
    Idle,
    Dialing(Dial),
    Connected(Connected),
}

struct Dial {
    task: JoinHandle<Result<Box<Secured>, DialError>>,
    /// Dropping it lets the task jump the queue for the server.
    patience: Option<oneshot::Sender<()>>,
}

struct Connected {
    secured: Box<Secured>,
    unsent: Vec<u8>,
    /// The client's signing or Diffie-Hellman, under way on another thread.
    job: Option<Pin<Box<dyn Future<Output = JobResult> + Send>>>,
    congested_since: Option<Instant>,
    /// The server has closed its end.
    has_ended: bool,
}

pub(crate) enum Progress {
    Dialed(Result<Box<Secured>, DialError>),
    /// The client has taken this many bytes, or the end of the connection.
    Read(usize),
    /// The socket takes bytes again, or the client has been given the result of its job.
    Unblocked,
}

impl Upstream {
    /// The client, from the end of the key exchange until the connection has closed.
    pub(crate) fn client(&mut self) -> Option<&mut Client> {
        match &mut self.0 {
            State::Connected(link) => Some(&mut link.secured.client),
            _ => None,
        }
    }

    /// Like [`Self::client`], to read from.
    pub(crate) fn view(&self) -> Option<&Client> {
        self.link().map(|link| &link.secured.client)
    }

    /// The far end of the connection: the server, or its proxy.
    pub(crate) fn server_address(&self) -> Option<SocketAddr> {
        self.link()?.secured.socket.peer_addr().ok()
    }

    /// Whether the socket has not taken all that was written.
    pub(crate) fn is_behind(&self) -> bool {
        self.link().is_some_and(|link| !link.unsent.is_empty())
    }

    pub(crate) fn dial(&mut self, shared: Arc<Shared>, to: Destination, config: ClientConfig) {
        let (patience, hurry) = oneshot::channel();
        self.0 = State::Dialing(Dial {
            task: tokio::spawn(async move { shared.dialer.dial(to, config, hurry).await }),
            patience: Some(patience),
        });
    }

    /// Notes that a device waits for the connection.
    pub(crate) fn hurry(&mut self) {
        if let State::Dialing(dial) = &mut self.0 {
            dial.patience = None;
        }
    }

    pub(crate) fn adopt(&mut self, secured: Box<Secured>, unsent: Vec<u8>) {
        self.0 = State::Connected(Connected {
            secured,
            unsent,
            job: None,
            congested_since: None,
            has_ended: false,
        });
    }

    /// Gives up the connection, if its client is quiet enough: the client as plain data, what the socket
    /// has not taken, and the socket.
    pub(crate) fn hand_over(&mut self) -> Option<(Secret, Vec<u8>, std::net::TcpStream)> {
        let client = self.view()?.hand_over()?;
        let State::Connected(link) = std::mem::take(&mut self.0) else {
            return None;
        };
        Some((client, link.unsent, link.secured.socket.into_std().ok()?))
    }

    pub(crate) fn has_ended(&self) -> bool {
        self.link().is_some_and(|link| link.has_ended)
    }

    pub(crate) fn close(&mut self) {
        self.0 = State::Idle;
    }

    pub(crate) fn poll_timeout(&self) -> Option<Instant> {
        self.view()?.poll_timeout()
    }

    /// While the server is far behind: the time until which devices should wait for it.
    pub(crate) fn pause_end(&self) -> Option<Instant> {
        Some(self.link()?.congested_since? + PAUSE)
    }

    /// Whether devices have waited long enough, and their messages are now refused.
    pub(crate) fn is_congested(&self, now: Instant) -> bool {
        self.pause_end().is_some_and(|end| end <= now)
    }

    pub(crate) fn poll(&mut self, context: &mut Context) -> Poll<Progress> {
        match &mut self.0 {
            State::Idle => Poll::Pending,
            State::Dialing(dial) => {
                let result = ready!(Pin::new(&mut dial.task).poll(context));
                self.close();
                Poll::Ready(Progress::Dialed(
                    result.unwrap_or_else(|e| Err(DialError::Io(e.into()))),
                ))
            }
            State::Connected(link) => link.poll(context),
        }
    }

    /// Has the client's slow work done, if it has any.
    pub(crate) fn start_job(&mut self, lane: &Lane, user: store::UserId) {
        if let State::Connected(link) = &mut self.0
            && let Some(job) = link.secured.client.poll_job()
        {
            let lane = lane.clone();
            link.job = Some(Box::pin(
                async move { lane.run_for(user, || job.run()).await },
            ));
        }
    }

    /// Writes what the socket takes now, and returns the count.
    pub(crate) fn write(&mut self, now: Instant) -> usize {
        let State::Connected(link) = &mut self.0 else {
            return 0;
        };
        let Secured {
            socket,
            client,
            floor,
        } = &mut *link.secured;
        floor.take_if(|_| client.is_ready());
        match link.unsent.is_empty() {
            true => link.unsent = client.take_output(),
            false => link.unsent.append(&mut client.take_output()),
        }
        if link.unsent.is_empty() {
            return 0;
        }
        let written = match socket.try_write(&link.unsent) {
            Ok(count) => count,
            Err(error) if error.kind() == ErrorKind::WouldBlock => 0,
            // Reading finds the end, after whatever the server said last.
            Err(_) => link.unsent.len(),
        };
        link.unsent.drain(..written);
        if link.unsent.is_empty() {
            link.unsent = Vec::new();
        }
        let congested = link.unsent.len() > CONGESTED;
        link.congested_since = congested.then(|| link.congested_since.unwrap_or(now));
        written
    }

    fn link(&self) -> Option<&Connected> {
        match &self.0 {
            State::Connected(link) => Some(link),
            _ => None,
        }
    }
}

impl Connected {
    fn poll(&mut self, context: &mut Context) -> Poll<Progress> {
        let Secured { socket, client, .. } = &mut *self.secured;
        if let Some(Poll::Ready(result)) = self.job.as_mut().map(|it| it.as_mut().poll(context)) {
            self.job = None;
            client.handle_job(result, Instant::now());
            return Poll::Ready(Progress::Unblocked);
        }
        // On the stack, so that an idle session holds no buffer.
        let mut space = [MaybeUninit::uninit(); READ_SIZE];
        let mut buffer = ReadBuf::uninit(&mut space);
        if client.wants_input()
            && Pin::new(&mut *socket)
                .poll_read(context, &mut buffer)
                .is_ready()
        {
            self.has_ended = buffer.filled().is_empty();
            match buffer.filled() {
                bytes if bytes.is_empty() || self.unsent.len() > MAX_UNSENT => {
                    client.handle_eof(Instant::now())
                }
                bytes => client.handle_input(bytes, Instant::now()),
            }
            return Poll::Ready(Progress::Read(buffer.filled().len()));
        }
        match !self.unsent.is_empty() && socket.poll_write_ready(context).is_ready() {
            true => Poll::Ready(Progress::Unblocked),
            false => Poll::Pending,
        }
    }
}

impl Drop for Dial {
    fn drop(&mut self) {
        self.task.abort();
    }
}
