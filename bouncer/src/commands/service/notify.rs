//! Service commands for notifications: where they go, and which words cause one.

use super::{Answer, Invocation, Refusal, Reply, Words, text};
use crate::notify::{Notifier, highlights};
use crate::voice::lines_or;

pub(super) fn url(call: &mut Invocation, mut words: Words) -> Answer {
    let (ticket, cx) = (call.ticket, call.cx());
    let url = words.rest().ok_or(Refusal::Usage)?;
    if url.eq_ignore_ascii_case("off") {
        // In its turn, so that it comes after an address that is still being checked.
        cx.job(
            ticket,
            async {},
            move |notifier: &mut Notifier, cx, ()| match notifier.remove_webhook(cx) {
                true => cx.say(ticket, "The webhook is off."),
                false => cx.say(ticket, "No webhook is set, so it is off."),
            },
        );
        return Ok(Reply::Later);
    }
    let check = Notifier::check_webhook(cx, url);
    cx.job(
        ticket,
        check,
        move |notifier: &mut Notifier, cx, checked| {
            let set =
                checked.map(|it| notifier.set_webhook(cx, it) + " To try it, say: notify test");
            let (Ok(text) | Err(text)) = set;
            cx.say(ticket, &text);
        },
    );
    Ok(Reply::Later)
}

pub(super) fn test(call: &mut Invocation, words: Words) -> Answer {
    words.end()?;
    let (ticket, (notifier, cx)) = (call.ticket, call.part::<Notifier>());
    let sending = notifier.test(cx)?;
    cx.job(
        ticket,
        sending,
        move |notifier: &mut Notifier, cx, results| {
            let text = notifier.tested(cx, results);
            cx.say(ticket, &text);
        },
    );
    Ok(Reply::Later)
}

pub(super) fn list(call: &mut Invocation, words: Words) -> Answer {
    words.end()?;
    text(call.part::<Notifier>().0.list())
}

pub(super) fn remove(call: &mut Invocation, words: Words) -> Answer {
    let (notifier, cx) = call.part::<Notifier>();
    let id = words.only()?.trim_end_matches([':', '.']).parse().ok();
    let id = id.filter(|id| notifier.remove(cx, *id));
    let id = id.ok_or("Nothing has that number. See: notify list")?;
    text(format!("Removed number {id}."))
}

pub(super) fn highlight(call: &mut Invocation, mut words: Words) -> Answer {
    let word = words.rest().ok_or(Refusal::Usage)?;
    text(highlights::add(&mut call.cx().saved, word)?)
}

pub(super) fn unhighlight(call: &mut Invocation, mut words: Words) -> Answer {
    let word = words.rest().ok_or(Refusal::Usage)?;
    text(highlights::remove(&mut call.cx().saved, word)?)
}

pub(super) fn highlighted(call: &mut Invocation, words: Words) -> Answer {
    words.end()?;
    let list = highlights::list(&call.cx().saved).map(str::to_owned);
    text(lines_or(list, "Only your nick is a highlight."))
}
