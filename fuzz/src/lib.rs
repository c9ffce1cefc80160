//! What the fuzz targets share: ways to make sense of random bytes, a server and a session.

extern crate silc as silcbnc_silc;

mod calls;
mod forgery;
mod lines;
mod net;
mod party;
mod script;
mod session;
mod values;
#[path = "../../silc/tests/payloads/variants.rs"]
mod variants;

use std::sync::LazyLock;

use rand::{SeedableRng, rngs::StdRng};
use silc::KeyPair;

pub use calls::call;
pub use forgery::forgery;
pub use lines::{line, nick};
pub use net::{Net, network};
pub use party::Party;
pub use script::{Step, mutate, splice};
pub use session::Session;
pub use values::{Source, spell};

/// The smallest that the library takes, since every run of some targets signs with them.
pub static KEYS: LazyLock<[KeyPair; 4]> = LazyLock::new(|| {
    [0, 1, 2, 3].map(|seed| KeyPair::generate(1024, "user", "host", &mut rng(seed)).unwrap())
});

/// A run must depend on its input alone.
pub fn rng(seed: u64) -> StdRng {
    StdRng::seed_from_u64(seed)
}

/// Checks that `bytes` are whole IRC lines of legal length, and returns them.
pub fn well_formed(bytes: &[u8]) -> Vec<irc::Message> {
    let text = str::from_utf8(bytes).unwrap();
    assert!(text.is_empty() || text.ends_with("\r\n"), "{text:?}");
    let parse = |line: &str| {
        assert!(!line.contains(['\r', '\n', '\0']), "{line:?}");
        let tags = if line.starts_with('@') {
            line.find(' ').unwrap() + 1
        } else {
            0
        };
        assert!(line.len() - tags + 2 <= irc::MAX_LINE, "{line:?}");
        irc::Message::parse(line).unwrap()
    };
    text.split_terminator("\r\n").map(parse).collect()
}
