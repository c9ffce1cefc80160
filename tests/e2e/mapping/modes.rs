//! MODE for channels, members, lists and ourselves.

use silc::{ChannelModes, JoinOptions, MemberModes, RequestError, Status, UserModes};

use super::channels::{flags, set_modes};
use crate::harness::*;

tests! {
    several_changes_in_a_line_all_take_effect,
    passphrase_can_be_replaced_and_is_not_stored,
    what_silc_lacks_is_refused_clearly,
    message_that_would_vanish_gets_404,
    bans_are_set_listed_and_lifted,
    ban_holds_although_another_client_has_listed_it_in_other_case,
    ban_of_a_numbered_nick_or_a_key_hits_only_that_person,
    invite_list_opens_an_invite_only_channel,
    user_modes_reach_the_server_and_every_device,
    listed_key_gets_into_its_channel,
    founder_key_regains_a_permanent_channel,
}

/// The scene, with bob also on `#own`, which we founded.
pub(super) fn as_founder() -> Scene {
    let mut scene = Scene::start("");
    scene.me.join("#own");
    scene.bob.join("own");
    scene.me.expect(":bob!* JOIN #own");
    scene
}

pub(super) fn try_join(peer: &Peer, passphrase: Option<&str>) -> Result<(), RequestError> {
    let options = JoinOptions {
        passphrase: passphrase.map(Into::into),
        ..JoinOptions::default()
    };
    peer.request(|client| client.join(&channel("own"), options))
        .map(drop)
}

fn several_changes_in_a_line_all_take_effect() {
    let mut scene = as_founder();
    scene
        .me
        .request("MODE #own +tlo-s 5 BOB", ":me!* MODE #own +o bob")
        .one(":me!* MODE #own +tl 5");
    scene.me.request("MODE #own", "324 me #own +ntl 5");
    scene.bob.expect("MemberModes *");
    let seen = scene.bob.with(|client| {
        let own = client.channel(&channel("own")).expect("the channel");
        (own.modes(), own.limit(), own.member(client.me()))
    });
    let modes = ChannelModes::TOPIC_LOCK | ChannelModes::LIMIT;
    assert_eq!(seen, (modes, Some(5), Some(MemberModes::OPERATOR)));

    scene.me.request("MODE #own +l 7", "MODE #own +l 7");
    scene.me.request("MODE #own -l+s", "MODE #own +s-l");
    scene.me.request("NAMES #own", "353 me @ #own :~me @bob");
    set_modes(
        &scene.bob,
        "c",
        flags(ChannelModes::INVITE_ONLY | ChannelModes::SILENCE_OPERATORS),
    );
    scene.me.expect(":bob!* MODE #c +iM");
    scene.me.request("MODE #c -i", "482 me #c *");
}

fn passphrase_can_be_replaced_and_is_not_stored() {
    let mut scene = as_founder();
    let carol = Peer::connect(scene.server.port(), "carol");
    scene.me.request("MODE #own +k first", "MODE #own +k first");
    scene
        .me
        .request("MODE #own +k second", "MODE #own +k second");
    scene.me.request("MODE #own", "324 me #own +nk second");
    assert_eq!(
        try_join(&carol, Some("first")),
        Err(RequestError::Refused(Status::BadPassword))
    );
    assert_eq!(try_join(&carol, Some("second")), Ok(()));
    scene.me.request("MODE #own -k", "MODE #own -k *");

    let caps = "batch server-time message-tags draft/chathistory draft/event-playback";
    let history = scene
        .bouncer
        .device("me@b", caps)
        .batch("CHATHISTORY LATEST #own * 50");
    history.one(":carol!* JOIN #own");
    history.none("*first* || *second*");
}

fn what_silc_lacks_is_refused_clearly() {
    let mut scene = as_founder();
    let lines = scene
        .me
        .request("MODE #own +vo nobody bob", "MODE #own +o bob");
    lines.one("472 me v :*no voice*");
    scene.me.request("MODE #own +z", "472 me z *");
    scene.me.request("MODE #own -n", "696 me #own n *");
    scene
        .me
        .request("MODE #own +l many", "696 me #own l many *");
    scene
        .me
        .request("MODE #own +E rot13", "696 me #own E rot13 *");
    scene.me.request("MODE #own +q bob", "696 me #own q bob *");
    scene.me.request("MODE #own +o nobody", "401 me nobody *");
    scene.me.request("MODE #own +o", "461 me MODE *");
    scene
        .me
        .request("MODE #elsewhere +t", "403 me #elsewhere *");
    scene.me.request("MODE bob +i", "502 *");
    scene.me.request("MODE me +z", "501 *");
}

fn message_that_would_vanish_gets_404() {
    let mut scene = Scene::start("echo-message");
    let me = scene.bob.find("me");
    let (quiet, none) = (MemberModes::QUIET, MemberModes::empty());
    let change = |set, unset| {
        scene
            .bob
            .request(|client| client.change_member_modes(&channel("c"), me, set, unset))
    };
    change(quiet, none).expect("a change");
    scene.me.expect(":bob!* MODE #c +Q me");
    assert_eq!(
        scene.me.request("PRIVMSG #c :quiet", "404 me #c *").len(),
        1
    );
    change(none, quiet).expect("a change");
    set_modes(&scene.bob, "c", flags(ChannelModes::SILENCE_USERS));
    scene.me.expect(":bob!* MODE #c +m");
    assert_eq!(
        scene
            .me
            .request("PRIVMSG #c :silenced", "404 me #c *")
            .len(),
        1
    );
    scene
        .me
        .request("PRIVMSG #elsewhere :outside", "404 me #elsewhere *");

    let [deaf, away] = ["deaf", "away"].map(|nick| Peer::connect(scene.server.port(), nick));
    deaf.request(|it| it.change_user_modes(UserModes::BLOCK_PRIVATE_MESSAGES, UserModes::empty()))
        .expect("a change");
    away.request(silc::Client::detach).expect("a detach");
    away.expect("closed *");
    scene.me.service("key auto off");
    scene
        .me
        .request("PRIVMSG deaf :hello", "404 me deaf :*private key*")
        .none("PRIVMSG *");
    scene
        .me
        .request("PRIVMSG away :hello", "404 me away :*detached*")
        .none("PRIVMSG *");
}

fn ban_holds_although_another_client_has_listed_it_in_other_case() {
    let mut scene = as_founder();
    let carol = Peer::connect(scene.server.port(), "carol");
    scene.me.request("MODE #own +o bob", "MODE #own +o bob");
    scene.talk("every server knows");
    let own = silc::ChannelName::new("own").expect("a name");
    let plain = silc::ListChange::Add(vec![silc::ListEntry::Mask("CAROL!*@*".into())]);
    (scene.bob.request(|it| it.ban_list(&own, Some(plain)))).expect("a ban");
    scene.talk("every server knows");
    scene.me.request("MODE #own b", "368 *");
    scene.me.request("MODE #own b", "367 * CAROL!*");
    scene.me.request("MODE #own +b carol", "MODE #own +b *");
    scene.talk("every server knows");
    let banned = Err(RequestError::Refused(Status::BannedFromChannel));
    assert_eq!(try_join(&carol, None), banned);
}

fn bans_are_set_listed_and_lifted() {
    let mut scene = as_founder();
    let [carol, odd] = ["carol", "[x]"].map(|nick| Peer::connect(scene.server.port(), nick));
    let banned = Err(RequestError::Refused(Status::BannedFromChannel));
    scene
        .me
        .request("MODE #own +bb carol [x]!*@*", "MODE #own +b ?x?!*")
        .one(":me!* MODE #own +b carol!*@*");
    scene.talk("every server knows");
    assert_eq!(try_join(&carol, None), banned);
    assert_eq!(try_join(&odd, None), banned);
    for _ in ["from memory", "from the server"] {
        let mut masks = scene.me.request("MODE #own b", "368 *").texts("367 *");
        masks.sort();
        assert_eq!(masks, ["?x?!*@*", "carol!*@*"]);
    }
    scene
        .me
        .request("MODE #own -b CAROL!*@*", "MODE #own -b carol!*@*");
    scene.talk("every server knows");
    assert_eq!(try_join(&carol, None), Ok(()));
    scene.me.request("MODE #c +b carol", "482 me #c *");
    scene.me.request("MODE #c +b", "368 me #c *");
}

fn ban_of_a_numbered_nick_or_a_key_hits_only_that_person() {
    let mut scene = as_founder();
    let twin = super::names::twin(&scene.server, "bob", "twin");
    let banned = Err(RequestError::Refused(Status::BannedFromChannel));
    twin.join("c");
    scene.me.expect(":bob|2!* JOIN #c");
    scene
        .me
        .request("MODE #own +b bob|2!*@*", "MODE #own +b bob|2!*@*");
    scene.talk("every server knows");
    assert_eq!(try_join(&twin, None), banned);
    scene.bob.leave("own");
    assert_eq!(try_join(&scene.bob, None), Ok(()));
    scene
        .me
        .request("MODE #own -b bob|2", "MODE #own -b bob|2!*@*");

    let set = scene
        .me
        .request("MODE #own +b $key:bob|2", "MODE #own +b $key:*");
    let key = set.one("MODE *").text();
    assert_eq!(
        key[5..],
        key_pair("twin")
            .public()
            .fingerprint()
            .to_string()
            .replace(' ', "")
    );
    scene.talk("every server knows");
    assert_eq!(try_join(&twin, None), banned);
    scene
        .me
        .request(&format!("MODE #own -b {key}"), "MODE #own -b $key:*");
    scene.talk("every server knows");
    assert_eq!(try_join(&twin, None), Ok(()));
}

fn invite_list_opens_an_invite_only_channel() {
    let mut scene = as_founder();
    let carol = Peer::connect(scene.server.port(), "carol");
    scene.me.request("MODE #own +i", "MODE #own +i");
    assert_eq!(
        try_join(&carol, None),
        Err(RequestError::Refused(Status::NotInvited))
    );
    scene
        .me
        .request("MODE #own +I carol", "MODE #own +I carol!*@*");
    scene
        .me
        .request("MODE #own I", "347 me #own *")
        .one("346 me #own carol!*@*");
    assert_eq!(try_join(&carol, None), Ok(()));
}

fn user_modes_reach_the_server_and_every_device() {
    let mut scene = Scene::start("");
    let mut other = scene.bouncer.device("me@b", "");
    scene.me.request("MODE me +BVo", "MODE me :+BV");
    other.expect("MODE me :+BV");
    scene.me.request("MODE me", "221 me +iBV");
    scene
        .bob
        .request(|client| client.whois("me"))
        .expect("a whois");
    let me = scene.bob.find("me");
    scene.bob.expect("UserModes *ROBOT*");
    let modes = scene.bob.with(|client| client.peer(me).modes());
    assert_eq!(modes, UserModes::ROBOT | UserModes::BLOCK_INVITES);
}

fn listed_key_gets_into_its_channel() {
    let mut scene = as_founder();
    scene.me.request("MODE #own +A", "MODE #own +A");
    scene.me.request("PART #own", "PART #own");
    scene.me.join("#own");
    assert!(try_join(&Peer::connect(scene.server.port(), "carol"), None).is_err());
}

fn founder_key_regains_a_permanent_channel() {
    let mut scene = as_founder();
    scene.me.request("MODE #own +P", "MODE #own +P");
    scene.me.request("PART #own", "PART #own");
    scene.me.join("#own").one("353 * :me bob");
    let lines = scene.me.request(
        "PRIVMSG *silc :founder #own",
        ":*silc!* :You are the founder of #own.",
    );
    lines.one("MODE #own +qo me me");
    scene
        .me
        .request("PRIVMSG *silc :founder #c", ":*silc!*")
        .none("MODE * || *You are the founder*");
}
