//! A SILC server that lets a session log in and join, and then sends nonsense.

use std::io::{self, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::thread;
use std::time::{Instant, SystemTime};

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{Rng, RngExt, SeedableRng};
use server::network::{Arrival, ConnectionId, Network, Output, Settings};
use silc::{
    ChannelId, ClientId, Id, Link, LinkConfig, LinkEvent, Notify, Packet, PacketType, Reply,
    ReplyPayload,
};

use super::ward::{HEADROOM, Ward};
use crate::harness::*;

tests! {
    damaged_packets_and_noise [Program("prlimit")],
    endless_crowd [Program("prlimit")],
    endless_texts [Program("prlimit")],
}

struct Mock {
    socket: TcpStream,
    link: Link,
    /// What an honest server has sent up to the join.
    honest: Vec<Packet>,
    channel: ChannelId,
    rng: StdRng,
}

/// Runs the script against `me`, who must afterwards be able to use an honest server.
fn endure(script: fn(&mut Mock) -> io::Result<()>) {
    let mut ward = Ward::start();
    let listener = TcpListener::bind("127.0.0.1:0").expect("a free port");
    ward.bouncer.add_network(
        "me",
        "net",
        &listener.local_addr().expect("a port").to_string(),
    );
    let mut mock = thread::scope(|scope| {
        let mock = scope.spawn(|| Mock::serve_until_join(listener));
        ward.bouncer.device("me@a", "").join("#c");
        mock.join().expect("a login")
    });
    let _stalled = ward.bouncer.device("me@a", "");
    ward.endure(|_| {
        // The bouncer may hang up first. If not, it does once it has read everything.
        let sent = script(&mut mock).and_then(|()| mock.socket.shutdown(Shutdown::Write));
        let ended = sent.and_then(|()| io::copy(&mut mock.socket, &mut io::sink()));
        assert!(
            !ended.is_err_and(|error| error.kind() == io::ErrorKind::WouldBlock),
            "the bouncer hangs"
        );
    });
    ward.bouncer
        .add_network("me", "honest", &ward.server.address());
    ward.bouncer.device("me/honest", "").join("#c");
    assert_ne!(
        ward.bouncer
            .device("me/net@b", "draft/chathistory")
            .service("status"),
        ""
    );
}

fn damaged_packets_and_noise() {
    endure(|mock| {
        for _ in 0..20_000 {
            let rng = &mut mock.rng;
            let mut packet = mock.honest.choose(rng).expect("a packet").clone();
            for _ in 0..rng.random_range(1..4) {
                let at = rng.random_range(0..=packet.payload.len());
                match rng.random_range(0..8) {
                    0 => packet.payload.truncate(at),
                    1 => packet.kind = rng.random_range(2..13).into(),
                    2 => std::mem::swap(&mut packet.source, &mut packet.destination),
                    _ => packet
                        .payload
                        .iter_mut()
                        .skip(at)
                        .take(1)
                        .for_each(|byte| *byte = rng.random()),
                }
            }
            mock.send(&packet)?;
        }
        let mut noise = vec![0; 1 << 20];
        mock.rng.fill_bytes(&mut noise);
        mock.socket.write_all(&noise)
    });
}

/// They join, and no lookup is ever answered.
fn endless_crowd() {
    endure(|mock| {
        (0..1_000_000u128).try_for_each(|number| {
            let client = ClientId::from_bytes(&number.to_be_bytes()).expect("an ID");
            mock.notify(&Notify::Join {
                client,
                channel: mock.channel,
            })
        })
    });
}

/// They queue up behind a member whose name never comes.
fn endless_texts() {
    endure(|mock| {
        let client = ClientId::from_bytes(&[7; 16]).expect("an ID");
        mock.notify(&Notify::Join {
            client,
            channel: mock.channel,
        })?;
        let text = "x".repeat(60_000);
        let texts = [
            Notify::Kicked {
                client,
                comment: Some(text.clone()),
                by: client,
            },
            Notify::TopicSet {
                by: Id::Client(client),
                topic: text,
            },
        ];
        let mut texts = texts.iter().cycle().take(HEADROOM * 5 / 4 / 60_000);
        texts.try_for_each(|notify| mock.notify(notify))
    });
}

impl Mock {
    fn serve_until_join(listener: TcpListener) -> Self {
        listener.set_nonblocking(true).expect("an open socket");
        let (mut socket, from) = wait_for("the session", || listener.accept().ok());
        socket.set_nonblocking(false).expect("an open socket");
        socket
            .set_read_timeout(Some(PATIENCE))
            .expect("an open socket");
        socket
            .set_write_timeout(Some(PATIENCE))
            .expect("an open socket");
        let (pair, id, rng) = (key_pair("silcd"), ConnectionId(0), || {
            StdRng::seed_from_u64(0)
        });
        let (key, started) = (pair.public().clone(), SystemTime::now());
        let settings = Settings {
            config: config::Server::default(),
            allow_weak: false,
            key,
            started,
        };
        let mut network = Network::new(settings, rng(), Instant::now());
        let mut link = Link::responder(LinkConfig::new(pair), rng());
        link.set_ids(Some(Id::Server(network.id())), None);
        let (mut honest, mut buffer) = (Vec::new(), [0; 4096]);
        loop {
            let len = read_some(&socket, &mut buffer).ok().filter(|len| *len > 0);
            link.handle_input(&buffer[..len.expect("a session that stays")]);
            while let Some(event) = link.poll_event() {
                match (event, link.peer_key().cloned().zip(link.suite())) {
                    (LinkEvent::Established, Some((key, suite))) => {
                        let arrival = Arrival {
                            address: from.ip(),
                            key,
                            hash: suite.hash,
                        };
                        network.handle_arrival(id, arrival, Instant::now());
                    }
                    (LinkEvent::Packet(packet), _) => {
                        _ = network.handle_packet(id, packet, Instant::now())
                    }
                    _ => link.accept_peer(),
                }
            }
            while let Some(Output::Send(_, packet)) = network.poll_output() {
                link.send(&packet).expect("an open link");
                honest.push(Packet::clone(&packet));
            }
            socket
                .write_all(&link.take_output())
                .expect("an open socket");
            let joined = honest.iter().find_map(|packet| {
                match ReplyPayload::decode(&packet.payload).ok()?.result {
                    Ok(Reply::Join { channel, .. }) => Some(channel),
                    _ => None,
                }
            });
            if let Some(channel) = joined {
                return Self {
                    socket,
                    link,
                    honest,
                    channel,
                    rng: rng(),
                };
            }
        }
    }

    fn notify(&mut self, notify: &Notify) -> io::Result<()> {
        let packet = Packet::new(
            PacketType::Notify,
            notify.encode().expect("a notify that fits"),
        );
        self.send(&Packet {
            destination: Some(Id::Channel(self.channel)),
            ..packet
        })
    }

    fn send(&mut self, packet: &Packet) -> io::Result<()> {
        self.link.send(packet).expect("a packet that fits");
        self.socket.write_all(&self.link.take_output())
    }
}
