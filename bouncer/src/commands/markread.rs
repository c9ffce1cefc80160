//! The `MARKREAD` command: how far the user has read, shared by their devices.

use irc::{Caps, Message};
use translate::{Ticket, parse_time};

use super::Invocation;
use crate::attached::DeviceId;
use crate::cx::Cx;
use crate::notify::Notifier;
use crate::voice::fail;

const MAX_TARGET: usize = 300;

pub(super) fn run(call: &mut Invocation, line: &Message) {
    let (ticket, (notifier, cx)) = (call.ticket, call.part::<Notifier>());
    let (Ok(reply) | Err(reply)) = mark(notifier, cx, ticket, line);
    cx.devices.finish(ticket, reply);
}

fn mark(
    notifier: &mut Notifier,
    cx: &mut Cx,
    ticket: Ticket,
    line: &Message,
) -> Result<Message, Message> {
    let target = line.get(0).filter(|target| !target.is_empty());
    let target =
        target.ok_or_else(|| fail("MARKREAD", "NEED_MORE_PARAMS", &[], "Missing parameters"))?;
    let Some(word) = line.get(1) else {
        return Ok(cx.read_marker(target));
    };
    let time = word.strip_prefix("timestamp=").and_then(parse_time);
    let time =
        time.ok_or_else(|| fail("MARKREAD", "INVALID_PARAMS", &[word], "Invalid timestamp"))?;
    // A marker never moves back, so one in the future would hide all that comes until then.
    let time = time.min(cx.now.unix_ms);
    let moved = (target.len() <= MAX_TARGET).then(|| cx.saved.mark_read(target, time));
    let no_room = || {
        fail(
            "MARKREAD",
            "INTERNAL_ERROR",
            &[target],
            "No read marker can be kept for it",
        )
    };
    let (moved, marker) = (moved.flatten().ok_or_else(no_room)?, cx.read_marker(target));
    notifier.read(cx, DeviceId::of(ticket), target, time);
    if moved {
        cx.devices
            .broadcast(Caps::READ_MARKER, Some(ticket), marker.clone());
    }
    Ok(marker)
}
