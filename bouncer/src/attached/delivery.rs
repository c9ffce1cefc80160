//! Holds what a turn has produced until it is stored, and then writes it to the devices.

use std::mem;

use irc::{Caps, Line, Message};
use translate::{Flags, Kind, Present, Record, Stamp, Ticket, Viewer, render};

use super::replay::is_replayed;
use super::{Device, DeviceId, Devices};
use crate::voice::name_source;

/// A message that the server has held for longer shows its time, as in a replay.
const LATE_MS: i64 = 30_000;

pub(crate) enum Item {
    /// For every device.
    Record(Record, Seq),
    Broadcast {
        caps: Caps,
        except: Option<DeviceId>,
        line: Message,
    },
    Direct(DeviceId, Message),
    /// For the ticket's device, like the rest.
    Reply(Message),
    Batch(Box<Batch>),
    /// Asks at once for an acknowledgement of what came before.
    Checkpoint,
    Done,
}

/// A record's sequence number, from which its `msgid` is made.
#[derive(Clone, Copy)]
pub(crate) enum Seq {
    /// Its place in the scrollback.
    Stored(u64),
    /// Its place among the entries of this turn, until those are appended.
    Due(u64),
    /// A number that is set aside for it, since history is off.
    Reserved(u64),
    /// It only says how things stand now, and has no `msgid`.
    None,
}

impl Seq {
    pub(crate) fn number(self) -> Option<u64> {
        match self {
            Self::Stored(seq) | Self::Reserved(seq) => Some(seq),
            Self::Due(_) | Self::None => None,
        }
    }

    /// Takes the sequence number of the first entry that was due.
    pub(crate) fn settle(&mut self, first: u64) {
        if let Self::Due(index) = *self {
            *self = Self::Stored(first + index);
        }
    }
}

/// An answer of many lines.
pub(crate) struct Batch {
    /// The type and its parameters.
    header: Vec<String>,
    lines: Vec<Message>,
    /// From the scrollback.
    records: Vec<(u64, Record)>,
}

impl Batch {
    pub(crate) fn new(header: &[&str], lines: Vec<Message>, records: Vec<(u64, Record)>) -> Self {
        let header = header.iter().map(|word| word.to_string()).collect();
        Self {
            header,
            lines,
            records,
        }
    }
}

impl Devices {
    pub(crate) fn stage(&mut self, ticket: Option<Ticket>, mut item: Item) {
        let lines = match &mut item {
            Item::Reply(line) | Item::Direct(_, line) | Item::Broadcast { line, .. } => {
                std::slice::from_mut(line)
            }
            Item::Batch(batch) => &mut batch.lines,
            _ => &mut [],
        };
        for line in lines {
            name_source(line, &self.server);
        }
        self.staged.push((ticket, item));
    }

    /// A line for one device, outside any command.
    pub(crate) fn send(&mut self, device: DeviceId, line: Message) {
        self.stage(None, Item::Direct(device, line));
    }

    /// A line for all devices that have these capabilities, but one.
    pub(crate) fn broadcast(&mut self, caps: Caps, except: Option<Ticket>, line: Message) {
        let except = except.and_then(DeviceId::of);
        self.stage(None, Item::Broadcast { caps, except, line });
    }

    /// Part of the answer to a command.
    pub(crate) fn reply(&mut self, ticket: Ticket, line: Message) {
        self.stage(Some(ticket), Item::Reply(line));
    }

    pub(crate) fn reply_batch(&mut self, ticket: Ticket, batch: Batch) {
        self.stage(Some(ticket), Item::Batch(batch.into()));
    }

    /// Takes the sequence number of the first entry that was due.
    pub(crate) fn number_records(&mut self, first: u64) {
        for (_, item) in &mut self.staged {
            if let Item::Record(_, seq) = item {
                seq.settle(first);
            }
        }
    }

    /// Writes all that is staged. Call it once that has been stored.
    pub(crate) fn deliver(&mut self, unix_ms: i64) {
        let (present, late) = (Present::at(unix_ms), unix_ms - LATE_MS);
        let staged = mem::take(&mut self.staged);
        for device in self.all.iter_mut().filter(|_| !staged.is_empty()) {
            let outbox = device.outbox.clone();
            outbox.write(|out| {
                let start = out.len();
                device.show(
                    &staged,
                    (&present, late),
                    &self.server,
                    outbox.ceiling(),
                    out,
                );
                device.local_links.iter().for_each(|it| it.hide(out, start));
            });
        }
    }
}

impl Device {
    fn show(
        &mut self,
        staged: &[(Option<Ticket>, Item)],
        (present, late): (&Present, i64),
        server: &str,
        ceiling: usize,
        out: &mut Vec<u8>,
    ) {
        for (index, (ticket, item)) in staged.iter().enumerate() {
            if out.len() > ceiling {
                return;
            }
            let own = ticket.filter(|ticket| DeviceId::of(*ticket) == Some(self.id));
            let visible = self.sees(item, own.is_some());
            let mut place = None;
            if let Some(ticket) = own.filter(|_| visible) {
                let rest = staged[index + 1..]
                    .iter()
                    .filter(|(other, _)| *other == own);
                let caps = self.caps.enabled;
                let mut rest =
                    rest.filter(|(_, item)| matches!(item, Item::Done) || answers(item, caps));
                place = self.tickets.place(
                    ticket,
                    || matches!(rest.next(), Some((_, Item::Done))),
                    server,
                    out,
                );
            }
            let tag = place.as_ref().map(|(key, value)| (*key, value.as_str()));
            match item {
                Item::Record(record, seq) => {
                    if visible {
                        self.show_record(record, (*seq, late), tag, out);
                    }
                    // After the echo, a message to ourselves arrives like anyone's.
                    if own.is_some()
                        && record.kind.is_message()
                        && !record.flags.contains(Flags::OWN)
                    {
                        self.show_record(record, (*seq, late), None, out);
                    }
                    if let (Seq::Stored(seq), true) = (*seq, is_replayed(record)) {
                        self.cursor.pass(seq, own.is_some() && !visible);
                    }
                }
                Item::Checkpoint if own.is_some() => self.cursor.request_ack(out),
                Item::Done => own
                    .into_iter()
                    .for_each(|ticket| self.tickets.close(ticket, server, out)),
                Item::Reply(line) | Item::Direct(_, line) | Item::Broadcast { line, .. }
                    if visible =>
                {
                    line.write_with(tag.as_slice(), out);
                }
                Item::Batch(batch) if visible => self.show_batch(batch, present, server, tag, out),
                _ => {}
            }
        }
    }

    fn sees(&self, item: &Item, own: bool) -> bool {
        match item {
            Item::Broadcast { caps, except, .. } => {
                self.caps.enabled.contains(*caps) && *except != Some(self.id)
            }
            Item::Direct(device, _) => *device == self.id,
            Item::Record(..) if !own => true,
            _ => own && answers(item, self.caps.enabled),
        }
    }

    fn show_record(
        &mut self,
        record: &Record,
        (seq, late): (Seq, i64),
        tag: Option<(&str, &str)>,
        out: &mut Vec<u8>,
    ) {
        let value = |key| tag.filter(|tag| tag.0 == key).map(|tag| tag.1);
        let stamp = Stamp {
            seq: seq.number().unwrap_or(0),
            batch: value("batch"),
            label: value("label"),
            replay: record.time < late && record.kind.is_message(),
        };
        render(record, &stamp, &self.viewer(), out);
        if record.kind == Kind::Nick && record.flags.contains(Flags::OWN) {
            self.nick.clone_from(&record.subject);
        }
    }

    fn show_batch(
        &mut self,
        batch: &Batch,
        present: &Present,
        server: &str,
        tag: Option<(&str, &str)>,
        out: &mut Vec<u8>,
    ) {
        self.batches += 1;
        let name = format!("b{}", self.batches);
        let inside = self
            .caps
            .enabled
            .contains(Caps::BATCH)
            .then_some(name.as_str());
        if inside.is_some() {
            let opening = Line::new(out, tag, Some(server), "BATCH").param(&format!("+{name}"));
            batch
                .header
                .iter()
                .fold(opening, |line, word| line.param(word))
                .end();
        }
        for line in &batch.lines {
            line.write_with(inside.map(|name| ("batch", name)).as_slice(), out);
        }
        for (seq, record) in &batch.records {
            let stamp = Stamp {
                seq: *seq,
                batch: inside,
                label: None,
                replay: true,
            };
            present.render(record, &stamp, &self.viewer(), out);
        }
        if inside.is_some() {
            let outer = tag.filter(|tag| tag.0 == "batch");
            Line::new(out, outer, Some(server), "BATCH").last(&format!("-{name}"));
        }
    }

    fn viewer(&self) -> Viewer<'_> {
        Viewer {
            caps: self.caps.enabled,
            nick: &self.nick,
        }
    }
}

/// Whether an item is a line for the device whose command caused it.
fn answers(item: &Item, caps: Caps) -> bool {
    match item {
        Item::Record(record, _) if record.kind.is_message() => caps.contains(Caps::ECHO_MESSAGE),
        Item::Record(record, _) if record.kind == Kind::Redact => caps.contains(Caps::REDACTION),
        Item::Record(record, _) if record.kind.is_remark() => {
            caps.contains(Caps::ECHO_MESSAGE | Caps::MESSAGE_TAGS)
        }
        Item::Record(..) | Item::Reply(_) | Item::Batch(_) => true,
        _ => false,
    }
}
