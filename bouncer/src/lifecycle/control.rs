//! What users and operators can do to a session's connection.

use serde::{Deserialize, Serialize};
use silc::Fingerprint;

use super::{Action, Leave, Step};
use crate::Severity;
use crate::saved::Write;

/// What to do with a session's connection.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Control {
    /// Connect now, resuming a detached session.
    Connect,
    /// Quit and log in afresh.
    Reconnect,
    /// Leave the session on the server and stay away, also across restarts.
    Detach,
    /// Quit and stay away, also across restarts.
    Disconnect,
}

impl Step<'_> {
    /// Starts the action, and gives the words for it.
    pub(crate) fn control(&mut self, action: Control) -> Result<&'static str, String> {
        let (online, idle) = (self.life.online().is_some(), self.life.is_idle());
        let detached = idle && self.saved.resume().is_some();
        let refuse = |state| Err(format!("{} is {state}", self.saved.subject()));
        let (enabled, leave, doing) = match action {
            Control::Connect if online && self.life.leaving.is_none() => {
                return refuse("already connected");
            }
            Control::Connect => (true, None, "Connecting"),
            Control::Reconnect => (true, Some(Leave::Quit).filter(|_| online), "Reconnecting"),
            Control::Detach if idle && !detached => {
                return refuse("not connected, so there is nothing to detach");
            }
            Control::Detach if !detached && !self.can_resume() => {
                let doing = "This server cannot resume a detached session. Disconnecting";
                (false, Some(Leave::Quit), doing)
            }
            Control::Detach => (false, Some(Leave::Detach), "Detaching"),
            Control::Disconnect => (false, Some(Leave::Quit), "Disconnecting"),
        };
        if enabled != self.saved.settings().enabled {
            self.saved.write(Write::Enabled(enabled));
        }
        if let Some(how) = leave {
            self.leave(how);
        }
        // A detached session can quit only by resuming first.
        if detached && matches!(action, Control::Disconnect) {
            self.life.leaving = leave;
        }
        self.try_afresh();
        Ok(doing)
    }

    /// Pins the key that a server showed in place of the pinned one, and connects.
    pub(crate) fn accept_key(&mut self, expected: Option<Fingerprint>) -> Result<String, String> {
        let offered = self.life.offered.clone();
        let (address, key) = offered.ok_or("No server has shown a changed key.")?;
        if expected.is_some_and(|expected| expected != key) {
            return Err(format!("{address} showed another key: {key}"));
        }
        let done = format!("Pinned the new key of {address}: {key}");
        self.actions.push(Action::Log(Severity::Info, done.clone()));
        self.pin(address, key);
        self.try_afresh();
        Ok(done)
    }

    /// Goes on with a link, whose server has this `key`, only if the new settings allow it.
    pub(crate) fn servers_changed(&mut self, key: Option<Fingerprint>) {
        let key = key.map(|key| key.to_string());
        let allowed = self.life.online().is_some_and(|online| {
            let mut servers = self.saved.settings().servers.iter();
            let listed = servers.find(|server| server.address == online.server.address);
            listed.is_some_and(|server| server.fingerprint.is_none() || server.fingerprint == key)
        });
        self.life.server = 0;
        if !allowed {
            self.start_over();
        }
    }

    /// Quits and logs in afresh, as a new key pair needs: a session belongs to the key that
    /// registered it.
    pub(crate) fn start_over(&mut self) {
        self.leave(Leave::Quit);
        self.try_afresh();
    }

    fn try_afresh(&mut self) {
        (self.life.blocked, self.life.failures) = (false, 0);
        (self.life.offered, self.life.last_error) = (None, None);
        self.connect();
    }
}
