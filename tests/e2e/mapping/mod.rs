//! SILC as an IRC network: each command, notify and mode, seen from both sides.

mod channels;
mod conformance;
mod extensions;
mod habits;
mod modes;
mod names;
mod outage;
mod people;
mod server;
mod text;

pub(crate) fn trials() -> Vec<libtest_mimic::Trial> {
    let topics = [
        channels::trials(),
        conformance::trials(),
        extensions::trials(),
        habits::trials(),
        modes::trials(),
        names::trials(),
        outage::trials(),
        people::trials(),
        server::trials(),
        text::trials(),
    ];
    topics.into_iter().flatten().collect()
}
