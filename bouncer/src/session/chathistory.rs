//! The `CHATHISTORY` command.

use irc::{Caps, Message};
use store::{Bound, End, History, NetworkId, Store, Stored};
use translate::{Record, Ticket, fold, format_time, parse_msgid, parse_time};

use super::delivery::{Batch, Item};
use super::{Session, record_of};
use crate::device::{fail, from_server};

/// The most messages in one answer.
pub(super) const MAX_MESSAGES: usize = 1000;

#[derive(Debug, PartialEq)]
enum Request {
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

impl Session {
    /// Read in the session's own turn, so that answers keep the order of the requests.
    pub(super) async fn chathistory(&mut self, ticket: Ticket, message: Message) {
        let events = self
            .device_mut(ticket.device)
            .is_some_and(|d| d.caps.enabled.contains(Caps::EVENT_PLAYBACK));
        let verb = message.get(0).unwrap_or("*").to_ascii_uppercase();
        let request = match parse(&verb, message.params.get(1..).unwrap_or_default(), events) {
            Ok(request) => request,
            Err(refusal) => return self.finish(ticket, refusal),
        };
        self.store().await;
        let target = message.get(1).unwrap_or_default();
        let name = self
            .gateway
            .channel_name(target)
            .unwrap_or(target)
            .to_owned();
        let (network, hidden) = (self.network.id, self.hidden_channels());
        match self
            .bouncer
            .stored(move |store| request.read(store, network, name, &hidden))
            .await
        {
            Ok(batch) => self.stage(Some(ticket), Item::Batch(batch.into())),
            Err(error) => self.reply(
                ticket,
                fail(
                    "CHATHISTORY",
                    "MESSAGE_ERROR",
                    &[&verb, target],
                    error.to_string(),
                ),
            ),
        }
        self.done(ticket);
    }
}

fn parse(verb: &str, words: &[String], events: bool) -> Result<Request, Message> {
    let refuse = |code, word: Option<&str>, text| {
        fail(
            "CHATHISTORY",
            code,
            &[verb].into_iter().chain(word).collect::<Vec<_>>(),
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
        return Ok(Request::Targets {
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
        conversation: fold(target),
        events,
        limit,
        ..History::default()
    };
    let (after, before, from) = match verb {
        "LATEST" if words[1] == "*" => (None, None, End::Newest),
        "LATEST" => (Some(point(1)?), None, End::Newest),
        "BEFORE" => (None, Some(point(1)?), End::Newest),
        "AFTER" => (Some(point(1)?), None, End::Oldest),
        "AROUND" => return Ok(Request::Around(query, point(1)?)),
        _ => {
            let (after, before, from) = Point::order(point(1)?, point(2)?);
            (Some(after), Some(before), from)
        }
    };
    Ok(Request::Messages(History {
        after: after.map(Point::bound),
        before: before.map(Point::bound),
        from,
        ..query
    }))
}

impl Request {
    fn read(
        self,
        store: &Store,
        network: NetworkId,
        name: String,
        hidden: &[String],
    ) -> store::Result<Batch> {
        let found = match self {
            Self::Messages(query) => store.history(network, &query)?,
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
                    store.history(network, &earlier)?,
                    store.history(network, &later)?,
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
                let targets = store.targets(network, Some(after), Some(before), from, limit)?;
                let line = |target: store::Target| {
                    let latest = target.latest.entry;
                    from_server("CHATHISTORY").params([
                        "TARGETS".to_owned(),
                        latest.target,
                        format_time(latest.time),
                    ])
                };
                let lines = targets
                    .into_iter()
                    .filter(|t| !hidden.contains(&t.conversation))
                    .map(line)
                    .collect();
                return Ok(Batch {
                    header: vec!["draft/chathistory-targets".to_owned()],
                    lines,
                    ..Batch::default()
                });
            }
        };
        Ok(Batch {
            header: vec!["chathistory".to_owned(), name],
            records: records(found),
            ..Batch::default()
        })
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

pub(super) fn records(found: Vec<Stored>) -> Vec<(u64, Record)> {
    found
        .into_iter()
        .filter_map(|Stored { seq, entry }| Some((seq, record_of(entry)?)))
        .collect()
}
