//! The one way out: each command for the gateway passes through this queue, in order.
//!
//! It leaves in the turn in which it came, unless the key exchange is still under way, or a key
//! that was typed before it is still being set. While a held session is without a link,
//! its messages wait aside.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use irc::{Caps, Message};
use silc::GiveBack;
use translate::{Outgoing, Terms, Ticket};

use super::Cx;

/// The preference that has every message signed.
pub(crate) const SIGN_ALL: &str = "keys.sign";
/// How long a command waits for a key exchange.
const PATIENCE: Duration = Duration::from_secs(8);
const MAX_QUEUED: usize = 4096;
/// How long a message waits for a held session's link: the server's usual grace.
const OUTAGE_PATIENCE: Duration = Duration::from_secs(300);

/// What commands may have to wait for.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum LinkState {
    /// A key exchange that is expected to work.
    Dialing,
    /// The link of a held session, which has failed.
    Interrupted,
    Other,
}

#[derive(Default)]
pub(crate) struct Outbound {
    queue: VecDeque<Queued>,
    /// Messages that wait for an interrupted link.
    delayed: VecDeque<Queued>,
    /// The serials of commands that all later ones wait for.
    barriers: Vec<u64>,
}

struct Queued {
    ticket: Ticket,
    caps: Caps,
    terms: Terms,
    line: Message,
    deadline: Instant,
}

impl Outbound {
    /// Has later commands wait for this one, which sets a key or looks a message up.
    pub(crate) fn hold_behind(&mut self, ticket: Ticket) {
        self.barriers.push(ticket.serial);
    }

    /// Ends that wait. If the key could not be set, the private messages behind it are refused.
    pub(crate) fn release(&mut self, ticket: Ticket, is_set: bool) {
        self.barriers.retain(|serial| *serial != ticket.serial);
        for queued in self.queue.iter_mut().filter(|_| !is_set) {
            if queued.ticket.serial > ticket.serial {
                queued.terms |= Terms::KEY_FAILED;
            }
        }
    }

    /// The line of a command that still waits.
    pub(crate) fn line_of(&mut self, ticket: Ticket) -> Option<&mut Message> {
        let queued = self.queue.iter_mut().find(|it| it.ticket == ticket);
        queued.map(|it| &mut it.line)
    }

    pub(crate) fn is_holding(&self) -> bool {
        !self.barriers.is_empty()
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.queue.is_empty() && self.delayed.is_empty()
    }

    pub(crate) fn deadline(&self) -> Option<Instant> {
        let firsts = self.queue.front().into_iter().chain(self.delayed.front());
        firsts.map(|queued| queued.deadline).min()
    }

    /// The flag tells that it has waited for the link.
    fn pop(&mut self, link: LinkState, now: Instant) -> Option<(Queued, bool)> {
        if let Some(next) = self
            .delayed
            .pop_front_if(|it| link != LinkState::Interrupted || it.deadline <= now)
        {
            self.delayed.give_back();
            return Some((next, true));
        }
        let is_dialing = link == LinkState::Dialing;
        let barrier = self.barriers.first();
        let next = self.queue.pop_front_if(|it| {
            (!is_dialing || it.deadline <= now) && barrier.is_none_or(|at| it.ticket.serial < *at)
        });
        self.queue.give_back();
        next.map(|it| (it, false))
    }
}

impl Cx {
    /// Queues a command for the gateway, whose messages are to go on these terms besides the
    /// session's own.
    pub(crate) fn forward(&mut self, ticket: Ticket, terms: Terms, line: Message) {
        if self.outbound.queue.len() + self.outbound.delayed.len() >= MAX_QUEUED {
            return self.try_again(ticket, &line.command);
        }
        let caps = self.devices.caps(ticket);
        let deadline = self.now.instant + PATIENCE;
        self.outbound.queue.push_back(Queued {
            ticket,
            caps,
            terms,
            line,
            deadline,
        });
    }

    /// Gives the gateway the next command that may go, and tells whether there was one.
    pub(crate) fn pass_on(&mut self, link: LinkState) -> bool {
        let Some((mut next, has_waited)) = self.outbound.pop(link, self.now.instant) else {
            return false;
        };
        if link == LinkState::Interrupted
            && !has_waited
            && matches!(
                &*next.line.command,
                "PRIVMSG" | "NOTICE" | "TAGMSG" | "REDACT"
            )
            && (next.line.command != "TAGMSG" || next.line.tags.get("+typing").is_none())
        {
            if self.outbound.delayed.is_empty() {
                self.announce(
                    "The link is down. Your messages wait, and are sent when it is back.",
                );
            }
            next.deadline = self.now.instant + OUTAGE_PATIENCE;
            self.outbound.delayed.push_back(next);
            return true;
        }
        let command = (next.ticket, next.caps, next.terms | self.terms());
        self.gateway
            .command_on(self.upstream.client(), command, &next.line, self.now);
        true
    }

    /// Sends a message that is no device's line: an automatic reply, or a piece of a file.
    pub(crate) fn send(&mut self, outgoing: Outgoing) {
        let terms = Some(self.terms());
        self.gateway
            .send_on(self.upstream.client(), outgoing, terms, self.now);
    }

    fn terms(&self) -> Terms {
        let mut terms = Terms::empty();
        terms.set(Terms::SIGNED, self.saved.preference(SIGN_ALL).is_some());
        terms.set(
            Terms::CONGESTED,
            self.upstream.is_congested(self.now.instant),
        );
        terms
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn commands_wait_in_order_for_a_key_exchange_and_for_a_key() {
        let (mut outbound, now) = (Outbound::default(), Instant::now());
        let ticket = |serial| Ticket { device: 1, serial };
        outbound.hold_behind(ticket(2));
        outbound.queue.extend([1, 3].map(|serial| Queued {
            ticket: ticket(serial),
            caps: Caps::empty(),
            terms: Terms::empty(),
            line: Message::new("PRIVMSG"),
            deadline: now + PATIENCE,
        }));
        let pop = |outbound: &mut Outbound, is_dialing, now| {
            let link = if is_dialing {
                LinkState::Dialing
            } else {
                LinkState::Other
            };
            outbound
                .pop(link, now)
                .map(|(it, _)| (it.ticket.serial, it.terms))
        };
        assert_eq!(pop(&mut outbound, true, now), None);
        assert_eq!(
            pop(&mut outbound, true, now + PATIENCE),
            Some((1, Terms::empty()))
        );
        assert_eq!(pop(&mut outbound, false, now + PATIENCE), None);
        outbound.release(ticket(2), false);
        assert_eq!(pop(&mut outbound, false, now), Some((3, Terms::KEY_FAILED)));
    }
}
