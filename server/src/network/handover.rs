//! The whole network as plain data, with which another process goes on serving its connections.

use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use silc::payload::ChannelKey;
use silc::{ChannelId, ClientId, Hash};

use super::client::Former;
use super::hold::Keys;
use super::login::Stage;
use super::{Arrival, BadSnapshot, ConnectionId, Credentials, Held, Network, Snapshot};

/// A running network in a form that serde can store. It has every key and held message in it.
#[derive(Serialize, Deserialize)]
pub(crate) struct Handover {
    snapshot: Snapshot,
    held: Held,
    clients: Vec<LiveClient>,
    channels: Vec<(ChannelId, Option<ChannelKey>, Keys, Duration)>,
    former: Vec<Former>,
    uptime: Duration,
    messages: u64,
}

#[derive(Serialize, Deserialize)]
struct LiveClient {
    id: ClientId,
    former_id: Option<ClientId>,
    idle: Duration,
    /// With the hash of its key exchange, and whether it is the bouncer's own.
    connection: Option<(u64, Hash, bool)>,
}

impl Network {
    /// Ends what the next process could not go on with: logins, replays and open questions.
    pub(crate) fn wind_down(&mut self, now: std::time::Instant) {
        self.now = now;
        self.expire_queries(true);
        for (id, stage) in Vec::from_iter(self.connections.iter().map(|(id, it)| (*id, it.stage))) {
            match stage {
                Stage::Registered(it) if self.clients[&it].live_connection().is_some() => {}
                Stage::Registered(it) => self.lose_link(it),
                _ => self.refuse(
                    id,
                    silc::Status::ResourceLimit,
                    "the server is being upgraded; try again",
                ),
            }
        }
    }

    pub(crate) fn hand_over(&self) -> Handover {
        let since = |time| self.now.saturating_duration_since(time);
        let clients = self.clients.values().map(|client| LiveClient {
            id: client.id,
            former_id: client.former_id,
            idle: since(client.last_active),
            connection: client.connection.map(|id| {
                let connection = &self.connections[&id];
                (id.0, connection.arrival.hash, connection.credentials.own)
            }),
        });
        let channels = self.channels.iter();
        let channels = channels.map(|(id, it)| {
            (
                *id,
                it.key.clone(),
                Keys::clone(&it.keys),
                since(it.keyed_at),
            )
        });
        Handover {
            snapshot: self.snapshot_of(|_| true),
            held: self.held(),
            clients: clients.collect(),
            channels: channels.collect(),
            former: self.former.iter().cloned().collect(),
            uptime: since(self.started),
            messages: self.messages,
        }
    }

    /// Fills a network that is new, and gives the connections that it now counts on.
    pub(crate) fn take_over(&mut self, handed: Handover) -> Result<Vec<ConnectionId>, BadSnapshot> {
        self.restore(handed.snapshot)?;
        self.restore_held(handed.held)?;
        let now = self.now;
        let before = |time| now.checked_sub(time).unwrap_or(now);
        for (id, key, keys, age) in handed.channels {
            let channel = self.channels.get_mut(&id).ok_or(BadSnapshot("channel"))?;
            (channel.key, channel.keys, channel.keyed_at) = (key, Arc::new(keys), before(age));
        }
        for live in handed.clients {
            let handle = self.find_client(live.id).or(Err(BadSnapshot("client")))?;
            let client = self.client_mut(handle);
            (client.former_id, client.last_active) = (live.former_id, before(live.idle));
            let Some((id, hash, own)) = live.connection else {
                continue;
            };
            let (id, address, key) = (
                ConnectionId(id),
                client.identity.address,
                client.key.clone(),
            );
            let credentials = Credentials {
                own,
                auth_data: None,
            };
            self.add_connection(id, Arrival { address, key, hash }, credentials);
            self.seat(id, handle, address);
        }
        self.settings.started -= now - before(handed.uptime);
        (self.started, self.messages) = (before(handed.uptime), handed.messages);
        self.former = handed.former.into();
        Ok(self.connections.keys().copied().collect())
    }
}
