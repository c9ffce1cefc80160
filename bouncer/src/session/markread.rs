//! The `MARKREAD` command: how far the user has read, shared by their devices.

use irc::{Caps, Message};
use translate::{Ticket, fold, format_time, parse_time};

use super::Session;
use super::delivery::Item;
use crate::device::{fail, from_server};

const MAX_MARKERS: usize = 10_000;
const MAX_TARGET: usize = 300;

impl Session {
    pub(super) fn markread(&mut self, ticket: Ticket, message: &Message) {
        let reply = match message.get(0).filter(|target| !target.is_empty()) {
            None => fail("MARKREAD", "NEED_MORE_PARAMS", &[], "Missing parameters"),
            Some(target) => self
                .mark(ticket, target, message.get(1))
                .unwrap_or_else(|| self.read_marker(target)),
        };
        self.finish(ticket, reply);
    }

    pub(super) fn read_marker(&self, target: &str) -> Message {
        let time = self.read_markers.get(&fold(target));
        let time = time.map_or("*".to_owned(), |time| {
            format!("timestamp={}", format_time(*time))
        });
        from_server("MARKREAD").params([target, &time])
    }

    /// Moves a marker forward, or gives the refusal.
    fn mark(&mut self, ticket: Ticket, target: &str, word: Option<&str>) -> Option<Message> {
        let Some(time) = word?.strip_prefix("timestamp=").and_then(parse_time) else {
            return Some(fail(
                "MARKREAD",
                "INVALID_PARAMS",
                &[word?],
                "Invalid timestamp",
            ));
        };
        // A marker never moves back, so one in the future would hide all that comes until then.
        let (key, time) = (fold(target), time.min(self.now.unix_ms));
        let known = self.read_markers.get(&key).copied();
        if self.is_lobby()
            || target.len() > MAX_TARGET
            || (known.is_none() && self.read_markers.len() >= MAX_MARKERS)
        {
            return Some(fail(
                "MARKREAD",
                "INTERNAL_ERROR",
                &[target],
                "No read marker can be kept for it",
            ));
        }
        if known.is_none_or(|known| known < time) {
            self.bouncer
                .0
                .store
                .set_read_marker(self.network.id, &key, time);
            self.read_markers.insert(key, time);
            let line = self.read_marker(target);
            self.stage(
                None,
                Item::Broadcast {
                    caps: Caps::READ_MARKER,
                    except: Some(ticket.device),
                    line,
                },
            );
        }
        None
    }
}
