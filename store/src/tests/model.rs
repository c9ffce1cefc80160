//! Every kind of read against a plain list, across indexing, deletion and restarts.

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use super::*;

const CONVERSATIONS: [&str; 4] = ["#a", "#ab", "bob", "#ä"];
const WORDS: [&str; 6] = ["red", "green", "blue", "one", "two", "три"];
const NICKS: [&str; 3] = ["Bob", "bobby", "carol"];

struct Model {
    rng: StdRng,
    now: i64,
    entries: Vec<(NetworkId, Stored)>,
}

#[test]
fn reads_agree_with_a_list() {
    for seed in 0..3 {
        let (dir, mut store) = open();
        let networks = [
            add_session(&store, "alice").id,
            add_session(&store, "eve").id,
        ];
        let mut model = Model {
            rng: StdRng::seed_from_u64(seed),
            now: 1000,
            entries: Vec::new(),
        };
        for _ in 0..120 {
            let network = networks[model.rng.random_range(0..2)];
            match model.rng.random_range(0..40) {
                0 => model.delete(&store, network),
                1 => {
                    drop(store);
                    store = Store::open(dir.path(), None).unwrap();
                }
                2..12 => store.db.catch_up().unwrap(),
                _ => model.append(&store, network),
            }
            for _ in 0..3 {
                model.check_history(&store, network);
                model.check_search(&store, network);
            }
            model.check_network(&store, network);
        }
        store.check_integrity().unwrap();
    }
}

impl Model {
    fn append(&mut self, store: &Store, network: NetworkId) {
        store.reserve(self.rng.random_range(0..300));
        let entries: Vec<_> = (0..self.rng.random_range(1..150))
            .map(|_| self.entry())
            .collect();
        let numbered = (save(store, network, entries.clone())..).zip(entries);
        self.entries
            .extend(numbered.map(|(seq, entry)| (network, Stored { seq, entry })));
    }

    fn entry(&mut self) -> Entry {
        // Many entries share a millisecond, and now and then the clock steps back.
        self.now += if self.rng.random_ratio(1, 300) {
            -100
        } else {
            self.rng.random_range(0..3)
        };
        let is_message = self.rng.random_ratio(3, 4);
        let count = if is_message {
            1
        } else {
            self.rng.random_range(0..4)
        };
        Entry {
            time: self.now,
            kind: self.rng.random(),
            flags: self.rng.random(),
            source: format!("{}!u@h", self.pick(&NICKS)),
            target: self.pick(&CONVERSATIONS),
            subject: self.pick(&NICKS),
            text: [self.pick(&WORDS), self.pick(&WORDS)].join(" "),
            conversations: (0..count).map(|_| self.pick(&CONVERSATIONS)).collect(),
            is_message,
            sealed: self.rng.random_ratio(1, 20),
        }
    }

    fn delete(&mut self, store: &Store, network: NetworkId) {
        let name = self
            .rng
            .random_ratio(3, 4)
            .then(|| self.pick(&CONVERSATIONS));
        let mut count = 0;
        self.entries.retain_mut(|(owner, Stored { entry, .. })| {
            if *owner != network
                || name
                    .as_ref()
                    .is_some_and(|n| !entry.conversations.contains(n))
            {
                return true;
            }
            count += 1;
            entry
                .conversations
                .retain(|other| name.as_ref().is_some_and(|name| name != other));
            !entry.conversations.is_empty()
        });
        assert_eq!(store.delete_history(network, name.as_deref()), Ok(count));
    }

    fn check_history(&mut self, store: &Store, network: NetworkId) {
        let (from, limit) = self.limit();
        let query = History {
            conversation: self.pick(&CONVERSATIONS),
            after: self.bound(),
            before: self.bound(),
            events: self.rng.random(),
            from,
            limit,
        };
        let expected = self.select(network, from, limit, |Stored { seq, entry }| {
            let compare = |bound| match bound {
                Bound::Seq(other) => seq.cmp(&other),
                Bound::Time(other) => entry.time.cmp(&other),
            };
            entry.conversations.contains(&query.conversation)
                && (query.events || entry.is_message)
                && query.after.is_none_or(|bound| compare(bound).is_gt())
                && query.before.is_none_or(|bound| compare(bound).is_lt())
        });
        assert_eq!(
            store.history(network, &query).unwrap(),
            expected,
            "{query:?}"
        );
    }

    fn check_search(&mut self, store: &Store, network: NetworkId) {
        let (from, limit) = self.limit();
        let words: Vec<_> = (0..self.rng.random_range(0..3))
            .map(|_| self.pick(&WORDS))
            .collect();
        let query = Search {
            text: words.join(", ").to_uppercase(),
            sender: self
                .rng
                .random::<bool>()
                .then(|| self.pick(&NICKS).to_uppercase()),
            conversation: self.rng.random::<bool>().then(|| self.pick(&CONVERSATIONS)),
            after: self.time(),
            before: self.time(),
            from,
            limit,
        };
        let prefix = query
            .sender
            .as_ref()
            .map(|nick| format!("{nick}!"))
            .unwrap_or_default();
        let expected = self.select(network, from, limit, |Stored { entry, .. }| {
            entry.is_message
                && words.iter().all(|word| entry.text.contains(word))
                && entry.source.to_uppercase().starts_with(&prefix)
                && query
                    .conversation
                    .as_ref()
                    .is_none_or(|name| entry.conversations.contains(name))
                && query.after.is_none_or(|time| entry.time > time)
                && query.before.is_none_or(|time| entry.time < time)
        });
        assert_eq!(
            store.search(network, &query).unwrap(),
            expected,
            "{query:?}"
        );
    }

    fn check_network(&mut self, store: &Store, network: NetworkId) {
        let ((from, limit), after, events) = (self.limit(), self.seq(), self.rng.random());
        let wanted = |stored: &Stored| events || stored.entry.is_message;
        let missed = self.select(network, End::Oldest, limit, |s| wanted(s) && s.seq > after);
        assert_eq!(store.replay(network, after, events, limit).unwrap(), missed);
        let tail = self.select(network, End::Newest, limit, wanted);
        assert_eq!(store.tail(network, events, limit).unwrap(), tail);

        let (after, limit) = (self.time(), limit % 5);
        let latest = |name: &str| {
            let is_in = |s: &Stored| s.entry.is_message && s.entry.conversations == [name];
            let latest = self.select(network, End::Newest, 1, is_in).pop()?;
            Some(Target {
                conversation: name.into(),
                latest,
            })
        };
        let mut targets: Vec<_> = CONVERSATIONS.into_iter().filter_map(latest).collect();
        targets.retain(|target| after.is_none_or(|time| target.latest.entry.time > time));
        for target in &mut targets {
            target.latest.entry.text.clear();
        }
        targets.sort_by_key(|target| (target.latest.entry.time, target.latest.seq));
        assert_eq!(
            store.targets(network, after, None, from, limit).unwrap(),
            cut(&targets, from, limit)
        );
    }

    fn select(
        &self,
        network: NetworkId,
        from: End,
        limit: usize,
        test: impl Fn(&Stored) -> bool,
    ) -> Vec<Stored> {
        let own = self
            .entries
            .iter()
            .filter(|(owner, stored)| *owner == network && test(stored));
        cut(&own.collect::<Vec<_>>(), from, limit)
            .iter()
            .map(|(_, stored)| stored.clone())
            .collect()
    }

    fn pick(&mut self, choices: &[&str]) -> String {
        choices.choose(&mut self.rng).unwrap().to_string()
    }

    fn limit(&mut self) -> (End, usize) {
        let from = if self.rng.random() {
            End::Oldest
        } else {
            End::Newest
        };
        (from, *[0, 1, 7, 53, 1004].choose(&mut self.rng).unwrap())
    }

    fn seq(&mut self) -> u64 {
        let near = self
            .entries
            .choose(&mut self.rng)
            .map_or(u64::MAX, |(_, stored)| stored.seq);
        near - self.rng.random_range(0..2)
    }

    fn time(&mut self) -> Option<i64> {
        let time = self.entries.choose(&mut self.rng)?.1.entry.time;
        self.rng.random::<bool>().then_some(time)
    }

    fn bound(&mut self) -> Option<Bound> {
        if self.rng.random_ratio(1, 3) {
            Some(Bound::Seq(self.seq()))
        } else {
            self.time().map(Bound::Time)
        }
    }
}

fn cut<T>(all: &[T], from: End, limit: usize) -> &[T] {
    match from {
        End::Oldest => &all[..limit.min(all.len())],
        End::Newest => &all[all.len().saturating_sub(limit)..],
    }
}
