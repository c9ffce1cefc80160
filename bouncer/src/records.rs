//! Records as the store keeps them, and as people read them.

use store::{Entry, Stored};
use translate::{Flags, Kind, Record};

use crate::clock::utc;

pub(crate) fn entry_of(record: &Record, conversations: Vec<String>) -> Entry {
    Entry {
        time: record.time,
        kind: record.kind.to_u8(),
        source: record.source.clone(),
        target: record.target.clone(),
        subject: record.subject.clone(),
        text: record.text.clone(),
        flags: record.flags.bits(),
        conversations,
        is_message: record.kind.is_message(),
        sealed: record.flags.contains(Flags::SEALED),
    }
}

/// `None` for a kind that only a later release knows.
pub(crate) fn record_of(entry: Entry) -> Option<Record> {
    Some(Record {
        time: entry.time,
        kind: Kind::from_u8(entry.kind)?,
        source: entry.source,
        target: entry.target,
        subject: entry.subject,
        text: entry.text,
        flags: Flags::from_bits_retain(entry.flags),
    })
}

/// What a query has found, with the sequence numbers.
pub(crate) fn numbered(found: Vec<Stored>) -> Vec<(u64, Record)> {
    found
        .into_iter()
        .filter_map(|Stored { seq, entry }| Some((seq, record_of(entry)?)))
        .collect()
}

/// A record as lines of a log. Each line of a message is framed, so none can pass for another's.
pub(crate) fn describe(record: &Record) -> Vec<String> {
    let Record {
        target,
        subject,
        text,
        ..
    } = record;
    let nick = irc::Source::parse(&record.source).nick;
    let reason = if text.is_empty() { "" } else { ":" };
    let (frame, text) = match record.kind {
        Kind::Privmsg => (format!("<{nick}>"), text.as_str()),
        Kind::Notice => (format!("-{nick}-"), text.as_str()),
        Kind::Action => (format!("* {nick}"), text.as_str()),
        Kind::Invite => (format!("-- {nick} invited you to {subject}"), ""),
        Kind::Join => (format!("-- {nick} joined"), ""),
        Kind::Part => (format!("-- {nick} left{reason}"), text.as_str()),
        Kind::Quit => (format!("-- {nick} quit{reason}"), text.as_str()),
        Kind::Nick => (format!("-- {nick} is now {subject}"), ""),
        Kind::Kick => (format!("-- {nick} kicked {subject}{reason}"), text.as_str()),
        Kind::Topic => (format!("-- {nick} set the topic{reason}"), text.as_str()),
        Kind::React => (format!("-- {nick} reacted with"), text.as_str()),
        Kind::Unreact => (format!("-- {nick} took back the reaction"), text.as_str()),
        Kind::Redact => (
            format!("-- {nick} deleted a message{reason}"),
            text.as_str(),
        ),
        _ => (format!("-- {nick} set the mode {subject}"), ""),
    };
    let (time, marks) = (utc(record.time), record.marks());
    let line = |text| {
        format!("[{time}] {target} {frame} {marks}{text}")
            .trim_end()
            .to_owned()
    };
    text.split(['\r', '\n']).map(line).collect()
}
