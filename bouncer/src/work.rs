//! Runs slow work off the async threads, a few jobs at a time.

use std::collections::VecDeque;
use std::num::NonZero;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::oneshot;

/// One lane for each kind of work, so that thousands of handshakes never delay a login.
pub(crate) struct Workers {
    pub(crate) passwords: Lane,
    pub(crate) handshakes: Lane,
    /// What a session needs in the middle of a conversation: signatures, rekeys, received files.
    pub(crate) messages: Lane,
    /// Searches, exports and key generation: what one user can make long.
    pub(crate) bulk: Lane,
    /// Short reads and writes of the store.
    pub(crate) store: Lane,
}

#[derive(Clone)]
pub(crate) struct Lane(Arc<Mutex<Queue>>);

struct Queue {
    jobs: VecDeque<Job>,
    /// How many more threads may take jobs.
    free_places: usize,
}

type Job = Box<dyn FnOnce() + Send>;

impl Workers {
    pub(crate) fn new() -> Self {
        let cores = std::thread::available_parallelism().map_or(1, NonZero::get);
        Self {
            passwords: Lane::new(cores.min(4)),
            handshakes: Lane::new(cores),
            messages: Lane::new(cores.max(2)),
            bulk: Lane::new(cores.clamp(2, 4)),
            store: Lane::new(cores.clamp(2, 4)),
        }
    }
}

impl Lane {
    fn new(width: usize) -> Self {
        Self(Arc::new(Mutex::new(Queue {
            jobs: VecDeque::new(),
            free_places: width,
        })))
    }

    /// A job that has begun runs on when its caller gives up, and one that waits is dropped.
    pub(crate) async fn run<T: Send + 'static>(
        &self,
        job: impl FnOnce() -> T + Send + 'static,
    ) -> T {
        let (reply, answer) = oneshot::channel();
        self.push(Box::new(move || {
            if !reply.is_closed() {
                _ = reply.send(catch_unwind(AssertUnwindSafe(job)));
            }
        }));
        match answer.await {
            Ok(Ok(result)) => result,
            Ok(Err(panic)) => resume_unwind(panic),
            // The runtime is shutting down and will drop this task.
            Err(_) => std::future::pending().await,
        }
    }

    /// A thread goes straight on to the next job. With a spawn for each, a burst starts dozens of
    /// threads, and the allocator keeps memory for each of them.
    fn push(&self, job: Job) {
        let mut queue = self.0.lock();
        queue.jobs.push_back(job);
        if queue.free_places == 0 {
            return;
        }
        queue.free_places -= 1;
        drop(queue);
        let shared = self.0.clone();
        let next = move || {
            let mut queue = shared.lock();
            let job = queue.jobs.pop_front();
            queue.free_places += usize::from(job.is_none());
            job
        };
        tokio::task::spawn_blocking(move || std::iter::from_fn(next).for_each(|job| job()));
    }
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc;

    use super::*;

    #[tokio::test]
    async fn jobs_wait_for_a_place_and_an_abandoned_one_never_runs() {
        let lane = Lane::new(1);
        let ((release, released), (log, logged)) = (mpsc::channel::<()>(), mpsc::channel());
        let job = |name| {
            let log = log.clone();
            move || log.send(name).unwrap()
        };
        let (first, last) = (job("first"), job("last"));
        let abandon = async {
            let waiting = tokio::time::timeout(Default::default(), lane.run(job("abandoned")));
            assert!(waiting.await.is_err());
            drop(release);
            lane.run(last).await;
        };
        let hold = lane.run(move || {
            _ = released.recv();
            first();
        });
        tokio::join!(biased; hold, abandon);
        assert_eq!(Vec::from_iter(logged.try_iter()), ["first", "last"]);
    }

    #[tokio::test]
    async fn panic_reaches_the_caller_and_costs_no_place() {
        let lane = Arc::new(Lane::new(1));
        let own = lane.clone();
        let failed = tokio::spawn(async move { own.run::<()>(|| panic!("a bug")).await });
        assert!(failed.await.unwrap_err().is_panic());
        assert_eq!(lane.run(|| 7).await, 7);
    }
}
