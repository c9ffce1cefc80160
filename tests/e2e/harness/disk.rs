//! A small file system that a test can fill. It lives in a mount namespace of its own, so it needs
//! no privilege and goes when its processes do.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::process::Command;

use super::note;
use super::process::{Log, Process};

pub(crate) struct Disk {
    holder: Process,
    filler: PathBuf,
}

impl Disk {
    /// Mounts one on an empty directory.
    #[track_caller]
    pub(super) fn mount(directory: &Path) -> Self {
        let script =
            r#"mount -t tmpfs -o size=16m,mode=700 none "$0" && echo mounted && exec sleep 900"#;
        let (mut command, log) = (unshare(), Log::default());
        command.args(["sh", "-c", script]).arg(directory);
        let holder = Process::start("disk", command, "", &log);
        log.expect("mounted");
        let filler = format!("/proc/{}/root{}/filler", holder.id(), directory.display());
        Self {
            holder,
            filler: filler.into(),
        }
    }

    /// Whether this system lets us have one.
    pub(super) fn is_possible() -> bool {
        let mut command = unshare();
        command.args(["mount", "-t", "tmpfs", "none", "/tmp"]);
        command.output().is_ok_and(|output| output.status.success())
    }

    /// The words to put before a command that is to see it.
    pub(super) fn entry(&self) -> Vec<String> {
        let target = format!("--target={}", self.holder.id());
        [
            "nsenter",
            &target,
            "--user",
            "--mount",
            "--preserve-credentials",
        ]
        .map(String::from)
        .into()
    }

    #[track_caller]
    pub(crate) fn fill(&self) {
        let file = File::options().create(true).append(true).open(&self.filler);
        let copied = io::copy(&mut io::repeat(1), &mut file.expect("a file on the disk"));
        assert_eq!(copied.map_err(|e| e.kind()), Err(ErrorKind::StorageFull));
        note("disk", "is full");
    }

    #[track_caller]
    pub(crate) fn free(&self) {
        fs::remove_file(&self.filler).expect("a disk that was filled");
        note("disk", "has room");
    }
}

fn unshare() -> Command {
    let mut command = Command::new("unshare");
    command.args(["--map-root-user", "--mount"]);
    command
}
