//! Looks after the shelf of stored files.

use std::time::Duration;

use store::{User, UserId};

use super::Bouncer;
use crate::shelf::Shelf;

const SWEEP_INTERVAL: Duration = Duration::from_secs(60);

impl Bouncer {
    /// Tells where [`file_router`](Self::file_router) is served, for use in links. Call it before
    /// [`start`](Self::start).
    pub fn set_file_url(&self, url: &str) {
        self.shelf().set_url(url);
    }

    /// Reads the shelf, and from then on deletes what expires. Chat goes on without it.
    pub(crate) async fn start_files(&self, users: &[User]) {
        let (shelf, users) = (self.shelf().clone(), users.iter().map(|user| user.id));
        let users: std::collections::HashSet<_> = users.collect();
        let load = move || {
            shelf.load()?;
            std::io::Result::Ok(shelf.delete_owned(|owner| !users.contains(&owner)))
        };
        if let Err(error) = self.0.work.bulk.run(load).await {
            let text = format!("cannot read the stored files: {error}");
            self.0.journal.warn("files", &text);
        }
        let (shelf, mut stop) = (self.shelf().clone(), self.0.tasks.subscribe());
        let interval = SWEEP_INTERVAL.min(self.config().files.max_age);
        tokio::spawn(async move {
            loop {
                let shelf = shelf.clone();
                _ = tokio::task::spawn_blocking(move || shelf.sweep()).await;
                if tokio::time::timeout(interval, stop.changed()).await.is_ok() {
                    return;
                }
            }
        });
    }

    /// Deletes all of a user's files, and tells how many there were.
    pub(crate) async fn delete_files(&self, user: UserId) -> usize {
        let (shelf, is_loaded) = (self.shelf().clone(), self.is_running());
        let delete = move || {
            if !is_loaded {
                // What this misses goes at the next start.
                _ = shelf.load();
            }
            shelf.delete_owned(|owner| owner == user)
        };
        self.0.work.bulk.run(delete).await
    }

    pub(crate) fn shelf(&self) -> &Shelf {
        &self.0.shelf
    }
}
