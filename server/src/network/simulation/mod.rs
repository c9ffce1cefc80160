//! Holding, with real clients and the real network in memory. Every run follows from its seed.

mod user;
mod world;

use std::time::Duration;

use rand::RngExt;
use rand::seq::IndexedRandom;
use silc::{ChannelModes, Client, MemberModes, ModeChange};

use self::user::{channel, find};
use self::world::{ANN, BOB, CAT, DAN, Fault, World};

const LOSSLESS: [Fault; 8] = [
    Fault::Cut,
    Fault::Silence,
    Fault::Stall,
    Fault::Crash,
    Fault::Restart,
    Fault::Upgrade,
    Fault::ServerRestart,
    Fault::ServerUpgrade,
];

/// Bob has founded `room` and `vault`, and ann and dan are on both.
fn gathered(seed: u64, holding: config::Holding) -> World {
    let mut world = World::new(seed, holding);
    for user in [BOB, ANN, DAN] {
        for name in ["room", "vault"] {
            world.act(user, |it| _ = it.join(&channel(name), Default::default()));
            world.settle();
        }
    }
    world.users.iter_mut().for_each(|it| it.store.lines.clear());
    world.steps = 0;
    world
}

fn join(client: &mut Client) {
    client.join(&channel("room"), Default::default());
}

/// Talk of every kind in both directions, while cat comes, speaks, changes nick and leaves.
fn talk(world: &mut World) {
    let mut count = 0;
    let mut round = |world: &mut World, lines: &[(usize, &str)]| {
        for &(user, to) in lines {
            count += 1;
            world.say(user, to, &format!("line {count}"));
            let packets = world.rng.random_range(0..6);
            world.run(packets);
        }
    };
    round(
        world,
        &[
            (BOB, "room"),
            (ANN, "room"),
            (BOB, "@ann"),
            (ANN, "@dan"),
            (DAN, "vault"),
        ],
    );
    world.act(CAT, join);
    round(
        world,
        &[
            (ANN, "room"),
            (CAT, "room"),
            (ANN, "@bob"),
            (DAN, "@ann"),
            (BOB, "room"),
        ],
    );
    world.act(CAT, |it| _ = it.set_nick(&"kit".parse().unwrap()));
    world.act(BOB, |it| _ = it.set_topic(&channel("room"), "plans"));
    round(
        world,
        &[(CAT, "room"), (ANN, "vault"), (BOB, "@ann"), (ANN, "room")],
    );
    world.settle();
    world.act(CAT, |it| it.quit(None));
    world.users[CAT].is_wanted = false;
    round(
        world,
        &[(ANN, "@bob"), (BOB, "room"), (ANN, "room"), (BOB, "@ann")],
    );
    world.wait(140);
}

#[track_caller]
fn assert_nothing_lost(world: &World, what: &dyn std::fmt::Debug) {
    let [ann, bob, cat, dan] = &world.users;
    let all = || Vec::from_iter(world.users.iter().map(|it| it.lines("").join(" | ")));
    let same = |got: Vec<&str>, sent: Vec<&str>| assert_eq!(got, sent, "{what:?}: {:#?}", all());
    for user in [ann, bob, dan] {
        same(user.lines("fault"), Vec::new());
    }
    // On any server, a newcomer cannot read what was sealed before its sender knew of the join.
    for fault in cat.lines("fault") {
        let sender = [(ann, "ann"), (bob, "bob")]
            .into_iter()
            .find(|it| fault == format!(": unreadable from {}", it.1));
        let lines = sender.expect(fault).0.lines("");
        let mut before = lines.iter().take_while(|it| **it != "news cat joined room");
        assert!(
            before.any(|it| ["me room line 6", "me room line 10"].contains(it)),
            "{what:?}: {:#?}",
            all()
        );
    }
    for (other, nick) in [(bob, "bob"), (dan, "dan")] {
        for place in ["room", "vault"] {
            same(
                ann.lines(&format!("{nick} {place} ")),
                other.lines(&format!("me {place} ")),
            );
            same(
                other.lines(&format!("ann {place} ")),
                ann.lines(&format!("me {place} ")),
            );
        }
        same(ann.lines(&format!("{nick} @ ")), other.lines("me @ann "));
        same(other.lines("ann @ "), ann.lines(&format!("me @{nick} ")));
        same(ann.lines("news "), other.lines("news "));
    }
    same(
        [ann.lines("cat room "), ann.lines("kit room ")].concat(),
        cat.lines("me room "),
    );
    same(ann.lines("cat room "), bob.lines("cat room "));
    same(bob.lines("news ann"), Vec::new());
    assert!(
        ann.lines("bob room ").len() == 3 && !bob.lines("ann room ").is_empty(),
        "{what:?}: {:#?}",
        all()
    );
    assert_eq!(world.network.status().held_bytes, 0, "{what:?}");
}

fn packets_of_a_talk() -> usize {
    let mut world = gathered(1, Default::default());
    talk(&mut world);
    assert_nothing_lost(&world, &"no fault");
    assert_eq!(
        world.users[ANN].lines("news "),
        ["cat joined room", "topic plans", "cat is kit", "kit quit"]
    );
    assert_eq!(
        world.users.iter().flat_map(|it| it.lines("me ")).count(),
        18
    );
    world.steps
}

fn at_every_packet(fault: Fault) {
    for step in 0..packets_of_a_talk() {
        let mut world = gathered(1, Default::default());
        world.faults.push_back((step, fault));
        talk(&mut world);
        world.wait(130);
        assert_nothing_lost(&world, &(fault, step));
    }
}

macro_rules! sweeps {
    ($($name:ident: $fault:ident,)*) => {$(
        #[test]
        fn $name() {
            at_every_packet(Fault::$fault);
        }
    )*};
}

sweeps! {
    cut_at_any_packet_loses_nothing: Cut,
    silence_from_any_packet_loses_nothing: Silence,
    stall_at_any_packet_loses_nothing: Stall,
    crash_at_any_packet_loses_nothing: Crash,
    restart_at_any_packet_loses_nothing: Restart,
    upgrade_at_any_packet_loses_nothing: Upgrade,
    server_restart_at_any_packet_loses_nothing: ServerRestart,
    server_upgrade_at_any_packet_loses_nothing: ServerUpgrade,
}

#[test]
fn faults_upon_faults_lose_nothing() {
    let seeds = std::env::var("SIMULATION_SEEDS").map_or(40, |it| it.parse().unwrap());
    for seed in 0..seeds {
        let mut world = gathered(seed, Default::default());
        let mut step = 0;
        for _ in 0..8 {
            step += world.rng.random_range(1..40);
            world
                .faults
                .push_back((step, *LOSSLESS.choose(&mut world.rng).unwrap()));
        }
        let what = (seed, world.faults.clone());
        talk(&mut world);
        world.faults.clear();
        world.wait(130);
        assert_nothing_lost(&world, &what);
    }
}

#[test]
fn server_crash_at_any_packet_is_told_and_repeats_nothing() {
    for step in 0..40 {
        let mut world = gathered(1, Default::default());
        world.faults.push_back((step, Fault::ServerCrash));
        for line in 0..20 {
            world.say(BOB, "room", &line.to_string());
            world.run(3);
        }
        world.wait(5);
        let heard = world.users[ANN].lines("bob room ");
        assert_eq!(heard, world.users[BOB].lines("me room ")[..heard.len()]);
        assert_eq!(world.users[ANN].lines("ended").len(), 1);
    }
}

#[test]
fn a_day_away_is_replayed_with_its_times_senders_and_keys() {
    let mut world = gathered(2, Default::default());
    world.say(BOB, "@ann", "before");
    world.wait(1);
    world.detach(ANN);
    let left = world.now;
    world.act(CAT, join);
    world.say(CAT, "room", "first");
    world.wait(3600);
    world.inflict(Fault::ServerRestart);
    world.say(BOB, "@ann", "under our key");
    world.act(CAT, |it| it.quit(None));
    world.users[CAT].is_wanted = false;
    world.wait(86_400);
    world.say(BOB, "room", "last");
    world.settle();
    world.await_ready(ANN);

    let lines = world.users[ANN].store.lines.iter().skip(1);
    let hours = lines.map(|(line, time)| {
        (
            line.as_str(),
            (*time + Duration::from_secs(9) - left).as_secs() / 3600,
        )
    });
    let expected = [
        ("news cat joined room", 0),
        ("cat room first", 0),
        ("bob @ under our key", 1),
        ("news cat quit", 1),
        ("bob room last", 25),
    ];
    assert_eq!(Vec::from_iter(hours), expected);
}

#[test]
fn peers_see_nothing_within_the_grace_and_a_quit_after_it() {
    let mut world = gathered(3, Default::default());
    world.users[ANN].is_wanted = false;
    world.inflict(Fault::Cut);
    world.wait(290);
    assert_eq!(world.users[BOB].lines(""), [""; 0]);
    world.wait(20);
    assert_eq!(world.users[BOB].lines(""), ["news ann quit"]);
    world.await_ready(ANN);
    assert_eq!(world.users[ANN].lines("ended").len(), 1);
}

#[test]
fn someone_kicked_gets_nothing_from_after_the_kick() {
    let mut world = gathered(4, Default::default());
    world.detach(ANN);
    world.say(BOB, "room", "before");
    world.act(BOB, |it| {
        let (ann, dan) = (find(it, "ann").unwrap(), find(it, "dan").unwrap());
        it.change_member_modes(
            &channel("room"),
            dan,
            MemberModes::OPERATOR,
            MemberModes::empty(),
        );
        let change = ModeChange {
            set: ChannelModes::SECRET,
            ..Default::default()
        };
        it.change_channel_modes(&channel("room"), change);
        it.kick(&channel("room"), ann, None);
    });
    world.settle();
    world.say(BOB, "room", "after");
    world.act(BOB, |it| _ = it.set_topic(&channel("room"), "secret"));
    world.act(CAT, join);
    world.settle();
    world.await_ready(ANN);
    let expected = [
        "bob room before",
        "news dan has MemberModes(OPERATOR)",
        "news modes ChannelModes(SECRET)",
        "news ann kicked from room",
    ];
    assert_eq!(world.users[ANN].lines(""), expected);
    let client = world.users[ANN].client.as_ref().unwrap();
    assert_eq!(
        Vec::from_iter(client.channels().map(|it| it.name().as_str())),
        ["vault"]
    );
}

fn small() -> config::Holding {
    let mut holding = config::Holding::default();
    holding.size = Some(256 << 10);
    holding
}

#[test]
fn flood_pushes_out_nobody_and_its_loss_is_told() {
    let mut world = gathered(5, small());
    world.detach(ANN);
    world.say(BOB, "room", "early");
    for _ in 0..100 {
        world.say(DAN, "room", &"x".repeat(10_000));
        world.wait(1);
    }
    world.say(BOB, "room", "late");
    world.say(DAN, "@ann", &"x".repeat(10_000));
    world.wait(70);
    assert!(world.network.status().held_bytes <= 256 << 10);
    assert_eq!(world.users[DAN].lines("error").len(), 1);
    world.await_ready(ANN);
    let ann = &world.users[ANN];
    assert_eq!(ann.lines("bob room "), ["early", "late"]);
    let lost = 101 - ann.lines("dan room ").len();
    assert_eq!(ann.lines("lost "), [format!("{lost} in {} s", lost - 1)]);
}

#[test]
fn all_sessions_together_stay_within_the_total() {
    let mut holding = small();
    holding.total = 256 << 10;
    let mut world = gathered(6, holding);
    world.detach(ANN);
    world.detach(BOB);
    for line in 0..100 {
        world.say(DAN, ["@ann", "@bob"][line % 2], &"x".repeat(10_000));
        world.wait(1);
        assert!(world.network.status().held_bytes <= 256 << 10);
    }
    world.act(CAT, join);
    world.say(CAT, "room", "still room");
    world.settle();
    world.await_ready(ANN);
    assert_eq!(world.users[ANN].lines("cat room "), ["still room"]);
}

#[test]
fn churn_gives_way_and_leaves_the_messages_and_the_right_members() {
    let mut world = gathered(7, small());
    world.detach(ANN);
    for round in 0..300 {
        world.act(CAT, join);
        world.say(CAT, "room", &round.to_string());
        world.act(CAT, |it| _ = it.leave(&channel("room")));
        // Keys that are a minute old no longer go with a message.
        world.settle();
        world.now += Duration::from_secs(59);
    }
    world.act(DAN, |it| _ = it.leave(&channel("room")));
    world.settle();
    world.await_ready(ANN);
    let ann = &world.users[ANN];
    let heard = ann.lines("cat room ");
    assert_eq!(heard, world.users[CAT].lines("me room ")[..heard.len()]);
    assert!(heard.len() > 150 && ann.lines("news ").len() < 150 && ann.lines("fault").is_empty());
    let room = ann.client.as_ref().unwrap().channel(&channel("room"));
    assert_eq!(room.unwrap().members().len(), 2);
}

/// The files are what format 1 hands over. They are never written again: add others for a new format.
#[test]
fn hand_over_of_format_one_is_taken() {
    let folder = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/handover-1");
    let [client, network] = ["client", "network"].map(|it| std::fs::read(folder.join(it)).unwrap());
    let mut world = World::new(1, Default::default());
    let connections = world
        .network
        .take_over(silc::plain::decode(&network, "network").unwrap());
    let status = world.network.status();
    assert_eq!(
        (
            connections.unwrap().len(),
            status.clients,
            status.detached,
            status.channels
        ),
        (2, 3, 1, 2)
    );
    assert!(status.held_bytes > 0);
    let client = Client::take_over(world.users[ANN].config(), &client, world.rng, world.now);
    let mut client = client.unwrap();
    client.handle_input(&[], world.now);
    while client.poll_event(world.now).is_some() {}
    assert!(client.is_ready() && client.is_held());
    assert_eq!(client.channel(&channel("room")).unwrap().members().len(), 3);
}
