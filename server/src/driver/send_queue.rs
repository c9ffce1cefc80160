//! The packets that wait for one connection. A packet to a channel is shared, not copied.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use silc::Packet;
use tokio::sync::Notify;

/// Past this many bytes, those who add to a send queue are slowed down.
const CONGESTED: usize = 256 << 10;
/// About what a packet takes beside its payload, in memory and on the wire.
const OVERHEAD: usize = 64;

pub(super) struct SendQueue {
    queue: Mutex<Queue>,
    limit: usize,
    changed: Notify,
}

#[derive(Default)]
struct Queue {
    packets: VecDeque<Arc<Packet>>,
    bytes: usize,
    ending: Option<Ending>,
}

/// Why no more packets will come.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Ending {
    Done,
    Stopping,
    Overflow,
}

impl SendQueue {
    pub(super) fn new(limit: usize) -> Self {
        Self {
            queue: Mutex::default(),
            limit,
            changed: Notify::new(),
        }
    }

    /// Returns the packet's size if the send queue is congested.
    pub(super) fn push(&self, packet: &Arc<Packet>) -> Option<usize> {
        let mut queue = self.lock();
        if queue.ending.is_some() {
            return None;
        }
        queue.bytes += size(packet);
        queue.packets.push_back(packet.clone());
        if queue.bytes > self.limit {
            *queue = Queue {
                ending: Some(Ending::Overflow),
                ..Queue::default()
            };
        }
        if queue.packets.len() <= 1 {
            self.changed.notify_one();
        }
        (queue.bytes > CONGESTED).then(|| size(packet))
    }

    pub(super) fn end(&self, ending: Ending) {
        self.lock().ending.get_or_insert(ending);
        self.changed.notify_one();
    }

    pub(super) fn ending(&self) -> Option<Ending> {
        self.lock().ending
    }

    /// Takes packets until they make up `bytes`.
    pub(super) fn take(&self, bytes: usize) -> VecDeque<Arc<Packet>> {
        let mut queue = self.lock();
        if queue.bytes <= bytes {
            queue.bytes = 0;
            return std::mem::take(&mut queue.packets);
        }
        let (rest, mut taken) = (queue.bytes - bytes, VecDeque::new());
        while queue.bytes > rest
            && let Some(packet) = queue.packets.pop_front()
        {
            queue.bytes -= size(&packet);
            taken.push_back(packet);
        }
        taken
    }

    /// Has its connection look at the hub.
    pub(super) fn wake(&self) {
        self.changed.notify_one();
    }

    /// Waits for a first packet, or for the end.
    pub(super) async fn changed(&self) {
        self.changed.notified().await;
    }

    fn lock(&self) -> MutexGuard<'_, Queue> {
        self.queue.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn size(packet: &Packet) -> usize {
    packet.payload.len() + OVERHEAD
}
