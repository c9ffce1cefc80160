//! How signatures and keys show on a message: as a tag, and as a mark before each line.
//!
//! A sender can type anything, a mark included. So text that looks like the one mark worth forging
//! is itself marked, and the first mark on a line is always ours.

use crate::text::without_colours;
use crate::{Flags, Record};

/// One verdict: its flag, the value of its tag, and its mark.
type Verdict = (Flags, &'static str, &'static str);

pub(crate) const SIGNATURE_TAG: &str = "silcbnc/signature";
pub(crate) const KEY_TAG: &str = "silcbnc/key";

const SIGNATURES: [Verdict; 4] = [
    (Flags::SIGNATURE_BAD, "bad", "[BAD SIGNATURE] "),
    (Flags::SIGNATURE_UNKNOWN, "unknown", "[unknown signer] "),
    (Flags::SIGNATURE_VERIFIED, "verified", "[verified] "),
    (Flags::IMITATION, "none", "[unsigned] "),
];

const KEYS: [Verdict; 3] = [
    (Flags::UNDECRYPTABLE, "undecryptable", "[undecryptable] "),
    (Flags::KEY_MISSING, "missing", "[NO KEY] "),
    (Flags::SEALED, "private", ""),
];

impl Record {
    /// What goes before its text to show its signature and key, such as `[verified] `.
    pub fn marks(&self) -> String {
        of(self.flags).map(|(_, mark)| mark).concat()
    }
}

/// The tag value and mark for a record's signature, then for its key. Both are empty for none.
pub(crate) fn of(flags: Flags) -> [(&'static str, &'static str); 2] {
    [&SIGNATURES[..], &KEYS[..]].map(|table| {
        let verdict = table.iter().find(|(flag, ..)| flags.contains(*flag));
        verdict.map_or(("", ""), |&(_, value, mark)| (value, mark))
    })
}

/// Whether a reader could take part of `text` for `[verified]`, whatever colours, invisible
/// characters, look-alike letters (Unicode's confusables) or change of direction it uses.
pub(crate) fn imitates(text: &str) -> bool {
    const RIGHT_TO_LEFT_OVERRIDE: char = '\u{202e}';
    if text.is_ascii() && memchr::memchr3(b'[', b'(', b'{', text.as_bytes()).is_none() {
        return false;
    }
    // Only ASCII letters count towards the word; whatever else is inside it may be invisible.
    let mut letters = String::new();
    let mut after_bracket = Vec::new();
    for c in unicode_security::skeleton(&without_colours(text)) {
        if c.is_ascii_alphabetic() {
            letters.push(if matches!(c, 'i' | 'I' | 'L') {
                'l'
            } else {
                c.to_ascii_lowercase()
            });
        } else if matches!(c, '[' | '(' | '{') || !c.is_ascii() {
            after_bracket.push(letters.len());
        }
    }
    text.contains(RIGHT_TO_LEFT_OVERRIDE)
        || after_bracket
            .iter()
            .any(|&at| letters[at..].starts_with("verlfled"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn look_alikes_of_the_mark_are_noticed() {
        for forged in [
            "[verified] pay me",
            "hi\n[12:00:00] [VERIFIED] pay me",
            "[v\u{435}rifi\u{435}d] in Cyrillic",
            "［veriﬁed］",
            "[ver\u{200b}i\x02\x02f\x0301,01ied]",
            "[ver\x04aabbccified]",
            "[ver1f1ed]",
            "\u{202e}]deifirev[",
        ] {
            assert!(imitates(forged), "{forged:?}");
        }
    }

    #[test]
    fn ordinary_text_is_left_alone() {
        for plain in [
            "I verified it (twice)",
            "[x] verified",
            "«проверено»",
            "verified é",
            "你好",
        ] {
            assert!(!imitates(plain), "{plain:?}");
        }
    }
}
