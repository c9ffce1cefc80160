//! What survives `kill -9` and a full disk.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::Duration;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use silc::Message;
use store::Store;
use tempfile::TempDir;

use crate::harness::*;

tests! {
    all_that_was_seen_survives_4_kills,
    all_that_was_seen_survives_50_kills [Slow],
    full_disk_is_reported_and_chat_goes_on_until_space_returns [Mounts],
    device_that_attaches_on_a_full_disk_misses_nothing [Mounts],
    bouncer_stops_and_starts_on_a_full_disk [Mounts],
}

const LIVE: &str = "message-tags server-time echo-message";
const HISTORY: &str = "message-tags server-time batch draft/chathistory";
const CHAT: &str = ":bob!* PRIVMSG * || :me!* PRIVMSG *";
const NOT_SAVED: &str = ":*silc!* NOTICE * :*not being saved*";
const SAVED_AGAIN: &str = ":*silc!* NOTICE * :*being saved again*";

fn all_that_was_seen_survives_4_kills() {
    kill_under_traffic(4, 1);
}

fn all_that_was_seen_survives_50_kills() {
    kill_under_traffic(50, 2);
}

fn kill_under_traffic(kills: usize, seed: u64) {
    let mut rng = StdRng::seed_from_u64(seed);
    let Scene {
        me,
        bob,
        mut bouncer,
        server,
    } = Scene::on(Server::options().forgetful().start(), LIVE);
    let bob = Arc::new(bob);
    let mut devices = [me, bouncer.device("me@b", LIVE)];
    let mut seen = Vec::new();
    for round in 0..kills {
        let traffic = Traffic::start(&bob, round, rng.random());
        for own in 0..rng.random_range(1..300) {
            let device = &mut devices[rng.random_range(0..2)];
            if rng.random_ratio(1, 5) {
                device.send(&format!("PRIVMSG #c :mine {round} {own}"));
            }
            device.expect(&format!(":bob!* PRIVMSG * :* {round} *"));
        }
        thread::sleep(Duration::from_micros(rng.random_range(0..3000)));
        let failed_writes = server.failed_writes();
        bouncer.kill();
        drop(traffic);
        for device in &mut devices {
            device.until_closed();
            seen.push(device.seen().to_vec());
        }
        check_integrity(&bouncer);
        bob.expect("quit me *");
        if server.failed_writes() > failed_writes {
            // Up to 9 s later, silcd closes whichever connection has taken that one's place.
            thread::sleep(Duration::from_secs(10));
        }

        bouncer.run();
        bob.expect("joined me c");
        assert_in_history(&bouncer, &seen[seen.len() - 2..]);
        devices = ["me@a", "me@b"].map(|identity| bouncer.device(identity, LIVE));
        bob.say("c", &format!("back{round}"));
        for device in &mut devices {
            device.expect(&format!(":bob!* PRIVMSG #c :back{round}"));
        }
        devices[0].send(&format!("PRIVMSG #c :so am I {round}"));
        bob.expect(&format!("message me c :so am I {round}"));
    }
    // No later kill has undone what an earlier one left.
    assert_in_history(&bouncer, &seen);
}

/// Bob talks in bursts, on the channel and in private, until this is dropped.
struct Traffic(Arc<AtomicBool>, Option<thread::JoinHandle<()>>);

impl Traffic {
    fn start(bob: &Arc<Peer>, round: usize, seed: u64) -> Self {
        let stop = Arc::new(AtomicBool::new(false));
        let (me, bob, stopped) = (bob.find("me"), bob.clone(), stop.clone());
        let talk = move || {
            let mut rng = StdRng::seed_from_u64(seed);
            for number in (0..2000).take_while(|_| !stopped.load(Relaxed)) {
                let message = Message::text(&format!("his {round} {number}"));
                // Sending fails once the kill is known.
                bob.with(|client| match rng.random_ratio(1, 4) {
                    true => drop(client.send_private(me, message)),
                    false => drop(client.send_channel(&channel("c"), message)),
                });
                if rng.random_ratio(1, 8) {
                    thread::sleep(Duration::from_micros(rng.random_range(0..4000)));
                }
            }
        };
        Self(stop, Some(spawn(talk)))
    }
}

impl Drop for Traffic {
    fn drop(&mut self) {
        self.0.store(true, Relaxed);
        let _ = self.1.take().map(thread::JoinHandle::join);
    }
}

/// Checks a copy, so that the bouncer itself gets the files as the kill left them.
fn check_integrity(bouncer: &Bouncer) {
    let copy = TempDir::new().expect("a temporary directory");
    copy_directory(&bouncer.data_dir(), copy.path());
    let store = Store::open(copy.path(), None).expect("a store that opens");
    assert_eq!(store.users().map(|users| users.len()), Ok(1));
    assert_eq!(store.check_integrity(), Ok(()));
}

/// Every message that a connection saw is in the history, with its id and time, once and in order.
#[track_caller]
fn assert_in_history(bouncer: &Bouncer, connections: &[Vec<Line>]) {
    let mut reader = bouncer.device("me@reader", HISTORY);
    let mut places = HashMap::new();
    let earliest = connections.iter().flat_map(|lines| lines.matching(CHAT));
    let earliest = earliest.map(|line| line.tag("time")).min();
    let earliest = earliest.expect("some message was seen");
    for target in ["#c", "bob"] {
        let lines = history_since(&mut reader, target, earliest);
        for (place, line) in lines.into_iter().enumerate() {
            let id = line.tag("msgid").to_owned();
            let doubled = places.insert(id, (target, place, line));
            assert!(doubled.is_none(), "stored twice: {doubled:?}");
        }
    }
    for lines in connections {
        let mut last = HashMap::new();
        for line in lines.matching(CHAT) {
            let Some((target, place, stored)) = places.get(line.tag("msgid")) else {
                panic!("{line:?} was seen, but is not in the history");
            };
            assert_eq!(
                (&stored.raw, stored.tag("time")),
                (&line.raw, line.tag("time"))
            );
            assert!(last.insert(target, place) < Some(place), "{line:?} moved");
        }
    }
}

/// A conversation's messages, from before a time on.
fn history_since(reader: &mut Device, target: &str, time: &str) -> Vec<Line> {
    let mut lines = reader.batch(&format!("CHATHISTORY LATEST {target} * 500"));
    while let Some(first) = lines.first().filter(|first| first.tag("time") >= time) {
        let id = first.tag("msgid");
        let earlier = reader.batch(&format!("CHATHISTORY BEFORE {target} msgid={id} 500"));
        if earlier.is_empty() {
            break;
        }
        lines.splice(..0, earlier);
    }
    lines
}

fn scene_on_a_disk() -> (Scene, Disk) {
    let (server, mut bouncer) = (Server::options().forgetful().start(), Bouncer::new());
    let disk = bouncer.mount_disk();
    let bouncer = bouncer.serve(&server.address());
    (Scene::around(server, bouncer, LIVE), disk)
}

/// Has bob talk until the room that the store's files had spare is used up too.
fn talk_until_told(scene: &mut Scene, disk: &Disk) {
    for number in 0..2000 {
        disk.fill();
        scene.hear(&format!("{number} {}", "x".repeat(300)));
        if !scene.me.seen().matching(NOT_SAVED).is_empty() {
            return;
        }
    }
    panic!("the device was not told of the full disk");
}

fn full_disk_is_reported_and_chat_goes_on_until_space_returns() {
    let (mut scene, disk) = scene_on_a_disk();
    scene.talk("before");
    talk_until_told(&mut scene, &disk);
    let warning = scene.me.seen().one(NOT_SAVED).text();
    assert!(warning.contains("the disk is full"), "{warning}");
    scene.bouncer.expect_log("*not being saved*disk is full*");
    scene.bouncer.refuses(&["healthcheck"], "*");
    let status = scene.bouncer.status();
    assert_eq!(status["healthy"], false);
    assert!(glob("*disk is full*", &status["problems"].to_string()));

    scene.talk("during");
    scene.bob.tell("me", "psst");
    scene.me.expect(":bob!* PRIVMSG me :psst");
    scene.bob.join("new");
    scene.me.join("#new");
    scene.bob.expect("joined me new");
    let mut late = scene.bouncer.device("me@late", LIVE);
    late.expect(NOT_SAVED);
    scene.me.seen().one(NOT_SAVED);

    disk.free();
    scene.me.expect(SAVED_AGAIN);
    late.expect(SAVED_AGAIN);
    scene.bouncer.expect_log("*being saved again*");
    scene.bouncer.manage(&["healthcheck"]);
    scene.talk("after");

    // What waited in memory has reached the disk: the messages, and the new channel.
    scene.bouncer.kill();
    scene.bob.expect("quit me *");
    scene.bouncer.run();
    scene.bob.expect("joined me new");
    assert_in_history(&scene.bouncer, &[scene.me.seen().to_vec()]);
}

fn device_that_attaches_on_a_full_disk_misses_nothing() {
    let (mut scene, disk) = scene_on_a_disk();
    let mut away = scene.bouncer.device("me@away", LIVE);
    scene.talk("before");
    away.expect(":bob!* PRIVMSG #c :before!");
    away.acknowledge();
    away.send("QUIT");
    away.until_closed();
    talk_until_told(&mut scene, &disk);
    scene.hear("only in memory");

    let mut back = scene.bouncer.device("me@away", LIVE);
    scene.hear("live");
    back.expect(":bob!* PRIVMSG #c :live");
    let ids = |devices: &[&Device]| {
        let lines = devices
            .iter()
            .flat_map(|it| it.seen().matching(":bob!* PRIVMSG *"));
        BTreeSet::from_iter(lines.map(|line| line.tag("msgid").to_owned()))
    };
    assert_eq!(ids(&[&away, &back]), ids(&[&scene.me]));
    assert_in_history(&scene.bouncer, &[scene.me.seen().to_vec()]);
    assert!(back.service("search memory").contains("only in memory"));
}

fn bouncer_stops_and_starts_on_a_full_disk() {
    let (mut scene, disk) = scene_on_a_disk();
    scene.talk("before");
    let before = scene.me.seen().to_vec();
    talk_until_told(&mut scene, &disk);

    // With nowhere to keep a resume record, the session signs off and leaves no ghost.
    scene.bouncer.signal("TERM");
    scene.bob.expect("quit me *");
    scene
        .bouncer
        .expect_log("*last changes could not be saved*");
    scene.bouncer.kill();

    disk.fill();
    scene.bouncer.run();
    scene.bob.expect("joined me c");
    scene.me = scene.bouncer.device("me@a", LIVE);
    scene.talk("still full");
    assert!(!scene.me.seen().matching(NOT_SAVED).is_empty());
    disk.free();
    scene.me.expect(SAVED_AGAIN);
    assert_in_history(&scene.bouncer, &[before, scene.me.seen().to_vec()]);
}
