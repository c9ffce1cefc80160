//! End-to-end tests: the real binary, driven over loopback sockets.
//!
//! `docs/testing.md` tells how to run them against the reference SILC programs.

// clippy.toml allows it in tests, but knows them only by `#[test]`.
#![allow(clippy::unwrap_used)]

#[macro_use]
mod harness;

mod access;
mod acme;
mod admin_page;
mod built_in;
mod certificates;
mod chat;
mod clients;
mod command_line;
mod configuration;
mod devices;
mod durability;
mod faults;
mod files;
mod habits;
mod history;
mod keys;
mod library;
mod limits;
mod linked;
mod mapping;
mod pasted;
mod phones;
mod recovery;
mod sessions;
mod unbroken;
mod upgrade;

fn main() -> std::process::ExitCode {
    harness::run(vec![
        // One line for each topic.
        access::trials(),
        acme::trials(),
        admin_page::trials(),
        built_in::trials(),
        certificates::trials(),
        chat::trials(),
        clients::trials(),
        command_line::trials(),
        configuration::trials(),
        pasted::trials(),
        devices::trials(),
        habits::trials(),
        history::trials(),
        files::trials(),
        durability::trials(),
        faults::trials(),
        recovery::trials(),
        keys::trials(),
        library::trials(),
        limits::trials(),
        linked::trials(),
        mapping::trials(),
        phones::trials(),
        sessions::trials(),
        unbroken::trials(),
        upgrade::trials(),
    ])
}
