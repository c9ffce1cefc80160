//! `perform`.

use super::*;

tests! {
    lines_run_after_a_fresh_login_only_and_stay_sealed,
    failing_line_is_reported_and_the_rest_run,
}

fn lines_run_after_a_fresh_login_only_and_stay_sealed() {
    let mut scene = Scene::on(Server::alone(), "");
    let (me, bob) = (&mut scene.me, &scene.bob);
    bob.join("den");
    answers(me, "perform add /join #den", "Added line 1.*");
    answers(
        me,
        "perform add PRIVMSG #den :$nick is here",
        "Added line 2.*",
    );
    answers(
        me,
        "perform add /msg bob identify swordfish",
        "Added line 3.*",
    );
    answers(
        me,
        "perform add SILC reconnect",
        "Of the commands of *silc*",
    );
    me.send("PRIVMSG *silc :reconnect");
    bob.expect("message me den :me is here");
    bob.expect("private me :identify swordfish");
    me.fence();

    scene.bouncer.restart();
    let me = &mut scene.bouncer.device("me@a", "");
    answers(me, "status", "*(resumed*");
    me.send("PRIVMSG #den :again");
    bob.until("message me den :again");
    let count = |text| bob.seen().iter().filter(|it| it.contains(text)).count();
    assert_eq!([count("is here"), count("swordfish")], [1, 1]);
    answers(me, "perform remove 1", "Removed line 1.");
    let list = "1: PRIVMSG #den :$nick is here\n2: PRIVMSG bob :identify swordfish";
    answers(me, "perform list", list);
    assert_hidden(&scene.bouncer, "swordfish");
    let export = scene
        .bouncer
        .manage(&["history", "export", "me", "net", "-"]);
    assert!(export.contains("again") && !export.contains("swordfish"));
}

fn failing_line_is_reported_and_the_rest_run() {
    let Scene { me, bob, .. } = &mut Scene::start("");
    answers(me, "perform add /msg nobody swordfish", "Added line 1.*");
    answers(
        me,
        "perform add /msg *silc smsg #c signed",
        "Added line 2.*",
    );
    answers(me, "perform add SILC key channel #c list", "Added line 3.*");
    me.send("PRIVMSG *silc :reconnect");
    me.expect(":*silc!* NOTICE * :Perform line 1 (PRIVMSG) failed: No such nick*");
    bob.expect("message me c :signed");
    me.fence();
    me.seen()
        .one(":*silc!* NOTICE * :*key*#c* || :*silc!* NOTICE * :#c*key*");
    me.seen().none("*swordfish*");
}
