//! The ways in which real clients register.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;

use crate::harness::*;

tests! {
    identity_comes_in_pass_user_or_nick,
    irssi_authenticates_before_it_has_a_nick,
    hexchat_ends_negotiation_early_and_twice,
    senpai_and_goguma_send_everything_without_waiting,
    sasl_payload_may_end_on_a_line_boundary,
    other_spellings_register_too,
    one_users_mistakes_do_not_lock_out_another,
}

/// `me` has the networks `net` and `second`.
fn start() -> (Bouncer, Server) {
    let server = Server::start();
    let bouncer = Bouncer::start(&server.address());
    let address = server.address();
    bouncer.manage(&["network", "add", "me", "second", &address, "--nick", "twin"]);
    (bouncer, server)
}

fn register(bouncer: &Bouncer, script: &str) -> Device {
    let mut device = bouncer.connect();
    device.send_raw(script.as_bytes());
    device.expect("376 * || 422 *");
    device
}

fn plain(identity: &str, password: &str) -> String {
    BASE64_STANDARD.encode(format!("\0{identity}\0{password}"))
}

fn identity_comes_in_pass_user_or_nick() {
    let (bouncer, _server) = start();
    for (pass, nick, user, session, name) in [
        ("me:", "x", "x", "me/net", "default"),
        ("me/second@a:", "x", "x", "me/second", "a"),
        ("ME@b/SECOND:", "x", "x", "me/second", "b"),
        ("", "x", "me/second@c", "me/second", "c"),
        ("", "me@d", "login", "me/net", "d"),
        ("me:", "x", "me@e", "me/net", "e"),
    ] {
        // As KSirc sends it: no CAP, USER first, and bare line feeds.
        let script = format!("PASS {pass}{PASSWORD}\nUSER {user} 0 * :x\nNICK {nick}\n");
        let status = register(&bouncer, &script).service("status");
        let wanted = format!("{session}: *Device {name}: *");
        assert!(glob(&wanted, &status), "{script}: {status}");
    }
}

fn irssi_authenticates_before_it_has_a_nick() {
    let (bouncer, _server) = start();
    let mut irssi = bouncer.connect();
    irssi.request("CAP LS 302\r\nJOIN :", "451 *");
    irssi.request(
        "CAP REQ :sasl multi-prefix",
        ":* CAP * ACK :sasl multi-prefix",
    );
    irssi.request("AUTHENTICATE PLAIN", "AUTHENTICATE +");
    irssi.request(&format!("AUTHENTICATE {}", plain("me", "wrong")), "904 *");
    irssi.request("AUTHENTICATE PLAIN", "AUTHENTICATE +");
    let payload = plain("me/second", PASSWORD);
    irssi.request(&format!("AUTHENTICATE {payload}"), "903 *");
    irssi.send("CAP END\r\nNICK root\r\nUSER root root host :Root");
    irssi.expect("001 twin *");
    irssi.expect(":root NICK :twin");
}

fn hexchat_ends_negotiation_early_and_twice() {
    let (bouncer, _server) = start();
    let password = "long:".repeat(30);
    let outcome = bouncer.cli(&["user", "passwd", "me", "--password-stdin"], &password);
    assert!(outcome.success, "{outcome:?}");
    let script = format!(
        "CAP LS 302\r\nPASS {password}\r\nNICK me\r\nUSER me 0 * :me\r\n\
         CAP REQ :away-notify\r\nCAP END\r\nCAP REQ :server-time\r\nCAP END\r\n"
    );
    let mut hexchat = register(&bouncer, &script);
    hexchat.fence().one(":* CAP me ACK :server-time");
    hexchat.seen().none("4* || FAIL *");
}

fn senpai_and_goguma_send_everything_without_waiting() {
    let (bouncer, _server) = start();
    let requests: String = ["sasl", "batch", "nonsense", "draft/pre-away", "server-time"]
        .map(|cap| format!("CAP REQ {cap}\r\n"))
        .concat();
    let script = format!(
        "CAP LS 302\r\nNICK me\r\nUSER me 0 * me\r\n{requests}AUTHENTICATE PLAIN\r\n\
         AUTHENTICATE {}\r\nAWAY *\r\nMETADATA * SUB a\r\nCAP END\r\nPING token\r\n",
        plain("me", PASSWORD)
    );
    let mut goguma = register(&bouncer, &script);
    goguma.expect(":silcbnc PONG silcbnc :token");
    goguma.seen().one("CAP * NAK :nonsense");
    assert_eq!(goguma.seen().matching("CAP * ACK *").len(), 4);
    goguma.seen().none("4* || FAIL *");
}

fn sasl_payload_may_end_on_a_line_boundary() {
    let (bouncer, _server) = start();
    // 300 bytes make exactly 400 in base64, and one more needs a second line.
    for length in [300, 301] {
        let password = "p".repeat(length - "\0me\0".len());
        let outcome = bouncer.cli(&["user", "passwd", "me", "--password-stdin"], &password);
        assert!(outcome.success, "{outcome:?}");
        let payload = plain("me", &password);
        let (first, rest) = payload.split_at(400);
        let rest = if rest.is_empty() { "+" } else { rest };
        let script = format!(
            "CAP REQ sasl\r\nAUTHENTICATE PLAIN\r\nAUTHENTICATE {first}\r\n\
             AUTHENTICATE {rest}\r\nCAP END\r\nNICK me\r\nUSER me 0 * :me\r\n"
        );
        register(&bouncer, &script).seen().one("903 *");
    }
}

fn other_spellings_register_too() {
    let (bouncer, _server) = start();
    let script =
        format!("pass :me:{PASSWORD}\r\ncap ls\r\nnick :me\r\nuser me 0 * me\r\nCAP :END\r\n");
    let mut device = register(&bouncer, &script);
    device.seen().none("NICK *");
    device.request("join #c", "366 * #c *");
    device.request("USER me 0 * :me", "462 *");
    device.request(&format!("PRIVMSG #c :{}", "x".repeat(20_000)), "417 *");
    device.request("NONSENSE", "421 me NONSENSE *");
}

fn one_users_mistakes_do_not_lock_out_another() {
    let (bouncer, _server) = start();
    bouncer.add_user("clumsy");
    let attempt = || {
        let mut device = bouncer.connect();
        device.send("PASS wrong\r\nNICK clumsy\r\nUSER clumsy 0 * :x");
        device
    };
    (0..3).for_each(|_| _ = attempt().until_closed().one("464 *"));
    // More than can have their turn before the test's patience ends.
    let _waiting: Vec<_> = (0..12).map(|_| attempt()).collect();
    bouncer.device("me", "").fence();
}
