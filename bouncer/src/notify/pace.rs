//! When notifications go out: the first few at once, and a flood as one now and then.

use std::time::{Duration, Instant};

use translate::Record;

/// How many go out at once, for one conversation and for all.
const CONVERSATION_BURST: u32 = 5;
const SESSION_BURST: u32 = 10;
/// A burst grows back by one in this time.
const COOLING: Duration = Duration::from_secs(30);
/// Of the conversations that have been held back, so many are told of at a time.
const MAX_TOLD: usize = 3;
const MAX_WAITING: usize = 32;
const MAX_CONVERSATIONS: usize = 64;

/// A message to tell of.
#[derive(Clone)]
pub(super) struct Alert {
    pub(super) conversation: String,
    pub(super) record: Record,
    pub(super) seq: u64,
    /// How many others it stands for.
    pub(super) more: u32,
}

#[derive(Default)]
pub(super) struct Pacer {
    session: Heat,
    /// The most recent is last.
    conversations: Vec<(String, Heat)>,
    waiting: Vec<Waiting>,
}

struct Waiting {
    alert: Alert,
    not_before: Instant,
    /// It came within the bursts, and has been counted.
    is_admitted: bool,
}

/// Counts recent notifications. Past a burst, each doubles the gap before the next.
#[derive(Clone, Copy, Default)]
pub(super) struct Heat {
    count: u32,
    /// When it last cooled, and when it was last counted.
    times: Option<(Instant, Instant)>,
}

impl Heat {
    /// When the next may go, if not at any time.
    fn next(&self, burst: u32) -> Option<Instant> {
        let excess = self.count.checked_sub(burst)?;
        Some(self.times?.1 + Duration::from_secs(1 << excess.min(6)))
    }

    pub(super) fn allows(&self, burst: u32, now: Instant) -> bool {
        self.next(burst).is_none_or(|at| at <= now)
    }

    pub(super) fn count(&mut self, now: Instant) {
        let cooled = self.times.map_or(now, |times| times.0);
        let steps = (now.duration_since(cooled).as_secs() / COOLING.as_secs()) as u32;
        self.count = self.count.saturating_sub(steps) + 1;
        self.times = Some((cooled + COOLING * steps, now));
    }
}

impl Pacer {
    /// Takes an alert that is to wait for at least `grace`.
    pub(super) fn add(&mut self, mut alert: Alert, grace: Duration, now: Instant) {
        let is_held = |it: &Waiting| !it.is_admitted && it.alert.conversation == alert.conversation;
        let crowded = (self.waiting.len() >= MAX_WAITING).then(|| self.waiting.len() - 1);
        if let Some(index) = self.waiting.iter().position(is_held).or(crowded) {
            let held = &mut self.waiting[index].alert;
            alert.more = held.more.saturating_add(1);
            *held = alert;
            return;
        }
        let is_admitted = self.session.allows(SESSION_BURST, now)
            && (self.heat(&alert.conversation)).allows(CONVERSATION_BURST, now);
        if is_admitted {
            self.session.count(now);
            self.heat(&alert.conversation).count(now);
        }
        self.waiting.push(Waiting {
            alert,
            not_before: now + grace,
            is_admitted,
        });
    }

    /// Drops the alerts that need no telling any more.
    pub(super) fn cancel(&mut self, is_moot: impl Fn(&Alert) -> bool) {
        for gone in self.waiting.extract_if(.., |it| is_moot(&it.alert)) {
            self.session.count = self.session.count.saturating_sub(gone.is_admitted.into());
        }
    }

    /// The user has caught up with a conversation, so its next line is news again.
    pub(super) fn cool(&mut self, conversation: &str) {
        self.conversations.retain(|(name, _)| name != conversation);
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        self.waiting.iter().map(|it| self.due(it)).min()
    }

    pub(super) fn take_due(&mut self, now: Instant) -> Vec<Alert> {
        let (due, rest): (Vec<_>, _) =
            (std::mem::take(&mut self.waiting).into_iter()).partition(|it| self.due(it) <= now);
        self.waiting = rest;
        let (mut alerts, mut told) = (Vec::<Alert>::new(), 0);
        for waiting in due {
            let alert = waiting.alert;
            match alerts.last_mut() {
                _ if waiting.is_admitted => alerts.push(alert),
                Some(last) if told == MAX_TOLD => {
                    last.more = last.more.saturating_add(alert.more).saturating_add(1);
                }
                _ => {
                    told += 1;
                    self.session.count(now);
                    self.heat(&alert.conversation).count(now);
                    alerts.push(alert);
                }
            }
        }
        alerts
    }

    fn due(&self, waiting: &Waiting) -> Instant {
        let mut known = self.conversations.iter();
        let own = known.find(|(name, _)| *name == waiting.alert.conversation);
        let gaps = [
            self.session.next(SESSION_BURST),
            own.and_then(|(_, heat)| heat.next(CONVERSATION_BURST)),
        ];
        (gaps.into_iter().flatten())
            .filter(|_| !waiting.is_admitted)
            .fold(waiting.not_before, Instant::max)
    }

    fn heat(&mut self, conversation: &str) -> &mut Heat {
        let all = &mut self.conversations;
        let known = all.iter().position(|(name, _)| name == conversation);
        let entry = known.map(|index| all.remove(index));
        if all.len() >= MAX_CONVERSATIONS {
            all.remove(0);
        }
        let entry = entry.unwrap_or_else(|| (conversation.to_owned(), Heat::default()));
        &mut all.push_mut(entry).1
    }
}

#[cfg(test)]
mod tests {
    use translate::Kind;

    use super::*;

    fn alert(conversation: &str, seq: u64) -> Alert {
        Alert {
            conversation: conversation.into(),
            record: Record::new(0, Kind::Privmsg, "bob", conversation),
            seq,
            more: 0,
        }
    }

    /// What goes out for `count` messages that come `gap` apart.
    fn flood(count: u64, gap: Duration, conversation: impl Fn(u64) -> String) -> Vec<Alert> {
        let (mut pacer, mut now, mut sent) = (Pacer::default(), Instant::now(), Vec::new());
        for seq in 1..=count {
            pacer.add(alert(&conversation(seq), seq), Duration::ZERO, now);
            sent.extend(pacer.take_due(now));
            now += gap;
        }
        while let Some(due) = pacer.deadline() {
            sent.extend(pacer.take_due(due.max(now)));
        }
        let counted: u64 = sent.iter().map(|it| u64::from(it.more) + 1).sum();
        assert_eq!(counted, count);
        sent
    }

    #[test]
    fn a_backlog_becomes_a_few_that_end_with_its_last_line() {
        let sent = flood(500, Duration::ZERO, |_| "bob".into());
        let seqs: Vec<_> = sent.iter().map(|it| it.seq).collect();
        assert_eq!(seqs, [1, 2, 3, 4, 5, 500]);
    }

    #[test]
    fn many_senders_are_a_flood_too() {
        assert_eq!(flood(500, Duration::ZERO, |seq| seq.to_string()).len(), 13);
    }

    #[test]
    fn an_hour_of_flood_comes_to_about_two_a_minute() {
        for senders in [1, 1000] {
            let sent = flood(3600, Duration::from_secs(1), |it| {
                (it % senders).to_string()
            });
            assert!((60..=200).contains(&sent.len()), "{}", sent.len());
        }
    }

    #[test]
    fn an_ordinary_conversation_is_never_held_back() {
        assert_eq!(flood(100, COOLING, |_| "bob".into()).len(), 100);
    }

    #[test]
    fn a_flood_does_not_hold_up_another_conversation() {
        let (mut pacer, now) = (Pacer::default(), Instant::now());
        (0..100).for_each(|seq| pacer.add(alert("#c", seq), Duration::ZERO, now));
        pacer.add(alert("bob", 100), Duration::ZERO, now);
        assert_eq!(pacer.take_due(now).last().unwrap().conversation, "bob");
    }

    #[test]
    fn what_is_read_within_the_grace_is_neither_sent_nor_counted() {
        let (mut pacer, now, grace) = (Pacer::default(), Instant::now(), Duration::from_secs(3));
        for seq in 0..100 {
            pacer.add(alert("bob", seq), grace, now);
            assert!(pacer.take_due(now).is_empty());
            pacer.cancel(|it| it.seq == seq);
            pacer.cool("bob");
        }
        pacer.add(alert("bob", 100), Duration::ZERO, now);
        assert_eq!(pacer.take_due(now).len(), 1);
        assert_eq!(pacer.deadline(), None);
    }
}
