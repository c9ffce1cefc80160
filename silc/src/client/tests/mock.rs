//! A scripted server over the real link, joined to a client in memory with a fake clock. It does
//! nothing unless a test says so, except in the `answer_*` steps.

use std::collections::VecDeque;
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use rand::SeedableRng;
use rand::rngs::StdRng;

use crate::command::Command;
use crate::notify::Notify;
use crate::payload::{AuthMethod, AuthRequest, ChannelKey, ConnectionType, Member, NewId};
use crate::reply::{Position, Refusal, Reply, ReplyPayload as Answer};
use crate::*;

pub(super) static KEYS: LazyLock<[KeyPair; 2]> = LazyLock::new(|| {
    let mut rng = StdRng::seed_from_u64(1);
    ["me", "server"].map(|user| KeyPair::generate(2048, user, "test", &mut rng).unwrap())
});

/// People are numbered. We are 0 until a test changes our nick, and person 7 is called `p7`.
pub(super) fn person(number: u16) -> ClientId {
    let mut raw = [9; 16];
    raw[14..].copy_from_slice(&number.to_be_bytes());
    ClientId::from_bytes(&raw).unwrap()
}

pub(super) fn channel_id(number: u8) -> ChannelId {
    ChannelId::from_bytes(&[number; 8]).unwrap()
}

/// Channel 1 is called `c1`.
pub(super) fn channel(number: u8) -> ChannelName {
    ChannelName::new(&format!("c{number}")).unwrap()
}

pub(super) fn server_id() -> ServerId {
    ServerId::from_bytes(&[1; 8]).unwrap()
}

pub(super) fn config() -> ClientConfig {
    ClientConfig::new(KEYS[0].clone(), Nickname::new("p0").unwrap())
}

pub(super) fn channel_key(number: u8, generation: u8) -> ChannelKey {
    let key = Secret::from(vec![generation; 32]);
    ChannelKey {
        channel: channel_id(number),
        cipher: Cipher::Aes256Cbc,
        key,
    }
}

pub(super) fn message_key(generation: u8) -> MessageKey {
    MessageKey::channel(Cipher::Aes256Cbc, Hmac::Sha1_96, &[generation; 32]).unwrap()
}

pub(super) fn whois_reply(client: ClientId) -> Reply {
    let &[.., high, low] = client.as_bytes() else {
        unreachable!()
    };
    Reply::Whois {
        client,
        nickname: format!("p{}@mock", u16::from_be_bytes([high, low])),
        user_host: "user@host".into(),
        real_name: "Real Name".into(),
        channels: Vec::new(),
        modes: Some(UserModes::empty()),
        idle: None,
        fingerprint: Some(Fingerprint::from_bytes([low; 20])),
        attributes: None,
    }
}

/// We are founder and operator.
pub(super) fn members(others: &[u16]) -> Vec<Member> {
    let me = Member {
        client: person(0),
        modes: MemberModes::FOUNDER | MemberModes::OPERATOR,
    };
    let others = others.iter().map(|&it| Member {
        client: person(it),
        modes: MemberModes::empty(),
    });
    [me].into_iter().chain(others).collect()
}

pub(super) fn join_reply(number: u8, others: &[u16]) -> Reply {
    Reply::Join {
        name: channel(number).to_string(),
        channel: channel_id(number),
        client: person(0),
        modes: ChannelModes::empty(),
        created: false,
        key: Some(channel_key(number, 1)),
        bans: None,
        invites: None,
        topic: None,
        hmac: Some(Hmac::Sha1_96),
        members: members(others),
        founder_key: None,
        channel_keys: None,
        limit: None,
    }
}

pub(super) fn mode_reply(number: u8, modes: ChannelModes) -> Reply {
    let channel = channel_id(number);
    Reply::ChannelMode {
        channel,
        modes,
        founder_key: None,
        channel_keys: None,
        limit: None,
    }
}

pub(super) fn mode_notify(
    modes: ChannelModes,
    hmac: Option<Hmac>,
    passphrase: Option<Secret>,
) -> Notify {
    Notify::ChannelMode {
        by: Id::Client(person(0)),
        modes,
        cipher: None,
        hmac,
        passphrase,
        founder_key: None,
        key_changes: None,
        limit: None,
    }
}

pub(super) struct Mock {
    pub(super) client: Client,
    pub(super) now: Instant,
    pub(super) link: Link,
    pub(super) rng: StdRng,
    /// What the client has sent and the test has not yet looked at.
    pub(super) received: VecDeque<Packet>,
    /// Whether jobs are run as soon as the client hands them out.
    pub(super) runs_jobs: bool,
    /// Each event, and its one-line summary as of when it was polled.
    events: Vec<(Event, String)>,
}

impl Mock {
    /// A client that has finished the key exchange, if it was willing to.
    pub(super) fn connect(config: ClientConfig) -> Self {
        let (now, rng) = (Instant::now(), StdRng::seed_from_u64);
        let mut link = Link::responder(LinkConfig::new(KEYS[1].clone()), rng(2));
        link.set_ids(Some(Id::Server(server_id())), None);
        let client = Client::new(config, rng(3), now);
        let (received, events) = Default::default();
        let mut mock = Self {
            client,
            now,
            link,
            rng: rng(4),
            received,
            runs_jobs: true,
            events,
        };
        mock.settle();
        mock
    }

    /// A client that has sent NEW_CLIENT or RESUME_CLIENT.
    pub(super) fn authenticated(config: ClientConfig) -> Self {
        let mut mock = Self::connect(config);
        mock.demand(AuthMethod::None);
        mock.packet(PacketType::ConnectionAuth);
        mock.send(PacketType::Success, vec![0; 4]);
        mock
    }

    pub(super) fn ready_with(config: ClientConfig) -> Self {
        let mut mock = Self::authenticated(config);
        mock.packet(PacketType::NewClient);
        mock.send(PacketType::NewId, NewId(person(0)).encode());
        mock.answer_lookups();
        assert_eq!(mock.story(), ["Secured", "Ready { resumed: false }"]);
        mock
    }

    pub(super) fn ready() -> Self {
        Self::ready_with(config())
    }

    /// A client on `c1` with these people.
    pub(super) fn on_channel(others: &[u16]) -> Self {
        let mut mock = Self::ready();
        mock.join(1, others);
        mock
    }

    pub(super) fn join(&mut self, number: u8, others: &[u16]) {
        self.client.join(&channel(number), JoinOptions::default());
        let (identifier, _) = self.command();
        self.reply(identifier, join_reply(number, others));
        self.answer_lookups();
        assert_eq!(self.story(), [format!("p0 joined c{number}"), "ok".into()]);
    }

    pub(super) fn demand(&mut self, method: AuthMethod) {
        self.packet(PacketType::ConnectionAuthRequest);
        let answer = AuthRequest {
            connection: ConnectionType::Client,
            method,
        };
        self.send(PacketType::ConnectionAuthRequest, answer.encode());
    }

    /// Moves bytes both ways until nothing more happens.
    pub(super) fn settle(&mut self) {
        loop {
            self.client.handle_input(&self.link.take_output(), self.now);
            while self.runs_jobs && self.run_job() {}
            while let Some(event) = self.client.poll_event(self.now) {
                let summary = summarise(&self.client, &event);
                self.events.push((event, summary));
            }
            let output = self.client.take_output();
            if output.is_empty() {
                return;
            }
            self.link.handle_input(&output);
            while let Some(event) = self.link.poll_event() {
                match event {
                    LinkEvent::PeerKey(_) => self.link.accept_peer(),
                    LinkEvent::Packet(packet) => self.received.push_back(packet),
                    _ => {}
                }
            }
        }
    }

    /// Runs the client's jobs, and returns how many there were.
    pub(super) fn work(&mut self) -> usize {
        let mut count = 0;
        while self.run_job() {
            self.settle();
            count += 1;
        }
        count
    }

    fn run_job(&mut self) -> bool {
        let result = self.client.poll_job().map(Job::run);
        result
            .map(|it| self.client.handle_job(it, self.now))
            .is_some()
    }

    /// Lets time pass, waking the client exactly when it asks to be woken.
    pub(super) fn wait(&mut self, time: Duration) {
        self.settle();
        let end = self.now + time;
        while let Some(due) = self.client.poll_timeout().filter(|due| *due <= end) {
            self.now = self.now.max(due);
            self.client.handle_timeout(self.now);
            self.settle();
            assert!(
                self.client
                    .poll_timeout()
                    .is_none_or(|next| next > self.now),
                "busy loop"
            );
        }
        self.now = end;
        self.settle();
    }

    pub(super) fn events(&mut self) -> Vec<Event> {
        self.settle();
        self.events.drain(..).map(|(event, _)| event).collect()
    }

    pub(super) fn story(&mut self) -> Vec<String> {
        self.settle();
        self.events.drain(..).map(|(_, summary)| summary).collect()
    }

    #[track_caller]
    pub(super) fn result(&mut self, request: RequestId) -> Result<Response, RequestError> {
        let mut results = self.events().into_iter().filter_map(|event| match event {
            Event::Reply { id, result } if id == request => Some(result),
            _ => None,
        });
        let result = results.next().expect("a reply");
        assert!(results.next().is_none());
        result
    }

    #[track_caller]
    pub(super) fn closed(&mut self) -> CloseReason {
        match self.events().pop() {
            Some(Event::Closed(reason)) => reason,
            other => panic!("not closed: {other:?}"),
        }
    }

    pub(super) fn peer(&self, nick: &str) -> PeerId {
        self.client
            .peers()
            .find(|(_, peer)| peer.nick() == nick)
            .unwrap()
            .0
    }

    #[track_caller]
    pub(super) fn packet(&mut self, kind: PacketType) -> Packet {
        self.settle();
        let packet = self.received.pop_front().expect("a packet");
        assert_eq!(packet.kind, kind);
        packet
    }

    #[track_caller]
    pub(super) fn command(&mut self) -> (u16, Command) {
        Command::decode(&self.packet(PacketType::Command).payload).unwrap()
    }

    #[track_caller]
    pub(super) fn assert_silent(&mut self) {
        self.settle();
        assert_eq!(self.received, []);
    }

    /// Answers every WHOIS by ID that is next in line. Returns how many commands that was.
    pub(super) fn answer_lookups(&mut self) -> usize {
        let mut commands = 0;
        self.settle();
        while let Some(Ok((identifier, Command::Whois { clients, .. }))) = self
            .received
            .front()
            .map(|packet| Command::decode(&packet.payload))
        {
            self.received.pop_front();
            commands += 1;
            for (index, &client) in clients.iter().enumerate() {
                self.respond(
                    identifier,
                    Position::of(index, clients.len()),
                    Ok(whois_reply(client)),
                );
            }
        }
        commands
    }

    pub(super) fn reply(&mut self, identifier: u16, reply: Reply) {
        self.respond(identifier, Position::Only, Ok(reply));
    }

    pub(super) fn refuse(&mut self, identifier: u16, refusal: impl Into<Refusal>) {
        self.respond(identifier, Position::Only, Err(refusal.into()));
    }

    pub(super) fn respond(
        &mut self,
        identifier: u16,
        position: Position,
        result: Result<Reply, Refusal>,
    ) {
        // Refusals all bear the wrong command, as some of silcd's do.
        let kind = result.as_ref().map_or(CommandKind::LEAVE, Reply::kind);
        let answer = Answer {
            kind,
            identifier,
            position,
            result,
        };
        self.send(PacketType::CommandReply, answer.encode().unwrap());
    }

    pub(super) fn notify(&mut self, notify: Notify) {
        self.send(PacketType::Notify, notify.encode().unwrap());
    }

    pub(super) fn notify_channel(&mut self, number: u8, notify: Notify) {
        let (from, to) = (Id::Server(server_id()), Id::Channel(channel_id(number)));
        self.relay(
            from,
            to,
            Packet::new(PacketType::Notify, notify.encode().unwrap()),
        );
    }

    pub(super) fn rotate_key(&mut self, number: u8, generation: u8) {
        self.send(
            PacketType::ChannelKey,
            channel_key(number, generation).encode().unwrap(),
        );
    }

    pub(super) fn say(&mut self, from: u16, number: u8, key: &MessageKey, text: &str) {
        let (from, to) = (Id::Client(person(from)), Id::Channel(channel_id(number)));
        let payload = key
            .seal(&Message::text(text), &from, &to, None, &mut self.rng)
            .unwrap();
        self.relay(from, to, Packet::new(PacketType::ChannelMessage, payload));
    }

    pub(super) fn whisper(&mut self, from: u16, text: &str) {
        let payload = Message::text(text).encode(None, &mut self.rng).unwrap();
        let packet = Packet::new(PacketType::PrivateMessage, payload);
        self.relay(Id::Client(person(from)), Id::Client(person(0)), packet);
    }

    /// The next channel message from the client, opened with `key`.
    #[track_caller]
    pub(super) fn heard(&mut self, key: &MessageKey) -> (Packet, String) {
        let packet = self.packet(PacketType::ChannelMessage);
        let opened = key.open(
            &packet.payload,
            &packet.source.unwrap(),
            &packet.destination.unwrap(),
        );
        (
            packet,
            String::from_utf8(opened.unwrap().message.data).unwrap(),
        )
    }

    pub(super) fn send(&mut self, kind: PacketType, payload: Vec<u8>) {
        let source = Some(Id::Server(server_id()));
        self.link
            .send(&Packet {
                source,
                ..Packet::new(kind, payload)
            })
            .unwrap();
        self.settle();
    }

    pub(super) fn relay(&mut self, from: Id, to: Id, packet: Packet) {
        self.link
            .send(&Packet {
                source: Some(from),
                destination: Some(to),
                ..packet
            })
            .unwrap();
        self.settle();
    }
}

fn summarise(client: &Client, event: &Event) -> String {
    let nick = |peer: &PeerId| client.peer(*peer).nick();
    let place =
        |channel: &Option<ChannelName>| channel.as_ref().map_or("us".into(), |it| it.to_string());
    match event {
        Event::Message {
            from,
            channel,
            message,
            ..
        } => {
            format!(
                "{} to {}: {}",
                nick(from),
                place(channel),
                String::from_utf8_lossy(&message.data)
            )
        }
        Event::Undecryptable { from, channel } => {
            format!("{} to {} unreadable", nick(from), place(channel))
        }
        Event::Joined { channel, peer } => format!("{} joined {channel}", nick(peer)),
        Event::Left { channel, peer } => format!("{} left {channel}", nick(peer)),
        Event::Kicked { channel, peer, .. } => format!("{} kicked from {channel}", nick(peer)),
        Event::Quit {
            peer,
            channels,
            cause,
        } => format!("{} quit {channels:?}: {cause:?}", nick(peer)),
        Event::Nick { peer, old } => format!("{old} is now {}", nick(peer)),
        Event::Topic { channel, topic, .. } => format!("topic of {channel}: {topic}"),
        Event::ChannelModes { channel, new, .. } => {
            format!("modes of {channel}: {:#x}", new.bits())
        }
        Event::MemberModes { peer, new, .. } => {
            format!("modes of {}: {:#x}", nick(peer), new.bits())
        }
        Event::ChannelRestored { channel } => format!("restored {channel}"),
        Event::PeerForgotten { peer } => format!("forgot {}", nick(peer)),
        Event::Watch { peer, change, .. } => format!("watched {}: {change:?}", nick(peer)),
        Event::Error { status, .. } => format!("error {status:?}"),
        Event::Reply { result: Ok(_), .. } => "ok".into(),
        Event::Reply {
            result: Err(error), ..
        } => format!("failed: {error:?}"),
        Event::Sent { result, .. } => format!("sent: {result:?}"),
        Event::Detached(_) => "detached".into(),
        other => format!("{other:?}"),
    }
}
