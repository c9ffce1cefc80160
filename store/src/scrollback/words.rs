//! Splits text into the words that search compares.
//!
//! Indexed, unindexed and sealed messages all go through this splitter, and so are found alike.

use std::collections::BTreeSet;
use std::iter::Peekable;
use std::str::Chars;

use unicode_normalization::char::{decompose_canonical, is_combining_mark};
use unicode_normalization::{IsNormalized, UnicodeNormalization, is_nfkc_quick};

/// Longer words are cut, in bytes.
const MAX_WORD: usize = 64;

/// How a word stands to the one before it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Spacing {
    /// It is of a script that puts spaces between words.
    Word,
    /// It is a single character of a script that does not, and the first in a row of such.
    First,
    /// It follows another such character directly.
    Next,
}

/// Calls `each` with the words of `text`, in lower case and without accents.
pub(super) fn split(text: &str, each: impl FnMut(&[u8], Spacing)) {
    let composed;
    let text = match text.is_ascii() || is_nfkc_quick(text.chars()) == IsNormalized::Yes {
        true => text,
        false => {
            composed = String::from_iter(text.nfkc());
            &composed
        }
    };
    let mut words = Words {
        word: [0; MAX_WORD + 3],
        len: 0,
        is_in_row: false,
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
            _ if is_unspaced(c) => words.push_alone(c),
            _ => c
                .to_lowercase()
                .for_each(|c| decompose_canonical(c, |part| words.push_folded(part))),
        }
    }
    words.end();
}

/// What a message must hold to be found: whole words, starts of words, and rows of unspaced
/// characters.
pub(super) struct Phrases {
    /// Those that the index knows: all but the starts of words.
    pub(super) whole: BTreeSet<Vec<u8>>,
    wanted: Vec<String>,
    text: String,
}

impl Phrases {
    pub(super) fn of(query: &str) -> Self {
        let (mut text, mut whole, mut wanted) = (String::new(), BTreeSet::new(), Vec::new());
        for piece in query.split_inclusive('*') {
            spell(piece, &mut text);
            let before_star = piece
                .strip_suffix('*')
                .and_then(|it| it.chars().next_back());
            let is_open = before_star.is_some_and(|c| c.is_alphanumeric() || is_combining_mark(c));
            let mut parts = text.split_ascii_whitespace().peekable();
            while let Some(part) = parts.next() {
                if part.starts_with(is_unspaced) {
                    whole.extend(part.chars().map(|c| c.to_string().into_bytes()));
                    wanted.push(part.to_owned());
                } else if is_open && parts.peek().is_none() {
                    wanted.push(format!(" {part}"));
                } else {
                    whole.insert(part.into());
                    wanted.push(format!(" {part} "));
                }
            }
        }
        wanted.sort_unstable();
        wanted.dedup();
        Self {
            whole,
            wanted,
            text,
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.wanted.is_empty()
    }

    pub(super) fn are_in(&mut self, text: &str) -> bool {
        spell(text, &mut self.text);
        self.wanted.iter().all(|phrase| self.text.contains(phrase))
    }
}

/// Writes the words with a space on each side of every word or row.
fn spell(text: &str, out: &mut String) {
    out.clear();
    split(text, |word, spacing| {
        if spacing != Spacing::Next {
            out.push(' ');
        }
        out.push_str(str::from_utf8(word).unwrap_or_default());
    });
    out.push(' ');
}

/// Whether a character is of a script that is written without spaces, or with endings that hide
/// the word, as Korean is; or is an emoji. Each is looked up by itself.
pub fn is_unspaced(c: char) -> bool {
    match c {
        // Thai, Lao, Tibetan, Myanmar and Khmer; then Chinese, Japanese and Korean.
        '\u{e00}'..='\u{109f}'
        | '\u{1780}'..='\u{17dd}'
        | '\u{3005}'..='\u{3007}'
        | '\u{3040}'..='\u{9fff}'
        | '\u{ac00}'..='\u{d7a3}'
        | '\u{f900}'..='\u{faff}' => c.is_alphabetic() || is_combining_mark(c),
        '\u{2300}'..='\u{23ff}' | '\u{2600}'..='\u{27bf}' | '\u{2b00}'..='\u{2bff}' => true,
        _ => ('\u{1f000}'..='\u{3ffff}').contains(&c),
    }
}

/// What readers type for a lower-case letter, without its accents, if that is not the letter.
/// Nothing stands for the marks that they leave out.
fn as_typed(c: char) -> Option<&'static str> {
    Some(match c {
        // Accents of Latin, Greek and Cyrillic.
        '\u{300}'..='\u{36f}'
        | '\u{483}'..='\u{489}'
        | '\u{1ab0}'..='\u{1aff}'
        | '\u{1dc0}'..='\u{1dff}'
        | '\u{20d0}'..='\u{20ff}'
        | '\u{fe20}'..='\u{fe2f}' => "",
        // The vowel points of Hebrew, Arabic and Syriac; the Arabic stretch; the Indic nukta.
        '\u{591}'..='\u{74a}' if is_combining_mark(c) => "",
        '\u{640}' | '\u{93c}' | '\u{9bc}' | '\u{a3c}' | '\u{abc}' | '\u{b3c}' => "",
        // What only steers the display.
        '\u{ad}'
        | '\u{61c}'
        | '\u{200c}'..='\u{200f}'
        | '\u{202a}'..='\u{202e}'
        | '\u{2060}'..='\u{2069}'
        | '\u{fe00}'..='\u{fe0f}'
        | '\u{feff}'
        | '\u{e0000}'..='\u{e01ef}' => "",
        'æ' => "ae",
        'ɓ' | 'ƀ' => "b",
        'đ' | 'ð' | 'ɖ' | 'ɗ' => "d",
        'ə' | 'ǝ' | 'ɛ' => "e",
        'ƒ' => "f",
        'ǥ' | 'ɣ' => "g",
        'ħ' => "h",
        'ı' | 'ɨ' => "i",
        'ĸ' | 'ƙ' => "k",
        'ł' => "l",
        'ŋ' | 'ɲ' => "n",
        'ø' | 'ɔ' => "o",
        'œ' => "oe",
        'ß' => "ss",
        'ŧ' => "t",
        'þ' => "th",
        'ʉ' => "u",
        'ƴ' => "y",
        'ƶ' | 'ʒ' => "z",
        'ς' => "σ",
        'ґ' => "г",
        // Arabic, Persian and Urdu keyboards have different forms of these: alef, kaf, heh and yeh.
        '\u{671}' => "\u{627}",
        '\u{6a9}' => "\u{643}",
        '\u{629}' | '\u{6c1}' | '\u{6d5}' => "\u{647}",
        '\u{649}' | '\u{6cc}' => "\u{64a}",
        _ => return None,
    })
}

/// The ASCII form of an Arabic, Persian or Indic digit.
fn as_digit(c: char) -> Option<char> {
    match (c, c as u32) {
        ('\u{660}'..='\u{669}' | '\u{6f0}'..='\u{6f9}', code) => char::from_digit(code % 16, 10),
        ('\u{966}'..='\u{def}', code) => char::from_digit((code % 0x80).checked_sub(0x66)?, 10),
        _ => None,
    }
}

struct Words<F> {
    /// Has room for a character that begins just below the limit.
    word: [u8; MAX_WORD + 3],
    len: usize,
    is_in_row: bool,
    each: F,
}

impl<F: FnMut(&[u8], Spacing)> Words<F> {
    fn push_folded(&mut self, c: char) {
        match as_typed(c) {
            Some(typed) => typed.chars().for_each(|c| self.push(c)),
            // These count as letters, but are typed as apostrophes.
            None if ('\u{2b9}'..='\u{2bf}').contains(&c) => self.end(),
            None if c.is_alphanumeric() || is_combining_mark(c) => {
                self.push(as_digit(c).unwrap_or(c))
            }
            // Thai and Khmer hide this between words, where a reader sees nothing.
            None if c == '\u{200b}' && self.is_in_row => {}
            None => self.end(),
        }
    }

    fn push(&mut self, c: char) {
        self.is_in_row = false;
        if self.len < MAX_WORD {
            self.len += c.encode_utf8(&mut self.word[self.len..]).len();
        }
    }

    fn push_alone(&mut self, c: char) {
        let spacing = if self.is_in_row {
            Spacing::Next
        } else {
            Spacing::First
        };
        self.end();
        let c = match c {
            // Katakana is found by its hiragana.
            '\u{30a1}'..='\u{30f6}' => char::from_u32(c as u32 - 0x60).unwrap_or(c),
            _ => c,
        };
        (self.each)(c.encode_utf8(&mut [0; 4]).as_bytes(), spacing);
        self.is_in_row = true;
    }

    fn end(&mut self) {
        self.is_in_row = false;
        if self.len > 0 {
            (self.each)(&self.word[..self.len], Spacing::Word);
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
            split(text, |word, _| {
                words.extend([str::from_utf8(word).unwrap(), " "])
            });
            assert_eq!(words, expected);
        }
    }

    #[test]
    fn word_is_found_as_its_readers_type_it() {
        for (query, found, other) in [
            ("京都", "京都へ行く", "都と京"),
            ("京都", "明日は\x02京\x02都", "東京、都庁"),
            ("京都 行く", "行く、京都へ", "京都へ行こう。早く"),
            ("tokyo塔", "Tokyo塔", "tokyos塔"),
            ("たか", "タカ", "たが"),
            ("ｶﾞｽ", "カ\u{3099}ス", "カス"),
            (
                "서울",
                "\u{1109}\u{1165}\u{110b}\u{116e}\u{11af}에서",
                "울서",
            ),
            ("ไปไหน", "จะไป\u{200b}ไหน", "ไหนไป"),
            ("ខ្មែរ", "ភាសាខ្មែរ", "រខ្មែ"),
            ("lodz", "ŁÓDŹ", "lodzia"),
            ("ILIK", "ılık", "ilk"),
            ("istanbul", "İSTANBUL", "stanbul"),
            ("oresund aero", "Øresund Ærø", "øresund"),
            ("dong thor", "Đồng Þór", "ong or"),
            ("hawai'i", "Hawaiʻi", "hawai"),
            ("еще", "ЕЩЁ", "ещо"),
            ("שלום", "שָׁלוֹם", "של ום"),
            ("احمد", "أَحْمَـد", "حمد"),
            ("کتاب 12", "كتاب ١٢", "كتاب ٢١"),
            ("नमस्ते", "नमस्ते जी", "ते नमस"),
            ("जरूर 5", "ज़रूर ५", "जरर ५"),
            ("Depl*", "we DEPLOYED", "redeploy"),
            ("caf* open", "Café open", "café opens"),
            ("при* 京*", "привет 東京", "приз"),
            ("a * b", "a b", "a bc"),
            ("👍", "ok👍🏽", "👎"),
        ] {
            let mut phrases = Phrases::of(query);
            assert!(phrases.are_in(found) && !phrases.are_in(other), "{query}");
        }
    }
}
