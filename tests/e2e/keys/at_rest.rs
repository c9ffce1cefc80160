//! What someone learns who gets the data directory without the master key, or the log.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use base64::prelude::{BASE64_STANDARD, Engine};

use super::{User, last_word};
use crate::harness::{Bouncer, Lines, PASSWORD, Server, key_pair};

tests! {
    no_secret_is_in_the_data_directory_or_a_trace_log,
    missing_or_wrong_master_key_destroys_nothing,
}

/// Every file under a directory, with its name.
fn files(directory: &Path) -> Vec<(String, Vec<u8>)> {
    let entries = fs::read_dir(directory)
        .unwrap()
        .map(|entry| entry.unwrap().path());
    let read = |path: std::path::PathBuf| match path.is_dir() {
        true => files(&path),
        false => Vec::from_iter(fs::read(&path).map(|bytes| (path.display().to_string(), bytes))),
    };
    entries.flat_map(read).collect()
}

/// The names of the files that hold the secret: as it is, in hex, in base64 or as `Debug` prints bytes.
fn holders<'a>(files: &'a [(String, Vec<u8>)], secret: &[u8]) -> Vec<&'a str> {
    let hex: String = secret.iter().map(|byte| format!("{byte:02x}")).collect();
    let mut forms = vec![secret.to_vec(), hex.to_uppercase().into(), hex.into()];
    forms.push(format!("{secret:?}").trim_matches(['[', ']']).into());
    forms.extend((0..3).map(|skip| {
        let whole = (secret.len() - skip) / 3 * 3;
        BASE64_STANDARD.encode(&secret[skip..skip + whole]).into()
    }));
    let holds = |bytes: &[u8]| {
        forms
            .iter()
            .any(|form| memchr::memmem::find(bytes, form).is_some())
    };
    files
        .iter()
        .filter(|file| holds(&file.1))
        .map(|file| file.0.as_str())
        .collect()
}

fn no_secret_is_in_the_data_directory_or_a_trace_log() {
    let server = Server::options().passphrase("serverphrase").start();
    let pair = key_pair("carol");
    let [mut ann, mut ben] = ["ann", "ben"].map(|name| {
        let mut bouncer = Bouncer::new();
        bouncer.set("log.level", "'trace'");
        bouncer.add_user(name);
        let add = [
            "network",
            "add",
            name,
            "net",
            &server.address(),
            "--passphrase-stdin",
        ];
        assert!(bouncer.cli(&add, "serverphrase\n").success);
        bouncer.run();
        let mut user = User {
            nick: name.into(),
            irc: bouncer.device(name, super::CAPS),
            bouncer,
        };
        user.await_network();
        user
    });
    let private = pair.to_private_text(b"importphrase", &mut rand::rng());
    let pasted = String::from_utf8([pair.public().to_file(), private].concat()).unwrap();
    pasted
        .lines()
        .for_each(|line| ann.say("*silc", &format!("key import {line}")));
    ann.irc.fence();
    ann.order("key import finish importphrase", "is now");
    ann.await_network();
    ann.order("key export exportphrase", "PRIVATE KEY");

    ann.irc.join("#c");
    ann.say("#c", "ordinarytext");
    ann.irc.request("MODE #c +k joinphrase", "MODE #c +k *");
    ben.irc.request("JOIN #c joinphrase", "366 *");
    ann.converse(&mut ben, "negotiatedtext");
    let answer = ann.order("key msg ben set *", "is set");
    let random = last_word(&answer);
    ben.order(&format!("key msg ann set {random}"), "is set");
    ann.converse(&mut ben, "privatetext");
    for user in [&mut ann, &mut ben] {
        user.order("key channel #c set channelsecret", "is set");
    }
    ann.order("key channel #c set refused secondword", "No key was set");
    ben.say("#c", "channeltext");
    ann.hear_sealed("ben", "channeltext");
    ann.order(
        &format!("oper oper {}", crate::harness::OPERATOR_PASSPHRASE),
        "operator",
    );

    let mut seen = files(&ann.bouncer.data_dir());
    ann.restart();
    ann.order("search channeltext", "<ben> channeltext");
    ann.order(
        "search privatetext",
        "privatetext?*privatetext! || *privatetext!*privatetext?",
    );
    ann.bouncer.manage(&[
        "backup",
        &ann.bouncer.data_dir().join("copy").display().to_string(),
    ]);
    ann.bouncer.stop();
    ben.bouncer.kill();
    for user in [&ann, &ben] {
        seen.extend(files(&user.bouncer.data_dir()));
        seen.push((format!("{}'s log", user.nick), user.bouncer.log().into()));
    }

    assert!(
        !holders(&seen, b"ordinarytext").is_empty(),
        "the search finds nothing at all"
    );
    let texts = "serverphrase importphrase exportphrase joinphrase channelsecret secondword negotiatedtext privatetext channeltext";
    let others = [
        PASSWORD,
        crate::harness::OPERATOR_PASSPHRASE,
        random,
        pasted.lines().nth_back(3).unwrap(),
    ];
    for secret in texts.split(' ').chain(others) {
        assert_eq!(holders(&seen, secret.as_bytes()), [""; 0], "{secret}");
    }
    let bytes = pair.to_bytes();
    assert_eq!(
        holders(&seen, &bytes[bytes.len() - 32..]),
        [""; 0],
        "a prime of the key pair"
    );
    let master = fs::read(ann.bouncer.data_dir().join("master.key")).unwrap();
    assert!(
        holders(&seen, master.trim_ascii())
            .iter()
            .all(|name| name.ends_with("master.key"))
    );
}

fn missing_or_wrong_master_key_destroys_nothing() {
    let server = Server::start();
    let mut me = User::start(&server, "me");
    let identity = me.fingerprint();
    me.order("key channel #c set sesame", "is set");
    me.bouncer.stop();
    let (inside, outside) = (
        me.bouncer.data_dir().join("master.key"),
        me.bouncer.file("secret"),
    );
    assert_eq!(
        fs::metadata(&inside).unwrap().permissions().mode() & 0o777,
        0o600
    );
    fs::rename(&inside, &outside).unwrap();
    me.bouncer.refuses(&["run"], "*master.key*");
    assert!(!inside.exists());
    fs::write(&inside, "5a".repeat(32)).unwrap();
    me.bouncer.refuses(&["run"], "*master.key*");

    me.bouncer
        .set("crypto.master_key_file", &format!("{outside:?}"));
    me.bouncer.run();
    me.attach();
    assert_eq!(me.fingerprint(), identity);
    me.order("key channel #c list", "Key 1 of #c");
    me.irc.seen().none("*damaged*");
}
