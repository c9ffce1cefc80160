//! The `METADATA` command, for the keys that pin and mute a conversation.

use irc::numeric::{RPL_KEYVALUE, RPL_METADATASUBS};
use irc::{Caps, Message};
use translate::Ticket;

use crate::attached::Batch;
use crate::cx::Cx;
use crate::labels::{self, Labels, MAX_LABELLED, MAX_NAMED, invalid_key};
use crate::voice::fail;

const MAX_TARGET: usize = 300;

pub(super) fn run(cx: &mut Cx, ticket: Ticket, line: &Message) {
    if let Err(refusal) = answer(cx, ticket, line) {
        cx.devices.reply(ticket, refusal);
    }
    cx.devices.done(ticket);
}

fn answer(cx: &mut Cx, ticket: Ticket, line: &Message) -> Result<(), Message> {
    let refuse = |code, words: &[&str], text: &str| fail("METADATA", code, words, text);
    let too_few = || refuse("NEED_MORE_PARAMS", &[], "Missing parameters");
    let [target, verb, rest @ ..] = &line.params[..] else {
        return Err(too_few());
    };
    let Some(device) = cx.devices.of(ticket) else {
        return Ok(());
    };
    let before = device.caps.labels;
    if let Some(replies) = device.caps.labels.follow(line, cx.gateway.nick()) {
        let new = device.caps.labels.with(before, false);
        for line in replies.into_iter().chain(cx.label_lines(new)) {
            cx.devices.reply(ticket, line);
        }
        return Ok(());
    }
    if target.is_empty() || target.len() > MAX_TARGET || target.contains([' ', ',']) {
        return Err(refuse(
            "INVALID_TARGET",
            &[target],
            "Name one channel or nick",
        ));
    }
    let is_conversation = target != "*" && !cx.saved.is_lobby();
    let known = if is_conversation {
        Labels::ALL
    } else {
        Labels::default()
    };
    let name = cx.gateway.channel_name(target).unwrap_or(target).to_owned();
    let folder = cx.gateway.folders().of(&name).swap_remove(0);
    let old = labels::of(&cx.saved, &folder);
    let value = |cx: &Cx, has: Labels, (label, key): (Labels, &str)| {
        (cx.numeric(RPL_KEYVALUE)).params([target.as_str(), key, "*", has.value(label)])
    };
    let key = |key: &str| {
        let label = Labels::named(key).and_then(|it| it.each().next());
        label.ok_or_else(|| invalid_key(key))
    };
    let change = |cx: &mut Cx, new: Labels| {
        if !is_conversation {
            let text = "Only a conversation on a network has keys";
            return Err(refuse(
                "KEY_NO_PERMISSION",
                &[target, line.get(2).unwrap_or("*")],
                text,
            ));
        }
        if !labels::set(&mut cx.saved, &folder, &name, new) {
            let text = format!("{MAX_LABELLED} conversations are pinned or muted already");
            return Err(refuse("LIMIT_REACHED", &[target], &text));
        }
        tell_devices(cx, &name, old, new);
        Ok(())
    };
    let mut header = vec!["metadata", target];
    let lines = match &*verb.to_ascii_uppercase() {
        "LIST" => known.each().map(|it| value(cx, old, it)).collect(),
        "GET" if !rest.is_empty() => (rest.iter().take(MAX_NAMED))
            .map(|it| key(it).map_or_else(|refusal| refusal, |it| value(cx, old, it)))
            .collect(),
        "GET" => return Err(too_few()),
        "SYNC" => before
            .lines(target, old)
            .filter(|_| is_conversation)
            .collect(),
        "SUBS" => {
            header = vec!["metadata-subs"];
            let line = |(_, key)| cx.numeric(RPL_METADATASUBS).param(key);
            before.each().map(line).collect()
        }
        "CLEAR" => {
            change(cx, Labels::default())?;
            old.each()
                .map(|it| value(cx, Labels::default(), it))
                .collect()
        }
        "SET" => {
            let key = key(rest.first().ok_or_else(too_few)?)?;
            let new = match line.get(3) {
                Some("1") => old.with(key.0, true),
                Some("0") | None => old.with(key.0, false),
                _ => return Err(refuse("VALUE_INVALID", &[], "The value is 0 or 1")),
            };
            change(cx, new)?;
            cx.devices.reply(ticket, value(cx, new, key));
            return Ok(());
        }
        _ => return Err(refuse("SUBCOMMAND_INVALID", &[verb], "Unknown subcommand")),
    };
    cx.devices
        .reply_batch(ticket, Batch::new(&header, lines, Vec::new()));
    Ok(())
}

/// The device that made the change hears of it too: clients act on this line, not on the numeric.
fn tell_devices(cx: &mut Cx, name: &str, old: Labels, new: Labels) {
    let changed = old.with(new, false).with(new.with(old, false), true);
    let devices = cx.devices.all().iter();
    let devices = devices.filter(|it| it.caps.enabled.contains(Caps::METADATA));
    let audience: Vec<_> = devices.map(|it| (it.id, it.caps.labels)).collect();
    for (device, followed) in audience {
        for line in changed.among(followed).lines(name, new) {
            cx.devices.send(device, line);
        }
    }
}
