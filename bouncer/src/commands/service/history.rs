//! Service commands for the scrollback, which work in any client.

use store::{History, Search, Stored};
use translate::{channel_to_silc, fold, parse_time};

use super::{Answer, Invocation, Refusal, Words, failed, text};
use crate::Operation;
use crate::commands::conversations::Conversations;
use crate::cx::Cx;
use crate::records::{describe, record_of};
use crate::voice::lines_or;

const DEFAULT_LINES: usize = 20;
const MAX_LINES: usize = 1000;
const MAX_FOUND: usize = 50;

pub(super) fn channel(call: &mut Invocation, mut words: Words) -> Answer {
    let Some(name) = words
        .next()
        .filter(|word| !word.eq_ignore_ascii_case("list"))
    else {
        return channels(call.cx());
    };
    channel_to_silc(name).ok_or_else(|| format!("{name} is not a channel name."))?;
    let action = words
        .map(str::to_ascii_lowercase)
        .collect::<Vec<_>>()
        .join(" ");
    let cx = call.cx();
    text(match action.as_str() {
        "hide" | "show" if !cx.set_hidden(name, action == "hide") => {
            return Err(format!("You are not on {name}.").into());
        }
        "hide" => format!("{name} is hidden. You are still on it; join it to see it again."),
        "show" => format!("{name} is shown."),
        "history on" => {
            cx.saved.update_channel(name, |it| it.history_off = false);
            format!("History is on for {name}.")
        }
        "history off" => {
            cx.saved.update_channel(name, |it| it.history_off = true);
            format!("History is off for {name}. To delete what is kept: history delete {name}")
        }
        _ => return Err(Refusal::Usage),
    })
}

fn channels(cx: &Cx) -> Answer {
    let line = |channel: &store::Channel| {
        let notes = [
            (!channel.joined, " (not joined)"),
            (channel.hidden, " (hidden)"),
            (channel.history_off, " (history off)"),
        ];
        notes
            .iter()
            .filter(|note| note.0)
            .fold(channel.name.clone(), |line, note| line + note.1)
    };
    let lines = cx.saved.channels().map(line);
    text(lines_or(lines, "You are on no channel."))
}

pub(super) fn show(call: &mut Invocation, words: Words) -> Answer {
    let (mut conversation, mut limit) = (None, DEFAULT_LINES);
    for word in words {
        match word.parse::<usize>() {
            Ok(count) => limit = count.min(MAX_LINES),
            Err(_) if conversation.is_none() => conversation = Some(word.to_owned()),
            Err(_) => return Err(Refusal::Usage),
        }
    }
    let (store, conversations) = (call.cx().store.clone(), Conversations::of(call.cx()));
    let query = History {
        limit,
        ..History::default()
    };
    list(call, "The scrollback has nothing there.", async move {
        match conversation {
            Some(name) => conversations.read(&name, query).await,
            None => store.tail(limit).await,
        }
    })
}

pub(super) fn search(call: &mut Invocation, words: Words) -> Answer {
    let blank = Search {
        limit: MAX_FOUND,
        ..Search::default()
    };
    let mut query = blank.clone();
    let date = |text: &str| {
        let time = parse_time(text).or_else(|| parse_time(&format!("{text}T00:00:00Z")));
        time.ok_or_else(|| format!("{text:?} is not a date; write it as 2026-01-31."))
    };
    for word in words {
        match word.split_once(':') {
            Some(("in", name)) => query.conversation = Some(fold(name)),
            Some(("from", nick)) => query.sender = Some(nick.to_owned()),
            Some(("after", time)) => query.after = Some(date(time)? - 1),
            Some(("before", time)) => query.before = Some(date(time)?),
            _ => query.text.extend([word, " "]),
        }
    }
    if query == blank {
        return Err(Refusal::Usage);
    }
    let conversations = Conversations::of(call.cx());
    list(call, "Nothing matches.", async move {
        conversations.search(query).await
    })
}

pub(super) fn switch(call: &mut Invocation, words: Words, history: bool) -> Answer {
    words.end()?;
    if history && !call.cx().shared.config.history.enabled {
        return Err("The operator has turned history off for everyone (history.enabled).".into());
    }
    let user = call.user();
    call.execute(Operation::SetHistory { user, history })
}

pub(super) fn delete(call: &mut Invocation, words: Words) -> Answer {
    let names = call.cx().gateway.folders().of(words.only()?);
    let store = call.cx().store.clone();
    call.later(async move {
        let mut count = 0;
        for name in names {
            match store
                .delete_history(Some(name).filter(|it| it != "*"))
                .await
            {
                Ok(deleted) => count += deleted,
                Err(error) => return failed(error),
            }
        }
        format!("Lines deleted: {count}.")
    })
}

fn list(
    call: &mut Invocation,
    nothing: &'static str,
    read: impl Future<Output = store::Result<Vec<Stored>>> + Send + 'static,
) -> Answer {
    call.later(async move {
        let found = match read.await {
            Ok(found) if found.is_empty() => return nothing.to_owned(),
            Ok(found) => found,
            Err(error) => return failed(error),
        };
        let records = found
            .into_iter()
            .filter_map(|stored| record_of(stored.entry));
        let lines: Vec<_> = records.flat_map(|record| describe(&record)).collect();
        lines[lines.len().saturating_sub(2 * MAX_LINES)..].join("\n")
    })
}
