//! What a restart keeps, and what a crash keeps.

use silc::{ChannelModes as C, Command, Hmac, MemberModes as M, Notify, Reply, Status};

use crate::commands::*;
use crate::world::{OWNER, World};

#[test]
fn clean_restart_keeps_channels_and_detached_sessions() {
    let (mut world, room, [alice, bob, carol]) = World::room();
    world.ok(alice, topic(room, "kept"));
    world.ok(alice, ban(room, mask("eve")));
    world.ok(alice, cmode(room, C::INVITE_ONLY));
    world.ok(alice, cumode(room, bob, M::OPERATOR));
    world.ok(alice, cumode(room, carol, M::QUIET));
    world.ok(bob, watch(bob, "dave"));
    world.ok(bob, Command::Detach);
    world.restart(&world.network.snapshot());

    let bob = world.resume(bob, bob.pair, bob.sign(bob)).unwrap();
    assert_eq!(
        (world.keys(bob).len(), world.modes_of(room, bob)),
        (1, M::OPERATOR)
    );
    let dave = world.login("dave");
    assert!(matches!(
        world.notifies(bob).last(),
        Some(Notify::Watch { .. })
    ));
    world.refuses(dave, join(dave, "room"), Status::NotInvited);
    let [alice, carol] = ["alice", "carol"].map(|nick| world.login(nick));
    let Reply::Join {
        topic, bans, modes, ..
    } = world.ok(carol, join(carol, "room"))
    else {
        panic!()
    };
    assert_eq!(
        (topic.as_deref(), bans, modes),
        (Some("kept"), Some(vec![mask("eve")]), C::INVITE_ONLY)
    );
    world.join(alice, "room");
    assert_eq!(
        [alice, carol].map(|user| world.modes_of(room, user)),
        [OWNER, M::QUIET]
    );
    world.ok(alice, kick(room, carol));
    world.refuses(carol, join(carol, "room"), Status::NotInvited);
}

#[test]
fn a_channel_whose_members_do_not_return_is_dropped() {
    let (mut world, room, _) = World::room();
    world.restart(&world.network.snapshot());
    let dave = world.login("dave");
    world.join(dave, "room");
    assert_eq!(world.modes_of(room, dave), M::empty());
    world.drop_link(dave);
    world.wait(899);
    assert_eq!(world.network.status().channels, 1);
    world.wait(1);
    assert_eq!(world.network.status().channels, 0);
}

#[test]
fn time_limit_of_a_detached_session_goes_on_after_a_restart() {
    let (mut world, _, [alice, ..]) = World::room();
    world.ok(alice, Command::Detach);
    world.wait(86_000);
    world.restart(&world.network.snapshot());
    world.wait(399);
    assert_eq!(world.network.status().detached, 1);
    world.wait(1);
    assert_eq!(world.network.status().detached, 0);
}

#[test]
fn restricted_channel_waits_a_week_for_its_founder() {
    let (mut world, room, [alice, ..]) = World::room();
    world.ok(alice, ban(room, mask("eve")));
    world.restart(&world.network.founded_channels());
    world.wait(7 * 86_400 - 1);
    let eve = world.login("eve");
    world.refuses(eve, join(eve, "room"), Status::BannedFromChannel);
    world.wait(1);
    assert_eq!(world.network.status().channels, 0);
}

#[test]
fn crash_keeps_the_channels_and_every_change_asks_for_a_save() {
    let (mut world, room, [alice, bob, _]) = World::room();
    let dave = world.login("dave");
    let other = world.join(alice, "other");
    let saves = world.saves;
    world.ok(alice, topic(other, "passing"));
    assert_eq!(world.saves, saves + 1);
    let arguments = Arguments {
        passphrase: Some("sesame".into()),
        hmac: Some(Hmac::Sha256),
        limit: Some(9),
        ..Arguments::default()
    };
    let modes = C::PASSPHRASE | C::HMAC | C::LIMIT | C::INVITE_ONLY;
    let changes = [
        found(room, alice, modes, arguments),
        topic(room, "kept"),
        ban(room, mask("eve")),
        invite(room, dave),
        kick(room, bob),
    ];
    for command in changes {
        let saves = world.saves;
        world.ok(alice, command);
        assert!(world.saves > saves);
    }
    let saved = world.network.founded_channels();
    assert!(!serde_json::to_string(&saved).unwrap().contains("sesame"));
    world.restart(&saved);
    assert_eq!(world.network.status().channels, 2);
    world.wait(100_000);
    assert_eq!(world.network.status().channels, 1);

    let [alice, dave] = ["alice", "dave"].map(|nick| world.login(nick));
    world.refuses(dave, join(dave, "room"), Status::BadPassword);
    let mut proof = Proof {
        passphrase: Some("sesame".into()),
        ..Proof::default()
    };
    let Reply::Join {
        topic,
        bans,
        hmac,
        limit,
        created,
        ..
    } = world.ok(dave, join_with(dave, "room", proof.clone()))
    else {
        panic!()
    };
    assert_eq!(
        (topic.as_deref(), bans),
        (Some("kept"), Some(vec![mask("eve")]))
    );
    assert_eq!((hmac, limit, created), (Some(Hmac::Sha256), Some(9), false));
    proof.founder = Some(alice.sign(alice));
    world.ok(alice, join_with(alice, "room", proof));
    assert_eq!(
        [alice, dave].map(|user| world.modes_of(room, user)),
        [OWNER, M::empty()]
    );

    let saves = world.saves;
    world.ok(alice, cmode(room, C::empty()));
    assert_eq!(world.saves, saves + 1);
    world.restart(&world.network.founded_channels());
    assert_eq!(world.network.status().channels, 1);
    // It still has its ban.
    world.wait(7 * 86_400);
    assert_eq!(world.network.status().channels, 0);
}
