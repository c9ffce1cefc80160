//! What particular clients need to get back. `devices::login` has their ways of registering.

use crate::harness::*;

tests! {
    weechat_gets_every_capability_that_is_offered,
    mirc_and_ii_get_what_they_wait_for,
    pong_comes_after_the_answers_to_earlier_commands,
    pong_does_not_wait_for_a_frozen_server,
}

fn weechat_gets_every_capability_that_is_offered() {
    let mut scene = Scene::start("");
    let mut weechat = scene.bouncer.connect();
    weechat.send(&format!("PASS me/net:{PASSWORD}\r\nCAP LS 302"));
    weechat.send("NICK me\r\nUSER me 0 * :Me");
    let offered = weechat.until("CAP * LS :*").texts("CAP *").join(" ");
    let names: Vec<_> = offered
        .split(' ')
        .filter_map(|it| it.split('=').next())
        .collect();
    for some in names.chunks(10) {
        let answer = weechat.request(&format!("CAP REQ :{}", some.join(" ")), "CAP *");
        answer.one("CAP * ACK *");
    }
    weechat.seen().none("001 *");
    weechat.request("CAP END", "376 *");
    scene.hear("hi");
    weechat.expect(":bob!* PRIVMSG #c :hi");
}

fn mirc_and_ii_get_what_they_wait_for() {
    let mut scene = Scene::start("");
    scene.me.request("USERHOST me", "302 me :me=+me@*");
    // ii takes the text from after the first colon, even if it is one word.
    scene.hear("word");
    scene.me.expect("PING :*");
    scene.me.request("NICK you", ":me!* NICK :you");
}

fn pong_comes_after_the_answers_to_earlier_commands() {
    let mut scene = Scene::start("");
    scene.me.fence();
    scene.server.freeze();
    scene.me.send("WHOIS bob\r\nPING :fence");
    // The bouncer has read the PING once it has answered what follows.
    scene.me.request("TIME", "391 *").none("PONG *");
    scene.server.thaw();
    scene.me.until("PONG * :fence").one("318 me bob *");
}

fn pong_does_not_wait_for_a_frozen_server() {
    let mut scene = Scene::start("");
    scene.server.freeze();
    scene.me.ask("WHOIS bob").none("318 *");
    scene.server.thaw();
    scene.me.expect("318 me bob *");
}
