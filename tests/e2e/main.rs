//! End-to-end tests: the real binary, driven over loopback sockets.
//!
//! `docs/testing.md` tells how to run them against the reference SILC programs.

#[macro_use]
mod harness;

mod chat;
mod library;

fn main() -> std::process::ExitCode {
    harness::run(vec![
        // One line for each topic.
        chat::trials(),
        library::trials(),
    ])
}
