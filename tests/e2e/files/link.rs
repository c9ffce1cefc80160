//! A peer's side of a file transfer: the library's link and SFTP on a blocking socket.

use std::io::Write;
use std::net::{Ipv4Addr, TcpListener, TcpStream};

use rand::SeedableRng;
use rand::rngs::StdRng;
use silc::sftp::{Answer, Progress, Receiver, Sender};
use silc::{Event, Link, LinkConfig, LinkEvent, Offer, Packet, PacketType};

use crate::harness::*;

/// A port that a peer has opened.
pub(super) struct Door(TcpListener);

pub(super) struct PeerLink {
    link: Link,
    socket: TcpStream,
}

impl Door {
    pub(super) fn open() -> Self {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).expect("a free port");
        listener.set_nonblocking(true).expect("an open socket");
        Self(listener)
    }

    pub(super) fn port(&self) -> u16 {
        self.0.local_addr().expect("an open socket").port()
    }

    pub(super) fn offer(&self) -> Offer {
        Offer {
            host: Some("127.0.0.1".into()),
            port: self.port(),
            udp: false,
        }
    }

    pub(super) fn caller(&self) -> Option<TcpStream> {
        let (socket, _) = self.0.accept().ok()?;
        socket.set_nonblocking(false).expect("an open socket");
        socket
            .set_read_timeout(Some(PATIENCE))
            .expect("an open socket");
        Some(socket)
    }

    /// Takes a connection as the holder of the key with this label.
    #[track_caller]
    pub(super) fn accept(&self, key: &str) -> PeerLink {
        let socket = wait_for("a connection", || self.caller());
        PeerLink::new(Link::responder, key, socket)
    }
}

impl PeerLink {
    pub(super) fn dial(offer: &Offer, key: &str) -> Self {
        assert_eq!(offer.host.as_deref(), Some("127.0.0.1"));
        let socket = TcpStream::connect((Ipv4Addr::LOCALHOST, offer.port)).expect("a listener");
        Self::new(Link::initiator, key, socket)
    }

    fn new(role: fn(LinkConfig, StdRng) -> Link, key: &str, socket: TcpStream) -> Self {
        socket
            .set_read_timeout(Some(PATIENCE))
            .expect("an open socket");
        socket.set_nodelay(true).expect("an open socket");
        let link = role(
            LinkConfig::new(key_pair(key)),
            StdRng::from_rng(&mut rand::rng()),
        );
        Self { link, socket }
    }

    /// Whether the key exchange succeeds.
    pub(super) fn shakes_hands(&mut self) -> bool {
        self.next() == Some(LinkEvent::Established)
    }

    /// Serves `data` as the start of a file of `size` bytes, and returns when more is asked for
    /// or the file is closed.
    #[track_caller]
    pub(super) fn serve(&mut self, name: &str, size: usize, data: &[u8]) {
        assert!(self.shakes_hands());
        let mut sender = Sender::new(name, size as u64);
        while !sender.is_closed()
            && let Some(request) = self.receive()
        {
            match sender.handle(&request).expect("valid SFTP") {
                Answer::Send(reply) => self.send(reply),
                Answer::Read(read) => {
                    match data.get(read.offset as usize..read.offset as usize + read.len) {
                        Some(data) => self.send(read.reply(data)),
                        None => return,
                    }
                }
                other => panic!("{other:?}"),
            }
        }
    }

    /// The name and the content of the file on offer.
    #[track_caller]
    pub(super) fn fetch(&mut self) -> (String, Vec<u8>) {
        assert!(self.shakes_hands());
        let (mut receiver, mut file, mut done) =
            (Receiver::default(), (String::new(), Vec::new()), false);
        loop {
            while let Some(request) = receiver.poll_transmit() {
                self.send(request);
            }
            if done {
                return file;
            }
            receiver
                .handle(&self.receive().expect("a reply"))
                .expect("valid SFTP");
            while let Some(progress) = receiver.poll_progress() {
                match progress {
                    Progress::File { name, .. } => file.0 = String::from_utf8_lossy(&name).into(),
                    Progress::Data(data) => file.1.extend(data),
                    _ => done = true,
                }
            }
        }
    }

    fn send(&mut self, payload: Vec<u8>) {
        self.link
            .send(&Packet::new(PacketType::Ftp, payload))
            .expect("an established link");
        _ = self.socket.write_all(&self.link.take_output());
    }

    fn receive(&mut self) -> Option<Vec<u8>> {
        match self.next()? {
            LinkEvent::Packet(packet) => Some(packet.payload),
            _ => None,
        }
    }

    fn next(&mut self) -> Option<LinkEvent> {
        let mut buffer = vec![0; 1 << 16];
        loop {
            let event = self.link.poll_event();
            self.socket.write_all(&self.link.take_output()).ok()?;
            match event {
                Some(LinkEvent::PeerKey(_)) => self.link.accept_peer(),
                Some(event) => return Some(event),
                None => {
                    let count = crate::harness::read_some(&self.socket, &mut buffer)
                        .ok()
                        .filter(|&count| count > 0)?;
                    self.link.handle_input(&buffer[..count]);
                }
            }
        }
    }
}

#[track_caller]
pub(super) fn expect_offer(peer: &Peer) -> Offer {
    match peer.expect("FileOffer *") {
        Event::FileOffer { offer, .. } => offer,
        other => panic!("not an offer: {other:?}"),
    }
}

#[track_caller]
pub(super) fn send_offer(peer: &Peer, nick: &str, offer: &Offer) {
    let to = peer.find(nick);
    peer.with(|client| client.send_file_offer(to, offer))
        .expect("an offer that leaves");
}
