//! The stored files: who owns them, how much room they take, and when they go.
//!
//! A file is two entries in one directory, both named by a hash of its token: the content, and a
//! record in JSON. While a file is being written or deleted, its content has the extension `part`.
//! Only that shows that it is unwanted: a file that is damaged or lacks its other half is kept.

mod content;
mod name;
mod reach;
#[cfg(test)]
mod tests;
mod token;

use std::collections::{HashMap, HashSet};
use std::path::PathBuf;
use std::sync::{Arc, OnceLock};
use std::time::Duration;
use std::{fs, io};

use bytesize::ByteSize;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use store::UserId;

pub(crate) use self::content::Draft;
pub(crate) use self::name::Label;
pub(crate) use self::reach::{LocalLinks, is_loopback};
use self::token::Key;
pub(crate) use self::token::Token;
use crate::clock::unix_millis;

/// A file counts as at least this share of the quota, which bounds the number of files.
const MAX_FILES: u64 = 4096;
const EXPORT_AGE: Duration = Duration::from_secs(3600);

/// Every user's files. Clones share one state. Methods that touch the disk say so.
#[derive(Clone)]
pub(crate) struct Shelf(Arc<State>);

struct State {
    directory: PathBuf,
    quota: u64,
    max_age: Duration,
    url: OnceLock<String>,
    index: Mutex<Index>,
}

#[derive(Default)]
struct Index {
    records: HashMap<Key, Record>,
    /// Drafts included.
    usage: HashMap<UserId, Usage>,
}

#[derive(Default, Clone, Copy)]
struct Usage {
    all: u64,
    unasked: u64,
}

#[derive(Clone, Serialize, Deserialize)]
struct Record {
    owner: i64,
    size: u64,
    /// In Unix milliseconds.
    created: i64,
    source: Source,
    media_type: String,
    /// The name and the token are left out if the file is sealed.
    name: Option<String>,
    token: Option<String>,
}

/// How a file came to be stored.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Source {
    /// The user sent it to us.
    Upload,
    /// The user accepted it from a peer.
    Transfer,
    /// It came unasked, in a message. Such files get half of the quota at most.
    Message,
    /// The same, under a private key. It is encrypted with its token, which only its link holds.
    SealedMessage,
    /// The user's scrollback. It is encrypted in the same way, and kept only briefly.
    Export,
}

/// A complete file.
#[derive(Clone)]
pub(crate) struct File {
    pub(crate) token: Token,
    pub(crate) owner: UserId,
    pub(crate) label: Label,
    pub(crate) size: u64,
    pub(crate) source: Source,
    /// In Unix milliseconds.
    pub(crate) expires: i64,
}

/// Why a file is not stored. The text is for its owner.
#[derive(Debug, thiserror::Error)]
pub(crate) enum ShelfError {
    #[error("it does not fit in the {} left of your quota (see `file list` and `file delete`)", ByteSize(*.0))]
    Quota(u64),
    #[error("the bouncer cannot use its file store: {0}")]
    Disk(#[from] io::Error),
    #[error("it is not of the size that was announced")]
    WrongSize,
    #[error("the file has expired or been deleted")]
    Gone,
}

impl Source {
    fn is_sealed(self) -> bool {
        matches!(self, Self::SealedMessage | Self::Export)
    }

    fn is_unasked(self) -> bool {
        matches!(self, Self::Message | Self::SealedMessage)
    }
}

impl Shelf {
    /// An empty shelf. See [`Self::load`].
    pub(crate) fn new(config: &config::Config) -> Self {
        Self(Arc::new(State {
            directory: config.data_dir.join("files"),
            quota: config.files.quota,
            max_age: config.files.max_age,
            url: OnceLock::new(),
            index: Mutex::default(),
        }))
    }

    /// Reads the disk, and deletes what an earlier run left unfinished. Returns how many files are
    /// damaged. Those are left alone until they would have expired.
    pub(crate) fn load(&self) -> io::Result<usize> {
        disk::create_dir(&self.0.directory)?;
        let mut keys = HashSet::new();
        for entry in fs::read_dir(&self.0.directory)? {
            let path = entry?.path();
            keys.extend(path.file_stem().and_then(|stem| Key::parse(stem.to_str()?)));
        }
        keys.retain(|key| !self.0.index.lock().records.contains_key(key));
        let mut damaged = 0;
        for key in keys {
            if let Some(record) = self.read_record(key) {
                let mut index = self.0.index.lock();
                index.charge(UserId(record.owner), record.source, self.cost(record.size));
                index.records.insert(key, record);
            } else if self.path(key, "part").exists() || self.is_past_its_time(key) {
                self.erase(key);
            } else {
                damaged += 1;
            }
        }
        Ok(damaged)
    }

    /// How many files belong to none of these users.
    pub(crate) fn count_not_of(&self, users: &HashSet<UserId>) -> usize {
        let index = self.0.index.lock();
        index
            .records
            .values()
            .filter(|record| !users.contains(&UserId(record.owner)))
            .count()
    }

    /// Sets how links start.
    pub(crate) fn set_url(&self, url: &str) {
        _ = self.0.url.set(url.trim_end_matches('/').to_owned());
    }

    /// How links start, unless nothing serves them.
    pub(crate) fn url(&self) -> Option<&str> {
        self.0.url.get().map(String::as_str)
    }

    /// Where the file is served. Without a listener, it still names the file in commands.
    pub(crate) fn link(&self, file: &File) -> String {
        format!(
            "{}/f/{}/{}",
            self.url().unwrap_or(reach::UNSERVED),
            file.token,
            file.label.slug()
        )
    }

    /// A file as one line of text.
    pub(crate) fn describe(&self, file: &File) -> String {
        let (Label { name, media_type }, size) = (&file.label, ByteSize(file.size));
        format!("{name} ({media_type}, {size}) {}", self.link(file))
    }

    /// A file as it stands in a conversation.
    pub(crate) fn announce(&self, file: &File) -> String {
        format!("[file] {}", self.describe(file))
    }

    /// The file that a link leads to. A sealed file takes its name from the link.
    pub(crate) fn find(&self, link: &str) -> Option<File> {
        let mut segments = link.rsplit('/');
        let (slug, token) = (segments.next()?, Token::parse(segments.next()?)?);
        let record = self.0.index.lock().records.get(&token.key())?.clone();
        self.file(token, record, slug)
    }

    /// A user's files, oldest first, apart from sealed ones.
    pub(crate) fn list(&self, owner: UserId) -> Vec<File> {
        let index = self.0.index.lock();
        let theirs = index
            .records
            .values()
            .filter(|record| record.owner == owner.0);
        let open =
            |record: &Record| self.file(Token::parse(record.token.as_ref()?)?, record.clone(), "");
        let mut files: Vec<_> = theirs.filter_map(open).collect();
        files.sort_by_key(|file| file.expires);
        files
    }

    /// How much of the quota a user has taken, and the quota.
    pub(crate) fn usage(&self, owner: UserId) -> (u64, u64) {
        (
            self.0
                .index
                .lock()
                .usage
                .get(&owner)
                .map_or(0, |usage| usage.all),
            self.0.quota,
        )
    }

    /// Deletes a file from the disk.
    pub(crate) fn delete(&self, file: &File) {
        let wanted = file.token.key();
        self.delete_where(|key, _| key == wanted);
    }

    /// Deletes from the disk the files of these owners, and tells how many there were.
    pub(crate) fn delete_owned(&self, is_gone: impl Fn(UserId) -> bool) -> usize {
        self.delete_where(|_, record| is_gone(UserId(record.owner)))
    }

    /// Deletes expired files from the disk.
    pub(crate) fn sweep(&self) {
        let now = unix_millis();
        self.delete_where(|_, record| self.expiry(record) <= now);
    }

    fn delete_where(&self, doomed: impl Fn(Key, &Record) -> bool) -> usize {
        let mut index = self.0.index.lock();
        let gone: Vec<_> = index
            .records
            .extract_if(|key, record| doomed(*key, record))
            .collect();
        for (_, record) in &gone {
            index.refund(UserId(record.owner), record.source, self.cost(record.size));
        }
        drop(index);
        gone.iter().for_each(|(key, _)| self.erase(*key));
        gone.len()
    }

    /// Takes `more` of a user's quota.
    fn reserve(&self, owner: UserId, source: Source, more: u64) -> Result<(), ShelfError> {
        let mut index = self.0.index.lock();
        let usage = index.usage.get(&owner).copied().unwrap_or_default();
        let mut left = self.0.quota.saturating_sub(usage.all);
        if source.is_unasked() {
            left = left.min((self.0.quota / 2).saturating_sub(usage.unasked));
        }
        if more > left {
            return Err(ShelfError::Quota(left));
        }
        index.charge(owner, source, more);
        Ok(())
    }

    fn cost(&self, size: u64) -> u64 {
        size.max(self.0.quota / MAX_FILES).max(1)
    }

    fn expiry(&self, record: &Record) -> i64 {
        let age = match record.source {
            Source::Export => self.0.max_age.min(EXPORT_AGE),
            _ => self.0.max_age,
        };
        record
            .created
            .saturating_add(age.as_millis().try_into().unwrap_or(i64::MAX))
    }

    fn file(&self, token: Token, record: Record, slug: &str) -> Option<File> {
        let expires = self.expiry(&record);
        (expires > unix_millis()).then(|| File {
            token,
            owner: UserId(record.owner),
            label: Label::new(
                Some(record.name.as_deref().unwrap_or(slug)),
                Some(&record.media_type),
            ),
            size: record.size,
            source: record.source,
            expires,
        })
    }

    /// `None` if the record or the content is missing, cut short or unreadable.
    fn read_record(&self, key: Key) -> Option<Record> {
        let record: Record =
            serde_json::from_slice(&fs::read(self.path(key, "json")).ok()?).ok()?;
        (fs::metadata(self.path(key, "data")).ok()?.len() == record.size).then_some(record)
    }

    fn is_past_its_time(&self, key: Key) -> bool {
        let age = |extension| {
            fs::metadata(self.path(key, extension))
                .ok()?
                .modified()
                .ok()?
                .elapsed()
                .ok()
        };
        ["json", "data"]
            .into_iter()
            .filter_map(age)
            .min()
            .is_some_and(|age| age > self.0.max_age)
    }

    fn erase(&self, key: Key) {
        let (data, part) = (self.path(key, "data"), self.path(key, "part"));
        // A full disk may refuse this, and the content then goes under its own name.
        _ = fs::rename(&data, &part);
        for path in [data, self.path(key, "json"), part] {
            match fs::remove_file(path) {
                Err(error) if error.kind() != io::ErrorKind::NotFound => {
                    tracing::warn!(%error, "cannot delete a stored file");
                }
                _ => {}
            }
        }
    }

    fn path(&self, key: Key, extension: &str) -> PathBuf {
        self.0.directory.join(format!("{key}.{extension}"))
    }
}

impl Index {
    fn charge(&mut self, owner: UserId, source: Source, cost: u64) {
        let usage = self.usage.entry(owner).or_default();
        usage.all += cost;
        usage.unasked += if source.is_unasked() { cost } else { 0 };
    }

    fn refund(&mut self, owner: UserId, source: Source, cost: u64) {
        let usage = self.usage.entry(owner).or_default();
        usage.all -= cost;
        usage.unasked -= if source.is_unasked() { cost } else { 0 };
    }
}
