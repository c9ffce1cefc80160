//! IRC commands through the gateway and the client to an honest server, with hostile peers on it.

#![no_main]

use silcbnc_fuzz::{COMMAND_WORDS, Session, spell};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let mut session = Session::new(bytes);
    while !session.net.source.is_empty() {
        match session.net.source.below(16) {
            0 => session.pass_time(),
            1 => session.net.act(1),
            2 => session.net.act(2),
            3 => {
                let line = spell(session.net.source.chunk(), &COMMAND_WORDS);
                session.command(&String::from_utf8_lossy(&line));
            }
            _ => session.type_line(),
        }
        if session.net.source.any() {
            session.settle();
        }
    }
    session.settle();
    session.finish();
});
