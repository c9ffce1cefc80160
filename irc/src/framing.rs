//! Cutting a byte stream into lines, within a bound.

use zeroize::Zeroizing;

/// The most bytes in a line that we accept: IRCv3's room for tags, and a full line.
pub const MAX_INPUT: usize = 8191 + crate::MAX_LINE;

/// The most bytes of tags that a client may send, without their `@` and the space after them.
const MAX_TAGS: usize = 4094;

/// A line or its tags were too long, and it has been dropped; the next is read as usual.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the line is longer than {MAX_INPUT} bytes, or its tags than {MAX_TAGS}")]
pub struct LineTooLong;

/// Collects bytes and gives them back as lines that ended in LF or CR LF.
///
/// Once [`next_line`](Self::next_line) has returned `None`, it holds at most [`MAX_INPUT`] bytes,
/// and no memory at all unless a line is unfinished.
#[derive(Default)]
pub struct LineBuffer {
    /// Any line may hold a password or a key, so no copy is left in freed memory.
    bytes: Zeroizing<Vec<u8>>,
    /// Where the next line begins.
    start: usize,
    /// Where the search for its end goes on.
    searched: usize,
    /// Whether the bytes up to the next LF belong to a line already reported as too long.
    skipping: bool,
}

impl LineBuffer {
    /// An empty buffer.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds received bytes.
    pub fn push(&mut self, bytes: &[u8]) {
        if self.bytes.spare_capacity_mut().len() < bytes.len() {
            let mut larger = Vec::with_capacity(2 * self.bytes.len() + bytes.len());
            larger.extend_from_slice(&self.bytes);
            self.bytes = larger.into();
        }
        self.bytes.extend_from_slice(bytes);
    }

    /// The next line that is not empty, without its ending.
    pub fn next_line(&mut self) -> Option<Result<&[u8], LineTooLong>> {
        while let Some(offset) = self.bytes[self.searched..].iter().position(|&b| b == b'\n') {
            let (start, mut end) = (self.start, self.searched + offset);
            self.start = end + 1;
            self.searched = end + 1;
            if std::mem::take(&mut self.skipping) {
                continue;
            }
            if is_too_long(&self.bytes[start..end]) {
                return Some(Err(LineTooLong));
            }
            while end > start && self.bytes[end - 1] == b'\r' {
                end -= 1;
            }
            if end > start {
                return Some(Ok(&self.bytes[start..end]));
            }
        }
        let overflow = !self.skipping && self.bytes.len() - self.start > MAX_INPUT;
        self.skipping |= overflow;
        if self.skipping || self.start == self.bytes.len() {
            self.bytes = Zeroizing::default();
        } else {
            self.bytes.drain(..self.start);
        }
        self.start = 0;
        self.searched = self.bytes.len();
        overflow.then_some(Err(LineTooLong))
    }
}

fn is_too_long(line: &[u8]) -> bool {
    let tags = line.strip_prefix(b"@").and_then(|it| it.get(..=MAX_TAGS));
    line.len() > MAX_INPUT || tags.is_some_and(|tags| !tags.contains(&b' '))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn lines(input: &[u8], chunk: usize) -> Vec<Result<Vec<u8>, LineTooLong>> {
        let (mut buffer, mut lines) = (LineBuffer::new(), Vec::new());
        for bytes in input.chunks(chunk) {
            buffer.push(bytes);
            while let Some(line) = buffer.next_line() {
                lines.push(line.map(<[u8]>::to_vec));
            }
            assert!(buffer.bytes.len() <= MAX_INPUT);
        }
        lines
    }

    #[test]
    fn tags_have_a_limit_of_their_own() {
        for (length, accepted) in [(MAX_TAGS, true), (MAX_TAGS + 1, false)] {
            let line = format!("@{} PING x\n", "t".repeat(length));
            assert_eq!(lines(line.as_bytes(), 100)[0].is_ok(), accepted);
        }
    }

    #[test]
    fn lines_are_the_same_however_the_bytes_arrive() {
        let input = [
            b"a\r\n\r\nb\n",
            &[b'x'; 3 * MAX_INPUT][..],
            b"\nc\r\nunfinished",
        ]
        .concat();
        let expected = [
            Ok(b"a".to_vec()),
            Ok(b"b".to_vec()),
            Err(LineTooLong),
            Ok(b"c".to_vec()),
        ];
        for chunk in [1, 2, 1000, input.len()] {
            assert_eq!(lines(&input, chunk), expected);
        }
    }
}
