//! How other tasks reach a session.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::Duration;

use parking_lot::Mutex;
use store::{NetworkId, UserId};
use tokio::sync::{Notify, mpsc, oneshot};

use super::{Arrival, Input, Session};
use crate::device::Outbox;
use crate::{Bouncer, SessionStatus};

/// Senders wait when it is full, which slows a flooding device and nobody else.
const MAILBOX: usize = 2;
const RESTART_AFTER: Duration = Duration::from_secs(30);

#[derive(Clone)]
pub(crate) struct Handle(Arc<Inner>);

struct Inner {
    /// Boxed, since the channel sets aside room for 32.
    mailbox: mpsc::Sender<Box<Mail>>,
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
    let post = Post {
        bouncer,
        user,
        handle: own,
    };
    tokio::spawn(async move {
        // Taken whole, so that a panic drops it while unwinding.
        let post = post;
        let bouncer = &post.bouncer;
        match Box::pin(Session::load(bouncer, &post.handle, user)).await {
            Ok(Some(mut session)) if bouncer.is_running() => {
                session.run(&mut mailbox, &mut stop).await
            }
            Ok(_) => {}
            Err(reason) => post.restart(&format!("cannot start a session: {reason}")),
        }
    });
    handle
}

/// A session's place in the registry, which a new session takes if this one fails.
struct Post {
    bouncer: Bouncer,
    user: UserId,
    handle: Handle,
}

impl Post {
    fn restart(&self, cause: &str) {
        self.bouncer.0.journal.warn("session", cause);
        let (bouncer, user, network) = (self.bouncer.clone(), self.user, self.handle.network());
        tokio::spawn(async move {
            tokio::time::sleep(RESTART_AFTER).await;
            if bouncer.is_running() {
                bouncer.session(user, network);
            }
        });
    }
}

impl Drop for Post {
    fn drop(&mut self) {
        self.bouncer.0.sessions.remove(self.user, &self.handle);
        if std::thread::panicking() {
            self.restart("a session failed and will start again; please report this as a bug");
        }
    }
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
            .send(Mail::Call(Box::new(call)).into())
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
        _ = self.0.mailbox.send(Mail::Reload(done).into()).await;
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
            .send(Mail::Lines(outbox.clone(), lines).into())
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Operation, Password};

    #[tokio::test(start_paused = true)]
    async fn a_session_that_panics_is_started_again() {
        let directory = tempfile::tempdir().unwrap();
        let store = store::Store::open(directory.path(), None).unwrap();
        let mut config = config::Config::default();
        (config.crypto.rsa_bits, config.server.enabled) = (2048, false);
        let bouncer = Bouncer::new(config, store.clone(), None);
        bouncer.start().await.unwrap();
        let add = Operation::AddUser {
            name: "me".into(),
            password: Password::from("correct-horse"),
            admin: false,
        };
        bouncer.execute(add).await.unwrap();
        let user = store.user_by_name("me").unwrap().unwrap().id;

        let failed = bouncer.session(user, None);
        assert_eq!(failed.ask::<()>(|_| panic!("a bug")).await, None);
        tokio::time::sleep(2 * RESTART_AFTER).await;
        let [restarted] = &bouncer.0.sessions.of(user)[..] else {
            panic!("not one session");
        };
        assert_eq!(
            restarted.ask(|session| session.is_lobby()).await,
            Some(true)
        );
    }
}
