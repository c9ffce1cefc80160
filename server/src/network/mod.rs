//! The server without I/O: decrypted packets and the time go in, packets and orders come out.
//!
//! The maps refer to each other (a member is a client, a client's channel exists), and only
//! `enter`, `remove_member`, `admit` and `remove_client` change both sides.

mod access;
mod channel;
mod client;
mod command;
mod departure;
mod door;
mod handover;
mod hold;
mod limits;
mod list;
mod login;
mod output;
mod overview;
mod proof;
mod relay;
#[cfg(test)]
mod simulation;
mod snapshot;
mod status;
mod watch;

use std::collections::{BTreeMap, BTreeSet, HashMap, VecDeque};
use std::net::IpAddr;
use std::time::{Duration, Instant, SystemTime};

use rand::rngs::StdRng;
use silc::{
    ChannelId, ChannelName, ClientId, Fingerprint, Hash, Id, Nickname, Packet, PacketType,
    PublicKey, ServerId,
};

pub use door::{Ban, Member, Refused};
pub use hold::Held;
pub use login::Credentials;
pub use output::Output;
pub use overview::{Overview, Present, Room};
pub use proof::{Proof, Verdict};
pub use snapshot::{BadSnapshot, Snapshot};
pub use status::Status;

pub(crate) use door::Roster;
pub(crate) use handover::Handover;
pub(crate) use limits::PROMPT_TIME;

use channel::Channel;
use client::{Client, Former, Handle};
use command::AttributeQuery;
use departure::Departure;
use login::{Connection, Stage};

/// Names a connection. The caller chooses it, and never uses one twice.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct ConnectionId(pub u64);

/// What a finished key exchange tells about a connection.
#[derive(Debug, Clone)]
pub struct Arrival {
    /// Where it comes from.
    pub address: IpAddr,
    /// The key that it has proved.
    pub key: PublicKey,
    /// The hash that was agreed.
    pub hash: Hash,
}

/// What a [`Network`] is made from.
#[derive(Debug, Clone)]
pub struct Settings {
    /// The name, passphrase, operators and limits.
    pub config: config::Server,
    /// Whether a channel may use MD5.
    pub allow_weak: bool,
    /// The server's public key.
    pub key: PublicKey,
    /// The time of day at the start, for STATS.
    pub started: SystemTime,
}

/// The clients and channels of one server.
pub struct Network {
    settings: Settings,
    /// The fingerprints of the keys that need no passphrase.
    client_keys: Vec<[u8; 20]>,
    door: door::Door,
    /// On the signatures in the packet that is being handled.
    verdicts: Vec<Verdict>,
    id: ServerId,
    rng: StdRng,
    started: Instant,
    now: Instant,
    next_heartbeat: Instant,
    connections: BTreeMap<ConnectionId, Connection>,
    next_handle: Handle,
    clients: BTreeMap<Handle, Client>,
    by_id: HashMap<ClientId, Handle>,
    by_nick: HashMap<Nickname, BTreeSet<Handle>>,
    /// The clients for whom it holds.
    by_token: HashMap<(Fingerprint, Vec<u8>), Handle>,
    pool: hold::Pool,
    /// Counts the keys of all channels.
    key_serial: u64,
    /// Oldest first.
    former: VecDeque<Former>,
    watchers: HashMap<watch::Target, BTreeSet<Handle>>,
    channels: BTreeMap<ChannelId, Channel>,
    by_name: BTreeMap<ChannelName, ChannelId>,
    queries: Vec<AttributeQuery>,
    next_question: u16,
    messages: u64,
    outputs: VecDeque<Output>,
}

impl Network {
    /// A network with no clients and no channels.
    pub fn new(settings: Settings, rng: StdRng, now: Instant) -> Self {
        // Clients treat IDs as opaque, and this one stays the same when the address changes.
        let id = ServerId::from_bytes(&settings.key.fingerprint().as_bytes()[..8]);
        Self {
            id: id.expect("eight bytes make a server ID"),
            settings,
            client_keys: Vec::new(),
            door: door::Door::default(),
            verdicts: Vec::new(),
            rng,
            started: now,
            now,
            next_heartbeat: now + limits::HEARTBEAT,
            connections: BTreeMap::new(),
            next_handle: Handle::default(),
            clients: BTreeMap::new(),
            by_id: HashMap::new(),
            by_nick: HashMap::new(),
            by_token: HashMap::new(),
            pool: hold::Pool::default(),
            key_serial: 0,
            former: VecDeque::new(),
            watchers: HashMap::new(),
            channels: BTreeMap::new(),
            by_name: BTreeMap::new(),
            queries: Vec::new(),
            next_question: 0,
            messages: 0,
            outputs: VecDeque::new(),
        }
    }

    /// The server's ID, which the packets of a key exchange carry too.
    pub fn id(&self) -> ServerId {
        self.id
    }

    /// Takes over who may connect, who may be an operator, and the message of the day. Those who
    /// are on stay as they are, unless the server is for members and they are none.
    pub fn set_access(&mut self, setup: &config::Setup) {
        let (ours, new) = (&mut self.settings.config, setup.server.clone());
        (ours.passphrase, ours.motd) = (new.passphrase, new.motd);
        (ours.operators, ours.operator_keys) = (new.operators, new.operator_keys);
        self.client_keys.clone_from(&setup.client_keys);
        self.door.members_only = setup.server_access == config::Access::Members;
        self.set_roster(self.roster());
    }

    /// Takes a packet, and checks its signatures here and now. Returns what it cost the sender, as
    /// time: a connection whose costs run far ahead of the clock should not be read until the
    /// clock has caught up.
    pub fn handle_packet(&mut self, from: ConnectionId, packet: Packet, now: Instant) -> Duration {
        let proofs = self.unchecked_proofs(from, &packet, &[]);
        let verdicts = proofs.into_iter().map(Proof::check).collect();
        self.handle_checked_packet(from, packet, verdicts, now)
    }

    /// The same for a packet whose [`unchecked_proofs`](Self::unchecked_proofs) the caller has
    /// checked. A signature without a verdict counts as false.
    pub fn handle_checked_packet(
        &mut self,
        from: ConnectionId,
        packet: Packet,
        verdicts: Vec<Verdict>,
        now: Instant,
    ) -> Duration {
        self.verdicts = verdicts;
        let cost = self.route(from, packet, now);
        self.verdicts = Vec::new();
        cost
    }

    fn route(&mut self, from: ConnectionId, packet: Packet, now: Instant) -> Duration {
        self.now = now;
        let Some(connection) = self.connections.get(&from) else {
            return Duration::ZERO;
        };
        if packet.kind == PacketType::Disconnect {
            self.handle_closed(from, now);
            self.outputs.push_back(Output::Close(from));
            return Duration::ZERO;
        }
        let Stage::Registered(sender) = connection.stage else {
            self.handle_login(from, &packet);
            return limits::COMMAND_COST;
        };
        if silc::hold::is_relayed(&packet) {
            self.count_received(sender, &packet);
        }
        let client = &self.clients[&sender];
        match (packet.kind, packet.source) {
            (PacketType::Heartbeat, _) => {}
            (silc::hold::PACKET, _) => return self.handle_hold(sender, &packet.payload),
            // What was sent before the reply to NICK came carries the former ID.
            (PacketType::Command, Some(Id::Client(id))) if client.goes_by(id) => {
                return self.handle_command(sender, &packet.payload);
            }
            (PacketType::CommandReply, Some(Id::Client(id))) if client.goes_by(id) => {
                self.handle_attributes(sender, &packet.payload);
            }
            (_, source) if source == Some(Id::Client(client.id)) => {
                let cost = self.relay(sender, packet);
                self.tell_received(sender, false);
                return cost;
            }
            (_, source) => self.report(sender, silc::Status::BadClientId, source),
        }
        limits::LOOKUP_COST
    }

    /// Takes the end of a connection. Its client signs off, unless it had detached or is held for.
    pub fn handle_closed(&mut self, id: ConnectionId, now: Instant) {
        self.now = now;
        if let Some(Stage::Registered(client)) = self.connections.remove(&id).map(|it| it.stage) {
            self.client_mut(client).connection = None;
            self.lose_link(client);
        }
    }

    /// Does what is due. Call it about once a second.
    pub fn handle_tick(&mut self, now: Instant) {
        self.now = now;
        self.expire_logins();
        self.expire_queries(false);
        self.tell_all_received();
        self.expire_detached();
        self.tend_channels();
        if now >= self.next_heartbeat {
            self.next_heartbeat = now + limits::HEARTBEAT;
            // A write is what makes TCP notice a peer that has vanished.
            let everyone: Vec<_> = self.clients.keys().copied().collect();
            for client in everyone {
                self.send(client, PacketType::Heartbeat, Vec::new());
            }
        }
    }

    /// The next thing to do. Order matters.
    pub fn poll_output(&mut self) -> Option<Output> {
        self.outputs.pop_front()
    }
}
