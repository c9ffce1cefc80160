//! MIME objects, the data of messages with [`MessageFlags::DATA`](crate::MessageFlags::DATA).
//!
//! `mailparse` reads the headers and undoes transfer encodings. Multiparts are split here, since it
//! sets no limit on how many parts and headers it allocates.

mod partial;
#[cfg(test)]
mod tests;

use std::fmt::Write;

use mailparse::body::Body;
use mailparse::{DispositionType, MailHeaderMap, ParsedContentType};
use memchr::memmem;

pub use partial::{Assembler, Limits, Piece, fragment};

const MAX_HEAD: usize = 8192;
/// Counts the multiparts too, so it also bounds their depth.
const MAX_PARTS: usize = 32;
const UNKNOWN_TYPE: &str = "application/octet-stream";

/// One leaf of a MIME object, with its transfer encoding undone. `Debug` leaves the data out.
#[derive(Clone, PartialEq, Eq, derive_more::Debug)]
#[debug("Part({media_type}, {} bytes)", data.len())]
pub struct Part {
    /// A well-formed `type/subtype` in lower case.
    pub media_type: String,
    /// The character set that the sender names.
    pub charset: Option<String>,
    /// The sender's word for the file. Never use it as a path.
    pub name: Option<String>,
    /// Whether the sender wants it saved rather than shown.
    pub attachment: bool,
    /// The content.
    pub data: Vec<u8>,
}

/// Why a MIME message is given up.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The named element is broken.
    #[error("it has a broken {0}")]
    Malformed(&'static str),
    /// It is over a limit of size.
    #[error("it is too large")]
    TooLarge,
    /// It is over the limit of parts or pieces.
    #[error("it has too many parts")]
    TooManyParts,
    /// Too many messages are incomplete at once.
    #[error("too many are arriving at once")]
    Busy,
}

/// The leaves of a whole object, in order. Of alternatives, plain text is taken, or else the last.
pub fn parse(object: &[u8]) -> Result<Vec<Part>, Error> {
    let mut budget = MAX_PARTS;
    leaves(object, &mut budget)
}

/// `text` as a `type/subtype` that is safe in any header, or `application/octet-stream`.
pub fn media_type(text: &str) -> String {
    let essence = text.split(';').next().unwrap_or_default().trim();
    let is_token = |word: &str| {
        let legal = |byte: u8| byte.is_ascii_alphanumeric() || b"+-._".contains(&byte);
        (1..=100).contains(&word.len()) && word.bytes().all(legal)
    };
    match essence.split_once('/') {
        Some((kind, subtype)) if is_token(kind) && is_token(subtype) => essence.to_lowercase(),
        _ => UNKNOWN_TYPE.to_owned(),
    }
}

/// The file name in the value of a `Content-Disposition` header.
pub fn file_name(disposition: &str) -> Option<String> {
    let mut parameters = mailparse::parse_content_disposition(disposition).params;
    // Where both spellings are given, the parser leaves the extended one as it came.
    let extended = parameters.get("filename*").and_then(|value| {
        let alone = mailparse::parse_content_disposition(&format!("a; filename*={value}"));
        alone.params.get("filename").cloned()
    });
    extended.or_else(|| parameters.remove("filename"))
}

/// The headers of a file, up to and with the empty line. Its bytes follow as they are.
pub fn file_head(kind: &str, name: &str) -> String {
    let mut head = format!(
        "MIME-Version: 1.0\r\nContent-Type: {}\r\nContent-Transfer-Encoding: binary\r\n\
         Content-Disposition: attachment; filename",
        media_type(kind)
    );
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-._".contains(&byte);
    if name.bytes().all(|byte| is_plain(byte) || byte == b' ') {
        return format!("{head}=\"{name}\"\r\n\r\n");
    }
    head.push_str("*=UTF-8''");
    for byte in name.bytes() {
        match is_plain(byte) {
            true => head.push(byte.into()),
            false => _ = write!(head, "%{byte:02X}"),
        }
    }
    head + "\r\n\r\n"
}

/// An object or a part, split into the headers that matter and its body.
struct Entity<'a> {
    kind: ParsedContentType,
    encoding: Option<String>,
    disposition: String,
    body: &'a [u8],
}

impl<'a> Entity<'a> {
    fn parse(bytes: &'a [u8]) -> Result<Self, Error> {
        let head = &bytes[..bytes.len().min(MAX_HEAD)];
        let (headers, start) = match mailparse::parse_headers(head) {
            Ok((_, start)) if start >= MAX_HEAD => return Err(Error::Malformed("header")),
            Ok(parsed) => parsed,
            Err(_) => return Err(Error::Malformed("header")),
        };
        // The reference library writes an object that has no headers without the empty line.
        let is_headless = !headers.is_empty()
            && !headers.iter().any(|header| {
                let name = header.get_key_ref().to_ascii_lowercase();
                name.starts_with("content-") || name == "mime-version"
            });
        let value = |name| headers.get_first_value(name);
        Ok(Self {
            kind: mailparse::parse_content_type(
                value("Content-Type").as_deref().unwrap_or("text/plain"),
            ),
            encoding: value("Content-Transfer-Encoding").map(|name| name.trim().to_lowercase()),
            disposition: value("Content-Disposition").unwrap_or_default(),
            body: if is_headless {
                bytes
            } else {
                bytes.get(start..).unwrap_or_default()
            },
        })
    }

    fn into_part(mut self) -> Result<Part, Error> {
        let data = match Body::new(self.body, &self.kind, &self.encoding) {
            Body::Base64(body) | Body::QuotedPrintable(body) => body
                .get_decoded()
                .map_err(|_| Error::Malformed("transfer encoding"))?,
            _ => self.body.to_vec(),
        };
        let disposition = mailparse::parse_content_disposition(&self.disposition).disposition;
        Ok(Part {
            media_type: media_type(&self.kind.mimetype),
            charset: self.kind.params.remove("charset"),
            name: file_name(&self.disposition).or_else(|| self.kind.params.remove("name")),
            attachment: disposition == DispositionType::Attachment,
            data,
        })
    }
}

fn leaves(bytes: &[u8], budget: &mut usize) -> Result<Vec<Part>, Error> {
    *budget = budget.checked_sub(1).ok_or(Error::TooManyParts)?;
    let entity = Entity::parse(bytes)?;
    let Some(subtype) = entity.kind.mimetype.strip_prefix("multipart/") else {
        return Ok(vec![entity.into_part()?]);
    };
    let boundary = entity.kind.params.get("boundary");
    let children = split(entity.body, boundary.ok_or(Error::Malformed("multipart"))?)?;
    let children = children.into_iter().map(|child| leaves(child, budget));
    let mut children = children.collect::<Result<Vec<_>, _>>()?;
    if subtype == "alternative" {
        let is_plain = |parts: &Vec<Part>| parts.iter().all(|part| part.media_type == "text/plain");
        children.truncate(
            children
                .iter()
                .position(is_plain)
                .map_or(MAX_PARTS, |at| at + 1),
        );
        return Ok(children.pop().unwrap_or_default());
    }
    Ok(children.into_iter().flatten().collect())
}

/// The parts of a multipart's body. One without its closing line may be cut short, and is refused.
fn split<'a>(body: &'a [u8], boundary: &str) -> Result<Vec<&'a [u8]>, Error> {
    let delimiter = format!("--{boundary}");
    let (mut parts, mut start) = (Vec::new(), None);
    for at in memmem::find_iter(body, &delimiter) {
        let Some(before) = body[..at].strip_suffix(b"\n").or((at == 0).then_some(&[])) else {
            continue;
        };
        let after = &body[at + delimiter.len()..];
        let padding = after
            .iter()
            .take_while(|byte| b" \t\r".contains(byte))
            .count();
        let is_last = after.starts_with(b"--");
        if !is_last && after.get(padding) != Some(&b'\n') {
            continue;
        }
        if let Some(start) = start {
            let before = before.strip_suffix(b"\r").unwrap_or(before);
            parts.push(before.get(start..).unwrap_or_default());
        }
        if is_last {
            return Ok(parts);
        }
        if parts.len() == MAX_PARTS {
            return Err(Error::TooManyParts);
        }
        start = Some(at + delimiter.len() + padding + 1);
    }
    Err(Error::Malformed("multipart"))
}
