//! One IRC message: parsing and building.

use std::fmt;

use crate::{Line, Tags};

/// One IRC message.
///
/// `Debug` leaves the parameters out, since they may hold passwords. `Display` gives the line.
#[derive(Clone, Default, PartialEq, Eq, derive_more::Debug)]
pub struct Message {
    /// The message tags, unescaped.
    #[debug(skip)]
    pub tags: Tags,
    /// Who the message is from: a server name or `nick!user@host`.
    pub source: Option<String>,
    /// The command or three-digit numeric; upper case after parsing.
    pub command: String,
    /// The parameters, the trailing one included.
    #[debug(skip)]
    pub params: Vec<String>,
    /// Whether the last parameter is free text, which is always written after a colon.
    #[debug(skip)]
    pub trailing: bool,
}

/// Why a line is not an IRC message.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ParseError {
    /// The line is blank, which IRC says to ignore.
    #[error("the line is empty")]
    Empty,
    /// The line has tags or a source, and nothing after them.
    #[error("the line has no command")]
    NoCommand,
}

impl Message {
    /// Starts a message with no tags, source or parameters.
    pub fn new(command: impl Into<String>) -> Self {
        Self {
            command: command.into(),
            ..Self::default()
        }
    }

    /// Parses one line, with or without its ending.
    pub fn parse(line: &str) -> Result<Self, ParseError> {
        let mut rest = line.trim_end_matches(['\r', '\n']).trim_start_matches(' ');
        if rest.is_empty() {
            return Err(ParseError::Empty);
        }
        let mut message = Self::default();
        if rest.starts_with('@') {
            message.tags = Tags::parse(&take_word(&mut rest)[1..]);
        }
        if rest.starts_with(':') {
            message.source = Some(take_word(&mut rest)[1..].to_owned());
        }
        message.command = take_word(&mut rest).to_ascii_uppercase();
        if message.command.is_empty() {
            return Err(ParseError::NoCommand);
        }
        while !rest.is_empty() {
            if let Some(text) = rest.strip_prefix(':') {
                return Ok(message.text(text));
            }
            message.params.push(take_word(&mut rest).to_owned());
        }
        Ok(message)
    }

    /// Sets a tag. An empty value gives a tag with none.
    #[must_use]
    pub fn tag(mut self, key: impl Into<String>, value: impl Into<String>) -> Self {
        self.tags.insert(key, value);
        self
    }

    /// Sets the source.
    #[must_use]
    pub fn source(mut self, source: impl Into<String>) -> Self {
        self.source = Some(source.into());
        self
    }

    /// Adds a parameter that is one word: a name, a number, a mode string.
    #[must_use]
    pub fn param(mut self, param: impl Into<String>) -> Self {
        self.params.push(param.into());
        self.trailing = false;
        self
    }

    /// Adds several one-word parameters.
    #[must_use]
    pub fn params(self, params: impl IntoIterator<Item = impl Into<String>>) -> Self {
        params.into_iter().fold(self, Self::param)
    }

    /// Adds free text as the last parameter.
    #[must_use]
    pub fn text(mut self, text: impl Into<String>) -> Self {
        self.params.push(text.into());
        self.trailing = true;
        self
    }

    /// The parameter at `index`.
    pub fn get(&self, index: usize) -> Option<&str> {
        self.params.get(index).map(String::as_str)
    }

    /// Appends the message to `out` as exactly one well-formed line, as [`Line`] describes.
    pub fn write(&self, out: &mut Vec<u8>) {
        self.write_with(&[], out);
    }

    /// Like [`write`](Self::write), with further tags in front of the message's own.
    pub fn write_with(&self, tags: &[(&str, &str)], out: &mut Vec<u8>) {
        let tags = tags.iter().copied().chain(self.tags.iter());
        let line = Line::new(out, tags, self.source.as_deref(), &self.command);
        let Some((last, middle)) = self.params.split_last() else {
            return line.end();
        };
        let line = middle.iter().fold(line, |line, param| line.param(param));
        if self.trailing {
            line.text(&[last])
        } else {
            line.last(last)
        }
    }
}

impl fmt::Display for Message {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut line = Vec::new();
        self.write(&mut line);
        f.write_str(String::from_utf8_lossy(&line).trim_end_matches("\r\n"))
    }
}

fn take_word<'a>(rest: &mut &'a str) -> &'a str {
    let (word, after) = rest.split_once(' ').unwrap_or((rest, ""));
    *rest = after.trim_start_matches(' ');
    word
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_free_text_always_gets_a_colon() {
        assert_eq!(
            Message::new("PRIVMSG").param("#c").text("hi").to_string(),
            "PRIVMSG #c :hi"
        );
        assert_eq!(
            Message::new("333").params(["#c", "17"]).to_string(),
            "333 #c 17"
        );
        assert_eq!(Message::new("X").param("a b").to_string(), "X :a b");
    }

    #[test]
    fn lines_without_a_command_are_errors() {
        assert_eq!(Message::parse("  \r\n"), Err(ParseError::Empty));
        assert_eq!(Message::parse("@a :b "), Err(ParseError::NoCommand));
    }

    #[test]
    fn debug_hides_parameters() {
        assert!(!format!("{:?}", Message::new("PASS").param("hunter2")).contains("hunter2"));
    }
}
