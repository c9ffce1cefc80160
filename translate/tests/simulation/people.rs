//! Peers rename, quit, return, detach and take each other's nicks, in and out of sight, while we
//! restart and a second device comes and goes. Each line names the person it is from or for.

use std::collections::{BTreeMap, BTreeSet};

use irc::{Message, Source};
use rand::rngs::StdRng;
use rand::seq::{IndexedRandom, IteratorRandom};
use rand::{RngExt, SeedableRng};
use silc::Negotiation;
use silcbnc_translate::fold;

use crate::random::for_each_seed;
use crate::world::{World, key_pair};

const NICKS: [&str; 5] = ["gus", "Gus", "gustav", "ann", "gus|2"];
const PEERS: usize = 3;
/// In a wild run the server reports this user with the key of user 1.
const LIAR: usize = PEERS + 1;

/// A device's private windows: by folded nick, whose lines each holds.
#[derive(Default)]
struct Windows(BTreeMap<String, BTreeSet<usize>>);

impl Windows {
    fn read(&mut self, line: &Message) {
        let nick = fold(Source::parse(line.source.as_deref().unwrap_or_default()).nick);
        let text = line.params.last().map_or("", String::as_str);
        let renamed = match line.command.as_str() {
            "NICK" => Some(text),
            "NOTICE" => text.strip_prefix("is now known as "),
            _ => None,
        };
        if let Some(new) = renamed {
            if let Some(people) = self.0.remove(&nick) {
                self.0.entry(fold(new)).or_default().extend(people);
            }
        } else if let Some(person) = text.strip_prefix("from ") {
            let person = person.parse().expect("a number");
            self.0.entry(nick).or_default().insert(person);
        }
    }

    fn check(&self, is_calm: bool) {
        let people: Vec<_> = self.0.values().flatten().collect();
        assert_eq!(people.len(), self.0.len(), "a shared window: {:?}", self.0);
        let distinct = BTreeSet::from_iter(&people).len();
        assert!(
            !is_calm || distinct == people.len(),
            "two windows: {:?}",
            self.0
        );
    }
}

struct Run {
    world: World,
    rng: StdRng,
    /// Everything is over before the next thing happens, and nobody lies.
    is_calm: bool,
    live: Windows,
    /// The second device, and how many records it has had.
    away: (Windows, usize),
    /// How many messages we have typed, and how many failures we were shown.
    typed: usize,
    failures: usize,
    arrived: BTreeSet<String>,
}

impl Run {
    fn new(seed: u64) -> Self {
        let mut world = World::new(&["me", "gus", "ann", "gustav", "liar"]);
        for user in [0, 1, 3] {
            world.users[user].negotiation = Negotiation::Try;
            world.cut(user);
            world.connect(user);
        }
        world.settle();
        world.ask(0, "JOIN #c");
        (1..=PEERS).for_each(|it| drop(world.ask(it, &format!("PRIVMSG me :from {it}"))));
        world.cut(LIAR);
        world.users[LIAR].reported_as = 1;
        Self {
            world,
            rng: StdRng::seed_from_u64(seed),
            is_calm: seed.is_multiple_of(2),
            live: Windows::default(),
            away: Default::default(),
            typed: 0,
            failures: 0,
            arrived: BTreeSet::new(),
        }
    }

    fn act(&mut self) {
        let (world, rng) = (&mut self.world, &mut self.rng);
        let peer = rng.random_range(1..=if self.is_calm { PEERS } else { LIAR });
        match rng.random_range(0..100) {
            0..18 => world.send(
                peer,
                &format!("NICK {}", NICKS.choose(rng).expect("a nick")),
            ),
            18..23 => world.cut(peer),
            23..26 => world.detach(peer),
            26..40 => world.connect(peer),
            40..45 => world.send(peer, "JOIN #c"),
            45..51 => world.send(peer, "PART #c"),
            51..54 => world.wait(61),
            54..56 => {
                self.settle();
                self.world.restart(0);
                self.world.settle();
                self.world.send(0, "JOIN #c");
            }
            56..58 => {
                world.cut(0);
                world.connect(0);
            }
            58..61 => world.send(0, &format!("WHOIS {}", NICKS.choose(rng).expect("a nick"))),
            61..66 => self.attach_second_device(),
            66..80 => self.write(),
            80..84 if self.is_calm => self.write_by_nick(),
            84..86 if self.is_calm => self.borrow_nick(),
            _ => world.send(peer, &format!("PRIVMSG me :from {peer}")),
        }
    }

    /// Types into a window of the attached device.
    fn write(&mut self) {
        let Some((nick, people)) = self.live.0.iter().choose(&mut self.rng) else {
            return;
        };
        self.typed += 1;
        let person = *people.first().expect("a person");
        let text = format!("{} for {person}", self.typed);
        let failures = self.failures;
        self.world.send(0, &format!("PRIVMSG {nick} :{text}"));
        if self.is_calm {
            self.settle();
            // Nothing tells of a partner who has detached within the last minute.
            let is_gone = self.world.users[person].is_detached();
            let is_told = self.arrived.contains(&text) || self.failures > failures;
            assert!(is_told || is_gone, "`{text}` was lost in silence");
        }
    }

    /// Writes to a nick that has no window, which only someone who has it now may get.
    fn write_by_nick(&mut self) {
        let nick = fold(NICKS.choose(&mut self.rng).expect("a nick"));
        if self.live.0.contains_key(&nick) {
            return;
        }
        self.typed += 1;
        let text = format!("by nick {}", self.typed);
        self.world.send(0, &format!("PRIVMSG {nick} :{text}"));
        self.settle();
        for user in &self.world.users[1..] {
            let theirs = fold(user.gateway.silc_nick().as_str());
            let has_it = nick == theirs || nick.starts_with(&format!("{theirs}|"));
            let got_it = user.scrollback.iter().any(|it| it.text == text);
            assert!(has_it || !got_it, "{theirs} got what was for {nick}");
        }
    }

    /// We take a partner's nick for a moment, with no memory but the pins.
    fn borrow_nick(&mut self) {
        let nick = self
            .live
            .0
            .keys()
            .choose(&mut self.rng)
            .expect("a window")
            .clone();
        self.world.restart(0);
        self.settle();
        for line in [&format!("NICK {nick}"), "NICK me", "JOIN #c"] {
            self.world.send(0, line);
            self.settle();
        }
    }

    fn attach_second_device(&mut self) {
        let mut device = self.world.users[0].newcomer();
        let before = format!("{:?}", device.channels);
        for line in self.world.replay(0, self.away.1) {
            self.away.0.read(&line);
            device.read(line);
        }
        self.away.1 = self.world.users[0].scrollback.len();
        assert_eq!(format!("{:?}", device.channels), before);
        assert_eq!(self.away.0.0, self.live.0);
    }

    fn settle(&mut self) {
        self.world.settle();
        if !self.world.users[0].open.is_empty() {
            self.world.wait(6);
        }
        self.observe();
    }

    fn observe(&mut self) {
        for line in std::mem::take(&mut self.world.users[0].device.lines) {
            let source = Source::parse(line.source.as_deref().unwrap_or_default());
            let person = source
                .user
                .strip_prefix('u')
                .and_then(|it| it.parse::<usize>().ok());
            if let Some(person @ 1..) = person.filter(|_| self.is_calm && line.command == "NICK") {
                let (theirs, new) = (
                    self.world.users[person].gateway.silc_nick(),
                    &line.params[0],
                );
                let is_numbered = fold(new).starts_with(&format!("{}|", fold(source.nick)));
                assert!(
                    !is_numbered || theirs.as_str().contains('|'),
                    "needless: `{line}`"
                );
            }
            self.failures += usize::from(matches!(&*line.command, "401" | "404" | "407"));
            self.live.read(&line);
        }
        self.live.check(self.is_calm);
        for (index, user) in self.world.users.iter_mut().enumerate().skip(1) {
            for line in user.device.lines.drain(..) {
                let text = line.params.last().map_or("", String::as_str);
                if let Some((_, meant)) = text
                    .rsplit_once(" for ")
                    .filter(|_| line.command == "PRIVMSG")
                {
                    assert_eq!(meant, index.to_string(), "user {index} got `{line}`");
                    self.arrived
                        .insert(text.trim_start_matches("[NO KEY] ").into());
                }
            }
        }
        let me = &self.world.users[0];
        for (nick, people) in self.live.0.iter().filter(|_| self.is_calm) {
            let said = format!("from {}", people.first().expect("a person"));
            let mut history = me.history(nick);
            history.retain(|it| it.starts_with("from "));
            let all = me.scrollback.iter().filter(|it| it.text == said).count();
            assert_eq!(history, vec![said.as_str(); all], "the history of {nick}");
        }
        let pinned: Vec<_> = me.gateway.pins().map(|pin| pin.fingerprint()).collect();
        let keys = (1..=PEERS).map(|it| key_pair(it).public().fingerprint());
        assert_eq!(pinned, Vec::from_iter(BTreeSet::from_iter(keys)));
    }
}

#[test]
fn a_person_keeps_one_pin_and_one_window_and_gets_only_their_own_messages() {
    for_each_seed(|seed| {
        let mut run = Run::new(seed);
        run.settle();
        for _ in 0..200 {
            run.act();
            if run.is_calm || run.rng.random_bool(0.3) {
                run.settle();
            } else {
                run.world.step(run.rng.random_range(0..=LIAR));
                run.observe();
            }
        }
        run.settle();
        run.attach_second_device();
        assert!(!run.arrived.is_empty());
    });
}
