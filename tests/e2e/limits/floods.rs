//! Devices and peers that send as much as they can.

use std::io::{self, BufRead, BufReader, ErrorKind, Write};
use std::net::TcpStream;
use std::thread;

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use silc::Message;

use super::ward::{HEADROOM, Ward};
use crate::harness::*;

tests! {
    endless_line_is_refused_once [Program("prlimit")],
    device_that_asks_and_never_reads_is_dropped [Program("prlimit")],
    devices_that_never_read_share_one_users_memory [Program("prlimit")],
    device_that_talks_nonsense_stays_attached [Program("prlimit")],
    flooding_peer_drops_only_a_stalled_device [Program("prlimit"), Slow],
    flood_of_line_breaks_drops_only_a_stalled_device [Program("prlimit")],
}

/// The device `me`, on `#c`, and its socket, which keeps the flood out of the transcript.
fn start() -> (Ward, Device, TcpStream) {
    let ward = Ward::start();
    ward.bouncer
        .add_network("me", "net", &ward.server.address());
    let mut me = ward
        .bouncer
        .device("me@a", "server-time message-tags batch");
    me.join("#c");
    let socket = me.socket();
    (ward, me, socket)
}

fn endless_line_is_refused_once() {
    let (mut ward, mut me, mut socket) = start();
    ward.endure(|_| {
        socket
            .write_all(&vec![b'x'; HEADROOM * 3 / 2])
            .expect("an open socket");
        me.ask("").one("417 me :Input line was too long");
    });
}

fn device_that_asks_and_never_reads_is_dropped() {
    let (mut ward, _me, mut socket) = start();
    ward.endure(|_| {
        // Each command of 10 bytes has an answer of some 5,000.
        let commands = "SILC help\n".repeat(10_000);
        let refused = (0..1000).any(|_| socket.write_all(commands.as_bytes()).is_err());
        assert!(refused, "the device was not dropped");
    });
    ward.bouncer.device("me@a", "").expect(":me!* JOIN *#c");
}

fn devices_that_never_read_share_one_users_memory() {
    let (mut ward, mut me, _) = start();
    let devices = Vec::from_iter((0..30).map(|n| ward.bouncer.device(&format!("me@{n}"), "")));
    ward.endure(|bouncer| {
        // Each is within its own limit, after what the kernel takes. Together they pass the cap.
        for (number, device) in devices.iter().enumerate() {
            let last = format!("PRIVMSG #c :asked {number}");
            let commands = "SILC help\n".repeat(1200) + &last + "\n";
            let sent = device.socket().write_all(commands.as_bytes());
            sent.expect("an open socket");
            wait_for("the device to finish asking, or to be dropped", || {
                let status = bouncer.status()["users"].to_string();
                let is_dropped = !status.contains(&format!("\"name\":\"{number}\""));
                me.fence();
                (is_dropped || !me.seen().matching(&last).is_empty()).then_some(())
            });
        }
    });
    me.ask("SILC help").one("PRIVMSG me :Commands*");
}

fn device_that_talks_nonsense_stays_attached() {
    const VERBS: &str = "CAP,CAP REQ,AUTHENTICATE,PONG,BATCH,@batch=a PRIVMSG,@label=a WHO,MARKREAD,SEARCH,\
        CHATHISTORY LATEST,CHATHISTORY BETWEEN,CHATHISTORY AROUND,CHATHISTORY TARGETS,BOUNCER,\
        BOUNCER LISTNETWORKS,SILC,SILC search,SILC history,SILC channel,SILC key channel,SILC key msg,\
        SILC key import,SILC peer verify,SILC certificate add,SILC device forget,PRIVMSG,TAGMSG,MODE,\
        MONITOR,AWAY,WHOIS,TOPIC";
    const WORDS: &str = "#c # * me *silc +a -a draft/multiline timestamp=2026-01-01T00:00:00.000Z \
        timestamp=9999-12-31T23:59:60.999Z timestamp=é msgid= msgid=zzzzzzzzzzzzzzzz 0 1 -1 \
        18446744073709551615 \" \"\" \\ text=a;in=#c;limit=0 text=\\ after:0000-00-00 from: set list \
        é€😀 \0 \x01 : , % '";
    let (mut ward, mut me, mut socket) = start();
    let (verbs, words) = (
        Vec::from_iter(VERBS.split(',')),
        Vec::from_iter(WORDS.split(' ')),
    );
    let (mut text, rng) = (Vec::new(), &mut StdRng::seed_from_u64(0));
    for number in 0..8000 {
        if number % 500 == 0 {
            text.extend(b"PING :on\n");
        }
        let count = rng.random_range(0..5);
        let line = verbs
            .choose(rng)
            .into_iter()
            .chain(words.sample(rng, count));
        text.extend(line.flat_map(|word| word.bytes().chain(*b" ")));
        text.extend((0..rng.random_range(0..8usize).saturating_sub(5)).map(|_| rng.random::<u8>()));
        text.push(b'\n');
    }
    ward.endure(|_| {
        thread::scope(|scope| {
            scope.spawn(|| socket.write_all(&[&text, &b"PING :over\n"[..]].concat()));
            // Step by step, since the patience of one wait is too short for a busy machine.
            (0..8000 / 500).for_each(|_| drop(me.expect("PONG *on")));
            me.expect("PONG *over");
        });
    });
}

/// Has a peer say this so many times, while `me` has a device that does not read. That device is
/// dropped, and is replayed everything when it returns.
fn flood(text: &str, count: usize) {
    let name = "c".repeat(200);
    let (mut ward, mut me, mut socket) = start();
    me.join(&format!("#{name}"));
    let mallory = Peer::connect(ward.server.port(), "mallory");
    mallory.join(&name);
    let mut shown = 0;
    ward.endure(|bouncer| {
        for _ in 0..count {
            let sent = mallory.with(|it| it.send_channel(&channel(&name), Message::text(text)));
            sent.expect("a message that leaves");
        }
        mallory.say(&name, "over");
        // The session answers this itself, once it has taken all that came before.
        mallory.tell("me", "\x01PING 1\x01");
        mallory.expect("private me *PING 1*");
        let end = io::copy(&mut socket, &mut io::sink());
        assert!(
            !end.is_err_and(|error| error.kind() == ErrorKind::WouldBlock),
            "the device was not dropped"
        );

        let mut socket = bouncer.connect().socket();
        let login = format!("PASS me@a:{PASSWORD}\r\nNICK me\r\nUSER me 0 * :me\r\n");
        socket.write_all(login.as_bytes()).expect("an open socket");
        let lines = BufReader::new(socket)
            .lines()
            .map(|line| line.expect("a line"));
        for line in lines.take_while(|line| !line.ends_with(" over")) {
            if line.starts_with(":mallory!") {
                shown += line.matches('X').count();
            }
        }
    });
    assert_eq!(shown, count * text.matches('X').count());
}

fn flooding_peer_drops_only_a_stalled_device() {
    flood(&"X".repeat(60_000), HEADROOM * 5 / 4 / 60_000);
}

/// On IRC, each of these lines is over a hundred times as long.
fn flood_of_line_breaks_drops_only_a_stalled_device() {
    flood(&"X\n".repeat(250), 1000);
}
