//! The scrollback: reading, searching and limiting it.

mod chathistory;
mod flood;
mod playback;
mod privacy;
mod search;

const CAPS: &str = "batch server-time message-tags draft/chathistory";

pub(crate) fn trials() -> Vec<libtest_mimic::Trial> {
    [
        chathistory::trials(),
        flood::trials(),
        playback::trials(),
        privacy::trials(),
        search::trials(),
    ]
    .into_iter()
    .flatten()
    .collect()
}
