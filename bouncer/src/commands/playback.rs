//! `znc.in/playback`, by which clients that lack CHATHISTORY ask for what they have missed.

use std::sync::Arc;

use irc::{Message, mask};
use store::{Bound, End, History};
use translate::{Ticket, fold};

use super::conversations::Conversations;
use crate::attached::Batch;
use crate::cx::MAX_MESSAGES;
use crate::outbox::Outbox;
use crate::records::numbered;
use crate::session::{Handle, Session};

const NICK: &str = "*playback";
const SOURCE: &str = "*playback!playback@silcbnc";
const USAGE: &str =
    "Use PLAY NAMES [FROM [TO]], LIST [NAMES] or CLEAR NAMES, with times in Unix seconds.";

#[derive(Debug, PartialEq)]
enum Request {
    /// The messages after one time and up to another, in Unix milliseconds.
    Play(i64, i64),
    List,
    /// The scrollback is every device's, so nothing is done.
    Clear,
}

struct Reading {
    session: Handle,
    ticket: Ticket,
    conversations: Conversations,
    /// Folded.
    joined: Vec<String>,
    /// What follows this is live.
    last_seq: u64,
}

/// The words of a line for `*playback`, in each way that clients address it.
pub(crate) fn words_for_playback(line: &Message) -> Option<&[String]> {
    let is_ours = |name: &str| name.eq_ignore_ascii_case(NICK);
    match (line.command.as_str(), &line.params[..]) {
        ("PRIVMSG" | "ZNC", [name, words @ ..]) if is_ours(name) => Some(words),
        (command, words) => is_ours(command).then_some(words),
    }
}

/// Runs in the device's task, and reads each conversation once the one before has been written.
pub(crate) async fn playback(session: &Handle, outbox: &Arc<Outbox>, line: Message) {
    let text = words_for_playback(&line).unwrap_or_default().join(" ");
    let (device, handle, echoed) = (outbox.clone(), session.clone(), text.clone());
    let begin = move |session: &mut Session| {
        let cx = session.cx();
        let ticket = cx.devices.open(cx.devices.behind(&device)?, &line.tags);
        if line.command == "PRIVMSG" {
            cx.echo(ticket, &line.command, NICK, &echoed);
        }
        Some(Reading {
            session: handle,
            ticket,
            conversations: Conversations::of(cx),
            joined: cx.gateway.channels().map(fold).collect(),
            last_seq: cx.store.last_seq(),
        })
    };
    let Some(reading) = session.ask(begin).await.flatten() else {
        return;
    };
    match parse(&text) {
        Some((request, masks)) => {
            if let Err(error) = reading.answer(&request, &masks, outbox).await {
                (reading.say(format!("The scrollback cannot be read: {error}."))).await;
            }
        }
        None => reading.say(USAGE.into()).await,
    }
    let ticket = reading.ticket;
    session.call(move |it| it.cx().devices.done(ticket)).await;
}

fn parse(text: &str) -> Option<(Request, String)> {
    let mut words = text.split_whitespace();
    let (verb, masks) = (words.next()?.to_ascii_uppercase(), words.next());
    let mut time = |otherwise| match words.next() {
        Some(word) => word.parse::<f64>().ok().map(|it| (it * 1e3).round() as i64),
        None => Some(otherwise),
    };
    let request = match (verb.as_str(), masks) {
        ("PLAY", Some(_)) => Request::Play(time(0)?, time(i64::MAX)?),
        ("LIST", _) => Request::List,
        ("CLEAR", Some(_)) => Request::Clear,
        _ => return None,
    };
    Some((request, fold(masks.unwrap_or("*"))))
}

impl Reading {
    async fn answer(&self, request: &Request, masks: &str, outbox: &Outbox) -> store::Result<()> {
        let (after, to) = match *request {
            Request::Play(after, to) => (after, to),
            Request::List => (-1, i64::MAX),
            Request::Clear => return Ok(()),
        };
        let all = (self.conversations).latest((after, i64::MAX), End::Newest, usize::MAX);
        for (name, latest) in all.await? {
            let (folders, folded) = (&self.conversations.folders, fold(&name));
            let stored = folders.of(&name);
            let matches = |mask: &str| mask::matches(mask, &folded) || folders.of(mask) == stored;
            let is_left = name.starts_with('#') && !self.joined.contains(&fold(&name));
            if is_left || !masks.split(',').any(matches) {
                continue;
            }
            let mut query = History {
                after: Some(Bound::Time(after)),
                before: Some(Bound::Time(to.saturating_add(1))),
                limit: MAX_MESSAGES,
                ..History::default()
            };
            if *request == Request::List {
                (query.from, query.limit) = (End::Oldest, 1);
            }
            outbox.emptied().await;
            let mut found = self.conversations.read(&name, query).await?;
            found.retain(|it| it.seq <= self.last_seq);
            match (found.first().map(|it| it.entry.time), request) {
                (None, _) => {}
                (Some(first), Request::List) => {
                    (self.say(format!("{name} {} {}", seconds(first), seconds(latest)))).await;
                }
                _ => {
                    let batch =
                        Batch::new(&["znc.in/playback", &name], Vec::new(), numbered(found));
                    let ticket = self.ticket;
                    let send = move |it: &mut Session| it.cx().devices.reply_batch(ticket, batch);
                    self.session.ask(send).await;
                }
            }
        }
        Ok(())
    }

    async fn say(&self, text: String) {
        let ticket = self.ticket;
        let say = move |session: &mut Session| {
            let cx = session.cx();
            let line = Message::new("PRIVMSG")
                .source(SOURCE)
                .param(cx.gateway.nick());
            cx.devices.reply(ticket, line.text(text));
        };
        self.session.call(say).await;
    }
}

fn seconds(unix_ms: i64) -> String {
    format!("{}.{:03}", unix_ms / 1000, unix_ms % 1000)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_are_seconds_with_any_fraction() {
        let play = |after, to, masks: &str| Some((Request::Play(after, to), masks.to_owned()));
        assert_eq!(parse("play *"), play(0, i64::MAX, "*"));
        assert_eq!(
            parse("PLAY  #C,b? 1798151957.123000 1798151958"),
            play(1_798_151_957_123, 1_798_151_958_000, "#c,b?")
        );
        assert!(
            ["", "PLAY", "PLAY * yesterday", "REWIND *"]
                .iter()
                .all(|it| parse(it).is_none())
        );
    }
}
