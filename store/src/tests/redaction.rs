use super::*;

/// Enough messages for several segments, of which the tenth is the one to take back.
fn filled() -> (TempDir, Store, NetworkId, u64) {
    let (dir, store) = open();
    let network = add_session(&store, "alice").id;
    let text = |n| {
        if n == 9 {
            "regrettable".into()
        } else {
            format!("line{n} here")
        }
    };
    let first = save(
        &store,
        network,
        (0..1000).map(|n| message("#c", n, &text(n))),
    );
    store.db.catch_up().unwrap();
    (dir, store, network, first + 9)
}

#[test]
fn an_entry_that_is_taken_back_is_hidden_at_once_and_then_leaves_the_disk() {
    let (dir, store, network, seq) = filled();
    let busy = store.db.index.lock();
    store.redact(network, seq).unwrap();
    assert!(find(&store, network, "regrettable").is_empty());
    assert_eq!(texts(&store, network).len(), 999);
    drop(busy);
    wait_until(|| !on_disk(dir.path(), "egrettable"));
    assert_eq!(find(&store, network, "here").len(), 999);
    store.check_integrity().unwrap();
}

#[test]
fn a_redaction_that_a_stop_cut_short_is_finished_at_the_next_start() {
    let (dir, store, network, seq) = filled();
    store
        .db
        .stop
        .store(true, std::sync::atomic::Ordering::Relaxed);
    store.redact(network, seq).unwrap();
    drop(store);
    assert!(on_disk(dir.path(), "egrettable"));
    let _store = Store::open(dir.path(), None).unwrap();
    wait_until(|| !on_disk(dir.path(), "egrettable"));
}

#[test]
fn another_networks_entry_cannot_be_taken_back() {
    let (_dir, store, network, seq) = filled();
    store.redact(add_session(&store, "bob").id, seq).unwrap();
    store.db.finish_purges().unwrap();
    assert_eq!(find(&store, network, "regrettable").len(), 1);
}

#[test]
fn the_start_of_a_word_is_found_in_indexed_messages() {
    let (_dir, store, network, _) = filled();
    assert_eq!(find(&store, network, "regret*"), ["regrettable"]);
    assert_eq!(find(&store, network, "here line10*").len(), 11);
}
