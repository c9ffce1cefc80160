//! The `CHATHISTORY` command.

use std::sync::Arc;

use irc::{Caps, Message};
use store::{Bound, End, History};
use translate::{format_time, parse_msgid, parse_time};

use super::conversations::Conversations;
use crate::attached::Batch;
use crate::cx::MAX_MESSAGES;
use crate::outbox::Outbox;
use crate::records::numbered;
use crate::session::{Handle, Session};
use crate::voice::{fail, from_server};

#[derive(Debug, PartialEq)]
enum Query {
    /// Consecutive parts of one conversation.
    Messages(History),
    Around(History, Point),
    Targets {
        after: i64,
        before: i64,
        from: End,
        limit: usize,
    },
}

/// A message, or a moment.
#[derive(Debug, Clone, Copy, PartialEq)]
struct Point {
    seq: Option<u64>,
    time: i64,
}

/// Runs in the device's task, so that answers keep the order of the requests, and the session goes
/// on while the store is read.
pub(crate) async fn chathistory(session: &Handle, outbox: &Arc<Outbox>, line: Message) {
    let verb = line.get(0).unwrap_or("*").to_ascii_uppercase();
    let target = line.get(1).unwrap_or_default().to_owned();
    let (device, own_verb, own_target) = (outbox.clone(), verb.clone(), target.clone());
    let begin = move |session: &mut Session| {
        let cx = session.cx();
        let ticket = cx.devices.open(cx.devices.behind(&device)?, &line.tags);
        let caps = cx.devices.caps(ticket);
        // Reactions and redactions are stored among the events.
        let events = caps.intersects(Caps::EVENT_PLAYBACK | Caps::MESSAGE_TAGS | Caps::REDACTION);
        let request = parse(&own_verb, line.params.get(1..).unwrap_or_default(), events);
        let request = request
            .map_err(|refusal| cx.devices.finish(ticket, refusal))
            .ok()?;
        let joined = cx.gateway.channel_name(&own_target);
        let name = joined.unwrap_or(&own_target).to_owned();
        let is_outside = joined.is_none() && name.starts_with('#');
        let read = request.read(Conversations::of(cx).for_device(caps), name, is_outside);
        Some((ticket, read))
    };
    let Some((ticket, read)) = session.ask(begin).await.flatten() else {
        return;
    };
    // Clients ask for every channel at once, and the answers must not overflow the queue.
    outbox.emptied().await;
    let result = read.await;
    let end = move |session: &mut Session| {
        let devices = &mut session.cx().devices;
        let refusal = |code, text: &str| fail("CHATHISTORY", code, &[&verb, &target], text);
        match result {
            Ok(Some(batch)) => devices.reply_batch(ticket, batch),
            Ok(None) => {
                let text = "You are not on that channel, and have no scrollback of it";
                devices.reply(ticket, refusal("INVALID_TARGET", text));
            }
            Err(error) => devices.reply(ticket, refusal("MESSAGE_ERROR", &error.to_string())),
        }
        devices.done(ticket);
    };
    session.call(end).await;
}

fn parse(verb: &str, words: &[String], events: bool) -> Result<Query, Message> {
    let refuse = |code, word: Option<&str>, text| {
        fail(
            "CHATHISTORY",
            code,
            &[&[verb], word.as_slice()].concat(),
            text,
        )
    };
    let count = match verb {
        "LATEST" | "BEFORE" | "AFTER" | "AROUND" | "TARGETS" => 3,
        "BETWEEN" => 4,
        _ => return Err(refuse("INVALID_PARAMS", None, "Unknown subcommand")),
    };
    let ([target, .., limit], true) = (words, words.len() == count) else {
        return Err(refuse("INVALID_PARAMS", None, "Wrong number of parameters"));
    };
    let limit = limit
        .parse::<u64>()
        .map_err(|_| refuse("INVALID_PARAMS", Some(limit), "Invalid limit"))?;
    let limit = limit.min(MAX_MESSAGES as u64) as usize;
    let point = |index: usize| {
        let word = words[index].as_str();
        let point = match word.split_once('=') {
            Some(("timestamp", time)) => parse_time(time).map(|time| Point { seq: None, time }),
            Some(("msgid", id)) if verb != "TARGETS" => parse_msgid(id).map(|(seq, time)| Point {
                seq: Some(seq),
                time,
            }),
            Some(_) => {
                return Err(refuse(
                    "INVALID_MSGREFTYPE",
                    Some(target),
                    "Unsupported kind of reference",
                ));
            }
            None => None,
        };
        point.ok_or_else(|| refuse("INVALID_PARAMS", Some(word), "Invalid timestamp or msgid"))
    };
    if verb == "TARGETS" {
        let (after, before, from) = Point::order(point(0)?, point(1)?);
        return Ok(Query::Targets {
            after: after.time,
            before: before.time,
            from,
            limit,
        });
    }
    if target.is_empty() || target == "*" || target.contains([' ', ',']) {
        return Err(refuse(
            "INVALID_TARGET",
            Some(target),
            "Name one channel or nick",
        ));
    }
    let query = History {
        events,
        limit,
        ..History::default()
    };
    let (after, before, from) = match verb {
        "LATEST" if words[1] == "*" => (None, None, End::Newest),
        "LATEST" => (Some(point(1)?), None, End::Newest),
        "BEFORE" => (None, Some(point(1)?), End::Newest),
        "AFTER" => (Some(point(1)?), None, End::Oldest),
        "AROUND" => return Ok(Query::Around(query, point(1)?)),
        _ => {
            let (after, before, from) = Point::order(point(1)?, point(2)?);
            (Some(after), Some(before), from)
        }
    };
    Ok(Query::Messages(History {
        after: after.map(Point::bound),
        before: before.map(Point::bound),
        from,
        ..query
    }))
}

impl Query {
    /// `None` for a channel that we are `outside` of and know nothing of.
    async fn read(
        self,
        store: Conversations,
        name: String,
        outside: bool,
    ) -> store::Result<Option<Batch>> {
        let found = match self {
            Self::Messages(query) => store.read(&name, query).await?,
            Self::Around(query, point) => {
                let earlier = History {
                    before: Some(point.bound()),
                    ..query.clone()
                };
                let later = History {
                    after: Some(point.previous().bound()),
                    from: End::Oldest,
                    ..query
                };
                let (mut earlier, mut later) = (
                    store.read(&name, earlier).await?,
                    store.read(&name, later).await?,
                );
                // Half from each side, and more from one where the other runs out.
                later.truncate(query.limit - earlier.len().min(query.limit / 2));
                earlier.drain(..earlier.len().saturating_sub(query.limit - later.len()));
                earlier.append(&mut later);
                earlier
            }
            Self::Targets {
                after,
                before,
                from,
                limit,
            } => {
                let targets = store.latest((after, before), from, limit).await?;
                let line = |(name, time)| {
                    from_server("CHATHISTORY").params(["TARGETS".into(), name, format_time(time)])
                };
                let lines = targets.into_iter().map(line).collect();
                let header = ["draft/chathistory-targets"];
                return Ok(Some(Batch::new(&header, lines, Vec::new())));
            }
        };
        let any = History {
            events: true,
            limit: 1,
            ..History::default()
        };
        let store = store.for_device(Caps::all());
        if outside && found.is_empty() && store.read(&name, any).await?.is_empty() {
            return Ok(None);
        }
        let header = ["chathistory", &name];
        Ok(Some(Batch::new(&header, Vec::new(), numbered(found))))
    }
}

impl Point {
    fn bound(self) -> Bound {
        self.seq.map_or(Bound::Time(self.time), Bound::Seq)
    }

    fn previous(self) -> Self {
        Self {
            seq: self.seq.map(|seq| seq.saturating_sub(1)),
            time: self.time.saturating_sub(1),
        }
    }

    /// The earlier, the later, and the end at which `first` is.
    fn order(first: Self, second: Self) -> (Self, Self, End) {
        let forward = first
            .seq
            .zip(second.seq)
            .map_or(first.time <= second.time, |(a, b)| a <= b);
        if forward {
            (first, second, End::Oldest)
        } else {
            (second, first, End::Newest)
        }
    }
}
