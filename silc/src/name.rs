//! Nicknames and channel names, checked and folded by SILC's stringprep profiles.

use std::cmp::Ordering;
use std::hash::{Hash, Hasher};
use std::str::FromStr;
use std::sync::Arc;

use stringprep::tables;
use unicode_normalization::UnicodeNormalization;

/// Why a string is not a valid name.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum NameError {
    /// Nothing is left of it after folding.
    #[error("a name cannot be empty")]
    Empty,
    /// It has more than this many bytes.
    #[error("a name cannot be longer than {0} bytes")]
    TooLong(usize),
    /// It holds this character, or one that folds to it.
    #[error("a name cannot contain {0:?}")]
    Prohibited(char),
}

macro_rules! name_type {
    ($(#[$doc:meta])* $name:ident, $max:literal, $reserved:literal) => {
        $(#[$doc])*
        ///
        /// It keeps the spelling that it was given, and compares and hashes by its folded form.
        /// Cloning is cheap.
        #[derive(Clone, derive_more::Debug, derive_more::Display)]
        #[debug("{given:?}")]
        #[display("{given}")]
        pub struct $name {
            given: Arc<str>,
            folded: Arc<str>,
        }

        impl $name {
            /// The greatest length in bytes.
            pub const MAX_LEN: usize = $max;

            /// Checks `name` against the profile.
            pub fn new(name: &str) -> Result<Self, NameError> {
                let folded = prepare(name, Self::MAX_LEN, $reserved)?;
                let given: Arc<str> = name.into();
                let folded = if folded == name { given.clone() } else { folded.into() };
                Ok(Self { given, folded })
            }

            /// The name as it was given.
            pub fn as_str(&self) -> &str {
                &self.given
            }

            /// The form by which servers compare names.
            pub fn folded(&self) -> &str {
                &self.folded
            }
        }

        impl FromStr for $name {
            type Err = NameError;

            fn from_str(name: &str) -> Result<Self, NameError> {
                Self::new(name)
            }
        }

        impl PartialEq for $name {
            fn eq(&self, other: &Self) -> bool {
                self.folded == other.folded
            }
        }

        impl Eq for $name {}

        impl PartialOrd for $name {
            fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
                Some(self.cmp(other))
            }
        }

        impl Ord for $name {
            fn cmp(&self, other: &Self) -> Ordering {
                self.folded.cmp(&other.folded)
            }
        }

        impl Hash for $name {
            fn hash<H: Hasher>(&self, state: &mut H) {
                self.folded.hash(state);
            }
        }

    };
}

name_type!(
    /// A valid nickname. User names follow the same rules.
    Nickname, 128, "!*,?@"
);
name_type!(
    /// A valid channel name. It needs no `#`, and `#x` is not `x`.
    ChannelName, 256, ""
);

/// Folds any string as names are folded (RFC 3454 B.1 and B.2, then NFKC), without checking it.
pub fn fold_name(name: &str) -> String {
    if name.is_ascii() {
        return name.to_ascii_lowercase();
    }
    name.chars()
        .filter(|&c| !tables::commonly_mapped_to_nothing(c))
        .flat_map(tables::case_fold_for_nfkc)
        .nfkc()
        .collect()
}

fn prepare(name: &str, max: usize, reserved: &str) -> Result<String, NameError> {
    if name.len() > max {
        return Err(NameError::TooLong(max));
    }
    // Today's NFKC would map away characters that the profile's Unicode 3.2 does not have.
    if let Some(c) = name
        .chars()
        .find(|&c| !c.is_ascii() && tables::unassigned_code_point(c))
    {
        return Err(NameError::Prohibited(c));
    }
    let folded = fold_name(name);
    match folded
        .chars()
        .find(|&c| reserved.contains(c) || is_prohibited(c))
    {
        Some(c) => Err(NameError::Prohibited(c)),
        None if folded.is_empty() => Err(NameError::Empty),
        None => Ok(folded),
    }
}

fn is_prohibited(c: char) -> bool {
    if c.is_ascii() {
        return !c.is_ascii_graphic();
    }
    tables::non_ascii_space_character(c)
        || tables::non_ascii_control_character(c)
        || tables::private_use(c)
        || tables::non_character_code_point(c)
        || tables::inappropriate_for_plain_text(c)
        || tables::inappropriate_for_canonical_representation(c)
        || tables::change_display_properties_or_deprecated(c)
        || tables::tagging_character(c)
        || is_symbol(c)
}

/// Appendix D of the SILC specification.
#[rustfmt::skip]
fn is_symbol(c: char) -> bool {
    matches!(u32::from(c),
        0xA2..=0xA9 | 0xAC | 0xAE..=0xB1 | 0xB4 | 0xB6 | 0xB8 | 0xD7 | 0xF7 | 0x2C2..=0x2C5
        | 0x2D2..=0x2FF | 0x374..=0x375 | 0x384..=0x385 | 0x3F6 | 0x482 | 0x60E..=0x60F | 0x6E9
        | 0x6FD..=0x6FE | 0x9F2..=0x9F3 | 0x9FA | 0xAF1 | 0xB70 | 0xBF3..=0xBFA | 0xE3F
        | 0xF01..=0xF03 | 0xF13..=0xF17 | 0xF1A..=0xF1F | 0xF34 | 0xF36 | 0xF38 | 0xFBE..=0xFC5
        | 0xFC7..=0xFCF | 0x17DB | 0x1940 | 0x19E0..=0x19FF | 0x1FBD | 0x1FBF..=0x1FC1
        | 0x1FCD..=0x1FCF | 0x1FDD..=0x1FDF | 0x1FED..=0x1FEF | 0x1FFD..=0x1FFE | 0x2044
        | 0x2052 | 0x207A..=0x207C | 0x208A..=0x208C | 0x20A0..=0x20B1 | 0x2100..=0x2BFF
        | 0x2E9A | 0x2EF4..=0x2EFF | 0x2FF0..=0x2FFF | 0x303B..=0x303D | 0x3040
        | 0x3095..=0x3098 | 0x309F..=0x30A0 | 0x30FF..=0x3104 | 0x312D..=0x3130 | 0x318F
        | 0x31B8..=0x31FF | 0x321D..=0x321F | 0x3244..=0x325F | 0x327C..=0x327E
        | 0x32B1..=0x32BF | 0x32CC..=0x32CF | 0x32FF | 0x3377..=0x337A | 0x33DE..=0x33DF
        | 0x33FF | 0x4DB6..=0x4DFF | 0x9FA6..=0x9FFF | 0xA48D..=0xA48F | 0xA4A2..=0xA4A3
        | 0xA4B4 | 0xA4C1 | 0xA4C5 | 0xA4C7..=0xABFF | 0xD7A4..=0xD7FF | 0xFA2E..=0xFAFF
        | 0xFFE0..=0xFFEE | 0xFFFC | 0x10000..=0x1013F | 0x1D000..=0x1D1FF | 0x1D300..=0x1D35F
        | 0x1D400..=0x1D7FF | 0xE0100..=0xE01EF)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn nicknames_are_judged_as_silcd_judges_them() {
        for good in ["1st", "#a", "a:b", "a.b", "a#2", "[x]", "Straße"] {
            assert!(Nickname::new(good).is_ok(), "{good}");
        }
        for bad in [
            "", "a b", "a!", "*", "a,b", "a@b", "a?", "😀", "a\n", "\u{ad}", "＠",
        ] {
            assert!(Nickname::new(bad).is_err(), "{bad:?}");
        }
        assert!(Nickname::new(&"x".repeat(128)).is_ok());
        assert_eq!(
            Nickname::new(&"x".repeat(129)),
            Err(NameError::TooLong(128))
        );
    }

    #[test]
    fn channel_names_may_hold_what_nicknames_reserve() {
        for good in ["a,b", "*?!", "@z", "#ü"] {
            assert!(ChannelName::new(good).is_ok(), "{good}");
        }
        for bad in ["a b", "€", "😀"] {
            assert!(ChannelName::new(bad).is_err(), "{bad}");
        }
    }

    #[test]
    fn names_compare_folded_and_print_as_given() {
        assert_eq!(Nickname::new("Straße"), Nickname::new("STRASSE"));
        assert_ne!(Nickname::new("[x]"), Nickname::new("{x}"));
        assert_eq!(
            Nickname::new("Ｂob").map(|n| n.to_string()),
            Ok("Ｂob".into())
        );
        assert_eq!(fold_name("Ｂob"), "bob");
    }
}
