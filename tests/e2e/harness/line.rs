//! IRC lines as a device got them, and the patterns that tests match them with.

use std::fmt;
use std::ops::Deref;

/// Whether the text matches. `*` stands for any run of characters, and ` || ` parts alternatives.
pub(crate) fn glob(pattern: &str, text: &str) -> bool {
    pattern.split(" || ").any(|pattern| {
        let mut pieces = pattern.split('*');
        let Some(rest) = pieces.next().and_then(|first| text.strip_prefix(first)) else {
            return false;
        };
        let Some(last) = pieces.next_back() else {
            return rest.is_empty();
        };
        pieces
            .try_fold(rest, |rest, piece| Some(rest.split_once(piece)?.1))
            .is_some_and(|rest| rest.ends_with(last))
    })
}

#[derive(Clone)]
pub(crate) struct Line {
    /// The line without its tags and ending.
    pub(crate) raw: String,
    message: irc::Message,
}

impl Line {
    /// Also checks what holds for every line that the bouncer writes.
    pub(super) fn parse(bytes: &[u8]) -> Self {
        let line = str::from_utf8(bytes).expect("a line in UTF-8");
        let line = line
            .strip_suffix("\r\n")
            .expect("a line that ends in CR LF");
        let raw = without_word('@', line).to_owned();
        assert!(raw.len() <= 510, "a line is too long: {raw}");
        assert!(
            !raw.contains(['\r', '\0']),
            "a line holds CR or NUL: {raw:?}"
        );
        Self {
            raw,
            message: irc::Message::parse(line).expect("a line that parses"),
        }
    }

    /// Matches as [`glob`] does. The source counts only for an alternative that starts with `:`.
    pub(crate) fn is(&self, pattern: &str) -> bool {
        pattern
            .split(" || ")
            .any(|pattern| match pattern.starts_with(':') {
                true => glob(pattern, &self.raw),
                false => glob(pattern, without_word(':', &self.raw)),
            })
    }

    /// The last parameter.
    pub(crate) fn text(&self) -> &str {
        self.params.last().map_or("", String::as_str)
    }

    pub(crate) fn nick(&self) -> &str {
        irc::Source::parse(self.message.source.as_deref().unwrap_or_default()).nick
    }

    #[track_caller]
    pub(crate) fn tag(&self, name: &str) -> &str {
        let value = self.tags.get(name);
        value.unwrap_or_else(|| panic!("no {name} tag on {self:?}"))
    }
}

fn without_word(mark: char, line: &str) -> &str {
    match line.split_once(' ') {
        Some((word, rest)) if word.starts_with(mark) => rest,
        _ => line,
    }
}

impl Deref for Line {
    type Target = irc::Message;

    fn deref(&self) -> &irc::Message {
        &self.message
    }
}

impl fmt::Debug for Line {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "`{}`", self.raw)
    }
}

/// Questions and assertions about several lines.
pub(crate) trait Lines {
    fn matching(&self, pattern: &str) -> Vec<&Line>;

    /// The last parameter of each line that matches.
    fn texts(&self, pattern: &str) -> Vec<String> {
        self.matching(pattern)
            .iter()
            .map(|line| line.text().to_owned())
            .collect()
    }

    /// Asserts that exactly one line matches.
    #[track_caller]
    fn one(&self, pattern: &str) -> &Line {
        match self.matching(pattern)[..] {
            [line] => line,
            ref lines => panic!("expected one `{pattern}`, found {lines:?}"),
        }
    }

    /// Asserts that no line matches.
    #[track_caller]
    fn none(&self, pattern: &str) {
        let lines = self.matching(pattern);
        assert!(lines.is_empty(), "expected no `{pattern}`, found {lines:?}");
    }
}

impl Lines for [Line] {
    fn matching(&self, pattern: &str) -> Vec<&Line> {
        self.iter().filter(|line| line.is(pattern)).collect()
    }
}
