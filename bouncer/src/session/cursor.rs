//! What a device is known to have. Written is not delivered: its cursor moves only when it answers
//! a PING that followed the message.

use std::time::{Duration, Instant};

use irc::Line;

use super::Session;

/// The least time between two PINGs to a busy device.
const ACK_INTERVAL: Duration = Duration::from_millis(250);
const TOKEN: &str = "seen-";

#[derive(Default)]
pub(super) struct Cursor {
    /// False for a device that fetches its own history, and after a failed replay.
    pub(super) tracked: bool,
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
    pub(super) fn answered(&mut self, token: &str) {
        if let Some(seq) = token.strip_prefix(TOKEN).and_then(|seq| seq.parse().ok()) {
            self.acknowledge(seq);
        }
    }

    pub(super) fn acknowledge(&mut self, seq: u64) {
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

impl Session {
    pub(super) fn request_acks(&mut self, hurry: bool) {
        let (now, hurry) = (self.now.instant, hurry || self.ending.is_some());
        for device in self
            .devices
            .iter_mut()
            .filter(|device| device.cursor.owes_request())
        {
            if hurry || device.cursor.next_ask.is_none_or(|next| next <= now) {
                device.cursor.next_ask = Some(now + ACK_INTERVAL);
                device.outbox.write(|out| device.cursor.request_ack(out));
            }
        }
    }

    pub(super) fn ack_deadline(&self) -> Option<Instant> {
        let owing = self
            .devices
            .iter()
            .filter(|device| device.cursor.owes_request());
        owing.filter_map(|device| device.cursor.next_ask).min()
    }

    pub(super) fn all_acknowledged(&self) -> bool {
        let settled = |cursor: &Cursor| !cursor.tracked || cursor.acknowledged == cursor.written;
        self.devices.iter().all(|device| settled(&device.cursor))
    }

    pub(super) fn save_cursors(&mut self) {
        for index in 0..self.devices.len() {
            let device = &mut self.devices[index];
            let cursor = &mut device.cursor;
            if cursor.tracked && cursor.acknowledged > cursor.saved {
                cursor.saved = cursor.acknowledged;
                let (name, seq) = (device.name.clone(), cursor.saved);
                self.set_cursor(name, seq);
            }
        }
    }

    pub(super) fn set_cursor(&mut self, device: String, seq: u64) {
        self.bouncer
            .0
            .store
            .set_cursor(self.network.id, &device, seq);
        let known = self.cursors.entry(device).or_default();
        *known = seq.max(*known);
    }

    /// The devices that have a place in the scrollback.
    pub(crate) fn known_devices(&self) -> impl Iterator<Item = &str> {
        self.cursors.keys().map(String::as_str)
    }

    pub(crate) fn forget_device(&mut self, name: String) -> bool {
        let known = self.cursors.remove(&name).is_some();
        self.save(move |store, network| store.delete_cursor(network, &name).map(drop));
        known
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_an_answer_to_our_question_moves_it() {
        let mut cursor = Cursor::new(5, 5);
        cursor.pass(7, false);
        cursor.answered("seen-7");
        assert_eq!(cursor.acknowledged, 5);
        let mut out = Vec::new();
        cursor.request_ack(&mut out);
        cursor.request_ack(&mut out);
        assert_eq!(out, b"PING :seen-7\r\n");
        cursor.answered("seen-7");
        assert_eq!(cursor.acknowledged, 7);
    }

    #[test]
    fn an_own_message_does_not_skip_an_unacknowledged_one() {
        let mut cursor = Cursor::new(5, 5);
        cursor.pass(6, true);
        cursor.pass(7, false);
        cursor.pass(8, true);
        assert_eq!(cursor.acknowledged, 6);
    }
}
