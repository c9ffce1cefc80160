//! A bouncer and a server under a memory cap, with two bystanders who chat through both.

use std::fs;
use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::{Duration, Instant};
use std::{panic, thread};

use crate::harness::*;

/// How much more memory a process may take once it is capped. An allocation past it aborts.
pub(super) const HEADROOM: usize = 48 << 20;

pub(super) struct Ward {
    /// Has the user `me`, with no network yet.
    pub(super) bouncer: Bouncer,
    pub(super) server: Server,
    ann: Device,
    bob: Peer,
}

impl Ward {
    pub(super) fn start() -> Self {
        let (server, mut bouncer) = (Server::options().built_in().start(), Bouncer::new());
        bouncer.add_user("me");
        bouncer.add_user("ann");
        bouncer.add_network("ann", "net", &server.address());
        bouncer.run();
        let (mut ann, bob) = (
            bouncer.device("ann", ""),
            Peer::connect(server.port(), "bob"),
        );
        bob.join("calm");
        ann.join("#calm");
        bob.expect("joined ann calm");
        Self {
            bouncer,
            server,
            ann,
            bob,
        }
    }

    /// Caps both processes and runs `abuse`. All the while, the bystanders must get each other's
    /// messages and nothing else.
    pub(super) fn endure(&mut self, abuse: impl FnOnce(&Bouncer)) {
        [self.bouncer.pid(), self.server.pid()]
            .into_iter()
            .for_each(cap);
        let (ann, bob, over) = (&mut self.ann, &self.bob, &AtomicBool::new(false));
        ann.fence();
        let (rounds, slowest) = thread::scope(|scope| {
            let chat = scope.spawn(inherit(move || {
                let (mut rounds, mut slowest) = (0, Duration::ZERO);
                loop {
                    let (is_last, start) = (over.load(SeqCst), Instant::now());
                    exchange(ann, bob, rounds);
                    (rounds, slowest) = (rounds + 1, slowest.max(start.elapsed()));
                    if is_last {
                        return (rounds, slowest);
                    }
                    thread::sleep(Duration::from_millis(20));
                }
            }));
            let abused = panic::catch_unwind(panic::AssertUnwindSafe(|| abuse(&self.bouncer)));
            over.store(true, SeqCst);
            abused
                .and(chat.join())
                .unwrap_or_else(|cause| panic::resume_unwind(cause))
        });
        let peak = kibibytes(self.bouncer.pid(), "VmHWM:") >> 10;
        note(
            "ward",
            format_args!("{rounds} exchanges, the slowest {slowest:?}; peak {peak} MiB"),
        );
    }
}

fn exchange(ann: &mut Device, bob: &Peer, round: u32) {
    ann.send(&format!("PRIVMSG #calm :ping {round}"));
    let seen = bob.until(&format!("message ann calm :ping {round}"));
    assert_eq!(seen.len(), 1, "bob noticed: {seen:?}");
    bob.say("calm", &format!("pong {round}"));
    let seen = ann.until(&format!(":bob!* PRIVMSG #calm :pong {round}"));
    assert_eq!(seen.len(), 1, "ann noticed: {seen:?}");
}

fn cap(pid: u32) {
    let limit = (kibibytes(pid, "VmData:") << 10) + HEADROOM;
    let capped = Command::new("prlimit")
        .args([format!("--pid={pid}"), format!("--data={limit}")])
        .status();
    assert!(capped.is_ok_and(|status| status.success()));
}

fn kibibytes(pid: u32, field: &str) -> usize {
    let status = fs::read_to_string(format!("/proc/{pid}/status")).expect("a process");
    let value = status
        .lines()
        .find_map(|line| line.strip_prefix(field)?.strip_suffix("kB"));
    value
        .and_then(|value| value.trim().parse().ok())
        .expect("a running process")
}
