//! Where each device and conversation stands, and when a session was last on its network.

use crate::marks::Kind;
use crate::sql::signed;
use crate::{NetworkId, Result, Store};

impl Store {
    /// Moves a device's cursor forward. Does not block; it is written within a second.
    pub fn set_cursor(&self, network: NetworkId, device: &str, seq: u64) {
        self.db
            .marks
            .advance((network, Kind::Cursor), device, signed(seq));
    }

    /// Moves a conversation's read marker forward. Does not block; it is written within a second,
    /// unless the user moves more than 2,000 a second.
    pub fn set_read_marker(&self, network: NetworkId, conversation: &str, time: i64) {
        self.db
            .marks
            .advance((network, Kind::ReadMarker), conversation, time);
    }

    /// Notes that the session is on its network. Does not block; it is written within a second.
    pub fn set_last_seen(&self, network: NetworkId, time: i64) {
        self.db.marks.advance((network, Kind::LastSeen), "", time);
    }

    /// Forgets a device. Returns whether it was known.
    pub fn delete_cursor(&self, network: NetworkId, device: &str) -> Result<bool> {
        let set = (network, Kind::Cursor);
        self.db.writer.write(|main| {
            self.db.writer.queue().forget_cursor(network, device);
            self.db.marks.delete(main, set, device)
        })
    }
}
