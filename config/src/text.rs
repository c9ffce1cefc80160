//! Reads a file as editors save it: UTF-8 or UTF-16, with or without a byte-order mark.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use encoding_rs::{DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE};

use crate::error::{Error, Place};

const MAX_SIZE: u64 = 1 << 20;

/// The file's text, with `\n` for every line ending.
pub(crate) fn read(path: &Path) -> Result<String, Error> {
    let place = Place::File(path.to_owned());
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MAX_SIZE + 1).read_to_end(&mut bytes))
        .map_err(|error| place.error(format!("cannot read the configuration: {error}")))?;
    if bytes.len() as u64 > MAX_SIZE {
        return Err(place.error("this is over 1 MiB, too large for a configuration file"));
    }

    decode(&bytes).map_err(|line| {
        Place::Line(Some(path.to_owned()), line)
            .error("this is neither UTF-8 nor UTF-16 text (save the file as UTF-8)")
    })
}

/// Text as editors save it, with `\n` for every line ending. The error is the number of the first
/// line that is neither UTF-8 nor UTF-16.
pub fn decode(bytes: &[u8]) -> Result<String, usize> {
    // An ASCII character at the start gives away unmarked UTF-16.
    let (encoding, mark) = Encoding::for_bom(bytes).unwrap_or(match bytes {
        [0, _, ..] => (UTF_16BE, 0),
        [_, 0, ..] => (UTF_16LE, 0),
        _ => (UTF_8, 0),
    });
    let mut text = String::with_capacity(bytes.len() * 3 + 8);
    let (result, _) = encoding
        .new_decoder_without_bom_handling()
        .decode_to_string_without_replacement(&bytes[mark..], &mut text, true);
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    if result != DecoderResult::InputEmpty || text.contains('\0') {
        return Err(line_at(&text, text.find('\0').unwrap_or(text.len())));
    }
    Ok(text)
}

/// The number of the line that holds a byte offset.
pub(crate) fn line_at(text: &str, offset: usize) -> usize {
    1 + text
        .bytes()
        .take(offset)
        .filter(|&byte| byte == b'\n')
        .count()
}
