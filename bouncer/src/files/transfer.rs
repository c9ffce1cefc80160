//! A session's running transfers. Each is a task of its own, which ends when its entry is dropped.

use std::sync::Arc;

use bytesize::ByteSize;
use silc::GiveBack;
use silc::Offer;
use store::UserId;
use tokio::sync::oneshot;
use tokio::task::JoinHandle;
use translate::Ticket;

use super::peer::Contact;
use super::shelf::Shelf;
use super::stream::{Failure, Meter};
use crate::Bouncer;
use crate::session::{Handle, Session};

const MAX_TRANSFERS: usize = 8;
const LAST_NUMBER: &str = "files.last";

pub(super) struct Transfer {
    pub(super) number: u64,
    pub(super) course: Course,
    meter: Arc<Meter>,
    task: JoinHandle<()>,
    /// While it waits to be told where to connect.
    pub(super) wants_address: Option<(Contact, oneshot::Sender<Offer>)>,
    /// While a piece of its MIME message is on its way out.
    pub(super) piece: Option<(Ticket, oneshot::Sender<Result<(), String>>)>,
}

/// Which way a transfer goes, with the nick or channel at the other end.
#[derive(Clone)]
pub(super) enum Course {
    FromPeer(String),
    ToPeer(String),
    FromDevice,
    ToDevice,
    Message(String),
}

/// What a transfer's task works with.
pub(super) struct Job {
    pub(super) number: u64,
    pub(super) owner: UserId,
    pub(super) bouncer: Bouncer,
    pub(super) meter: Arc<Meter>,
    session: Handle,
}

impl Session {
    /// Refuses if no further transfer may start.
    pub(super) fn check_transfer_room(&self) -> Result<(), String> {
        match self.files.transfers.len() < MAX_TRANSFERS {
            true => Ok(()),
            false => Err(format!(
                "{MAX_TRANSFERS} transfers are under way. Wait, or end one with: file close NUMBER"
            )),
        }
    }

    /// Numbers are never used again, so an old notice cannot lead to accepting a new offer.
    pub(super) fn next_transfer_number(&mut self) -> u64 {
        let last = self.preference(LAST_NUMBER).and_then(|it| it.parse().ok());
        let number = last.unwrap_or(0_u64).saturating_add(1);
        self.set_preference(LAST_NUMBER, Some(number.to_string()));
        number
    }

    /// Starts a transfer, under its offer's number if it has one. A failure is told as news.
    pub(super) fn start_transfer<T: Send + 'static, F>(
        &mut self,
        number: Option<u64>,
        course: Course,
        meter: Meter,
        work: impl FnOnce(Job) -> F,
        then: impl FnOnce(&mut Self, T) + Send + 'static,
    ) -> Result<u64, String>
    where
        F: Future<Output = Result<T, Failure>> + Send + 'static,
    {
        self.check_transfer_room()?;
        let number = number.unwrap_or_else(|| self.next_transfer_number());
        let meter = Arc::new(meter);
        let work = work(Job {
            number,
            owner: self.user.id,
            bouncer: self.bouncer.clone(),
            meter: meter.clone(),
            session: self.handle.clone(),
        });
        let task = self.defer(work, move |session, result| {
            let Some(transfer) = session.take_transfer(|it| it.number == number) else {
                return;
            };
            match result {
                Ok(outcome) => then(session, outcome),
                Err(failure) => session.news(transfer.failed(&failure.to_string())),
            }
        });
        self.files.transfers.push(Transfer {
            number,
            course,
            meter,
            task,
            wants_address: None,
            piece: None,
        });
        Ok(number)
    }

    /// Removes the newest transfer that is wanted.
    pub(super) fn take_transfer(&mut self, wanted: impl Fn(&Transfer) -> bool) -> Option<Transfer> {
        let transfers = &mut self.files.transfers;
        let transfer = transfers.remove(transfers.iter().rposition(wanted)?);
        transfers.give_back();
        Some(transfer)
    }

    pub(super) fn transfer_mut(&mut self, number: u64) -> Option<&mut Transfer> {
        let mut transfers = self.files.transfers.iter_mut();
        transfers.find(|transfer| transfer.number == number)
    }

    /// Ends every transfer, and tells the user of each.
    pub(crate) fn abandon_transfers(&mut self, reason: &str) {
        for transfer in std::mem::take(&mut self.files.transfers) {
            self.news(transfer.failed(reason));
        }
    }
}

impl Transfer {
    pub(super) fn name(&self) -> Option<&str> {
        self.meter.file.get().map(|(name, _)| name.as_str())
    }

    /// What it moves, and where.
    pub(super) fn title(&self) -> String {
        let name = self.name().unwrap_or("a file");
        match &self.course {
            Course::FromPeer(nick) => format!("{name} from {nick}"),
            Course::ToPeer(nick) => format!("{name} to {nick}"),
            Course::FromDevice => format!("{name} from your IRC client"),
            Course::ToDevice => format!("{name} to your IRC client"),
            Course::Message(target) => format!("{name} as a message to {target}"),
        }
    }

    pub(super) fn progress(&self) -> String {
        match (self.meter.moved(), self.meter.file.get()) {
            (Some(moved), Some(&(_, size))) => {
                let percent = (u128::from(moved) * 100).checked_div(size.into());
                let (moved, size) = (ByteSize(moved), ByteSize(size));
                format!("{moved} of {size} ({}%)", percent.unwrap_or(100))
            }
            _ => "waiting for the other end".to_owned(),
        }
    }

    fn failed(&self, reason: &str) -> String {
        let reason = reason.trim_end_matches('.');
        format!(
            "Transfer {} ({}) failed: {reason}.",
            self.number,
            self.title()
        )
    }
}

impl Drop for Transfer {
    fn drop(&mut self) {
        self.task.abort();
    }
}

impl Job {
    pub(super) fn shelf(&self) -> &Shelf {
        self.bouncer.shelf()
    }

    /// Runs `ask` in the session, which answers then or later.
    pub(super) async fn ask<T: Send + 'static>(
        &self,
        ask: impl FnOnce(&mut Session, oneshot::Sender<Result<T, String>>) + Send + 'static,
    ) -> Result<T, Failure> {
        let (reply, answer) = oneshot::channel();
        self.session.call(|session| ask(session, reply)).await;
        let answer = answer.await;
        let answer = answer.unwrap_or_else(|_| Err("the connection to the server was lost".into()));
        answer.map_err(Failure::Session)
    }
}
