//! MIME messages, and the flags that ask for or forbid an automatic answer.

use std::time::Instant;

use silc::mime::{self, Assembler, Limits, Piece};
use silc::{Event, Message, MessageFlags, Negotiation};

use super::*;

tests! {
    fragmented_image_arrives_whole_live_and_in_history,
    text_is_shown_in_its_charset_and_the_rest_is_linked,
    message_over_a_limit_is_dropped_with_a_word,
    file_under_a_private_key_is_sealed_at_rest,
    posted_file_reaches_a_channel_and_a_peer,
    acknowledgement_is_given_once_and_only_when_asked_for,
    two_away_users_do_not_loop,
    message_that_lacks_a_piece_is_given_up [Slow],
}

fn say(bob: &Peer, data: &[u8]) {
    let message = Message {
        flags: MessageFlags::DATA,
        data: data.into(),
    };
    bob.with(|client| client.send_channel(&channel("c"), message))
        .expect("a message that leaves");
}

fn tell(bob: &Peer, flags: MessageFlags, data: &[u8]) {
    let (me, message) = (
        bob.find("me"),
        Message {
            flags,
            data: data.into(),
        },
    );
    bob.with(|client| client.send_private(me, message))
        .expect("a message that leaves");
}

fn image(data: &[u8]) -> Vec<u8> {
    [b"Content-Type: image/png\r\n\r\n", data].concat()
}

#[track_caller]
fn next_message(bob: &Peer) -> Message {
    match bob.expect("message * || private *") {
        Event::Message { message, .. } => message,
        other => panic!("not a message: {other:?}"),
    }
}

fn fragmented_image_arrives_whole_live_and_in_history() {
    let (mut scene, web) = scene(&[]);
    let data = noise(400_000);
    let mut pieces: Vec<_> = mime::fragment(&image(&data), 1).collect();
    pieces.swap(1, 6);
    say(&scene.bob, &pieces.remove(0));
    scene.hear("meanwhile").none("*file*");
    pieces.iter().for_each(|piece| say(&scene.bob, piece));
    let live = scene
        .me
        .expect(":bob!* PRIVMSG #c :[file] file.png (image/png, 390.6 KiB) http://*");

    scene.bouncer.kill();
    scene.bouncer.run();
    let mut phone = scene
        .bouncer
        .device("me@phone", "batch draft/chathistory server-time");
    let history = phone.batch("CHATHISTORY LATEST #c * 10");
    assert_eq!(history.texts("PRIVMSG *"), ["meanwhile", live.text()]);
    assert!(download(&web, live.text()) == data);
}

fn text_is_shown_in_its_charset_and_the_rest_is_linked() {
    let (mut scene, web) = scene(&[]);
    for object in [
        &b"Content-Type: multipart/mixed; boundary=b\r\n\r\n\
           --b\r\nContent-Type: text/plain; charset=koi8-r\r\n\r\n\xc4\xc1\r\nQUIT\r\n\
           --b\r\nContent-Type: text/html\r\nContent-Transfer-Encoding: base64\r\n\r\nPGI+\r\n--b--"[..],
        b"Content-Type: text/plain; charset=utf-16le\r\n\r\n\xe9\0",
        b"Content-Type: multipart/mixed; boundary=b\r\n\r\n--b\r\n\r\ncut sh",
    ] {
        say(&scene.bob, object);
    }
    let texts = scene.hear("end").texts(":bob!* PRIVMSG #c *");
    let expected =
        "да|QUIT|[file] file (text/html, 3 B) *|é|[file] message.mime *broken multipart)|end";
    assert!(glob(expected, &texts.join("|")), "{texts:?}");
    assert_eq!(download(&web, &texts[2]), b"<b>");
    assert!(download(&web, &texts[4]).ends_with(b"cut sh"));
}

fn message_over_a_limit_is_dropped_with_a_word() {
    let (mut scene, web) = scene(&[("files.max_message", "100000"), ("files.quota", "150000")]);
    mime::fragment(&image(&noise(300_000)), 1).for_each(|piece| say(&scene.bob, &piece));
    (0..2).for_each(|_| say(&scene.bob, &image(&noise(50_000))));
    let texts = scene.hear("end").texts(":bob!* PRIVMSG #c *").join("|");
    assert!(
        glob(
            "(*larger than 97.7 KiB)|[file] * http://*|[file] * was not kept: *quota*|end",
            &texts
        ),
        "{texts}"
    );
    assert_eq!(texts.matches("dropped").count(), 1);

    upload(&web, "large", &noise(100_000));
    command(
        &mut scene.me,
        "file post large #c",
        "large is too large for a message*",
    );
}

fn message_that_lacks_a_piece_is_given_up() {
    let (mut scene, _) = scene(&[]);
    mime::fragment(&image(&noise(300_000)), 1)
        .skip(1)
        .for_each(|piece| say(&scene.bob, &piece));
    for _ in 0..9 {
        std::thread::sleep(PATIENCE / 2);
        scene.me.fence().none("*MIME*");
    }
    news(
        &mut scene.me,
        "A MIME message from bob on #c was dropped: *",
    );
    assert!(on_disk(&scene.bouncer).is_empty());
}

fn file_under_a_private_key_is_sealed_at_rest() {
    let (
        Scene {
            me, bob, bouncer, ..
        },
        web,
    ) = &mut scene(&[]);
    bob.with(|client| client.set_negotiation(Negotiation::Require));
    tell(bob, MessageFlags::DATA, &image(b"meet at noon"));
    let line = me.expect(":bob!* PRIVMSG me :*[file] file.png *");
    assert_eq!(download(web, line.text()), b"meet at noon");
    let disk = String::from_utf8_lossy(&on_disk(bouncer).concat()).into_owned();
    assert!(!disk.contains("noon") && !disk.contains(&path(line.text())[3..35]));
}

fn posted_file_reaches_a_channel_and_a_peer() {
    let (
        Scene {
            me, bob, bouncer, ..
        },
        web,
    ) = &mut scene(&[]);
    let (data, mut phone) = (noise(1_500_000), bouncer.device("me@phone", "echo-message"));
    let link = upload(web, "cat.jpg", &data);
    for target in ["#c", "bob"] {
        command(
            me,
            &format!("file post cat.jpg {target}"),
            "Transfer *: sending cat.jpg*",
        );
        let mut assembler = Assembler::new(Limits {
            size: 1 << 21,
            count: 2,
            time: PATIENCE,
        });
        let object = std::iter::repeat_with(|| next_message(bob)).find_map(|message| {
            assert!(message.flags.contains(MessageFlags::DATA));
            let piece = Piece::parse(&message.data).expect("MIME").expect("a piece");
            assembler
                .add((), piece, usize::MAX, Instant::now())
                .expect("a piece that fits")
        });
        let part = mime::parse(&object.expect("an object"))
            .expect("MIME")
            .remove(0);
        assert_eq!(
            (part.name.as_deref(), &*part.media_type),
            (Some("cat.jpg"), "image/jpeg")
        );
        assert!(part.data == data);
        phone.expect(&format!(
            ":me!* PRIVMSG {target} :[file] cat.jpg (image/jpeg, 1.4 MiB) {link}"
        ));
    }
    command(me, "file post cat.jpg #other", "You are not on #other.");
    let silence = silc::ModeChange {
        set: silc::ChannelModes::SILENCE_USERS,
        ..Default::default()
    };
    bob.request(|client| client.change_channel_modes(&channel("c"), silence))
        .expect("a mode change");
    me.expect("MODE #c *");
    command(
        me,
        "file post cat.jpg #c",
        "Transfer 3 (cat.jpg as a message to #c) failed: Not sent*",
    );
}

fn acknowledgement_is_given_once_and_only_when_asked_for() {
    let (Scene { me, bob, .. }, _) = &mut scene(&[]);
    let receipt = MessageFlags::ACK | MessageFlags::AUTOREPLY | MessageFlags::NOREPLY;
    for (negotiation, mac_len) in [(Negotiation::Answer, 0..1), (Negotiation::Require, 12..33)] {
        bob.with(|client| client.set_negotiation(negotiation));
        let asking = Message {
            flags: MessageFlags::ACK,
            data: "on a channel".into(),
        };
        bob.with(|client| client.send_channel(&channel("c"), asking))
            .expect("a message that leaves");
        tell(bob, receipt, b"a receipt");
        tell(
            bob,
            MessageFlags::ACK | MessageFlags::NOREPLY,
            b"do not answer",
        );
        tell(bob, MessageFlags::ACK, b"got it?");
        let lines = me.until("PRIVMSG me :got it?");
        lines.none("*a receipt*");
        lines.one("*do not answer");
        me.send("PRIVMSG bob :yes");
        let answer = next_message(bob);
        assert!(
            answer.flags == receipt && mac_len.contains(&answer.data.len()),
            "{answer:?}"
        );
        assert_eq!(next_message(bob).data, b"yes");
    }
}

fn two_away_users_do_not_loop() {
    let (
        Scene {
            me,
            bob,
            bouncer,
            server,
        },
        _,
    ) = &mut scene(&[]);
    bouncer.add_user("you");
    bouncer.add_network("you", "net", &server.address());
    let you = &mut bouncer.device("you", "");
    me.request("AWAY :at sea", "306 *");
    you.request("AWAY :asleep", "306 *");
    me.send("PRIVMSG you :hello");
    me.expect("301 me you :asleep");
    me.send("PRIVMSG you :bye");
    you.until("PRIVMSG you :bye").none("*at sea*");

    tell(bob, MessageFlags::AUTOREPLY, b"I am away too");
    tell(bob, MessageFlags::NOREPLY, b"no need to answer");
    me.expect("PRIVMSG me :no need to answer");
    me.send("PRIVMSG bob :typed");
    assert_eq!(next_message(bob).data, b"typed");
    bob.tell("me", "are you there?");
    let answer = next_message(bob);
    assert!(
        answer.data == b"at sea"
            && answer
                .flags
                .contains(MessageFlags::AUTOREPLY | MessageFlags::NOREPLY)
    );
}
