//! One user on one network: the task that owns their SILC client and their devices.
//!
//! Each turn of the task takes one stimulus, lets the gateway react, and then
//! [flushes](Session::flush): to the server first, then to the store, and only then to the devices.

mod attach;
mod backoff;
mod channels;
mod chathistory;
mod commands;
mod connection;
mod cursor;
mod delivery;
mod dial;
mod events;
mod handle;
mod markread;
mod networks;
mod replay;
mod saving;
mod scrollback;
mod search;
mod settings;
mod tickets;
mod upstream;
mod waiting;

use std::collections::BTreeMap;
use std::future::poll_fn;
use std::time::{Duration, Instant};

use silc::KeyPair;
use store::{Network, NetworkId, User};
use tokio::sync::{mpsc, watch};
use translate::{Gateway, Now};

pub(crate) use self::attach::Arrival;
pub(crate) use self::commands::Input;
pub(crate) use self::dial::Dialer;
use self::handle::Mail;
pub(crate) use self::handle::{Handle, spawn};
pub(crate) use self::scrollback::{clock, describe, record_of};
use crate::Bouncer;

/// The network of a session that has none, for devices that only manage networks.
const LOBBY: NetworkId = NetworkId(0);
/// How long a session sleeps when nothing is due.
const LONGEST_SLEEP: Duration = Duration::from_secs(60);

pub(crate) struct Session {
    pub(crate) bouncer: Bouncer,
    pub(crate) handle: Handle,
    pub(crate) user: User,
    pub(crate) network: Network,
    pub(crate) key_pair: KeyPair,
    pub(crate) keys: crate::keys::Keys,
    pub(crate) files: crate::files::SessionFiles,
    pub(crate) presence: Option<Box<crate::presence::Signed>>,
    pub(crate) gateway: Gateway,
    pub(crate) upstream: upstream::Upstream,
    /// The time at which this turn began.
    pub(crate) now: Now,
    connection: connection::Connection,
    devices: Vec<attach::Device>,
    /// The number of the last device or ticket.
    serial: u64,
    staged: delivery::Staged,
    saving: saving::Saving,
    waiting: waiting::Waiting,
    /// The settings of channels, by folded name. Boxed, since the map sets aside room for 11.
    channels: BTreeMap<String, Box<store::Channel>>,
    preferences: BTreeMap<String, String>,
    cursors: BTreeMap<String, u64>,
    read_markers: BTreeMap<String, i64>,
    /// The networks as the devices that follow them were last told.
    announced: Vec<networks::Listed>,
    ending: Option<Ending>,
}

struct Ending {
    reason: &'static str,
    /// Until when devices may acknowledge what they have.
    grace: Instant,
}

impl Session {
    async fn run(
        &mut self,
        mailbox: &mut mpsc::Receiver<Box<Mail>>,
        stop: &mut watch::Receiver<()>,
    ) {
        let alarm = tokio::time::sleep(Duration::ZERO);
        tokio::pin!(alarm);
        self.connect_if_wanted();
        loop {
            self.flush().await;
            if self.has_ended() {
                break;
            }
            // Waking early is harmless, and cheaper than moving the alarm for every message.
            let due = self.next_deadline().into();
            if alarm.is_elapsed() || due < alarm.deadline() {
                alarm.as_mut().reset(due);
            }
            let listening = self
                .upstream
                .pause_end()
                .is_none_or(|end| end <= self.now.instant);
            let stimulus = tokio::select! {
                mail = mailbox.recv(), if listening => Stimulus::Mail(mail.map(|mail| *mail)),
                progress = poll_fn(|context| self.upstream.poll(context)) => Stimulus::Upstream(progress),
                () = &mut alarm => Stimulus::Alarm,
                () = self.handle.networks_change() => Stimulus::Networks,
                _ = stop.changed() => Stimulus::Mail(None),
            };
            self.now = now();
            match stimulus {
                Stimulus::Mail(Some(Mail::Lines(outbox, lines))) => {
                    self.lines(&outbox, lines).await
                }
                Stimulus::Mail(Some(Mail::Call(call))) => call(self),
                Stimulus::Mail(Some(Mail::Reload(_done))) => Box::pin(self.reload()).await,
                Stimulus::Mail(None) => self.end(crate::STOPPING, connection::Leave::Detach),
                Stimulus::Upstream(progress) => {
                    // A server that never pauses would otherwise keep this thread for many turns.
                    if matches!(progress, upstream::Progress::Read(upstream::READ_SIZE)) {
                        tokio::task::yield_now().await;
                    }
                    self.progress(progress)
                }
                Stimulus::Alarm => self.handle_timeout(),
                Stimulus::Networks => Box::pin(self.announce_networks()).await,
            }
        }
        let reason = self.ending.as_ref().map_or("", |ending| ending.reason);
        self.close_devices(reason);
    }

    /// Leaves the network and then stops.
    fn end(&mut self, reason: &'static str, how: connection::Leave) {
        let grace = self.now.instant + Duration::from_millis(500);
        self.ending.get_or_insert(Ending { reason, grace });
        self.handle.retire();
        self.abandon_transfers(reason);
        self.leave(how);
        self.request_acks(true);
    }

    fn has_ended(&self) -> bool {
        self.ending.as_ref().is_some_and(|ending| {
            self.upstream.is_idle() && (ending.grace <= self.now.instant || self.all_acknowledged())
        })
    }

    fn handle_timeout(&mut self) {
        if let Some(client) = self.upstream.client() {
            client.handle_timeout(self.now.instant);
        }
        self.pump();
        self.gateway
            .handle_timeout(self.upstream.client(), self.now);
        self.connection_timeout();
        self.release_fences();
    }

    fn next_deadline(&self) -> Instant {
        let ahead = |deadline: &Instant| *deadline > self.now.instant;
        [
            self.upstream.poll_timeout(),
            self.upstream.pause_end().filter(ahead),
            self.gateway.poll_timeout(),
            self.connection.retry_at,
            self.waiting.deadline(),
            self.saving.retry_at,
            self.fence_deadline(),
            self.ack_deadline(),
            self.ending
                .as_ref()
                .map(|ending| ending.grace)
                .filter(ahead),
        ]
        .into_iter()
        .flatten()
        .fold(self.now.instant + LONGEST_SLEEP, Instant::min)
    }

    pub(crate) fn is_lobby(&self) -> bool {
        self.network.id == LOBBY
    }

    /// `user/network`, for the log.
    pub(crate) fn subject(&self) -> String {
        format!("{}/{}", self.user.name, self.network.settings.name)
    }
}

enum Stimulus {
    /// `None` is the order to stop.
    Mail(Option<Mail>),
    Upstream(upstream::Progress),
    Alarm,
    Networks,
}

fn now() -> Now {
    Now {
        instant: Instant::now(),
        unix_ms: crate::unix_millis(),
    }
}
