//! Which conversations the user has pinned or muted, as `draft/metadata-2` tells of them.

use irc::Message;
use irc::numeric::{RPL_METADATASUBOK, RPL_METADATAUNSUBOK};

use crate::saved::Saved;
use crate::voice::{fail, from_server};

/// With a conversation's folder, the preference that holds its labels and its name.
const PREFIX: &str = "labels.";
pub(crate) const MAX_LABELLED: usize = 1000;
const MAX_KEY: usize = 100;
/// The most keys that one command is answered for.
pub(crate) const MAX_NAMED: usize = 32;
const KEYS: [&str; 2] = ["soju.im/muted", "soju.im/pinned"];

/// A set of keys. The bits are stored.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Labels(u8);

impl Labels {
    const MUTED: Self = Self(1);
    pub(crate) const ALL: Self = Self(3);

    pub(crate) fn named(key: &str) -> Option<Self> {
        let index = KEYS.iter().position(|it| it.eq_ignore_ascii_case(key))?;
        Some(Self(1 << index))
    }

    /// Each of them by itself, with its key.
    pub(crate) fn each(self) -> impl Iterator<Item = (Self, &'static str)> {
        let all = (0..)
            .map(|index| Self(1 << index))
            .zip(KEYS)
            .take(KEYS.len());
        all.filter(move |(label, _)| self.has(*label))
    }

    pub(crate) fn has(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }

    pub(crate) fn among(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }

    pub(crate) fn with(self, other: Self, is_on: bool) -> Self {
        Self(if is_on {
            self.0 | other.0
        } else {
            self.0 & !other.0
        })
    }

    /// Carries out `METADATA * SUB` or `UNSUB` on a device's subscriptions, if the line is one.
    pub(crate) fn follow(&mut self, line: &Message, nick: &str) -> Option<Vec<Message>> {
        let (is_on, code) = match &*line.get(1)?.to_ascii_uppercase() {
            "SUB" => (true, RPL_METADATASUBOK),
            "UNSUB" => (false, RPL_METADATAUNSUBOK),
            _ => return None,
        };
        let keys = line.params[2..].iter().flat_map(|it| it.split_whitespace());
        // Any legal key can be followed, though nothing ever happens to the others.
        let is_legal = |c: char| c.is_ascii_alphanumeric() || "_./-".contains(c);
        let answer = |key: &str| {
            *self = self.with(Self::named(key).unwrap_or_default(), is_on);
            match key.len() <= MAX_KEY && key.chars().all(is_legal) {
                true => from_server(code).params([nick, key]),
                false => invalid_key(key),
            }
        };
        Some(keys.take(MAX_NAMED).map(answer).collect())
    }

    /// The lines that tell a device of these keys, given the labels that a target has.
    pub(crate) fn lines(self, target: &str, has: Self) -> impl Iterator<Item = Message> {
        (self.each()).map(move |(label, key)| {
            from_server("METADATA").params([target, key, "*", has.value(label)])
        })
    }

    pub(crate) fn value(self, label: Self) -> &'static str {
        if self.has(label) { "1" } else { "0" }
    }
}

pub(crate) fn invalid_key(key: &str) -> Message {
    let text = format!("The keys are {}", KEYS.join(" and "));
    fail("METADATA", "KEY_INVALID", &[key], text)
}

pub(crate) fn of(saved: &Saved, folder: &str) -> Labels {
    let stored = saved.preference(&[PREFIX, folder].concat());
    stored.and_then(parse).map(|it| it.0).unwrap_or_default()
}

pub(crate) fn is_muted(saved: &Saved, folder: &str) -> bool {
    of(saved, folder).has(Labels::MUTED)
}

/// Each folder that has any, with the name that they were set under.
pub(crate) fn all(saved: &Saved) -> impl Iterator<Item = (&str, Labels, &str)> {
    saved.preferences().iter().filter_map(|(key, value)| {
        let folder = key.strip_prefix(PREFIX)?;
        parse(value).map(|(labels, name)| (folder, labels, name))
    })
}

/// False if there is no room.
pub(crate) fn set(saved: &mut Saved, folder: &str, name: &str, labels: Labels) -> bool {
    let value = (labels != Labels::default()).then(|| format!("{} {name}", labels.0));
    let others = all(saved).filter(|it| it.0 != folder).count();
    let fits = value.is_none() || others < MAX_LABELLED;
    if fits {
        saved.set_preference(&[PREFIX, folder].concat(), value);
    }
    fits
}

fn parse(stored: &str) -> Option<(Labels, &str)> {
    let (bits, name) = stored.split_once(' ')?;
    Some((Labels(bits.parse().ok()?), name))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::saved::tests::session;

    #[test]
    fn a_full_list_can_still_be_changed() {
        let saved = &mut session(&[], "alice");
        assert!((0..MAX_LABELLED).all(|n| set(saved, &n.to_string(), "x", Labels::ALL)));
        assert!(!set(saved, "#c", "#C", Labels::MUTED));
        assert!(set(saved, "0", "x", Labels::default()));
        assert!(set(saved, "#c", "#C", Labels::MUTED));
        assert!(is_muted(saved, "#c") && !is_muted(saved, "0"));
    }
}
