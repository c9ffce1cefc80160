//! The files of a data directory, private to their owner.

use std::fs::{self, File, TryLockError};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use crate::{Error, Result};

/// What SQLite adds to a database's name for the files that make it up.
const PARTS: [&str; 3] = ["-wal", "-shm", ""];

pub(crate) struct Files {
    pub(crate) dir: PathBuf,
    pub(crate) main: PathBuf,
    pub(crate) index: PathBuf,
    pub(crate) master_key: PathBuf,
    _lock: File,
}

impl Files {
    /// Creates the directory if needed, and locks it until the value is dropped or the process dies.
    pub(crate) fn lock(dir: &Path, master_key: Option<&Path>) -> Result<Self> {
        // Connections are opened later too, and SQLite reads a leading "file:" as a URI.
        let dir = std::path::absolute(dir).map_err(Error::io(dir))?;
        disk::create_dir(&dir).map_err(Error::io(&dir))?;

        let path = dir.join("lock");
        let lock = open_private(&path)?;
        lock.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => Error::InUse(dir.clone()),
            TryLockError::Error(error) => Error::io(&path)(error),
        })?;
        Ok(Self {
            main: dir.join("silcbnc.db"),
            index: dir.join("index.db"),
            master_key: master_key.map_or_else(|| dir.join("master.key"), Path::to_owned),
            dir,
            _lock: lock,
        })
    }

    pub(crate) fn size(&self) -> u64 {
        [&self.main, &self.index]
            .into_iter()
            .flat_map(|path| PARTS.map(|part| with_suffix(path, part)))
            .filter_map(|path| Some(fs::metadata(path).ok()?.len()))
            .sum()
    }
}

/// Opens or creates a file with mode 0600. SQLite gives a database's other files the same mode.
pub(crate) fn open_private(path: &Path) -> Result<File> {
    let file = disk::open(path).map_err(Error::io(path))?;
    // A restored copy may have a wider mode. Some mounts have no modes at all.
    if let Err(error) = file.set_permissions(std::os::unix::fs::PermissionsExt::from_mode(0o600)) {
        tracing::warn!(path = %path.display(), %error, "cannot make the file private");
    }
    Ok(file)
}

/// Has `fill` write a private file, which appears at `path` only once it is whole and on disk.
pub(crate) fn create_whole(path: &Path, fill: impl FnOnce(&Path) -> Result<()>) -> Result<()> {
    if path.symlink_metadata().is_ok() {
        return Err(Error::Exists(path.display().to_string()));
    }
    let draft = disk::Draft::create(path).map_err(Error::io(path))?;
    fill(draft.path())?;
    draft.publish().map_err(Error::io(path))
}

pub(crate) fn remove_database(path: &Path) -> Result<()> {
    for path in PARTS.map(|part| with_suffix(path, part)) {
        match fs::remove_file(&path) {
            Err(error) if error.kind() != ErrorKind::NotFound => {
                return Err(Error::io(&path)(error));
            }
            _ => {}
        }
    }
    Ok(())
}

fn with_suffix(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}
