//! Answers that Modern IRC and IRCv3 prescribe, and changes that fail half way.

use crate::timing::{assert_starts, on_a_channel};
use crate::world::World;

const ME: &str = ":me!u0@127.0.0.1";

/// We have founded #k, with the key `secret`.
fn locked() -> World {
    let mut world = World::new(&["me", "bob"]);
    world.ask(0, "JOIN #k");
    world.ask(0, "MODE #k +ik secret");
    world
}

#[test]
fn key_that_is_refused_changes_nothing() {
    let mut world = locked();
    let long = "k".repeat(257);
    for change in [
        format!("+k {long}"),
        format!("-k+k secret {long}"),
        format!("-i+k {long}"),
        "-i+k ::colon".into(),
        "-i+k a,b".into(),
        "-k+k secret".into(),
        "-i+k :".into(),
        "-i+k".into(),
    ] {
        assert_starts(
            &world.ask(0, &format!("MODE #k {change}")),
            &["696 me #k k * "],
        );
        assert_eq!(world.ask(0, "MODE #k"), ["324 me #k +nik secret"]);
    }
    assert_starts(&world.ask(0, "MODE #k -k+l secret"), &["696 me #k l "]);
    assert_eq!(world.ask(0, "MODE #k"), ["324 me #k +nik secret"]);
    let longest = format!("MODE #k +k {}", &long[1..]);
    assert_eq!(
        world.ask(0, &longest).last(),
        Some(&format!("{ME} {longest}"))
    );
    let tokens = world.ask(0, "VERSION").concat();
    assert!(tokens.contains(" KEYLEN=256 ") && tokens.contains(" UTF8ONLY "));
}

#[test]
fn mode_without_its_argument_is_ignored_alone() {
    let lines = locked().ask(0, "MODE #k +tl");
    assert_starts(&lines, &["696 me #k l ", &format!("{ME} MODE #k +t")]);
}

#[test]
fn old_key_is_put_back_when_the_server_refuses_the_second_step() {
    let mut world = locked();
    world.send(0, "MODE #k +k second");
    let lines = world.ask(0, "MODE #k +kH third hmac-md5");
    assert!(
        lines
            .iter()
            .any(|it| it.starts_with("696 me #k kH * :No mode"))
    );
    assert_eq!(world.ask(0, "MODE #k"), ["324 me #k +nik second"]);
}

#[test]
fn old_key_is_put_back_when_the_link_breaks_between_the_steps() {
    let mut world = locked();
    world.ask(0, "MODE #k -i+P");
    world.send(0, "MODE #k +k second");
    world.step(0);
    world.cut(0);
    world.connect(0);
    world.settle();
    assert_eq!(world.ask(0, "MODE #k"), ["324 me #k +nPk secret"]);
    assert_starts(&world.ask(1, "JOIN #k"), &["475 "]);
}

#[test]
fn giving_up_our_rank_comes_after_the_rest_of_its_line() {
    let mut world = World::new(&["me", "bob"]);
    (0..2).for_each(|user| drop(world.ask(user, "JOIN #c")));
    let lines = world.ask(0, "MODE #c -qo+obm me me bob x");
    let changes = ["+m", "+o bob", "+b x!*@*", "-q me", "-o me"];
    assert_eq!(lines, changes.map(|it| format!("{ME} MODE #c {it}")));
}

#[test]
fn giving_up_our_rank_waits_for_a_ban_that_has_to_find_its_key() {
    let mut world = World::new(&["me", "bob"]);
    world.ask(0, "JOIN #c");
    let lines = world.ask(0, "MODE #c +b-qo $key:bob me me");
    let changes = ["+b $key:", "-q me", "-o me"].map(|it| format!("{ME} MODE #c {it}"));
    assert_starts(&lines, &changes.each_ref().map(String::as_str));
    assert!(world.users[0].open.is_empty());
}

#[test]
fn kick_waits_for_a_ban_that_has_to_fetch_a_key() {
    let mut world = on_a_channel();
    world.take(1);
    world.send(1, "MODE #c +b $key:me");
    world.send(1, "KICK #c me");
    world.settle();
    let lines = world.take(1);
    assert!(lines[0].contains("MODE #c +b $key:") && lines[1].contains("KICK #c me"));
}

#[test]
fn who_and_userhost_give_the_present_flags() {
    let mut world = on_a_channel();
    world.users[0].caps -= irc::Caps::AWAY_NOTIFY;
    for query in ["WHO bob %nf", "WHO #c %nf", "WHO b* %nf", "USERHOST bob"] {
        for (away, flag, sign) in [("AWAY :out", " bob G", "=-"), ("AWAY", " bob H", "=+")] {
            world.ask(1, away);
            let lines = world.ask(0, query);
            let is_it = |it: &String| it.contains(flag) || it.contains(sign);
            assert!(lines.iter().any(is_it), "{query}: {lines:?}");
        }
    }
}

#[test]
fn who_is_answered_from_memory_while_the_server_is_silent() {
    let mut world = on_a_channel();
    world.users[0].frozen = true;
    assert_starts(&world.ask(0, "WHO #c"), &[]);
    world.wait(3);
    assert_starts(&world.take(0), &["352 ", "352 ", "315 me #c"]);
}

#[test]
fn kick_pairs_channels_with_nicks() {
    let mut world = World::new(&["me", "x", "y"]);
    (0..3).for_each(|user| drop(world.ask(user, "JOIN #a,#b")));
    assert_starts(&world.ask(0, "KICK #a,#b x"), &["461 me KICK"]);
    let expected = ["#a x", "#b y"].map(|it| format!("{ME} KICK {it} :out"));
    assert_eq!(world.ask(0, "KICK #a,#b x,y :out"), expected);
}

#[test]
fn what_does_not_exist_has_a_numeric_of_its_own() {
    let mut world = World::new(&["me", "bob"]);
    world.ask(1, "JOIN #there");
    world.ask(0, "JOIN #own");
    for command in [
        "PART C",
        "TOPIC C",
        "TOPIC C :x",
        "KICK C bob",
        "INVITE bob C",
        "MODE C",
        "MODE C +t",
    ] {
        for (channel, start) in [("#none", "403 me #none "), ("#there", "442 me #there ")] {
            let line = command.replace(" C", &format!(" {channel}"));
            assert_starts(&world.ask(0, &line), &[start]);
        }
    }
    for (line, start) in [
        ("MODE #own +o nobody", "401 me nobody "),
        ("MODE #own +o bob", "441 me bob #own "),
        ("MODE nobody", "401 me nobody "),
        ("MODE bob", "502 "),
        ("TIME elsewhere.test", "402 me elsewhere.test "),
        ("TIME *.test", "391 "),
    ] {
        assert_starts(&world.ask(0, line), &[start]);
    }
}

#[test]
fn invite_alone_lists_the_invitations_not_yet_taken() {
    let mut world = World::new(&["me", "bob"]);
    for line in ["JOIN #a,#b", "INVITE me #a", "INVITE me #b", "INVITE me #b"] {
        world.ask(1, line);
    }
    assert_starts(&world.ask(0, "INVITE"), &["336 me #a", "336 me #b", "337 "]);
    world.ask(0, "JOIN #a");
    assert_starts(&world.ask(0, "INVITE"), &["336 me #b", "337 "]);
    assert_starts(&world.ask(0, "INVITE bob"), &["461 "]);
}

#[test]
fn helpop_is_help() {
    let mut world = World::new(&["me"]);
    let lines = world.ask(0, "HELPOP kick");
    assert_starts(&lines, &["704 me KICK ", "705 ", "705 ", "706 "]);
    assert_eq!(lines, world.ask(0, "HELP kick"));
}

#[test]
fn notice_that_fails_gets_a_notice_and_no_numeric() {
    let lines = World::new(&["me"]).ask(0, "NOTICE nobody :hi");
    assert_eq!(lines, ["NOTICE me :nobody: No such nick"]);
}

#[test]
fn list_takes_conditions_as_a_second_parameter() {
    let mut world = on_a_channel();
    world.ask(0, "JOIN #d");
    assert_starts(
        &world.ask(0, "LIST #c,#d >1"),
        &["321 ", "322 me #c 2", "323 "],
    );
}
