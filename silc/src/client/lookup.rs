//! Turns Client IDs into peers with batched WHOIS commands, and drops peers who are out of sight.

use std::collections::{HashSet, VecDeque};

use super::backlog::Item;
use super::peer::{Identity, Knowledge, Peers};
use super::pending::Purpose;
use super::returning::Partners;
use super::{Actor, Client, Event, PeerId, Phase, RequestError, RequestId, Response, topology};
use crate::GiveBack;
use crate::command::Command;
use crate::reply::Reply;
use crate::{ClientId, Id};

const MAX_BATCHES: usize = 16;
/// Into how many parts a batch is cut to find whose ID made the server ignore it.
const PARTS: usize = 16;
/// How many peers who share no channel with us are kept.
const MAX_STRANGERS: usize = 256;
/// The most peers of any kind. A server that names more is not believed.
pub(super) const MAX_PEERS: usize = 20_000;
/// Servers reserve a departed client's ID for ten minutes. After half of that without a sign of
/// a stranger, we check who has the ID before trusting it.
const STALE_SECONDS: u32 = 300;
/// How soon a failed lookup may be tried again.
const RETRY_SECONDS: u32 = 10;

#[derive(Default)]
pub(super) struct Lookups {
    wanted: VecDeque<PeerId>,
    batches: usize,
    /// The requests that end when no lookup is left.
    refreshes: Vec<RequestId>,
    /// How many peers may have become strangers since the last sweep.
    pub(super) churn: usize,
    /// The peer whose last event the caller has in hand.
    pub(super) farewell: Option<PeerId>,
    pub(super) partners: Partners,
}

impl Lookups {
    pub(super) fn unqueue(&mut self, peer: PeerId) {
        self.wanted.retain(|&it| it != peer);
    }

    pub(super) fn is_idle(&self) -> bool {
        self.wanted.is_empty() && self.batches == 0
    }
}

impl Client {
    /// Keeps a peer although they share no channel with us, or stops doing so. Of the peers who
    /// are not held, the 256 most recent strangers are kept, private partners before others.
    pub fn hold_peer(&mut self, id: PeerId, hold: bool) {
        if let Some(peer) = self.peers.get_mut(id) {
            peer.held = hold;
        }
    }

    /// Looks peers up again, many to a command. A change comes as [`Event::UserModes`].
    pub fn refresh_peers(&mut self, peers: &[PeerId]) {
        self.clock.behind = true;
        self.lookups.wanted.extend(peers);
        self.send_lookups();
    }

    /// Like [`refresh_peers`](Self::refresh_peers), as a request whose reply follows the changes.
    pub fn refresh(&mut self, peers: &[PeerId]) -> RequestId {
        let id = self.next_request_id();
        if self.is_ending() {
            self.fail(id, RequestError::NotConnected);
        } else if self.lookups.wanted.len() + self.lookups.refreshes.len() > MAX_PEERS {
            self.fail(id, RequestError::Busy);
        } else {
            self.lookups.refreshes.push(id);
            self.refresh_peers(peers);
        }
        id
    }

    fn end_refreshes(&mut self, result: &Result<Response, RequestError>) {
        for id in std::mem::take(&mut self.lookups.refreshes) {
            let result = result.clone();
            self.backlog.push(Event::Reply { id, result });
        }
    }

    /// The peer who has this ID, who is looked up if need be.
    pub(super) fn meet(&mut self, address: ClientId) -> PeerId {
        let seconds = self.clock.seconds();
        let Some(id) = self.peers.find(address) else {
            self.note_origin(Id::Client(address));
            let id = self.peers.add(address, seconds);
            self.lookups.wanted.push_back(id);
            self.lookups.churn += 1;
            return id;
        };
        self.verify_if_stale(id);
        match self.peers.get_mut(id) {
            Some(peer) if peer.knowledge != Knowledge::Unknown => peer.seen = seconds,
            Some(peer) if seconds.saturating_sub(peer.seen) >= RETRY_SECONDS => {
                peer.seen = seconds;
                self.lookups.wanted.push_back(id);
            }
            _ => {}
        }
        id
    }

    pub(super) fn meet_actor(&mut self, id: Id) -> Actor {
        match id {
            Id::Client(address) => Actor::Peer(self.meet(address)),
            _ => Actor::Server,
        }
    }

    pub(super) fn verify_if_stale(&mut self, id: PeerId) {
        let seconds = self.clock.seconds();
        let Some(peer) = self.peers.get_mut(id).filter(|_| id != Peers::ME) else {
            return;
        };
        let stale = peer.channels == 0 && seconds.saturating_sub(peer.seen) > STALE_SECONDS;
        if stale && peer.knowledge == Knowledge::Known && peer.client_id().is_some() {
            peer.knowledge = Knowledge::Verifying;
            self.lookups.wanted.push_back(id);
        }
    }

    /// Asks about everyone who is wanted, in as few commands as possible.
    pub(super) fn send_lookups(&mut self) {
        let registered = matches!(self.phase, Phase::Restoring(_) | Phase::Ready);
        while registered && !self.renaming && self.lookups.batches < MAX_BATCHES {
            let count = self.lookups.wanted.len().min(Command::MAX_IDS);
            if count == 0 {
                self.lookups.wanted.give_back();
                if self.lookups.is_idle() {
                    self.end_refreshes(&Ok(Response::Done));
                }
                return;
            }
            let batch: Vec<(ClientId, PeerId)> = (self.lookups.wanted.drain(..count))
                .filter_map(|id| Some((self.peers.get(id).last_client_id()?, id)))
                .collect();
            self.send_batch(batch);
        }
    }

    fn send_batch(&mut self, batch: Vec<(ClientId, PeerId)>) {
        let is_copied = |&(_, id): &_| self.peer(id).is_resolved() && self.is_copied(id);
        let (copied, batch): (Vec<_>, Vec<_>) = batch.into_iter().partition(is_copied);
        let (doubted, members): (Vec<_>, Vec<_>) =
            copied.into_iter().partition(|it| self.may_linger(it.1));
        if !batch.is_empty() {
            self.send_whois(batch.iter().map(|it| it.0).collect(), batch);
        }
        self.ask_router(&members);
        doubted.chunks(1).for_each(|one| self.ask_router(one));
    }

    pub(super) fn send_whois(&mut self, asked: Vec<ClientId>, batch: Vec<(ClientId, PeerId)>) {
        self.lookups.batches += 1;
        self.send_internal(&whois(asked), Purpose::Lookup(batch));
    }

    /// Takes one answer to a batch, and strikes its subject off.
    pub(super) fn lookup_answered(
        &mut self,
        batch: &mut Vec<(ClientId, PeerId)>,
        address: ClientId,
        identity: Option<Identity>,
    ) {
        // Of the router's list, the server passes on only the refusal that ends it. But its own
        // copies are fresh now.
        if identity.is_none() && batch.len() > 1 && topology::decoy(batch[0].0) == address {
            let again = std::mem::take(batch);
            if !self.renaming {
                self.send_whois(again.iter().map(|it| it.0).collect(), again);
            }
            return;
        }
        // Of two refusals, the server passes on only the decoy's.
        let is_refused = |asked| identity.is_none() && topology::decoy(asked) == address;
        for (asked, id) in batch.extract_if(.., |it| it.0 == address || is_refused(it.0)) {
            match &identity {
                Some(identity) => {
                    self.identify_peer(id, identity.clone());
                    self.check_recipient(id, identity.modes);
                }
                None => self.lookup_failed(asked, id),
            }
            self.settle_doubt(id, identity.is_none());
        }
    }

    /// Ends a batch. Whoever is still in it was not answered for. If the server has `ignored` them,
    /// one has left, and the others are asked for again without that one.
    pub(super) fn lookup_ended(&mut self, mut batch: Vec<(ClientId, PeerId)>, ignored: bool) {
        self.lookups.batches -= 1;
        if ignored && batch.len() > 1 && !self.renaming {
            let present = |it: &mut (ClientId, PeerId)| self.peers.find(it.0) == Some(it.1);
            let again: Vec<_> = batch.extract_if(.., present).collect();
            let parts = if batch.is_empty() { PARTS } else { 1 };
            for part in again.chunks(again.len().div_ceil(parts).max(1)) {
                self.send_batch(part.to_vec());
            }
        }
        for (address, id) in batch {
            self.lookup_failed(address, id);
            self.settle_doubt(id, ignored);
        }
    }

    /// Lets all events through with the names that they have.
    pub(super) fn abandon_lookups(&mut self) {
        self.lookups.wanted.clear();
        self.end_refreshes(&Err(RequestError::NotConnected));
        self.settle_all_doubts();
        let awaited = self.peers.iter().filter(|(_, peer)| peer.is_awaited());
        let awaited: Vec<PeerId> = awaited.map(|(id, _)| id).collect();
        awaited.into_iter().for_each(|id| self.give_up_on(id));
    }

    /// Records what WHOIS said of the holder of an ID.
    pub(super) fn learn(&mut self, address: ClientId, identity: Identity) -> PeerId {
        self.note_origin(Id::Client(address));
        let id = self.peers.find(address).unwrap_or_else(|| {
            self.lookups.churn += 1;
            self.peers.add(address, 0)
        });
        self.identify_peer(id, identity)
    }

    /// Stops waiting for a name.
    pub(super) fn give_up_on(&mut self, id: PeerId) {
        let id = match self.peers.get(id).knowledge {
            Knowledge::Verifying => self.replace(id),
            Knowledge::Resolving => id,
            Knowledge::Known | Knowledge::Unknown => return,
        };
        if let Some(peer) = self.peers.get_mut(id) {
            peer.knowledge = Knowledge::Unknown;
        }
    }

    /// Drops a peer once the events so far have been polled.
    pub(super) fn forget(&mut self, peer: PeerId) {
        if peer != Peers::ME {
            self.settle_doubt(peer, false);
            self.peers.retire(peer);
            self.backlog.push(Event::PeerForgotten { peer });
        }
    }

    /// Drops the least recent strangers. Its cost is spread over the arrivals that call for it.
    pub(super) fn forget_strangers(&mut self) {
        let due = self.lookups.churn > (self.peers.len() / 8).max(32);
        if !due
            || matches!(self.phase, Phase::Restoring(_) | Phase::Closed)
            || self.is_being_pictured()
        {
            return;
        }
        self.lookups.churn = 0;
        if self.peers.len() <= MAX_STRANGERS {
            return;
        }
        let mut needed = HashSet::from([Peers::ME]);
        self.backlog
            .visit_peers(|&mut peer| _ = needed.insert(peer));
        let mut strangers: Vec<_> = (self.peers.iter())
            .filter(|(id, peer)| peer.channels == 0 && !peer.held && !needed.contains(id))
            .map(|(id, peer)| (peer.talked, peer.seen, id))
            .collect();
        strangers.sort_unstable();
        strangers.truncate(strangers.len().saturating_sub(MAX_STRANGERS));
        strangers.into_iter().for_each(|(_, _, id)| self.forget(id));
    }

    /// Whether a peer is on a channel of ours, or will be once the backlog has been polled.
    pub(super) fn may_share_channel(&self, id: PeerId) -> bool {
        self.peers.get(id).channels > 0 || self.backlog.admits(id)
    }

    fn lookup_failed(&mut self, asked: ClientId, id: PeerId) {
        let peer = self.peers.get(id);
        if peer.is_awaited() && peer.client_id().is_some_and(|current| current != asked) {
            // They changed nick while we were asking.
            self.lookups.wanted.push_back(id);
        } else {
            self.give_up_on(id);
        }
    }

    /// Returns the peer whom the identity describes: a new one if the ID has changed hands.
    fn identify_peer(&mut self, mut id: PeerId, identity: Identity) -> PeerId {
        let seconds = self.clock.seconds();
        let peer = self.peers.get(id);
        let is_stranger = peer.channels == 0 && id != Peers::ME;
        if is_stranger && peer.is_resolved() && !peer.identity.is_same_person(&identity) {
            id = self.replace(id);
        }
        let Some(peer) = self.peers.get_mut(id) else {
            return id;
        };
        peer.seen = seconds;
        match peer.knowledge {
            Knowledge::Resolving => {
                peer.identity = identity;
                if let Some(partner) = self.doubt_partner(id) {
                    self.lookups.wanted.push_back(partner);
                } else if let Some(peer) = self.peers.get_mut(id) {
                    peer.knowledge = Knowledge::Known;
                }
            }
            Knowledge::Unknown => self.backlog.push(Item::Named(id, identity)),
            Knowledge::Verifying | Knowledge::Known => {
                peer.knowledge = Knowledge::Known;
                let (old, new) = (peer.modes(), identity.modes);
                if old != new {
                    self.backlog.push(Event::UserModes { peer: id, old, new });
                }
            }
        }
        id
    }

    /// Puts a new peer in the place of one whose ID is no longer known to be theirs, so that
    /// nobody inherits another's name or fingerprint.
    fn replace(&mut self, old: PeerId) -> PeerId {
        let peer = self.peers.get(old);
        let (Some(address), present) = (peer.last_client_id(), peer.client_id().is_some()) else {
            return old;
        };
        let was_verifying = peer.knowledge == Knowledge::Verifying;
        if let Some(peer) = self.peers.get_mut(old) {
            peer.knowledge = Knowledge::Known;
        }
        let new = self.peers.add(address, self.clock.seconds());
        self.lookups.churn += 1;
        if was_verifying {
            self.backlog
                .visit_peers(|peer| *peer = if *peer == old { new } else { *peer });
        }
        self.forget(old);
        if !present {
            self.forget(new);
        }
        new
    }
}

pub(super) fn whois(clients: Vec<ClientId>) -> Command {
    Command::Whois {
        nickname: None,
        count: None,
        attributes: None,
        clients,
    }
}

/// Whom a WHOIS reply is about, and who they are.
pub(super) fn identity(reply: &Reply) -> Option<(ClientId, Identity)> {
    let Reply::Whois {
        client,
        nickname,
        user_host,
        real_name,
        modes,
        fingerprint,
        ..
    } = reply
    else {
        return None;
    };
    let (user, host) = split_at_sign(user_host);
    let names = [
        split_at_sign(nickname).0,
        user,
        host.unwrap_or_default(),
        real_name,
    ];
    let mut identity = Identity::new(names);
    identity.fingerprint = *fingerprint;
    identity.modes = modes.unwrap_or_default();
    Some((*client, identity))
}

/// Splits `nick@server` or `user@host`.
pub(super) fn split_at_sign(name: &str) -> (&str, Option<&str>) {
    name.split_once('@')
        .map_or((name, None), |(left, right)| (left, Some(right)))
}
