use super::*;

const HOUR: i64 = 3_600_000;

fn fill(store: &Store, network: NetworkId, time: i64, word: &str, count: usize) {
    let padding = "and so on ".repeat(20);
    save(
        store,
        network,
        (0..count).map(|n| message("#c", time, &format!("{word} {n} {padding}"))),
    );
    store.db.catch_up().unwrap();
}

/// The size once the logs have been folded into the files.
fn settled_size(dir: &Path, store: Store) -> (u64, Store) {
    drop(store);
    let store = Store::open(dir, None).unwrap();
    let size = |name| std::fs::metadata(dir.join(name)).unwrap().len();
    (size("silcbnc.db") + size("index.db"), store)
}

#[test]
fn old_entries_expire_by_themselves_and_the_files_shrink() {
    let (dir, store) = open();
    let network = add_session(&store, "alice").id;
    let now = now_millis();
    fill(&store, network, now + 10_000 * HOUR, "misdated", 600);
    fill(&store, network, now - 3 * HOUR, "antiquated", 6000);
    fill(&store, network, now - HOUR, "recent", 100);
    let (before, store) = settled_size(dir.path(), store);

    store.set_retention(Retention {
        max_age: Some(Duration::from_secs(7200)),
        max_size: None,
    });
    wait_until(|| store.size() < before / 3);
    assert_eq!(store.enforce_retention(now), Ok(0));
    assert_eq!(texts(&store, network).len(), 700);
    assert_eq!(find(&store, network, "recent").len(), 100);
    assert!(!on_disk(dir.path(), "ntiquated"));
    store.check_integrity().unwrap();
}

#[test]
fn size_limit_keeps_the_newest_entries() {
    let (dir, store) = open();
    let network = add_session(&store, "alice").id;
    fill(&store, network, 1, "line", 9000);
    let all = texts(&store, network);
    store.set_retention(Retention {
        max_age: None,
        max_size: Some(1_000_000),
    });
    store.enforce_retention(2).unwrap();
    assert!(
        (700_000..=1_000_000).contains(&store.size()),
        "{}",
        store.size()
    );
    let kept = texts(&store, network);
    assert!(all.ends_with(&kept));
    assert_eq!(store.enforce_retention(2), Ok(0));
    let (_, store) = settled_size(dir.path(), store);
    assert_eq!(find(&store, network, "line"), kept);
}

#[test]
fn deleted_conversation_leaves_no_text_behind() {
    let (dir, store) = open();
    let network = add_session(&store, "alice").id;
    let pair = |n| {
        [
            message("#keep", n, "harmless"),
            message("#quagga", n, "xylophone secrets"),
        ]
    };
    save(&store, network, (0..2000).flat_map(pair));
    store.db.catch_up().unwrap();
    save(&store, network, (0..10).flat_map(pair));

    assert_eq!(store.delete_history(network, Some("#quagga")), Ok(2010));
    assert!(!on_disk(dir.path(), "ylophone") && !on_disk(dir.path(), "quagga"));
    assert_eq!(texts(&store, network), vec!["harmless"; 2010]);
}

#[test]
fn deleted_messages_leave_nothing_in_the_word_index() {
    let (_dir, store) = open();
    let network = add_session(&store, "alice").id;
    let rows = || {
        let sql = "SELECT (SELECT count(*) FROM postings) + (SELECT count(*) FROM members)";
        sql::number(&store.db.index.lock(), sql, []).unwrap()
    };
    fill(&store, network, 1, "xylophone", 1000);
    assert!(rows() > 0);
    store.delete_history(network, Some("#c")).unwrap();
    assert_eq!(rows(), 0);
    fill(&store, network, 1, "later", 1000);
    assert_eq!(find(&store, network, "later").len(), 1000);
}

#[test]
fn deletion_that_was_cut_short_is_finished_at_the_next_start() {
    let (dir, store) = open();
    let network = add_session(&store, "alice").id;
    fill(&store, network, 1, "xylophone", 10);
    let index = store.db.index.lock();
    store
        .db
        .writer
        .hold(|main| main.execute("DELETE FROM users", []))
        .unwrap();
    drop(index);
    drop(store);
    assert!(on_disk(dir.path(), "xylophone"));
    let _store = Store::open(dir.path(), None).unwrap();
    wait_until(|| !on_disk(dir.path(), "ylophone"));
}

#[test]
fn search_text_is_never_an_operator() {
    let (_dir, store) = open();
    let network = add_session(&store, "alice").id;
    save(
        &store,
        network,
        ["cats or dogs", "cats", "dogs NOT near"].map(|t| message("#c", 1, t)),
    );
    fill(&store, network, 1, "padding", 400);
    for (query, expected) in [
        ("cats OR dogs", &["cats or dogs"][..]),
        ("dogs NOT", &["dogs NOT near"]),
        ("NEAR(dogs", &["dogs NOT near"]),
        ("\"cats", &["cats or dogs", "cats"]),
        ("*ats", &[]),
        ("c?t*", &[]),
        ("terms:cats", &[]),
        ("_cb", &[]),
        ("'; --\0", &[]),
        (&"cats ".repeat(5000), &["cats or dogs", "cats"]),
    ] {
        assert_eq!(find(&store, network, query), expected, "{query}");
    }
}
