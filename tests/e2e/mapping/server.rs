//! The commands about the server, and those of operators.

use crate::harness::*;

tests! {
    welcome_names_the_limits_that_hold,
    each_query_about_the_server_is_answered,
    help_explains_commands_and_modes,
    oper_takes_the_passphrase_and_can_be_given_up,
    service_fetches_keys_and_carries_operators_commands,
    operators_kill_shows_with_its_reason,
    kill_removes_another_session_with_our_key,
}

fn welcome_names_the_limits_that_hold() {
    let scene = Scene::start("");
    let burst = scene.me.seen();
    let numerics = burst
        .iter()
        .map(|line| line.command.as_str())
        .filter(|it| it.starts_with("00"));
    assert_eq!(
        numerics.take(5).collect::<Vec<_>>(),
        ["001", "002", "003", "004", "005"]
    );
    for token in [
        "PREFIX=(qo)~@",
        "CHANTYPES=#",
        "NETWORK=net",
        "TOPICLEN=256",
        "WHOX",
        "BOT=B",
        "MONITOR=100",
    ] {
        burst.one(&format!("005 * {token} *"));
    }
}

fn each_query_about_the_server_is_answered() {
    let mut scene = Scene::start("");
    let (me, local) = (&mut scene.me, 2 - u8::from(scene.server.is_linked()));
    me.request("MOTD", "376 * || 422 *");
    me.request("MOTD nowhere.test", "402 me nowhere.test *");
    me.request("LUSERS", "266 *")
        .one("251 me :There are 2 users *");
    me.request("INFO", "374 *").one("371 me :silc.test: *");
    me.request("ADMIN", "259 *").one("256 me silc.test *");
    me.request("STATS u", "219 me u *")
        .one("242 me :Server Up 0 days *");
    me.request("STATS", "219 *")
        .one(&format!("249 me :Clients on this server: {local}"));
    me.request("LINKS", "365 *").one("364 me silc.test *");
    me.request("TIME", "391 me * :20*");
    me.request("VERSION", "005 *")
        .one("351 me silcbnc-* :The SILC server runs SILC-1.2-*");
}

fn help_explains_commands_and_modes() {
    let mut scene = Scene::start("");
    scene.me.request("HELP", "706 *").one("705 *PRIVMSG*");
    scene
        .me
        .request("HELP join", "706 me JOIN *")
        .one("704 me JOIN :JOIN CHANNELS*");
    scene
        .me
        .request("HELP cmodes", "706 *")
        .one("705 me CMODES :k  passphrase");
    scene.me.request("HELP nothing", "524 me NOTHING *");
}

fn oper_takes_the_passphrase_and_can_be_given_up() {
    let mut scene = Scene::start("");
    let me = &mut scene.me;
    me.request("KILL bob :no", "481 me *");
    assert!(me.service("ping").contains("The server answered in"));
    assert!(me.service("server shutdown").contains("operator"));
    me.request(&format!("OPER {OPERATOR} wrong"), "464 me *");
    me.request(
        &format!("OPER {OPERATOR} {OPERATOR_PASSPHRASE}"),
        "381 me *",
    )
    .one("MODE me :+o");
    me.request("WHOIS me", "318 *")
        .one("313 me me :is a server operator");
    me.request("MODE me -o", "MODE me :-o");
    assert!(!scene.bouncer.log().contains(OPERATOR_PASSPHRASE));
}

fn service_fetches_keys_and_carries_operators_commands() {
    let mut scene = Scene::start("");
    let (is_silcd, unused) = (scene.server.is_silcd(), Port::reserve());
    let mut answers = |command: &str, pattern: &str| {
        let answer = scene.me.service(command);
        assert!(glob(pattern, &answer), "{command}: {answer}");
    };
    for (name, label) in [("bob", "bob"), ("silc.test", "silcd")] {
        let fingerprint = key_pair(label).public().fingerprint();
        answers(&format!("getkey {name}"), &format!("*{fingerprint}*"));
    }
    answers("getkey nobody", "*No such nick*");
    let [connect, close] =
        ["connect", "close"].map(|verb| format!("server {verb} 127.0.0.1 {}", unused.number()));
    answers(&connect, "*not*operator*");
    answers(&close, "*not*operator*");
    answers(
        &format!("silcoper {OPERATOR} wrong"),
        "*uthentication failed*",
    );
    answers(
        &format!("oper {OPERATOR} {OPERATOR_PASSPHRASE}"),
        "You are now a server operator.",
    );
    if is_silcd {
        answers(&connect, "The server is connecting to 127.0.0.1.");
    }
    answers("server shutdown", "The server is shutting down.*");
    scene.bob.expect(match scene.server.is_linked() {
        true => "quit me *",
        false => "closed *",
    });
}

fn operators_kill_shows_with_its_reason() {
    let server = Server::options().alone().router().start();
    let bouncer = Bouncer::start(&server.address());
    let Scene { me, .. } = &mut Scene::around(server, bouncer, "");
    let answer = me.service(&format!("silcoper {OPERATOR} {OPERATOR_PASSPHRASE}"));
    assert!(answer.starts_with("You are now"), "{answer}");
    me.request("KILL bob :enough", ":bob!* QUIT :Killed (me (enough))");
}

fn kill_removes_another_session_with_our_key() {
    let mut scene = Scene::start("");
    scene
        .bouncer
        .add_network("me", "again", &scene.server.address());
    let mut second = scene.bouncer.device("me/again", "");
    second.join("#c");
    scene.me.expect(":me|2!* JOIN #c");
    // SILC reports such a kill as a signoff, without its reason.
    scene
        .me
        .request("KILL me|2 :a ghost", ":me|2!* QUIT :Quit: Killed");
    scene.me.request("KILL nobody", "401 me nobody *");
}
