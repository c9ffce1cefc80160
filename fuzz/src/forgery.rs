//! Packets that a hostile server might send.

use silc::payload::ChannelKey;
use silc::{
    Cipher, Command, CommandKind, Hmac, Id, Message, MessageFlags, MessageKey, Notify, Packet,
    PacketFlags, PacketType, Reply, ReplyPayload,
};

use crate::{KEYS, Source, rng};

/// `asked` has the client's commands, the last of which a reply is likeliest to answer.
pub fn forgery(it: &mut Source, asked: &[(CommandKind, u16)]) -> Packet {
    let (mut from, to): (_, Id) = (Id::Server(it.server), it.any());
    let mut flags = PacketFlags::empty();
    let (kind, payload) = match it.below(19) {
        16.. => (
            silc::hold::PACKET,
            it.any::<silc::hold::Hold>().encode().ok(),
        ),
        0 => return it.any(),
        1 => (PacketType::Command, it.any::<Command>().encode(1).ok()),
        2 => (PacketType::ChannelKey, it.any::<ChannelKey>().encode().ok()),
        3 => {
            from = it.any();
            let key = match it.any() {
                true => MessageKey::channel_private(it.any(), it.any(), b"secret"),
                false => MessageKey::channel(Cipher::Aes256Cbc, Hmac::Sha1_96, &[7; 32]).unwrap(),
            };
            (
                PacketType::ChannelMessage,
                key.seal(&it.any(), &from, &to, None, &mut rng(0)).ok(),
            )
        }
        4 => {
            from = it.any();
            (
                PacketType::PrivateMessage,
                it.any::<Message>().encode(None, &mut rng(0)).ok(),
            )
        }
        5 => {
            (from, flags) = (it.any(), PacketFlags::PRIVATE_KEY);
            (
                PacketType::PrivateMessage,
                tunnelled(it, from).encode(None, &mut rng(0)).ok(),
            )
        }
        6..11 => (PacketType::Notify, it.any::<Notify>().encode().ok()),
        choice => {
            let command = asked.iter().rev().nth(it.below(3));
            let mut reply = ReplyPayload::only(command.map_or(0, |it| it.1), it.any::<Reply>());
            reply.position = it.any();
            if choice < 13 {
                reply.kind = command.map_or(reply.kind, |it| it.0);
                reply.result = Err(it.any());
            }
            (PacketType::CommandReply, reply.encode().ok())
        }
    };
    Packet {
        kind,
        flags,
        source: Some(from),
        destination: Some(to),
        payload: payload.unwrap_or_default(),
    }
}

/// A step of the automatic exchange of private message keys, damaged.
fn tunnelled(it: &mut Source, from: Id) -> Message {
    let config = silc::LinkConfig::new(KEYS[1].clone());
    let packet = silc::Link::initiator(config, rng(0)).take_output();
    let proposal = packet[10 + usize::from(packet[4])..].to_vec();
    let (kind, payload) = (it.pick(&[13, 14, 15, 3]), it.damage(proposal));
    let (id, len) = (from.as_bytes(), 10 + from.as_bytes().len() + payload.len());
    let header = [
        (len >> 8) as u8,
        len as u8,
        0,
        kind,
        0,
        0,
        id.len() as u8,
        0,
        2,
    ];
    Message {
        flags: MessageFlags::PACKET,
        data: [&header, id, &[0], &payload].concat(),
    }
}
