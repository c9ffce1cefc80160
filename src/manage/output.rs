//! Gets a file that the daemon writes to where the person who asked for it wants it.
//!
//! The daemon may be another account, or have a `/tmp` of its own, as under systemd. Then the file
//! passes through the data directory, which both can see.

use std::fs::{self, File};
use std::io::{self, IsTerminal};
use std::path::{self, Path, PathBuf};
use std::process;

use anyhow::{Context, Result, bail, ensure};
use bouncer::Operation;
use config::Config;

use super::{UNEXPECTED, ask, sentence};
use crate::control::{PROBE, Reply, Request};
use crate::{console, private_file};

const OUTGOING: &str = "outgoing.";

/// A new file, or standard output.
pub(super) struct Output<'a>(pub(super) &'a Path);

impl Output<'_> {
    /// Carries out an operation that writes a file, and tells how it went.
    pub(super) async fn fill(
        &self,
        config: &Config,
        operation: impl FnOnce(PathBuf) -> Operation,
    ) -> Result<()> {
        if !self.is_standard() && self.is_in_reach(config).await? {
            return self.tell(&sentence(config, operation(path::absolute(self.0)?)).await?);
        }
        let name = format!("{OUTGOING}{}", process::id());
        let outgoing = path::absolute(config.data_dir.join(name))?;
        let _ = fs::remove_file(&outgoing);
        let done = sentence(config, operation(outgoing.clone())).await?;
        let content = File::open(&outgoing);
        let _ = fs::remove_file(&outgoing);
        let mut content = content.with_context(|| format!("cannot read {}", outgoing.display()))?;
        let place = if self.is_standard() {
            let copied = io::copy(&mut content, &mut io::stdout().lock());
            copied.context("cannot write to standard output")?;
            "standard output".into()
        } else {
            private_file::write(self.0, content)?;
            self.0.to_string_lossy()
        };
        self.tell(&done.replace(&*outgoing.to_string_lossy(), &place))
    }

    /// Prints a remark where it cannot end up in the file.
    pub(super) fn tell(&self, remark: &str) -> Result<()> {
        if !self.is_standard() {
            return console::print(remark);
        }
        console::complain(remark);
        Ok(())
    }

    pub(super) fn is_terminal(&self) -> bool {
        self.is_standard() && io::stdout().is_terminal()
    }

    fn is_standard(&self) -> bool {
        self.0 == "-"
    }

    /// Whether the daemon sees the same directory, and may write there.
    async fn is_in_reach(&self, config: &Config) -> Result<bool> {
        let name = self.0.display();
        ensure!(self.0.symlink_metadata().is_err(), "{name} already exists");
        let probe = path::absolute(self.0.with_added_extension(PROBE))?;
        // An interrupted command may have left one.
        let _ = fs::remove_file(&probe);
        File::create_new(&probe).with_context(|| format!("cannot write {name}"))?;
        let reply = ask(config, Request::RemoveProbe(probe.clone())).await;
        let _ = fs::remove_file(&probe);
        match reply? {
            Reply::Removed(removed) => Ok(removed),
            _ => bail!(UNEXPECTED),
        }
    }
}

/// Removes what interrupted commands left in the data directory.
pub(crate) fn remove_leftovers(dir: &Path) {
    for entry in fs::read_dir(dir).into_iter().flatten().flatten() {
        let name = entry.file_name();
        let rest = name.to_str().and_then(|name| name.strip_prefix(OUTGOING));
        if rest.is_some_and(|rest| rest.trim_end_matches(".partial").parse::<u32>().is_ok()) {
            let _ = fs::remove_file(entry.path());
        }
    }
}
