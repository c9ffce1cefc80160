//! The key exchange of a new connection. Its arithmetic runs on threads that carry no chat.

use std::io::{self, Read, Write};
use std::time::Duration;

use places::Place;
use silc::payload::Disconnect;
use silc::{Id, Link, LinkConfig, LinkEvent, ServerId, Status};
use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;
use tokio::time::{Instant, timeout_at};

use super::admission::Admission;
use super::connection::read_into;
use super::cores::Cores;
use crate::network::PROMPT_TIME;

pub(super) struct Handshakes {
    pub(super) admission: Admission,
    link: LinkConfig,
    id: ServerId,
    time: Duration,
    for_own: Cores,
    for_others: Cores,
}

impl Handshakes {
    pub(super) fn new(
        admission: Admission,
        link: LinkConfig,
        id: ServerId,
        time: Duration,
    ) -> Self {
        Self {
            admission,
            link,
            id,
            time,
            for_own: Cores::new(),
            for_others: Cores::new(),
        }
    }

    /// The bouncer's own connections have no `place`.
    pub(super) async fn perform(
        &self,
        socket: &mut TcpStream,
        place: Option<&Place>,
    ) -> io::Result<Box<Link>> {
        let cores = place.map_or(&self.for_own, |_| &self.for_others);
        let (start, mut link) = (Instant::now(), self.responder());
        let mut deadline = start + self.time;
        while !link.is_established() {
            let step = async {
                while !read_into(socket, &mut link)? {
                    socket.readable().await?;
                }
                let _busy = place.map(Place::busy);
                let (progress, mut link) = cores.run(move || (advance(&mut link), link)).await?;
                socket.write_all(&link.take_output()).await?;
                io::Result::Ok((link, progress?))
            };
            let has_our_key;
            (link, has_our_key) = timeout_at(deadline, step).await??;
            if has_our_key {
                // The reference client now shows our fingerprint, and waits for its user.
                deadline = deadline.max(start + PROMPT_TIME);
            }
        }
        Ok(link)
    }

    /// Says why in one write that cannot block, and closes.
    pub(super) fn turn_away(&self, socket: TcpStream, reason: &str) {
        let mut link = self.responder();
        link.disconnect(&Disconnect {
            status: Status::ResourceLimit,
            message: reason.to_owned(),
        });
        if let Ok(mut socket) = socket.into_std() {
            _ = socket.write(&link.take_output());
            // Closing with the client's proposal unread would reset the connection.
            _ = socket.read(&mut [0; 2048]);
        }
    }

    fn responder(&self) -> Box<Link> {
        let mut link = Box::new(Link::responder(self.link.clone(), rand::make_rng()));
        link.set_ids(Some(Id::Server(self.id)), None);
        link
    }
}

/// Returns whether the client proved its key, and so was sent ours.
fn advance(link: &mut Link) -> io::Result<bool> {
    let mut proved = false;
    loop {
        match link.poll_event() {
            // Whether this key may connect is decided at the login, which can say why not.
            Some(LinkEvent::PeerKey(_)) => {
                link.accept_peer();
                proved = true;
            }
            Some(LinkEvent::Failed(error)) => return Err(io::Error::other(error)),
            Some(LinkEvent::Packet(_)) => return Err(io::ErrorKind::ConnectionAborted.into()),
            _ => return Ok(proved),
        }
    }
}
