//! Packet framing, the key exchange and rekeys: raw bytes to either end of a link, or damage to
//! what two ends say to each other.

#![no_main]

use silc::{Link, LinkConfig, LinkEvent, Packet};
use silcbnc_fuzz::{KEYS, Source, rng};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let it = &mut Source::new(bytes);
    let mut config = LinkConfig::new(KEYS[0].clone());
    config.pfs = it.any();
    let mut ends = [
        Link::initiator(config.clone(), rng(0)),
        Link::responder(config, rng(1)),
    ];
    let mut from = 0;
    while !it.is_empty() {
        let choice = it.below(16);
        match choice {
            12 => ends[from].start_rekey(),
            13 => _ = ends[from].send(&it.any::<Packet>()),
            _ => {}
        }
        let bytes = match (choice, ends[from].take_output()) {
            (14, _) => it.rest().to_vec(),
            (8..12, bytes) => it.damage(bytes),
            (_, bytes) => bytes,
        };
        from = 1 - from;
        for piece in bytes.chunks(it.pick(&[usize::MAX, 1, 17])) {
            ends[from].handle_input(piece);
            while let Some(event) = ends[from].poll_event() {
                if let LinkEvent::PeerKey(_) = event {
                    ends[from].accept_peer();
                }
            }
        }
    }
});
