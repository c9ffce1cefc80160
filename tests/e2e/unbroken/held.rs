//! What the built-in server holds for a user who is away.

use silc::{Message, Negotiation, mime};

use crate::harness::*;

tests! {
    detached_user_gets_all_with_its_time_and_sender,
    held_messages_outlast_a_restart_of_the_server_sealed,
    keys_of_every_kind_open_what_was_held,
    agreed_key_reads_on_after_a_crash,
    overflow_is_told_and_pushes_out_nobody,
    session_ends_when_the_grace_does,
    what_a_full_disk_could_not_take_comes_again,
    restored_backup_takes_the_session_up_and_names_what_it_lacks,
    lines_typed_during_an_outage_leave_after_it,
    pieces_of_a_message_meet_across_a_crash,
    server_apart_holds_while_the_bouncer_is_replaced,
}

fn detach(device: &mut Device) {
    device.request("SILC detach", "*Detached; the server*");
}

/// All that arrives with the resume.
fn resume(device: &mut Device) -> Vec<Line> {
    device.request("SILC connect", "*Resumed the session*")
}

/// The users `me` and `ann` of one bouncer, on `#c`.
fn two_users() -> (Scene, Device) {
    let scene = Scene::on(Server::holding(), "message-tags");
    scene.bouncer.add_user("ann");
    scene
        .bouncer
        .add_network("ann", "net", &scene.server.address());
    let mut ann = scene.bouncer.device("ann", "message-tags");
    ann.join("#c");
    (scene, ann)
}

fn detached_user_gets_all_with_its_time_and_sender() {
    let mut scene = Scene::on(Server::holding(), "server-time");
    detach(&mut scene.me);
    let cat = Peer::connect(scene.server.port(), "cat");
    cat.join("c");
    cat.say("c", "under a new key");
    cat.request(|it| it.set_nick(&nickname("kit"))).unwrap();
    cat.tell("me", "in private");
    cat.quit("gone");
    scene.bob.expect("quit kit *");
    scene.bob.say("c", "last");
    scene.bob.sync();
    let said = jiff::Timestamp::now();
    wait_for("the clock to move on", || {
        (jiff::Timestamp::now().as_second() > said.as_second() + 2).then_some(())
    });

    let lines = resume(&mut scene.me);
    let heard = lines.matching(":cat!* || :kit!* || :bob!*");
    let expected = [
        ":cat!* JOIN #c",
        ":cat!* PRIVMSG #c :under a new key",
        ":cat!* NICK *kit",
        ":kit!* PRIVMSG me :in private",
        ":kit!* QUIT :Quit: gone",
        ":bob!* PRIVMSG #c :last",
    ];
    assert_eq!(heard.len(), expected.len(), "{heard:?}");
    for (line, pattern) in heard.iter().zip(expected) {
        let time: jiff::Timestamp = line.tag("time").parse().unwrap();
        assert!(
            line.is(pattern) && time.as_second() <= said.as_second() + 1,
            "{line:?}"
        );
    }
    [lines, scene.me.fence()].concat().none("*Off the network*");
    assert_eq!(
        scene
            .me
            .service("history #c")
            .matches("under a new key")
            .count(),
        1
    );
}

fn held_messages_outlast_a_restart_of_the_server_sealed() {
    let (mut scene, mut ann) = two_users();
    detach(&mut scene.me);
    scene.bob.tell("me", "before the restart");
    scene.bob.sync();
    scene.server.stop();
    let directory = scene.server.site(Site::Near).data_dir().join("server");
    for name in ["held.sealed", "state.json"] {
        let bytes = std::fs::read(directory.join(name)).unwrap();
        assert_eq!(memchr::memmem::find(&bytes, b"before the restart"), None);
    }
    scene.server.run();
    // She was connected, and resumes as after a dropped link.
    ann.expect("*Resumed the session*");
    ann.ask("PRIVMSG #c :after it");
    assert!(!directory.join("held.sealed").exists());
    let mut lines = resume(&mut scene.me);
    if lines.matching("* :after it").is_empty() {
        lines.extend(scene.me.until("* :after it"));
    }
    assert_eq!(
        lines.texts(":bob!* PRIVMSG * || :ann!* PRIVMSG *"),
        ["before the restart", "after it"]
    );
    lines.one(":bob!* QUIT *");
}

fn keys_of_every_kind_open_what_was_held() {
    let (mut scene, mut ann) = two_users();
    ann.send("PRIVMSG me :negotiated");
    assert_eq!(
        scene.me.expect("PRIVMSG me :negotiated").tag("silcbnc/key"),
        "private"
    );
    for device in [&mut scene.me, &mut ann] {
        device.join("#vault");
        device.service("key channel #vault set sesame-sesame");
    }
    let (cipher, hmac) = (
        silc::PrivateKey::DEFAULT_CIPHER,
        silc::PrivateKey::DEFAULT_HMAC,
    );
    let me = scene.bob.find("me");
    scene
        .bob
        .with(|it| it.share_secret(me, b"our-own-secret", cipher, hmac, false))
        .unwrap();
    scene.me.expect("*bob has set a private message key*");
    scene.me.service("key msg bob set our-own-secret");
    detach(&mut scene.me);

    // She writes under the key of the run before, since nobody is there to agree on another.
    scene.bouncer.restart();
    let mut ann = scene.bouncer.device("ann", "echo-message");
    ann.request("WHOIS me", "318 *")
        .one("301 * me :Detached: messages are held");
    ann.request("PRIVMSG me :one", "PRIVMSG me :one || 404 *")
        .none("404 *");
    ann.request("PRIVMSG #vault :two", "PRIVMSG #vault :two");
    scene.bob.expect("joined ann c");
    ann.ask("PRIVMSG #c :sent");
    scene.bob.expect("message ann c :sent");
    scene.bob.tell("me", "three");
    scene.bob.sync();
    let mut me = scene.bouncer.device("me@a", "message-tags");
    let lines = resume(&mut me);
    for text in ["one", "two", "three"] {
        assert_eq!(
            lines.one(&format!("PRIVMSG * :{text}")).tag("silcbnc/key"),
            "private"
        );
    }
}

fn agreed_key_reads_on_after_a_crash() {
    let server = Server::holding();
    let port = Port::reserve();
    let [ours, mut theirs] = [(); 2].map(|()| {
        let mut bouncer = Bouncer::new();
        bouncer.set("crypto.allow_private_peers", "true");
        bouncer.set("direct.ports", &format!("'{0}-{0}'", port.number()));
        bouncer
    });
    let mut ours = ours.serve(&server.address());
    theirs.add_user("ann");
    theirs.add_network("ann", "net", &server.address());
    theirs.run();
    let (mut me, mut ann) = (
        ours.device("me@a", ""),
        theirs.device("ann", "echo-message"),
    );
    me.join("#c");
    ann.join("#c");
    me.service("key msg ann agreement");
    ann.expect("*key msg me negotiate*");
    ann.send("SILC key msg me negotiate");
    wait_for("the agreement", || {
        [
            me.service("key msg ann list"),
            ann.service("key msg me list"),
        ]
        .iter()
        .all(|it| it.contains("agreed directly"))
        .then_some(())
    });
    for line in 0..200 {
        ann.request(&format!("PRIVMSG me :line {line}"), "PRIVMSG me :line *");
        if line % 50 == 25 {
            ours.kill();
            ours.run();
        }
    }
    ours.device("me@a", "").expect("* :*line 199");
    let export = ours.manage(&["history", "export", "me", "net", "-", "--in", "ann"]);
    let texts = export
        .lines()
        .filter_map(|it| it.split_once("<ann> "))
        .map(|it| it.1);
    assert_eq!(
        Vec::from_iter(texts),
        Vec::from_iter((0..200).map(|line| format!("line {line}")))
    );
}

fn overflow_is_told_and_pushes_out_nobody() {
    let server = Server::options()
        .built_in()
        .set("server.hold_size", "'256 KiB'")
        .start();
    let mut scene = Scene::on(server, "");
    let cat = Peer::connect(scene.server.port(), "cat");
    cat.join("c");
    detach(&mut scene.me);
    scene.bob.say("c", "early");
    scene.bob.sync();
    (0..1000).for_each(|line| cat.say("c", &format!("{line} {}", "x".repeat(300))));
    cat.sync();
    scene.bob.say("c", "late");
    scene.bob.sync();
    let lines = resume(&mut scene.me);
    assert_eq!(lines.texts(":bob!* PRIVMSG *"), ["early", "late"]);
    let lost = 1000 - lines.matching(":cat!* PRIVMSG *").len();
    lines.one(&format!(
        "NOTICE #c :*Messages lost, over all conversations: {lost}, from 2* to 2* UTC."
    ));
}

fn session_ends_when_the_grace_does() {
    let server = Server::options()
        .built_in()
        .set("server.link_grace", "'1s'")
        .start();
    let mut scene = Scene::on(server, "");
    scene.bouncer.kill();
    scene.bob.expect("quit me :Quit(None)");
    scene.bouncer.run();
    scene.bob.expect("joined me c");
    scene
        .bouncer
        .device("me@a", "")
        .expect("NOTICE #c :*Off the network *");
}

fn lines_typed_during_an_outage_leave_after_it() {
    let server = Server::holding();
    let relay = Relay::to(server.port());
    let mut scene = Scene::around(server, Bouncer::start(&relay.address()), "echo-message");
    relay.refuse(true);
    relay.cut();
    scene.me.expect("*Lost the connection*");
    scene.me.request("PRIVMSG #c :one", "*Your messages wait*");
    scene.me.send("PRIVMSG bob :two");
    scene.me.request("NAMES #c", "366 *").none("PRIVMSG *");
    relay.refuse(false);
    scene.bob.expect("message me c :one");
    scene.bob.expect("private me :two");
    scene
        .me
        .until(":me!* PRIVMSG bob :two")
        .none("JOIN * || PART * || *Off the network*");
}

fn pieces_of_a_message_meet_across_a_crash() {
    let mut scene = Scene::on(Server::holding(), "");
    let object = format!(
        "Content-Type: text/plain\r\n\r\nstart {} end",
        "word ".repeat(20_000)
    );
    let pieces = Vec::from_iter(mime::fragment(object.as_bytes(), 1));
    assert_eq!(pieces.len(), 2);
    scene
        .bob
        .with(|it| it.set_negotiation(Negotiation::Require));
    let me = scene.bob.find("me");
    for (index, data) in pieces.into_iter().enumerate() {
        let flags = silc::MessageFlags::DATA;
        scene
            .bob
            .with(|it| it.send_private(me, Message { flags, data }))
            .unwrap();
        if index == 0 {
            scene.bob.tell("me", "between");
            scene.me.expect("* :between");
            scene.me.acknowledge();
            scene.bouncer.kill();
            scene.bouncer.run();
        }
    }
    let lines = scene
        .bouncer
        .device("me@a", "")
        .until(":bob!* PRIVMSG me *");
    lines.none("*dropped* || *none of your keys* || *between");
}

fn server_apart_holds_while_the_bouncer_is_replaced() {
    let mut bouncer = Bouncer::with_built_in_server();
    bouncer.set("server.passphrase", "'for outsiders'");
    let _server = bouncer.run_server_apart();
    bouncer.add_user("me");
    bouncer.run();
    bouncer.device("me@a", "").join("#c");
    let mut config = Peer::config("bob");
    config.passphrase = Some("for outsiders".into());
    let bob = Peer::open(bouncer.server_port(), config);
    bob.join("c");
    bouncer.kill();
    bob.say("c", "while there is no bouncer");
    bob.sync();
    bouncer.run();
    bouncer
        .device("me@a", "")
        .expect("*while there is no bouncer");
    assert_eq!(
        bouncer
            .manage(&["upgrade"])
            .matches("serves as process")
            .count(),
        2
    );
    bouncer.device("me@a", "").ask("PRIVMSG #c :still here");
    assert!(
        bob.until("message me c :still here")
            .iter()
            .all(|it| !it.starts_with("quit"))
    );
}

fn what_a_full_disk_could_not_take_comes_again() {
    let (server, mut bouncer) = (Server::holding(), Bouncer::new());
    let disk = bouncer.mount_disk();
    let bouncer = bouncer.serve(&server.address());
    let mut scene = Scene::around(server, bouncer, "");
    scene.hear("stored");
    disk.fill();
    let lines = Vec::from_iter((0..200).map(|line| format!("{line} {}", "x".repeat(300))));
    lines.iter().for_each(|it| drop(scene.hear(it)));
    scene.bouncer.expect_log("*not being saved*");
    scene.bouncer.kill();
    disk.free();
    scene.bouncer.run();
    scene.me = scene.bouncer.device("me@a", "");
    scene.hear("the end");
    let export = scene
        .bouncer
        .manage(&["history", "export", "me", "net", "-"]);
    let stored = Vec::from_iter(
        export
            .lines()
            .filter_map(|it| it.split_once("<bob> "))
            .map(|it| it.1),
    );
    assert_eq!(stored[1..stored.len() - 1], lines);
}

fn restored_backup_takes_the_session_up_and_names_what_it_lacks() {
    let mut scene = Scene::on(Server::holding(), "");
    scene.talk("before the backup");
    let [copy, key] = ["copy.db", "data/master.key"].map(|it| scene.bouncer.file(it));
    scene.bouncer.manage(&["backup", &copy]);
    scene.talk("after it");
    scene.bouncer.stop();
    scene.bob.say("c", "held");
    let mut restored = Bouncer::new();
    restored.manage(&["restore", &copy, "--master-key", &key]);
    restored.run();
    scene.me = restored.device("me@new", "");
    scene.me.expect("*held");
    scene.me.expect("NOTICE #c :*restored from a backup*");
    scene.talk("again");
    assert_eq!(
        scene
            .bob
            .seen()
            .iter()
            .filter(|it| it.starts_with("message me"))
            .count(),
        3
    );
}
