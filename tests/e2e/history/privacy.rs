//! Who can read the scrollback, and how it is turned off, deleted and expired.

use super::CAPS;
use crate::harness::*;

tests! {
    one_user_cannot_read_anothers,
    history_can_be_off_for_a_channel_or_a_user,
    deleted_history_is_gone_from_the_disk,
    old_lines_expire,
}

fn kept(device: &mut Device, target: &str) -> Vec<String> {
    let lines = device.batch(&format!("CHATHISTORY LATEST {target} * 50"));
    lines.texts("PRIVMSG *")
}

fn one_user_cannot_read_anothers() {
    let mut scene = Scene::start(CAPS);
    let line = scene.hear("confidential").pop().expect("the message");
    scene.bob.tell("me", "confidential too");
    scene.me.expect("PRIVMSG me *");
    scene.bouncer.add_user("eve");
    scene
        .bouncer
        .add_network("eve", "net", &scene.server.address());
    let mut eve = scene.bouncer.device("eve@a", "batch");
    eve.join("#c");
    let around = format!("CHATHISTORY AROUND #c msgid={} 9", line.tag("msgid"));
    for request in [&around, "CHATHISTORY LATEST bob * 9", "SEARCH from=bob"] {
        assert_eq!(eve.batch(request).len(), 0, "{request}");
    }
    eve.service("history 100");
    eve.service("search confidential");
    eve.seen().none("*confidential*");
    eve.service("history delete *");
    assert_eq!(kept(&mut scene.me, "#c"), ["confidential"]);
}

fn history_can_be_off_for_a_channel_or_a_user() {
    let mut scene = Scene::start(CAPS);
    scene.hear("one");
    scene.me.service("channel #c history off");
    scene.bouncer.restart();
    scene.me = scene.bouncer.device("me", CAPS);
    scene.me.expect("366 *");
    scene.talk("two");
    scene.me.service("channel #c history on");
    scene.hear("three");
    scene.me.service("history off");
    scene.hear("four");
    scene.bob.tell("me", "five");
    scene.me.expect("PRIVMSG me :five");
    scene.me.service("history on");
    scene.hear("six");
    assert_eq!(kept(&mut scene.me, "#c"), ["one", "three", "six"]);
    assert_eq!(kept(&mut scene.me, "bob"), [""; 0]);
}

fn deleted_history_is_gone_from_the_disk() {
    let mut scene = Scene::start(CAPS);
    scene.hear("regrettable");
    scene.bob.tell("me", "memorable");
    scene.me.expect("PRIVMSG me :memorable");
    assert!(scene.me.service("search regrettable").contains("<bob>"));
    assert!(scene.me.service("history delete #C").contains("deleted"));
    assert_eq!(kept(&mut scene.me, "#c"), [""; 0]);
    assert_eq!(scene.me.service("search regrettable"), "Nothing matches.");
    assert_eq!(kept(&mut scene.me, "bob"), ["memorable"]);
    scene.bouncer.stop();
    let files = std::fs::read_dir(scene.bouncer.data_dir()).expect("the data directory");
    let bytes = files.flatten().flat_map(|f| std::fs::read(f.path()));
    let disk = String::from_utf8_lossy(&bytes.flatten().collect::<Vec<_>>()).into_owned();
    assert!(disk.contains("memorable") && !disk.contains("regrettable"));
}

fn old_lines_expire() {
    let mut scene = Scene::start(CAPS);
    scene.hear("old");
    scene.bouncer.set("history.max_age", "'1s'");
    scene.bouncer.restart();
    let mut me = scene.bouncer.device("me", CAPS);
    wait_for("the line to expire", || {
        kept(&mut me, "#c").is_empty().then_some(())
    });
}
