//! Messages: their kinds, lengths, encodings and CTCP.

use silc::{Event, Message, MessageFlags};

use crate::harness::*;

tests! {
    actions_notices_and_colours_pass_both_ways,
    long_and_multi_line_messages_lose_nothing,
    multiline_batch_is_one_silc_message,
    text_that_is_not_utf8_is_decoded,
    fallback_encoding_can_be_chosen,
    own_private_message_shows_on_other_devices,
    messages_to_a_stranger_keep_their_order,
    bad_messages_get_their_numerics,
    ctcp_is_answered_once_and_cannot_flood,
    ctcp_reply_reaches_the_device_that_asked,
}

fn flags_of(event: Event) -> MessageFlags {
    match event {
        Event::Message { message, .. } => message.flags - MessageFlags::UTF8,
        other => panic!("not a message: {other:?}"),
    }
}

fn say(peer: &Peer, flags: MessageFlags, data: &[u8]) {
    let message = Message {
        flags,
        data: data.into(),
    };
    peer.with(|client| client.send_channel(&channel("c"), message))
        .expect("a message");
}

fn actions_notices_and_colours_pass_both_ways() {
    let mut scene = Scene::start("");
    scene
        .me
        .send("PRIVMSG #c :\x01ACTION waves\x01\r\nNOTICE #c,bob :\x0304red\x0f");
    assert_eq!(
        flags_of(scene.bob.expect("message me c :waves")),
        MessageFlags::ACTION
    );
    assert_eq!(
        flags_of(scene.bob.expect("message me c :\x0304red\x0f")),
        MessageFlags::NOTICE
    );
    assert_eq!(
        flags_of(scene.bob.expect("private me :\x0304red\x0f")),
        MessageFlags::NOTICE
    );
    say(&scene.bob, MessageFlags::ACTION, b"nods");
    say(&scene.bob, MessageFlags::NOTICE, b"\x02bold\x02");
    scene.me.expect(":bob!* PRIVMSG #c :\x01ACTION nods\x01");
    scene.me.expect(":bob!* NOTICE #c :\x02bold\x02");
}

fn long_and_multi_line_messages_lose_nothing() {
    let mut scene = Scene::start("");
    let long = "aé€😀".repeat(200);
    scene.bob.say("c", &long);
    let pieces = scene.hear("end").texts("PRIVMSG *");
    assert!(pieces.len() > 5);
    assert_eq!(pieces.concat(), long + "end");
    scene.bob.say("c", "a\r\nPING :x");
    assert_eq!(
        scene.hear("end").texts(":bob!* PRIVMSG #c *"),
        ["a", "PING :x", "end"]
    );
    scene.me.seen().none("PING :x");
}

fn multiline_batch_is_one_silc_message() {
    let mut scene = Scene::start("batch message-tags draft/multiline");
    scene.me.send("BATCH +m draft/multiline #c");
    scene
        .me
        .send("@batch=m PRIVMSG #c :one \r\n@batch=m;draft/multiline-concat PRIVMSG #c :line");
    scene
        .me
        .send("@batch=m PRIVMSG #c :\r\n@batch=m PRIVMSG #c :two\r\nBATCH -m");
    scene.bob.expect("message me c :one line\n\ntwo");
    scene.bob.say("c", "x\n\ny");
    let lines = scene.me.until("BATCH -*");
    lines.one(":bob!* BATCH +* draft/multiline #c");
    assert_eq!(lines.texts("PRIVMSG *"), ["x", "", "y"]);
}

fn text_that_is_not_utf8_is_decoded() {
    let mut scene = Scene::start("");
    scene.me.send_raw(b"PRIVMSG #c :caf\xe9 \x80\n");
    scene.bob.expect("message me c :café €");
    say(&scene.bob, MessageFlags::empty(), b"na\xefve");
    scene.me.expect("PRIVMSG #c :naïve");
}

fn fallback_encoding_can_be_chosen() {
    let (server, mut bouncer) = (Server::start(), Bouncer::new());
    bouncer.set("irc.fallback_encoding", "'koi8-r'");
    let bouncer = bouncer.serve(&server.address());
    let mut scene = Scene::around(server, bouncer, "");
    scene.me.send_raw(b"PRIVMSG #c :\xc4\xc1\n");
    scene.bob.expect("message me c :да");
    say(&scene.bob, MessageFlags::empty(), b"\xce\xc5\xd4");
    scene.me.expect("PRIVMSG #c :нет");
}

fn own_private_message_shows_on_other_devices() {
    let mut scene = Scene::start("");
    let mut devices = [
        ("b", "echo-message"),
        ("c", "znc.in/self-message"),
        ("d", ""),
    ]
    .map(|(name, caps)| scene.bouncer.device(&format!("me@{name}"), caps));
    scene.me.send("PRIVMSG BOB :x");
    devices[0].expect(":me!* PRIVMSG bob :x");
    devices[1].expect(":me!* PRIVMSG bob :x");
    devices[2].expect(":bob!bob@* PRIVMSG me :<me> x");
    scene.me.fence().none("PRIVMSG *");
    scene
        .me
        .request("PRIVMSG me :note to self", ":me!* PRIVMSG me :note to self");
    scene.me.fence().none("PRIVMSG *");
}

fn messages_to_a_stranger_keep_their_order() {
    let mut scene = Scene::start("echo-message");
    let carol = Peer::connect(scene.server.port(), "carol");
    let texts: Vec<_> = (0..50).map(|n| n.to_string()).collect();
    let lines: Vec<_> = texts
        .iter()
        .map(|n| format!("PRIVMSG carol :{n}"))
        .collect();
    scene.me.send(&lines.join("\r\n"));
    assert_eq!(
        scene.me.until("PRIVMSG carol :49").texts("PRIVMSG *"),
        texts
    );
    let heard = carol.until("private me :49");
    let heard = heard
        .iter()
        .filter_map(|it| it.strip_prefix("private me :"));
    assert_eq!(heard.collect::<Vec<_>>(), texts);
}

fn bad_messages_get_their_numerics() {
    let mut scene = Scene::start("");
    scene.me.request("PRIVMSG", "411 me *");
    scene.me.request("PRIVMSG #c", "412 me *");
    scene.me.request("PRIVMSG #c :", "412 me *");
    scene.me.request("PRIVMSG nobody :hello", "401 me nobody *");
    scene.me.request("PRIVMSG #€ :hello", "403 me #€ *");
    scene
        .me
        .request("PRIVMSG a,b,c,d,e,f,g,h,i :hello", "407 me i *");
}

fn ctcp_is_answered_once_and_cannot_flood() {
    let mut scene = Scene::start("");
    let mut other = scene.bouncer.device("me@b", "");
    scene.bob.tell("me", "\x01VERSION\x01");
    scene.bob.tell("me", "done");
    other.until("PRIVMSG me :done").none("*VERSION*");
    scene.me.send("PRIVMSG bob :end");
    let mut replies = scene.bob.until("private me :end");
    replies.retain(|event| event.contains('\x01'));
    assert!(matches!(&replies[..], [only] if only.starts_with("private me :\x01VERSION silcbnc")));

    for n in 0..50 {
        scene.bob.say("c", &format!("\x01PING {n}\x01"));
    }
    scene.hear("done").none("*\x01*");
    scene.me.send("PRIVMSG bob :end");
    let replies = scene.bob.until("private me :end");
    assert_eq!(replies[0], "private me :\x01PING 0\x01");
    assert!(replies.len() < 10, "{replies:?}");
    let mut late = scene.bouncer.device("me@c", "");
    late.fence().none("*VERSION* || *PING 0*");
}

fn ctcp_reply_reaches_the_device_that_asked() {
    let mut scene = Scene::start("");
    let mut other = scene.bouncer.device("me@b", "");
    scene.me.send("PRIVMSG bob :\x01PING 42\x01");
    scene.bob.expect("private me :\x01PING 42\x01");
    let (me, mut reply) = (scene.bob.find("me"), Message::text("\x01PING 42\x01"));
    reply.flags |= MessageFlags::NOTICE;
    scene
        .bob
        .with(|client| client.send_private(me, reply))
        .expect("a message");
    scene.me.expect(":bob!* NOTICE me :\x01PING 42\x01");
    scene.hear("end");
    other.until("PRIVMSG #c :end").none("*PING 42*");
}
