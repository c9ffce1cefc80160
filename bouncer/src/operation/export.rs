//! Writes a network's scrollback to a file.

use std::fs::{self, OpenOptions};
use std::io::{self, BufWriter, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};
use store::{NetworkId, Store};
use translate::{Folders, Record, format_time, msgid, nick_to_irc};

use super::{OperationError, Result};
use crate::Bouncer;
use crate::keys::pinned_nicks;
use crate::records::{describe, record_of};

const PAGE: usize = 1000;

/// What to export of a network's scrollback, and how.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Export {
    /// One channel or nick, and not everything.
    pub conversation: Option<String>,
    /// One JSON object a line, and not text.
    pub json: bool,
}

impl Bouncer {
    pub(super) async fn export(
        &self,
        user: &str,
        network: &str,
        export: Export,
        path: PathBuf,
    ) -> Result<String> {
        let (store, network) = (
            self.store().clone(),
            self.network(user, network).await?.1.id,
        );
        let write = move || {
            let saved = (store.load_session(network))
                .map_err(|error| OperationError::Failed(error.to_string()))?;
            let nick = nick_to_irc(&saved.network.settings.nick);
            let folders = Folders::stored(&nick, pinned_nicks(saved.peers), &saved.preferences);
            let failed =
                |error| OperationError::Failed(format!("cannot write {}: {error}", path.display()));
            let file = OpenOptions::new()
                .write(true)
                .create_new(true)
                .mode(0o600)
                .open(&path)
                .map_err(failed)?;
            let count = export
                .write(&store, network, &folders, file)
                .inspect_err(|_| _ = fs::remove_file(&path));
            Ok(format!(
                "Wrote {} entries to {}.",
                count.map_err(failed)?,
                path.display()
            ))
        };
        self.0.work.bulk.run(write).await
    }
}

impl Export {
    /// Writes what is stored so far, a page at a time, and counts the entries.
    pub(crate) fn write(
        &self,
        store: &Store,
        network: NetworkId,
        folders: &Folders,
        out: impl Write,
    ) -> io::Result<u64> {
        let wanted = self.conversation.as_deref().map(|name| folders.of(name));
        let mut out = BufWriter::new(out);
        let (mut after, mut count, end) = (0, 0, store.last_seq());
        while after < end {
            let page = store
                .replay(network, after, true, PAGE)
                .map_err(io::Error::other)?;
            after = page.last().map_or(end, |last| last.seq);
            for stored in page {
                let chosen = wanted.as_ref().is_none_or(|wanted| {
                    stored
                        .entry
                        .conversations
                        .iter()
                        .any(|it| wanted.contains(it))
                });
                let Some(record) = record_of(stored.entry).filter(|_| chosen) else {
                    continue;
                };
                match self.json {
                    true => writeln!(out, "{}", json(stored.seq, &record))?,
                    false => describe(&record)
                        .iter()
                        .try_for_each(|line| writeln!(out, "{}", printable(line)))?,
                }
                count += 1;
            }
        }
        out.flush().map(|()| count)
    }
}

fn json(seq: u64, record: &Record) -> serde_json::Value {
    let flags: Vec<_> = record
        .flags
        .iter_names()
        .map(|(name, _)| name.to_ascii_lowercase())
        .collect();
    serde_json::json!({
        "msgid": msgid(seq, record.time),
        "time": format_time(record.time),
        "kind": format!("{:?}", record.kind).to_ascii_lowercase(),
        "source": record.source,
        "target": record.target,
        "subject": record.plain_subject(),
        "about": record.about(),
        "text": record.text,
        "flags": flags,
    })
}

/// A log gets printed to terminals, which a peer's escape codes must not reach.
fn printable(line: &str) -> String {
    line.replace(|c: char| c.is_control() && c != '\t', "")
}
