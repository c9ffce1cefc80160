//! Losing the link and getting it back. Devices stay on their channels meanwhile, and are then
//! told what changed.

use std::collections::{HashMap, HashSet};
use std::mem;
use std::time::Duration;

use silc::{ChannelModes, ChannelName, Client, MemberModes, RequestError, Response, Status};

use super::failure::CommandResult;
use super::picture::{Person, Picture, away_reason};
use super::rooms::{Entry, Room, State};
use super::roster::Notes;
use super::waits::{Call, Task};
use super::{Gateway, Output};
use crate::modes::Changes;
use crate::{Kind, Record};

/// How soon a rejoin that got no answer is tried again.
const RETRY: Duration = Duration::from_secs(30);

impl Gateway {
    pub(super) fn lose_link(&mut self, client: &Client) {
        for index in 0..self.rooms.all.len() {
            let room = &self.rooms.all[index];
            if room.is_live() {
                let picture = client
                    .channel(&room.name)
                    .map(|it| self.picture(client, it));
                self.rooms.all[index].state = State::Stale(picture.unwrap_or_default().into());
            }
        }
        self.roster.lose_all(client);
        self.prune_ghosts();
        self.ctcp.forget_requests();
        self.monitor.pause();
        self.abandon_waits();
        self.rooms.retry_at = None;
    }

    /// Sets up again, all at once, what the user had set up.
    pub(super) fn restore(&mut self, client: &mut Client) {
        self.restore_own(client);
        for name in mem::take(&mut self.rooms.abandoned) {
            if client.channel(&name).is_some() {
                self.expect(client.leave(&name), Some(&name), Task::Part);
            }
        }
        self.rejoin(client);
        self.restore_watches(client);
        self.unpark(Some(client));
    }

    pub(super) fn rejoin(&mut self, client: &mut Client) {
        let missing = self.rooms.all.iter();
        let missing = missing.filter(|it| !it.is_live() && !self.waits.is_joining(&it.name));
        let missing: Vec<_> = missing
            .map(|it| (it.name.clone(), it.entry.options()))
            .collect();
        for (name, options) in missing {
            self.expect(client.join(&name, options), Some(&name), Task::Rejoin);
        }
    }

    pub(super) fn rejoin_ended(
        &mut self,
        name: &ChannelName,
        result: Result<&Response, &RequestError>,
    ) -> CommandResult {
        let status = match result {
            Ok(_) | Err(RequestError::NotConnected) => return Ok(()),
            Err(RequestError::Refused(Status::UserOnChannel)) => return Ok(()),
            Err(RequestError::Refused(status)) if *status != Status::TimedOut => status,
            Err(_) => {
                self.rooms.retry_at = self.after(RETRY);
                return Ok(());
            }
        };
        let Some(room) = self.drop_room(name) else {
            return Ok(());
        };
        if room.is_shown() {
            let record = self.server_record(Kind::Kick, room.irc_name.clone());
            let reason = format!("Could not join again: {status}");
            self.publish(record.subject(&self.own.nick).text(reason));
        }
        self.notice(format!("Could not join {}: {status}.", room.irc_name));
        self.prune_ghosts();
        Ok(())
    }

    /// We are on a channel, by a join or a resume.
    pub(super) fn entered(&mut self, client: &Client, name: &ChannelName) {
        let Some(channel) = client.channel(name) else {
            return;
        };
        if self.rooms.abandoned.contains(name) && !client.is_ready() {
            return;
        }
        let peers: Vec<_> = channel.members().map(|(peer, _)| peer).collect();
        (self.roster).name_all(client, &peers, &self.own.nick, Notes::empty());
        let state = match self.rooms.get_mut(name) {
            Some(room) => mem::replace(&mut room.state, State::Live),
            None => {
                let entry = entry(client, channel, None);
                self.add_room(Room::new(name.clone(), State::Live), entry);
                State::Wanted
            }
        };
        self.note_entry(client, name);
        let label = self.rooms.label(name);
        if let State::Stale(old) = state {
            self.reconcile(name, &old, &self.picture(client, channel));
            self.prune_ghosts();
        } else {
            self.credit(Some(name), |task| matches!(task, Task::Join { .. }));
            let record = self.own_record(Kind::Join, label.clone());
            self.publish(record.text(&self.own.real_name));
            self.out.push_back(Output::Entered(label, self.call.ticket));
            self.call = Call::default();
            let is_away = |peer: &&silc::PeerId| away_reason(client.peer(**peer).modes()).is_some();
            for &peer in peers
                .iter()
                .filter(|&&peer| peer != client.me())
                .filter(is_away)
            {
                self.show_away(client, peer);
            }
        }
        self.review_members(client, name);
    }

    /// Remembers what it takes to get back into a channel as it is now.
    pub(super) fn note_entry(&mut self, client: &Client, name: &ChannelName) {
        if let (Some(channel), Some(room)) = (client.channel(name), self.rooms.get(name)) {
            self.set_entry(name, entry(client, channel, Some(&room.entry)));
        }
    }

    pub(super) fn prune_ghosts(&mut self) {
        if self.roster.has_ghosts() {
            let listed = self.rooms.stale_pictures().flat_map(|it| &it.others);
            let listed: HashSet<_> = listed.map(|person| person.nick.as_str()).collect();
            self.roster.prune_ghosts(|nick| listed.contains(nick));
        }
    }

    /// Tells devices how a channel differs from what they last knew. The same nick is the same
    /// person, since the roster keeps a listed nick for whoever had it.
    fn reconcile(&mut self, name: &ChannelName, old: &Picture, new: &Picture) {
        let (label, time) = (self.rooms.label(name), self.unix_ms);
        let by = |person: &Person, kind| Record::new(time, kind, person.source(), &label);
        let mode = self.server_record(Kind::Mode, label.clone());
        let mode = |changes: Changes| Some(mode.clone().subject(changes.into_subject()?));
        let mut before: HashMap<_, _> = old.others.iter().map(|it| (&it.nick, it)).collect();
        let mut records = Vec::new();
        let mut away = Vec::new();
        for person in &new.others {
            let was = before.remove(&person.nick);
            if was.is_none() {
                records.push(by(person, Kind::Join).text(&person.real_name));
            }
            let rank = was.map_or(MemberModes::empty(), |was| was.rank);
            records.extend(mode(Changes::of_member(&person.nick, rank, person.rank)));
            if was.and_then(|was| away_reason(was.modes)) != away_reason(person.modes) {
                away.push(person);
            }
        }
        let gone = old.others.iter().filter(|it| before.contains_key(&it.nick));
        let gone = gone.map(|it| by(it, Kind::Part).text("Left while we were off the network"));
        records.splice(0..0, gone);
        records.extend(mode(Changes::of_member(
            &self.own.nick,
            old.own_rank,
            new.own_rank,
        )));
        let mut changes = Changes::default();
        new.setup
            .push_changes(&mut changes, new.setup.difference(&old.setup));
        records.extend(mode(changes));
        if old.setup.topic != new.setup.topic {
            let topic = new.setup.topic.clone().unwrap_or_default();
            records.push(self.server_record(Kind::Topic, label.clone()).text(topic));
            if let Some(room) = self.rooms.get_mut(name) {
                room.topic_origin = None;
            }
        }
        self.out.extend(records.into_iter().map(Output::Passing));
        for person in away {
            self.broadcast(irc::Caps::AWAY_NOTIFY, person.away_line());
        }
    }
}

/// The last passphrase is kept while the channel has none. After a server restart the channel is
/// made anew without one, and whoever sets it again is likely to choose the same.
fn entry(client: &Client, channel: &silc::Channel, known: Option<&Entry>) -> Entry {
    let kept = known.and_then(|entry| entry.passphrase.as_ref());
    Entry {
        passphrase: channel.passphrase().or(kept).cloned(),
        founder: channel.founder_key() == Some(client.key_pair().public()),
        authenticate: channel.modes().contains(ChannelModes::CHANNEL_AUTH),
    }
}
