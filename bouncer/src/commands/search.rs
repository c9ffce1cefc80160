//! The `SEARCH` command of `soju.im/search`.

use irc::{Message, Tags};
use store::{End, Search};
use translate::{Ticket, fold, parse_time};

use super::conversations::Conversations;
use crate::attached::Batch;
use crate::cx::{Cx, MAX_MESSAGES};
use crate::records::numbered;
use crate::voice::fail;

const DEFAULT_LIMIT: usize = 100;

pub(super) fn run(cx: &mut Cx, ticket: Ticket, line: &Message) {
    let query = match parse(line.get(0).unwrap_or_default()) {
        Ok(query) => query,
        Err(key) => {
            let refusal = fail("SEARCH", "INVALID_PARAMS", &[&key], "Invalid parameters");
            return cx.devices.finish(ticket, refusal);
        }
    };
    let conversations = Conversations::of(cx);
    let find = async move { conversations.search(query).await };
    cx.job(ticket, find, move |(), cx, found| match found {
        Ok(found) => {
            let batch = Batch::new(&["soju.im/search"], Vec::new(), numbered(found));
            cx.devices.reply_batch(ticket, batch);
        }
        Err(error) => {
            let line = fail("SEARCH", "INTERNAL_ERROR", &[], error.to_string());
            cx.devices.reply(ticket, line);
        }
    });
}

/// The error is the attribute at fault. The extension's bounds include their ends.
fn parse(attributes: &str) -> Result<Search, String> {
    let tags = Tags::parse(attributes);
    let mut query = Search {
        limit: DEFAULT_LIMIT,
        ..Search::default()
    };
    for (key, value) in tags.iter() {
        match key {
            "in" => query.conversation = Some(fold(value)),
            "from" => query.sender = Some(value.to_owned()),
            "text" => value.clone_into(&mut query.text),
            "after" => {
                (query.after, query.from) = (Some(parse_time(value).ok_or(key)? - 1), End::Oldest)
            }
            "before" => query.before = Some(parse_time(value).ok_or(key)? + 1),
            "limit" => query.limit = value.parse::<usize>().or(Err(key))?.min(MAX_MESSAGES),
            _ => return Err(key.to_owned()),
        }
    }
    if tags.is_empty() {
        Err("*".to_owned())
    } else {
        Ok(query)
    }
}
