//! What one user or stranger does to the others' share of the store.

use super::*;

const LIMIT: u64 = 4 << 20;

/// Sends three times the limit to a user who, like another, has lines worth keeping.
fn flood(entry: impl Fn(usize) -> Entry) {
    let (_dir, store) = open();
    let (victim, other) = (
        add_session(&store, "alice").id,
        add_session(&store, "carol").id,
    );
    store.set_retention(Retention {
        max_age: None,
        max_size: Some(LIMIT),
    });
    // One conversation holds more than the flood ever will, and one was never answered.
    let kept = [
        (victim, "#home", 1700),
        (victim, "bob", 20),
        (other, "#home", 300),
    ];
    for (network, name, count) in kept {
        save(
            &store,
            network,
            vec![message(name, 1, &"ok ".repeat(300)); count],
        );
    }
    store.db.catch_up().unwrap();
    assert_eq!(store.enforce_retention(1), Ok(0));

    let mut peak = 0;
    for n in 0..3 * LIMIT as usize / 16_000 {
        store.append(victim, [entry(n)]);
        block_on(store.commit_for(victim)).unwrap();
        peak = store.size().max(peak);
    }
    store.enforce_retention(1).unwrap();
    assert!(peak <= LIMIT, "{peak}");
    for (network, conversation, count) in kept {
        let query = History {
            conversation: conversation.into(),
            limit: 9999,
            ..History::default()
        };
        assert_eq!(store.history(network, &query).unwrap().len(), count);
    }
    store.check_integrity().unwrap();
}

fn from(nick: &str, conversation: &str) -> Entry {
    Entry {
        source: format!("{nick}!x@example.org"),
        ..message(conversation, 2, &"noise!! ".repeat(2000))
    }
}

#[test]
fn flood_on_a_channel_pushes_out_only_itself_and_the_limit_holds() {
    flood(|_| from("Eve", "#noisy"));
}

#[test]
fn flood_under_ever_new_nicks_pushes_out_only_itself() {
    flood(|n| from(&format!("Straße{n}"), &format!("strasse{n}")));
}

#[test]
fn long_reads_keep_no_other_waiting() {
    fn nest(store: &Store, depth: usize) -> Result<usize> {
        match depth {
            0 => Ok(store.users()?.len()),
            _ => store.db.read(|_| nest(store, depth - 1)),
        }
    }
    let (_dir, store) = open();
    add_session(&store, "alice");
    assert_eq!(nest(&store, 12), Ok(1));
}
