//! Takes the snapshot of [`Status`].

use store::{Network, User};

use super::Bouncer;
use crate::{Status, Traffic, UserStatus};

impl Bouncer {
    /// A snapshot of everything. It asks no session, so a busy one cannot delay it.
    pub async fn status(&self) -> Result<Status, store::Error> {
        let (users, mut networks, store_bytes) = self
            .stored(|store| Ok((store.users()?, store.all_networks()?, store.size())))
            .await?;
        networks.sort_by_key(|network| (network.user, network.id));
        let users = users.into_iter().map(|user| {
            let first = networks.partition_point(|network| network.user < user.id);
            let id = user.id;
            self.user_status(user, networks[first..].iter().take_while(|n| n.user == id))
        });
        Ok(Status {
            running: self.is_running(),
            started: self.0.started,
            users: users.collect(),
            traffic: self.traffic(),
            store_bytes,
            store_error: self.store().failure().map(|error| error.to_string()),
            events: self.0.journal.recent(),
        })
    }

    /// The traffic totals alone, which cost nothing to read.
    pub fn traffic(&self) -> Traffic {
        self.0.counters.read()
    }

    /// Whether it is running and its store is saving.
    pub fn is_healthy(&self) -> bool {
        self.is_running() && self.store().failure().is_none()
    }

    pub(crate) fn user_status<'a>(
        &self,
        user: User,
        networks: impl Iterator<Item = &'a Network>,
    ) -> UserStatus {
        UserStatus {
            name: user.name,
            admin: user.admin,
            disabled: user.disabled,
            history: user.history,
            certificates: user.certificates,
            networks: networks
                .map(|network| self.0.sessions.network_status(network))
                .collect(),
        }
    }
}
