//! The `*silc` service itself, and its commands for networks and the account.

use crate::harness::*;

tests! {
    help_lists_commands_that_the_manual_has_too,
    user_without_a_network_adds_one,
    password_change_needs_the_old_one,
}

fn help_lists_commands_that_the_manual_has_too() {
    let mut bouncer = Bouncer::new();
    bouncer.add_user("me");
    bouncer.run();
    let mut me = bouncer.device("me", "");
    let manual = include_str!("../../../docs/service.md");
    let help = me.service("help");
    let rows: Vec<_> = help.lines().filter_map(|l| l.split_once(" - ")).collect();
    assert!(rows.len() > 30, "{help}");
    for (usage, _) in rows {
        let usage = format!("`{}`", usage.replace('|', "\\|"));
        assert!(manual.contains(&usage), "docs/service.md lacks {usage}");
    }
    assert!(me.service("dance").contains("no command \"dance\""));
    assert!(me.service("network add").starts_with("Usage:"));
    assert!(me.service("status").contains("on no network"));
    me.request("silc help network", "*network remove NAME*");
    me.request("WHOIS *silc", "318 *").one("311 *");
}

fn user_without_a_network_adds_one() {
    let server = Server::options().passphrase("let me in").start();
    let mut bouncer = Bouncer::new();
    bouncer.add_user("me");
    bouncer.run();
    let mut lobby = bouncer.device("me", "");
    lobby.expect("*on no network*");
    let address = server.address();
    lobby.service(&format!("network add home {address} nick mimi"));
    let mut me = bouncer.device("me", "");
    me.expect("*Cannot log in to*passphrase*");
    me.send("SILC network set home passphrase let me in");
    me.expect("*Connected to*");
    let list = lobby.service("network list");
    assert_eq!(list, format!("home: connected, as mimi on {address}"));
    assert!(
        lobby
            .service("network add home elsewhere")
            .starts_with("Failed")
    );
    lobby.service("network remove home");
    me.until_closed().one("ERROR *removed*");
    assert!(!bouncer.log().contains("let me in"));
}

fn password_change_needs_the_old_one() {
    let mut scene = Scene::start("");
    assert!(
        scene
            .me
            .service("password guess newer-horse")
            .contains("not your")
    );
    scene
        .me
        .send(&format!("SILC password {PASSWORD} newer-horse"));
    scene.me.until_closed().one("ERROR *password was changed");
    scene.me = scene.bouncer.connect();
    scene
        .me
        .send("PASS me:newer-horse\r\nNICK me\r\nUSER me 0 * :me");
    scene.me.expect("366 * #c *");
    scene.talk("same session");
}
