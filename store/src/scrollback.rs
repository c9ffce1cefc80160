//! What happened in each network's conversations.
//!
//! Entries go into one table in the order of their sequence numbers. The index, a database of its
//! own, is built from that table in batches. It only says where to look: every entry that it
//! points to is read and checked, and the entries that it has yet to reach are scanned.

mod append;
mod eviction;
mod expiry;
mod history;
mod index;
mod purge;
mod redaction;
mod run;
mod search;
mod segment;
mod view;
mod words;

pub use history::{Bound, End, History, Target};
pub use search::Search;
pub use words::is_unspaced;

/// The most entries that one call returns.
const MAX_LIMIT: usize = 10_000;

/// The name of the stream that holds all of a network's entries.
const WHOLE_NETWORK: &str = "";
