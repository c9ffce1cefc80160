//! Finds out that messages have reached the server, and that their recipients were there.
//!
//! SILC acknowledges nothing, but a reply shows that all before its command has arrived. Where no
//! command follows a message, a ping does.

use std::time::{Duration, Instant};

use super::pending::Purpose;
use super::timer::Timer;
use super::{Client, Event, PeerId};
use crate::UserModes;
use crate::command::Command;
use crate::hold::HELD;

/// How long after a message it is asked about.
const DELAY: Duration = Duration::from_secs(5);
/// silcd slows down a client whose commands are less than two whole seconds apart.
const SPACING: Duration = Duration::from_secs(3);
const MAX_RECIPIENTS: usize = 64;

#[derive(Default)]
pub(super) struct Confirmation {
    sent: u64,
    confirmed: u64,
    pub(super) timer: Option<Timer>,
    pub(super) last_command: Option<Instant>,
    /// Who has been written to since the last question, and who is being asked about.
    recipients: Vec<PeerId>,
    doubted: Vec<PeerId>,
}

impl Confirmation {
    pub(super) fn sent(&self) -> u64 {
        self.sent
    }

    pub(super) fn restart_at(&mut self, count: u64) {
        (self.sent, self.confirmed) = (count, count);
    }

    pub(super) fn go_on_at(&mut self, (sent, confirmed): (u64, u64)) {
        (self.sent, self.confirmed) = (sent, confirmed);
    }
}

impl Client {
    /// How many messages and offers have left, and how many of those the server is known to have.
    /// See [`ClientConfig::confirm`](super::ClientConfig::confirm).
    pub fn confirmations(&self) -> (u64, u64) {
        (self.confirmation.sent, self.confirmation.confirmed)
    }

    pub(super) fn count_sent(&mut self) {
        self.confirmation.sent = self.confirmation.sent.saturating_add(1);
        self.ask_soon();
    }

    pub(super) fn ask_soon(&mut self) {
        if self.config.confirm && self.confirmation.timer.is_none() {
            self.clock.behind = true;
            self.confirmation.timer = Some(self.clock.timer(DELAY));
        }
    }

    /// A server drops in silence what is sent to someone who has just detached.
    pub(super) fn note_recipient(&mut self, peer: PeerId) {
        let recipients = &mut self.confirmation.recipients;
        if self.config.confirm && recipients.len() < MAX_RECIPIENTS && !recipients.contains(&peer) {
            recipients.push(peer);
        }
    }

    pub(super) fn confirm(&mut self, count: u64) {
        let Confirmation {
            sent, confirmed, ..
        } = &mut self.confirmation;
        *confirmed = count.min(*sent).max(*confirmed);
        let confirmed = *confirmed;
        self.drop_copies(confirmed);
    }

    pub(super) fn ask_if_due(&mut self) {
        let (state, clock) = (&mut self.confirmation, &self.clock);
        if state.timer.take_if(|it| clock.has_reached(*it)).is_none() {
            return;
        }
        let is_confirmed = state.confirmed == state.sent;
        if is_confirmed && state.recipients.is_empty() {
            return;
        }
        let pause = state
            .last_command
            .map(|it| (it + SPACING).saturating_duration_since(clock.now));
        let pause = pause
            .filter(|it| !it.is_zero())
            .or(self.renaming.then_some(SPACING));
        let (None, Some(server)) = (pause, self.server) else {
            state.timer = pause.map(|it| clock.timer(it));
            return;
        };
        state.doubted = std::mem::take(&mut state.recipients);
        state
            .doubted
            .retain(|&it| self.peers.get(it).client_id().is_some());
        match state.doubted.clone() {
            peers if peers.is_empty() => {
                _ = self.send_internal(&Command::Ping { server }, Purpose::Keepalive)
            }
            peers => self.refresh_peers(&peers),
        }
        if !is_confirmed {
            self.expect_answer();
        }
    }

    /// Takes what a lookup says of a peer's modes.
    pub(super) fn check_recipient(&mut self, peer: PeerId, modes: UserModes) {
        let doubted = &mut self.confirmation.doubted;
        let was_doubted = doubted.extract_if(.., |it| *it == peer).count() > 0;
        if was_doubted && modes & (UserModes::DETACHED | HELD) == UserModes::DETACHED {
            self.backlog.push(Event::RecipientDetached { peer });
        }
    }
}
