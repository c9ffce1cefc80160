//! Writes and reads the content of stored files, a piece at a time.

use std::borrow::Cow;
use std::fs::{self, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::Path;
use std::sync::Arc;

use bytes::Bytes;
use store::UserId;

use super::{File, Label, Record, Shelf, ShelfError, Source, Token};
use crate::clock::unix_millis;

/// A file being written. Dropped unfinished, it leaves nothing and frees its share of the quota.
pub(crate) struct Draft {
    shelf: Shelf,
    token: Token,
    owner: UserId,
    source: Source,
    label: Label,
    announced: Option<u64>,
    written: u64,
    /// Zero once it is finished.
    reserved: u64,
    file: Option<fs::File>,
}

/// An open file. It stays readable if the file expires meanwhile.
#[derive(Clone)]
pub(crate) struct Reader {
    file: Arc<fs::File>,
    seal: Option<Token>,
}

impl Shelf {
    /// Starts a file. A `size` is reserved at once, and must be met exactly.
    pub(crate) fn draft(
        &self,
        owner: UserId,
        source: Source,
        label: Label,
        size: Option<u64>,
    ) -> Result<Draft, ShelfError> {
        let reserved = self.cost(size.unwrap_or(0));
        self.reserve(owner, source, reserved)?;
        Ok(Draft {
            shelf: self.clone(),
            token: Token::random(),
            owner,
            source,
            label,
            announced: size,
            written: 0,
            reserved,
            file: None,
        })
    }

    /// Writes a small file to the disk before it returns.
    pub(crate) fn put(
        &self,
        owner: UserId,
        source: Source,
        label: Label,
        data: &[u8],
    ) -> Result<File, ShelfError> {
        let mut draft = self.draft(owner, source, label, Some(data.len() as u64))?;
        draft.add(data)?;
        draft.publish()
    }

    pub(crate) async fn open(&self, file: &File) -> Result<Reader, ShelfError> {
        let opened = tokio::fs::File::open(self.path(file.token.key(), "data")).await;
        let opened = opened.map_err(|error| match error.kind() {
            io::ErrorKind::NotFound => ShelfError::Gone,
            _ => error.into(),
        })?;
        let seal = file.source.is_sealed().then_some(file.token);
        Ok(Reader {
            file: Arc::new(opened.into_std().await),
            seal,
        })
    }
}

impl Draft {
    pub(crate) fn written(&self) -> u64 {
        self.written
    }

    pub(crate) async fn append(mut self, data: Bytes) -> Result<Self, ShelfError> {
        blocking(move || self.add(&data).map(|()| self)).await
    }

    pub(crate) async fn finish(self) -> Result<File, ShelfError> {
        blocking(move || self.publish()).await
    }

    fn add(&mut self, data: &[u8]) -> Result<(), ShelfError> {
        let size = self.written + data.len() as u64;
        if self.announced.is_some_and(|announced| size > announced) {
            return Err(ShelfError::WrongSize);
        }
        if size > self.reserved {
            let grown = self
                .shelf
                .reserve(self.owner, self.source, size - self.reserved);
            grown.map_err(|error| match error {
                ShelfError::Quota(left) => ShelfError::Quota(left + self.reserved),
                error => error,
            })?;
            self.reserved = size;
        }
        let mut data = Cow::from(data);
        if self.source.is_sealed() {
            self.token.crypt(self.written, data.to_mut());
        }
        self.file()?.write_all(&data)?;
        self.written = size;
        Ok(())
    }

    fn file(&mut self) -> io::Result<&mut fs::File> {
        match &mut self.file {
            Some(file) => Ok(file),
            slot => Ok(slot.insert(create(&self.shelf.path(self.token.key(), "part"))?)),
        }
    }

    /// Like [`Self::finish`] on this thread. It returns once the file is on disk.
    pub(crate) fn publish(mut self) -> Result<File, ShelfError> {
        if self
            .announced
            .is_some_and(|announced| self.written != announced)
        {
            return Err(ShelfError::WrongSize);
        }
        self.file()?.sync_data()?;
        let (shelf, key) = (&self.shelf, self.token.key());
        let is_open = !self.source.is_sealed();
        let record = Record {
            owner: self.owner.0,
            size: self.written,
            created: unix_millis(),
            source: self.source,
            media_type: self.label.media_type.clone(),
            name: is_open.then(|| self.label.name.clone()),
            token: is_open.then(|| self.token.to_string()),
        };
        let mut json = create(&shelf.path(key, "json"))?;
        json.write_all(&serde_json::to_vec(&record).map_err(io::Error::from)?)?;
        json.sync_data()?;
        fs::rename(shelf.path(key, "part"), shelf.path(key, "data"))?;
        disk::sync_dir(&shelf.0.directory)?;
        let expires = shelf.expiry(&record);
        shelf.0.index.lock().records.insert(key, record);
        self.reserved = 0;
        let Self {
            token,
            owner,
            source,
            written: size,
            ..
        } = self;
        Ok(File {
            token,
            owner,
            label: self.label.clone(),
            size,
            source,
            expires,
        })
    }
}

impl Write for Draft {
    fn write(&mut self, data: &[u8]) -> io::Result<usize> {
        self.add(data)
            .map(|()| data.len())
            .map_err(io::Error::other)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Drop for Draft {
    fn drop(&mut self) {
        if self.reserved > 0 {
            self.shelf.erase(self.token.key());
            self.shelf
                .0
                .index
                .lock()
                .refund(self.owner, self.source, self.reserved);
            // Closing is what frees a deleted file's blocks, which takes long for a large one.
            if let (Some(file), Ok(runtime)) =
                (self.file.take(), tokio::runtime::Handle::try_current())
            {
                runtime.spawn_blocking(|| drop(file));
            }
        }
    }
}

impl Reader {
    /// Exactly `len` bytes.
    pub(crate) async fn read(&self, offset: u64, len: usize) -> Result<Vec<u8>, ShelfError> {
        let Self { file, seal } = self.clone();
        // Allocated here: each blocking thread would grow an arena of its own.
        let mut data = vec![0; len];
        blocking(move || {
            file.read_exact_at(&mut data, offset)?;
            if let Some(token) = seal {
                token.crypt(offset, &mut data);
            }
            Ok(data)
        })
        .await
    }
}

fn create(path: &Path) -> io::Result<fs::File> {
    OpenOptions::new()
        .write(true)
        .create_new(true)
        .mode(0o600)
        .open(path)
}

async fn blocking<T: Send + 'static, E: From<io::Error> + Send + 'static>(
    job: impl FnOnce() -> Result<T, E> + Send + 'static,
) -> Result<T, E> {
    tokio::task::spawn_blocking(job)
        .await
        .map_err(io::Error::from)?
}
