//! The commands of a device that are not answered yet: their labels, and the PINGs behind them.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use irc::{Caps, Line, Message};
use translate::Ticket;

use super::{DeviceId, Devices, Item};
use crate::voice::from_server;

/// The specification's bound.
const MAX_LABEL: usize = 64;
/// Scripts take a PONG to mean that earlier commands are answered, but clients time it too.
const FENCE_TIME: Duration = Duration::from_secs(4);

#[derive(Default)]
pub(super) struct Tickets {
    /// The serials of the commands that are still running, in order.
    running: VecDeque<u64>,
    labels: Vec<Label>,
    /// PINGs that wait for the commands before them, each with its deadline and token.
    fences: VecDeque<(Instant, Ticket, String)>,
}

struct Label {
    serial: u64,
    text: String,
    /// The batch that has been opened for the answer.
    batch: Option<String>,
}

impl Tickets {
    /// The tag that ties a line to a labelled command. Unless the line is known to be the whole
    /// answer, this opens a batch.
    pub(super) fn place(
        &mut self,
        ticket: Ticket,
        is_last: impl FnOnce() -> bool,
        server: &str,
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
            let opening = Line::new(out, [("label", text.as_str())], Some(server), "BATCH");
            opening.param(&format!("+{name}")).last("labeled-response");
            name
        });
        Some(("batch", batch.clone()))
    }

    pub(super) fn close(&mut self, ticket: Ticket, server: &str, out: &mut Vec<u8>) {
        for label in self
            .labels
            .extract_if(.., |label| label.serial == ticket.serial)
        {
            match label.batch {
                Some(name) => Line::new(out, [], Some(server), "BATCH").last(&format!("-{name}")),
                None => Line::new(out, [("label", label.text.as_str())], Some(server), "ACK").end(),
            }
        }
    }

    /// A PING that nothing holds up any more, or that has waited until `now`.
    fn due_fence(&mut self, now: Option<Instant>) -> Option<(Instant, Ticket, String)> {
        let first = self.running.front().copied();
        self.fences
            .pop_front_if(|(due, ticket, _)| Some(*due) <= now || first == Some(ticket.serial))
    }
}

impl Devices {
    /// Starts a device's command, which came with these tags.
    pub(crate) fn open(&mut self, id: DeviceId, tags: &irc::Tags) -> Ticket {
        let ticket = self.ticket(Some(id));
        if let Some(device) = self.get(id) {
            let labelled = device
                .caps
                .enabled
                .contains(Caps::LABELED_RESPONSE | Caps::BATCH);
            let label = tags
                .get("label")
                .filter(|label| labelled && (1..=MAX_LABEL).contains(&label.len()));
            device.tickets.running.push_back(ticket.serial);
            device.tickets.labels.extend(label.map(|text| Label {
                serial: ticket.serial,
                text: text.to_owned(),
                batch: None,
            }));
        }
        ticket
    }

    /// How many commands of the ticket's device are running.
    pub(crate) fn running(&mut self, ticket: Ticket) -> usize {
        self.of(ticket).map_or(0, |it| it.tickets.running.len())
    }

    /// Follows one command that no device has sent, whoever comes to end it.
    pub(crate) fn watch(&mut self, ticket: Ticket) {
        self.watched = Some(ticket.serial);
    }

    pub(crate) fn unwatch(&mut self) {
        self.watched = None;
    }

    pub(crate) fn is_watched_open(&self) -> bool {
        self.watched.is_some()
    }

    /// Ends a command. Each ticket ends once.
    pub(crate) fn done(&mut self, ticket: Ticket) {
        self.end(ticket);
        self.release_fences(None);
    }

    /// Ends a command with one line.
    pub(crate) fn finish(&mut self, ticket: Ticket, line: Message) {
        self.reply(ticket, line);
        self.done(ticket);
    }

    /// Answers a PING once the commands before it are answered.
    pub(crate) fn fence(&mut self, ticket: Ticket, token: String, now: Instant) {
        if let Some(device) = self.of(ticket) {
            device
                .tickets
                .fences
                .push_back((now + FENCE_TIME, ticket, token));
        }
        self.release_fences(None);
    }

    pub(crate) fn pong(&mut self, ticket: Ticket, token: String) {
        self.stage(Some(ticket), Item::Checkpoint);
        let line = from_server("PONG").param(&*self.server).text(token);
        self.reply(ticket, line);
        self.end(ticket);
    }

    pub(crate) fn release_fences(&mut self, now: Option<Instant>) {
        while let Some((_, ticket, token)) =
            self.all.iter_mut().find_map(|it| it.tickets.due_fence(now))
        {
            self.pong(ticket, token);
        }
    }

    pub(crate) fn fence_deadline(&self) -> Option<Instant> {
        let firsts = self.all.iter().filter_map(|it| it.tickets.fences.front());
        firsts.map(|(due, ..)| *due).min()
    }

    fn end(&mut self, ticket: Ticket) {
        self.watched.take_if(|serial| *serial == ticket.serial);
        self.stage(Some(ticket), Item::Done);
        if let Some(Tickets { running, .. }) = self.of(ticket).map(|it| &mut it.tickets)
            && let Ok(index) = running.binary_search(&ticket.serial)
        {
            running.remove(index);
        }
    }
}
