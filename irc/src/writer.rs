//! Writing one line straight into a buffer.

use crate::tags::write_tag;

/// The most bytes in a line that we send, with its CR LF and without its tags.
pub const MAX_LINE: usize = 512;
/// Far above any real source, and short enough that the command is never cut off.
const MAX_SOURCE: usize = 400;

/// A line being appended to a buffer. Whatever it is given, the result is one well-formed line:
///
/// - CR, LF and NUL in free text become spaces;
/// - in a source, command or middle parameter they become `_`, as do a space and a leading colon,
///   and an empty one becomes `*`;
/// - a line over [`MAX_LINE`] is cut at a character boundary, so split first what must not be lost.
#[must_use = "a line is finished by `text`, `last` or `end`"]
pub struct Line<'a> {
    out: &'a mut Vec<u8>,
    /// Where the part that counts towards [`MAX_LINE`] begins.
    start: usize,
}

impl<'a> Line<'a> {
    /// Writes the tags, source and command.
    pub fn new<'t>(
        out: &'a mut Vec<u8>,
        tags: impl IntoIterator<Item = (&'t str, &'t str)>,
        source: Option<&str>,
        command: &str,
    ) -> Self {
        let mut separator = b'@';
        for (key, value) in tags {
            out.push(std::mem::replace(&mut separator, b';'));
            write_tag(key, value, out);
        }
        if separator == b';' {
            out.push(b' ');
        }
        let mut line = Self {
            start: out.len(),
            out,
        };
        if let Some(source) = source {
            line.out.push(b':');
            line.word(&source[..source.floor_char_boundary(MAX_SOURCE)]);
            line.out.push(b' ');
        }
        line.word(command.trim_start_matches('@'));
        line
    }

    /// Adds a middle parameter.
    pub fn param(mut self, param: &str) -> Self {
        self.out.push(b' ');
        self.word(param);
        self
    }

    /// Ends the line with a parameter that gets a colon only if it needs one.
    pub fn last(self, param: &str) {
        if param.is_empty() || param.starts_with(':') || param.bytes().any(breaks_word) {
            self.text(&[param]);
        } else {
            self.param(param).end();
        }
    }

    /// Ends the line with free text, joined from `parts`, after a colon.
    pub fn text(mut self, parts: &[&str]) {
        self.out.extend_from_slice(b" :");
        for part in parts {
            self.copy(part, breaks_line, b' ');
        }
        self.end();
    }

    /// Ends the line.
    pub fn end(self) {
        let mut end = self.start + MAX_LINE - 2;
        while self.out.get(end).is_some_and(|byte| byte & 0xc0 == 0x80) {
            end -= 1;
        }
        self.out.truncate(end);
        self.out.extend_from_slice(b"\r\n");
    }

    fn word(&mut self, word: &str) {
        if word.is_empty() {
            self.out.push(b'*');
        } else if let Some(rest) = word.strip_prefix(':') {
            self.out.push(b'_');
            self.copy(rest, breaks_word, b'_');
        } else {
            self.copy(word, breaks_word, b'_');
        }
    }

    fn copy(&mut self, text: &str, bad: impl Fn(u8) -> bool, instead: u8) {
        self.out.extend(
            text.bytes()
                .map(|byte| if bad(byte) { instead } else { byte }),
        );
    }
}

fn breaks_line(byte: u8) -> bool {
    (byte == b'\r') | (byte == b'\n') | (byte == 0)
}

fn breaks_word(byte: u8) -> bool {
    breaks_line(byte) | (byte == b' ')
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use crate::{MAX_LINE, Message};

    const NASTY: &str = "[a@:;= \\\\\r\n\0é]{0,6}";

    #[test]
    fn endless_source_leaves_room_for_the_command() {
        let line = Message::new("QUIT").source("€".repeat(200)).to_string();
        assert_eq!(Message::parse(&line).unwrap().command, "QUIT");
    }

    proptest! {
        #[test]
        fn any_message_is_one_line_of_the_same_shape(
            key in NASTY, value in NASTY, source in NASTY, command in NASTY,
            params in prop::collection::vec(NASTY, 0..5),
        ) {
            let mut out = Vec::new();
            Message::new(command).tag(key, value).source(source).params(&params).write(&mut out);
            let text = String::from_utf8(out).unwrap();
            let line = text.strip_suffix("\r\n").unwrap();
            prop_assert!(!line.contains(['\r', '\n', '\0']));
            prop_assert_eq!(Message::parse(line).unwrap().params.len(), params.len());
        }

        #[test]
        fn parsing_never_panics(line in "[@: ;=\\\\aé]{0,12}") {
            if let Ok(message) = Message::parse(&line) {
                prop_assert!(!message.command.is_empty());
            }
        }
    }

    #[test]
    fn a_long_line_is_cut_between_characters_and_tags_do_not_count() {
        let mut out = Vec::new();
        Message::new("AB")
            .tag("k", "v".repeat(600))
            .text("€".repeat(400))
            .write(&mut out);
        let text = String::from_utf8(out).unwrap();
        assert_eq!(text.split_once(' ').unwrap().1.len(), MAX_LINE - 2);
    }
}
