//! Finding, watching, inviting and banning people on another server.

use silc::{JoinOptions, Negotiation, RequestError, Status, UserModes};

use super::{leave, scene};
use crate::harness::*;

tests! {
    every_message_reaches_a_partner_who_has_reconnected [Silcd],
    monitor_follows_changes_of_nick [Silcd],
    nick_at_server_tells_namesakes_apart [Silcd],
    lookup_that_the_router_does_not_answer_says_to_try_again [Silcd],
    ban_takes_the_key_of_a_stranger_and_a_mask_in_any_case [Silcd],
    invitation_reaches_another_server_and_opens_the_channel [Silcd],
    router_operators_kill_blocks [Silcd],
    who_tells_that_far_members_have_gone_away [Silcd],
}

fn try_join(peer: &Peer, name: &str) -> Result<(), RequestError> {
    let joined = peer.request(|client| client.join(&channel(name), JoinOptions::default()));
    joined.map(drop)
}

fn every_message_reaches_a_partner_who_has_reconnected() {
    let mut scene = scene();
    for round in 0..4 {
        let mut config = Peer::config("gus");
        config.negotiation = Negotiation::Answer;
        let gus = Peer::open(scene.server.port(), config);
        gus.expect("Ready *");
        gus.join("elsewhere");
        if round == 2 {
            let found = scene.me.request("WHOIS gus", "318 *");
            found.one("311 me gus *");
        }
        let texts = ["one", "two", "three"].map(|text| format!("{text} {round}"));
        for text in &texts {
            scene.me.send(&format!("PRIVMSG gus :{text}"));
        }
        let mut heard = gus.until(&format!("private me :three {round}"));
        heard.retain(|event| event.starts_with("private "));
        assert_eq!(heard, texts.map(|text| format!("private me :{text}")));
        leave(&scene, gus);
    }
    scene.me.fence();
    scene.me.seen().none("401 * || 404 * || 407 * || *refused*");
    scene.me.request("PRIVMSG gus :gone?", "401 me gus *");
}

fn monitor_follows_changes_of_nick() {
    let mut scene = scene();
    let gus = Peer::connect(scene.server.port(), "gus");
    gus.join("elsewhere");
    scene.me.request("MONITOR + gus", "730 me :gus!*");
    for (nick, news) in [("gustav", "731 me :gus"), ("gus", "730 me :gus!*")] {
        let renamed = gus.request(|client| client.set_nick(&nickname(nick)));
        renamed.expect("a new nick");
        scene.me.expect(news);
    }
    scene.me.request("WHOIS gus", "318 *").one("311 me gus *");
    gus.quit("bye");
    scene.me.expect("731 me :gus");
    let gus = Peer::connect(scene.server.port(), "gus");
    scene.me.expect("730 me :gus!*");
    gus.quit("bye");
    scene.me.expect("731 me :gus");
}

fn nick_at_server_tells_namesakes_apart() {
    let mut scene = scene();
    let far = Peer::connect(scene.server.port(), "ann");
    far.join("elsewhere");
    let config = silc::ClientConfig::new(key_pair("twin"), nickname("ann"));
    let near = Peer::open(scene.server.near_port(), config);
    near.expect("Ready *");
    scene.me.request("PRIVMSG ann :which?", "407 me ann *");
    scene.me.send("PRIVMSG ann@far.test :far");
    scene.me.send("PRIVMSG ANN@Silc :near");
    far.expect("private me :far");
    near.expect("private me :near");
    let found = scene
        .me
        .request("WHOIS ann@far.test", "318 me ann@far.test *");
    assert!(found.one("312 *").is("312 me ann|* far.test *"));
    scene
        .me
        .request("PRIVMSG ann@router.test :no", "401 me ann@router.test *");
    for peer in [far, near] {
        let heard = peer.seen().into_iter();
        assert_eq!(heard.filter(|it| it.starts_with("private ")).count(), 1);
    }
}

fn lookup_that_the_router_does_not_answer_says_to_try_again() {
    let mut scene = scene();
    let gus = Peer::connect(scene.server.port(), "gus");
    scene.server.site(Site::Router).freeze();
    scene.me.send("PRIVMSG gus :there?");
    let mut lines = scene.me.request("WHOIS gustav", "318 *");
    lines.extend(scene.me.fence());
    lines.one("404 me gus :*try again");
    lines.one("400 me WHOIS :*try again");
    scene.server.site(Site::Router).thaw();
    scene.me.send("PRIVMSG gus :now");
    gus.expect("private me :now");
}

fn ban_takes_the_key_of_a_stranger_and_a_mask_in_any_case() {
    let mut scene = scene();
    let [ann, gus] = ["ann", "güs"].map(|nick| Peer::connect(scene.server.port(), nick));
    let banned = Err(RequestError::Refused(Status::BannedFromChannel));
    scene.me.join("#own");
    scene
        .me
        .request("MODE #own +b $key:ann", "MODE #own +b $key:*");
    scene
        .me
        .request("MODE #own +b GÜS!*@*", "MODE #own +b GÜS!*@*");
    scene.talk("the router knows");
    assert_eq!(try_join(&ann, "own"), banned);
    assert_eq!(try_join(&gus, "own"), banned);
    scene.me.request("MODE #own -b güs", "MODE #own -b GÜS!*@*");
    scene.talk("the router knows");
    assert_eq!(try_join(&gus, "own"), Ok(()));
}

fn invitation_reaches_another_server_and_opens_the_channel() {
    let mut scene = scene();
    scene.me.join("#own");
    scene.me.request("MODE #own +i", "MODE #own +i");
    scene.me.request("INVITE bob #own", "341 me bob #own");
    scene.bob.expect("invited me own");
    scene.talk("the router knows");
    assert_eq!(try_join(&scene.bob, "own"), Ok(()));
}

fn router_operators_kill_blocks() {
    let mut scene = scene();
    let boss = Peer::connect(scene.server.site(Site::Router).port(), "boss");
    let credential = silc::Credential::Passphrase(OPERATOR_PASSPHRASE.into());
    let promoted = boss.request(|client| client.silc_oper(OPERATOR, credential));
    promoted.expect("router operator rights");
    let me = boss.find("me");
    boss.request(|client| client.kill(me, None))
        .expect("a kill");
    scene.me.expect("*Removed from the network*");
    let status = scene.me.service("status");
    assert!(status.contains("blocked"), "{status}");
    scene.me.send("SILC connect");
    scene.bob.expect("joined me c");
}

fn who_tells_that_far_members_have_gone_away() {
    let mut scene = scene();
    let ann = Peer::connect(scene.server.port(), "ann");
    ann.join("c");
    scene.me.expect(":ann!* JOIN #c");
    scene.me.request("WHO #c", "315 *");
    for peer in [&ann, &scene.bob] {
        let (gone, none) = (UserModes::GONE, UserModes::empty());
        let changed = peer.request(|client| client.change_user_modes(gone, none));
        changed.expect("a change of modes");
    }
    scene.talk("the router knows");
    let lines = scene.me.request("WHO #c", "315 *");
    lines.one("352 * ann G *");
    lines.one("352 * bob G* *");
}
