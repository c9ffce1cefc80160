//! Runs RSA and Diffie-Hellman on threads that carry no chat.

use std::io;
use std::thread::available_parallelism;

use tokio::sync::Semaphore;

/// A queue of slow work, of which each core takes one piece at a time. Each kind of work has its
/// own, so that a flood of one delays no other.
pub(super) struct Cores(Semaphore);

impl Cores {
    pub(super) fn new() -> Self {
        Self(Semaphore::new(
            available_parallelism().map_or(1, usize::from),
        ))
    }

    pub(super) async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> io::Result<T> {
        let _core = self.0.acquire().await;
        Ok(tokio::task::spawn_blocking(work).await?)
    }
}
