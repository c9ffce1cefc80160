//! Who may be on the server, and under which name.

mod names;
mod roster;

use std::collections::{HashMap, VecDeque};
use std::net::IpAddr;
use std::time::Duration;

use rand::RngExt;
use serde::{Deserialize, Serialize};
use silc::{Fingerprint, Nickname, Notify, Status};

use self::names::Names;
pub(crate) use self::roster::Roster;
use self::roster::Target;
pub use self::roster::{Ban, Member};
use super::client::Identity;
use super::{ConnectionId, Departure, Handle, Network, limits};

/// The roster in the form in which it is asked.
#[derive(Default)]
pub(super) struct Door {
    pub(super) roster: Roster,
    pub(super) members_only: bool,
    members: HashMap<Fingerprint, Nickname>,
    names: Names,
    bans: Vec<(Target, Option<u64>)>,
    /// The latest last.
    pub(super) refused: VecDeque<Refused>,
}

/// A key that was turned away for not being a member's.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Refused {
    /// Its fingerprint.
    pub key: String,
    /// What the key says of its owner. Anyone can write anything there.
    pub claims: String,
    /// Where it last came from.
    pub address: IpAddr,
    /// When, in Unix milliseconds.
    pub time: u64,
}

impl Door {
    fn index(&mut self) {
        (self.members, self.names) = Default::default();
        for member in &self.roster.members {
            if let (Ok(name), Ok(key)) = (Nickname::new(&member.name), member.key.parse()) {
                self.names.reserve(name.clone(), Some(key));
                self.members.insert(key, name);
            }
        }
        let users = self.roster.users.iter().filter(|_| self.members_only);
        users
            .flat_map(|it| Nickname::new(it))
            .for_each(|it| self.names.reserve(it, None));
        let bans = self.roster.bans.iter();
        self.bans = bans
            .filter_map(|it| Some((Target::parse(&it.target).ok()?, it.until)))
            .collect();
        self.refused.retain(|it| {
            it.key
                .parse()
                .is_ok_and(|key| !self.members.contains_key(&key))
        });
    }

    pub(super) fn member(&self, key: Fingerprint) -> Option<&Nickname> {
        self.members.get(&key)
    }

    /// One address cannot push the others out.
    fn note(&mut self, new: Refused) {
        self.refused.retain(|it| it.key != new.key);
        let is_neighbour = |it: &Refused| places::origin(it.address) == places::origin(new.address);
        if self.refused.iter().filter(|it| is_neighbour(it)).count() >= limits::REFUSED_PER_ADDRESS
        {
            self.refused
                .iter()
                .position(is_neighbour)
                .map(|it| self.refused.remove(it));
        } else if self.refused.len() >= limits::REFUSED {
            self.refused.pop_front();
        }
        self.refused.push_back(new);
    }
}

impl Network {
    pub(crate) fn roster(&self) -> Roster {
        let mut roster = self.door.roster.clone();
        roster.drop_expired(self.time());
        roster
    }

    /// Ends the sessions that it does not allow, and takes away the names that are now another's.
    pub(crate) fn set_roster(&mut self, roster: Roster) {
        self.door.roster = roster;
        self.door.index();
        for handle in Vec::from_iter(self.clients.keys().copied()) {
            let client = &self.clients[&handle];
            let (key, identity) = (client.key.fingerprint(), client.identity.clone());
            if let Some((status, why)) = self.objection(key, identity.address, identity.is_own) {
                self.expel(handle, status, &why);
            } else if let Some((nick, why)) = self.substitute(key, &identity) {
                // The reference client takes no notice of being renamed, and could then send nothing.
                if identity.is_own || self.clients[&handle].hold.is_some() {
                    self.rename(handle, nick);
                    self.explain(handle, why);
                } else {
                    let why = format!(
                        "the name {} is now a member's; connect again",
                        identity.nick
                    );
                    self.expel(handle, Status::NicknameInUse, &why);
                }
            }
        }
    }

    fn expel(&mut self, handle: Handle, status: Status, why: &str) {
        if let Some(connection) = self.client_mut(handle).connection.take() {
            self.refuse(connection, status, why);
        }
        self.remove_client(
            handle,
            Departure::Quit(Some("Removed from the server".into())),
        );
    }

    /// Refuses a connection that may not log in, and tells whether it did.
    pub(super) fn turns_away(&mut self, id: ConnectionId) -> bool {
        let connection = &self.connections[&id];
        let (address, key) = (
            connection.arrival.address,
            connection.arrival.key.fingerprint(),
        );
        let Some((status, why)) = self.objection(key, address, connection.credentials.own) else {
            return false;
        };
        if status == Status::PermissionDenied {
            let claims = limits::comment(Some(connection.arrival.key.identifier().to_string()))
                .unwrap_or_default();
            let (key, time) = (key.to_string(), self.time());
            if self.door.refused.iter().all(|it| it.key != key) {
                tracing::info!(
                    "refused {address}, who is no member (to let them in: silcbnc member add NAME '{key}')"
                );
            }
            self.door.note(Refused {
                key,
                claims,
                address,
                time,
            });
        }
        self.refuse(id, status, &why);
        true
    }

    /// A range leaves the bouncer's users alone, since they all have its address.
    fn objection(
        &self,
        key: Fingerprint,
        address: IpAddr,
        is_own: bool,
    ) -> Option<(Status, String)> {
        let now = self.time();
        let bans = self.door.bans.iter().filter(|(target, _)| match target {
            Target::Key(banned) => *banned == key,
            Target::Range(range) => !is_own && range.contains(&address),
        });
        let until = bans.map(|(_, until)| until.unwrap_or(u64::MAX)).max();
        let banned = |time: &str| {
            Some((
                Status::BannedFromServer,
                format!("you are banned from this server{time}"),
            ))
        };
        match until.filter(|until| *until > now) {
            Some(u64::MAX) => return banned(""),
            Some(until) => {
                return banned(&format!(
                    " for another {}",
                    humantime::format_duration(Duration::from_secs((until - now).div_ceil(1000)))
                ));
            }
            None => {}
        }
        let is_listed =
            is_own || self.door.member(key).is_some() || self.client_keys.contains(key.as_bytes());
        let why = || {
            format!(
                "this server is for its members; to become one, give its operator your key's fingerprint: {key}"
            )
        };
        (self.door.members_only && !is_listed).then(|| (Status::PermissionDenied, why()))
    }

    /// The member's name that keeps a nickname from someone.
    pub(super) fn obstacle(
        &self,
        nick: &Nickname,
        key: Fingerprint,
        who: &Identity,
    ) -> Option<&Nickname> {
        self.door
            .names
            .obstacle(nick, key, Some(&who.user).filter(|_| who.is_own))
    }

    /// Another nickname for someone who may not have theirs, and what to tell them.
    pub(super) fn substitute(
        &mut self,
        key: Fingerprint,
        who: &Identity,
    ) -> Option<(Nickname, String)> {
        let taken = self.obstacle(&who.nick, key, who)?.clone();
        let own = self
            .door
            .member(key)
            .or(Some(&who.user).filter(|_| who.is_own))
            .cloned();
        let nick = own.or_else(|| {
            Nickname::new(&format!("guest{}", self.rng.random_range(10_000..100_000))).ok()
        })?;
        let why = format!("The name {taken} belongs to a member of this server, so you are {nick}");
        Some((nick, why))
    }

    pub(super) fn explain(&mut self, handle: Handle, text: String) {
        self.notify([handle], &Notify::Text { text });
    }
}
