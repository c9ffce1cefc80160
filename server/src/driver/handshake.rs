//! The key exchange of a new connection. Its arithmetic runs on threads that carry no chat.

use std::io::{self, Read, Write};
use std::thread::available_parallelism;
use std::time::Duration;

use silc::payload::Disconnect;
use silc::{Id, Link, LinkConfig, LinkEvent, ServerId, Status};
use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;
use tokio::sync::Semaphore;
use tokio::task::spawn_blocking;
use tokio::time::timeout;

use super::admission::Admission;
use super::connection::read_into;

pub(super) struct Handshakes {
    pub(super) admission: Admission,
    link: LinkConfig,
    id: ServerId,
    time: Duration,
    cores: Semaphore,
}

impl Handshakes {
    pub(super) fn new(config: &config::Server, link: LinkConfig, id: ServerId) -> Self {
        let cores = available_parallelism().map_or(1, usize::from);
        Self {
            admission: Admission::new(config),
            link,
            id,
            time: config.handshake_time,
            cores: Semaphore::new(cores),
        }
    }

    pub(super) async fn perform(&self, socket: &mut TcpStream) -> io::Result<Box<Link>> {
        timeout(self.time, self.exchange(socket)).await?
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

    async fn exchange(&self, socket: &mut TcpStream) -> io::Result<Box<Link>> {
        let mut link = self.responder();
        while !link.is_established() {
            socket.readable().await?;
            if !read_into(socket, &mut link)? {
                continue;
            }
            let core = self.cores.acquire().await;
            let (returned, progress) = spawn_blocking(move || {
                let progress = advance(&mut link);
                (link, progress)
            })
            .await?;
            drop(core);
            link = returned;
            socket.write_all(&link.take_output()).await?;
            progress?;
        }
        Ok(link)
    }

    fn responder(&self) -> Box<Link> {
        let mut link = Box::new(Link::responder(self.link.clone(), rand::make_rng()));
        link.set_ids(Some(Id::Server(self.id)), None);
        link
    }
}

fn advance(link: &mut Link) -> io::Result<()> {
    loop {
        match link.poll_event() {
            // Any key may connect. It is what names the client in lists and in a resume.
            Some(LinkEvent::PeerKey(_)) => link.accept_peer(),
            Some(LinkEvent::Failed(error)) => return Err(io::Error::other(error)),
            Some(LinkEvent::Packet(_)) => return Err(io::ErrorKind::ConnectionAborted.into()),
            _ => return Ok(()),
        }
    }
}
