//! The bounded queue of bytes from a session to one device.
//!
//! The session renders straight into it and never waits. While scrollback is being replayed,
//! live lines wait behind it, so that the device sees one order.

use std::mem;

use parking_lot::Mutex;
use tokio::sync::Notify;

/// How far one write may take the queue past its limit.
const MAX_WRITE: usize = 8 << 20;

pub(crate) struct Outbox {
    state: Mutex<State>,
    limit: usize,
    filled: Notify,
    drained: Notify,
    closed: Notify,
}

#[derive(Default)]
struct State {
    ready: Vec<u8>,
    /// Live lines that wait for a replay to end.
    held: Option<Vec<u8>>,
    closed: bool,
}

impl Outbox {
    pub(crate) fn new(limit: usize) -> Self {
        let state = Mutex::default();
        Self {
            state,
            limit,
            filled: Notify::new(),
            drained: Notify::new(),
            closed: Notify::new(),
        }
    }

    /// Appends whole lines. A device that has fallen more than the limit behind is closed.
    pub(crate) fn write(&self, render: impl FnOnce(&mut Vec<u8>)) {
        let mut guard = self.state.lock();
        let state = &mut *guard;
        if state.closed {
            return;
        }
        let lane = state.held.as_mut().unwrap_or(&mut state.ready);
        let (was_empty, stalled) = (lane.is_empty(), lane.len() > self.limit);
        if !stalled {
            render(lane);
        }
        if stalled || lane.len() > self.ceiling() {
            *lane = Vec::new();
            drop(guard);
            return self.close("too far behind; reconnect to catch up");
        }
        if was_empty {
            self.filled.notify_one();
        }
    }

    /// A write that takes the queue past this closes the device, and so need not be finished.
    pub(crate) fn ceiling(&self) -> usize {
        self.limit.saturating_add(MAX_WRITE)
    }

    pub(crate) fn send(&self, message: &irc::Message) {
        self.write(|out| message.write(out));
    }

    /// Makes later writes wait for [`Self::release`].
    pub(crate) fn hold(&self) {
        self.state.lock().held.get_or_insert_default();
    }

    /// Queues a page of replay once the device has taken the one before. False if it has gone.
    pub(crate) async fn replay(&self, mut page: Vec<u8>) -> bool {
        self.emptied().await;
        let mut state = self.state.lock();
        if !state.closed {
            state.ready.append(&mut page);
            self.filled.notify_one();
        }
        !state.closed
    }

    /// Waits until the socket has taken all that is ready, or is closed.
    pub(crate) async fn emptied(&self) {
        loop {
            let drained = self.drained.notified();
            if self.is_closed() || self.state.lock().ready.is_empty() {
                return;
            }
            drained.await;
        }
    }

    pub(crate) fn release(&self) {
        let mut state = self.state.lock();
        if let Some(mut held) = state.held.take() {
            state.ready.append(&mut held);
            self.filled.notify_one();
        }
    }

    /// Ends the connection with an ERROR line, after what is ready. Held lines are dropped: they
    /// would acknowledge a replay that was cut short.
    pub(crate) fn close(&self, reason: &str) {
        let mut state = self.state.lock();
        if mem::replace(&mut state.closed, true) {
            return;
        }
        state.held = None;
        irc::Message::new("ERROR")
            .text(format!("Closing link: {reason}"))
            .write(&mut state.ready);
        self.filled.notify_one();
        self.drained.notify_waiters();
        self.closed.notify_one();
    }

    pub(crate) fn is_closed(&self) -> bool {
        self.state.lock().closed
    }

    pub(crate) async fn closed(&self) {
        self.closed.notified().await;
    }

    /// The next bytes for the socket; `None` once closed and empty.
    pub(crate) async fn take(&self) -> Option<Vec<u8>> {
        loop {
            {
                let mut state = self.state.lock();
                if !state.ready.is_empty() {
                    self.drained.notify_waiters();
                    return Some(mem::take(&mut state.ready));
                }
                if state.closed {
                    return None;
                }
            }
            self.filled.notified().await;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn live_lines_wait_behind_a_replay() {
        let outbox = Outbox::new(100);
        outbox.hold();
        outbox.write(|out| out.extend(b"live "));
        assert!(outbox.replay(b"old ".to_vec()).await);
        outbox.release();
        assert_eq!(outbox.take().await.unwrap(), b"old live ");
    }

    #[tokio::test]
    async fn a_device_past_the_limit_is_closed_and_its_queue_dropped() {
        let outbox = Outbox::new(100);
        (0..50).for_each(|_| outbox.write(|out| out.extend(b"0123456789")));
        assert!(
            outbox
                .take()
                .await
                .unwrap()
                .starts_with(b"ERROR :Closing link: too far")
        );
        assert_eq!(outbox.take().await, None);
        assert!(!outbox.replay(b"old".to_vec()).await);
    }
}
