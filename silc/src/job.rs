//! Slow arithmetic that a state machine hands out, so that its caller can run it on another thread.

use std::any::Any;
use std::num::NonZeroU64;
use std::sync::atomic::{AtomicU64, Ordering};

/// Some milliseconds of RSA or Diffie-Hellman, from [`Client::poll_job`](crate::Client::poll_job)
/// or [`Link::poll_job`](crate::Link::poll_job). It borrows nothing and does no I/O.
#[must_use = "whoever handed it out waits for its result"]
#[derive(derive_more::Debug)]
#[debug("Job({serial})")]
pub struct Job {
    serial: NonZeroU64,
    work: Box<dyn FnOnce() -> Box<dyn Any + Send> + Send>,
}

/// What a [`Job`] has worked out. Anyone but the client or link that made the job ignores it.
#[must_use = "whoever handed out the job waits for it"]
#[derive(derive_more::Debug)]
#[debug("JobResult({serial})")]
pub struct JobResult {
    serial: NonZeroU64,
    value: Box<dyn Any + Send>,
}

/// The one job that a state machine has out, if any.
#[derive(Default)]
pub(crate) struct Loan(Option<NonZeroU64>);

impl Job {
    /// Does the work.
    pub fn run(self) -> JobResult {
        JobResult {
            serial: self.serial,
            value: (self.work)(),
        }
    }
}

impl Loan {
    pub(crate) fn is_out(&self) -> bool {
        self.0.is_some()
    }

    pub(crate) fn lend<T: Any + Send>(&mut self, work: impl FnOnce() -> T + Send + 'static) -> Job {
        static LENT: AtomicU64 = AtomicU64::new(0);
        let serial = NonZeroU64::MIN.saturating_add(LENT.fetch_add(1, Ordering::Relaxed));
        self.0 = Some(serial);
        Job {
            serial,
            work: Box::new(|| Box::new(work())),
        }
    }

    pub(crate) fn awaits(&self, result: &JobResult) -> bool {
        self.0 == Some(result.serial)
    }

    pub(crate) fn take_back<T: Any>(&mut self, result: JobResult) -> Option<T> {
        self.0.take_if(|serial| *serial == result.serial)?;
        result.value.downcast().ok().map(|value| *value)
    }
}
