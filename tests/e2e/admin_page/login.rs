//! The login form, its cookie, and what ends one.

use std::fs;
use std::time::{Duration, Instant};

use super::{irc_takes, log_in, prepare, start};
use crate::harness::*;

tests! {
    browser_is_led_to_the_form_and_back_to_its_page,
    wrong_passwords_are_slowed_and_tell_nothing,
    log_out_ends_only_that_login_for_good,
    login_ends_with_a_new_password_a_disabling_and_its_time,
    own_password_needs_the_old_one_and_keeps_this_browser_in,
    forged_forms_do_nothing,
    form_works_after_a_restart_or_comes_back_filled_in,
    errors_are_pages_with_a_way_back,
}

#[track_caller]
fn is_in(tab: &Tab) -> bool {
    tab.clone().open("/account").path == "/account"
}

fn browser_is_led_to_the_form_and_back_to_its_page() {
    let (_bouncer, _, port) = start();
    let mut tab = Tab::new(&Http::new(port));
    tab.open("/?find=me").shows(200, "Log in");
    let fields = [("username", " Root/local@laptop"), ("password", PASSWORD)];
    tab.press("Log in", &fields).shows(200, "me/local");
    assert_eq!(tab.path, "/?find=me");
    assert!(glob(
        "silcbnc=*; Path=/; HttpOnly; SameSite=Lax",
        &tab.cookie
    ));

    let mut tab = Tab::new(&Http::new(port));
    tab.open("/login?next=//127.0.0.2/");
    tab.press("Log in", &[fields[0], fields[1], ("stay", "on")]);
    assert!(tab.path == "/" && tab.cookie.ends_with("Max-Age=2592000"));
    assert_eq!(log_in(port, "me").open("/").path, "/account");
}

fn wrong_passwords_are_slowed_and_tell_nothing() {
    let (bouncer, _, port) = start();
    let (mut tab, began) = (Tab::new(&Http::new(port)), Instant::now());
    for (name, guess) in [
        ("me", "a"),
        ("me", "b"),
        ("me", "c"),
        ("me", "d"),
        ("ghost", "e"),
    ] {
        let guess = format!("guess-{guess}");
        tab.open("/login");
        tab.press("Log in", &[("username", name), ("password", &guess)]);
        tab.shows(403, "Wrong user name or password.");
        assert!(tab.html.contains(&format!("value=\"{name}\"")));
        assert!(tab.cookie.is_empty() && !tab.html.contains(&guess));
    }
    assert!(began.elapsed() >= Duration::from_millis(250 + 500 + 1000));
    assert_eq!(bouncer.status()["traffic"]["failed_logins"], 5);
}

fn log_out_ends_only_that_login_for_good() {
    let (mut bouncer, _, port) = start();
    let (mut tab, other) = (log_in(port, "me"), log_in(port, "me"));
    let copy = tab.clone();
    assert!(is_in(tab.open("/logout")));
    tab.press("Log out", &[]).shows(200, "You have logged out.");
    assert!(glob("silcbnc=; *Max-Age=0", &tab.cookie));
    assert!(!is_in(&copy) && is_in(&other));
    bouncer.kill();
    bouncer.run();
    assert!(!is_in(&copy) && is_in(&other));
}

fn login_ends_with_a_new_password_a_disabling_and_its_time() {
    let (mut bouncer, port) = prepare();
    bouncer.set("log.level", "'trace'");
    bouncer.run();
    let tab = log_in(port, "me");
    let same = ["user", "passwd", "me", "--password-stdin"];
    assert!(bouncer.cli(&same, PASSWORD).success && !is_in(&tab));

    let mut tab = log_in(port, "me");
    bouncer.stop();
    bouncer.manage(&["user", "disable", "me"]);
    bouncer.manage(&["user", "enable", "me"]);
    bouncer.run();
    tab.press("Keep no more", &[])
        .shows(200, "your login had ended");
    assert_eq!(bouncer.status()["users"][1]["history"], true);

    let tab = log_in(port, "me");
    bouncer.stop();
    let mut files = fs::read_dir(bouncer.data_dir().join("visits")).unwrap();
    let file = files.next().unwrap().unwrap().path();
    let text = fs::read_to_string(&file).unwrap();
    let secret = &tab.cookie[24..48];
    assert!(!text.contains(secret) && !bouncer.log().contains(secret));
    let mut visits: serde_json::Value = serde_json::from_str(&text).unwrap();
    let expires = visits[0]["expires"].as_i64().unwrap();
    visits[0]["expires"] = (expires - 12 * 3_600_000).into();
    fs::write(file, visits.to_string()).unwrap();
    bouncer.run();
    assert!(!is_in(&tab));
}

fn own_password_needs_the_old_one_and_keeps_this_browser_in() {
    let (bouncer, admin, port) = start();
    let (mut tab, other) = (log_in(port, "root"), log_in(port, "root"));
    let (before, mut device) = (tab.clone(), bouncer.device("root", ""));
    let fields = |current, password, repeat| {
        [
            ("current", current),
            ("password", password),
            ("repeat", repeat),
        ]
    };
    for page in ["/account", "/users/root"] {
        for (fields, cause) in [
            (fields("wrong", "new", "new"), "not your present password"),
            (fields(PASSWORD, "new", "nwe"), "differ"),
            (fields(PASSWORD, " ", " "), "only blanks"),
        ] {
            tab.open(page)
                .press("Change the password", &fields)
                .shows(422, cause);
        }
    }
    let form = tab.fill(
        "Change the password",
        &fields(PASSWORD, "new one", "new one"),
    );
    tab.send(&form).shows(200, "Changed the password of root.");
    assert!(is_in(&tab) && !is_in(&before) && !is_in(&other));
    // The second half of a double click still has the old cookie.
    before
        .clone()
        .send(&form)
        .shows(200, "Changed the password");
    device.until_closed().one("ERROR *");
    assert!(irc_takes(&bouncer, "root:new one"));
    assert_eq!(admin.get("/").status, 401);
}

fn forged_forms_do_nothing() {
    let (bouncer, _, port) = start();
    let (mut tab, mut other) = (log_in(port, "root"), log_in(port, "root"));
    let form = tab.open("/users/me").fill("Disable the user", &[]);
    let foreign = other.open("/users/me").fill("Disable the user", &[]);
    for body in ["action=disable", &foreign.body] {
        assert_eq!(tab.http().post(&form.path, body).status, 403);
    }
    let login = format!("username=root&password={PASSWORD}");
    for (name, value) in [
        ("Sec-Fetch-Site", "cross-site"),
        ("Sec-Fetch-Site", "same-site"),
        ("Origin", "http://localhost:1"),
        ("Origin", "null"),
    ] {
        let forged = tab.http().header(name, value);
        for (path, body) in [(&*form.path, &form.body), ("/login", &login)] {
            let answer = forged.post(path, body);
            assert!(answer.status == 403 && answer.header("set-cookie").is_none());
        }
    }
    assert_eq!(tab.http().post("/logout", "").status, 403);
    assert_eq!(bouncer.status()["users"][1]["disabled"], false);
    let own = tab.http().header("Origin", "http://localhost");
    assert_eq!(own.post(&form.path, &form.body).status, 303);
    assert_eq!(bouncer.status()["users"][1]["disabled"], true);
}

fn form_works_after_a_restart_or_comes_back_filled_in() {
    let (mut bouncer, basic, port) = start();
    let mut tabs = [log_in(port, "root"), Tab::new(&basic), log_in(port, "root")];
    for tab in &mut tabs {
        tab.open("/users/me");
    }
    let add = |tab: &mut Tab, name| {
        tab.press(
            "Add the network",
            &[("name", name), ("servers", "built-in")],
        );
    };
    bouncer.restart();
    for (tab, name) in tabs.iter_mut().zip(["first", "second"]) {
        add(tab, name);
        tab.shows(200, &format!("Added the network {name}"));
    }
    bouncer.stop();
    fs::write(bouncer.data_dir().join("forms.key"), "damaged").unwrap();
    bouncer.run();
    add(&mut tabs[2], "third");
    tabs[2]
        .shows(403, "out of date")
        .press("Add the network", &[]);
    tabs[2].shows(200, "Added the network third");
}

fn errors_are_pages_with_a_way_back() {
    let (_bouncer, _, port) = start();
    let http = log_in(port, "root")
        .http()
        .header("Referer", "http://localhost/?find=me");
    for (answer, status) in [
        (http.get("/nowhere"), 404),
        (http.get("/users/%3Ci%3E"), 404),
        (http.get("/users/%ff"), 400),
        (http.get("/account/networks/none"), 404),
        (http.get("/invite/x"), 404),
        (http.request("PUT", "/account", ""), 405),
        (http.request("POST", "/account", "x"), 415),
        (http.post("/account", &"x".repeat(33 << 10)), 413),
    ] {
        assert_eq!(answer.status, status);
        assert!(
            answer.body.contains(r#"<a href="/?find=me">Go back"#),
            "{answer:?}"
        );
        assert!(!answer.body.contains("<i>"));
    }
}
