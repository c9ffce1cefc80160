//! Typing, replies, reactions and redactions between two bouncers.

use super::*;

tests! {
    typing_passes_and_is_never_stored,
    typing_is_not_held,
    reply_and_reaction_name_each_sides_msgid_live_and_later,
    same_words_twice_are_told_apart,
    held_remarks_find_their_held_messages,
    remarks_go_under_the_key_and_are_sealed_at_rest,
    remarks_work_with_history_off,
    redaction_is_for_the_author_or_an_operator,
    redaction_by_another_key_is_ignored,
    bad_tags_are_refused_or_dropped,
}

fn typing_passes_and_is_never_stored() {
    let mut pair = Pair::start();
    let mut tablet = pair.ours.device("me@tablet", MODERN);
    let mut old = pair.theirs.device("ann@old", "");
    for target in ["#c", "ann"] {
        pair.me
            .send(&format!("@+typing=active;+other=x TAGMSG {target}"));
        for device in [&mut pair.ann, &mut tablet, &mut pair.me] {
            let line = device.expect(&format!(":me!* TAGMSG {target}"));
            assert_eq!(
                (line.tag("+typing"), line.tags.get("+other")),
                ("active", None)
            );
        }
    }
    old.fence().none("TAGMSG * || PRIVMSG *");
    let mut late = pair.theirs.device("ann@late", MODERN);
    late.fence().none("TAGMSG *");
    late.batch("CHATHISTORY LATEST #c * 10").none("TAGMSG *");
    pair.me
        .ask("@+typing=active TAGMSG nobody,#nowhere")
        .none("4* || FAIL *");
}

fn typing_is_not_held() {
    let server = Server::options()
        .built_in()
        .set("server.hold_size", "'256 KiB'")
        .start();
    let (mut scene, flags) = (
        Scene::on(server, ""),
        silc::MessageFlags::from_bits_retain(0x4000),
    );
    let mut config = Peer::config("cat");
    config.hold = true;
    let cat = Peer::open(scene.server.port(), config);
    cat.expect("Ready *");
    cat.join("c");
    scene.me.request("SILC detach", "*Detached; the server*");
    for _ in 0..2000 {
        let data = b"typing".to_vec();
        cat.with(|it| it.send_channel(&channel("c"), silc::Message { flags, data }))
            .unwrap();
    }
    cat.say("c", "at last");
    cat.sync();
    scene
        .me
        .request("SILC connect", "*Resumed the session*")
        .one("PRIVMSG #c :at last");
    scene.me.seen().to_vec().none("*typing || *Messages lost*");
}

fn reply_and_reaction_name_each_sides_msgid_live_and_later() {
    for (there, back) in [("#c", "#c"), ("ann", "me")] {
        let mut pair = Pair::start();
        let [ours, theirs] = pair.say(there, "lunch?");
        pair.theirs.restart();
        pair.ann = pair.theirs.device("ann@a", MODERN);
        pair.ann
            .send(&format!("@+draft/reply={theirs} PRIVMSG {back} :yes"));
        pair.ann.send(&format!(
            "@+reply={theirs};+draft/react=a\\sb\\:👍 TAGMSG {back}"
        ));
        pair.ann.send(&format!(
            "@+reply={theirs};+draft/unreact=a\\sb\\:👍 TAGMSG {back}"
        ));
        pair.ann.send(&format!("PRIVMSG {back} :done"));
        let check = |lines: &[Line], id: &str| {
            let lines = lines.matching(":ann!* PRIVMSG * || :ann!* TAGMSG *");
            let [reply, react, unreact, plain] = lines[..] else {
                panic!("{lines:?}");
            };
            for line in [reply, react, unreact] {
                assert_eq!((line.tag("+reply"), line.tag("+draft/reply")), (id, id));
            }
            assert_eq!((reply.text(), react.tag("+draft/react")), ("yes", "a b;👍"));
            assert_eq!(unreact.tag("+draft/unreact"), "a b;👍");
            assert_eq!(plain.tags.get("+reply"), None);
        };
        check(&pair.me.until("PRIVMSG * :done"), &ours);
        check(&pair.ann.until("PRIVMSG * :done"), &theirs);

        pair.ours.restart();
        let mut late = pair.ours.device("me@late", MODERN);
        check(&late.until("PRIVMSG * :done"), &ours);
        check(
            &late.batch(&format!("CHATHISTORY LATEST {there} * 10")),
            &ours,
        );
        let mut plain = pair.ours.device("me@plain", "batch draft/chathistory");
        let page = plain.batch(&format!("CHATHISTORY LATEST {there} * 2"));
        assert_eq!(page.len(), 2, "{page:?}");
    }
}

fn same_words_twice_are_told_apart() {
    let mut pair = Pair::start();
    let ids = [(); 3].map(|()| pair.say("#c", "ok"));
    for [ours, theirs] in [&ids[1], &ids[0], &ids[2]] {
        pair.ann
            .send(&format!("@+reply={theirs};+draft/react=x TAGMSG #c"));
        assert_eq!(pair.me.expect("TAGMSG #c").tag("+reply"), ours);
    }
}

fn held_remarks_find_their_held_messages() {
    let mut pair = Pair::on(Server::options().built_in().start());
    pair.theirs.stop();
    let ids = ["kept", "oops"].map(|text| {
        pair.me.send(&format!("PRIVMSG #c :{text}"));
        pair.me
            .expect(&format!("PRIVMSG #c :{text}"))
            .tag("msgid")
            .to_owned()
    });
    pair.me.send("@+typing=active TAGMSG #c");
    pair.me
        .send(&format!("@+reply={};+draft/react=x TAGMSG #c", ids[0]));
    pair.me.send(&format!("REDACT #c {}", ids[1]));
    pair.me.request(
        &format!("@+reply={} PRIVMSG #c :last", ids[0]),
        "PRIVMSG #c :last",
    );
    pair.theirs.run();
    let lines = pair
        .theirs
        .device("ann@a", MODERN)
        .until("PRIVMSG #c :last");
    let kept = lines.one("PRIVMSG #c :kept").tag("msgid");
    assert_eq!(lines.one("TAGMSG #c").tag("+reply"), kept);
    assert_eq!(lines.one("PRIVMSG #c :last").tag("+reply"), kept);
    lines.one("REDACT #c *");
    let mut late = pair.theirs.device("ann@late", MODERN);
    let history = late.batch("CHATHISTORY LATEST #c * 10");
    assert_eq!(history.texts(":me!* PRIVMSG *"), ["kept", "last"]);
}

fn remarks_go_under_the_key_and_are_sealed_at_rest() {
    let mut pair = Pair::start();
    let bob = Peer::connect(pair.server.port(), "bob");
    bob.join("c");
    pair.me.expect(":bob!* JOIN *");
    pair.me.service("key channel #c set hunter2");
    pair.ann.service("key channel #c set hunter2");
    let [ours, theirs] = pair.say("#c", "the plan");
    pair.ann
        .send(&format!("@+reply={theirs};+draft/react=splendid TAGMSG #c"));
    let line = pair.me.expect("TAGMSG #c");
    assert_eq!(
        (line.tag("+reply"), line.tag("silcbnc/key")),
        (&*ours, "private")
    );
    pair.ann.service("key channel #c unset");
    pair.ann.send("PRIVMSG #c :in the open");
    let mut heard = bob.until("message ann c :in the open");
    heard.retain(|it| it.starts_with("message "));
    assert_eq!(heard.len(), 1, "{heard:?}");
    assert!(!is_on_disk(&pair.ours, "splendid") && !is_on_disk(&pair.theirs, "splendid"));
}

fn remarks_work_with_history_off() {
    let mut pair = Pair::start();
    pair.me.service("history off");
    pair.ann.service("channel #c history off");
    let [ours, theirs] = pair.say("#c", "fleeting");
    pair.ann
        .send(&format!("@+reply={theirs} PRIVMSG #c :indeed"));
    assert_eq!(pair.me.expect("PRIVMSG #c :indeed").tag("+reply"), ours);
    pair.me.send(&format!("REDACT #c {ours}"));
    pair.ann.expect(&format!(":me!* REDACT #c {theirs}"));
}

fn redaction_is_for_the_author_or_an_operator() {
    let mut pair = Pair::start();
    let mut absent = pair.theirs.device("ann@absent", MODERN);
    let [ours, theirs] = pair.say("#c", "xyzzyplugh");
    absent.expect("PRIVMSG #c :xyzzyplugh");
    absent.acknowledge();
    drop(absent);
    let refusal = pair.ann.ask(&format!("REDACT #c {theirs}"));
    refusal.one("FAIL REDACT REDACT_FORBIDDEN #c *");
    let elsewhere = pair.me.ask(&format!("REDACT ann {ours}"));
    elsewhere.one("FAIL REDACT UNKNOWN_MSGID ann *");

    pair.me.send(&format!("REDACT #c {ours} :wrong window"));
    pair.me
        .expect(&format!(":me!* REDACT #c {ours} :wrong window"));
    let redaction = format!(":me!* REDACT #c {theirs} :wrong window");
    pair.ann.expect(&redaction);
    pair.theirs.device("ann@absent", MODERN).expect(&redaction);
    for (device, bouncer) in [(&mut pair.me, &pair.ours), (&mut pair.ann, &pair.theirs)] {
        device.batch("CHATHISTORY LATEST #c * 10").none("PRIVMSG *");
        assert!(device.batch("SEARCH text=xyzzyplugh").is_empty());
        wait_for("the text to go", || {
            (!is_on_disk(bouncer, "xyzzyplugh")).then_some(())
        });
    }

    pair.ann.send("PRIVMSG #c :spam");
    let ids = [&mut pair.me, &mut pair.ann].map(|it| it.expect("PRIVMSG #c :spam"));
    pair.me.send(&format!("REDACT #c {}", ids[0].tag("msgid")));
    pair.ann
        .expect(&format!(":me!* REDACT #c {}", ids[1].tag("msgid")));

    let [ours, theirs] = pair.say("ann", "in private");
    pair.ann
        .ask(&format!("REDACT me {theirs}"))
        .one("FAIL REDACT REDACT_FORBIDDEN *");
    pair.me.send(&format!("REDACT ann {ours}"));
    pair.ann.expect(&format!(":me!* REDACT ann {theirs}"));
}

fn redaction_by_another_key_is_ignored() {
    let mut pair = Pair::start();
    let bob = Peer::connect(pair.server.port(), "bob");
    bob.join("c");
    pair.me.expect(":bob!* JOIN *");
    let [ours, _] = pair.say("#c", "stays");
    pair.me
        .send(&format!("@+reply={ours};+draft/react=x TAGMSG #c"));
    let is_data = |it: &silc::Event| matches!(it, silc::Event::Message { message, .. } if translate::is_remark(message));
    let silc::Event::Message { message, .. } = bob.expect_event("a reaction", is_data) else {
        unreachable!()
    };
    let data = String::from_utf8(message.data.clone()).unwrap();
    for data in [data.replace("react=", "redact="), data] {
        let (flags, data) = (message.flags, data.into_bytes());
        bob.with(|it| it.send_channel(&channel("c"), silc::Message { flags, data }))
            .unwrap();
    }
    for device in [&mut pair.me, &mut pair.ann] {
        device.until(":bob!* TAGMSG #c").none("REDACT *");
        device
            .batch("CHATHISTORY LATEST #c * 10")
            .one("PRIVMSG #c :stays");
    }
}

fn bad_tags_are_refused_or_dropped() {
    let mut pair = Pair::start();
    let [ours, _] = pair.say("#c", "hi");
    for (tags, code) in [
        (
            format!("+reply={ours};+draft/react={}", "x".repeat(65)),
            "INVALID_PARAMS",
        ),
        (
            format!("+reply={ours};+draft/react=a\\nb"),
            "INVALID_PARAMS",
        ),
        (
            format!("+reply={ours};+draft/react=a;+draft/unreact=a"),
            "INVALID_PARAMS",
        ),
        ("+reply=1-1;+draft/react=a".into(), "UNKNOWN_MSGID"),
        ("+draft/react=a".into(), "UNKNOWN_MSGID"),
    ] {
        let answer = pair
            .me
            .request(&format!("@{tags} TAGMSG #c"), "FAIL * || TAGMSG *");
        answer.one(&format!("FAIL TAGMSG {code} #c *"));
    }
    pair.me.send(
        "@+typing=wildly TAGMSG #c\r\n@+reply=ffffffffffffffff-7fffffffffffffff PRIVMSG #c :text",
    );
    let lines = pair.ann.until("PRIVMSG #c :text");
    lines.none("TAGMSG *");
    assert_eq!(lines.one("PRIVMSG *").tags.get("+reply"), None);
}
