//! What an operator meets when files are lost, damaged or restored.

use std::fs;

use crate::harness::*;
use crate::upgrade::assert_released_history;

tests! {
    lost_database_is_refused_until_a_backup_is_restored,
    after_a_restore_no_file_passes_to_a_new_user,
    restored_agreed_key_reads_but_never_sends,
    damaged_index_is_rebuilt,
    check_config_tries_the_master_key_beside_a_running_daemon,
}

fn with_web() -> (Bouncer, Http) {
    let mut bouncer = Bouncer::from_release();
    let web = Http::new(bouncer.listen("files.listen"));
    (bouncer, web)
}

fn lost_database_is_refused_until_a_backup_is_restored() {
    let (mut bouncer, web) = with_web();
    let (copy, database) = (bouncer.file("copy"), bouncer.data_dir().join("silcbnc.db"));
    bouncer.manage(&["backup", &copy]);
    fs::remove_file(&database).unwrap();
    for state in ["missing", "empty"] {
        for command in [
            "run",
            "check-config",
            "status",
            "user add eve --password-stdin",
        ] {
            let command: Vec<_> = command.split(' ').collect();
            let refusal = format!("*silcbnc.db is {state}*silcbnc restore*nothing was changed*");
            bouncer.refuses(&command, &refusal);
        }
        fs::write(&database, "").unwrap();
    }
    bouncer.manage(&["restore", &copy]);
    bouncer.run();
    assert_released_history(&bouncer, &web);

    fs::remove_file(&database).unwrap();
    bouncer.refuses(&["restore", &copy], "*in use*");
}

fn after_a_restore_no_file_passes_to_a_new_user() {
    let (mut bouncer, web) = with_web();
    let copy = bouncer.file("copy");
    bouncer.run();
    bouncer.manage(&["backup", &copy]);
    bouncer.add_user("dan");
    let upload = web
        .login("dan", PASSWORD)
        .request("PUT", "/upload/diary.txt", "mine");
    let link = upload.body[upload.body.find("/f/").expect("a link")..].trim();
    bouncer.stop();

    fs::remove_file(bouncer.data_dir().join("silcbnc.db")).unwrap();
    bouncer.manage(&["restore", &copy]);
    bouncer.add_user("eve");
    bouncer.run();
    bouncer.expect_log("*users who are not in the database*: 1.*");
    assert!(
        !bouncer
            .device("eve", "")
            .service("file list")
            .contains("diary")
    );
    bouncer.manage(&["user", "remove", "eve"]);
    bouncer.restart();
    assert_eq!(web.get(link).body, "mine");
}

fn restored_agreed_key_reads_but_never_sends() {
    let mut bouncer = Bouncer::from_release();
    let copy = bouncer.file("copy");
    bouncer.manage(&["backup", &copy]);
    // Copied by hand, it is known for a backup all the same.
    fs::copy(&copy, bouncer.data_dir().join("silcbnc.db")).unwrap();
    bouncer.set("crypto.allow_private_peers", "true");
    bouncer.run();
    bouncer.expect_log("*ann/local: Resumed*");
    bouncer.restart();

    let [mut ann, mut ben, mut cy] = ["ann@laptop", "ben", "cy"].map(|it| bouncer.device(it, ""));
    ann.expect(":*silc!* NOTICE * :*restored from a backup*key msg cy agreement*");
    for device in [&mut ann, &mut ben, &mut cy] {
        wait_for("the network", || {
            device.service("ping").contains("answered").then_some(())
        });
    }
    ann.request("PRIVMSG cy :same counter", "*agree on a new*");
    assert!(ann.service("key msg cy list").contains("only reads"));
    // A key from a secret has no state to set back.
    ann.send("PRIVMSG ben :as before");
    ben.expect(":ann!* PRIVMSG ben :*as before");

    ann.send("PRIVMSG *silc :key msg cy agreement");
    cy.expect("*ann proposes a key agreement*");
    cy.request(
        "PRIVMSG *silc :key msg ann negotiate",
        "*Agreed on a private message key*",
    );
    ann.expect("*Agreed on a private message key*");
    ann.send("PRIVMSG cy :new key");
    cy.expect(":ann!* PRIVMSG cy :*new key");
    cy.seen().none("*same counter*");
}

fn damaged_index_is_rebuilt() {
    let (mut bouncer, web) = with_web();
    bouncer.run();
    bouncer.stop();
    let path = bouncer.data_dir().join("index.db");
    let mut bytes = fs::read(&path).unwrap();
    bytes[3 * 4096..].fill(0x55);
    fs::write(&path, bytes).unwrap();
    bouncer.run();
    bouncer.expect_log("*index.db cannot be used, and is being rebuilt*");
    assert_released_history(&bouncer, &web);
    bouncer.manage(&["healthcheck"]);
}

fn check_config_tries_the_master_key_beside_a_running_daemon() {
    let mut bouncer = Bouncer::from_release();
    bouncer.run();
    bouncer.manage(&["check-config"]);
    let key = bouncer.file("other.key");
    bouncer.set("crypto.master_key_file", &format!("{key:?}"));
    bouncer.refuses(&["check-config"], "*other.key is missing*");
    fs::write(&key, "no key").unwrap();
    bouncer.refuses(&["check-config"], "*other.key is not a master key*");
    fs::write(&key, "ab".repeat(32)).unwrap();
    bouncer.refuses(&["check-config"], "*other.key is not the master key*");
}
