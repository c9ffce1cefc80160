//! What a device has missed, made into lines a page at a time. The session reads the pages.

use irc::Caps;
use store::Stored;
use translate::{Present, Record, Stamp, Viewer, fold};

use super::{Cursor, Device, cursor};
use crate::records::record_of;
use crate::saved::Saved;
use crate::shelf::LocalLinks;

const PAGE_MESSAGES: usize = 1000;
/// A page ends early past this, so that long messages do not use up the user's share of memory.
const PAGE_BYTES: usize = 256 * 1024;

pub(crate) struct Replay {
    /// The last message that the device has, or has been sent. Unknown for a new device.
    after: Option<u64>,
    /// The last message that is not live.
    end: u64,
    /// Whether any line has been made.
    shown: bool,
    /// How many messages are likely to fit a page.
    count: usize,
    caps: Caps,
    nick: String,
    hidden: Vec<String>,
    present: Present,
    local_links: Option<LocalLinks>,
}

impl Replay {
    /// `None` for a device that fetches its own history, and in a lobby.
    pub(crate) fn start(
        device: &mut Device,
        saved: &Saved,
        end: u64,
        present: impl FnOnce() -> Present,
    ) -> Option<Self> {
        let caps = device.caps.enabled;
        if caps.intersects(Caps::CHATHISTORY | Caps::PLAYBACK) || saved.is_lobby() {
            return None;
        }
        let after = saved.cursors().get(&device.name).map(|seq| end.min(*seq));
        device.cursor = Cursor::new(after.unwrap_or(0), end);
        Some(Self {
            after,
            end,
            shown: false,
            count: PAGE_MESSAGES,
            caps,
            nick: device.nick.clone(),
            hidden: saved.hidden_channels(),
            present: present(),
            local_links: device.local_links.clone(),
        })
    }

    pub(crate) fn is_for_new_device(&self) -> bool {
        self.after.is_none()
    }

    /// Places a new device before the last few messages, and gives that place.
    pub(crate) fn start_at(&mut self, tail: &[Stored]) -> u64 {
        let before = tail.first().map(|first| first.seq.saturating_sub(1));
        *self.after.insert(before.unwrap_or(self.end).min(self.end))
    }

    /// The message after which the next page starts and how many to read, unless all has been replayed.
    pub(crate) fn next_page(&self) -> Option<(u64, usize)> {
        Some((self.after.filter(|after| *after < self.end)?, self.count))
    }

    /// The lines for a page, with a PING whose answer moves the device's cursor past it.
    pub(crate) fn render(&mut self, page: Vec<Stored>) -> Vec<u8> {
        let mut last = page.last().map_or(self.end, |last| last.seq.min(self.end));
        let (mut out, caps, nick) = (Vec::new(), self.caps, &self.nick);
        self.count = PAGE_MESSAGES.min(2 * self.count);
        for (index, Stored { seq, entry }) in page.into_iter().enumerate() {
            if seq > last {
                break;
            }
            let is_shown = self.hidden.is_empty() || !self.hidden.contains(&fold(&entry.target));
            if let Some(record) = record_of(entry).filter(|it| is_shown && is_replayed(it)) {
                let stamp = Stamp {
                    seq,
                    replay: true,
                    ..Stamp::default()
                };
                self.present
                    .render(&record, &stamp, &Viewer { caps, nick }, &mut out);
            }
            if out.len() > PAGE_BYTES {
                (last, self.count) = (seq, index + 1);
            }
        }
        self.local_links.iter().for_each(|it| it.hide(&mut out, 0));
        self.after = Some(last);
        self.shown |= !out.is_empty();
        if self.shown {
            cursor::write_request(last, &mut out);
        }
        out
    }

    /// Where the cursor goes without a word from the device, if it has missed nothing.
    pub(crate) fn settled_at(&self) -> Option<u64> {
        (!self.shown).then_some(self.end)
    }
}

/// Whether a device that misses a record gets it later.
pub(super) fn is_replayed(record: &Record) -> bool {
    record.kind.is_message() || record.kind.is_remark() || record.renames_partner()
}
