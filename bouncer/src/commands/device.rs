//! The commands by which a device speaks of itself.

use irc::numeric::*;
use irc::{Caps, Message};
use translate::{Terms, Ticket};

use super::Invocation;
use crate::cx::Cx;

pub(super) fn pong(cx: &mut Cx, ticket: Ticket, line: &Message) {
    if let Some(device) = cx.devices.of(ticket) {
        line.params.iter().for_each(|it| device.cursor.answered(it));
    }
    cx.devices.done(ticket);
}

pub(super) fn negotiate(call: &mut Invocation, line: &Message) {
    let (ticket, cx) = (call.ticket, call.session.cx());
    let Some(device) = cx.devices.of(ticket) else {
        return;
    };
    let (id, before) = (device.id, device.caps.enabled);
    let replies = device.caps.answer(line, cx.gateway.nick());
    cx.gateway
        .set_device(id.number(), device.caps.enabled, cx.now);
    replies
        .into_iter()
        .for_each(|it| cx.devices.reply(ticket, it));
    if (cx.devices.caps(ticket) - before).contains(Caps::WEBPUSH)
        && let Some(line) = cx.isupport(cx.vapid_token())
    {
        cx.devices.reply(ticket, line);
    }
    cx.devices.done(ticket);
    if !before.contains(Caps::BOUNCER_NETWORKS_NOTIFY) {
        call.session.follow_networks(id);
    }
}

/// `AWAY *` says that nobody is at this device, which is not the user being away.
pub(super) fn away(call: &mut Invocation, line: Message) {
    let (ticket, cx) = (call.ticket, call.session.cx());
    let Some(device) = cx.devices.of(ticket) else {
        return;
    };
    let text = line.get(0).unwrap_or_default();
    let absent = text == "*" && device.caps.enabled.contains(Caps::PRE_AWAY);
    let was_absent = std::mem::replace(&mut device.absent, absent);
    if absent {
        cx.finish(ticket, RPL_NOWAWAY, "This device is marked as unattended");
    } else if was_absent && text.is_empty() {
        cx.finish(
            ticket,
            RPL_UNAWAY,
            "This device is no longer marked as unattended",
        );
    } else {
        cx.forward(ticket, Terms::empty(), line);
        // Before the automatic away ends, so that peers do not see us come back in between.
        call.session.pump();
    }
    call.session.devices_changed();
}
