//! Files: the shelf that keeps them, and every way on and off it.
//!
//! A file never passes straight from one party to another. It is stored whole first, so neither has
//! to be there when the other is.

pub(crate) mod commands;
mod dcc;
mod http;
mod incoming;
mod name;
mod offers;
mod outgoing;
mod peer;
mod shelf;
mod stream;
mod transfer;

use std::sync::atomic::AtomicUsize;
use std::time::Duration;

use bytesize::ByteSize;
use store::{User, UserId};

use self::shelf::{File, Shelf};
use crate::Bouncer;

const SWEEP_INTERVAL: Duration = Duration::from_secs(60);

/// What all sessions share.
pub(crate) struct Files {
    shelf: Shelf,
    /// The bytes of all MIME messages that still lack pieces.
    assembling: AtomicUsize,
}

/// One session's part. It holds no memory while nothing is under way.
#[derive(Default)]
pub(crate) struct SessionFiles {
    transfers: Vec<transfer::Transfer>,
    assembly: Option<Box<incoming::Assembly>>,
}

impl Files {
    pub(crate) fn new(config: &config::Config) -> Self {
        Self {
            shelf: Shelf::new(config),
            assembling: AtomicUsize::new(0),
        }
    }

    /// The ISUPPORT token that tells clients where to upload.
    pub(crate) fn isupport(&self) -> Option<String> {
        Some(format!("soju.im/FILEHOST={}/upload", self.shelf.url()?))
    }
}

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

    fn shelf(&self) -> &Shelf {
        &self.0.files.shelf
    }
}

impl Shelf {
    /// A file as one line of text.
    fn describe(&self, file: &File) -> String {
        let (label, size) = (&file.label, ByteSize(file.size));
        format!(
            "{} ({}, {size}) {}",
            label.name,
            label.media_type,
            self.link(file)
        )
    }
}
