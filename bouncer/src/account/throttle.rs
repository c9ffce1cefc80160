//! Slows password guessing, without locking the real user out.
//!
//! Attempts are counted for each pair of address and account name, so that nobody can lock out
//! a neighbour behind the same address, or the same account elsewhere. Whether the account exists
//! plays no part. Within a pair:
//!
//! - Each refusal is told later than the last, which slows whoever waits for it.
//! - After a dozen different wrong passwords the checks are spaced out, which slows whoever does
//!   not. A device that repeats a stale password uses up one of the dozen.
//! - Of the attempts that then wait, only the newest two are checked, so no backlog builds up.

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use places::origin;
use tokio::sync::{OwnedMutexGuard, watch};
use tokio::time::{Instant, sleep_until};

const FREE_GUESSES: usize = 12;
/// More than one, since attempts that come together may be read out of order.
const MAX_WAITING: usize = 2;
const FIRST_DELAY: Duration = Duration::from_millis(250);
const MAX_REFUSAL_DELAY: Duration = Duration::from_secs(2);
const MAX_CHECK_DELAY: Duration = Duration::from_secs(16);
const FORGET_AFTER: Duration = Duration::from_secs(900);
const MAX_ENTRIES: usize = 10_000;

/// Tells one guess from another. It is a keyed digest of the password and the account's hash.
pub(crate) type Guess = [u8; 32];

#[derive(Default)]
pub(crate) struct Throttle {
    entries: Mutex<HashMap<(IpAddr, String), Arc<Entry>>>,
}

struct Entry {
    failures: Arc<tokio::sync::Mutex<Failures>>,
    /// The guesses that may wait for a spaced check, with when they came, newest first.
    newest: watch::Sender<Vec<(Instant, Guess)>>,
    /// The last few that were found wrong.
    wrong: Mutex<Vec<Guess>>,
}

struct Failures {
    guesses: usize,
    refusals: usize,
    last: Instant,
}

/// The right to check one guess. Attempts on one pair take turns.
pub(crate) struct Turn {
    entry: Arc<Entry>,
    failures: OwnedMutexGuard<Failures>,
    guess: Guess,
}

/// Why a guess is not checked, and how long to wait before saying so.
#[derive(Debug, PartialEq)]
pub(crate) enum Unchecked {
    KnownWrong(Duration),
    Overtaken(Duration),
}

impl Throttle {
    pub(crate) async fn turn(
        &self,
        address: IpAddr,
        name: &str,
        (came, guess): (Instant, Guess),
    ) -> Result<Turn, Unchecked> {
        let entry = self.entry(address, name);
        let is_wrong = || entry.wrong.lock().contains(&guess);
        if !is_wrong() {
            entry.newest.send_modify(|newest| {
                newest.retain(|(_, other)| *other != guess);
                newest.insert(newest.partition_point(|it| it.0 > came), (came, guess));
                newest.truncate(MAX_WAITING);
            });
        }
        let mut failures = entry.failures.clone().lock_owned().await;
        if failures.last.elapsed() > FORGET_AFTER {
            (failures.guesses, failures.refusals) = (0, 0);
        }
        if is_wrong() {
            return Err(Unchecked::KnownWrong(failures.refuse()));
        }
        if let Some(spaced) = failures.guesses.checked_sub(FREE_GUESSES) {
            let mut newest = entry.newest.subscribe();
            tokio::select! {
                biased;
                _ = newest.wait_for(|newest| newest.iter().all(|it| it.1 != guess)) => {
                    return Err(Unchecked::Overtaken(MAX_REFUSAL_DELAY));
                }
                () = sleep_until(failures.last + doubled(spaced).min(MAX_CHECK_DELAY)) => {}
            }
        }
        // Counted as a failure from the start, so that hanging up early does not escape it.
        (failures.guesses, failures.last) = (failures.guesses + 1, Instant::now());
        Ok(Turn {
            entry,
            failures,
            guess,
        })
    }

    fn entry(&self, address: IpAddr, name: &str) -> Arc<Entry> {
        let mut entries = self.entries.lock();
        // Entries with the fewest failures go first, so that a flood of names frees no guesser.
        for floor in [0, 1, 4, FREE_GUESSES, usize::MAX] {
            if entries.len() < MAX_ENTRIES - usize::from(floor > 0) * MAX_ENTRIES / 10 {
                break;
            }
            entries.retain(|_, entry| {
                let matters = |f: &Failures| f.guesses > floor && f.last.elapsed() < FORGET_AFTER;
                entry.failures.try_lock().map_or(true, |it| matters(&it))
            });
        }
        let name = name.chars().take(64).collect::<String>().to_lowercase();
        let fresh = || {
            let failures = Failures {
                guesses: 0,
                refusals: 0,
                last: Instant::now(),
            };
            Arc::new(Entry {
                failures: Arc::new(failures.into()),
                newest: watch::Sender::default(),
                wrong: Mutex::default(),
            })
        };
        let entry = entries.entry((origin(address), name));
        entry.or_insert_with(fresh).clone()
    }
}

impl Turn {
    pub(crate) fn succeeded(mut self) {
        (self.failures.guesses, self.failures.refusals) = (0, 0);
    }

    /// Gives how long to wait before saying so.
    pub(crate) fn failed(mut self) -> Duration {
        let mut wrong = self.entry.wrong.lock();
        wrong.insert(0, self.guess);
        wrong.truncate(4);
        self.failures.refuse()
    }
}

impl Failures {
    fn refuse(&mut self) -> Duration {
        self.refusals += 1;
        let delay = self.refusals.checked_sub(2).map(doubled);
        delay.unwrap_or_default().min(MAX_REFUSAL_DELAY)
    }
}

fn doubled(times: usize) -> Duration {
    FIRST_DELAY * (1 << times.min(16))
}

#[cfg(test)]
mod tests {
    use futures_util::future::join_all;

    use super::*;

    const HOME: IpAddr = IpAddr::V4(std::net::Ipv4Addr::LOCALHOST);
    const RIGHT: Guess = [255; 32];

    /// The wait for a check of the right password.
    async fn wait(throttle: &Throttle, name: &str) -> Duration {
        let start = Instant::now();
        let turn = throttle.turn(HOME, name, (start, RIGHT)).await;
        turn.unwrap().succeeded();
        start.elapsed()
    }

    async fn guess(throttle: &Throttle, name: &str, guess: u8) -> Result<Duration, Unchecked> {
        throttle
            .turn(HOME, name, (Instant::now(), [guess; 32]))
            .await
            .map(Turn::failed)
    }

    #[tokio::test(start_paused = true)]
    async fn guesses_slow_only_that_name_until_it_logs_in() {
        let (throttle, mut delays) = (Throttle::default(), Vec::new());
        for n in 0..20 {
            delays.push(guess(&throttle, "ann", n).await.unwrap().as_millis());
        }
        assert_eq!(delays[..6], [0, 250, 500, 1000, 2000, 2000]);
        assert_eq!(wait(&throttle, "bob").await, Duration::ZERO);
        assert_eq!(wait(&throttle, "ANN").await, MAX_CHECK_DELAY);
        assert_eq!(wait(&throttle, "ann").await, Duration::ZERO);
    }

    #[tokio::test(start_paused = true)]
    async fn a_stale_password_or_ten_guesses_never_delay_the_right_one() {
        let throttle = Throttle::default();
        join_all((0..10).map(|n| guess(&throttle, "ann", n))).await;
        for _ in 0..200 {
            let again = guess(&throttle, "ann", 9).await;
            assert_eq!(again, Err(Unchecked::KnownWrong(MAX_REFUSAL_DELAY)));
        }
        assert_eq!(wait(&throttle, "ann").await, Duration::ZERO);
    }

    #[tokio::test(start_paused = true)]
    async fn a_burst_of_guesses_gets_a_dozen_checks_and_leaves_no_backlog() {
        let throttle = Throttle::default();
        let burst = join_all((0..200).map(|n| guess(&throttle, "ann", n)));
        let devices = async {
            tokio::time::sleep(FIRST_DELAY / 5).await;
            join_all([(); 30].map(|()| wait(&throttle, "ann"))).await
        };
        // These came with the burst, and were held up on their way here.
        let stragglers = join_all((200..210).map(async |n| {
            let came = Instant::now();
            tokio::time::sleep(FIRST_DELAY / 2).await;
            let turn = throttle.turn(HOME, "ann", (came, [n; 32])).await;
            turn.map(Turn::failed)
        }));
        let (burst, waits, _) = tokio::join!(burst, devices, stragglers);
        assert_eq!(burst.iter().flatten().count(), FREE_GUESSES);
        assert!(waits.iter().all(|wait| *wait <= FIRST_DELAY));
    }

    #[tokio::test(start_paused = true)]
    async fn a_flood_of_names_is_bounded_and_frees_no_guesser() {
        let throttle = Throttle::default();
        for n in 0..20 {
            guess(&throttle, "ann", n).await.unwrap();
        }
        for n in 0..2 * MAX_ENTRIES {
            guess(&throttle, &n.to_string(), 0).await.unwrap();
        }
        assert!(throttle.entries.lock().len() <= MAX_ENTRIES);
        assert_eq!(wait(&throttle, "ann").await, MAX_CHECK_DELAY);
    }
}
