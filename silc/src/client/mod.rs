//! The client: one session on one SILC server, as a state machine without I/O.
//!
//! Input changes the state in two stages. What packets depend on (IDs, keys, mode masks) changes
//! as it arrives. What the caller sees (members, nicks, topics) goes through the backlog, and
//! changes when the event that reports it is polled.

mod apply;
mod backlog;
mod channel;
mod command;
mod config;
mod confirm;
mod error;
mod event;
mod ghost;
mod handover;
mod holding;
mod jobs;
mod keepalive;
mod keyring;
mod login;
mod lookup;
mod message;
mod notify;
mod offer;
mod options;
mod peer;
mod pending;
mod private;
mod proof;
mod record;
mod redelivery;
mod reply;
mod request;
mod response;
mod restore;
mod returning;
mod route;
mod sequencer;
#[cfg(test)]
mod tests;
mod timer;
mod topology;

use std::collections::{BTreeMap, VecDeque};
use std::fmt;
use std::time::Instant;

use rand::SeedableRng;
use rand::rngs::StdRng;

pub use self::channel::Channel;
pub use self::config::ClientConfig;
pub use self::error::{CloseReason, RequestError, SendError};
pub use self::event::{
    Actor, AttributeQuery, Delivery, Departure, Event, KeyNews, MessageId, Protection, WatchChange,
};
pub use self::ghost::Ghost;
pub use self::holding::{KeptId, Progress};
pub use self::keyring::ChannelKeyInfo;
pub use self::offer::Offer;
pub use self::options::{Credential, JoinOptions, ModeChange, WatchTarget};
use self::peer::{Identity, Peers};
pub use self::peer::{Peer, PeerId};
pub use self::private::Negotiation;
pub use self::record::ResumeRecord;
pub use self::response::{Listing, RequestId, Response, Whois, Whowas};
use self::timer::{Clock, Timer};
pub use self::topology::ServerKind;
use crate::{
    ChannelName, Cipher, DecodeError, Group, Hash, Hmac, Id, KeyPair, Link, LinkError, LinkEvent,
    LinkSendError, Packet, PacketType, PublicKey, Secret, ServerId, TooLong, hold,
};

/// One session on one SILC server.
///
/// After any call that takes `&mut self`, drain [`poll_event`](Self::poll_event), write what
/// [`take_output`](Self::take_output) gives, and wait for input until
/// [`poll_timeout`](Self::poll_timeout).
pub struct Client {
    config: ClientConfig,
    rng: StdRng,
    clock: Clock,
    link: Link,
    phase: Phase,
    /// `Ready` has been polled, and `Closed` has not.
    ready: bool,
    /// NICK is under way. The server drops packets with our old ID, so nothing may be sent.
    renaming: bool,
    server: Option<ServerId>,
    server_name: Option<String>,
    keepalive: keepalive::Keepalive,
    peers: Peers,
    lookups: lookup::Lookups,
    channels: Vec<Channel>,
    routes: Vec<route::Route>,
    keyrings: BTreeMap<ChannelName, Box<keyring::Keyring>>,
    private: private::PrivateKeys,
    sequencer: sequencer::Sequencer,
    pending: Vec<pending::Pending>,
    identifier: u16,
    backlog: backlog::Backlog,
    jobs: jobs::Jobs,
    redelivery: redelivery::Redelivery,
    topology: topology::Topology,
    confirmation: confirm::Confirmation,
    holding: Option<Box<holding::Holding>>,
    outbox: holding::Outbox,
    kept: holding::KeptMessages,
    ledger: holding::Ledger,
    /// Those of a held session's channels, until the server has described them.
    passphrases: Vec<(ChannelName, Secret)>,
    /// Set while it winds down for a hand-over.
    parked: Option<Box<handover::Parked>>,
    /// What the process before has left unread.
    inherited: VecDeque<Packet>,
}

enum Phase {
    Exchanging,
    AskingMethod,
    Authenticating,
    Registering,
    Restoring(Box<restore::Restore>),
    Ready,
    /// The server has until then to close the connection, for that reason.
    Ending(Box<CloseReason>, Timer),
    Closed,
}

/// What the key exchange settled.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct LinkInfo {
    /// The session cipher.
    pub cipher: Cipher,
    /// The hash of the key exchange.
    pub hash: Hash,
    /// The session HMAC.
    pub hmac: Hmac,
    /// The Diffie-Hellman group.
    pub group: Group,
    /// Whether each rekey runs Diffie-Hellman again.
    pub pfs: bool,
    /// The key that the server proved.
    pub server_key: PublicKey,
    /// The server's protocol and software version.
    pub server_version: String,
    /// How many rekeys there have been.
    pub rekeys: u32,
}

impl Client {
    /// Starts the key exchange, whose first packet is then in the output. Seed `rng` from the
    /// operating system: every secret of the session comes from it.
    pub fn new(config: ClientConfig, mut rng: StdRng, now: Instant) -> Self {
        let link = Link::initiator(config.link(), StdRng::from_rng(&mut rng));
        Self::on_link(config, link, rng, now)
    }

    fn on_link(config: ClientConfig, link: Link, rng: StdRng, now: Instant) -> Self {
        let nick = config
            .resume
            .as_ref()
            .map_or(config.nick.as_str(), ResumeRecord::nick);
        let mut me = Identity::new([nick, &config.user, "", &config.real_name]);
        me.fingerprint = Some(config.key_pair.public().fingerprint());
        let clock = Clock::new(now);
        Self {
            link,
            keepalive: keepalive::Keepalive::new(&config, &clock),
            config,
            rng,
            clock,
            phase: Phase::Exchanging,
            ready: false,
            renaming: false,
            server: None,
            server_name: None,
            peers: Peers::new(me),
            lookups: lookup::Lookups::default(),
            channels: Vec::new(),
            routes: Vec::new(),
            keyrings: BTreeMap::new(),
            private: private::PrivateKeys::default(),
            sequencer: sequencer::Sequencer::default(),
            pending: Vec::new(),
            identifier: 0,
            backlog: backlog::Backlog::default(),
            jobs: jobs::Jobs::default(),
            redelivery: redelivery::Redelivery::default(),
            topology: topology::Topology::default(),
            confirmation: Default::default(),
            holding: None,
            outbox: Default::default(),
            kept: Default::default(),
            ledger: Default::default(),
            passphrases: Vec::new(),
            parked: None,
            inherited: VecDeque::new(),
        }
    }

    /// Takes bytes from the server, in pieces of any size.
    pub fn handle_input(&mut self, bytes: &[u8], now: Instant) {
        self.set_time(now);
        if self.is_closed() {
            return;
        }
        if !bytes.is_empty() {
            self.keepalive.heard();
            self.link.handle_input(bytes);
        }
        self.read_input();
    }

    fn read_input(&mut self) {
        while !self.is_closed()
            && !self.is_input_held()
            && let Some(event) = self
                .next_inherited()
                .map(LinkEvent::Packet)
                .or_else(|| self.link.poll_event())
        {
            if let Err(reason) = self.handle_link_event(event) {
                self.close(reason);
            }
        }
        self.send_lookups();
        self.release_waiting();
    }

    /// Takes note that the connection has closed or failed.
    pub fn handle_eof(&mut self, now: Instant) {
        self.set_time(now);
        self.jobs.eof = self.is_input_held();
        if self.jobs.eof {
            return;
        }
        self.close(match &self.phase {
            Phase::Ending(reason, _) => CloseReason::clone(reason),
            _ => CloseReason::Eof,
        });
    }

    /// Does whatever is due. Calling it early does no harm.
    pub fn handle_timeout(&mut self, now: Instant) {
        self.set_time(now);
        match &self.phase {
            Phase::Closed => {}
            Phase::Ending(_, timer) if !self.clock.has_reached(*timer) => {}
            // A server that has not closed may not have detached us either.
            Phase::Ending(reason, _) => self.close(match **reason {
                CloseReason::Quit => CloseReason::Quit,
                _ => CloseReason::DeadLink,
            }),
            _ => {
                self.expire_pending();
                self.keep_alive();
                self.ask_if_due();
                self.expire_exchanges(false);
                if self
                    .sequencer
                    .patience
                    .is_some_and(|timer| self.clock.has_reached(timer))
                {
                    self.hurry();
                }
                self.send_lookups();
                self.release_waiting();
            }
        }
    }

    /// When [`handle_timeout`](Self::handle_timeout) is next due; `None` once closed.
    pub fn poll_timeout(&self) -> Option<Instant> {
        let deadlines = match self.phase {
            Phase::Closed => return None,
            Phase::Ending(_, timer) => return Some(timer.due()),
            _ => [
                self.keepalive_deadline(),
                self.pending_deadline(),
                self.exchange_deadline(),
                self.sequencer.patience.map(Timer::due),
                self.confirmation.timer.map(Timer::due),
            ],
        };
        deadlines.into_iter().flatten().min()
    }

    /// The bytes to write to the server.
    pub fn take_output(&mut self) -> Vec<u8> {
        self.link.take_output()
    }

    /// Whether [`Event::Ready`] has been polled, and the session is not ending.
    pub fn is_ready(&self) -> bool {
        self.ready && !self.is_ending()
    }

    /// Ourselves, as a peer.
    pub fn me(&self) -> PeerId {
        Peers::ME
    }

    /// A peer; a placeholder if the handle has been forgotten.
    pub fn peer(&self, id: PeerId) -> &Peer {
        self.peers.get(id)
    }

    /// Every known peer, ourselves included. Some may belong to events not yet polled.
    pub fn peers(&self) -> impl Iterator<Item = (PeerId, &Peer)> {
        self.peers.iter()
    }

    /// A channel that we are on.
    pub fn channel(&self, name: &ChannelName) -> Option<&Channel> {
        self.channels.iter().find(|channel| channel.name == *name)
    }

    /// The channels that we are on, in the order of joining.
    pub fn channels(&self) -> impl Iterator<Item = &Channel> {
        self.channels.iter()
    }

    /// The channels that we share with a peer.
    pub fn channels_of(&self, peer: PeerId) -> impl Iterator<Item = &Channel> {
        self.channels()
            .filter(move |channel| channel.member(peer).is_some())
    }

    /// The algorithms and the server's key, from [`Event::Secured`] on.
    pub fn link_info(&self) -> Option<LinkInfo> {
        let suite = self.link.suite().filter(|_| self.server.is_some())?;
        Some(LinkInfo {
            cipher: suite.cipher,
            hash: suite.hash,
            hmac: suite.hmac,
            group: suite.group,
            pfs: suite.pfs,
            server_key: self.link.peer_key()?.clone(),
            server_version: self.link.peer_version()?.to_owned(),
            rekeys: self.keepalive.rekeys,
        })
    }

    /// The server's name, from [`Event::Ready`] on.
    pub fn server_name(&self) -> Option<&str> {
        self.server_name.as_deref()
    }

    /// Our identity.
    pub fn key_pair(&self) -> &KeyPair {
        &self.config.key_pair
    }

    fn handle_link_event(&mut self, event: LinkEvent) -> Result<(), CloseReason> {
        match event {
            LinkEvent::PeerKey(key) => self.judge_server_key(&key),
            LinkEvent::Established => self.begin_login()?,
            LinkEvent::Packet(packet) if self.park(&packet) => {}
            LinkEvent::Packet(packet) if self.holding.is_some() => self.handle_held(packet)?,
            LinkEvent::Packet(packet) => self.handle_packet(&packet)?,
            LinkEvent::Rekeyed => {
                self.keepalive.stuck = None;
                self.keepalive.rekeys = self.keepalive.rekeys.saturating_add(1);
            }
            LinkEvent::Failed(LinkError::NotSilc) => return Err(CloseReason::NotSilc),
            LinkEvent::Failed(error) => return Err(CloseReason::Link(error)),
        }
        Ok(())
    }

    /// A packet that cannot be understood is dropped: most of them come from other users.
    fn handle_packet(&mut self, packet: &Packet) -> Result<(), CloseReason> {
        let logged_in = self.is_registered() || self.is_ending();
        match packet.kind {
            _ if is_forged(packet) => {}
            PacketType::Disconnect => return Err(self.disconnected(&packet.payload)),
            PacketType::Error => {
                let text = String::from_utf8_lossy(&packet.payload).into();
                self.backlog.push(Event::Notice { text });
            }
            _ if !logged_in => self.handle_login_packet(packet)?,
            PacketType::ChannelMessage => _ = self.handle_channel_message(packet),
            PacketType::PrivateMessage => {
                _ = self
                    .meet_partner(packet)
                    .map(|from| self.handle_private_message(from, packet))
            }
            PacketType::PrivateMessageKey => {
                _ = self
                    .meet_partner(packet)
                    .map(|from| self.handle_key_announcement(from))
            }
            hold::PACKET => self.handle_hold(&packet.payload),
            PacketType::KeyAgreement | PacketType::Ftp => _ = self.handle_offer(packet),
            PacketType::Notify => self.handle_notifies(packet),
            PacketType::CommandReply => self.handle_reply(&packet.payload),
            PacketType::ChannelKey => self.handle_channel_key(&packet.payload),
            PacketType::Command => self.handle_command(&packet.payload),
            _ => {}
        }
        if self.peers.len() > lookup::MAX_PEERS {
            return Err(CloseReason::Protocol(DecodeError::Invalid(
                "number of users",
            )));
        }
        Ok(())
    }

    fn send_to_server(&mut self, kind: PacketType, payload: Vec<u8>) -> Result<(), TooLong> {
        self.send_packet(Packet::new(kind, payload), self.server.map(Id::Server))
    }

    fn send_packet(&mut self, mut packet: Packet, destination: Option<Id>) -> Result<(), TooLong> {
        packet.source = self.peers.get(Peers::ME).client_id().map(Id::Client);
        packet.destination = destination;
        // A link that has failed says so in an event, which ends the session.
        if let Err(LinkSendError::TooLong(error)) = self.link.send(&packet) {
            return Err(error);
        }
        if hold::is_relayed(&packet) {
            self.count_sent();
        }
        if let (true, Some(Id::Client(to))) = (self.is_held(), destination) {
            let peer = self.peers.find(to);
            let nick = peer.map_or("", |it| self.peers.get(it).nick()).to_owned();
            self.keep_copy(holding::Copy::Peer(nick, packet));
            peer.into_iter()
                .for_each(|it| self.ledger.touch_conversation(it));
        }
        Ok(())
    }

    fn is_registered(&self) -> bool {
        matches!(self.phase, Phase::Restoring(_) | Phase::Ready)
    }

    fn is_ending(&self) -> bool {
        matches!(self.phase, Phase::Ending(..) | Phase::Closed)
    }

    fn is_closed(&self) -> bool {
        matches!(self.phase, Phase::Closed)
    }
}

impl fmt::Debug for Client {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Client")
            .field("nick", &self.peer(Peers::ME).nick())
            .field("ready", &self.is_ready())
            .field("channels", &self.channels.len())
            .field("peers", &self.peers.len())
            .finish_non_exhaustive()
    }
}

/// Whether it is of a kind that only servers send, but comes from someone else. silcd passes on
/// the command replies that one user addresses to another.
fn is_forged(packet: &Packet) -> bool {
    use PacketType::{ChannelKey, Command, CommandReply, Disconnect, Error, Notify};
    matches!(packet.source, Some(Id::Client(_) | Id::Channel(_)))
        && matches!(
            packet.kind,
            ChannelKey | Command | CommandReply | Disconnect | Error | Notify | hold::PACKET
        )
}
