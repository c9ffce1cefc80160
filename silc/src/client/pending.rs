//! Commands that await replies: matched by identifier, gathered if they are lists, and timed out.

use std::time::{Duration, Instant};

use super::lookup;
use super::request::Request;
use super::restore::Query;
use super::timer::Timer;
use super::{Client, CloseReason, PeerId, RequestError, RequestId};
use crate::GiveBack;
use crate::command::Command;
use crate::reply::{Position, Reply, ReplyPayload};
use crate::{ClientId, Id, PacketType, Status, TooLong};

const REQUEST_TIMEOUT: Duration = Duration::from_secs(30);
/// Shorter, since every event waits for a lookup.
const LOOKUP_TIMEOUT: Duration = Duration::from_secs(10);
/// How long a list may pause before we check whether it has silently ended.
const LIST_PAUSE: Duration = Duration::from_millis(500);
/// A silcd without a router says nothing for 10 s to a lookup that names anyone who has left. It
/// delays other commands by at most 2 s, so a ping that is sent after this long cannot overtake.
const LOOKUP_PAUSE: Duration = Duration::from_millis(2100);
/// The most that one list may hold, in bytes on the wire. The rest is dropped.
const MAX_LIST_BYTES: usize = 4 << 20;

pub(super) struct Pending {
    identifier: u16,
    purpose: Purpose,
    pub(super) timer: Timer,
    items: Vec<Reply>,
    bytes: usize,
    refusal: Option<Status>,
    list: List,
    /// How many messages had left before it.
    behind: u64,
}

pub(super) enum Purpose {
    Request(RequestId, Request),
    /// The peers who have not been answered for yet.
    Lookup(Vec<(ClientId, PeerId)>),
    /// For whoever had this ID.
    Search(ClientId),
    Restore(Query),
    Ghost(super::Ghost),
    Keepalive,
    /// A ping behind lists that have paused.
    Fence,
}

/// silcd leaves some lists without an end, but writes each in one go. So a list that has not
/// grown when a later ping returns is complete, whereas mere silence could be a slow link.
#[derive(Clone, Copy, PartialEq)]
enum List {
    NotStarted,
    Growing { check_at: Instant },
    Fenced { by: u16 },
}

impl Client {
    pub(super) fn send_command(
        &mut self,
        command: &Command,
        purpose: Purpose,
    ) -> Result<u16, TooLong> {
        let identifier = self.next_identifier();
        self.send_to_server(PacketType::Command, command.encode(identifier)?)?;
        let timeout = match purpose {
            Purpose::Lookup(_) => LOOKUP_TIMEOUT,
            _ => REQUEST_TIMEOUT,
        };
        self.pending.push(Pending {
            identifier,
            purpose,
            timer: self.clock.timer(timeout),
            items: Vec::new(),
            bytes: 0,
            refusal: None,
            list: List::NotStarted,
            behind: self.confirmation.sent(),
        });
        self.confirmation.last_command = Some(self.clock.now);
        Ok(identifier)
    }

    /// Sends a command of the client's own, which always fits in a packet.
    pub(super) fn send_internal(&mut self, command: &Command, purpose: Purpose) -> Option<u16> {
        let sent = self.send_command(command, purpose);
        sent.map_err(|error| self.close(CloseReason::TooLong(error)))
            .ok()
    }

    pub(super) fn next_identifier(&mut self) -> u16 {
        loop {
            self.identifier = self.identifier.wrapping_add(1);
            let taken = self
                .pending
                .iter()
                .any(|it| it.identifier == self.identifier);
            if self.identifier != 0 && !taken {
                return self.identifier;
            }
        }
    }

    pub(super) fn handle_reply(&mut self, payload: &[u8]) {
        let response = ReplyPayload::decode(payload);
        let identifier = match &response {
            Ok(response) => Some(response.identifier),
            Err(bad) => bad.header.map(|(_, identifier)| identifier),
        };
        // What is replayed answers an earlier client.
        let identifier = identifier.filter(|_| !self.is_replayed());
        let Some(index) = self
            .pending
            .iter()
            .position(|it| Some(it.identifier) == identifier)
        else {
            if let Ok(ReplyPayload {
                result: Ok(reply), ..
            }) = response
            {
                self.absorb_late(reply);
            }
            return;
        };
        let mut pending = self.pending.remove(index);
        self.confirm(pending.behind);
        pending.list = List::Growing {
            check_at: self.clock.now + LIST_PAUSE,
        };
        let done = match (response, &mut pending.purpose) {
            // One hit and one miss come as two lone replies, so only the count ends a batch.
            (Ok(response), Purpose::Lookup(batch)) => self.gather_lookup(batch, response),
            (Ok(response), _) => {
                let others: usize = self.pending.iter().map(|other| other.bytes).sum();
                pending.gather(response, payload.len()) || pending.bytes + others > MAX_LIST_BYTES
            }
            // One bad item does not spoil a list.
            (Err(_), Purpose::Lookup(_)) => false,
            (Err(_), _) if !pending.items.is_empty() => false,
            (Err(bad), _) => return self.finish(pending, Some(bad.error.into())),
        };
        match done {
            true => self.finish(pending, None),
            false => self.pending.push(pending),
        }
    }

    pub(super) fn pending_deadline(&self) -> Option<Instant> {
        let deadlines = self.pending.iter().map(|pending| match pending.check_at() {
            Some(check_at) if !self.renaming && self.server.is_some() => {
                pending.timer.due().min(check_at)
            }
            _ => pending.timer.due(),
        });
        deadlines.min()
    }

    pub(super) fn expire_pending(&mut self) {
        let now = self.clock.now;
        self.finish_where(|it| it.timer.due() <= now, Some(RequestError::TimedOut));

        let paused = |it: &Pending| it.check_at().is_some_and(|at| at <= now);
        if let Some(server) = self.server
            && !self.renaming
            && self.pending.iter().any(paused)
            && let Some(by) = self.send_internal(&Command::Ping { server }, Purpose::Fence)
        {
            let lists = self.pending.iter_mut().filter(|it| paused(it));
            lists.for_each(|pending| pending.list = List::Fenced { by });
        }
    }

    pub(super) fn abandon_pending(&mut self) {
        self.finish_where(|_| true, Some(RequestError::NotConnected));
    }

    pub(super) fn awaits(&self, wanted: impl Fn(&Purpose) -> bool) -> bool {
        self.pending.iter().any(|pending| wanted(&pending.purpose))
    }

    /// Whether events may be waiting for the reply with this identifier.
    pub(super) fn is_lookup(&self, identifier: u16) -> bool {
        let is_awaited =
            |it: &Purpose| matches!(it, Purpose::Lookup(_) | Purpose::Search(_) | Purpose::Fence);
        self.pending
            .iter()
            .any(|it| it.identifier == identifier && is_awaited(&it.purpose))
    }

    fn gather_lookup(
        &mut self,
        batch: &mut Vec<(ClientId, PeerId)>,
        response: ReplyPayload,
    ) -> bool {
        match &response.result {
            Ok(reply) => {
                if let Some((address, identity)) = lookup::identity(reply) {
                    self.lookup_answered(batch, address, Some(identity));
                }
            }
            Err(refusal) => match refusal.ids.first() {
                Some(&Id::Client(address)) => self.lookup_answered(batch, address, None),
                _ => return response.position.is_final(),
            },
        }
        batch.is_empty()
    }

    fn finish_where(&mut self, due: impl Fn(&Pending) -> bool, error: Option<RequestError>) {
        while let Some(index) = self.pending.iter().position(&due) {
            let pending = self.pending.remove(index);
            self.finish(pending, error.clone());
        }
    }

    fn finish(&mut self, pending: Pending, error: Option<RequestError>) {
        self.pending.give_back();
        let Pending {
            identifier,
            purpose,
            timer,
            items,
            refusal,
            list,
            ..
        } = pending;
        let result = match (error, refusal) {
            (Some(error), _) => Err(error),
            (None, Some(status)) if items.is_empty() => Err(RequestError::Refused(status)),
            _ => Ok(items),
        };
        let elapsed = self.clock.now.saturating_duration_since(timer.start);
        match purpose {
            Purpose::Request(id, request) => self.conclude(id, request, result, elapsed),
            Purpose::Lookup(batch) => {
                self.lookup_ended(batch, result.is_ok() && matches!(list, List::Fenced { .. }))
            }
            Purpose::Restore(query) => self.restore_answered(query, result),
            Purpose::Search(address) => self.search_ended(address, &result.unwrap_or_default()),
            Purpose::Ghost(ghost) => result
                .iter()
                .flatten()
                .for_each(|it| self.ghost_found(ghost, it)),
            Purpose::Keepalive if result.is_ok() => {
                if elapsed < LIST_PAUSE {
                    self.set_server_clock();
                }
                self.keepalive.lag = Some(elapsed);
                if let Ok(
                    [
                        Reply::Stats {
                            stats: Some(stats), ..
                        },
                    ],
                ) = result.as_deref()
                {
                    self.topology.count_routers(stats.routers);
                }
            }
            Purpose::Fence if matches!(result, Ok(_) | Err(RequestError::Refused(_))) => {
                self.finish_where(|it| it.list == List::Fenced { by: identifier }, None);
            }
            Purpose::Keepalive | Purpose::Fence => {}
        }
    }
}

impl Pending {
    /// When to find out with a ping whether more will come.
    fn check_at(&self) -> Option<Instant> {
        match (self.list, &self.purpose) {
            (List::Growing { check_at }, _) => Some(check_at),
            (List::NotStarted, Purpose::Lookup(_)) => Some(self.timer.start + LOOKUP_PAUSE),
            _ => None,
        }
    }

    /// Returns whether that was the last of it.
    fn gather(&mut self, response: ReplyPayload, bytes: usize) -> bool {
        self.bytes += bytes;
        match response.result {
            Ok(reply) => self.items.push(reply),
            Err(refusal) => _ = self.refusal.get_or_insert(refusal.status),
        }
        matches!(response.position, Position::Only | Position::Last)
    }
}
