//! The SHA-1 of a public key, and the two forms in which people compare it.

use std::{fmt, str::FromStr};

use crate::Hash;

/// Identifies a public key. It displays as the reference client prints it.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord, derive_more::Debug)]
#[debug("Fingerprint({self})")]
pub struct Fingerprint([u8; 20]);

/// Text that is not a fingerprint.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("a fingerprint is 40 hexadecimal digits, with or without spaces or colons")]
pub struct InvalidFingerprint;

impl Fingerprint {
    /// Wraps a digest.
    pub const fn from_bytes(bytes: [u8; 20]) -> Self {
        Self(bytes)
    }

    /// The digest.
    pub fn as_bytes(&self) -> &[u8; 20] {
        &self.0
    }

    /// The pronounceable form, in the Bubble Babble encoding.
    pub fn babbleprint(&self) -> String {
        bubble_babble(&self.0)
    }

    pub(super) fn of(encoded_key: &[u8]) -> Self {
        let mut bytes = [0; 20];
        bytes.copy_from_slice(&Hash::Sha1.digest(&[encoded_key]));
        Self(bytes)
    }
}

impl fmt::Display for Fingerprint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().enumerate().try_for_each(|(index, byte)| {
            let gap = match index {
                10 => "  ",
                2.. if index % 2 == 0 => " ",
                _ => "",
            };
            write!(f, "{gap}{byte:02X}")
        })
    }
}

impl FromStr for Fingerprint {
    type Err = InvalidFingerprint;

    /// Takes either case, and skips white space, `:`, `-` and `_`.
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let mut digits = text
            .chars()
            .filter(|&c| !c.is_whitespace() && !matches!(c, ':' | '-' | '_'))
            .map(|c| c.to_digit(16));
        let mut bytes = [0; 20];
        for byte in &mut bytes {
            let pair = digits.next().flatten().zip(digits.next().flatten());
            let (high, low) = pair.ok_or(InvalidFingerprint)?;
            *byte = (high << 4 | low) as u8;
        }
        digits
            .next()
            .map_or(Ok(Self(bytes)), |_| Err(InvalidFingerprint))
    }
}

/// Antti Huima's encoding, for input of even length.
fn bubble_babble(bytes: &[u8]) -> String {
    let vowel = |n: usize| char::from(b"aeiouy"[n % 6]);
    let consonant = |n: usize| char::from(b"bcdfghklmnprstvz"[n % 16]);
    let mut text = String::from("x");
    let mut sum = 1;
    for pair in bytes.as_chunks::<2>().0 {
        let [first, second] = pair.map(usize::from);
        text.extend([
            vowel((first >> 6) + sum),
            consonant(first >> 2),
            vowel(first % 4 + sum / 6),
        ]);
        text.extend([consonant(second >> 4), '-', consonant(second)]);
        sum = (sum * 5 + first * 7 + second) % 36;
    }
    text.extend([vowel(sum), 'x', vowel(sum / 6), 'x']);
    text
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn babble_matches_the_published_vectors() {
        assert_eq!(bubble_babble(b""), "xexax");
        assert_eq!(
            bubble_babble(b"1234567890"),
            "xesef-disof-gytuf-katof-movif-baxux"
        );
    }

    #[test]
    fn parsing_is_lenient_about_layout_and_strict_about_digits() {
        let print = Fingerprint::of(b"abc");
        assert_eq!(
            print.to_string(),
            "A999 3E36 4706 816A BA3E  2571 7850 C26C 9CD0 D89D"
        );
        assert_eq!(print.to_string().parse(), Ok(print));
        assert_eq!(
            "a9:99:3e364706816aba3e_25717850c26c9cd0d89d\n".parse(),
            Ok(print)
        );
        for bad in [
            String::new(),
            "a".repeat(39),
            "a".repeat(41),
            "g".repeat(40),
        ] {
            assert_eq!(bad.parse::<Fingerprint>(), Err(InvalidFingerprint));
        }
    }
}
