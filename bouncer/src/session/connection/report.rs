//! Tells users and operators how a session's connection is doing.

use silc::Client;

use super::Session;
use crate::session::scrollback::clock;
use crate::{LinkStatus, SessionState, SessionStatus};

impl Session {
    /// SILC discards what is sent to someone who is away, so the gap is marked wherever they read.
    pub(super) fn report_ready(&mut self) {
        let resumed = self
            .connection
            .online
            .as_ref()
            .is_some_and(|online| online.resumed);
        let verb = if resumed {
            "Resumed the session on"
        } else {
            "Connected to"
        };
        let text = format!("{verb} {}.", self.server().address);
        self.bouncer.0.journal.info(&self.subject(), &text);
        let Some(since) = self.connection.last_seen else {
            return self.announce(&text);
        };
        let gap = format!(
            "Off the network from {} to {} UTC; anything sent meanwhile was not received.",
            clock(since),
            clock(self.now.unix_ms),
        );
        self.news(format!("{text} {gap}"));
        for channel in self
            .gateway
            .channels()
            .map(str::to_owned)
            .collect::<Vec<_>>()
        {
            self.news_in(&channel, gap.clone());
        }
    }

    /// A failure is news once for each server, however often it repeats.
    pub(super) fn report_failure(&mut self, error: String) {
        let error = crate::journal::one_line(&error);
        let fresh = self.connection.last_error.as_ref() != Some(&error);
        let early = self.connection.failures as usize <= self.network.settings.servers.len();
        if fresh && (early || self.connection.blocked || self.connection.last_error.is_none()) {
            self.bouncer.0.journal.warn(&self.subject(), &error);
            let next = if self.connection.retry_at.is_some() {
                " Trying again."
            } else {
                ""
            };
            self.news(format!("{error}{next}"));
        }
        self.connection.last_error = Some(error);
    }

    /// Why a device that attaches now is not on the network, if it is not.
    pub(in crate::session) fn offline_notice(&self) -> Option<String> {
        let error = self.connection.last_error.as_deref();
        Some(match (self.state(), error) {
            (SessionState::Connected, _) => return None,
            _ if self.is_lobby() => {
                "This connection is on no network. See /msg *silc help".to_owned()
            }
            (SessionState::Blocked, Some(error)) => error.to_owned(),
            (SessionState::Connecting | SessionState::Retrying, Some(error)) => {
                format!("{error} Trying again.")
            }
            (SessionState::Connecting, None) => format!("Connecting to {}.", self.server().address),
            (state, _) => format!("This network is {state}. To go back, say: /msg *silc connect"),
        })
    }

    pub(crate) fn publish_status(&self) {
        let connection = &self.connection;
        let retry_in = connection
            .retry_at
            .map(|at| at.saturating_duration_since(self.now.instant));
        let state = self.state();
        let before = self.handle.publish(SessionStatus {
            state,
            since: connection
                .online
                .as_ref()
                .map(|online| online.since)
                .or(connection.last_seen),
            last_error: connection.last_error.clone(),
            next_retry: retry_in.map(|wait| self.now.unix_ms + wait.as_millis() as i64),
            link: self
                .upstream
                .view()
                .and_then(|client| self.link_status(client)),
            devices: self.devices.iter().map(|device| device.status()).collect(),
        });
        if (before.state, &before.last_error) != (state, &connection.last_error) {
            self.bouncer.networks_changed(self.user.id);
        }
    }

    fn state(&self) -> SessionState {
        let connection = &self.connection;
        match () {
            () if connection.online.is_some() => SessionState::Connected,
            () if !self.upstream.is_idle() => SessionState::Connecting,
            () if connection.blocked => SessionState::Blocked,
            () if connection.retry_at.is_some() => SessionState::Retrying,
            () if connection.resume.is_some() => SessionState::Detached,
            () => SessionState::Disconnected,
        }
    }

    fn link_status(&self, client: &Client) -> Option<LinkStatus> {
        let (online, info) = (self.connection.online.as_ref()?, client.link_info()?);
        Some(LinkStatus {
            server: online.server.address.clone(),
            fingerprint: info.server_key.fingerprint().to_string(),
            cipher: info.cipher.to_string(),
            hmac: info.hmac.to_string(),
            group: info.group.to_string(),
            resumed: online.resumed,
            lag_ms: client.lag().map(|lag| lag.as_millis() as u64),
            rekeys: info.rekeys,
            channels: client.channels().count(),
        })
    }
}
