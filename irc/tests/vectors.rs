//! The public vectors of ircdocs/parser-tests, skipped where they are not beside the workspace.

use std::path::Path;

use libtest_mimic::{Arguments, Trial};
use silcbnc_irc::{Message, Source, mask};
use yaml_rust2::{Yaml, YamlLoader};

fn main() {
    let trials = vec![
        trial("msg-split", split),
        trial("msg-join", join),
        trial("userhost-split", userhost),
        trial("mask-match", masks),
    ];
    libtest_mimic::run(&Arguments::from_args(), trials).exit();
}

fn trial(name: &str, check: fn(&Yaml)) -> Trial {
    let path = Path::new(env!("CARGO_MANIFEST_DIR"))
        .join(format!("../../shared/irc-parser-tests/{name}.yaml"));
    let absent = !path.exists();
    let run = move || {
        let file = YamlLoader::load_from_str(&std::fs::read_to_string(path)?)?;
        let cases = file[0]["tests"].as_vec().ok_or("no tests in the file")?;
        assert!(!cases.is_empty());
        cases.iter().for_each(check);
        Ok(())
    };
    Trial::test(name, run).with_ignored_flag(absent)
}

fn split(case: &Yaml) {
    let (got, want) = (
        Message::parse(text(&case["input"])).expect("parses"),
        build(case),
    );
    assert_eq!(got.command, want.command.to_ascii_uppercase());
    assert_eq!(
        (got.tags, got.source, got.params),
        (want.tags, want.source, want.params)
    );
}

fn join(case: &Yaml) {
    let line = build(case).to_string();
    assert!(texts(&case["matches"]).any(|good| good == line), "{line:?}");
}

fn userhost(case: &Yaml) {
    let [nick, user, host] = ["nick", "user", "host"].map(|part| text(&case["atoms"][part]));
    assert_eq!(
        Source::parse(text(&case["source"])),
        Source { nick, user, host }
    );
}

fn masks(case: &Yaml) {
    let pattern = text(&case["mask"]);
    assert!(
        texts(&case["matches"]).all(|name| mask::matches(pattern, name)),
        "{pattern}"
    );
    assert!(
        !texts(&case["fails"]).any(|name| mask::matches(pattern, name)),
        "{pattern}"
    );
}

fn build(case: &Yaml) -> Message {
    let atoms = &case["atoms"];
    let mut message = Message::new(text(&atoms["verb"])).params(texts(&atoms["params"]));
    message.source = atoms["source"].as_str().map(str::to_owned);
    for (key, value) in atoms["tags"].as_hash().into_iter().flatten() {
        message.tags.insert(text(key), text(value));
    }
    message
}

fn text(yaml: &Yaml) -> &str {
    yaml.as_str().unwrap_or_default()
}

fn texts(yaml: &Yaml) -> impl Iterator<Item = &str> {
    yaml.as_vec().into_iter().flatten().map(text)
}
