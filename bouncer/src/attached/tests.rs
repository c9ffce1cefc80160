use std::time::{Duration, Instant};

use store::Stored;
use translate::{Flags, Kind, Record};

use super::*;
use crate::records::entry_of;
use crate::saved::Saved;
use crate::saved::tests::session;

/// A session with a scrollback in memory, and the device `phone`.
struct World {
    devices: Devices,
    saved: Saved,
    scrollback: Vec<Stored>,
    now: Instant,
}

impl World {
    fn new() -> Self {
        let (devices, saved) = (Devices::new("bnc".into()), session(&[], "alice"));
        Self {
            devices,
            saved,
            scrollback: Vec::new(),
            now: Instant::now(),
        }
    }

    /// Attaches the phone, and gives its replay, read in pages of two.
    fn attach(&mut self) -> Vec<String> {
        self.devices.save_cursors(&mut self.saved);
        self.devices.all.clear();
        let address = ([127, 0, 0, 1], 1).into();
        let arrival = Arrival {
            name: "phone".into(),
            nick: "me".into(),
            absent: false,
            caps: Negotiator::default(),
            origin: Origin {
                address,
                secure: false,
                certificate: None,
            },
            outbox: Outbox::new(usize::MAX).into(),
            password_hash: String::new(),
        };
        let (device, end) = (self.devices.add(arrival, "me", 0), self.scrollback.len());
        let mut replay = Replay::start(device, &self.saved, end as u64, || {
            translate::Present::at(0)
        })
        .unwrap();
        if replay.is_for_new_device() {
            let start = replay.start_at(&self.scrollback[end.saturating_sub(1)..]);
            self.saved.advance_cursor("phone", start);
        }
        let mut out = Vec::new();
        while let Some((after, _)) = replay.next_page() {
            let page = self.scrollback.iter().skip(after as usize).take(2);
            out.extend(replay.render(page.cloned().collect()));
        }
        replay
            .settled_at()
            .inspect(|seq| device.cursor.acknowledge(*seq));
        last_words(&out)
    }

    /// A message from a peer, or from the phone, a second after the last.
    fn say(&mut self, target: &str, text: &str, own: bool) {
        let mut record = Record::new(0, Kind::Privmsg, "bob!u@h", target).text(text);
        record.flags.set(Flags::OWN, own);
        let (seq, entry) = (
            self.scrollback.len() as u64 + 1,
            entry_of(&record, Vec::new()),
        );
        self.scrollback.push(Stored { seq, entry });
        let phone = self.devices.all.first().map(|device| device.id);
        let ticket = own.then(|| self.devices.ticket(phone));
        self.devices
            .stage(ticket, Item::Record(record, Seq::Stored(seq)));
        self.devices.deliver(0);
        self.now += Duration::from_secs(1);
        self.devices.request_acks(self.now, false);
    }

    fn pong(&mut self, token: &str) {
        self.devices.all[0].cursor.answered(token);
    }
}

fn last_words(out: &[u8]) -> Vec<String> {
    let lines = str::from_utf8(out).unwrap().lines();
    lines
        .map(|line| line.rsplit([' ', ':']).next().unwrap().to_owned())
        .collect()
}

#[test]
fn new_device_gets_the_tail_until_it_has_acknowledged_it() {
    let mut world = World::new();
    for text in ["old", "new"] {
        world.say("#c", text, false);
    }
    assert_eq!(world.attach(), ["new", "seen-2"]);
    world.say("#c", "live", false);
    assert_eq!(world.attach(), ["new", "live", "seen-3"]);
    world.pong("seen-3");
    assert!(world.attach().is_empty());
}

#[tokio::test]
async fn what_was_written_and_not_acknowledged_is_replayed() {
    let mut world = World::new();
    world.attach();
    for text in ["a", "b", "c", "d"] {
        world.say("#c", text, false);
    }
    let live = last_words(&world.devices.all[0].outbox.take().await.unwrap());
    assert_eq!(live[..4], ["a", "seen-1", "b", "seen-2"]);
    world.pong("seen-1");
    world.pong("seen-99");
    assert_eq!(world.attach(), ["b", "c", "seen-3", "d", "seen-4"]);

    // A replay that is cut short goes on from the last page that arrived.
    world.pong("seen-3");
    assert_eq!(world.attach(), ["d", "seen-4"]);
}

#[test]
fn own_message_needs_no_proof_but_does_not_skip_one_that_lacks_it() {
    let mut world = World::new();
    world.attach();
    for (text, own) in [("mine", true), ("theirs", false), ("again", true)] {
        world.say("#c", text, own);
    }
    assert_eq!(world.attach(), ["theirs", "again", "seen-3"]);
}

#[test]
fn hidden_channel_is_passed_over() {
    let mut world = World::new();
    world.attach();
    world
        .saved
        .update_channel("#H", |it| (it.joined, it.hidden) = (true, true));
    world.devices.all.clear();
    world.say("#h", "unseen", false);
    assert!(world.attach().is_empty());
    world.devices.save_cursors(&mut world.saved);
    assert_eq!(world.saved.cursors()["phone"], 1);
}

#[test]
fn page_of_long_messages_ends_early_and_loses_none() {
    let mut world = World::new();
    world.attach();
    for number in 1..=2 {
        world.say("#c", &format!("{}{number}", "line ".repeat(60_000)), false);
    }
    let mut replayed = world.attach();
    replayed.retain(|word| !["line", ""].contains(&word.as_str()));
    assert_eq!(replayed, ["1", "seen-1", "2", "seen-2"]);
}
