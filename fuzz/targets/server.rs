//! The server after the key exchange, with hostile clients, reloads, restarts and crashes.

#![no_main]

use silcbnc_fuzz::{Net, Step};

silcbnc_fuzz::scripted_target!(run);

fn run(steps: &[Step]) {
    let mut net = Net::new(&[]);
    net.enter(0);
    for step in steps {
        if step.kind == b'c' {
            net.replay(&step.data);
            continue;
        }
        net.source.feed(&step.data);
        match net.source.below(40) {
            39 => net.restart(true),
            38 => net.restart(false),
            37 => net.set_access(),
            34.. => net.pass_time(),
            seat => net.act(seat % 3),
        }
    }
    net.restart(true);
}
