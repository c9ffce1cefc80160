//! A partner keeps one pin and one conversation, and a reported fingerprint gains nobody either.

use silc::Negotiation;

use crate::timing::assert_starts;
use crate::world::World;

const GUS: usize = 1;
const LIAR: usize = 2;

/// Gus has written to us, with no channel in common.
fn met(negotiation: Negotiation) -> World {
    let mut world = World::new(&["me", "gus", "liar"]);
    world.users[GUS].negotiation = negotiation;
    world.cut(GUS);
    world.connect(GUS);
    world.settle();
    world.ask(GUS, "PRIVMSG me :hello");
    world.take(0);
    world
}

/// The server reports the liar under this nick with Gus's key, and Gus has left.
fn impersonate(world: &mut World, nick: &str) {
    world.cut(GUS);
    world.cut(LIAR);
    world.users[LIAR].reported_as = GUS;
    world.ask(LIAR, &format!("NICK {nick}"));
    world.connect(LIAR);
    world.wait(61);
}

fn pins(world: &World) -> Vec<&str> {
    world.users[0].gateway.pins().map(|it| it.nick()).collect()
}

#[test]
fn change_of_nick_out_of_sight_is_shown_before_the_next_line() {
    for negotiation in [Negotiation::Answer, Negotiation::Try] {
        let mut world = met(negotiation);
        for (old, new) in [("gus", "gustav"), ("gustav", "gus")] {
            world.ask(GUS, &format!("NICK {new}"));
            world.send(GUS, "PRIVMSG me :one");
            world.ask(GUS, "PRIVMSG me :two");
            let expected = [
                format!(":{old}!u1@127.0.0.1 NICK :{new}"),
                format!(":{new}!u1@127.0.0.1 PRIVMSG me :one"),
                format!(":{new}!u1@127.0.0.1 PRIVMSG me :two"),
            ];
            assert_eq!(world.take(0), expected);
            assert_eq!(pins(&world), [new]);
            world.restart(0);
            world.wait(61);
            world.take(0);
        }
    }
}

#[test]
fn nick_that_a_partner_has_left_is_still_not_for_others() {
    let mut world = met(Negotiation::Try);
    world.ask(GUS, "NICK gustav");
    world.ask(GUS, "PRIVMSG me :renamed");
    world.ask(LIAR, "NICK gus");
    world.take(0);
    world.ask(LIAR, "PRIVMSG me :it is me");
    assert_starts(&world.take(0), &[":gus|2!u2@"]);
    assert_starts(&world.users[0].news, &["Warning: gus|2 uses the nick gus"]);
    assert_eq!(
        world.ask(0, "PRIVMSG gus :for which one?"),
        ["401 me gus :No such nick; gus is now gustav; you may mean gus|2"]
    );
    assert!(!(world.take(GUS).concat() + &world.take(LIAR).concat()).contains("which one"));
}

#[test]
fn stranger_who_borrows_a_nick_gets_none_of_its_messages_and_does_not_keep_it() {
    for borrows_again in [false, true] {
        let mut world = World::new(&["me", "carol", "eve"]);
        for nick in ["carol", "eve"] {
            world.ask(LIAR, &format!("NICK {nick}"));
            world.ask(LIAR, "PRIVMSG me :hi");
        }
        assert_eq!(pins(&world), ["eve"]);
        if borrows_again {
            world.ask(LIAR, "NICK carol");
        }
        let lines = world.ask(0, "PRIVMSG carol :secret");
        assert_starts(
            &lines,
            &["401 me carol :No such nick; carol is now eve; you may mean carol|"],
        );
        world.ask(LIAR, "NICK eve");
        world.restart(0);
        world.settle();
        world.ask(0, "PRIVMSG carol :secret");
        assert!(world.take(1).concat().contains("secret"));
        assert!(!world.users[LIAR].history("me").contains(&"secret"));
        assert_eq!(world.users[0].history("carol"), ["secret"]);
        assert_eq!(world.users[0].history("eve"), ["hi", "hi"]);
    }
}

#[test]
fn left_nick_is_freed_after_an_hour_unless_we_have_written_to_it() {
    for answered in [false, true] {
        let mut world = met(Negotiation::Try);
        if answered {
            world.ask(0, "PRIVMSG gus :hello yourself");
        }
        world.ask(GUS, "NICK gustav");
        world.ask(GUS, "PRIVMSG me :renamed");
        for (seconds, is_kept) in [(3590, true), (20, answered)] {
            world.wait(seconds);
            world.ask(0, "TIME");
            assert_eq!(world.users[0].gateway.pin_for("gus").is_some(), is_kept);
            assert_eq!(world.users[0].pinned.contains_key("gus"), is_kept);
        }
    }
}

#[test]
fn history_is_a_partners_own_under_any_number_of_nicks() {
    let mut world = met(Negotiation::Try);
    world.ask(0, "NICK ann");
    world.ask(0, "PRIVMSG ann :note");
    world.ask(0, "NICK me");
    world.ask(LIAR, "PRIVMSG me :earlier holder");
    world.ask(LIAR, "NICK other");
    world.users[0].gateway.unpin("liar");
    world.restart(0);
    world.settle();
    let mut said = vec!["hello".to_owned()];
    for nick in ["ann", "liar"]
        .map(String::from)
        .into_iter()
        .chain((0..9).map(|it| format!("g{it}")))
    {
        world.ask(GUS, &format!("NICK {nick}"));
        world.ask(GUS, &format!("PRIVMSG me :{nick}"));
        said.push(nick.clone());
        assert_eq!(world.users[0].history(&nick), said);
    }
    assert_eq!(world.users[0].history("me"), ["note"]);
}

#[test]
fn partner_who_made_way_keeps_their_history_and_gets_the_plain_nick_back() {
    let mut world = met(Negotiation::Try);
    world.cut(GUS);
    world.restart(0);
    world.settle();
    world.ask(0, "NICK gus");
    world.ask(0, "PRIVMSG gus :note");
    assert_eq!(world.users[0].history("gus|2"), ["hello"]);
    assert_eq!(world.users[0].history("gus"), ["note"]);
    assert_eq!(
        world.users[0].gateway.folders().name("gus", "gus"),
        Some("gus|2")
    );
    world.ask(0, "NICK me");
    world.connect(GUS);
    world.settle();
    world.ask(GUS, "PRIVMSG me :back");
    assert_starts(
        &world.take(0),
        &[":gus|2!u1@127.0.0.1 NICK :gus", ":gus!u1@"],
    );
}

#[test]
fn change_of_nick_on_a_channel_moves_a_proved_pin_only_with_proof() {
    for honest in [false, true] {
        let mut world = met(Negotiation::Try);
        let user = if honest { GUS } else { LIAR };
        impersonate(&mut world, "gus");
        if honest {
            world.cut(LIAR);
            world.connect(GUS);
        }
        world.restart(0);
        world.settle();
        world.ask(0, "JOIN #c");
        world.ask(user, "JOIN #c");
        world.ask(user, "NICK gustav");
        assert_eq!(pins(&world), ["gus"]);
        assert_starts(&world.ask(0, "PRIVMSG gus :x"), &["401 me gus "]);
        world.ask(0, "PRIVMSG gustav :secret");
        world.wait(7);
        assert_eq!(world.take(user).concat().contains("secret"), honest);
        assert_eq!(pins(&world), [if honest { "gustav" } else { "gus" }]);
    }
}

#[test]
fn pinned_key_is_banned_while_its_holder_is_away() {
    let mut world = met(Negotiation::Try);
    world.cut(GUS);
    world.ask(0, "JOIN #c");
    world.wait(61);
    assert_starts(
        &world.ask(0, "MODE #c +b $key:gus"),
        &[":me!u0@127.0.0.1 MODE #c +b $key:"],
    );
    world.connect(GUS);
    world.settle();
    assert_starts(&world.ask(GUS, "JOIN #c"), &["474 "]);
}

#[test]
fn message_finds_a_partner_under_an_earlier_nick() {
    let mut world = met(Negotiation::Try);
    world.ask(GUS, "NICK gustav");
    world.ask(GUS, "PRIVMSG me :renamed");
    world.ask(GUS, "NICK gus");
    world.wait(61);
    let lines = world.ask(0, "PRIVMSG gustav :still there?");
    assert_starts(
        &lines,
        &[
            ":gustav!u1@127.0.0.1 NICK :gus",
            ":me!u0@127.0.0.1 PRIVMSG gus :",
        ],
    );
    assert!(world.take(GUS).concat().contains("still there?"));
}

#[test]
fn taking_a_partners_nick_moves_their_conversation_aside() {
    let mut world = met(Negotiation::Try);
    world.restart(0);
    world.settle();
    let lines = world.ask(0, "NICK gus");
    assert_starts(
        &lines,
        &[
            ":gus!unknown@unknown NICK :gus|2",
            ":me!u0@127.0.0.1 NICK :gus",
        ],
    );
    world.ask(0, "PRIVMSG gus|2 :for the other");
    assert!(world.take(GUS).concat().contains("for the other"));
}

#[test]
fn reported_fingerprint_gets_no_message() {
    for answers in [true, false] {
        let mut world = met(Negotiation::Try);
        impersonate(&mut world, "gus");
        world.users[LIAR].frozen = !answers;
        world.take(0);
        world.send(0, "PRIVMSG gus :secret");
        world.wait(7);
        assert_starts(&world.take(0), &["404 me gus :Not sent"]);
        assert_starts(
            &world.users[0].news,
            &["Warning: the server reports gus with"],
        );
        world.users[LIAR].frozen = false;
        world.wait(1);
        assert!(!world.take(LIAR).concat().contains("secret"));
    }
}

#[test]
fn reported_fingerprint_moves_no_conversation_and_its_lines_are_marked() {
    for nick in ["gus", "gustav"] {
        let mut world = met(Negotiation::Try);
        impersonate(&mut world, nick);
        world.ask(LIAR, "PRIVMSG me :trust me");
        let expected = format!(":{nick}!u2@127.0.0.1 PRIVMSG me :[NO KEY] trust me");
        assert_eq!(world.take(0), [expected]);
        assert_eq!(pins(&world), ["gus"]);
        assert_eq!(world.users[0].pinned.len(), 1);
        let whois = world.ask(0, &format!("WHOIS {nick}")).concat();
        assert!(whois.contains("has not yet proved that key"));
    }
}

#[test]
fn owner_of_a_key_does_not_inherit_the_conversation_of_one_who_claimed_it() {
    let mut world = World::new(&["me", "gus", "liar"]);
    impersonate(&mut world, "liar");
    world.ask(LIAR, "PRIVMSG me :first");
    assert!(world.users[0].gateway.pins().all(|pin| !pin.is_proved()));
    world.connect(GUS);
    world.settle();
    world.take(0);
    world.ask(GUS, "PRIVMSG me :hello");
    assert_starts(&world.take(0), &[":gus!u1@127.0.0.1 PRIVMSG me :hello"]);
    assert_starts(&world.users[0].news, &["Warning: gus has proved the key"]);
    assert_eq!(pins(&world), ["gus"]);
}

#[test]
fn line_that_waits_for_proof_is_never_lost() {
    let endings: [fn(&mut World); 3] = [|it| it.wait(7), |it| it.cut(0), |it| it.cut(GUS)];
    for ending in endings {
        let mut world = met(Negotiation::Answer);
        world.ask(GUS, "NICK gustav");
        world.send(GUS, "PRIVMSG me :wait for me");
        world.step(GUS);
        world.users[GUS].frozen = true;
        world.settle();
        assert_starts(&world.take(0), &[]);
        ending(&mut world);
        world.wait(7);
        assert_starts(
            &world.take(0),
            &[":gustav!u1@127.0.0.1 PRIVMSG me :wait for me"],
        );
    }
}
