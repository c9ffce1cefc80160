//! `silcbnc user import`.

use std::fs;

use tempfile::TempDir;

use super::*;

tests! {
    imported_user_is_back_on_their_channels_with_their_keys,
    failed_import_changes_nothing,
    import_into_an_account_loses_nothing_and_can_be_repeated,
    directory_that_the_reference_client_wrote_is_imported [SilcClient],
}

/// A `~/.silc` with the key pair `ann`, the trusted key `bob` (of the user `test`), and this configuration.
fn home(passphrase: &str, conf: &str) -> TempDir {
    let (home, pair) = (TempDir::new().unwrap(), key_pair("ann"));
    let private = pair.to_private_file(passphrase.as_bytes(), &mut rand::rng());
    for (name, bytes) in [
        ("public_key.pub", pair.public().to_file()),
        ("private_key.prv", private),
        ("silc.conf", conf.into()),
        (
            "clientkeys/clientkey_B0B.pub",
            key_pair("bob").public().to_file(),
        ),
        ("clientkeys/clientkey_BAD.pub", b"no key".into()),
        (
            "serverkeys/serverkey_127.0.0.1_1.pub",
            key_pair("old").public().to_file(),
        ),
    ] {
        let path = home.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, bytes).unwrap();
    }
    home
}

fn print(label: &str) -> String {
    key_pair(label).public().fingerprint().to_string()
}

#[track_caller]
fn assert_reports(report: &str, patterns: &[&str]) {
    for pattern in patterns {
        assert!(
            report.lines().any(|it| glob(pattern, it)),
            "no `{pattern}` in:\n{report}"
        );
    }
}

fn imported_user_is_back_on_their_channels_with_their_keys() {
    let server = Server::options().alone().passphrase("swordfish").start();
    let conf = format!(
        "\u{feff}servers = ( {{ address = \"127.0.0.1\"; port = {}; chatnet = Home;\r\n\
         password = \"swordfish\"; autoconnect = \"yes\"; }} );\r\n\
         channels = ( {{ name = \"den\"; chatnet = home; autojoin = Yes; password = \"marlin\"; }},\r\n\
         {{ name = \"idle\"; }} );\r\n\
         settings = {{ core = {{ nick = \"annie\"; real_name = \"Änn\"; }}; }};\r\n",
        server.port()
    );
    let (home, mut bouncer) = (home("open sesame", &conf), Bouncer::new());
    let path = home.path().to_str().unwrap();
    let import = [
        "user",
        "import",
        "ann",
        path,
        "--password-stdin",
        "--passphrase-stdin",
    ];
    let outcome = bouncer.cli(&import, &format!("{PASSWORD}\nopen sesame\n"));
    assert_reports(
        &outcome.text,
        &[
            &format!(
                "Added the user ann, with the imported key {}.",
                print("ann")
            ),
            "Took the network Home, as annie. Log in to it as ann/Home.",
            "  channel #den",
            "Took the network 127.0.0.1, * disconnected *",
            &format!("  server 127.0.0.1:1, with the key {}", print("old")),
            "Took the keys of peers, pinned on Home: test.",
            "Left the channel \"idle\": it has no autojoin.",
            "Left *clientkey_BAD.pub: *",
        ],
    );

    bouncer.run();
    let ann = &mut bouncer.device("ann/home", "");
    ann.request("TOPIC #den :back", ":annie!* TOPIC #den :back");
    ann.request("WHOIS annie", "311 * :Änn");
    answers(ann, "key show", &format!("*{}*", print("ann")));
    answers(ann, "peer list", &format!("test: {} *", print("bob")));
    for secret in ["swordfish", "marlin", "open sesame"] {
        assert!(!outcome.text.contains(secret));
        assert_hidden(&bouncer, secret);
    }
}

fn failed_import_changes_nothing() {
    let (home, bouncer) = (home("open sesame", ""), Bouncer::new());
    let import = ["user", "import", "ann", home.path().to_str().unwrap()];
    bouncer.add_user("me");
    let before = bouncer.status()["users"].clone();
    bouncer.refuses(&import, "*has a passphrase*--passphrase-stdin*");
    let fails = |more: &[&str], passphrase, cause| {
        let outcome = bouncer.cli(
            &[&import, more, &["--passphrase-stdin"]].concat(),
            passphrase,
        );
        assert!(
            !outcome.success && outcome.text.contains(cause),
            "{outcome:?}"
        );
    };
    fails(&[], "wrong", "passphrase");
    fails(
        &["--proxy", "http://localhost:1"],
        "open sesame",
        "only SOCKS5",
    );
    fs::write(home.path().join("silc.conf"), "a = 1;\nservers = ( {").unwrap();
    fails(&[], "open sesame", "silc.conf: line 2: the file ends");
    fs::remove_file(home.path().join("private_key.prv")).unwrap();
    fails(&[], "open sesame", "private_key.prv");
    assert!(before.is_array() && bouncer.status()["users"] == before);
}

fn import_into_an_account_loses_nothing_and_can_be_repeated() {
    let (mut scene, home) = (Scene::start(""), home("", ""));
    let former = scene.me.service("key show");
    let import = ["user", "import", "me", home.path().to_str().unwrap()];
    assert_reports(
        &scene.bouncer.manage(&import),
        &[
            "The network net keeps the former key pair*",
            "*pinned on net: test.",
        ],
    );
    assert!(
        scene
            .bouncer
            .manage(&["key", "show", "me"])
            .contains(&print("ann"))
    );
    assert!(
        scene
            .bouncer
            .manage(&["key", "show", "me", "--network", "net"])
            .contains(former.lines().nth(1).unwrap())
    );
    answers(
        &mut scene.me,
        "peer list",
        &format!("test: {} (not verified)", print("bob")),
    );
    scene.talk("undisturbed");
    scene.bob.tell("me", "it is I");
    scene.me.expect(":bob!* PRIVMSG me :it is I");
    answers(
        &mut scene.me,
        "peer list",
        &format!("bob: {} (not verified)", print("bob")),
    );
    assert!(!scene.bob.seen().concat().contains("quit me"));

    let again = scene.bouncer.manage(&import);
    assert!(
        again.contains("has it already") && !again.contains("Took"),
        "{again}"
    );
}

fn directory_that_the_reference_client_wrote_is_imported() {
    let server = Server::alone();
    let bob = Peer::connect(server.port(), "bob");
    bob.join("den");
    let client = Terminal::silc(server.port(), "ann");
    // No command of the client puts a server in a chatnet. Its users edit the file.
    let (home, port) = (client.home().join(".silc"), server.port());
    let entry = format!("servers = ({{ address = localhost; port = {port}; chatnet = Home; }});");
    let conf = fs::read_to_string(home.join("silc.conf")).unwrap();
    let conf = conf.replace(
        "servers = ();",
        &format!("{entry} chatnets = {{ Home = {{ type = SILC; }}; }};"),
    );
    fs::write(home.join("silc.conf"), conf).unwrap();
    client.enter("/reload");
    client.enter(&format!("/server add -auto localhost {port}"));
    client.enter("/channel add -auto den Home");
    client.enter("/set real_name Ann Example");
    client.enter("/getkey bob");
    wait_for("the client to save the key", || {
        client.expect("for the client key");
        fs::read_dir(client.home().join(".silc/clientkeys"))
            .ok()?
            .next()
    })
    .unwrap();
    client.enter("/save");
    wait_for("silc.conf", || {
        holds(client.home(), "Ann Example").then_some(())
    });

    let mut bouncer = Bouncer::new();
    bouncer.run();
    let import = [
        "user",
        "import",
        "ann",
        home.to_str().unwrap(),
        "--password-stdin",
    ];
    let report = bouncer.cli(&import, PASSWORD).text;
    let pinned = format!("  server localhost:{}, with the key *", server.port());
    assert_reports(
        &report,
        &[&pinned, "Took the keys of peers, pinned on Home: test."],
    );
    bob.expect("joined ann den");
    let ann = &mut bouncer.device("ann", "");
    ann.request("WHO #den", "352 * :0 Ann Example");
    answers(ann, "key show", &format!("*{}*", print("ann")));
}
