//! Holds what a turn has produced until it is stored, and then writes it to the devices.

use std::mem;

use irc::{Caps, Line, Message};
use translate::{Flags, Kind, Record, Stamp, Ticket, Viewer, render};

use super::Session;
use super::attach::Device;
use crate::device::SERVER;

/// What is to be shown, in order, each with the command that caused it.
pub(super) type Staged = Vec<(Option<Ticket>, Item)>;

pub(super) enum Item {
    /// For every device.
    Record {
        record: Record,
        seq: u64,
        stored: bool,
    },
    Broadcast {
        caps: Caps,
        except: Option<u64>,
        line: Message,
    },
    Direct(u64, Message),
    /// For the ticket's device, like the rest.
    Reply(Message),
    Batch(Box<Batch>),
    /// Asks at once for an acknowledgement of what came before.
    Checkpoint,
    Done,
}

/// An answer of many lines.
#[derive(Default)]
pub(super) struct Batch {
    /// The type and its parameters.
    pub(super) header: Vec<String>,
    pub(super) lines: Vec<Message>,
    /// From the scrollback.
    pub(super) records: Vec<(u64, Record)>,
}

impl Session {
    pub(super) fn stage(&mut self, ticket: Option<Ticket>, item: Item) {
        self.staged.push((ticket, item));
    }

    /// Ends a turn. A device is attached only with nothing staged, so that it sees each change
    /// either in its burst or after it.
    pub(super) async fn flush(&mut self) {
        loop {
            self.pump();
            self.release_commands();
            let written = self.upstream.write(self.now.instant);
            if written > 0 {
                self.bouncer.0.counters.bytes_out.add(written);
            }
            self.store().await;
            self.deliver();
            if !self.release_arrival() {
                return;
            }
        }
    }

    fn deliver(&mut self) {
        let staged = mem::take(&mut self.staged);
        for device in self.devices.iter_mut().filter(|_| !staged.is_empty()) {
            let outbox = device.outbox.clone();
            outbox.write(|out| device.show(&staged, outbox.ceiling(), out));
        }
        self.save_cursors();
        self.request_acks(false);
    }
}

impl Device {
    fn show(&mut self, staged: &[(Option<Ticket>, Item)], ceiling: usize, out: &mut Vec<u8>) {
        for (index, (ticket, item)) in staged.iter().enumerate() {
            if out.len() > ceiling {
                return;
            }
            let own = ticket.filter(|ticket| ticket.device == self.id);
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
                    out,
                );
            }
            let tag = place.as_ref().map(|(key, value)| (*key, value.as_str()));
            match item {
                Item::Record {
                    record,
                    seq,
                    stored,
                } => {
                    if visible {
                        self.show_record(record, *seq, tag, out);
                    }
                    if *stored && record.kind.is_message() {
                        self.cursor.pass(*seq, own.is_some() && !visible);
                    }
                }
                Item::Checkpoint if own.is_some() => self.cursor.request_ack(out),
                Item::Done => own
                    .into_iter()
                    .for_each(|ticket| self.tickets.close(ticket, out)),
                Item::Reply(line) | Item::Direct(_, line) | Item::Broadcast { line, .. }
                    if visible =>
                {
                    line.write_with(tag.as_slice(), out);
                }
                Item::Batch(batch) if visible => self.show_batch(batch, tag, out),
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
            Item::Record { .. } if !own => true,
            _ => own && answers(item, self.caps.enabled),
        }
    }

    fn show_record(
        &mut self,
        record: &Record,
        seq: u64,
        tag: Option<(&str, &str)>,
        out: &mut Vec<u8>,
    ) {
        let value = |key| tag.filter(|tag| tag.0 == key).map(|tag| tag.1);
        let stamp = Stamp {
            seq,
            batch: value("batch"),
            label: value("label"),
            replay: false,
        };
        render(record, &stamp, &self.viewer(), out);
        if record.kind == Kind::Nick && record.flags.contains(Flags::OWN) {
            self.nick.clone_from(&record.subject);
        }
    }

    pub(super) fn show_batch(
        &mut self,
        batch: &Batch,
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
            let opening = Line::new(out, tag, Some(SERVER), "BATCH").param(&format!("+{name}"));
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
            render(record, &stamp, &self.viewer(), out);
        }
        if inside.is_some() {
            let outer = tag.filter(|tag| tag.0 == "batch");
            Line::new(out, outer, Some(SERVER), "BATCH").last(&format!("-{name}"));
        }
    }

    pub(super) fn viewer(&self) -> Viewer<'_> {
        Viewer {
            caps: self.caps.enabled,
            nick: &self.nick,
        }
    }
}

/// Whether an item is a line for the device whose command caused it.
fn answers(item: &Item, caps: Caps) -> bool {
    match item {
        Item::Record { record, .. }
            if record.kind.is_message() && record.flags.contains(Flags::OWN) =>
        {
            caps.contains(Caps::ECHO_MESSAGE)
        }
        Item::Record { .. } | Item::Reply(_) | Item::Batch(_) => true,
        _ => false,
    }
}
