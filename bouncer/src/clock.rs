//! The time of day.

use std::time::{Instant, SystemTime, UNIX_EPOCH};

use translate::{Now, format_time};

pub(crate) fn now() -> Now {
    Now {
        instant: Instant::now(),
        unix_ms: unix_millis(),
    }
}

pub(crate) fn unix_millis() -> i64 {
    SystemTime::now()
        .duration_since(UNIX_EPOCH)
        .map_or(0, |since| since.as_millis() as i64)
}

/// Unix milliseconds as `2026-01-31 23:59:59`, in UTC.
pub(crate) fn utc(time: i64) -> String {
    let text = format_time(time).replace('T', " ");
    text.chars().take(19).collect()
}
