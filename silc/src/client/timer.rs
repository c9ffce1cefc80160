//! Time-outs for a client that is not told the time on every call.

use std::time::{Duration, Instant};

use super::{Client, Phase};

/// The time as last told.
pub(super) struct Clock {
    started: Instant,
    pub(super) now: Instant,
    /// The caller has since asked for something, at some later time that we do not know.
    pub(super) behind: bool,
}

/// A time-out. One started while the clock is behind starts again when the time is next told, or
/// a request made after a quiet minute would time out at once.
#[derive(Clone, Copy)]
pub(super) struct Timer {
    pub(super) start: Instant,
    length: Duration,
    provisional: bool,
}

/// Counts something in the current minute.
#[derive(Default)]
pub(super) struct Budget {
    minute: u32,
    spent: u8,
}

impl Clock {
    pub(super) fn new(now: Instant) -> Self {
        Self {
            started: now,
            now,
            behind: false,
        }
    }

    /// The length is clamped, so that no setting spins the caller's loop or overflows the clock.
    pub(super) fn timer(&self, length: Duration) -> Timer {
        let length = length.clamp(Duration::from_millis(100), Duration::from_secs(1 << 29));
        Timer {
            start: self.now,
            length,
            provisional: self.behind,
        }
    }

    pub(super) fn has_reached(&self, timer: Timer) -> bool {
        timer.due() <= self.now
    }

    /// Seconds since the client was made, which is a time that fits in a peer.
    pub(super) fn seconds(&self) -> u32 {
        let elapsed = self.now.saturating_duration_since(self.started);
        elapsed.as_secs().try_into().unwrap_or(u32::MAX)
    }
}

impl Timer {
    pub(super) fn due(self) -> Instant {
        self.start + self.length
    }
}

impl Budget {
    /// Returns whether that was still within the limit.
    pub(super) fn spend(&mut self, clock: &Clock, limit: u8) -> bool {
        let minute = clock.seconds() / 60;
        if self.minute != minute {
            (self.minute, self.spent) = (minute, 0);
        }
        self.spent = self.spent.saturating_add(1);
        self.spent <= limit
    }
}

impl Client {
    pub(super) fn set_time(&mut self, now: Instant) {
        self.clock.now = now;
        if !std::mem::take(&mut self.clock.behind) {
            return;
        }
        let ending = match &mut self.phase {
            Phase::Ending(_, timer) => Some(timer),
            _ => None,
        };
        let timers = (self.pending.iter_mut().map(|pending| &mut pending.timer))
            .chain(ending)
            .chain(self.private.timers())
            .chain(&mut self.sequencer.patience)
            .chain(&mut self.confirmation.timer)
            .chain(&mut self.keepalive.stuck);
        for timer in timers.filter(|timer| timer.provisional) {
            (timer.start, timer.provisional) = (now, false);
        }
    }
}
