//! Each limit holds what it promises, and refuses one more.

use silc::{ChannelModes as C, Command, ListChange, Notify, PacketType, Reply, Status};

use crate::commands::*;
use crate::world::World;

const LIMIT: Status = Status::ResourceLimit;

#[test]
fn clients_and_channels_of_the_server() {
    let mut world = World::with(config::Server {
        max_clients: 2,
        max_channels: 1,
        ..Default::default()
    });
    let [alice, bob] = ["alice", "bob"].map(|nick| world.login(nick));
    world.join(alice, "one");
    world.refuses(bob, join(bob, "two"), LIMIT);
    world.join(bob, "one");
    world.ok(bob, Command::Detach);
    assert_eq!(world.try_login("carol").err(), Some(LIMIT));
    assert!(world.resume(bob, bob.pair, bob.sign(bob)).is_ok());
}

#[test]
fn channels_and_watches_of_a_client() {
    let mut world = World::new();
    let alice = world.login("alice");
    let channels: Vec<_> = (0..512)
        .map(|number| world.join(alice, &format!("{number:0256}")))
        .collect();
    world.refuses(alice, join(alice, "more"), LIMIT);
    assert!(
        matches!(world.ok(alice, whois(alice, None)), Reply::Whois { channels, .. } if channels.len() > 50)
    );
    assert_eq!(
        world.ask_all(alice, Command::List { channel: None }).len(),
        512
    );
    for &channel in &channels[..100] {
        world.ok(
            alice,
            found(channel, alice, C::empty(), Arguments::default()),
        );
    }
    world.refuses(
        alice,
        found(channels[100], alice, C::empty(), Arguments::default()),
        LIMIT,
    );
    for number in 0..1024 {
        world.ok(alice, watch(alice, &format!("n{number}")));
    }
    world.ok(alice, watch(alice, "n0"));
    world.refuses(alice, watch(alice, "more"), LIMIT);
}

#[test]
fn texts_lists_and_queries() {
    let (mut world, room, [alice, bob, carol]) = World::room();
    world.ok(alice, topic(room, &"x".repeat(1024)));
    world.refuses(alice, topic(room, &"x".repeat(1025)), LIMIT);
    world.refuses(alice, ban(room, mask(&"x".repeat(385))), LIMIT);
    world.refuses(alice, ban(room, mask("a\nb")), Status::NotEnoughParams);
    for number in 0..128 {
        world.ok(alice, ban(room, mask(&format!("n{number}"))));
    }
    world.ok(alice, ban(room, mask("N0")));
    world.refuses(alice, ban(room, mask("more")), LIMIT);
    for _ in 0..64 {
        assert_eq!(world.ask_all(alice, whois(bob, Some(vec![4, 0, 0, 0]))), []);
    }
    world.refuses(alice, whois(bob, Some(vec![4, 0, 0, 0])), LIMIT);
    world.ask_all(
        carol,
        Command::Quit {
            message: Some("€".repeat(20_000)),
        },
    );
    assert_eq!(
        world.notifies(bob),
        [Notify::Signoff {
            client: carol.id,
            message: Some("€".repeat(170))
        }]
    );
}

#[test]
fn fullest_channel_still_fits_its_replies_in_a_packet() {
    let mut world = World::new();
    let (alice, name) = (world.login("alice"), "x".repeat(256));
    let room = world.join(alice, &name);
    world.ok(alice, topic(room, &"x".repeat(1024)));
    world.ok(
        alice,
        found(room, alice, C::PRIVATE_KEY, Arguments::default()),
    );
    let masks = (0..128)
        .map(|number| mask(&format!("{number:0256}")))
        .collect();
    world.ok(
        alice,
        Command::Invite {
            channel: room,
            client: None,
            change: Some(ListChange::Add(masks)),
        },
    );
    // Filled through a snapshot, since 2,500 joins make three million notifies.
    let crowd: Vec<_> = (0..2498).map(|_| world.login("bob")).collect();
    crowd
        .iter()
        .for_each(|&user| _ = world.ok(user, Command::Detach));
    let mut saved = serde_json::to_value(world.network.snapshot()).unwrap();
    let ids = saved["sessions"]
        .as_array()
        .unwrap()
        .iter()
        .map(|session| serde_json::json!([session["id"], 0]));
    saved["channels"][0]["detached"] = ids.collect();
    world.restart(&serde_json::from_value(saved).unwrap());

    let [alice, carol, dave] = ["alice", "carol", "dave"].map(|nick| world.login(nick));
    world.join(alice, &name);
    assert!(
        matches!(world.ok(carol, join(carol, &name)), Reply::Join { members, invites: None, .. } if members.len() == 2500)
    );
    world.refuses(dave, join(dave, &name), Status::ChannelIsFull);
    assert_eq!(world.heard(alice, room, [carol]), [true]);
}

#[test]
fn a_broken_command_is_answered_with_its_cause() {
    let (mut world, _, [alice, ..]) = World::room();
    for (payload, status) in [
        (&b"\0\x06\x63\0\0\x01"[..], Status::UnknownCommand),
        (b"\0\x0c\x04\x01\0\x01\0\x03\x01a b", Status::BadNickname),
        (b"\0\x06\x18\0\0\x01", Status::NoChannelId),
        (b"\0\x06\x01\0\0\x01", Status::NotEnoughParams),
    ] {
        world.send(alice, PacketType::Command, None, payload.to_vec());
        assert_eq!(world.replies(alice), [Err(status)]);
    }
}
