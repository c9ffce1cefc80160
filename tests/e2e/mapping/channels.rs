//! JOIN, PART, TOPIC, NAMES, LIST, WHO, INVITE and KICK.

use silc::{ChannelModes, ModeChange};

use crate::harness::*;

tests! {
    join_takes_lists_and_keys_and_zero_leaves_all,
    refused_join_gets_its_numeric,
    commands_sent_behind_a_join_see_its_outcome,
    topics_pass_both_ways_and_are_cut_safely,
    names_and_who_follow_each_devices_capabilities,
    attaching_and_syncing_send_nothing_upstream,
    list_and_names_show_channels_that_we_are_not_on,
    invitations_pass_both_ways,
    kicks_pass_both_ways,
    comings_and_goings_appear_in_their_irc_form,
    answers_carry_the_label_and_reach_only_the_asker,
    long_names_are_listed_whole_over_several_lines,
    three_hundred_members_are_listed_whole [Slow],
}

pub(super) fn set_modes(peer: &Peer, name: &str, change: ModeChange) {
    peer.request(|client| client.change_channel_modes(&channel(name), change))
        .expect("a change of modes");
}

pub(super) fn flags(set: ChannelModes) -> ModeChange {
    ModeChange {
        set,
        ..ModeChange::default()
    }
}

pub(super) fn passphrase(text: &str) -> ModeChange {
    ModeChange {
        passphrase: Some(text.into()),
        ..ModeChange::default()
    }
}

fn join_takes_lists_and_keys_and_zero_leaves_all() {
    let mut scene = Scene::start("");
    scene.bob.join("k");
    set_modes(&scene.bob, "k", passphrase("secret"));
    scene.me.send("join #k,##hash,#a%2cb secret");
    let mut lines = Vec::new();
    for _ in 0..3 {
        lines.extend(scene.me.until("366 *"));
    }
    for name in ["#k", "##hash", "#a%2cb"] {
        lines.one(&format!(":me!* JOIN {name}"));
    }
    scene.bob.join("a,b");
    scene.me.expect(":bob!* JOIN #a%2cb");

    assert!(scene.me.ask("JOIN #K").is_empty());
    scene.me.send("JOIN 0");
    let mut parted: Vec<_> = (0..4)
        .map(|_| scene.me.expect(":me!* PART *").params[0].clone())
        .collect();
    parted.sort();
    assert_eq!(parted, ["##hash", "#a%2cb", "#c", "#k"]);
    scene.me.request("PART #c", "442 me #c *");
}

fn refused_join_gets_its_numeric() {
    let mut scene = Scene::start("");
    let limit = ModeChange {
        limit: Some(1),
        ..ModeChange::default()
    };
    for (name, change, code) in [
        ("k", passphrase("secret"), 475),
        ("i", flags(ChannelModes::INVITE_ONLY), 473),
        ("l", limit, 471),
    ] {
        scene.bob.join(name);
        set_modes(&scene.bob, name, change);
        scene.me.request(
            &format!("JOIN #{name} wrong"),
            &format!("{code} me #{name} *"),
        );
    }
    scene.me.request("JOIN nohash", "403 me nohash *");
    scene.me.request("JOIN #€", "476 me #€ *");
    scene
        .me
        .request("JOIN #c@elsewhere", "476 me #c@elsewhere *");
    scene.me.request("JOIN", "461 me JOIN *");
    scene.me.request("FROBNICATE", "421 me FROBNICATE *");
}

fn commands_sent_behind_a_join_see_its_outcome() {
    let mut scene = Scene::start("echo-message");
    scene.me.send(
        "JOIN #n\r\nPRIVMSG #n :one\r\nTOPIC #n :new\r\nPRIVMSG #n :two\r\nTOPIC #n\r\nPART #n",
    );
    let lines = scene.me.until(":me!* PART #n");
    let commands: Vec<_> = lines.iter().map(|line| line.command.as_str()).collect();
    let expected = [
        "JOIN", "353", "366", "PRIVMSG", "TOPIC", "PRIVMSG", "332", "333", "PART",
    ];
    assert_eq!(commands, expected);
    assert_eq!(lines.texts("PRIVMSG *"), ["one", "two"]);
}

fn topics_pass_both_ways_and_are_cut_safely() {
    let mut scene = Scene::start("");
    scene.me.request("TOPIC #c", "331 me #c *");
    let set = |text| {
        scene
            .bob
            .request(|client| client.set_topic(&channel("c"), text))
    };
    set("a\r\nPING :x").expect("a topic");
    scene.me.expect(":bob!* TOPIC #c :a  PING :x");
    let lines = scene.me.request("TOPIC #c", "333 *");
    lines.one("332 me #c :a  PING :x");
    assert!(!lines.one("333 me #c bob!*").raw.contains(" :"));

    scene.me.send(&format!("TOPIC #c :{}", "€".repeat(100)));
    scene.bob.expect(&format!("topic me c :{}", "€".repeat(85)));
    scene.me.request("TOPIC #c :", ":me!* TOPIC #c :");
    scene.me.request("TOPIC #c", "331 me #c *");
    set_modes(&scene.bob, "c", flags(ChannelModes::TOPIC_LOCK));
    scene.me.request("TOPIC #c :mine", "482 me #c *");
    scene.me.request("TOPIC #elsewhere", "403 me #elsewhere *");
}

fn names_and_who_follow_each_devices_capabilities() {
    let mut scene = Scene::start("");
    assert_eq!(scene.me.ask("NAMES #C").texts("353 me = #c *"), ["me ~bob"]);
    let who = scene.me.request("WHO #c", "315 me #c *");
    who.one("352 me #c bob * bob H~ :0 bob");
    who.one("352 me #c * me H :0 *");

    let caps = "multi-prefix userhost-in-names extended-join";
    let mut rich = scene.bouncer.device("me@b", caps);
    let burst = rich.until("366 *");
    assert_eq!(burst.one("JOIN #c *").params.len(), 3);
    burst.one("353 me = #c :me!*@* ~@bob!bob@*");
    let hexchat = rich.request("WHO #c %chtsunfra,152", "315 *");
    hexchat.one("354 me 152 #c bob * bob H~@ 0 :bob");
    let weechat = rich.request("WHO #c %cuhsnfdar", "315 *");
    assert_eq!(weechat.one("354 * bob H~@ *").params.len(), 10);
    rich.request("WHO BOB %n", "315 me BOB *").one("354 me bob");
    rich.request("WHO b* %n", "315 *").one("354 me bob");
    assert_eq!(rich.request("WHO nobody", "315 me nobody *").len(), 1);

    let carol = Peer::connect(scene.server.port(), "carol");
    rich.request("WHO carol %nr", "315 *")
        .one("354 me carol :carol");
    carol.join("c");
    rich.expect(":carol!* JOIN #c * :carol");
    assert_eq!(scene.me.expect(":carol!* JOIN *").params, ["#c"]);
}

fn attaching_and_syncing_send_nothing_upstream() {
    let server = Server::start();
    let relay = Relay::to(server.near_port());
    let mut scene = Scene::around(server, Bouncer::start(&relay.address()), "");
    scene.me.join("#own");
    scene.talk("settled");
    let sent = relay.sent();
    let mut irssi = scene.bouncer.device("me@b", "multi-prefix away-notify");
    irssi.expect("366 me #own *");
    for name in ["#c", "#own"] {
        irssi.request(&format!("MODE {name}"), &format!("324 me {name} +n"));
        irssi.request(&format!("WHO {name}"), &format!("315 me {name} *"));
        irssi.request(&format!("MODE {name} b"), &format!("368 me {name} *"));
        irssi.request(&format!("NAMES {name}"), "366 *");
    }
    irssi.request("USERHOST me bob", "302 me :me=+* bob=+bob@*");
    irssi.request("ISON bob", "303 me :bob");
    assert!(irssi.ask("MODE me +i").is_empty());
    assert_eq!(relay.sent(), sent);
}

fn list_and_names_show_channels_that_we_are_not_on() {
    let mut scene = Scene::start("");
    scene.bob.join("open");
    scene
        .bob
        .request(|client| client.set_topic(&channel("open"), "come in"))
        .expect("a topic");
    scene.bob.join("hidden");
    set_modes(&scene.bob, "hidden", flags(ChannelModes::SECRET));
    let all = scene.me.request("LIST", "323 *");
    all.one("322 me #open 1 :come in");
    all.one("322 me #c 2 :");
    all.none("322 me #hidden *");
    scene.me.request("LIST >1", "323 *").one("322 *");
    scene.me.request("LIST #O*", "323 *").one("322 *");

    scene
        .me
        .request("NAMES #open", "366 me #open *")
        .one("353 me = #open :~bob");
    scene
        .me
        .request("WHO #open", "315 *")
        .one("352 me #open * bob H~ *");
    // A silcd under a router names the members of a secret channel that it has no client on.
    let skipped = usize::from(scene.server.is_linked());
    for name in &["#hidden", "#missing", "#€"][skipped..] {
        assert_eq!(scene.me.request(&format!("NAMES {name}"), "366 *").len(), 1);
    }
}

fn invitations_pass_both_ways() {
    let mut scene = Scene::start("");
    let mut other = scene.bouncer.device("me@b", "invite-notify");
    let carol = Peer::connect(scene.server.port(), "carol");
    scene.me.request("INVITE carol #c", "341 me carol #c");
    carol.expect("invited me c");
    other.expect(":me!* INVITE carol #c");
    scene.me.request("INVITE bob #c", "443 me bob #c *");
    scene.me.request("INVITE nobody #c", "401 me nobody *");
    scene.me.request("INVITE carol #x", "403 me #x *");

    carol.join("party");
    let me = carol.find("me");
    carol
        .request(|client| client.invite(&channel("party"), me))
        .expect("an invitation");
    scene.me.expect(":carol!* INVITE me #party");
}

fn kicks_pass_both_ways() {
    let mut scene = Scene::start("");
    scene.me.request("KICK #c bob", "482 me #c *");
    scene.me.request("KICK #c nobody", "441 me nobody #c *");
    scene.me.join("#own");
    scene.bob.join("own");
    scene.me.expect(":bob!* JOIN #own");
    let kept = "é".repeat(64);
    scene.me.request(
        &format!("KICK #own bob :{kept}é"),
        &format!(":me!* KICK #own bob :{kept}"),
    );
    scene.bob.expect(&format!("kicked bob own me :{kept}"));

    let me = scene.bob.find("me");
    scene
        .bob
        .request(|client| client.kick(&channel("c"), me, Some("out")))
        .expect("a kick");
    scene.me.expect(":bob!* KICK #c me :out");
    scene.me.request("PRIVMSG #c :hello?", "404 me #c *");
}

fn comings_and_goings_appear_in_their_irc_form() {
    let mut scene = Scene::start("");
    scene.me.join("#d");
    scene.bob.join("d");
    scene.bob.leave("c");
    scene.me.expect(":bob!* PART #c");
    scene.bob.join("c");
    scene
        .bob
        .request(|client| client.set_nick(&nickname("rob")))
        .expect("a nick");
    scene.bob.quit("hub.example leaf.example");
    let mut lines = scene.me.until("QUIT *");
    lines.extend(scene.me.fence());
    lines.one(":bob!* NICK :rob");
    lines.one(":rob!* QUIT :Quit: hub.example leaf.example");
}

fn answers_carry_the_label_and_reach_only_the_asker() {
    let mut scene = Scene::start("batch labeled-response message-tags echo-message");
    let mut other = scene.bouncer.device("me@b", "");
    other.expect("366 *");
    let whois = scene.me.batch("@label=w WHOIS bob");
    whois.one("311 me bob *");
    whois.one("318 me bob *");
    for (label, command, expected) in [
        ("m", "PRIVMSG #c :hi", "PRIVMSG #c :hi"),
        ("t", "TOPIC #c :new", "TOPIC #c :new"),
        ("e", "PART #x", "403 *"),
        ("n", "TAGMSG #c", "ACK"),
    ] {
        let answer = scene.me.labelled(label, command);
        assert!(answer.len() == 1 && answer[0].is(expected), "{answer:?}");
    }
    let join = scene.me.batch("@label=j JOIN #n");
    join.one(":me!* JOIN #n");
    join.one("366 me #n *");
    let seen = other.until("366 me #n *");
    seen.none("31* || 403 *");
    seen.one(":me!* TOPIC #c :new");
}

fn long_names_are_listed_whole_over_several_lines() {
    assert_listed_whole((0..16).map(|n| format!("{n:n>60}")).collect());
}

fn three_hundred_members_are_listed_whole() {
    assert_listed_whole((0..300).map(|n| format!("n{n:03}")).collect());
}

fn assert_listed_whole(mut nicks: Vec<String>) {
    nicks.sort();
    let server = Server::start();
    let connect = |nick: &String| {
        let peer = Peer::open(
            server.port(),
            silc::ClientConfig::new(key_pair("bob"), nickname(nick)),
        );
        peer.expect("Ready *");
        peer.join("big");
        peer
    };
    let _members: Vec<_> = nicks.iter().map(connect).collect();
    let bouncer = Bouncer::start(&server.address());
    let lines = bouncer.device("me", "userhost-in-names").join("#big");
    let texts = lines.texts("353 *");
    assert!(texts.len() > 2);
    let names = texts.iter().flat_map(|text| text.split(' '));
    let mut listed: Vec<_> = names
        .map(|name| {
            name.trim_start_matches('~')
                .split_once('!')
                .expect("a source")
                .0
        })
        .collect();
    listed.sort_unstable();
    assert_eq!(listed[0], "me");
    assert_eq!(listed[1..], nicks);
}
