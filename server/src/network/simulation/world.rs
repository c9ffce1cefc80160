//! A server and its clients, joined by wires that carry one packet at a time.

use std::collections::VecDeque;
use std::time::{Duration, Instant, UNIX_EPOCH};

use rand::rngs::StdRng;
use rand::{Rng, RngExt, SeedableRng};
use silc::{Client, Id, Link, LinkConfig, LinkEvent, plain};

use super::user::{KEYS, User};
use crate::network::{Arrival, ConnectionId, Network, Output, Settings};

pub(super) const ANN: usize = 0;
pub(super) const BOB: usize = 1;
pub(super) const CAT: usize = 2;
pub(super) const DAN: usize = 3;

/// What can happen to ann, or to the server.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Fault {
    /// Both ends notice.
    Cut,
    /// Neither does, and nothing arrives any more.
    Silence,
    /// Nothing arrives for some seconds, and then all does.
    Stall,
    /// After the next packet, and before its commit.
    Crash,
    /// A DETACH, and a resume from the store.
    Restart,
    Upgrade,
    ServerRestart,
    ServerUpgrade,
    ServerCrash,
}

pub(super) struct World {
    pub(super) network: Network,
    pub(super) users: [User; 4],
    pub(super) now: Instant,
    /// How many packets have been delivered, and after which of them what happens.
    pub(super) steps: usize,
    pub(super) faults: VecDeque<(usize, Fault)>,
    pub(super) rng: StdRng,
    wires: [Option<Wire>; 4],
    holding: config::Holding,
    epoch: Instant,
    connections: u64,
    is_crashing: bool,
    is_upgrading: bool,
}

struct Wire {
    id: ConnectionId,
    /// The server's end, into which the client has written.
    link: Link,
    may_have_input: bool,
    /// An empty one is the end of the connection.
    down: VecDeque<Vec<u8>>,
    stalled_until: Option<Instant>,
}

impl World {
    pub(super) fn new(seed: u64, holding: config::Holding) -> Self {
        // So that the clock can be set back by days.
        let now = Instant::now() + Duration::from_secs(1 << 20);
        let mut rng = StdRng::seed_from_u64(seed);
        let nicks = ["ann", "bob", "cat", "dan"];
        Self {
            network: network(&mut rng, holding, now, now),
            users: std::array::from_fn(|index| User::new(index, nicks[index])),
            now,
            steps: 0,
            faults: VecDeque::new(),
            rng,
            wires: Default::default(),
            holding,
            epoch: now,
            connections: 0,
            is_crashing: false,
            is_upgrading: false,
        }
    }

    /// Waits until a user is on, and has its client do something.
    pub(super) fn act(&mut self, user: usize, action: impl FnOnce(&mut Client)) {
        self.await_ready(user);
        action(self.users[user].client.as_mut().unwrap());
        self.turn(user);
    }

    pub(super) fn say(&mut self, user: usize, to: &str, text: &str) {
        self.await_ready(user);
        self.users[user].say(to, text, self.now);
        self.turn(user);
    }

    /// Delivers up to so many packets.
    pub(super) fn run(&mut self, packets: usize) {
        (0..packets).take_while(|_| self.step()).count();
    }

    pub(super) fn settle(&mut self) {
        self.run(1_000_000);
    }

    /// Lets time pass, a second at a time at first.
    pub(super) fn wait(&mut self, seconds: u64) {
        for second in 0..seconds.min(200) {
            self.settle();
            self.now += Duration::from_secs(if second == 199 { seconds - 199 } else { 1 });
            self.tick();
        }
        self.settle();
    }

    pub(super) fn detach(&mut self, user: usize) {
        self.act(user, |it| _ = it.detach());
        self.users[user].is_wanted = false;
        self.settle();
        self.users[user].crash();
    }

    pub(super) fn await_ready(&mut self, user: usize) {
        self.users[user].is_wanted = true;
        for _ in 0..100_000 {
            if self.users[user].is_ready() && !(user == ANN && self.is_upgrading) {
                return;
            }
            if !self.step() {
                self.now += Duration::from_secs(1);
                self.tick();
            }
        }
        panic!("user {user} never gets ready");
    }

    pub(super) fn inflict(&mut self, fault: Fault) {
        match fault {
            Fault::Cut => self.cut(ANN),
            Fault::Silence | Fault::Stall => {
                let time = Duration::from_secs(if fault == Fault::Stall { 4 } else { 1 << 20 });
                self.wires[ANN]
                    .iter_mut()
                    .for_each(|it| it.stalled_until = Some(self.now + time));
            }
            Fault::Crash => self.is_crashing = true,
            Fault::Restart => {
                self.users[ANN]
                    .client
                    .iter_mut()
                    .for_each(|it| _ = it.detach());
                self.turn(ANN);
            }
            Fault::Upgrade => self.is_upgrading = true,
            Fault::ServerRestart | Fault::ServerCrash => {
                let (snapshot, held) = self.network.stop();
                self.network = network(&mut self.rng, self.holding, self.now, self.epoch);
                if fault == Fault::ServerRestart {
                    self.network.restore(through_bytes(&snapshot)).unwrap();
                    self.network.restore_held(through_bytes(&held)).unwrap();
                }
                (0..4).for_each(|user| self.cut(user));
            }
            Fault::ServerUpgrade => {
                self.network.wind_down(self.now);
                self.dispatch();
                let handed = through_bytes(&self.network.hand_over());
                self.network = network(&mut self.rng, self.holding, self.now, self.epoch);
                self.network.take_over(handed).unwrap();
                for user in 0..4 {
                    let rng = StdRng::from_rng(&mut self.rng);
                    let Some(wire) = &mut self.wires[user] else {
                        continue;
                    };
                    match wire.link.hand_over() {
                        Some(bytes) => {
                            wire.link = Link::take_over(link_config(), &bytes, rng).unwrap()
                        }
                        None => self.cut(user),
                    }
                }
            }
        }
    }

    fn tick(&mut self) {
        self.network.handle_tick(self.now);
        self.dispatch();
        for user in 0..4 {
            self.users[user]
                .client
                .iter_mut()
                .for_each(|it| it.handle_timeout(self.now));
            self.turn(user);
        }
    }

    /// Delivers one packet, and tells whether there was any.
    fn step(&mut self) -> bool {
        let mut choices = Vec::new();
        for user in 0..4 {
            if self.users[user].client.is_none() && self.users[user].is_wanted {
                self.connect(user);
            }
            if let Some(wire) = self.wires[user]
                .as_ref()
                .filter(|it| it.stalled_until <= Some(self.now))
            {
                choices.extend(wire.may_have_input.then_some((user, true)));
                choices.extend((!wire.down.is_empty()).then_some((user, false)));
            }
        }
        if choices.is_empty() {
            return false;
        }
        let is_delivered = match choices[self.rng.random_range(..choices.len())] {
            (user, true) => self.deliver_up(user),
            (user, false) => self.deliver_down(user),
        };
        self.steps += usize::from(is_delivered);
        while let Some((_, fault)) = self.faults.pop_front_if(|it| it.0 <= self.steps) {
            self.inflict(fault);
        }
        true
    }

    fn connect(&mut self, user: usize) {
        self.users[user].connect(&mut self.rng, self.now);
        let mut link = Link::responder(link_config(), StdRng::from_rng(&mut self.rng));
        link.set_ids(Some(Id::Server(self.network.id())), None);
        self.connections += 1;
        let (id, down) = (ConnectionId(self.connections), VecDeque::new());
        self.wires[user] = Some(Wire {
            id,
            link,
            may_have_input: false,
            down,
            stalled_until: None,
        });
        self.turn(user);
    }

    fn deliver_up(&mut self, user: usize) -> bool {
        let wire = self.wires[user].as_mut().unwrap();
        let event = wire.link.poll_event();
        wire.may_have_input = event.is_some();
        let is_packet = matches!(event, Some(LinkEvent::Packet(_)));
        match event {
            Some(LinkEvent::PeerKey(_)) => wire.link.accept_peer(),
            Some(LinkEvent::Established) => {
                let (key, hash) = (
                    wire.link.peer_key().unwrap().clone(),
                    wire.link.suite().unwrap().hash,
                );
                let arrival = Arrival {
                    address: [192, 0, 2, 1].into(),
                    key,
                    hash,
                };
                self.network.handle_arrival(wire.id, arrival, self.now);
            }
            Some(LinkEvent::Packet(packet)) => {
                _ = self.network.handle_packet(wire.id, packet, self.now)
            }
            Some(LinkEvent::Failed(error)) => panic!("{error}"),
            _ => {}
        }
        wire.down
            .extend(Some(wire.link.take_output()).filter(|it| !it.is_empty()));
        self.dispatch();
        is_packet
    }

    fn deliver_down(&mut self, user: usize) -> bool {
        let bytes = self.wires[user].as_mut().unwrap().down.pop_front().unwrap();
        match &mut self.users[user].client {
            Some(client) if bytes.is_empty() => client.handle_eof(self.now),
            Some(client) => client.handle_input(&bytes, self.now),
            None => {}
        }
        self.turn(user);
        true
    }

    fn turn(&mut self, user: usize) {
        self.users[user].poll(self.now);
        if user == ANN && std::mem::take(&mut self.is_crashing) {
            self.users[ANN].crash();
            return self.cut(ANN);
        }
        let output = self.users[user].flush();
        if let Some(wire) = self.wires[user].as_mut().filter(|_| !output.is_empty()) {
            wire.link.handle_input(&output);
            wire.may_have_input = true;
        }
        if user == ANN && self.is_upgrading {
            let calm = self.users[ANN].client.iter_mut().filter(|it| it.is_calm());
            calm.for_each(|it| it.wind_down(false));
            if self.users[ANN].hand_over(&mut self.rng, self.now) {
                self.is_upgrading = false;
                self.turn(ANN);
            }
        }
    }

    fn cut(&mut self, user: usize) {
        if let Some(wire) = self.wires[user].take() {
            self.network.handle_closed(wire.id, self.now);
            self.dispatch();
        }
        self.users[user]
            .client
            .iter_mut()
            .for_each(|it| it.handle_eof(self.now));
        self.turn(user);
    }

    fn dispatch(&mut self) {
        while let Some(output) = self.network.poll_output() {
            let (Output::Send(to, _) | Output::Close(to)) = &output else {
                continue;
            };
            if let Some(wire) = self.wires.iter_mut().flatten().find(|it| it.id == *to) {
                if let Output::Send(_, packet) = output {
                    wire.link.send(&packet).unwrap();
                }
                wire.down.push_back(wire.link.take_output());
            }
        }
    }
}

fn through_bytes<T: serde::Serialize + serde::de::DeserializeOwned>(value: &T) -> T {
    plain::decode(&plain::encode(value).unwrap(), "state").unwrap()
}

/// With the smallest group, since there are thousands of logins.
fn link_config() -> LinkConfig {
    let mut config = LinkConfig::new(KEYS[4].clone());
    config.algorithms.groups = vec![silc::Group::Modp1536];
    config
}

fn network(rng: &mut StdRng, holding: config::Holding, now: Instant, epoch: Instant) -> Network {
    let settings = Settings {
        config: config::Server {
            detach_time: None,
            ..Default::default()
        },
        allow_weak: false,
        key: KEYS[4].public().clone(),
        started: UNIX_EPOCH + Duration::from_secs(1 << 30) + (now - epoch),
    };
    let mut network = Network::new(settings, StdRng::seed_from_u64(rng.next_u64()), now);
    network.set_holding(holding);
    network
}
