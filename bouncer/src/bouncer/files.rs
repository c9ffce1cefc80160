//! Looks after the shelf of stored files.

use std::collections::HashSet;
use std::error::Error;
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
        let (shelf, store) = (self.shelf().clone(), self.store().clone());
        let users = users.iter().map(|user| user.id).collect();
        let load = move || -> Result<_, Box<dyn Error + Send + Sync>> {
            let broken = shelf.load()?;
            // This finishes a removal that was cut short.
            let removed = HashSet::<_>::from_iter(store.removed_users()?);
            shelf.delete_owned(|owner| removed.contains(&owner));
            Ok((broken, shelf.count_not_of(&users)))
        };
        let warn = |text: String| self.0.journal.warn("files", &text);
        let directory = self.config().data_dir.join("files");
        let directory = directory.display();
        match self.0.work.upkeep.run(load).await {
            Err(error) => warn(format!("cannot read the stored files: {error}")),
            Ok((broken, ownerless)) => {
                if broken > 0 {
                    warn(format!(
                        "Files in {directory} that are incomplete or cannot be read: {broken}. They \
                         are left as they are until files.max_age; copy them from a backup, and restart."
                    ));
                }
                if ownerless > 0 {
                    warn(format!(
                        "Files in {directory} of users who are not in the database, as after a restore: \
                         {ownerless}. They pass to no one, and their links work until they expire."
                    ));
                }
            }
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
        self.0.work.upkeep.run_for(user, delete).await
    }

    pub(crate) fn shelf(&self) -> &Shelf {
        &self.0.shelf
    }
}
