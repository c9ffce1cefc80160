//! How long to wait before the next connection attempt. One formula needs no crate.

use std::time::Duration;

const FIRST: Duration = Duration::from_millis(400);
const LONGEST: Duration = Duration::from_secs(60);

/// The wait after `failures` failed rounds in a row. `jitter` (0 to 1) spreads it over its upper
/// half, so that sessions that dropped together do not return together.
pub(super) fn delay(failures: u32, jitter: f64) -> Duration {
    let ceiling = FIRST
        .mul_f64(1.6_f64.powi(failures.min(32) as i32))
        .min(LONGEST);
    ceiling.mul_f64(0.5 + jitter / 2.0)
}
