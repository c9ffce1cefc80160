//! Finds messages by their words.

use super::view::{Flow, Span, View, Visitor, gather};
use super::words::{self, Scope};
use super::{End, Entry, Stored, WHOLE_NETWORK, index};
use crate::{NetworkId, Result, Store};

/// Further words are checked in each message, but not looked up.
const MAX_TERMS: usize = 16;

/// Which messages to find. They must meet every condition that is given.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Search {
    /// Whole words, in any order. Case, accents and punctuation are ignored; there are no operators.
    pub text: String,
    /// The sender's nick, in any case.
    pub sender: Option<String>,
    /// The folded name of a conversation.
    pub conversation: Option<String>,
    /// Only messages later than this.
    pub after: Option<i64>,
    /// Only messages earlier than this.
    pub before: Option<i64>,
    /// Which messages to keep if more than `limit` match.
    pub from: End,
    /// The most messages to return.
    pub limit: usize,
}

impl Store {
    /// The messages that match, oldest first. Sealed ones are opened and read one by one.
    pub fn search(&self, network: NetworkId, query: &Search) -> Result<Vec<Stored>> {
        let mut wanted = String::new();
        words::split(&query.text, &mut wanted);
        let only_punctuation = wanted.is_empty() && !query.text.trim().is_empty();
        if only_punctuation || query.conversation.as_deref() == Some(WHOLE_NETWORK) {
            return Ok(Vec::new());
        }
        let stream = query.conversation.as_deref().unwrap_or(WHOLE_NETWORK);
        let span = Span {
            after_time: query.after.unwrap_or(i64::MIN),
            before_time: query.before.unwrap_or(i64::MAX),
            ..Span::all(query.from, false)
        };

        let mut present = String::new();
        let mut matches = |entry: &Entry| {
            let is_sender = |nick: &str| words::nick(nick).eq(words::nick(&entry.source));
            span.holds_time(entry.time) && query.sender.as_deref().is_none_or(is_sender) && {
                present.clear();
                words::split(&entry.text, &mut present);
                let is_present = |word| present.split(' ').any(|found| found == word);
                wanted.split_terminator(' ').all(is_present)
            }
        };
        self.db.view(network, |view| {
            gather(query.from, query.limit, |keep| {
                let mut check = |stored: Stored| {
                    if matches(&stored.entry) {
                        keep(stored)
                    } else {
                        Flow::Continue(())
                    }
                };
                view.walk_with(stream, &span, &mut check, |visit| {
                    walk_candidates(view, stream, &span, query.sender.as_deref(), &wanted, visit)
                })
            })
        })
    }
}

/// Visits the indexed messages that have the words or are sealed.
fn walk_candidates(
    view: &View<'_>,
    stream: &str,
    span: &Span,
    sender: Option<&str>,
    wanted: &str,
    visit: Visitor<'_>,
) -> Result<Flow> {
    let Some(id) = index::find_stream(view.index, view.network, stream)? else {
        return Ok(Flow::Continue(()));
    };
    let Some((first, last)) = seq_range(view, id, span)? else {
        return Ok(Flow::Continue(()));
    };

    // Terms side by side must all occur.
    let mut expression = String::new();
    Scope::Stream(id).write(&mut expression);
    if let Some(sender) = sender {
        Scope::Sender(sender).write(&mut expression);
    }
    if !wanted.is_empty() {
        expression.push_str("AND (");
        Scope::Sealed.write(&mut expression);
        expression.push_str("OR (");
        for word in wanted.split_terminator(' ').take(MAX_TERMS) {
            expression.extend(["\"", word, "\" "]);
        }
        expression.push_str("))");
    }

    let mut statement = view.index.prepare_cached(&format!(
        "SELECT rowid FROM words WHERE words MATCH ? AND rowid BETWEEN ? AND ? ORDER BY rowid {}",
        span.order()
    ))?;
    let mut rows = statement.query((expression, first, last))?;
    let mut fetcher = view.fetcher()?;
    while let Some(row) = rows.next()? {
        if fetcher.visit(row.get(0)?, stream, visit)?.is_break() {
            return Ok(Flow::Break(()));
        }
    }
    Ok(Flow::Continue(()))
}

/// The sequence numbers between which a stream's entries of the span's times lie.
fn seq_range(view: &View<'_>, stream: i64, span: &Span) -> Result<Option<(i64, i64)>> {
    let mut statement = view.index.prepare_cached(
        "SELECT (SELECT first FROM runs WHERE stream = ?1 AND latest > ?2 AND earliest < ?3
                 ORDER BY first LIMIT 1),
                (SELECT last FROM runs WHERE stream = ?1 AND latest > ?2 AND earliest < ?3
                 ORDER BY first DESC LIMIT 1)",
    )?;
    let (first, last): (Option<i64>, Option<i64>) = statement
        .query_row([stream, span.after_time, span.before_time], |row| {
            row.try_into()
        })?;
    Ok(first.zip(last))
}
