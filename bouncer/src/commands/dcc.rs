//! A device's PRIVMSG or NOTICE that holds a DCC request.

use irc::{DccSend, Message};
use translate::fold;

use super::Invocation;
use super::service::with_contact;
use crate::cx::Cx;
use crate::transfers::{Audience, Onward, Transfers};
use crate::voice::SERVICE;

pub(super) fn run(call: &mut Invocation, line: &Message) {
    let (ticket, (transfers, cx)) = (call.ticket, call.part::<Transfers>());
    let [target, text] = [0, 1].map(|index| line.get(index).unwrap_or_default());
    if line.command == "NOTICE" {
        transfers.dcc_rejected(text);
        return cx.devices.done(ticket);
    }
    let Some(offer) = DccSend::parse(text) else {
        let text = "Of DCC, only SEND works here, and only from the start of a file.";
        return cx.answer(ticket, text);
    };
    let source = format!("{target}!dcc@silcbnc");
    let start = move |transfers: &mut Transfers, cx: &mut Cx, onward| {
        transfers.take_from_device(cx, ticket, offer, source, onward)
    };
    let (Ok(text) | Err(text)) = if fold(target) == SERVICE {
        start(transfers, cx, Onward::Nowhere)
    } else if target.starts_with('#') {
        Audience::channel(cx, target).and_then(|to| start(transfers, cx, Onward::Message(to)))
    } else {
        return with_contact(cx, ticket, target, |it, cx, to| {
            start(it, cx, Onward::Offer(to))
        });
    };
    cx.answer(ticket, &text);
}
