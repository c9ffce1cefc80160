//! Sends and receives what passes between clients: messages, offers and attribute queries.

use rand::rngs::StdRng;

use super::holding::Copy;
use super::peer::Peers;
use super::redelivery::Content;
use super::sequencer::Lane;
use super::{AttributeQuery, Client, Delivery, Event, Offer, PeerId, Protection, SendError};
use crate::command::Command;
use crate::message::Plaintext;
use crate::reply::{Reply, ReplyPayload};
use crate::{
    ChannelModes, ChannelName, Id, KeyPair, Message, MessageFlags, Packet, PacketType, SealError,
};

/// Something to send, in the caller's terms. It is addressed and sealed when its turn comes.
pub(super) enum Outgoing {
    Channel(ChannelName, Draft),
    Private(PeerId, Draft),
    /// A finished payload for a peer.
    Packet(PeerId, PacketType, Vec<u8>),
    /// A finished reply to a command of the server's.
    Reply(Vec<u8>),
}

/// A message on its way out.
pub(super) enum Draft {
    Written(Message),
    /// Signed by a job ahead of its turn, or sent once already.
    Finished(Result<Plaintext, SealError>),
}

impl Draft {
    pub(super) fn packet_flags(&self, server_holds: bool) -> crate::PacketFlags {
        match server_holds && self.is_passing() {
            true => crate::hold::PASSING,
            false => crate::PacketFlags::empty(),
        }
    }

    /// Such as a sign of typing, which has a flag of the private range. It is not worth a key exchange.
    pub(super) fn is_passing(&self) -> bool {
        matches!(self, Self::Written(it) if it.flags.bits() & 0x4000 != 0)
    }

    fn len(&self) -> usize {
        match self {
            Self::Written(message) => message.data.len(),
            Self::Finished(text) => text.as_ref().map_or(0, Plaintext::len),
        }
    }

    pub(super) fn plaintext(
        self,
        pair: &KeyPair,
        rng: &mut StdRng,
    ) -> Result<Plaintext, SealError> {
        match self {
            Self::Written(message) => {
                let signer = message.flags.contains(MessageFlags::SIGNED).then_some(pair);
                message.plaintext(signer, rng)
            }
            Self::Finished(text) => text,
        }
    }
}

impl Outgoing {
    /// The message, if it has yet to be signed.
    pub(super) fn unsigned(&self) -> Option<&Message> {
        match self {
            Self::Channel(_, Draft::Written(it)) | Self::Private(_, Draft::Written(it)) => {
                it.flags.contains(MessageFlags::SIGNED).then_some(it)
            }
            _ => None,
        }
    }

    pub(super) fn lane(&self) -> Lane {
        match self {
            Self::Channel(name, _) => Lane::Channel(name.clone()),
            Self::Private(peer, _) | Self::Packet(peer, ..) => Lane::Peer(*peer),
            Self::Reply(_) => Lane::Free,
        }
    }

    pub(super) fn len(&self) -> usize {
        match self {
            Self::Channel(_, draft) | Self::Private(_, draft) => draft.len(),
            Self::Packet(.., payload) | Self::Reply(payload) => payload.len(),
        }
    }
}

/// Messages. One with [`MessageFlags::SIGNED`] is signed with our key.
impl Client {
    /// Sends to a channel, under its current private key if it has any. The message waits for
    /// earlier commands on that channel, so it may follow [`join`](Self::join) at once.
    pub fn send_channel(
        &mut self,
        channel: &ChannelName,
        message: Message,
    ) -> Result<Delivery, SendError> {
        self.post(
            Outgoing::Channel(channel.clone(), Draft::Written(message)),
            true,
        )
    }

    /// Sends to one peer, under a private key if there is one. The message may wait for the
    /// automatic exchange: see [`Negotiation`](super::Negotiation).
    pub fn send_private(&mut self, peer: PeerId, message: Message) -> Result<Delivery, SendError> {
        self.post_to(peer, Outgoing::Private(peer, Draft::Written(message)))
    }

    /// Proposes to agree on a key over a direct connection.
    pub fn send_key_agreement(
        &mut self,
        peer: PeerId,
        offer: &Offer,
    ) -> Result<Delivery, SendError> {
        self.post_to(
            peer,
            Outgoing::Packet(peer, PacketType::KeyAgreement, offer.encode()?),
        )
    }

    /// Offers a file, or tells a peer who offered one where to connect.
    pub fn send_file_offer(&mut self, peer: PeerId, offer: &Offer) -> Result<Delivery, SendError> {
        self.post_to(
            peer,
            Outgoing::Packet(peer, PacketType::Ftp, offer.encode_file()?),
        )
    }

    /// Answers [`Event::AttributesRequested`] with a raw list of attribute payloads. The server
    /// waits three seconds for it.
    pub fn answer_attributes(
        &mut self,
        query: AttributeQuery,
        attributes: &[u8],
    ) -> Result<Delivery, SendError> {
        self.post(attribute_reply(query, attributes)?, true)
    }

    fn post_to(&mut self, peer: PeerId, message: Outgoing) -> Result<Delivery, SendError> {
        self.clock.behind = true;
        self.verify_if_stale(peer);
        self.send_lookups();
        self.mark_talked(peer);
        self.post(message, true)
    }

    pub(super) fn transmit(&mut self, message: Outgoing) -> Result<Protection, SendError> {
        match message {
            Outgoing::Channel(name, draft) => return self.transmit_channel(&name, draft),
            Outgoing::Private(peer, draft) => return self.transmit_private(peer, draft),
            Outgoing::Packet(peer, kind, payload) => {
                let content = match kind {
                    PacketType::PrivateMessageKey => Content::Announcement(payload.clone()),
                    _ => Content::Offer,
                };
                self.send_packet(Packet::new(kind, payload), Some(self.peer_address(peer)?))?;
                self.keep_sent(peer, content);
            }
            Outgoing::Reply(payload) => self.send_to_server(PacketType::CommandReply, payload)?,
        }
        Ok(Protection::Session)
    }

    pub(super) fn transmit_channel(
        &mut self,
        name: &ChannelName,
        draft: Draft,
    ) -> Result<Protection, SendError> {
        let sender = self.peer_address(Peers::ME)?;
        let route = self.routes.iter().find(|route| route.name == *name);
        let route = route.ok_or(SendError::NotOnChannel)?;
        if self
            .channel(name)
            .is_some_and(|channel| channel.silences(Peers::ME))
        {
            return Err(SendError::Silenced);
        }
        let private = self.keyrings.get(name).and_then(|ring| ring.current());
        let (key, protection) = match private {
            Some((index, key)) => (key, Protection::ChannelPrivateKey(index)),
            None if route.modes.contains(ChannelModes::PRIVATE_KEY) => {
                return Err(SendError::PrivateKeyRequired);
            }
            None => (
                route.key().ok_or(SendError::NoChannelKey)?,
                Protection::ChannelKey,
            ),
        };
        let (channel, flags) = (
            Id::Channel(route.id),
            draft.packet_flags(self.holding.is_some()),
        );
        let plaintext = draft.plaintext(&self.config.key_pair, &mut self.rng)?;
        let copy = self.holding.is_some().then(|| plaintext.clone());
        let payload = key.seal_plaintext(plaintext, &sender, &channel, &mut self.rng)?;
        self.send_packet(
            Packet {
                flags,
                ..Packet::new(PacketType::ChannelMessage, payload)
            },
            Some(channel),
        )?;
        if let Some(text) = copy {
            self.keep_copy(Copy::Channel(name.clone(), text));
        }
        Ok(protection)
    }

    pub(super) fn handle_channel_message(&mut self, packet: &Packet) -> Option<()> {
        let (sender @ Id::Client(address), recipient @ Id::Channel(id)) =
            (packet.source?, packet.destination?)
        else {
            return None;
        };
        let route = self.routes.iter_mut().find(|route| route.id == id)?;
        let ring = self.keyrings.get(&route.name);
        let private = ring
            .and_then(|ring| ring.open(&packet.payload, &sender, &recipient))
            .map(|(index, opened)| (opened, Protection::ChannelPrivateKey(index)));
        let opened = private.or_else(|| {
            Some((
                route.open(&packet.payload, &sender, self.clock.now)?,
                Protection::ChannelKey,
            ))
        });
        if opened.is_none() && ring.is_none() && route.may_predate_us(self.clock.now) {
            return None;
        }
        let channel = Some(route.name.clone());
        let from = self.meet(address);
        self.backlog.push(Event::message(from, channel, opened));
        Some(())
    }

    pub(super) fn handle_offer(&mut self, packet: &Packet) -> Option<()> {
        let event = if packet.kind == PacketType::Ftp {
            let offer = Offer::decode_file(&packet.payload).ok()?;
            Event::FileOffer {
                from: self.meet_partner(packet)?,
                offer,
            }
        } else {
            let offer = Offer::decode(&packet.payload).ok()?;
            Event::KeyAgreement {
                from: self.meet_partner(packet)?,
                offer,
            }
        };
        self.backlog.push(event);
        Some(())
    }

    /// The one command that servers pass on to clients is WHOIS with attributes.
    pub(super) fn handle_command(&mut self, payload: &[u8]) {
        let Ok((
            identifier,
            Command::Whois {
                attributes: Some(request),
                ..
            },
        )) = Command::decode(payload)
        else {
            return;
        };
        let query = AttributeQuery(identifier);
        if !self.config.answer_attributes {
            self.backlog
                .push(Event::AttributesRequested { query, request });
        } else if let Ok(reply) = attribute_reply(query, &[]) {
            // If it cannot be sent, the server answers for us.
            _ = self.post(reply, false);
        }
    }

    /// The sender of a packet that is addressed to us alone.
    pub(super) fn meet_partner(&mut self, packet: &Packet) -> Option<PeerId> {
        let Id::Client(address) = packet.source? else {
            return None;
        };
        let peer = self.meet(address);
        self.mark_talked(peer);
        Some(peer)
    }

    pub(super) fn peer_address(&self, peer: PeerId) -> Result<Id, SendError> {
        self.peers
            .get(peer)
            .client_id()
            .map(Id::Client)
            .ok_or(SendError::PeerGone)
    }

    pub(super) fn mark_talked(&mut self, id: PeerId) {
        if let Some(peer) = self.peers.get_mut(id).filter(|peer| !peer.talked) {
            peer.talked = true;
            self.lookups.partners.add(id);
        }
    }
}

fn attribute_reply(query: AttributeQuery, attributes: &[u8]) -> Result<Outgoing, SendError> {
    let reply = Reply::Attributes {
        attributes: attributes.to_vec(),
    };
    Ok(Outgoing::Reply(
        ReplyPayload::only(query.0, reply).encode()?,
    ))
}
