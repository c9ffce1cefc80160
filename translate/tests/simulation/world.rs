//! The server, and for each user a gateway, a client and one device.

use std::collections::{BTreeMap, HashSet};
use std::net::Ipv4Addr;
use std::sync::OnceLock;
use std::time::{Duration, Instant, SystemTime};

use irc::{Caps, Message};
use rand::SeedableRng;
use rand::rngs::StdRng;
use server::network::{self, Arrival, ConnectionId, Network};
use silc::{
    Client, ClientConfig, Event, Id, KeyPair, Link, LinkConfig, LinkEvent, Nickname, ResumeRecord,
};
use silcbnc_translate::{
    Change, Gateway, Now, Output, PinnedNick, Record, Remembered, Settings, Stamp, Ticket, Viewer,
    render,
};

use crate::device::Device;

const CAPS: Caps = Caps::MULTI_PREFIX
    .union(Caps::USERHOST_IN_NAMES)
    .union(Caps::ECHO_MESSAGE)
    .union(Caps::AWAY_NOTIFY);
const KEYS: usize = 6;

pub(crate) struct World {
    network: Network,
    pub(crate) users: Vec<User>,
    /// Makes of a packet to user 0 what another kind of server would have sent.
    pub(crate) meddle: fn(silc::Packet) -> Vec<silc::Packet>,
    now: Now,
    serial: u64,
}

pub(crate) struct User {
    pub(crate) gateway: Gateway,
    pub(crate) device: Device,
    /// What its commands are sent with.
    pub(crate) caps: Caps,
    pub(crate) client: Option<Client>,
    pub(crate) open: HashSet<Ticket>,
    /// Nothing passes between the client and the server.
    pub(crate) frozen: bool,
    /// How many bytes the server has had.
    pub(crate) sent: usize,
    pub(crate) negotiation: silc::Negotiation,
    /// The server reports them with the key of this user.
    pub(crate) reported_as: usize,
    /// What a store would hold.
    pub(crate) scrollback: Vec<Record>,
    /// The folders of each of those records.
    filed: Vec<Vec<String>>,
    pub(crate) pinned: BTreeMap<String, PinnedNick>,
    preferences: BTreeMap<String, String>,
    /// What the service has said.
    pub(crate) news: Vec<String>,
    /// The server's end.
    far: Option<(ConnectionId, Link)>,
    resume: Option<ResumeRecord>,
}

pub(crate) fn key_pair(index: usize) -> KeyPair {
    static PAIRS: [OnceLock<KeyPair>; KEYS] = [const { OnceLock::new() }; KEYS];
    let mut rng = StdRng::seed_from_u64(index as u64);
    let generate = || KeyPair::generate(2048, "test", "localhost", &mut rng).expect("a key pair");
    PAIRS[index].get_or_init(generate).clone()
}

impl World {
    /// Users who are logged in. User 1's user name is `u1`, whatever their nick.
    pub(crate) fn new(nicks: &[&str]) -> Self {
        let now = Now {
            instant: Instant::now(),
            unix_ms: 1_800_000_000_000,
        };
        let settings = network::Settings {
            config: config::Server::default(),
            allow_weak: false,
            key: key_pair(KEYS - 1).public().clone(),
            started: SystemTime::UNIX_EPOCH,
        };
        let mut world = Self {
            network: Network::new(settings, StdRng::seed_from_u64(0), now.instant),
            users: nicks
                .iter()
                .enumerate()
                .map(|(index, nick)| User::new(index, nick, now))
                .collect(),
            meddle: |packet| vec![packet],
            now,
            serial: 0,
        };
        (0..nicks.len()).for_each(|user| world.connect(user));
        world.settle();
        world
    }

    pub(crate) fn connect(&mut self, index: usize) {
        self.serial += 1;
        let (rng, user) = (
            || StdRng::seed_from_u64(self.serial),
            &mut self.users[index],
        );
        if user.client.is_none() {
            let mut config = ClientConfig::new(key_pair(index), user.gateway.silc_nick().clone());
            (config.user, config.resume) = (format!("u{index}"), user.resume.clone());
            config.negotiation = user.negotiation;
            user.client = Some(Client::new(config, rng(), self.now.instant));
            let mut link = Link::responder(LinkConfig::new(key_pair(KEYS - 1)), rng());
            link.set_ids(Some(Id::Server(self.network.id())), None);
            user.far = Some((ConnectionId(self.serial), link));
        }
    }

    /// Breaks a user's link at both ends.
    pub(crate) fn cut(&mut self, index: usize) {
        let user = &mut self.users[index];
        if let (Some((id, _)), Some(client)) = (user.far.take(), &mut user.client) {
            self.network.handle_closed(id, self.now.instant);
            client.handle_eof(self.now.instant);
            user.drain(self.now);
        }
    }

    /// Gives a user a new gateway, with the pins that the old one has had stored.
    pub(crate) fn restart(&mut self, index: usize) {
        self.cut(index);
        let user = &mut self.users[index];
        user.gateway = gateway(index, user.gateway.silc_nick().as_str(), self.now);
        (user.gateway).keep_pins(user.pinned.values().cloned(), &user.preferences);
        user.device = attach(&user.gateway, None);
        self.connect(index);
    }

    /// The lines that a plain device gets which attaches now, and has had this many records.
    pub(crate) fn replay(&self, index: usize, had: usize) -> Vec<Message> {
        let user = &self.users[index];
        let present = (user.gateway).after_burst(user.client.as_ref(), self.now.unix_ms);
        let (caps, nick) = (Caps::SERVER_TIME, user.gateway.nick());
        let stamp = Stamp {
            replay: true,
            ..Stamp::default()
        };
        let mut bytes = Vec::new();
        for record in &user.scrollback[had..] {
            present.render(record, &stamp, &Viewer { caps, nick }, &mut bytes);
        }
        let text = String::from_utf8(bytes).expect("UTF-8");
        let lines = text.lines().map(|it| Message::parse(it).expect("a line"));
        lines.collect()
    }

    pub(crate) fn detach(&mut self, index: usize) {
        if let Some(client) = self.users[index].client.as_mut().filter(|it| it.is_ready()) {
            client.detach();
        }
    }

    /// Gives a line to a user's gateway. Nothing travels until the world moves.
    pub(crate) fn send(&mut self, index: usize, line: &str) {
        self.serial += 1;
        let ticket = Ticket {
            device: 0,
            serial: self.serial,
        };
        println!("{index} > {line}");
        let (user, line) = (
            &mut self.users[index],
            Message::parse(line).expect("a line"),
        );
        user.open.insert(ticket);
        (user.gateway).command(user.client.as_mut(), ticket, user.caps, &line, self.now);
        user.drain(self.now);
    }

    /// Sends a line, lets all else happen that takes no time, and returns the user's new lines.
    pub(crate) fn ask(&mut self, index: usize, line: &str) -> Vec<String> {
        self.take(index);
        self.send(index, line);
        self.settle();
        self.take(index)
    }

    /// Gives a user's gateway an event that this server never causes, and returns the new lines.
    pub(crate) fn inject(&mut self, index: usize, event: Event) -> Vec<String> {
        self.take(index);
        let user = &mut self.users[index];
        user.gateway
            .event(user.client.as_mut().expect("a client"), event, self.now);
        user.drain(self.now);
        self.take(index)
    }

    /// A user's lines since the last call, without their sources if those are the server.
    pub(crate) fn take(&mut self, index: usize) -> Vec<String> {
        let lines = self.users[index].device.lines.drain(..);
        lines
            .map(|line| line.to_string().trim_start_matches(":bnc.test ").into())
            .collect()
    }

    pub(crate) fn settle(&mut self) {
        while (0..self.users.len())
            .filter(|&user| self.step(user))
            .count()
            > 0
        {}
    }

    pub(crate) fn wait(&mut self, seconds: u32) {
        for _ in 0..seconds {
            self.now.instant += Duration::from_secs(1);
            self.now.unix_ms += 1000;
            self.network.handle_tick(self.now.instant);
            self.users.iter_mut().for_each(|user| user.tick(self.now));
            self.settle();
        }
    }

    /// Moves one round of bytes each way on a user's link, and tells whether there were any.
    pub(crate) fn step(&mut self, index: usize) -> bool {
        self.route();
        let (user, now) = (&mut self.users[index], self.now);
        let (Some(client), Some((id, link)), false) =
            (&mut user.client, &mut user.far, user.frozen)
        else {
            return false;
        };
        let (down, up) = (link.take_output(), client.take_output());
        client.handle_input(&down, now.instant);
        link.handle_input(&up);
        user.sent += up.len();
        while let Some(event) = link.poll_event() {
            match event {
                LinkEvent::PeerKey(_) => link.accept_peer(),
                LinkEvent::Established => {
                    let arrival = Arrival {
                        address: Ipv4Addr::LOCALHOST.into(),
                        key: key_pair(user.reported_as).public().clone(),
                        hash: link.suite().expect("a suite").hash,
                    };
                    self.network.handle_arrival(*id, arrival, now.instant);
                }
                LinkEvent::Packet(packet) => {
                    _ = self.network.handle_packet(*id, packet, now.instant)
                }
                _ => {}
            }
        }
        user.drain(now);
        !down.is_empty() || !up.is_empty()
    }

    fn route(&mut self) {
        while let Some(output) = self.network.poll_output() {
            let (network::Output::Send(to, _) | network::Output::Close(to)) = output else {
                continue;
            };
            let is_it = |user: &&mut User| user.far.as_ref().is_some_and(|(id, _)| *id == to);
            let is_first = self.users.first_mut().is_some_and(|it| is_it(&it));
            let Some(user) = self.users.iter_mut().find(is_it) else {
                continue;
            };
            let (Some((_, link)), Some(client)) = (&mut user.far, &mut user.client) else {
                continue;
            };
            if let network::Output::Send(_, packet) = output {
                let packet = silc::Packet::clone(&packet);
                let packets = match is_first {
                    true => (self.meddle)(packet),
                    false => vec![packet],
                };
                for packet in packets {
                    link.send(&packet).expect("an open link");
                }
            } else {
                client.handle_input(&link.take_output(), self.now.instant);
                user.drain(self.now);
                user.client
                    .iter_mut()
                    .for_each(|it| it.handle_eof(self.now.instant));
                user.drain(self.now);
            }
        }
    }
}

impl User {
    fn new(index: usize, nick: &str, now: Now) -> Self {
        let mut gateway = gateway(index, nick, now);
        gateway.keep_pins([], &BTreeMap::new());
        Self {
            device: attach(&gateway, None),
            gateway,
            caps: CAPS,
            client: None,
            open: HashSet::new(),
            frozen: false,
            sent: 0,
            negotiation: silc::Negotiation::Answer,
            reported_as: index,
            scrollback: Vec::new(),
            filed: Vec::new(),
            pinned: BTreeMap::new(),
            preferences: BTreeMap::new(),
            news: Vec::new(),
            far: None,
            resume: None,
        }
    }

    /// The texts of the stored messages of a conversation.
    pub(crate) fn history(&self, name: &str) -> Vec<&str> {
        let folders = self.gateway.folders().of(name);
        (self.scrollback.iter().zip(&self.filed))
            .filter(|(it, filed)| {
                it.kind.is_message() && filed.iter().any(|it| folders.contains(it))
            })
            .map(|(record, _)| record.text.as_str())
            .collect()
    }

    pub(crate) fn is_detached(&self) -> bool {
        self.resume.is_some()
    }

    /// What a device that attached now would know.
    pub(crate) fn newcomer(&self) -> Device {
        attach(&self.gateway, self.client.as_ref())
    }

    fn tick(&mut self, now: Now) {
        if let Some(client) = &mut self.client {
            client.handle_timeout(now.instant);
        }
        self.drain(now);
        if self
            .gateway
            .poll_timeout()
            .is_some_and(|due| due <= now.instant)
        {
            self.gateway.handle_timeout(self.client.as_mut(), now);
            self.drain(now);
            assert!(
                self.gateway
                    .poll_timeout()
                    .is_none_or(|due| due > now.instant)
            );
        }
    }

    fn drain(&mut self, now: Now) {
        loop {
            while let Some(output) = self.gateway.poll_output() {
                self.carry_out(output, now);
            }
            let Some(client) = &mut self.client else {
                return;
            };
            let Some(event) = client.poll_event(now.instant) else {
                return;
            };
            println!("{} {event:?}", self.gateway.source());
            let is_last = matches!(event, Event::Closed(_));
            match &event {
                Event::Detached(record) => self.resume = Some(record.clone()),
                Event::Ready { .. } | Event::Closed(silc::CloseReason::ResumeRefused(_)) => {
                    self.resume = None
                }
                _ => {}
            }
            self.gateway.event(client, event, now);
            if is_last {
                (self.client, self.far) = (None, None);
            }
        }
    }

    fn carry_out(&mut self, output: Output, now: Now) {
        if let Output::Reply(ticket, _) | Output::Record(_, Some(ticket)) = &output {
            assert!(self.open.contains(ticket), "{output:?} after its Done");
        }
        match output {
            Output::Done(ticket) => assert!(self.open.remove(&ticket), "a second Done"),
            Output::Reply(_, line) | Output::Direct(_, line) => self.device.read(line),
            Output::Broadcast {
                except: None, line, ..
            } => self.device.read(line),
            Output::Record(record, _) => {
                self.show(&record);
                self.filed.push(self.gateway.folders_for(&record));
                self.scrollback.push(record);
            }
            Output::Passing(record) => self.show(&record),
            Output::Notice(None, text) => self.news.push(text),
            Output::Remember(Change::Pinned(row)) => _ = self.pinned.insert(row.nick.clone(), row),
            Output::Remember(Change::Unpinned(nick)) => _ = self.pinned.remove(&nick),
            Output::Remember(Change::Preference(key, value)) => match value {
                Some(value) => _ = self.preferences.insert(key, value),
                None => _ = self.preferences.remove(&key),
            },
            Output::Entered(channel, _) => {
                let lines = self
                    .gateway
                    .channel_details(self.client.as_ref(), &channel, CAPS);
                lines.into_iter().for_each(|line| self.device.read(line));
            }
            Output::Outgoing(message) => self.gateway.send(self.client.as_mut(), message, now),
            _ => {}
        }
    }

    fn show(&mut self, record: &Record) {
        let viewer = Viewer {
            caps: CAPS,
            nick: &self.device.nick,
        };
        let mut bytes = Vec::new();
        render(record, &Stamp::default(), &viewer, &mut bytes);
        for line in String::from_utf8(bytes).expect("UTF-8").lines() {
            self.device.read(Message::parse(line).expect("a line"));
        }
    }
}

fn gateway(index: usize, nick: &str, now: Now) -> Gateway {
    let mut settings = Settings::new("bnc.test", "net", Nickname::new(nick).expect("a nick"));
    settings.user = format!("u{index}");
    let mut gateway = Gateway::new(settings, Remembered::default());
    gateway.set_device(0, CAPS, now);
    gateway
}

fn attach(gateway: &Gateway, client: Option<&Client>) -> Device {
    let mut lines = gateway.welcome();
    for channel in gateway.channels() {
        lines.push(gateway.join_line(channel, CAPS));
        lines.extend(gateway.channel_details(client, channel, CAPS));
    }
    let mut device = Device::default();
    lines.into_iter().for_each(|line| device.read(line));
    device
}
