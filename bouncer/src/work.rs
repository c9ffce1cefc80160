//! Runs slow work off the async threads, a few jobs at a time, and shares those places fairly.

use std::collections::{HashMap, VecDeque};
use std::num::NonZero;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;

use parking_lot::{Mutex, MutexGuard};
use store::UserId;
use tokio::sync::oneshot;

/// One lane for each kind of work, so that thousands of handshakes never delay a login.
pub(crate) struct Workers {
    pub(crate) passwords: Lane,
    pub(crate) handshakes: Lane,
    /// What a session needs in the middle of a conversation: signatures, rekeys, received files.
    pub(crate) messages: Lane,
    /// Making and unlocking key pairs.
    pub(crate) key_pairs: Lane,
    /// Short reads and writes of the store.
    pub(crate) store: Lane,
    /// Replay and CHATHISTORY.
    pub(crate) history: Lane,
    /// Searches and exports.
    pub(crate) bulk: Lane,
    /// Deletions and backups.
    pub(crate) upkeep: Lane,
}

/// Owners whose jobs wait take turns, and none but the daemon has more than half of the places.
#[derive(Clone)]
pub(crate) struct Lane(Arc<Mutex<Queue>>);

/// On whose behalf a job runs.
#[derive(Clone, Copy, PartialEq, Eq, Hash, derive_more::From)]
pub(crate) enum Owner {
    Daemon,
    #[from]
    User(UserId),
}

struct Queue {
    /// Those with a job that waits or runs.
    owners: HashMap<Owner, Jobs>,
    /// Those with a job that waits, whose turn is next first.
    turns: VecDeque<Owner>,
    /// How many more threads may take jobs.
    free_places: usize,
    share: usize,
}

#[derive(Default)]
struct Jobs {
    waiting: VecDeque<Job>,
    running: usize,
}

type Job = Box<dyn FnOnce() + Send>;

impl Workers {
    pub(crate) fn new() -> Self {
        let cores = std::thread::available_parallelism().map_or(1, NonZero::get);
        Self {
            passwords: Lane::new(cores.min(4)),
            handshakes: Lane::new(cores),
            messages: Lane::new(cores.max(2)),
            key_pairs: Lane::new((cores / 2).clamp(1, 4)),
            store: Lane::new(cores.clamp(2, 4)),
            history: Lane::new(cores.clamp(2, 4)),
            bulk: Lane::new(cores.clamp(2, 4)),
            upkeep: Lane::new(2),
        }
    }
}

impl Lane {
    fn new(width: usize) -> Self {
        Self(Arc::new(Mutex::new(Queue {
            owners: HashMap::new(),
            turns: VecDeque::new(),
            free_places: width,
            share: width.div_ceil(2),
        })))
    }

    /// Runs a job of the daemon's own.
    pub(crate) async fn run<T: Send + 'static>(
        &self,
        job: impl FnOnce() -> T + Send + 'static,
    ) -> T {
        self.run_for(Owner::Daemon, job).await
    }

    /// A job that has begun runs on when its caller gives up, and one that waits is dropped.
    pub(crate) async fn run_for<T: Send + 'static>(
        &self,
        owner: impl Into<Owner>,
        job: impl FnOnce() -> T + Send + 'static,
    ) -> T {
        let (reply, answer) = oneshot::channel();
        self.push(
            owner.into(),
            Box::new(move || {
                if !reply.is_closed() {
                    _ = reply.send(catch_unwind(AssertUnwindSafe(job)));
                }
            }),
        );
        match answer.await {
            Ok(Ok(result)) => result,
            Ok(Err(panic)) => resume_unwind(panic),
            // The runtime is shutting down and will drop this task.
            Err(_) => std::future::pending().await,
        }
    }

    /// A thread goes straight on to the next job. With a spawn for each, a burst starts dozens of
    /// threads, and the allocator keeps memory for each of them.
    fn push(&self, owner: Owner, job: Job) {
        let mut queue = self.0.lock();
        queue.push(owner, job);
        if queue.free_places == 0 {
            return;
        }
        queue.free_places -= 1;
        drop(queue);
        let shared = self.0.clone();
        tokio::task::spawn_blocking(move || {
            let mut queue = shared.lock();
            while let Some((owner, job)) = queue.begin() {
                MutexGuard::unlocked(&mut queue, job);
                queue.end(owner);
            }
            queue.free_places += 1;
        });
    }
}

impl Queue {
    fn push(&mut self, owner: Owner, job: Job) {
        let waiting = &mut self.owners.entry(owner).or_default().waiting;
        waiting.push_back(job);
        if waiting.len() == 1 {
            self.turns.push_back(owner);
        }
    }

    fn begin(&mut self) -> Option<(Owner, Job)> {
        let may_run =
            |owner: &Owner| *owner == Owner::Daemon || self.owners[owner].running < self.share;
        let owner = self.turns.remove(self.turns.iter().position(may_run)?)?;
        let jobs = self.owners.get_mut(&owner)?;
        let job = jobs.waiting.pop_front()?;
        jobs.running += 1;
        if !jobs.waiting.is_empty() {
            self.turns.push_back(owner);
        }
        Some((owner, job))
    }

    fn end(&mut self, owner: Owner) {
        let Some(jobs) = self.owners.get_mut(&owner) else {
            return;
        };
        jobs.running -= 1;
        if jobs.running == 0 && jobs.waiting.is_empty() {
            self.owners.remove(&owner);
        } else if let Some(turn) = self.turns.iter().rposition(|other| *other == owner) {
            // Those who came while the job ran go first.
            self.turns.remove(turn);
            self.turns.push_back(owner);
        }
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

    #[test]
    fn user_with_many_jobs_has_half_of_the_places_and_takes_turns() {
        let [eve, ann, bob] = [1, 2, 3].map(|id| Owner::User(UserId(id)));
        let lane = Lane::new(2);
        let mut queue = lane.0.lock();
        let add = |queue: &mut Queue, owner| queue.push(owner, Box::new(|| ()));
        let next = |queue: &mut Queue| queue.begin().map(|(owner, _)| owner);
        (0..30).for_each(|_| add(&mut queue, eve));
        assert!(next(&mut queue) == Some(eve) && next(&mut queue).is_none());
        add(&mut queue, ann);
        assert!(next(&mut queue) == Some(ann));
        add(&mut queue, bob);
        queue.end(eve);
        assert!(next(&mut queue) == Some(bob));
        queue.end(ann);
        assert!(next(&mut queue) == Some(eve));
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
