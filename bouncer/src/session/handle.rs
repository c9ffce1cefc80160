//! How other tasks reach a session.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use parking_lot::Mutex;
use store::{NetworkId, UserId};
use tokio::sync::{Notify, mpsc, oneshot};

use super::{Arrival, Input, Session};
use crate::device::Outbox;
use crate::{Bouncer, SessionStatus};

/// Senders wait when it is full, which slows a flooding device and nobody else.
const MAILBOX: usize = 2;

#[derive(Clone)]
pub(crate) struct Handle(Arc<Inner>);

struct Inner {
    mailbox: mpsc::Sender<Mail>,
    network: Option<NetworkId>,
    retired: AtomicBool,
    networks_changed: Notify,
    status: Mutex<SessionStatus>,
}

pub(super) enum Mail {
    Lines(Arc<Outbox>, Vec<Input>),
    Call(Box<dyn FnOnce(&mut Session) + Send>),
    /// The sender is dropped when it is done.
    Reload(oneshot::Sender<()>),
}

/// Starts a session, which reads its settings from the store and ends when they are gone.
pub(crate) fn spawn(bouncer: Bouncer, user: UserId, network: Option<NetworkId>) -> Handle {
    let (sender, mut mailbox) = mpsc::channel(MAILBOX);
    let handle = Handle(Arc::new(Inner {
        mailbox: sender,
        network,
        retired: AtomicBool::new(false),
        networks_changed: Notify::new(),
        status: Mutex::default(),
    }));
    let (own, mut stop) = (handle.clone(), bouncer.0.tasks.subscribe());
    tokio::spawn(async move {
        match Box::pin(Session::load(&bouncer, &own, user)).await {
            Ok(Some(mut session)) if bouncer.is_running() => {
                session.run(&mut mailbox, &mut stop).await
            }
            Ok(_) => {}
            Err(reason) => bouncer
                .0
                .journal
                .warn("store", &format!("cannot start a session: {reason}")),
        }
        bouncer.0.sessions.remove(user, &own);
    });
    handle
}

impl Handle {
    pub(crate) fn network(&self) -> Option<NetworkId> {
        self.0.network
    }

    pub(crate) fn is(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }

    pub(crate) fn is_alive(&self) -> bool {
        !self.0.retired.load(SeqCst) && !self.0.mailbox.is_closed()
    }

    pub(crate) fn status(&self) -> SessionStatus {
        self.0.status.lock().clone()
    }

    /// Runs a function in the session's task. False if the session has ended.
    pub(crate) async fn call(&self, call: impl FnOnce(&mut Session) + Send + 'static) -> bool {
        self.0
            .mailbox
            .send(Mail::Call(Box::new(call)))
            .await
            .is_ok()
    }

    /// Like [`Self::call`], and waits for the result.
    pub(crate) async fn ask<T: Send + 'static>(
        &self,
        call: impl FnOnce(&mut Session) -> T + Send + 'static,
    ) -> Option<T> {
        let (reply, answer) = oneshot::channel();
        self.call(move |session| _ = reply.send(call(session)))
            .await;
        answer.await.ok()
    }

    /// Waits until the session has read its settings again.
    pub(crate) async fn reload(&self) {
        let (done, waiting) = oneshot::channel();
        _ = self.0.mailbox.send(Mail::Reload(done)).await;
        _ = waiting.await;
    }

    /// Waits until the device has been welcomed.
    pub(crate) async fn attach(&self, arrival: Arrival) -> Result<(), String> {
        let (reply, answer) = oneshot::channel();
        self.call(move |session| session.arrive(arrival, reply))
            .await;
        answer
            .await
            .unwrap_or_else(|_| Err("the session is not running; the log has the cause".into()))
    }

    pub(crate) async fn lines(&self, outbox: &Arc<Outbox>, lines: Vec<Input>) -> bool {
        self.0
            .mailbox
            .send(Mail::Lines(outbox.clone(), lines))
            .await
            .is_ok()
    }

    pub(crate) async fn device_gone(&self, outbox: &Arc<Outbox>) {
        let outbox = outbox.clone();
        self.call(move |session| session.depart(&outbox)).await;
    }

    pub(crate) fn networks_changed(&self) {
        self.0.networks_changed.notify_one();
    }

    pub(super) async fn networks_change(&self) {
        self.0.networks_changed.notified().await;
    }

    /// Lets a new session take this one's place while it ends.
    pub(super) fn retire(&self) {
        self.0.retired.store(true, SeqCst);
    }

    pub(super) fn publish(&self, status: SessionStatus) -> SessionStatus {
        std::mem::replace(&mut self.0.status.lock(), status)
    }
}
