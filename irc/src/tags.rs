//! IRCv3 message tags and their escaping.

const ESCAPES: [(u8, u8); 5] = [
    (b';', b':'),
    (b' ', b's'),
    (b'\\', b'\\'),
    (b'\r', b'r'),
    (b'\n', b'n'),
];

/// Tags past this many on one line are dropped, which keeps parsing linear.
const MAX_TAGS: usize = 64;

/// The tags of a message, in order. A tag with no value has the empty one.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Tags(Vec<(String, String)>);

impl Tags {
    /// Parses `key=value;key`, without the leading `@`. Of a repeated key the last wins.
    pub fn parse(text: &str) -> Self {
        let mut tags = Self::default();
        for tag in text.split(';').filter(|tag| !tag.is_empty()).take(MAX_TAGS) {
            let (key, value) = tag.split_once('=').unwrap_or((tag, ""));
            tags.insert(key, unescape(value));
        }
        tags
    }

    /// The value of a tag.
    pub fn get(&self, key: &str) -> Option<&str> {
        self.iter().find(|(k, _)| *k == key).map(|(_, value)| value)
    }

    /// Sets a tag, replacing any with that key.
    pub fn insert(&mut self, key: impl Into<String>, value: impl Into<String>) {
        let key = key.into();
        match self.0.iter_mut().find(|(k, _)| *k == key) {
            Some(tag) => tag.1 = value.into(),
            None => self.0.push((key, value.into())),
        }
    }

    /// Removes a tag and returns its value.
    pub fn remove(&mut self, key: &str) -> Option<String> {
        let index = self.0.iter().position(|(k, _)| k == key)?;
        Some(self.0.remove(index).1)
    }

    /// The keys and values.
    pub fn iter(&self) -> impl Iterator<Item = (&str, &str)> {
        self.0
            .iter()
            .map(|(key, value)| (key.as_str(), value.as_str()))
    }

    /// Whether there are no tags.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The escaped `key=value;key` form, which some extensions also use as a parameter.
    pub fn encode(&self) -> String {
        let mut out = Vec::new();
        for (index, (key, value)) in self.iter().enumerate() {
            if index > 0 {
                out.push(b';');
            }
            write_tag(key, value, &mut out);
        }
        String::from_utf8_lossy(&out).into_owned()
    }
}

pub(crate) fn write_tag(key: &str, value: &str, out: &mut Vec<u8>) {
    let legal = |b: u8| b.is_ascii_alphanumeric() || matches!(b, b'-' | b'.' | b'/' | b'+');
    out.extend(key.bytes().map(|b| if legal(b) { b } else { b'_' }));
    if value.is_empty() {
        return;
    }
    out.push(b'=');
    if value.bytes().all(|b| b > b' ' && b != b';' && b != b'\\') {
        return out.extend_from_slice(value.as_bytes());
    }
    for byte in value.bytes().filter(|&b| b != 0) {
        match ESCAPES.iter().find(|(raw, _)| *raw == byte) {
            Some(&(_, code)) => out.extend([b'\\', code]),
            None => out.push(byte),
        }
    }
}

fn unescape(value: &str) -> String {
    let mut out = String::with_capacity(value.len());
    let mut chars = value.chars();
    while let Some(c) = chars.next() {
        if c != '\\' {
            out.push(c);
        } else if let Some(next) = chars.next() {
            let escape = ESCAPES.iter().find(|(_, code)| char::from(*code) == next);
            out.push(escape.map_or(next, |(raw, _)| char::from(*raw)));
        }
    }
    out
}
