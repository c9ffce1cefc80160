//! Links with which a guest chooses a password.

use std::thread;

use super::{handout, irc_takes, log_in, prepare, start};
use crate::harness::*;

tests! {
    link_works_once_and_looking_spends_nothing,
    link_expires_and_a_new_one_replaces_it,
    of_guests_who_race_one_gets_in,
    link_replaces_a_password_only_when_asked_to,
}

const SPENT: &str = "This link has been used, has expired";

fn path(text: &str) -> String {
    text[text.find("/invite/").expect("a link")..]
        .trim()
        .to_owned()
}

fn choose<'a>(tab: &'a mut Tab, password: &str) -> &'a mut Tab {
    tab.press(
        "Set my password",
        &[("password", password), ("repeat", password)],
    )
}

fn link_works_once_and_looking_spends_nothing() {
    let (mut bouncer, port) = prepare();
    bouncer.set("log.level", "'trace'");
    let printed = bouncer.manage(&["user", "invite", "ann"]);
    let pattern = format!("Invited ann.*Only this machine*http://127.0.0.1:{port}/invite/*");
    assert!(glob(&pattern, &printed), "{printed}");
    bouncer.run();
    let (link, http) = (path(&printed), Http::new(port));
    for method in ["GET", "HEAD", "GET"] {
        assert_eq!(http.request(method, &link, "").status, 200);
    }
    assert!(glob(
        "*ann *invited until*",
        &bouncer.manage(&["user", "list"])
    ));
    let token = link.trim_start_matches("/invite/");
    assert!(!irc_takes(&bouncer, &format!("ann:{token}")));

    let mut guest = Tab::new(&http);
    guest.open(&format!("{link}).")).shows(200, "Welcome, ann");
    guest.press("Set my password", &[("password", "a"), ("repeat", "b")]);
    choose(guest.shows(422, "differ"), " ").shows(422, "only blanks");
    let mut late = guest.clone();
    let lines = format!(
        "ann/local@irssi*127.0.0.1 {}*ann/local@weechat",
        bouncer.port()
    );
    choose(&mut guest, "her own").shows(200, &lines);
    assert!(irc_takes(&bouncer, "ann/local@irssi:her own"));

    choose(&mut late, "another").shows(404, SPENT);
    late.open(&link).shows(404, SPENT);
    assert!(!bouncer.log().contains(token) && !bouncer.status().to_string().contains(token));
}

fn link_expires_and_a_new_one_replaces_it() {
    let (bouncer, _, port) = start();
    let (mut root, mut guest) = (log_in(port, "root"), Tab::new(&Http::new(port)));
    let brief = path(&bouncer.manage(&["user", "invite", "ann", "--for", "1s"]));
    guest.expect(&brief, SPENT);
    root.open("/users/ann").shows(200, "invitation expired");
    let first = path(&handout(root.press("Make a new link", &[])));
    guest.open(&first).shows(200, "Welcome, ann");
    let second = path(&bouncer.manage(&["user", "invite", "ann"]));
    guest.open(&first).shows(404, SPENT);
    guest.open(&second[..second.len() - 1]).shows(404, SPENT);

    bouncer.manage(&["user", "disable", "ann"]);
    guest.open(&second).shows(404, SPENT);
    bouncer.refuses(&["user", "invite", "bob", "--for", "1y"], "*90 days*");
    bouncer.refuses(&["user", "invite", "b b"], "*cannot name a user*");
    assert_eq!(bouncer.status()["users"].as_array().unwrap().len(), 3);
}

fn of_guests_who_race_one_gets_in() {
    let (bouncer, _, port) = start();
    let mut root = log_in(port, "root");
    root.open("/users")
        .press("Make the invitation", &[("name", "ann")]);
    let link = path(&handout(root.shows(200, "http://localhost/invite/")));
    let attempt = |password: &str| {
        let form = format!("password={password}&repeat={password}");
        Http::new(port).post(&link, &form).status == 303
    };
    let passwords = ["one", "two", "three", "four"];
    let won = thread::scope(|scope| {
        let attempts = passwords.map(|it| scope.spawn(inherit(|| attempt(it))));
        attempts.map(|it| it.join().unwrap())
    });
    assert_eq!(won.iter().filter(|it| **it).count(), 1);
    let winner = passwords[won.iter().position(|it| *it).unwrap()];
    assert!(irc_takes(&bouncer, &format!("ann:{winner}")));
}

fn link_replaces_a_password_only_when_asked_to() {
    let (bouncer, _, port) = start();
    let (mut root, mut me) = (log_in(port, "root"), log_in(port, "me"));
    bouncer.refuses(&["user", "invite", "me"], "*already exists*--reset*");
    root.open("/users")
        .press("Make the invitation", &[("name", "ME")]);
    root.shows(422, "already exists");
    assert!(irc_takes(&bouncer, &format!("me:{PASSWORD}")));

    let link = path(&bouncer.manage(&["user", "invite", "me", "--reset"]));
    assert!(!irc_takes(&bouncer, &format!("me:{PASSWORD}")));
    me.open("/account").shows(200, "Log in");
    choose(me.open(&link), "new").shows(200, "me/local");

    root.open("/users/me")
        .press("Replace the password with a link", &[]);
    me.open(&path(&handout(&root))).shows(200, "Welcome, me");
}
