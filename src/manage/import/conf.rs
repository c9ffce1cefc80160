//! Reads `silc.conf`, which has the syntax of Irssi's configuration.

use std::iter::Peekable;
use std::str::Chars;

use anyhow::{Result, anyhow};

/// The client's own files go four deep.
const MAX_DEPTH: usize = 32;

/// It has no `Debug`, since it may hold passphrases.
pub(super) enum Node {
    Text(String),
    /// A `{ block }`, or a `( list )` whose items have no names.
    Group(Vec<(String, Node)>),
}

struct Reader<'a> {
    chars: Peekable<Chars<'a>>,
    line: usize,
}

type Parsed<T> = std::result::Result<T, &'static str>;

impl Node {
    /// The error names a line, and never quotes it.
    pub(super) fn parse(text: &str) -> Result<Self> {
        let mut reader = Reader {
            chars: text.chars().peekable(),
            line: 1,
        };
        let root = reader.group(None, 0);
        root.map_err(|why| anyhow!("line {}: {why}", reader.line))
    }

    pub(super) fn items(&self) -> &[(String, Self)] {
        match self {
            Self::Group(items) => items,
            Self::Text(_) => &[],
        }
    }

    /// The items of every group with this name.
    pub(super) fn within(&self, name: &str) -> impl Iterator<Item = &(String, Self)> {
        let groups = self
            .items()
            .iter()
            .filter(|it| it.0.eq_ignore_ascii_case(name));
        groups.flat_map(|it| it.1.items())
    }

    /// A value, unless it is empty.
    pub(super) fn text(&self, name: &str) -> Option<&str> {
        match self
            .items()
            .iter()
            .rfind(|it| it.0.eq_ignore_ascii_case(name))
        {
            Some((_, Self::Text(text))) if !text.is_empty() => Some(text),
            _ => None,
        }
    }

    pub(super) fn is_on(&self, name: &str) -> bool {
        let value = self.text(name).unwrap_or_default().to_ascii_lowercase();
        value.starts_with(['y', 't']) || value == "on"
    }
}

impl Reader<'_> {
    /// Like the client, it lets a separator be missing.
    fn group(&mut self, end: Option<char>, depth: usize) -> Parsed<Node> {
        let mut items = Vec::new();
        loop {
            match self.peek()? {
                next if next == end => break,
                None => return Err("the file ends before a bracket is closed"),
                Some(';' | ',') => _ = self.next(),
                Some(_) if end == Some(')') => items.push((String::new(), self.value(depth)?)),
                Some(_) => {
                    let name = self.text()?;
                    if self.peek()? != Some('=') {
                        return Err("a name is not followed by =");
                    }
                    self.next();
                    items.push((name, self.value(depth)?));
                }
            }
        }
        self.next();
        Ok(Node::Group(items))
    }

    fn value(&mut self, depth: usize) -> Parsed<Node> {
        let end = match self.peek()? {
            Some('{') => '}',
            Some('(') => ')',
            _ => return self.text().map(Node::Text),
        };
        if depth >= MAX_DEPTH {
            return Err("brackets are nested too deeply");
        }
        self.next();
        self.group(Some(end), depth + 1)
    }

    fn text(&mut self) -> Parsed<String> {
        let Some(quote) = self.chars.next_if(|c| ['"', '\''].contains(c)) else {
            let is_plain = |c: &char| !c.is_whitespace() && !"{}()=;,#\"'".contains(*c);
            let word = String::from_iter(std::iter::from_fn(|| self.chars.next_if(is_plain)));
            return Some(word)
                .filter(|it| !it.is_empty())
                .ok_or("a name or value is missing");
        };
        let (mut text, start) = (String::new(), self.line);
        while let Some(c) = self.next() {
            match c {
                _ if c == quote => return Ok(text),
                '\\' if quote == '"' => text.extend(self.escaped()),
                _ => text.push(c),
            }
        }
        self.line = start;
        Err("a quote is not closed")
    }

    fn escaped(&mut self) -> Option<char> {
        let digits = std::iter::from_fn(|| self.chars.next_if(|c| c.is_digit(8))?.to_digit(8));
        if let Some(code) = digits.take(3).reduce(|code, digit| code * 8 + digit) {
            return char::from_u32(code);
        }
        Some(match self.next()? {
            'n' => '\n',
            'r' => '\r',
            't' => '\t',
            other => other,
        })
    }

    /// The next character that is neither blank nor in a comment.
    fn peek(&mut self) -> Parsed<Option<char>> {
        loop {
            match self.chars.peek().copied() {
                Some('#') => while self.next().is_some_and(|c| c != '\n') {},
                Some('/') if self.chars.clone().nth(1) == Some('*') => {
                    self.chars.nth(1);
                    while self.next().ok_or("a comment is not closed")? != '*'
                        || self.chars.next_if_eq(&'/').is_none()
                    {}
                }
                Some(c) if c.is_whitespace() => _ = self.next(),
                other => return Ok(other),
            }
        }
    }

    fn next(&mut self) -> Option<char> {
        self.chars
            .next()
            .inspect(|c| self.line += usize::from(*c == '\n'))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quotes_escapes_comments_and_bare_words_are_read() {
        let text = r##"# a "comment
            Servers = ( { a = "x\"#\\\001y"; b = 'p\q' c = Yes; }, /* ) * */ { a = 706 } );
            "empty" = "";"##;
        let root = Node::parse(text).unwrap();
        let servers: Vec<_> = root.within("servers").map(|it| &it.1).collect();
        assert_eq!(servers[0].text("a"), Some("x\"#\\\x01y"));
        assert_eq!(servers[0].text("b"), Some("p\\q"));
        assert!(servers[0].is_on("c") && !servers[1].is_on("c"));
        assert_eq!(
            (servers[1].text("a"), root.text("empty")),
            (Some("706"), None)
        );
    }

    #[test]
    fn an_error_names_its_line() {
        let deep = format!("a = {}", "(".repeat(100_000));
        for (text, error) in [
            ("a = 1;\nb = \"x;\n\n", "line 2: a quote is not closed"),
            (
                "a = {\nb = 1;",
                "line 2: the file ends before a bracket is closed",
            ),
            ("a = ( };", "line 1: a name or value is missing"),
            ("a b", "line 1: a name is not followed by ="),
            ("/* a", "line 1: a comment is not closed"),
            (&deep, "line 1: brackets are nested too deeply"),
        ] {
            assert_eq!(Node::parse(text).err().unwrap().to_string(), error);
        }
    }
}
