//! The client's slow work. Without [`ClientConfig::offload`](super::ClientConfig::offload) it is
//! done on the spot. With it, it is handed out one job at a time, and order is kept in two ways:
//! what is to be signed waits in its lane of the sequencer, and no input is read during other work.

use std::time::Instant;

use rand::SeedableRng;
use rand::rngs::StdRng;

use super::backlog::Item;
use super::message::Draft;
use super::private::{ExchangeResult, ExchangeStep};
use super::proof::{Proofs, Statement};
use super::{Client, Event, MessageId};
use crate::auth::AuthPayload;
use crate::job::Loan;
use crate::link::AuthSigner;
use crate::message::Plaintext;
use crate::{Job, JobResult, KeyError, KeyPair, Message, PublicKey, SealError, Signature};

#[derive(Default)]
pub(super) struct Jobs {
    loan: Loan,
    /// Work that the input waits for, until it is handed out.
    next: Option<Box<Task>>,
    /// The job that is out is such work.
    holds_input: bool,
    /// The connection has ended behind the input that waits.
    pub(super) eof: bool,
    pub(super) proofs: Proofs,
    /// The message that all events wait for, with the key to try until that is handed out.
    pub(super) unverified: Option<Box<(Event, Option<PublicKey>)>>,
}

impl Jobs {
    pub(super) fn is_idle(&self) -> bool {
        !self.loan.is_out() && self.next.is_none() && self.unverified.is_none()
    }
}

pub(super) enum Task {
    Login(AuthSigner),
    Prove(Statement),
    Sign(MessageId, Message),
    Verify(Signature, PublicKey),
    Exchange(Box<ExchangeStep>),
}

enum Done {
    Login(Result<Vec<u8>, KeyError>),
    Proved(Statement, Result<AuthPayload, KeyError>),
    Signed(MessageId, Result<Plaintext, SealError>),
    Verified(Signature),
    Exchanged(Box<ExchangeResult>),
}

/// Slow work, for a caller that has set [`ClientConfig::offload`](super::ClientConfig::offload).
impl Client {
    /// Work to run elsewhere and bring to [`handle_job`](Self::handle_job). Only one job is out at
    /// a time. Ask whenever you take the output.
    pub fn poll_job(&mut self) -> Option<Job> {
        if !self.config.offload || self.is_closed() {
            return None;
        }
        if self.jobs.loan.is_out() || self.link.has_job_out() {
            return None;
        }
        if let Some(job) = self.link.poll_job() {
            return Some(job);
        }
        self.jobs.holds_input = self.jobs.next.is_some();
        let task = self.next_task()?;
        let (pair, mut rng) = (self.key_pair().clone(), StdRng::from_rng(&mut self.rng));
        Some(self.jobs.loan.lend(move || task.run(&pair, &mut rng)))
    }

    /// Takes a job back, and goes on with all that waited for it.
    pub fn handle_job(&mut self, result: JobResult, now: Instant) {
        self.set_time(now);
        if self.is_closed() {
            return;
        }
        if !self.jobs.loan.awaits(&result) {
            self.link.handle_job(result);
        } else if let Some(done) = self.jobs.loan.take_back(result) {
            self.jobs.holds_input = false;
            self.conclude_task(done);
        }
        self.read_input();
        if self.jobs.eof {
            self.handle_eof(now);
        }
    }

    /// `false` while input would only pile up behind a job. Leave it in the socket until then.
    pub fn wants_input(&self) -> bool {
        !self.is_input_held()
            && self.jobs.unverified.is_none()
            && !self.parked.as_ref().is_some_and(|it| it.is_full())
    }

    /// Has the signature of the [`Event::Message`] just polled checked against `key` in a job.
    /// Then this gives `None`, and the same event is the next to be polled, once the job is back.
    /// It gives the event straight back if that has been done, so that
    /// [`Signature::verify`] with this key costs nothing, or if there is nothing to hand out.
    pub fn verify(&mut self, event: Event, key: &PublicKey) -> Option<Event> {
        let is_due = matches!(
            &event,
            Event::Message { signature: Some(it), .. } if !it.is_checked_against(key)
        );
        if !is_due || !self.may_hold_events() || self.jobs.unverified.is_some() {
            return Some(event);
        }
        self.jobs.unverified = Some(Box::new((event, Some(key.clone()))));
        None
    }

    /// Does work that later input depends on.
    pub(super) fn perform(&mut self, task: Task) {
        if self.config.offload {
            self.jobs.next = Some(Box::new(task));
        } else {
            let done = task.run(&self.config.key_pair, &mut self.rng);
            self.conclude_task(done);
        }
    }

    pub(super) fn is_input_held(&self) -> bool {
        self.has_exchange_job() || (!self.link.wants_input() && !self.is_closed())
    }

    /// Whether a step of the login or of a peer's key exchange is being worked out.
    pub(super) fn has_exchange_job(&self) -> bool {
        (self.jobs.next.is_some() || self.jobs.holds_input) && !self.is_closed()
    }

    /// Not once closed, nor for a caller who gives input that is not wanted until the backlog is full.
    pub(super) fn may_hold_events(&self) -> bool {
        self.config.offload && !self.is_closed() && !self.backlog.is_full()
    }

    /// What holds up the most goes first.
    fn next_task(&mut self) -> Option<Task> {
        if let Some(task) = self.jobs.next.take() {
            return Some(*task);
        }
        if let Some((Event::Message { signature, .. }, key)) = self.jobs.unverified.as_deref_mut()
            && let Some(key) = key.take()
        {
            return Some(Task::Verify(signature.clone()?, key));
        }
        if let Some(statement) = self.jobs.proofs.wanted() {
            return Some(Task::Prove(statement));
        }
        let (id, message) = self.sequencer.first_unsigned()?;
        Some(Task::Sign(id, message.clone()))
    }

    fn conclude_task(&mut self, done: Done) {
        let outcome = match done {
            Done::Login(signature) => self.send_signature(signature),
            Done::Proved(statement, proof) if self.is_resuming() => {
                self.send_resume(statement, proof)
            }
            Done::Proved(statement, proof) => return self.jobs.proofs.keep(statement, proof),
            Done::Signed(id, signed) => return self.sequencer.redraft(id, Draft::Finished(signed)),
            Done::Verified(checked) => return self.release_verified(checked),
            // Its news comes ahead of what a held session has read meanwhile.
            Done::Exchanged(result) if self.is_held() => {
                let mut later = std::mem::take(&mut self.backlog);
                self.conclude_step(*result);
                if let Some(Item::Position(position)) =
                    later.pop_if(|it| matches!(it, Item::Position(_)))
                {
                    self.reach(position);
                }
                return self.backlog.append(later);
            }
            Done::Exchanged(result) => return self.conclude_step(*result),
        };
        if let Err(reason) = outcome {
            self.close(reason);
        }
    }

    fn release_verified(&mut self, checked: Signature) {
        let is_handed_out = |held: &mut Box<(_, Option<_>)>| held.1.is_none();
        if let Some((mut event, _)) = self.jobs.unverified.take_if(is_handed_out).map(|it| *it) {
            if let Event::Message { signature, .. } = &mut event {
                *signature = Some(checked);
            }
            self.backlog.push_front(event);
        }
    }
}

impl Task {
    fn run(self, pair: &KeyPair, rng: &mut StdRng) -> Done {
        match self {
            Self::Login(signer) => Done::Login(signer.sign(pair, rng)),
            Self::Prove(statement) => Done::Proved(statement, statement.sign(pair, rng)),
            Self::Sign(id, message) => Done::Signed(id, message.plaintext(Some(pair), rng)),
            Self::Verify(signature, key) => Done::Verified(signature.checked_against(key)),
            Self::Exchange(step) => Done::Exchanged(Box::new(step.run(rng))),
        }
    }
}
