//! Channels that stay as they were set.

use silc::{JoinOptions, MemberModes, RequestError, Status};

use super::members::started;
use crate::harness::*;

tests! {
    every_restriction_survives_a_crash,
    access_holds_while_the_founder_is_away,
    only_the_founder_names_operators,
    founder_hands_over_for_good,
    operator_recovers_the_channel_of_a_removed_user,
    access_works_on_any_server,
    bouncer_applies_its_own_list_after_a_restart [Silcd],
    forgotten_channel_is_restored,
}

fn try_join(peer: &Peer, name: &str, passphrase: &str) -> Result<MemberModes, RequestError> {
    let options = JoinOptions {
        passphrase: Some(passphrase).filter(|it| !it.is_empty()).map(Into::into),
        ..Default::default()
    };
    peer.request(|it| it.join(&channel(name), options))?;
    peer.sync();
    Ok(peer.with(|it| it.channel(&channel(name)).unwrap().member(it.me()).unwrap()))
}

fn refused(status: Status) -> Result<MemberModes, RequestError> {
    Err(RequestError::Refused(status))
}

/// The whole answer of a command that waits for the server.
fn order(device: &mut Device, command: &str, answer: &str) {
    device.request(&format!("SILC {command}"), &format!("*{answer}*"));
}

fn every_restriction_survives_a_crash() {
    let mut server = Server::holding();
    let mut bouncer = Bouncer::start(&server.address());
    let mut me = bouncer.device("me@a", "");
    let [bob, cat, dan, eve] =
        ["bob", "cat", "dan", "eve"].map(|it| Peer::connect(server.port(), it));
    ["#plain", "#c"].into_iter().for_each(|it| _ = me.join(it));
    [&bob, &dan].into_iter().for_each(|it| it.join("c"));
    me.request("MODE #c +sik sesame", "MODE #c +*");
    me.request("INVITE cat #c", "341 *");
    me.request("INVITE eve #c", "341 *");
    me.request("MODE #c +b eve", "MODE #c +b *");
    me.request("MODE #c +Q bob", "MODE #c +Q *");
    me.request("KICK #c dan", "KICK *");
    server.kill();
    bouncer.kill();
    drop((bob, cat, dan, eve));
    server.run();

    let [bob, cat, dan, eve] =
        ["bob", "cat", "dan", "eve"].map(|it| Peer::connect(server.port(), it));
    assert_eq!(
        try_join(&eve, "c", "sesame"),
        refused(Status::BannedFromChannel)
    );
    assert_eq!(try_join(&dan, "c", "sesame"), refused(Status::NotInvited));
    assert_eq!(try_join(&cat, "c", ""), refused(Status::BadPassword));
    assert_eq!(try_join(&cat, "c", "sesame"), Ok(MemberModes::empty()));
    assert_eq!(try_join(&bob, "c", "sesame"), Ok(MemberModes::QUIET));
    assert_eq!(try_join(&eve, "plain", ""), Ok(MemberModes::empty()));
    bouncer.run();
    cat.expect("joined me c");
    eve.expect("joined me plain");
    let mut me = bouncer.device("me@a", "");
    for name in ["#c", "#plain"] {
        wait_for("the rank", || {
            me.request(&format!("NAMES {name}"), "366 *")
                .matching("353 * *~me*")
                .first()
                .map(drop)
        });
    }
}

fn access_holds_while_the_founder_is_away() {
    let mut bouncer = started("open");
    let (port, mut me) = (bouncer.server_port(), bouncer.device("me@a", ""));
    let peers = ["bob", "cat"].map(|it| Peer::connect(port, it));
    me.request("MODE #c +i", "MODE #c +i");
    order(
        &mut me,
        "access #c add bob op",
        "bob is a lasting operator of #c",
    );
    order(
        &mut me,
        "access #c ADD cat Member",
        "cat needs no invitation",
    );
    me.request("PART #c", "PART *");
    bouncer.kill();
    drop(peers);
    bouncer.run();

    let [bob, cat, eve] = ["bob", "cat", "eve"].map(|it| Peer::connect(port, it));
    assert_eq!(try_join(&eve, "c", ""), refused(Status::NotInvited));
    assert_eq!(try_join(&cat, "c", ""), Ok(MemberModes::empty()));
    assert_eq!(try_join(&bob, "c", ""), Ok(MemberModes::OPERATOR));
    let set = |modes, passphrase: Option<&str>| {
        let change = silc::ModeChange {
            set: modes,
            passphrase: passphrase.map(Into::into),
            ..Default::default()
        };
        bob.request(|it| it.change_channel_modes(&channel("c"), change))
            .map(drop)
    };
    set(silc::ChannelModes::SILENCE_USERS, Some("one")).unwrap();
    set(silc::ChannelModes::PASSPHRASE, Some("two")).unwrap();
    assert_eq!(
        set(silc::ChannelModes::PRIVATE_KEY, None),
        Err(RequestError::Refused(Status::NoFounderPrivilege))
    );

    let mut me = bouncer.device("me@a", "");
    me.request("JOIN #c", "366 *").one("353 * *~me*");
    let list = me.request("SILC access #c list", "*cat: member*");
    assert_eq!(list.matching("*:me: founder, * || *:bob: op, *").len(), 2);
    me.request("SILC access #c remove bob", "*bob is off the access list*")
        .one("MODE #c -o bob");
    bob.leave("c");
    assert_eq!(try_join(&bob, "c", "two"), refused(Status::NotInvited));
}

/// `me` is the founder of `#c`, and `ann` is on it.
fn with_ann() -> (Bouncer, Device, Device) {
    let bouncer = started("open");
    bouncer.add_user("ann");
    let (me, mut ann) = (bouncer.device("me@a", ""), bouncer.device("ann", ""));
    ann.join("#c");
    (bouncer, me, ann)
}

fn only_the_founder_names_operators() {
    let (bouncer, mut me, mut ann) = with_ann();
    let _bob = Peer::connect(bouncer.server_port(), "bob");
    order(
        &mut ann,
        "access #c add bob member",
        "You are not an operator of #c",
    );
    me.request("MODE #c +o ann", "MODE #c +o ann");
    ann.request("MODE #c +m", "482 *");
    order(&mut ann, "access #c add bob member", "needs no invitation");
    for command in [
        "access #c add ann op",
        "founder #c ann",
        "access #c remove me",
        "access #c add me member",
    ] {
        order(&mut ann, command, "Only the founder of #c");
    }
    order(&mut me, "access #c add me op", "That is the founder");
    order(&mut me, "access #c add bob boss", "Usage");
    order(&mut me, "access #nowhere list", "You are not on #nowhere");
    order(
        &mut me,
        "access #c remove eve",
        "eve is not on the access list",
    );
}

fn founder_hands_over_for_good() {
    let (mut bouncer, mut me, mut ann) = with_ann();
    me.request("MODE #c +P", "MODE #c +P");
    order(&mut me, "founder #c ann", "ann is now the founder of #c");
    ann.until("MODE #c +q* ann*").one("MODE #c -q me");
    order(&mut me, "founder #c", "");
    me.request("NAMES #c", "366 *")
        .one("353 * :@me ~ann || 353 * :~ann @me");
    bouncer.kill();
    bouncer.run();
    let mut me = bouncer.device("me@a", "");
    wait_for("both to return", || {
        me.request("NAMES #c", "366 *")
            .matching("353 * :@me ~ann || 353 * :~ann @me")
            .first()
            .map(drop)
    });
}

fn operator_recovers_the_channel_of_a_removed_user() {
    let (mut bouncer, mut me, mut ann) = with_ann();
    bouncer.set("server.operators", "['root:open sesame']");
    bouncer.manage(&["reload"]);
    me.request("MODE #c +Pik secret", "MODE #c +*");
    me.request("KICK #c ann", "KICK *");
    order(&mut ann, "founder #c ann", "You are not on #c");
    order(&mut ann, "oper root open sesame", "You are now");
    order(&mut ann, "founder #c ann", "You are not on #c");
    bouncer.manage(&["user", "remove", "me"]);
    wait_for("the founder to be gone", || {
        ann.request("SILC founder #c ann", "*#c*")
            .matching("*now the founder*")
            .first()
            .map(drop)
    });
    ann.request("JOIN #c", "366 *").one("353 * :~ann");
    ann.request("MODE #c -k *", "MODE #c -k*");
    let bob = Peer::connect(bouncer.server_port(), "bob");
    bouncer.refuses(
        &["founder", "#c", "eve"],
        "*nobody on the server is called*",
    );
    bouncer.manage(&["founder", "#c", "bob"]);
    ann.expect("MODE #c -q ann");
    assert_eq!(
        try_join(&bob, "c", ""),
        Ok(MemberModes::FOUNDER | MemberModes::OPERATOR)
    );
}

fn access_works_on_any_server() {
    let mut scene = Scene::start("");
    scene.me.join("#mine");
    scene.me.request("MODE #mine +i", "MODE #mine +i");
    let cat = Peer::connect(scene.server.port(), "cat");
    order(
        &mut scene.me,
        "access #mine add bob op",
        "bob is a lasting operator",
    );
    order(
        &mut scene.me,
        "access #mine add cat member",
        "cat needs no invitation",
    );
    wait_for("cat to get in", || try_join(&cat, "mine", "").ok());
    for _ in 0..2 {
        wait_for("bob to get in", || try_join(&scene.bob, "mine", "").ok());
        scene.me.expect("MODE #mine +o bob");
        scene.me.request("KICK #mine bob", "KICK *");
    }
    order(
        &mut scene.me,
        "access #mine remove cat",
        "cat is off the access list",
    );
    scene.me.request("MODE #mine I", "347 *");
    cat.leave("mine");
    assert_eq!(try_join(&cat, "mine", ""), refused(Status::NotInvited));
}

fn bouncer_applies_its_own_list_after_a_restart() {
    let mut scene = Scene::start("");
    order(
        &mut scene.me,
        "access #c add bob op",
        "You are not an operator of #c",
    );
    scene.me.join("#mine");
    order(
        &mut scene.me,
        "founder #mine bob",
        "cannot hand a channel over",
    );
    order(
        &mut scene.me,
        "access #mine add bob op",
        "while you are an operator there",
    );
    scene.bouncer.restart();
    let mut me = scene.bouncer.device("me@a", "");
    wait_for("the channel", || {
        me.request("TOPIC #mine :back", "TOPIC * || 4* || 263 * || FAIL *")
            .matching("TOPIC *")
            .first()
            .map(drop)
    });
    scene.bob.join("mine");
    me.expect("MODE #mine +o bob");
    order(&mut me, "access #mine list", "bob: op, ");
}

fn forgotten_channel_is_restored() {
    let mut scene = Scene::on(Server::forgetful(), "");
    let _cat = Peer::connect(scene.server.port(), "cat");
    scene.me.join("#mine");
    scene.me.request("MODE #mine +b eve", "MODE #mine +b *");
    scene
        .me
        .request("MODE #mine +sikl sesame 9", "MODE #mine +*");
    let key = key_pair("cat")
        .public()
        .fingerprint()
        .to_string()
        .replace(' ', "");
    scene.me.request("WHOIS cat", "318 *");
    scene
        .me
        .request(&format!("MODE #mine +I $key:{key}"), "MODE #mine +I *");
    scene.bouncer.stop();
    scene.server.kill();
    if !scene.server.is_silcd() {
        std::fs::remove_file(
            scene
                .server
                .site(Site::Near)
                .data_dir()
                .join("server/state.json"),
        )
        .unwrap();
    }
    scene.server.run();
    scene.bouncer.run();
    let mut me = scene.bouncer.device("me@a", "");
    me.expect("NOTICE #mine :*had forgotten this channel. Its modes and lists are set again*");
    me.request("MODE #mine", "324 *")
        .one("324 * #mine +niskl sesame 9");
    me.request("MODE #mine b", "368 *").one("367 * #mine eve*");
    let [cat, dan] = ["cat", "dan"].map(|it| Peer::connect(scene.server.port(), it));
    assert_eq!(
        try_join(&dan, "mine", "sesame"),
        refused(Status::NotInvited)
    );
    assert_eq!(try_join(&cat, "mine", "sesame"), Ok(MemberModes::empty()));
}
