//! Counts every line in both directions. Each test prints its row of the table in docs/holding.md.

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use super::traffic::Traffic;
use crate::harness::*;

tests! {
    stop_and_start,
    kill_and_start,
    link_cut_for_five_seconds,
    link_gone_silent,
    new_binary,
    fifty_random_faults,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Fault {
    Restart,
    Kill,
    Cut,
    Silence,
    Upgrade,
    ServerUpgrade,
}

/// The outage lasts for so many of the peer's lines.
fn inflict(traffic: &mut Traffic, fault: Fault, lines: usize) {
    note("test", format_args!("{fault:?}"));
    match fault {
        Fault::Restart => traffic.bouncer.restart(),
        Fault::Kill => {
            traffic.bouncer.kill();
            traffic.bouncer.run();
        }
        Fault::Cut => {
            traffic.relay.refuse(true);
            traffic.relay.cut();
            traffic.pass(lines);
            traffic.relay.refuse(false);
        }
        Fault::Silence => {
            let connections = traffic.relay.connections();
            traffic.relay.mute();
            wait_for("the bouncer to give up", || {
                (traffic.relay.connections() > connections).then_some(())
            });
        }
        Fault::Upgrade => _ = traffic.bouncer.manage(&["upgrade"]),
        Fault::ServerUpgrade => _ = traffic.server.site(Site::Near).manage(&["upgrade"]),
    }
}

fn count(fault: Fault) {
    let mut traffic = Traffic::start(Server::alone());
    let is_whole = !traffic.server.is_silcd() || fault == Fault::Upgrade;
    traffic.pass(100);
    inflict(&mut traffic, fault, 500);
    traffic.await_flow();
    traffic.pass(50);
    let tally = traffic.finish();
    println!("{fault:?}: {tally:?}");
    if is_whole {
        let faults = (
            tally.incoming_lost,
            tally.outgoing_lost,
            tally.gaps,
            tally.moves,
            tally.flagged,
        );
        assert_eq!(faults, (0, 0, 0, 0, 0), "{tally:?}");
        assert!(tally.refused == 0 || fault == Fault::Restart, "{tally:?}");
    } else {
        assert!(
            tally.gaps > 0 && tally.flagged >= tally.outgoing_lost,
            "{tally:?}"
        );
    }
}

fn stop_and_start() {
    count(Fault::Restart);
}

fn kill_and_start() {
    count(Fault::Kill);
}

fn link_cut_for_five_seconds() {
    count(Fault::Cut);
}

fn link_gone_silent() {
    count(Fault::Silence);
}

fn new_binary() {
    count(Fault::Upgrade);
}

fn fifty_random_faults() {
    use Fault::*;
    let seed = std::env::var("FAULT_SEED").map_or(1, |it| it.parse().unwrap());
    let (mut traffic, mut rng) = (
        Traffic::start(Server::holding()),
        StdRng::seed_from_u64(seed),
    );
    for _ in 0..50 {
        let faults = [
            Kill,
            Kill,
            Kill,
            Cut,
            Cut,
            Upgrade,
            Upgrade,
            ServerUpgrade,
            Restart,
            Silence,
        ];
        let fault = *faults.choose(&mut rng).unwrap();
        // Most strike while the last one is being recovered from.
        if fault == Silence || rng.random_bool(0.4) {
            traffic.await_flow();
        }
        traffic.pass(rng.random_range(0..30));
        inflict(&mut traffic, fault, rng.random_range(0..50));
    }
    let tally = traffic.finish();
    println!("fifty faults: {tally:?}");
    assert!(tally.incoming > 1000 && tally.outgoing > 100, "{tally:?}");
    assert_eq!(
        (
            tally.incoming_lost,
            tally.outgoing_lost,
            tally.gaps,
            tally.moves
        ),
        (0, 0, 0, 0),
        "{tally:?}"
    );
}
