//! Splitting and cutting text at character boundaries.

/// The most bytes of text in one message, which leaves room in a SILC packet for a signature.
pub const MAX_TEXT: usize = 60_000;

/// A part of a text that fits on one line.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Piece<'a> {
    /// The part, which holds no line break. It is empty for a blank line.
    pub text: &'a str,
    /// Whether it goes on from the previous piece with no line break between them.
    pub continues: bool,
}

/// Splits text at its line breaks (LF, CR LF or CR), and long lines into pieces of at most `room`
/// bytes, after a space where there is one near the end. Only the line breaks are left out.
pub fn lines(text: &str, room: usize) -> impl Iterator<Item = Piece<'_>> {
    let room = room.max(char::MAX.len_utf8());
    let mut next = Some((text, false));
    std::iter::from_fn(move || {
        let (rest, continues) = next.take()?;
        let head = &rest.as_bytes()[..rest.len().min(room + 1)];
        let end = if let Some(end) = memchr::memchr2(b'\r', b'\n', head) {
            let width = if rest[end..].starts_with("\r\n") {
                2
            } else {
                1
            };
            next = Some((&rest[end + width..], false));
            end
        } else if rest.len() > room {
            let most = cut(rest, room);
            let space = most.rfind(' ').filter(|&at| at >= room / 2);
            let end = space.map_or(most.len(), |at| at + 1);
            next = Some((&rest[end..], true));
            end
        } else {
            rest.len()
        };
        Some(Piece {
            text: &rest[..end],
            continues,
        })
    })
}

/// The longest start of `text` within `max` bytes.
pub(crate) fn cut(text: &str, max: usize) -> &str {
    &text[..text.floor_char_boundary(max)]
}

/// Joins words with `separator` into as few strings of at most `room` bytes as keep each whole.
pub(crate) fn pack(
    words: impl IntoIterator<Item = impl AsRef<str>>,
    separator: char,
    room: usize,
) -> Vec<String> {
    let mut packed = Vec::<String>::new();
    for word in words {
        let word = word.as_ref();
        match packed.last_mut() {
            Some(last) if last.len() + 1 + word.len() <= room => {
                last.push(separator);
                last.push_str(word);
            }
            _ => packed.push(word.to_owned()),
        }
    }
    packed
}

/// A text without IRC's codes for colour and style.
pub fn without_formatting(text: &str) -> String {
    let mut plain = without_colours(text);
    plain.retain(|c| !matches!(c, '\x02' | '\x0f' | '\x11' | '\x16' | '\x1d'..='\x1f'));
    plain
}

/// Drops the arguments of colour codes, which are not shown.
pub(crate) fn without_colours(text: &str) -> String {
    let mut out = String::with_capacity(text.len());
    let mut rest = text;
    while let Some(at) = rest.find(['\x03', '\x04']) {
        out.push_str(&rest[..at]);
        let (radix, most) = if rest.as_bytes()[at] == 3 {
            (10, 2)
        } else {
            (16, 6)
        };
        let digits = |s: &str| {
            s.chars()
                .take(most)
                .take_while(|c| c.is_digit(radix))
                .count()
        };
        rest = &rest[at + 1..];
        rest = &rest[digits(rest)..];
        if let Some(background) = rest.strip_prefix(',') {
            rest = &background[digits(background)..];
        }
    }
    out + rest
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn pieces_fit_and_join_up_to_the_text(text in "[aé€😀 \r\n]{0,80}", room in 4..20usize) {
            let mut joined = String::new();
            for piece in lines(&text, room) {
                prop_assert!(piece.text.len() <= room);
                prop_assert!(!(piece.continues && piece.text.is_empty()));
                if !piece.continues {
                    joined.push('\n');
                }
                joined.push_str(piece.text);
            }
            prop_assert_eq!(&joined[1..], text.replace("\r\n", "\n").replace('\r', "\n"));
        }
    }

    #[test]
    fn long_lines_break_after_a_space() {
        let pieces: Vec<_> = lines("hello there world", 13)
            .map(|piece| piece.text)
            .collect();
        assert_eq!(pieces, ["hello there ", "world"]);
    }

    #[test]
    fn packed_words_stay_whole() {
        assert_eq!(
            pack(["aa", "bb", "cc", "toolong"], ',', 5),
            ["aa,bb", "cc", "toolong"]
        );
    }
}
