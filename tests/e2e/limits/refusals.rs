//! What a user is told at each limit, and that there is room again below it.

use crate::harness::*;

tests! {
    lines_and_tags,
    devices_networks_and_channels,
    pending_commands,
}

fn start(limits: &[(&str, &str)]) -> Scene {
    let (server, mut bouncer) = (Server::options().built_in().start(), Bouncer::new());
    for (key, value) in limits {
        bouncer.set(&format!("limits.{key}"), value);
    }
    let bouncer = bouncer.serve(&server.address());
    Scene::around(server, bouncer, "batch draft/multiline")
}

fn lines_and_tags() {
    let Scene { me, bob, .. } = &mut start(&[]);
    let text = "x".repeat(irc::MAX_INPUT - "PRIVMSG #c :\r".len());
    me.send(&format!("PRIVMSG #c :{text}"));
    bob.expect(&format!("message me c :{text}"));
    me.ask(&format!("PRIVMSG #c :{text}x"))
        .one("417 me :Input line was too long");
    me.ask(&format!("@+a={} PRIVMSG #c :lost", "x".repeat(4092)))
        .one("417 me *");
    me.send(&format!("@+a={} PRIVMSG #c :tagged", "x".repeat(4091)));
    assert_eq!(bob.until("message me c :tagged").len(), 1);

    let lines = "@batch=a PRIVMSG #c :x\r\n".repeat(401);
    me.ask(&format!("BATCH +a draft/multiline #c\r\n{lines}BATCH -a"))
        .one("FAIL BATCH MULTILINE_MAX_LINES 400 *");
    me.send("PRIVMSG #c :after");
    assert_eq!(bob.until("message me c :after").len(), 1);
}

fn devices_networks_and_channels() {
    let mut scene = start(&[
        ("devices_per_session", "1"),
        ("networks_per_user", "1"),
        ("channels_per_session", "1"),
    ]);
    let mut second = scene.bouncer.connect();
    second.send(&format!(
        "PASS me@b:{PASSWORD}\r\nNICK me\r\nUSER me 0 * :me"
    ));
    second
        .until_closed()
        .one("ERROR *limits.devices_per_session*");
    // A device that returns after a silent drop is never shut out by its own ghost.
    let returned = scene.bouncer.device("me@a", "");
    std::mem::replace(&mut scene.me, returned).expect("ERROR *replaced by a newer connection*");

    let answer = scene
        .me
        .service(&format!("network add other {}", scene.server.address()));
    assert!(answer.contains("limits.networks_per_user"), "{answer}");
    scene.me.ask("JOIN #d").one("405 me #d *");
    scene.me.request("PART #c", ":me!* PART #c*");
    scene.me.join("#d");
}

fn pending_commands() {
    let mut scene = start(&[("pending_commands", "16")]);
    scene.server.freeze();
    (0..17).for_each(|number| scene.me.send(&format!("WHOWAS n{number}")));
    scene.me.until("263 me WHOWAS :*try again*").none("369 *");
    scene.server.thaw();
    scene.me.expect("369 me n15 *");
    scene.talk("again");
}
