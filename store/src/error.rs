//! Why an operation on the store failed.

use std::io;
use std::path::{Path, PathBuf};

use rusqlite::ErrorCode;

/// The result of an operation on the store.
pub type Result<T> = std::result::Result<T, Error>;

/// Why an operation on the store failed.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// Another process has the data directory open.
    #[error("{0} is in use by another silcbnc (stop it, or choose another data directory)")]
    InUse(PathBuf),
    /// A later release has upgraded the database.
    #[error(
        "{path} is from a newer silcbnc: its schema is version {found} and this release knows \
         up to {supported} (upgrade silcbnc, or restore a backup)"
    )]
    NewerSchema {
        /// The database.
        path: PathBuf,
        /// Its version.
        found: u32,
        /// The latest version known here.
        supported: u32,
    },
    /// There is no master key at the path.
    #[error(
        "the master key {0} is missing (put it there, or set crypto.master_key_file to where it \
         is); nothing was changed"
    )]
    MasterKeyMissing(PathBuf),
    /// The master key is not the one that sealed this store.
    #[error(
        "{0} is not the master key that sealed this database (put the original there, or set \
         crypto.master_key_file to where it is); nothing was changed"
    )]
    MasterKeyWrong(PathBuf),
    /// The file holds no key.
    #[error("{0} is not a master key: expected 64 hex digits, as from `openssl rand -hex 32`")]
    MasterKeyInvalid(PathBuf),
    /// The name is taken.
    #[error("{0} already exists")]
    Exists(String),
    /// There is no such user or network.
    #[error("{0} does not exist")]
    NotFound(String),
    /// A table has no room for more of one network's rows.
    #[error("{0}")]
    Limit(String),
    /// The disk is full.
    #[error("the disk is full (free some space, or lower history.max_size)")]
    Full,
    /// What is on disk is not what was written.
    #[error("the store is damaged: {0} (restore a backup)")]
    Damaged(String),
    /// A file could not be used.
    #[error("cannot use {path}: {reason}")]
    Io {
        /// The file or directory.
        path: PathBuf,
        /// What the system said.
        reason: String,
    },
    /// Any other failure of SQLite.
    #[error("the database failed: {0}")]
    Database(String),
    /// The files of the data directory disagree with each other. The text says what to do.
    #[error("{0}; nothing was changed")]
    Mismatch(String),
}

impl Error {
    pub(crate) fn io(path: &Path) -> impl Fn(io::Error) -> Self {
        move |error| Self::Io {
            path: path.to_owned(),
            reason: error.to_string(),
        }
    }

    /// Reports a broken uniqueness constraint as a name that is taken.
    pub(crate) fn taken(what: String) -> impl FnOnce(rusqlite::Error) -> Self {
        move |error| match error.sqlite_error_code() {
            Some(ErrorCode::ConstraintViolation) => Self::Exists(what),
            _ => error.into(),
        }
    }
}

#[doc(hidden)]
impl From<rusqlite::Error> for Error {
    fn from(error: rusqlite::Error) -> Self {
        match error.sqlite_error_code() {
            Some(ErrorCode::DiskFull) => Self::Full,
            Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase) => {
                Self::Damaged(error.to_string())
            }
            _ => Self::Database(error.to_string()),
        }
    }
}
