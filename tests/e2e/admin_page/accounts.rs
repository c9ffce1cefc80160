//! What admins and users do to accounts.

use std::process::Command;
use std::thread;

use super::{handout, irc_takes, log_in, prepare, start};
use crate::harness::*;

tests! {
    new_user_gets_a_made_up_password_and_lines,
    bad_name_or_password_is_refused_and_a_typed_one_is_asked_for_again,
    double_click_is_one_action_and_reported_as_done,
    admin_cannot_lock_themselves_or_the_last_one_out,
    overview_is_not_well_while_connecting_and_tells_why_a_session_is_off,
    user_manages_certificates_devices_and_scrollback,
    lines_on_the_page_connect_real_clients [Program("tmux"), Program("irssi"), Program("weechat")],
}

fn new_user_gets_a_made_up_password_and_lines() {
    let (bouncer, _, port) = start();
    let mut root = log_in(port, "root");
    let password = handout(
        root.open("/users")
            .press("Add the user", &[("name", "ann")]),
    );
    root.shows(200, &format!("ann/local@irssi -sasl_password {password}"));
    root.shows(
        200,
        "WeeChat*HexChat*ann/local@hexchat*Goguma*senpai*ann@senpai",
    );
    assert!(irc_takes(&bouncer, &format!("ann:{password}")));
    assert!(!root.open("/users/ann").html.contains(&password));
    assert!(!bouncer.log().contains(&password));

    root.press("Set the password", &[]);
    assert!(irc_takes(&bouncer, &format!("ann:{}", handout(&root))));
    root.open("/users/ann?device=Work+Laptop:%0A/quit");
    root.shows(200, "ann/local@work-laptop-quit -sasl_password PASSWORD");
}

fn bad_name_or_password_is_refused_and_a_typed_one_is_asked_for_again() {
    let (bouncer, _, port) = start();
    let (mut root, long) = (log_in(port, "root"), "a".repeat(33));
    assert!(!root.open("/users").html.contains("maxlength"));
    root.press("Add the user", &[("name", "ann"), ("password", " ")]);
    root.shows(422, "only blanks");
    let fields = [
        ("name", &*long),
        ("password", "hidden one"),
        ("admin", "on"),
    ];
    root.press("Add the user", &fields).shows(422, "up to 32");
    assert!(root.html.contains(&long) && !root.html.contains("hidden one"));
    root.press("Add the user", &[("name", "ann")])
        .shows(422, "type it again");
    root.press("Add the user", &[("password", "hidden one")]);
    root.shows(200, "Added the user ann*ann admin");
    assert!(irc_takes(&bouncer, "ann:hidden one"));
}

fn double_click_is_one_action_and_reported_as_done() {
    let (bouncer, _, port) = start();
    let mut root = log_in(port, "root");
    let twice = |tab: &Tab, form: Filled, pattern: &str| {
        let click = || tab.clone().send(&form).shows(200, pattern).clone();
        let first = thread::scope(|scope| {
            [(); 2]
                .map(|()| scope.spawn(inherit(click)))
                .map(|it| it.join().unwrap())
        });
        (first, click())
    };
    let form = root.open("/users").fill("Add the user", &[("name", "ann")]);
    let ([first, second], late) = twice(&root, form, "Added the user ann");
    assert!(handout(&first) == handout(&second) && handout(&first) == handout(&late));
    let form = root
        .open("/users/ann")
        .fill("Remove ann with keys and scrollback", &[]);
    twice(&root, form, "Removed the user ann");
    bouncer.expect_log("*admin page: Removed the user ann*");
    assert_eq!(bouncer.log().matches("on the admin page").count(), 2);
}

fn admin_cannot_lock_themselves_or_the_last_one_out() {
    let (bouncer, _, port) = start();
    let mut root = log_in(port, "root");
    let own = root.open("/users/me").fill("Disable the user", &[]);
    for path in ["/account", "/users/root", "/users/%20ROOT"] {
        for action in ["disable", "remove", "demote", "invite"] {
            let (path, body) = (path.to_owned(), format!("action={action}&{}", own.body));
            root.send(&Filled { path, body }).shows(422, "lock you out");
        }
    }
    root.open("/users/me")
        .press("Make an admin", &[])
        .shows(200, "me is now an admin");
    let mut me = log_in(port, "me");
    me.open("/users/root");
    thread::scope(|scope| {
        for tab in [&mut root, &mut me] {
            scope.spawn(inherit(|| tab.press("Make an ordinary user", &[]).status));
        }
    });
    let admins = || bouncer.manage(&["user", "list"]).matches(" admin ").count();
    assert_eq!(admins(), 1);
    for (command, left) in [("promote", 2), ("demote", 0)] {
        bouncer.manage(&["user", command, "me"]);
        bouncer.manage(&["user", command, "root"]);
        assert_eq!(admins(), left);
    }
}

fn overview_is_not_well_while_connecting_and_tells_why_a_session_is_off() {
    let (bouncer, _, port) = start();
    let (mut root, relay) = (log_in(port, "root"), Relay::to(bouncer.server_port()));
    root.expect("/", "All is well");
    relay.freeze();
    bouncer.add_network("me", "slow", &relay.address());
    assert!(
        !root
            .open("/")
            .shows(200, "Still connecting: 1 session")
            .html
            .contains("All is well")
    );
    relay.thaw();
    root.expect("/", "All is well");

    root.open("/users/me").press("Disable the user", &[]);
    root.shows(
        200,
        "me/local*because the user is disabled*me/slow*because the user is disabled",
    );
    root.open("/")
        .shows(200, "All is well*because the user is disabled");
    assert!(glob(
        "*me/local*(user disabled)*",
        &bouncer.manage(&["status"])
    ));
    bouncer.refuses(
        &["network", "connect", "me", "local"],
        "*the user is disabled*",
    );
}

fn user_manages_certificates_devices_and_scrollback() {
    let (mut bouncer, _, port) = start();
    let (mut me, own) = (log_in(port, "me"), Certificate::new());
    for (text, cause) in [("abc", "64 hex digits"), (&own.key, "only a key")] {
        me.press("Add the certificate", &[("certificate", text)])
            .shows(422, cause);
        assert!(!me.html.contains("PRIVATE KEY"));
    }
    me.press(
        "Add the certificate",
        &[("certificate", &format!("{}{}", own.key, own.pem))],
    );
    me.shows(200, &format!("{} now logs me in", own.fingerprint()));
    me.press("Remove", &[]).shows(200, "Removed a certificate");
    assert_eq!(bouncer.manage(&["user", "cert", "list", "me"]), "");

    let mut devices = ["me@a", "me@b", "me@b"].map(|it| bouncer.device(it, ""));
    me.open("/account").shows(
        200,
        "a on local attached from 127.0.0.1*b on local*share one name",
    );
    me.press("Forget", &[])
        .shows(200, "Forgot the device a of me/local");
    devices[0].until_closed().one("ERROR *forgotten*");
    devices[1].join("#c");
    devices[1].acknowledge();
    me.press("Keep no more", &[]).shows(200, "History is off");
    bouncer.stop();
    let listed = || bouncer.manage(&["user", "devices", "me"]);
    assert!(glob("NETWORK*\nlocal *b*", &listed()) && listed().lines().count() == 2);
    bouncer.manage(&["user", "forget-device", "me", "local", "B"]);
    bouncer.refuses(
        &["user", "forget-device", "me", "local", "b"],
        "*no device*",
    );
}

fn lines_on_the_page_connect_real_clients() {
    let (mut bouncer, port) = prepare();
    bouncer.listen("irc.listen_tls");
    bouncer.run();
    let mut me = log_in(port, "me");
    me.html = me.html.replace("PASSWORD", PASSWORD);
    let version = Command::new("weechat").arg("--version").output().unwrap();
    let weechat = match version.stdout.starts_with(b"3.") {
        true => me.after("instead</summary><pre>"),
        false => me.after("<h3>WeeChat</h3>\n      <pre>"),
    };
    let _weechat = Terminal::weechat_by(&weechat.replace('\n', ";"), "me");
    let irssi = format!("/eval {}", me.after("<pre>").replace('\n', ";"));
    let _irssi = Terminal::irssi_by(&irssi, "me");
    me.expect(
        "/account",
        "Devices irssi on local attached * TLS *weechat on local attached * TLS",
    );
}
