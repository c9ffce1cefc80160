//! A session's writes to the store, and what users are told while they fail.

use std::collections::VecDeque;
use std::mem;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use store::{Error, NetworkId, Store};

use super::Session;

const RETRY: Duration = Duration::from_secs(2);
const MAX_UNSAVED: usize = 4096;

type Write = Box<dyn FnMut(&Store, NetworkId) -> store::Result<()> + Send>;

#[derive(Default)]
pub(super) struct Saving {
    writes: VecDeque<Write>,
    /// Scrollback has been appended since the last commit.
    pub(super) appended: bool,
    /// Set while the store fails.
    pub(super) retry_at: Option<Instant>,
}

impl Saving {
    pub(super) fn is_failing(&self) -> bool {
        self.retry_at.is_some()
    }
}

impl Session {
    /// Queues a write. Writes are made in order, before anything staged is shown, and again later
    /// if the disk fails.
    pub(crate) fn save(
        &mut self,
        write: impl FnMut(&Store, NetworkId) -> store::Result<()> + Send + 'static,
    ) {
        if self.saving.writes.len() >= MAX_UNSAVED {
            self.saving.writes.pop_front();
        }
        if !self.is_lobby() {
            self.saving.writes.push_back(Box::new(write));
        }
    }

    /// Stores what this turn has produced. If that fails, chat goes on.
    pub(super) async fn store(&mut self) {
        let waits =
            self.ending.is_none() && self.saving.retry_at.is_some_and(|at| at > self.now.instant);
        let appended = mem::take(&mut self.saving.appended);
        let idle = !appended && self.saving.writes.is_empty() && !self.saving.is_failing();
        if waits || idle {
            return;
        }
        let mut result = Ok(());
        if !self.saving.writes.is_empty() {
            result = Box::pin(self.write()).await;
        }
        if appended || self.saving.is_failing() {
            // Sessions that woke for the same message share one commit.
            tokio::task::yield_now().await;
            result = result.and(self.bouncer.0.store.commit().await);
        }
        let retry_at = result.is_err().then(|| self.now.instant + RETRY);
        if mem::replace(&mut self.saving.retry_at, retry_at).is_some() != result.is_err() {
            self.report_store(result);
        }
    }

    async fn write(&mut self) -> store::Result<()> {
        let (mut writes, network) = (mem::take(&mut self.saving.writes), self.network.id);
        let write_all = move |store: &Store| {
            let mut refused = Vec::new();
            while let Some(write) = writes.front_mut() {
                match write(store, network) {
                    Ok(()) | Err(Error::NotFound(_)) => {}
                    Err(error @ (Error::Limit(_) | Error::Exists(_))) => refused.push(error),
                    Err(error) => return Ok((writes, refused, Err(error))),
                }
                writes.pop_front();
            }
            Ok((VecDeque::new(), refused, Ok(())))
        };
        let (unsaved, refused, result) = self.bouncer.stored(write_all).await?;
        self.saving.writes = unsaved;
        for error in refused {
            self.announce(&format!("A setting was not saved: {error}."));
        }
        result
    }

    fn report_store(&mut self, result: store::Result<()>) {
        let text = match &result {
            Ok(()) => "Messages and settings are being saved again.".to_owned(),
            Err(error) => {
                format!("Messages and settings are not being saved: {error}. Chat goes on.")
            }
        };
        self.announce(&text);
        let shared = &self.bouncer.0;
        match (shared.store_failing.swap(result.is_err(), Relaxed), result) {
            (false, Err(_)) => shared.journal.warn("store", &text),
            (true, Ok(())) => shared.journal.info("store", &text),
            _ => {}
        }
    }
}
