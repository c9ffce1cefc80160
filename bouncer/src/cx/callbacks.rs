//! How a feature goes on later: after a reply of the server, or after work in another task.
//!
//! A callback names the [`Part`] of the session that it needs, and is lent that with the [`Cx`].

use std::any::Any;

use silc::{PeerId, RequestError, RequestId, Response};
use tokio::sync::mpsc;
use tokio::task::JoinHandle;
use translate::Ticket;

use super::Cx;

const MAX_JOBS: usize = 32;

/// Something that the session owns and lends to callbacks; `()` for those that need only the
/// [`Cx`]. The session implements it, so nothing below it has to know its type.
pub(crate) trait Part: 'static {
    fn lend(session: &mut dyn Any) -> (&mut Self, &mut Cx);
}

/// A function to run on the session, in its task.
pub(crate) type Mail = Box<dyn FnOnce(&mut dyn Any) + Send>;
type Then<T> = Box<dyn FnOnce(&mut dyn Any, T) + Send>;

#[derive(Clone)]
pub(crate) struct Mailbox(pub(crate) mpsc::Sender<Mail>);

pub(crate) struct Callbacks {
    pub(crate) mailbox: Mailbox,
    pub(crate) replies: Awaited<RequestId, Result<Response, RequestError>>,
    pub(crate) lookups: Awaited<Ticket, Result<PeerId, String>>,
    /// For the session's own tickets. The error is the text of the gateway's refusal.
    pub(crate) endings: Awaited<Ticket, Result<(), String>>,
    /// Blocking work that the server's next event waits for, and what to do with its result.
    pub(crate) interlude: Option<Box<dyn FnOnce() -> Mail + Send>>,
    /// The tickets of the lines that were performed after the last login.
    scripted: Vec<Ticket>,
    last_job: Option<JoinHandle<()>>,
    jobs: usize,
}

/// Callbacks, each waiting for the `T` of its key.
pub(crate) struct Awaited<K, T>(Vec<(K, Then<T>)>);

impl<K: PartialEq, T> Awaited<K, T> {
    fn add<P: Part>(&mut self, key: K, then: impl FnOnce(&mut P, &mut Cx, T) + Send + 'static) {
        let lend = move |session: &mut dyn Any, value| {
            let (part, cx) = P::lend(session);
            then(part, cx, value);
        };
        self.0.push((key, Box::new(lend)));
    }

    pub(crate) fn take(&mut self, key: K) -> Option<Then<T>> {
        let index = self.0.iter().position(|(known, _)| *known == key)?;
        Some(self.0.swap_remove(index).1)
    }
}

impl Mailbox {
    /// Runs a function in the session's task, unless the session has ended.
    pub(crate) async fn call<P: Part>(&self, call: impl FnOnce(&mut P, &mut Cx) + Send + 'static) {
        _ = self.0.send(mail(call)).await;
    }
}

fn mail<P: Part>(call: impl FnOnce(&mut P, &mut Cx) + Send + 'static) -> Mail {
    Box::new(move |session| {
        let (part, cx) = P::lend(session);
        call(part, cx);
    })
}

impl Callbacks {
    pub(super) fn new(mailbox: Mailbox) -> Self {
        Self {
            mailbox,
            replies: Awaited(Vec::new()),
            lookups: Awaited(Vec::new()),
            endings: Awaited(Vec::new()),
            interlude: None,
            scripted: Vec::new(),
            last_job: None,
            jobs: 0,
        }
    }
}

impl Cx {
    /// Takes the reply to a request of our own, which the gateway then never sees.
    pub(crate) fn on_reply<P: Part>(
        &mut self,
        request: RequestId,
        then: impl FnOnce(&mut P, &mut Self, Result<Response, RequestError>) + Send + 'static,
    ) {
        self.callbacks.replies.add(request, then);
    }

    /// Finds the peer with an IRC nick, asking the server if need be. The error is for the user.
    pub(crate) fn resolve<P: Part>(
        &mut self,
        nick: &str,
        then: impl FnOnce(&mut P, &mut Self, Result<PeerId, String>) + Send + 'static,
    ) {
        let ticket = self.devices.ticket(None);
        self.callbacks.lookups.add(ticket, then);
        self.gateway
            .resolve(self.upstream.client(), ticket, nick, self.now);
    }

    /// A ticket for something that the session asks of the gateway, and what to do when it ends.
    pub(crate) fn own_ticket(
        &mut self,
        then: impl FnOnce(&mut Self, Result<(), String>) + Send + 'static,
    ) -> Ticket {
        let ticket = self.devices.ticket(None);
        self.callbacks
            .endings
            .add(ticket, |(), cx, result| then(cx, result));
        ticket
    }

    /// Like [`Self::own_ticket`] for a performed line. What it sends stays out of the scrollback,
    /// and what the service answers goes to the attached devices.
    pub(crate) fn scripted_ticket(
        &mut self,
        then: impl FnOnce(&mut Self, Result<(), String>) + Send + 'static,
    ) -> Ticket {
        let ticket = self.devices.ticket(None);
        self.devices.watch(ticket);
        self.callbacks.endings.add(ticket, move |(), cx, result| {
            // After a failure, the gateway has yet to end the ticket.
            if result.is_ok() {
                cx.devices.done(ticket);
            }
            then(cx, result);
        });
        self.callbacks.scripted.push(ticket);
        ticket
    }

    pub(super) fn is_scripted(&self, ticket: Ticket) -> bool {
        self.callbacks.scripted.contains(&ticket)
    }

    /// Forgets those tickets. The ones that the service has ended still have their callbacks.
    pub(crate) fn end_script(&mut self) {
        self.devices.unwatch();
        for ticket in std::mem::take(&mut self.callbacks.scripted) {
            self.callbacks.endings.take(ticket);
        }
    }

    /// Finishes an event of the server with blocking work, on another thread. The session waits for
    /// it, so that events keep their order, and other sessions go on. Once for each event at most.
    pub(crate) fn interlude<P: Part, T: Send + 'static>(
        &mut self,
        work: impl FnOnce() -> T + Send + 'static,
        then: impl FnOnce(&mut P, &mut Self, T) + Send + 'static,
    ) {
        self.callbacks.interlude = Some(Box::new(|| {
            let result = work();
            mail(|part, cx| then(part, cx, result))
        }));
    }

    /// Runs a future beside the session, and then `then` in it. The caller bounds their number.
    pub(crate) fn defer<P: Part, T: Send + 'static>(
        &self,
        work: impl Future<Output = T> + Send + 'static,
        then: impl FnOnce(&mut P, &mut Self, T) + Send + 'static,
    ) -> JoinHandle<()> {
        let mailbox = self.callbacks.mailbox.clone();
        tokio::spawn(async move {
            let result = work.await;
            mailbox.call(move |part, cx| then(part, cx, result)).await;
        })
    }

    /// Like [`Self::defer`] for a command that takes a while, and then ends its ticket. A session's
    /// jobs run in order and one at a time, so that one user cannot take every worker.
    pub(crate) fn job<P: Part, T: Send + 'static>(
        &mut self,
        ticket: Ticket,
        work: impl Future<Output = T> + Send + 'static,
        then: impl FnOnce(&mut P, &mut Self, T) + Send + 'static,
    ) {
        if self.callbacks.jobs >= MAX_JOBS {
            return self.try_again(ticket, "SILC");
        }
        // It may read the scrollback.
        self.append();
        self.callbacks.jobs += 1;
        let previous = self.callbacks.last_job.take();
        let in_turn = async move {
            if let Some(previous) = previous {
                _ = previous.await;
            }
            work.await
        };
        self.callbacks.last_job = Some(self.defer(in_turn, move |part, cx, result| {
            cx.callbacks.jobs -= 1;
            cx.callbacks.last_job.take_if(|_| cx.callbacks.jobs == 0);
            then(part, cx, result);
            cx.devices.done(ticket);
        }));
    }
}
