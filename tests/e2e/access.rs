//! The ways in: TLS, client certificates, WebSocket and proxies.

use std::fs;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::process::Command;
use std::time::{Duration, Instant};

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::Value;
use tokio_tungstenite::tungstenite::{self, ClientRequestBuilder, Message, WebSocket};

use crate::harness::*;

tests! {
    self_signed_certificate_is_printed_and_kept,
    printed_lines_take_two_real_clients_over_tls [Program("tmux"), Program("irssi"), Program("weechat")],
    wrong_passwords_are_slowed_on_irc_and_http_together,
    hangup_reloads_the_certificate_and_drops_nobody,
    plaintext_on_a_tls_port_is_told_so,
    sts_names_the_port_in_plaintext_and_the_time_over_tls,
    client_certificate_logs_in_until_it_is_removed,
    websocket_carries_one_line_in_each_message,
    websocket_works_over_tls_and_bounds_messages,
    trusted_proxy_names_the_client,
    untrusted_address_cannot_name_another,
    stalled_handshakes_time_out_and_free_their_places,
}

/// Running with the user `me` on the built-in server, and a port for the key.
fn start(key: &str, settings: &[(&str, &str)]) -> (Bouncer, u16) {
    let mut bouncer = Bouncer::with_built_in_server();
    let port = bouncer.listen(key);
    for (key, value) in settings {
        bouncer.set(key, value);
    }
    bouncer.add_user("me");
    bouncer.run();
    (bouncer, port)
}

fn secure(port: u16, server: &Certificate, own: Option<&Certificate>) -> Device {
    Device::over(port, "tls", |socket| server.connect(socket, own))
}

#[track_caller]
fn device_status(bouncer: &Bouncer, name: &str) -> Value {
    wait_for("the device in the status", || {
        let status = bouncer.status();
        let devices = status["users"][0]["networks"][0]["session"]["devices"].as_array()?;
        devices
            .iter()
            .find(|device| device["name"] == name)
            .cloned()
    })
}

fn self_signed_certificate_is_printed_and_kept() {
    let mut bouncer = Bouncer::with_built_in_server();
    let port = bouncer.listen("irc.listen_tls");
    bouncer.run();
    let certificate = Certificate::of(&bouncer.data_dir());
    bouncer.expect_log(&format!("  TLS SHA-256:*{}", certificate.fingerprint()));
    bouncer.add_user("me");
    bouncer.restart();
    let [mut a, mut b] = ["me@a", "me@b"].map(|identity| {
        let mut device = secure(port, &certificate, None);
        device.login(identity, "");
        device
    });
    a.join("#c");
    a.send("PRIVMSG #c :over TLS");
    b.expect(":me!* PRIVMSG #c :over TLS");
}

fn printed_lines_take_two_real_clients_over_tls() {
    let mut bouncer = Bouncer::with_built_in_server();
    bouncer.listen("irc.listen_tls");
    bouncer.run();
    let printed = |label: &str| {
        let line = bouncer.expect_log(&format!("  {label}, TLS: *"));
        line[line.find('/').expect("a command")..].to_owned()
    };
    let version = Command::new("weechat").arg("--version").output();
    let old = version.expect("WeeChat").stdout.starts_with(b"3.");
    let add = printed(if old { "WeeChat 3" } else { "WeeChat 4" });
    let weechat = Terminal::weechat_by(&format!("{add};/connect silcs"), "admin");
    let irssi = Terminal::irssi_by(&printed("Irssi"), "admin");
    irssi.enter("/join #lobby");
    irssi.expect("has joined #lobby");
    irssi.enter("/msg #lobby from the laptop");
    weechat.expect("admin*from the laptop");
    for name in ["irssi", "weechat"] {
        assert_eq!(device_status(&bouncer, name)["secure"], true);
    }
}

fn wrong_passwords_are_slowed_on_irc_and_http_together() {
    let (bouncer, port) = start("admin.listen", &[]);
    for name in ["me", "nobody"] {
        let start = Instant::now();
        for _ in 0..2 {
            assert_eq!(Http::new(port).login(name, "wrong").get("/").status, 401);
            let mut device = bouncer.connect();
            device.send(&format!("PASS {name}:wrong\r\nNICK x\r\nUSER x 0 * :x"));
            device.until_closed().one("464 *");
        }
        assert!(start.elapsed() >= Duration::from_millis(250 + 500 + 1000));
    }
    bouncer.device("me", "");
}

fn hangup_reloads_the_certificate_and_drops_nobody() {
    let (old, new) = (Certificate::new(), Certificate::new());
    let mut bouncer = Bouncer::with_built_in_server();
    let port = bouncer.listen("irc.listen_tls");
    let [cert, key] = ["cert.pem", "key.pem"].map(|name| bouncer.file(name));
    let write = |path: &str, text: &str| fs::write(path, text).expect("a directory");
    write(&cert, &old.pem);
    write(&key, &format!("\u{feff}{}", old.key.replace('\n', "\r\n")));
    bouncer.set("tls.cert", "'cert.pem'");
    bouncer.set("tls.key", "'key.pem'");
    bouncer.add_user("me");
    bouncer.run();
    let mut before = secure(port, &old, None);
    before.login("me@a", "");

    write(&cert, &new.pem);
    bouncer.signal("HUP");
    bouncer.expect_log("*keeping the old TLS certificate*is not the key of*");
    secure(port, &old, None).login("me@b", "");

    write(&key, &new.key);
    bouncer.signal("HUP");
    bouncer.expect_log(&format!("*reloaded*{}", new.fingerprint()));
    secure(port, &new, None).login("me@c", "");
    before.join("#c");
}

fn plaintext_on_a_tls_port_is_told_so() {
    let (_bouncer, port) = start("irc.listen_tls", &[]);
    let mut device = Device::connect(port, "plain");
    device.send("NICK me");
    device.until_closed().one("ERROR :This port needs TLS");
}

fn sts_names_the_port_in_plaintext_and_the_time_over_tls() {
    let (bouncer, port) = start("irc.listen_tls", &[("tls.sts", "'1h'")]);
    let offered = |mut device: Device| device.ask("CAP LS 302").texts("CAP *").join(" ");
    assert!(glob(
        &format!("*sts=*port={port}*"),
        &offered(bouncer.connect())
    ));
    let over_tls = offered(secure(port, &Certificate::of(&bouncer.data_dir()), None));
    assert!(glob("*sts=*duration=3600*", &over_tls), "{over_tls}");
    let server = Certificate::of(&bouncer.data_dir());
    let nameless = Device::over(port, "tls", |it| server.open_nameless(it));
    assert!(!offered(nameless).contains("sts="));
}

fn client_certificate_logs_in_until_it_is_removed() {
    let (bouncer, port) = start("irc.listen_tls", &[]);
    let (server, own) = (Certificate::of(&bouncer.data_dir()), Certificate::new());
    let external = |own: Option<&Certificate>| {
        let mut device = secure(port, &server, own);
        device.send("CAP REQ :sasl\r\nNICK x\r\nUSER x 0 * :x\r\nAUTHENTICATE EXTERNAL");
        device.send(&format!(
            "AUTHENTICATE {}",
            BASE64_STANDARD.encode("me@laptop")
        ));
        let answer = device.expect("903 * || 904 *").command.to_string();
        (answer, device)
    };
    assert_eq!(external(Some(&own)).0, "904");
    fs::write(bouncer.file("me.pem"), own.key.clone() + &own.pem).expect("a directory");
    bouncer.manage(&["user", "cert", "add", "me", &bouncer.file("me.pem")]);
    assert_eq!(
        bouncer.manage(&["user", "cert", "list", "me"]).trim(),
        own.fingerprint()
    );
    assert_eq!(external(None).0, "904");
    assert_eq!(external(Some(&Certificate::new())).0, "904");

    let (answer, mut device) = external(Some(&own));
    assert_eq!(answer, "903");
    device.request("CAP END", "001 me *");
    assert_eq!(device_status(&bouncer, "laptop")["secure"], true);
    bouncer.manage(&["user", "cert", "remove", "me", &own.fingerprint()]);
    assert_eq!(external(Some(&own)).0, "904");
}

fn socket(port: u16) -> TcpStream {
    let socket = TcpStream::connect(("127.0.0.1", port)).expect("a listener");
    socket
        .set_read_timeout(Some(PATIENCE))
        .expect("an open socket");
    socket
}

/// Logs in as a device of `me`, and returns the subprotocol that was chosen.
fn websocket<S: Read + Write>(
    stream: S,
    protocols: &[&str],
    device: &str,
) -> (WebSocket<S>, Option<String>) {
    let request = ClientRequestBuilder::new("ws://localhost/".parse().expect("a URI"));
    let request = protocols
        .iter()
        .fold(request, |request, name| request.with_sub_protocol(*name));
    let request = request.with_header("X-Forwarded-For", "192.0.2.9");
    let Ok((mut socket, response)) = tungstenite::client(request, stream) else {
        panic!("the WebSocket handshake failed");
    };
    for line in [
        &format!("PASS me@{device}:{PASSWORD}"),
        "NICK me",
        "USER me 0 * :me",
    ] {
        socket.send(Message::text(line)).expect("an open socket");
    }
    let protocol = response.headers().get("sec-websocket-protocol");
    (
        socket,
        protocol
            .and_then(|name| name.to_str().ok())
            .map(str::to_owned),
    )
}

#[track_caller]
fn expect_message(socket: &mut WebSocket<impl Read + Write>, pattern: &str) -> Message {
    loop {
        let message = socket.read().expect("a message");
        let line = message.to_text().expect("UTF-8");
        note("websocket <", line);
        assert!(!line.contains(['\r', '\n']), "{line:?}");
        if glob(pattern, line) {
            return message;
        }
    }
}

fn websocket_carries_one_line_in_each_message() {
    let (bouncer, port) = start("irc.listen_websocket", &[]);
    let mut plain = bouncer.device("me@plain", "");
    plain.join("#c");
    for (offered, chosen) in [
        (
            &["chat", "binary.ircv3.net", "text.ircv3.net"][..],
            Some("binary.ircv3.net"),
        ),
        (
            &["text.ircv3.net", "binary.ircv3.net"],
            Some("text.ircv3.net"),
        ),
        (&[], None),
    ] {
        let (mut socket, protocol) = websocket(socket(port), offered, "web");
        assert_eq!(protocol.as_deref(), chosen);
        let names = expect_message(&mut socket, "* 366 *");
        assert_eq!(names.is_binary(), chosen == Some("binary.ircv3.net"));
        socket
            .send(Message::binary("PRIVMSG #c :grüße"))
            .expect("an open socket");
        plain.expect("PRIVMSG #c :grüße");
        assert_eq!(device_status(&bouncer, "web")["address"], "127.0.0.1");
        socket.send(Message::text("QUIT")).expect("an open socket");
        expect_message(&mut socket, "ERROR *");
        assert!(socket.read().expect("a closing frame").is_close());
    }
}

fn websocket_works_over_tls_and_bounds_messages() {
    let (bouncer, port) = start(
        "irc.listen_websocket_tls",
        &[("irc.trusted_proxies", "['127.0.0.1']")],
    );
    let stream = Certificate::of(&bouncer.data_dir()).connect(socket(port), None);
    let (mut socket, _) = websocket(stream, &["text.ircv3.net"], "web");
    expect_message(&mut socket, "* 376 * || * 422 *");
    let device = device_status(&bouncer, "web");
    assert!(
        device["secure"] == true && device["address"] == "192.0.2.9",
        "{device}"
    );
    let _ = socket.send(Message::text("x".repeat(40_000)));
    expect_message(&mut socket, "ERROR *");
}

fn trusted_proxy_names_the_client() {
    let (bouncer, port) = start(
        "irc.listen_tls",
        &[("irc.trusted_proxies", "['127.0.0.0/8']")],
    );
    let mut plain = bouncer.connect();
    plain.send("PROXY TCP6 2001:db8::7 2001:db8::1 50000 6667");
    plain.login("me@one", "");
    assert_eq!(device_status(&bouncer, "one")["address"], "2001:db8::7");

    let mut secure = Device::over(port, "tls", |mut socket| {
        let header =
            b"\r\n\r\n\0\r\nQUIT\n\x21\x11\0\x0c\xc0\0\x02\x07\xc0\0\x02\x01\xc3\x50\x1a\x29";
        socket.write_all(header).expect("an open socket");
        Certificate::of(&bouncer.data_dir()).connect(socket, None)
    });
    secure.login("me@two", "");
    assert_eq!(device_status(&bouncer, "two")["address"], "192.0.2.7");

    let _direct = bouncer.device("me@three", "");
    assert_eq!(device_status(&bouncer, "three")["address"], "127.0.0.1");
    let mut malformed = bouncer.connect();
    malformed.send("PROXY TCP4 nonsense\r\nPING :x");
    assert!(malformed.until_closed().is_empty());
}

fn untrusted_address_cannot_name_another() {
    let (bouncer, _) = start(
        "irc.listen_tls",
        &[("irc.trusted_proxies", "['127.0.0.2']")],
    );
    let mut device = bouncer.connect();
    device.send("PROXY TCP4 192.0.2.7 192.0.2.1 50000 6667");
    device.login("me@one", "");
    assert_eq!(device_status(&bouncer, "one")["address"], "127.0.0.1");
}

fn stalled_handshakes_time_out_and_free_their_places() {
    let limits = [
        ("limits.registration_time", "'1s'"),
        ("limits.unregistered_connections", "4"),
    ];
    let (bouncer, port) = start("irc.listen_tls", &limits);
    let stalled = [&b""[..], b"\x16\x03\x01", b"\x16"].map(|start| {
        let mut device = Device::connect(port, "stalled");
        device.send_raw(start);
        device
    });
    for mut device in stalled {
        assert!(device.until_closed().is_empty());
    }
    secure(port, &Certificate::of(&bouncer.data_dir()), None).request("PING :x", "PONG *");
}
