//! How one bouncer names a message to another.
//!
//! SILC gives a message no ID, and any client's may be answered. So a reference is what both ends
//! have seen: who said what, how long ago, and how often they had just said the same.

use std::fmt;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use sha2::{Digest, Sha256};
use translate::{Flags, Kind, Record};

/// Repeats within this many milliseconds are told apart by their order, and others by their time.
pub(super) const REPEAT_MS: i64 = 30_000;
/// How far two bouncers usually differ on the age of a message, at most.
pub(super) const SLACK_MS: i64 = 15_000;
/// How far they may differ after a stall.
pub(super) const REACH_MS: i64 = 900_000;

/// What a reference can know of a message.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Print {
    pub(super) seq: u64,
    pub(super) time: i64,
    digest: [u8; 6],
    /// The mark of its author's key. Messages that were stored by release 0.1.0 have none.
    pub(super) author: Option<Box<str>>,
    pub(super) is_own: bool,
}

#[derive(Debug, PartialEq)]
pub(super) struct Reference {
    digest: [u8; 6],
    author: Option<Box<str>>,
    repeats: usize,
    pub(super) age_ms: i64,
}

impl Print {
    /// `None` for what cannot be referred to. `own` is the mark of our key.
    pub(super) fn of(seq: u64, record: &Record, own: &str) -> Option<Self> {
        let class = match record.kind {
            Kind::Privmsg | Kind::Notice | Kind::Action => 0,
            Kind::React => 1,
            Kind::Unreact => 2,
            _ => return None,
        };
        let mut hash = Sha256::new_with_prefix([class]);
        // Each end has a link of its own for a file.
        let linked = record.text.strip_prefix("[file] ");
        let file = linked.and_then(|rest| rest.rsplit_once(' '));
        hash.update(
            file.filter(|it| it.1.contains("/f/"))
                .map_or(&*record.text, |it| it.0),
        );
        let is_own = record.flags.contains(Flags::OWN);
        Some(Self {
            seq,
            time: record.time,
            digest: *hash.finalize().first_chunk()?,
            author: (if is_own { Some(own) } else { record.author() }).map(Into::into),
            is_own,
        })
    }
}

impl Reference {
    /// `near` holds what came shortly before the message.
    pub(super) fn to(message: &Print, near: &[Print], now: i64) -> Self {
        let mut reference = Self {
            digest: message.digest,
            author: message.author.clone(),
            repeats: 0,
            age_ms: now.saturating_sub(message.time).max(0),
        };
        reference.repeats = reference.repeats_before(message, near);
        reference
    }

    pub(super) fn parse(text: &str) -> Option<Self> {
        let mut parts = text.split('.');
        Some(Self {
            digest: URL_SAFE_NO_PAD
                .decode(parts.next()?)
                .ok()?
                .try_into()
                .ok()?,
            author: Some(parts.next()?)
                .filter(|it| !it.is_empty())
                .map(Into::into),
            repeats: parts.next()?.parse().ok()?,
            age_ms: parts.next()?.parse().ok().filter(|age| *age >= 0)?,
        })
    }

    /// The message that is meant, among those near the `time` that its age leads to.
    pub(super) fn find<'a>(&self, near: &'a [Print], time: i64) -> Option<&'a Print> {
        let twins: Vec<_> = near.iter().filter(|it| self.fits(it)).collect();
        let distance = |it: &Print| it.time.abs_diff(time);
        let rank = |&(index, it): &(usize, &&Print)| {
            let earlier = &twins[..index];
            let repeats = index - earlier.partition_point(|twin| it.time - twin.time > REPEAT_MS);
            let is_exact = distance(it) <= SLACK_MS as u64 && repeats == self.repeats;
            (!is_exact, distance(it))
        };
        let (_, best) = twins.iter().enumerate().min_by_key(rank)?;
        Some(*best).filter(|it| distance(it) <= REACH_MS as u64)
    }

    fn fits(&self, message: &Print) -> bool {
        let authors = self.author.as_ref().zip(message.author.as_ref());
        self.digest == message.digest && authors.is_none_or(|(ours, theirs)| ours == theirs)
    }

    fn repeats_before(&self, message: &Print, near: &[Print]) -> usize {
        let is_just_before =
            |it: &&Print| it.seq < message.seq && message.time - it.time <= REPEAT_MS;
        near.iter()
            .filter(is_just_before)
            .filter(|it| self.fits(it))
            .count()
    }
}

impl fmt::Display for Reference {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let digest = URL_SAFE_NO_PAD.encode(self.digest);
        let author = self.author.as_deref().unwrap_or_default();
        write!(f, "{digest}.{author}.{}.{}", self.repeats, self.age_ms)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn prints(lines: &[(i64, &str, &str)]) -> Vec<Print> {
        let print = |(seq, (time, author, text)): (u64, &(i64, &str, &str))| {
            let record = Record::new(*time, Kind::Privmsg, "x", "#c").text(*text);
            Print::of(seq, &record.flags(Flags::OWN), author).unwrap()
        };
        (0..).zip(lines).map(print).collect()
    }

    /// The index that the other end finds for ours, when its clock is a day ahead and the
    /// reference takes `delay` to arrive.
    fn found(ours: &[Print], index: usize, theirs: &[Print], delay: i64) -> Option<u64> {
        let (now, skew) = (5_000_000, 86_400_000);
        let reference = Reference::parse(&Reference::to(&ours[index], ours, now).to_string())?;
        let mut theirs = theirs.to_vec();
        theirs.iter_mut().for_each(|it| it.time += skew);
        let time = now + skew + delay - reference.age_ms;
        reference.find(&theirs, time).map(|it| it.seq)
    }

    #[test]
    fn the_same_words_are_told_apart_by_author_order_and_time() {
        let all = prints(&[
            (0, "ann", "ok"),
            (0, "ann", "ok"),
            (1, "bob", "ok"),
            (2, "ann", "ok"),
            (40_000, "ann", "ok"),
            (900_000, "ann", "ok"),
        ]);
        for (index, delay) in (0..all.len()).flat_map(|it| [(it, 0), (it, 9000)]) {
            assert_eq!(found(&all, index, &all, delay), Some(index as u64));
        }
    }

    #[test]
    fn a_gap_or_a_stall_at_one_end_leaves_the_nearest() {
        let ours = prints(&[(0, "ann", "ok"), (20_000, "ann", "ok")]);
        assert_eq!(found(&ours, 1, &ours[1..], 0), Some(1));
        assert_eq!(found(&ours, 1, &ours, 300_000), Some(1));
        assert_eq!(found(&ours, 1, &ours, 2 * REACH_MS), None);
        assert_eq!(found(&ours, 1, &prints(&[(20_000, "ann", "no")]), 0), None);
    }

    #[test]
    fn a_file_is_the_same_under_another_link() {
        let ours = prints(&[(
            0,
            "ann",
            "[file] a.png (image/png, 1 B) https://a/f/1/a.png",
        )]);
        let theirs = prints(&[(0, "ann", "[file] a.png (image/png, 1 B) silcbnc:/f/2/a.png")]);
        assert_eq!(found(&ours, 0, &theirs, 0), Some(0));
    }

    proptest! {
        #[test]
        fn whatever_parses_is_written_the_same(text in "(AAAAAAAA|é)?(\\.-?[0-9a]{0,20}){0,5}") {
            if let Some(reference) = Reference::parse(&text) {
                prop_assert!(reference.age_ms >= 0);
                prop_assert_eq!(Reference::parse(&reference.to_string()), Some(reference));
            }
        }
    }
}
