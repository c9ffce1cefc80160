//! The server after the key exchange, with hostile clients, restarts and crashes.

#![no_main]

use silcbnc_fuzz::Net;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let mut net = Net::new(bytes);
    net.enter(0);
    while !net.source.is_empty() {
        match net.source.below(32) {
            31 => net.restart(true),
            30 => net.restart(false),
            29 => net.pass_time(),
            seat => net.act(seat % 3),
        }
    }
    net.restart(true);
});
