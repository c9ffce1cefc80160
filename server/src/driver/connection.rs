//! One connection's task: it decrypts into the hub, and encrypts what its send queue holds.

use std::cell::RefCell;
use std::io::{self, ErrorKind};
use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;
use std::time::Duration;

use places::Place;
use silc::payload::Disconnect;
use silc::{Link, LinkEvent, Packet, Status};
use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;
use tokio::time::{Instant, sleep_until, timeout};

use super::admission::Seat;
use super::handover::Adopted;
use super::handshake::Handshakes;
use super::hub::{Hub, Receipt};
use super::send_queue::{Ending, SendQueue};
use crate::network::{Arrival, ConnectionId, Credentials, Proof};

/// How much is read, or encrypted for writing, at a time.
const CHUNK: usize = 16 << 10;
/// How far a connection's costs may run ahead of the clock before it is no longer read.
const CREDIT: Duration = Duration::from_secs(20);
const REKEY_COST: Duration = Duration::from_secs(1);
/// A client that takes no byte for this long, while there are some for it, is dropped.
const STALL_TIME: Duration = Duration::from_secs(120);
const LINGER_TIME: Duration = Duration::from_secs(5);

pub(super) async fn serve(
    mut socket: TcpStream,
    address: IpAddr,
    seat: Option<Seat>,
    hub: Arc<Hub>,
    handshakes: Arc<Handshakes>,
) {
    _ = socket.set_nodelay(true);
    let is_own = seat.is_none();
    let (_place, newcomer) = seat.map(|it| (it.connection, it.newcomer)).unzip();
    let shake = handshakes.perform(&mut socket, newcomer.as_ref());
    let shaken = tokio::select! {
            shaken = Box::pin(unless_displaced(newcomer.as_ref(), shake)) => shaken,
            () = hub.stopping() => return,
    () = hub.pausing() => return,
        };
    let link = match shaken {
        Ok(link) => link,
        Err(error) => return tracing::debug!(%address, "a SILC key exchange failed: {error}"),
    };
    let (Some(key), Some(suite)) = (link.peer_key().cloned(), link.suite()) else {
        return;
    };
    let arrival = Arrival {
        address,
        key,
        hash: suite.hash,
    };
    let credentials = Credentials {
        own: is_own,
        auth_data: link.auth_data().cloned(),
    };
    let (id, send_queue) = hub.connect(arrival, credentials);
    let mut connection = Connection::new(
        Seated {
            id,
            hub,
            is_paused: false,
        },
        send_queue,
        socket,
        link,
    );
    let mut ended = Box::pin(unless_displaced(newcomer.as_ref(), connection.run(true))).await;
    if let Ok(Outcome::Registered) = ended {
        drop(newcomer);
        ended = connection.run(false).await;
    }
    connection.end(ended, address, is_own).await;
}

/// Goes on with a connection of the process before.
pub(super) async fn adopt(
    adopted: Adopted,
    send_queue: Arc<SendQueue>,
    hub: Arc<Hub>,
    handshakes: Arc<Handshakes>,
) {
    let Adopted {
        id,
        is_own,
        socket,
        link,
        unsent,
    } = adopted;
    let address = socket
        .peer_addr()
        .map_or(Ipv4Addr::UNSPECIFIED.into(), |it| it.ip().to_canonical());
    let _place = (!is_own).then(|| handshakes.admission.readmit(address));
    let mut connection = Connection::new(
        Seated {
            id,
            hub,
            is_paused: false,
        },
        send_queue,
        socket,
        link,
    );
    connection.unsent = unsent;
    let ended = connection.run(false).await;
    connection.end(ended, address, is_own).await;
}

async fn unless_displaced<T>(
    place: Option<&Place>,
    work: impl Future<Output = io::Result<T>>,
) -> io::Result<T> {
    let Some(place) = place else {
        return work.await;
    };
    let displaced = || {
        Err(io::Error::other(
            "it was slow to log in, and gave way to another",
        ))
    };
    place.hold(work).await.unwrap_or_else(displaced)
}

/// A connection that waits for the next process. The network still counts on it.
pub(super) struct Paused {
    pub(super) id: ConnectionId,
    pub(super) is_own: bool,
    pub(super) socket: TcpStream,
    pub(super) link: Box<Link>,
    pub(super) unsent: Vec<u8>,
    pub(super) send_queue: Arc<SendQueue>,
}

enum Outcome {
    Registered,
    Paused,
    Ended(Ending),
}

/// A connection's place in the hub, which it leaves however its task ends.
struct Seated {
    id: ConnectionId,
    hub: Arc<Hub>,
    is_paused: bool,
}

struct Connection {
    seat: Seated,
    send_queue: Arc<SendQueue>,
    socket: TcpStream,
    link: Box<Link>,
    /// Encrypted bytes, of which `sent` have been written.
    unsent: Vec<u8>,
    sent: usize,
    wrote_at: Instant,
    /// When the clock will have caught up with what the client has cost.
    paid_until: Instant,
}

impl Connection {
    fn new(seat: Seated, send_queue: Arc<SendQueue>, socket: TcpStream, link: Box<Link>) -> Self {
        let now = Instant::now();
        Self {
            seat,
            send_queue,
            socket,
            link,
            unsent: Vec::new(),
            sent: 0,
            wrote_at: now,
            paid_until: now,
        }
    }

    async fn end(mut self, ended: io::Result<Outcome>, address: IpAddr, is_own: bool) {
        let (id, hub) = (self.seat.id, self.seat.hub.clone());
        match ended {
            Ok(Outcome::Ended(ending)) => {
                if ending == Ending::Overflow {
                    tracing::info!(%address, "dropped a SILC client that reads too slowly");
                }
                hub.disconnect(id);
                tokio::select! {
                    biased;
                    _ = timeout(LINGER_TIME, Box::pin(self.finish(ending))) => {}
                    () = hub.pausing() => {}
                }
            }
            Ok(Outcome::Paused) => {
                self.seat.is_paused = true;
                let (socket, link, send_queue) = (self.socket, self.link, self.send_queue);
                let unsent = self.unsent.split_off(self.sent);
                hub.park(Paused {
                    id,
                    is_own,
                    socket,
                    link,
                    unsent,
                    send_queue,
                });
            }
            Ok(Outcome::Registered) => {}
            Err(error) => tracing::debug!(%address, "a SILC connection ended: {error}"),
        }
    }

    /// With `until_login`, it returns as soon as the connection has a client.
    async fn run(&mut self, until_login: bool) -> io::Result<Outcome> {
        loop {
            let mut unsaved = None;
            let resumes_at = self.handle_input(&mut unsaved).await?;
            // Replies wait for the disk, and those of one read share a write.
            if let Some(revision) = unsaved {
                tokio::select! {
                () = self.seat.hub.saved(revision) => {}
                () = self.seat.hub.pausing() => {}
                }
            }
            if let Some(ending) = self.send_queue.ending() {
                return Ok(Outcome::Ended(ending));
            }
            if self.seat.hub.is_pausing() {
                return Ok(Outcome::Paused);
            }
            if until_login && self.seat.hub.is_registered(self.seat.id) {
                return Ok(Outcome::Registered);
            }
            // A client that has gone may have left a QUIT or a last message behind, so a failed
            // write ends nothing: the end of its input does.
            let blocked = self.write().unwrap_or(false);
            let stalled_at = self.wrote_at + STALL_TIME;
            tokio::select! {
                ready = self.socket.readable(), if resumes_at.is_none() => {
                    ready?;
                    if read_into(&self.socket, &mut self.link)? {
                        tokio::task::consume_budget().await;
                    }
                }
                ready = self.socket.writable(), if blocked => ready?,
                () = self.send_queue.changed() => {}
                () = sleep_until(resumes_at.unwrap_or(stalled_at)), if resumes_at.is_some() => {}
                () = sleep_until(stalled_at), if blocked => return Ok(Outcome::Ended(Ending::Overflow)),
            }
        }
    }

    /// Hands packets to the hub. If the client's credit runs out, returns when it may go on.
    async fn handle_input(&mut self, unsaved: &mut Option<u64>) -> io::Result<Option<Instant>> {
        loop {
            let now = Instant::now();
            if self.paid_until > now + CREDIT {
                return Ok(Some(self.paid_until - CREDIT));
            }
            let cost = match self.link.poll_event() {
                Some(LinkEvent::Packet(packet)) => {
                    let receipt = match self.seat.hub.receive(self.seat.id, packet, Vec::new()) {
                        Ok(receipt) => receipt,
                        Err((packet, proofs)) => Box::pin(self.check(packet, proofs)).await?,
                    };
                    *unsaved = receipt.revision.or(*unsaved);
                    receipt.cost
                }
                Some(LinkEvent::Failed(error)) => return Err(io::Error::other(error)),
                Some(_) => REKEY_COST,
                None => {
                    let Some(job) = self.link.poll_job() else {
                        return Ok(None);
                    };
                    let result = Box::pin(self.seat.hub.cores.run(|| job.run())).await?;
                    self.link.handle_job(result);
                    Duration::ZERO
                }
            };
            self.paid_until = self.paid_until.max(now) + cost;
            tokio::task::consume_budget().await;
        }
    }

    /// Has a packet's signatures checked, and hands it to the hub again. The packets behind it wait.
    async fn check(&self, mut packet: Box<Packet>, mut proofs: Vec<Proof>) -> io::Result<Receipt> {
        let mut verdicts = Vec::new();
        loop {
            let check = || proofs.into_iter().map(Proof::check).collect::<Vec<_>>();
            verdicts.extend(self.seat.hub.cores.run(check).await?);
            // The key that counts may have changed meanwhile.
            (packet, proofs) = match self
                .seat
                .hub
                .receive(self.seat.id, *packet, verdicts.clone())
            {
                Ok(receipt) => return Ok(receipt),
                Err(unchecked) => unchecked,
            };
        }
    }

    /// Writes until nothing is left or the socket is full, and returns whether it is full.
    fn write(&mut self) -> io::Result<bool> {
        loop {
            if self.sent == self.unsent.len() {
                for packet in self.send_queue.take(CHUNK) {
                    if let Err(error) = self.link.send(&packet) {
                        tracing::debug!(?packet, "a SILC packet was not sent: {error}");
                    }
                }
                (self.unsent, self.sent) = (self.link.take_output(), 0);
                if self.unsent.is_empty() {
                    return Ok(false);
                }
                self.wrote_at = Instant::now();
            }
            match self.socket.try_write(&self.unsent[self.sent..]) {
                Ok(len) => self.sent += len,
                Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(true),
                Err(error) => return Err(error),
            }
        }
    }

    async fn finish(&mut self, ending: Ending) -> io::Result<()> {
        self.flush().await?;
        let reason = match ending {
            Ending::Done => None,
            Ending::Stopping => Some((Status::Ok, "the server is stopping")),
            Ending::Overflow => Some((Status::ResourceLimit, "you are reading too slowly")),
        };
        if let Some((status, message)) = reason {
            self.link.disconnect(&Disconnect {
                status,
                message: message.to_owned(),
            });
            self.flush().await?;
        }
        self.socket.shutdown().await?;
        // Closing with input unread would reset the connection, and could lose the last packets.
        tokio::io::copy(&mut self.socket, &mut tokio::io::sink())
            .await
            .map(drop)
    }

    async fn flush(&mut self) -> io::Result<()> {
        while self.write()? {
            self.socket.writable().await?;
        }
        Ok(())
    }
}

impl Drop for Seated {
    fn drop(&mut self) {
        if !self.is_paused {
            self.hub.disconnect(self.id);
        }
    }
}

/// Gives the link what the socket has, and returns whether there was any.
pub(super) fn read_into(socket: &TcpStream, link: &mut Link) -> io::Result<bool> {
    thread_local! {
        /// Shared, so that an idle connection holds no buffer.
        static BUFFER: RefCell<Vec<u8>> = RefCell::new(vec![0; CHUNK]);
    }
    BUFFER.with_borrow_mut(|buffer| match socket.try_read(buffer) {
        Ok(0) => Err(ErrorKind::UnexpectedEof.into()),
        Ok(len) => {
            link.handle_input(&buffer[..len]);
            Ok(true)
        }
        Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(false),
        Err(error) => Err(error),
    })
}
