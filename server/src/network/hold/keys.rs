//! A channel's latest keys. Its messages are relayed unread, so a held one may be under any of them.

use serde::{Deserialize, Serialize};
use silc::payload::ChannelKey;

/// As long as a live client keeps a key that has been replaced, in milliseconds.
const LIFETIME: u64 = 60_000;
const MAX_KEYS: usize = 16;

/// The oldest first.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(in crate::network) struct Keys(Vec<Key>);

#[derive(Clone, Serialize, Deserialize)]
struct Key {
    /// Rises with each key of any channel.
    serial: u64,
    made: u64,
    key: ChannelKey,
}

impl Keys {
    pub(in crate::network) fn followed_by(&self, key: ChannelKey, serial: u64, now: u64) -> Self {
        let is_recent = |successor: &Key| now.saturating_sub(successor.made) < LIFETIME;
        let first = self.0.iter().skip(1).position(is_recent);
        let first = first.unwrap_or(self.0.len().saturating_sub(1));
        let mut keys = self.0[first.max((self.0.len() + 1).saturating_sub(MAX_KEYS))..].to_vec();
        keys.push(Key {
            serial,
            made: now,
            key,
        });
        Self(keys)
    }

    /// Gives those from the serial `next` on, and moves that past them.
    pub(super) fn take_from(&self, next: &mut u64) -> impl Iterator<Item = &ChannelKey> + use<'_> {
        let from = *next;
        *next = self.0.last().map_or(from, |it| from.max(it.serial + 1));
        self.0
            .iter()
            .filter(move |it| it.serial >= from)
            .map(|it| &it.key)
    }

    /// The serial of the newest.
    pub(super) fn serial(&self) -> u64 {
        self.0.last().map_or(0, |it| it.serial)
    }

    pub(super) fn size(&self) -> usize {
        self.0.len() * (size_of::<Key>() + 48)
    }
}
