//! `silcbnc upgrade`.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use crate::harness::*;

tests! {
    process_links_and_keys_stay,
    outside_clients_of_the_built_in_server_stay,
    changed_configuration_takes_effect,
    unfit_binary_is_refused,
    binary_that_cannot_be_executed_leaves_the_old_one_serving,
    session_without_a_link_holds_nothing_up,
    reference_client_notices_nothing [SilcClient],
}

const BINARY: &str = env!("CARGO_BIN_EXE_silcbnc");

fn script(bouncer: &Bouncer, text: &str) -> String {
    let path = bouncer.file("script");
    // Another test's child could inherit a descriptor of ours, and keep the file busy.
    fs::write(bouncer.file("text"), format!("#!/bin/sh\n{text}\n")).unwrap();
    assert!(
        std::process::Command::new("cp")
            .args([&bouncer.file("text"), &path])
            .status()
            .unwrap()
            .success()
    );
    fs::set_permissions(&path, fs::Permissions::from_mode(0o755)).unwrap();
    path
}

fn process_links_and_keys_stay() {
    let server = Server::start();
    let relay = Relay::to(server.near_port());
    let mut scene = Scene::around(server, Bouncer::start(&relay.address()), "");
    scene.me.join("#mine");
    scene.me.request("MODE #mine +k sesame", "MODE #mine +k*");
    scene.me.send("PRIVMSG bob :before");
    scene.bob.expect("private me :before");
    scene.me.acknowledge();
    let copy = scene.bouncer.file("silcbnc-next");
    assert!(
        std::process::Command::new("cp")
            .args([BINARY, &copy])
            .status()
            .unwrap()
            .success()
    );

    let said = scene.bouncer.manage(&["upgrade", "--binary", &copy]);
    assert!(
        said.contains(&format!("serves as process {}", scene.bouncer.pid())),
        "{said}"
    );
    assert_eq!(
        fs::read_link(format!("/proc/{}/exe", scene.bouncer.pid()))
            .unwrap()
            .to_str(),
        Some(&*copy)
    );
    scene.me.until_closed().one("ERROR *being upgraded*");
    scene.bob.tell("me", "under the same key");
    scene.me = scene.bouncer.device("me@a", "message-tags multi-prefix");
    let lines = scene.me.until("*under the same key");
    lines.one("353 * #mine :~@me");
    assert_eq!(lines.last().unwrap().tag("silcbnc/key"), "private");
    scene
        .me
        .request("MODE #mine", "324 *")
        .one("324 * #mine * sesame");
    scene.me.send("PRIVMSG bob :after");
    scene.bob.expect("private me :after");
    scene.talk("as before");
    scene.me.seen().to_vec().none("*Off the network*");
    assert_eq!(relay.connections(), 1);
    scene.bouncer.stop();
}

fn with_own_server() -> (Bouncer, Peer) {
    let mut bouncer = Bouncer::with_built_in_server();
    bouncer.add_user("me");
    bouncer.run();
    bouncer.device("me@a", "").join("#c");
    let bob = Peer::connect(bouncer.server_port(), "bob");
    bob.join("c");
    (bouncer, bob)
}

#[track_caller]
fn talk(bouncer: &Bouncer, bob: &Peer, text: &str) {
    let mut me = bouncer.device("me@a", "");
    bob.say("c", text);
    me.expect(&format!(":bob!* PRIVMSG #c :*{text}"));
    me.send(&format!("PRIVMSG #c :{text}"));
    let events = bob.until(&format!("message me c :{text}"));
    assert!(
        !events.iter().any(|it| glob("quit * || joined me *", it)),
        "{events:?}"
    );
}

fn outside_clients_of_the_built_in_server_stay() {
    let (bouncer, bob) = with_own_server();
    let cat = Peer::connect(bouncer.server_port(), "cat");
    cat.join("c");
    for round in 0..3 {
        bouncer.manage(&["upgrade"]);
        talk(&bouncer, &bob, &format!("round {round}"));
        cat.with(silc::Client::rekey);
        cat.expect(&format!("message me c :round {round}"));
    }
    let dan = Peer::connect(bouncer.server_port(), "dan");
    dan.join("c");
    cat.expect("joined dan c");
    drop(cat);
    bob.expect("quit cat *");
}

fn changed_configuration_takes_effect() {
    let (mut bouncer, bob) = with_own_server();
    let web = Http::new(bouncer.listen("admin.listen"));
    bouncer.set("irc.name", "'new.test'");
    assert!(glob("*restart*irc.name*", &bouncer.manage(&["reload"])));
    bouncer.manage(&["upgrade"]);
    assert_eq!(web.get("/healthz").status, 200);
    bouncer
        .device("me@b", "")
        .seen()
        .to_vec()
        .one(":new.test 001 *");
    talk(&bouncer, &bob, "reconfigured");
}

fn unfit_binary_is_refused() {
    let (mut bouncer, bob) = with_own_server();
    let mut attached = bouncer.device("me@b", "");
    bouncer.refuses(
        &["upgrade", "--binary", &bouncer.file("missing")],
        "*not upgraded: cannot run *missing*",
    );
    bouncer.refuses(
        &["upgrade", "--binary", &script(&bouncer, "true")],
        "*it is not silcbnc, or is too old*",
    );
    let older = script(&bouncer, &format!("exec {BINARY} check-takeover 999"));
    bouncer.refuses(
        &["upgrade", "--binary", &older],
        "*reads hand-overs only up to version*",
    );
    let taken = Relay::to(1);
    bouncer.set("admin.listen", &format!("['{}']", taken.address()));
    bouncer.refuses(&["upgrade"], "*cannot take over:*address in use*");
    attached.fence();
    talk(&bouncer, &bob, "undisturbed");
}

fn binary_that_cannot_be_executed_leaves_the_old_one_serving() {
    let (mut bouncer, bob) = with_own_server();
    let vanishing = script(&bouncer, &format!("rm \"$0\"; exec {BINARY} \"$@\""));
    bouncer.refuses(
        &["upgrade", "--binary", &vanishing],
        "*No such file*the old binary goes on*",
    );
    talk(&bouncer, &bob, "taken back");
    bouncer.manage(&["upgrade"]);
    talk(&bouncer, &bob, "and passed on");
    bouncer.stop();
}

fn session_without_a_link_holds_nothing_up() {
    let (bouncer, bob) = with_own_server();
    let other = Server::alone();
    let relay = Relay::to(other.near_port());
    relay.freeze();
    bouncer.add_network("me", "slow", &relay.address());
    wait_for("the key exchange to begin", || {
        (relay.connections() > 0).then_some(())
    });
    bouncer.manage(&["upgrade"]);
    relay.thaw();
    bouncer.expect_log("*me/slow: Connected to*");
    let mut me = bouncer.device("me/local@a", "");
    bob.say("c", "hello");
    me.expect("*hello");
}

fn reference_client_notices_nothing() {
    let (bouncer, _bob) = with_own_server();
    let client = Terminal::silc(bouncer.server_port(), "ref");
    client.enter("/join c");
    client.expect("ref * has joined c");
    bouncer.manage(&["upgrade"]);
    let mut me = bouncer.device("me@a", "");
    client.enter("still connected");
    me.expect(":ref!* PRIVMSG #c :*still connected");
    me.send("PRIVMSG #c :so am I");
    client.expect("*so am I*");
}
