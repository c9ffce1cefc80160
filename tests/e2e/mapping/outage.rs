//! What devices see while the link is down, and when it is back.

use silc::ChannelModes;

use super::channels::{flags, passphrase, set_modes};
use super::names::twin;
use crate::harness::*;

tests! {
    commands_are_answered_while_the_link_is_down,
    attached_device_is_told_what_changed_meanwhile,
    namesakes_keep_their_nicks_across_a_reconnect,
    keys_modes_and_away_are_set_up_again_and_a_kick_is_final,
    channel_that_cannot_be_joined_again_is_left,
}

fn through_relay(caps: &str) -> (Scene, Relay) {
    let server = Server::options().forgetful().start();
    let relay = Relay::to(server.near_port());
    (
        Scene::around(server, Bouncer::start(&relay.address()), caps),
        relay,
    )
}

/// Breaks the link and keeps it down.
fn break_link(scene: &mut Scene, relay: &Relay) {
    relay.refuse(true);
    relay.cut();
    scene.bob.expect("quit me *");
    scene.me.expect(":*silc!*");
}

fn commands_are_answered_while_the_link_is_down() {
    let (mut scene, relay) = through_relay("standard-replies");
    scene.me.join("#gone");
    break_link(&mut scene, &relay);
    let me = &mut scene.me;
    me.request("NAMES #c", "353 me = #c :me ~bob");
    me.request("WHO #c", "315 *").one("352 me #c bob *");
    me.request("PRIVMSG #c :lost?", "404 me #c :Not sent*");
    me.request("WHOIS bob", "318 me bob *")
        .one("FAIL WHOIS TEMPORARILY_UNAVAILABLE *");
    me.request("LIST", "323 *");
    me.request("ISON bob", "303 me :");
    me.request("JOIN #later", "437 me #later *");
    me.request("PART #gone", ":me!* PART #gone");
    me.request("NICK new", ":me!* NICK :new");
    scene
        .bouncer
        .device("me@b", "")
        .expect("353 new = #c :new ~bob");

    relay.refuse(false);
    me.expect("366 new #later *");
    scene.bob.expect("joined new c");
    let whois = me.request("WHOIS new", "318 *");
    assert!(!whois.one("319 *").text().contains("#gone"));
}

fn attached_device_is_told_what_changed_meanwhile() {
    let (mut scene, relay) = through_relay("");
    let [leaver, comer] = ["leaver", "comer"].map(|nick| twin(&scene.server, nick, "twin"));
    leaver.join("c");
    scene.me.expect(":leaver!* JOIN #c");
    break_link(&mut scene, &relay);
    leaver.leave("c");
    comer.join("c");
    set_modes(&scene.bob, "c", flags(ChannelModes::TOPIC_LOCK));
    scene
        .bob
        .request(|client| client.set_topic(&channel("c"), "news"))
        .expect("a topic");
    relay.refuse(false);
    let lines = scene.me.until("TOPIC #c :news");
    lines.one(":leaver!* PART #c *");
    lines.one(":comer!* JOIN #c");
    lines.one("MODE #c +t");
    lines.none(":me!* JOIN * || :me!* PART * || :bob!*");
    scene.talk("back");
}

fn namesakes_keep_their_nicks_across_a_reconnect() {
    let (mut scene, relay) = through_relay("");
    let second = twin(&scene.server, "bob", "twin");
    second.join("c");
    scene.me.expect(":bob|2!* JOIN #c");
    break_link(&mut scene, &relay);
    scene.bob.leave("c");
    let third = twin(&scene.server, "bob", "carol");
    third.join("c");
    relay.refuse(false);
    scene
        .me
        .until(":bob|3!carol@* JOIN #c")
        .one(":bob!bob@* PART #c *");
    scene.me.send("PRIVMSG bob|2 :second");
    second.expect("private me :second");
}

fn keys_modes_and_away_are_set_up_again_and_a_kick_is_final() {
    let (mut scene, relay) = through_relay("");
    scene.bob.join("k");
    set_modes(&scene.bob, "k", passphrase("secret"));
    scene.me.request("JOIN #k secret", "366 *");
    scene.me.request("MODE me +V", "MODE me :+V");
    scene.me.request("AWAY :lunch", "306 *");
    let me = scene.bob.find("me");
    scene
        .bob
        .request(|client| client.kick(&channel("c"), me, None))
        .expect("a kick");
    scene.me.expect("KICK #c me :bob");

    relay.cut();
    scene.bob.expect("quit me *");
    scene.bob.expect("joined me k");
    scene.bouncer.kill();
    scene.bob.expect("quit me *");
    scene.bouncer.run();
    scene.bob.expect("joined me k");
    let mut me = scene.bouncer.device("me@a", "");
    me.request("MODE me +B", "MODE me :+B");
    let whois = me.request("WHOIS me", "318 *");
    whois.one("319 me me :#k");
    whois.one("301 me me :lunch");
    let seen = scene.bob.find("me");
    scene
        .bob
        .request(|client| client.whois_peer(seen))
        .expect("a whois");
    let modes = scene.bob.with(|client| client.peer(seen).modes());
    assert!(modes.contains(silc::UserModes::GONE | silc::UserModes::BLOCK_INVITES));
}

fn channel_that_cannot_be_joined_again_is_left() {
    let (mut scene, relay) = through_relay("");
    break_link(&mut scene, &relay);
    set_modes(&scene.bob, "c", flags(ChannelModes::INVITE_ONLY));
    relay.refuse(false);
    scene
        .me
        .expect("KICK #c me :Could not join again: *invited*");
    scene.me.request("TOPIC #c", "442 *");
}
