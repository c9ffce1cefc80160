//! The user's lines that the server has not confirmed, to name them if the link dies.

use std::collections::VecDeque;

use silc::GiveBack;
use translate::Record;

use crate::clock::utc;
use crate::cx::Cx;

/// Beyond this many, a line is counted with the last one to its conversation.
const MAX_RUNS: usize = 1024;

#[derive(Default)]
pub(crate) struct Unconfirmed(VecDeque<Run>);

/// Lines to one conversation.
struct Run {
    /// The count of packets that had left with the last of them.
    number: u64,
    target: Box<str>,
    lines: usize,
    first_time: i64,
}

impl Unconfirmed {
    /// Takes a message of the user's, with the client's counts of what is sent and confirmed.
    pub(crate) fn add(&mut self, record: &Record, (sent, confirmed): (u64, u64)) {
        self.confirm(confirmed);
        let is_full = self.0.len() >= MAX_RUNS;
        let last = is_full.then(|| self.0.iter().rposition(|it| *it.target == record.target));
        let run = last.flatten().and_then(|index| self.0.remove(index));
        let (lines, first_time) = run.map_or((1, record.time), |it| (it.lines + 1, it.first_time));
        let target = record.target.as_str().into();
        self.0.push_back(Run {
            number: sent,
            target,
            lines,
            first_time,
        });
    }

    pub(crate) fn confirm(&mut self, confirmed: u64) {
        while self.0.pop_front_if(|it| it.number <= confirmed).is_some() {}
        self.0.give_back();
    }

    /// Tells the user of all that is left, in each conversation.
    pub(crate) fn report(&mut self, cx: &mut Cx) {
        for (target, text) in self.take() {
            match target.starts_with('#') {
                true => cx.news_in(&target, text),
                false => cx.news(text),
            }
        }
    }

    fn take(&mut self) -> Vec<(Box<str>, String)> {
        let mut sums: Vec<Run> = Vec::new();
        for run in std::mem::take(&mut self.0) {
            match sums.iter_mut().find(|it| it.target == run.target) {
                Some(sum) => {
                    (sum.lines, sum.first_time) =
                        (sum.lines + run.lines, sum.first_time.min(run.first_time))
                }
                None => sums.push(run),
            }
        }
        let words = |Run {
                         target,
                         lines,
                         first_time,
                         ..
                     }| {
            let (what, time) = (
                if lines == 1 {
                    "line".to_owned()
                } else {
                    format!("{lines} lines")
                },
                utc(first_time),
            );
            let text =
                format!("Your last {what} to {target}, from {time} UTC on, may not have arrived.");
            (target, text)
        };
        sums.into_iter().map(words).collect()
    }
}

#[cfg(test)]
mod tests {
    use translate::Kind;

    use super::*;

    fn said(target: &str, second: i64) -> Record {
        Record::new(second * 1000, Kind::Privmsg, "me!u@h", target)
    }

    #[test]
    fn only_lines_after_the_last_confirmation_are_named() {
        let mut lines = Unconfirmed::default();
        for (number, target) in (1..).zip(["#a", "#a", "bob", "#a", "#a"]) {
            lines.add(&said(target, number as i64), (number, 0));
        }
        lines.confirm(2);
        let texts = Vec::from_iter(lines.take().into_iter().map(|it| it.1));
        let expected = [
            "Your last line to bob, from 1970-01-01 00:00:03 UTC on, may not have arrived.",
            "Your last 2 lines to #a, from 1970-01-01 00:00:04 UTC on, may not have arrived.",
        ];
        assert_eq!(texts, expected);
        assert!(lines.take().is_empty());
    }

    #[test]
    fn a_flood_is_counted_in_bounded_room() {
        let mut lines = Unconfirmed::default();
        (1..=5000).for_each(|number| lines.add(&said("#a", 0), (number, 0)));
        assert_eq!(lines.0.len(), MAX_RUNS);
        assert!(lines.take()[0].1.starts_with("Your last 5000 lines to #a"));
    }
}
