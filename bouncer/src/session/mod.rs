//! One user on one network: the task that owns their SILC client and their devices.
//!
//! Each turn of the task takes one stimulus, lets the gateway react, and then
//! [flushes](Session::flush): to the server and the store, and only then to the devices.

mod attach;
mod connection;
mod events;
mod handle;
mod handover;
mod networks;
mod parts;
mod registry;
mod settings;

use std::collections::VecDeque;
use std::future::poll_fn;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use tokio::sync::{mpsc, oneshot, watch};

pub(crate) use self::attach::AUTO_AWAY;
pub(crate) use self::handle::Handle;
pub(crate) use self::handover::{Handed, Inheritance, REPLY_TIME};
pub(crate) use self::networks::first_server;
pub(crate) use self::parts::Features;
pub(crate) use self::registry::Registry;
use crate::cx::{Cx, Mail};
use crate::lifecycle::{Leave, Lifecycle};
use crate::saved::Due;
use crate::storage::Written;
use crate::upstream::{Progress, READ_SIZE};

/// How long a session sleeps when nothing is due.
const LONGEST_SLEEP: Duration = Duration::from_secs(60);
/// How long devices have to acknowledge their last lines when the session ends.
const LAST_ACKS: Duration = Duration::from_millis(500);

pub(crate) struct Session {
    cx: Cx,
    features: Features,
    lifecycle: Lifecycle,
    networks: networks::NetworkList,
    handle: Handle,
    registry: Arc<Registry>,
    /// Devices that wait for the login, so that their welcome shows the network as it is.
    arrivals: VecDeque<attach::Newcomer>,
    /// Those who wait for the settings to be read again. Dropping a sender tells them.
    reloads: Vec<oneshot::Sender<()>>,
    ending: Option<Ending>,
    passing: Option<Box<handover::Passing>>,
}

struct Ending {
    reason: &'static str,
    /// Until when devices may acknowledge what they have.
    grace: Instant,
}

enum Stimulus {
    Mail(Mail),
    Upstream(Progress),
    Alarm,
    NetworksChanged,
    Stop,
}

impl Session {
    async fn run(&mut self, mailbox: &mut mpsc::Receiver<Mail>, stop: &mut watch::Receiver<()>) {
        let alarm = tokio::time::sleep(Duration::ZERO);
        tokio::pin!(alarm);
        self.steer(|step| step.connect());
        loop {
            self.flush().await;
            if self.go_on_passing() {
                continue;
            }
            if self.has_ended() {
                break;
            }
            // Waking early is harmless, and cheaper than moving the alarm for every message.
            let due = self.next_deadline().into();
            if alarm.is_elapsed() || due < alarm.deadline() {
                alarm.as_mut().reset(due);
            }
            let pause_end = self.cx.upstream.pause_end();
            let listening = pause_end.is_none_or(|end| end <= self.cx.now.instant);
            let stimulus = tokio::select! {
                Some(mail) = mailbox.recv(), if listening => Stimulus::Mail(mail),
                progress = poll_fn(|context| self.cx.upstream.poll(context)) => Stimulus::Upstream(progress),
                () = &mut alarm => Stimulus::Alarm,
                () = self.handle.networks_change() => Stimulus::NetworksChanged,
                _ = stop.changed() => Stimulus::Stop,
            };
            self.cx.now = crate::clock::now();
            match stimulus {
                Stimulus::Mail(mail) => mail(self),
                Stimulus::Upstream(progress) => {
                    // A server that never pauses would otherwise keep this thread for many turns.
                    if matches!(progress, Progress::Read(READ_SIZE)) {
                        tokio::task::yield_now().await;
                    }
                    self.progress(progress)
                }
                Stimulus::Alarm => self.handle_timeout(),
                Stimulus::NetworksChanged => self.networks.stale = true,
                Stimulus::Stop => self.end(crate::voice::STOPPING, Leave::Detach),
            }
            // Boxed, here and below, so that an idle session does not carry their state.
            if !self.reloads.is_empty() {
                Box::pin(self.reload()).await;
                self.reloads = Vec::new();
            }
            if std::mem::take(&mut self.networks.stale) {
                Box::pin(self.announce_networks()).await;
            }
        }
        self.close_devices(self.ending.as_ref().map_or("", |ending| ending.reason));
        self.save_marks();
    }

    /// Ends a turn. A device is attached only with nothing staged, so that it sees each change
    /// either in its burst or after it.
    async fn flush(&mut self) {
        loop {
            self.pump();
            while let Some(work) = self.cx.callbacks.interlude.take() {
                let (lane, user) = (&self.cx.shared.work.messages, self.cx.saved.user.id);
                Box::pin(lane.run_for(user, work)).await(self);
                self.pump();
            }
            let is_ending = self.ending.is_some();
            self.cx.append();
            if is_ending && self.lifecycle.is_idle() {
                self.cx.vouch_for_progress();
            }
            self.save_marks();

            match self.cx.saved.take_due(self.cx.now.instant, is_ending) {
                Some(due) => self.write_and_save(due).await,
                None => self.write(),
            }
            self.features.notifier.release(&mut self.cx);
            self.cx.devices.deliver(self.cx.now.unix_ms);
            self.cx.devices.request_acks(self.cx.now.instant, is_ending);
            if !self.welcome_newcomer() {
                return;
            }
        }
    }

    fn write(&mut self) {
        let cx = &mut self.cx;
        if let Some((_, confirmed)) = cx
            .upstream
            .view()
            .filter(|it| it.is_ready())
            .map(|it| it.confirmations())
        {
            self.features.unconfirmed.confirm(confirmed);
        }
        cx.upstream
            .start_job(&cx.shared.work.messages, cx.saved.user.id);
        let written = cx.upstream.write(cx.now.instant);
        if written > 0 {
            cx.shared.counters.bytes_out.add(written);
        }
    }

    fn save_marks(&mut self) {
        let cx = &mut self.cx;
        cx.devices.save_cursors(&mut cx.saved);
        for mark in cx.saved.take_marks() {
            cx.store.mark(mark);
        }
    }

    /// Stores what this turn has produced. If that fails, chat goes on and users are told.
    ///
    /// Settings go first: a crash must not bring back a resume record or a key's counter that the
    /// server has seen used. Scrollback goes last, so that it delays no message on its way out. But
    /// a held session commits first: what it has sent, it must be able to send again.
    async fn write_and_save(&mut self, Due { writes, commit }: Due) {
        let mut written = None::<Box<Written>>;
        if !writes.is_empty() {
            written = Some(Box::pin(self.cx.store.write(writes)).await.into());
        }
        let (position, mut committed) = (self.cx.progress.position(), Ok(()));
        if position.is_none() {
            self.write();
        }
        if commit {
            // Sessions that woke for the same message share one commit.
            tokio::task::yield_now().await;
            committed = self.cx.store.commit().await;
        }
        if let Some(position) = position {
            if let Some(client) = self
                .cx
                .upstream
                .client()
                .filter(|_| commit && committed.is_ok())
            {
                client.stored(position);
            }
            self.write();
        }
        let cx = &mut self.cx;
        let written = written.map(|it| *it).unwrap_or_default();
        for error in written.refused {
            cx.announce(&format!("A setting was not saved: {error}."));
        }
        let failure = written.failure.or(committed.err());
        let is_failing = failure.is_some();
        if !cx.saved.stored(written.unsaved, is_failing, cx.now.instant) {
            return;
        }
        let text = match &failure {
            None => "Messages and settings are being saved again.".to_owned(),
            Some(error) => {
                format!("Messages and settings are not being saved: {error}. Chat goes on.")
            }
        };
        cx.announce(&text);
        match (cx.shared.store_failing.swap(is_failing, Relaxed), failure) {
            (false, Some(_)) => cx.shared.journal.warn("store", &text),
            (true, None) => cx.shared.journal.info("store", &text),
            _ => {}
        }
    }

    /// Leaves the network and then stops.
    fn end(&mut self, reason: &'static str, how: Leave) {
        let grace = self.cx.now.instant + LAST_ACKS;
        self.ending.get_or_insert(Ending { reason, grace });
        self.handle.retire();
        self.features.transfers.abandon(&mut self.cx, reason);
        self.steer(|step| step.stop(how));
    }

    fn has_ended(&self) -> bool {
        self.ending.as_ref().is_some_and(|ending| {
            self.lifecycle.is_idle()
                && (ending.grace <= self.cx.now.instant || self.cx.devices.all_acknowledged())
        })
    }

    fn handle_timeout(&mut self) {
        let now = self.cx.now;
        if let Some(client) = self.cx.upstream.client() {
            client.handle_timeout(now.instant);
        }
        self.pump();
        self.cx
            .gateway
            .handle_timeout(self.cx.upstream.client(), now);
        if self
            .lifecycle
            .retry_at()
            .is_some_and(|at| at <= now.instant)
        {
            self.steer(|step| step.connect());
        }
        self.cx.devices.release_fences(Some(now.instant));
    }

    fn next_deadline(&self) -> Instant {
        let cx = &self.cx;
        let ahead = |deadline: &Instant| *deadline > cx.now.instant;
        [
            cx.upstream.poll_timeout(),
            cx.upstream.pause_end().filter(ahead),
            cx.gateway.poll_timeout(),
            cx.outbound.deadline().filter(ahead),
            cx.saved.retry_at(),
            cx.devices.fence_deadline(),
            cx.devices.ack_deadline(),
            self.features.notifier.deadline(&cx.saved),
            self.lifecycle.retry_at(),
            self.arrivals.front().map(|newcomer| newcomer.deadline),
            self.passing.as_ref().and_then(|it| it.deadline()),
            self.ending.as_ref().map(|it| it.grace).filter(ahead),
        ]
        .into_iter()
        .flatten()
        .fold(cx.now.instant + LONGEST_SLEEP, Instant::min)
    }
}
