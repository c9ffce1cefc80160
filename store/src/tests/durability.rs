use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};
use std::sync::mpsc;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::*;

const CHILD_DIR: &str = "STORE_TEST_CHILD_DIR";

/// Runs itself as a child, which reports what it "showed" until it is killed.
#[test]
fn all_that_was_shown_survives_a_kill_and_no_number_is_reused() {
    if let Some(dir) = std::env::var_os(CHILD_DIR) {
        return write_until_killed(Path::new(&dir));
    }
    let (dir, store) = open();
    let network = add_session(&store, "alice").id;
    drop(store);
    let mut rng = StdRng::seed_from_u64(9);
    let mut highest = 0;
    for _ in 0..6 {
        let mut child = Command::new(std::env::current_exe().unwrap())
            .args(["survives_a_kill", "--nocapture"])
            .env(CHILD_DIR, dir.path())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let lines = BufReader::new(child.stdout.take().unwrap())
            .lines()
            .map(|line| line.unwrap());
        let mut reports = lines.filter_map(|line| line.strip_prefix("shown ")?.parse::<u64>().ok());
        let mut shown: Vec<_> = reports.by_ref().take(rng.random_range(1..1500)).collect();
        child.kill().unwrap();
        child.wait().unwrap();
        shown.extend(reports);

        assert!(shown[0] > highest);
        let store = Store::open(dir.path(), None).unwrap();
        store.check_integrity().unwrap();
        let stored = store.replay(network, highest, true, shown.len()).unwrap();
        assert_eq!(
            stored.iter().map(|stored| stored.seq).collect::<Vec<_>>(),
            shown
        );
        let query = Search {
            text: "words".into(),
            limit: 10_000,
            ..Search::default()
        };
        assert_eq!(
            store.search(network, &query).unwrap().len(),
            texts(&store, network).len()
        );
        highest = store.last_seq();
        assert!(highest >= shown[shown.len() - 1] + 1000);
    }
}

fn write_until_killed(dir: &Path) {
    let store = Store::open(dir, None).unwrap();
    let network = store.all_networks().unwrap()[0].id;
    for n in 0..1600 {
        let seq = store.append(network, [message("#c", n, "some words")]);
        store.reserve(1000);
        block_on(store.commit()).unwrap();
        println!("\nshown {seq}");
        if n % 10 == 0 {
            store.db.catch_up().unwrap();
        }
    }
    thread::sleep(Duration::from_secs(60));
}

#[test]
fn full_disk_is_reported_and_what_was_held_is_saved_when_space_returns() {
    let (_dir, store) = open();
    let network = add_session(&store, "alice").id;
    save(&store, network, [message("#c", 0, "before")]);
    let limit = |pages: u32| {
        store
            .db
            .writer
            .hold(|main| main.pragma_update(None, "max_page_count", pages))
            .unwrap();
    };

    limit(1);
    let big = "x".repeat(60_000);
    for n in 0..200 {
        store.append(network, [message("#c", n, &big)]);
        assert_eq!(block_on(store.commit()), Err(Error::Full));
    }
    assert_eq!(store.failure(), Some(Error::Full));
    assert_eq!(
        store.put_secret(network, "k", "n", &big.as_str().into()),
        Err(Error::Full)
    );
    // What waits is read like the rest, so that a device which attaches now does not skip it.
    let waiting = texts(&store, network);
    assert_eq!((waiting.len(), waiting[0].as_str()), (71, "before"));
    assert_eq!(store.tail(network, false, 1).unwrap()[0].entry.time, 69);
    let query = History {
        conversation: "#c".into(),
        before: Some(Bound::Time(2)),
        limit: 9,
        ..History::default()
    };
    assert_eq!(store.history(network, &query).unwrap().len(), 3);
    store.load_session(network).unwrap();

    limit(1 << 30);
    wait_until(|| store.failure().is_none());
    save(&store, network, [message("#c", 0, "after")]);
    let texts = texts(&store, network);
    assert_eq!(texts.len(), 2 + (4_usize << 20).div_ceil(big.len()));
    assert_eq!(texts.last().unwrap(), "after");
    store.check_integrity().unwrap();
}

#[test]
fn busy_writer_blocks_neither_a_task_nor_a_reader() {
    let (_dir, store) = open();
    let network = add_session(&store, "alice").id;
    save(&store, network, [message("#c", 0, "one")]);
    let ((held, is_held), (release, released)) = (mpsc::channel(), mpsc::channel::<()>());
    thread::scope(|scope| {
        let writer = &store.db.writer;
        scope.spawn(move || {
            writer.hold(|_| {
                held.send(()).unwrap();
                let _ = released.recv_timeout(Duration::from_secs(60));
            })
        });
        is_held.recv().unwrap();
        store.append(network, [message("#c", 0, "two")]);
        let mut commit = pin!(store.commit());
        assert!(
            commit
                .as_mut()
                .poll(&mut Context::from_waker(Waker::noop()))
                .is_pending()
        );
        assert_eq!(texts(&store, network), ["one"]);
        drop(release);
        block_on(commit).unwrap();
    });
    assert_eq!(texts(&store, network), ["one", "two"]);
}

#[test]
fn each_of_many_sessions_reads_what_it_committed_while_indexing_goes_on() {
    let (_dir, store) = open();
    thread::scope(|scope| {
        for user in 0..8 {
            let store = &store;
            scope.spawn(move || {
                let network = add_session(store, &format!("user{user}")).id;
                let expected: Vec<_> = (0..200).map(|n| format!("{user} {n}")).collect();
                let mut last = 0;
                for (n, text) in expected.iter().enumerate() {
                    let seq = save(store, network, [message("#c", 0, text)]);
                    let new = store.replay(network, last, true, 9).unwrap();
                    assert_eq!(
                        new,
                        [Stored {
                            seq,
                            entry: message("#c", 0, text)
                        }]
                    );
                    last = seq;
                    if n % 25 == user {
                        store.db.catch_up().unwrap();
                        store.db.checkpoint().unwrap();
                    }
                }
                assert_eq!(texts(store, network), expected);
            });
        }
    });
}
