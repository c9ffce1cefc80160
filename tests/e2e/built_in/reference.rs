//! Two reference clients on our server: one gives each command in its help, and the other sees
//! the result.

use crate::harness::*;

tests! {
    people_talk_and_look_each_other_up [SilcClient],
    operators_run_a_channel [SilcClient],
    channel_modes_hold [SilcClient],
    keys_open_a_channel_and_reclaim_it [SilcClient],
    watchers_and_server_operators [SilcClient],
    session_resumes_after_a_restart_of_the_server [SilcClient],
}

const PUBLIC_KEY: &str = ".silc/public_key.pub";

/// Alice has founded `c`, and bob is on it.
fn start() -> (Server, Terminal, Terminal) {
    let operator = format!("['keyed:{}']", key_pair("bob").public().fingerprint());
    let server = (Server::options().built_in())
        .set("server.motd", "'Mind the gap'")
        .set("server.operator_keys", &operator)
        .start();
    let [alice, bob] = ["alice", "bob"].map(|nick| Terminal::silc(server.port(), nick));
    ask(&alice, "/join c", "You are channel founder on c");
    show(&bob, "/join c", &alice, "bob*has joined c");
    bob.expect("channel founder on c is: alice");
    (server, alice, bob)
}

/// Returns the screen once it shows the answer.
#[track_caller]
fn ask(who: &Terminal, line: &str, answer: &str) -> String {
    show(who, line, who, answer)
}

#[track_caller]
fn show(who: &Terminal, line: &str, witness: &Terminal, result: &str) -> String {
    witness.clear();
    who.enter(line);
    witness.expect(result);
    witness.screen()
}

/// Returns the screen once all that the line has caused is on it.
#[track_caller]
fn whole(who: &Terminal, line: &str, answer: &str) -> String {
    ask(who, line, answer);
    who.enter("/ping silc.test");
    who.expect("Ping reply");
    who.screen()
}

#[track_caller]
fn talk(one: &Terminal, other: &Terminal, text: &str) {
    show(
        one,
        &format!("/msg -channel c {text}?"),
        other,
        &format!("<*> {text}?"),
    );
    show(
        other,
        &format!("/msg -channel c {text}!"),
        one,
        &format!("<*> {text}!"),
    );
}

/// Has `muted` speak, and shows that `listener` does not hear it.
#[track_caller]
fn unheard(muted: &Terminal, listener: &Terminal) {
    listener.clear();
    muted.enter("/msg -channel c unheard");
    ask(muted, "/ping silc.test", "Ping reply");
    listener.enter("/ping silc.test");
    listener.expect("Ping reply");
    assert!(!listener.screen().contains("unheard"));
}

#[track_caller]
fn leave(bob: &Terminal, alice: &Terminal) {
    show(bob, "/part c", alice, "bob*has left c");
}

#[track_caller]
fn cmode(alice: &Terminal, change: &str, witness: &Terminal, modes: &str) {
    show(
        alice,
        &format!("/cmode c {change}"),
        witness,
        &format!("channel mode/c [{modes}] by alice"),
    );
}

/// The question that follows a peer's attributes would take the next line for its answer.
#[track_caller]
fn decline_to_save(who: &Terminal) {
    who.expect("save the attributes");
    who.enter("n");
}

fn key_file(of: &Terminal) -> String {
    of.home().join(PUBLIC_KEY).display().to_string()
}

fn fingerprint(nick: &str) -> String {
    key_pair(nick).public().fingerprint().to_string()
}

fn people_talk_and_look_each_other_up() {
    let (_server, alice, bob) = start();
    talk(&alice, &bob, "hello");
    show(&alice, "/action -channel c waves", &bob, "alice*waves");
    show(
        &alice,
        "/notice -channel c attention",
        &bob,
        "alice*attention",
    );
    show(&alice, "/smsg -channel c signed", &bob, "alice*signed");

    ask(&alice, "/getkey bob", "accept the key");
    alice.expect(&fingerprint("bob"));
    ask(
        &alice,
        "/getkey silc.test",
        &format!("{} || Verified successfully server", fingerprint("silcd")),
    );
    show(&alice, "/msg bob psst", &bob, "alice*psst");
    show(&bob, "/msg alice what", &alice, "bob*what");

    ask(&bob, "/umode +bt", "[bt]");
    ask(&bob, "/away out", "marked as being away");
    ask(
        &alice,
        "/whois bob",
        &format!("fingerprint : {}", fingerprint("bob")),
    );
    alice.expect("channels*: c");
    alice.expect("modes*away*busy*robot");
    ask(
        &alice,
        &format!("/whois -pubkey {}", key_file(&bob)),
        "nickname*: bob",
    );
    decline_to_save(&alice);
    bob.enter("/attr allow on");
    bob.enter("/attr status_text gardening");
    ask(&bob, "/ping silc.test", "Ping reply");
    ask(&alice, "/whois bob -details", "gardening");
    decline_to_save(&alice);
    ask(&bob, "/whois nobody", "no such nickname");

    show(&alice, "/nick anna", &bob, "alice is now known as anna");
    ask(&bob, "/whowas alice", "alice*was*alice@127.0.0.1");
    ask(&bob, "/users c", "anna*alice@127.0.0.1");
    ask(&bob, "/motd", "Mind the gap");
    ask(&bob, "/info", "a standalone SILC server");
    ask(&bob, "/stats", "Total clients*: 2");
    show(&alice, "/quit bye now", &bob, "anna*has quit*bye now");
}

fn operators_run_a_channel() {
    let (_server, alice, bob) = start();
    show(
        &alice,
        "/topic c Knots",
        &bob,
        "alice changed the topic of c to: Knots",
    );
    ask(&bob, "/list", "c*2*Knots");
    ask(&bob, "/kick c alice", "not channel operator");
    show(&alice, "/cumode c +o bob", &bob, "mode/c/bob [o] by alice");
    ask(&bob, "/kick c alice", "not channel founder");
    show(&alice, "/cumode c -o bob", &bob, "mode/c/bob*by alice");
    show(&alice, "/cumode c +q bob", &bob, "You have been quieted");
    unheard(&bob, &alice);
    show(&alice, "/cumode c -q bob", &bob, "mode/c/bob*by alice");
    show(
        &alice,
        "/cumode c +u alice",
        &bob,
        "mode/c/alice*u*by alice",
    );
    unheard(&bob, &alice);
    show(&alice, "/cumode c -u alice", &bob, "mode/c/alice*by alice");
    talk(&bob, &alice, "free");

    ask(&alice, "/ban c +b*!*@127.0.0.*", "ban b*!*@127.0.0.*");
    show(
        &alice,
        "/kick c bob rude",
        &bob,
        "kicked off channel c by alice (rude)",
    );
    ask(&bob, "/join c", "You have been banned");
    alice.enter("/ban c -b*!*@127.0.0.*");
    ask(
        &alice,
        &format!("/ban c +{}", key_file(&bob)),
        &fingerprint("bob"),
    );
    ask(&bob, "/join c", "You have been banned");
    alice.enter(&format!("/ban c -{}", key_file(&bob)));

    cmode(&alice, "+i", &alice, "i");
    ask(&bob, "/join c", "not been invited");
    show(&alice, "/invite c bob", &bob, "alice invites you to*c");
    ask(&alice, "/invite c", &fingerprint("bob"));
    show(&bob, "/join c", &alice, "bob*has joined c");
    bob.expect("Topic for c*Knots");
    talk(&bob, &alice, "back");
}

fn channel_modes_hold() {
    let (_server, alice, bob) = start();
    ask(&bob, "/cmode c +t", "not channel operator");
    cmode(&alice, "+tm", &bob, "tm");
    ask(&bob, "/topic c Mine", "not channel operator");
    unheard(&bob, &alice);
    cmode(&alice, "-tm", &bob, "removed all");
    cmode(&alice, "+c twofish-256-cbc", &bob, "c*twofish-256-cbc*");
    talk(&alice, &bob, "twofish");
    cmode(&alice, "+h hmac-sha256-96", &bob, "ch*hmac-sha256-96*");
    talk(&alice, &bob, "sha256");
    cmode(&alice, "-ch", &bob, "removed all");
    talk(&alice, &bob, "plain");
    cmode(&alice, "+k", &bob, "k");
    for member in [&alice, &bob] {
        ask(member, "/key channel c set ours", "Private key set");
    }
    talk(&alice, &bob, "private");
    cmode(&alice, "-k", &bob, "removed all");

    leave(&bob, &alice);
    cmode(&alice, "+l 1", &alice, "l");
    ask(&bob, "/join c", "Channel is full");
    cmode(&alice, "-l", &alice, "removed all");
    ask(&alice, "/topic c Knots", "changed the topic");
    cmode(&alice, "+p", &alice, "p");
    assert!(!whole(&bob, "/list", "c*private").contains("Knots"));
    cmode(&alice, "-p", &alice, "removed all");
    cmode(&alice, "+s", &alice, "s");
    ask(&alice, "/join open", "founder on open");
    assert!(!whole(&bob, "/list", "open*1").contains(" c  "));
    assert!(!whole(&bob, "/whois alice", "channels*: *open").contains("@c"));
    cmode(&alice, "+a sesame", &alice, "sa*");
    ask(&bob, "/join c wrong", "Incorrect password");
    show(&bob, "/join c sesame", &alice, "bob*has joined c");
}

fn keys_open_a_channel_and_reclaim_it() {
    let (_server, alice, bob) = start();
    cmode(&alice, "+f", &bob, "f");
    show(&alice, "/cumode c -a alice", &bob, "mode/c/alice*by alice");
    ask(&bob, "/cumode c +f bob", "Authentication failed");
    show(
        &alice,
        "/cumode c +of alice",
        &bob,
        "mode/c/alice [fo] by alice",
    );

    cmode(&alice, &format!("+C +{}", key_file(&bob)), &bob, "fC");
    ask(&alice, "/cmode c +C", &fingerprint("bob"));
    leave(&bob, &alice);
    ask(&alice, "/part c", "has left c");
    ask(&bob, "/join c", "Permission denied");
    ask(&bob, "/join c -auth", "has joined c");
    ask(&alice, "/join c -auth", "Permission denied");
    show(&alice, "/join c -founder", &bob, "mode/c/alice [fo]");
    talk(&alice, &bob, "founded");
}

fn watchers_and_server_operators() {
    let (mut server, alice, bob) = start();
    alice.enter("/watch -add carol");
    alice.enter(&format!("/watch -pubkey +{}", key_file(&bob)));
    ask(&alice, "/ping silc.test", "Ping reply");
    let carol = Peer::connect(server.port(), "carol");
    alice.expect("Watch: carol is now present");
    show(&bob, "/umode +b", &alice, "Watch: bob is now*busy");

    ask(&bob, "/kill carol", "not SILC operator");
    let mut forgotten = Peer::config("bob");
    forgotten.nick = nickname("ghost");
    let forgotten = Peer::open(server.port(), forgotten);
    forgotten.expect("Ready *");
    forgotten.join("c");
    bob.expect("ghost*has joined c");
    bob.enter("/kill ghost -pubkey");
    forgotten.expect("closed :the server closed the connection");
    alice.expect("Watch: ghost left the network");
    ask(&bob, "/silcoper keyed -pubkey", "You are now SILC operator");
    show(
        &bob,
        "/kill carol enough",
        &alice,
        "Watch: carol was killed",
    );
    carol.expect("closed *");
    for (passphrase, answer) in [
        ("guess", "Authentication failed"),
        (OPERATOR_PASSPHRASE, "You are now server operator"),
    ] {
        ask(&alice, &format!("/oper {OPERATOR}"), "assphrase:");
        alice.enter(passphrase);
        alice.expect(answer);
    }
    ask(&bob, "/whois alice", "modes*server operator");
    let dave = Peer::connect(server.port(), "dave");
    dave.join("c");
    for member in [&alice, &bob] {
        member.expect("dave*has joined c");
    }
    show(
        &alice,
        "/kill dave spam",
        &bob,
        "dave has been killed*by alice (spam)",
    );
    show(
        &alice,
        "/kill bob mutiny",
        &bob,
        "You have been killed*by alice (mutiny)",
    );
    server.stop();
    alice.expect("the server is stopping");
}

fn session_resumes_after_a_restart_of_the_server() {
    let (mut server, alice, bob) = start();
    let connect = format!("/connect 127.0.0.1 {}", server.port());
    show(&alice, "/topic c Knots", &bob, "changed the topic");
    ask(&alice, "/detach", "Connection lost || Disconnected");
    ask(&bob, "/whois alice", "modes*detached");
    ask(&alice, &connect, "Resuming old session");
    alice.expect("Topic for c*Knots");
    talk(&alice, &bob, "resumed");

    for member in [&alice, &bob] {
        ask(member, "/detach", "Connection lost || Disconnected");
    }
    server.restart();
    for member in [&alice, &bob] {
        ask(member, &connect, "Topic for c*Knots");
    }
    talk(&alice, &bob, "restarted");
    show(&alice, "/cumode c +o bob", &bob, "mode/c/bob [o] by alice");
}
