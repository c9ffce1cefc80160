//! vCard 3.0 as a list of properties. vCard crates write CR LF and fold lines, and the reference
//! client reads neither.

use std::fmt::Write;

/// A business card.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Card {
    /// Property names in capitals, such as `FN` or `EMAIL`, and their values. The parts of a
    /// structured value are joined by commas.
    pub properties: Vec<(String, String)>,
}

impl Card {
    /// The first value of a property.
    pub fn get(&self, name: &str) -> Option<&str> {
        let found = self.properties.iter().find(|(other, _)| other == name);
        found.map(|(_, value)| value.as_str())
    }

    pub(super) fn decode(text: &str) -> Self {
        let text = text
            .replace("\r\n", "\n")
            .replace("\n ", "")
            .replace("\n\t", "");
        let properties = text.lines().filter_map(|line| {
            let (head, value) = line.split_once(':')?;
            let name = head
                .split(';')
                .next()?
                .rsplit('.')
                .next()?
                .to_ascii_uppercase();
            let value = unescape(value, matches!(&*name, "N" | "ADR" | "ORG"));
            let is_frame = matches!(&*name, "BEGIN" | "VERSION" | "END");
            (!is_frame && !value.is_empty()).then_some((name, value))
        });
        Self {
            properties: properties.collect(),
        }
    }

    pub(super) fn encode(&self) -> String {
        // The reference client refuses a card without FN and both halves of N.
        let name = escape(self.get("FN").unwrap_or("-"));
        let (first, family) = name.rsplit_once(' ').unwrap_or((&name, ""));
        let mut out = format!("BEGIN:VCARD\nVERSION:3.0\nFN:{name}\nN:{family};{first};;;\n");
        for (name, value) in &self.properties {
            let parameters = match name.as_str() {
                "FN" | "N" => continue,
                name if !name.bytes().all(|b| b.is_ascii_alphanumeric() || b == b'-') => continue,
                "EMAIL" => ";TYPE=internet",
                "TEL" => ";TYPE=voice",
                _ => "",
            };
            _ = writeln!(out, "{name}{parameters}:{}", escape(value));
        }
        out + "END:VCARD\n"
    }
}

/// Commas stay as they are: the reference client would show the backslash.
fn escape(value: &str) -> String {
    value
        .replace('\\', r"\\")
        .replace(';', r"\;")
        .replace(['\r', '\0'], "")
        .replace('\n', r"\n")
}

fn unescape(value: &str, structured: bool) -> String {
    let (mut parts, mut part) = (Vec::new(), String::new());
    let mut characters = value.chars();
    while let Some(character) = characters.next() {
        match character {
            ';' if structured => parts.push(std::mem::take(&mut part)),
            '\\' => match characters.next() {
                Some('n' | 'N') => part.push('\n'),
                other => part.extend(other),
            },
            _ => part.push(character),
        }
    }
    parts.push(part);
    parts.retain(|part| !part.is_empty());
    parts.join(", ")
}
