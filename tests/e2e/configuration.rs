//! `silcbnc reload` and `silcbnc check-config`.

use std::fs;
use std::net::TcpListener;

use crate::harness::*;

tests! {
    reload_applies_what_it_can_and_names_the_rest,
    listed_web_clients_may_upload_with_credentials,
    check_fails_where_a_start_fails,
}

fn reload_applies_what_it_can_and_names_the_rest() {
    let mut bouncer = Bouncer::with_built_in_server();
    bouncer.refuses(&["reload"], "*no daemon is running*");
    bouncer.add_user("me");
    bouncer.run();
    let mut me = bouncer.device("me", "");
    me.join("#c");

    bouncer.set("server.passphrase", "'sesame'");
    bouncer.set("log.level", "'debug'");
    bouncer.set("files.quota", "'1 MiB'");
    let told = "*Now in effect: server.passphrase, log.level\n*after a restart: files.quota\n";
    let said = bouncer.manage(&["reload"]);
    assert!(glob(told, &said), "{said}");
    Peer::open(bouncer.server_port(), Peer::config("bob")).expect("closed *");

    bouncer.set("server.passphrase", "''");
    bouncer.set("irc.lisen", "[]");
    bouncer.signal("HUP");
    bouncer.expect_log("*keeping the old*unknown key irc.lisen*");
    bouncer.refuses(&["reload"], "*unknown key irc.lisen*");
    Peer::open(bouncer.server_port(), Peer::config("bob")).expect("closed *");
    let mut config = Peer::config("bob");
    config.passphrase = Some("sesame".into());
    let bob = Peer::open(bouncer.server_port(), config);
    bob.join("c");
    bouncer.expect_log("*DEBUG*a SILC client is on*bob*");
    bob.say("c", "still here?");
    me.expect(":bob!* PRIVMSG #c :still here?");
}

fn listed_web_clients_may_upload_with_credentials() {
    let mut bouncer = Bouncer::new();
    let web = Http::new(bouncer.listen("files.listen"));
    bouncer.add_user("me");
    bouncer.run();
    let allowed = |origin: &str| {
        let web = web.header("Origin", origin);
        let answers = [
            web.request("OPTIONS", "/upload", ""),
            web.login("me", PASSWORD).request("POST", "/upload", "a"),
        ];
        let [asked, posted] = answers.map(|answer| {
            let leave = ["origin", "credentials"].map(|it| format!("access-control-allow-{it}"));
            leave
                .map(|name| answer.header(&name).unwrap_or("-").to_owned())
                .join(" ")
        });
        assert_eq!(asked, posted);
        asked
    };
    assert_eq!(allowed("https://chat.example"), "* -");
    bouncer.set("files.origins", "['https://Chat.example/app/']");
    bouncer.manage(&["reload"]);
    assert_eq!(allowed("https://chat.example"), "https://chat.example true");
    for other in [
        "http://chat.example",
        "https://chat.example.evil.test",
        "null",
    ] {
        assert_eq!(allowed(other), "- -");
    }
}

fn both_refuse(bouncer: &Bouncer, pattern: &str) {
    bouncer.refuses(&["check-config"], pattern);
    bouncer.refuses(&["run"], pattern);
}

fn check_fails_where_a_start_fails() {
    let mut bouncer = Bouncer::with_built_in_server();
    bouncer.listen("irc.listen_tls");
    bouncer.add_user("me");
    bouncer.run();
    // Its own ports are no obstacle to a daemon's restart.
    bouncer.manage(&["check-config"]);
    bouncer.stop();
    for (name, content, pattern) in [
        ("server/state.json", Some("{"), "*state.json*"),
        (
            "server/public_key.pub",
            Some("no key"),
            "*the server's key*",
        ),
        (
            "server/private_key.prv",
            None,
            "*private_key.prv: it is missing*",
        ),
        ("tls/key.pem", None, "*cannot read a private key*"),
        ("tls/cert.pem", Some(""), "*cannot read a certificate*"),
    ] {
        let path = bouncer.data_dir().join(name);
        let good = fs::read(&path).unwrap();
        content
            .map_or_else(|| fs::remove_file(&path), |it| fs::write(&path, it))
            .unwrap();
        both_refuse(&bouncer, pattern);
        assert_eq!(fs::read_to_string(&path).ok().as_deref(), content);
        fs::write(&path, good).unwrap();
    }
    for name in ["server.lock", "control.sock"] {
        let path = bouncer.data_dir().join(name);
        _ = fs::remove_file(&path);
        fs::create_dir(&path).unwrap();
        both_refuse(&bouncer, &format!("*cannot *{name}*"));
        fs::remove_dir(&path).unwrap();
    }
    for port in [bouncer.port(), bouncer.server_port()] {
        let _taken = TcpListener::bind(("127.0.0.1", port)).unwrap();
        both_refuse(&bouncer, "*address in use*");
    }
    bouncer.manage(&["check-config"]);
    fs::remove_file(bouncer.data_dir().join("server/state.json")).unwrap();
    bouncer.run();
    bouncer.expect_log("*has a key but no server/state.json*");
    bouncer.stop();
    fs::remove_dir_all(bouncer.data_dir()).unwrap();
    fs::write(bouncer.data_dir(), "").unwrap();
    both_refuse(&bouncer, "*is not a directory*");
}
