//! Registration, nicknames, DETACH and resume, and WATCH.

use silc::payload::{ConnectionAuth, ConnectionType, NewClient};
use silc::{Command, Hash, Notify, Packet, PacketType, Reply, Status, UserModes, WatchEvent};

use crate::commands::*;
use crate::world::{World, key_of, rng};

#[test]
fn no_step_of_the_login_can_be_skipped() {
    let mut world = World::with(config::Server {
        passphrase: Some("sesame".into()),
        ..Default::default()
    });
    let register = NewClient {
        user: "alice".into(),
        real_name: String::new(),
        nickname: None,
    };
    let auth = |connection, text: &str| {
        Packet::new(
            PacketType::ConnectionAuth,
            ConnectionAuth {
                connection,
                data: text.into(),
            }
            .encode()
            .unwrap(),
        )
    };
    let list = Packet::new(
        PacketType::Command,
        Command::List { channel: None }.encode(1).unwrap(),
    );
    for (packets, status) in [
        (
            vec![Packet::new(
                PacketType::NewClient,
                register.encode().unwrap(),
            )],
            Status::NotAuthenticated,
        ),
        (
            vec![
                auth(ConnectionType::Client, "sesam"),
                auth(ConnectionType::Client, "sesame"),
            ],
            Status::AuthFailed,
        ),
        (
            vec![auth(ConnectionType::Router, "sesame")],
            Status::OperationNotAllowed,
        ),
        (
            vec![auth(ConnectionType::Client, "sesame"), list],
            Status::NotRegistered,
        ),
        (
            vec![auth(ConnectionType::Client, "sesame")],
            Status::TimedOut,
        ),
    ] {
        let link = world.arrive(key_of("alice"));
        packets
            .into_iter()
            .for_each(|packet| world.input(link, packet));
        world.wait(60);
        assert_eq!(world.farewell(link), Some(status));
    }
    assert_eq!(
        World::new().try_login("a b").err(),
        Some(Status::BadUsername)
    );
}

#[test]
fn a_listed_key_must_sign_for_this_very_connection() {
    let mut setup = config::Setup::default();
    setup.client_keys = vec![*key_of("alice").public().fingerprint().as_bytes()];
    for (nick, signer, signed, admitted) in [
        ("alice", "alice", "this link", true),
        ("alice", "alice", "another link", false),
        ("alice", "bob", "this link", false),
        ("bob", "bob", "this link", false),
        ("bob", "alice", "this link", false),
    ] {
        let mut world = World::new();
        world.network.set_access(&setup);
        world.credentials.auth_data = Some("this link".into());
        let link = world.arrive(key_of(nick));
        let signature = key_of(signer).sign(Hash::Sha1, signed.as_bytes(), &mut rng(0));
        let auth = ConnectionAuth {
            connection: ConnectionType::Client,
            data: signature.unwrap().into(),
        };
        world.input(
            link,
            Packet::new(PacketType::ConnectionAuth, auth.encode().unwrap()),
        );
        assert_eq!(
            world.farewell(link),
            (!admitted).then_some(Status::AuthFailed)
        );
    }
}

#[test]
fn the_bouncers_own_sessions_enter_a_full_and_closed_server() {
    let mut world = World::with(config::Server {
        passphrase: Some("sesame".into()),
        max_clients: 1,
        ..Default::default()
    });
    world.credentials.own = true;
    world.login("alice");
    world.login("bob");
}

#[test]
fn whoever_is_asked_for_the_passphrase_has_time_to_type_it() {
    let mut world = World::with(config::Server {
        passphrase: Some("sesame".into()),
        ..Default::default()
    });
    let link = world.arrive(key_of("alice"));
    for _ in 0..2 {
        world.input(
            link,
            Packet::new(PacketType::ConnectionAuthRequest, Vec::new()),
        );
        assert!(!world.is_closed(link));
        world.wait(300);
    }
    assert_eq!(world.farewell(link), Some(Status::TimedOut));
}

#[test]
fn commands_sent_right_behind_a_nick_change_still_count() {
    let (mut world, _, [alice, bob, _]) = World::room();
    world.join(alice, "second");
    world.join(bob, "second");
    world.discard_mail();
    let Reply::Nick { client, .. } = world.ok(
        bob,
        Command::Nick {
            nickname: "bert".parse().unwrap(),
        },
    ) else {
        panic!()
    };
    assert_eq!(
        world.notifies(alice),
        [Notify::NickChange {
            old: bob.id,
            new: client,
            nickname: "bert".into()
        }]
    );
    world.join(bob, "third");
    world.refuses(alice, whois(bob, None), Status::NoSuchClientId);
    let reply = world.ok(
        alice,
        Command::Whowas {
            nickname: "BOB".into(),
            count: None,
        },
    );
    assert!(matches!(reply, Reply::Whowas { client, .. } if client == bob.id));
}

#[test]
fn a_nick_can_come_and_go_any_number_of_times_with_a_new_id_each() {
    let mut world = World::new();
    let ids: std::collections::HashSet<_> = (0..600)
        .map(|_| {
            let alice = world.login("alice");
            world.join(alice, "room");
            world.drop_link(alice);
            alice.id
        })
        .collect();
    let status = world.network.status();
    assert_eq!(
        (
            ids.len(),
            status.clients,
            status.channels,
            status.connections
        ),
        (600, 0, 0, 0)
    );
}

#[test]
fn only_the_holder_of_the_key_resumes_and_only_what_is_detached() {
    let (mut world, room, [alice, bob, _]) = World::room();
    let refused = Some(Status::IncompleteInformation);
    assert_eq!(
        world.resume(alice, alice.pair, alice.sign(alice)).err(),
        refused
    );
    world.ok(alice, Command::Detach);
    assert!(world.is_closed(alice.link));
    world.drop_link(alice);
    for (pair, auth) in [
        (bob.pair, bob.sign(alice)),
        (bob.pair, alice.sign(alice)),
        (alice.pair, alice.sign(bob)),
    ] {
        assert_eq!(world.resume(alice, pair, auth).err(), refused);
    }
    let alice = world.resume(alice, alice.pair, alice.sign(alice)).unwrap();
    assert_eq!(world.keys(alice).len(), 1);
    assert_eq!(world.heard(bob, room, [alice]), [true]);
    assert_eq!(world.notifies(bob), []);
}

#[test]
fn each_detachment_has_its_own_time_limit() {
    let (mut world, _, [alice, bob, _]) = World::room();
    world.ok(alice, Command::Detach);
    world.wait(86_000);
    let alice = world.resume(alice, alice.pair, alice.sign(alice)).unwrap();
    world.ok(alice, Command::Detach);
    world.wait(86_399);
    assert_eq!(world.notifies(bob), []);
    world.wait(1);
    assert!(
        matches!(world.notifies(bob)[..], [Notify::Signoff { client, .. }] if client == alice.id)
    );
    assert!(world.resume(alice, alice.pair, alice.sign(alice)).is_err());
}

#[test]
fn watchers_follow_a_nick_unless_its_holder_objects() {
    let mut world = World::new();
    let alice = world.login("alice");
    world.ok(alice, watch(alice, "BOB"));
    world.discard_mail();
    let mut bob = world.login("bob");
    for nick in ["bert", "bob"] {
        let Reply::Nick { client, .. } = world.ok(
            bob,
            Command::Nick {
                nickname: nick.parse().unwrap(),
            },
        ) else {
            panic!()
        };
        bob.id = client;
    }
    world.ok(bob, Command::Detach);
    world.wait(86_400);
    let events = world
        .notifies(alice)
        .into_iter()
        .map(|notify| match notify {
            Notify::Watch { event, .. } => event,
            other => panic!("{other:?}"),
        });
    use WatchEvent::{ModeChange, NickChange, Signoff};
    assert_eq!(
        events.collect::<Vec<_>>(),
        [
            None,
            Some(NickChange),
            None,
            Some(ModeChange),
            Some(Signoff)
        ]
    );

    let bob = world.login("bob");
    world.discard_mail();
    world.ok(
        bob,
        Command::UserMode {
            client: bob.id,
            modes: Some(UserModes::REJECT_WATCHING),
        },
    );
    world.drop_link(bob);
    assert_eq!(world.notifies(alice), []);
}
