//! The built-in server on its page, in `status` and in the JSON.

use serde_json::Value;

use super::{log_in, prepare, start};
use crate::harness::*;

tests! {
    refused_key_is_added_and_removed,
    ban_ends_a_session_and_is_lifted,
    channel_gets_a_new_founder_and_names_stay_text,
    everyone_is_listed_also_on_a_server_apart,
    page_tells_of_a_server_that_is_stopped_open_or_off,
}

fn fingerprint(label: &str) -> String {
    key_pair(label).public().fingerprint().to_string()
}

/// As a page's text has it.
fn shown(label: &str) -> String {
    fingerprint(label).replace("  ", " ")
}

fn refused_key_is_added_and_removed() {
    let (mut bouncer, port) = prepare();
    bouncer.set("server.access", "'members'");
    bouncer.run();
    let (mut root, silc) = (log_in(port, "root"), bouncer.server_port());
    Peer::open(silc, Peer::config("bob")).expect("closed :*for its members*");
    root.expect(
        "/server",
        &format!("only members*Refused {} from 127.0.0.1", shown("bob")),
    );
    root.press("Add as member", &[("name", "b b")])
        .shows(422, "cannot be a member's name");
    root.press(
        "Add the member",
        &[("name", "bob"), ("key", &fingerprint("bob"))],
    );
    root.shows(200, "Added the member bob*Refused None.");
    let bob = Peer::connect(silc, "bob");
    root.expect("/server", "bob the member bob, from 127.0.0.1 connected");
    root.press("Remove this key", &[])
        .shows(200, "Removed the member bob.");
    bob.expect("closed :*for its members*");

    let private = "-----BEGIN SILC PRIVATE KEY-----\nhush";
    root.press("Add the member", &[("name", "eve"), ("key", private)]);
    assert!(!root.shows(422, "40 hex digits").html.contains("hush"));
    let file = key_pair("eve").public().to_file();
    let file = String::from_utf8_lossy(file.as_ref()).replace('\n', "\r\n");
    root.press("Add the member", &[("key", &file)])
        .shows(200, &shown("eve"));
    Peer::connect(silc, "eve");
}

fn ban_ends_a_session_and_is_lifted() {
    let (bouncer, _, port) = start();
    let (mut root, silc) = (log_in(port, "root"), bouncer.server_port());
    let [_bob, eve] = ["bob", "eve"].map(|it| Peer::connect(silc, it));
    root.open("/server?find=bob")
        .press("Make a member", &[])
        .shows(200, "Added the member bob");
    let page = format!("/server?find={}", fingerprint("eve").replace(' ', ""));
    assert!(!root.open(&page).text().contains("bob"));
    root.press("Ban the key of eve", &[])
        .shows(200, "Banned*until it is lifted");
    assert!(root.path.starts_with(&page));
    eve.expect("closed :*banned*");
    root.press("Lift", &[]).shows(200, "Lifted the ban");
    Peer::connect(silc, "eve");

    root.press(
        "Add the ban",
        &[("target", "192.0.2.7/24"), ("time", "soon")],
    );
    root.shows(422, "a time such as")
        .press("Add the ban", &[("time", "2 hours")]);
    root.shows(200, "192.0.2.0/24until 2*UTC");
    root.press("Add the ban", &[("target", "eve")])
        .shows(422, "neither a fingerprint");
}

fn channel_gets_a_new_founder_and_names_stay_text() {
    let (bouncer, _, port) = start();
    let (mut root, bob) = (
        log_in(port, "root"),
        Peer::connect(bouncer.server_port(), "bob"),
    );
    bouncer.device("me", "").join("#c");
    bob.join("c");
    bob.join("a'&b");
    root.open("/server")
        .shows(200, "a'&b 1 client*c 2 clients · founded by me");
    assert!(!root.html.contains("a'&b"));
    root.press("Make founder", &[("channel", "#c"), ("nick", "ghost")]);
    root.shows(422, "nobody on the server")
        .press("Make founder", &[("nick", "bob")]);
    root.shows(200, "bob is now the founder*c 2 clients · founded by bob");
}

fn everyone_is_listed_also_on_a_server_apart() {
    for is_apart in [false, true] {
        let (mut bouncer, port) = prepare();
        let _server = is_apart.then(|| bouncer.run_server_apart());
        bouncer.run();
        let _bob = Peer::connect(bouncer.server_port(), "bob");
        let (mut root, script) = (
            log_in(port, "root"),
            Http::new(port).login("root", PASSWORD),
        );
        root.expect(
            "/server",
            "bob no member, from 127.0.0.1*me the user me*root the user root",
        );
        root.open("/").shows(
            200,
            &format!("Listens on127.0.0.1:{}*Clients3", bouncer.server_port()),
        );
        let json: Value = serde_json::from_str(&script.get("/api/status").body).unwrap();
        for status in [json, bouncer.status()] {
            assert_eq!(status["server"]["clients"], 3);
            assert_eq!(status["server_clients"][0]["key"], fingerprint("bob"));
        }
        assert!(
            script
                .get("/metrics")
                .body
                .contains("silcbnc_server_clients 3")
        );
        let text = bouncer.manage(&["status"]);
        let rows = format!(
            "*ON THE SERVER*\nbob *127.0.0.1*{}*\nme *user me*",
            fingerprint("bob")
        );
        assert!(glob(&rows, &text), "{text}");
    }
}

fn page_tells_of_a_server_that_is_stopped_open_or_off() {
    let (mut bouncer, port) = prepare();
    let own = format!("['127.0.0.1:{}']", bouncer.server_port());
    drop(bouncer.run_server_apart());
    // It stays stopped, so only its configuration has this address.
    bouncer.set("server.listen", &own.replace("127.0.0.1", "0.0.0.0"));
    bouncer.run();
    let mut root = log_in(port, "root");
    root.shows(
        200,
        "Needs attention*Anyone who reaches*built-in server is not running",
    );
    root.open("/server")
        .shows(200, "Not running*Anyone who reaches");
    root.press(
        "Add the member",
        &[("name", "bob"), ("key", &fingerprint("bob"))],
    );
    root.shows(200, "Added the member bob");
    assert!(
        bouncer
            .manage(&["status"])
            .contains("built-in server is not running")
    );

    bouncer.set("server.listen", &own);
    bouncer.set("server.apart", "false");
    bouncer.set("server.enabled", "false");
    bouncer.restart();
    assert!(!root.open("/").html.contains("href=\"/server\""));
    root.open("/server").shows(404, "is off");
}
