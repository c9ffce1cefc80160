//! A session on a server that holds: which of its packets the caller has dealt with, and the replay
//! after a resume. `docs/holding.md` describes the wire.
//!
//! A numbered packet has its effects, on keys too, only when its turn in the backlog comes. So
//! whenever the caller asks for the [`Progress`], it describes exactly the events polled so far.

mod kept;
mod outbox;
mod parts;

use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

pub use self::kept::KeptId;
pub(super) use self::kept::KeptMessages;
pub(super) use self::outbox::{Copy, Outbox};
pub(super) use self::parts::Ledger;
pub use self::parts::Progress;
use super::backlog::Item;
use super::peer::{Identity, Knowledge, Peers};
use super::{Client, CloseReason, Event, Phase};
use crate::hold::{self, Hold, Person};
use crate::{DecodeError, Packet, PacketType, Secret, TooLong};

/// After so many packets or bytes, the server is told what is stored without waiting for a ping.
const TELL_AFTER: (u64, usize) = (128, 64 << 10);
/// A live packet that took less than this counts as new. Its stamp may be a second old.
const DELAYED: Duration = Duration::from_secs(2);

pub(super) struct Holding {
    token: Secret,
    stage: Stage,
    pub(super) counts: Counts,
    /// The number that a stamp has given to the next packet.
    stamped: Option<u64>,
    /// The server's time in the last stamp, and in the last word on what it has received.
    stamp_time: u64,
    receipt_time: u64,
    /// A time of the server's, and what ours was then.
    anchor: (u64, Instant),
    /// When the packet behind the event in hand reached the server, if that was not just now.
    pub(super) event_time: Option<Instant>,
    is_replayed: bool,
    untold_bytes: usize,
    /// The position in the last [`Progress`].
    reported: u64,
}

#[derive(Clone, Copy, PartialEq)]
enum Stage {
    /// We have asked the server to start.
    Asked,
    /// It describes our channels as they were.
    Picture,
    Replay,
    Live,
}

/// Numbers of the server's packets: the last to have arrived, been polled, been stored, and been
/// named to the server as stored.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(super) struct Counts {
    arrived: u64,
    polled: u64,
    stored: u64,
    told: u64,
}

impl Holding {
    fn new(token: Secret, stage: Stage, counts: Counts, anchor: (u64, Instant)) -> Box<Self> {
        Box::new(Self {
            token,
            stage,
            counts,
            stamped: None,
            stamp_time: anchor.0,
            receipt_time: anchor.0,
            anchor,
            event_time: None,
            is_replayed: false,
            untold_bytes: 0,
            reported: counts.stored,
        })
    }

    /// For the next process: the token, the counts, a stamp in waiting, and the server's time.
    pub(super) fn hand_over(&self, now: Instant) -> Option<HandedHold> {
        let elapsed = now.saturating_duration_since(self.anchor.1).as_millis() as u64;
        (self.stage == Stage::Live).then(|| HandedHold {
            token: self.token.clone(),
            counts: self.counts,
            stamped: self.stamped,
            time: self.anchor.0.saturating_add(elapsed),
        })
    }

    pub(super) fn take_over(handed: HandedHold, now: Instant) -> Box<Self> {
        let mut holding = Self::new(handed.token, Stage::Live, handed.counts, (handed.time, now));
        holding.stamped = handed.stamped;
        holding
    }

    /// A time of the server's on our clock, if that reaches so far back.
    fn instant(&self, time: u64) -> Option<Instant> {
        let (then, instant) = self.anchor;
        let distance = Duration::from_millis(time.abs_diff(then));
        match time < then {
            true => instant.checked_sub(distance),
            false => instant.checked_add(distance),
        }
    }
}

#[derive(Serialize, Deserialize)]
pub(super) struct HandedHold {
    token: Secret,
    counts: Counts,
    stamped: Option<u64>,
    time: u64,
}

/// Holding. See [`ClientConfig::hold`](super::ClientConfig::hold).
impl Client {
    /// Whether the server holds for this session.
    pub fn is_held(&self) -> bool {
        self.holding
            .as_ref()
            .is_some_and(|it| it.stage != Stage::Asked)
    }

    /// How long ago the server had what the event in hand reports. Zero unless that was held, or
    /// was seconds on its way.
    pub fn event_age(&self) -> Duration {
        let time = self.holding.as_ref().and_then(|it| it.event_time);
        time.map_or(Duration::ZERO, |it| {
            self.clock.now.saturating_duration_since(it)
        })
    }

    /// Takes note that the [`Progress`] with this position is stored. The server may then forget
    /// all up to there.
    pub fn stored(&mut self, position: u64) {
        let Some(holding) = &mut self.holding else {
            return;
        };
        let counts = &mut holding.counts;
        counts.stored = counts.stored.max(position.min(counts.polled));
        if counts.stored.saturating_sub(counts.told) >= TELL_AFTER.0
            || holding.untold_bytes >= TELL_AFTER.1
        {
            self.tell_stored();
        }
    }

    pub(super) fn tell_stored(&mut self) {
        if let Some(holding) = self
            .holding
            .as_mut()
            .filter(|it| it.counts.stored > it.counts.told)
        {
            let position = holding.counts.stored;
            (holding.counts.told, holding.untold_bytes) = (position, 0);
            _ = self.send_hold(&Hold::Stored { position });
        }
    }

    /// Whether the server is of a kind that is worth asking.
    pub(super) fn may_hold(&self) -> bool {
        self.config.hold && self.link.peer_version() == Some(crate::exchange::VERSION)
    }

    pub(super) fn ask_to_hold(&mut self) {
        let token = Secret::random(hold::TOKEN_LEN, &mut self.rng);
        _ = self.send_hold(&Hold::Start {
            token: token.clone(),
        });
        let anchor = (0, self.clock.now);
        self.holding = Some(Holding::new(token, Stage::Asked, Counts::default(), anchor));
        self.ledger.start_over(true);
        self.keepalive.stuck = Some(self.clock.timer(self.config.link_timeout));
    }

    /// Whether the login waits for the server to start holding.
    pub(super) fn awaits_holding(&self) -> bool {
        self.holding.is_some() && !self.is_held()
    }

    /// Whether the packet in hand is one that the server has held.
    pub(super) fn is_replayed(&self) -> bool {
        self.holding.as_ref().is_some_and(|it| it.is_replayed)
    }

    pub(super) fn is_being_pictured(&self) -> bool {
        self.holding
            .as_ref()
            .is_some_and(|it| it.stage == Stage::Picture)
    }

    pub(super) fn send_hold(&mut self, hold: &Hold) -> Result<(), TooLong> {
        self.send_to_server(hold::PACKET, hold.encode()?)
    }

    /// Takes the answer to [`Hold::Resume`].
    pub(super) fn handle_resumed(&mut self, payload: &[u8]) -> Result<(), DecodeError> {
        let Hold::Resumed {
            time,
            position,
            received,
            client,
            server,
        } = Hold::decode(payload)?
        else {
            return Err(DecodeError::Invalid("answer to a resume"));
        };
        let held = self.config.resume.take().and_then(|it| it.into_held());
        let held = held.ok_or(DecodeError::Invalid("answer to a login"))?;
        self.server.ok_or(DecodeError::Missing("server ID"))?;
        let counts = Counts {
            arrived: position,
            polled: position,
            stored: position,
            told: position,
        };
        self.holding = Some(Holding::new(
            held.token,
            Stage::Picture,
            counts,
            (time, self.clock.now),
        ));
        (self.server_name, self.phase) = (Some(server), Phase::Ready);
        self.keepalive.stuck = None;
        self.become_person(&client);
        self.restore_parts(&held.parts, held.is_latest);
        self.confirmation.restart_at(received);
        self.outbox.set_aside_after(received);
        self.ledger.start_over(false);
        Ok(())
    }

    pub(super) fn become_person(&mut self, person: &Person) {
        self.peers.set_address(Peers::ME, person.client);
        if let Some(me) = self.peers.get_mut(Peers::ME) {
            me.identity = Identity::from(person);
        }
        self.address_link();
    }

    /// Takes a packet of a session that has asked for holding.
    pub(super) fn handle_held(&mut self, packet: Packet) -> Result<(), CloseReason> {
        let (now, stage) = (self.clock.now, self.holding.as_ref().map(|it| it.stage));
        let Some(holding) = &mut self.holding else {
            return Ok(());
        };
        let is_counted = stage == Some(Stage::Live) && hold::is_numbered(&packet);
        let next = is_counted.then(|| holding.counts.arrived.saturating_add(1));
        holding.is_replayed = stage == Some(Stage::Replay) && holding.stamped.is_some();
        let Some(number) = holding.stamped.take().or(next) else {
            return self.handle_packet(&packet);
        };
        holding.counts.arrived = number;
        holding.untold_bytes += packet.payload.len();
        let is_late = |time: &Instant| {
            stage != Some(Stage::Live) || now.saturating_duration_since(*time) >= DELAYED
        };
        if let Some(time) = holding.instant(holding.stamp_time).filter(is_late) {
            self.backlog.push(Item::Time(time));
        }
        match packet.kind {
            PacketType::PrivateMessage | PacketType::PrivateMessageKey => {
                if let Some(from) = self.meet_partner(&packet) {
                    self.backlog.push(Item::Private(from, packet.into()));
                }
            }
            _ => self.handle_packet(&packet)?,
        }
        // Being killed is the last event.
        if !self.is_closed() {
            self.backlog.push(Item::Position(number));
        }
        Ok(())
    }

    /// All of a numbered packet has been polled.
    pub(super) fn reach(&mut self, position: u64) {
        if let Some(holding) = &mut self.holding {
            (holding.counts.polled, holding.event_time) = (position, None);
        }
    }

    pub(super) fn handle_hold(&mut self, payload: &[u8]) {
        let (Some(holding), Ok(hold)) = (&mut self.holding, Hold::decode(payload)) else {
            return;
        };
        match (hold, holding.stage) {
            (Hold::Started { time }, Stage::Asked) => {
                self.keepalive.stuck = None;
                holding.stage = Stage::Live;
                (holding.anchor, holding.stamp_time) = ((time, self.clock.now), time);
                self.confirmation.restart_at(0);
                self.finish_restore_if_done();
            }
            (_, Stage::Asked) => {}
            (Hold::Person { person }, _) => _ = self.introduce(&person),
            (Hold::Stamp { time, number }, stage) => {
                (holding.stamp_time, holding.stamped) = (time, Some(number));
                if stage == Stage::Picture {
                    holding.stage = Stage::Replay;
                }
            }
            (Hold::More, Stage::Picture | Stage::Replay) => _ = self.send_hold(&Hold::More),
            (Hold::Live { position }, Stage::Picture | Stage::Replay) => {
                (holding.stage, holding.counts.arrived) = (Stage::Live, position);
                self.backlog.push(Item::Position(position));
                self.backlog.push(Event::Ready { resumed: true });
            }
            (Hold::Received { time, count }, _) => {
                holding.receipt_time = time;
                self.confirm(count);
            }
            (Hold::Lost { count, first, last }, _) => {
                let now = self.clock.now;
                let age =
                    |time| now.saturating_duration_since(holding.instant(time).unwrap_or(now));
                let (first, last) = (age(first), age(last));
                self.backlog.push(Event::Lost { count, first, last });
            }
            _ => {}
        }
        if !self.is_being_pictured() {
            self.repeat_kept();
        }
    }

    /// A ping has come straight back, with the server's time ahead of it. Clocks drift apart.
    pub(super) fn set_server_clock(&mut self) {
        if let Some(holding) = self.holding.as_mut().filter(|it| it.stage == Stage::Live) {
            holding.anchor = (holding.receipt_time, self.clock.now);
        }
    }

    /// The peer whom the server describes unasked. What is known of them already stands.
    pub(super) fn introduce(&mut self, person: &Person) -> super::PeerId {
        let known = self.peers.find(person.client);
        match known.filter(|&it| self.peers.get(it).knowledge == Knowledge::Known) {
            Some(peer) => peer,
            None => {
                let peer = self.learn(person.client, person.into());
                self.lookups.unqueue(peer);
                peer
            }
        }
    }

    /// Drops what has not been polled. The next connection is sent it again, with the names
    /// that this one has not learnt.
    pub(super) fn leave_backlog_to_server(&mut self) {
        // Its position is among what goes.
        self.jobs.unverified = None;
        self.backlog.keep_only_endings();
    }
}
