//! What outlives the server's process, and what its sockets put up with.

use std::net::TcpStream;

use silc::{
    ChannelModes, Client, Event, JoinOptions, ListChange, ListEntry, MemberModes, ModeChange,
    RequestError, Response, ResumeRecord, Status,
};

use crate::harness::*;

tests! {
    clean_restart_keeps_channels_and_detached_sessions,
    crash_keeps_the_channels_and_the_key,
    start_on_a_full_disk_says_so_until_space_returns [Mounts],
    detached_session_ends_at_its_time_limit,
    connections_past_a_limit_are_told_why,
    key_exchanges_are_bounded_in_number_and_time,
}

const OWNER: MemberModes = MemberModes::FOUNDER.union(MemberModes::OPERATOR);

fn ban() -> ListEntry {
    ListEntry::Mask("carol!*@*".into())
}

/// Gives a channel a topic, a ban, a limit and these modes.
fn furnish(founder: &Peer, name: &str, set: ChannelModes) {
    let (name, change) = (
        channel(name),
        ModeChange {
            set,
            limit: Some(7),
            ..Default::default()
        },
    );
    founder.join(name.as_str());
    founder
        .request(|it| it.change_channel_modes(&name, change))
        .expect("new modes");
    founder
        .request(|it| it.set_topic(&name, "Knots"))
        .expect("a topic");
    let ban = Some(ListChange::Add(vec![ban()]));
    founder
        .request(|it| it.ban_list(&name, ban))
        .expect("a ban");
}

#[track_caller]
fn assert_furnished(server: &Server, founder: &Peer, name: &str, set: ChannelModes) {
    let name = channel(name);
    let (me, seen) = founder.with(|it| (it.me(), it.channel(&name).cloned().expect("a channel")));
    assert_eq!(
        (seen.topic(), seen.modes(), seen.limit(), seen.member(me)),
        (
            Some("Knots"),
            set | ChannelModes::LIMIT,
            Some(7),
            Some(OWNER)
        )
    );
    assert_eq!(
        founder.request(|it| it.ban_list(&name, None)),
        Ok(Response::List(vec![ban()]))
    );
    let carol = Peer::connect(server.port(), "carol");
    assert_eq!(
        carol.request(|it| it.join(&name, JoinOptions::default())),
        Err(RequestError::Refused(Status::BannedFromChannel))
    );
}

fn detach(peer: Peer) -> ResumeRecord {
    peer.begin(Client::detach);
    let Event::Detached(record) = peer.expect("Detached*") else {
        unreachable!()
    };
    peer.expect("closed :detached");
    record
}

fn resume(server: &Server, record: &ResumeRecord) -> Peer {
    let mut config = Peer::config(record.nick());
    config.resume = Some(record.clone());
    Peer::open(server.port(), config)
}

fn clean_restart_keeps_channels_and_detached_sessions() {
    let mut server = Server::options().built_in().start();
    let [alice, bob] = ["alice", "bob"].map(|nick| Peer::connect(server.port(), nick));
    furnish(&alice, "hers", ChannelModes::TOPIC_LOCK);
    bob.join("hers");
    furnish(&bob, "his", ChannelModes::SECRET);
    let record = detach(alice);
    server.restart();
    bob.expect("closed *the server is stopping*");

    let alice = resume(&server, &record);
    alice.expect("Ready { resumed: true }");
    assert_furnished(&server, &alice, "hers", ChannelModes::TOPIC_LOCK);
    // Whoever was connected is known by their key, and gets their rights back.
    let bob = Peer::connect(server.port(), "bob");
    bob.join("his");
    assert_furnished(&server, &bob, "his", ChannelModes::SECRET);
    bob.join("hers");
    bob.say("hers", "again");
    alice.expect("message bob hers :again");

    // The saved session was good for one start only.
    server.kill();
    server.run();
    resume(&server, &record).expect("closed *refused to resume*");
}

fn crash_keeps_the_channels_and_the_key() {
    let mut server = Server::options().built_in().start();
    let alice = Peer::connect(server.port(), "alice");
    let key = alice
        .with(|it| it.link_info())
        .expect("a link")
        .server_key
        .fingerprint();
    wait_for("the fingerprint in the log", || {
        server.log().find(&key.to_string())
    });
    furnish(&alice, "passing", ChannelModes::empty());
    furnish(&alice, "kept", ChannelModes::FOUNDER_AUTH);
    // The last reply has come, so the change is on disk.
    server.kill();
    server.run();

    let mut config = Peer::config("alice");
    config.server_key = Some(key);
    let alice = Peer::open(server.port(), config);
    let Ok(Response::Channels(channels)) = alice.request(|it| it.list(None)) else {
        panic!("no list")
    };
    let mut names = Vec::from_iter(channels.iter().map(|it| it.name.as_str()));
    names.sort();
    assert_eq!(names, ["kept", "passing"]);
    let options = JoinOptions {
        founder: true,
        ..Default::default()
    };
    alice
        .request(|it| it.join(&channel("kept"), options))
        .expect("a join");
    assert_furnished(&server, &alice, "kept", ChannelModes::FOUNDER_AUTH);
}

fn start_on_a_full_disk_says_so_until_space_returns() {
    let mut bouncer = Bouncer::new();
    let disk = bouncer.mount_disk();
    bouncer.set("server.enabled", "true");
    // Deleting what was held would make room.
    bouncer.set("server.hold_size", "'off'");
    let port = bouncer.listen("server.listen");
    bouncer.add_user("me");
    bouncer.run();
    furnish(
        &Peer::connect(port, "alice"),
        "kept",
        ChannelModes::FOUNDER_AUTH,
    );
    bouncer.stop();
    disk.fill();
    bouncer.run();
    let problem = "*server's channels are not being saved*state.json*";
    bouncer.expect_log(problem);
    assert!(glob(problem, &bouncer.manage(&["status"])));
    bouncer.refuses(&["healthcheck"], "*not saving*");
    let carol = Peer::connect(port, "carol");
    assert_eq!(
        carol.request(|it| it.join(&channel("kept"), JoinOptions::default())),
        Err(RequestError::Refused(Status::BannedFromChannel))
    );
    disk.free();
    bouncer.expect_log("*server's channels are being saved again");
    assert!(!glob(problem, &bouncer.manage(&["status"])));
}

fn detached_session_ends_at_its_time_limit() {
    let server = Server::options()
        .built_in()
        .set("server.detach_time", "'1s'")
        .start();
    let [alice, bob] = ["alice", "bob"].map(|nick| Peer::connect(server.port(), nick));
    alice.join("c");
    bob.join("c");
    let record = detach(alice);
    bob.expect("quit alice *Detached for too long*");
    resume(&server, &record).expect("closed *refused to resume*");
}

/// The harness's own probe of the port holds a place for a moment.
fn admitted(server: &Server, nick: &str) -> Peer {
    wait_for("a free place", || {
        let peer = Peer::open(server.port(), Peer::config(nick));
        matches!(peer.expect("Ready * || closed *"), Event::Ready { .. }).then_some(peer)
    })
}

fn connections_past_a_limit_are_told_why() {
    let server = Server::options()
        .built_in()
        .set("server.max_clients", "1")
        .start();
    let alice = admitted(&server, "alice");
    Peer::open(server.port(), Peer::config("bob")).expect("closed *the server is full*");
    alice.quit("");
    admitted(&server, "bob");
}

fn key_exchanges_are_bounded_in_number_and_time() {
    let server = (Server::options().built_in())
        .set("server.max_handshakes", "1")
        .set("server.handshake_time", "'3s'")
        .start();
    let (alice, bob) = (admitted(&server, "alice"), Peer::config("bob"));
    let mut silent = TcpStream::connect(server.address()).expect("a listening server");
    Peer::open(server.port(), bob).expect("closed *too many clients are connecting*");
    alice.sync();
    silent
        .set_read_timeout(Some(PATIENCE))
        .expect("an open socket");
    assert_eq!(read_some(&mut silent, &mut [0]).ok(), Some(0));
    admitted(&server, "bob");
}
