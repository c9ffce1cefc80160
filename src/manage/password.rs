//! Reads passwords from a terminal, a pipe or a file, and never from the command line.

use std::fs::File;
use std::io::{self, BufRead, IsTerminal, Read};
use std::path::Path;

use anyhow::{Context, Result, ensure};
use bouncer::Password;

use crate::cli::PasswordSource;

/// Well above the longest password, so that the bouncer refuses a long one rather than we cut it.
const MAX_INPUT: u64 = 16 << 10;

/// A new password for an account, or `None` to have one made up.
pub(super) fn choose(source: &PasswordSource) -> Result<Option<Password>> {
    if source.password_stdin {
        return from_stdin("Password: ").map(Some);
    }
    if !io::stdin().is_terminal() {
        return Ok(None);
    }
    let password = prompt("Password (empty for a random one): ")?;
    if password.as_str().is_empty() {
        return Ok(None);
    }
    ensure!(
        prompt("Again: ")? == password,
        "the passwords differ; nothing was changed"
    );
    Ok(Some(password))
}

/// The first line of standard input.
pub(super) fn from_stdin(label: &str) -> Result<Password> {
    if io::stdin().is_terminal() {
        return prompt(label);
    }
    let (mut input, mut bytes) = (io::stdin().lock().take(MAX_INPUT), Vec::new());
    input
        .read_until(b'\n', &mut bytes)
        .context("cannot read standard input")?;
    // In little-endian UTF-16, a line feed has a second byte.
    if bytes.contains(&0) && bytes.len() % 2 == 1 {
        bytes.push(0);
    }
    first_line(&bytes).context("standard input is neither UTF-8 nor UTF-16 text")
}

/// The first line of the file that `admin.password_file` names.
pub(crate) fn from_file(path: &Path) -> Result<Password> {
    let read = || {
        let mut bytes = Vec::new();
        File::open(path)?.take(MAX_INPUT).read_to_end(&mut bytes)?;
        let password = first_line(&bytes).context("it is neither UTF-8 nor UTF-16 text")?;
        ensure!(!password.as_str().is_empty(), "its first line is empty");
        ensure!(
            password.as_str().len() <= 1024,
            "its first line is longer than 1024 bytes"
        );
        Ok(password)
    };
    read().with_context(|| format!("cannot use {} (admin.password_file)", path.display()))
}

fn prompt(label: &str) -> Result<Password> {
    Ok(rpassword::prompt_password(label)
        .context("cannot read from the terminal")?
        .into())
}

fn first_line(bytes: &[u8]) -> Option<Password> {
    let text = config::decode(bytes).ok()?;
    Some(text.lines().next().unwrap_or_default().into())
}
