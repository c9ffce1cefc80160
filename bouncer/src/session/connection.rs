//! Keeps a session on its network: when to dial, resume, retry, give up and leave.

mod control;
mod report;

use std::time::{Duration, Instant};

use silc::{ClientConfig, CloseReason, Fingerprint, ResumeRecord, Status};

use super::dial::{Failure, Secured};
use super::upstream::Progress;
use super::{Session, backoff};
use crate::operation::BUILT_IN;

/// A link that lasted this long was a success, after which retries start quick again.
const STABLE: Duration = Duration::from_secs(10);
const LAST_SERVER: &str = "last-server";

#[derive(Default)]
pub(super) struct Connection {
    pub(super) retry_at: Option<Instant>,
    /// The server in use, or the next to try.
    server: usize,
    /// Attempts that have failed since the last stable link.
    failures: u32,
    /// As in the store: good for one attempt.
    resume: Option<store::Secret>,
    /// The record that this attempt has taken out of the store.
    spent: Option<store::Secret>,
    /// The record from a DETACH, which is good only once the server has closed.
    detached: Option<ResumeRecord>,
    leaving: Option<Leave>,
    /// Trying again would not help.
    blocked: bool,
    /// A server, and the key that it showed in place of the pinned one.
    offered: Option<(String, Fingerprint)>,
    online: Option<Online>,
    /// The last time at which the server was heard while we were on the network.
    last_seen: Option<i64>,
    last_error: Option<String>,
}

struct Online {
    server: store::Server,
    resumed: bool,
    at: Instant,
    since: i64,
    /// When the published status and `last_seen` in the store were last brought up to date.
    noted: Instant,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Leave {
    Detach,
    Quit,
}

impl Connection {
    pub(super) fn new(resume: Option<store::Secret>, last_seen: Option<i64>) -> Self {
        Self {
            resume,
            last_seen,
            ..Self::default()
        }
    }
}

impl Session {
    /// Whether the session is logging in and has no reason to expect a failure.
    pub(super) fn is_about_to_connect(&self) -> bool {
        !self.upstream.is_idle()
            && self.connection.online.is_none()
            && self.connection.last_error.is_none()
    }

    pub(super) fn connect_if_wanted(&mut self) {
        self.connection.retry_at = None;
        let wanted = (self.network.settings.enabled || self.connection.leaving.is_some())
            && self.ending.is_none()
            && !self.connection.blocked;
        if wanted && self.upstream.is_idle() {
            match self.client_config() {
                Ok((address, config)) => self.upstream.dial(self.bouncer.clone(), address, config),
                Err(reason) => self.block(reason.to_owned()),
            }
        }
        self.publish_status();
    }

    fn client_config(&mut self) -> Result<(String, ClientConfig), &'static str> {
        let (settings, process) = (&self.network.settings, self.bouncer.config());
        if self.connection.failures == 0 && self.connection.resume.is_some() {
            let last = settings
                .servers
                .iter()
                .position(|s| Some(&*s.address) == self.preference(LAST_SERVER));
            self.connection.server = last.unwrap_or(0);
        }
        self.connection.server %= settings.servers.len().max(1);
        let server = settings
            .servers
            .get(self.connection.server)
            .ok_or("The network has no server.")?;
        let pair = self.login_pair(self.connection.resume.is_some());
        let mut config = ClientConfig::new(pair, self.gateway.silc_nick().clone());
        config.user.clone_from(&self.user.name);
        if !settings.real_name.is_empty() {
            config.real_name.clone_from(&settings.real_name);
        }
        config.answer_attributes = false;
        config.allow_weak = process.crypto.allow_weak;
        config.rekey_interval = process.crypto.rekey_interval;
        config.ping_interval = process.limits.server_silence;
        config.link_timeout = process.limits.server_silence;
        config.resume = self
            .connection
            .resume
            .as_ref()
            .and_then(|r| ResumeRecord::from_bytes(r).ok());
        if server.address == BUILT_IN {
            let built_in = self.bouncer.0.built_in.as_ref();
            let built_in =
                built_in.ok_or("The built-in server is not running (server.enabled).")?;
            config.server_key = Some(built_in.fingerprint);
            config.passphrase.clone_from(&built_in.passphrase);
            return Ok((built_in.address.to_string(), config));
        }
        let pinned = server.fingerprint.as_deref().map(str::parse).transpose();
        config.server_key = pinned.or(Err("The server's pinned fingerprint cannot be read."))?;
        config.passphrase = settings.passphrase.as_deref().map(Into::into);
        Ok((server.address.clone(), config))
    }

    pub(super) fn progress(&mut self, progress: Progress) {
        match progress {
            Progress::Dialed(Ok(secured)) => self.secured(secured),
            Progress::Dialed(Err(Failure::Closed(reason))) => self.closed(reason),
            Progress::Dialed(Err(failure)) => self.retry(&failure.to_string()),
            Progress::Read(0) | Progress::Writable => {}
            Progress::Read(count) => {
                self.bouncer.0.counters.bytes_in.add(count);
                self.heard();
            }
        }
    }

    /// What is saved here reaches the store before the server can answer the login's next step.
    fn secured(&mut self, secured: Box<Secured>) {
        let server = self.server();
        let key = secured
            .client
            .link_info()
            .map(|info| info.server_key.fingerprint());
        if let Some(key) =
            key.filter(|_| server.fingerprint.is_none() && server.address != BUILT_IN)
        {
            self.pin(server.address.clone(), key);
            self.news(format!(
                "Pinned the key of {} on first use: {key}",
                server.address
            ));
        }
        // Resuming a session that is not detached harms silcd, so a record is tried only once.
        self.connection.spent = self.connection.resume.clone();
        self.set_resume(None);
        self.upstream.adopt(secured);
        self.install_keys();
    }

    pub(super) fn ready(&mut self, resumed: bool) {
        let (server, at) = (self.server(), self.now.instant);
        if self.network.settings.servers.len() > 1 {
            self.set_preference(LAST_SERVER, Some(server.address.clone()));
        }
        self.connection.spent = None;
        self.connection.online = Some(Online {
            server,
            resumed,
            at,
            since: self.now.unix_ms,
            noted: at,
        });
        self.report_ready();
        self.connection.last_seen = Some(self.now.unix_ms);
        self.save_last_seen();
        self.connection.last_error = None;
        let is_outdated = self.end_former_pair(resumed);
        let leaving = self.connection.leaving.take();
        if let Some(how) = is_outdated.then_some(Leave::Quit).or(leaving) {
            self.leave(how);
        }
        self.publish_status();
    }

    pub(super) fn detached(&mut self, record: ResumeRecord) {
        self.connection.detached = Some(record);
    }

    pub(super) fn closed(&mut self, reason: CloseReason) {
        self.upstream.close();
        let (spent, detached) = (
            self.connection.spent.take(),
            self.connection.detached.take(),
        );
        let (address, leaving) = (self.server().address, self.connection.leaving.take());
        if let Some(online) = self.connection.online.take() {
            self.save_last_seen();
            if self.now.instant - online.at > STABLE {
                self.connection.failures = 0;
            }
            if leaving.is_none() && !matches!(reason, CloseReason::Killed { .. }) {
                return self.retry_after(format!("Lost the connection to {address}: {reason}."));
            }
        }
        match reason {
            CloseReason::Detached => {
                self.set_resume(detached.map(|record| record.to_bytes().as_bytes().into()));
                self.left("Detached; the server keeps your place.");
            }
            CloseReason::ResumeRefused(_) => {
                self.left("The server no longer has the detached session.")
            }
            CloseReason::KeyMismatch { expected, found } => {
                self.block(format!(
                    "The key of {address} has changed, so nothing was sent to it. Pinned: {expected}. \
                     Now: {found}. If the new key is right, say: /msg *silc accept"
                ));
                self.connection.offered = Some((address, found));
            }
            CloseReason::AuthenticationFailed => {
                self.set_resume(spent);
                self.block(format!(
                    "Cannot log in to {address}: {reason}. Set a passphrase with /msg *silc network set \
                     {} passphrase TEXT, or try again with /msg *silc connect",
                    self.network.settings.name
                ));
            }
            CloseReason::Killed { .. } => {
                self.block(format!(
                    "Removed from the network: {reason}. To go back, say: /msg *silc connect"
                ));
            }
            _ if leaving.is_some() => self.left("Left the network."),
            CloseReason::Disconnected {
                status: Status::ResourceLimit,
                ..
            } if spent.is_some() => {
                self.set_resume(spent);
                self.retry(&reason.to_string());
            }
            _ => self.retry(&reason.to_string()),
        }
    }

    /// Takes the session off the network. A login under way ends first, since it may have resumed.
    pub(super) fn leave(&mut self, how: Leave) {
        self.connection.retry_at = None;
        let resuming = self.connection.spent.is_some();
        // Without its record, a detached session would stay on the server for ever.
        let detach = how == Leave::Detach && !self.saving.is_failing();
        match self.upstream.client() {
            None => {
                self.upstream.close();
                self.connection.leaving = None;
            }
            Some(_) if self.connection.leaving.replace(how).is_some() => {}
            Some(client) if self.connection.online.is_some() && detach => {
                let request = client.detach();
                self.on_reply(request, |session, result| {
                    if let (Err(_), Some(client)) = (result, session.upstream.client()) {
                        client.quit(None);
                    }
                });
            }
            Some(_) if resuming => {}
            Some(client) => client.quit(None),
        }
        self.publish_status();
    }

    pub(super) fn connection_timeout(&mut self) {
        if self
            .connection
            .retry_at
            .is_some_and(|at| at <= self.now.instant)
        {
            self.connect_if_wanted();
        }
    }

    fn heard(&mut self) {
        let Some(online) = &mut self.connection.online else {
            return;
        };
        self.connection.last_seen = Some(self.now.unix_ms);
        if self.now.instant - online.noted > Duration::from_secs(30) {
            online.noted = self.now.instant;
            self.save_last_seen();
            self.publish_status();
        }
    }

    fn retry(&mut self, cause: &str) {
        let text = format!("Cannot connect to {}: {cause}.", self.server().address);
        self.connection.leaving = None;
        self.connection.server += 1;
        self.retry_after(text);
    }

    fn retry_after(&mut self, error: String) {
        if self.network.settings.enabled && self.ending.is_none() {
            let rounds =
                self.connection.failures / self.network.settings.servers.len().max(1) as u32;
            self.connection.retry_at =
                Some(self.now.instant + backoff::delay(rounds, rand::random()));
        }
        self.report_failure(error);
        self.connection.failures = self.connection.failures.saturating_add(1);
        self.publish_status();
    }

    fn block(&mut self, error: String) {
        (self.connection.blocked, self.connection.leaving) = (true, None);
        self.report_failure(error);
        self.publish_status();
    }

    fn left(&mut self, text: &str) {
        self.bouncer.0.journal.info(&self.subject(), text);
        if self.ending.is_none() {
            self.announce(text);
        }
        self.connect_if_wanted();
    }

    fn server(&self) -> store::Server {
        let listed = || self.network.settings.servers.get(self.connection.server);
        let server = self
            .connection
            .online
            .as_ref()
            .map(|online| &online.server)
            .or_else(listed);
        server.cloned().unwrap_or(store::Server {
            address: "the server".to_owned(),
            fingerprint: None,
        })
    }

    fn pin(&mut self, address: String, key: Fingerprint) {
        self.update_network(move |settings| {
            for server in settings
                .servers
                .iter_mut()
                .filter(|server| server.address == address)
            {
                server.fingerprint = Some(key.to_string());
            }
        });
    }

    fn set_resume(&mut self, record: Option<store::Secret>) {
        if std::mem::replace(&mut self.connection.resume, record.clone()) != record {
            self.save(move |store, network| match &record {
                Some(record) => store.save_resume(network, record),
                None => store.delete_resume(network).map(drop),
            });
        }
    }

    fn save_last_seen(&self) {
        if let Some(time) = self.connection.last_seen {
            self.bouncer.0.store.set_last_seen(self.network.id, time);
        }
    }
}
