//! Times, sizes and counts as people read them.

use std::borrow::Borrow;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

/// The time that has passed since a Unix time in milliseconds, such as `3 h 5 min`.
pub fn since(time: impl Borrow<i64>) -> String {
    span(now() - time.borrow())
}

/// One line on the built-in server.
pub fn server_summary(server: &server::Status) -> String {
    format!(
        "{} ({} detached), {}, key {}",
        count(server.clients, "client"),
        server.detached,
        count(server.channels, "channel"),
        server.fingerprint
    )
}

pub(crate) fn until(time: impl Borrow<i64>) -> String {
    // Rounded up, since "in 0 s" would be now.
    span(time.borrow() - now() + 999)
}

pub(crate) fn seconds(seconds: impl Borrow<u64>) -> String {
    span(seconds.borrow().saturating_mul(1000).cast_signed())
}

pub(crate) fn timestamp(time: impl Borrow<i64>) -> String {
    let time = Duration::from_millis((*time.borrow()).try_into().unwrap_or(0));
    humantime::format_rfc3339_seconds(UNIX_EPOCH + time).to_string()
}

/// Such as `2026-01-31 23:59 UTC`.
pub fn date(time: impl Borrow<i64>) -> String {
    format!("{:.16} UTC", timestamp(time).replace('T', " "))
}

pub(crate) fn size(bytes: impl Borrow<u64>) -> String {
    bytesize::ByteSize(*bytes.borrow()).to_string()
}

pub(crate) fn count(number: impl ToString, noun: &str) -> String {
    match number.to_string() {
        one if one == "1" => format!("1 {noun}"),
        many => format!("{many} {noun}s"),
    }
}

pub(crate) fn now() -> i64 {
    SystemTime::now()
        .duration_since(UNIX_EPOCH)
        .map_or(0, |since| since.as_millis() as i64)
}

fn span(milliseconds: i64) -> String {
    match milliseconds.max(0) / 1000 {
        seconds @ ..60 => format!("{seconds} s"),
        seconds @ ..3600 => format!("{} min", seconds / 60),
        seconds @ ..86_400 => format!("{} h {} min", seconds / 3600, seconds / 60 % 60),
        seconds => format!("{} d {} h", seconds / 86_400, seconds / 3600 % 24),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spans_keep_their_two_largest_units() {
        let spans = [-5, 59_999, 60_000, 3_900_000, 90_000_000].map(span);
        assert_eq!(spans, ["0 s", "59 s", "1 min", "1 h 5 min", "1 d 1 h"]);
    }
}
