//! A user's notifications, on their own page.

use std::io::Write;
use std::net::TcpListener;

use super::{log_in, prepare};
use crate::harness::*;

tests! {
    user_sets_tests_and_stops_a_webhook,
    user_keeps_a_list_of_words_that_no_admin_sees_or_sets,
    command_line_shares_the_forms,
}

/// Answers one request once it has this text, and gives all that came.
fn receive(listener: &TcpListener, text: &str) -> String {
    let (mut socket, _) = wait_for("a notification", || listener.accept().ok());
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    let (mut request, mut buffer) = (String::new(), [0; 4096]);
    while !request.contains(text) {
        let length = read_some(&socket, &mut buffer).unwrap();
        assert!(length > 0, "{request}");
        request += &String::from_utf8_lossy(&buffer[..length]);
    }
    let answer = b"HTTP/1.1 200 OK\r\nConnection: close\r\nContent-Length: 0\r\n\r\n";
    socket.write_all(answer).unwrap();
    request
}

fn user_sets_tests_and_stops_a_webhook() {
    let ((mut bouncer, port), hook) = (prepare(), Port::reserve());
    let listener = TcpListener::bind(hook.address()).unwrap();
    listener.set_nonblocking(true).unwrap();
    bouncer.set("push.allow_private", "true");
    bouncer.add_network("me", "second", "built-in");
    bouncer.run();
    let (mut me, url) = (
        log_in(port, "me"),
        format!("http://{}/hush", hook.address()),
    );
    me.press("Set the webhook", &[("url", "hush hush")])
        .shows(422, "not set");
    assert!(!me.html.contains("hush"));
    me.press("Set the webhook", &[("url", &url)]);
    me.shows(200, "Set the webhook of me/local, me/second.");
    bouncer.kill();
    bouncer.run();

    me.expect(
        "/account",
        &format!(
            "To the webhook at http://{}*second*To the webhook",
            hook.address()
        ),
    );
    let endpoint =
        spawn(move || assert!(receive(&listener, "This is a test").starts_with("POST /hush ")));
    me.press("Send a test", &[])
        .shows(200, "Sent to the webhook");
    endpoint.join().unwrap();
    me.press("Stop", &[])
        .shows(200, "local They go nowhere. second To the webhook");
    assert!(!me.html.contains("hush") && !bouncer.log().contains("hush"));
}

fn user_keeps_a_list_of_words_that_no_admin_sees_or_sets() {
    let (mut bouncer, port) = prepare();
    bouncer.run();
    let (mut me, mut root) = (log_in(port, "me"), log_in(port, "root"));
    let word = [("word", "<i>tea time")];
    me.press("Add the word", &word)
        .shows(200, "For the word <i>tea time");
    me.press("Add the word", &word).shows(422, "already");
    assert!(!me.html.contains("<i>"));
    assert!(
        bouncer
            .device("me", "")
            .service("highlight list")
            .contains("tea time")
    );

    for (button, field) in [("Add the word", "word"), ("Set the webhook", "url")] {
        let mut form = root.open("/account").fill(button, &[(field, "off")]);
        form.path = "/users/me".to_owned();
        root.send(&form).shows(422, "each user's own");
        assert!(!root.html.contains("tea time"));
    }
    assert!(!root.open("/").html.contains("tea time"));
    assert!(
        !me.press("Drop", &[])
            .shows(200, "Changed the highlights")
            .html
            .contains("tea time")
    );
}

fn command_line_shares_the_forms() {
    let ((mut bouncer, _), closed) = (prepare(), Port::reserve());
    bouncer.set("push.allow_private", "true");
    bouncer.run();
    let url = format!("http://{}/", closed.address());
    assert!(bouncer.cli(&["user", "notify", "url", "me"], &url).success);
    let notify = |words: &[&str]| bouncer.manage(&[&["user", "notify"], words].concat());
    notify(&["highlight", "me", "tea"]);
    assert!(notify(&["test", "me", "local"]).starts_with("Not sent to the webhook"));
    let list = notify(&["list", "me"]);
    assert!(glob("*to the webhook*for the word tea*", &list), "{list}");
    notify(&[
        "remove",
        "me",
        "local",
        list.split_whitespace().nth(4).unwrap(),
    ]);
    notify(&["highlight", "me", "tea", "--remove"]);
    assert!(!notify(&["list", "me"]).contains("local"));
}
