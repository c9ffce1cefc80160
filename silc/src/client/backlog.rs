//! What has been received but not yet polled. The head waits until its peers have names, and
//! everything else waits behind it, so order is kept.

use std::collections::VecDeque;
use std::time::Instant;

use super::channel::ModeArguments;
use super::peer::Identity;
use super::private::Keyed;
use super::{Actor, Channel, Departure, Event, PeerId, RequestError, Response, WatchChange};
use crate::GiveBack;
use crate::{ChannelModes, ChannelName, ListEntry, MemberModes, Packet};

/// Past either bound the head no longer waits for names.
const MAX_ITEMS: usize = 4096;
const MAX_MESSAGE_BYTES: usize = 4 << 20;

/// A change that takes effect when it is polled.
#[derive(derive_more::From)]
pub(super) enum Item {
    /// Fields that depend on the state at that moment, such as old values, are filled in then.
    #[from]
    Event(Event),
    Entered {
        channel: Box<Channel>,
        restored: bool,
    },
    /// Only the arguments that the server named are set.
    Modes {
        channel: ChannelName,
        by: Actor,
        modes: ChannelModes,
        update: Box<ModeUpdate>,
    },
    Keyed(Box<Keyed>),
    Bans(ChannelName, Vec<ListEntry>),
    Invites(ChannelName, Vec<ListEntry>),
    /// A placeholder has been looked up after all.
    Named(PeerId, Identity),
    Renamed(PeerId, String),
    /// Becomes the resume record, which must include everything before it.
    Detached,
    /// A held packet that may move a key. It is read only now.
    Private(PeerId, Box<Packet>),
    /// A message that an earlier client was asked to keep.
    Kept(PeerId, u64),
    /// When the server had the packet that the next items come from.
    Time(Instant),
    /// The items before come from this numbered packet.
    Position(u64),
}

#[derive(Default)]
pub(super) struct ModeUpdate {
    /// Those that are set replace the old ones; the public keys are added.
    pub(super) arguments: ModeArguments,
    pub(super) removed_keys: Vec<crate::PublicKey>,
}

#[derive(Default)]
pub(super) struct Backlog {
    items: VecDeque<Item>,
    message_bytes: usize,
    /// How many of the items are times and positions, which do not count.
    marks: usize,
}

impl Backlog {
    pub(super) fn push(&mut self, item: impl Into<Item>) {
        let item = item.into();
        self.message_bytes += item.message_bytes();
        self.marks += usize::from(item.is_mark());
        self.items.push_back(item);
    }

    pub(super) fn push_front(&mut self, item: impl Into<Item>) {
        let item = item.into();
        self.message_bytes += item.message_bytes();
        self.marks += usize::from(item.is_mark());
        self.items.push_front(item);
    }

    /// Puts an event as early as it can be without overtaking anything about this peer.
    pub(super) fn insert_after_last(&mut self, peer: PeerId, event: Event) {
        let last = self.items.iter_mut().rposition(|item| {
            let mut found = false;
            item.visit_peers(&mut |&mut it| found |= it == peer);
            found
        });
        self.items.insert(last.map_or(0, |it| it + 1), event.into());
    }

    pub(super) fn front_mut(&mut self) -> Option<&mut Item> {
        self.items.front_mut()
    }

    pub(super) fn pop(&mut self) -> Option<Item> {
        let item = self.items.pop_front()?;
        self.message_bytes -= item.message_bytes();
        self.marks -= usize::from(item.is_mark());
        self.items.give_back();
        Some(item)
    }

    pub(super) fn pop_if(&mut self, wanted: impl FnOnce(&Item) -> bool) -> Option<Item> {
        self.items.front().is_some_and(wanted).then(|| self.pop())?
    }

    pub(super) fn is_empty(&self) -> bool {
        self.items.is_empty()
    }

    /// Puts what `later` holds behind all that this does.
    pub(super) fn append(&mut self, mut later: Self) {
        while let Some(item) = self.items.pop_back() {
            later.push_front(item);
        }
        *self = later;
    }

    /// Keeps only what ends a request or a message of the caller's.
    pub(super) fn keep_only_endings(&mut self) {
        self.items.retain_mut(|item| match item {
            Item::Event(Event::Reply { result, .. }) => {
                if !matches!(result, Ok(Response::Done) | Err(_)) {
                    *result = Err(RequestError::NotConnected);
                }
                true
            }
            Item::Event(Event::Sent { .. } | Event::Unsent { .. }) | Item::Detached => true,
            _ => false,
        });
        (self.message_bytes, self.marks) = (0, 0);
    }

    pub(super) fn is_full(&self) -> bool {
        self.items.len() - self.marks > MAX_ITEMS
            || self.marks > 4 * MAX_ITEMS
            || self.message_bytes > MAX_MESSAGE_BYTES
    }

    pub(super) fn visit_peers(&mut self, mut visit: impl FnMut(&mut PeerId)) {
        self.items
            .iter_mut()
            .for_each(|item| item.visit_peers(&mut visit));
    }

    /// Whether polling will make this peer a member of some channel.
    pub(super) fn admits(&self, member: PeerId) -> bool {
        self.items.iter().any(|item| match item {
            Item::Event(Event::Joined { peer, .. }) => *peer == member,
            Item::Entered { channel, .. } => channel.members().any(|(peer, _)| peer == member),
            _ => false,
        })
    }

    /// The newest modes of a member that have not been polled yet.
    pub(super) fn member_modes(&self, name: &ChannelName, member: PeerId) -> Option<MemberModes> {
        self.items.iter().rev().find_map(|item| match item {
            Item::Event(Event::MemberModes {
                channel, peer, new, ..
            }) => (channel == name && *peer == member).then_some(*new),
            _ => None,
        })
    }
}

impl Item {
    /// Shows `visit` each peer who needs a name before the item can be polled.
    pub(super) fn visit_peers(&mut self, visit: &mut impl FnMut(&mut PeerId)) {
        match self {
            Self::Event(event) => visit_event(event, visit),
            Self::Entered { channel, .. } => {
                channel.members.iter_mut().for_each(|(peer, _)| visit(peer));
            }
            Self::Modes { by, .. } => visit_actor(by, visit),
            Self::Keyed(keyed) => visit(&mut keyed.from),
            Self::Named(peer, _)
            | Self::Renamed(peer, _)
            | Self::Private(peer, _)
            | Self::Kept(peer, _) => visit(peer),
            Self::Bans(..)
            | Self::Invites(..)
            | Self::Detached
            | Self::Time(_)
            | Self::Position(_) => {}
        }
    }

    fn is_mark(&self) -> bool {
        matches!(self, Self::Time(_) | Self::Position(_))
    }

    fn message_bytes(&self) -> usize {
        match self {
            Self::Event(Event::Message { message, .. }) => message.data.len(),
            Self::Event(
                Event::Notice { text }
                | Event::Motd { text }
                | Event::Topic { topic: text, .. }
                | Event::Kicked {
                    reason: Some(text), ..
                }
                | Event::Watch {
                    change: WatchChange::Nick(Some(text)),
                    ..
                }
                | Event::Quit {
                    cause:
                        Departure::Quit(Some(text))
                        | Departure::Killed {
                            reason: Some(text), ..
                        },
                    ..
                },
            )
            | Self::Renamed(_, text) => text.len(),
            Self::Event(Event::AttributesRequested { request, .. }) => request.len(),
            Self::Keyed(keyed) => keyed.len(),
            Self::Private(_, packet) => packet.payload.len(),
            Self::Modes { update, .. } => {
                let keys = update
                    .arguments
                    .public_keys
                    .iter()
                    .chain(&update.removed_keys);
                let passphrase = update.arguments.passphrase.as_deref().unwrap_or_default();
                keys.map(|key| key.as_bytes().len()).sum::<usize>() + passphrase.len()
            }
            _ => 0,
        }
    }
}

fn visit_event(event: &mut Event, visit: &mut impl FnMut(&mut PeerId)) {
    match event {
        Event::Kicked { peer, by, .. }
        | Event::MemberModes { peer, by, .. }
        | Event::Quit {
            peer,
            cause: Departure::Killed { by, .. },
            ..
        } => {
            visit(peer);
            visit_actor(by, visit);
        }
        Event::Topic { by, .. } | Event::ChannelModes { by, .. } => visit_actor(by, visit),
        Event::Message { from: peer, .. }
        | Event::Undecryptable { from: peer, .. }
        | Event::Undelivered { peer, .. }
        | Event::OfferLost { peer }
        | Event::RecipientDetached { peer }
        | Event::PrivateKey { peer, .. }
        | Event::KeyAgreement { from: peer, .. }
        | Event::FileOffer { from: peer, .. }
        | Event::Invited { by: peer, .. }
        | Event::Joined { peer, .. }
        | Event::Left { peer, .. }
        | Event::Quit { peer, .. }
        | Event::Nick { peer, .. }
        | Event::UserModes { peer, .. }
        | Event::Watch { peer, .. }
        | Event::Error {
            peer: Some(peer), ..
        } => visit(peer),
        Event::Reply {
            result: Ok(response),
            ..
        } => match response {
            Response::Whois(found) => found.iter_mut().for_each(|whois| visit(&mut whois.peer)),
            Response::Peers(peers) => peers.iter_mut().for_each(visit),
            Response::Users(members) => members.iter_mut().for_each(|(peer, _)| visit(peer)),
            _ => {}
        },
        Event::Secured
        | Event::ChannelRestored { .. }
        | Event::Ready { .. }
        | Event::Reply { result: Err(_), .. }
        | Event::Sent { .. }
        | Event::Unsent { .. }
        | Event::Lost { .. }
        | Event::Notice { .. }
        | Event::Motd { .. }
        | Event::Error { peer: None, .. }
        | Event::AttributesRequested { .. }
        | Event::PeerForgotten { .. }
        | Event::Detached(_)
        | Event::Closed(_) => {}
    }
}

fn visit_actor(actor: &mut Actor, visit: &mut impl FnMut(&mut PeerId)) {
    if let Actor::Peer(peer) = actor {
        visit(peer);
    }
}
