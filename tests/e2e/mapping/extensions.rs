//! The rules of the IRCv3 specifications, for each capability that is offered.

use silc::UserModes;

use crate::harness::*;

tests! {
    capabilities_change_after_registration,
    tags_go_only_to_devices_that_asked,
    labelled_message_is_answered_once_whatever_its_shape,
    faulty_multiline_batch_is_refused_whole,
    bot_tag_is_on_all_that_a_bot_does,
}

fn capabilities_change_after_registration() {
    let mut scene = Scene::start("multi-prefix");
    let me = &mut scene.me;
    me.request("CAP LIST", "CAP me LIST :cap-notify multi-prefix");
    me.request("CAP REQ :-cap-notify", "CAP me NAK :-cap-notify");
    me.request("CAP REQ :batch account-notify", "CAP me NAK *");
    me.request("CAP FROB", "410 me FROB *");
    me.request("NAMES #c", "353 * :me ~@bob");
    me.request("CAP REQ :-multi-prefix", "CAP me ACK :-multi-prefix");
    me.request("NAMES #c", "353 * :me ~bob");
    me.fence();
    for (name, cap) in [
        ("#d", "no-implicit-names"),
        ("#e", "draft/no-implicit-names"),
    ] {
        me.request(&format!("CAP REQ {cap}"), "CAP me ACK *");
        me.request(&format!("JOIN {name}"), "JOIN *");
        me.fence().none("353 * || 366 *");
        me.request(&format!("CAP REQ -{cap}"), "CAP me ACK *");
    }
}

fn tags_go_only_to_devices_that_asked() {
    let mut scene = Scene::start("");
    let mut timed = scene.bouncer.device("me@b", "server-time");
    let mut tagged = scene.bouncer.device("me@c", "server-time message-tags");
    scene.bob.say("c", "one\ntwo");
    scene.hear("three");
    assert!(
        scene
            .me
            .seen()
            .iter()
            .all(|line| line.tags == irc::Tags::default())
    );
    let line = timed.expect("PRIVMSG #c :one");
    assert_eq!(line.tags.get("msgid"), None);
    let [one, two, three] = [(); 3].map(|()| tagged.expect("PRIVMSG #c *"));
    assert_eq!([one.tag("time"), two.tag("time")], [line.tag("time"); 2]);
    assert_eq!(two.tags.get("msgid"), None);
    assert_ne!(one.tag("msgid"), three.tag("msgid"));

    // A tag that CLIENTTAGDENY does not allow is dropped, and so is a reply to nothing.
    scene
        .me
        .send("@+example=1 TAGMSG #c\r\n@+reply=x;msgid=forged PRIVMSG #c :four");
    let lines = tagged.until("PRIVMSG #c :four");
    lines.none("TAGMSG *");
    let four = lines.one("PRIVMSG *");
    assert!(four.tags.get("+reply").is_none() && four.tag("msgid") != "forged");
    tagged.request(
        &format!("@+x={} PRIVMSG #c :five", "x".repeat(4092)),
        "417 me *",
    );
}

fn labelled_message_is_answered_once_whatever_its_shape() {
    let mut scene = Scene::start("batch labeled-response message-tags echo-message");
    let me = &mut scene.me;
    let labelled = |lines: Vec<Line>| {
        let mut lines = lines
            .into_iter()
            .filter(|line| line.tags.get("label") == Some("l"));
        let (first, second) = (lines.next(), lines.next());
        assert!(second.is_none(), "{second:?}");
        first.expect("a labelled line")
    };
    let long = "word ".repeat(300) + "end";
    for target in ["#c", "bob", "me"] {
        let echo = me.batch(&format!("@label=l PRIVMSG {target} :{long}"));
        assert_eq!(echo.texts("PRIVMSG *").concat(), long);
    }
    me.expect(":me!* PRIVMSG me :*end");
    assert_eq!(me.batch("@label=l PRIVMSG #c,bob :both").len(), 2);

    me.send("@label=l PRIVMSG me :self");
    let both = [me.until("PRIVMSG me :self"), me.until("PRIVMSG me :self")];
    assert!(labelled(both.concat()).is("PRIVMSG me :self"));
    assert!(labelled(me.request("@label=l PING :t", "PONG *")).is("PONG * :t"));

    me.request("CAP REQ draft/multiline", "CAP me ACK *");
    me.send(
        "@label=l BATCH +m draft/multiline #c\r\n@batch=m NOTICE #c :a\r\n@batch=m NOTICE #c :b",
    );
    let opening = labelled(me.request("BATCH -m", "BATCH -*"));
    assert!(opening.is(":me!* BATCH +* draft/multiline #c") && !opening.tag("msgid").is_empty());
    me.request("CAP REQ -echo-message", "CAP me ACK *");
    assert!(labelled(me.request("@label=l PRIVMSG #c :quiet", "ACK*")).is("ACK"));
}

fn faulty_multiline_batch_is_refused_whole() {
    let mut scene = Scene::start("batch message-tags draft/multiline");
    let line = format!("@batch=m PRIVMSG #c :{}\r\n", "x".repeat(400));
    for (body, answer) in [
        (line.repeat(100), "MULTILINE_MAX_BYTES 32768"),
        (
            "@batch=m PRIVMSG #c :x\r\n".repeat(401),
            "MULTILINE_MAX_LINES 400",
        ),
        (
            line.clone() + "@batch=m PRIVMSG bob :x\r\n",
            "MULTILINE_INVALID_TARGET #c bob",
        ),
        (line + "@batch=m NOTICE #c :x\r\n", "MULTILINE_INVALID"),
    ] {
        let batch = format!("BATCH +m draft/multiline #c\r\n{body}BATCH -m");
        scene.me.request(&batch, &format!("FAIL BATCH {answer} :*"));
    }
    scene.me.send("PRIVMSG #c :end");
    assert_eq!(scene.bob.until("message *"), ["message me c :end"]);
}

fn bot_tag_is_on_all_that_a_bot_does() {
    let mut scene = Scene::start("message-tags");
    let robot = Peer::connect(scene.server.port(), "robot");
    robot
        .request(|it| it.change_user_modes(UserModes::ROBOT, UserModes::empty()))
        .expect("a change");
    robot.join("c");
    assert_eq!(scene.me.expect(":robot!* JOIN #c").tag("bot"), "");
    scene.me.request("WHO robot %f", "315 *").one("354 me HB");
    scene
        .me
        .request("WHOIS robot", "318 *")
        .one("335 me robot *");
    robot.say("c", "beep");
    robot
        .request(|client| client.set_nick(&nickname("droid")))
        .expect("a nick");
    robot.leave("c");
    for deed in ["PRIVMSG #c :beep", "NICK :droid", "PART #c"] {
        assert_eq!(scene.me.expect(deed).tag("bot"), "");
    }
    assert_eq!(scene.hear("human").one("PRIVMSG *").tags.get("bot"), None);
}
