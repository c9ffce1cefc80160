//! Every page at three widths, light and dark.

use serde_json::json;

use super::{browse, prepare};
use crate::harness::*;

tests! {
    pages_fit_have_labels_and_enough_contrast [Program("chromium")],
}

#[track_caller]
fn audit(browser: &mut Browser, name: &str, text: &str) {
    browser.expect(text);
    for (scheme, background) in [("light", "rgb(244, 245, 247)"), ("dark", "rgb(18, 20, 25)")] {
        for width in [390, 960, 1440] {
            browser.emulate(width, 900, scheme);
            let look = "getComputedStyle(document.body).backgroundColor";
            browser.until(&format!(
                "innerWidth == {width} && {look} == {background:?}"
            ));
            browser.screenshot(&format!("{name}-{width}-{scheme}"));
            let faults = browser.evaluate(include_str!("audit.js"));
            assert_eq!(faults, json!([]), "{name} at {width}, {scheme}");
        }
    }
}

fn pages_fit_have_labels_and_enough_contrast() {
    let ((mut bouncer, port), closed) = (prepare(), Port::reserve());
    bouncer.listen("irc.listen_tls");
    bouncer.set("push.allow_private", "true");
    bouncer.set("server.access", "'members'");
    bouncer.run();
    let (long, wrong) = (
        "w".repeat(32),
        key_pair("bob").public().fingerprint().to_string(),
    );
    let own = format!("127.0.0.1:{}", bouncer.server_port());
    bouncer.add_user(&long);
    bouncer.add_network(&long, &long, &closed.address());
    bouncer.manage(&[
        "network",
        "add",
        "me",
        "work",
        &own,
        "--fingerprint",
        &wrong,
    ]);
    bouncer.manage(&["user", "cert", "add", "me", &"ab".repeat(32)]);
    let mut devices = ["me@laptop", "me@phone", "root@desk"].map(|it| bouncer.device(it, ""));
    devices[0].join("#c");
    devices[2].join("#c");
    devices[0].expect(":root!* JOIN #c");
    devices[0].send("PRIVMSG #c :hello");
    devices[2].expect("PRIVMSG #c :hello");

    bouncer.add_network("root", "second", "built-in");
    devices[2].service(&format!("highlight add {long}{long}"));
    devices[2].service(&format!("notify url http://{}/", closed.address()));

    bouncer.manage(&["member", "add", "bob", &wrong]);
    bouncer.manage(&["ban", "add", "2001:db8::/32", "--for", "1d"]);
    let _bob = Peer::connect(bouncer.server_port(), "bob");
    Peer::open(bouncer.server_port(), Peer::config("eve")).expect("closed *");

    let mut browser = browse(port, "root");
    for (name, path, text) in [
        ("overview", "/", "has changed"),
        ("user", "/users/me", "Remove the user"),
        ("long", &format!("/users/{long}"), "last error"),
        ("network", "/users/me/networks/work", "Shown now"),
        ("account", "/account", "To the webhook"),
        ("server", "/server", "says that it is"),
        ("error", "/nowhere", "no such page"),
        ("new-user", "/users", "By invitation"),
    ] {
        browser.open(&format!("http://127.0.0.1:{port}{path}"));
        audit(&mut browser, name, text);
    }
    browser.press("Add the user", &[("name", "a b"), ("password", "x")]);
    audit(&mut browser, "refused", "Type this again");
    browser.press("Make the invitation", &[("name", "ann")]);
    audit(&mut browser, "invited", "The link for ann");
    let link = browser.evaluate("handout.textContent");
    browser.press("Log out", &[]);
    audit(&mut browser, "login", "You have logged out.");
    browser.open(link.as_str().unwrap());
    audit(&mut browser, "invitation", "Welcome, ann");
}
