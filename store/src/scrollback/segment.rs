//! The word index: segments of a few thousand messages, each written once and never merged.
//!
//! SQLite's FTS5 took twice as long for a message as all the rest of storing it, and rewrote its
//! whole index to forget one. A search here only has to narrow down candidates, since each is then
//! read and checked, so a posting is 32 bits: a term's hash above a message's place in its segment.

use rusqlite::Connection;
use rusqlite::types::ValueRef;

use super::run::{self, Item, Run};
use super::view::{Flow, Span, View, Visitor};
use super::{End, words};
use crate::database::Database;
use crate::entry::{names, text_of};
use crate::sql::{atomically, execute, number, select};
use crate::{NetworkId, Result};

const PLACE_BITS: u32 = 12;
const PLACE_MASK: u32 = (1 << PLACE_BITS) - 1;

/// The weight at which a segment is made, and so the most messages in one.
const FULL: i64 = if cfg!(test) { 300 } else { 1 << PLACE_BITS };

/// Four rows of postings of this size fill a page.
const ROW_BYTES: usize = 990;

#[derive(Clone, Copy)]
pub(super) enum Term<'a> {
    Word(&'a [u8]),
    Conversation(&'a str),
    Sender(&'a str),
    /// Stands in for all the words of a sealed message.
    Sealed,
}

/// The hashes that a search looks up. A candidate has all of `scope`, and is sealed or has all of
/// `words`.
pub(super) struct Terms {
    pub(super) scope: Vec<u64>,
    pub(super) words: Vec<u64>,
}

/// FNV-1a. A collision costs only time.
pub(super) fn hash(network: NetworkId, term: Term<'_>) -> u64 {
    let mix = |hash: u64, unit: u64| (hash ^ unit).wrapping_mul(0x0100_0000_01b3);
    let start = |kind| mix(mix(0xcbf2_9ce4_8422_2325, network.0 as u64), kind);
    match term {
        Term::Word(word) => word.iter().map(|&byte| byte.into()).fold(start(0), mix),
        Term::Conversation(name) => name.bytes().map(u64::from).fold(start(1), mix),
        Term::Sender(source) => words::nick(source).map(u64::from).fold(start(2), mix),
        Term::Sealed => start(3),
    }
}

/// The least posting of a term. It differs by segment, so that no collision spans them all.
fn slot(segment: i64, hash: u64) -> u32 {
    const ODD: u64 = 0x9e37_79b9_7f4a_7c15;
    let salted = (hash ^ (segment as u64).wrapping_mul(ODD)).wrapping_mul(ODD);
    ((salted ^ salted >> 32).wrapping_mul(ODD) >> 32) as u32 & !PLACE_MASK
}

/// Long texts count for more, which bounds a segment's postings and the scan of what awaits one.
pub(super) fn weight(text_bytes: i64) -> i64 {
    1 + text_bytes / 256
}

/// The sequence number up to which the segments are complete.
pub(super) fn segmented(index: &Connection) -> Result<i64> {
    number(index, "SELECT segmented FROM state", [])
}

/// Makes segments while enough indexed entries wait for one.
pub(super) fn add_due(main: &Connection, index: &Connection) -> Result<()> {
    while number(index, "SELECT weight FROM state", [])? >= FULL {
        let id = number(index, "SELECT ifnull(max(id), 0) + 1 FROM segments", [])?;
        let range = [segmented(index)? + 1, super::index::indexed(index)?];
        let (last, weight) = build(main, index, id, range)?;
        // Less than a full weight means that the rest was deleted while it waited.
        let sql = "UPDATE state SET segmented = ?1, weight = iif(?2 < ?3, 0, weight - ?2)";
        execute(index, sql, [last, weight, FULL])?;
    }
    Ok(())
}

/// Notes that entries, given in ascending order, have been deleted.
pub(super) fn mark_stale(index: &Connection, seqs: &[i64]) -> Result<()> {
    let sql = "SELECT id, first, last FROM segments WHERE NOT stale AND last >= ? AND first <= ?";
    let range = (seqs.first(), seqs.last());
    for (id, first, last) in select(index, sql, range, |row| Ok(<(i64, _, _)>::try_from(row)?))? {
        if super::index::overlaps(seqs, first, last) {
            execute(index, "UPDATE segments SET stale = 1 WHERE id = ?", [id])?;
        }
    }
    Ok(())
}

impl Database {
    /// Rids the segments of what they say about deleted messages.
    pub(super) fn rebuild_stale_segments(&self, index: &Connection) -> Result<()> {
        let sql = "SELECT id, first, last FROM segments WHERE stale";
        for (id, first, last) in select(index, sql, [], |row| Ok(row.try_into()?))? {
            if self.is_stopping() {
                break;
            }
            atomically(index, || {
                let sql = "DELETE FROM postings WHERE key >= ?1 << 32 AND key < (?1 + 1) << 32";
                execute(index, sql, [id])?;
                execute(index, "DELETE FROM members WHERE segment = ?", [id])?;
                execute(index, "DELETE FROM segments WHERE id = ?", [id])?;
                self.read(|main| build(main, index, id, [first, last]))
            })?;
            self.trim_logs(index)?;
        }
        Ok(())
    }
}

/// Makes a segment of the first entries in an inclusive range, unless they hold no message.
/// Returns how far it got, and their weight.
fn build(main: &Connection, index: &Connection, id: i64, range: [i64; 2]) -> Result<(i64, i64)> {
    let mut source = main.prepare_cached(
        "SELECT seq, network, time, is_message, conversations, source, text FROM scrollback
         WHERE seq BETWEEN ? AND ? ORDER BY seq",
    )?;
    let mut rows = source.query(range)?;
    let (mut members, mut postings) = (Run::default(), Vec::new());
    let (mut place, mut last, mut total) = (0, range[0], 0);
    while total < FULL
        && let Some(row) = rows.next()?
    {
        let text = row.get_ref(6)?;
        last = row.get(0)?;
        total += weight(text.as_bytes().map_or(0, <[u8]>::len) as i64);
        if !row.get(3)? {
            continue;
        }
        members.push(Item {
            seq: last,
            time: row.get(2)?,
            is_message: true,
        });
        let network = NetworkId(row.get(1)?);
        let mut add = |term: Term<'_>| postings.push(slot(id, hash(network, term)) | place);
        names(text_of(row, 4)?).for_each(|name| add(Term::Conversation(name)));
        add(Term::Sender(text_of(row, 5)?));
        match text {
            ValueRef::Blob(_) => add(Term::Sealed),
            _ => words::split(text_of(row, 6)?, |word, _| add(Term::Word(word))),
        }
        place += 1;
    }
    if place > 0 {
        let Run {
            first,
            last,
            earliest,
            latest,
            bytes,
        } = members;
        let sql = "INSERT INTO segments VALUES (?, ?, ?, ?, ?, 0)";
        execute(index, sql, [id, first, last.seq, earliest, latest])?;
        execute(index, "INSERT INTO members VALUES (?, ?)", (id, bytes))?;
        save_postings(index, id, postings)?;
    }
    Ok((if total < FULL { range[1] } else { last }, total))
}

fn save_postings(index: &Connection, id: i64, mut postings: Vec<u32>) -> Result<()> {
    postings.sort_unstable();
    postings.dedup();
    let mut insert = index.prepare_cached("INSERT INTO postings VALUES (?, ?)")?;
    let (mut steps, mut previous) = (Vec::new(), 0);
    for (count, &posting) in (1..).zip(&postings) {
        run::put(&mut steps, (posting - previous).into());
        previous = posting;
        if steps.len() >= ROW_BYTES || count == postings.len() {
            insert.execute((id << 32 | i64::from(posting), &steps))?;
            steps.clear();
            previous = 0;
        }
    }
    Ok(())
}

/// Visits the messages in segments that may match. There must be at least one term.
pub(super) fn walk_candidates(
    view: &View<'_>,
    stream: &str,
    span: &Span,
    terms: &Terms,
    visit: Visitor<'_>,
) -> Result<Flow> {
    let mut statement = view.index.prepare_cached(&format!(
        "SELECT id FROM segments WHERE latest > ? AND earliest < ? ORDER BY id {}",
        span.order()
    ))?;
    let mut segments = statement.query([span.after_time, span.before_time])?;
    let mut fetcher = view.fetcher()?;
    while let Some(row) = segments.next()? {
        let id = row.get(0)?;
        let mut places = Places::ALL.narrow(view.index, id, &terms.scope)?;
        if !terms.words.is_empty() {
            let sealed = places.narrow(view.index, id, &[hash(view.network, Term::Sealed)])?;
            places = places.narrow(view.index, id, &terms.words)?.or(&sealed);
        }
        if places.is_empty() {
            continue;
        }
        let sql = "SELECT items FROM members WHERE segment = ?";
        let bytes = select(view.index, sql, [id], |row| Ok(row.get::<_, Vec<u8>>(0)?))?.concat();
        let mut seqs: Vec<_> = (0..=PLACE_MASK)
            .zip(run::items(&bytes))
            .filter(|(place, item)| places.has(*place) && span.holds_time(item.time))
            .map(|(_, item)| item.seq)
            .collect();
        if span.from == End::Newest {
            seqs.reverse();
        }
        for seq in seqs {
            if fetcher.visit(seq, stream, visit)?.is_break() {
                return Ok(Flow::Break(()));
            }
        }
    }
    Ok(Flow::Continue(()))
}

/// A set of places in one segment.
#[derive(Clone, Copy)]
struct Places([u64; 1 << (PLACE_BITS - 6)]);

impl Places {
    const ALL: Self = Self([u64::MAX; _]);

    /// Those of them that have all the terms.
    fn narrow(mut self, index: &Connection, segment: i64, hashes: &[u64]) -> Result<Self> {
        let sql = "SELECT steps FROM postings WHERE key BETWEEN ? AND ? ORDER BY key";
        let mut statement = index.prepare_cached(sql)?;
        for &hash in hashes {
            if self.is_empty() {
                break;
            }
            let (least, mut found) = (slot(segment, hash), Self([0; _]));
            let keys = [least, u32::MAX].map(|posting| segment << 32 | i64::from(posting));
            let mut rows = statement.query(keys)?;
            'rows: while let Some(row) = rows.next()? {
                let (mut steps, mut posting) = (row.get_ref(0)?.as_blob().unwrap_or(&[]), 0_u32);
                while let Some(step) = run::take(&mut steps) {
                    posting = posting.wrapping_add(step as u32);
                    match posting.checked_sub(least) {
                        Some(place @ ..=PLACE_MASK) if self.has(place) => found.insert(place),
                        Some(..=PLACE_MASK) | None => {}
                        Some(_) => break 'rows,
                    }
                }
            }
            self = found;
        }
        Ok(self)
    }

    fn or(self, other: &Self) -> Self {
        Self(std::array::from_fn(|at| self.0[at] | other.0[at]))
    }

    fn insert(&mut self, place: u32) {
        self.0[place as usize / 64] |= 1 << (place % 64);
    }

    fn has(&self, place: u32) -> bool {
        self.0[place as usize / 64] >> (place % 64) & 1 == 1
    }

    fn is_empty(&self) -> bool {
        self.0.iter().all(|bits| *bits == 0)
    }
}
