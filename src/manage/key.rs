//! `silcbnc key`.

use std::fs::File;
use std::io::{self, IsTerminal, Read};
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use bouncer::{KeyFiles, KeyOwner, Operation, OperationError, Outcome, Password};
use config::Config;

use super::{UNEXPECTED, change, execute, password};
use crate::cli::{Key, KeyPaths, Owner};
use crate::{console, private_file};

/// Several times the largest key file.
const MAX_FILE: usize = 32 << 10;

pub(super) async fn run(command: Key, config: &Config) -> Result<()> {
    let operation = match command {
        Key::Import(paths) => return import(config, paths).await,
        Key::Export(paths) => return export(config, paths).await,
        Key::Show(owner) => Operation::ShowKey {
            owner: owner.into(),
        },
        Key::Rotate(owner) => Operation::RotateKey {
            owner: owner.into(),
        },
        Key::Remove(network) => Operation::RemoveKey {
            user: network.user,
            network: network.name,
        },
    };
    change(config, operation).await
}

async fn import(config: &Config, paths: KeyPaths) -> Result<()> {
    let files = KeyFiles {
        public: read(&paths.public)?,
        private: read(&paths.private)?,
    };
    let owner = KeyOwner::from(paths.owner);
    let attempt = |passphrase| {
        let (owner, files) = (owner.clone(), files.clone());
        change(
            config,
            Operation::ImportKey {
                owner,
                files,
                passphrase,
            },
        )
    };
    if !paths.passphrase_stdin {
        match attempt("".into()).await {
            Err(error) if is_locked(&error) => ensure!(
                io::stdin().is_terminal(),
                "{} has a passphrase (give it with --passphrase-stdin)",
                paths.private.display()
            ),
            result => return result,
        }
    }
    attempt(password::from_stdin("Passphrase: ")?).await
}

async fn export(config: &Config, paths: KeyPaths) -> Result<()> {
    let (public, private) = (paths.public, paths.private);
    ensure!(public != private, "name two different files");
    for path in [&public, &private] {
        ensure!(
            path.symlink_metadata().is_err(),
            "{} exists already; nothing was written",
            path.display()
        );
    }
    let (owner, passphrase) = (paths.owner.into(), new_passphrase(paths.passphrase_stdin)?);
    let note = if passphrase.as_str().is_empty() {
        ", which has no passphrase"
    } else {
        ""
    };
    let Outcome::Key(files) = execute(config, Operation::ExportKey { owner, passphrase }).await?
    else {
        bail!(UNEXPECTED);
    };
    private_file::write(&public, &files.public[..])?;
    private_file::write(&private, &files.private[..])
        .inspect_err(|_| drop(std::fs::remove_file(&public)))?;
    console::print(format!(
        "Wrote {} and {}{note}.",
        public.display(),
        private.display()
    ))
}

fn new_passphrase(from_stdin: bool) -> Result<Password> {
    if !io::stdin().is_terminal() {
        return if from_stdin {
            password::from_stdin("")
        } else {
            Ok("".into())
        };
    }
    let passphrase = password::from_stdin("Passphrase for the private file (empty for none): ")?;
    ensure!(
        passphrase.as_str().is_empty() || password::from_stdin("Again: ")? == passphrase,
        "the passphrases differ; nothing was written"
    );
    Ok(passphrase)
}

fn is_locked(error: &anyhow::Error) -> bool {
    matches!(error.downcast_ref(), Some(OperationError::Invalid { field, .. }) if field == "passphrase")
}

pub(super) fn read(path: &Path) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MAX_FILE as u64 + 1).read_to_end(&mut bytes))
        .with_context(|| format!("cannot read {}", path.display()))?;
    ensure!(
        bytes.len() <= MAX_FILE,
        "{} is too long for a key file",
        path.display()
    );
    Ok(bytes)
}

impl From<Owner> for KeyOwner {
    fn from(Owner { user, network }: Owner) -> Self {
        Self { user, network }
    }
}
