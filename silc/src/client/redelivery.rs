//! Sends private messages again when they went to an ID that their recipient no longer has.
//!
//! Nobody is told when someone who shares no channel with them reconnects. The first sign is that
//! the server refuses each packet to the old ID. The nick is then looked up, and that reply comes
//! after all those refusals: their number tells how many of the last packets were lost.

use std::collections::VecDeque;

use super::message::Outgoing;
use super::peer::Identity;
use super::pending::Purpose;
use super::timer::Budget;
use super::{Client, Event, MessageId, PeerId, lookup};
use crate::command::Command;
use crate::message::Plaintext;
use crate::reply::Reply;
use crate::{ClientId, GiveBack, Id, Packet, PacketFlags, PacketType, Status};

/// How long, and how much, is kept for sending again.
const KEPT_SECONDS: u32 = 30;
const MAX_KEPT: usize = 256;
const MAX_KEPT_BYTES: usize = 128 << 10;
/// A server could name one void ID after another.
const SEARCHES_IN_A_MINUTE: u8 = 32;

#[derive(Default)]
pub(super) struct Redelivery {
    /// The latest last.
    sent: VecDeque<Sent>,
    bytes: usize,
    searches: Vec<Search>,
    budget: Budget,
    /// The messages that are on their second way, and to whom.
    repeats: Vec<(MessageId, PeerId)>,
}

/// A packet to someone who shares no channel with us.
struct Sent {
    to: ClientId,
    /// In seconds on the client's clock.
    at: u32,
    content: Content,
}

pub(super) enum Content {
    /// The session keys will not do for repeating one that was `sealed` under a private key.
    Message { text: Plaintext, sealed: bool },
    /// A payload under an agreed key. Later ones chain from it, so it must go again as it is.
    Chained(Vec<u8>),
    /// A new exchange takes its place.
    ExchangeStep,
    /// That we have set a pre-shared key. It goes again ahead of the messages.
    Announcement(Vec<u8>),
    /// It is the caller's to repeat.
    Offer,
}

/// A lookup of a peer whose ID is void.
struct Search {
    peer: PeerId,
    address: ClientId,
    identity: Identity,
    needs_key: bool,
    refusals: usize,
}

impl Redelivery {
    pub(super) fn is_searching(&self, peer: PeerId) -> bool {
        self.searches.iter().any(|it| it.peer == peer)
    }

    pub(super) fn expire(&mut self, seconds: u32) {
        while let Some(oldest) = self.sent.front()
            && (seconds.saturating_sub(oldest.at) > KEPT_SECONDS && self.searches.is_empty()
                || self.sent.len() > MAX_KEPT
                || self.bytes > MAX_KEPT_BYTES)
        {
            self.bytes -= oldest.content.len();
            self.sent.pop_front();
        }
        self.sent.give_back();
    }
}

impl Content {
    fn len(&self) -> usize {
        match self {
            Self::Message { text, .. } => text.len(),
            Self::Chained(payload) | Self::Announcement(payload) => payload.len(),
            Self::ExchangeStep | Self::Offer => 0,
        }
    }
}

impl Client {
    /// Takes note of a packet that has left for a peer.
    pub(super) fn keep_sent(&mut self, peer: PeerId, content: Content) {
        let to = self.peer(peer).client_id();
        let Some(to) = to.filter(|_| self.may_return_unseen(peer)) else {
            return;
        };
        let (at, log) = (self.clock.seconds(), &mut self.redelivery);
        log.bytes += content.len();
        log.sent.push_back(Sent { to, at, content });
        log.expire(at);
    }

    /// Whether a peer could reconnect without our hearing of it, and be known again by their key.
    pub(super) fn may_return_unseen(&self, peer: PeerId) -> bool {
        let known = self.peer(peer);
        known.channels == 0 && known.fingerprint().is_some() && peer != self.me()
    }

    /// Takes the server's refusal of a packet to `address`. Returns whether a search deals with it.
    pub(super) fn search_for(&mut self, address: ClientId) -> bool {
        let mut searches = self.redelivery.searches.iter_mut();
        if let Some(search) = searches.find(|it| it.address == address) {
            search.refusals += 1;
            return true;
        }
        let is_kept = self.redelivery.sent.iter().any(|it| it.to == address);
        let peer = (self.peers.find(address)).filter(|&it| self.may_return_unseen(it));
        let Some(peer) = peer.filter(|_| is_kept && self.is_registered() && !self.renaming) else {
            return false;
        };
        if !(self.redelivery.budget).spend(&self.clock, SEARCHES_IN_A_MINUTE) {
            return false;
        }
        let command = Command::Whois {
            nickname: Some(self.peer(peer).nick().to_owned()),
            count: None,
            attributes: None,
            clients: Vec::new(),
        };
        self.redelivery.searches.push(Search {
            peer,
            address,
            identity: self.peer(peer).identity.clone(),
            needs_key: self.needs_key(peer),
            refusals: 1,
        });
        self.send_internal(&command, Purpose::Search(address));
        true
    }

    pub(super) fn search_ended(&mut self, address: ClientId, replies: &[Reply]) {
        let searches = &mut self.redelivery.searches;
        let Some(search) = searches.extract_if(.., |it| it.address == address).next() else {
            return;
        };
        searches.give_back();
        let found = replies.iter().filter_map(lookup::identity);
        let mut found =
            found.filter(|(id, it)| *id != address && it.is_same_person(&search.identity));
        // If that ID is stale too, its refusals start the next search.
        let found = found.next_back().filter(|_| !self.is_ending());
        let sent = self.redelivery.sent.iter().filter(|it| it.to == address);
        let (mut lost, mut chained) = (Vec::new(), Vec::new());
        let (mut needs_key, mut missing) = (search.needs_key, search.refusals);
        let (mut announcement, mut offers) = (None, 0);
        for Sent { content, .. } in sent.rev().take(search.refusals) {
            match content {
                Content::Message { text, sealed } => {
                    lost.push(text.clone());
                    needs_key |= sealed;
                }
                Content::Chained(payload) => {
                    let new = found.as_ref().map(|it| it.0);
                    match new.and_then(|new| self.readdress(&search, payload, new)) {
                        Some(payload) => chained.push(payload),
                        None => continue,
                    }
                }
                Content::ExchangeStep => {}
                Content::Announcement(payload) => _ = announcement.get_or_insert(payload.clone()),
                Content::Offer => offers += 1,
            }
            missing -= 1;
        }
        if offers > 0 && self.peers.contains(search.peer) {
            self.backlog.push(Event::OfferLost { peer: search.peer });
        }
        if (found.is_none() && offers < search.refusals) || missing > 0 {
            let (status, peer) = (Status::NoSuchClientId, Some(search.peer));
            let peer = peer.filter(|&it| self.peers.contains(it));
            self.backlog.push(Event::Error { status, peer });
        }
        self.forget(search.peer);
        let Some((address, identity)) = found else {
            return;
        };
        let heir = self.learn(address, identity);
        self.mark_talked(heir);
        if needs_key {
            self.demand_key(heir);
        }
        self.sequencer.redirect(search.peer, heir);
        for payload in chained.into_iter().rev() {
            let mut packet = Packet::new(PacketType::PrivateMessage, payload.clone());
            packet.flags = PacketFlags::PRIVATE_KEY;
            if self.send_packet(packet, Some(Id::Client(address))).is_ok() {
                self.keep_sent(heir, Content::Chained(payload));
            }
        }
        if let Some(payload) = announcement {
            let kind = PacketType::PrivateMessageKey;
            // It fails only with the link, and then so do the messages.
            _ = self.transmit(Outgoing::Packet(heir, kind, payload));
        }
        for text in lost {
            let id = self.next_message_id();
            self.redelivery.repeats.push((id, heir));
            self.sequencer.put_first(id, heir, text);
        }
    }

    fn readdress(&self, search: &Search, payload: &[u8], new: ClientId) -> Option<Vec<u8>> {
        let me = self
            .peer(self.me())
            .client_id()
            .filter(|_| !self.renaming)?;
        let key = self.private_key(search.identity.fingerprint?)?;
        key.readdress(
            payload,
            &Id::Client(me),
            [search.address, new].map(Id::Client),
        )
    }

    /// The caller knows nothing of a repeated message, and hears of it only if it fails.
    pub(super) fn report_repeat(&mut self, event: &mut Event) -> Option<()> {
        let repeats = &mut self.redelivery.repeats;
        if let Event::Sent { id, result } = event
            && let Some(index) = repeats.iter().position(|it| it.0 == *id)
        {
            let (_, peer) = repeats.swap_remove(index);
            repeats.give_back();
            let error = result.clone().err()?;
            *event = Event::Undelivered { peer, error };
        }
        Some(())
    }
}
