//! How other tasks reach a session.

use std::any::Any;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use parking_lot::Mutex;
use store::NetworkId;
use tokio::sync::{Notify, mpsc, oneshot};

use super::Session;
use crate::SessionStatus;
use crate::attached::Arrival;
use crate::cx::{Mail, Mailbox};

/// Senders wait when it is full, which slows a flooding device and nobody else.
const MAILBOX: usize = 2;

#[derive(Clone)]
pub(crate) struct Handle(Arc<Inner>);

struct Inner {
    mailbox: Mailbox,
    network: Option<NetworkId>,
    retired: AtomicBool,
    networks_changed: Notify,
    status: Mutex<SessionStatus>,
}

impl Handle {
    pub(super) fn new(network: Option<NetworkId>) -> (Self, mpsc::Receiver<Mail>) {
        let (sender, receiver) = mpsc::channel(MAILBOX);
        let inner = Inner {
            mailbox: Mailbox(sender),
            network,
            retired: AtomicBool::new(false),
            networks_changed: Notify::new(),
            status: Mutex::default(),
        };
        (Self(Arc::new(inner)), receiver)
    }

    pub(super) fn mailbox(&self) -> Mailbox {
        self.0.mailbox.clone()
    }

    pub(crate) fn network(&self) -> Option<NetworkId> {
        self.0.network
    }

    pub(crate) fn is(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }

    pub(crate) fn is_alive(&self) -> bool {
        !self.0.retired.load(SeqCst) && !self.0.mailbox.0.is_closed()
    }

    pub(crate) fn status(&self) -> SessionStatus {
        self.0.status.lock().clone()
    }

    pub(crate) async fn ended(&self) {
        self.0.mailbox.0.closed().await;
    }

    /// Runs a function in the session's task. False if the session has ended.
    pub(crate) async fn call(&self, call: impl FnOnce(&mut Session) + Send + 'static) -> bool {
        let mail = |session: &mut dyn Any| call(Session::behind(session));
        self.0.mailbox.0.send(Box::new(mail)).await.is_ok()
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
        self.call(|session| session.reloads.push(done)).await;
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
