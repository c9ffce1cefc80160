//! The built-in server as `silcbnc server` runs it, whatever `SILCD` says.

mod channels;
mod login;
mod members;
mod process;
mod reference;

pub(crate) fn trials() -> Vec<libtest_mimic::Trial> {
    [
        channels::trials(),
        login::trials(),
        members::trials(),
        process::trials(),
        reference::trials(),
    ]
    .into_iter()
    .flatten()
    .collect()
}
