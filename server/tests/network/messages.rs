//! Who hears what, under which key, and under whose name.

use silc::{
    ChannelModes as C, Command, Hmac, Id, MemberModes as M, Notify, Packet, PacketFlags,
    PacketType, Reply, ReplyPayload, Status, UserModes,
};

use crate::commands::*;
use crate::world::{User, World};

#[test]
fn nothing_is_sent_under_anothers_id() {
    let (mut world, room, users @ [alice, bob, carol]) = World::room();
    let forger = User {
        id: alice.id,
        ..bob
    };
    assert_eq!(world.heard(forger, room, users), [false; 3]);
    for kind in [
        PacketType::PrivateMessage,
        PacketType::PrivateMessageKey,
        PacketType::KeyAgreement,
        PacketType::Ftp,
    ] {
        world.send(forger, kind, Some(Id::Client(carol.id)), vec![1; 16]);
        assert_eq!(world.take(carol.link, kind), []);
    }
    assert_eq!(world.ask_all(forger, kick(room, carol)), []);
    let complaint = Notify::Error {
        status: Status::BadClientId,
        id: Some(Id::Client(alice.id)),
    };
    assert_eq!(world.notifies(bob), vec![complaint; 6]);
    assert_eq!(world.notifies(carol), []);
    world.refuses(bob, join(alice, "other"), Status::BadClientId);
    world.refuses(bob, watch(alice, "x"), Status::BadClientId);
    world.refuses(
        bob,
        Command::UserMode {
            client: alice.id,
            modes: Some(UserModes::GONE),
        },
        Status::NotYou,
    );
}

#[test]
fn a_client_cannot_speak_as_the_server() {
    let (mut world, room, [_, bob, carol]) = World::room();
    for kind in [
        PacketType::Notify,
        PacketType::ChannelKey,
        PacketType::CommandReply,
        PacketType::NewId,
        PacketType::Command,
    ] {
        for to in [Id::Channel(room), Id::Client(carol.id)] {
            world.send(
                bob,
                kind,
                Some(to),
                Notify::Leave { client: carol.id }.encode().unwrap(),
            );
            assert_eq!(world.take(carol.link, kind), []);
        }
    }
}

#[test]
fn only_members_reach_a_channel() {
    let (mut world, room, users @ [alice, bob, _]) = World::room();
    assert_eq!(world.heard(bob, room, users), [true, false, true]);
    world.ok(alice, kick(room, bob));
    assert_eq!(world.heard(bob, room, users), [false; 3]);
    assert!(matches!(
        world.notifies(bob).last(),
        Some(Notify::Error {
            status: Status::NotOnChannel,
            ..
        })
    ));
    assert_eq!(world.heard(alice, room, users), [false, false, true]);
}

#[test]
fn silenced_and_quiet_members_are_not_heard() {
    let (mut world, room, users @ [alice, bob, carol]) = World::room();
    world.ok(alice, cumode(room, bob, M::OPERATOR));
    for (modes, speaks) in [
        (C::SILENCE_USERS, [true, true, false]),
        (C::SILENCE_OPERATORS, [true, false, true]),
        (C::empty(), [true; 3]),
    ] {
        world.ok(alice, cmode(room, modes));
        assert_eq!(
            users.map(|user| world.heard(user, room, users).contains(&true)),
            speaks
        );
    }
    world.ok(bob, cumode(room, carol, M::QUIET));
    assert_eq!(world.heard(carol, room, users), [false; 3]);
    world.refuses(
        carol,
        cumode(room, carol, M::empty()),
        Status::PermissionDenied,
    );
    world.refuses(carol, topic(room, "psst"), Status::PermissionDenied);
}

#[test]
fn members_choose_whom_they_hear() {
    let (mut world, room, [alice, bob, carol]) = World::room();
    world.ok(
        alice,
        Command::UserMode {
            client: alice.id,
            modes: Some(UserModes::ROBOT),
        },
    );
    for (modes, hears) in [
        (M::BLOCK_MESSAGES, [false, false]),
        (M::BLOCK_USERS, [true, false]),
        (M::BLOCK_ROBOTS, [false, true]),
    ] {
        world.ok(carol, cumode(room, carol, modes));
        assert_eq!(
            [alice, bob].map(|from| world.heard(from, room, [carol])[0]),
            hears
        );
    }
    world.ok(
        carol,
        Command::UserMode {
            client: carol.id,
            modes: Some(UserModes::BLOCK_PRIVATE_MESSAGES),
        },
    );
    for flags in [PacketFlags::empty(), PacketFlags::PRIVATE_KEY] {
        let (source, destination) = (Some(Id::Client(bob.id)), Some(Id::Client(carol.id)));
        world.input(
            bob.link,
            Packet {
                flags,
                source,
                destination,
                ..Packet::new(PacketType::PrivateMessage, vec![1])
            },
        );
        assert_eq!(
            world.take(carol.link, PacketType::PrivateMessage).len(),
            usize::from(!flags.is_empty())
        );
    }
}

#[test]
fn key_changes_with_the_membership_and_hourly() {
    let (mut world, room, [alice, bob, carol]) = World::room();
    let dave = world.login("dave");
    let Reply::Join {
        key: Some(first), ..
    } = world.ok(dave, join(dave, "room"))
    else {
        panic!()
    };
    assert_eq!(world.keys(dave), []);
    world.ok(bob, Command::Leave { channel: room });
    world.ok(alice, kick(room, carol));
    world.drop_link(dave);
    world.wait(3599);
    let mut keys = world.keys(alice);
    assert_eq!((keys.len(), &keys[0]), (4, &first));
    assert_eq!(world.keys(bob), keys[..1]);
    assert_eq!(world.keys(carol), keys[..2]);
    world.wait(1);
    keys.extend(world.keys(alice));
    keys.dedup();
    assert_eq!(keys.len(), 5);

    world.ok(alice, cmode(room, C::PRIVATE_KEY));
    assert!(matches!(
        world.ok(bob, join(bob, "room")),
        Reply::Join { key: None, .. }
    ));
    world.wait(3600);
    assert_eq!(world.keys(alice), []);
}

#[test]
fn members_have_a_key_before_they_are_told_to_use_it() {
    use PacketType::{ChannelKey, Notify};
    let (mut world, room, [alice, bob, _]) = World::room();
    let mut sent_for = |modes, hmac| {
        world.discard_mail();
        let arguments = Arguments {
            hmac,
            ..Arguments::default()
        };
        world.ok(alice, cmode_with(room, Some(modes), arguments));
        world.kinds(bob)
    };
    assert_eq!(sent_for(C::PRIVATE_KEY, None), [Notify]);
    assert_eq!(sent_for(C::empty(), None), [ChannelKey, Notify]);
    assert_eq!(sent_for(C::PRIVATE_KEY, None), [Notify]);
    assert_eq!(
        sent_for(C::HMAC, Some(Hmac::Sha256_96)),
        [ChannelKey, Notify, ChannelKey]
    );
}

#[test]
fn attributes_come_only_from_the_one_asked_and_are_not_waited_for_long() {
    let (mut world, _, [alice, bob, carol]) = World::room();
    let answer = |world: &mut World, user, attributes: Vec<u8>| {
        assert_eq!(world.ask_all(alice, whois(bob, Some(vec![4, 0, 0, 0]))), []);
        let asked = world.take(bob.link, PacketType::Command);
        let (identifier, _) = Command::decode(&asked[0].payload).unwrap();
        let reply = ReplyPayload::only(identifier, Reply::Attributes { attributes });
        world.send(
            user,
            PacketType::CommandReply,
            None,
            reply.encode().unwrap(),
        );
        world.wait(3);
        let [Ok(Reply::Whois { attributes, .. })] = &world.replies(alice)[..] else {
            panic!()
        };
        attributes.clone()
    };
    assert_eq!(answer(&mut world, bob, vec![9]), Some(vec![9]));
    assert_eq!(answer(&mut world, carol, vec![9]), None);
    assert_eq!(answer(&mut world, bob, vec![9; 65_480]), None);
}

#[test]
fn whois_finds_the_holder_of_a_key() {
    let (mut world, _, [alice, bob, _]) = World::room();
    let whois = |key: &silc::KeyPair| {
        // Attribute 12, valid, as the reference client writes it.
        let data = [b"\0\x08silc-rsa", key.public().as_bytes()].concat();
        let attribute = [&[12, 2], &(data.len() as u16).to_be_bytes()[..], &data].concat();
        Command::Whois {
            nickname: None,
            count: None,
            attributes: Some(attribute),
            clients: Vec::new(),
        }
    };
    world.refuses(
        alice,
        whois(crate::world::key_of("d")),
        Status::NoSuchPublicKey,
    );
    world.ok(bob, Command::Detach);
    let found = world.ok(alice, whois(bob.pair));
    assert!(matches!(found, Reply::Whois { client, .. } if client == bob.id));
}
