//! Carries the packets of a key exchange inside private messages, as the reference client does.
//! They are in the clear but flagged as under a private key, so that other clients ignore them.

use rand::CryptoRng;

use crate::packet::Framer;
use crate::{Id, Message, MessageFlags, Packet, PacketFlags, PacketType};

pub(super) fn wrap(
    mut inner: Packet,
    sender: Id,
    recipient: Id,
    rng: &mut impl CryptoRng,
) -> Option<Packet> {
    (inner.source, inner.destination) = (Some(sender), Some(recipient));
    let mut data = Vec::new();
    Framer::default().write(&inner, &mut data, rng).ok()?;
    let flags = MessageFlags::PACKET;
    let payload = Message { flags, data }.encode(None, rng).ok()?;
    Some(Packet {
        flags: PacketFlags::PRIVATE_KEY,
        ..Packet::new(PacketType::PrivateMessage, payload)
    })
}

/// Ciphertext does not pass for a packet by chance: that would take its sender's whole ID.
pub(super) fn unwrap(outer: &Packet) -> Option<Packet> {
    if !outer
        .payload
        .starts_with(&MessageFlags::PACKET.bits().to_be_bytes())
    {
        return None;
    }
    let mut data = Message::decode(&outer.payload).ok()?.message.data;
    let inner = Framer::default().read(&mut data).ok()??.packet.ok()?;
    (inner.source == outer.source).then_some(inner)
}
