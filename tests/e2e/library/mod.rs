//! The client library against a server over a socket: ours, or silcd where `SILCD` names it.

mod bot;
mod channels;
mod forgery;
mod people;
mod reference;
mod session;

pub(crate) fn trials() -> Vec<libtest_mimic::Trial> {
    [
        channels::trials(),
        forgery::trials(),
        people::trials(),
        reference::trials(),
        session::trials(),
    ]
    .into_iter()
    .flatten()
    .collect()
}
