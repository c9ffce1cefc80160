//! Message IDs and `server-time` timestamps.

use jiff::Timestamp;
use jiff::tz::Offset;

/// What is added to a record when it is shown.
#[derive(Clone, Copy, Debug, Default)]
pub struct Stamp<'a> {
    /// The record's sequence number, which makes its `msgid`. A record that is not stored has 0.
    pub seq: u64,
    /// The batch that the lines belong to.
    pub batch: Option<&'a str>,
    /// The label of the command that they answer.
    pub label: Option<&'a str>,
    /// Whether they come from the scrollback.
    pub replay: bool,
}

/// The `msgid` of a record. It holds the time, so that it still marks a place in the scrollback
/// after the record has expired.
pub fn msgid(seq: u64, time: i64) -> String {
    Ascii::msgid(seq, time).as_str().to_owned()
}

/// The sequence number and time in a [`msgid`].
pub fn parse_msgid(msgid: &str) -> Option<(u64, i64)> {
    let (seq, time) = msgid.split_once('-')?;
    Some((
        u64::from_str_radix(seq, 16).ok()?,
        u64::from_str_radix(time, 16).ok()?.cast_signed(),
    ))
}

/// Unix milliseconds as `2026-01-31T23:59:59.999Z`.
pub fn format_time(unix_ms: i64) -> String {
    Ascii::time(unix_ms).as_str().to_owned()
}

/// An RFC 3339 timestamp as Unix milliseconds.
pub fn parse_time(text: &str) -> Option<i64> {
    text.parse().ok().map(Timestamp::as_millisecond)
}

/// A short string on the stack: `format!` would take most of the time of a replay.
pub(crate) struct Ascii {
    bytes: [u8; 33],
    len: usize,
}

impl Ascii {
    const EMPTY: Self = Self {
        bytes: [0; 33],
        len: 0,
    };

    pub(crate) fn msgid(seq: u64, time: i64) -> Self {
        let hex_digits = |value: u64| (value | 1).ilog2() as usize / 4 + 1;
        let time = time.cast_unsigned();
        let mut text = Self::EMPTY;
        text.number::<16>(seq, hex_digits(seq));
        text.push(b'-');
        text.number::<16>(time, hex_digits(time));
        text
    }

    pub(crate) fn time(unix_ms: i64) -> Self {
        let stamp = Timestamp::from_millisecond(unix_ms.max(0)).unwrap_or(Timestamp::MAX);
        let t = Offset::UTC.to_datetime(stamp);
        let mut text = Self::EMPTY;
        for (value, width, after) in [
            (t.year(), 4, b'-'),
            (t.month().into(), 2, b'-'),
            (t.day().into(), 2, b'T'),
            (t.hour().into(), 2, b':'),
            (t.minute().into(), 2, b':'),
            (t.second().into(), 2, b'.'),
            (t.millisecond(), 3, b'Z'),
        ] {
            text.number::<10>(value.unsigned_abs().into(), width);
            text.push(after);
        }
        text
    }

    pub(crate) fn as_str(&self) -> &str {
        str::from_utf8(&self.bytes[..self.len]).unwrap_or_default()
    }

    fn number<const RADIX: u64>(&mut self, mut value: u64, width: usize) {
        for digit in self.bytes[self.len..self.len + width].iter_mut().rev() {
            *digit = b"0123456789abcdef"[(value % RADIX) as usize];
            value /= RADIX;
        }
        self.len += width;
    }

    fn push(&mut self, byte: u8) {
        self.bytes[self.len] = byte;
        self.len += 1;
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn msgids_round_trip(seq: u64, time: i64) {
            prop_assert_eq!(parse_msgid(&msgid(seq, time)), Some((seq, time)));
        }

        #[test]
        fn times_round_trip(time in 0..200_000_000_000_000i64) {
            prop_assert_eq!(parse_time(&format_time(time)), Some(time));
        }
    }

    #[test]
    fn times_always_have_milliseconds() {
        assert_eq!(format_time(1_700_000_000_000), "2023-11-14T22:13:20.000Z");
        assert_eq!(format_time(i64::MAX).len(), 24);
        assert_eq!(parse_time("yesterday"), None);
    }
}
