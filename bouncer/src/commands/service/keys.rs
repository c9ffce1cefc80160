//! Service commands for message keys, pinned keys and signatures.

use irc::Message;
use translate::{Terms, channel_to_irc};

use super::{Answer, Invocation, Refusal, Reply, Words, text};
use crate::cx::{Cx, SIGN_ALL};
use crate::keys::{
    Address, Keys, NewKey, RingAction, choose_negotiation, list_pins, show_pin, verify_pin,
};
use crate::shared::BUILT_IN;

pub(super) fn channel(call: &mut Invocation, mut words: Words) -> Answer {
    let (keys, cx) = call.part::<Keys>();
    if lists_all(words) {
        return text(keys.all_channel_keys());
    }
    let name = words.word()?;
    let action = match words.word()?.to_ascii_lowercase().as_str() {
        "set" => RingAction::Set(NewKey::parse(&mut words)?),
        "unset" => RingAction::Unset(words.next()),
        "change" => RingAction::Change(words.next()),
        "list" => RingAction::List,
        _ => return Err(Refusal::Usage),
    };
    words.end()?;
    text(keys.channel_key(cx, name, action)?)
}

pub(super) fn message(call: &mut Invocation, mut words: Words) -> Answer {
    let (ticket, (keys, cx)) = (call.ticket, call.part::<Keys>());
    if lists_all(words) {
        return text(keys.private_keys(cx, None));
    }
    let nick = words.word()?;
    match words.word()?.to_ascii_lowercase().as_str() {
        "set" => keys.set_secret(cx, ticket, nick.to_owned(), NewKey::parse(words)?),
        "agreement" => keys.offer_agreement(cx, ticket, nick, Address::parse(words)?),
        "negotiate" => keys.accept_agreement(cx, ticket, nick, Address::parse(words)?),
        "unset" if words.end().is_ok() => return text(keys.unset_private_key(cx, nick)?),
        "list" if words.end().is_ok() => return text(keys.private_keys(cx, Some(nick))),
        _ => return Err(Refusal::Usage),
    }
    Ok(Reply::Later)
}

pub(super) fn auto(call: &mut Invocation, words: Words) -> Answer {
    text(choose_negotiation(
        call.cx(),
        choice(words, &["on", "off", "require"])?,
    ))
}

pub(super) fn getkey(call: &mut Invocation, words: Words) -> Answer {
    let (ticket, (keys, cx)) = (call.ticket, call.part::<Keys>());
    keys.get_key(cx, ticket, words.only()?);
    Ok(Reply::Later)
}

pub(super) fn listkeys(call: &mut Invocation, words: Words) -> Answer {
    let cx = call.cx();
    text(match words.clone().next() {
        None => server_pins(cx) + "\n" + &list_pins(cx),
        Some("-servers") => server_pins(cx),
        Some("-clients") => list_pins(cx),
        Some(_) => return peers(call, words),
    })
}

pub(super) fn peers(call: &mut Invocation, mut words: Words) -> Answer {
    let (nick, cx) = (words.next(), call.cx());
    words.end()?;
    text(match nick {
        None | Some("*") => list_pins(cx),
        Some(nick) => show_pin(cx, nick)?,
    })
}

pub(super) fn verify(call: &mut Invocation, mut words: Words) -> Answer {
    text(verify_pin(call.cx(), words.word()?, words.rest())?)
}

pub(super) fn forget(call: &mut Invocation, words: Words) -> Answer {
    let (keys, cx) = call.part::<Keys>();
    text(keys.forget_pin(cx, words.only()?)?)
}

pub(super) fn sign(call: &mut Invocation, words: Words) -> Answer {
    let saved = &mut call.cx().saved;
    if let Some(value) = choice(words, &["on", "off"])? {
        saved.set_preference(SIGN_ALL, (value == "on").then(|| value.into()));
    }
    text(match saved.preference(SIGN_ALL) {
        Some(_) => "Signing is on: every message that you send is signed.",
        None => "Signing is off: only smsg signs a message.",
    })
}

pub(super) fn smsg(call: &mut Invocation, mut words: Words) -> Answer {
    let target = match (words.flag("-channel"), words.word()?) {
        (true, name) if !name.starts_with('#') => channel_to_irc(name),
        (_, target) => target.to_owned(),
    };
    let line = Message::new("PRIVMSG")
        .param(target)
        .text(words.rest().ok_or(Refusal::Usage)?);
    call.session.cx().forward(call.ticket, Terms::SIGNED, line);
    Ok(Reply::Later)
}

fn server_pins(cx: &Cx) -> String {
    let lines = cx.saved.settings().servers.iter().map(|server| {
        let built_in = cx
            .shared
            .built_in
            .as_ref()
            .filter(|_| server.address == BUILT_IN);
        let key = built_in
            .map(|it| it.fingerprint.to_string())
            .or(server.fingerprint.clone());
        format!(
            "Server {}: {}",
            server.address,
            key.as_deref().unwrap_or("not pinned yet")
        )
    });
    lines.collect::<Vec<_>>().join("\n")
}

/// One of these words, or nothing.
fn choice(mut words: Words, values: &[&'static str]) -> Result<Option<&'static str>, Refusal> {
    let value = values.iter().copied().find(|value| words.flag(value));
    words.end().map(|()| value)
}

fn lists_all(words: Words) -> bool {
    ["* list", "list"]
        .iter()
        .filter_map(|it| words.after(it))
        .any(|rest| rest.end().is_ok())
}
