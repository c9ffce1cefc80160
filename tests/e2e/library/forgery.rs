//! What only a server may send, sent by another user. silcd passes a user's command replies on.

use std::io::Write;
use std::net::TcpStream;

use silc::payload::{ConnectionAuth, ConnectionType, NewClient, NewId};
use silc::{
    Client, CommandKind, Id, Link, LinkConfig, LinkEvent, Message, Packet, PacketType, Position,
    ReplyPayload, Status,
};

use super::bot::{Bot, key_of};
use crate::harness::{PATIENCE, Server, read_some};

tests! {
    another_user_cannot_answer_our_commands,
}

fn another_user_cannot_answer_our_commands() {
    let server = Server::start();
    let mut alice = Bot::login(&server, "alice");
    let target = alice.client.peer(alice.client.me()).client_id();
    let target = target.map(Id::Client);
    let mut bob = Forger::login(&server);
    for identifier in 0..100 {
        let refusal = ReplyPayload {
            kind: CommandKind::PING,
            identifier,
            position: Position::Only,
            result: Err(Status::PermissionDenied.into()),
        };
        bob.send(PacketType::CommandReply, target, refusal.encode().unwrap());
    }
    // Once this comes back, whatever the server passes on is ahead of its own reply.
    let note = Message::text("done").encode(None, &mut rand::rng());
    bob.send(PacketType::PrivateMessage, bob.id, note.unwrap());
    bob.expect(PacketType::PrivateMessage);
    assert_eq!(alice.ask(Client::ping).err(), None);
}

/// A user who writes packets by hand.
struct Forger {
    link: Link,
    socket: TcpStream,
    id: Option<Id>,
}

impl Forger {
    fn login(server: &Server) -> Self {
        let socket = TcpStream::connect(server.address()).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        let link = Link::initiator(LinkConfig::new(key_of("bob")), rand::make_rng());
        let mut this = Self {
            link,
            socket,
            id: None,
        };
        assert!(matches!(this.next(), LinkEvent::PeerKey(_)));
        this.link.accept_peer();
        assert_eq!(this.next(), LinkEvent::Established);
        let auth = ConnectionAuth {
            connection: ConnectionType::Client,
            data: "".into(),
        };
        this.send(PacketType::ConnectionAuth, None, auth.encode().unwrap());
        this.expect(PacketType::Success);
        let newcomer = NewClient {
            user: "bob".into(),
            real_name: "Bob".into(),
            nickname: None,
        };
        this.send(PacketType::NewClient, None, newcomer.encode().unwrap());
        let NewId(id) = NewId::decode(&this.expect(PacketType::NewId).payload).unwrap();
        this.id = Some(Id::Client(id));
        this
    }

    fn send(&mut self, kind: PacketType, destination: Option<Id>, payload: Vec<u8>) {
        let packet = Packet {
            source: self.id,
            destination,
            ..Packet::new(kind, payload)
        };
        self.link.send(&packet).unwrap();
    }

    fn expect(&mut self, kind: PacketType) -> Packet {
        loop {
            match self.next() {
                LinkEvent::Packet(packet) if packet.kind == kind => return packet,
                LinkEvent::Packet(_) => {}
                other => panic!("waited for {kind:?}, but saw {other:?}"),
            }
        }
    }

    fn next(&mut self) -> LinkEvent {
        let mut buffer = [0; 4096];
        loop {
            if let Some(event) = self.link.poll_event() {
                return event;
            }
            self.socket.write_all(&self.link.take_output()).unwrap();
            let count = read_some(&self.socket, &mut buffer).unwrap();
            assert_ne!(count, 0, "the server closed the connection");
            self.link.handle_input(&buffer[..count]);
        }
    }
}
