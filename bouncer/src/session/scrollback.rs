//! Puts records into the scrollback, and reads them back.

use store::Entry;
use translate::{Flags, Kind, Record, Ticket, format_time};

use super::Session;
use super::delivery::Item;
use crate::service;

impl Session {
    /// Stores a record where history is on, and then shows it to every device.
    pub(crate) fn record(&mut self, record: Record, ticket: Option<Ticket>) {
        let store = &self.bouncer.0.store;
        let kept = |name: &String| {
            !self
                .channels
                .get(name)
                .is_some_and(|channel| channel.history_off)
        };
        let conversations: Vec<_> = record.conversations().filter(kept).collect();
        let stored = self.keeps_history() && !conversations.is_empty();
        let seq = match stored {
            true => store.append(self.network.id, [entry_of(&record, conversations)]),
            false => store.reserve(1),
        };
        self.saving.appended |= stored;
        self.show(record, seq, stored, ticket);
    }

    pub(super) fn show(&mut self, record: Record, seq: u64, stored: bool, ticket: Option<Ticket>) {
        if !self.devices.is_empty() && !self.is_hidden(&record) {
            self.stage(
                ticket,
                Item::Record {
                    record,
                    seq,
                    stored,
                },
            );
        }
    }

    /// A notice from `*silc` that every device gets, now or when it returns.
    pub(crate) fn news(&mut self, text: String) {
        self.news_in(service::NICK, text);
    }

    /// Like [`Self::news`], in a channel.
    pub(crate) fn news_in(&mut self, target: &str, text: String) {
        self.record(self.notice(target, text), None);
    }

    /// A notice from `*silc` for the devices that are attached now.
    pub(crate) fn announce(&mut self, text: &str) {
        self.show(self.notice(service::NICK, text.to_owned()), 0, false, None);
    }

    pub(crate) fn keeps_history(&self) -> bool {
        self.bouncer.config().history.enabled && self.user.history && !self.is_lobby()
    }

    fn notice(&self, target: &str, text: String) -> Record {
        Record::new(self.now.unix_ms, Kind::Notice, service::SOURCE, target).text(text)
    }
}

fn entry_of(record: &Record, conversations: Vec<String>) -> Entry {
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
    let record = Record::new(
        entry.time,
        Kind::from_u8(entry.kind)?,
        entry.source,
        entry.target,
    );
    Some(
        record
            .subject(entry.subject)
            .text(entry.text)
            .flags(Flags::from_bits_retain(entry.flags)),
    )
}

/// Unix milliseconds as `2026-01-31 23:59:59`, in UTC.
pub(crate) fn clock(time: i64) -> String {
    format_time(time)
        .chars()
        .take(19)
        .map(|c| if c == 'T' { ' ' } else { c })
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
        _ => (format!("-- {nick} set the mode {subject}"), ""),
    };
    let (time, marks) = (clock(record.time), record.marks());
    let line = |text| {
        format!("[{time}] {target} {frame} {marks}{text}")
            .trim_end()
            .to_owned()
    };
    text.split(['\r', '\n']).map(line).collect()
}
