//! Devices attach, stall and drop at random, and each is checked against a model of what it has.

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use crate::harness::*;

tests! {
    devices_miss_nothing_and_get_nothing_twice,
    devices_miss_nothing_in_long_runs [Slow],
}

fn devices_miss_nothing_and_get_nothing_twice() {
    run(1, 150);
}

fn devices_miss_nothing_in_long_runs() {
    (2..8).for_each(|seed| run(seed, 500));
}

/// Messages are numbered from 0, so a count is also the number of the next.
#[derive(Default)]
struct Model {
    identity: String,
    link: Option<Device>,
    /// Connections that stalled and were never closed.
    abandoned: Vec<Device>,
    /// How many messages the bouncer has proof that it holds.
    acknowledged: usize,
    /// How many it has ever read.
    read: usize,
    /// What must come next on this connection, once it has begun.
    next: Option<usize>,
}

fn run(seed: u64, steps: usize) {
    note("seed", seed);
    let mut random = StdRng::seed_from_u64(seed);
    let mut scene = Scene::start("");
    let mut models = ["x", "y", "z"].map(|name| Model {
        identity: format!("me@{name}"),
        ..Model::default()
    });
    let mut sent = 0;
    for model in &mut models {
        model.attach(&scene.bouncer);
        model.acknowledge(sent);
    }
    for _ in 0..steps {
        let model = &mut models[random.random_range(0..3)];
        match (random.random_range(0..10), &model.link) {
            (0..3, _) => {
                // A burst lands within one millisecond, in two conversations.
                for _ in 0..random.random_range(1..20) {
                    match random.random_bool(0.3) {
                        true => scene.bob.tell("me", &format!("n{sent}")),
                        false => scene.bob.say("c", &format!("n{sent}")),
                    }
                    sent += 1;
                }
            }
            (_, None) => model.attach(&scene.bouncer),
            (3..6, _) => model.read_up_to(random.random_range(0..=sent)),
            (6..8, _) => model.acknowledge(sent),
            (8, _) => model.link = None,
            _ => model.abandon(),
        }
    }
    for model in &mut models {
        model.attach(&scene.bouncer);
        model.acknowledge(sent);
        assert_eq!(model.read, sent);
    }
    scene.me.fence().none("ERROR *");
}

impl Model {
    fn attach(&mut self, bouncer: &Bouncer) {
        self.link = Some(bouncer.device(&self.identity, "server-time"));
        self.next = None;
    }

    fn abandon(&mut self) {
        self.abandoned.extend(self.link.take());
        self.abandoned
            .drain(..self.abandoned.len().saturating_sub(3));
    }

    /// Reads until the device has this many messages.
    fn read_up_to(&mut self, count: usize) {
        while self.read < count {
            let line = self.link().expect(":bob!* PRIVMSG *");
            self.check(&[line]);
        }
    }

    fn acknowledge(&mut self, count: usize) {
        self.read_up_to(count);
        let lines = self.link().acknowledge();
        self.check(&lines);
        self.acknowledged = count;
    }

    fn check(&mut self, lines: &[Line]) {
        for text in lines.texts(":bob!* PRIVMSG *") {
            let (who, number) = (&self.identity, text[1..].parse().expect("a number"));
            assert!(number <= self.read, "{who} missed n{}", self.read);
            assert!(number >= self.acknowledged, "{who} got n{number} again");
            assert_eq!(self.next.unwrap_or(number), number, "{who}: out of order");
            self.next = Some(number + 1);
            self.read = self.read.max(number + 1);
        }
    }

    fn link(&mut self) -> &mut Device {
        self.link.as_mut().expect("an attached device")
    }
}
