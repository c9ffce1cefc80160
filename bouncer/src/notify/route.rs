//! What waits for one endpoint: sent in order and one at a time, and tried again within bounds.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use crate::push::Failure;

const MAX_QUEUED: usize = 16;
/// The seconds before each further attempt.
const BACK_OFF: [u64; 6] = [1, 4, 15, 60, 240, 600];
/// The longest that an endpoint can ask us to wait.
const LONGEST_WAIT: Duration = Duration::from_secs(3600);

pub(super) struct Route<T> {
    queue: VecDeque<T>,
    /// What is being sent.
    flying: Option<T>,
    is_called_off: bool,
    /// Failures in a row.
    failures: usize,
    not_before: Option<Instant>,
}

impl<T> Default for Route<T> {
    fn default() -> Self {
        Self {
            queue: VecDeque::new(),
            flying: None,
            is_called_off: false,
            failures: 0,
            not_before: None,
        }
    }
}

impl<T> Route<T> {
    /// If there is no room, the oldest goes.
    pub(super) fn push(&mut self, item: T) {
        if self.queue.len() >= MAX_QUEUED {
            self.queue.pop_front();
        }
        self.queue.push_back(item);
    }

    /// What is being sent cannot be called back, but is not tried again.
    pub(super) fn cancel(&mut self, is_moot: impl Fn(&T) -> bool) {
        self.queue.retain(|item| !is_moot(item));
        self.is_called_off |= self.flying.as_ref().is_some_and(is_moot);
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        (self.not_before).filter(|_| self.flying.is_none() && !self.queue.is_empty())
    }

    /// The next to send, if its time has come. Report the result to [`Self::ended`].
    pub(super) fn start(&mut self, now: Instant) -> Option<&T> {
        if self.flying.is_some() || self.not_before.is_some_and(|at| at > now) {
            return None;
        }
        (self.flying, self.is_called_off) = (self.queue.pop_front(), false);
        self.flying.as_ref()
    }

    /// Tells whether a notification has been given up.
    pub(super) fn ended(&mut self, result: &Result<(), Failure>, now: Instant) -> bool {
        let item = self.flying.take().filter(|_| !self.is_called_off);
        let Err(Failure::Passing(_, asked)) = result else {
            (self.failures, self.not_before) = (0, None);
            return result.is_err();
        };
        let pause = BACK_OFF
            .get(self.failures)
            .map(|it| Duration::from_secs(*it));
        self.not_before = Some(now + pause.max(*asked).unwrap_or_default().min(LONGEST_WAIT));
        if pause.is_some() {
            self.failures += 1;
            item.into_iter().for_each(|it| self.queue.push_front(it));
        } else {
            self.failures = 0;
            self.queue.clear();
        }
        pause.is_none()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn busy(seconds: Option<u64>) -> Result<(), Failure> {
        Err(Failure::Passing(
            String::new(),
            seconds.map(Duration::from_secs),
        ))
    }

    #[test]
    fn a_busy_endpoint_is_tried_ever_more_rarely_and_then_given_up() {
        let (mut route, start) = (Route::default(), Instant::now());
        route.push('a');
        route.push('b');
        let (mut now, mut times) = (Some(start), Vec::new());
        while let Some(at) = now {
            assert_eq!(route.start(at), Some(&'a'));
            assert_eq!(route.start(at), None);
            times.push((at - start).as_secs());
            assert_eq!(route.ended(&busy(None), at), times.len() == 7);
            assert_eq!(route.start(at), None);
            now = route.deadline();
        }
        assert_eq!(times, [0, 1, 5, 20, 80, 320, 920]);
    }

    #[test]
    fn the_wait_that_is_asked_for_is_kept_within_bounds() {
        for (asked, waited) in [(0, 1), (30, 30), (u64::MAX, 3600)] {
            let (mut route, now) = (Route::default(), Instant::now());
            route.push(());
            route.start(now);
            route.ended(&busy(Some(asked)), now);
            assert_eq!(route.deadline(), Some(now + Duration::from_secs(waited)));
        }
    }

    #[test]
    fn the_oldest_and_the_cancelled_are_dropped() {
        let (mut route, now) = (Route::default(), Instant::now());
        (0..20).for_each(|item| route.push(item));
        assert_eq!(route.start(now), Some(&4));
        route.cancel(|item| *item < 19);
        route.ended(&busy(None), now);
        assert_eq!(route.start(now + LONGEST_WAIT), Some(&19));
    }
}
