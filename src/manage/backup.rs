//! `silcbnc backup` and `silcbnc restore`.

use std::fs::{self, File};
use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use bouncer::Operation;
use config::Config;
use store::Store;

use super::output::Output;
use crate::control::{DATABASE, check_directory};
use crate::{console, private_file, tls};

const MASTER_KEY: &str = "master.key";

pub(super) async fn write(config: &Config, file: &Path) -> Result<()> {
    let (dir, output) = (&config.data_dir, Output(file));
    ensure!(
        !output.is_terminal(),
        "a backup is not text (redirect it to a file)"
    );
    let backup = |path| Operation::Backup { path };
    output.fill(config, backup).await?;
    for (name, what) in [
        ("server", "the built-in server's key and channels"),
        ("files", "the files that users sent and received"),
        (tls::DIRECTORY, "the self-signed certificate"),
    ] {
        let path = dir.join(name);
        if path.exists() {
            output.tell(&format!("To keep {what}, copy {} too.", path.display()))?;
        }
    }
    Ok(())
}

/// Tries the backup and its key in a directory aside, so that a failure leaves nothing behind.
pub(super) fn restore(config: &Config, file: &Path, master_key: Option<&Path>) -> Result<()> {
    let dir = &config.data_dir;
    check_directory(dir)?;
    let _lock = claim(dir)?;
    let mut magic = [0; 15];
    let is_database = open(file)?.read_exact(&mut magic).is_ok() && magic == *b"SQLite format 3";
    ensure!(is_database, "{} is not a backup of silcbnc", file.display());

    let home = config
        .crypto
        .master_key_file
        .clone()
        .unwrap_or_else(|| dir.join(MASTER_KEY));
    let key = master_key.unwrap_or(&home);
    ensure!(
        master_key.is_some() || home.exists(),
        "a backup cannot be opened without its master key (name the file with --master-key)"
    );
    let trial = dir.join("restore.partial");
    let _ = fs::remove_dir_all(&trial);
    private_file::create_dir(&trial)?;
    let restore = || -> Result<usize> {
        private_file::write(&trial.join(DATABASE), open(file)?)?;
        // It may be the file of a daemon that crashed, and not a backup.
        if let Ok(log) = File::open(log_of(file)) {
            private_file::write(&log_of(&trial.join(DATABASE)), log)?;
        }
        // A key that is in place already is never replaced, so that is the one which must fit.
        let store = Store::open(&trial, Some(if home.exists() { &home } else { key }))?;
        store.check_integrity()?;
        let users = store.users()?.len();
        for network in store.all_networks()? {
            store.set_preference(network.id, store::RESTORED, Some(""))?;
        }
        store.flush()?;
        drop(store);
        // Closing folds the log into the file, and cannot report a failure.
        let is_whole = !log_of(&trial.join(DATABASE)).exists();
        ensure!(
            is_whole,
            "the copy in {} could not be completed",
            dir.display()
        );
        if !home.exists() {
            private_file::write(&home, open(key)?)?;
        }
        fs::rename(trial.join(DATABASE), dir.join(DATABASE))?;
        disk::sync_dir(dir)?;
        Ok(users)
    };
    let restored = restore();
    let _ = fs::remove_dir_all(&trial);
    let users = restored.with_context(|| format!("cannot restore {}", file.display()))?;
    let plural = if users == 1 { "" } else { "s" };
    console::print(format_args!(
        "Restored {users} user{plural} to {}.",
        dir.display()
    ))
}

/// Keeps a daemon out of a used directory that has no database, for as long as the file is open.
fn claim(dir: &Path) -> Result<Option<File>> {
    let lock = File::open(dir.join("lock")).ok();
    let has_content = |path: &Path| fs::metadata(path).is_ok_and(|file| file.len() > 1);
    let (database, log) = (dir.join(DATABASE), log_of(&dir.join(DATABASE)));
    ensure!(
        !has_content(&database),
        "{} already has a database (stop silcbnc and move the directory away, or give another --data-dir)",
        dir.display()
    );
    let is_free = lock.as_ref().is_none_or(|lock| lock.try_lock().is_ok());
    ensure!(is_free, store::Error::InUse(dir.to_owned()));
    ensure!(
        !has_content(&log),
        "{} holds the last changes of a database that is gone (put that back, or move this away)",
        log.display()
    );
    Ok(lock)
}

fn log_of(database: &Path) -> PathBuf {
    let mut name = database.as_os_str().to_owned();
    name.push("-wal");
    name.into()
}

fn open(path: &Path) -> Result<File> {
    File::open(path).with_context(|| format!("cannot read {}", path.display()))
}
