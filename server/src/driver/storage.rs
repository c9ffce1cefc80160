//! The server's files: its key pair and its saved state, each readable only by its owner.

use std::fs;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use silc::{KeyPair, Secret};

use crate::Error;
use crate::network::{Network, Snapshot};

/// The names and formats are those of the reference programs, whose keys can be put here.
const PUBLIC_KEY: &str = "public_key.pub";
const PRIVATE_KEY: &str = "private_key.prv";
const STATE: &str = "state.json";

#[derive(Clone)]
pub(super) struct Storage {
    directory: PathBuf,
}

impl Storage {
    pub(super) fn new(data_dir: &Path) -> Self {
        Self {
            directory: data_dir.join("server"),
        }
    }

    /// Reads the key pair, or makes one if there is no private key.
    pub(super) async fn key_pair(&self, bits: usize, host: &str) -> Result<KeyPair, Error> {
        let host = host.to_owned();
        self.in_background(move |storage| {
            let bad_key = |cause| Error::Key {
                directory: storage.directory.clone(),
                cause,
            };
            if let Some(private) = storage.read(PRIVATE_KEY)?.map(Secret::from) {
                let public = storage.read(PUBLIC_KEY)?;
                let public =
                    public.ok_or_else(|| storage.blame(PUBLIC_KEY, ErrorKind::NotFound.into()))?;
                return KeyPair::from_files(&public, &private, b"").map_err(bad_key);
            }
            let pair =
                KeyPair::generate(bits, "silcbnc", &host, &mut rand::rng()).map_err(bad_key)?;
            storage.write(PUBLIC_KEY, &pair.public().to_file())?;
            storage.write(PRIVATE_KEY, &pair.to_private_file(b"", &mut rand::rng()))?;
            Ok(pair)
        })
        .await
    }

    /// Fills the network from the saved state, and returns whether there was one.
    pub(super) fn load(&self, network: &mut Network) -> Result<bool, Error> {
        let Some(bytes) = self.read(STATE)? else {
            return Ok(false);
        };
        let damaged = |cause| Error::State {
            path: self.directory.join(STATE),
            cause,
        };
        let snapshot =
            serde_json::from_slice(&bytes).map_err(|error| damaged(error.to_string()))?;
        network
            .restore(snapshot)
            .map_err(|error| damaged(error.to_string()))?;
        Ok(true)
    }

    pub(super) async fn save(&self, snapshot: Snapshot) -> Result<(), Error> {
        self.in_background(move |storage| {
            let bytes = serde_json::to_vec(&snapshot)
                .map_err(|error| storage.blame(STATE, error.into()))?;
            storage.write(STATE, &bytes)
        })
        .await
    }

    async fn in_background<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Self) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        let storage = self.clone();
        let done = tokio::task::spawn_blocking(move || work(&storage)).await;
        done.map_err(|error| self.blame("", error.into()))?
    }

    fn read(&self, name: &str) -> Result<Option<Vec<u8>>, Error> {
        match fs::read(self.directory.join(name)) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
            read => read.map(Some).map_err(|error| self.blame(name, error)),
        }
    }

    fn write(&self, name: &str, bytes: &[u8]) -> Result<(), Error> {
        disk::create_dir(&self.directory)
            .and_then(|()| disk::write(&self.directory.join(name), bytes))
            .map_err(|error| self.blame(name, error))
    }

    fn blame(&self, name: &str, cause: io::Error) -> Error {
        Error::File {
            path: self.directory.join(name),
            cause,
        }
    }
}
