//! Spelling SILC names so that IRC can carry them, reversibly.

use std::fmt::Write;

use silc::ChannelName;

use crate::text::cut;

// These keep a source and a channel name short enough to leave room for text on every line.
pub(crate) const MAX_NICK: usize = 64;
pub(crate) const MAX_USER: usize = 20;
pub(crate) const MAX_HOST: usize = 63;
pub(crate) const MAX_CHANNEL: usize = 257;

const NICK: Escape = Escape {
    sign: b'^',
    needed: |b| !b.is_ascii_alphanumeric() && !b"[]\\`_^{|}-".contains(&b),
};
const CHANNEL: Escape = Escape {
    sign: b'%',
    needed: |b| !b.is_ascii_graphic() || b == b',' || b == b':',
};

/// The key by which nicks and channel names are compared. It folds case as SILC does.
pub fn fold(name: &str) -> String {
    let folded = silc::fold_name(name);
    // Some compatibility characters fold to a space, which separates keys.
    if folded.contains(' ') {
        folded.replace(' ', "_")
    } else {
        folded
    }
}

/// The IRC name of a SILC channel: `#`, then the name with `,` as `%2c` and `:` as `%3a`.
pub fn channel_to_irc(silc_name: &str) -> String {
    CHANNEL.encode("#", silc_name)
}

/// The SILC channel with this IRC name, if there can be one.
pub fn channel_to_silc(irc_name: &str) -> Option<ChannelName> {
    let name = CHANNEL.decode(irc_name.strip_prefix('#')?);
    ChannelName::new(&name)
        .ok()
        .filter(|_| channel_to_irc(&name).len() <= MAX_CHANNEL)
}

/// A SILC nick as a legal IRC nick: `a.b` is `a^2eb`, and `1st` is `_1st`.
pub fn nick_to_irc(silc_nick: &str) -> String {
    NICK.encode(if starts_badly(silc_nick) { "_" } else { "" }, silc_nick)
}

/// The SILC nick that [`nick_to_irc`] spells this way.
pub fn nick_to_silc(irc_nick: &str) -> String {
    NICK.decode(
        irc_nick
            .strip_prefix('_')
            .filter(|rest| starts_badly(rest))
            .unwrap_or(irc_nick),
    )
}

/// A user or host name that is safe in a source. These are only shown, so nothing maps back.
pub(crate) fn address_part(text: &str, max: usize) -> String {
    let mut part = String::new();
    push_address_part(&mut part, text, max);
    part
}

pub(crate) fn push_address_part(out: &mut String, text: &str, max: usize) {
    let is_unsafe =
        |c: char| c.is_control() || c.is_whitespace() || matches!(c, '!' | '@' | ',' | '*' | '?');
    let text = if text.is_empty() {
        "unknown"
    } else {
        cut(text, max)
    };
    // `::1` would read as the start of free text in WHO and WHOIS.
    out.extend(text.starts_with(':').then_some('0'));
    out.extend(text.chars().map(|c| if is_unsafe(c) { '_' } else { c }));
}

/// Whether a nick needs a `_` in front. Looking past underscores keeps `1st` and `_1st` apart.
fn starts_badly(nick: &str) -> bool {
    nick.trim_start_matches('_')
        .starts_with(|c: char| c.is_ascii_digit() || c == '-')
}

/// Writes an ASCII byte as a sign and two hex digits. The sign stands for itself wherever it
/// cannot be read as an escape, so that names like `^_^` and `100%` stay as they are.
struct Escape {
    sign: u8,
    needed: fn(u8) -> bool,
}

impl Escape {
    fn encode(&self, prefix: &str, name: &str) -> String {
        let mut out = String::with_capacity(prefix.len() + name.len());
        out.push_str(prefix);
        for (at, c) in name.char_indices() {
            if c.is_ascii() && ((self.needed)(c as u8) || self.read(&name[at..]).is_some()) {
                let _ = write!(out, "{}{:02x}", char::from(self.sign), c as u8);
            } else {
                out.push(c);
            }
        }
        out
    }

    fn decode(&self, mut name: &str) -> String {
        let mut out = String::with_capacity(name.len());
        while let Some(c) = name.chars().next() {
            let (c, width) = self
                .read(name)
                .map_or((c, c.len_utf8()), |byte| (byte.into(), 3));
            out.push(c);
            name = &name[width..];
        }
        out
    }

    /// The byte that an escape at the start of `text` stands for.
    fn read(&self, text: &str) -> Option<u8> {
        let digits = text.strip_prefix(char::from(self.sign))?.get(..2)?;
        let byte = u8::from_str_radix(digits, 16)
            .ok()
            .filter(|_| !digits.starts_with('+'))?;
        (byte == self.sign || (byte.is_ascii() && (self.needed)(byte))).then_some(byte)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn only_what_irc_cannot_carry_is_escaped() {
        let nicks = ["bob", "#a", "a:b", "1st", "_1st", "^_^", "Straße", "a^2eb"].map(nick_to_irc);
        assert_eq!(
            nicks,
            [
                "bob", "^23a", "a^3ab", "_1st", "__1st", "^_^", "Straße", "a^5e2eb"
            ]
        );
        let channels = ["x", "#x", "a,b", "100%", "%2c"].map(channel_to_irc);
        assert_eq!(channels, ["#x", "##x", "#a%2cb", "#100%", "#%252c"]);
    }

    #[test]
    fn names_that_silc_refuses_have_no_channel() {
        for name in ["x", "#", "#€", "#a%20b", "&x"] {
            assert!(channel_to_silc(name).is_none(), "{name}");
        }
    }

    #[test]
    fn escapes_count_towards_the_length_of_a_channel_name() {
        let name = |letters| channel_to_irc(&format!("{}:", "a".repeat(letters)));
        assert!(channel_to_silc(&name(MAX_CHANNEL - 4)).is_some());
        assert!(channel_to_silc(&name(MAX_CHANNEL - 3)).is_none());
    }

    #[test]
    fn odd_users_and_hosts_cannot_break_a_source() {
        assert_eq!(
            ["a b!c@d", "", "::1"].map(|s| address_part(s, 9)),
            ["a_b_c_d", "unknown", "0::1"]
        );
    }

    proptest! {
        #[test]
        fn nicks_round_trip_and_are_legal(nick in "[_^25eEa:#.+ é-]{1,8}") {
            let irc = nick_to_irc(&nick);
            prop_assert!(!irc.starts_with(['2', '5', '-']) && !irc.contains([':', '#', '.', '+', ' ']));
            prop_assert_eq!(fold(&nick_to_irc(&silc::fold_name(&nick))), fold(&irc));
            prop_assert_eq!(nick_to_silc(&irc), nick);
        }

        #[test]
        fn channels_round_trip(name in "[%25cC3a,:#é]{1,8}") {
            let back = channel_to_silc(&channel_to_irc(&name)).unwrap();
            prop_assert_eq!(back.as_str(), name);
        }
    }
}
