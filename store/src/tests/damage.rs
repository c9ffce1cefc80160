//! Files that are damaged, lost, or of another time than the rest.

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::*;

fn contents(dir: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let paths = fs::read_dir(dir).unwrap().map(|file| file.unwrap().path());
    paths
        .filter_map(|path| Some((path.clone(), fs::read(path).ok()?)))
        .collect()
}

/// Both `check` and `open` refuse with these words, and leave every file as it is.
#[track_caller]
fn assert_refused(dir: &Path, words: &str) {
    let before = contents(dir);
    for error in [
        Store::check(dir, None).unwrap_err(),
        Store::open(dir, None).unwrap_err(),
    ] {
        assert!(error.to_string().contains(words), "{error}");
    }
    assert!(contents(dir) == before);
}

/// An indexed store, with 700 lines in two conversations.
fn filled() -> (TempDir, Store, NetworkId) {
    let (dir, store) = open();
    let network = add_session(&store, "alice").id;
    let line = |n| {
        message(
            ["#a", "#b"][n as usize % 2],
            n,
            &format!("line w{} n{n}", n % 7),
        )
    };
    save(&store, network, (0..700).map(line));
    store.db.catch_up().unwrap();
    (dir, store, network)
}

/// What each kind of read finds.
fn reads(store: &Store, network: NetworkId) -> impl PartialEq + use<> {
    let query = History {
        conversation: "#b".into(),
        limit: 999,
        ..History::default()
    };
    (
        texts(store, network),
        store.history(network, &query).unwrap(),
        store.targets(network, None, None, End::Newest, 9).unwrap(),
        ["w3", "n5", "n350"].map(|word| find(store, network, word)),
    )
}

fn overwrite(path: &Path, at: u64, bytes: &[u8]) {
    let file = fs::File::options().write(true).open(path).unwrap();
    file.write_all_at(bytes, at).unwrap();
}

#[test]
fn used_directory_without_its_database_is_refused_untouched() {
    let (dir, store) = open();
    drop(store);
    let (dir, main) = (dir.path(), dir.path().join("silcbnc.db"));
    Store::check(dir, None).unwrap();
    fs::write(&main, "").unwrap();
    assert_refused(dir, "silcbnc.db is empty");
    fs::write(&main, "\n").unwrap();
    assert_refused(dir, "silcbnc.db is empty");
    let other = |sql| {
        rusqlite::Connection::open(&main)
            .unwrap()
            .execute_batch(sql)
            .unwrap()
    };
    other("VACUUM");
    assert_refused(dir, "silcbnc.db holds no data");
    other("CREATE TABLE recipes (name)");
    assert_refused(dir, "silcbnc.db is not a database of silcbnc");
    fs::remove_file(&main).unwrap();
    assert_refused(dir, "silcbnc restore");

    for name in ["installed", "index.db"] {
        assert_refused(dir, name);
        fs::remove_file(dir.join(name)).unwrap();
    }
    fs::create_dir(dir.join("files")).unwrap();
    for name in ["files/0.data", "silcbnc.db-wal"] {
        fs::write(dir.join(name), "x").unwrap();
        assert_refused(dir, "silcbnc.db is missing");
        fs::remove_file(dir.join(name)).unwrap();
    }
    Store::check(dir, None).unwrap();
    Store::open(dir, None).unwrap();
}

#[test]
fn check_creates_nothing_and_knows_a_wrong_key() {
    let (dir, store) = open();
    drop(store);
    let (new, key) = (dir.path().join("new?#%"), dir.path().join("key"));
    Store::check(&new, None).unwrap();
    fs::write(&key, "no key").unwrap();
    assert_eq!(
        Store::check(&new, Some(&key)),
        Err(Error::MasterKeyInvalid(key.clone()))
    );
    assert!(!new.exists());
    drop(Store::open(&new, None).unwrap());
    fs::write(&key, "ab".repeat(32)).unwrap();
    assert_eq!(
        Store::check(&new, Some(&key)),
        Err(Error::MasterKeyWrong(key))
    );
}

#[test]
fn log_of_a_crash_is_neither_applied_to_a_backup_nor_folded_in_by_a_refusal() {
    let (dir, store, _) = filled();
    let (crashed, backup) = (tempfile::tempdir().unwrap(), dir.path().join("copy"));
    store.backup(&backup).unwrap();
    for name in ["silcbnc.db", "silcbnc.db-wal", "lock"] {
        fs::copy(dir.path().join(name), crashed.path().join(name)).unwrap();
    }
    assert_refused(crashed.path(), "master.key is missing");
    fs::copy(&backup, crashed.path().join("silcbnc.db")).unwrap();
    assert_refused(
        crashed.path(),
        "silcbnc.db-wal is left from another database",
    );
}

#[test]
fn restore_is_noted_once_and_gives_out_no_id_again() {
    let (dir, store) = open();
    let (alice, gone) = (
        add_session(&store, "alice"),
        add_session(&store, "gone").user,
    );
    store.remove_user(gone).unwrap();
    store.backup(&dir.path().join("copy")).unwrap();
    let lost = add_session(&store, "lost").user;
    let is_restored = |store: &Store| {
        store
            .load_session(alice.id)
            .unwrap()
            .preferences
            .contains_key(RESTORED)
    };
    assert!(!is_restored(&store));
    drop(store);

    fs::rename(dir.path().join("copy"), dir.path().join("silcbnc.db")).unwrap();
    let store = Store::open(dir.path(), None).unwrap();
    assert_ne!(add_session(&store, "new").user, lost);
    assert_eq!(store.removed_users(), Ok(vec![gone]));
    assert!(is_restored(&store));
    store.set_preference(alice.id, RESTORED, None).unwrap();
    drop(store);
    assert!(!is_restored(&Store::open(dir.path(), None).unwrap()));
}

#[test]
fn any_copy_is_taken_for_a_restore_and_so_is_a_stop_with_secrets_unsaved() {
    let (dir, store) = open();
    let network = add_session(&store, "alice").id;
    let was_restored = |dir: &Path| {
        let store = Store::open(dir, None).unwrap();
        let preferences = store.load_session(network).unwrap().preferences;
        store.set_preference(network, RESTORED, None).unwrap();
        preferences.contains_key(RESTORED)
    };
    store.set_secrets_behind(network, true);
    store.set_secrets_behind(network, false);
    drop(store);
    let (dir, old) = (dir.path(), contents(dir.path()));
    assert!(!was_restored(dir));

    let elsewhere = tempfile::tempdir().unwrap();
    for place in [elsewhere.path(), dir] {
        for (path, bytes) in &old {
            fs::write(place.join(path.file_name().unwrap()), bytes).unwrap();
        }
        assert!(was_restored(place) && !was_restored(place));
    }
    Store::open(dir, None)
        .unwrap()
        .set_secrets_behind(network, true);
    assert!(was_restored(dir));
}

#[test]
fn copy_of_the_running_database_is_taken_for_a_restore_once_a_secret_has_changed() {
    let (dir, store) = open();
    let network = add_session(&store, "alice").id;
    let old = contents(dir.path());
    store
        .put_secret(network, "key", "bob", &vec![1].into())
        .unwrap();
    drop(store);
    for (path, bytes) in &old {
        if path.to_string_lossy().contains("silcbnc.db") {
            fs::write(path, bytes).unwrap();
        }
    }
    let session = Store::open(dir.path(), None).unwrap().load_session(network);
    assert!(session.unwrap().preferences.contains_key(RESTORED));
}

#[test]
fn damage_to_what_a_start_reads_is_refused_untouched() {
    let (dir, store, _) = filled();
    let sql = "SELECT rootpage FROM sqlite_schema WHERE name = 'networks'";
    let page = store.db.read(|main| sql::number(main, sql, [])).unwrap() as u64;
    drop(store);
    overwrite(
        &dir.path().join("silcbnc.db"),
        (page - 1) * 4096,
        &[0x55; 4096],
    );
    assert_refused(dir.path(), "the store is damaged");
}

#[test]
fn any_damage_to_a_closed_index_is_harmless() {
    let (dir, store, network) = filled();
    let expected = reads(&store, network);
    drop(store);
    let path = dir.path().join("index.db");
    let whole = fs::read(&path).unwrap();
    let mut rng = StdRng::seed_from_u64(4);
    let used: Vec<_> = (0..whole.len()).filter(|at| whole[*at] != 0).collect();
    for round in 0..60 {
        let (mut bytes, at) = (whole.clone(), used[rng.random_range(0..used.len())]);
        match round % 6 {
            0 => bytes.truncate(at),
            1 => bytes[at..].iter_mut().take(300).for_each(|byte| *byte = 0),
            _ => bytes[at] ^= 1 << rng.random_range(0..8),
        }
        fs::write(&path, bytes).unwrap();
        let store = Store::open(dir.path(), None).unwrap();
        assert!(
            reads(&store, network) == expected,
            "round {round}, byte {at}"
        );
        store.db.catch_up().unwrap();
        assert_eq!((store.check_integrity(), store.failure()), (Ok(()), None));
    }
}

#[test]
fn index_that_is_damaged_in_use_is_read_around_and_rebuilt() {
    let (dir, store, network) = filled();
    let expected = reads(&store, network);
    sql::checkpoint(&store.db.index.lock(), "TRUNCATE").unwrap();
    store.db.index.readers.keep(0);
    let path = dir.path().join("index.db");
    overwrite(&path, 3 * 4096, &[0x55; 4 * 4096]);
    assert!(reads(&store, network) == expected);

    let indexed = |index: &_| sql::number(index, "SELECT indexed FROM state", []);
    let last = store.last_seq() as i64;
    wait_until(|| {
        !on_disk(dir.path(), "UUUUUUUU") && store.db.index.read(indexed) == Some(Ok(last))
    });
    assert!(reads(&store, network) == expected);
    assert_eq!((store.check_integrity(), store.failure()), (Ok(()), None));
}

#[test]
fn index_of_another_time_is_not_believed() {
    let (dir, store, network) = filled();
    let expected = reads(&store, network);
    drop(store);
    let old = contents(dir.path());
    let put_back =
        |name: &str| fs::write(dir.path().join(name), &old[&dir.path().join(name)]).unwrap();
    let delete = || {
        let store = Store::open(dir.path(), None).unwrap();
        assert_eq!(store.delete_history(network, Some("#b")), Ok(350));
    };

    delete();
    put_back("silcbnc.db");
    assert!(reads(&Store::open(dir.path(), None).unwrap(), network) == expected);
    delete();
    put_back("index.db");
    let store = Store::open(dir.path(), None).unwrap();
    store.db.catch_up().unwrap();
    let streams = sql::number(&store.db.index.lock(), "SELECT count(*) FROM streams", []);
    assert_eq!(streams, Ok(2));
}

#[test]
fn main_database_that_is_damaged_or_removed_in_use_is_reported() {
    let (dir, store, network) = filled();
    store.flush().unwrap();
    store.db.truncate_log().unwrap();
    store.db.readers.keep(0);
    let path = dir.path().join("silcbnc.db");
    let at = fs::read(&path)
        .unwrap()
        .windows(5)
        .position(|it| it == b" n350")
        .unwrap();
    overwrite(&path, (at - at % 4096) as u64, &[0x55; 4096]);
    assert!(matches!(
        store.replay(network, 0, true, 999),
        Err(Error::Damaged(_))
    ));
    assert!(store.failure().unwrap().to_string().contains("silcbnc.db"));

    fs::remove_file(&path).unwrap();
    assert!(store.flush().is_err());
    assert!(
        store
            .failure()
            .unwrap()
            .to_string()
            .contains("removed or replaced")
    );
}
