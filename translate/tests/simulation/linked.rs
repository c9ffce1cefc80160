//! What a silcd under a router does to lookups, watches and bans. User 0 is on such a server.

use silc::{
    CommandKind, Nickname, Notify, Packet, PacketType, Position, ReplyPayload, Status, WatchTarget,
};

use crate::world::World;

fn under_router(nicks: &[&str]) -> World {
    let mut world = World::new(nicks);
    world.cut(0);
    world.meddle = welcome;
    world.connect(0);
    world.settle();
    world
}

fn welcome(packet: Packet) -> Vec<Packet> {
    let texts = [
        "There are 2 clients, 3 servers and 1 routers in SILC Network",
        "I have 1 clients and 0 channels formed",
    ];
    let notify = |text: &str| Packet {
        kind: PacketType::Notify,
        payload: (Notify::Text { text: text.into() }.encode()).expect("a short text"),
        ..packet.clone()
    };
    match packet.kind {
        PacketType::NewId => [packet.clone()]
            .into_iter()
            .chain(texts.map(notify))
            .collect(),
        _ => vec![packet],
    }
}

fn router_is_silent(mut packet: Packet) -> Vec<Packet> {
    if packet.kind == PacketType::CommandReply {
        let mut reply = ReplyPayload::decode(&packet.payload).expect("a reply");
        if [CommandKind::WHOIS, CommandKind::WHOWAS].contains(&reply.kind) {
            (reply.position, reply.result) = (Position::Only, Err(Status::TimedOut.into()));
            packet.payload = reply.encode().expect("a short reply");
        }
    }
    vec![packet]
}

fn is_watch(packet: &Packet) -> bool {
    packet.kind == PacketType::Notify
        && matches!(Notify::decode(&packet.payload), Ok(Notify::Watch { .. }))
}

#[test]
fn lookup_that_the_router_does_not_answer_is_no_proof_of_absence() {
    let mut world = under_router(&["me", "bob", "gus"]);
    world.ask(0, "MONITOR + gus");
    world.meddle = router_is_silent;
    for (line, numeric) in [
        ("PRIVMSG bob :hi", "404 "),
        ("WHOIS bob", "400 "),
        ("WHOWAS bob", "400 "),
    ] {
        let lines = world.ask(0, line);
        assert!(lines[0].starts_with(numeric), "{lines:?}");
        assert!(lines[0].ends_with("try again"), "{lines:?}");
    }
    world.take(0);
    world.wait(70);
    assert_eq!(world.take(0), [""; 0], "gus is not reported gone");
}

#[test]
fn watches_that_the_router_has_lost_are_set_again() {
    let mut world = under_router(&["me", "bob"]);
    world.ask(0, "MONITOR + ann,gus");
    let client = world.users[0].client.as_mut().expect("a client");
    for nick in ["ann", "gus"] {
        client.unwatch(WatchTarget::Nick(Nickname::new(nick).expect("a nick")));
    }
    world.wait(31);
    world.ask(1, "NICK gus");
    assert_eq!(world.take(0), ["730 me :gus!u1@127.0.0.1"]);
}

#[test]
fn split_that_comes_as_plain_signoffs_is_found_by_the_next_poll() {
    let mut world = under_router(&["me", "bob", "gus"]);
    world.ask(0, "MONITOR + gus");
    // It has shown that it notifies, which would make another server's polls rare.
    world.ask(2, "AWAY :lunch");
    world.ask(1, "JOIN #c");
    world.ask(0, "JOIN #c");
    world.wait(31);
    world.meddle = |packet| Vec::from_iter((!is_watch(&packet)).then_some(packet));
    for user in [1, 2] {
        world.cut(user);
    }
    world.settle();
    let lines = world.take(0);
    assert!(matches!(&lines[..], [it] if it.starts_with(":bob!u1@127.0.0.1 QUIT")));
    world.wait(31);
    assert_eq!(world.take(0).last().expect("news"), "731 me :gus");
}

#[test]
fn nick_at_server_is_looked_up_on_that_server_alone() {
    let mut world = World::new(&["me", "bob"]);
    let whois = world.ask(0, "WHOIS bob");
    let server = whois.iter().find_map(|it| it.strip_prefix("312 me bob "));
    let (server, _) = server.and_then(|it| it.split_once(' ')).expect("a server");
    world.take(1);
    world.ask(0, &format!("PRIVMSG bob@{server} :hi"));
    assert_eq!(world.take(1), [":me!u0@127.0.0.1 PRIVMSG bob :hi"]);
    let lines = world.ask(0, "PRIVMSG bob@elsewhere.test :hi");
    assert!(
        lines[0].starts_with("401 me bob@elsewhere.test "),
        "{lines:?}"
    );
    assert_eq!(world.take(1), [""; 0]);
}

#[test]
fn key_of_someone_out_of_sight_can_be_banned() {
    let mut world = World::new(&["me", "ann"]);
    world.ask(0, "JOIN #c");
    let lines = world.ask(0, "MODE #c +b $key:ann");
    assert!(lines[0].contains(" MODE #c +b $key:"), "{lines:?}");
    assert!(world.ask(1, "JOIN #c")[0].starts_with("474 "));
}
