use store::{Server, UserId};

use super::*;

pub(crate) fn pair(name: &str) -> KeyPair {
    let keys = concat!(env!("CARGO_MANIFEST_DIR"), "/../silc/tests/fixtures/keys");
    let read = |suffix| std::fs::read(format!("{keys}/{name}.{suffix}")).unwrap();
    KeyPair::from_files(&read("pub"), &read("prv"), b"").unwrap()
}

/// The session `me/net`, with these servers and the key pair of this name.
pub(crate) fn session(servers: &[&str], key: &str) -> Saved {
    let user = User {
        id: UserId(1),
        name: "me".into(),
        password_hash: String::new(),
        admin: false,
        disabled: false,
        history: true,
        certificates: Vec::new(),
    };
    let mut saved = Saved::lobby(user, pair(key));
    saved.network = Some(NetworkId(1));
    (saved.settings.name, saved.settings.enabled) = ("net".into(), true);
    saved
        .settings
        .servers
        .extend(servers.iter().map(|address| Server {
            address: address.to_string(),
            fingerprint: None,
        }));
    saved
}

fn preference(name: &str, value: Option<&str>) -> Write {
    let (name, value) = (name.into(), value.map(Into::into));
    Write::Preference { name, value }
}

#[test]
fn later_write_of_a_key_takes_the_place_of_the_earlier() {
    let mut saved = session(&[], "alice");
    for (name, value) in [("b", Some("1")), ("a", Some("2")), ("b", None)] {
        saved.set_preference(name, value.map(Into::into));
    }
    let due = saved.take_due(Instant::now(), false).unwrap();
    assert_eq!(
        due.writes,
        [preference("b", None), preference("a", Some("2"))]
    );
    assert_eq!(saved.take_due(Instant::now(), false), None);
}

#[test]
fn failing_store_loses_no_write_however_many_follow() {
    let (mut saved, now) = (session(&[], "alice"), Instant::now());
    saved.set_preference("first", Some("kept".into()));
    let due = saved.take_due(now, false).unwrap();
    assert!(saved.stored(due.writes, true, now));

    (0..3 * MAX_UNSAVED).for_each(|n| saved.set_preference("busy", Some(n.to_string())));
    assert!(!saved.is_full());
    (0..MAX_UNSAVED).for_each(|n| saved.set_preference(&n.to_string(), Some("x".into())));
    assert!(saved.is_full());

    assert_eq!(saved.take_due(now + RETRY / 2, false), None);
    let due = saved.take_due(now + RETRY, false).unwrap();
    assert_eq!(due.writes[0], preference("first", Some("kept")));
    assert_eq!((due.writes.len(), due.commit), (MAX_UNSAVED + 2, true));
    assert!(saved.stored(Vec::new(), false, now) && !saved.is_failing());
}

#[test]
fn ending_session_does_not_wait_to_try_again() {
    let (mut saved, now) = (session(&[], "alice"), Instant::now());
    saved.stored(vec![Write::Enabled(false)], true, now);
    assert_eq!(
        saved.take_due(now, true).unwrap().writes,
        [Write::Enabled(false)]
    );
}

#[test]
fn fresh_reading_does_not_undo_an_unsaved_change() {
    let mut saved = session(&["a"], "alice");
    saved.write(Write::Nick("new".into()));
    saved.swap_settings(&mut session(&["b"], "alice"));
    let settings = saved.settings();
    assert_eq!(
        (&*settings.nick, &*settings.servers[0].address),
        ("new", "b")
    );
}

#[test]
fn device_furthest_behind_makes_room_for_a_new_one() {
    let mut saved = session(&[], "alice");
    (0..MAX_DEVICES as u64).for_each(|n| saved.advance_cursor(&n.to_string(), 1000 - n));
    saved.advance_cursor("new", 1);
    let forgotten = Write::ForgetDevice((MAX_DEVICES - 1).to_string());
    assert_eq!(
        saved.take_due(Instant::now(), false).unwrap().writes,
        [forgotten]
    );
    assert_eq!(saved.cursors().len(), MAX_DEVICES);
}
