//! The link's timers: pings, the dead-link deadline and rekeys.

use std::time::{Duration, Instant};

use super::pending::Purpose;
use super::timer::{Clock, Timer};
use super::{Client, ClientConfig, CloseReason, ServerKind};
use crate::command::Command;

/// How long a ping or a rekey is put off while our ID is changing.
const POSTPONE: Duration = Duration::from_secs(1);
/// A held session loses nothing by a new connection. But a message that arrives much later than
/// this may be under a channel key that its readers have dropped.
const HELD_TIMEOUT: Duration = Duration::from_secs(10);

pub(super) struct Keepalive {
    ping: Timer,
    rekey: Timer,
    /// The link is dead unless something arrives.
    silence: Option<Timer>,
    /// The link is dead unless the login or rekey under way ends.
    pub(super) stuck: Option<Timer>,
    pub(super) lag: Option<Duration>,
    pub(super) rekeys: u32,
}

impl Keepalive {
    pub(super) fn new(config: &ClientConfig, clock: &Clock) -> Self {
        Self {
            ping: clock.timer(config.ping_interval),
            rekey: clock.timer(config.rekey_interval),
            silence: None,
            stuck: Some(clock.timer(config.link_timeout)),
            lag: None,
            rekeys: 0,
        }
    }

    /// The timers at whose end the link is dead.
    fn fatal(&self) -> impl Iterator<Item = Timer> {
        self.silence.into_iter().chain(self.stuck)
    }

    pub(super) fn heard(&mut self) {
        self.silence = None;
    }
}

impl Client {
    /// The round-trip time of the last periodic ping. silcd adds up to two seconds when it is
    /// throttling our commands.
    pub fn lag(&self) -> Option<Duration> {
        self.keepalive.lag
    }

    /// Replaces the session keys now, rather than at the end of the interval.
    pub fn rekey(&mut self) {
        self.clock.behind = true;
        if self.is_registered() {
            self.start_rekey();
        }
    }

    pub(super) fn keepalive_deadline(&self) -> Option<Instant> {
        let Keepalive { ping, rekey, .. } = self.keepalive;
        let periodic = self
            .is_registered()
            .then_some([ping, rekey])
            .into_iter()
            .flatten();
        periodic.chain(self.keepalive.fatal()).map(Timer::due).min()
    }

    pub(super) fn keep_alive(&mut self) {
        let Keepalive { ping, rekey, .. } = self.keepalive;
        if self.keepalive.fatal().any(|it| self.clock.has_reached(it)) {
            return self.close(CloseReason::DeadLink);
        }
        if self.is_registered() && self.clock.has_reached(ping) {
            self.send_ping();
        }
        if self.is_registered() && self.clock.has_reached(rekey) {
            self.start_rekey();
        }
    }

    /// The server has been asked about messages that it has not confirmed.
    pub(super) fn expect_answer(&mut self) {
        let limit = if self.is_held() {
            HELD_TIMEOUT
        } else {
            Duration::MAX
        };
        let timer = self.clock.timer(self.config.link_timeout.min(limit));
        let earlier = self.keepalive.silence.filter(|it| it.due() < timer.due());
        self.keepalive.silence = earlier.or(Some(timer));
    }

    fn start_rekey(&mut self) {
        if self.renaming || self.link.is_rekeying() {
            self.keepalive.rekey = self.clock.timer(POSTPONE);
            return;
        }
        self.link.start_rekey();
        self.keepalive.rekey = self.clock.timer(self.config.rekey_interval);
        self.keepalive.stuck = Some(self.clock.timer(self.config.link_timeout));
    }

    fn send_ping(&mut self) {
        let Some(server) = self.server.filter(|_| !self.renaming) else {
            self.keepalive.ping = self.clock.timer(POSTPONE);
            return;
        };
        self.keepalive.ping = self.clock.timer(self.config.ping_interval);
        self.keepalive
            .silence
            .get_or_insert(self.clock.timer(self.config.link_timeout));
        self.routes
            .iter_mut()
            .for_each(|route| route.expire_keys(self.clock.now));
        self.redelivery.expire(self.clock.seconds());
        self.tell_stored();
        if !self.awaits(|purpose| matches!(purpose, Purpose::Keepalive)) {
            let command = match self.server_kind() {
                // Its answer also tells whether it has linked to a router meanwhile.
                ServerKind::Standalone => Command::Stats { server },
                _ => Command::Ping { server },
            };
            self.send_internal(&command, Purpose::Keepalive);
        }
    }
}
