//! Devices: how they log in, what each sees, and what each is replayed.

mod conformance;
mod login;
mod model;
mod networks;
mod replay;
mod service;
mod sharing;

pub(crate) fn trials() -> Vec<libtest_mimic::Trial> {
    [
        conformance::trials(),
        login::trials(),
        model::trials(),
        networks::trials(),
        replay::trials(),
        service::trials(),
        sharing::trials(),
    ]
    .into_iter()
    .flatten()
    .collect()
}
