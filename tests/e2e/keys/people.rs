//! A person keeps one pin and one conversation, whatever they are called.

use super::User;
use crate::harness::{Lines, Peer, Server, key_pair, nickname};

tests! {
    partner_who_changes_nick_unseen_keeps_one_pin_and_one_window,
    history_of_a_partner_is_whole_under_either_nick,
}

fn rename(peer: &Peer, nick: &str) {
    peer.request(|client| client.set_nick(&nickname(nick)))
        .expect("a new nick");
}

/// Gus, on no channel of ours, has written as gus and then as gustav.
fn renamed(server: &Server) -> (User, Peer) {
    let mut me = User::start(server, "me");
    me.bouncer.device("me@phone", "").send("QUIT");
    let gus = Peer::connect(server.port(), "gus");
    gus.tell("me", "one");
    me.hear("gus", "one");
    rename(&gus, "gustav");
    gus.tell("me", "two");
    me.irc
        .until(":gustav!* PRIVMSG me :two")
        .one(":gus!gus@* NICK :gustav");
    (me, gus)
}

fn partner_who_changes_nick_unseen_keeps_one_pin_and_one_window() {
    let server = Server::start();
    let (mut me, gus) = renamed(&server);
    let mut phone = me.bouncer.device("me@phone", "");
    phone.expect(":gus!* PRIVMSG me :[*] one");
    phone.expect(":gus!* NICK :gustav");
    phone.expect(":gustav!* PRIVMSG me :[*] two");

    me.restart();
    rename(&gus, "gus");
    gus.tell("me", "three");
    me.irc
        .until(":gus!* PRIVMSG me :three")
        .one(":gustav!* NICK :gus");
    let print = key_pair("gus").public().fingerprint();
    assert_eq!(
        me.irc.service("peer list"),
        format!("gus: {print} (not verified)")
    );
    me.order("peer list gustav", "Key of gus*Other nicks: gustav");
    me.order("peer forget gustav", "no longer kept for gus");
    me.order("peer forget gus", "Forgot");
    me.restart();
    me.order("peer list", "No peer's key is pinned");
}

fn history_of_a_partner_is_whole_under_either_nick() {
    let server = Server::start();
    let (mut me, _gus) = renamed(&server);
    let mut device = me
        .bouncer
        .device("me@b", "batch server-time draft/chathistory soju.im/search");
    for nick in ["gus", "gustav"] {
        let lines = device.batch(&format!("CHATHISTORY LATEST {nick} * 10"));
        assert_eq!(lines.texts(&format!(":{nick}!* PRIVMSG *")), ["one", "two"]);
    }
    let ever = "timestamp=2000-01-01T00:00:00Z timestamp=2999-01-01T00:00:00Z";
    let targets = device.batch(&format!("CHATHISTORY TARGETS {ever} 10"));
    assert_eq!(targets.one("CHATHISTORY TARGETS gus*").params[1], "gustav");
    device.request(
        "CHATHISTORY LATEST #never * 10",
        "FAIL CHATHISTORY INVALID_TARGET LATEST #never *",
    );
    me.order("history gustav", "one\n*two");
    me.order("search in:gustav one", "<gus> one");
    (device.batch("SEARCH in=gustav;text=one")).one(":gus!* PRIVMSG me :one");
    let file = me.bouncer.file("gustav.log");
    (me.bouncer).manage(&["history", "export", "me", "net", &file, "--in", "gustav"]);
    let log = std::fs::read_to_string(&file).expect("the export");
    assert!(log.contains("<gus> one") && log.contains("<gustav> two"));
    me.order("history delete gustav", "Lines deleted");
    assert!(device.batch("CHATHISTORY LATEST gus * 10").is_empty());
}
