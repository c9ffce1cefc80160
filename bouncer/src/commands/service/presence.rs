//! The service's `presence` commands.

use super::{Answer, Invocation, Refusal, Reply, Words, text};
use crate::cx::Cx;
use crate::presence::{self, FIELDS, Presence, published};

pub(super) fn show(call: &mut Invocation, mut words: Words) -> Answer {
    let Some(nick) = words.next() else {
        return own(call.cx());
    };
    words.end()?;
    let ticket = call.ticket;
    call.cx().resolve(nick, move |(), cx, peer| match peer {
        Ok(peer) => presence::ask(cx, ticket, peer),
        Err(reason) => cx.answer(ticket, &reason),
    });
    Ok(Reply::Later)
}

pub(super) fn set(call: &mut Invocation, mut words: Words) -> Answer {
    let (own, cx) = call.part::<Presence>();
    let field = presence::field(words.word()?)?;
    let value = words.rest().ok_or(Refusal::Usage)?;
    field.check(value)?;
    own.publish(cx, field.name, Some(value.to_owned()));
    text(format!(
        "Anyone on this network can now see your {}: {value}",
        field.name
    ))
}

pub(super) fn unset(call: &mut Invocation, words: Words) -> Answer {
    let (name, (own, cx)) = (words.only()?, call.part::<Presence>());
    if name == "*" {
        FIELDS
            .iter()
            .for_each(|field| own.publish(cx, field.name, None));
        return text("You publish nothing.");
    }
    let name = presence::field(name)?.name;
    own.publish(cx, name, None);
    text(format!("You no longer publish your {name}."))
}

fn own(cx: &Cx) -> Answer {
    let set = FIELDS
        .iter()
        .filter_map(|it| Some(format!("{}: {}", it.name, published(cx, it.name)?)));
    let mut lines: Vec<_> = set.collect();
    let title = if lines.is_empty() {
        "You publish nothing."
    } else {
        "You publish:"
    };
    lines.insert(0, title.to_owned());
    lines.push(format!(
        "To publish: presence set FIELD VALUE. Fields: {}.",
        presence::names()
    ));
    text(lines.join("\n"))
}
