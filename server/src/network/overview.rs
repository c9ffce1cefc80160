//! Who and what is on the server, for its operator.

use std::net::IpAddr;

use serde::{Deserialize, Serialize};
use silc::UserModes;
use silc::access::Rank;

use super::door::{Ban, Member, Refused, Roster};
use super::{Network, Status};

/// The server at one moment. All names in it are users' text.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Overview {
    /// `None` while the server is not running. Only the members and bans are known then.
    pub status: Option<Status>,
    /// Whether `server.access` is `members`.
    pub members_only: bool,
    /// Those who were added, without the bouncer's users.
    pub members: Vec<Member>,
    /// The bans in force.
    pub bans: Vec<Ban>,
    /// The keys that were last turned away, the latest first.
    pub refused: Vec<Refused>,
    /// Every session, by nickname.
    pub clients: Vec<Present>,
    /// Every channel, by name.
    pub channels: Vec<Room>,
}

/// A session on the server.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Present {
    /// Its nickname.
    pub nick: String,
    /// Its key's fingerprint.
    pub key: String,
    /// Where it comes from. `None` for a user of the bouncer.
    pub address: Option<IpAddr>,
    /// The user of the bouncer, or else the member, whose it is.
    pub name: Option<String>,
    /// Whether it has a connection.
    pub is_connected: bool,
    /// Whether it is an operator of the server.
    pub is_operator: bool,
    /// How many channels it is on.
    pub channels: usize,
    /// Seconds since it last spoke.
    pub idle_seconds: u64,
}

/// A channel of the server.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Room {
    /// As SILC spells it.
    pub name: String,
    /// How many are on it.
    pub members: usize,
    /// Its founder's nickname, if they are on it or on its access list.
    pub founder: Option<String>,
    /// Whether it stays when everyone leaves.
    pub is_lasting: bool,
}

impl Overview {
    pub(crate) fn of_stopped(roster: Roster, members_only: bool) -> Self {
        Self {
            members: roster.members,
            bans: roster.bans,
            members_only,
            ..Self::default()
        }
    }
}

impl Network {
    pub(crate) fn overview(&self) -> Overview {
        let clients = self.clients.values().map(|client| {
            let (who, key) = (&client.identity, client.key.fingerprint());
            let name = Some(&who.user)
                .filter(|_| who.is_own)
                .or(self.door.member(key));
            Present {
                nick: who.nick.to_string(),
                key: key.to_string(),
                address: (!who.is_own).then_some(who.address),
                name: name.map(ToString::to_string),
                is_connected: client.connection.is_some(),
                is_operator: client.modes.intersects(UserModes::OPERATORS),
                channels: client.channels.len(),
                idle_seconds: self
                    .now
                    .saturating_duration_since(client.last_active)
                    .as_secs(),
            }
        });
        let mut clients = Vec::from_iter(clients);
        clients.sort_by_cached_key(|it| it.nick.to_lowercase());
        let channels = self.by_name.values().map(|id| {
            let channel = &self.channels[id];
            let present = channel.founder().map(|it| &self.clients[&it].identity.nick);
            let listed = channel
                .access
                .grants
                .iter()
                .find(|it| it.rank == Rank::Founder);
            Room {
                name: channel.name.to_string(),
                members: channel.members.len(),
                founder: present
                    .or(listed.map(|it| &it.name))
                    .map(ToString::to_string),
                is_lasting: channel.is_lasting(),
            }
        });
        Overview {
            status: Some(self.status()),
            refused: self.door.refused.iter().rev().cloned().collect(),
            clients,
            channels: channels.collect(),
            ..Overview::of_stopped(self.roster(), self.door.members_only)
        }
    }
}
