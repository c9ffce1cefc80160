//! Holding for the clients that ask: their packets are numbered, and kept until they are
//! acknowledged. `docs/holding.md` specifies it.

mod keys;
mod log;
mod picture;
mod replay;
mod saved;

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;
use std::time::{Duration, UNIX_EPOCH};

use silc::hold::{self, Hold, Person};
use silc::{ChannelId, ClientId, Id, Packet, Secret};

pub(super) use self::keys::Keys;
use self::log::{Entry, Log};
pub(super) use self::log::{Kind, Pool};
pub(super) use self::picture::{Modes, Undo};
pub use self::saved::Held;
use super::{ConnectionId, Handle, Network, Output, limits};

/// A live packet gets a stamp if the last one is this many milliseconds old.
const STAMP_INTERVAL: u64 = 1000;
/// After so many bytes a client is told what has arrived without waiting for the next tick.
const TELL_AFTER: usize = 64 << 10;
/// How far back a lookup searches for someone who has left. A client waits behind no more.
const LOOKUP_DEPTH: usize = 4096;

/// What a client has that has asked for holding.
#[derive(Default)]
pub(super) struct Holding {
    token: Secret,
    log: Log,
    /// For each channel, the serial of the first key that it may have.
    first_keys: BTreeMap<ChannelId, u64>,
    /// How many of its packets have arrived, and of how many it has been told.
    received: u64,
    told: u64,
    untold_bytes: usize,
    /// The time in the last stamp.
    stamped: u64,
    /// Until a resumed connection has caught up, what is new only joins the log.
    replay: Option<Box<replay::Replay>>,
}

impl Holding {
    pub(super) fn is_replaying(&self) -> bool {
        self.replay.is_some()
    }

    pub(super) fn stop_replay(&mut self) {
        self.replay = None;
    }
}

impl Network {
    /// Takes the limits of holding. Lower ones leave what is held already.
    pub fn set_holding(&mut self, limits: config::Holding) {
        self.pool.limits = limits;
    }

    pub(super) fn offers_holding(&self) -> bool {
        self.pool.limits.size.is_some()
    }

    /// In Unix milliseconds.
    pub(super) fn time(&self) -> u64 {
        let started = self
            .settings
            .started
            .duration_since(UNIX_EPOCH)
            .unwrap_or_default();
        (started + self.now.saturating_duration_since(self.started)).as_millis() as u64
    }

    /// Takes a registered client's packet of the extension, and returns its cost.
    pub(super) fn handle_hold(&mut self, from: Handle, payload: &[u8]) -> Duration {
        match (
            Hold::decode(payload),
            self.clients.get_mut(&from).and_then(|it| it.hold.as_mut()),
        ) {
            (Ok(Hold::Stored { position }), Some(hold)) => {
                let sent = hold.replay.as_ref().map_or(position, |it| it.position);
                hold.log.acknowledge(position.min(sent), &mut self.pool);
                // A busy channel must not use up its readers' credit.
                return Duration::from_micros(20);
            }
            (Ok(Hold::More), Some(_)) => _ = self.send_page(from),
            (Ok(Hold::Start { token }), None) if token.len() == hold::TOKEN_LEN => {
                _ = self.start_holding(from, token)
            }
            _ => return limits::COMMAND_COST,
        }
        limits::LOOKUP_COST
    }

    fn start_holding(&mut self, handle: Handle, token: Secret) -> Option<()> {
        let client = &self.clients[&handle];
        let (to, name) = (
            client.connection?,
            (client.key.fingerprint(), token.to_vec()),
        );
        (self.offers_holding() && !self.by_token.contains_key(&name)).then_some(())?;
        let first_keys = client
            .channels
            .iter()
            .map(|id| (*id, self.channels[id].keys.serial()))
            .collect();
        self.by_token.insert(name, handle);
        self.client_mut(handle).hold = Some(Box::new(Holding {
            token,
            first_keys,
            ..Holding::default()
        }));
        self.send_hold(to, &Hold::Started { time: self.time() });
        Some(())
    }

    pub(super) fn end_holding(&mut self, handle: Handle) {
        let client = self.client_mut(handle);
        if let Some(mut hold) = client.hold.take() {
            let name = (client.key.fingerprint(), hold.token.to_vec());
            self.by_token.remove(&name);
            hold.log.acknowledge(u64::MAX, &mut self.pool);
        }
    }

    /// Sends a packet that has a number, and holds it for those who have asked. Tells whether all of
    /// them have it or will. `about` gives whom it names, if that is needed.
    pub(super) fn deliver(
        &mut self,
        recipients: impl IntoIterator<Item = Handle>,
        packet: Arc<Packet>,
        about: impl FnOnce(&mut Self) -> (Kind, Vec<Arc<Person>>),
    ) -> bool {
        let (mut about, mut entry, mut has_room) = (Some(about), None, true);
        for handle in recipients {
            let client = &self.clients[&handle];
            if client.hold.is_none() {
                self.outputs
                    .extend(client.connection.map(|to| Output::Send(to, packet.clone())));
                continue;
            }
            if let Some((kind, people)) = about.take().map(|about| about(self)) {
                let keys = match (&kind, packet.destination) {
                    (Kind::Message(_), Some(Id::Channel(id))) => {
                        self.channels.get(&id).map(|it| it.keys.clone())
                    }
                    _ => None,
                };
                entry = Some(Entry::new(self.time(), packet.clone(), kind, people, keys));
            }
            has_room &= entry
                .as_ref()
                .and_then(|it| self.hold(handle, it))
                .unwrap_or(true);
        }
        has_room
    }

    fn hold(&mut self, handle: Handle, entry: &Arc<Entry>) -> Option<bool> {
        let client = self.clients.get_mut(&handle)?;
        let (live, hold) = (client.live_connection(), client.hold.as_mut()?);
        let is_held = hold.log.push(entry, live.is_some(), &mut self.pool);
        let number = hold.log.marks.last;
        let is_unstamped = entry.time.saturating_sub(hold.stamped) < STAMP_INTERVAL
            && hold::is_numbered(&entry.packet);
        if !is_unstamped {
            hold.stamped = entry.time;
        }
        let trimmed = hold.log.trim_news(&mut self.pool);

        // The picture that it was sent does not lead to what is left, so it must resume again.
        if hold
            .replay
            .as_ref()
            .is_some_and(|it| trimmed > Some(it.position))
        {
            self.lose_link(handle);
        }
        if let Some(to) = live {
            // That spares every member a lookup, which a change of nick could overtake.
            if let Some(person) = entry.newcomer().cloned() {
                self.send_hold(to, &Hold::Person { person });
            }
            if !is_unstamped {
                self.send_hold(
                    to,
                    &Hold::Stamp {
                        time: entry.time,
                        number,
                    },
                );
            }
            self.outputs
                .push_back(Output::Send(to, entry.packet.clone()));
        }
        Some(is_held || live.is_some())
    }

    /// The reply to a JOIN, which the client has just entered with.
    pub(super) fn deliver_entry(&mut self, handle: Handle, id: ChannelId, reply: Arc<Packet>) {
        self.deliver([handle], reply, |network| {
            let first_key = network.channels[&id].keys.serial();
            if let Some(hold) = &mut network.client_mut(handle).hold {
                hold.first_keys.insert(id, first_key);
            }
            (
                Kind::News(Undo::Entered(id, first_key)),
                network.people_on(id),
            )
        });
    }

    /// What tells a client that it is off a channel, just before it is taken off.
    pub(super) fn deliver_exit(
        &mut self,
        handle: Handle,
        id: ChannelId,
        by: Handle,
        packet: Arc<Packet>,
    ) {
        self.deliver([handle], packet, |network| {
            let scene = network.scene(id, handle).into();
            if let Some(hold) = &mut network.client_mut(handle).hold {
                hold.first_keys.remove(&id);
            }
            let people = [vec![network.person(by)], network.people_on(id)].concat();
            (Kind::News(Undo::Left(scene)), people)
        });
    }

    /// Counts a relayed packet of a client's, whatever becomes of it.
    pub(super) fn count_received(&mut self, from: Handle, packet: &Packet) {
        if let Some(hold) = &mut self.client_mut(from).hold {
            hold.received += 1;
            hold.untold_bytes += packet.payload.len() + 256;
        }
    }

    /// Tells a client how many of its packets have arrived: `always`, or if that is much.
    pub(super) fn tell_received(&mut self, handle: Handle, always: bool) {
        let time = self.time();
        let Some(client) = self.clients.get_mut(&handle) else {
            return;
        };
        if let (Some(to), Some(hold)) = (client.live_connection(), &mut client.hold)
            && (always || hold.untold_bytes >= TELL_AFTER)
        {
            let count = hold.received;
            (hold.told, hold.untold_bytes) = (count, 0);
            self.send_hold(to, &Hold::Received { time, count });
        }
    }

    pub(super) fn tell_all_received(&mut self) {
        let is_owed = |hold: &Holding| hold.received > hold.told;
        let owed = self
            .clients
            .iter()
            .filter(|(_, it)| it.hold.as_deref().is_some_and(is_owed));
        for handle in Vec::from_iter(owed.map(|(handle, _)| *handle)) {
            self.tell_received(handle, true);
        }
    }

    /// Names those of `ids` who have left, and are in packets that the client has not stored.
    pub(super) fn name_departed(&mut self, asker: Handle, ids: &[ClientId]) {
        let client = &self.clients[&asker];
        let (Some(to), Some(hold)) = (client.connection, &client.hold) else {
            return;
        };
        let mut gone: HashSet<_> = ids
            .iter()
            .filter(|it| !self.by_id.contains_key(it))
            .collect();
        let depth = if gone.is_empty() { 0 } else { LOOKUP_DEPTH };
        let people = hold
            .log
            .slots
            .iter()
            .rev()
            .flat_map(|(_, entry)| &entry.people);
        let found = Vec::from_iter(
            people
                .take(depth)
                .filter(|it| gone.remove(&it.client))
                .cloned(),
        );
        for person in found {
            self.send_hold(
                to,
                &Hold::Person {
                    person: Person::clone(&person),
                },
            );
        }
    }

    fn people_on(&mut self, id: ChannelId) -> Vec<Arc<Person>> {
        let members = Vec::from_iter(self.channels[&id].members.keys().copied());
        members.into_iter().map(|it| self.person(it)).collect()
    }

    fn hold_packet(&self, hold: &Hold) -> Arc<Packet> {
        self.packet(hold::PACKET, None, hold.encode().unwrap_or_default())
    }

    fn send_hold(&mut self, to: ConnectionId, hold: &Hold) {
        self.outputs
            .push_back(Output::Send(to, self.hold_packet(hold)));
    }
}
