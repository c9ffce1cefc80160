//! Adding and editing networks.

use serde_json::Value;

use super::{log_in, start};
use crate::harness::*;

tests! {
    passphrase_and_proxy_are_not_lost_over_a_wrong_field,
    servers_are_read_as_they_are_typed,
    user_edits_a_network_and_undoes_nothing_else,
    changed_key_is_compared_and_accepted,
    button_in_a_list_leads_back_to_its_row,
}

const PAGE: &str = "/account/networks/net";

fn network(bouncer: &Bouncer) -> Value {
    bouncer.status()["users"][1]["networks"][1].clone()
}

fn passphrase_and_proxy_are_not_lost_over_a_wrong_field() {
    let ((bouncer, _, port), closed) = (start(), Port::reserve());
    let server = Server::options().alone().passphrase("open sesame").start();
    let (mut me, proxy) = (
        log_in(port, "me"),
        format!("socks5://u:hush@{}", closed.address()),
    );
    let (address, secret) = (server.address(), ("password", "open sesame"));
    let fields = [
        ("name", "n et"),
        ("servers", &address),
        secret,
        ("proxy", &proxy),
    ];
    me.press("Add the network", &fields)
        .shows(422, "cannot name a network");
    assert!(!me.html.contains("sesame") && !me.html.contains("hush"));
    me.press("Add the network", &[("name", "net")])
        .shows(422, "type it again");
    me.press("Add the network", &[secret])
        .shows(422, "type it again");
    assert!(network(&bouncer).is_null());
    me.press("Add the network", &[secret, ("without_proxy", "on")]);
    me.shows(200, "Added the network net")
        .expect(PAGE, " connected *One is set");
}

fn servers_are_read_as_they_are_typed() {
    let (bouncer, _, port) = start();
    let (mut me, closed) = (log_in(port, "me"), Port::reserve());
    let typed = format!("127.0.0.1 {}", closed.number());
    me.press("Add the network", &[("name", "net"), ("servers", &typed)]);
    let addresses = || {
        let servers = network(&bouncer)["servers"].as_array().unwrap().clone();
        Vec::from_iter(
            servers
                .iter()
                .map(|it| it["address"].as_str().unwrap().to_owned()),
        )
    };
    assert_eq!(addresses(), [closed.address()]);
    let two = format!(" silc://{}/,built-in ", closed.address());
    me.open(PAGE)
        .press("Save the settings", &[("servers", &two)]);
    assert_eq!(addresses(), [closed.address(), "built-in".to_owned()]);
    me.press("Save the settings", &[("servers", "706")])
        .shows(422, "the host is missing");
}

fn user_edits_a_network_and_undoes_nothing_else() {
    let ((bouncer, _, port), closed) = (start(), Port::reserve());
    let server = Server::options().alone().passphrase("open sesame").start();
    bouncer.add_network("me", "net", &server.address());
    let mut me = log_in(port, "me");
    me.expect(PAGE, "blocked*None is set");
    bouncer.manage(&["network", "set", "me", "net", "--nick", "elsewhere"]);
    me.press("Save the settings", &[("password", "open sesame")]);
    me.shows(200, "Changed the network")
        .expect(PAGE, "as elsewhere connected");

    let proxy = format!("socks5://u:hush@{}", closed.address());
    me.press("Save the settings", &[("nick", "neu"), ("proxy", &proxy)]);
    me.expect(
        PAGE,
        "as neu*the proxy*cannot be reached*through socks5://u@*One is set",
    );
    assert!(!me.html.contains("hush") && !me.html.contains("sesame"));
    me.press("Save the settings", &[("nick", "a b")])
        .shows(422, "not a SILC nick");
    me.press(
        "Save the settings",
        &[("nick", "neu"), ("real_name", "Me <i>")],
    );
    assert_eq!(
        network(&bouncer)["proxy"],
        format!("socks5://u@{}", closed.address())
    );
    me.shows(200, "Changed")
        .press("Save the settings", &[("proxy", "")]);
    me.expect(PAGE, "as neu connected");
    assert!(!me.html.contains("<i>"));

    me.press(
        "Save the settings",
        &[("name", "work"), ("no_passphrase", "on")],
    );
    me.shows(200, "me/work*None is set");
    me.press("Remove work with its keys and scrollback", &[]);
    me.shows(200, "Removed the network me/work");
}

fn changed_key_is_compared_and_accepted() {
    let ((bouncer, _, port), server) = (start(), Server::alone());
    let [old, real] = ["bob", "silcd"].map(|it| key_pair(it).public().fingerprint());
    let (old_text, real_text) = (old.to_string(), real.to_string());
    let pin = ["network", "set", "me", "net", "--fingerprint", &old_text];
    bouncer.add_network("me", "net", &server.address());
    bouncer.manage(&pin);
    let mut me = log_in(port, "me");
    let spaced = |text: &str| text.replace("  ", " ");
    let both = format!(
        "Pinned*{old}*{}*Shown now*{real}*{}",
        old.babbleprint(),
        real.babbleprint()
    );
    me.expect(PAGE, &spaced(&both));
    for (field, text, cause) in [
        ("expected", &*old_text, "a different key"),
        ("expected", "abc", "40 hex digits"),
        ("shown", &old_text, "showed another key"),
    ] {
        me.open(PAGE)
            .press("Accept the new key", &[(field, text)])
            .shows(422, cause);
    }
    let pasted = real_text.to_lowercase().replace(' ', ":");
    me.press("Accept the new key", &[("expected", &pasted)]);
    me.shows(200, "Pinned the new key")
        .expect(PAGE, "as me connected");
    assert_eq!(network(&bouncer)["servers"][0]["fingerprint"], real_text);

    bouncer.manage(&pin);
    me.expect(PAGE, "Shown now");
    bouncer.manage(&["network", "accept", "me", "net", &real_text]);
    me.expect(PAGE, "as me connected");
}

fn button_in_a_list_leads_back_to_its_row() {
    let (_bouncer, _, port) = start();
    let mut root = log_in(port, "root");
    root.expect("/?find=me%2F&paused", "All is well");
    root.press("Detach", &[]).shows(200, "Detaching me/local");
    assert!(
        glob("/?find=me%2F&paused=&done=*#session-2", &root.path),
        "{}",
        root.path
    );
    let mut stale = root.expect("/?find=me", "as me detached").clone();
    root.clone().open("/?find=me").press("Connect", &[]);
    root.expect("/?find=me", "as me connected");
    stale
        .press("Connect", &[])
        .shows(200, "Not done: me/local is already connected");
    assert!(
        glob("/?find=me&done=*#session-2", &stale.path),
        "{}",
        stale.path
    );
}
