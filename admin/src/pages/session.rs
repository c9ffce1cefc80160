//! A session as a row of a table.

use bouncer::{NetworkStatus, SessionState, UserStatus};

use crate::report::is_failing;

pub(super) struct Session<'a> {
    pub(super) user: &'a UserStatus,
    pub(super) network: &'a NetworkStatus,
    /// That of the network's page.
    pub(super) path: String,
}

impl<'a> Session<'a> {
    /// `page` is the path of the user's.
    pub(super) fn new(user: &'a UserStatus, network: &'a NetworkStatus, page: &str) -> Self {
        Self {
            user,
            network,
            path: format!("{page}/networks/{}", network.name),
        }
    }

    pub(super) fn all(user: &'a UserStatus, page: &str) -> Vec<Self> {
        let networks = user.networks.iter();
        networks.map(|it| Self::new(user, it, page)).collect()
    }

    pub(super) fn is_connected(&self) -> bool {
        self.network.session.state == SessionState::Connected
    }

    pub(super) fn is_blocked(&self) -> bool {
        self.network.session.state == SessionState::Blocked
    }

    /// Whether it is meant to be on the network, and has neither got there nor failed. One that is
    /// just starting has no state yet.
    pub(super) fn is_on_its_way(&self) -> bool {
        self.network.enabled
            && !self.user.disabled
            && !self.is_connected()
            && !is_failing(self.network)
    }

    /// The class that colours its state.
    pub(super) fn tone(&self) -> &'static str {
        match self.network.session.state {
            SessionState::Connected => "good",
            _ if is_failing(self.network) => "bad",
            _ => "idle",
        }
    }
}
