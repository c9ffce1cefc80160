//! Private messages and their keys.
//!
//! A message travels under the first of these that there is: a key that was set for the peer's
//! fingerprint (`shared`), a key from the automatic exchange (`negotiation`), the session keys.
//! Once a conversation has had a negotiated key, it never falls back to the session keys.

mod negotiation;
mod saved;
mod shared;
mod step;
mod tunnel;

use std::collections::BTreeMap;

use self::negotiation::Attempt;
pub use self::negotiation::Negotiation;
pub(super) use self::saved::SavedConversation;
pub(super) use self::step::{ExchangeResult, ExchangeStep};
use super::backlog::Item;
use super::message::{Draft, Outgoing};
use super::peer::Peers;
use super::timer::Budget;
use super::{Client, Event, PeerId, Protection, SendError, redelivery};
use crate::{
    ClientId, Fingerprint, Id, Message, MessageFlags, Opened, Packet, PacketFlags, PacketType,
    PrivateKey,
};

#[derive(Default)]
pub(super) struct PrivateKeys {
    shared: BTreeMap<Fingerprint, Box<PrivateKey>>,
    conversations: BTreeMap<PeerId, Box<Conversation>>,
    attempts: Vec<Attempt>,
    budget: Budget,
}

/// What the automatic exchange has led to with one peer.
#[derive(Default)]
struct Conversation {
    /// The key that we send under.
    current: Option<Negotiated>,
    /// A key that we have answered with, and that the peer's user may yet refuse.
    offered: Option<Negotiated>,
    /// For messages that were under way when an exchange began.
    previous: Option<Negotiated>,
    /// Keys that an earlier client has sent under. The peer may go on using them.
    spent: Vec<Negotiated>,
    /// It has had a key, so the session keys will not do.
    keyed: bool,
    /// The peer has set a pre-shared key, which an exchange would make their client drop.
    wants_secret: bool,
    /// The peer has ignored a proposal, so messages no longer wait for a first key.
    reluctant: bool,
    /// No exchange is started before then, in seconds on the client's clock.
    retry_at: u32,
    budget: Budget,
}

#[derive(Clone, serde::Serialize, serde::Deserialize)]
struct Negotiated {
    key: PrivateKey,
    /// Of the key that the peer proved in the exchange.
    fingerprint: Fingerprint,
    /// Our ID then. A peer who did not see us change nick takes us for someone new.
    me: Option<ClientId>,
    /// In seconds on the client's clock.
    #[serde(skip)]
    made: u32,
}

/// A negotiated key as a resume record keeps it.
#[derive(Debug, Clone)]
pub(super) struct SavedKey {
    pub(super) peer: ClientId,
    pub(super) fingerprint: Fingerprint,
    pub(super) key: PrivateKey,
}

/// A private message under a key, which can be judged only once its sender has been looked up.
pub(super) struct Keyed {
    pub(super) from: PeerId,
    content: Content,
}

enum Content {
    /// By a key negotiated with the holder of this public key. With its receipt, if it wants one.
    Opened(Opened, Fingerprint, Option<Vec<u8>>),
    /// With its sender's and its recipient's ID.
    Sealed(Vec<u8>, [Id; 2]),
}

impl Keyed {
    pub(super) fn len(&self) -> usize {
        match &self.content {
            Content::Opened(opened, ..) => opened.message.data.len(),
            Content::Sealed(payload, _) => payload.len(),
        }
    }
}

impl Client {
    /// What a private message to a peer would travel under if it left now; `None` if it could not.
    pub fn private_protection(&self, peer: PeerId) -> Option<Protection> {
        if self.has_shared_key(peer) {
            Some(Protection::PrivateKey)
        } else if self.sending_key(peer).is_some() {
            Some(Protection::NegotiatedKey)
        } else {
            (!self.needs_key(peer)).then_some(Protection::Session)
        }
    }

    pub(super) fn transmit_private(
        &mut self,
        peer: PeerId,
        draft: Draft,
    ) -> Result<Protection, SendError> {
        let (sender, recipient) = (self.peer_address(Peers::ME)?, self.peer_address(peer)?);
        let needs_key = self.needs_key(peer);
        let is_typed = !draft.is_passing()
            && !matches!(&draft, Draft::Written(it) if it.flags.contains(MessageFlags::AUTOREPLY));
        let passing = draft.packet_flags(self.holding.is_some());
        let plaintext = draft.plaintext(&self.config.key_pair, &mut self.rng)?;
        let copy = self.may_return_unseen(peer).then(|| plaintext.clone());
        let fingerprint = self.peers.get(peer).fingerprint();
        let negotiated = self.sending_key(peer).is_some();
        let PrivateKeys {
            shared,
            conversations,
            ..
        } = &mut self.private;
        let key = match fingerprint.and_then(|it| shared.get_mut(&it)) {
            Some(key) => Some((&mut **key, Protection::PrivateKey)),
            None => (conversations.get_mut(&peer).filter(|_| negotiated))
                .and_then(|it| Some((&mut it.current.as_mut()?.key, Protection::NegotiatedKey))),
        };
        let (payload, flags, protection) = match key {
            Some((key, protection)) => {
                let payload = key.seal(plaintext, &sender, &recipient, &mut self.rng)?;
                (payload, PacketFlags::PRIVATE_KEY, protection)
            }
            None if needs_key => return Err(SendError::NoPrivateKey),
            None => {
                let payload = plaintext.into_payload()?;
                (payload, PacketFlags::empty(), Protection::Session)
            }
        };
        let shared = fingerprint.and_then(|it| self.private_key(it));
        let copy = copy.map(|text| match shared.is_some_and(PrivateKey::is_agreed) {
            true => redelivery::Content::Chained(payload.clone()),
            false => {
                let sealed = protection.is_end_to_end();
                redelivery::Content::Message { text, sealed }
            }
        });
        let packet = Packet::new(PacketType::PrivateMessage, payload);
        self.send_packet(
            Packet {
                flags: flags | passing,
                ..packet
            },
            Some(recipient),
        )?;
        if let Some(content) = copy {
            self.keep_sent(peer, content);
        }
        if is_typed {
            self.note_recipient(peer);
        }
        Ok(protection)
    }

    pub(super) fn handle_private_message(&mut self, from: PeerId, packet: &Packet) -> Option<()> {
        let ids = [packet.source?, packet.destination?];
        self.ledger.touch_conversation(from);
        if let Some(inner) = tunnel::unwrap(packet) {
            self.handle_exchange_packet(from, inner);
        } else if packet.flags.contains(PacketFlags::PRIVATE_KEY) {
            let content = (self.open_negotiated(from, &packet.payload, ids))
                .unwrap_or_else(|| Content::Sealed(packet.payload.clone(), ids));
            self.backlog
                .push(Item::Keyed(Box::new(Keyed { from, content })));
        } else {
            let opened = Message::decode(&packet.payload).ok();
            // Without a key there is no MAC to give back.
            self.acknowledge(
                from,
                opened.as_ref().is_some_and(wants_receipt).then(Vec::new),
            );
            let opened = opened.map(|opened| (opened, Protection::Session));
            self.backlog.push(Event::message(from, None, opened));
        }
        Some(())
    }

    pub(super) fn judge_keyed(&mut self, Keyed { from, content }: Keyed) -> Event {
        let opened = match content {
            Content::Opened(opened, proved, receipt) => {
                self.acknowledge(from, receipt);
                match self.may_have_key(from, proved) {
                    true => Some((opened, Protection::NegotiatedKey)),
                    // Whoever has that key is not who the server says, so it proves nothing.
                    false => Some((opened, Protection::Session)),
                }
            }
            Content::Sealed(payload, ids) => {
                let opened = self.open_shared(from, &payload, ids);
                let asker = self.peers.get(from).fingerprint();
                let asker = asker.filter(|_| opened.as_ref().is_some_and(wants_receipt));
                self.acknowledge(
                    from,
                    asker.and_then(|it| Some(self.private_key(it)?.receipt(&payload))),
                );
                opened.map(|opened| (opened, Protection::PrivateKey))
            }
        };
        if opened.is_none() {
            self.replace_lost_key(from);
        }
        Event::message(from, None, opened)
    }

    pub(super) fn saved_keys(&self) -> Vec<SavedKey> {
        let saved = self.private.conversations.iter().filter_map(|(&id, it)| {
            let peer = Some(self.peers.get(id)).filter(|peer| peer.is_resolved())?;
            let mut keys = [&it.offered, &it.current, &it.previous]
                .into_iter()
                .flatten();
            keys.next().and_then(|newest| {
                Some(SavedKey {
                    peer: peer.client_id()?,
                    fingerprint: newest.fingerprint,
                    key: newest.key.clone(),
                })
            })
        });
        saved.collect()
    }

    /// Such keys only open messages: a record used twice must not repeat a key stream.
    pub(super) fn restore_keys(&mut self, saved: Vec<SavedKey>) {
        for SavedKey {
            peer,
            fingerprint,
            key,
        } in saved
        {
            let peer = self.meet(peer);
            self.mark_talked(peer);
            let conversation = self.conversation(peer);
            conversation.keyed = true;
            conversation.previous = Some(Negotiated {
                key,
                fingerprint,
                me: None,
                made: 0,
            });
        }
    }

    fn acknowledge(&mut self, peer: PeerId, receipt: Option<Vec<u8>>) {
        if let Some(data) = receipt {
            let flags = MessageFlags::ACK | MessageFlags::AUTOREPLY | MessageFlags::NOREPLY;
            // A sender who hears nothing may try again.
            let draft = Draft::Written(Message { flags, data });
            _ = self.post(Outgoing::Private(peer, draft), false);
        }
    }

    fn open_negotiated(&mut self, from: PeerId, payload: &[u8], ids: [Id; 2]) -> Option<Content> {
        let conversation = self.private.conversations.get_mut(&from)?;
        let open = |negotiated: &mut Negotiated| {
            let opened = negotiated.key.open(payload, &ids[0], &ids[1]).ok()?;
            let receipt = wants_receipt(&opened).then(|| negotiated.key.receipt(payload));
            Some(Content::Opened(opened, negotiated.fingerprint, receipt))
        };
        if let Some(content) = conversation.current.as_mut().and_then(open) {
            conversation.previous = None;
            conversation.spent = Vec::new();
            return Some(content);
        }
        if let Some(content) = conversation.offered.as_mut().and_then(open) {
            self.adopt_offered_key(from);
            return Some(content);
        }
        conversation
            .previous
            .iter_mut()
            .chain(&mut conversation.spent)
            .find_map(open)
    }

    /// The negotiated key under which the peer is sure to read us.
    fn sending_key(&self, peer: PeerId) -> Option<&Negotiated> {
        let key = self.private.conversations.get(&peer)?.current.as_ref()?;
        let me = self.peers.get(Peers::ME).client_id();
        (key.me == me && self.may_have_key(peer, key.fingerprint)).then_some(key)
    }

    /// Whether the session keys will not do for this peer.
    pub(super) fn needs_key(&self, peer: PeerId) -> bool {
        let conversation = self.private.conversations.get(&peer);
        let required = self.config.negotiation == Negotiation::Require && peer != Peers::ME;
        required || conversation.is_some_and(|it| it.keyed)
    }

    /// Whether nothing that the server has said speaks against it.
    pub(super) fn may_have_key(&self, peer: PeerId, key: Fingerprint) -> bool {
        self.peers
            .get(peer)
            .fingerprint()
            .is_none_or(|known| known == key)
    }

    fn conversation(&mut self, peer: PeerId) -> &mut Conversation {
        self.ledger.touch_conversation(peer);
        self.private.conversations.entry(peer).or_default()
    }
}

impl Conversation {
    /// Stops sending under the current key, which the peer is about to drop.
    fn retire_key(&mut self) {
        if let Some(key) = self.current.take() {
            self.previous = Some(key);
        }
    }
}

/// An acknowledgement is itself flagged as one, and as not to be answered.
fn wants_receipt(opened: &Opened) -> bool {
    let automatic = MessageFlags::AUTOREPLY | MessageFlags::NOREPLY;
    opened.message.flags & (MessageFlags::ACK | automatic) == MessageFlags::ACK
}
