//! A session's channels as they were at some point of its log: the present, with the news undone.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use silc::hold::Person;
use silc::payload::Member;
use silc::{ChannelId, ChannelModes, ChannelName, ClientId, Hmac, MemberModes, PublicKey, Reply};

use super::log::{Entry, Kind};
use crate::network::channel::Channel;
use crate::network::{Handle, Network};

/// How things stood before a piece of news.
#[derive(Clone, Serialize, Deserialize)]
pub(in crate::network) enum Undo {
    Nothing,
    /// A client's modes on channels, with `None` where it was no member.
    Seats(ClientId, Vec<(ChannelId, Option<MemberModes>)>),
    Topic(ChannelId, Option<String>),
    Modes(ChannelId, Box<Modes>),
    Renamed {
        old: ClientId,
        new: ClientId,
    },
    /// The session was not on the channel. With the serial of its first key there.
    Entered(ChannelId, u64),
    /// The session was on the channel.
    Left(Box<Scene>),
}

/// A channel as one of its members knows it.
#[derive(Clone, Serialize, Deserialize)]
pub(in crate::network) struct Scene {
    pub(super) id: ChannelId,
    name: ChannelName,
    topic: Option<String>,
    modes: Modes,
    pub(super) members: BTreeMap<ClientId, MemberModes>,
    /// The serial of the first key that this member may have.
    pub(super) first_key: u64,
}

#[derive(Clone, Serialize, Deserialize)]
pub(in crate::network) struct Modes {
    modes: ChannelModes,
    limit: Option<u32>,
    hmac: Hmac,
    founder_key: Option<PublicKey>,
    keys: Vec<PublicKey>,
}

pub(super) struct Picture {
    pub(super) me: ClientId,
    pub(super) scenes: BTreeMap<ChannelId, Scene>,
    pub(super) people: HashMap<ClientId, Arc<Person>>,
}

impl Modes {
    pub(in crate::network) fn of(channel: &Channel) -> Self {
        Self {
            modes: channel.rules.modes,
            limit: channel.rules.limit,
            hmac: channel.hmac(),
            founder_key: channel.rules.founder_key.clone(),
            keys: channel.rules.keys.clone(),
        }
    }

    fn size(&self) -> usize {
        let keys = self.keys.iter().chain(&self.founder_key);
        size_of::<Self>() + keys.map(|it| it.as_bytes().len()).sum::<usize>()
    }
}

impl Undo {
    pub(in crate::network) fn seat(
        client: ClientId,
        channel: ChannelId,
        modes: Option<MemberModes>,
    ) -> Self {
        Self::Seats(client, vec![(channel, modes)])
    }

    pub(super) fn size(&self) -> usize {
        let topic = |topic: &Option<String>| topic.as_ref().map_or(0, String::len);
        match self {
            Self::Seats(_, seats) => size_of_val(&seats[..]),
            Self::Topic(_, old) => topic(old),
            Self::Modes(_, modes) => modes.size(),
            Self::Left(scene) => {
                512 + topic(&scene.topic) + scene.modes.size() + 64 * scene.members.len()
            }
            _ => 0,
        }
    }
}

impl Scene {
    /// As the reply to JOIN. The key and the lists are the present ones, for someone who may have them.
    pub(super) fn reply(
        &self,
        client: ClientId,
        present: Option<&Channel>,
        with_lists: bool,
    ) -> Reply {
        let members = self.members.iter();
        let lists = present.filter(|_| with_lists);
        Reply::Join {
            name: self.name.to_string(),
            channel: self.id,
            client,
            modes: self.modes.modes,
            created: false,
            key: present.and_then(|it| it.key.clone()),
            bans: lists.and_then(|it| it.bans.entries()),
            invites: lists.and_then(|it| it.invites.entries()),
            topic: self.topic.clone(),
            hmac: Some(self.modes.hmac),
            members: members
                .map(|(&client, &modes)| Member { client, modes })
                .collect(),
            founder_key: self.modes.founder_key.clone(),
            channel_keys: Some(self.modes.keys.clone()).filter(|it| with_lists && !it.is_empty()),
            limit: self.modes.limit,
        }
    }
}

impl Picture {
    pub(super) fn step_back(&mut self, entry: &Entry) {
        let Kind::News(undo) = &entry.kind else {
            return;
        };
        for person in &entry.people {
            self.people
                .entry(person.client)
                .or_insert_with(|| person.clone());
        }
        match undo {
            Undo::Nothing => {}
            Undo::Seats(client, seats) => {
                for (channel, modes) in seats {
                    _ = match (self.scenes.get_mut(channel), modes) {
                        (Some(scene), Some(modes)) => scene.members.insert(*client, *modes),
                        (Some(scene), None) => scene.members.remove(client),
                        (None, _) => None,
                    };
                }
            }
            Undo::Topic(channel, topic) => self.change(*channel, |it| it.topic.clone_from(topic)),
            Undo::Modes(channel, modes) => self.change(*channel, |it| it.modes.clone_from(modes)),
            Undo::Renamed { old, new } => {
                for Scene { members, .. } in self.scenes.values_mut() {
                    let modes = members.remove(new);
                    members.extend(modes.map(|modes| (*old, modes)));
                }
                if self.me == *new {
                    self.me = *old;
                }
            }
            Undo::Entered(channel, _) => _ = self.scenes.remove(channel),
            Undo::Left(scene) => _ = self.scenes.insert(scene.id, Scene::clone(scene)),
        }
    }

    fn change(&mut self, channel: ChannelId, change: impl FnOnce(&mut Scene)) {
        self.scenes.get_mut(&channel).map(change);
    }
}

impl Network {
    /// How things stand now for a session.
    pub(super) fn picture(&mut self, handle: Handle) -> Picture {
        let (me, channels) = (
            self.clients[&handle].id,
            self.clients[&handle].channels.clone(),
        );
        let scenes = channels
            .into_iter()
            .map(|id| (id, self.scene(id, handle)))
            .collect();
        let people = self.audience(handle).into_iter().map(|it| self.person(it));
        let people = people.map(|it| (it.client, it)).collect();
        Picture { me, scenes, people }
    }

    pub(super) fn scene(&self, id: ChannelId, member: Handle) -> Scene {
        let (channel, hold) = (&self.channels[&id], self.clients[&member].hold.as_ref());
        let first_key = hold.and_then(|it| it.first_keys.get(&id).copied());
        Scene {
            id,
            name: channel.name.clone(),
            topic: channel.topic.clone(),
            modes: Modes::of(channel),
            members: (self.members(channel).iter())
                .map(|it| (it.client, it.modes))
                .collect(),
            first_key: first_key.unwrap_or(channel.keys.serial()),
        }
    }
}
