//! Users with clashing nicks who type at random, while links stall, break and resume.

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use crate::world::World;

const NICKS: [&str; 5] = ["bob", "Bob", "bob|2", "bob|3", "ann"];
const CHANNELS: [&str; 4] = ["#a", "#A", "#b", "#c"];
const LINES: [&str; 34] = [
    "JOIN C",
    "JOIN C",
    "JOIN C,C",
    "JOIN C key",
    "JOIN 0",
    "PART C",
    "NICK N",
    "NICK N",
    "PRIVMSG C :hi",
    "PRIVMSG N :hi",
    "NOTICE N,C :hi",
    "TOPIC C :N",
    "TOPIC C",
    "NAMES C,C",
    "WHO C",
    "WHO N",
    "WHOIS N",
    "WHOWAS N",
    "ISON N N",
    "USERHOST N",
    "MONITOR + N,N",
    "MONITOR - N",
    "KICK C N",
    "INVITE N C",
    "MODE C +o N",
    "MODE C -o+t N",
    "MODE C +k key",
    "MODE C -ki",
    "MODE C +b N",
    "MODE C -bb N",
    "MODE N +V",
    "AWAY :N",
    "AWAY",
    "LIST",
];
const ODD_WORDS: [&str; 16] = [
    "", "#", "#a", "*", ",", ",#a,,bob", "bob", "0", "+", "-", "+kloEbI", "é€", "$key:", "%t,",
    "\x01", "!@",
];

fn fill(template: &str, rng: &mut StdRng) -> String {
    let (verb, rest) = template.split_at(template.find(' ').unwrap_or(template.len()));
    let words = rest.chars().map(|c| match c {
        'N' => NICKS.choose(rng).expect("a nick").to_string(),
        'C' => CHANNELS.choose(rng).expect("a channel").to_string(),
        other => other.to_string(),
    });
    verb.to_owned() + &words.collect::<String>()
}

/// Writes to a member by the nick that the device shows, and names in the text who is meant.
fn whisper(world: &mut World, user: usize, rng: &mut StdRng) {
    let channels = world.users[user].device.channels.values();
    let members: Vec<_> = channels.flat_map(|channel| &channel.members).collect();
    if let Some((nick, member)) = members.choose(rng)
        && world.users[user].open.is_empty()
        && world.users[user]
            .client
            .as_ref()
            .is_some_and(silc::Client::is_ready)
    {
        let line = format!("PRIVMSG {nick} :for {}", member.user);
        world.send(user, &line);
    }
}

fn check(world: &mut World) {
    world.users.iter_mut().for_each(|user| user.frozen = false);
    // A resume can be refused, and then takes a second login.
    for _ in 0..3 {
        (0..world.users.len()).for_each(|user| world.connect(user));
        world.wait(1);
    }
    for (index, user) in world.users.iter().enumerate() {
        assert!(user.open.is_empty(), "a command hangs");
        assert_eq!(user.device.channels, user.newcomer().channels);
        assert_eq!(user.device.nick, user.gateway.nick());
        for (name, channel) in &user.device.channels {
            let mut shown: Vec<_> = channel.members.values().map(|it| it.user.clone()).collect();
            shown.sort();
            let there = (0..world.users.len())
                .filter(|&it| world.users[it].device.channels.contains_key(name));
            assert_eq!(
                shown,
                there.map(|it| format!("u{it}")).collect::<Vec<_>>(),
                "{name}"
            );
        }
        let me = format!("u{index}");
        for line in user
            .device
            .lines
            .iter()
            .filter(|line| line.command == "PRIVMSG")
        {
            let is_echo = irc::Source::parse(line.source.as_deref().unwrap_or_default()).user == me;
            let meant = line.params[1].strip_prefix("for ");
            assert!(
                is_echo || meant.is_none_or(|it| it == me),
                "{me} got `{line}`"
            );
        }
    }
}

fn run(seed: u64) {
    let (mut world, rng) = (
        World::new(&["bob", "bob", "Bob", "ann"]),
        &mut StdRng::seed_from_u64(seed),
    );
    for turn in 1..=600 {
        let user = rng.random_range(0..world.users.len());
        match rng.random_range(0..100) {
            0 => world.cut(user),
            1 => world.detach(user),
            2..8 => world.connect(user),
            8..10 => world.users[user].frozen ^= true,
            10..14 => world.settle(),
            14..20 => whisper(&mut world, user, rng),
            20..55 => _ = world.step(user),
            _ => world.send(user, &fill(LINES.choose(rng).expect("a line"), rng)),
        }
        if turn % 100 == 0 {
            check(&mut world);
            world.wait(rng.random_range(0..70));
        }
    }
}

#[test]
fn devices_keep_a_true_picture_and_every_command_ends() {
    for_each_seed(run);
}

/// `SEEDS=100..200` chooses other runs.
pub(crate) fn for_each_seed(run: impl Fn(u64)) {
    let seeds = std::env::var("SEEDS").unwrap_or_else(|_| "0..6".into());
    let (first, end) = seeds.split_once("..").expect("a range");
    for seed in first.parse().expect("a number")..end.parse().expect("a number") {
        println!("seed {seed}");
        run(seed);
    }
}

#[test]
fn every_command_survives_odd_parameters() {
    let (mut world, rng) = (World::new(&["me", "bob"]), &mut StdRng::seed_from_u64(0));
    let index = world.ask(0, "HELP");
    let index = index
        .iter()
        .filter_map(|line| line.strip_prefix("705 me * :"));
    let verbs: Vec<_> = index
        .flat_map(|line| line.split(' '))
        .filter(|it| !matches!(*it, "KILL" | ""))
        .collect();
    assert!(verbs.len() > 25);
    for turn in 0..6000 {
        if turn % 50 == 0 {
            (0..2).for_each(|user| drop(world.ask(user, "JOIN #a")));
        }
        let count = rng.random_range(0..4);
        let mut words: Vec<_> = (0..count)
            .map(|_| ODD_WORDS.choose(rng).expect("a word").to_string())
            .collect();
        words
            .last_mut()
            .into_iter()
            .for_each(|last| last.insert(0, ':'));
        world.ask(
            0,
            &format!("{} {}", verbs.choose(rng).expect("a verb"), words.join(" ")),
        );
        assert!(world.users[0].open.is_empty());
    }
}
