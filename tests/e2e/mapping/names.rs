//! Nicks: duplicate, illegal in IRC, and in other cases and scripts.

use silc::ClientConfig;

use crate::harness::*;

tests! {
    nick_that_irc_forbids_is_shown_legally_and_reaches_its_owner,
    odd_user_name_cannot_break_a_source,
    namesakes_get_distinct_stable_nicks,
    ambiguous_nick_reaches_nobody_until_one_is_chosen,
    nick_of_a_partner_who_vanished_does_not_pass_to_a_stranger,
    own_nick_changes_for_every_device_and_is_remembered,
    taking_a_members_nick_leaves_it_theirs,
}

/// A peer with this nick and the key that goes by `label`.
pub(super) fn twin(server: &Server, nick: &str, label: &str) -> Peer {
    let mut config = ClientConfig::new(key_pair(label), nickname(nick));
    config.user = label.into();
    let peer = Peer::open(server.port(), config);
    peer.expect("Ready *");
    peer
}

fn heard(peer: &Peer) -> Vec<String> {
    peer.sync();
    let mut seen = peer.seen();
    seen.retain(|event| event.starts_with("private "));
    seen
}

fn nick_that_irc_forbids_is_shown_legally_and_reaches_its_owner() {
    let mut scene = Scene::start("");
    let mut peers = Vec::new();
    for (nick, shown, typed) in [
        ("#a", "^23a", "^23A"),
        ("a:b", "a^3ab", "a^3ab"),
        ("1st", "_1st", "_1ST"),
        ("Straße", "Straße", "STRASSE"),
    ] {
        let peer = peers.push_mut(twin(&scene.server, nick, "twin"));
        scene.me.send(&format!("PRIVMSG {typed} :unseen"));
        peer.expect("private me :unseen");
        peer.join("c");
        peer.say("c", "hi");
        assert_eq!(scene.me.expect("PRIVMSG #c :hi").nick(), shown);
        scene.me.send(&format!("PRIVMSG {shown} :seen"));
        peer.expect("private me :seen");
    }
}

fn odd_user_name_cannot_break_a_source() {
    let mut scene = Scene::start("");
    let mut config = ClientConfig::new(key_pair("twin"), nickname("odd"));
    (config.user, config.real_name) = (":é;=".into(), "a\r\nPING :x".into());
    let peer = Peer::open(scene.server.port(), config);
    peer.expect("Ready *");
    peer.join("c");
    peer.say("c", "hi");
    scene.me.expect(":odd!0:é;=@* PRIVMSG #c :hi");
    let who = scene.me.request("WHO odd", "315 *");
    assert_eq!(who.one("352 *").params.len(), 8);
    scene.me.seen().none("PING :x");
    scene.me.send("PRIVMSG odd :found");
    peer.expect("private me :found");
}

fn namesakes_get_distinct_stable_nicks() {
    let mut scene = Scene::start("");
    let second = twin(&scene.server, "Bob", "twin");
    second.join("c");
    scene.me.expect(":Bob|2!* JOIN #c");
    scene.me.send("PRIVMSG bob :first\r\nPRIVMSG bob|2 :second");
    scene.bob.expect("private me :first");
    second.expect("private me :second");
    scene
        .me
        .request("WHOIS bob|2", "318 *")
        .one("311 me Bob|2 twin *");

    scene.bob.quit("bye");
    scene.me.expect(":bob!* QUIT *");
    scene
        .me
        .request("PRIVMSG bob :not for the second", "401 me bob :*Bob|2*");
    second.say("c", "still here");
    scene.me.expect(":Bob|2!* PRIVMSG #c :still here");
    assert_eq!(heard(&second), ["private me :second"]);
}

fn ambiguous_nick_reaches_nobody_until_one_is_chosen() {
    let mut scene = Scene::start("");
    let twins = ["twin", "carol"].map(|label| twin(&scene.server, "dup", label));
    for _ in 0..2 {
        scene
            .me
            .request("PRIVMSG dup :who?", "407 me dup :*dup|2*dup|3*");
    }
    scene.me.request("ISON dup", "303 me :dup");
    let whois = scene.me.request("WHOIS dup", "318 *");
    assert_eq!(whois.matching("311 *").len(), 2);
    let nick = &whois.one("311 me dup|* carol *").params[1];
    scene.me.send(&format!("PRIVMSG {nick} :you"));
    twins[1].expect("private me :you");
    assert_eq!(twins.each_ref().map(|it| heard(it).len()), [0, 1]);
}

fn nick_of_a_partner_who_vanished_does_not_pass_to_a_stranger() {
    let mut scene = Scene::start("");
    let carol = Peer::connect(scene.server.port(), "carol");
    carol.tell("me", "hello");
    scene.me.expect(":carol!* PRIVMSG me :hello");
    carol.quit("unseen");
    let stranger = twin(&scene.server, "carol", "twin");
    scene
        .me
        .request("PRIVMSG carol :secret", "401 me carol * || 404 me carol *");
    scene
        .me
        .request("PRIVMSG carol :secret", "401 me carol :*carol|2*");
    assert!(heard(&stranger).is_empty());

    let carol = Peer::connect(scene.server.port(), "carol");
    scene.me.send("PRIVMSG carol :welcome back");
    carol.expect("private me :welcome back");
}

fn own_nick_changes_for_every_device_and_is_remembered() {
    let mut scene = Scene::start("");
    let mut other = scene.bouncer.device("me@b", "");
    scene.me.send("NICK :Renée\r\nPRIVMSG #c :at once");
    scene.me.expect(":me!* NICK :Renée");
    other.expect(":me!* NICK :Renée");
    other.expect(":Renée!* PRIVMSG #c :at once");
    scene.bob.expect("message Renée c :at once");
    for bad in ["1st", "a.b", "*silc", "a€", &"n".repeat(65)] {
        scene.me.request(&format!("NICK {bad}"), "432 Renée *");
    }
    scene.me.request("NICK", "431 *");
    scene.bouncer.restart();
    scene.bouncer.device("me@a", "").seen().one("001 Renée *");
}

fn taking_a_members_nick_leaves_it_theirs() {
    let mut scene = Scene::start("");
    scene.me.request("NICK bob", ":me!* NICK :bob|2");
    scene.me.send("PRIVMSG bob :to the first");
    scene.bob.expect("private bob :to the first");
    scene.me.request("NAMES #c", "353 bob|2 = #c :bob|2 ~bob");
}
