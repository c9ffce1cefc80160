//! An entry, and its row in the table.

use std::borrow::Cow;
use std::fmt;

use rusqlite::types::ValueRef;
use rusqlite::{Connection, Row, Statement};

use crate::progress::Notes;
use crate::secret::{Cell, MasterKey};
use crate::sql::atomically;
use crate::{Error, NetworkId, Result};

/// The columns that [`read`] expects.
pub(crate) const COLUMNS: &str =
    "seq, time, is_message, conversations, kind, flags, source, target, subject, text";

/// [`Entry::size`], in SQL.
pub(crate) const SIZE: &str =
    "32 + octet_length(source) + octet_length(target) + octet_length(subject) + octet_length(text)";

/// The bit of [`Entry::flags`] that the store knows.
pub(crate) const OWN: u32 = 1;

const SEALED_TEXT: &str = "scrollback.text";

/// Stands in for a sealed text that does not open, so that one bad row does not end a replay.
const UNREADABLE: &str = "[this message is damaged in the store and cannot be decrypted]";

/// One thing that happened. Apart from `time`, `source` and `text`, the first fields are opaque.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct Entry {
    /// When it happened. Entries are ordered by sequence number, so the clock may step back.
    pub time: i64,
    /// What happened.
    pub kind: u8,
    /// Who did it: `nick!user@host`, or a server.
    pub source: String,
    /// Where it happened.
    pub target: String,
    /// To whom or what.
    pub subject: String,
    /// The message, topic or reason.
    pub text: String,
    /// Further facts about it. The lowest bit says that the user did it.
    pub flags: u32,
    /// The folded names of the conversations that it belongs to. None may hold a space.
    pub conversations: Vec<String>,
    /// Whether it is a message, and not an event such as a join.
    pub is_message: bool,
    /// Whether `text` is sealed at rest and kept out of the search index.
    pub sealed: bool,
}

impl Entry {
    /// Roughly the room that it takes on disk.
    pub(crate) fn size(&self) -> usize {
        32 + self.source.len() + self.target.len() + self.subject.len() + self.text.len()
    }

    /// Roughly the memory that it takes.
    pub(crate) fn footprint(&self) -> usize {
        let fields = [&self.source, &self.target, &self.subject, &self.text];
        let strings = fields.into_iter().chain(&self.conversations);
        size_of::<Queued>() + strings.map(|text| text.len() + 24).sum::<usize>()
    }
}

impl fmt::Debug for Entry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Entry")
            .field("time", &self.time)
            .field("kind", &self.kind)
            .field("source", &self.source)
            .field("target", &self.target)
            .field("text", &if self.sealed { "(sealed)" } else { &self.text })
            .finish_non_exhaustive()
    }
}

/// An entry with its place in the scrollback.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Stored {
    /// Its sequence number.
    pub seq: u64,
    /// The entry as it was appended.
    pub entry: Entry,
}

/// An entry that waits for a commit.
#[derive(Clone)]
pub(crate) struct Queued {
    pub(crate) seq: i64,
    pub(crate) network: NetworkId,
    pub(crate) entry: Entry,
    /// See [`crate::Progress`].
    pub(crate) position: Option<i64>,
}

/// Commits all of a batch or none of it.
pub(crate) fn insert(
    main: &Connection,
    key: &MasterKey,
    batch: &[Queued],
    notes: &Notes,
) -> Result<()> {
    // OR FAIL spares SQLite a journal for each statement; any error undoes the whole batch anyway.
    let sql = "INSERT OR FAIL INTO scrollback VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)";
    let write = || {
        let mut statement = main.prepare_cached(sql)?;
        batch
            .iter()
            .try_for_each(|queued| insert_one(&mut statement, key, queued))?;
        notes
            .iter()
            .try_for_each(|(network, note)| note.write(main, key, *network))
    };
    match (batch.len(), notes.len()) {
        (..=1, 0) => write(),
        _ => atomically(main, write),
    }
}

fn insert_one(statement: &mut Statement<'_>, key: &MasterKey, queued: &Queued) -> Result<()> {
    let Queued {
        seq,
        network,
        entry,
        position,
    } = queued;
    let conversations = match &entry.conversations[..] {
        [only] => Cow::Borrowed(only.as_str()),
        several => Cow::Owned(several.join(" ")),
    };
    statement.raw_bind_parameter(1, seq)?;
    statement.raw_bind_parameter(2, network.0)?;
    statement.raw_bind_parameter(3, entry.time)?;
    statement.raw_bind_parameter(4, entry.is_message)?;
    statement.raw_bind_parameter(5, &*conversations)?;
    statement.raw_bind_parameter(6, entry.kind)?;
    statement.raw_bind_parameter(7, entry.flags)?;
    statement.raw_bind_parameter(8, &entry.source)?;
    statement.raw_bind_parameter(9, &entry.target)?;
    statement.raw_bind_parameter(10, &entry.subject)?;
    if entry.sealed {
        let cell = Cell(SEALED_TEXT, network.0, &[&seq.to_be_bytes()]);
        statement.raw_bind_parameter(11, key.seal(cell, entry.text.as_bytes())?)?;
    } else {
        statement.raw_bind_parameter(11, &entry.text)?;
    }
    statement.raw_bind_parameter(12, position)?;
    statement.raw_execute()?;
    Ok(())
}

pub(crate) fn read(row: &Row<'_>, key: &MasterKey, network: NetworkId) -> Result<Stored> {
    let seq: i64 = row.get(0)?;
    let (sealed, text) = match row.get_ref(9)? {
        ValueRef::Blob(sealed) => {
            match key.open(Cell(SEALED_TEXT, network.0, &[&seq.to_be_bytes()]), sealed) {
                Ok(plain) => (true, String::from_utf8_lossy(&plain).into_owned()),
                Err(_) => (true, UNREADABLE.to_owned()),
            }
        }
        _ => (false, row.get(9)?),
    };
    let entry = Entry {
        time: row.get(1)?,
        is_message: row.get(2)?,
        conversations: names(text_of(row, 3)?).map(str::to_owned).collect(),
        kind: row.get(4)?,
        flags: row.get(5)?,
        source: row.get(6)?,
        target: row.get(7)?,
        subject: row.get(8)?,
        text,
        sealed,
    };
    Ok(Stored {
        seq: seq as u64,
        entry,
    })
}

/// The names in a `conversations` column.
pub(crate) fn names(conversations: &str) -> impl Iterator<Item = &str> {
    conversations.split(' ').filter(|name| !name.is_empty())
}

/// A column's text, without a copy.
pub(crate) fn text_of<'a>(row: &'a Row<'_>, column: usize) -> Result<&'a str> {
    let text = row.get_ref(column)?.as_str();
    text.map_err(|_| Error::Damaged("an entry holds invalid text".to_owned()))
}
