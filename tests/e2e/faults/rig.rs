//! Runs the binary with one of its calls to the disk going wrong; see `inject.c`.

use std::fs::{self, File};
use std::io::Write;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::OnceLock;

use tempfile::TempDir;

use crate::harness::*;

/// What goes wrong at the nth call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Fault {
    /// It fails, and later ones work.
    Once,
    /// It and all later ones fail.
    Full,
    /// The process dies.
    Kill,
    /// The process dies, and each file is left as it was last synced.
    PowerCut,
}

/// One run of the binary, which ends with this value.
pub(super) struct Run {
    child: Child,
    root: PathBuf,
    notes: TempDir,
    pub(super) fault: Fault,
}

impl Run {
    /// All files beside the bouncer's configuration and below are watched. Call 0 is none.
    pub(super) fn start(
        bouncer: &Bouncer,
        arguments: &[&str],
        (fault, at): (Fault, usize),
    ) -> Self {
        let root = Path::new(&bouncer.file("")).canonicalize().unwrap();
        let notes = TempDir::new().unwrap();
        for (path, synced) in copies(&root, notes.path()) {
            fs::copy(path, synced).unwrap();
        }
        let kind = match fault {
            Fault::Once => "once",
            Fault::Full => "full",
            Fault::Kill | Fault::PowerCut => "kill",
        };
        note(
            "fault",
            format_args!("{fault:?} at call {at} of {arguments:?}"),
        );
        let output = File::create(notes.path().join("output")).unwrap();
        let mut child = (bouncer.command(arguments))
            .env("LD_PRELOAD", library())
            .env("FAULT_ROOT", &root)
            .env("FAULT_NOTES", notes.path())
            .env("FAULT_KIND", kind)
            .env("FAULT_AT", at.to_string())
            .stdin(Stdio::piped())
            .stdout(output.try_clone().unwrap())
            .stderr(output)
            .spawn()
            .unwrap();
        // Only `user add` reads it.
        let _ = writeln!(child.stdin.take().unwrap(), "{PASSWORD}");
        Self {
            child,
            root,
            notes,
            fault,
        }
    }

    pub(super) fn has_ended(&mut self) -> bool {
        self.child.try_wait().unwrap().is_some()
    }

    pub(super) fn stop(&mut self) {
        if !self.has_ended() {
            let kill = format!("kill {}", self.child.id());
            Command::new("sh").args(["-c", &kill]).status().unwrap();
        }
    }

    /// Waits for the end, at which the power is cut if that is the fault. Returns whether the
    /// binary reported success.
    pub(super) fn finish(&mut self) -> bool {
        let status = wait_for("the run to end", || self.child.try_wait().unwrap());
        let output = fs::read_to_string(self.notes.path().join("output")).unwrap();
        note(
            "fault",
            format_args!(
                "{status} after `{}`",
                self.calls().pop().unwrap_or_default()
            ),
        );
        output.lines().for_each(|line| note("fault |", line));
        assert!(!output.contains("panicked at"));
        if self.fault == Fault::PowerCut {
            for (path, synced) in copies(&self.root, self.notes.path()) {
                fs::write(path, fs::read(synced).unwrap_or_default()).unwrap();
            }
        }
        status.success()
    }

    /// Each call so far, as its number, its kind and its file.
    pub(super) fn calls(&self) -> Vec<String> {
        let calls = fs::read_to_string(self.notes.path().join("calls")).unwrap_or_default();
        calls.lines().map(str::to_owned).collect()
    }

    /// Whether a power cut now would leave the text in some file.
    pub(super) fn is_on_disk(&self, text: &str) -> bool {
        copies(&self.root, self.notes.path())
            .iter()
            .any(|(_, synced)| {
                memchr::memmem::find(&fs::read(synced).unwrap_or_default(), text.as_bytes())
                    .is_some()
            })
    }

    /// Has the writes of a backup wait, or go on.
    pub(super) fn stall(&self, on: bool) {
        let flag = self.notes.path().join("stall");
        if on {
            fs::write(flag, "")
        } else {
            fs::remove_file(flag)
        }
        .unwrap();
    }
}

impl Drop for Run {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// Each file under a directory, and where its last synced content is.
fn copies(directory: &Path, notes: &Path) -> Vec<(PathBuf, PathBuf)> {
    let mut found = Vec::new();
    for entry in fs::read_dir(directory).unwrap().flatten() {
        match entry.metadata() {
            Ok(file) if file.is_dir() => found.extend(copies(&entry.path(), notes)),
            Ok(file) if file.is_file() => {
                found.push((entry.path(), notes.join(file.ino().to_string())))
            }
            _ => {}
        }
    }
    found
}

fn library() -> &'static Path {
    static LIBRARY: OnceLock<PathBuf> = OnceLock::new();
    LIBRARY.get_or_init(|| {
        let path = Path::new(env!("CARGO_TARGET_TMPDIR")).join("inject.so");
        // Another run of the tests may have the old one loaded.
        let draft = path.with_extension(std::process::id().to_string());
        let source = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/e2e/faults/inject.c");
        let mut cc = Command::new("cc");
        cc.args(["-shared", "-fPIC", "-Wall", "-Wextra", source, "-o"]);
        assert!(cc.arg(&draft).status().unwrap().success());
        fs::rename(draft, &path).unwrap();
        path
    })
}
