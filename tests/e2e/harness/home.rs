//! A temporary configuration and data directory for the `silcbnc` binary.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use tempfile::TempDir;

use super::Disk;

pub(super) struct Home {
    directory: TempDir,
    settings: BTreeMap<String, String>,
    /// A program and its arguments, through which the binary is run.
    pub(super) wrapper: Vec<String>,
}

impl Home {
    /// Every listener starts off, so that no test touches a default port.
    pub(super) fn new() -> Self {
        let mut home = Self {
            directory: TempDir::new().expect("a temporary directory"),
            settings: BTreeMap::new(),
            wrapper: Vec::new(),
        };
        for key in [
            "irc.listen",
            "irc.listen_tls",
            "admin.listen",
            "files.listen",
        ] {
            home.set(key, "[]");
        }
        home.set("server.enabled", "false");
        home.set("crypto.rsa_bits", "2048");
        home
    }

    /// Sets a dotted key to a TOML value.
    pub(super) fn set(&mut self, key: &str, value: &str) {
        self.settings.insert(key.to_owned(), value.to_owned());
        let line = |(key, value)| format!("{key} = {value}\n");
        let text: String = self.settings.iter().map(line).collect();
        fs::write(self.config(), text).expect("a writable directory");
    }

    /// Saves the built-in server the time to make one.
    pub(super) fn give_server_a_key(&self) {
        let directory = self.data_dir().join("server");
        fs::create_dir_all(&directory).expect("a writable directory");
        super::server::write_key_files("silcd", &directory);
    }

    pub(super) fn mount_disk(&mut self) -> Disk {
        fs::create_dir(self.data_dir()).expect("no data directory yet");
        let disk = Disk::mount(&self.data_dir());
        self.wrapper = disk.entry();
        disk
    }

    pub(super) fn path(&self) -> &Path {
        self.directory.path()
    }

    pub(super) fn data_dir(&self) -> PathBuf {
        self.path().join("data")
    }

    fn config(&self) -> PathBuf {
        self.path().join("silcbnc.toml")
    }

    pub(super) fn command(&self, arguments: &[&str]) -> Command {
        let binary = env!("CARGO_BIN_EXE_silcbnc");
        let mut words = self.wrapper.iter().map(String::as_str).chain([binary]);
        let mut command = Command::new(words.next().unwrap_or(binary));
        command.args(words);
        for (name, _) in env::vars_os() {
            if name.to_string_lossy().starts_with("SILCBNC_") {
                command.env_remove(name);
            }
        }
        command.arg("--config").arg(self.config());
        command.arg("--data-dir").arg(self.data_dir());
        command.args(arguments);
        command
    }
}

/// Copies the files and directories in one directory, but not its sockets, to another.
pub(crate) fn copy_directory(from: &Path, to: &Path) {
    fs::create_dir_all(to).expect("a writable directory");
    for entry in fs::read_dir(from).expect("a directory").flatten() {
        let (from, to) = (entry.path(), to.join(entry.file_name()));
        if from.is_dir() {
            copy_directory(&from, &to);
        } else if from.is_file() {
            fs::copy(from, to).expect("a copy");
        }
    }
}
