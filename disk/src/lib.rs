//! Files and directories that only their owner can read. A crash leaves the old file or the new, whole.

use std::fs::{self, DirBuilder, File};
use std::io::{self, ErrorKind, Read};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

/// Creates a directory and its parents, unless they exist.
pub fn create_dir(path: &Path) -> io::Result<()> {
    DirBuilder::new().recursive(true).mode(0o700).create(path)
}

/// Returns once the names in a directory are on disk.
pub fn sync_dir(path: &Path) -> io::Result<()> {
    File::open(path)?.sync_all()
}

/// Whether the file system under a path has next to no room left. False if it does not tell.
pub fn is_full(path: &Path) -> bool {
    const LITTLE: u64 = 256 << 10;
    // The blocks that are kept for root are room for root.
    let is_root = rustix::process::geteuid().is_root();
    rustix::fs::statvfs(path).is_ok_and(|it| {
        let free = if is_root { it.f_bfree } else { it.f_bavail };
        it.f_blocks > 0 && free.saturating_mul(it.f_frsize) < LITTLE
    })
}

/// Opens a file for writing, and creates it if it is missing.
pub fn open(path: &Path) -> io::Result<File> {
    let mut options = File::options();
    options.write(true).create(true).mode(0o600).open(path)
}

/// Creates or replaces a file, which appears only once it is whole and on disk.
pub fn write(path: &Path, mut content: impl Read) -> io::Result<()> {
    let mut draft = Draft::create(path)?;
    io::copy(&mut content, &mut draft.file)?;
    draft.publish()
}

/// A file in the making, beside the place that it will take. Dropped unpublished, it is removed.
pub struct Draft {
    file: File,
    path: PathBuf,
    target: Option<PathBuf>,
}

impl Draft {
    /// Starts an empty draft of `target`, in place of any that a crash left.
    pub fn create(target: &Path) -> io::Result<Self> {
        let target = std::path::absolute(target)?;
        let path = target.with_added_extension("partial");
        if File::open(&path).is_ok_and(|old| old.try_lock().is_err()) {
            return Err(ErrorKind::ResourceBusy.into());
        }
        // What stands there may be a link, or open to others. If it stays, creating fails.
        let _ = fs::remove_file(&path);
        let mut options = File::options();
        let file = options
            .write(true)
            .create_new(true)
            .mode(0o600)
            .open(&path)?;
        // Some mounts have no locks.
        let _ = file.try_lock();
        let target = Some(target);
        Ok(Self { file, path, target })
    }

    /// Where to write the content.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Puts the file in its place, and returns once the file and its name are on disk.
    pub fn publish(mut self) -> io::Result<()> {
        self.file.sync_all()?;
        if let Some(target) = &self.target {
            fs::rename(&self.path, target)?;
            self.target = None;
        }
        sync_dir(self.path.parent().unwrap_or(&self.path))
    }
}

impl Drop for Draft {
    fn drop(&mut self) {
        if self.target.is_some() {
            let _ = fs::remove_file(&self.path);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::PermissionsExt;

    use super::*;

    #[test]
    fn only_a_published_draft_replaces_the_file() {
        let dir = tempfile::tempdir().unwrap();
        let path = dir.path().join("key");
        fs::write(dir.path().join("key.partial"), "left by a crash").unwrap();
        write(&path, &b"old"[..]).unwrap();
        assert_eq!(path.metadata().unwrap().permissions().mode() & 0o777, 0o600);

        let draft = Draft::create(&path).unwrap();
        fs::write(draft.path(), "half").unwrap();
        let second = write(&path, &b"other"[..]).unwrap_err();
        assert_eq!(second.kind(), ErrorKind::ResourceBusy);
        drop(draft);
        assert_eq!(fs::read(&path).unwrap(), b"old");
        assert_eq!(fs::read_dir(&dir).unwrap().count(), 1);
    }
}
