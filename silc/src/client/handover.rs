//! A session as [plain](crate::plain) data, with which another process goes on using its
//! connection, on any server.

use std::mem;
use std::time::Instant;

use rand::SeedableRng;
use rand::rngs::StdRng;
use serde::{Deserialize, Serialize};

use super::backlog::Item;
use super::channel::ModeArguments;
use super::holding::{HandedHold, Holding};
use super::peer::Peers;
use super::pending::Purpose;
use super::route::{HandedRoute, Route};
use super::topology::Topology;
use super::{Channel, Client, ClientConfig, Event, Phase};
use crate::hold::{self, Hold, Person};
use crate::plain::{self, Entries};
use crate::reply::ReplyPayload;
use crate::{ClientId, DecodeError, Link, MemberModes, Packet, PacketType, Secret, ServerId};

/// With this much set aside, no more input is wanted.
const MAX_PARKED: usize = 4 << 20;

/// The packets that wait for the next process, while this one finishes what it has begun.
#[derive(Default)]
pub(super) struct Parked {
    packets: Vec<Packet>,
    bytes: usize,
}

#[derive(Serialize, Deserialize)]
struct Handed {
    link: Secret,
    server: ServerId,
    server_name: Option<String>,
    topology: Topology,
    identifier: u16,
    rekeys: u32,
    confirmations: (u64, u64),
    holding: Option<HandedHold>,
    me: Person,
    people: Vec<Person>,
    channels: Vec<HandedChannel>,
    parts: Vec<Secret>,
    parked: Vec<Packet>,
}

#[derive(Serialize, Deserialize)]
struct HandedChannel {
    route: HandedRoute,
    topic: Option<String>,
    arguments: ModeArguments,
    bans: Entries,
    invites: Entries,
    members: Vec<(ClientId, MemberModes)>,
}

impl Parked {
    pub(super) fn is_full(&self) -> bool {
        self.bytes > MAX_PARKED
    }
}

/// Passing a session on: wait until it [is calm](Self::is_calm), [wind it down](Self::wind_down),
/// drive it as usual until [`hand_over`](Self::hand_over) gives something, and give that to
/// [`take_over`](Self::take_over) together with the socket.
impl Client {
    /// Whether it is ready, and nothing that the caller has asked for is unfinished.
    pub fn is_calm(&self) -> bool {
        self.is_ready()
            && self.sequencer.is_idle()
            && !self.awaits(|it| matches!(it, Purpose::Request(..)))
    }

    /// Sets aside all further input, but for the answers that events wait for. What waits to be
    /// sent fails. In a `hurry` those answers are given up as well.
    pub fn wind_down(&mut self, hurry: bool) {
        self.parked.get_or_insert_default();
        self.abandon_waiting(usize::MAX);
        if hurry {
            self.abandon_lookups();
            self.abandon_pending();
        }
    }

    /// Tells whether the packet is left to the next process.
    pub(super) fn park(&mut self, packet: &Packet) -> bool {
        let is_awaited = self.parked.is_none()
            || match packet.kind {
                PacketType::CommandReply => ReplyPayload::decode(&packet.payload)
                    .is_ok_and(|it| self.is_lookup(it.identifier)),
                hold::PACKET => {
                    matches!(Hold::decode(&packet.payload), Ok(Hold::Person { person }) if self.peers.find(person.client).is_some())
                }
                _ => false,
            };
        if let Some(parked) = self.parked.as_mut().filter(|_| !is_awaited) {
            parked.bytes += size_of::<Packet>() + packet.payload.len();
            parked.packets.push(packet.clone());
        }
        !is_awaited
    }

    /// The whole session, keys included, once every event has been polled and no job is out. The
    /// client must not be used afterwards. What was in the output goes along.
    pub fn hand_over(&self) -> Option<Secret> {
        let is_quiet = self.is_ready() && self.backlog.is_empty() && self.jobs.is_idle();
        let parked = self.parked.as_ref().filter(|_| is_quiet)?;
        let holding = match &self.holding {
            Some(holding) => Some(holding.hand_over(self.clock.now)?),
            None => None,
        };
        let others = self
            .peers()
            .filter(|(id, it)| *id != Peers::ME && it.client_id().is_some());
        plain::encode(&Handed {
            link: self.link.hand_over()?,
            server: self.server?,
            server_name: self.server_name.clone(),
            topology: self.topology.clone(),
            identifier: self.identifier,
            rekeys: self.keepalive.rekeys,
            confirmations: self.confirmations(),
            holding,
            me: self.peer(Peers::ME).to_person()?,
            people: others.filter_map(|(_, it)| it.to_person()).collect(),
            channels: self
                .channels()
                .filter_map(|it| self.hand_over_channel(it))
                .collect(),
            parts: self.all_parts(),
            parked: parked.packets.clone(),
        })
    }

    /// Goes on where a client was handed over, by this release or an earlier one, and only once.
    /// The events are those of a resume. Set the keys before the first poll, and then call
    /// [`handle_input`](Self::handle_input), with no bytes if there are none.
    pub fn take_over(
        config: ClientConfig,
        bytes: &[u8],
        mut rng: StdRng,
        now: Instant,
    ) -> Result<Self, DecodeError> {
        let handed: Handed = plain::decode(bytes, "handed-over session")?;
        let link = Link::take_over(config.link(), &handed.link, StdRng::from_rng(&mut rng))?;
        let mut client = Self::on_link(config, link, rng, now);
        (client.config.resume, client.config.passphrase) = (None, None);
        (client.server, client.server_name) = (Some(handed.server), handed.server_name);
        (client.phase, client.topology) = (Phase::Ready, handed.topology);
        (client.identifier, client.keepalive.rekeys) = (handed.identifier, handed.rekeys);
        client.keepalive.stuck = None;
        client.become_person(&handed.me);
        for person in &handed.people {
            client.introduce(person);
        }
        for channel in handed.channels {
            client.take_over_channel(channel);
        }
        client.holding = handed.holding.map(|it| Holding::take_over(it, now));
        client.restore_parts(&handed.parts, true);
        client.passphrases = Vec::new();
        client.confirmation.go_on_at(handed.confirmations);
        if client.holding.is_some() {
            client.ledger.start_over(false);
        }
        if handed.confirmations.0 > handed.confirmations.1 {
            client.ask_soon();
        }
        client.backlog.push(Event::Ready { resumed: true });
        client.repeat_kept();
        client.inherited = handed.parked.into();
        Ok(client)
    }

    /// The next packet that the process before has set aside.
    pub(super) fn next_inherited(&mut self) -> Option<Packet> {
        let packet = self.inherited.pop_front();
        if packet.is_none() {
            mem::take(&mut self.inherited);
        }
        packet
    }

    fn hand_over_channel(&self, channel: &Channel) -> Option<HandedChannel> {
        let members = channel.members();
        let members =
            members.filter_map(|(peer, modes)| Some((self.peer(peer).client_id()?, modes)));
        Some(HandedChannel {
            route: self.route(&channel.name)?.hand_over(),
            topic: channel.topic.clone(),
            arguments: channel.arguments.clone(),
            bans: Entries(channel.bans.clone()),
            invites: Entries(channel.invites.clone()),
            members: members.collect(),
        })
    }

    fn take_over_channel(&mut self, handed: HandedChannel) {
        let route = Route::take_over(handed.route, self.clock.now);
        let members = handed.members.into_iter();
        let channel = Box::new(Channel {
            name: route.name.clone(),
            modes: route.modes,
            topic: handed.topic,
            arguments: handed.arguments,
            bans: handed.bans.0,
            invites: handed.invites.0,
            members: members.map(|(id, modes)| (self.meet(id), modes)).collect(),
        });
        self.routes.reserve_exact(1);
        self.routes.push(route);
        self.backlog.push(Item::Entered {
            channel,
            restored: true,
        });
    }
}
