//! First start, the management commands, and what bad input gets.

use std::fs;
use std::io::Write;
use std::net::TcpListener;
use std::os::unix::fs::PermissionsExt;
use std::process::{Command, Output};
use std::thread;

use crate::harness::*;

tests! {
    first_start_prints_a_working_password_once,
    first_password_can_come_from_a_file,
    commands_work_stopped_and_running,
    new_password_and_removal_end_connections,
    mistakes_in_commands_name_their_cause,
    second_daemon_is_refused_and_a_crash_leaves_no_lock,
    taken_port_is_named_and_costs_no_password,
    bad_configuration_gives_file_line_and_key,
    failed_logins_name_their_cause,
    unreachable_and_foreign_servers_are_reported,
    backup_while_running_restores_elsewhere,
    failed_restore_changes_nothing,
    history_is_exported_as_text_or_json,
    json_log_is_one_object_a_line_without_secrets,
    environment_overrides_the_file_and_paths_may_be_long,
    completions_and_example_need_no_set_up,
}

/// A device that has sent its login and read nothing.
fn try_login(bouncer: &Bouncer, pass: &str) -> Device {
    let mut device = bouncer.connect();
    device.send(&format!("PASS {pass}\r\nNICK x\r\nUSER x 0 * :x"));
    device
}

fn silcbnc(arguments: &[&str], variables: &[(&str, &str)]) -> Output {
    let mut command = Command::new(env!("CARGO_BIN_EXE_silcbnc"));
    command
        .args(arguments)
        .envs(variables.iter().copied())
        .output()
        .expect("the binary")
}

fn first_start_prints_a_working_password_once() {
    let mut bouncer = Bouncer::with_built_in_server();
    let page = bouncer.listen("admin.listen");
    bouncer.run();
    let line = bouncer.expect_log(&format!(
        "*Irssi:*/connect 127.0.0.1 {} admin@irssi:*",
        bouncer.port()
    ));
    let (_, pass) = line.rsplit_once(' ').expect("a password");
    let password = pass.trim_start_matches("admin@irssi:");
    bouncer.expect_log(&format!("*WeeChat:*-password=admin@weechat:{password}"));
    bouncer.expect_log(&format!("*http://127.0.0.1:{page}/"));
    let mut admin = try_login(&bouncer, pass);
    admin.expect("376 * || 422 *");
    admin.join("#lobby");
    assert_eq!(
        Http::new(page).login("admin", password).get("/").status,
        200
    );
    bouncer.restart();
    try_login(&bouncer, pass).expect("001 *");
    assert_eq!(bouncer.log().matches("Welcome to silcbnc").count(), 1);
}

fn first_password_can_come_from_a_file() {
    let mut bouncer = Bouncer::with_built_in_server();
    bouncer.set("admin.password_file", "'secret'");
    bouncer.refuses(
        &["check-config"],
        "*cannot use *secret (admin.password_file)*",
    );
    fs::write(bouncer.file("secret"), format!("\u{feff}{PASSWORD}\r\n")).expect("a directory");
    bouncer.run();
    bouncer.device("admin", "");
    bouncer.expect_log("*Password:*as in *secret");
    assert!(!bouncer.log().contains(PASSWORD));
}

fn commands_work_stopped_and_running() {
    let (server, mut bouncer) = (Server::start(), Bouncer::new());
    bouncer.add_user("ann");
    bouncer.manage(&[
        "network",
        "add",
        "ann",
        "net",
        &server.address(),
        "--nick",
        "annie",
    ]);
    assert!(glob(
        "silcbnc is not running.*ann/net*disconnected*",
        &bouncer.manage(&["status"])
    ));
    bouncer.refuses(&["healthcheck"], "*no daemon is running*");

    bouncer.run();
    assert_eq!(bouncer.manage(&["healthcheck"]), "ok\n");
    let added = bouncer.manage(&["user", "add", "bob", "--admin"]);
    let password = added
        .split_once("Password: ")
        .expect("a made-up password")
        .1
        .trim();
    bouncer.add_network("bob", "net", &server.address());
    try_login(&bouncer, &format!("bob:{password}")).expect("001 bob *");
    let mut ann = bouncer.device("ann@phone", "");
    ann.join("#c").one(":annie!* JOIN *");
    assert!(glob(
        "*is running*ann/net*connected*annie*phone*",
        &bouncer.manage(&["status"])
    ));
    assert!(glob(
        "USER*\nann*user*net\nbob*admin*net\n",
        &bouncer.manage(&["user", "list"])
    ));

    bouncer.manage(&["network", "disconnect", "ann", "net"]);
    wait_for("the session to end", || {
        bouncer
            .manage(&["network", "list", "ann"])
            .contains("disconnected")
            .then_some(())
    });
    bouncer.manage(&["network", "remove", "ann", "net"]);
    bouncer.stop();
    assert!(!bouncer.manage(&["network", "list"]).contains("annie"));
}

fn new_password_and_removal_end_connections() {
    let mut scene = Scene::start("");
    assert!(
        scene
            .bouncer
            .cli(&["user", "passwd", "me", "--password-stdin"], "new one\r\n")
            .success
    );
    scene.me.until_closed().one("ERROR *");
    try_login(&scene.bouncer, &format!("me:{PASSWORD}"))
        .until_closed()
        .one("464 *");
    let mut me = try_login(&scene.bouncer, ":me:new one");
    me.expect("001 *");
    scene.bouncer.manage(&["user", "remove", "me"]);
    me.until_closed().one("ERROR *");
    scene
        .bouncer
        .refuses(&["network", "list", "me"], "*there is no user*");
}

fn mistakes_in_commands_name_their_cause() {
    let bouncer = Bouncer::new();
    for arguments in [&["backup", &bouncer.file("copy")][..], &["status"]] {
        bouncer.refuses(arguments, "*has no database yet*--data-dir*");
    }
    assert!(!bouncer.data_dir().exists());
    bouncer.add_user("me");
    for (arguments, message) in [
        ("user add me", "*user me already exists*"),
        ("user add a/b", "*cannot name a user*"),
        ("user add you --password-stdin", "*the password is empty*"),
        ("user passwd you", "*there is no user \"you\"*"),
        (
            "user cert add me missing.pem",
            "*cannot read a certificate from missing.pem*",
        ),
        (
            "network add me net 127.0.0.1:70000",
            "*the port must be from 1 to 65535*",
        ),
        (
            "network add me net 127.0.0.1 --fingerprint 12",
            "*\"12\"*fingerprint*",
        ),
        ("network remove me net", "*me has no network \"net\"*"),
        ("usr list", "*similar subcommand*'user'*"),
    ] {
        bouncer.refuses(&arguments.split(' ').collect::<Vec<_>>(), message);
    }
}

fn second_daemon_is_refused_and_a_crash_leaves_no_lock() {
    let mut bouncer = Bouncer::with_built_in_server();
    bouncer.add_user("me");
    bouncer.run();
    bouncer.refuses(&["run"], "*is in use by another silcbnc*");
    bouncer.refuses(&["server"], "*is in use by another silcbnc*");
    let socket = fs::metadata(bouncer.data_dir().join("control.sock")).expect("the socket");
    assert_eq!(socket.permissions().mode() & 0o777, 0o600);
    assert_eq!(bouncer.status()["running"], true);
    bouncer.kill();
    assert_eq!(bouncer.status()["running"], false);
    bouncer.run();
    assert_eq!(bouncer.status()["running"], true);
    bouncer.stop_with("INT");
}

fn taken_port_is_named_and_costs_no_password() {
    let mut bouncer = Bouncer::with_built_in_server();
    for (key, port) in [
        ("irc.listen", bouncer.port()),
        ("server.listen", bouncer.server_port()),
    ] {
        let _taken = TcpListener::bind(("127.0.0.1", port)).expect("a reserved port");
        bouncer.refuses(
            &["run"],
            &format!("*cannot listen on 127.0.0.1:{port}: address in use (change {key} in *"),
        );
    }
    assert!(!bouncer.manage(&["user", "list"]).contains("admin"));
    bouncer.set("admin.listen", &format!("['127.0.0.1:{}']", bouncer.port()));
    bouncer.refuses(&["check-config"], "*admin.listen: 127.0.0.1:* irc.listen*");
}

fn bad_configuration_gives_file_line_and_key() {
    let bouncer = Bouncer::new();
    for (text, message) in [
        (
            "[irc]\n\nlisen = []\n",
            "*silcbnc.toml:3: unknown key irc.lisen (did you mean listen?)*",
        ),
        (
            "[irc]\nlisten = ['0.0.0.0:6667']\n",
            "*silcbnc.toml:2: irc.listen: *irc.allow_plaintext*",
        ),
        (
            "[tls]\ncert = 'a.pem'\nkey = 'b.pem'\n",
            "*cannot read a certificate from *a.pem: No such file*",
        ),
    ] {
        fs::write(bouncer.file("silcbnc.toml"), text).expect("a directory");
        bouncer.refuses(&["check-config"], message);
    }
    assert!(!bouncer.data_dir().exists());
}

fn failed_logins_name_their_cause() {
    let server = Server::start();
    let bouncer = Bouncer::start(&server.address());
    let [wrong, unknown] =
        ["me:wrong", "you:wrong"].map(|pass| try_login(&bouncer, pass).until_closed());
    wrong.one("464 *");
    assert_eq!(
        wrong.texts("*"),
        unknown.texts("*"),
        "the answer tells who has an account"
    );
    try_login(&bouncer, &format!("me/nte:{PASSWORD}"))
        .until_closed()
        .one("ERROR *nte*net*");
}

fn unreachable_and_foreign_servers_are_reported() {
    let (closed, web) = (Port::reserve(), Port::reserve());
    let listener = TcpListener::bind(web.address()).expect("a reserved port");
    let bouncer = Bouncer::start(&closed.address());
    bouncer.add_network("me", "web", &web.address());
    thread::spawn(move || {
        for mut stream in listener.incoming().take(10).map_while(Result::ok) {
            let _ = stream.write_all(b"HTTP/1.1 400 Bad Request\r\nContent-Length: 0\r\n\r\n");
            let _ = std::io::copy(&mut stream, &mut std::io::sink());
        }
    });
    for (network, cause) in [("net", "*refused*"), ("web", "*not*SILC*")] {
        let mut device = try_login(&bouncer, &format!("me/{network}:{PASSWORD}"));
        device.expect(&format!("NOTICE {cause} || PRIVMSG {cause}"));
        let problem = format!("*Problems:*me/{network} is {cause}");
        wait_for("the problem in the status", || {
            glob(&problem, &bouncer.manage(&["status"])).then_some(())
        });
    }
}

fn backup_while_running_restores_elsewhere() {
    let mut scene = Scene::on(Server::options().forgetful().start(), "");
    scene.hear("before the backup");
    let (copy, key) = (
        scene.bouncer.file("copy.db"),
        scene.bouncer.file("data/master.key"),
    );
    assert!(scene.bouncer.manage(&["backup", &copy]).contains(&key));
    scene
        .bouncer
        .refuses(&["backup", &copy], "*already exists*");
    scene.talk("it goes on");
    scene.bouncer.kill();

    let mut restored = Bouncer::new();
    assert!(
        restored
            .manage(&["restore", &copy, "--master-key", &key])
            .contains("Restored 1 user ")
    );
    restored.refuses(&["restore", &copy], "*already has a database*");
    restored.run();
    let mut me = restored.device("me@new", "");
    me.expect(":bob!* PRIVMSG #c :*before the backup");
    scene.bob.expect("joined me* c");
}

fn failed_restore_changes_nothing() {
    let (old, new) = (Bouncer::new(), Bouncer::new());
    old.add_user("me");
    let [copy, key, wrong, cut] =
        ["copy.db", "data/master.key", "wrong.key", "cut.db"].map(|name| old.file(name));
    old.manage(&["backup", &copy]);
    fs::write(&wrong, "ab".repeat(32)).expect("a directory");
    fs::write(&cut, &fs::read(&copy).expect("the backup")[..8192]).expect("a directory");
    new.refuses(&["restore", &copy], "*--master-key*");
    new.refuses(
        &["restore", &copy, "--master-key", &wrong],
        "*is not the master key*",
    );
    new.refuses(
        &["restore", &key, "--master-key", &key],
        "*is not a backup*",
    );
    new.refuses(
        &["restore", &cut, "--master-key", &key],
        "*cannot restore*damaged*",
    );
    assert_eq!(fs::read_dir(new.data_dir()).map_or(0, Iterator::count), 0);
}

fn history_is_exported_as_text_or_json() {
    let mut scene = Scene::start("");
    scene.talk("on the record");
    scene.me.join("#other");
    let bouncer = &mut scene.bouncer;
    let file = bouncer.file("log.txt");
    let export = ["history", "export", "me", "net"];
    bouncer.manage(&[&export[..], &[&file]].concat());
    let text = fs::read_to_string(&file).expect("the export");
    assert!(
        glob("*me*on the record?*bob*on the record!*#other*", &text),
        "{text}"
    );
    bouncer.refuses(&[&export[..], &[&file]].concat(), "*already exists*");

    bouncer.stop();
    let json = bouncer.manage(&[&export[..], &["-", "--json", "--in", "#C"]].concat());
    let entries: Vec<serde_json::Value> = json
        .lines()
        .filter_map(|line| serde_json::from_str(line).ok())
        .collect();
    assert!(entries.iter().all(|entry| entry["target"] == "#c"));
    assert_eq!(entries.last().expect("entries")["text"], "on the record!");
    assert!(json.ends_with("entries to standard output.\n"), "{json}");
    let mut left = fs::read_dir(bouncer.data_dir()).expect("the data directory");
    assert!(!left.any(|entry| format!("{entry:?}").contains("outgoing")));
}

fn json_log_is_one_object_a_line_without_secrets() {
    let (server, mut bouncer) = (Server::start(), Bouncer::new());
    bouncer.set("log.format", "'json'");
    bouncer.set("log.level", "'trace'");
    let mut bouncer = bouncer.serve(&server.address());
    bouncer.device("me", "").join("#c");
    try_login(&bouncer, "me:mistyped").until_closed();
    bouncer.stop();
    let log = bouncer.log();
    for line in log.lines() {
        let event: serde_json::Value = serde_json::from_str(line).expect("a line of JSON");
        assert!(
            ["timestamp", "level", "message"]
                .iter()
                .all(|key| event[key].is_string()),
            "{line}"
        );
    }
    assert!(log.contains("failed login") && !log.contains(PASSWORD) && !log.contains("mistyped"));
}

fn environment_overrides_the_file_and_paths_may_be_long() {
    let mut bouncer = Bouncer::new();
    let (config, port) = (bouncer.file("silcbnc.toml"), Port::reserve().address());
    let checked = silcbnc(
        &["check-config"],
        &[("SILCBNC_CONFIG", &config), ("SILCBNC_IRC_LISTEN", &port)],
    );
    assert!(glob(
        &format!("{config} is valid.*irc.listen: {port}\n"),
        &String::from_utf8_lossy(&checked.stdout)
    ));

    // A socket's name has room for about 100 bytes.
    bouncer.run();
    let long = bouncer.file(&"d".repeat(150));
    std::os::unix::fs::symlink(bouncer.data_dir(), &long).expect("a directory");
    assert!(
        silcbnc(
            &["healthcheck"],
            &[("SILCBNC_CONFIG", &config), ("SILCBNC_DATA_DIR", &long)]
        )
        .status
        .success()
    );
}

fn completions_and_example_need_no_set_up() {
    let bouncer = Bouncer::new();
    for shell in ["bash", "zsh", "fish"] {
        assert!(
            bouncer
                .manage(&["completions", shell])
                .contains("password-stdin")
        );
    }
    fs::write(
        bouncer.file("silcbnc.toml"),
        bouncer.manage(&["example-config"]),
    )
    .expect("a directory");
    assert!(
        bouncer
            .manage(&["check-config"])
            .contains("irc.listen_tls: 127.0.0.1:6697")
    );
    assert!(!bouncer.data_dir().exists());
}
