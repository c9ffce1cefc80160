//! The web pages.

mod accounts;
mod browser;
mod invitations;
mod layout;
mod login;
mod networks;
mod notifications;
mod public;
mod rights;
mod scripts;
mod server;

use crate::harness::*;

pub(crate) fn trials() -> Vec<libtest_mimic::Trial> {
    let topics = [
        accounts::trials(),
        browser::trials(),
        invitations::trials(),
        layout::trials(),
        login::trials(),
        networks::trials(),
        notifications::trials(),
        public::trials(),
        rights::trials(),
        scripts::trials(),
        server::trials(),
    ];
    topics.into_iter().flatten().collect()
}

/// Running on the built-in server with the admin `root`, who is logged in to the page, and `me`.
fn start() -> (Bouncer, Http, u16) {
    let (mut bouncer, port) = prepare();
    bouncer.run();
    (bouncer, Http::new(port).login("root", PASSWORD), port)
}

/// The same, not running yet.
fn prepare() -> (Bouncer, u16) {
    let mut bouncer = Bouncer::with_built_in_server();
    let port = bouncer.listen("admin.listen");
    let add = ["user", "add", "root", "--admin", "--password-stdin"];
    assert!(bouncer.cli(&add, PASSWORD).success);
    bouncer.add_user("me");
    (bouncer, port)
}

/// A tab that has logged in by the form.
#[track_caller]
fn log_in(port: u16, user: &str) -> Tab {
    let mut tab = Tab::new(&Http::new(port));
    let fields = [("username", user), ("password", PASSWORD)];
    tab.open("/login")
        .press("Log in", &fields)
        .shows(200, "Log out");
    tab
}

/// The same in Chromium.
#[track_caller]
fn browse(port: u16, user: &str) -> Browser {
    let mut browser = Browser::start();
    browser.emulate(1200, 900, "light");
    browser.open(&format!("http://127.0.0.1:{port}/"));
    browser.press("Log in", &[("username", user), ("password", PASSWORD)]);
    browser.expect("Log out");
    browser
}

/// Whether IRC takes this `identity:password`.
fn irc_takes(bouncer: &Bouncer, pass: &str) -> bool {
    let mut device = bouncer.connect();
    device.send(&format!("PASS :{pass}\r\nNICK x\r\nUSER x 0 * :x"));
    device.expect("001 * || 464 *").is("001 *")
}

/// The password or link that a page hands out.
#[track_caller]
fn handout(tab: &Tab) -> String {
    tab.after(r#"<pre id="handout">"#)
}
