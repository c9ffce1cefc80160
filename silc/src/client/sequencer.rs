//! The order in which commands and messages leave.
//!
//! silcd delays commands by different amounts and lets messages overtake them, so anything whose
//! outcome depends on an earlier command waits here for that command's reply. Work is sorted into
//! lanes: a lane keeps its order, and different lanes run side by side.

use std::collections::VecDeque;
use std::mem;
use std::time::Duration;

use super::message::{Draft, Outgoing};
use super::proof::Proofs;
use super::request::Request;
use super::timer::Timer;
use super::{
    Client, Delivery, Event, MessageId, PeerId, Phase, RequestError, RequestId, SendError,
    WatchTarget,
};
use crate::message::Plaintext;
use crate::{ChannelName, GiveBack, Message};

/// The most requests and messages that may wait or be unanswered at once.
const MAX_WAITING: usize = 1024;
/// The most message text that may wait.
const MAX_WAITING_BYTES: usize = 1 << 20;
/// How long QUIT and DETACH wait for what was asked before them.
const PATIENCE: Duration = Duration::from_secs(4);

#[derive(Clone, PartialEq)]
pub(super) enum Lane {
    /// Depends on nothing.
    Free,
    Channel(ChannelName),
    Peer(PeerId),
    /// Our own modes and rights.
    User,
    Watch(WatchTarget),
    /// Waits for every lane, and holds up every lane.
    All,
}

/// A claim on a lane. Shared claims may overlap one another.
#[derive(Clone)]
pub(super) struct Claim {
    pub(super) lane: Lane,
    pub(super) exclusive: bool,
}

enum Work {
    Request(RequestId, Request),
    /// Without an ID, nobody asks what became of it.
    Message(Option<MessageId>, Outgoing),
}

#[derive(Default)]
pub(super) struct Sequencer {
    waiting: VecDeque<(Claim, Work)>,
    /// Held from sending a request until its reply is polled, when the state shows its effect.
    locks: Vec<(RequestId, Claim)>,
    next_id: u64,
    /// Runs while a QUIT or DETACH waits.
    pub(super) patience: Option<Timer>,
}

impl Sequencer {
    pub(super) fn is_idle(&self) -> bool {
        self.waiting.is_empty()
    }

    pub(super) fn first_unsigned(&self) -> Option<(MessageId, &Message)> {
        self.waiting.iter().find_map(|(_, work)| match work {
            Work::Message(Some(id), message) => Some((*id, message.unsigned()?)),
            _ => None,
        })
    }

    /// Gives what waits for one peer to another.
    pub(super) fn redirect(&mut self, old: PeerId, new: PeerId) {
        for (claim, work) in &mut self.waiting {
            if let Work::Message(
                _,
                Outgoing::Private(peer, _)
                | Outgoing::Packet(peer, crate::PacketType::PrivateMessageKey, _),
            ) = work
                && *peer == old
            {
                (claim.lane, *peer) = (Lane::Peer(new), new);
            }
        }
    }

    pub(super) fn put_first(&mut self, id: MessageId, to: PeerId, text: Plaintext) {
        let claim = Claim {
            lane: Lane::Peer(to),
            exclusive: false,
        };
        let message = Outgoing::Private(to, Draft::Finished(Ok(text)));
        self.waiting
            .push_front((claim, Work::Message(Some(id), message)));
    }

    pub(super) fn redraft(&mut self, id: MessageId, new: Draft) {
        for (_, work) in &mut self.waiting {
            if let Work::Message(
                Some(it),
                Outgoing::Channel(_, draft) | Outgoing::Private(_, draft),
            ) = work
                && *it == id
            {
                *draft = new;
                return;
            }
        }
    }
}

impl Client {
    pub(super) fn submit(&mut self, request: Request) -> RequestId {
        self.clock.behind = true;
        let id = self.next_request_id();
        let claim = request.claim();
        if self.is_ending() {
            self.fail(id, RequestError::NotConnected);
        } else if self.is_next(&claim) && self.pending.len() < MAX_WAITING {
            match self.start(claim, Work::Request(id, request)) {
                Some(_) if self.sequencer.waiting.len() >= MAX_WAITING => {
                    self.fail(id, RequestError::Busy)
                }
                unproved => self.sequencer.waiting.extend(unproved),
            }
        } else if request.is_farewell() {
            self.sequencer
                .patience
                .get_or_insert(self.clock.timer(PATIENCE));
            self.sequencer
                .waiting
                .push_back((claim, Work::Request(id, request)));
        } else if self.sequencer.waiting.len() + self.pending.len() >= MAX_WAITING {
            self.fail(id, RequestError::Busy);
        } else {
            self.sequencer
                .waiting
                .push_back((claim, Work::Request(id, request)));
        }
        id
    }

    /// Sends a message now if nothing is in its way. Only a `tracked` one ends in an event.
    pub(super) fn post(&mut self, message: Outgoing, tracked: bool) -> Result<Delivery, SendError> {
        if self.is_ending() || (tracked && !self.ready) {
            return Err(SendError::NotConnected);
        }
        if self.outbox.is_full() {
            return Err(SendError::Busy);
        }
        let claim = Claim {
            lane: message.lane(),
            exclusive: false,
        };
        if self.is_next(&claim) && !self.must_wait(&message) {
            return self.transmit(message).map(Delivery::Sent);
        }
        let waiting = &self.sequencer.waiting;
        let bytes = waiting.iter().map(|(_, work)| match work {
            Work::Message(_, message) => message.len(),
            Work::Request(..) => 0,
        });
        if waiting.len() >= MAX_WAITING || bytes.sum::<usize>() > MAX_WAITING_BYTES {
            return Err(SendError::Busy);
        }
        let id = self.next_message_id();
        self.sequencer
            .waiting
            .push_back((claim, Work::Message(tracked.then_some(id), message)));
        Ok(Delivery::Queued(id))
    }

    pub(super) fn next_request_id(&mut self) -> RequestId {
        self.sequencer.next_id += 1;
        RequestId(self.sequencer.next_id)
    }

    pub(super) fn next_message_id(&mut self) -> MessageId {
        self.sequencer.next_id += 1;
        MessageId(self.sequencer.next_id)
    }

    /// Sends the next step of a request ahead of everything that waits for it.
    pub(super) fn continue_request(&mut self, id: RequestId, request: Request) {
        self.sequencer
            .waiting
            .push_front((request.claim(), Work::Request(id, request)));
        self.unlock(id);
    }

    pub(super) fn unlock(&mut self, id: RequestId) {
        self.sequencer.locks.retain(|(holder, _)| *holder != id);
        self.sequencer.locks.give_back();
        self.release_waiting();
    }

    /// Starts all work that nothing holds up any more.
    pub(super) fn release_waiting(&mut self) {
        self.resume_exchanges();
        let mut blocked: Vec<Lane> = Vec::new();
        for (claim, work) in mem::take(&mut self.sequencer.waiting) {
            let is_due = !blocked.iter().any(|lane| lane.meets(&claim.lane))
                && self.is_clear(&claim)
                && !matches!(&work, Work::Message(_, message) if self.must_wait(message));
            let Some((claim, work)) = (match is_due {
                true => self.start(claim, work),
                false => Some((claim, work)),
            }) else {
                continue;
            };
            if !blocked.contains(&claim.lane) {
                blocked.push(claim.lane.clone());
            }
            self.sequencer.waiting.push_back((claim, work));
        }
        if self.sequencer.waiting.is_empty() {
            self.jobs.proofs = Proofs::default();
        }
    }

    /// Gives up on whatever still stands before a QUIT or DETACH.
    pub(super) fn hurry(&mut self) {
        self.sequencer.patience = None;
        self.expire_exchanges(true);
        self.release_waiting();
        let is_farewell = |work: &Work| matches!(work, Work::Request(_, it) if it.is_farewell());
        if let Some(ahead) = self
            .sequencer
            .waiting
            .iter()
            .position(|(_, work)| is_farewell(work))
        {
            self.abandon_waiting(ahead);
            self.sequencer.locks.clear();
            self.release_waiting();
        }
    }

    /// Fails up to `count` of the oldest requests and messages that wait.
    pub(super) fn abandon_waiting(&mut self, count: usize) {
        for _ in 0..count {
            match self.sequencer.waiting.pop_front() {
                Some((_, Work::Request(_, Request::Quit(_)) | Work::Message(None, _))) => {}
                Some((_, Work::Request(id, _))) => self.fail(id, RequestError::NotConnected),
                Some((_, Work::Message(Some(id), _))) => {
                    self.backlog.push(Event::Sent {
                        id,
                        result: Err(SendError::NotConnected),
                    });
                }
                None => break,
            }
        }
    }

    pub(super) fn has_private_messages(&self, to: PeerId) -> bool {
        let mut waiting = self.sequencer.waiting.iter();
        waiting.any(|it| matches!(it.1, Work::Message(_, Outgoing::Private(peer, _)) if peer == to))
    }

    pub(super) fn fail_private_messages(&mut self, to: PeerId, error: &SendError) {
        self.sequencer.waiting.retain(|(_, work)| match work {
            Work::Message(Some(id), Outgoing::Private(peer, _)) if *peer == to => {
                let (id, result) = (*id, Err(error.clone()));
                self.backlog.push(Event::Sent { id, result });
                false
            }
            _ => true,
        });
    }

    pub(super) fn fail(&mut self, id: RequestId, error: RequestError) {
        self.backlog.push(Event::Reply {
            id,
            result: Err(error),
        });
    }

    /// Whether it lacks a key, or a signature that a job is to make.
    fn must_wait(&mut self, message: &Outgoing) -> bool {
        matches!(message, Outgoing::Private(peer, draft) if !draft.is_passing() && self.awaits_key(*peer))
            || (self.config.offload && message.unsigned().is_some())
    }

    fn is_next(&self, claim: &Claim) -> bool {
        let mut ahead = self.sequencer.waiting.iter();
        !ahead.any(|(other, _)| other.lane.meets(&claim.lane)) && self.is_clear(claim)
    }

    fn is_clear(&self, claim: &Claim) -> bool {
        let conflicts = |(_, held): &(RequestId, Claim)| {
            held.lane.meets(&claim.lane) && (held.exclusive || claim.exclusive)
        };
        let lane_is_open = match claim.lane {
            Lane::Peer(peer) => {
                !self.peers.get(peer).is_awaited() && !self.redelivery.is_searching(peer)
            }
            // The packets of a rekey would carry an ID that NICK has just made void.
            Lane::All => !self.link.is_rekeying(),
            _ => true,
        };
        self.ready
            && matches!(self.phase, Phase::Ready)
            && !self.renaming
            && lane_is_open
            && !self.sequencer.locks.iter().any(conflicts)
    }

    /// Gives back a request that must wait for a job to prove our key.
    fn start(&mut self, claim: Claim, work: Work) -> Option<(Claim, Work)> {
        match work {
            Work::Request(_, Request::Quit(message)) => self.send_quit(message),
            Work::Request(id, request) => match self.send_request(id, request) {
                Ok(Some(request)) => return Some((claim, Work::Request(id, request))),
                Ok(None) if claim.lane == Lane::Free => {}
                Ok(None) => self.sequencer.locks.push((id, claim)),
                Err(error) => self.fail(id, error),
            },
            Work::Message(id, message) => {
                let result = self.transmit(message);
                if let Some(id) = id {
                    self.backlog.push(Event::Sent { id, result });
                }
            }
        }
        None
    }
}

impl Lane {
    fn meets(&self, other: &Self) -> bool {
        matches!((self, other), (Self::All, _) | (_, Self::All))
            || (self == other && *self != Self::Free)
    }
}
