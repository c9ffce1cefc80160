//! Accounts, real names, away texts, pinned and muted conversations, prefix search and links.

use super::*;

tests! {
    pinned_key_is_an_account_whatever_the_nick,
    setname_sets_the_real_name_of_the_next_login,
    away_text_reaches_whois_and_away_notify,
    labels_are_shared_by_devices_and_kept,
    word_with_a_star_is_a_prefix,
    remote_device_gets_no_link_to_loopback,
}

fn pinned_key_is_an_account_whatever_the_nick() {
    let mut scene = Scene::start("account-tag extended-join message-tags");
    assert_eq!(
        scene.hear("a stranger").pop().unwrap().tags.get("account"),
        None
    );
    scene.me.service("getkey bob");
    assert_eq!(scene.hear("pinned").pop().unwrap().tag("account"), "bob");
    scene.bob.leave("c");
    (scene
        .bob
        .request(|client| client.set_nick(&nickname("rob"))))
    .unwrap();
    scene.bob.join("c");
    assert_eq!(
        scene.me.expect(":rob!* JOIN #c bob :*").tag("account"),
        "bob"
    );
    scene
        .me
        .request("WHOIS rob", "318 *")
        .one("330 me rob bob *");
    scene
        .me
        .request("WHO rob %na", "315 *")
        .one("354 me rob bob");

    let config = silc::ClientConfig::new(key_pair("impostor"), nickname("bob"));
    let impostor = Peer::open(scene.server.port(), config);
    impostor.expect("Ready *");
    impostor.join("c");
    let join = scene.me.expect(":bob* JOIN #c *");
    assert_eq!((join.get(1), join.tags.get("account")), (Some("*"), None));
}

fn setname_sets_the_real_name_of_the_next_login() {
    let mut scene = Scene::start("setname");
    let mut other = scene.bouncer.device("me@b", "setname");
    scene
        .me
        .request("SETNAME :Émile Z", ":me!* SETNAME :Émile Z");
    other
        .until("SETNAME :Émile Z")
        .one("NOTICE * :*next fresh login*");
    for bad in ["", &"x".repeat(400)] {
        let answer = scene
            .me
            .request(&format!("SETNAME :{bad}"), "FAIL * || SETNAME *");
        answer.one("FAIL SETNAME INVALID_REALNAME *");
    }
    scene.me.service("reconnect");
    scene.bob.expect("joined me c");
    wait_for("the new name", || {
        let lines = scene.me.request("WHOIS me", "318 *");
        (lines.texts("311 *") == ["Émile Z"]).then_some(())
    });
}

fn away_text_reaches_whois_and_away_notify() {
    let mut pair = Pair::start();
    pair.me.request("CAP REQ away-notify", "CAP * ACK *");
    for text in ["at lunch", "in a meeting"] {
        pair.ann.request(&format!("AWAY :{text}"), "306 *");
        // The bouncer answers before the server has heard.
        pair.ann.request("WHOIS ann", "318 *");
        let mut lines = pair.me.request("WHOIS ann", "318 *");
        lines.one(&format!("301 me ann :{text}"));
        lines.extend(pair.me.fence());
        assert_eq!(lines.texts(":ann!* AWAY *"), [text]);
    }
    pair.ann.request("AWAY", "305 *");
    pair.ann.request("WHOIS ann", "318 *");
    pair.me.request("WHOIS ann", "318 *").none("301 *");
}

fn labels_are_shared_by_devices_and_kept() {
    let caps = "batch draft/metadata-2";
    let mut scene = Scene::start(caps);
    let mut other = scene.bouncer.device("me@b", caps);
    other.request("METADATA * SUB soju.im/pinned", "770 me soju.im/pinned");
    scene.me.request(
        "METADATA #C SET soju.im/muted :1",
        "761 me #C soju.im/muted * 1",
    );
    scene
        .me
        .request("METADATA bob SET soju.im/pinned 1", "761 *");
    assert_eq!(
        other.expect("METADATA *").params,
        ["bob", "soju.im/pinned", "*", "1"]
    );
    scene
        .me
        .ask("METADATA #c SET url x")
        .one("FAIL METADATA KEY_INVALID url *");
    scene
        .me
        .ask("METADATA #c SET soju.im/muted 2")
        .one("FAIL METADATA VALUE_INVALID *");

    scene.bouncer.restart();
    let mut early = scene.bouncer.connect();
    early.send("CAP LS 302\r\nMETADATA * SUB soju.im/muted soju.im/pinned");
    early.login("me@c", caps);
    early.seen().one("METADATA #c soju.im/muted * 1");
    early.seen().one("METADATA bob soju.im/pinned * 1");
    early
        .batch("METADATA #c CLEAR")
        .one("761 me #c soju.im/muted * 0");
    assert_eq!(early.batch("METADATA #c LIST").texts("761 *"), ["0", "0"]);
}

fn word_with_a_star_is_a_prefix() {
    let mut scene = Scene::start("batch server-time soju.im/search");
    for text in ["Deployed today", "redeploy today", "deploys tomorrow"] {
        scene.hear(text);
    }
    let mut find = |query| {
        scene
            .me
            .batch(&format!("SEARCH text={query}"))
            .texts("PRIVMSG *")
    };
    assert_eq!(find("deploy*"), ["Deployed today", "deploys tomorrow"]);
    assert_eq!(find("deploy*\\stoday"), ["Deployed today"]);
    assert!(find("deploy").is_empty() && find("*").is_empty());
}

fn remote_device_gets_no_link_to_loopback() {
    let (server, mut bouncer) = (Server::start(), Bouncer::new());
    bouncer.listen("files.listen");
    bouncer.set("irc.trusted_proxies", "['127.0.0.1']");
    let bouncer = bouncer.serve(&server.address());
    let device = |address: &str, name: &str| {
        let mut device = bouncer.connect();
        device.send(&format!("PROXY TCP4 {address} 127.0.0.1 1000 6667"));
        device.login(name, "");
        device
    };
    let (mut near, mut far) = (
        device("127.0.0.1", "me@near"),
        device("192.0.2.1", "me@far"),
    );
    near.join("#c");
    let bob = Peer::connect(server.port(), "bob");
    bob.join("c");
    let data = b"Content-Type: image/png\r\n\r\nxx".into();
    let flags = silc::MessageFlags::DATA;
    bob.with(|it| it.send_channel(&channel("c"), silc::Message { flags, data }))
        .unwrap();
    near.expect("PRIVMSG #c :[file] * http://127.0.0.1:*");
    near.seen().one("005 *FILEHOST=http://127.0.0.1*");
    let mut late = device("192.0.2.1", "me@late");
    for device in [&mut far, &mut late] {
        device.expect("PRIVMSG #c :*[file] * silcbnc:/f/*");
        assert!(device.service("file list").contains("files.url"));
        device.ask("VERSION");
        device.seen().none("*http://*");
    }
}
