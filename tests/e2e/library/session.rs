//! Logging in and out, detaching, and the commands that concern the server.

use silc::{
    ChannelModes, Client, CloseReason, Credential, Departure, Event, Fingerprint, Hmac, ListChange,
    ListEntry, MemberModes, ModeChange, RequestError, Response, Status, UserModes,
};

use super::bot::{Bot, config, key_of, room};
use crate::harness::{OPERATOR, OPERATOR_PASSPHRASE, Server};

tests! {
    login_gives_our_identity_and_the_link,
    connection_passphrase_is_checked,
    server_describes_itself,
    messages_flow_across_rekeys,
    quit_is_seen_once_with_its_message,
    resumed_session_has_its_state_and_nobody_notices,
    kick_while_detached_loses_the_channel,
    record_of_an_ended_session_is_refused,
    own_key_kills_a_forgotten_session,
    operator_kills_and_shuts_down,
}

fn login_gives_our_identity_and_the_link() {
    let server = Server::start();
    let alice = Bot::login(&server, "alice");
    let me = alice.client.peer(alice.client.me());
    assert_eq!(
        (me.nick(), me.user(), me.real_name()),
        ("alice", "login", "alice in full")
    );
    assert_eq!(
        me.fingerprint(),
        Some(key_of("alice").public().fingerprint())
    );
    assert!(!me.host().is_empty());

    let found = alice.client.link_info().unwrap().server_key.fingerprint();
    let mut pinned = config("bob");
    pinned.server_key = Some(found);
    assert!(Bot::start(&server, pinned.clone()).is_ok());
    let expected = Fingerprint::from_bytes([1; 20]);
    pinned.server_key = Some(expected);
    let refusal = Bot::start(&server, pinned).err();
    assert_eq!(refusal, Some(CloseReason::KeyMismatch { expected, found }));
}

fn connection_passphrase_is_checked() {
    let server = Server::options().passphrase("sesame").start();
    let attempt = |passphrase: Option<&str>| {
        let mut config = config("alice");
        config.passphrase = passphrase.map(Into::into);
        Bot::start(&server, config).err()
    };
    assert_eq!(attempt(None), Some(CloseReason::AuthenticationFailed));
    assert_eq!(
        attempt(Some("wrong")),
        Some(CloseReason::AuthenticationFailed)
    );
    assert_eq!(attempt(Some("sesame")), None);
}

fn server_describes_itself() {
    let server = Server::start();
    let mut alice = Bot::login(&server, "alice");
    let name = alice.client.server_name().unwrap().to_owned();
    assert!(
        matches!(alice.ok(|it| it.info(None)), Response::Info { server, .. } if server == name)
    );
    assert!(matches!(alice.ok(|it| it.motd(None)), Response::Motd(_)));
    assert!(matches!(alice.ok(Client::ping), Response::Pong(_)));
    let Response::Stats(Some(stats)) = alice.ok(Client::stats) else {
        panic!("no figures")
    };
    assert_eq!(stats.local_clients, 1);
    let Response::Server { id, .. } = alice.ok(|it| it.identify_server(&name)) else {
        panic!()
    };
    let key = alice.client.link_info().unwrap().server_key;
    assert_eq!(
        alice.ok(|it| it.get_server_key(id)),
        Response::Key(Some(key))
    );
    assert_eq!(
        alice.refused(|it| it.info(Some("elsewhere.test"))),
        Status::NoSuchServer
    );
    assert!(matches!(
        alice.ok(|it| it.service(None)),
        Response::Service { name: None, .. }
    ));
    match alice.ask(|it| it.service(Some("none"))) {
        Ok(Response::Service { name: None, .. }) => assert!(server.is_silcd()),
        other => assert_eq!(other, Err(RequestError::Refused(Status::NoSuchService))),
    }
}

fn messages_flow_across_rekeys() {
    let server = Server::start();
    let [mut alice, mut bob] = ["alice", "bob"].map(|nick| Bot::in_room(&server, nick));
    alice.sees("bob joined room");
    for round in 1..=3 {
        alice.client.rekey();
        alice.say("during");
        bob.sees("alice says during");
        bob.say("crossing");
        alice.sees("bob says crossing");
        while alice.client.link_info().unwrap().rekeys < round {
            assert!(alice.client.is_ready());
            alice.step();
        }
    }
}

fn quit_is_seen_once_with_its_message() {
    let server = Server::alone();
    let [mut alice, mut bob] = ["alice", "bob"].map(|nick| Bot::in_room(&server, nick));
    for bot in [&mut alice, &mut bob] {
        bot.ok(|it| it.join(&"second".parse().unwrap(), Default::default()));
    }
    alice.sees("bob joined second");
    bob.client.quit(Some("bye"));
    assert_eq!(bob.closed(), CloseReason::Quit);
    let Event::Quit {
        channels, cause, ..
    } = alice.sees("bob quit")
    else {
        panic!()
    };
    assert_eq!(
        (channels.len(), cause),
        (2, Departure::Quit(Some("bye".into())))
    );
    let Response::Whowas(former) = alice.ok(|it| it.whowas("bob")) else {
        panic!()
    };
    assert_eq!(
        (former[0].nick.as_str(), former[0].real_name.as_str()),
        ("bob", "bob in full")
    );
    assert!(!alice.has_seen("quit"));
}

fn resumed_session_has_its_state_and_nobody_notices() {
    let server = Server::alone();
    let [mut alice, mut bob] = ["alice", "bob"].map(|nick| Bot::in_room(&server, nick));
    let ban = vec![ListEntry::Mask("x!*@*".into())];
    alice.ok(|it| it.ban_list(&room(), Some(ListChange::Add(ban.clone()))));
    let change = ModeChange {
        set: ChannelModes::SECRET,
        limit: Some(9),
        passphrase: Some("sesame".into()),
        hmac: Some(Hmac::Sha256_96),
        ..ModeChange::default()
    };
    alice.ok(|it| it.change_channel_modes(&room(), change));
    alice.ok(|it| it.change_user_modes(UserModes::GONE, UserModes::empty()));

    for round in ["first", "second"] {
        let mut resuming = config("alice");
        resuming.resume = Some(alice.detach());
        bob.ok(|it| it.set_topic(&room(), round));
        alice = Bot::start(&server, resuming).unwrap();
        alice.sees("restored room");
        let (me, channel) = (alice.client.me(), alice.client.channel(&room()).unwrap());
        assert_eq!((channel.topic(), channel.limit()), (Some(round), Some(9)));
        assert_eq!(
            (channel.passphrase(), channel.bans()),
            (Some(&"sesame".into()), &ban[..])
        );
        assert_eq!(
            channel.member(me),
            Some(MemberModes::FOUNDER | MemberModes::OPERATOR)
        );
        assert_eq!(channel.members().len(), 2);
        assert_eq!(alice.client.peer(me).modes(), UserModes::GONE);

        alice.say(round);
        bob.sees(&format!("alice says {round}"));
        bob.say(round);
        alice.sees(&format!("bob says {round}"));
        bob.whisper("alice", round);
        alice.sees(&format!("bob whispers {round}"));
    }
    assert!(!bob.has_seen("alice quit") && !bob.has_seen("alice joined"));
}

fn kick_while_detached_loses_the_channel() {
    let server = Server::alone();
    let [mut alice, bob] = ["alice", "bob"].map(|nick| Bot::in_room(&server, nick));
    let mut resuming = config("bob");
    resuming.resume = Some(bob.detach());
    let peer = alice.peer("bob");
    alice.ok(|it| it.whois_peer(peer));
    assert!(
        alice
            .client
            .peer(peer)
            .modes()
            .contains(UserModes::DETACHED)
    );
    alice.ok(|it| it.kick(&room(), peer, None));
    let bob = Bot::start(&server, resuming).unwrap();
    assert_eq!(bob.client.channels().count(), 0);
}

fn record_of_an_ended_session_is_refused() {
    let server = Server::alone();
    let mut resuming = config("alice");
    resuming.resume = Some(Bot::login(&server, "alice").detach());
    let mut alice = Bot::start(&server, resuming.clone()).unwrap();
    alice.client.quit(None);
    alice.closed();
    let refusal = Bot::start(&server, resuming).err();
    assert_eq!(
        refusal,
        Some(CloseReason::ResumeRefused(Status::IncompleteInformation))
    );
}

fn own_key_kills_a_forgotten_session() {
    let server = Server::start();
    let [mut alice, mut again, mut bob] =
        ["alice", "again", "bob"].map(|nick| Bot::login(&server, nick));
    let ghost = bob.peer("alice");
    assert_eq!(
        bob.refused(|it| it.kill(ghost, None)),
        Status::NoRouterPrivilege
    );
    let ghost = again.peer("alice");
    again.ok(|it| it.kill(ghost, Some("ghost")));
    alice.closed();
    assert_eq!(bob.refused(|it| it.whois("alice")), Status::NoSuchNick);
}

fn operator_kills_and_shuts_down() {
    let server = Server::options().alone().router().start();
    let [mut alice, mut bob] = ["alice", "bob"].map(|nick| Bot::in_room(&server, nick));
    let passphrase = |text: &str| Credential::Passphrase(text.into());
    assert_eq!(
        alice.refused(Client::shutdown_server),
        Status::NoServerPrivilege
    );
    assert_eq!(
        alice.refused(|it| it.connect_server("127.0.0.1", Some(server.port()))),
        Status::NoServerPrivilege
    );
    assert_eq!(
        alice.refused(|it| it.close_server("127.0.0.1", Some(server.port()))),
        Status::NoServerPrivilege
    );
    assert_eq!(
        alice.refused(|it| it.oper(OPERATOR, passphrase("wrong"))),
        Status::AuthFailed
    );
    assert_eq!(
        alice.refused(|it| it.oper(OPERATOR, Credential::PublicKey)),
        Status::AuthFailed
    );
    alice.ok(|it| it.oper(OPERATOR, passphrase(OPERATOR_PASSPHRASE)));
    alice.ok(|it| it.silc_oper(OPERATOR, passphrase(OPERATOR_PASSPHRASE)));
    assert_eq!(
        alice.client.peer(alice.client.me()).modes(),
        UserModes::OPERATORS
    );
    assert_eq!(
        alice.ok(Client::user_modes),
        Response::UserModes(UserModes::OPERATORS)
    );

    let peer = alice.peer("bob");
    alice.ok(|it| it.kill(peer, Some("enough")));
    assert_eq!(
        bob.closed(),
        CloseReason::Killed {
            by: "alice".into(),
            reason: Some("enough".into())
        }
    );
    assert!(matches!(
        alice.sees("bob quit"),
        Event::Quit {
            cause: Departure::Killed { .. },
            ..
        }
    ));

    let stopped = alice.ask(Client::shutdown_server);
    assert!(
        matches!(stopped, Ok(_) | Err(RequestError::NotConnected)),
        "{stopped:?}"
    );
    alice.closed();
}
