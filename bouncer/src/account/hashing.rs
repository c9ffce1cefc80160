//! Shares the threads that hash passwords among the addresses that log in.
//!
//! An address has a few checks under way at most. One that keeps failing is a *suspect*: all
//! suspects together get one thread, and a name that has no account costs them no hash.

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use places::origin;
use tokio::sync::Semaphore;
use tokio::time::Instant;

const AT_ONCE: usize = 4;
/// This many mismatches make a suspect, unless there is a pause of [`FORGET_AFTER`] among them.
const SUSPICIOUS: u32 = 8;
const FORGET_AFTER: Duration = Duration::from_secs(10);
/// The least time in which a suspect is refused. It hides whether a hash was computed.
const DISGUISE: Duration = Duration::from_secs(1);
const MAX_ADDRESSES: usize = 10_000;

pub(crate) struct Hashing {
    addresses: Mutex<HashMap<IpAddr, Arc<Caller>>>,
    for_suspects: Semaphore,
}

struct Caller {
    turns: Semaphore,
    /// How many, and when the last was.
    mismatches: Mutex<(u32, Instant)>,
}

impl Hashing {
    pub(crate) fn new() -> Self {
        Self {
            addresses: Mutex::default(),
            for_suspects: Semaphore::new(1),
        }
    }

    /// Runs `matches` in the address's turn. The error is the earliest time for a refusal.
    pub(crate) async fn check(
        &self,
        address: IpAddr,
        has_account: bool,
        matches: impl Future<Output = bool>,
    ) -> Result<(), Instant> {
        let caller = self.caller(address);
        let _turn = caller.turns.acquire().await;
        let (start, is_suspect) = (Instant::now(), caller.count() >= SUSPICIOUS);
        let matched = match (is_suspect, has_account) {
            (false, _) => matches.await,
            (true, false) => false,
            (true, true) => {
                let _thread = self.for_suspects.acquire().await;
                matches.await
            }
        };
        if matched {
            return Ok(());
        }
        let count = caller.count().saturating_add(1);
        *caller.mismatches.lock() = (count, Instant::now());
        Err(start + DISGUISE * u32::from(is_suspect))
    }

    fn caller(&self, address: IpAddr) -> Arc<Caller> {
        let mut addresses = self.addresses.lock();
        if addresses.len() >= MAX_ADDRESSES {
            addresses.retain(|_, caller| Arc::strong_count(caller) > 1);
        }
        let fresh = || Caller {
            turns: Semaphore::new(AT_ONCE),
            mismatches: Mutex::new((0, Instant::now())),
        };
        let entry = addresses.entry(origin(address));
        entry.or_insert_with(|| fresh().into()).clone()
    }
}

impl Caller {
    fn count(&self) -> u32 {
        let (count, last) = *self.mismatches.lock();
        count * u32::from(last.elapsed() < FORGET_AFTER)
    }
}

#[cfg(test)]
mod tests {
    use futures_util::future::join_all;

    use super::*;

    const HASH_TIME: Duration = Duration::from_millis(35);

    /// How long a right password from `host` takes behind 200 wrong ones from host 1.
    async fn behind_a_flood(accounts_exist: bool, host: u8) -> Duration {
        let (hashing, threads, start) = (Hashing::new(), Semaphore::new(2), Instant::now());
        let check = async |host: u8, exists, right| {
            let hash = async {
                let _thread = threads.acquire().await;
                tokio::time::sleep(HASH_TIME).await;
                right
            };
            let result = hashing.check([192, 0, 2, host].into(), exists, hash).await;
            (result, start.elapsed())
        };
        let flood = join_all((0..200).map(|_| check(1, accounts_exist, false)));
        let right = async {
            tokio::time::sleep(HASH_TIME / 2).await;
            check(host, true, true).await
        };
        let (flood, (result, time)) = tokio::join!(flood, right);
        assert!(result.is_ok() && flood[199].0.unwrap_err() >= start + DISGUISE);
        time
    }

    #[tokio::test(start_paused = true)]
    async fn wrong_passwords_hardly_delay_another_address() {
        assert!(behind_a_flood(true, 2).await <= 3 * HASH_TIME);
    }

    #[tokio::test(start_paused = true)]
    async fn made_up_names_hardly_delay_even_their_own_address() {
        assert!(behind_a_flood(false, 1).await <= 8 * HASH_TIME);
    }
}
