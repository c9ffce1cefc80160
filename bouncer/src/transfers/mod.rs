//! A session's transfers: every way for a file on and off the shelf. Each is a task of its own,
//! which ends when its entry is dropped.
//!
//! A file never passes straight from one party to another. It is stored whole first, so neither has
//! to be there when the other is.

mod dcc;
pub(crate) mod offers;
mod outgoing;
mod peer;
mod stream;

use std::sync::Arc;

use bytesize::ByteSize;
use silc::{GiveBack, Offer};
use store::UserId;
use tokio::sync::oneshot;
use tokio::task::JoinHandle;

pub(crate) use self::dcc::Onward;
pub(crate) use self::outgoing::Audience;
use self::stream::{Failure, Meter};
use crate::cx::{Contact, Cx, Mailbox};
use crate::shared::Shared;
use crate::shelf::Shelf;

const MAX_TRANSFERS: usize = 8;
const LAST_NUMBER: &str = "files.last";

#[derive(Default)]
pub(crate) struct Transfers {
    running: Vec<Transfer>,
}

pub(crate) struct Transfer {
    pub(crate) number: u64,
    pub(crate) direction: Direction,
    meter: Arc<Meter>,
    task: JoinHandle<()>,
    /// While it waits to be told where to connect.
    wants_address: Option<(Contact, oneshot::Sender<Offer>)>,
}

/// Which way a transfer goes, with the nick or channel at the other end.
#[derive(Clone)]
pub(crate) enum Direction {
    FromPeer(String),
    ToPeer(String),
    FromDevice,
    ToDevice,
    Message(String),
}

/// What a transfer's task works with.
struct Job {
    number: u64,
    owner: UserId,
    shared: Arc<Shared>,
    meter: Arc<Meter>,
    session: Mailbox,
}

impl Transfers {
    pub(crate) fn running(&self) -> &[Transfer] {
        &self.running
    }

    /// Refuses if no further transfer may start.
    pub(crate) fn check_transfer_room(&self) -> Result<(), String> {
        match self.running.len() < MAX_TRANSFERS {
            true => Ok(()),
            false => Err(format!(
                "{MAX_TRANSFERS} transfers are under way. Wait, or end one with: file close NUMBER"
            )),
        }
    }

    /// Starts a transfer, under its offer's number if it has one. A failure is told as news.
    fn start_transfer<T: Send + 'static, F>(
        &mut self,
        cx: &mut Cx,
        number: Option<u64>,
        direction: Direction,
        meter: Meter,
        work: impl FnOnce(Job) -> F,
        then: impl FnOnce(&mut Self, &mut Cx, T) + Send + 'static,
    ) -> Result<u64, String>
    where
        F: Future<Output = Result<T, Failure>> + Send + 'static,
    {
        self.check_transfer_room()?;
        let number = number.unwrap_or_else(|| next_transfer_number(cx));
        let meter = Arc::new(meter);
        let work = work(Job {
            number,
            owner: cx.saved.user.id,
            shared: cx.shared.clone(),
            meter: meter.clone(),
            session: cx.callbacks.mailbox.clone(),
        });
        let task = cx.defer(work, move |transfers: &mut Self, cx, result| {
            let Some(transfer) = transfers.take_transfer(|it| it.number == number) else {
                return;
            };
            match result {
                Ok(outcome) => then(transfers, cx, outcome),
                Err(failure) => cx.news(transfer.failed(&failure.to_string())),
            }
        });
        self.running.push(Transfer {
            number,
            direction,
            meter,
            task,
            wants_address: None,
        });
        Ok(number)
    }

    /// Removes the newest transfer that is wanted.
    pub(crate) fn take_transfer(&mut self, wanted: impl Fn(&Transfer) -> bool) -> Option<Transfer> {
        let transfers = &mut self.running;
        let transfer = transfers.remove(transfers.iter().rposition(wanted)?);
        transfers.give_back();
        Some(transfer)
    }

    /// Ends the transfers that have, or wait for, a connection to a peer.
    pub(crate) fn end_direct(&mut self, cx: &mut Cx, reason: &str) {
        let is_direct =
            |it: &Transfer| matches!(it.direction, Direction::FromPeer(_) | Direction::ToPeer(_));
        while let Some(transfer) = self.take_transfer(is_direct) {
            cx.news(transfer.failed(reason));
        }
    }

    /// Ends every transfer, and tells the user of each.
    pub(crate) fn abandon(&mut self, cx: &mut Cx, reason: &str) {
        for transfer in std::mem::take(&mut self.running) {
            cx.news(transfer.failed(reason));
        }
    }
}

/// Numbers are never used again, so an old notice cannot lead to accepting a new offer.
fn next_transfer_number(cx: &mut Cx) -> u64 {
    let last = cx
        .saved
        .preference(LAST_NUMBER)
        .and_then(|it| it.parse().ok());
    let number = last.unwrap_or(0_u64).saturating_add(1);
    cx.saved
        .set_preference(LAST_NUMBER, Some(number.to_string()));
    number
}

impl Transfer {
    fn name(&self) -> Option<&str> {
        self.meter.file.get().map(|(name, _)| name.as_str())
    }

    /// What it moves, and where.
    pub(crate) fn title(&self) -> String {
        let name = self.name().unwrap_or("a file");
        match &self.direction {
            Direction::FromPeer(nick) => format!("{name} from {nick}"),
            Direction::ToPeer(nick) => format!("{name} to {nick}"),
            Direction::FromDevice => format!("{name} from your IRC client"),
            Direction::ToDevice => format!("{name} to your IRC client"),
            Direction::Message(target) => format!("{name} as a message to {target}"),
        }
    }

    pub(crate) fn progress(&self) -> String {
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
    fn shelf(&self) -> &Shelf {
        &self.shared.shelf
    }

    /// Runs `ask` in the session, which answers then or later.
    async fn ask<T: Send + 'static>(
        &self,
        ask: impl FnOnce(&mut Transfers, &mut Cx, oneshot::Sender<Result<T, String>>) + Send + 'static,
    ) -> Result<T, Failure> {
        let (reply, answer) = oneshot::channel();
        self.session.call(|part, cx| ask(part, cx, reply)).await;
        let answer = answer.await;
        let answer = answer.unwrap_or_else(|_| Err("the connection to the server was lost".into()));
        answer.map_err(Failure::Session)
    }
}
