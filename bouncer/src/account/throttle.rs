//! Slows password guessing.
//!
//! Attempts are counted for each pair of address and account name, so that nobody can lock out
//! a neighbour behind the same address, or the same account elsewhere. Whether the account exists
//! plays no part.

use std::collections::HashMap;
use std::net::{IpAddr, Ipv6Addr};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::OwnedMutexGuard;
use tokio::time::{Instant, sleep_until};

const FIRST_DELAY: Duration = Duration::from_millis(250);
const MAX_DELAY: Duration = Duration::from_secs(16);
const FORGET_AFTER: Duration = Duration::from_secs(900);
const MAX_ENTRIES: usize = 10_000;

type Shared = Arc<tokio::sync::Mutex<Failures>>;

#[derive(Default)]
pub(crate) struct Throttle {
    entries: Mutex<HashMap<(IpAddr, String), Shared>>,
}

struct Failures {
    count: u32,
    next_try: Instant,
}

/// The right to try one password. Attempts on one pair take turns.
pub(crate) struct Turn(OwnedMutexGuard<Failures>);

impl Throttle {
    pub(crate) async fn turn(&self, address: IpAddr, name: &str) -> Turn {
        let mut failures = self.entry(address, name).lock_owned().await;
        if failures.next_try.elapsed() > FORGET_AFTER {
            failures.count = 0;
        }
        if failures.count > 0 {
            sleep_until(failures.next_try).await;
        }
        // Counted as a failure from the start, so that hanging up early does not escape it.
        let delay = FIRST_DELAY.saturating_mul(1 << failures.count.min(16));
        failures.next_try = Instant::now() + delay.min(MAX_DELAY);
        failures.count = failures.count.saturating_add(1);
        Turn(failures)
    }

    fn entry(&self, address: IpAddr, name: &str) -> Shared {
        let mut entries = self.entries.lock();
        // Entries with the fewest failures go first, so that a flood of names frees no guesser.
        for floor in [0, 1, 4, u32::MAX] {
            if entries.len() < MAX_ENTRIES - usize::from(floor > 0) * MAX_ENTRIES / 10 {
                break;
            }
            entries.retain(|_, entry| {
                let matters = |f: &Failures| f.count > floor && f.next_try.elapsed() < FORGET_AFTER;
                entry.try_lock().map_or(true, |failures| matters(&failures))
            });
        }
        let name = name.chars().take(64).collect::<String>().to_lowercase();
        let fresh = || {
            Arc::new(
                Failures {
                    count: 0,
                    next_try: Instant::now(),
                }
                .into(),
            )
        };
        entries
            .entry((origin(address), name))
            .or_insert_with(fresh)
            .clone()
    }
}

impl Turn {
    pub(crate) fn succeeded(mut self) {
        self.0.count = 0;
    }
}

/// One IPv6 customer holds a whole /64.
pub(crate) fn origin(address: IpAddr) -> IpAddr {
    match address.to_canonical() {
        IpAddr::V6(v6) => Ipv6Addr::from_bits(v6.to_bits() & (u128::MAX << 64)).into(),
        v4 => v4,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const HOME: IpAddr = IpAddr::V4(std::net::Ipv4Addr::LOCALHOST);

    async fn wait_for(throttle: &Throttle, name: &str) -> (Duration, Turn) {
        let start = Instant::now();
        let turn = throttle.turn(HOME, name).await;
        (start.elapsed(), turn)
    }

    #[tokio::test(start_paused = true)]
    async fn failures_slow_only_that_name_until_it_logs_in() {
        let throttle = Throttle::default();
        for _ in 0..10 {
            throttle.turn(HOME, "ann").await;
        }
        assert_eq!(wait_for(&throttle, "bob").await.0, Duration::ZERO);
        let (waited, turn) = wait_for(&throttle, "ANN").await;
        assert_eq!(waited, MAX_DELAY);
        turn.succeeded();
        assert_eq!(wait_for(&throttle, "ann").await.0, Duration::ZERO);
    }

    #[tokio::test(start_paused = true)]
    async fn a_flood_of_names_is_bounded_and_frees_no_guesser() {
        let throttle = Throttle::default();
        for _ in 0..10 {
            throttle.turn(HOME, "ann").await;
        }
        for n in 0..2 * MAX_ENTRIES {
            throttle.turn(HOME, &n.to_string()).await;
        }
        assert!(throttle.entries.lock().len() <= MAX_ENTRIES);
        assert_eq!(wait_for(&throttle, "ann").await.0, MAX_DELAY);
    }

    #[test]
    fn an_ipv6_prefix_is_one_origin() {
        let of = |text: &str| origin(text.parse().unwrap());
        assert_eq!(of("2001:db8::1"), of("2001:db8::2:3"));
        assert_ne!(of("2001:db8::1"), of("2001:db8:0:1::1"));
    }
}
