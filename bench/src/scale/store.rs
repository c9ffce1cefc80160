//! The store alone, filled through its library: many users, and queries that are hard for it.

use std::pin::pin;
use std::task::{Context, Poll, Waker};
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use anyhow::{Result, ensure};
use store::{Bound, End, Entry, History, NetworkId, NetworkSettings, Retention, Search, Store};
use tempfile::TempDir;

use crate::corpus::{Corpus, word};
use crate::process::Meter;
use crate::report::{Figures, median_time, micros};

const USERS: usize = 10;
const CHANNELS: usize = 10;
const BATCH: usize = 100;
/// One message in this many is sealed.
const SEALED: usize = 101;
/// Milliseconds between messages.
const STEP: i64 = 1000;

pub(crate) fn run(messages: usize) -> Result<Figures> {
    let home = TempDir::new()?;
    let store = Store::open(home.path(), None)?;
    let networks = (0..USERS)
        .map(|user| add_network(&store, user))
        .collect::<Result<Vec<_>>>()?;
    let now = SystemTime::now().duration_since(UNIX_EPOCH)?.as_millis() as i64;
    let first = now - messages as i64 * STEP;
    let middle = (first + now) / 2;
    let mut figures = Figures::default();

    let meter = Meter::own();
    let before = meter.cpu()?;
    let making = fill(&store, &networks, messages, first)?;
    let cpu = meter.settled_cpu(crate::contender::silcbnc::DEFERRAL)? - before - making;
    figures.add(
        "CPU to store and index a message, µs",
        micros(cpu) / messages as f64,
    );
    store.flush()?;
    figures.add(
        "size on disk, MiB",
        store.size() as f64 / f64::from(1 << 20),
    );
    figures.add("memory, MiB", meter.memory()? / 1024.0);

    let network = networks[0];
    let pages = [
        ("latest 100", None),
        ("100 before a time half way", Some(Bound::Time(middle))),
    ];
    for (label, before) in pages {
        let query = History {
            conversation: "#c0".into(),
            before,
            limit: 100,
            ..History::default()
        };
        let time = median_time(21, || {
            expect(store.history(network, &query)?.len(), 100..=100)
        })?;
        figures.add(&format!("{label}, ms"), time);
    }
    let targets = || {
        expect(
            store.targets(network, None, None, End::Newest, 100)?.len(),
            CHANNELS..=CHANNELS,
        )
    };
    figures.add("list of conversations, ms", median_time(21, targets)?);

    let search = |text: String| Search {
        text,
        limit: 100,
        ..Search::default()
    };
    let searches = [
        ("the commonest word", search(word(1)), 100..=100),
        ("a rare word", search(word(5000)), 1..=100),
        (
            "two middling words",
            search(format!("{} {}", word(50), word(60))),
            1..=100,
        ),
        ("a word that is not there", search("absent".into()), 0..=0),
        (
            "a common word, by a sender who is not there",
            Search {
                sender: Some("nobody".into()),
                ..search(word(1))
            },
            0..=0,
        ),
        (
            "a common word, in one channel, before a time",
            Search {
                conversation: Some("#c3".into()),
                before: Some(middle),
                ..search(word(2))
            },
            100..=100,
        ),
    ];
    for (label, query, count) in searches {
        let time = median_time(5, || {
            expect(store.search(network, &query)?.len(), count.clone())
        })?;
        figures.add(&format!("search for {label}, ms"), time);
    }

    drop(store);
    let start = Instant::now();
    let store = Store::open(home.path(), None)?;
    figures.add("opening it, ms", start.elapsed().as_secs_f64() * 1e3);

    let before = meter.cpu()?;
    let max_age = Some(Duration::from_millis((now - first) as u64 * 9 / 10));
    store.set_retention(Retention {
        max_age,
        max_size: None,
    });
    store.enforce_retention(now)?;
    figures.add(
        "CPU to expire a tenth, s",
        (meter.settled_cpu(Duration::ZERO)? - before).as_secs_f64(),
    );
    let before = meter.cpu()?;
    store.delete_history(networks[1], Some("#c1"))?;
    figures.add(
        "CPU to delete one conversation, s",
        (meter.cpu()? - before).as_secs_f64(),
    );
    store.flush()?;
    figures.add(
        "size on disk after both, MiB",
        store.size() as f64 / f64::from(1 << 20),
    );
    Ok(figures)
}

fn add_network(store: &Store, user: usize) -> Result<NetworkId> {
    let user = store.add_user(&format!("u{user}"), "", false, &"".into())?;
    Ok(store.add_network(user.id, NetworkSettings::default())?.id)
}

/// Half of all messages go to the first network. Returns the CPU time that making them took.
fn fill(store: &Store, networks: &[NetworkId], messages: usize, first: i64) -> Result<Duration> {
    let cpu = || {
        Ok::<_, anyhow::Error>(Duration::from(
            nix::time::ClockId::CLOCK_THREAD_CPUTIME_ID.now()?,
        ))
    };
    let (mut corpus, mut making) = (Corpus::new(), Duration::ZERO);
    for start in (0..messages).step_by(BATCH) {
        let before = cpu()?;
        let entry = |(n, text): (usize, String)| {
            let target = format!("#c{}", n / 2 % CHANNELS);
            let entry = Entry {
                time: first + n as i64 * STEP,
                source: format!("peer{0}!peer{0}@host.example", n % 97),
                conversations: vec![target.clone()],
                target,
                text,
                is_message: true,
                sealed: n % SEALED == 0,
                ..Entry::default()
            };
            (networks[n % 2 * (1 + n / 2 % (USERS - 1))], entry)
        };
        let batch: Vec<_> = (start..).zip(corpus.take(BATCH)).map(entry).collect();
        making += cpu()? - before;
        for (network, entry) in batch {
            store.append(network, [entry]);
        }
        let mut commit = pin!(store.commit());
        loop {
            match commit
                .as_mut()
                .poll(&mut Context::from_waker(Waker::noop()))
            {
                Poll::Ready(result) => break result?,
                Poll::Pending => std::thread::sleep(Duration::from_millis(1)),
            }
        }
    }
    Ok(making)
}

fn expect(found: usize, expected: std::ops::RangeInclusive<usize>) -> Result<()> {
    ensure!(
        expected.contains(&found),
        "found {found} results, expected {expected:?}"
    );
    Ok(())
}
