//! The arguments of a service command.

/// Why a command is not carried out.
pub(crate) enum Refusal {
    /// Shows how the command is written.
    Usage,
    Because(String),
}

impl<T: Into<String>> From<T> for Refusal {
    fn from(reason: T) -> Self {
        Self::Because(reason.into())
    }
}

/// What is left of a command line.
#[derive(Clone, Copy)]
pub(crate) struct Words<'a>(&'a str);

impl<'a> Words<'a> {
    pub(crate) fn new(line: &'a str) -> Self {
        Self(line.trim_matches(' '))
    }

    /// The next word, which must be there.
    pub(crate) fn word(&mut self) -> Result<&'a str, Refusal> {
        self.next().ok_or(Refusal::Usage)
    }

    /// All that is left, as it was typed, or without the quotes if it is one quoted word.
    pub(crate) fn rest(&mut self) -> Option<&'a str> {
        let all = self.0;
        let first = self.next()?;
        Some(if std::mem::take(&mut self.0).is_empty() {
            first
        } else {
            all
        })
    }

    /// Refuses further words.
    pub(crate) fn end(&self) -> Result<(), Refusal> {
        if self.0.is_empty() {
            Ok(())
        } else {
            Err(Refusal::Usage)
        }
    }

    /// The only word that is left.
    pub(crate) fn only(mut self) -> Result<&'a str, Refusal> {
        let word = self.word()?;
        self.end().map(|()| word)
    }

    /// Takes this word if it is next.
    pub(crate) fn flag(&mut self, word: &str) -> bool {
        self.after(word).map(|rest| *self = rest).is_some()
    }

    /// What follows these words, in any case, if the line starts with them.
    pub(crate) fn after(mut self, start: &str) -> Option<Self> {
        let matches = |word: &str| {
            self.next()
                .is_some_and(|own| own.eq_ignore_ascii_case(word))
        };
        start.split_whitespace().all(matches).then_some(self)
    }
}

impl<'a> Iterator for Words<'a> {
    type Item = &'a str;

    fn next(&mut self) -> Option<&'a str> {
        if self.0.is_empty() {
            return None;
        }
        let close = |text: &'a str| {
            text.split_once("\" ")
                .or_else(|| Some((text.strip_suffix('"')?, "")))
        };
        let quoted = self.0.strip_prefix('"').and_then(close);
        let (word, rest) = quoted
            .or_else(|| self.0.split_once(' '))
            .unwrap_or((self.0, ""));
        self.0 = rest.trim_start_matches(' ');
        Some(word)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quotes_hold_spaces_and_a_stray_one_is_text() {
        let words: Vec<_> = Words::new(r#" a  "b c" "" d"e "f"#).collect();
        assert_eq!(words, ["a", "b c", "", "d\"e", "\"f"]);
    }

    #[test]
    fn the_rest_keeps_its_spaces() {
        assert_eq!(
            Words::new("KEY Set a  b").after("key set").unwrap().rest(),
            Some("a  b")
        );
        assert_eq!(Words::new("\" a \"").rest(), Some(" a "));
        assert!(Words::new("keys").after("key").is_none());
    }
}
