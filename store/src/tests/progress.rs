//! A session's place in its server's stream.

use super::*;

fn keep(
    store: &Store,
    network: NetworkId,
    texts: &[&str],
    position: u64,
    parts: &[(u64, Option<&str>)],
) {
    let entries = texts.iter().map(|it| message("#c", 1, it)).collect();
    let parts = parts
        .iter()
        .map(|(number, it)| (*number, it.map(Into::into)))
        .collect();
    store.append_with(
        network,
        entries,
        Progress {
            position,
            is_whole: false,
            parts,
        },
    );
}

#[test]
fn position_and_parts_are_the_latest_with_or_without_entries() {
    let (dir, store) = open();
    let [ann, bob] = ["ann", "bob"].map(|it| add_session(&store, it).id);
    let expect = |store: &Store, position, parts: &[&str]| {
        block_on(store.commit()).unwrap();
        assert_eq!(
            store.progress(ann).unwrap(),
            (position, parts.iter().map(|it| (*it).into()).collect())
        );
    };
    store.append_with(
        ann,
        Vec::new(),
        Progress {
            is_whole: true,
            ..Default::default()
        },
    );
    keep(
        &store,
        ann,
        &["one"],
        1,
        &[(0, Some("a key to keep")), (7, Some("passing"))],
    );
    expect(&store, 1, &["a key to keep", "passing"]);
    keep(&store, ann, &["two", "three"], 3, &[]);
    keep(&store, bob, &["other"], 99, &[]);
    expect(&store, 3, &["a key to keep", "passing"]);
    keep(&store, ann, &["four"], 4, &[]);
    keep(&store, ann, &[], 5, &[(7, None)]);
    expect(&store, 5, &["a key to keep"]);
    keep(&store, ann, &["six"], 6, &[]);
    drop(store);
    assert!(!on_disk(dir.path(), "a key to keep"));
    let store = Store::open(dir.path(), None).unwrap();
    expect(&store, 6, &["a key to keep"]);
    store.append_with(
        ann,
        Vec::new(),
        Progress {
            is_whole: true,
            ..Default::default()
        },
    );
    expect(&store, 0, &[]);
}
