//! A peer and a device that each send numbered lines, 100 a second, while a test breaks things.

use std::collections::BTreeSet;
use std::io::{BufRead, BufReader, ErrorKind, Write};
use std::net::{Ipv4Addr, TcpStream};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use crate::harness::*;

const INTERVAL: Duration = Duration::from_millis(10);

pub(super) struct Traffic {
    pub(super) bouncer: Bouncer,
    pub(super) relay: Relay,
    pub(super) server: Server,
    bob: Arc<Peer>,
    seen: Arc<Mutex<Seen>>,
    is_talking: Arc<AtomicBool>,
    is_over: Arc<AtomicBool>,
    threads: Vec<JoinHandle<()>>,
}

/// What the device has had.
#[derive(Default)]
struct Seen {
    /// How many lines each side has sent.
    bobs: usize,
    typed: usize,
    heard: BTreeSet<usize>,
    /// In order, over all its connections. The bouncer has had the PONG for so many.
    arrivals: Vec<usize>,
    acknowledged: usize,
    repeated: usize,
    repeated_after_acknowledgement: Vec<usize>,
    echoed: BTreeSet<usize>,
    refused: usize,
}

/// The counts at the end.
#[derive(Debug)]
pub(super) struct Tally {
    pub(super) incoming: usize,
    pub(super) incoming_lost: usize,
    #[expect(dead_code, reason = "only printed")]
    repeated_before_acknowledgement: usize,
    /// In the scrollback, and so shown as sent.
    pub(super) outgoing: usize,
    pub(super) outgoing_lost: usize,
    pub(super) flagged: usize,
    pub(super) refused: usize,
    /// Typed into a connection that then ended, and neither echoed nor sent.
    #[expect(dead_code, reason = "only printed")]
    never_taken: usize,
    pub(super) gaps: usize,
    /// What the peer saw of the user's comings and goings.
    pub(super) moves: usize,
}

impl Traffic {
    pub(super) fn start(server: Server) -> Self {
        let relay = Relay::to(server.near_port());
        let mut bouncer = Bouncer::new();
        bouncer.set("limits.server_silence", "'2s'");
        bouncer.set("limits.pending_commands", "4096");
        let bouncer = bouncer.serve(&relay.address());
        let Scene {
            mut me,
            bob,
            bouncer,
            server,
        } = Scene::around(server, bouncer, "");
        me.acknowledge();
        drop(me);
        let (seen, is_over) = Default::default();
        let (bob, is_talking, threads) =
            (Arc::new(bob), Arc::new(AtomicBool::new(true)), Vec::new());
        let mut traffic = Self {
            bouncer,
            relay,
            server,
            bob,
            seen,
            is_talking,
            is_over,
            threads,
        };
        traffic.spawn_peer();
        traffic.spawn_device();
        traffic.await_flow();
        traffic
    }

    /// Waits until new lines have passed in both directions.
    #[track_caller]
    pub(super) fn await_flow(&self) {
        let (bobs, typed) = self.with(|it| (it.bobs, it.typed));
        wait_for("lines to reach the device", || {
            self.with(|it| it.heard.range(bobs..).next().map(drop))
        });
        self.bob.expect_event("a new line", |event| {
            matches!(event, silc::Event::Message { message, .. } if number(&String::from_utf8_lossy(&message.data)) >= Some(typed))
        });
    }

    /// Lets the peer send so many more lines.
    pub(super) fn pass(&self, lines: usize) {
        let goal = self.with(|it| it.bobs) + lines;
        wait_for("the peer to send", || {
            (self.with(|it| it.bobs) >= goal).then_some(())
        });
    }

    /// Stops, counts, and checks all that must hold on any server.
    #[track_caller]
    pub(super) fn finish(mut self) -> Tally {
        self.await_flow();
        self.is_talking.store(false, SeqCst);
        self.threads.remove(0).join().unwrap();
        let last = self.with(|it| it.bobs) - 1;
        wait_for("the last line", || {
            self.with(|it| it.heard.contains(&last).then_some(()))
        });
        wait_for("the last echo", || {
            self.with(|it| it.echoed.contains(&(it.typed - 1)).then_some(()))
        });
        let last = format!("message me c :out {}", self.with(|it| it.typed - 1));
        wait_for("the last line to reach the peer", || {
            self.bob.seen().contains(&last).then_some(())
        });
        self.is_over.store(true, SeqCst);
        self.threads.remove(0).join().unwrap();

        let export = self
            .bouncer
            .manage(&["history", "export", "me", "net", "-"]);
        let stored = |mark: &str| {
            Vec::from_iter(
                export
                    .lines()
                    .filter(|it| it.contains(mark))
                    .filter_map(number),
            )
        };
        let (incoming, outgoing) = (stored("<bob> in "), stored("<me> out "));
        let events = self.bob.seen();
        let arrived = Vec::from_iter(
            events
                .iter()
                .filter(|it| it.starts_with("message me"))
                .filter_map(|it| number(it)),
        );
        let seen = self.seen.lock().unwrap();
        for list in [&incoming, &outgoing, &arrived] {
            assert!(
                list.is_sorted_by(|a, b| a < b),
                "repeated or out of order: {list:?}"
            );
        }
        assert_eq!(Vec::from_iter(seen.heard.iter().copied()), incoming);
        assert_eq!(seen.repeated_after_acknowledgement, [0; 0]);
        assert!(
            seen.echoed
                .iter()
                .all(|it| outgoing.binary_search(it).is_ok())
        );
        let flags = export
            .lines()
            .filter_map(|it| it.split_once("Your last ")?.1.split(' ').next());
        let taken = BTreeSet::from_iter(outgoing.iter().chain(&arrived)).len();
        Tally {
            incoming: seen.bobs,
            incoming_lost: seen.bobs - incoming.len(),
            repeated_before_acknowledgement: seen.repeated,
            outgoing: outgoing.len(),
            outgoing_lost: outgoing
                .iter()
                .filter(|it| arrived.binary_search(it).is_err())
                .count(),
            flagged: flags.map(|count| count.parse().unwrap_or(1)).sum(),
            refused: seen.refused,
            never_taken: seen.typed.saturating_sub(taken + seen.refused),
            gaps: export
                .lines()
                .filter(|it| it.contains("#c -*silc- Off the network"))
                .count(),
            moves: events
                .iter()
                .filter(|it| glob("joined me* || quit * || left *", it))
                .count()
                - 1,
        }
    }

    fn with<T>(&self, read: impl FnOnce(&Seen) -> T) -> T {
        read(&self.seen.lock().unwrap())
    }

    fn spawn_peer(&mut self) {
        let (bob, seen, is_talking) =
            (self.bob.clone(), self.seen.clone(), self.is_talking.clone());
        self.threads.push(spawn(move || {
            for line in (0..60_000).take_while(|_| is_talking.load(SeqCst)) {
                let message = silc::Message::text(&format!("in {line}"));
                bob.with(|it| it.send_channel(&channel("c"), message))
                    .unwrap();
                seen.lock().unwrap().bobs += 1;
                thread::sleep(INTERVAL);
            }
        }));
    }

    fn spawn_device(&mut self) {
        let (port, seen) = (self.bouncer.port(), self.seen.clone());
        let (is_talking, is_over) = (self.is_talking.clone(), self.is_over.clone());
        self.threads.push(spawn(move || {
            while !is_over.load(SeqCst) {
                let socket = TcpStream::connect((Ipv4Addr::LOCALHOST, port));
                _ = socket.and_then(|it| attend(it, &seen, (&is_talking, &is_over)));
                thread::sleep(INTERVAL);
            }
        }));
    }
}

impl Drop for Traffic {
    fn drop(&mut self) {
        self.is_talking.store(false, SeqCst);
        self.is_over.store(true, SeqCst);
    }
}

/// One connection of the device. It follows each PONG with a PING, whose answer shows that it counted.
fn attend(
    mut socket: TcpStream,
    seen: &Mutex<Seen>,
    (is_talking, is_over): (&AtomicBool, &AtomicBool),
) -> std::io::Result<()> {
    socket.set_nodelay(true)?;
    socket.set_read_timeout(Some(INTERVAL / 2))?;
    write!(
        socket,
        "CAP REQ :echo-message server-time\r\nPASS me@a:{PASSWORD}\r\nNICK me\r\nUSER me 0 * :me\r\nCAP END\r\n"
    )?;
    let (mut reader, mut bytes, mut next_line) =
        (BufReader::new(socket.try_clone()?), Vec::new(), None);
    while !is_over.load(SeqCst) {
        if next_line.is_some_and(|due| due <= Instant::now()) && is_talking.load(SeqCst) {
            let mut seen = seen.lock().unwrap();
            socket.write_all(format!("PRIVMSG #c :out {}\r\n", seen.typed).as_bytes())?;
            (seen.typed, next_line) = (seen.typed + 1, Some(Instant::now() + INTERVAL));
        }
        match reader.read_until(b'\n', &mut bytes) {
            Err(error) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::TimedOut) => {
                continue;
            }
            Ok(_) if bytes.ends_with(b"\n") => {}
            _ => break,
        }
        let line =
            irc::Message::parse(String::from_utf8_lossy(&std::mem::take(&mut bytes)).trim_end())
                .unwrap();
        let (text, mut seen) = (
            line.params.last().cloned().unwrap_or_default(),
            seen.lock().unwrap(),
        );
        match (line.command.as_str(), number(&text)) {
            ("366", _) => next_line = Some(Instant::now()),
            ("PING", _) => socket.write_all(
                format!("PONG :{text}\r\nPING :had {}\r\n", seen.arrivals.len()).as_bytes(),
            )?,
            ("PONG", Some(count)) => seen.acknowledged = count,
            ("PRIVMSG", Some(number)) if text.starts_with("out ") => _ = seen.echoed.insert(number),
            ("PRIVMSG", Some(number)) => seen.hear(number),
            ("404" | "263", _) => seen.refused += 1,
            ("ERROR", _) => break,
            _ => {}
        }
    }
    Ok(())
}

impl Seen {
    fn hear(&mut self, number: usize) {
        if !self.heard.insert(number) {
            self.repeated += 1;
            let is_wrong = self.arrivals[..self.acknowledged].contains(&number);
            self.repeated_after_acknowledgement
                .extend(is_wrong.then_some(number));
        }
        self.arrivals.push(number);
    }
}

fn number(text: &str) -> Option<usize> {
    text.rsplit(' ').next()?.parse().ok()
}
