//! What a session has put off: callbacks, slow jobs, and devices that came before the network.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use irc::{Caps, Message};
use silc::GiveBack;
use silc::{PeerId, RequestError, RequestId, Response};
use tokio::sync::oneshot;
use tokio::task::JoinHandle;
use translate::Ticket;

use super::{Arrival, Session};

/// How long a device waits for its welcome, and a command for the network, during a login.
const ARRIVAL_WAIT: Duration = Duration::from_secs(2);
const COMMAND_WAIT: Duration = Duration::from_secs(8);
const MAX_JOBS: usize = 32;
const MAX_HELD: usize = 4096;

type Then<T> = Box<dyn FnOnce(&mut Session, T) + Send>;
type Welcomed = oneshot::Sender<Result<(), String>>;

#[derive(Default)]
pub(super) struct Waiting {
    replies: Vec<(RequestId, Then<Result<Response, RequestError>>)>,
    resolving: Vec<(Ticket, Then<Result<PeerId, String>>)>,
    arrivals: VecDeque<(Instant, Arrival, Welcomed)>,
    commands: VecDeque<(Instant, Ticket, Caps, Message)>,
    last_job: Option<JoinHandle<()>>,
    jobs: usize,
}

impl Waiting {
    pub(super) fn take_reply(
        &mut self,
        id: RequestId,
    ) -> Option<Then<Result<Response, RequestError>>> {
        let index = self.replies.iter().position(|(known, _)| *known == id)?;
        Some(self.replies.swap_remove(index).1)
    }

    pub(super) fn take_resolved(&mut self, ticket: Ticket) -> Option<Then<Result<PeerId, String>>> {
        let index = self
            .resolving
            .iter()
            .position(|(known, _)| *known == ticket)?;
        Some(self.resolving.swap_remove(index).1)
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        let arrival = self.arrivals.front().map(|waiting| waiting.0);
        arrival
            .into_iter()
            .chain(self.commands.front().map(|waiting| waiting.0))
            .min()
    }
}

impl Session {
    /// Takes the reply to a request of our own, which the gateway then never sees.
    pub(crate) fn on_reply(
        &mut self,
        request: RequestId,
        then: impl FnOnce(&mut Self, Result<Response, RequestError>) + Send + 'static,
    ) {
        self.waiting.replies.push((request, Box::new(then)));
    }

    /// Finds the peer with an IRC nick, asking the server if need be. The error is for the user.
    pub(crate) fn resolve(
        &mut self,
        nick: &str,
        then: impl FnOnce(&mut Self, Result<PeerId, String>) + Send + 'static,
    ) {
        let ticket = self.own_ticket();
        self.waiting.resolving.push((ticket, Box::new(then)));
        self.gateway
            .resolve(self.upstream.client(), ticket, nick, self.now);
    }

    /// Runs a future beside the session, and then `then` in it. The caller bounds their number.
    pub(crate) fn defer<T: Send + 'static>(
        &self,
        work: impl Future<Output = T> + Send + 'static,
        then: impl FnOnce(&mut Self, T) + Send + 'static,
    ) -> JoinHandle<()> {
        let handle = self.handle.clone();
        tokio::spawn(async move {
            let result = work.await;
            handle.call(move |session| then(session, result)).await;
        })
    }

    /// Like [`Self::defer`] for a command that takes a while, and then ends its ticket. A session's
    /// jobs run in order and one at a time, so that one user cannot take every worker.
    pub(crate) fn job<T: Send + 'static>(
        &mut self,
        ticket: Ticket,
        work: impl Future<Output = T> + Send + 'static,
        then: impl FnOnce(&mut Self, T) + Send + 'static,
    ) {
        if self.waiting.jobs >= MAX_JOBS {
            return self.try_again(ticket, "SILC");
        }
        self.waiting.jobs += 1;
        let previous = self.waiting.last_job.take();
        let in_turn = async move {
            if let Some(previous) = previous {
                _ = previous.await;
            }
            work.await
        };
        self.waiting.last_job = Some(self.defer(in_turn, move |session, result| {
            session.waiting.jobs -= 1;
            session
                .waiting
                .last_job
                .take_if(|_| session.waiting.jobs == 0);
            then(session, result);
            session.done(ticket);
        }));
    }

    pub(super) fn arrive(&mut self, arrival: Arrival, welcomed: Welcomed) {
        self.upstream.hurry();
        self.waiting
            .arrivals
            .push_back((self.now.instant + ARRIVAL_WAIT, arrival, welcomed));
    }

    /// Gives a command to the gateway, or holds it while the key exchange runs elsewhere.
    pub(crate) fn forward(&mut self, ticket: Ticket, caps: Caps, message: Message) {
        if !self.is_dialing() && self.waiting.commands.is_empty() {
            self.pass_on(ticket, caps, &message);
        } else if self.waiting.commands.len() < MAX_HELD {
            self.waiting.commands.push_back((
                self.now.instant + COMMAND_WAIT,
                ticket,
                caps,
                message,
            ));
        } else {
            self.try_again(ticket, &message.command);
        }
    }

    pub(super) fn release_commands(&mut self) {
        let (hold, now) = (self.is_dialing(), self.now.instant);
        while let Some((_, ticket, caps, message)) =
            self.waiting.commands.pop_front_if(|c| !hold || c.0 <= now)
        {
            self.pass_on(ticket, caps, &message);
            self.pump();
        }
        if !hold {
            self.waiting.commands.give_back();
        }
    }

    /// Welcomes one device whose wait is over, and tells whether there was one.
    pub(super) fn release_arrival(&mut self) -> bool {
        let (hold, now) = (self.is_about_to_connect(), self.now.instant);
        let Some((_, arrival, welcomed)) =
            self.waiting.arrivals.pop_front_if(|a| !hold || a.0 <= now)
        else {
            return false;
        };
        self.waiting.arrivals.give_back();
        if !welcomed.is_closed() {
            _ = welcomed.send(self.attach(arrival));
        }
        true
    }

    fn is_dialing(&self) -> bool {
        self.is_about_to_connect() && self.upstream.view().is_none()
    }
}
