//! The server's core with a few clients that send whatever they like.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::{Duration, Instant, UNIX_EPOCH};

use server::network::{Arrival, ConnectionId, Credentials, Network, Output, Settings};
use silc::auth::AuthPayload;
use silc::hold::{self, Hold};
use silc::payload::{ChannelKey, ConnectionAuth, ConnectionType, NewClient, NewId, ResumeClient};
use silc::presence::Request;
use silc::{
    Command, Hash, Id, MemberModes, Notify, Packet, PacketType, Reply, ReplyPayload, Secret,
};

use crate::{KEYS, Source, Step, rng};

/// Seat `n` has the key `KEYS[n]`, the ID `source.clients[n]` and at first the nick `pn`.
const SEATS: usize = 3;

pub struct Net<'a> {
    pub source: Source<'a>,
    pub network: Network,
    pub now: Instant,
    /// What the server has sent to each seat.
    pub mail: [Vec<Arc<Packet>>; SEATS],
    seats: [ConnectionId; SEATS],
    closed: HashSet<ConnectionId>,
    replaying: [ConnectionId; SEATS],
    serial: u64,
}

/// A server whose operator is `a`, with the passphrase `a` or the key of seat 0.
pub fn network(seed: u64, now: Instant) -> Network {
    let config = config::Server {
        name: "silc.test".into(),
        motd: Some("Hello".into()),
        operators: vec![config::Operator {
            name: "a".into(),
            passphrase: "a".into(),
        }],
        operator_keys: vec![config::OperatorKey {
            name: "a".into(),
            fingerprint: *KEYS[0].public().fingerprint().as_bytes(),
        }],
        max_clients: 6,
        max_channels: 6,
        ..Default::default()
    };
    let key = KEYS[SEATS].public().clone();
    let mut network = Network::new(
        Settings {
            config,
            allow_weak: false,
            key,
            started: UNIX_EPOCH,
        },
        rng(seed),
        now,
    );
    let mut holding = config::Holding::default();
    // Small enough to overflow.
    holding.size = Some(64 << 10);
    network.set_holding(holding);
    network
}

impl<'a> Net<'a> {
    /// Seats 1 and 2 are on the channel `a`, and seat 0 is free.
    pub fn new(bytes: &'a [u8]) -> Self {
        let (mut source, now) = (Source::new(bytes), Instant::now());
        let network = network(0, now);
        source.server = network.id();
        source.clients = vec![source.clients[0]; SEATS];
        let seats = [ConnectionId(0); SEATS];
        let mut net = Self {
            source,
            network,
            now,
            mail: Default::default(),
            seats,
            closed: HashSet::new(),
            replaying: [ConnectionId(u64::MAX); SEATS],
            serial: 0,
        };
        (1..SEATS).for_each(|seat| net.enter(seat));
        net.source.channels.remove(0);
        net
    }

    /// Logs in afresh, and joins `a`.
    pub fn enter(&mut self, seat: usize) {
        let request = NewClient {
            user: format!("p{seat}"),
            real_name: String::new(),
            nickname: None,
        };
        self.log_in(seat, PacketType::NewClient, request.encode().unwrap());
        let join = Command::Join {
            name: "a".parse().unwrap(),
            client: self.source.clients[seat],
            passphrase: None,
            cipher: None,
            hmac: None,
            founder_auth: None,
            channel_auth: None,
        };
        self.send(seat, PacketType::Command, None, join.encode(1).unwrap());
    }

    /// Replaces the seat's connection with one whose key exchange has just ended.
    pub fn arrive(&mut self, seat: usize, hash: Hash, auth_data: Option<Secret>) {
        self.hang_up(seat);
        self.serial += 1;
        self.seats[seat] = ConnectionId(self.serial);
        let arrival = Arrival {
            address: [192, 0, 2, 1].into(),
            key: KEYS[seat].public().clone(),
            hash,
        };
        let mut credentials = Credentials::default();
        credentials.auth_data = auth_data;
        self.network
            .handle_arrival_with(self.seats[seat], arrival, credentials, self.now);
    }

    /// The founder of `a` makes a seat an operator there.
    pub fn give_rank(&mut self, seat: usize) {
        let command = Command::MemberMode {
            channel: self.source.channels[0],
            modes: MemberModes::OPERATOR,
            client: self.source.clients[seat],
            founder_auth: None,
        };
        self.send(1, PacketType::Command, None, command.encode(1).unwrap());
    }

    /// A reload asks for the passphrase `a`, for seat 0's key, for either or for nothing.
    pub fn set_access(&mut self) {
        let mut setup = config::Setup::parse("server.operators = ['a:a']").unwrap();
        setup.config.server.passphrase = self.source.any::<bool>().then(|| "a".into());
        let key = *KEYS[0].public().fingerprint().as_bytes();
        setup
            .client_keys
            .extend(self.source.any::<bool>().then_some(key));
        self.network.set_access(&setup);
    }

    /// A recorded packet, after its seat's number. In it, 16 bytes of `0xc0 + n` stand for seat
    /// `n`'s ID, 8 of `0xd0 + n` for the `n`th channel's, and 8 of `0xe0` for the server's.
    pub fn replay(&mut self, bytes: &[u8]) {
        let Some((seat, bytes)) = bytes.split_first() else {
            return;
        };
        let (seat, mut bytes, it) = (usize::from(*seat) % SEATS, bytes.to_vec(), &self.source);
        let clients = (0xc0..).zip(it.clients.iter().copied().map(Id::Client));
        let channels = (0xd0..0xe0).zip(it.channels.iter().copied().map(Id::Channel));
        for (mark, id) in clients
            .chain(channels)
            .chain([(0xe0, Id::Server(it.server))])
        {
            let id = id.as_bytes();
            for start in 0..=bytes.len().saturating_sub(id.len()) {
                if let Some(place) = bytes.get_mut(start..start + id.len())
                    && place.iter().all(|&byte| byte == mark)
                {
                    place.copy_from_slice(id);
                }
            }
        }
        if let Some(packet) = Step::packet(&bytes) {
            if packet.kind == PacketType::ConnectionAuthRequest {
                self.arrive(seat, Hash::Sha1, None);
            }
            self.input(seat, packet);
        }
    }

    /// One step by a seat, as the fuzzer says.
    pub fn act(&mut self, seat: usize) {
        let it = &mut self.source;
        it.speaker = seat;
        match it.below(40) {
            32..36 => {
                let payload = it.any::<Hold>().encode().unwrap_or_default();
                self.send(seat, hold::PACKET, None, payload);
            }
            36..38 => {
                let token = vec![0; hold::TOKEN_LEN].into();
                let resume = Hold::Resume {
                    token,
                    position: it.any(),
                };
                self.log_in(seat, hold::PACKET, resume.encode().unwrap());
            }
            38..40 => {
                let command = Command::Service {
                    name: Some(it.any::<silc::access::Request>().to_string()),
                    auth: None,
                };
                self.send(
                    seat,
                    PacketType::Command,
                    None,
                    command.encode(1).unwrap_or_default(),
                );
            }
            0 => self.enter(seat),
            1 => {
                let client = it.any();
                let auth =
                    AuthPayload::sign(&KEYS[seat], &Id::Client(client), Hash::Sha1, &mut rng(0));
                let payload = ResumeClient {
                    client,
                    auth: auth.unwrap(),
                }
                .encode()
                .unwrap();
                self.log_in(seat, PacketType::ResumeClient, payload);
            }
            2 => {
                let auth = ConnectionAuth {
                    connection: it.pick(&[ConnectionType::Client, ConnectionType::Router]),
                    data: match it.any() {
                        true => KEYS[seat]
                            .sign(Hash::Sha1, b"link", &mut rng(0))
                            .unwrap()
                            .into(),
                        false => it.any(),
                    },
                };
                let steps = it.below(3);
                self.arrive(seat, Hash::Sha1, Some("link".into()));
                let packets = [
                    Packet::new(PacketType::ConnectionAuthRequest, Vec::new()),
                    Packet::new(PacketType::ConnectionAuth, auth.encode().unwrap()),
                ];
                packets
                    .into_iter()
                    .take(steps)
                    .for_each(|it| self.input(seat, it));
            }
            7..10 => {
                let to = it.any();
                let payload = it.any::<silc::Message>().encode(None, &mut rng(0));
                let kind = match to {
                    Id::Channel(_) => PacketType::ChannelMessage,
                    _ => it.pick(&[PacketType::PrivateMessage, PacketType::KeyAgreement]),
                };
                self.send(seat, kind, Some(to), payload.unwrap_or_default());
            }
            10 => {
                let command = Command::Whois {
                    nickname: None,
                    count: None,
                    attributes: Some(Request::ALL.encode()),
                    clients: it.any(),
                };
                self.send(
                    seat,
                    PacketType::Command,
                    None,
                    command.encode(1).unwrap_or_default(),
                );
            }
            3 => {
                let packet = it.any();
                self.input(seat, packet);
            }
            4 => {
                let Packet {
                    kind,
                    destination,
                    payload,
                    ..
                } = it.any();
                self.send(seat, kind, destination, payload);
            }
            5 => {
                let reply = ReplyPayload::only(it.below(4) as u16, it.any())
                    .encode()
                    .unwrap_or_default();
                self.send(seat, PacketType::CommandReply, None, reply);
            }
            choice => {
                let payload = it.any::<Command>().encode(1).unwrap_or_default();
                let payload = if choice == 6 {
                    it.damage(payload)
                } else {
                    payload
                };
                self.send(seat, PacketType::Command, None, payload);
            }
        }
    }

    pub fn pass_time(&mut self) {
        self.now +=
            Duration::from_secs(self.source.pick(&[1, 3, 5, 11, 31, 61, 901, 3601, 90_000]));
        self.network.handle_tick(self.now);
        self.deliver(None);
    }

    /// Whatever the server has saved, it must be able to read.
    pub fn restart(&mut self, clean: bool) {
        assert!(self.network.status().clients <= 6);
        let (saved, held) = match clean {
            true => Some(self.network.stop())
                .map(|(saved, held)| (saved, silc::plain::encode(&held)))
                .unwrap(),
            false => (self.network.founded_channels(), None),
        };
        let saved = serde_json::to_vec(&saved).unwrap();
        self.serial += 1;
        self.network = network(self.serial, self.now);
        self.network
            .restore(serde_json::from_slice(&saved).unwrap())
            .unwrap();
        if let Some(held) = held {
            self.network
                .restore_held(silc::plain::decode(&held, "held").unwrap())
                .unwrap();
        }
        self.closed.extend(self.seats);
    }

    pub fn is_closed(&self, seat: usize) -> bool {
        self.closed.contains(&self.seats[seat])
    }

    pub fn input(&mut self, seat: usize, packet: Packet) {
        let sender = self.source.clients[seat];
        self.network
            .handle_packet(self.seats[seat], packet, self.now);
        self.deliver(Some(Id::Client(sender)));
    }

    pub fn send(
        &mut self,
        seat: usize,
        kind: PacketType,
        destination: Option<Id>,
        payload: Vec<u8>,
    ) {
        let source = Some(Id::Client(self.source.clients[seat]));
        // No more than this fits in a packet beside the longest header.
        if payload.len() <= 65_535 - 66 {
            self.input(
                seat,
                Packet {
                    source,
                    destination,
                    ..Packet::new(kind, payload)
                },
            );
        }
    }

    fn hang_up(&mut self, seat: usize) {
        self.network.handle_closed(self.seats[seat], self.now);
        self.closed.insert(self.seats[seat]);
        self.deliver(None);
    }

    fn log_in(&mut self, seat: usize, kind: PacketType, payload: Vec<u8>) {
        self.arrive(seat, Hash::Sha1, None);
        let auth = ConnectionAuth {
            connection: ConnectionType::Client,
            data: "a".into(),
        };
        self.input(
            seat,
            Packet::new(PacketType::ConnectionAuth, auth.encode().unwrap()),
        );
        self.input(seat, Packet::new(kind, payload));
    }

    /// Checks all that the server sends, and learns the IDs in it.
    fn deliver(&mut self, sender: Option<Id>) {
        while let Some(output) = self.network.poll_output() {
            match output {
                Output::Send(to, packet) => {
                    assert!(!self.closed.contains(&to), "{packet:?} after the close");
                    let seat = self.seats.iter().position(|seat| *seat == to).unwrap();
                    match packet.source == Some(Id::Server(self.network.id())) {
                        true => self.read(seat, &packet),
                        // What was held is replayed when its recipient asks.
                        false if self.is_replay(seat) => {}
                        false => assert_eq!(packet.source, sender, "a forged sender"),
                    }
                    self.mail[seat].push(packet);
                }
                Output::Close(id) => _ = self.closed.insert(id),
                _ => {}
            }
        }
    }

    fn is_replay(&self, seat: usize) -> bool {
        self.replaying[seat] == self.seats[seat]
    }

    fn read(&mut self, seat: usize, packet: &Packet) {
        let payload = &packet.payload;
        assert!(payload.len() <= 65_535 - 34, "{packet:?} cannot be sent");
        match packet.kind {
            PacketType::NewId => self.source.clients[seat] = NewId::decode(payload).unwrap().0,
            PacketType::Notify => drop(Notify::decode(payload).unwrap()),
            hold::PACKET => match Hold::decode(payload).unwrap() {
                Hold::Resumed { client, .. } => {
                    (self.source.clients[seat], self.replaying[seat]) =
                        (client.client, self.seats[seat])
                }
                Hold::Live { .. } => self.replaying[seat] = ConnectionId(u64::MAX),
                _ => {}
            },
            PacketType::ChannelKey => drop(ChannelKey::decode(payload).unwrap()),
            PacketType::CommandReply => match ReplyPayload::decode(payload).unwrap().result {
                Ok(Reply::Nick { client, .. }) => self.source.clients[seat] = client,
                Ok(Reply::Join { channel, .. }) if !self.source.channels.contains(&channel) => {
                    self.source.channels.push(channel);
                }
                _ => {}
            },
            _ => {}
        }
    }
}
