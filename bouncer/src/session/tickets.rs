//! The commands of a device that are not answered yet: their labels, and the PINGs behind them.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use irc::numeric::RPL_TRYAGAIN;
use irc::{Line, Message};
use translate::Ticket;

use super::Session;
use super::delivery::Item;
use crate::device::{SERVER, from_server};
use crate::service;

/// Scripts take a PONG to mean that earlier commands are answered, but clients time it too.
const FENCE_TIME: Duration = Duration::from_secs(4);

#[derive(Default)]
pub(super) struct Tickets {
    /// The serials of the commands that are still running, in order.
    running: VecDeque<u64>,
    labels: Vec<Label>,
    fences: VecDeque<(Instant, Ticket, String)>,
}

struct Label {
    serial: u64,
    text: String,
    /// The batch that has been opened for the answer.
    batch: Option<String>,
}

impl Tickets {
    pub(super) fn open(&mut self, ticket: Ticket, label: Option<String>) {
        self.running.push_back(ticket.serial);
        self.labels.extend(label.map(|text| Label {
            serial: ticket.serial,
            text,
            batch: None,
        }));
    }

    pub(super) fn running(&self) -> usize {
        self.running.len()
    }

    /// The tag that ties a line to a labelled command. Unless the line is known to be the whole
    /// answer, this opens a batch.
    pub(super) fn place(
        &mut self,
        ticket: Ticket,
        is_last: impl FnOnce() -> bool,
        out: &mut Vec<u8>,
    ) -> Option<(&'static str, String)> {
        let index = self
            .labels
            .iter()
            .position(|label| label.serial == ticket.serial)?;
        if self.labels[index].batch.is_none() && is_last() {
            return Some(("label", self.labels.remove(index).text));
        }
        let Label { text, batch, .. } = &mut self.labels[index];
        let batch = batch.get_or_insert_with(|| {
            let name = format!("l{}", ticket.serial);
            let opening = Line::new(out, [("label", text.as_str())], Some(SERVER), "BATCH");
            opening.param(&format!("+{name}")).last("labeled-response");
            name
        });
        Some(("batch", batch.clone()))
    }

    pub(super) fn close(&mut self, ticket: Ticket, out: &mut Vec<u8>) {
        for label in self
            .labels
            .extract_if(.., |label| label.serial == ticket.serial)
        {
            match label.batch {
                Some(name) => Line::new(out, [], Some(SERVER), "BATCH").last(&format!("-{name}")),
                None => Line::new(out, [("label", label.text.as_str())], Some(SERVER), "ACK").end(),
            }
        }
    }

    fn due_fence(&mut self, now: Instant) -> Option<(Instant, Ticket, String)> {
        let first = self.running.front().copied();
        self.fences
            .pop_front_if(|(due, ticket, _)| *due <= now || first == Some(ticket.serial))
    }
}

impl Session {
    /// A ticket of no device, for what the session does by itself.
    pub(crate) fn own_ticket(&mut self) -> Ticket {
        self.serial += 1;
        Ticket {
            device: 0,
            serial: self.serial,
        }
    }

    pub(crate) fn reply(&mut self, ticket: Ticket, line: Message) {
        self.stage(Some(ticket), Item::Reply(line));
    }

    /// Ends a command. Each ticket ends once.
    pub(crate) fn done(&mut self, ticket: Ticket) {
        self.stage(Some(ticket), Item::Done);
        if let Some(device) = self.device_mut(ticket.device) {
            let running = &mut device.tickets.running;
            _ = running
                .binary_search(&ticket.serial)
                .map(|index| running.remove(index));
            self.release_fences();
        }
    }

    /// Ends a command with one line.
    pub(crate) fn finish(&mut self, ticket: Ticket, line: Message) {
        self.reply(ticket, line);
        self.done(ticket);
    }

    /// Part of an answer from `*silc`, of any length.
    pub(crate) fn say(&mut self, ticket: Ticket, text: &str) {
        let start = Message::new("PRIVMSG")
            .source(service::SOURCE)
            .param(self.gateway.nick());
        let room = 470_usize.saturating_sub(self.gateway.nick().len()).max(64);
        let text = text.replace('\x01', "\u{2401}");
        for piece in translate::lines(&text, room).filter(|piece| !piece.text.is_empty()) {
            self.reply(ticket, start.clone().text(piece.text));
        }
    }

    /// Ends a command with an answer from `*silc`.
    pub(crate) fn answer(&mut self, ticket: Ticket, text: &str) {
        self.say(ticket, text);
        self.done(ticket);
    }

    /// Starts a numeric reply.
    pub(super) fn numeric(&self, code: &str) -> Message {
        from_server(code).param(self.gateway.nick())
    }

    pub(super) fn try_again(&mut self, ticket: Ticket, command: &str) {
        let text = "Too many commands are waiting; try again shortly";
        self.finish(ticket, self.numeric(RPL_TRYAGAIN).param(command).text(text));
    }

    pub(super) fn ping(&mut self, ticket: Ticket, token: String, at_once: bool) {
        let due = self.now.instant + FENCE_TIME;
        match self.device_mut(ticket.device) {
            Some(device) if !at_once => device.tickets.fences.push_back((due, ticket, token)),
            _ => self.pong(ticket, token),
        }
        self.release_fences();
    }

    pub(super) fn release_fences(&mut self) {
        let now = self.now.instant;
        while let Some((_, ticket, token)) = self
            .devices
            .iter_mut()
            .find_map(|d| d.tickets.due_fence(now))
        {
            self.pong(ticket, token);
        }
    }

    pub(super) fn fence_deadline(&self) -> Option<Instant> {
        self.devices
            .iter()
            .filter_map(|device| Some(device.tickets.fences.front()?.0))
            .min()
    }

    fn pong(&mut self, ticket: Ticket, token: String) {
        self.stage(Some(ticket), Item::Checkpoint);
        self.reply(ticket, from_server("PONG").param(SERVER).text(token));
        self.stage(Some(ticket), Item::Done);
        if let Some(device) = self.device_mut(ticket.device) {
            device
                .tickets
                .running
                .retain(|serial| *serial != ticket.serial);
        }
    }
}
