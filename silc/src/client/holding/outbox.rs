//! Our packets that a holding server has not confirmed, to be sent again after a resume.

use std::collections::VecDeque;
use std::mem;

use serde::{Deserialize, Serialize};

use super::parts::Name;
use crate::client::message::Draft;
use crate::client::peer::Peers;
use crate::client::{Client, Event, SendError};
use crate::message::Plaintext;
use crate::{ChannelName, ClientId, GiveBack, Id, Packet, PacketFlags};

/// With this much unconfirmed, messages are refused.
const MAX_BYTES: usize = 16 << 20;
const OVERHEAD: usize = 128;

#[derive(Default)]
pub(in crate::client) struct Outbox {
    /// Each batch is stored as one part, and goes when all of it is confirmed.
    batches: VecDeque<Batch>,
    /// The last batch has not been given to the caller yet.
    is_open: bool,
    bytes: usize,
    /// What an earlier connection did not get through, until the replay is over.
    pub(super) unsent: Vec<Copy>,
    /// Who has been sent such packets, each with the number of the last.
    retried: Vec<(ClientId, String, u64)>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Batch {
    /// The number of the first.
    pub(super) first: u64,
    copies: Vec<Copy>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(in crate::client) enum Copy {
    /// It is sealed anew, since the channel's key may have changed.
    Channel(ChannelName, Plaintext),
    /// It goes as it is, since later ones under its key may chain from it. With the peer's nick.
    Peer(String, Packet),
}

impl Copy {
    fn size(&self) -> usize {
        OVERHEAD
            + match self {
                Self::Channel(_, text) => text.len(),
                Self::Peer(_, packet) => packet.payload.len(),
            }
    }
}

impl Batch {
    fn size(&self) -> usize {
        self.copies.iter().map(Copy::size).sum()
    }
}

impl Outbox {
    pub(in crate::client) fn is_full(&self) -> bool {
        self.bytes > MAX_BYTES
    }

    pub(super) fn batches(&self) -> impl DoubleEndedIterator<Item = &Batch> {
        self.batches.iter()
    }

    /// The next copy begins a new batch.
    pub(super) fn close_batch(&mut self) {
        self.is_open = false;
    }

    pub(super) fn restore(&mut self, batch: Batch) {
        self.bytes += batch.size();
        let place = self.batches.partition_point(|it| it.first < batch.first);
        self.batches.insert(place, batch);
    }

    /// Takes the server's count at a resume, which no longer changes.
    pub(super) fn set_aside_after(&mut self, received: u64) {
        for Batch { first, copies } in mem::take(&mut self.batches) {
            let arrived = received.saturating_add(1).saturating_sub(first);
            self.unsent
                .extend(copies.into_iter().skip(arrived as usize));
        }
        self.bytes = 0;
    }
}

impl Client {
    /// Keeps the packet that has just been counted.
    pub(in crate::client) fn keep_copy(&mut self, copy: Copy) {
        let outbox = &mut self.outbox;
        outbox.bytes += copy.size();
        if !mem::replace(&mut outbox.is_open, true) || outbox.batches.is_empty() {
            let (first, copies) = (self.confirmation.sent(), Vec::new());
            outbox.batches.push_back(Batch { first, copies });
            self.ledger.touch(Name::Batch(first));
        }
        if let Some(batch) = outbox.batches.back_mut() {
            batch.copies.push(copy);
        }
    }

    pub(in crate::client) fn drop_copies(&mut self, confirmed: u64) {
        let outbox = &mut self.outbox;
        let is_done = |it: &mut Batch| {
            it.first.saturating_add(it.copies.len() as u64) <= confirmed.saturating_add(1)
        };
        while let Some(batch) = outbox.batches.pop_front_if(is_done) {
            outbox.bytes -= batch.size();
            self.ledger.touch(Name::Batch(batch.first));
        }
        outbox.batches.give_back();
        outbox.retried.retain(|it| it.2 > confirmed);
    }

    /// Sends what an earlier connection did not get through, ahead of all that is new.
    pub(in crate::client) fn send_again(&mut self) {
        for copy in mem::take(&mut self.outbox.unsent) {
            self.ledger.touch(Name::Main);
            let (to, result) = match copy {
                Copy::Channel(name, text) => {
                    let sent = self.transmit_channel(&name, Draft::Finished(Ok(text)));
                    (name.to_string(), sent.map(drop))
                }
                Copy::Peer(nick, packet) => {
                    let to = packet.destination;
                    let sent = self.send_packet(packet, to).map_err(SendError::from);
                    if let Some(Id::Client(to)) = to {
                        let retried = &mut self.outbox.retried;
                        retried.retain(|it| it.0 != to);
                        retried.push((to, nick.clone(), self.confirmation.sent()));
                    }
                    (nick, sent)
                }
            };
            if let Err(error) = result {
                self.backlog.push(Event::Unsent { to, error });
            }
        }
    }

    /// Takes the server's refusal of a packet to `to`, and tells whether it was one sent again.
    pub(in crate::client) fn retry_refused(&mut self, to: ClientId) -> bool {
        let Some((_, nick, _)) = self.outbox.retried.iter().find(|it| it.0 == to) else {
            return false;
        };
        let (to, error) = (nick.clone(), SendError::PeerGone);
        self.backlog.push(Event::Unsent { to, error });
        true
    }

    /// Has the packets that wait for the end of the replay follow a peer's change of nick.
    pub(in crate::client) fn readdress_unsent(&mut self, peer: crate::PeerId, new: ClientId) {
        let ids = [Peers::ME, peer].map(|it| self.peers.get(it).client_id().map(Id::Client));
        let [Some(me), Some(old)] = ids else { return };
        let mut unsent = mem::take(&mut self.outbox.unsent);
        for copy in &mut unsent {
            let Copy::Peer(_, packet) = copy else {
                continue;
            };
            if packet.destination != Some(old) {
                continue;
            }
            packet.destination = Some(Id::Client(new));
            let mut keys = self
                .keys_with(peer)
                .filter(|_| packet.flags.contains(PacketFlags::PRIVATE_KEY));
            let resealed =
                keys.find_map(|key| key.readdress(&packet.payload, &me, [old, Id::Client(new)]));
            drop(keys);
            packet.payload = resealed.unwrap_or_else(|| mem::take(&mut packet.payload));
            self.ledger.touch(Name::Main);
        }
        self.outbox.unsent = unsent;
    }
}
