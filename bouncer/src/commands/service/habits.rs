//! Service commands for the user's lists: whom to ignore, and what to run after a login.

use super::{Answer, Invocation, Refusal, Reply, Words, text};
use crate::ignores::Ignores;
use crate::perform::Perform;

pub(super) fn ignore(call: &mut Invocation, mut words: Words) -> Answer {
    let (ticket, (ignores, cx)) = (call.ticket, call.part::<Ignores>());
    ignores.add(cx, ticket, whom(&mut words)?)?;
    Ok(Reply::Later)
}

pub(super) fn unignore(call: &mut Invocation, mut words: Words) -> Answer {
    let (ignores, cx) = call.part::<Ignores>();
    text(ignores.remove(cx, whom(&mut words)?)?)
}

pub(super) fn ignored(call: &mut Invocation, words: Words) -> Answer {
    words.end()?;
    text(call.part::<Ignores>().0.list())
}

pub(super) fn perform(call: &mut Invocation, mut words: Words) -> Answer {
    let (perform, cx) = call.part::<Perform>();
    text(perform.add(&mut cx.saved, words.rest().ok_or(Refusal::Usage)?)?)
}

pub(super) fn unperform(call: &mut Invocation, words: Words) -> Answer {
    let (perform, cx) = call.part::<Perform>();
    text(perform.remove(&mut cx.saved, words.only()?)?)
}

pub(super) fn performed(call: &mut Invocation, words: Words) -> Answer {
    words.end()?;
    text(call.part::<Perform>().0.list())
}

/// All that is left, since a fingerprint has spaces.
fn whom<'a>(words: &mut Words<'a>) -> Result<&'a str, Refusal> {
    let rest = words.rest().ok_or(Refusal::Usage)?;
    Ok(config::pasted::trim(rest))
}
