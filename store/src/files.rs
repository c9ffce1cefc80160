//! The files of a data directory, private to their owner.

use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind, Read};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use crate::{Error, Result};

/// What SQLite adds to a database's name for the files that make it up.
const PARTS: [&str; 4] = ["-wal", "-shm", "-journal", ""];

/// An empty file, which shows that the directory has had a database.
const INSTALLED: &str = "installed";

pub(crate) struct Files {
    pub(crate) dir: PathBuf,
    pub(crate) main: PathBuf,
    pub(crate) index: PathBuf,
    pub(crate) master_key: PathBuf,
    pub(crate) stamp: PathBuf,
    log: PathBuf,
    is_key_named: bool,
    /// That of the main file, once it is open.
    inode: u64,
    is_log_named_on_disk: AtomicBool,
    lock: Option<File>,
}

/// What stands in the place of the main database.
#[derive(PartialEq, Eq)]
pub(crate) enum Kept {
    Nothing,
    /// A database that has never had a write-ahead log.
    Backup,
    Other,
}

impl Files {
    pub(crate) fn new(dir: &Path, master_key: Option<&Path>) -> Result<Self> {
        // Connections are opened later too, and SQLite reads a leading "file:" as a URI.
        let dir = std::path::absolute(dir).map_err(Error::io(dir))?;
        Ok(Self {
            main: dir.join("silcbnc.db"),
            log: dir.join("silcbnc.db-wal"),
            index: dir.join("index.db"),
            stamp: dir.join(INSTALLED),
            master_key: master_key.map_or_else(|| dir.join("master.key"), Path::to_owned),
            is_key_named: master_key.is_some(),
            dir,
            inode: 0,
            is_log_named_on_disk: false.into(),
            lock: None,
        })
    }

    /// Creates the directory if needed, and locks it until the value is dropped or the process dies.
    pub(crate) fn lock(&mut self) -> Result<()> {
        disk::create_dir(&self.dir).map_err(Error::io(&self.dir))?;
        let path = self.dir.join("lock");
        let lock = self.lock.insert(open_private(&path)?);
        lock.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => Error::InUse(self.dir.clone()),
            TryLockError::Error(error) => Error::io(&path)(error),
        })
    }

    /// Looks at the main database before SQLite does, which would delete a log that has lost its
    /// database, and would apply one to any database that it finds beside it.
    pub(crate) fn inspect(&self) -> Result<Kept> {
        let mut header = Vec::new();
        let state = match File::open(&self.main).and_then(|it| it.take(19).read_to_end(&mut header))
        {
            Err(error) if error.kind() == ErrorKind::NotFound => "is missing",
            Err(error) => return Err(Error::io(&self.main)(error)),
            // SQLite takes a file of one byte for an empty one.
            Ok(0 | 1) => "is empty",
            Ok(_)
                if header
                    .strip_prefix(b"SQLite format 3\0")
                    .and_then(|it| it.get(2))
                    != Some(&1) =>
            {
                return Ok(Kept::Other);
            }
            Ok(_) if self.has_log() => {
                return Err(Error::Mismatch(format!(
                    "{} is a backup, but {} is left from another database (move that away, or put \
                     its own database back)",
                    self.main.display(),
                    self.log.display()
                )));
            }
            Ok(_) => return Ok(Kept::Backup),
        };
        if self.has_log() {
            return Err(self.lost(state, "silcbnc.db-wal"));
        }
        self.expect_unused(state).map(|()| Kept::Nothing)
    }

    /// Refuses to take the directory for a new one if anything in it says otherwise.
    pub(crate) fn expect_unused(&self, state: &str) -> Result<()> {
        let has_files = fs::read_dir(self.dir.join("files")).is_ok_and(|mut entries| {
            entries
                .any(|it| it.is_ok_and(|it| it.path().extension().is_some_and(|it| it == "data")))
        });
        let traces = [
            (INSTALLED, self.stamp.exists()),
            ("index.db", self.index.exists()),
            ("files", has_files),
        ];
        match Vec::from_iter(traces.iter().filter(|it| it.1).map(|it| it.0)).join(", ") {
            traces if traces.is_empty() => Ok(()),
            traces => Err(self.lost(state, &traces)),
        }
    }

    fn lost(&self, state: &str, traces: &str) -> Error {
        Error::Mismatch(format!(
            "{} {state}, but its directory has been in use, as these show: {traces} (put the file \
             back, or restore a backup with `silcbnc restore FILE`; to start afresh, move the \
             directory away)",
            self.main.display()
        ))
    }

    pub(crate) fn has_log(&self) -> bool {
        fs::metadata(&self.log).is_ok_and(|log| log.len() > 0)
    }

    pub(crate) fn may_make_key(&self) -> bool {
        !self.is_key_named && self.master_key.symlink_metadata().is_err()
    }

    /// Notes which file the open database is.
    pub(crate) fn note_open(&mut self) -> Result<()> {
        let main = fs::metadata(&self.main).map_err(Error::io(&self.main))?;
        self.inode = main.ino();
        Ok(())
    }

    /// Fails if a file that a start must write is there, and cannot be written.
    pub(crate) fn check_writable(&self) -> Result<()> {
        for path in [&self.dir.join("lock"), &self.main, &self.log] {
            match File::options().write(true).open(path) {
                Err(error) if error.kind() != ErrorKind::NotFound => {
                    return Err(Error::io(path)(error));
                }
                _ => {}
            }
        }
        Ok(())
    }

    /// Has the write-ahead log reach the disk. SQLite keeps no lock on that file, which opening
    /// and closing it here would drop.
    pub(crate) fn sync_log(&self) -> Result<()> {
        if fs::metadata(&self.main).map_or(true, |main| main.ino() != self.inode) {
            let gone = io::Error::other("it was removed or replaced while silcbnc had it open");
            return Err(Error::io(&self.main)(gone));
        }
        let synced = File::open(&self.log).and_then(|log| log.sync_data());
        synced.map_err(Error::io(&self.log))?;
        if !self.is_log_named_on_disk.load(Relaxed) {
            disk::sync_dir(&self.dir).map_err(Error::io(&self.dir))?;
            self.is_log_named_on_disk.store(true, Relaxed);
        }
        Ok(())
    }

    pub(crate) fn size(&self) -> u64 {
        self.size_of("") + self.logs_size()
    }

    /// The size that the files may reach when the logs are copied into the databases.
    pub(crate) fn reach(&self) -> u64 {
        self.size_of("") + 2 * self.logs_size()
    }

    pub(crate) fn logs_size(&self) -> u64 {
        self.size_of("-wal")
    }

    fn size_of(&self, part: &str) -> u64 {
        let size = |path| fs::metadata(with_suffix(path, part)).map_or(0, |file| file.len());
        size(&self.main) + size(&self.index)
    }
}

impl Drop for Files {
    /// Closing is not enough: a child that another thread is starting shares the lock until it runs.
    fn drop(&mut self) {
        let _ = self.lock.as_ref().map(File::unlock);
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
