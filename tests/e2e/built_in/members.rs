//! Who gets on the built-in server, and under which name.

use silc::{RequestError, Status};

use crate::harness::*;

tests! {
    stranger_is_told_why_and_gets_in_once_added,
    switch_to_members_and_removal_take_effect_at_once,
    names_of_members_are_theirs,
    own_users_stay_members_and_have_hosts_of_their_own,
    ban_ends_sessions_and_lasts_its_time,
    commands_work_while_stopped_and_on_a_server_apart,
    open_server_beyond_loopback_is_warned_of,
    reference_client_is_refused_admitted_and_renamed [SilcClient],
}

fn fingerprint(label: &str) -> String {
    key_pair(label).public().fingerprint().to_string()
}

/// With the user `me` on `#c`.
pub(super) fn started(access: &str) -> Bouncer {
    let mut bouncer = Bouncer::with_built_in_server();
    bouncer.set("server.access", &format!("'{access}'"));
    bouncer.add_user("me");
    bouncer.run();
    bouncer.device("me@a", "").join("#c");
    bouncer
}

#[track_caller]
fn assert_refused(port: u16, label: &str, why: &str) {
    Peer::open(port, Peer::config(label)).expect(&format!("closed :{why}"));
}

fn stranger_is_told_why_and_gets_in_once_added() {
    let home = started("members");
    let away = Bouncer::start(&format!("127.0.0.1:{}", home.server_port()));
    let mut stranger = away.device("me@a", "");
    let told = stranger.expect("*this server is for its members*fingerprint: *");
    let key = told.text().split_once("fingerprint: ").unwrap().1[..50].to_owned();
    assert!(away.manage(&["key", "show", "me"]).contains(&key));
    assert!(glob(
        &format!("*Refused*{key}*127.0.0.1*"),
        &home.manage(&["member", "list"])
    ));
    home.expect_log(&format!("*silcbnc member add NAME '{key}'*"));

    // As it is pasted without quotes.
    home.manage(
        &[
            vec!["member", "add", "sam"],
            key.split_whitespace().collect(),
        ]
        .concat(),
    );
    stranger.expect("*Connected to*");
    stranger.join("#c");
    home.device("me@a", "")
        .request("NAMES #c", "366 *")
        .one("353 * :*sam*");
    let list = home.manage(&["member", "list"]);
    assert!(
        glob(&format!("*sam *{key}  sam*"), &list) && !list.contains("Refused"),
        "{list}"
    );
    assert_refused(home.server_port(), "eve", "*for its members*");
}

fn switch_to_members_and_removal_take_effect_at_once() {
    let mut bouncer = started("open");
    let [bob, eve] = ["bob", "eve"].map(|it| Peer::connect(bouncer.server_port(), it));
    [&bob, &eve].into_iter().for_each(|it| it.join("c"));
    let file = bouncer.file("bob.pub");
    std::fs::write(&file, key_pair("bob").public().to_file()).unwrap();
    bouncer.manage(&["member", "add", "bob", &file]);
    bouncer.set("server.access", "'members'");
    bouncer.set("server.passphrase", "'members need none'");
    assert!(glob(
        "*Now in effect: *server.access*",
        &bouncer.manage(&["reload"])
    ));
    eve.expect("closed :*for its members*");
    bob.expect("quit eve *Removed from the server*");
    Peer::connect(bouncer.server_port(), "bob").quit("");
    bouncer.manage(&["member", "remove", "Bob"]);
    bob.expect("closed :*for its members*");
    bouncer.refuses(&["member", "remove", "bob"], "*no member*");
    bouncer.refuses(&["member", "add", "bob", "12AB"], "*not a fingerprint*");
    bouncer.refuses(
        &["member", "add", "bob", "missing.pub"],
        "*cannot read missing.pub*",
    );
}

fn names_of_members_are_theirs() {
    let bouncer = started("open");
    let (port, mut me) = (bouncer.server_port(), bouncer.device("me@a", ""));
    let eve = Peer::connect(port, "eve");
    eve.join("c");
    // On an open server a user's name is anyone's.
    eve.request(|it| it.set_nick(&nickname("me"))).unwrap();
    eve.request(|it| it.set_nick(&nickname("bill"))).unwrap();
    bouncer.manage(&["member", "add", "bill", &fingerprint("bill")]);
    eve.expect("closed :*the name bill is now a member's*");
    let eve = Peer::connect(port, "eve");
    eve.join("c");
    me.request("NICK cat", "NICK *cat");
    bouncer.manage(&["member", "add", "cat", &fingerprint("cat")]);
    me.until("*cat belongs to a member*").one(":cat!* NICK *me");
    me.send("PRIVMSG #c :under the old name");
    eve.expect("message me c :under the old name");
    for name in ["bill", "BILL", "bi11", "BiII", "bіll"] {
        assert_eq!(
            eve.request(|it| it.set_nick(&nickname(name))),
            Err(RequestError::Refused(Status::NicknameInUse))
        );
    }
    me.request("NICK bi1l", "433 *");
    let impostor = Peer::open(
        port,
        silc::ClientConfig::new(key_pair("eve"), nickname("Bill")),
    );
    impostor.expect("Ready *");
    assert!(impostor.with(|it| it.peer(it.me()).nick().starts_with("guest")));
    Peer::connect(port, "bill").join("c");
    me.expect(":bill!* JOIN #c");
}

fn own_users_stay_members_and_have_hosts_of_their_own() {
    let bouncer = started("members");
    bouncer.manage(&["member", "add", "bob", &fingerprint("bob")]);
    ["ann", "cat", "dan"]
        .into_iter()
        .for_each(|it| bouncer.add_user(it));
    bouncer.manage(&["user", "disable", "dan"]);
    let bob = Peer::connect(bouncer.server_port(), "bob");
    wait_for("the name to be kept", || {
        bob.request(|it| it.set_nick(&nickname("dan"))).err()
    });
    bouncer.manage(&["key", "rotate", "ann"]);
    let [mut me, mut ann, mut cat] = ["me@a", "ann", "cat"].map(|it| bouncer.device(it, ""));
    wait_for("ann to be back", || {
        ann.request("JOIN #c", "366 * || 263 * || FAIL *")
            .matching("366 *")
            .first()
            .map(drop)
    });
    me.expect(":ann!ann@ann.users.invalid JOIN #c");
    me.request("MODE #c +b *!*@ann.users.invalid", "MODE #c +b *");
    me.request("MODE #c +b *!*@127.0.0.1", "MODE #c +b *");
    ann.request("PART #c", "PART *");
    ann.request("JOIN #c", "474 *");
    cat.join("#c");
}

fn ban_ends_sessions_and_lasts_its_time() {
    let mut bouncer = started("open");
    let (port, mut me) = (bouncer.server_port(), bouncer.device("me@a", ""));
    let [bob, eve] = ["bob", "eve"].map(|it| Peer::connect(port, it));
    eve.join("c");
    eve.request(silc::Client::detach).unwrap();
    bouncer.manage(&["ban", "add", &fingerprint("eve").to_lowercase()]);
    me.expect(":eve!* QUIT *Removed from the server");
    bouncer.manage(&["ban", "add", "127.0.0.9/8", "--for", "1h"]);
    bob.expect("closed :*banned from this server for another *");
    me.request("JOIN #d", "366 *");
    bouncer.kill();
    bouncer.run();
    assert_refused(port, "bob", "*banned*");
    assert!(glob(
        "TARGET*removed*127.0.0.0/8 *UTC*",
        &bouncer.manage(&["ban", "list"])
    ));
    bouncer.manage(&["ban", "add", "127.0.0.0/8", "--for", "1s"]);
    wait_for("the ban to end", || {
        (!bouncer.manage(&["ban", "list"]).contains("127")).then_some(())
    });
    Peer::connect(port, "bob");
    assert_refused(port, "eve", "*banned from this server*");
    bouncer.manage(&["ban", "remove", &fingerprint("eve")]);
    Peer::connect(port, "eve");
    bouncer.refuses(&["ban", "add", "eve"], "*neither a fingerprint*");
}

fn commands_work_while_stopped_and_on_a_server_apart() {
    let mut bouncer = Bouncer::with_built_in_server();
    bouncer.set("server.access", "'members'");
    bouncer.add_user("me");
    bouncer.manage(&["member", "add", "bob", &fingerprint("bob")]);
    assert!(
        bouncer
            .manage(&["member", "list"])
            .contains(&fingerprint("bob"))
    );
    let _server = bouncer.run_server_apart();
    bouncer.run();
    bouncer.device("me@a", "").join("#c");
    let bob = Peer::connect(bouncer.server_port(), "bob");
    wait_for("the name to be kept", || {
        bob.request(|it| it.set_nick(&nickname("rne"))).err()
    });
    assert_refused(bouncer.server_port(), "cat", "*for its members*");
    bouncer.manage(&["member", "add", "cat", &fingerprint("cat")]);
    bouncer.manage(&["upgrade"]);
    Peer::connect(bouncer.server_port(), "cat").join("c");
    bouncer
        .device("me@a", "")
        .request("WHOIS me", "311 * me me me.users.invalid *");
}

fn open_server_beyond_loopback_is_warned_of() {
    // The server's socket is never opened: only its configuration counts.
    let mut bouncer = Bouncer::new();
    bouncer.set("server.enabled", "true");
    bouncer.set("server.apart", "true");
    bouncer.listen("server.listen");
    drop(bouncer.run_server_apart());
    bouncer.set("server.listen", "['0.0.0.0:7060']");
    bouncer.run();
    bouncer.expect_log("*WARN Anyone who reaches 0.0.0.0:7060 can join*");
    assert!(bouncer.manage(&["status"]).contains("Anyone who reaches"));
    bouncer.set("server.access", "'members'");
    bouncer.manage(&["reload"]);
    assert!(!bouncer.manage(&["status"]).contains("Anyone who reaches"));
}

fn reference_client_is_refused_admitted_and_renamed() {
    let bouncer = started("members");
    let (port, mut me) = (bouncer.server_port(), bouncer.device("me@a", ""));
    let client = Terminal::silc_offline("ref");
    client.enter(&format!("/connect 127.0.0.1 {port}"));
    client.expect("*this server is for its members*");
    bouncer.manage(&["member", "add", "rita", &fingerprint("ref")]);
    bouncer.manage(&["member", "add", "ref", &fingerprint("bob")]);
    client.enter("/rmreconns");
    client.enter(&format!("/connect 127.0.0.1 {port}"));
    client.expect("*so you are rita*");
    client.enter("/join c");
    me.expect(":rita!* JOIN #c");
    client.enter("/nick me");
    client.expect("*Nickname already exists*");
    client.enter("still here");
    me.expect(":rita!* PRIVMSG #c :*still here");

    me.service("access #c add rita op");
    me.request("MODE #c +i", "MODE #c +i");
    client.enter("/part");
    me.expect(":rita!* PART #c*");
    client.enter("/join c");
    me.expect("MODE #c +o rita");
    client.enter("/cmode c +m");
    me.expect(":rita!* MODE #c +m");
}
