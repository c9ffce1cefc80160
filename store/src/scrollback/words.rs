//! Splits text into the words that search compares.
//!
//! SQLite's tokenizers know nothing of IRC formatting, and cannot be applied to sealed or
//! unindexed messages. With the one splitter here, all three kinds are found alike.

use std::iter::Peekable;
use std::str::Chars;

use unicode_normalization::char::decompose_compatible;

/// Longer words are cut, in bytes.
const MAX_WORD: usize = 64;

/// Appends the words of `text`, each followed by a space, in lower case and without accents.
/// They hold no ASCII but letters and digits, so none can be an operator or a scope term.
pub(super) fn split(text: &str, out: &mut String) {
    let mut words = Words {
        start: out.len(),
        out,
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

struct Words<'a> {
    out: &'a mut String,
    start: usize,
}

impl Words<'_> {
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
        if self.out.len() - self.start < MAX_WORD {
            self.out.push(c);
        }
    }

    fn push_alone(&mut self, c: char) {
        self.end();
        self.push(c);
        self.end();
    }

    fn end(&mut self) {
        if self.out.len() > self.start {
            self.out.push(' ');
            self.start = self.out.len();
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

/// A term that says where a message belongs, indexed along with its words.
#[derive(Clone, Copy)]
pub(super) enum Scope<'a> {
    /// A network or a conversation.
    Stream(i64),
    Sender(&'a str),
    /// Stands in for all the words of a sealed message.
    Sealed,
}

impl Scope<'_> {
    /// Appends the term and a space.
    pub(super) fn write(self, out: &mut String) {
        let (prefix, mut number) = match self {
            Self::Stream(id) => ("_c", id as u64),
            // FNV-1a. A collision costs only time, since every match is checked.
            Self::Sender(source) => {
                let mix = |hash: u32, c| (hash ^ u32::from(c)).wrapping_mul(0x0100_0193);
                ("_f", nick(source).fold(0x811c_9dc5, mix).into())
            }
            Self::Sealed => ("_s", 0),
        };
        out.push_str(prefix);
        while number > 0 {
            out.push(char::from(b'a' + (number % 16) as u8));
            number /= 16;
        }
        out.push(' ');
    }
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
            split(text, &mut words);
            assert_eq!(words, expected);
        }
    }
}
