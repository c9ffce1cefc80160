//! A network with a fake clock, and a mailbox for each connection.

use std::collections::{HashMap, HashSet};
use std::sync::{Arc, LazyLock};
use std::time::{Duration, Instant, UNIX_EPOCH};

use rand::{SeedableRng, rngs::StdRng};
use silc::auth::AuthPayload;
use silc::payload::{
    ChannelKey, ConnectionAuth, ConnectionType, Disconnect, NewClient, NewId, ResumeClient,
};
use silc::{
    ChannelId, ClientId, Command, Hash, Id, KeyPair, MemberModes, Notify, Packet, PacketType,
    Reply, ReplyPayload, Status,
};
use silcbnc_server::network::{
    Arrival, ConnectionId, Credentials, Network, Output, Settings, Snapshot,
};

use crate::commands::join;

pub(crate) const OWNER: MemberModes = MemberModes::FOUNDER.union(MemberModes::OPERATOR);

/// The key pair that goes with a nick's first letter, `a` to `e`.
pub(crate) fn key_of(nick: &str) -> &'static KeyPair {
    static KEYS: LazyLock<[KeyPair; 5]> = LazyLock::new(|| {
        [0, 1, 2, 3, 4].map(|seed| KeyPair::generate(1024, "test", "test", &mut rng(seed)).unwrap())
    });
    &KEYS[usize::from(nick.as_bytes()[0] - b'a')]
}

pub(crate) fn rng(seed: u64) -> StdRng {
    StdRng::seed_from_u64(seed)
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct User {
    pub(crate) link: ConnectionId,
    pub(crate) id: ClientId,
    pub(crate) pair: &'static KeyPair,
}

impl User {
    /// A signature by this user's key over another's ID.
    pub(crate) fn sign(self, other: User) -> AuthPayload {
        AuthPayload::sign(self.pair, &Id::Client(other.id), Hash::Sha1, &mut rng(0)).unwrap()
    }
}

pub(crate) struct World {
    pub(crate) network: Network,
    pub(crate) saves: usize,
    pub(crate) last_cost: Duration,
    /// What the next connections arrive with.
    pub(crate) credentials: Credentials,
    config: config::Server,
    now: Instant,
    next_link: u64,
    mail: HashMap<ConnectionId, Vec<Arc<Packet>>>,
    closed: HashSet<ConnectionId>,
}

impl World {
    pub(crate) fn new() -> Self {
        Self::with(config::Server::default())
    }

    pub(crate) fn with(config: config::Server) -> Self {
        let now = Instant::now();
        Self {
            network: network(&config, now, 0),
            saves: 0,
            last_cost: Duration::ZERO,
            credentials: Credentials::default(),
            config,
            now,
            next_link: 0,
            mail: HashMap::new(),
            closed: HashSet::new(),
        }
    }

    /// Alice, bob and carol on `room`, which alice has founded, with nothing unread.
    pub(crate) fn room() -> (Self, ChannelId, [User; 3]) {
        let mut world = Self::new();
        let users = ["alice", "bob", "carol"].map(|nick| world.login(nick));
        let [room, ..] = users.map(|user| world.join(user, "room"));
        world.discard_mail();
        (world, room, users)
    }

    pub(crate) fn restart(&mut self, snapshot: &Snapshot) {
        self.network = network(&self.config, self.now, self.next_link);
        let text = serde_json::to_string(snapshot).unwrap();
        self.network
            .restore(serde_json::from_str(&text).unwrap())
            .unwrap();
    }

    pub(crate) fn wait(&mut self, seconds: u64) {
        self.now += Duration::from_secs(seconds);
        self.network.handle_tick(self.now);
        self.deliver();
    }

    pub(crate) fn arrive(&mut self, pair: &KeyPair) -> ConnectionId {
        self.next_link += 1;
        let link = ConnectionId(self.next_link);
        let arrival = Arrival {
            address: [192, 0, 2, 1].into(),
            key: pair.public().clone(),
            hash: Hash::Sha1,
        };
        self.network
            .handle_arrival_with(link, arrival, self.credentials.clone(), self.now);
        link
    }

    pub(crate) fn authenticate(&mut self, pair: &KeyPair) -> ConnectionId {
        let link = self.arrive(pair);
        let auth = ConnectionAuth {
            connection: ConnectionType::Client,
            data: "".into(),
        };
        self.input(
            link,
            Packet::new(PacketType::ConnectionAuth, auth.encode().unwrap()),
        );
        link
    }

    pub(crate) fn login(&mut self, nick: &str) -> User {
        self.try_login(nick).unwrap()
    }

    pub(crate) fn try_login(&mut self, nick: &str) -> Result<User, Status> {
        let request = NewClient {
            user: nick.into(),
            real_name: String::new(),
            nickname: None,
        };
        self.enter(
            key_of(nick),
            Packet::new(PacketType::NewClient, request.encode().unwrap()),
        )
    }

    /// Connects with `pair`, and asks for the session of `user`.
    pub(crate) fn resume(
        &mut self,
        user: User,
        pair: &'static KeyPair,
        auth: AuthPayload,
    ) -> Result<User, Status> {
        let request = ResumeClient {
            client: user.id,
            auth,
        };
        self.enter(
            pair,
            Packet::new(PacketType::ResumeClient, request.encode().unwrap()),
        )
    }

    fn enter(&mut self, pair: &'static KeyPair, packet: Packet) -> Result<User, Status> {
        let link = self.authenticate(pair);
        self.input(link, packet);
        match self.take(link, PacketType::NewId).first() {
            Some(packet) => Ok(User {
                link,
                id: NewId::decode(&packet.payload).unwrap().0,
                pair,
            }),
            None => Err(self.farewell(link).unwrap()),
        }
    }

    pub(crate) fn drop_link(&mut self, user: User) {
        self.network.handle_closed(user.link, self.now);
        self.deliver();
    }

    pub(crate) fn is_closed(&self, link: ConnectionId) -> bool {
        self.closed.contains(&link)
    }

    /// The status of the DISCONNECT with which the connection was closed.
    pub(crate) fn farewell(&mut self, link: ConnectionId) -> Option<Status> {
        let packet = self.take(link, PacketType::Disconnect).pop()?;
        assert!(self.is_closed(link));
        Some(Disconnect::decode(&packet.payload).unwrap().status)
    }

    pub(crate) fn input(&mut self, link: ConnectionId, packet: Packet) {
        self.last_cost = self.network.handle_packet(link, packet, self.now);
        self.deliver();
    }

    pub(crate) fn send(&mut self, from: User, kind: PacketType, to: Option<Id>, payload: Vec<u8>) {
        let packet = Packet {
            source: Some(Id::Client(from.id)),
            destination: to,
            ..Packet::new(kind, payload)
        };
        self.input(from.link, packet);
    }

    pub(crate) fn ask_all(&mut self, user: User, command: Command) -> Vec<Result<Reply, Status>> {
        self.send(user, PacketType::Command, None, command.encode(7).unwrap());
        self.replies(user)
    }

    pub(crate) fn replies(&mut self, user: User) -> Vec<Result<Reply, Status>> {
        let packets = self.take(user.link, PacketType::CommandReply);
        let replies = packets
            .iter()
            .map(|packet| ReplyPayload::decode(&packet.payload).unwrap());
        replies
            .map(|reply| reply.result.map_err(|refusal| refusal.status))
            .collect()
    }

    #[track_caller]
    pub(crate) fn ask(&mut self, user: User, command: Command) -> Result<Reply, Status> {
        let [reply] = self.ask_all(user, command).try_into().unwrap();
        reply
    }

    #[track_caller]
    pub(crate) fn ok(&mut self, user: User, command: Command) -> Reply {
        self.ask(user, command).unwrap()
    }

    /// Also checks that nobody was told anything.
    #[track_caller]
    pub(crate) fn refuses(&mut self, user: User, command: Command, status: Status) {
        self.discard_mail();
        assert_eq!(self.ask(user, command), Err(status));
        assert!(self.mail.values().all(Vec::is_empty), "{:?}", self.mail);
    }

    #[track_caller]
    pub(crate) fn join(&mut self, user: User, name: &str) -> ChannelId {
        let Reply::Join { channel, .. } = self.ok(user, join(user, name)) else {
            panic!()
        };
        channel
    }

    pub(crate) fn modes_of(&mut self, channel: ChannelId, user: User) -> MemberModes {
        let users = Command::Users {
            channel: Some(channel),
            name: None,
        };
        let Reply::Users { members, .. } = self.ok(user, users) else {
            panic!()
        };
        members
            .iter()
            .find(|member| member.client == user.id)
            .unwrap()
            .modes
    }

    /// Sends a channel message, and returns who of `users` got it.
    pub(crate) fn heard<const N: usize>(
        &mut self,
        from: User,
        channel: ChannelId,
        users: [User; N],
    ) -> [bool; N] {
        self.send(
            from,
            PacketType::ChannelMessage,
            Some(Id::Channel(channel)),
            vec![1; 48],
        );
        users.map(|user| !self.take(user.link, PacketType::ChannelMessage).is_empty())
    }

    pub(crate) fn notifies(&mut self, user: User) -> Vec<Notify> {
        let packets = self.take(user.link, PacketType::Notify);
        packets
            .iter()
            .map(|packet| Notify::decode(&packet.payload).unwrap())
            .collect()
    }

    pub(crate) fn keys(&mut self, user: User) -> Vec<ChannelKey> {
        let packets = self.take(user.link, PacketType::ChannelKey);
        packets
            .iter()
            .map(|packet| ChannelKey::decode(&packet.payload).unwrap())
            .collect()
    }

    pub(crate) fn take(&mut self, link: ConnectionId, kind: PacketType) -> Vec<Arc<Packet>> {
        self.mail
            .entry(link)
            .or_default()
            .extract_if(.., |packet| packet.kind == kind)
            .collect()
    }

    /// The kinds of the packets that wait for a user, in order.
    pub(crate) fn kinds(&self, user: User) -> Vec<PacketType> {
        let mail = self.mail.get(&user.link).into_iter().flatten();
        mail.map(|packet| packet.kind).collect()
    }

    pub(crate) fn discard_mail(&mut self) {
        self.mail.clear();
    }

    fn deliver(&mut self) {
        while let Some(output) = self.network.poll_output() {
            match output {
                Output::Send(link, packet) => {
                    assert!(!self.is_closed(link), "{packet:?} after the close");
                    self.mail.entry(link).or_default().push(packet);
                }
                Output::Close(link) => _ = self.closed.insert(link),
                Output::Save => self.saves += 1,
                _ => {}
            }
        }
    }
}

fn network(config: &config::Server, now: Instant, seed: u64) -> Network {
    let key = key_of("e").public().clone();
    let settings = Settings {
        config: config.clone(),
        allow_weak: false,
        key,
        started: UNIX_EPOCH,
    };
    Network::new(settings, rng(seed), now)
}
