//! The `SEARCH` command of `soju.im/search`.

use irc::{Message, Tags};
use store::{End, Search};
use translate::{Ticket, fold, parse_time};

use super::delivery::{Batch, Item};
use super::{Session, chathistory};
use crate::device::fail;

const DEFAULT_LIMIT: usize = 100;

impl Session {
    pub(super) fn search(&mut self, ticket: Ticket, message: &Message) {
        let query = match parse(message.get(0).unwrap_or_default()) {
            Ok(query) => query,
            Err(key) => {
                return self.finish(
                    ticket,
                    fail("SEARCH", "INVALID_PARAMS", &[&key], "Invalid parameters"),
                );
            }
        };
        let (bouncer, network) = (self.bouncer.clone(), self.network.id);
        let find = async move {
            bouncer
                .stored_bulk(move |store| store.search(network, &query))
                .await
        };
        self.job(ticket, find, move |session, found| match found {
            Ok(found) => {
                let (header, records) = (
                    vec!["soju.im/search".to_owned()],
                    chathistory::records(found),
                );
                session.stage(
                    Some(ticket),
                    Item::Batch(
                        Batch {
                            header,
                            records,
                            ..Batch::default()
                        }
                        .into(),
                    ),
                );
            }
            Err(error) => session.reply(
                ticket,
                fail("SEARCH", "INTERNAL_ERROR", &[], error.to_string()),
            ),
        });
    }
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
            "limit" => {
                query.limit = value
                    .parse::<usize>()
                    .or(Err(key))?
                    .min(chathistory::MAX_MESSAGES)
            }
            _ => return Err(key.to_owned()),
        }
    }
    if tags.is_empty() {
        Err("*".to_owned())
    } else {
        Ok(query)
    }
}
