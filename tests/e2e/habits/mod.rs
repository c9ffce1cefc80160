//! What a daily user expects of a bouncer: ignore, perform, a proxy, a real name, and moving in.

mod ignore;
mod import;
mod perform;
mod proxy;
mod real_name;

use std::path::Path;

use crate::harness::*;

pub(crate) fn trials() -> Vec<libtest_mimic::Trial> {
    let topics = [
        ignore::trials(),
        import::trials(),
        perform::trials(),
        proxy::trials(),
        real_name::trials(),
    ];
    topics.into_iter().flatten().collect()
}

/// Sends a service command, and checks its whole answer.
#[track_caller]
fn answers(device: &mut Device, command: &str, pattern: &str) {
    device.fence();
    device.send(&format!("PRIVMSG *silc :{command}"));
    let mut lines = device.until(":*silc!* PRIVMSG *");
    lines.extend(device.fence());
    let text = lines.texts(":*silc!* PRIVMSG *").join("\n");
    assert!(glob(pattern, &text), "expected `{pattern}`: {text}");
}

/// Whether any file under this directory holds the text.
fn holds(directory: &Path, text: &str) -> bool {
    let mut entries = std::fs::read_dir(directory).into_iter().flatten().flatten();
    entries.any(|entry| {
        let bytes = std::fs::read(entry.path()).unwrap_or_default();
        bytes.windows(text.len()).any(|it| it == text.as_bytes()) || holds(&entry.path(), text)
    })
}

/// Checks that a secret is in none of the places where the operator looks.
#[track_caller]
fn assert_hidden(bouncer: &Bouncer, secret: &str) {
    assert!(!holds(&bouncer.data_dir(), secret));
    assert!(!bouncer.log().contains(secret));
    assert!(!bouncer.status().to_string().contains(secret));
}
