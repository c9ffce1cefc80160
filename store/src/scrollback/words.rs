//! Splits text into the words that search compares.
//!
//! Indexed, unindexed and sealed messages all go through this splitter, and so are found alike.

use std::iter::Peekable;
use std::str::Chars;

use unicode_normalization::char::decompose_compatible;

/// Longer words are cut, in bytes.
const MAX_WORD: usize = 64;

/// Calls `each` with the words of `text`, in lower case and without accents.
pub(super) fn split(text: &str, each: impl FnMut(&[u8])) {
    let mut words = Words {
        word: [0; MAX_WORD + 3],
        len: 0,
        each,
    };
    let mut chars = text.chars().peekable();
    while let Some(c) = chars.next() {
        match c {
            'a'..='z' | '0'..='9' | 'A'..='Z' => words.push(c.to_ascii_lowercase()),
            // Formatting can begin in the middle of a word.
            '\x02' | '\x0f' | '\x11' | '\x16' | '\x1d' | '\x1e' | '\x1f' => {}
            '\x03' => skip_colour(&mut chars, 10, 2),
            '\x04' => skip_colour(&mut chars, 16, 6),
            _ if c.is_ascii() => words.end(),
            // Hangul would decompose into letters that many syllables share.
            '\u{ac00}'..='\u{d7a3}' => words.push_alone(c),
            _ => decompose_compatible(c, |part| words.push_folded(part)),
        }
    }
    words.end();
}

struct Words<F> {
    /// Has room for a character that begins just below the limit.
    word: [u8; MAX_WORD + 3],
    len: usize,
    each: F,
}

impl<F: FnMut(&[u8])> Words<F> {
    fn push_folded(&mut self, c: char) {
        match c {
            // Accents, and what only steers the display.
            '\u{300}'..='\u{36f}'
            | '\u{ad}'
            | '\u{200c}'
            | '\u{200d}'
            | '\u{fe00}'..='\u{fe0f}' => {}
            'ς' => self.push('σ'),
            'ß' | 'ẞ' => "ss".chars().for_each(|c| self.push(c)),
            // Scripts that are written without spaces, and emoji: each character is a word.
            '\u{e00}'..='\u{eff}'
            | '\u{2600}'..='\u{27bf}'
            | '\u{3040}'..='\u{9fff}'
            | '\u{1f000}'..='\u{3ffff}' => self.push_alone(c),
            _ if c.is_alphanumeric() => c.to_lowercase().for_each(|c| self.push(c)),
            _ => self.end(),
        }
    }

    fn push(&mut self, c: char) {
        if self.len < MAX_WORD {
            self.len += c.encode_utf8(&mut self.word[self.len..]).len();
        }
    }

    fn push_alone(&mut self, c: char) {
        self.end();
        self.push(c);
        self.end();
    }

    fn end(&mut self) {
        if self.len > 0 {
            (self.each)(&self.word[..self.len]);
            self.len = 0;
        }
    }
}

/// Skips `foreground[,background]` after a colour code.
fn skip_colour(chars: &mut Peekable<Chars<'_>>, radix: u32, width: usize) {
    let digits = |chars: &mut Peekable<Chars<'_>>| {
        (0..width)
            .take_while(|_| chars.next_if(|c| c.is_digit(radix)).is_some())
            .count()
    };
    if digits(chars) > 0 {
        let mut ahead = chars.clone();
        if ahead.next() == Some(',') && digits(&mut ahead) > 0 {
            *chars = ahead;
        }
    }
}

/// The nick in `nick!user@host`, in lower case.
pub(super) fn nick(source: &str) -> impl Iterator<Item = char> {
    source
        .chars()
        .take_while(|&c| c != '!')
        .flat_map(char::to_lowercase)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn words_are_what_a_reader_sees() {
        for (text, expected) in [
            ("Hello, WORLD_42!", "hello world 42 "),
            (
                "Päivää pa\u{308}iva\u{308}a\u{308} Straße ΟΔΟΣ οδός",
                "paivaa paivaa strasse οδοσ οδοσ ",
            ),
            (
                "\x0304,12red\x03 \x02b\x02old \x034,x \x04ff0000hex",
                "red bold x hex ",
            ),
            ("你好 ok👍", "你 好 ok 👍 "),
            ("\"a\" OR b* NEAR(c) _c1 ＿ｓ ＂", "a or b near c c1 s "),
            (":-)", ""),
        ] {
            let mut words = String::new();
            split(text, |word| {
                words.extend([str::from_utf8(word).unwrap(), " "])
            });
            assert_eq!(words, expected);
        }
    }
}
