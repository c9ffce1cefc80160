//! The bounded queue of bytes from a session to one device.
//!
//! The session renders straight into it and never waits. While scrollback is being replayed,
//! live lines wait behind it, so that the device sees one order.

mod share;

use std::mem;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::Notify;

use self::share::Share;
pub(crate) use self::share::Shares;

/// About how much the socket is given at once. The rest stays here, where it can be dropped.
const CHUNK: usize = 64 * 1024;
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
    /// What the socket is working through, and how far it has got. It may be one large answer, so
    /// it does not count against the device's own limit.
    sending: Vec<u8>,
    sent: usize,
    ready: Vec<u8>,
    /// Live lines that wait for a replay to end.
    held: Option<Vec<u8>>,
    closed: bool,
    /// The user's share of memory, and how much of it this queue is known to use.
    share: Option<Arc<Share>>,
    counted: usize,
}

impl State {
    /// Brings the share up to date, and gives it if it is overdrawn.
    fn recount(&mut self) -> Option<Arc<Share>> {
        let held = self.held.as_ref().map_or(0, Vec::capacity);
        let size = self.sending.capacity() + self.ready.capacity() + held;
        let share = self.share.as_ref()?;
        let is_overdrawn = share.exchange(mem::replace(&mut self.counted, size), size);
        is_overdrawn.then(|| share.clone())
    }

    /// Whole lines, so that an ERROR can follow at any point.
    fn next_chunk(&mut self) -> Vec<u8> {
        let rest = &self.sending[self.sent..];
        let line_end = rest.iter().skip(CHUNK).position(|byte| *byte == b'\n');
        let len = line_end.map_or(rest.len(), |offset| CHUNK + offset + 1);
        if len == self.sending.len() {
            return mem::take(&mut self.sending);
        }
        let chunk = rest[..len].to_vec();
        self.sent += len;
        if self.sent == self.sending.len() {
            (self.sending, self.sent) = (Vec::new(), 0);
        }
        chunk
    }
}

impl Drop for State {
    fn drop(&mut self) {
        if let Some(share) = &self.share {
            share.exchange(self.counted, 0);
        }
    }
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
            drop(guard);
            return self.drop_behind();
        }
        if was_empty {
            self.filled.notify_one();
        }
        let overdrawn = state.recount();
        drop(guard);
        overdrawn.inspect(|share| share.settle());
    }

    /// Frees the queue and closes the device, which is replayed the same lines when it returns.
    fn drop_behind(&self) {
        self.close_after("too far behind; reconnect to catch up", |state| {
            (state.sending, state.sent, state.ready) = (Vec::new(), 0, Vec::new());
        });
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

    /// Queues a page of replay, ahead of the held lines, and waits until the socket has begun on
    /// it. False if the device has gone.
    pub(crate) async fn replay(&self, mut page: Vec<u8>) -> bool {
        let overdrawn = {
            let mut state = self.state.lock();
            if !state.closed {
                state.ready.append(&mut page);
                self.filled.notify_one();
            }
            state.recount()
        };
        drop(page);
        overdrawn.inspect(|share| share.settle());
        self.emptied().await;
        !self.is_closed()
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
        self.close_after(reason, |_| {});
    }

    fn close_after(&self, reason: &str, discard: impl FnOnce(&mut State)) {
        let mut state = self.state.lock();
        discard(&mut state);
        state.held = None;
        state.recount();
        if mem::replace(&mut state.closed, true) {
            return;
        }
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
                if state.sending.is_empty() && !state.ready.is_empty() {
                    self.drained.notify_waiters();
                    state.sending = mem::take(&mut state.ready);
                }
                if !state.sending.is_empty() {
                    let chunk = state.next_chunk();
                    state.recount();
                    return Some(chunk);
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
        let (is_open, first) = tokio::join!(outbox.replay(b"old ".to_vec()), outbox.take());
        outbox.release();
        assert!(is_open);
        assert_eq!(
            [first, outbox.take().await].map(Option::unwrap).concat(),
            b"old live "
        );
    }

    #[tokio::test]
    async fn large_answer_leaves_in_whole_lines() {
        let (outbox, line) = (Outbox::new(100), b"0123456789ab\n");
        let all = line.repeat(CHUNK / 4);
        outbox.write(|out| out.extend(&all));
        let mut taken = Vec::new();
        while taken.len() < all.len() {
            let chunk = outbox.take().await.unwrap();
            assert!(chunk.len() <= CHUNK + line.len() && chunk.ends_with(line));
            taken.extend(chunk);
        }
        assert_eq!(taken, all);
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
