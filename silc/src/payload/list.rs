//! Ban and invite lists, lists of public keys, and changes to both.

use crate::argument::{Argument, Arguments, Field, Writer};
use crate::wire::{DecodeError, TooLong};
use crate::{ClientId, PublicKey};

/// One entry of a ban or invite list.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum ListEntry {
    /// `nick`, `nick!user@host` or `nick@server!user@host`, with `*` and `?`.
    Mask(String),
    /// Whoever connected with this key.
    Key(PublicKey),
    /// This client.
    Client(ClientId),
}

impl Argument for Vec<ListEntry> {
    const WHAT: &'static str = "list";

    fn decode(bytes: &[u8]) -> Result<Self, DecodeError> {
        Arguments::read_list(bytes)?.iter().map(entry).collect()
    }

    fn encode(&self, out: &mut Vec<u8>) -> Result<(), TooLong> {
        Writer::list(out, self, |list, entry| match entry {
            ListEntry::Mask(mask) => list.put(1, mask),
            ListEntry::Key(key) => list.put(2, key),
            ListEntry::Client(client) => list.put(3, client),
        })
    }

    // silcd stores client IDs unchecked, and one bad entry should not hide the others.
    fn repair(bytes: &[u8]) -> Option<Self> {
        Some(
            Arguments::read_list(bytes)
                .ok()?
                .iter()
                .flat_map(entry)
                .collect(),
        )
    }
}

fn entry((kind, bytes): (u8, &[u8])) -> Result<ListEntry, DecodeError> {
    match kind {
        1 => Argument::decode(bytes).map(ListEntry::Mask),
        2 => Argument::decode(bytes).map(ListEntry::Key),
        3 => Argument::decode(bytes).map(ListEntry::Client),
        _ => Err(DecodeError::Invalid("list entry")),
    }
}

/// A change to a ban or invite list.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum ListChange {
    /// Adds these entries.
    Add(Vec<ListEntry>),
    /// Removes these entries.
    Remove(Vec<ListEntry>),
}

/// Adding, removing, and announcing, which between servers also adds.
const ADD: u8 = 0;
const REMOVE: u8 = 1;
const ANNOUNCE: u8 = 3;

/// Two arguments in a row: the action, the entries.
impl Field for Option<ListChange> {
    fn read(arguments: &Arguments<'_>, number: u8) -> Result<Self, DecodeError> {
        let Some(entries) = Field::read(arguments, number + 1)? else {
            return Ok(None);
        };
        match arguments.get(number) {
            Some([ADD | ANNOUNCE]) => Ok(Some(ListChange::Add(entries))),
            Some([REMOVE]) => Ok(Some(ListChange::Remove(entries))),
            _ => Err(DecodeError::Invalid("list action")),
        }
    }

    fn write(&self, out: &mut Writer, number: u8) -> Result<(), TooLong> {
        let (action, entries) = match self {
            Some(ListChange::Add(entries)) => (ADD, entries),
            Some(ListChange::Remove(entries)) => (REMOVE, entries),
            None => return Ok(()),
        };
        out.put(number, &vec![action])?;
        out.put(number + 1, entries)
    }
}

/// A change to a channel's public keys, or to the keys that a client watches.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum KeyChange {
    /// Adds this key.
    Add(PublicKey),
    /// Removes this key.
    Remove(PublicKey),
}

impl Argument for Vec<KeyChange> {
    const WHAT: &'static str = "key list";

    fn decode(bytes: &[u8]) -> Result<Self, DecodeError> {
        let change = |(action, key)| match action {
            ADD | ANNOUNCE => Argument::decode(key).map(KeyChange::Add),
            REMOVE => Argument::decode(key).map(KeyChange::Remove),
            _ => Err(DecodeError::Invalid("list action")),
        };
        Arguments::read_list(bytes)?.iter().map(change).collect()
    }

    fn encode(&self, out: &mut Vec<u8>) -> Result<(), TooLong> {
        Writer::list(out, self, |list, change| match change {
            KeyChange::Add(key) => list.put(ADD, key),
            KeyChange::Remove(key) => list.put(REMOVE, key),
        })
    }
}

impl Argument for Vec<PublicKey> {
    const WHAT: &'static str = "key list";

    fn decode(bytes: &[u8]) -> Result<Self, DecodeError> {
        Arguments::read_list(bytes)?
            .iter()
            .map(|item| Argument::decode(item.1))
            .collect()
    }

    fn encode(&self, out: &mut Vec<u8>) -> Result<(), TooLong> {
        Writer::list(out, self, |list, key| list.put(ADD, key))
    }
}
