//! What a device is known to have. Written is not delivered: its cursor moves only when it answers
//! a PING that followed the message.

use std::time::{Duration, Instant};

use irc::Line;

use super::Devices;
use crate::saved::Saved;

/// The least time between two PINGs to a busy device.
const ACK_INTERVAL: Duration = Duration::from_millis(250);
const TOKEN: &str = "seen-";

#[derive(Default)]
pub(crate) struct Cursor {
    /// False for a device that fetches its own history, and after a failed replay.
    tracked: bool,
    /// The sequence numbers up to which messages are written, asked about, acknowledged and saved.
    written: u64,
    asked: u64,
    acknowledged: u64,
    saved: u64,
    next_ask: Option<Instant>,
}

impl Cursor {
    /// For a device that has all up to `acknowledged`, and is being replayed all up to `replayed`.
    pub(super) fn new(acknowledged: u64, replayed: u64) -> Self {
        Self {
            tracked: true,
            written: replayed,
            asked: replayed,
            acknowledged,
            saved: acknowledged,
            next_ask: None,
        }
    }

    /// Notes a message on its way. One that the device itself sent needs no proof.
    pub(super) fn pass(&mut self, seq: u64, sent_by_it: bool) {
        if sent_by_it && self.acknowledged == self.written {
            (self.acknowledged, self.asked) = (seq, seq);
        }
        self.written = seq;
    }

    pub(super) fn request_ack(&mut self, out: &mut Vec<u8>) {
        if self.owes_request() {
            self.asked = self.written;
            write_request(self.written, out);
        }
    }

    /// Takes the token of a PONG.
    pub(crate) fn answered(&mut self, token: &str) {
        if let Some(seq) = token.strip_prefix(TOKEN).and_then(|seq| seq.parse().ok()) {
            self.acknowledge(seq);
        }
    }

    pub(crate) fn acknowledge(&mut self, seq: u64) {
        if seq <= self.asked {
            self.acknowledged = self.acknowledged.max(seq);
        }
    }

    fn owes_request(&self) -> bool {
        self.tracked && self.written > self.asked
    }
}

pub(super) fn write_request(seq: u64, out: &mut Vec<u8>) {
    Line::new(out, [], None, "PING").text(&[TOKEN, &seq.to_string()]);
}

impl Devices {
    /// Sends the PINGs that are due, or in a `hurry` all that are owed.
    pub(crate) fn request_acks(&mut self, now: Instant, hurry: bool) {
        for device in self.all.iter_mut().filter(|it| it.cursor.owes_request()) {
            if hurry || device.cursor.next_ask.is_none_or(|next| next <= now) {
                device.cursor.next_ask = Some(now + ACK_INTERVAL);
                device.outbox.write(|out| device.cursor.request_ack(out));
            }
        }
    }

    pub(crate) fn ack_deadline(&self) -> Option<Instant> {
        let owing = self.all.iter().filter(|it| it.cursor.owes_request());
        owing.filter_map(|device| device.cursor.next_ask).min()
    }

    pub(crate) fn all_acknowledged(&self) -> bool {
        let settled = |cursor: &Cursor| !cursor.tracked || cursor.acknowledged == cursor.written;
        self.all.iter().all(|device| settled(&device.cursor))
    }

    pub(crate) fn save_cursors(&mut self, saved: &mut Saved) {
        for device in &mut self.all {
            let cursor = &mut device.cursor;
            if cursor.tracked && cursor.acknowledged > cursor.saved {
                cursor.saved = cursor.acknowledged;
                saved.advance_cursor(&device.name, cursor.saved);
            }
        }
    }
}
