//! Real IRC clients, with each other and opposite the reference SILC client.

use crate::harness::*;

tests! {
    irssi_and_weechat_talk_through_the_built_in_server [Program("tmux"), Program("irssi"), Program("weechat")],
    irssi_syncs_and_shows_no_errors [Program("tmux"), Program("irssi")],
    weechat_follows_a_channel_and_shows_no_errors [Program("tmux"), Program("weechat")],
    ii_talks_in_a_channel_and_in_private [Program("ii")],
    irssi_and_weechat_keep_one_window_for_a_partner [Program("tmux"), Program("irssi"), Program("weechat")],
    weechat_asks_for_playback [Program("tmux"), Program("weechat")],
    irssi_talks_with_the_reference_client [Silcd, SilcClient, Program("irssi")],
    weechat_talks_with_the_reference_client [Silcd, SilcClient, Program("weechat")],
    ii_talks_with_the_reference_client [Silcd, SilcClient, Program("ii")],
}

/// What Irssi and WeeChat print when a server refuses or confuses them.
const COMPLAINTS: &str = "*Unknown command* || *not found* || *failed* || *critical* || *warning* \
    || *rror* || *Not enough param* || *No such* || *too few arguments* || *not a mode*";

#[track_caller]
fn assert_no_complaints(terminal: &Terminal) {
    let screen = terminal.screen();
    let complaints: Vec<_> = screen
        .lines()
        .filter(|line| glob(COMPLAINTS, line))
        .collect();
    assert!(complaints.is_empty(), "{complaints:?}");
}

fn irssi_and_weechat_talk_through_the_built_in_server() {
    let mut bouncer = Bouncer::with_built_in_server();
    bouncer.add_user("alice");
    bouncer.add_user("bob");
    bouncer.run();
    let alice = Terminal::irssi(bouncer.port(), "alice");
    let bob = Terminal::weechat(bouncer.port(), "bob");
    alice.enter("/join #c");
    alice.expect("Join to #c was synced");
    bob.enter("/join #c");
    alice.expect("bob * has joined #c");
    alice.enter("hello from Irssi");
    bob.expect("alice * hello from Irssi");
    bob.enter("/me waves from WeeChat");
    alice.expect("bob waves from WeeChat");
    bob.enter("/query alice psst");
    alice.expect("bob* psst");
    alice.enter("/msg bob what?");
    bob.expect("alice * what?");
}

fn irssi_syncs_and_shows_no_errors() {
    let scene = Scene::start("");
    scene.bob.say("c", "said before");
    let irssi = Terminal::irssi(scene.bouncer.port(), "me");
    irssi.expect("Join to #c was synced");
    irssi.enter("/join #d,#e");
    irssi.expect("Join to #d was synced");
    irssi.expect("Join to #e was synced");
    irssi.enter("/whois bob");
    irssi.expect("End of WHOIS");
    irssi.enter("/msg #c hello");
    scene.bob.expect("message me c :hello");
    scene.bob.quit("hub.example leaf.example");
    irssi.expect("bob * has quit");
    assert_no_complaints(&irssi);
}

fn weechat_follows_a_channel_and_shows_no_errors() {
    let scene = Scene::start("");
    let weechat = Terminal::weechat(scene.bouncer.port(), "me");
    weechat.expect("Channel #c: 2 nicks");
    weechat.enter("hello");
    scene.bob.expect("message me c :hello");
    scene.bob.say("c", "two\nlines");
    weechat.expect("bob * lines");
    weechat.enter("/nick you");
    weechat.expect("You are now known as you");
    assert_no_complaints(&weechat);
    weechat.enter("/buffer 1");
    weechat.expect("Welcome to the");
    assert_no_complaints(&weechat);
}

fn ii_talks_in_a_channel_and_in_private() {
    let scene = Scene::start("");
    let ii = Ii::start(scene.bouncer.port(), "me");
    ii.enter("#c", "hello");
    scene.bob.expect("message me c :hello");
    scene.bob.say("c", "hi");
    ii.expect("#c", "*<bob> hi");
    scene.bob.tell("me", "psst");
    ii.expect("bob", "*<bob> psst");
    ii.enter("bob", "what?");
    scene.bob.expect("private me :what?");
    scene
        .bob
        .request(|client| client.set_nick(&nickname("rob")))
        .expect("a nick");
    ii.expect("", "*bob changed nick to rob");
}

fn irssi_and_weechat_keep_one_window_for_a_partner() {
    let scene = Scene::start("");
    let irssi = Terminal::irssi(scene.bouncer.port(), "me");
    let weechat = Terminal::weechat(scene.bouncer.port(), "me");
    let gus = Peer::connect(scene.server.port(), "gus");
    gus.tell("me", "one");
    irssi.expect("gus* one");
    irssi.enter("/query gus");
    irssi.expect("Starting query");
    weechat.enter("/query gus");
    weechat.expect("gus * one");

    gus.request(|client| client.set_nick(&nickname("gustav")))
        .expect("a nick");
    gus.tell("me", "two");
    irssi.expect("gus is now known as gustav");
    weechat.expect("gustav * two");
    weechat.expect("gus * one");
    for (terminal, text) in [(&irssi, "from Irssi"), (&weechat, "from WeeChat")] {
        terminal.enter(text);
        gus.expect(&format!("private me :{text}"));
    }
}

fn weechat_asks_for_playback() {
    let mut scene = Scene::start("");
    scene.hear("said before");
    let connect = format!(
        "/server add bnc 127.0.0.1/{} -nicks=me -password=me@weechat:{PASSWORD} \
         -capabilities=server-time,znc.in/playback;/connect bnc",
        scene.bouncer.port()
    );
    let weechat = Terminal::weechat_by(&connect, "me");
    scene.hear("said since");
    weechat.expect("bob * said since");
    assert!(!weechat.screen().contains("said before"));
    weechat.enter("/quote PRIVMSG *playback :PLAY * 0");
    weechat.expect("bob * said before");
    assert_no_complaints(&weechat);
}

/// A bouncer on silcd, and the reference client there as `ref`, on the channel `c`.
fn opposite_the_reference() -> (Terminal, Bouncer, Server) {
    let server = Server::start();
    let reference = Terminal::silc(server.port(), "ref");
    reference.enter("/join c");
    reference.expect("ref * has joined c");
    let mut bouncer = Bouncer::new();
    bouncer.set("crypto.rekey_interval", "'2s'");
    (reference, bouncer.serve(&server.address()), server)
}

fn wait_for_a_rekey(bouncer: &Bouncer) {
    let rekeys = || {
        let status = bouncer.status();
        let count = status["users"][0]["networks"][0]["session"]["link"]["rekeys"].as_u64();
        count.expect("a link that is up")
    };
    let before = rekeys();
    wait_for("a rekey", || (rekeys() > before).then_some(()));
}

/// Talks both ways on the channel across a join, a leave and a rekey, and then in private.
fn converse(
    (reference, bouncer, server): &(Terminal, Bouncer, Server),
    say: impl Fn(&str, &str),
    hear: impl Fn(&str, &str),
) {
    reference.expect("me * has joined c");
    let visitor = Peer::connect(server.port(), "visitor");
    for round in ["before", "with a visitor", "alone again", "rekeyed"] {
        say("#c", &format!("from IRC, {round}"));
        reference.expect(&format!("me> from IRC, {round}"));
        reference.enter(&format!("from SILC, {round}, café"));
        hear("#c", &format!("from SILC, {round}, café"));
        match round {
            "before" => visitor.join("c"),
            "with a visitor" => visitor.leave("c"),
            "alone again" => wait_for_a_rekey(bouncer),
            _ => {}
        }
    }
    reference.enter("/msg me a first private word");
    // The reference client asks its user about our key before it sends.
    reference.expect("accept the key");
    reference.enter("y");
    hear("ref", "a first private word");
    say("ref", "a private answer");
    reference.expect("a private answer");
    let screen = reference.screen();
    assert!(
        !screen.contains("signoff") && !screen.contains("has quit"),
        "{screen}"
    );
}

fn irssi_talks_with_the_reference_client() {
    let scene @ (_, bouncer, _) = &opposite_the_reference();
    let irssi = Terminal::irssi(bouncer.port(), "me");
    irssi.enter("/join #c");
    irssi.expect("Join to #c was synced");
    let say = |to: &str, text: &str| irssi.enter(&format!("/msg {to} {text}"));
    converse(scene, say, |_, text| {
        drop(irssi.expect(&format!("ref* {text}")))
    });
    assert_no_complaints(&irssi);
}

fn weechat_talks_with_the_reference_client() {
    let scene @ (_, bouncer, _) = &opposite_the_reference();
    let weechat = Terminal::weechat(bouncer.port(), "me");
    weechat.enter("/join #c");
    let say = |to: &str, text: &str| weechat.enter(&format!("/msg {to} {text}"));
    converse(scene, say, |window, text| {
        if window == "ref" {
            assert_no_complaints(&weechat);
            weechat.enter("/query ref");
        }
        weechat.expect(&format!("ref * {text}"));
    });
    assert_no_complaints(&weechat);
}

fn ii_talks_with_the_reference_client() {
    let scene @ (_, bouncer, _) = &opposite_the_reference();
    let ii = Ii::start(bouncer.port(), "me");
    ii.enter("", "/j #c");
    let hear = |window: &str, text: &str| ii.expect(window, &format!("*<ref> {text}"));
    converse(scene, |window, text| ii.enter(window, text), hear);
}
