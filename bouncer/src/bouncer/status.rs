//! Takes the snapshot of [`Status`].

use store::{Network, Store, User};

use super::Bouncer;
use crate::account::Invited;
use crate::proxy::Proxy;
use crate::{NetworkStatus, Status, Traffic, UserStatus};

/// A network, and its proxy as it is shown.
type Listed = (Network, Option<String>);

impl Bouncer {
    /// A snapshot of everything. It asks no session, so a busy one cannot delay it.
    pub async fn status(&self) -> Result<Status, store::Error> {
        let (users, mut networks, store_bytes) = self
            .stored(|store| {
                Ok((
                    store.users()?,
                    with_proxies(store, store.all_networks()?)?,
                    store.size(),
                ))
            })
            .await?;
        networks.sort_by_key(|(network, _)| (network.user, network.id));
        let users = users.into_iter().map(|user| {
            let first = networks.partition_point(|(network, _)| network.user < user.id);
            let id = user.id;
            self.user_status(
                user,
                networks[first..].iter().take_while(|n| n.0.user == id),
            )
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

    pub(crate) async fn status_of(&self, user: User) -> Result<UserStatus, store::Error> {
        let networks = self
            .stored(move |store| with_proxies(store, store.networks(user.id)?))
            .await?;
        Ok(self.user_status(user, networks.iter()))
    }

    fn user_status<'a>(
        &self,
        user: User,
        networks: impl Iterator<Item = &'a Listed>,
    ) -> UserStatus {
        UserStatus {
            invited_until: Invited::of(&user).map(|it| it.expires),
            name: user.name,
            admin: user.admin,
            disabled: user.disabled,
            history: user.history,
            certificates: user.certificates,
            networks: networks
                .map(|(network, proxy)| NetworkStatus {
                    proxy: proxy.clone(),
                    ..self.0.sessions.network_status(network)
                })
                .collect(),
        }
    }
}

fn with_proxies(store: &Store, networks: Vec<Network>) -> store::Result<Vec<Listed>> {
    let listed = |network: Network| {
        let proxy = match Proxy::load(store, network.id) {
            // Its session does not start, and the journal says why.
            Err(store::Error::Damaged(_)) => Some("(damaged)".to_owned()),
            proxy => proxy?.map(|it| it.to_string()),
        };
        Ok((network, proxy))
    };
    networks.into_iter().map(listed).collect()
}
