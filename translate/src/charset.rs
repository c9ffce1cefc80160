//! Decoding text that may not be UTF-8.

use std::borrow::Cow;

use encoding_rs::Encoding;

/// The encoding assumed for input that is not valid UTF-8. The default is windows-1252.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Charset(&'static Encoding);

impl Charset {
    /// The encoding with this WHATWG label, such as `koi8-r`, if it is a superset of ASCII.
    pub fn from_label(label: &str) -> Option<Self> {
        Encoding::for_label(label.as_bytes())
            .filter(|found| found.is_ascii_compatible())
            .map(Self)
    }

    /// Reads `bytes` as UTF-8 if they are, and otherwise in this encoding.
    pub fn decode(self, bytes: &[u8]) -> Cow<'_, str> {
        match str::from_utf8(bytes) {
            Ok(text) => text.into(),
            Err(error) if error.error_len().is_none() && was_cut(bytes, error.valid_up_to()) => {
                String::from_utf8_lossy(bytes)
            }
            Err(_) => self.0.decode_without_bom_handling(bytes).0,
        }
    }
}

impl Default for Charset {
    fn default() -> Self {
        Self(encoding_rs::WINDOWS_1252)
    }
}

/// Whether this is UTF-8 that a client cut inside its last character, rather than 8-bit text that
/// happens to end in an accented letter.
fn was_cut(bytes: &[u8], valid: usize) -> bool {
    !bytes[..valid].is_ascii()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_is_not_utf8_falls_back() {
        assert_eq!(Charset::default().decode("é€".as_bytes()), "é€");
        assert_eq!(Charset::default().decode(b"\x80 caf\xe9"), "€ café");
        assert_eq!(Charset::default().decode(b"caf\xe9"), "café");
        assert_eq!(
            Charset::default().decode(&"é€".as_bytes()[..4]),
            "é\u{fffd}"
        );
        assert_eq!(
            Charset::from_label("KOI8-R").unwrap().decode(b"\xc4\xc1"),
            "да"
        );
    }

    #[test]
    fn encodings_that_would_garble_commands_are_refused() {
        assert_eq!(Charset::from_label("utf-16"), None);
        assert_eq!(Charset::from_label("klingon"), None);
    }
}
