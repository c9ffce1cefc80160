//! The channels that the user wants to be on, and what devices have been told of each.

use std::time::Instant;

use silc::{ChannelName, JoinOptions, ModeChange, Secret};

use super::picture::{Person, Picture};
use super::{Change, Gateway, Remembered};
use crate::{channel_to_irc, channel_to_silc, fold};

pub(super) struct Rooms {
    pub(super) all: Vec<Room>,
    /// Parted while off the network. A resumed session is still on them.
    pub(super) abandoned: Vec<ChannelName>,
    /// When to try again the joins that got no answer.
    pub(super) retry_at: Option<Instant>,
    /// Where we have been invited and have not been since, the latest last.
    pub(super) invitations: Vec<ChannelName>,
}

pub(super) struct Room {
    pub(super) name: ChannelName,
    /// Devices keep this spelling, even if the channel is made anew with another.
    pub(super) irc_name: String,
    pub(super) state: State,
    pub(super) entry: Entry,
    /// Who set the topic and when, if we saw it. SILC does not keep that.
    pub(super) topic_origin: Option<Box<(String, i64)>>,
    /// The devices that have asked for the ban list.
    pub(super) ban_readers: Vec<u64>,
    /// The devices with `away-notify` that got it on attaching, and have yet to send their WHO.
    pub(super) unsynced: Vec<u64>,
    /// What sets again the modes that an unanswered change may have left unset.
    pub(super) undo: Option<Box<ModeChange>>,
}

pub(super) enum State {
    /// To be joined. Devices do not know of it.
    Wanted,
    /// Devices think that we are on it, and that it looks like this.
    Stale(Box<Picture>),
    /// We are on it, and devices know what the client knows.
    Live,
}

/// What it takes to get back in.
#[derive(Clone, Default, PartialEq)]
pub(super) struct Entry {
    pub(super) passphrase: Option<Secret>,
    /// Our key is the founder's.
    pub(super) founder: bool,
    /// Only listed keys may join.
    pub(super) authenticate: bool,
}

impl Entry {
    pub(super) fn options(&self) -> JoinOptions {
        JoinOptions {
            passphrase: self.passphrase.clone(),
            founder: self.founder,
            authenticate: self.authenticate,
            ..JoinOptions::default()
        }
    }

    fn proofs(&self) -> Option<&'static str> {
        match (self.founder, self.authenticate) {
            (true, true) => Some("founder key"),
            (true, false) => Some("founder"),
            (false, true) => Some("key"),
            (false, false) => None,
        }
    }
}

impl Room {
    pub(super) fn new(name: ChannelName, state: State) -> Self {
        Self {
            irc_name: channel_to_irc(name.as_str()),
            name,
            state,
            entry: Entry::default(),
            topic_origin: None,
            ban_readers: Vec::new(),
            unsynced: Vec::new(),
            undo: None,
        }
    }

    pub(super) fn is_shown(&self) -> bool {
        !matches!(self.state, State::Wanted)
    }

    pub(super) fn is_live(&self) -> bool {
        matches!(self.state, State::Live)
    }
}

impl Rooms {
    pub(super) fn new(remembered: Remembered) -> Self {
        let mut rooms = Self {
            all: Vec::with_capacity(remembered.channels.len()),
            abandoned: Vec::new(),
            retry_at: None,
            invitations: Vec::new(),
        };
        for (irc_name, passphrase) in remembered.channels {
            let Some(name) = channel_to_silc(&irc_name).filter(|it| rooms.get(it).is_none()) else {
                continue;
            };
            let proofs = remembered.preferences.get(&preference(&irc_name));
            let has = |proof| proofs.is_some_and(|proofs| proofs.contains(proof));
            let mut room = Room::new(name, State::Stale(Box::default()));
            room.entry = Entry {
                passphrase,
                founder: has("founder"),
                authenticate: has("key"),
            };
            rooms.all.push(room);
        }
        rooms
    }

    pub(super) fn get(&self, name: &ChannelName) -> Option<&Room> {
        self.all.iter().find(|room| room.name == *name)
    }

    pub(super) fn get_mut(&mut self, name: &ChannelName) -> Option<&mut Room> {
        self.all.iter_mut().find(|room| room.name == *name)
    }

    /// The SILC channel with this IRC name. Our own spelling takes no folding.
    pub(super) fn parse(&self, irc_name: &str) -> Option<ChannelName> {
        let known = self.all.iter().find(|room| room.irc_name == irc_name);
        known.map_or_else(|| channel_to_silc(irc_name), |room| Some(room.name.clone()))
    }

    /// The channel with this IRC name, if devices have been told that we are on it.
    pub(super) fn shown(&self, irc_name: &str) -> Option<&Room> {
        self.get(&self.parse(irc_name)?).filter(|it| it.is_shown())
    }

    /// The IRC name of any channel.
    pub(super) fn label(&self, name: &ChannelName) -> String {
        self.get(name)
            .map_or_else(|| channel_to_irc(name.as_str()), |it| it.irc_name.clone())
    }

    /// The IRC name of a channel whose events devices are to see.
    pub(super) fn live_label(&self, name: &ChannelName) -> Option<String> {
        let room = self.get(name).filter(|room| room.is_live())?;
        Some(room.irc_name.clone())
    }

    /// Those whom devices still list on the channels that we have not got back to.
    pub(super) fn stale_members(&self) -> impl Iterator<Item = &Person> {
        self.all.iter().flat_map(|it| match &it.state {
            State::Stale(picture) => &picture.others[..],
            _ => &[],
        })
    }

    pub(super) fn stale_pictures(&mut self) -> impl Iterator<Item = &mut Picture> {
        self.all.iter_mut().filter_map(|it| match &mut it.state {
            State::Stale(picture) => Some(&mut **picture),
            _ => None,
        })
    }
}

impl Gateway {
    /// The IRC names of the channels that devices are shown, in the order of joining.
    pub fn channels(&self) -> impl Iterator<Item = &str> {
        let shown = self.rooms.all.iter().filter(|room| room.is_shown());
        shown.map(|room| room.irc_name.as_str())
    }

    /// Our spelling of a name, if it is one of [`channels`](Self::channels).
    pub fn channel_name(&self, name: &str) -> Option<&str> {
        self.rooms.shown(name).map(|room| room.irc_name.as_str())
    }

    pub(super) fn add_room(&mut self, mut room: Room, entry: Entry) {
        let name = room.name.clone();
        room.entry.passphrase.clone_from(&entry.passphrase);
        self.remember(Change::Channel {
            name: room.irc_name.clone(),
            passphrase: entry.passphrase.clone(),
        });
        self.rooms.abandoned.retain(|other| *other != name);
        self.rooms.invitations.retain(|other| *other != name);
        self.rooms.all.reserve_exact(1);
        self.rooms.all.push(room);
        self.set_entry(&name, entry);
    }

    pub(super) fn set_entry(&mut self, name: &ChannelName, entry: Entry) {
        let Some(room) = self.rooms.get_mut(name).filter(|room| room.entry != entry) else {
            return;
        };
        let old = std::mem::replace(&mut room.entry, entry.clone());
        let name = room.irc_name.clone();
        if old.proofs() != entry.proofs() {
            let proofs = entry.proofs().map(str::to_owned);
            self.remember(Change::Preference(preference(&name), proofs));
        }
        if old.passphrase != entry.passphrase {
            let passphrase = entry.passphrase;
            self.remember(Change::Channel { name, passphrase });
        }
    }

    pub(super) fn drop_room(&mut self, name: &ChannelName) -> Option<Room> {
        let index = self.rooms.all.iter().position(|it| it.name == *name)?;
        let room = self.rooms.all.remove(index);
        if room.entry.proofs().is_some() {
            self.remember(Change::Preference(preference(&room.irc_name), None));
        }
        self.remember(Change::Left(room.irc_name.clone()));
        Some(room)
    }
}

fn preference(irc_name: &str) -> String {
    format!("gateway.proof.{}", fold(irc_name))
}
