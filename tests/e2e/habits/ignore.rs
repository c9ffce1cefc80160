//! `ignore`.

use silc::Offer;

use super::*;

tests! {
    ignored_key_outlasts_a_new_nick_and_a_restart_and_leaves_no_trace,
    ignored_peer_cannot_invite_offer_or_leave_last_words,
    nick_without_a_key_is_ignored_as_a_mask,
}

/// Has carol speak after all that bob has sent, and gives what the device got until then.
#[track_caller]
fn heard(device: &mut Device, bob: &Peer, carol: &Peer) -> Vec<Line> {
    bob.sync();
    carol.say("c", "that is all");
    let mut lines = device.until(":carol!* PRIVMSG #c :that is all");
    lines.extend(device.fence());
    lines
}

fn with_carol() -> (Scene, Peer) {
    let mut scene = Scene::on(Server::alone(), "");
    let carol = Peer::connect(scene.server.port(), "carol");
    carol.join("c");
    scene.me.expect(":carol!* JOIN *");
    (scene, carol)
}

fn ignored_key_outlasts_a_new_nick_and_a_restart_and_leaves_no_trace() {
    let (mut scene, carol) = with_carol();
    let (me, bob) = (&mut scene.me, &scene.bob);
    answers(me, "ignore add Bob", "Ignoring bob, by the key *");
    answers(me, "ignore add bob", "Already ignoring bob*");
    answers(me, "ignore add me", "That is you.");
    bob.say("c", "unwanted one");
    bob.tell("me", "unwanted two");
    bob.request(|it| it.set_nick(&nickname("rob"))).unwrap();
    bob.say("c", "unwanted three");
    let lines = heard(me, bob, &carol);
    lines.one(":bob!* NICK *rob");
    lines.none("*unwanted* || *Pinned*");

    scene.bouncer.restart();
    let me = &mut scene.bouncer.device("me@a", "");
    me.send("PRIVMSG #c :back");
    bob.expect("message me c :back");
    carol.expect("message me c :back");
    bob.say("c", "unwanted four");
    heard(me, bob, &carol).none("*unwanted*");
    let export = scene
        .bouncer
        .manage(&["history", "export", "me", "net", "-"]);
    assert!(export.contains("that is all") && !export.contains("unwanted"));

    answers(me, "ignore list", "bob, by the key *");
    answers(me, "ignore remove rob", "No longer ignoring bob*");
    bob.say("c", "wanted");
    me.expect(":rob!* PRIVMSG #c :wanted");
}

fn ignored_peer_cannot_invite_offer_or_leave_last_words() {
    let (Scene { me, bob, .. }, carol) = &mut with_carol();
    let key = key_pair("bob").public().fingerprint();
    answers(me, &format!("ignore add {key}"), "Ignoring the key *");
    bob.join("den");
    let us = bob.find("me");
    bob.request(|it| it.invite(&channel("den"), us)).unwrap();
    bob.with(|it| it.send_file_offer(us, &Offer::default()))
        .unwrap();
    bob.with(|it| it.send_key_agreement(us, &Offer::default()))
        .unwrap();
    heard(me, bob, carol).none("*bob*");
    bob.quit("unwanted");
    assert_eq!(me.expect(":bob!* QUIT *").text(), "Quit");
}

fn nick_without_a_key_is_ignored_as_a_mask() {
    let (mut scene, carol) = with_carol();
    let me = &mut scene.me;
    answers(me, "ignore add dave", "Ignoring dave!*@*. No key is known*");
    answers(me, "ignore add B?B!*", "Ignoring b?b!*@*.");
    answers(me, "ignore remove erin", "erin is not on the list*");
    let dave = Peer::connect(scene.server.port(), "dave");
    dave.tell("me", "unwanted");
    dave.sync();
    scene.bob.say("c", "unwanted");
    heard(me, &scene.bob, &carol).none("*unwanted*");
    answers(me, "ignore remove dave", "No longer ignoring dave!*");
    dave.tell("me", "wanted");
    me.expect(":dave!* PRIVMSG me :wanted");
}
