use super::*;
use crate::marks::Kind;

/// Gives a session one of everything, with `tag` in each secret and "visible" in the rest.
fn furnish(store: &Store, network: &Network, tag: &str) {
    let (id, secret) = (network.id, |what: &str| {
        Secret::from(format!("{tag}{what}"))
    });
    store
        .set_user_key_pair(network.user, &secret("pair"))
        .unwrap();
    let server = |address: &str, pin: Option<&str>| Server {
        address: address.into(),
        fingerprint: pin.map(Into::into),
    };
    store
        .update_network(id, |settings| {
            settings.servers = vec![server("z:706", Some("AB")), server("a:706", None)];
            settings.passphrase = Some(secret("server"));
            settings.key_pair = Some(secret("own"));
        })
        .unwrap();
    for name in ["#z", "#a", "#z"] {
        let passphrase = Some(secret(name));
        let channel = Channel {
            name: name.into(),
            passphrase,
            joined: true,
            ..Channel::default()
        };
        store.put_channel(id, &channel).unwrap();
    }
    store.set_preference(id, "away", Some("visible")).unwrap();
    store
        .put_secret(id, "channel", "#a", &secret("key"))
        .unwrap();
    store
        .put_peer(
            id,
            &KnownPeer {
                nick: "Bob".into(),
                ..KnownPeer::default()
            },
        )
        .unwrap();
    store.save_resume(id, &secret("resume")).unwrap();
    store.set_cursor(id, "phone", 7);
    store.set_read_marker(id, "#a", 8);
    store.set_last_seen(id, 9);
    let sealed = Entry {
        sealed: true,
        ..message("#a", 1, &format!("{tag}text"))
    };
    save(store, id, [sealed, message("#a", 2, "visible")]);
}

#[test]
fn session_comes_back_as_it_was_saved() {
    let (dir, store) = open();
    let network = add_session(&store, "alice");
    assert_eq!(
        store.load_session(network.id).unwrap().key_pair,
        "pair".into()
    );
    furnish(&store, &network, "s-");
    store.set_cursor(network.id, "phone", 3);
    let before = store.load_session(network.id).unwrap();
    drop(store);

    let store = Store::open(dir.path(), None).unwrap();
    let saved = store.load_session(network.id).unwrap();
    assert_eq!(saved, before);
    assert_eq!(saved.key_pair, "s-own".into());
    assert_eq!(
        saved.network.settings.servers[0].fingerprint.as_deref(),
        Some("AB")
    );
    assert_eq!(
        saved.channels.iter().map(|c| &c.name).collect::<Vec<_>>(),
        ["#z", "#a"]
    );
    assert_eq!(saved.channels[1].passphrase, Some("s-#a".into()));
    assert_eq!(saved.preferences["away"], "visible");
    assert_eq!(saved.secrets[0].value, "s-key".into());
    assert_eq!(saved.resume, Some("s-resume".into()));
    assert_eq!(
        (
            saved.cursors["phone"],
            saved.read_markers["#a"],
            saved.last_seen
        ),
        (7, 8, Some(9))
    );

    let id = network.id;
    assert_eq!(store.secrets(id, Some("other")).unwrap(), []);
    for expected in [true, false] {
        assert_eq!(store.delete_channel(id, "#a"), Ok(expected));
        assert_eq!(store.delete_secret(id, "channel", "#a"), Ok(expected));
        assert_eq!(store.delete_peer(id, "bob"), Ok(expected));
        assert_eq!(store.delete_resume(id), Ok(expected));
        assert_eq!(store.delete_cursor(id, "phone"), Ok(expected));
    }
    store.set_preference(id, "away", None).unwrap();
    assert!(store.load_session(id).unwrap().preferences.is_empty());
}

#[test]
fn no_secret_is_in_any_file_or_debug_output() {
    let (dir, store) = open();
    let network = add_session(&store, "alice");
    furnish(&store, &network, "hushhush");
    store.db.catch_up().unwrap();
    store.backup(&dir.path().join("copy")).unwrap();
    assert_eq!(find(&store, network.id, "HushHushText"), ["hushhushtext"]);
    let printed = format!(
        "{:?}",
        (
            store.load_session(network.id),
            store.tail(network.id, true, 9)
        )
    );
    assert!(printed.contains("visible") && !printed.contains("hush") && !printed.contains("hash"));

    assert!(on_disk(dir.path(), "visible") && !on_disk(dir.path(), "hush"));
    drop(store);
    assert!(on_disk(dir.path(), "visible") && !on_disk(dir.path(), "hush"));
}

#[test]
fn sealed_value_opens_only_in_its_own_row() {
    let (_dir, store) = open();
    let (alice, eve) = (add_session(&store, "alice"), add_session(&store, "eve"));
    furnish(&store, &alice, "s-");
    let steal = format!(
        "UPDATE users SET key_pair = (SELECT key_pair FROM users WHERE name = 'alice');
         UPDATE secrets SET name = '#b'; UPDATE resumes SET network = {0};
         UPDATE scrollback SET network = {0}",
        eve.id
    );
    store
        .db
        .writer
        .hold(|main| main.execute_batch(&steal))
        .unwrap();
    assert!(matches!(
        store.user_key_pair(eve.user),
        Err(Error::Damaged(_))
    ));
    assert!(matches!(store.load_resume(eve.id), Err(Error::Damaged(_))));
    assert!(matches!(
        store.secrets(alice.id, None),
        Err(Error::Damaged(_))
    ));
    assert!(!texts(&store, eve.id).contains(&"s-text".to_owned()));
}

#[test]
fn removing_a_user_takes_all_that_is_theirs_and_nothing_else() {
    let (dir, store) = open();
    let (alice, gone) = (add_session(&store, "alice"), add_session(&store, "zebulon"));
    furnish(&store, &alice, "a-");
    furnish(&store, &gone, "z-");
    save(&store, gone.id, [message("#quagga", 3, "xylophone")]);
    store.db.catch_up().unwrap();
    store.append(gone.id, [message("#quagga", 4, "xylophone queued")]);
    let before = store.load_session(alice.id).unwrap();

    store.remove_user(gone.user).unwrap();
    save(
        &store,
        gone.id,
        [message("#quagga", 5, "xylophone too late")],
    );
    store.set_cursor(gone.id, "quagga", 1);
    store.flush().unwrap();
    for trace in ["zebulon", "quagga", "ylophone"] {
        assert!(!on_disk(dir.path(), trace), "{trace}");
    }
    assert!(matches!(
        store.save_resume(gone.id, &"x".into()),
        Err(Error::NotFound(_))
    ));
    assert!(matches!(
        store.remove_user(gone.user),
        Err(Error::NotFound(_))
    ));
    assert_eq!(store.load_session(alice.id).unwrap(), before);
    assert_eq!(texts(&store, alice.id), ["a-text", "visible"]);
    store.check_integrity().unwrap();

    let heir = add_session(&store, "zebulon");
    assert!(heir.id > gone.id && heir.user > gone.user);
    assert_eq!(store.load_session(heir.id).unwrap().secrets, []);
    store.remove_network(heir.id).unwrap();
    assert_eq!(store.all_networks().unwrap(), [before.network]);
}

#[test]
fn names_and_certificates_are_unique_and_a_refusal_changes_nothing() {
    let (_dir, store) = open();
    let (alice, bob) = (add_session(&store, "alice"), add_session(&store, "bob"));
    let taken = |what: &str| Error::Exists(what.to_owned());
    assert_eq!(
        store.add_user("ALICE", "", false, &"".into()),
        Err(taken("user ALICE"))
    );
    let same = NetworkSettings {
        name: "Local".into(),
        ..Default::default()
    };
    assert_eq!(
        store.add_network(bob.user, same),
        Err(taken("network Local"))
    );

    let certify = |user: &mut User| {
        user.disabled = true;
        user.certificates.push("ab12".into());
    };
    let updated = store.update_user(alice.user, certify).unwrap();
    assert_eq!(
        store.update_user(bob.user, certify),
        Err(taken("certificate ab12"))
    );
    assert_eq!(store.user_by_certificate("AB12").unwrap(), Some(updated));
    assert!(!store.user_by_name("Bob").unwrap().unwrap().disabled);
    assert_eq!(store.networks(bob.user).unwrap(), [bob]);
}

#[test]
fn cursors_are_written_unasked_and_bounded() {
    let (_dir, store) = open();
    let id = add_session(&store, "alice").id;
    for n in 100..400 {
        store.set_cursor(id, &format!("device{n}"), n);
    }
    let cursors = || store.load_session(id).unwrap().cursors;
    wait_until(|| cursors().len() == MAX_DEVICES);
    assert_eq!(cursors().into_values().min(), Some(144));
}

#[test]
fn all_the_marks_that_a_session_may_have_outlast_a_restart() {
    let (dir, store) = open();
    let id = add_session(&store, "alice").id;
    (0..MAX_DEVICES).for_each(|n| store.set_cursor(id, &n.to_string(), 7));
    (0..MAX_READ_MARKERS).for_each(|n| store.set_read_marker(id, &format!("{n:150}"), 7));
    drop(store);
    let saved = Store::open(dir.path(), None)
        .unwrap()
        .load_session(id)
        .unwrap();
    assert_eq!(
        (saved.cursors.len(), saved.read_markers.len()),
        (256, 10_000)
    );
}

#[test]
fn many_read_markers_keep_neither_a_cursor_nor_another_user_waiting() {
    let (_dir, store) = open();
    let (loud, quiet) = (
        add_session(&store, "eve").id,
        add_session(&store, "alice").id,
    );
    let (marks, db) = (marks::Marks::default(), &store.db);
    let sets = [
        (loud, Kind::ReadMarker),
        (loud, Kind::LastSeen),
        (quiet, Kind::ReadMarker),
    ];
    (0..500).for_each(|n| marks.advance(sets[0], &n.to_string(), 1));
    sets[1..].iter().for_each(|set| marks.advance(*set, "", 1));
    marks.save(&db.writer, &db.readers, 100).unwrap();
    assert_eq!(sets.map(|set| marks.pending(set).len()), [401, 0, 0]);
}

#[test]
fn an_own_secret_is_sealed_and_made_once() {
    let (dir, store) = open();
    let first = Secret::from("the first key");
    assert_eq!(store.own_secret("k", &first), Ok(first.clone()));
    drop(store);
    assert!(!on_disk(dir.path(), "first key"));
    let store = Store::open(dir.path(), None).unwrap();
    assert_eq!(store.own_secret("k", &"another".into()), Ok(first));
}
