//! Crowds of connections that do not log in, and of wrong passwords.

use std::net::TcpStream;

use crate::harness::*;

tests! {
    idle_connections_leave_files_for_those_who_log_in [Program("prlimit")],
    one_user_cannot_take_every_file [Program("prlimit")],
    full_server_still_takes_the_bouncers_sessions,
    wrong_passwords_at_once_do_not_lock_the_user_out,
}

fn idle(port: u16, count: usize) -> Vec<TcpStream> {
    let connect = |_| TcpStream::connect(("127.0.0.1", port)).unwrap();
    (0..count).map(connect).collect()
}

fn idle_connections_leave_files_for_those_who_log_in() {
    let mut bouncer = Bouncer::with_built_in_server();
    bouncer.limit_open_files(192);
    let ports = ["irc.listen_tls", "admin.listen", "files.listen"].map(|key| bouncer.listen(key));
    bouncer.add_user("me");
    bouncer.add_user("ann");
    bouncer.run();
    bouncer.expect_log("*limit of 192 open files leaves room for only 6 IRC*");
    let mut me = bouncer.device("me", "");
    me.join("#c");
    let ports = [bouncer.port(), bouncer.server_port()]
        .into_iter()
        .chain(ports);
    let _crowd: Vec<_> = ports.map(|port| idle(port, 100)).collect();
    me.service("reconnect");
    // The crowd has our address, so its places are safe from us for their first 2 s.
    let mut ann = wait_for("an idle connection to give way", || {
        let mut ann = bouncer.connect();
        let mut socket = ann.socket();
        std::io::Write::write_all(&mut socket, b"PING :x\r\n").ok()?;
        let mut first = [0];
        (socket.peek(&mut first).ok()? == 1 && first == *b":").then(|| {
            ann.login("ann", "");
            ann
        })
    });
    ann.join("#c");
    ann.request("PRIVMSG #c :hello\r\nPING :y", "PONG * :y");
    me.expect(":ann!* PRIVMSG #c :hello");
    assert!(!bouncer.log().contains("Too many open files"));
}

fn one_user_cannot_take_every_file() {
    let mut bouncer = Bouncer::with_built_in_server();
    bouncer.limit_open_files(192);
    bouncer.add_user("me");
    bouncer.add_user("ann");
    bouncer.run();
    let _devices = Vec::from_iter((0..12).map(|n| bouncer.device(&format!("me@{n}"), "")));
    let mut one_more = bouncer.connect();
    one_more.send(&format!("PASS me:{PASSWORD}\r\nNICK me\r\nUSER me 0 * :me"));
    one_more.expect("ERROR *you have 12 connections*");
    bouncer.device("ann", "");
}

fn full_server_still_takes_the_bouncers_sessions() {
    let mut bouncer = Bouncer::with_built_in_server();
    bouncer.set("server.max_clients", "4");
    bouncer.set("server.client_keys", &format!("['{}']", "0".repeat(40)));
    bouncer.set("server.handshake_time", "'1h'");
    bouncer.run();
    let _crowd = idle(bouncer.server_port(), 4);
    Peer::open(bouncer.server_port(), Peer::config("bob")).expect("closed *");
    bouncer.add_user("me");
    bouncer.device("me", "").join("#c");
}

fn wrong_passwords_at_once_do_not_lock_the_user_out() {
    let mut bouncer = Bouncer::new();
    bouncer.add_user("me");
    bouncer.run();
    let guess = |n| {
        let name = if n < 10 { "me".into() } else { format!("u{n}") };
        let mut device = bouncer.connect();
        device.send(&format!(
            "PASS {name}:{n}\r\nNICK {name}\r\nUSER {name} 0 * :x"
        ));
        device
    };
    let guessers = Vec::from_iter((0..200).map(guess));
    bouncer.device("me", "");
    for mut device in guessers {
        device.expect("464 * :wrong user name or password");
    }
}
