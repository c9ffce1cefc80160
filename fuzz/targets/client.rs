//! The client after the key exchange, with an honest peer and a server that forges, damages, drops
//! and reorders packets. A script that starts with a server's packet speaks for the server alone.

#![no_main]

use std::sync::Arc;

use silc::{PacketType, ReplyPayload};
use silcbnc_fuzz::{Session, Step, call, forgery, line};

silcbnc_fuzz::scripted_target!(run);

fn run(steps: &[Step]) {
    let mut session = match steps.first() {
        Some(Step { kind: b's', .. }) => Session::unanswered(),
        _ => Session::joined(),
    };
    for step in steps {
        let mut rounds = 3;
        match step.kind {
            b'i' => session.command(0, &String::from_utf8_lossy(&step.data)),
            b's' => replay(&mut session, &step.data),
            _ => {
                session.net.source.feed(&step.data);
                rounds = session.net.source.below(8);
                act(&mut session);
            }
        }
        // Stopping early leaves packets on their way, for the next step to cross or damage.
        match rounds {
            0..3 => (0..rounds).for_each(|_| _ = session.exchange()),
            _ => session.settle(),
        }
    }
    session.finish();
}

/// A recorded reply gets the identifier of the oldest open command of its kind.
fn replay(session: &mut Session, bytes: &[u8]) {
    let Some(mut packet) = Step::packet(bytes) else {
        return;
    };
    let asked = &mut session.me.asked;
    if packet.kind == PacketType::CommandReply
        && let Ok(reply) = ReplyPayload::decode(&packet.payload)
        && let Some(index) = asked.iter().position(|(kind, _)| *kind == reply.kind)
    {
        packet.payload[4..6].copy_from_slice(&asked[index].1.to_be_bytes());
        if matches!(reply.position, silc::Position::Only | silc::Position::Last) {
            asked.remove(index);
        }
    }
    session.net.source.learn(&packet);
    session.me.forge(&packet);
}

fn act(session: &mut Session) {
    let (it, mail) = (&mut session.net.source, &mut session.net.mail[0]);
    match it.below(40) {
        0..10 => call(&mut session.me.client, it),
        10..17 => session.peer_acts(),
        17..21 => session.pass_time(),
        21..23 => session.net.act(2),
        23 => session.me.deaf ^= true,
        24 => session.me.server_rekeys(),
        25 => session.reconnect(false),
        26 => mail.reverse(),
        27 => drop(mail.pop()),
        28 => mail.extend(mail.last().cloned()),
        29 => {
            if let Some(packet) = mail.last_mut().map(Arc::make_mut) {
                packet.payload = it.damage(packet.payload.clone());
            }
        }
        30 => match it.below(3) {
            0 => session.net.restart(true),
            _ => session.net.set_access(),
        },
        31..33 => {
            let line = line(it);
            session.command(0, &line);
        }
        _ => {
            let packet = forgery(it, &session.me.asked);
            session.me.forge(&packet);
        }
    }
}
