//! Keys, links and messages: in memory, against recordings of silcd, and on damaged input.

#![cfg(test)]

mod keys;
mod link;
mod messages;
mod pair;
mod silcd;

use std::sync::LazyLock;

use proptest::test_runner::{Config, RngSeed};
use rand::{SeedableRng, rngs::StdRng};
use silcbnc_silc::{ChannelId, ClientId, Id, KeyPair};

static ALICE: LazyLock<KeyPair> = LazyLock::new(|| reference_pair("alice"));
static BOB: LazyLock<KeyPair> = LazyLock::new(|| reference_pair("bob"));
/// The smallest size, for tests that sign thousands of times.
static SMALL: LazyLock<KeyPair> =
    LazyLock::new(|| KeyPair::generate(1024, "small", "localhost", &mut rng(7)).unwrap());

fn fixture_path(name: &str) -> String {
    format!("{}/tests/fixtures/{name}", env!("CARGO_MANIFEST_DIR"))
}

fn fixture(name: &str) -> Vec<u8> {
    std::fs::read(fixture_path(name)).unwrap()
}

fn reference_pair(name: &str) -> KeyPair {
    let [public, private] = ["pub", "prv"].map(|end| fixture(&format!("keys/{name}.{end}")));
    KeyPair::from_files(&public, &private, b"").unwrap()
}

fn rng(seed: u64) -> StdRng {
    StdRng::seed_from_u64(seed)
}

fn seeded(cases: u32) -> Config {
    Config {
        cases,
        rng_seed: RngSeed::Fixed(706),
        failure_persistence: None,
        ..Config::default()
    }
}

fn client_id(byte: u8) -> Id {
    Id::Client(ClientId::from_bytes(&[byte; 16]).unwrap())
}

fn channel_id(byte: u8) -> Id {
    Id::Channel(ChannelId::from_bytes(&[byte; 20]).unwrap())
}
