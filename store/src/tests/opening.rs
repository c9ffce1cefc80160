use std::fs;

use rusqlite::Connection;

use super::*;

#[test]
fn newer_schema_is_refused_untouched() {
    let (dir, store) = open();
    drop(store);
    let path = dir.path().join("silcbnc.db");
    Connection::open(&path)
        .unwrap()
        .pragma_update(None, "user_version", 999)
        .unwrap();
    let before = fs::read(&path).unwrap();
    let error = Store::open(dir.path(), None).unwrap_err();
    assert!(
        matches!(error, Error::NewerSchema { found: 999, .. }),
        "{error}"
    );
    assert!(fs::read(&path).unwrap() == before);
}

#[test]
fn first_start_that_died_after_its_migrations_is_completed() {
    let (dir, store) = open();
    store
        .db
        .writer
        .hold(|main| main.execute("DELETE FROM meta", []))
        .unwrap();
    drop(store);
    for later in ["installed", "index.db"] {
        fs::remove_file(dir.path().join(later)).unwrap();
    }
    let store = Store::open(dir.path(), None).unwrap();
    let user = add_session(&store, "alice").user;
    assert_eq!(store.user_key_pair(user).unwrap(), "pair".into());
}

#[test]
fn missing_or_wrong_master_key_is_refused_and_destroys_nothing() {
    let (dir, store) = open();
    let user = add_session(&store, "alice").user;
    let path = store.master_key_path().to_owned();
    drop(store);
    let key = fs::read_to_string(&path).unwrap();
    let database = fs::read(dir.path().join("silcbnc.db")).unwrap();
    let refusal = || Store::open(dir.path(), None).unwrap_err();

    fs::remove_file(&path).unwrap();
    assert_eq!(refusal(), Error::MasterKeyMissing(path.clone()));
    assert!(!path.exists());
    fs::write(&path, "ab".repeat(32)).unwrap();
    assert_eq!(refusal(), Error::MasterKeyWrong(path.clone()));
    for invalid in ["", "a passphrase", &key[1..]] {
        fs::write(&path, invalid).unwrap();
        assert_eq!(refusal(), Error::MasterKeyInvalid(path.clone()));
    }
    assert!(fs::read(dir.path().join("silcbnc.db")).unwrap() == database);

    let moved = dir.path().join("moved");
    fs::write(&moved, format!("\u{feff}{}\r\n", key.to_uppercase())).unwrap();
    let store = Store::open(dir.path(), Some(&moved)).unwrap();
    assert_eq!(store.user_key_pair(user).unwrap(), "pair".into());
}

#[test]
fn named_master_key_is_never_made_up() {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("secret");
    assert_eq!(
        Store::open(dir.path(), Some(&path)).unwrap_err(),
        Error::MasterKeyMissing(path.clone())
    );
    fs::write(&path, "07".repeat(32)).unwrap();
    Store::open(dir.path(), Some(&path)).unwrap();
    assert!(!dir.path().join("master.key").exists());
}

#[test]
fn directory_is_locked_until_the_last_handle_goes() {
    let (dir, store) = open();
    let clone = store.clone();
    drop(store);
    assert!(matches!(
        Store::open(dir.path(), None),
        Err(Error::InUse(_))
    ));
    drop(clone);
    Store::open(dir.path(), None).unwrap();
}

#[cfg(unix)]
#[test]
fn files_are_private() {
    use std::os::unix::fs::PermissionsExt;
    let root = tempfile::tempdir().unwrap();
    let dir = root.path().join("a/b");
    let store = Store::open(&dir, None).unwrap();
    store.backup(&dir.join("copy")).unwrap();
    let mode = |path: &Path| fs::metadata(path).unwrap().permissions().mode() & 0o777;
    assert_eq!(mode(&dir), 0o700);
    let modes: Vec<_> = fs::read_dir(&dir)
        .unwrap()
        .map(|file| mode(&file.unwrap().path()))
        .collect();
    assert_eq!(modes, [0o600; 8]);
}

#[test]
fn damaged_database_is_refused_and_damaged_index_is_rebuilt() {
    let (dir, store) = open();
    let network = add_session(&store, "alice").id;
    save(&store, network, [message("#c", 1, "still here")]);
    store.db.catch_up().unwrap();
    drop(store);

    fs::write(dir.path().join("index.db"), [7; 8192]).unwrap();
    let store = Store::open(dir.path(), None).unwrap();
    store.db.catch_up().unwrap();
    assert_eq!(find(&store, network, "here"), ["still here"]);
    drop(store);

    fs::write(dir.path().join("silcbnc.db"), [7; 8192]).unwrap();
    let error = Store::open(dir.path(), None).unwrap_err();
    assert!(
        matches!(&error, Error::Damaged(what) if what.contains("silcbnc.db")),
        "{error}"
    );
}

#[test]
fn backup_under_traffic_restores_a_whole_prefix() {
    let (dir, store) = open();
    let network = add_session(&store, "alice");
    let line = |n: usize| message("#c", 1, &format!("line {n}"));
    save(&store, network.id, (0..100).map(line));
    let copy = dir.path().join("copy");
    thread::scope(|scope| {
        scope.spawn(|| (100..1000).for_each(|n| _ = save(&store, network.id, [line(n)])));
        store.backup(&copy).unwrap();
    });
    assert!(matches!(store.backup(&copy), Err(Error::Exists(_))));
    store.db.catch_up().unwrap();
    drop(store);

    // The old index is left in place, and must not be believed.
    fs::copy(&copy, dir.path().join("silcbnc.db")).unwrap();
    let store = Store::open(dir.path(), None).unwrap();
    store.check_integrity().unwrap();
    assert_eq!(store.user_key_pair(network.user).unwrap(), "pair".into());
    let kept = texts(&store, network.id);
    assert!(kept.len() >= 100);
    assert_eq!(
        kept,
        (0..kept.len()).map(|n| line(n).text).collect::<Vec<_>>()
    );
    save(&store, network.id, [message("#c", 2, "afterwards")]);
    assert_eq!(find(&store, network.id, "afterwards"), ["afterwards"]);
}
