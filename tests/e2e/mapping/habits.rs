//! What particular clients send, and what each needs to get back.

use base64::prelude::{BASE64_STANDARD, Engine};

use crate::harness::*;

tests! {
    each_clients_way_of_registering_works,
    hexchat_logs_in_with_a_long_password,
    pong_comes_after_the_answers_to_earlier_commands,
    pong_does_not_wait_for_a_frozen_server,
}

fn sasl_payload() -> String {
    BASE64_STANDARD.encode(format!("\0me\0{PASSWORD}"))
}

fn each_clients_way_of_registering_works() {
    let scene = Scene::start("");
    for habit in [irssi, weechat, hexchat, mirc, sirc, ii, goguma, sloppy] {
        let mut device = scene.bouncer.connect();
        habit(&mut device);
        device.send("QUIT");
        device.until_closed();
        let seen = device.seen();
        seen.one("001 me :*");
        seen.one("353 me = #c :*bob*");
        seen.none("421 * || 461 * || 462 * || 410 * || FAIL *");
    }
}

/// It waits for the 451, and runs SASL before it has a nick.
fn irssi(device: &mut Device) {
    device.send("CAP LS 302");
    device.request("JOIN :", "451 * :*").one("CAP * LS :*");
    device.request("CAP REQ :multi-prefix sasl", "CAP * ACK *");
    device.request("AUTHENTICATE PLAIN", "AUTHENTICATE +");
    device.request(&format!("AUTHENTICATE {}", sasl_payload()), "903 *");
    device.send("CAP END\r\nNICK me\r\nUSER me me localhost :Me");
    device.expect("366 me #c *");
    device.request("MODE #c", "324 me #c *");
    device.request("WHO #c %tcuhnfdar,743", "315 me #c *");
    device.request("MODE #c b", "368 me #c *");
}

/// PASS comes first, and it takes all that is offered.
fn weechat(device: &mut Device) {
    device.send(&format!("PASS me:{PASSWORD}\r\nCAP LS 302"));
    device.send("NICK me\r\nUSER me 0 * :Me");
    let offered = device.until("CAP * LS :*").texts("CAP *").join(" ");
    let names: Vec<_> = offered
        .split(' ')
        .filter_map(|it| it.split('=').next())
        .collect();
    for some in names.chunks(10) {
        device
            .request(
                &format!("CAP REQ :{}", some.join(" ")),
                "CAP * ACK * || CAP * NAK *",
            )
            .none("CAP * NAK *");
    }
    device.seen().none("001 *");
    device.request(
        "CAP REQ :-soju.im/bouncer-networks -soju.im/bouncer-networks-notify",
        "CAP * ACK *",
    );
    device.request("CAP END", "376 *");
    device.request("NAMES #c", "366 *");
}

/// It ends the negotiation before the ACK and again later, and needs a source on CAP.
fn hexchat(device: &mut Device) {
    device.send(&format!(
        "CAP LS 302\r\nPASS me:{PASSWORD}\r\nNICK me\r\nUSER me 0 * :Me"
    ));
    device.expect(":* CAP * LS :*");
    device.request(
        "CAP REQ :away-notify\r\nCAP END",
        ":* CAP * ACK :away-notify",
    );
    device.expect("366 *");
    device.ask("CAP END").none("CAP *");
}

fn mirc(device: &mut Device) {
    device.send(&format!("PASS me:{PASSWORD}\r\nNICK me\r\nUSER me 0 * :Me"));
    device.expect("001 *");
    device.request("USERHOST me", "302 me :me=+me@*");
}

/// No CAP, USER before NICK, bare line feeds, and no colon in the password.
fn sirc(device: &mut Device) {
    let lines = format!("PASS {PASSWORD}\nUSER me/net blah blah :");
    device.send_raw(&[lines.as_bytes(), b"Ren\xe9e\nNICK someone\n"].concat());
    device.expect("366 *");
}

/// Text starts at the first colon, so each of these lines needs one.
fn ii(device: &mut Device) {
    device.send(&format!(
        "PASS {PASSWORD}\r\nNICK me\r\nUSER me localhost 127.0.0.1 :me"
    ));
    device.expect("366 *");
    device.request("PRIVMSG me :word", "PRIVMSG me :word");
    device.expect("PING :*");
}

/// Like senpai, it sends everything without waiting.
fn goguma(device: &mut Device) {
    let known = ["batch", "sasl", "server-time", "draft/pre-away"].map(str::to_owned);
    let names = known
        .into_iter()
        .chain((0..16).map(|n| format!("example.org/c{n}")));
    let requests: String = names.map(|name| format!("CAP REQ {name}\r\n")).collect();
    device.send(&format!(
        "CAP LS 302\r\n{requests}NICK me\r\nUSER me 0 * Me\r\nAUTHENTICATE PLAIN\r\n\
         AUTHENTICATE {}\r\nAWAY *\r\nCAP END\r\nPING token",
        sasl_payload()
    ));
    let lines = device.until("PONG silcbnc :token");
    let count = |pattern| lines.matching(pattern).len();
    assert_eq!((count("CAP * ACK *"), count("CAP * NAK *")), (4, 16));
    lines.none("451 *");
}

/// It takes no notice of the nick in 001.
fn sloppy(device: &mut Device) {
    device.send(&format!(
        "cap ls\r\npass :me:{PASSWORD}\r\nnick :other\r\nuser u 0 * :U\r\nCAP :END"
    ));
    device.expect("001 me *");
    device.until("366 *").one(":other* NICK :me");
    device.request("whois bob", "318 *");
}

fn hexchat_logs_in_with_a_long_password() {
    let password = "long ".repeat(40) + "end";
    let mut bouncer = Bouncer::with_built_in_server();
    let added = bouncer.cli(
        &["user", "add", "me", "--password-stdin"],
        &format!("{password}\n"),
    );
    assert!(added.success, "{added:?}");
    bouncer.run();
    let mut device = bouncer.connect();
    device.send(&format!(
        "PASS :me:{password}\r\nNICK me\r\nUSER me 0 * :Me"
    ));
    device.expect("001 me *");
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
