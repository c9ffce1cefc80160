//! What release 0.1.0 stored is read back whole. `tests/fixtures/README.md` tells what that is.

use store::Store;

use crate::harness::*;

tests! {
    accounts_and_settings_are_kept,
    history_keeps_its_ids_and_links,
    sessions_resume_with_their_cursors_and_keys,
}

const HISTORY: &str = include_str!("../fixtures/0.1.0/history.txt");
const ANN_KEY: &str = "116A 7640 0455 A5C2 CCB6  8901 C0D6 2D7B 2C01 0FA8";
const FAR_KEY: &str = "B6C3 9E4C 0B3B 87FB 384A  67FD 8F5B F3E2 FE4A FCB9";
const SERVER_KEY: &str = "63BF 3E8C 5577 F347 5FA5  1D8A 6B91 0833 D5CF 14DF";

fn accounts_and_settings_are_kept() {
    let bouncer = Bouncer::from_release();
    let store = Store::open(&bouncer.data_dir(), None).unwrap();
    store.check_integrity().unwrap();
    let users = store.users().unwrap();
    let names: Vec<_> = users.iter().map(|u| (u.name.as_str(), u.admin)).collect();
    assert_eq!(names, [("ann", true), ("ben", false), ("cy", false)]);
    assert_eq!(users[0].certificates, ["ab".repeat(32)]);

    let [local, far] = &store.networks(users[0].id).unwrap()[..] else {
        panic!("ann has two networks");
    };
    let far = &far.settings;
    let servers: Vec<_> = far.servers.iter().map(|s| s.address.as_str()).collect();
    assert_eq!(servers, ["127.0.0.1:1", "127.0.0.1:2"]);
    assert_eq!((far.nick.as_str(), far.enabled), ("annie", false));
    assert_eq!(far.passphrase, Some("letmein".into()));

    let saved = store.load_session(local.id).unwrap();
    let channels: Vec<_> = saved.channels.iter().map(|c| c.name.as_str()).collect();
    assert_eq!(channels, ["#open", "#keyed", "#locked"]);
    assert_eq!(saved.channels[2].passphrase, Some("sesame".into()));
    let peers: Vec<_> = saved.peers.iter().map(|p| (&*p.nick, p.verified)).collect();
    assert_eq!(peers, [("ben", true), ("cy", false)]);
    assert_eq!(saved.preferences["auto-away"], "out walking");
    assert!(saved.resume.is_some() && saved.last_seen.is_some());
    let bens = store.networks(users[1].id).unwrap()[0].id;
    assert!(store.load_session(bens).unwrap().channels[2].history_off);

    // The removal that was cut short is finished.
    assert_eq!(store.removed_users(), Ok(vec![store::UserId(4)]));
    let removed = store::NetworkId(4);
    wait_for("the scrollback of the removed user to go", || {
        let left = store.tail(removed, true, 1).unwrap();
        left.is_empty().then_some(())
    });
}

/// The same as [`assert_released_history`] without a daemon, and ann's keys open.
#[track_caller]
pub(crate) fn assert_released_store(store: &Store) {
    let ann = store::NetworkId(1);
    let stored = store.replay(ann, 0, false, 999).unwrap();
    for line in HISTORY.lines() {
        let is_it = |it: &&store::Stored| line.contains(&format!("msgid={:x}-", it.seq));
        let found = stored.iter().find(is_it).expect(line);
        assert!(line.contains(&found.entry.text), "{line}");
    }
    let saved = store.load_session(ann).unwrap();
    // A run adds what it has seen of its channels.
    let released = saved
        .secrets
        .iter()
        .filter(|it| !["channel-modes", "hold"].contains(&&*it.kind));
    assert_eq!((released.count(), saved.channels.len()), (3, 3));
}

fn history_keeps_its_ids_and_links() {
    let mut bouncer = Bouncer::from_release();
    let web = Http::new(bouncer.listen("files.listen"));
    bouncer.run();
    assert_released_history(&bouncer, &web);

    let mut ben = bouncer.device("ben@desk", "");
    assert!(ben.service("file list").contains("plan.pdf"));
    let mut ann = bouncer.device("ann@laptop", "");
    assert!(ann.service("search PAIVAA").contains("päivää from 京都"));
    assert!(ann.service("search secret").contains("under our secret"));
}

/// Each message of the release is there with its time and id, by which it can also be asked for,
/// and its links work.
#[track_caller]
pub(crate) fn assert_released_history(bouncer: &Bouncer, web: &Http) {
    let links: Vec<_> = HISTORY
        .lines()
        .filter_map(|l| l.find("/f/").map(|at| &l[at..]))
        .collect();
    assert_eq!(links.len(), 3);
    for link in links {
        assert_eq!(web.get(link).body, "the plan", "{link}");
    }
    let caps = "message-tags server-time batch draft/chathistory";
    let mut reader = bouncer.device("ann@reader", caps);
    let mut lines = Vec::new();
    for target in ["#open", "#keyed", "ben", "cy"] {
        lines.extend(reader.batch(&format!("CHATHISTORY LATEST {target} * 100")));
    }
    lines.retain(|line| line.is(":ann!* PRIVMSG * || :ben!* PRIVMSG * || :cy!* PRIVMSG *"));
    let shown = |line: &Line| {
        let (time, id) = (line.tag("time"), line.tag("msgid"));
        let key = line.tags.get("silcbnc/key");
        let key = key.map_or(String::new(), |key| format!(";silcbnc/key={key}"));
        format!("@time={time};msgid={id}{key} {}", line.raw)
    };
    assert_eq!(
        lines.iter().map(shown).collect::<Vec<_>>(),
        HISTORY.lines().collect::<Vec<_>>()
    );
    let first = lines[0].tag("msgid");
    let next = reader.batch(&format!("CHATHISTORY AFTER #open msgid={first} 1"));
    assert_eq!(next.texts("PRIVMSG *"), ["päivää from 京都"]);
}

fn sessions_resume_with_their_cursors_and_keys() {
    let mut bouncer = Bouncer::from_release();
    bouncer.run();
    for user in ["ann", "ben", "cy"] {
        bouncer.expect_log(&format!("*{user}/local: Resumed the session*"));
    }
    assert!(bouncer.manage(&["status"]).contains(SERVER_KEY));

    let mut ann = bouncer.device("ann@phone", "message-tags server-time draft/read-marker");
    let burst = ann.until(":ben!* PRIVMSG ann :and this");
    let missed = burst.texts(":ann!* PRIVMSG * || :ben!* PRIVMSG * || :cy!* PRIVMSG *");
    assert_eq!(missed, ["the phone missed this", "and this"]);
    burst.one("MARKREAD #open timestamp=2026-01-02T03:04:05.678Z");
    burst.one("332 * #open :Plans for Łódź");
    ann.request("MODE #open b", "368 *")
        .one("367 * #open mallory!*");
    ann.request("MODE #open", "324 *").one("324 * #open *P*");
    assert!(ann.service("key show").contains(ANN_KEY));
    assert!(
        bouncer
            .device("ann/far", "")
            .service("key show")
            .contains(FAR_KEY)
    );

    for (user, target) in [("ben", "#keyed"), ("ben", "ann"), ("cy", "ann")] {
        let mut other = bouncer.device(user, "");
        other.send(&format!("PRIVMSG {target} :still sealed"));
        let line = ann.expect(&format!(":{user}!* PRIVMSG {target} :still sealed"));
        assert_eq!(line.tag("silcbnc/key"), "private");
    }
    assert!(ann.service("key msg cy list").contains("agreed directly"));
    Peer::connect(bouncer.server_port(), "dan")
        .request(|client| client.join(&channel("locked"), Default::default()))
        .expect_err("a channel that wants its passphrase");
}
