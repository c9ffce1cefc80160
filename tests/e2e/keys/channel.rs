//! Channel private keys.

use super::{CAPS, KEY_TAG, User, last_word, order};
use crate::harness::{Lines, Server};

tests! {
    numbered_keys_are_set_changed_and_kept,
    channel_never_falls_back_in_silence,
}

fn meet(server: &Server) -> [User; 2] {
    let mut users = ["ann", "ben"].map(|name| User::start(server, name));
    users.iter_mut().for_each(|user| _ = user.irc.join("#c"));
    users[0].irc.expect(":ben!* JOIN *");
    users
}

fn numbered_keys_are_set_changed_and_kept() {
    let server = Server::start();
    let [mut ann, mut ben] = meet(&server);
    let answer = ann.order("key channel #c set *", "Key 1 of #c is set*+K");
    let secret = answer
        .lines()
        .find(|line| line.contains("shown only now"))
        .map(last_word)
        .unwrap();
    ben.irc.request(
        &format!("KEY channel #C set {secret}"),
        "PRIVMSG * :Key 1 *",
    );
    ann.say("#c", "one");
    ben.hear_sealed("ann", "one");

    let second = "key channel #c set \"two words\" twofish-256-cbc hmac-sha256-96";
    let mut phone = ann.bouncer.device("ann@phone", CAPS);
    order(&mut phone, second, "Key 2 *use key 1");
    ann.order("key channel #c change 2", "use key 2");
    ann.restart();
    ann.order(
        "key channel #c list",
        "Key 1*\nKey 2 of #c: twofish-256-cbc, hmac-sha256-96 (in use)",
    );
    ann.say("#c", "two");
    assert_eq!(
        ben.hear("ann", "opens this message)").tag(KEY_TAG),
        "undecryptable"
    );
    ben.order(second, "Key 2");
    ann.say("#c", "two again");
    ben.hear_sealed("ann", "two again");
    ben.say("#c", "still one");
    ann.hear_sealed("ben", "still one");

    ann.order("key channel #c unset 3", "numbered 1 to 2");
    ann.order("key channel #c unset 1", "use key 1");
    ann.order("key channel #c set open sesame", "No key was set");
    ann.order(
        "key channel * list",
        "Key 1 of #c: twofish-256-cbc, hmac-sha256-96 (in use)",
    );
}

fn channel_never_falls_back_in_silence() {
    let server = Server::start();
    let [mut ann, mut ben] = meet(&server);
    ann.order("key channel #c set sesame", "is set");
    ben.say("#c", "in the open");
    let line = ann.hear("ben", "in the open");
    assert_eq!(
        (line.text(), line.tag(KEY_TAG)),
        ("[NO KEY] in the open", "missing")
    );

    ann.irc.send("MODE #c +K");
    ben.irc.expect("MODE #c +K");
    ben.irc
        .request("PRIVMSG #c :must not leave", "404 ben #c :Not sent*key*");
    ben.order("key channel #c set sesame", "is set");
    ben.say("#c", "keyed");
    ann.hear_sealed("ben", "keyed");
    ben.order("key channel #c unset", "Removed every key");
    ben.restart();
    ben.irc
        .request("PRIVMSG #c :must not leave", "404 ben #c :Not sent*key*");
    ann.irc.fence();
    ann.irc.seen().none("*must not leave");
}
