//! The configuration file, and the server's saved state.

#![no_main]

use std::sync::LazyLock;
use std::time::Instant;

use silcbnc_fuzz::{Net, Source, network, spell};

/// Each `key = ` of the annotated example, under its section.
static KEYS: LazyLock<Vec<String>> = LazyLock::new(|| {
    let (mut section, mut keys) = ("", Vec::new());
    for line in include_str!("../../config/silcbnc.toml").lines() {
        if line.starts_with('[') {
            section = line.trim_matches(['[', ']']);
        } else if let Some((key, _)) = line.trim_start_matches(['#', ' ']).split_once(" = ") {
            keys.push(
                format!("{section}.{key} = ")
                    .trim_start_matches('.')
                    .to_owned(),
            );
        }
    }
    keys
});
const WORDS: [&str; 16] = [
    "\"",
    "[\"",
    "\"]",
    "true",
    "off",
    "127.0.0.1:",
    "[::1]:",
    "10.0.0.0/",
    "9223372036854775807",
    " MiB",
    " days",
    "s",
    "https://",
    "a:",
    "0123456789",
    "é",
];

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let it = &mut Source::new(bytes);
    if it.below(4) == 0 {
        return saved_state(it);
    }
    let mut text = Vec::new();
    while !it.is_empty() {
        text.extend(
            it.pick(&KEYS)
                .bytes()
                .chain(spell(it.chunk(), &WORDS))
                .chain(*b"\n"),
        );
    }
    if let Err(error) = config::Config::parse(&String::from_utf8_lossy(&text)) {
        assert!(!error.to_string().is_empty());
    }
});

/// A state that loads must be safe to serve.
fn saved_state(it: &mut Source) {
    let mut net = Net::new(it.chunk());
    while !net.source.is_empty() {
        net.act(1);
    }
    let saved = it.damage(serde_json::to_vec(&net.network.snapshot()).unwrap());
    let mut restored = network(1, Instant::now());
    if serde_json::from_slice(&saved).is_ok_and(|saved| restored.restore(saved).is_ok()) {
        net.network = restored;
        net.enter(0);
        net.pass_time();
        net.restart(true);
    }
}
