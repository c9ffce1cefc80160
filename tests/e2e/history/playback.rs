//! `znc.in/playback`.

use crate::harness::*;

tests! {
    device_is_replayed_only_what_it_asks_for,
}

fn device_is_replayed_only_what_it_asks_for() {
    let mut scene = Scene::start("server-time");
    let mut times = Vec::new();
    for text in ["one", "two", "three"] {
        // Times have milliseconds, and each line needs one of its own.
        std::thread::sleep(std::time::Duration::from_millis(2));
        let line = scene.hear(text).pop().expect("the line");
        let time: jiff::Timestamp = line.tag("time").parse().expect("a time");
        let time = time.as_millisecond();
        times.push(format!("{}.{:03}", time / 1000, time % 1000));
    }
    scene.bob.tell("me", "private");
    scene.me.expect("PRIVMSG me :private");

    let mut device = scene
        .bouncer
        .device("me@b", "znc.in/playback server-time batch");
    device.fence();
    device.seen().none("PRIVMSG *");
    let mut play = |line: &str| device.ask(line).texts(":bob!* PRIVMSG *");
    assert_eq!(
        play("PRIVMSG *playback :PLAY * 0"),
        ["one", "two", "three", "private"]
    );
    assert_eq!(
        play(&format!("ZNC *playback play #C {}", times[0])),
        ["two", "three"]
    );
    assert_eq!(
        play(&format!("*playback PLAY #? 0 {}", times[1])),
        ["one", "two"]
    );
    assert!(play("PRIVMSG *playback :CLEAR *").is_empty());
    assert_eq!(play("PRIVMSG *playback :PLAY nobody,bob"), ["private"]);
    device
        .ask("PRIVMSG *playback :PLAY #c")
        .one("BATCH +* znc.in/playback #c");
    let listed = device
        .ask("PRIVMSG *playback :LIST #*")
        .texts(":*playback!*");
    assert_eq!(listed, [format!("#c {} {}", times[0], times[2])]);
    device.request("PRIVMSG *playback :what", ":*playback!* :Use PLAY *");
}
