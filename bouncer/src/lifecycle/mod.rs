//! Keeps a session on its network: when to dial, resume, retry, give up and leave.
//!
//! It does no I/O. Events and the time go in through a [`Step`], and [`Action`]s come out.

mod backoff;
mod control;
mod ghost;
mod report;
mod resuming;

use std::time::{Duration, Instant};

use silc::{CloseReason, Fingerprint, Status};
use store::{Secret, Server};
use translate::Now;

pub use self::control::Control;
pub(crate) use self::ghost::ghost;
use crate::Severity;
use crate::saved::{Saved, Write};
use crate::shared::BUILT_IN;

/// A link that lasted this long was a success, after which retries start quick again.
const STABLE: Duration = Duration::from_secs(10);
/// How often the time at which the server was last heard is stored and published.
const NOTE_INTERVAL: Duration = Duration::from_secs(30);
const LAST_SERVER: &str = "last-server";
/// A held session waits at most [`HELD_ROUNDS`] rounds' worth between its first tries, so that it is
/// back before the server's grace ends.
const HELD_TRIES: u32 = 64;
const HELD_ROUNDS: u32 = 6;

#[derive(Default)]
pub(crate) struct Lifecycle {
    phase: Phase,
    retry_at: Option<Instant>,
    /// The server in use, or the next to try.
    server: usize,
    /// Attempts that have failed since the last stable link.
    failures: u32,
    /// The resume record that this attempt has taken out of the store.
    spent: Option<Secret>,
    /// The record from a DETACH, which is good only once the server has closed.
    detached: Option<Secret>,
    leaving: Option<Leave>,
    /// The session is ending, and dials no more.
    stopping: bool,
    /// Trying again would not help.
    blocked: bool,
    /// A server, and the key that it showed in place of the pinned one.
    offered: Option<(String, Fingerprint)>,
    last_error: Option<String>,
}

#[derive(Default)]
enum Phase {
    #[default]
    Idle,
    /// Until the key exchange has ended.
    Dialing,
    LoggingIn,
    Online(Online),
}

pub(crate) struct Online {
    pub(crate) server: Server,
    pub(crate) resumed: bool,
    pub(crate) since: Now,
    /// When [`NOTE_INTERVAL`] last began.
    noted: Instant,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Leave {
    Detach,
    Quit,
}

/// Something for the session to do.
#[derive(Debug, PartialEq)]
pub(crate) enum Action {
    /// Connect, and resume if there is a record.
    Dial(Server),
    /// Drop the connection, or the attempt at one.
    HangUp,
    /// Tell the server. After a refused DETACH, quit.
    Leave(Leave),
    Log(Severity, String),
    /// Tell every device, now or when it returns.
    News(String),
    /// The same, in every channel.
    ChannelNews(String),
    /// Tell the devices that are attached.
    Announce(String),
}

/// A lifecycle at one moment, with the settings that it works from. Its methods are the events.
pub(crate) struct Step<'a> {
    life: &'a mut Lifecycle,
    saved: &'a mut Saved,
    now: Now,
    /// A random number from 0 to 1, which spreads retries.
    jitter: f64,
    pub(crate) actions: Vec<Action>,
}

impl Lifecycle {
    pub(crate) fn step<'a>(&'a mut self, saved: &'a mut Saved, now: Now, jitter: f64) -> Step<'a> {
        Step {
            life: self,
            saved,
            now,
            jitter,
            actions: Vec::new(),
        }
    }

    /// When [`Step::connect`] is due.
    pub(crate) fn retry_at(&self) -> Option<Instant> {
        self.retry_at
    }

    pub(crate) fn is_idle(&self) -> bool {
        matches!(self.phase, Phase::Idle)
    }

    pub(crate) fn online(&self) -> Option<&Online> {
        match &self.phase {
            Phase::Online(online) => Some(online),
            _ => None,
        }
    }

    /// Whether it is dialling, and no server has been told anything yet.
    pub(crate) fn is_unanswered(&self) -> bool {
        matches!(self.phase, Phase::Dialing) && self.leaving.is_none()
    }

    /// Whether it has a login, made or under way, and is not about to leave.
    pub(crate) fn stays(&self) -> bool {
        matches!(self.phase, Phase::LoggingIn | Phase::Online(_)) && self.leaving.is_none()
    }

    /// Whether the session is logging in and has no reason to expect a failure.
    pub(crate) fn is_about_to_connect(&self) -> bool {
        matches!(self.phase, Phase::Dialing | Phase::LoggingIn) && self.last_error.is_none()
    }

    /// The same, before there is a client that commands could be given to.
    pub(crate) fn is_dialing(&self) -> bool {
        self.is_about_to_connect() && matches!(self.phase, Phase::Dialing)
    }

    /// Whether a held session is without a link, and is expected to get one again.
    pub(crate) fn is_interrupted(&self, saved: &Saved) -> bool {
        let is_trying =
            self.retry_at.is_some() || matches!(self.phase, Phase::Dialing | Phase::LoggingIn);
        is_trying && self.last_error.is_some() && self.leaving.is_none() && saved.is_held()
    }

    /// Notes that the server has spoken, and tells whether the status is due to be published.
    pub(crate) fn heard(&mut self, saved: &mut Saved, now: Now) -> bool {
        let Phase::Online(online) = &mut self.phase else {
            return false;
        };
        saved.see_server(now.unix_ms);
        let is_due = now.instant - online.noted > NOTE_INTERVAL;
        if is_due {
            online.noted = now.instant;
            saved.keep_last_seen();
        }
        is_due
    }

    fn server(&self, saved: &Saved) -> Server {
        let listed = || saved.settings().servers.get(self.server);
        let server = self.online().map(|online| &online.server).or_else(listed);
        server.cloned().unwrap_or(Server {
            address: "the server".to_owned(),
            fingerprint: None,
        })
    }
}

impl Step<'_> {
    /// Dials, if the session is wanted on the network and is not on its way there.
    pub(crate) fn connect(&mut self) {
        let (life, settings) = (&mut *self.life, self.saved.settings());
        life.retry_at = None;
        let wanted = settings.enabled || life.leaving.is_some();
        if !wanted || life.stopping || life.blocked || !life.is_idle() {
            return;
        }
        // A detached session is most likely found where it was left.
        if life.failures == 0 && self.saved.resume().is_some() {
            let last = self.saved.preference(LAST_SERVER);
            let mut addresses = settings.servers.iter().map(|it| it.address.as_str());
            life.server = addresses.position(|it| Some(it) == last).unwrap_or(0);
        }
        life.server %= settings.servers.len().max(1);
        match settings.servers.get(life.server) {
            Some(server) => {
                life.phase = Phase::Dialing;
                self.actions.push(Action::Dial(server.clone()));
            }
            None => self.block("The network has no server.".to_owned()),
        }
    }

    /// The server has proved this key. What is saved here reaches the store before the server can
    /// answer the login's next step.
    pub(crate) fn secured(&mut self, key: Fingerprint) {
        self.life.phase = Phase::LoggingIn;
        let server = self.life.server(self.saved);
        if server.fingerprint.is_none() && server.address != BUILT_IN {
            let text = format!("Pinned the key of {} on first use: {key}", server.address);
            self.actions.push(Action::News(text));
            self.pin(server.address, key);
        }
        // Resuming a session that is not detached harms silcd, so a record is tried only once.
        if !self.saved.is_held() {
            self.life.spent = self.saved.set_resume(None);
        }
    }

    /// The login has ended well.
    pub(crate) fn ready(&mut self, resumed: bool) {
        let server = self.life.server(self.saved);
        if self.saved.settings().servers.len() > 1 {
            self.saved
                .set_preference(LAST_SERVER, Some(server.address.clone()));
        }
        // A resume that has spent no record is of a session that has missed nothing.
        self.report_ready(
            &server.address,
            resumed,
            resumed && self.life.spent.is_none(),
        );
        let (since, noted) = (self.now, self.now.instant);
        self.life.phase = Phase::Online(Online {
            server,
            resumed,
            since,
            noted,
        });
        (self.life.spent, self.life.last_error) = (None, None);
        self.saved.see_server(self.now.unix_ms);
        self.saved.keep_last_seen();
        let has_former_key = self.saved.end_former_pair() && resumed;
        let leaving = self.life.leaving.take();
        if let Some(how) = has_former_key.then_some(Leave::Quit).or(leaving) {
            self.leave(how);
        }
    }

    /// The process before has passed on its link to this server. A login's last event follows.
    pub(crate) fn inherit(&mut self, address: &str) {
        let mut addresses = self.saved.settings().servers.iter().map(|it| &it.address);
        self.life.server = addresses.position(|it| it == address).unwrap_or(0);
        self.life.phase = Phase::LoggingIn;
    }

    /// The link is the next process's, and this one dials no more.
    pub(crate) fn pass_on(&mut self) {
        (self.life.stopping, self.life.retry_at) = (true, None);
        self.saved.keep_last_seen();
        self.hang_up();
    }

    /// The server has accepted our DETACH.
    pub(crate) fn detached(&mut self, record: Secret) {
        if !self.saved.is_held() {
            self.life.detached = Some(record);
        }
    }

    /// The connection has ended, at whatever stage.
    pub(crate) fn closed(&mut self, reason: CloseReason) {
        let address = self.life.server(self.saved).address;
        let (spent, detached) = (self.life.spent.take(), self.life.detached.take());
        let leaving = self.life.leaving.take();
        if reason == CloseReason::ResumeUndone {
            self.learn_resuming(false);
        }
        if matches!(
            reason,
            CloseReason::Quit | CloseReason::Killed { .. } | CloseReason::ResumeRefused(_)
        ) && self.saved.is_held()
        {
            self.saved.set_resume(None);
        }
        // What has not been spent is kept.
        let [spent, detached] = [spent, detached].map(|it| it.or(self.saved.resume().cloned()));
        if let Phase::Online(online) = self.hang_up() {
            self.saved.keep_last_seen();
            if self.now.instant - online.since.instant > STABLE {
                self.life.failures = 0;
            }
            let is_kill = matches!(
                reason,
                CloseReason::Killed { .. } | CloseReason::ResumeUndone
            );
            if leaving.is_none() && !is_kill {
                return self.retry(format!("Lost the connection to {address}: {reason}."));
            }
        }
        match reason {
            CloseReason::Detached => {
                self.saved.set_resume(detached);
                self.left("Detached; the server keeps your place.");
            }
            CloseReason::ResumeRefused(_) => {
                self.left("The server no longer has the detached session.")
            }
            CloseReason::ResumeUndone => self.left(
                "The server has ended the session that it resumed. From now on a stop quits there.",
            ),
            CloseReason::KeyMismatch { expected, found } => {
                self.block(format!(
                    "The key of {address} has changed, so nothing was sent to it. Pinned: {expected}. \
                     Now: {found}. If the new key is right, say: /msg *silc accept"
                ));
                self.life.offered = Some((address, found));
            }
            // In these two cases the server never looked at the record, so it is still good.
            CloseReason::AuthenticationFailed => {
                self.saved.set_resume(spent);
                self.block(format!(
                    "Cannot log in to {address}: {reason}. Set a passphrase with /msg *silc network set \
                     {} passphrase TEXT, or try again with /msg *silc connect",
                    self.saved.settings().name
                ));
            }
            CloseReason::Disconnected {
                status: Status::ResourceLimit,
                ..
            } if spent.is_some() && leaving.is_none() => {
                self.saved.set_resume(spent);
                self.failed(&reason.to_string());
            }
            CloseReason::Killed { .. } => self.block(format!(
                "Removed from the network: {reason}. To go back, say: /msg *silc connect"
            )),
            _ if leaving.is_some() => self.left("Left the network."),
            _ => self.failed(&reason.to_string()),
        }
    }

    /// An attempt has failed, and the next server is to be tried.
    pub(crate) fn failed(&mut self, cause: &str) {
        let address = self.life.server(self.saved).address;
        (self.life.phase, self.life.leaving) = (Phase::Idle, None);
        self.life.server += 1;
        self.retry(format!("Cannot connect to {address}: {cause}."));
    }

    /// Something is wrong that only the user can mend.
    pub(crate) fn block(&mut self, error: String) {
        (self.life.phase, self.life.leaving) = (Phase::Idle, None);
        self.life.blocked = true;
        self.report_failure(error);
    }

    /// Leaves the network for good.
    pub(crate) fn stop(&mut self, how: Leave) {
        self.life.stopping = true;
        self.leave(how);
    }

    fn leave(&mut self, how: Leave) {
        self.life.retry_at = None;
        // Without its record, a detached session would stay on the server for ever.
        let is_held = self.saved.is_held();
        let can_detach = self.life.online().is_some() && (is_held || !self.saved.is_failing());
        let how = if self.can_resume() { how } else { Leave::Quit };
        match self.life.phase {
            Phase::Idle | Phase::Dialing => {
                self.hang_up();
                self.life.leaving = None;
            }
            _ if self.life.leaving.replace(how).is_some() => {}
            _ if can_detach => self.actions.push(Action::Leave(how)),
            // The login may have resumed already, so it ends first.
            _ if self.life.spent.is_some() || is_held => {}
            _ => self.actions.push(Action::Leave(Leave::Quit)),
        }
    }

    fn hang_up(&mut self) -> Phase {
        self.actions.push(Action::HangUp);
        std::mem::take(&mut self.life.phase)
    }

    fn retry(&mut self, error: String) {
        let settings = self.saved.settings();
        if settings.enabled && !self.life.stopping {
            let rounds = self.life.failures / settings.servers.len().max(1) as u32;
            let is_urgent = self.saved.is_held() && rounds < HELD_TRIES;
            let rounds = if is_urgent {
                rounds.min(HELD_ROUNDS)
            } else {
                rounds
            };
            self.life.retry_at = Some(self.now.instant + backoff::delay(rounds, self.jitter));
        }
        self.report_failure(error);
        self.life.failures = self.life.failures.saturating_add(1);
    }

    fn left(&mut self, text: &str) {
        self.actions
            .push(Action::Log(Severity::Info, text.to_owned()));
        if !self.life.stopping {
            self.actions.push(Action::Announce(text.to_owned()));
        }
        self.connect();
    }

    fn pin(&mut self, address: String, key: Fingerprint) {
        let key = key.to_string();
        self.saved.write(Write::ServerKey { address, key });
    }
}

#[cfg(test)]
mod tests;
