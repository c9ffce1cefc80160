//! A peer's presence attributes as lines of text.

use silc::Fingerprint;
use silc::presence::{Attribute, Presence, Proof};

use super::published::card_field;
use crate::journal::one_line;

const MAX_LINES: usize = 40;
/// Each may put files on the shelf.
const MAX_OBJECTS: usize = 3;

/// The verdict on the signature comes first, and every line of the peer's is indented below it.
/// `key` is theirs by the server's word, and `open` makes text of a MIME object.
pub(super) fn describe(
    nick: &str,
    key: Option<Fingerprint>,
    presence: &Presence,
    open: impl Fn(&[u8]) -> String,
) -> String {
    let mut budget = 0..MAX_OBJECTS;
    let mut open = |object: &[u8]| budget.next().map_or_else(String::new, |_| open(object));
    let values = presence
        .attributes
        .iter()
        .flat_map(|it| values(it, &mut open));
    let line =
        |(name, value): (String, String)| format!("\n  {}", one_line(&format!("{name}: {value}")));
    let lines: String = values
        .filter(|it| !it.1.is_empty())
        .take(MAX_LINES)
        .map(line)
        .collect();
    let verdict = match &presence.proof {
        _ if lines.is_empty() => return format!("{nick} publishes nothing."),
        Proof::Signed(signer) if Some(signer.fingerprint()) == key => {
            "signed with their key".into()
        }
        Proof::Signed(signer) => format!(
            "NOT PROVED: signed with another key, {}",
            signer.fingerprint()
        ),
        Proof::Unsigned => "not signed, so perhaps the server's word".into(),
        _ => "BAD SIGNATURE".into(),
    };
    format!("Presence of {nick} ({verdict}):{lines}")
}

fn values(attribute: &Attribute, open: &mut impl FnMut(&[u8]) -> String) -> Vec<(String, String)> {
    let (name, value) = match attribute {
        Attribute::Card(card) => {
            let named = |(property, value): &(String, String)| {
                let name =
                    card_field(property).map_or_else(|| format!("vCard {property}"), Into::into);
                (name, value.clone())
            };
            let is_repeat = |property: &str| property == "N" && card.get("FN").is_some();
            return card
                .properties
                .iter()
                .filter(|it| !is_repeat(&it.0))
                .map(named)
                .collect();
        }
        Attribute::Service {
            address,
            port,
            online,
            ..
        } => {
            let state = if *online { "online" } else { "offline" };
            ("service", format!("{address} port {port}, {state}"))
        }
        Attribute::Mood(mood) if mood.is_empty() => ("mood", "normal".into()),
        Attribute::Mood(mood) => ("mood", names(mood.iter_names())),
        Attribute::Contact(contact) => ("contact", names(contact.iter_names())),
        Attribute::Text(text) => ("status", text.clone()),
        Attribute::Language(code) => ("language", code.clone()),
        Attribute::TimeZone(zone) => ("timezone", zone.clone()),
        Attribute::Location {
            longitude,
            latitude,
            altitude,
            accuracy,
        } => {
            let parts = [
                ("latitude ", latitude),
                ("longitude ", longitude),
                ("altitude ", altitude),
                ("accuracy ", accuracy),
            ];
            (
                "location",
                list(parts.map(|(name, value)| (name, value.as_str()))),
            )
        }
        Attribute::Device {
            kind,
            maker,
            version,
            model,
            language,
        } => {
            let kinds = ["computer", "phone", "PDA", "terminal"];
            let kind = kinds.get(*kind as usize).copied().unwrap_or_default();
            (
                "device",
                list([kind, maker, model, version, language].map(|part| ("", part))),
            )
        }
        Attribute::Message(object) => ("message", open(object)),
        Attribute::Icon(object) => ("icon", open(object)),
        Attribute::Extension(object) => ("extension", open(object)),
        _ => return Vec::new(),
    };
    vec![(name.into(), value)]
}

fn names<T>(flags: impl Iterator<Item = (&'static str, T)>) -> String {
    list(flags.map(|(name, _)| ("", name))).to_ascii_lowercase()
}

/// The values that are not empty, each after its label.
fn list<'a>(parts: impl IntoIterator<Item = (&'a str, &'a str)>) -> String {
    let parts = parts.into_iter().filter(|(_, value)| !value.is_empty());
    parts
        .map(|(label, value)| [label, value].concat())
        .collect::<Vec<_>>()
        .join(", ")
}
