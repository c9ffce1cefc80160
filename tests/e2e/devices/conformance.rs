//! What Modern IRC and IRCv3 ask of the commands that the bouncer answers itself.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;

use crate::harness::*;

tests! {
    device_authenticates_again_but_not_as_another_user,
    sasl_is_bounded_in_its_chunks_and_in_all,
    every_line_of_the_bouncer_bears_its_configured_name,
    user_needs_a_real_name,
    away_before_registration_is_answered_and_kept,
    error_line_has_the_reason_of_the_quit,
    message_to_ourselves_has_one_msgid_for_echo_and_copy,
}

fn start() -> (Bouncer, Server) {
    let server = Server::start();
    (Bouncer::start(&server.address()), server)
}

#[track_caller]
fn authenticate(device: &mut Device, user: &str, password: &str, end: &str) -> Vec<Line> {
    device.request("AUTHENTICATE PLAIN", "AUTHENTICATE +");
    let payload = BASE64_STANDARD.encode(format!("\0{user}\0{password}"));
    device.request(&format!("AUTHENTICATE {payload}"), end)
}

fn device_authenticates_again_but_not_as_another_user() {
    let (bouncer, _server) = start();
    bouncer.add_user("other");
    let mut device = bouncer.device("me", "sasl");
    authenticate(&mut device, "Me@phone", PASSWORD, "903 me *").one("900 me me!* me *");
    authenticate(&mut device, "other", PASSWORD, "907 me *");
    authenticate(&mut device, "me", "wrong", "904 me *");
    device.request("AUTHENTICATE", "461 me AUTHENTICATE *");
    authenticate(&mut device, "me", "wrong", "904 me *");
    authenticate(&mut device, "me", PASSWORD, "903 me *");
}

fn sasl_is_bounded_in_its_chunks_and_in_all() {
    let (bouncer, _server) = start();
    let chunk = |length| format!("AUTHENTICATE {}\r\n", "A".repeat(length));
    let mut device = bouncer.connect();
    device.request("AUTHENTICATE PLAIN", "AUTHENTICATE +");
    device.request(chunk(401).trim_end(), "905 *");
    authenticate(&mut device, "me", PASSWORD, "903 *");

    let mut device = bouncer.connect();
    device.request("AUTHENTICATE PLAIN", "AUTHENTICATE +");
    device.send_raw(chunk(400).repeat(20).as_bytes());
    let lines = device.until_closed();
    assert!(lines[0].is("904 * :*too long"), "{lines:?}");
    lines.none("905 *");
}

fn every_line_of_the_bouncer_bears_its_configured_name() {
    let (server, mut bouncer) = (Server::start(), Bouncer::new());
    let name = format!("{}.example.org", "n".repeat(51));
    bouncer.set("irc.name", &format!("'{name}'"));
    let caps = "batch labeled-response draft/read-marker draft/chathistory soju.im/bouncer-networks-notify";
    let bouncer = bouncer.serve(&server.address());
    let scene = Scene::around(server, bouncer, caps);
    let mut device = scene.bouncer.connect();
    device.request("CAP LS", "CAP * LS *znc.in/playback*");
    device.request("PING x", &format!("PONG {name} :x"));
    authenticate(&mut device, "me", PASSWORD, "903 *");
    device.login("me", caps);
    for command in [
        "@label=a TAGMSG #c",
        "@label=b VERSION",
        "CAP LIST",
        "MARKREAD",
        "CHATHISTORY TARGETS timestamp=2000-01-01T00:00:00Z timestamp=2999-01-01T00:00:00Z 9",
        "BOUNCER LISTNETWORKS",
        "AUTHENTICATE NONE",
        "NONSENSE",
    ] {
        device.ask(command);
    }
    device.seen().one("MARKREAD #c *");
    device.seen().one(&format!("004 me {name} *"));
    for line in device.seen() {
        let source = line.source.as_deref();
        let is_right = source.is_none_or(|it| it == name || it.starts_with(['m', '*']));
        assert!(is_right, "{line:?}");
    }
}

fn user_needs_a_real_name() {
    let (bouncer, _server) = start();
    let mut device = bouncer.connect();
    device.send(&format!("PASS me:{PASSWORD}\r\nNICK me"));
    for line in ["USER u 0 * :", "USER u 0 *", "USER u"] {
        device.request(line, "461 me USER *");
    }
    device.request("USER u 0 * :U", "001 *");
}

fn away_before_registration_is_answered_and_kept() {
    let (bouncer, _server) = start();
    for (text, is_away) in [("*", false), ("at lunch", true)] {
        let mut device = bouncer.connect();
        device.request("CAP REQ draft/pre-away", "CAP * ACK *");
        device.request("AWAY", "305 *");
        device.request(&format!("AWAY :{text}"), "306 *");
        device.send(&format!(
            "PASS me:{PASSWORD}\r\nNICK me\r\nUSER me 0 * :me\r\nCAP END"
        ));
        let whois = device.request("WHOIS me", "318 *");
        assert_eq!(whois.texts("301 *") == ["at lunch"], is_away);
    }
}

fn error_line_has_the_reason_of_the_quit() {
    let (bouncer, _server) = start();
    for mut device in [bouncer.connect(), bouncer.device("me", "")] {
        device.send("QUIT :bye now");
        device.until_closed().one("ERROR :*Quit: bye now*");
    }
}

fn message_to_ourselves_has_one_msgid_for_echo_and_copy() {
    let mut scene = Scene::start("echo-message message-tags server-time batch labeled-response");
    let mut plain = scene.bouncer.device("me@b", "");
    let lines = scene.me.ask("@label=l PRIVMSG me :note");
    let [echo, copy] = &lines.matching(":me!* PRIVMSG me :note")[..] else {
        panic!("{lines:?}");
    };
    assert_eq!((echo.tag("label"), copy.tags.get("label")), ("l", None));
    for tag in ["msgid", "time"] {
        assert_eq!(echo.tag(tag), copy.tag(tag));
    }
    plain.expect(":me!* PRIVMSG me :note");
    plain.ask("PRIVMSG me :once").one(":me!* PRIVMSG me :once");
}
