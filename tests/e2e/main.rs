//! End-to-end tests: the real binary, driven over loopback sockets.
//!
//! `docs/testing.md` tells how to run them against the reference SILC programs.

#[macro_use]
mod harness;

mod access;
mod admin_page;
mod chat;
mod command_line;
mod library;

fn main() -> std::process::ExitCode {
    harness::run(vec![
        // One line for each topic.
        access::trials(),
        admin_page::trials(),
        chat::trials(),
        command_line::trials(),
        library::trials(),
    ])
}
