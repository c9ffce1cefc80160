//! Channels: membership, topics, modes, lists and keys.

use silc::{
    ChannelModes, ChannelName, Cipher, Event, Hmac, JoinOptions, ListChange, ListEntry,
    MemberModes, Message, ModeChange, Protection, Response, SendError, Status,
};

use super::bot::{Bot, key_of, room};
use crate::harness::Server;

tests! {
    talk_goes_on_across_joins_and_leaves,
    twenty_joins_sent_together_all_succeed,
    list_and_users_show_all_but_secret_channels,
    topic_lock_holds_until_opped,
    mode_changes_sent_together_add_up,
    passphrase_can_be_replaced,
    ban_and_kick_keep_someone_out,
    invitation_opens_an_invite_only_channel,
    founder_key_reclaims_the_channel,
    only_listed_keys_may_join,
    cipher_and_hmac_can_be_chosen_and_changed,
    private_key_shuts_out_those_without_it,
}

const NONE: MemberModes = MemberModes::empty();

fn pair(server: &Server) -> [Bot; 2] {
    let mut bots = ["alice", "bob"].map(|nick| Bot::in_room(server, nick));
    bots[0].sees("bob joined room");
    bots
}

#[track_caller]
fn change(bot: &mut Bot, change: ModeChange) {
    bot.ok(|it| it.change_channel_modes(&room(), change));
}

fn set(set: ChannelModes) -> ModeChange {
    ModeChange {
        set,
        ..ModeChange::default()
    }
}

#[track_caller]
fn converse(alice: &mut Bot, bob: &mut Bot, text: &str) {
    alice.say(text);
    bob.sees(&format!("alice says {text}"));
    bob.say(text);
    alice.sees(&format!("bob says {text}"));
}

fn talk_goes_on_across_joins_and_leaves() {
    let server = Server::start();
    let [mut alice, mut bob] = pair(&server);
    converse(&mut alice, &mut bob, "two");

    let mut carol = Bot::login(&server, "carol");
    carol.client.join(&room(), JoinOptions::default());
    carol.say("just passing");
    carol.ok(|it| it.leave(&room()));
    carol.sees("carol left room");
    for summary in [
        "carol joined room",
        "carol says just passing",
        "carol left room",
    ] {
        bob.sees(summary);
    }
    // Alice has not read the new keys yet.
    converse(&mut alice, &mut bob, "two again");
    converse(&mut alice, &mut bob, &"long\n".repeat(12_000));
    assert_eq!(alice.client.channel(&room()).unwrap().members().len(), 2);
}

fn twenty_joins_sent_together_all_succeed() {
    let server = Server::start();
    let mut alice = Bot::login(&server, "alice");
    let names = (0..20).map(|number| ChannelName::new(&format!("c{number}")).unwrap());
    let requests: Vec<_> = names
        .map(|name| alice.client.join(&name, JoinOptions::default()))
        .collect();
    for request in requests {
        assert!(matches!(
            alice.result(request),
            Ok(Response::Joined { created: true, .. })
        ));
    }
    assert_eq!(alice.client.channels().count(), 20);
}

fn list_and_users_show_all_but_secret_channels() {
    let server = Server::alone();
    let mut bob = Bot::login(&server, "bob");
    assert_eq!(bob.ok(|it| it.list(None)), Response::Channels(Vec::new()));
    let mut alice = Bot::in_room(&server, "alice");
    let hidden = ChannelName::new("hidden").unwrap();
    alice.client.join(&hidden, JoinOptions::default());
    alice.ok(|it| it.change_channel_modes(&hidden, set(ChannelModes::SECRET)));
    alice.ok(|it| it.set_topic(&room(), "open"));

    for wanted in [None, Some(room())] {
        let Response::Channels(listed) = bob.ok(|it| it.list(wanted.as_ref())) else {
            panic!()
        };
        let listed: Vec<_> = listed
            .iter()
            .map(|it| (it.name.as_str(), it.topic.as_deref(), it.users))
            .collect();
        assert_eq!(listed, [("room", Some("open"), Some(1))]);
    }
    let Response::Users(members) = bob.ok(|it| it.users(&room())) else {
        panic!()
    };
    assert_eq!(
        members,
        [(
            bob.peer("alice"),
            MemberModes::FOUNDER | MemberModes::OPERATOR
        )]
    );
    assert_eq!(bob.refused(|it| it.users(&hidden)), Status::NoSuchChannel);
}

fn topic_lock_holds_until_opped() {
    let server = Server::start();
    let [mut alice, mut bob] = pair(&server);
    change(&mut alice, set(ChannelModes::TOPIC_LOCK));
    assert_eq!(
        bob.refused(|it| it.set_topic(&room(), "mine")),
        Status::NoChannelPrivilege
    );
    let peer = alice.peer("bob");
    alice.ok(|it| it.change_member_modes(&room(), peer, MemberModes::OPERATOR, NONE));
    bob.sees("bob has MemberModes(OPERATOR)");
    let me = bob.client.me();
    bob.ok(|it| it.change_member_modes(&room(), me, MemberModes::BLOCK_ROBOTS, NONE));
    alice.sees("bob has MemberModes(OPERATOR | BLOCK_ROBOTS)");
    bob.ok(|it| it.set_topic(&room(), "mine"));
    alice.sees("topic mine");
    assert_eq!(
        alice.ok(|it| it.topic(&room())),
        Response::Topic(Some("mine".into()))
    );
    bob.ok(|it| it.set_topic(&room(), ""));
    alice.sees("topic ");
    assert_eq!(alice.client.channel(&room()).unwrap().topic(), None);
}

fn mode_changes_sent_together_add_up() {
    let server = Server::start();
    let [mut alice, mut bob] = pair(&server);
    alice
        .client
        .change_channel_modes(&room(), set(ChannelModes::PRIVATE));
    alice
        .client
        .change_channel_modes(&room(), set(ChannelModes::SILENCE_USERS));
    change(
        &mut alice,
        ModeChange {
            limit: Some(2),
            ..ModeChange::default()
        },
    );
    let expected = ChannelModes::PRIVATE | ChannelModes::LIMIT | ChannelModes::SILENCE_USERS;
    bob.sees(&format!("{expected:?}"));
    assert_eq!(bob.client.channel(&room()).unwrap().limit(), Some(2));
    let asked = bob.ok(|it| it.channel_modes(&room()));
    assert!(matches!(asked, Response::ChannelModes { modes, .. } if modes == expected));
    assert_eq!(
        bob.client.send_channel(&room(), Message::text("hi")),
        Err(SendError::Silenced)
    );
    let mut carol = Bot::login(&server, "carol");
    assert_eq!(
        carol.refused(|it| it.join(&room(), JoinOptions::default())),
        Status::ChannelIsFull
    );
}

fn passphrase_can_be_replaced() {
    let server = Server::start();
    let mut alice = Bot::in_room(&server, "alice");
    for passphrase in ["one", "two"] {
        change(
            &mut alice,
            ModeChange {
                passphrase: Some(passphrase.into()),
                ..ModeChange::default()
            },
        );
    }
    let mut bob = Bot::login(&server, "bob");
    let with = |text: &str| JoinOptions {
        passphrase: Some(text.into()),
        ..JoinOptions::default()
    };
    assert_eq!(
        bob.refused(|it| it.join(&room(), with("one"))),
        Status::BadPassword
    );
    bob.ok(|it| it.join(&room(), with("two")));
    assert_eq!(
        alice.client.channel(&room()).unwrap().passphrase(),
        Some(&"two".into())
    );
}

fn ban_and_kick_keep_someone_out() {
    let server = Server::start();
    let [mut alice, mut bob] = pair(&server);
    assert_eq!(
        bob.refused(|it| it.ban_list(&room(), None)),
        Status::NoChannelPrivilege
    );
    let (peer, bans) = (alice.peer("bob"), vec![ListEntry::Mask("bob!*@*".into())]);
    let banning = alice
        .client
        .ban_list(&room(), Some(ListChange::Add(bans.clone())));
    alice.ok(|it| it.kick(&room(), peer, Some("out")));
    assert_eq!(alice.result(banning), Ok(Response::List(bans.clone())));
    bob.sees(r#"bob was kicked: Some("out")"#);
    assert_eq!(
        bob.refused(|it| it.join(&room(), JoinOptions::default())),
        Status::BannedFromChannel
    );

    let carol = Bot::in_room(&server, "carol");
    assert_eq!(carol.client.channel(&room()).unwrap().bans(), bans);
    let left = alice.ok(|it| it.ban_list(&room(), Some(ListChange::Remove(bans))));
    assert_eq!(left, Response::List(Vec::new()));
    bob.ok(|it| it.join(&room(), JoinOptions::default()));
}

fn invitation_opens_an_invite_only_channel() {
    let server = Server::start();
    let mut alice = Bot::in_room(&server, "alice");
    change(&mut alice, set(ChannelModes::INVITE_ONLY));
    let mut bob = Bot::login(&server, "bob");
    assert_eq!(
        bob.refused(|it| it.join(&room(), JoinOptions::default())),
        Status::NotInvited
    );
    let peer = alice.peer("bob");
    alice.ok(|it| it.invite(&room(), peer));
    bob.sees("alice invites to room");
    bob.ok(|it| it.join(&room(), JoinOptions::default()));

    let entry = ListEntry::Key(key_of("carol").public().clone());
    alice.ok(|it| it.invite_list(&room(), Some(ListChange::Add(vec![entry.clone()]))));
    assert!(
        alice
            .client
            .channel(&room())
            .unwrap()
            .invites()
            .contains(&entry)
    );
    Bot::in_room(&server, "carol");
}

fn founder_key_reclaims_the_channel() {
    let server = Server::start();
    let [mut alice, mut bob] = pair(&server);
    change(&mut alice, set(ChannelModes::FOUNDER_AUTH));
    bob.sees("ChannelModes(FOUNDER_AUTH)");
    assert_eq!(
        bob.client.channel(&room()).unwrap().founder_key(),
        Some(key_of("alice").public())
    );
    let claim = |it: &mut silc::Client| {
        it.change_member_modes(&room(), it.me(), MemberModes::FOUNDER, NONE)
    };
    assert_eq!(bob.refused(claim), Status::AuthFailed);

    let is_founder = |bot: &Bot| {
        let modes = bot.client.channel(&room()).unwrap().member(bot.client.me());
        modes.unwrap().contains(MemberModes::FOUNDER)
    };
    let mut again = Bot::login(&server, "again");
    alice.ok(|it| it.leave(&room()));
    again.ok(|it| {
        it.join(
            &room(),
            JoinOptions {
                founder: true,
                ..JoinOptions::default()
            },
        )
    });
    assert!(is_founder(&again));
    bob.catch_up();
    let seen = bob.peer("again");
    assert!(
        bob.client
            .channel(&room())
            .unwrap()
            .member(seen)
            .unwrap()
            .contains(MemberModes::FOUNDER)
    );
    again.ok(|it| it.leave(&room()));
    alice.ok(|it| it.join(&room(), JoinOptions::default()));
    assert!(!is_founder(&alice));
    alice.ok(claim);
    assert!(is_founder(&alice));
}

fn only_listed_keys_may_join() {
    let server = Server::start();
    let mut alice = Bot::in_room(&server, "alice");
    let [bobs, carols] = ["bob", "carol"].map(|nick| key_of(nick).public().clone());
    change(
        &mut alice,
        ModeChange {
            add_keys: vec![bobs.clone(), carols.clone()],
            ..ModeChange::default()
        },
    );
    change(
        &mut alice,
        ModeChange {
            remove_keys: vec![carols],
            ..ModeChange::default()
        },
    );
    let [mut bob, mut carol] = ["bob", "carol"].map(|nick| Bot::login(&server, nick));
    let proving = JoinOptions {
        authenticate: true,
        ..JoinOptions::default()
    };
    assert_eq!(
        carol.refused(|it| it.join(&room(), proving.clone())),
        Status::PermissionDenied
    );
    assert_eq!(
        bob.refused(|it| it.join(&room(), JoinOptions::default())),
        Status::PermissionDenied
    );
    bob.ok(|it| it.join(&room(), proving));
    for bot in [alice, bob] {
        assert_eq!(
            bot.client.channel(&room()).unwrap().public_keys(),
            std::slice::from_ref(&bobs)
        );
    }
}

fn cipher_and_hmac_can_be_chosen_and_changed() {
    let server = Server::start();
    let mut alice = Bot::login(&server, "alice");
    let (cipher, hmac) = (Some(Cipher::Twofish256Cbc), Some(Hmac::Sha256_96));
    alice.ok(|it| {
        it.join(
            &room(),
            JoinOptions {
                cipher,
                hmac,
                ..JoinOptions::default()
            },
        )
    });
    let mut bob = Bot::in_room(&server, "bob");
    let channel = bob.client.channel(&room()).unwrap();
    assert_eq!((channel.cipher(), channel.hmac()), (cipher, hmac));
    alice.sees("bob joined room");
    converse(&mut alice, &mut bob, "twofish");

    change(
        &mut alice,
        ModeChange {
            cipher: Some(Cipher::Aes128Ctr),
            ..ModeChange::default()
        },
    );
    converse(&mut alice, &mut bob, "counter mode");
    change(
        &mut alice,
        ModeChange {
            hmac: Some(Hmac::Sha1),
            ..ModeChange::default()
        },
    );
    converse(&mut alice, &mut bob, "another HMAC");
    let unset = ChannelModes::CIPHER | ChannelModes::HMAC;
    change(
        &mut alice,
        ModeChange {
            unset,
            ..ModeChange::default()
        },
    );
    converse(&mut alice, &mut bob, "as before");
}

fn private_key_shuts_out_those_without_it() {
    let server = Server::start();
    let [mut alice, mut bob] = pair(&server);
    change(&mut alice, set(ChannelModes::PRIVATE_KEY));
    let mut carol = Bot::in_room(&server, "carol");
    let refusal = carol.client.send_channel(&room(), Message::text("plain"));
    assert_eq!(refusal, Err(SendError::PrivateKeyRequired));
    for bot in [&mut alice, &mut bob] {
        bot.client
            .add_channel_key(&room(), b"shared", Cipher::Aes256Cbc, Hmac::Sha1_96);
    }
    alice.say("secret");
    let heard = bob.sees("alice says secret");
    assert!(matches!(
        heard,
        Event::Message {
            protection: Protection::ChannelPrivateKey(0),
            ..
        }
    ));
    carol.sees("alice is unreadable");

    change(
        &mut alice,
        ModeChange {
            unset: ChannelModes::PRIVATE_KEY,
            ..ModeChange::default()
        },
    );
    carol.sees("ChannelModes(0x0)");
    carol.say("open again");
    bob.sees("carol says open again");
}
