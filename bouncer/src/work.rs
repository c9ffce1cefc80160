//! Runs slow work off the async threads, a few jobs at a time.

use std::num::NonZero;
use std::sync::Arc;

use store::Store;
use tokio::sync::Semaphore;

use crate::Bouncer;

/// One lane for each kind of work, so that thousands of handshakes never delay a login.
pub(crate) struct Workers {
    pub(crate) passwords: Lane,
    pub(crate) handshakes: Lane,
    /// Searches, exports and key generation: what one user can make long.
    pub(crate) bulk: Lane,
    store: Lane,
}

pub(crate) struct Lane(Arc<Semaphore>);

impl Workers {
    pub(crate) fn new() -> Self {
        let cores = std::thread::available_parallelism().map_or(1, NonZero::get);
        let lane = |width| Lane(Arc::new(Semaphore::new(width)));
        Self {
            passwords: lane(cores.min(4)),
            handshakes: lane(cores),
            bulk: lane(cores.clamp(2, 4)),
            store: lane(4),
        }
    }
}

impl Lane {
    pub(crate) async fn run<T: Send + 'static>(
        &self,
        job: impl FnOnce() -> T + Send + 'static,
    ) -> T {
        // The permit goes with the job, which runs on when its caller gives up.
        let permit = self.0.clone().acquire_owned().await;
        let job = tokio::task::spawn_blocking(move || (job(), permit).0);
        match job.await.map_err(tokio::task::JoinError::try_into_panic) {
            Ok(result) => result,
            Err(Ok(panic)) => std::panic::resume_unwind(panic),
            // The runtime is shutting down and will drop this task.
            Err(Err(_)) => std::future::pending().await,
        }
    }
}

impl Bouncer {
    /// Runs a short job on the store.
    pub(crate) async fn stored<T: Send + 'static>(
        &self,
        job: impl FnOnce(&Store) -> store::Result<T> + Send + 'static,
    ) -> store::Result<T> {
        let store = self.0.store.clone();
        self.0.work.store.run(move || job(&store)).await
    }

    /// Runs a job on the store that may be long.
    pub(crate) async fn stored_bulk<T: Send + 'static>(
        &self,
        job: impl FnOnce(&Store) -> store::Result<T> + Send + 'static,
    ) -> store::Result<T> {
        let store = self.0.store.clone();
        self.0.work.bulk.run(move || job(&store)).await
    }
}
