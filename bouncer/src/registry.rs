//! Finds the running sessions, and starts those that are missing.

use dashmap::DashMap;
use store::{NetworkId, UserId};

use crate::Bouncer;
use crate::session::{self, Handle};

#[derive(Default)]
pub(crate) struct Registry(DashMap<UserId, Vec<Handle>>);

impl Registry {
    pub(crate) fn of(&self, user: UserId) -> Vec<Handle> {
        self.0
            .get(&user)
            .map(|sessions| sessions.clone())
            .unwrap_or_default()
    }

    pub(crate) fn find(&self, user: UserId, network: NetworkId) -> Option<Handle> {
        let sessions = self.0.get(&user)?;
        sessions
            .iter()
            .find(|handle| handle.network() == Some(network))
            .cloned()
    }

    pub(crate) fn remove(&self, user: UserId, session: &Handle) {
        self.0.remove_if_mut(&user, |_, sessions| {
            sessions.retain(|other| !other.is(session));
            sessions.is_empty()
        });
    }
}

impl Bouncer {
    /// The user's session on a network, started if need be. With no network it is their lobby:
    /// a session that is never online, for devices that only manage networks.
    pub(crate) fn session(&self, user: UserId, network: Option<NetworkId>) -> Handle {
        let mut sessions = self.0.sessions.0.entry(user).or_default();
        sessions.retain(Handle::is_alive);
        if let Some(handle) = sessions.iter().find(|handle| handle.network() == network) {
            return handle.clone();
        }
        let handle = session::spawn(self.clone(), user, network);
        sessions.reserve_exact(1);
        sessions.push(handle.clone());
        handle
    }

    /// Makes a user's sessions agree with the store. Each reads it for itself, so changes that
    /// overlap end in the same state in any order.
    pub(crate) async fn refresh(&self, user: UserId) -> store::Result<()> {
        if !self.is_running() {
            return Ok(());
        }
        for session in self.0.sessions.of(user) {
            session.reload().await;
        }
        let (account, networks) = self
            .stored(move |s| Ok((s.user(user)?, s.networks(user)?)))
            .await?;
        if account.is_some_and(|account| !account.disabled) {
            for network in networks {
                self.session(user, Some(network.id));
            }
        }
        self.networks_changed(user);
        Ok(())
    }

    /// Has the user's sessions tell the devices that follow the list of networks.
    pub(crate) fn networks_changed(&self, user: UserId) {
        for session in self.0.sessions.of(user) {
            session.networks_changed();
        }
    }
}
