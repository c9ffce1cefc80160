//! A SILC link to a peer, on a socket.

use std::time::Duration;

use rand::SeedableRng;
use rand::rngs::StdRng;
use silc::{Fingerprint, Link, LinkConfig, LinkEvent, Packet, PacketType};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::timeout;

use super::DirectError;

/// Long, since the reference client asks its user about our key in the middle of the exchange.
const HANDSHAKE_TIME: Duration = Duration::from_secs(120);
const SILENCE: Duration = Duration::from_secs(120);
const READ_SIZE: usize = 64 * 1024;

/// A connection whose other end has proved that it holds the peer's key.
pub(crate) struct Connection {
    /// For what the key exchange settled.
    pub(crate) link: Box<Link>,
    stream: TcpStream,
    buffer: Vec<u8>,
}

impl Connection {
    pub(super) async fn open(
        stream: TcpStream,
        initiator: bool,
        config: LinkConfig,
        expected: Fingerprint,
    ) -> Result<Self, DirectError> {
        stream.set_nodelay(true)?;
        let rng = StdRng::from_rng(&mut rand::rng());
        let link = if initiator {
            Link::initiator
        } else {
            Link::responder
        };
        let this = Self {
            link: Box::new(link(config, rng)),
            stream,
            buffer: Vec::new(),
        };
        timeout(HANDSHAKE_TIME, this.shake_hands(expected))
            .await
            .map_err(|_| DirectError::Silent)?
    }

    /// Sends a packet, and waits until the socket has taken it.
    pub(crate) async fn send(&mut self, packet: &Packet) -> Result<(), DirectError> {
        self.link.send(packet)?;
        self.flush().await
    }

    /// The next packet.
    pub(crate) async fn receive(&mut self) -> Result<Packet, DirectError> {
        loop {
            match self.link.poll_event() {
                Some(LinkEvent::Packet(packet)) if packet.kind == PacketType::Disconnect => {
                    return Err(DirectError::Closed);
                }
                Some(LinkEvent::Packet(packet)) => return Ok(packet),
                Some(LinkEvent::Failed(error)) => return Err(error.into()),
                Some(_) => {}
                None => match self.link.poll_job() {
                    // The Diffie-Hellman of a rekey.
                    Some(job) => {
                        let result = tokio::task::spawn_blocking(|| job.run()).await;
                        self.link.handle_job(result.map_err(std::io::Error::from)?);
                    }
                    None => self.exchange().await?,
                },
            }
        }
    }

    async fn shake_hands(mut self, expected: Fingerprint) -> Result<Self, DirectError> {
        let mut stranger = None;
        loop {
            // Diffie-Hellman and RSA take too long for an async thread.
            let mut link = self.link;
            let work = tokio::task::spawn_blocking(move || {
                let mut event = link.poll_event();
                if matches!(&event, Some(LinkEvent::PeerKey(key)) if key.fingerprint() == expected)
                {
                    link.accept_peer();
                    event = link.poll_event();
                }
                (link, event)
            });
            let event;
            (self.link, event) = work.await.map_err(std::io::Error::from)?;
            match event {
                None => self.exchange().await?,
                Some(LinkEvent::PeerKey(key)) => {
                    stranger = Some(DirectError::WrongKey(key.fingerprint()));
                    self.link.refuse_peer();
                }
                Some(LinkEvent::Established) => return self.flush().await.map(|()| self),
                Some(LinkEvent::Failed(error)) => {
                    _ = self.flush().await;
                    return Err(stranger.unwrap_or(error.into()));
                }
                Some(_) => return Err(DirectError::Closed),
            }
        }
    }

    /// Writes what the link has to say, and gives it what comes next.
    async fn exchange(&mut self) -> Result<(), DirectError> {
        self.flush().await?;
        self.buffer.clear();
        self.buffer.reserve(READ_SIZE);
        let read = timeout(SILENCE, self.stream.read_buf(&mut self.buffer)).await;
        if read.map_err(|_| DirectError::Silent)?? == 0 {
            return Err(DirectError::Closed);
        }
        self.link.handle_input(&self.buffer);
        Ok(())
    }

    async fn flush(&mut self) -> Result<(), DirectError> {
        let written = timeout(SILENCE, self.stream.write_all(&self.link.take_output())).await;
        Ok(written.map_err(|_| DirectError::Silent)??)
    }
}
