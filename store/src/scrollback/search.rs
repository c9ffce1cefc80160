//! Finds messages by their words.

use super::segment::{self, Term, Terms};
use super::view::{Flow, Span, gather};
use super::{End, WHOLE_NETWORK, words};
use crate::{Entry, NetworkId, Result, Store, Stored};

/// Further words are checked in each message, but not looked up.
const MAX_TERMS: usize = 16;

/// Which messages to find. They must meet every condition that is given.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Search {
    /// Whole words in any order, or with a final `*` their starts. Case, accents and other
    /// punctuation are ignored.
    /// In a script without spaces, the characters that are typed together must stand together.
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
        let mut phrases = words::Phrases::of(&query.text);
        let only_punctuation = phrases.is_empty() && !query.text.trim().is_empty();
        if only_punctuation || query.conversation.as_deref() == Some(WHOLE_NETWORK) {
            return Ok(Vec::new());
        }
        let stream = query.conversation.as_deref().unwrap_or(WHOLE_NETWORK);
        let span = Span {
            after_time: query.after.unwrap_or(i64::MIN),
            before_time: query.before.unwrap_or(i64::MAX),
            ..Span::all(query.from, false)
        };

        let term = |term| segment::hash(network, term);
        let scope = [
            query.conversation.as_deref().map(Term::Conversation),
            query.sender.as_deref().map(Term::Sender),
        ];
        let words = phrases.whole.iter().take(MAX_TERMS);
        let terms = Terms {
            scope: scope.into_iter().flatten().map(term).collect(),
            words: words.map(|word| term(Term::Word(word))).collect(),
        };

        let mut matches = |entry: &Entry| {
            let is_sender = |nick: &str| words::nick(nick).eq(words::nick(&entry.source));
            query.sender.as_deref().is_none_or(is_sender) && phrases.are_in(&entry.text)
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
                if terms.words.is_empty() && query.sender.is_none() {
                    return view.walk(stream, &span, &mut check);
                }
                let segmented = segment::segmented(view.index)?;
                view.walk_with(stream, &span, segmented, &mut check, |visit| {
                    segment::walk_candidates(view, stream, &span, &terms, visit)
                })
            })
        })
    }
}
