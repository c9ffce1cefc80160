//! Private files and directories, with errors that name them.

use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result};

pub(crate) fn create_dir(path: &Path) -> Result<()> {
    let created = disk::create_dir(path);
    created.with_context(|| format!("cannot create the directory {}", path.display()))
}

pub(crate) fn write(path: &Path, content: impl Read) -> Result<()> {
    disk::write(path, content).with_context(|| format!("cannot write {}", path.display()))
}
