//! What users and operators can do to a session's connection.

use super::{Leave, Session};
use crate::Control;

impl Session {
    /// Starts the action, and gives the words for it.
    pub(crate) fn control(&mut self, action: Control) -> Result<&'static str, String> {
        let (online, idle) = (self.connection.online.is_some(), self.upstream.is_idle());
        let detached = idle && self.connection.resume.is_some();
        let refuse = |state| Err(format!("{} is {state}", self.subject()));
        let (enabled, leave, doing) = match action {
            Control::Connect if online && self.connection.leaving.is_none() => {
                return refuse("already connected");
            }
            Control::Connect => (true, None, "Connecting"),
            Control::Reconnect => (true, Some(Leave::Quit).filter(|_| online), "Reconnecting"),
            Control::Detach if idle && !detached => {
                return refuse("not connected, so there is nothing to detach");
            }
            Control::Detach => (false, Some(Leave::Detach), "Detaching"),
            Control::Disconnect => (false, Some(Leave::Quit), "Disconnecting"),
        };
        if enabled != self.network.settings.enabled {
            self.update_network(move |settings| settings.enabled = enabled);
        }
        if let Some(how) = leave {
            self.leave(how);
        }
        // A detached session can quit only by resuming first.
        if detached && matches!(action, Control::Disconnect) {
            self.connection.leaving = leave;
        }
        self.try_afresh();
        Ok(doing)
    }

    /// Pins the key that a server showed in place of the pinned one, and connects.
    pub(crate) fn accept_key(
        &mut self,
        expected: Option<silc::Fingerprint>,
    ) -> Result<String, String> {
        let (address, key) = self
            .connection
            .offered
            .clone()
            .ok_or("No server has shown a changed key.")?;
        if expected.is_some_and(|expected| expected != key) {
            return Err(format!("{address} showed another key: {key}"));
        }
        let done = format!("Pinned the new key of {address}: {key}");
        self.bouncer.0.journal.info(&self.subject(), &done);
        self.pin(address, key);
        self.try_afresh();
        Ok(done)
    }

    /// Goes on with a link only if the new settings would have allowed it.
    pub(in crate::session) fn servers_changed(&mut self) {
        let key = self.upstream.view().and_then(silc::Client::link_info);
        let key = key.map(|info| info.server_key.fingerprint().to_string());
        let allowed = self.connection.online.as_ref().is_some_and(|online| {
            let same = |server: &&store::Server| server.address == online.server.address;
            let listed = self.network.settings.servers.iter().find(same);
            listed.is_some_and(|server| server.fingerprint.is_none() || server.fingerprint == key)
        });
        self.connection.server = 0;
        if !allowed {
            self.leave(Leave::Quit);
            self.try_afresh();
        }
    }

    /// A session belongs to the key that registered it, so a new key needs a new one.
    pub(in crate::session) fn identity_changed(&mut self, old: silc::KeyPair) {
        if self.connection.resume.is_some() {
            self.retire_pair(old);
        }
        self.leave(Leave::Quit);
        self.try_afresh();
    }

    fn try_afresh(&mut self) {
        let connection = &mut self.connection;
        (connection.blocked, connection.failures) = (false, 0);
        (connection.offered, connection.last_error) = (None, None);
        self.connect_if_wanted();
    }
}
