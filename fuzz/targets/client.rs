//! The client and its gateway after the key exchange, with a server that forges, damages, drops
//! and reorders packets.

#![no_main]

use std::sync::Arc;

use silc::payload::ChannelKey;
use silc::{
    Cipher, Command, Hmac, Id, Message, MessageFlags, MessageKey, Notify, Packet, PacketFlags,
    PacketType, Reply, ReplyPayload,
};
use silcbnc_fuzz::{Session, Source, rng};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let mut session = Session::new(bytes);
    while !session.net.source.is_empty() {
        let it = &mut session.net.source;
        match it.below(24) {
            0 => session.pass_time(),
            1 => session.net.act(1),
            2 => session.deaf ^= true,
            3 => session.client.rekey(),
            4 => _ = session.client.detach(),
            5 => session.reconnect(),
            6 => session.net.mail.reverse(),
            7 => {
                if let Some(packet) = session.net.mail.last_mut().map(Arc::make_mut) {
                    packet.payload = it.damage(packet.payload.clone());
                }
            }
            8 => {
                let (cipher, hmac) = (it.any(), it.any());
                session
                    .client
                    .add_channel_key(&it.any(), b"secret", cipher, hmac);
            }
            9..12 => session.type_line(),
            _ => {
                let packet = forgery(it, session.identifier);
                session.forge(&packet);
            }
        }
        if session.net.source.below(4) < 3 {
            session.settle();
        }
    }
    session.finish();
});

fn forgery(it: &mut Source, identifier: u16) -> Packet {
    let (mut from, to): (_, Id) = (Id::Server(it.server), it.any());
    let mut flags = PacketFlags::empty();
    let (kind, payload) = match it.below(16) {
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
            let identifier = identifier.wrapping_sub(it.below(3) as u16);
            let mut reply = ReplyPayload::only(identifier, it.any::<Reply>());
            reply.position = it.any();
            if choice == 11 {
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
    let config = silc::LinkConfig::new(silcbnc_fuzz::KEYS[1].clone());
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
