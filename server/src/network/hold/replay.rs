//! A held session's resume: its channels as they were, and then its log, a page at a time.

use std::collections::{HashMap, HashSet, VecDeque};
use std::sync::Arc;

use silc::hold::{Hold, Person};
use silc::{ChannelId, ClientId, Id, Packet, PacketType, ReplyPayload, Secret, UserModes};

use super::keys::Keys;
use super::log::{Entry, Kind};
use super::picture::Undo;
use crate::network::{ConnectionId, Handle, Network, Output, limits};

/// Far less than makes a send queue congested.
const PAGE: usize = 96 << 10;
/// A client keeps only so many people who are on none of its channels.
const REMEMBERED_PEOPLE: usize = 128;

pub(super) struct Replay {
    /// What is left of the start. A page may end anywhere in it.
    picture: VecDeque<Arc<Packet>>,
    /// What goes out together.
    ready: Vec<Arc<Packet>>,
    /// The number of the last entry that has been made ready.
    pub(super) position: u64,
    /// For each channel, the serial of the first key that is yet to be sent.
    next_keys: HashMap<ChannelId, u64>,
    introduced: HashSet<ClientId>,
}

impl Network {
    /// Gives a held session to a new connection, whose key exchange has proved the session's key.
    /// An older connection ends: the server may not have noticed that it is dead.
    pub(in crate::network) fn resume_held(
        &mut self,
        id: ConnectionId,
        token: &Secret,
        position: u64,
    ) -> Option<()> {
        let arrival = self.connections[&id].arrival.clone();
        let handle = *self
            .by_token
            .get(&(arrival.key.fingerprint(), token.to_vec()))?;
        (position <= self.clients[&handle].hold.as_ref()?.log.marks.last).then_some(())?;
        self.hang_up(handle);
        let was_detached = self.clients[&handle].modes.contains(UserModes::DETACHED);
        self.seat(id, handle, arrival.address);

        let mut picture = self.picture(handle);
        let hold = self.clients.get_mut(&handle)?.hold.as_mut()?;
        hold.log.acknowledge(position, &mut self.pool);
        hold.log.count_unheld_as_lost();
        (hold.log.slots.iter().rev()).for_each(|(_, entry)| picture.step_back(entry));
        let (position, received) = (hold.log.marks.stored, hold.received);
        hold.told = received;

        let client = Person::clone(picture.people.get(&picture.me)?);
        let (time, server) = (self.time(), self.settings.config.name.clone());
        let mut replay = Replay {
            picture: VecDeque::new(),
            ready: [self.hold_packet(&Hold::Resumed {
                time,
                position,
                received,
                client,
                server,
            })]
            .into(),
            position,
            next_keys: HashMap::new(),
            introduced: HashSet::from([picture.me]),
        };
        for scene in picture.scenes.values() {
            let people = scene.members.keys().filter_map(|it| picture.people.get(it));
            people.for_each(|it| self.introduce(&mut replay, it));
            let present = self
                .channels
                .get(&scene.id)
                .filter(|it| it.members.contains_key(&handle));
            let payload = [true, false].into_iter().find_map(|with_lists| {
                let reply = ReplyPayload::only(0, scene.reply(picture.me, present, with_lists));
                reply
                    .encode()
                    .ok()
                    .filter(|it| it.len() <= limits::PAYLOAD_LEN)
            });
            replay.ready.push(self.packet(
                PacketType::CommandReply,
                None,
                payload.unwrap_or_default(),
            ));
            replay.next_keys.insert(scene.id, scene.first_key);
        }
        for greeting in self.greetings(handle) {
            replay.ready.push(self.notify_packet(None, &greeting));
        }
        replay.picture = std::mem::take(&mut replay.ready).into();
        self.client_mut(handle).hold.as_mut()?.replay = Some(replay.into());
        self.send_page(handle);
        if was_detached {
            self.tell_watchers(handle, Some(silc::WatchEvent::ModeChange));
        }
        Some(())
    }

    pub(super) fn send_page(&mut self, handle: Handle) -> Option<()> {
        let client = self.client_mut(handle);
        let (to, mut replay) = (client.connection?, client.hold.as_mut()?.replay.take()?);
        let mut bytes = 0;
        while bytes < PAGE {
            if let Some(packet) = replay.picture.pop_front() {
                replay.ready.push(packet);
            } else if !self.prepare_next(handle, &mut replay) {
                return self.end_replay(handle, to, *replay);
            }
            for packet in replay.ready.drain(..) {
                bytes += packet.payload.len() + 64;
                self.outputs.push_back(Output::Send(to, packet));
            }
        }
        self.send_hold(to, &Hold::More);
        self.client_mut(handle).hold.as_mut()?.replay = Some(replay);
        Some(())
    }

    /// Makes the next entry ready, and tells whether there was one.
    fn prepare_next(&mut self, handle: Handle, replay: &mut Replay) -> bool {
        let is_at_end = |it: &super::Holding| it.log.after(replay.position).next().is_none();
        if self.clients[&handle].hold.as_deref().is_some_and(is_at_end) {
            self.log_loss(handle);
        }
        let hold = self.clients[&handle].hold.as_ref();
        let Some((number, entry)) = hold.and_then(|it| it.log.after(replay.position).next()) else {
            return false;
        };
        replay.position = *number;
        if replay.introduced.len() > REMEMBERED_PEOPLE {
            replay.introduced.clear();
        }
        match &entry.kind {
            // Its members are known, and it names nobody new but whoever kicked.
            Kind::News(Undo::Left(_)) => entry
                .people
                .iter()
                .take(1)
                .for_each(|it| self.introduce(replay, it)),
            _ => entry
                .people
                .iter()
                .for_each(|it| self.introduce(replay, it)),
        }
        if let (Some(keys), Some(Id::Channel(channel))) = (&entry.keys, entry.packet.destination) {
            self.prepare_keys(replay, channel, keys);
        }
        if let Kind::News(Undo::Entered(channel, first_key)) = entry.kind {
            replay.next_keys.insert(channel, first_key);
        }
        let stamp = self.hold_packet(&Hold::Stamp {
            time: entry.time,
            number: *number,
        });
        replay.ready.extend([stamp, entry.packet.clone()]);
        true
    }

    fn end_replay(&mut self, handle: Handle, to: ConnectionId, mut replay: Replay) -> Option<()> {
        let client = &self.clients[&handle];
        for &channel in &client.channels {
            self.prepare_keys(&mut replay, channel, &self.channels[&channel].keys);
        }
        let position = client.hold.as_ref()?.log.marks.last;
        self.outputs
            .extend(replay.ready.into_iter().map(|it| Output::Send(to, it)));
        self.send_hold(to, &Hold::Live { position });
        self.client_mut(handle).hold.as_mut()?.stamped = 0;
        Some(())
    }

    fn log_loss(&mut self, handle: Handle) -> Option<()> {
        let loss = self
            .client_mut(handle)
            .hold
            .as_mut()?
            .log
            .marks
            .lost
            .take()?;
        let (count, first, last) = (loss.count, loss.first, loss.last);
        let packet = self.hold_packet(&Hold::Lost { count, first, last });
        let entry = Entry::new(self.time(), packet, Kind::Loss, Vec::new(), None);
        let log = &mut self.clients.get_mut(&handle)?.hold.as_mut()?.log;
        log.push(&entry, false, &mut self.pool).then_some(())
    }

    fn introduce(&self, replay: &mut Replay, person: &Person) {
        if replay.introduced.insert(person.client) {
            let person = person.clone();
            replay
                .ready
                .push(self.hold_packet(&Hold::Person { person }));
        }
    }

    /// None from before the session joined: the channel's messages cross the wire under them alone.
    fn prepare_keys(&self, replay: &mut Replay, channel: ChannelId, keys: &Keys) {
        let Some(next) = replay.next_keys.get_mut(&channel) else {
            return;
        };
        for payload in keys.take_from(next).flat_map(|it| it.encode()) {
            replay.ready.push(self.packet(
                PacketType::ChannelKey,
                Some(Id::Channel(channel)),
                payload,
            ));
        }
    }
}
