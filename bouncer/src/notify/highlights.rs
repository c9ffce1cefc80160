//! Which lines of a channel are meant for the user: those with their nick, or a word of their list.

use store::is_unspaced;
use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::is_combining_mark;

use crate::saved::Saved;

const PREFERENCE: &str = "highlights";
const MAX_WORDS: usize = 64;
const MAX_LENGTH: usize = 100;

/// The user's list, as it was typed.
pub(crate) fn list(saved: &Saved) -> impl Iterator<Item = &str> {
    saved.preference(PREFERENCE).unwrap_or_default().lines()
}

pub(crate) fn add(saved: &mut Saved, typed: &str) -> Result<String, String> {
    let word = typed.trim();
    let wanted = comparable(word);
    if wanted.is_empty() || word.len() > MAX_LENGTH || word.contains(['\r', '\n']) {
        return Err(format!(
            "Give a word or phrase of up to {MAX_LENGTH} bytes."
        ));
    }
    if list(saved).any(|known| comparable(known) == wanted) {
        return Err(format!("{word} is a highlight already."));
    }
    if list(saved).count() >= MAX_WORDS {
        return Err(format!(
            "The list holds {MAX_WORDS} highlights. Remove one first."
        ));
    }
    let all: Vec<_> = list(saved).chain([word]).collect();
    saved.set_preference(PREFERENCE, Some(all.join("\n")));
    Ok(format!("Added the highlight {word}."))
}

pub(crate) fn remove(saved: &mut Saved, typed: &str) -> Result<String, String> {
    let (word, unwanted) = (typed.trim(), comparable(typed));
    let (gone, kept): (Vec<_>, Vec<_>) = list(saved).partition(|it| comparable(it) == unwanted);
    if gone.is_empty() {
        return Err(format!("{word} is not on the list. See: highlight list"));
    }
    let kept = Some(kept.join("\n")).filter(|it| !it.is_empty());
    saved.set_preference(PREFERENCE, kept);
    Ok(format!("Removed the highlight {word}."))
}

/// Whether any of `words` stands in `text` as a whole word, in any case.
pub(super) fn mentions<'a>(text: &str, mut words: impl Iterator<Item = &'a str>) -> bool {
    let text = comparable(text);
    words.any(|word| has_word(&text, &comparable(word)))
}

/// What a reader sees, in one case and with single spaces.
fn comparable(text: &str) -> String {
    let plain = translate::without_formatting(text);
    let lower = match plain.is_ascii() {
        true => plain.to_ascii_lowercase(),
        // By way of upper case, so that ß meets SS, and ς meets σ.
        false => (plain.nfkc().flat_map(char::to_uppercase))
            .map(|c| if c == 'İ' { 'I' } else { c })
            .flat_map(char::to_lowercase)
            .collect(),
    };
    lower.split_whitespace().collect::<Vec<_>>().join(" ")
}

fn has_word(text: &str, word: &str) -> bool {
    let (Some(first), Some(last)) = (word.chars().next(), word.chars().next_back()) else {
        return false;
    };
    let (mut from, mut token) = (0, (0, false));
    while let Some(at) = text[from..].find(word).map(|at| from + at) {
        from = at + first.len_utf8();
        let (before, after) = (&text[..at], &text[at + word.len()..]);
        if goes_on(first, before.chars().rev()) || goes_on(last, after.chars()) {
            continue;
        }
        // A name inside a link addresses nobody. Each token is looked at once.
        if at >= token.0 {
            let start = before.rfind(' ').map_or(0, |space| space + 1);
            let end = text[at..].find(' ').map_or(text.len(), |space| at + space);
            token = (end, text[start..at].contains("://"));
        }
        if !token.1 || word.contains(['.', '/']) {
            return true;
        }
    }
    false
}

/// Whether the characters beside a match, nearest first, make it part of a longer word or nick.
fn goes_on(edge: char, mut beside: impl Iterator<Item = char>) -> bool {
    let is_letter = |c: char| c.is_alphanumeric() && !is_unspaced(c);
    match beside.next() {
        None => false,
        // Such scripts do not show where a word ends.
        Some(_) if is_unspaced(edge) => false,
        Some('_') => true,
        Some('-' | '|') => beside.next().is_some_and(is_letter),
        Some('\u{fe00}'..='\u{fe0f}') => false,
        Some(c) => is_letter(c) || (is_combining_mark(c) && !is_unspaced(c)),
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn a_word_is_found_whole_in_any_script() {
        for (word, found, other) in [
            ("ann", "Ann: hi", "planned anna"),
            ("ann", "is that @ann's?", "ann_ ann|2 ann-marie mary-ann"),
            ("ann", "\x0304,01ann\x03!", "ann\x02a"),
            (
                "ann",
                "see https://a.example ann",
                "https://a.example/ann/x",
            ),
            ("ann", "annann ann - hi", "annä éann"),
            ("ann", "你好ann你好", "ann2"),
            ("[ann]", "hi [ANN]", "hi ann"),
            ("Юля", "привет, ЮЛЯ!", "июля"),
            ("οδός", "ΟΔΌΣ", "οδόςα"),
            ("rené", "RENE\u{301}?", "rene renée"),
            ("strauß", "STRAUSS", "straus"),
            ("İpek", "ipek", "ipekli"),
            ("राम", "राम जी", "रामायण आराम"),
            ("علي", "يا علي", "عليكم"),
            ("田中", "田中さん", "中田"),
            ("민수", "민수야", "수민"),
            ("on call", "who is ON  call?", "upon calling"),
            ("c++", "C++!", "c"),
        ] {
            assert!(mentions(found, [word].into_iter()), "{word} in {found}");
            assert!(!mentions(other, [word].into_iter()), "{word} in {other}");
        }
    }

    proptest! {
        #[test]
        fn a_word_set_apart_is_always_found(around in "[aé田ß _|\x02-]{0,8}", word in "[aé田ß]{1,3}") {
            let text = format!("{around} {word} {around}");
            prop_assert!(mentions(&text, [&*word].into_iter()));
        }
    }
}
