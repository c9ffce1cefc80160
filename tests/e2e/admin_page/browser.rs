//! Whole flows in Chromium.

use super::{browse, irc_takes, prepare, start};
use crate::harness::*;

tests! {
    operator_invites_a_guest_under_a_path_without_script [Program("chromium")],
    keyboard_alone_logs_in_changes_the_password_and_logs_out [Program("chromium")],
    pages_stay_live_and_keep_what_is_typed [Program("chromium")],
    double_click_in_a_long_list_acts_once_and_keeps_the_place [Program("chromium")],
    failing_store_has_its_banner [Program("chromium"), Mounts],
}

fn operator_invites_a_guest_under_a_path_without_script() {
    let (mut bouncer, port) = prepare();
    let url = format!("http://127.0.0.1:{port}/bnc/");
    bouncer.set("admin.url", &format!("'{url}'"));
    bouncer.run();
    let mut browser = Browser::start();
    browser.disable_scripts();
    browser.open(&url);
    browser.press("Log in", &[("username", "root"), ("password", PASSWORD)]);
    browser.follow("Add a user");
    browser.fill("Make the invitation", &[("name", "ann")]);
    browser.click(&labelled("Make the invitation"), 2);
    browser.expect("The link for ann");
    let link = browser.evaluate("handout.textContent");
    browser.press("Log out", &[]);
    browser.expect("You have logged out.");

    browser.open(link.as_str().unwrap());
    browser.fill(
        "Set my password",
        &[("password", "hers"), ("repeat", "hers")],
    );
    browser.click(&labelled("Set my password"), 2);
    browser.expect("Welcome, ann. Your password is set");
    browser.press("Show its lines", &[("device", "laptop")]);
    browser.expect("ann/local@laptop");
    assert!(irc_takes(&bouncer, "ann/local@laptop:hers"));
    browser.follow("Refresh");
    let foreign = format!(
        "performance.getEntriesByType('resource').filter(it => !it.name.startsWith({url:?})).length"
    );
    browser.until(&format!(
        "!location.hash && document.styleSheets.length && {foreign} == 0"
    ));
}

fn keyboard_alone_logs_in_changes_the_password_and_logs_out() {
    let ((bouncer, _, port), mut browser) = (start(), Browser::start());
    let tab_to = |browser: &mut Browser, condition: &str| {
        let is_there = format!("document.activeElement.{condition}");
        let found = (0..40).any(|_| {
            browser.key("Tab");
            browser.evaluate(&is_there) == true
        });
        assert!(found, "Tab does not reach {condition}");
    };
    let enter = |browser: &mut Browser, texts: &[&str]| {
        for (index, text) in texts.iter().enumerate() {
            browser.type_text(text);
            browser.key(if index + 1 < texts.len() {
                "Tab"
            } else {
                "Enter"
            });
        }
    };
    browser.open(&format!("http://127.0.0.1:{port}/"));
    browser.until("document.activeElement.name == 'username'");
    enter(&mut browser, &["me", PASSWORD]);
    browser.expect("Connect a device");
    tab_to(&mut browser, "name == 'current'");
    enter(&mut browser, &["wrong", "new", "new"]);
    browser.until("document.activeElement.ariaInvalid && document.activeElement.name == 'current'");
    enter(&mut browser, &[PASSWORD, "new", "new"]);
    browser.expect("Changed the password of me.");
    assert!(irc_takes(&bouncer, "me:new"));

    tab_to(&mut browser, "textContent == 'Log out'");
    browser.key("Enter");
    browser.expect("You have logged out.");
    browser.evaluate("history.back()");
    browser.until("location.search.includes('account') && document.title.startsWith('Log in')");
}

fn pages_stay_live_and_keep_what_is_typed() {
    let ((mut bouncer, _, port), closed) = (start(), Port::reserve());
    let mut browser = browse(port, "root");
    browser.fill("Find", &[("find", "half typ")]);
    bouncer.add_network("me", "down", &closed.address());
    browser.expect("Needs attention");
    browser
        .until("document.activeElement.value == 'half typ' && document.title.startsWith('Needs')");

    browser.follow("me");
    browser.fill("Add the network", &[("name", "wor"), ("password", "hush")]);
    browser.evaluate(&format!("{}.focus()", labelled("Detach")));
    let _device = bouncer.device("me@tablet", "");
    browser.expect("tablet");
    browser.until("document.activeElement.textContent == 'Detach'");
    bouncer.stop();
    browser.expect("no longer kept up to date");
    bouncer.run();
    browser.until("stale.hidden");
    browser.press("Add the network", &[("servers", "built-in")]);
    browser.expect("Added the network wor;");
    browser.follow("me/wor");
    browser.expect("One is set.");
}

fn double_click_in_a_long_list_acts_once_and_keeps_the_place() {
    let (bouncer, _, port) = start();
    for number in 0..20 {
        bouncer.add_network("me", &format!("n{number}"), "built-in");
    }
    let mut browser = browse(port, "root");
    browser.press("Find", &[("find", "me/n")]);
    browser.until("location.search && document.title.startsWith('All is well')");
    let row = format!("{}.closest('tr')", labelled("me/n14"));
    browser.evaluate(&format!("{row}.scrollIntoView({{ block: 'center' }})"));
    let top = format!("{row}.getBoundingClientRect().top");
    let before = browser.evaluate(&top);
    browser.click(&format!("{row}.querySelector('[value=detach]')"), 2);
    browser.expect("Detaching me/n14.");
    browser.until(&format!("{row}.innerText.includes('detached')"));
    browser.until(&format!(
        "Math.abs({top} - {before}) < 2 && location.search == '?find=me%2Fn'"
    ));
    browser.until("document.querySelector('[role=status]').getBoundingClientRect().top > 0");
    assert_eq!(bouncer.log().matches("on the admin page").count(), 1);
}

fn failing_store_has_its_banner() {
    let (server, mut bouncer) = (Server::start(), Bouncer::new());
    let (disk, port) = (bouncer.mount_disk(), bouncer.listen("admin.listen"));
    let bouncer = bouncer.serve(&server.address());
    bouncer.manage(&["user", "promote", "me"]);
    let mut scene = Scene::around(server, bouncer, "");
    wait_for("a store that fails", || {
        disk.fill();
        scene.bob.say("c", &"x".repeat(300));
        scene.me.expect(":bob!* PRIVMSG #c *");
        (Http::new(port).get("/healthz").status == 503).then_some(())
    });
    // Logging in needs no room on the disk.
    let mut browser = browse(port, "me");
    browser.expect("Needs attention");
    browser.expect("Scrollback is not being saved");
    browser.screenshot("failing-store");
    disk.free();
    scene.bob.say("c", "again");
    browser.expect("All is well");
}
