//! Tells users and operators how a session's connection is doing.

use std::time::Duration;

use translate::Now;

use super::{Action, Lifecycle, Phase, Step};
use crate::clock::utc;
use crate::saved::Saved;
use crate::{SessionState, SessionStatus, Severity};

impl Lifecycle {
    /// The status, without the link and the devices.
    pub(crate) fn status(&self, saved: &Saved, now: Now) -> SessionStatus {
        let retry_in = self
            .retry_at
            .map(|at| at.saturating_duration_since(now.instant));
        SessionStatus {
            state: self.state(saved),
            since: self
                .online()
                .map(|it| it.since.unix_ms)
                .or(saved.last_seen()),
            last_error: self.last_error.clone(),
            next_retry: retry_in.map(|wait| now.unix_ms + wait.as_millis() as i64),
            ..SessionStatus::default()
        }
    }

    /// Why a device that attaches now is not on the network, if it is not.
    pub(crate) fn offline_notice(&self, saved: &Saved) -> Option<String> {
        Some(match (self.state(saved), &self.last_error) {
            (SessionState::Connected, _) => return None,
            _ if saved.is_lobby() => {
                "This connection is on no network. See /msg *silc help".to_owned()
            }
            (SessionState::Blocked, Some(error)) => error.clone(),
            (SessionState::Connecting | SessionState::Retrying, Some(error)) => {
                format!("{error} Trying again.")
            }
            (SessionState::Connecting, None) => {
                format!("Connecting to {}.", self.server(saved).address)
            }
            (state, _) => format!("This network is {state}. To go back, say: /msg *silc connect"),
        })
    }

    fn state(&self, saved: &Saved) -> SessionState {
        match self.phase {
            Phase::Online(_) => SessionState::Connected,
            Phase::Dialing | Phase::LoggingIn => SessionState::Connecting,
            Phase::Idle if self.blocked => SessionState::Blocked,
            Phase::Idle if self.retry_at.is_some() => SessionState::Retrying,
            Phase::Idle if saved.resume().is_some() => SessionState::Detached,
            Phase::Idle => SessionState::Disconnected,
        }
    }
}

impl Step<'_> {
    /// A server, and the key that it showed in place of the pinned one.
    pub(crate) fn offered_key(&self) -> Option<(String, silc::Fingerprint)> {
        self.life.offered.clone()
    }

    /// Unless the session `is_whole`, what was sent meanwhile is gone, and the gap is marked wherever
    /// the user reads.
    pub(super) fn report_ready(&mut self, address: &str, resumed: bool, is_whole: bool) {
        let text = match resumed {
            true => format!("Resumed the session on {address}."),
            false => format!("Connected to {address}."),
        };
        self.actions.push(Action::Log(Severity::Info, text.clone()));
        if is_whole && self.life.last_error.is_some() {
            return self.actions.push(Action::News(text));
        }
        // A crash can come before the first time is stored.
        let since = self
            .saved
            .last_seen()
            .map(|it| format!(" from {} to", utc(it)));
        let since =
            since.or_else(|| super::ghost::was_online(self.saved).then(|| " until".to_owned()));
        let Some(since) = since.filter(|_| !is_whole) else {
            return self.actions.push(Action::Announce(text));
        };
        let now = utc(self.now.unix_ms);
        let gap =
            format!("Off the network{since} {now} UTC; anything sent meanwhile was not received.");
        self.actions.push(Action::News(format!("{text} {gap}")));
        self.actions.push(Action::ChannelNews(gap));
    }

    /// The server had no room to hold so many messages, of that long ago.
    pub(crate) fn report_loss(&mut self, count: u64, ages: [Duration; 2]) {
        let [first, last] = ages.map(|it| utc(self.now.unix_ms - it.as_millis() as i64));
        let text = format!(
            "The server had no room to hold all that was sent to you. Messages lost, over all \
         conversations: {count}, from {first} to {last} UTC."
        );
        self.actions
            .push(Action::Log(Severity::Warning, text.clone()));
        self.actions
            .extend([Action::News(text.clone()), Action::ChannelNews(text)]);
    }

    /// The server has dropped what a later state of the database had taken.
    pub(crate) fn report_rewind(&mut self) {
        let text = "The scrollback was restored from a backup or a copy. Whatever the bouncer received after that was made is missing.";
        self.actions
            .extend([Action::News(text.into()), Action::ChannelNews(text.into())]);
    }

    /// A failure is news once for each server, however often it repeats.
    pub(super) fn report_failure(&mut self, error: String) {
        let (life, error) = (&mut *self.life, crate::journal::one_line(&error));
        let fresh = life.last_error.as_ref() != Some(&error);
        let early = life.failures as usize <= self.saved.settings().servers.len();
        if fresh && (early || life.blocked || life.last_error.is_none()) {
            let next = life.retry_at.map_or("", |_| " Trying again.");
            self.actions
                .push(Action::Log(Severity::Warning, error.clone()));
            self.actions.push(Action::News(format!("{error}{next}")));
        }
        life.last_error = Some(error);
    }
}
