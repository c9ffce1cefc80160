//! Who may do what. Each refusal is also checked to have told nobody anything.

use silc::auth::AuthPayload;
use silc::payload::KeyChange;
use silc::{
    ChannelModes as C, Cipher, Command, Hmac, Id, ListChange, ListEntry, MemberModes as M, Notify,
    Reply, Status, UserModes,
};

use crate::commands::*;
use crate::world::{OWNER, User, World, key_of, rng};

#[test]
fn outsiders_and_plain_members_cannot_moderate() {
    let (mut world, room, [alice, bob, carol]) = World::room();
    world.ok(alice, cmode(room, C::TOPIC_LOCK | C::INVITE_ONLY));
    let dave = world.login("dave");
    for (user, status) in [
        (dave, Status::NotOnChannel),
        (bob, Status::NoChannelPrivilege),
    ] {
        let change = Some(ListChange::Add(vec![mask("*")]));
        for command in [
            topic(room, "mine"),
            cmode(room, C::empty()),
            cumode(room, bob, M::OPERATOR),
            cumode(room, carol, M::QUIET),
            kick(room, carol),
            ban(room, mask("*")),
            Command::Ban {
                channel: room,
                change: None,
            },
            invite(room, dave),
            Command::Invite {
                channel: room,
                client: None,
                change,
            },
        ] {
            world.refuses(user, command, status);
        }
    }
}

#[test]
fn operators_cannot_touch_the_founder_or_its_modes() {
    let (mut world, room, [alice, bob, carol]) = World::room();
    world.ok(alice, cumode(room, bob, M::OPERATOR));
    for command in [
        kick(room, alice),
        cumode(room, alice, M::FOUNDER),
        cumode(room, alice, OWNER | M::QUIET),
    ] {
        world.refuses(bob, command, Status::NoFounderPrivilege);
    }
    for mode in C::FOUNDER_ONLY {
        world.refuses(bob, cmode(room, mode), Status::NoFounderPrivilege);
    }
    let modes = C::PASSPHRASE | C::PRIVATE_KEY;
    let with = |text: &str| Arguments {
        passphrase: Some(text.into()),
        ..Arguments::default()
    };
    world.ok(alice, cmode_with(room, Some(modes), with("hers")));
    world.refuses(
        bob,
        cmode_with(room, Some(modes), with("his")),
        Status::NoFounderPrivilege,
    );
    world.refuses(bob, cmode(room, C::PRIVATE_KEY), Status::NoFounderPrivilege);
    world.ok(bob, cmode(room, modes | C::SECRET));
    world.refuses(
        bob,
        cumode(room, carol, M::OPERATOR | M::BLOCK_MESSAGES),
        Status::NotYou,
    );
    world.refuses(alice, cumode(room, carol, M::FOUNDER), Status::NotYou);
    world.ok(bob, kick(room, carol));
    world.refuses(bob, kick(room, carol), Status::UserNotOnChannel);
}

#[test]
fn modes_need_their_arguments_and_must_be_known() {
    let (mut world, room, [alice, bob, _]) = World::room();
    for mode in [
        C::LIMIT,
        C::PASSPHRASE,
        C::CIPHER,
        C::HMAC,
        C::FOUNDER_AUTH,
        C::CHANNEL_AUTH,
    ] {
        world.refuses(
            alice,
            cmode(room, mode | C::SECRET),
            Status::NotEnoughParams,
        );
    }
    world.refuses(
        alice,
        cmode(room, C::from_bits_retain(1 << 20)),
        Status::UnknownMode,
    );
    world.refuses(
        alice,
        cumode(room, bob, M::from_bits_retain(1 << 20)),
        Status::UnknownMode,
    );
    let weak = Arguments {
        hmac: Some(Hmac::Md5),
        ..Arguments::default()
    };
    world.refuses(
        alice,
        cmode_with(room, Some(C::HMAC), weak),
        Status::UnknownAlgorithm,
    );
    let twofish = Arguments {
        cipher: Some(Cipher::Twofish128Cbc),
        ..Arguments::default()
    };
    world.ok(alice, cmode_with(room, Some(C::CIPHER), twofish));
    assert!(
        matches!(&world.keys(bob)[..], [key] if key.cipher == Cipher::Twofish128Cbc && key.key.len() == 16)
    );
}

#[test]
fn founder_proof_is_bound_to_the_key_and_the_id() {
    let (mut world, room, [alice, bob, _]) = World::room();
    let founder_key = Some(bob.pair.public().clone());
    let borrowed = Arguments {
        founder_key,
        ..Arguments::default()
    };
    world.refuses(
        alice,
        found(room, alice, C::empty(), borrowed),
        Status::AuthFailed,
    );
    world.ok(alice, found(room, alice, C::empty(), Arguments::default()));
    let claim = |auth| Command::MemberMode {
        channel: room,
        modes: OWNER,
        client: bob.id,
        founder_auth: auth,
    };
    for auth in [
        None,
        Some(AuthPayload::None),
        Some(bob.sign(bob)),
        Some(alice.sign(alice)),
    ] {
        world.refuses(bob, claim(auth), Status::AuthFailed);
    }
    world.ok(bob, claim(Some(alice.sign(bob))));
    assert_eq!(
        [alice, bob].map(|user| world.modes_of(room, user)),
        [M::OPERATOR, OWNER]
    );
}

#[test]
fn founder_passes_every_door_but_the_passphrase() {
    let (mut world, room, [alice, ..]) = World::room();
    let arguments = Arguments {
        limit: Some(1),
        passphrase: Some("sesame".into()),
        key_changes: Some(vec![KeyChange::Add(key_of("d").public().clone())]),
        ..Arguments::default()
    };
    world.ok(
        alice,
        found(
            room,
            alice,
            C::INVITE_ONLY | C::LIMIT | C::PASSPHRASE | C::CHANNEL_AUTH,
            arguments,
        ),
    );
    world.ok(alice, ban(room, mask("*!*@*")));
    world.ok(alice, Command::Leave { channel: room });
    world.refuses(alice, join(alice, "room"), Status::NotInvited);
    let mut proof = Proof {
        founder: Some(alice.sign(alice)),
        ..Proof::default()
    };
    world.refuses(
        alice,
        join_with(alice, "room", proof.clone()),
        Status::BadPassword,
    );
    proof.passphrase = Some("sesame".into());
    world.ok(alice, join_with(alice, "ROOM", proof));
    assert_eq!(world.modes_of(room, alice), OWNER);
}

#[test]
fn channel_key_proof_cannot_be_replayed_by_another() {
    let (mut world, room, [alice, ..]) = World::room();
    let [dave, eve] = ["dave", "eve"].map(|nick| world.login(nick));
    let key_changes = Some(vec![KeyChange::Add(dave.pair.public().clone())]);
    world.ok(
        alice,
        cmode_with(
            room,
            Some(C::CHANNEL_AUTH),
            Arguments {
                key_changes,
                ..Arguments::default()
            },
        ),
    );
    let key = AuthPayload::sign_for_channel(dave.pair, &Id::Client(dave.id), &mut rng(0)).ok();
    let proof = Proof {
        key,
        ..Proof::default()
    };
    world.refuses(
        eve,
        join_with(eve, "room", proof.clone()),
        Status::PermissionDenied,
    );
    world.ok(dave, join_with(dave, "room", proof));
}

#[test]
fn ban_by_id_or_key_follows_a_change_of_nick() {
    for by_key in [false, true] {
        let (mut world, room, [alice, ..]) = World::room();
        let mut dave = world.login("dave");
        let entry = if by_key {
            ListEntry::Key(dave.pair.public().clone())
        } else {
            ListEntry::Client(dave.id)
        };
        world.ok(alice, ban(room, entry));
        let Reply::Nick { client, .. } = world.ok(
            dave,
            Command::Nick {
                nickname: "other".parse().unwrap(),
            },
        ) else {
            panic!()
        };
        dave.id = client;
        world.refuses(dave, join(dave, "room"), Status::BannedFromChannel);
    }
}

#[test]
fn invitation_lasts_until_a_kick_and_only_an_operators_counts() {
    let (mut world, room, [alice, bob, _]) = World::room();
    let dave = world.login("dave");
    world.ok(bob, invite(room, dave));
    assert!(matches!(
        world.notifies(dave).last(),
        Some(Notify::Invite { .. })
    ));
    world.ok(alice, cmode(room, C::INVITE_ONLY));
    world.refuses(dave, join(dave, "room"), Status::NotInvited);
    world.ok(
        dave,
        Command::UserMode {
            client: dave.id,
            modes: Some(UserModes::BLOCK_INVITES),
        },
    );
    world.ok(alice, invite(room, dave));
    assert_eq!(world.notifies(dave), []);
    world.join(dave, "room");
    world.ok(alice, kick(room, dave));
    world.refuses(dave, join(dave, "room"), Status::NotInvited);
}

#[test]
fn operators_kill_withdraws_an_invitation_and_ones_own_is_a_signoff() {
    let operators = vec![config::Operator {
        name: "one".into(),
        passphrase: "sesame".into(),
    }];
    let mut world = World::with(config::Server {
        operators,
        ..Default::default()
    });
    let [alice, bob, twin] = ["alice", "bob", "bob"].map(|nick| world.login(nick));
    let room = world.join(alice, "room");
    world.ok(alice, cmode(room, C::INVITE_ONLY));
    world.ok(alice, invite(room, bob));
    world.join(bob, "room");
    let kill = |user: User, auth| Command::Kill {
        client: user.id,
        comment: None,
        auth,
    };
    world.discard_mail();
    world.ok(twin, kill(bob, Some(twin.sign(bob))));
    assert!(world.is_closed(bob.link));
    let signoff = Notify::Signoff {
        client: bob.id,
        message: Some("Killed".into()),
    };
    assert_eq!(world.notifies(alice), [signoff]);

    world.join(twin, "room");
    let (name, auth) = ("one".into(), AuthPayload::Passphrase("sesame".into()));
    world.ok(alice, Command::Oper { name, auth });
    world.ok(alice, kill(twin, None));
    let again = world.login("bob");
    world.refuses(again, join(again, "room"), Status::NotInvited);
}

#[test]
fn secret_and_private_channels_are_hidden_from_outsiders() {
    let (mut world, room, [alice, bob, _]) = World::room();
    let dave = world.login("dave");
    world.ok(alice, topic(room, "plans"));
    for (mode, listed) in [
        (C::SECRET, None),
        (C::PRIVATE, Some("*private*".to_owned())),
    ] {
        world.ok(alice, cmode(room, mode));
        for channel in [None, Some(room)] {
            let reply = world.ok(dave, Command::List { channel });
            assert!(matches!(reply, Reply::List { topic, users: None, .. } if topic == listed));
        }
        world.refuses(
            dave,
            Command::Users {
                channel: None,
                name: Some("room".into()),
            },
            Status::NoSuchChannel,
        );
        world.refuses(
            dave,
            Command::Users {
                channel: Some(room),
                name: None,
            },
            Status::NotOnChannel,
        );
        world.refuses(
            dave,
            Command::Topic {
                channel: room,
                topic: None,
            },
            Status::NotOnChannel,
        );
        world.refuses(
            dave,
            cmode_with(room, None, Arguments::default()),
            Status::NotOnChannel,
        );
        let channel = Some("room".into());
        let identify = Command::Identify {
            nickname: None,
            server: None,
            channel,
            count: None,
            ids: vec![],
        };
        assert_eq!(world.ask(dave, identify).is_ok(), mode == C::PRIVATE);
        for (asker, shown) in [(dave, 0), (bob, 1)] {
            assert!(
                matches!(world.ok(asker, whois(alice, None)), Reply::Whois { channels, .. } if channels.len() == shown)
            );
        }
    }
}

#[test]
fn operator_rights_come_only_from_the_configuration() {
    let fingerprint = *key_of("bob").public().fingerprint().as_bytes();
    let mut world = World::with(config::Server {
        operators: vec![config::Operator {
            name: "one".into(),
            passphrase: "sesame".into(),
        }],
        operator_keys: vec![config::OperatorKey {
            name: "two".into(),
            fingerprint,
        }],
        ..config::Server::default()
    });
    let [alice, bob] = ["alice", "bob"].map(|nick| world.login(nick));
    let oper = |name: &str, auth| Command::Oper {
        name: name.into(),
        auth,
    };
    let sesame = AuthPayload::Passphrase("sesame".into());
    for command in [
        oper("two", sesame.clone()),
        oper("one", AuthPayload::None),
        oper("two", alice.sign(alice)),
        oper("two", bob.sign(alice)),
    ] {
        world.refuses(alice, command, Status::AuthFailed);
        assert!(world.last_cost.as_secs() >= 1);
    }
    for mode in UserModes::OPERATORS | UserModes::DETACHED | UserModes::ANONYMOUS {
        world.refuses(
            alice,
            Command::UserMode {
                client: alice.id,
                modes: Some(mode),
            },
            Status::PermissionDenied,
        );
    }
    world.refuses(
        alice,
        Command::Kill {
            client: bob.id,
            comment: None,
            auth: Some(alice.sign(bob)),
        },
        Status::AuthFailed,
    );
    world.ok(alice, oper("one", sesame));
    world.ok(bob, oper("two", bob.sign(bob)));
    world.refuses(
        bob,
        Command::Connect {
            host: "silc.test".into(),
            port: None,
        },
        Status::OperationNotAllowed,
    );
    world.ok(bob, Command::Detach);
    let bob = world.resume(bob, bob.pair, bob.sign(bob)).unwrap();
    world.refuses(bob, Command::Shutdown, Status::NoServerPrivilege);
    world.ok(
        alice,
        Command::Kill {
            client: alice.id,
            comment: None,
            auth: None,
        },
    );
    assert!(world.is_closed(alice.link));
}
