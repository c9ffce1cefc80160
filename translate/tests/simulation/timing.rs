//! What takes time: polls, time-outs and waiting for the login.

use crate::world::World;

#[track_caller]
pub(crate) fn assert_starts(lines: &[String], starts: &[&str]) {
    let matches =
        lines.len() == starts.len() && lines.iter().zip(starts).all(|(a, b)| a.starts_with(b));
    assert!(matches, "expected {starts:?}, got {lines:#?}");
}

pub(crate) fn on_a_channel() -> World {
    let mut world = World::new(&["me", "bob"]);
    world.ask(1, "JOIN #c");
    world.ask(0, "JOIN #c");
    world
}

#[test]
fn monitor_polls_for_someone_whom_the_server_does_not_report() {
    let mut world = World::new(&["me", "bob"]);
    world.ask(1, "MODE bob +W");
    assert_starts(&world.ask(0, "MONITOR + bob"), &["730 me :bob!u1@"]);
    world.cut(1);
    world.settle();
    assert_starts(&world.take(0), &[]);
    world.wait(31);
    assert_starts(&world.take(0), &["731 me :bob"]);
}

#[test]
fn away_states_of_members_are_polled() {
    let mut world = on_a_channel();
    world.ask(1, "AWAY :lunch");
    world.wait(61);
    assert!(matches!(&world.take(0)[..], [line] if line.ends_with(" AWAY :Away")));
    world.ask(1, "AWAY");
    world.wait(61);
    assert!(matches!(&world.take(0)[..], [line] if line.ends_with(" AWAY")));
}

#[test]
fn nothing_is_polled_once_no_device_wants_it() {
    let mut world = on_a_channel();
    world.ask(0, "MONITOR + carol");
    let me = &mut world.users[0];
    me.gateway.drop_device(me.client.as_mut(), 0);
    world.wait(61);
    assert_eq!(world.users[0].gateway.poll_timeout(), None);
}

#[test]
fn frozen_server_leaves_no_command_hanging() {
    let mut world = on_a_channel();
    world.users[0].frozen = true;
    world.take(0);
    for line in [
        "WHOIS bob",
        "JOIN #d",
        "LIST",
        "PRIVMSG carol :hi",
        "ISON bob carol",
    ] {
        world.send(0, line);
    }
    assert_starts(&world.ask(0, "NAMES #c"), &["353 ", "366 "]);
    world.wait(31);
    let mut lines = world.take(0);
    lines.sort();
    let ends = [
        "303 me :bob",
        "318 me bob",
        "323 ",
        "400 me LIST",
        "400 me WHOIS",
        "404 me carol",
        "437 me #d",
    ];
    assert_starts(&lines, &ends);
    assert!(world.users[0].open.is_empty());
}

#[test]
fn commands_wait_for_a_login_under_way_but_not_for_long() {
    let mut world = on_a_channel();
    world.cut(0);
    world.connect(0);
    world.send(0, "PRIVMSG #c :early");
    world.settle();
    assert!(
        world
            .take(1)
            .last()
            .is_some_and(|line| line.ends_with("PRIVMSG #c :early"))
    );

    world.cut(0);
    world.connect(0);
    world.users[0].frozen = true;
    assert_starts(&world.ask(0, "PRIVMSG #c :too early"), &[]);
    world.wait(11);
    assert_starts(&world.take(0), &["404 me #c :Not sent"]);
}

#[test]
fn message_after_a_silence_finds_a_partner_who_reconnected_or_detached() {
    let mut world = World::new(&["me", "bob"]);
    world.ask(0, "PRIVMSG bob :one");
    world.cut(1);
    world.connect(1);
    world.wait(61);
    world.ask(0, "PRIVMSG bob :two");
    assert!(
        world
            .take(1)
            .last()
            .is_some_and(|line| line.ends_with("PRIVMSG bob :two"))
    );
    world.detach(1);
    world.wait(61);
    assert!(
        world
            .ask(0, "PRIVMSG bob :three")
            .last()
            .is_some_and(|it| it.starts_with("404 me bob"))
    );
}

#[test]
fn resumed_session_leaves_what_was_parted_meanwhile() {
    let mut world = on_a_channel();
    world.ask(0, "JOIN #d");
    world.detach(0);
    world.settle();
    world.ask(0, "PART #c");
    world.take(1);
    world.connect(0);
    world.settle();
    assert!(matches!(&world.take(1)[..], [line] if line.ends_with("PART #c")));
    assert_eq!(
        world.users[0].gateway.channels().collect::<Vec<_>>(),
        ["#d"]
    );
}

#[test]
fn commands_past_the_limit_are_refused() {
    let mut world = on_a_channel();
    world.users[0].frozen = true;
    world.send(0, "JOIN #d");
    (0..1100).for_each(|_| world.send(0, "NAMES #d"));
    assert!(
        world
            .take(0)
            .last()
            .is_some_and(|line| line.starts_with("263 me NAMES"))
    );
    assert!(world.users[0].open.len() <= 1025);
}
