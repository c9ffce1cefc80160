//! The server's files: its key pair and its saved state, each readable only by its owner.

use std::fs;
use std::io::{self, ErrorKind};
use std::path::PathBuf;

use serde::de::DeserializeOwned;
use silc::{KeyPair, Secret, plain};

use super::seal::Seal;
use crate::Error;
use crate::network::{Held, Network, Roster, Snapshot};

/// The names and formats are those of the reference programs, whose keys can be put here.
const PUBLIC_KEY: &str = "public_key.pub";
const PRIVATE_KEY: &str = "private_key.prv";
/// The private key while a pair is being made. It tells a start that was cut short from a lost key.
const NEW_PRIVATE_KEY: &str = "private_key.new";
const STATE: &str = "state.json";
const ROSTER: &str = "members.json";
/// What was held at a clean stop.
const HELD: &str = "held.sealed";

#[derive(Clone)]
pub(super) struct Storage {
    directory: PathBuf,
    master_key: Option<PathBuf>,
}

impl Storage {
    pub(super) fn new(setup: &config::Setup) -> Self {
        Self {
            directory: setup.data_dir.join("server"),
            master_key: setup.crypto.master_key_file.clone(),
        }
    }

    pub(super) fn has_key(&self) -> bool {
        self.directory.join(PRIVATE_KEY).exists()
    }

    /// Reads the key pair, or makes one if there is none.
    pub(super) async fn key_pair(&self, bits: usize, host: &str) -> Result<KeyPair, Error> {
        let host = host.to_owned();
        self.in_background(move |storage| {
            if let Some(pair) = storage.read_key_pair()? {
                return Ok(pair);
            }
            let pair = storage.generate(bits, &host)?;
            storage.write(
                NEW_PRIVATE_KEY,
                &pair.to_private_file(b"", &mut rand::rng()),
            )?;
            storage.write(PUBLIC_KEY, &pair.public().to_file())?;
            let [new, private] =
                [NEW_PRIVATE_KEY, PRIVATE_KEY].map(|it| storage.directory.join(it));
            fs::rename(new, private)
                .and_then(|()| fs::File::open(&storage.directory)?.sync_all())
                .map_err(|error| storage.blame(PRIVATE_KEY, error))?;
            Ok(pair)
        })
        .await
    }

    pub(super) fn read_key_pair(&self) -> Result<Option<KeyPair>, Error> {
        let lost = |name| {
            let advice = "it is missing (restore it, or move the other key file away to get a new \
                          key, which every client will see as changed)";
            Err(self.blame(name, io::Error::new(ErrorKind::NotFound, advice)))
        };
        match (
            self.read(PUBLIC_KEY)?,
            self.read(PRIVATE_KEY)?.map(Secret::from),
        ) {
            (Some(public), Some(private)) => KeyPair::from_files(&public, &private, b"")
                .map(Some)
                .map_err(|cause| self.bad_key(cause)),
            (None, Some(_)) => lost(PUBLIC_KEY),
            (Some(_), None) if !self.directory.join(NEW_PRIVATE_KEY).exists() => lost(PRIVATE_KEY),
            (_, None) => Ok(None),
        }
    }

    pub(super) fn generate(&self, bits: usize, host: &str) -> Result<KeyPair, Error> {
        KeyPair::generate(bits, "silcbnc", host, &mut rand::rng()).map_err(|it| self.bad_key(it))
    }

    pub(super) fn read_state(&self) -> Result<Option<Snapshot>, Error> {
        self.read_json(STATE)
    }

    pub(super) fn read_roster(&self) -> Result<Roster, Error> {
        let roster: Roster = self.read_json(ROSTER)?.unwrap_or_default();
        roster.checked().map_err(|it| self.damaged(ROSTER, it))
    }

    fn read_json<T: DeserializeOwned>(&self, name: &str) -> Result<Option<T>, Error> {
        let parse = |bytes: Vec<u8>| {
            let text = config::decode(&bytes).map_err(|_| self.damaged(name, "it is not text"))?;
            serde_json::from_str(&text).map_err(|error| self.damaged(name, error))
        };
        self.read(name)?.map(parse).transpose()
    }

    /// Fills a new network with what the last run has left, and tells whether there was a state.
    pub(super) fn restore(&self, network: &mut Network, pair: &KeyPair) -> Result<bool, Error> {
        let Some(state) = self.read_state()? else {
            return Ok(false);
        };
        network
            .restore(state)
            .map_err(|it| self.damaged(STATE, it))?;
        let Some(sealed) = self.read(HELD)? else {
            return Ok(true);
        };
        let bad = |cause: &dyn ToString| self.damaged(HELD, cause.to_string());
        // The master key may have been moved out of the data directory since.
        let opened = [self.seal(pair)?, Seal::new(pair, &[])]
            .iter()
            .find_map(|it| it.open(&sealed));
        let opened = opened.ok_or_else(|| bad(&"it is damaged, or was sealed under other keys"))?;
        let held = plain::decode(&opened, "held message").map_err(|it| bad(&it))?;
        network.restore_held(held).map_err(|it| bad(&it))?;
        Ok(true)
    }

    pub(super) async fn save_held(&self, held: Held, pair: KeyPair) -> Result<(), Error> {
        self.in_background(move |storage| {
            if held.is_empty() {
                return Ok(());
            }
            let seal = storage.seal(&pair)?;
            let sealed = plain::encode(&held).and_then(|it| seal.close(&it));
            let sealed =
                sealed.ok_or_else(|| storage.blame(HELD, io::Error::other("it is too large")))?;
            storage.write(HELD, &sealed)
        })
        .await
    }

    pub(super) fn remove_held(&self) {
        _ = fs::remove_file(self.directory.join(HELD));
    }

    /// The master key is left out where it lies beside the server's own, or does not exist yet.
    fn seal(&self, pair: &KeyPair) -> Result<Seal, Error> {
        let read = |path: &PathBuf| match fs::read(path) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(Secret::default()),
            read => read.map(Secret::from).map_err(|cause| Error::File {
                path: path.clone(),
                cause,
            }),
        };
        Ok(Seal::new(
            pair,
            &self
                .master_key
                .as_ref()
                .map(read)
                .transpose()?
                .unwrap_or_default(),
        ))
    }

    pub(super) async fn save(&self, snapshot: Snapshot) -> Result<(), Error> {
        self.in_background(move |storage| {
            let bytes = serde_json::to_vec(&snapshot)
                .map_err(|error| storage.blame(STATE, error.into()))?;
            storage.write(STATE, &bytes)
        })
        .await
    }

    pub(super) async fn save_roster(&self, roster: Roster) -> Result<(), Error> {
        self.in_background(move |storage| {
            let bytes = serde_json::to_vec_pretty(&roster);
            storage.write(
                ROSTER,
                &bytes.map_err(|error| storage.blame(ROSTER, error.into()))?,
            )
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

    fn bad_key(&self, cause: silc::KeyError) -> Error {
        Error::Key {
            directory: self.directory.clone(),
            cause,
        }
    }

    fn damaged(&self, name: &str, cause: impl ToString) -> Error {
        Error::State {
            path: self.directory.join(name),
            cause: cause.to_string(),
        }
    }

    fn blame(&self, name: &str, cause: io::Error) -> Error {
        Error::File {
            path: self.directory.join(name),
            cause,
        }
    }
}
