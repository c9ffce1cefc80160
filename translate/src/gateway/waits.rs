//! Unfinished commands: what each waits for, and which must wait their turn.

use std::collections::VecDeque;
use std::mem;
use std::time::{Duration, Instant};

use irc::{Caps, Message};
use silc::GiveBack;
use silc::{ChannelName, Client, MessageId, RequestError, RequestId, Response};

use super::channel_modes::ModeEdit;
use super::failure::{Failure, Subject};
use super::lists::ListEdit;
use super::lookup::Then;
use super::messages::Sending;
use super::server::Question;
use super::service::Errand;
use super::verbs::{Order, Verb};
use super::who::{Refresh, WhoFormat};
use super::{Gateway, MaybeClient, Output, Terms, Ticket};

/// How long a command waits for a login that is under way.
const LOGIN_PATIENCE: Duration = Duration::from_secs(10);

/// Whose command is being worked on. Work of the gateway's own has no ticket.
#[derive(Clone, Copy, Default)]
pub(super) struct Call {
    pub(super) ticket: Option<Ticket>,
    pub(super) caps: Caps,
    pub(super) verb: &'static str,
    /// Without a network, the command waits for the login under way.
    pub(super) patient: bool,
    /// Without them, the session is given each message to send.
    pub(super) terms: Option<Terms>,
    /// Its failure is not reported.
    pub(super) is_quiet: bool,
}

#[derive(Default)]
pub(super) struct Waits {
    open: Vec<(Ticket, Caps)>,
    all: Vec<Wait>,
    parked: VecDeque<Parked>,
}

pub(super) struct Wait {
    pub(super) key: Key,
    pub(super) call: Call,
    pub(super) channel: Option<ChannelName>,
    pub(super) task: Task,
}

/// What is waited for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Key {
    Request(RequestId),
    Message(MessageId),
    /// The session has the message, from this client or, if not `current`, from an earlier one.
    Session {
        current: bool,
    },
    /// The rest of the command.
    Rest,
}

/// What to do then.
pub(super) enum Task {
    /// Nothing, even if it failed.
    Quiet,
    Join {
        retry: Option<Box<silc::JoinOptions>>,
    },
    Rejoin,
    Part,
    Topic,
    OwnModes(Box<ModeEdit>),
    /// Undoing the first step of a failed change of modes.
    Mend,
    Mode(String),
    /// Finding out whether this channel, which we are not on, exists.
    Outside(String),
    /// This failure if someone has the nick, and otherwise 401.
    RefuseIfThere(String, Box<Failure>),
    Refresh(Box<Refresh>),
    Away,
    AwayText(silc::PeerId, super::away::Asked),
    PinnedKey,
    Kick(String),
    Invite(String),
    ShowList(crate::modes::List),
    EditList(Box<ListEdit>),
    Names,
    Who(Box<WhoFormat>),
    List(Vec<String>),
    Nick(silc::Nickname),
    UserModes,
    Lookup(String, Box<Then>),
    Whowas(String, usize),
    Kill(String),
    Oper,
    Ask(Question),
    Errand(Errand),
    /// A message that the session holds.
    Held,
    Send(Box<Sending>),
    Ison(Vec<String>),
    Userhost(Vec<String>),
    Monitor(Vec<String>),
    /// A watch that the router should have already.
    Probe,
    /// The line that ends a listing, whether or not it failed.
    End(Box<Message>),
}

/// A command for one target that has not started.
struct Parked {
    call: Call,
    verb: &'static Verb,
    line: Message,
    channel: Option<ChannelName>,
    /// Set if it waits for the login.
    deadline: Option<Instant>,
}

impl Wait {
    /// When it goes on without the answer.
    fn deadline(&self) -> Option<Instant> {
        match &self.task {
            Task::Refresh(refresh) => refresh.deadline,
            _ => None,
        }
    }
}

impl Waits {
    pub(super) fn due(&self) -> Option<Instant> {
        let parked = self.parked.iter().filter_map(|it| it.deadline);
        parked.chain(self.iter().filter_map(Wait::deadline)).min()
    }

    pub(super) fn iter(&self) -> std::slice::Iter<'_, Wait> {
        self.all.iter()
    }

    pub(super) fn take(&mut self, wanted: impl Fn(&Wait) -> bool) -> Option<Wait> {
        let wait = self.all.remove(self.all.iter().position(wanted)?);
        self.all.give_back();
        Some(wait)
    }

    pub(super) fn count_for(&self, device: u64) -> usize {
        self.calls().filter(|it| it.device == device).count()
    }

    pub(super) fn caps(&self, ticket: Ticket) -> Option<Caps> {
        let open = self.open.iter().find(|(open, _)| *open == ticket);
        open.map(|&(_, caps)| caps)
    }

    pub(super) fn is_joining(&self, channel: &ChannelName) -> bool {
        self.on(channel)
            .any(|wait| matches!(wait.task, Task::Join { .. } | Task::Rejoin))
    }

    fn on(&self, channel: &ChannelName) -> impl Iterator<Item = &Wait> {
        (self.all.iter()).filter(move |wait| wait.channel.as_ref() == Some(channel))
    }

    fn calls(&self) -> impl Iterator<Item = Ticket> {
        let parked = self.parked.iter().map(|it| it.call);
        let calls = self.all.iter().map(|it| it.call).chain(parked);
        calls.filter_map(|call| call.ticket)
    }

    /// Whether a command would overtake an earlier one whose outcome it depends on.
    fn holds_up(&self, channel: &ChannelName, order: Order) -> bool {
        let blocks = |wait: &Wait| match order {
            Order::Message => false,
            Order::Change => matches!(
                wait.task,
                Task::Join { .. }
                    | Task::Rejoin
                    | Task::Part
                    | Task::Held
                    | Task::Send(_)
                    | Task::OwnModes(_)
                    | Task::Mend
                    | Task::Lookup(..)
                    | Task::EditList(_)
            ),
            Order::Query => true,
        };
        self.parked
            .iter()
            .any(|it| it.channel.as_ref() == Some(channel))
            || self.on(channel).any(blocks)
    }
}

impl Gateway {
    pub(super) fn open(&mut self, ticket: Ticket, caps: Caps) {
        if self.waits.caps(ticket).is_none() {
            self.waits.open.push((ticket, caps));
        }
        self.call = Call {
            ticket: Some(ticket),
            caps,
            ..Call::default()
        };
    }

    pub(super) fn wait(&mut self, key: Key, channel: Option<&ChannelName>, task: Task) {
        self.waits.all.push(Wait {
            key,
            call: self.call,
            channel: channel.cloned(),
            task,
        });
    }

    pub(super) fn expect(&mut self, id: RequestId, channel: Option<&ChannelName>, task: Task) {
        self.wait(Key::Request(id), channel, task);
    }

    /// Puts what happens next down to the oldest command on `channel` that could have caused it.
    pub(super) fn credit(&mut self, channel: Option<&ChannelName>, could: fn(&Task) -> bool) {
        let mut waits = self.waits.iter();
        if let Some(wait) = waits.find(|it| it.channel.as_ref() == channel && could(&it.task)) {
            self.call = wait.call;
        }
    }

    /// Runs a command for one target, unless it has to wait for earlier ones or for the login.
    pub(super) fn admit(
        &mut self,
        mut client: MaybeClient,
        verb: &'static Verb,
        line: &Message,
        deadline: Option<Instant>,
    ) {
        let logging_in = client.as_ref().is_some_and(|client| !client.is_ready());
        self.call.verb = verb.name;
        self.call.patient = logging_in && !self.is_due(deadline);
        let place = || {
            let (target, order) = verb.place(line)?;
            Some((self.rooms.parse(target)?, order))
        };
        let is_idle = self.waits.all.is_empty() && self.waits.parked.is_empty();
        let place = if is_idle && !logging_in {
            None
        } else {
            place()
        };
        let held = (place.as_ref()).is_some_and(|(name, order)| self.waits.holds_up(name, *order));
        let deadline = match held {
            true => deadline.filter(|_| self.call.patient),
            false => match (verb.run)(self, client.as_deref_mut(), line) {
                Ok(()) => return,
                Err(Failure::Outside(target)) => return self.refuse_outside(client, target),
                Err(Failure::Offline) if self.call.patient => {
                    deadline.or(self.after(LOGIN_PATIENCE))
                }
                Err(failure) => return self.fail(failure),
            },
        };
        self.waits.parked.push_back(Parked {
            call: self.call,
            verb,
            line: line.clone(),
            channel: place.map(|(name, _)| name),
            deadline,
        });
    }

    /// Goes on with the commands that have waited long enough.
    pub(super) fn expire_waits(&mut self, mut client: MaybeClient) {
        let now = self.clock;
        let is_due = |wait: &Wait| wait.deadline().is_some_and(|due| Some(due) <= now);
        while let Some(wait) = self.waits.take(is_due) {
            self.complete(client.as_deref_mut(), wait, Err(&RequestError::TimedOut));
            if let Some(ticket) = self.call.ticket {
                self.settle(client.as_deref_mut(), ticket);
            }
        }
        self.unpark(client);
    }

    /// Runs the parked commands that nothing holds up any more.
    pub(super) fn unpark(&mut self, mut client: MaybeClient) {
        let mut tickets = Vec::new();
        for parked in mem::take(&mut self.waits.parked) {
            self.call = parked.call;
            let before = self.waits.parked.len();
            self.admit(
                client.as_deref_mut(),
                parked.verb,
                &parked.line,
                parked.deadline,
            );
            if self.waits.parked.len() == before {
                tickets.extend(parked.call.ticket);
            }
        }
        for ticket in tickets {
            self.settle(client.as_deref_mut(), ticket);
        }
        self.call = Call::default();
    }

    /// Ends a command if nothing of it is left.
    pub(super) fn settle(&mut self, client: MaybeClient, ticket: Ticket) {
        let is_ours = |call: &Call| call.ticket == Some(ticket);
        if self
            .waits
            .iter()
            .any(|wait| is_ours(&wait.call) && wait.key != Key::Rest)
            || self.waits.parked.iter().any(|it| is_ours(&it.call))
        {
            return;
        }
        let client = client.as_deref().filter(|client| client.is_ready());
        while let Some(wait) = self.waits.take(|wait| is_ours(&wait.call)) {
            self.call = wait.call;
            match wait.task {
                Task::Ison(nicks) => self.finish_ison(client, &nicks),
                Task::Userhost(nicks) => self.finish_userhost(client, &nicks),
                Task::Monitor(nicks) => self.finish_monitor(&nicks),
                Task::RefuseIfThere(nick, failure) => match self.present(client, &nick) {
                    Some(_) => self.fail(*failure),
                    None => self.fail(Failure::no_such_nick(&nick)),
                },
                Task::End(line) => self.reply_line(*line),
                _ => {}
            }
        }
        let open = &mut self.waits.open;
        if let Some(index) = open.iter().position(|(open, _)| *open == ticket) {
            open.remove(index);
            open.give_back();
            self.out.push_back(Output::Done(ticket));
        }
    }

    /// Ends the command in hand if nothing of it is left, and starts what waited for it.
    pub(super) fn move_on(&mut self, mut client: MaybeClient) {
        if let Some(ticket) = self.call.ticket {
            self.settle(client.as_deref_mut(), ticket);
        }
        if !self.waits.parked.is_empty() {
            self.unpark(client);
        }
    }

    pub(super) fn replied(
        &mut self,
        client: &mut Client,
        id: RequestId,
        result: &Result<Response, RequestError>,
    ) {
        while let Some(wait) = self.waits.take(|wait| wait.key == Key::Request(id)) {
            self.complete(Some(client), wait, result.as_ref());
            if let Some(ticket) = self.call.ticket {
                self.settle(Some(client), ticket);
            }
        }
        self.unpark(Some(client));
    }

    /// Fails all that waits for a client that is gone.
    pub(super) fn abandon_waits(&mut self) {
        for wait in &mut self.waits.all {
            if let Key::Session { current } = &mut wait.key {
                *current = false;
            }
        }
        let is_upstream = |wait: &Wait| matches!(wait.key, Key::Request(_) | Key::Message(_));
        while let Some(wait) = self.waits.take(is_upstream) {
            self.complete(None, wait, Err(&RequestError::NotConnected));
            if let Some(ticket) = self.call.ticket {
                self.settle(None, ticket);
            }
        }
        self.unpark(None);
    }

    fn complete(
        &mut self,
        client: MaybeClient,
        wait: Wait,
        result: Result<&Response, &RequestError>,
    ) {
        self.call = Call {
            patient: false,
            ..wait.call
        };
        let channel = wait.channel.as_ref();
        let outcome = match (wait.task, channel) {
            (Task::Probe, _) if result.is_ok() => return self.renew_watches(client),
            (Task::Lookup(nick, then), _) => self.looked_up(client, &nick, *then, result),
            (Task::Join { retry }, Some(name)) => self.join_ended(client, name, retry, result),
            (Task::Rejoin, Some(name)) => self.rejoin_ended(name, result),
            (Task::Names, Some(name)) => self.names_ended(client, name, result),
            (Task::Who(format), Some(name)) => self.who_ended(client, name, &format, result),
            (Task::ShowList(list), Some(name)) => self.show_list(client.as_deref(), name, list),
            (Task::EditList(edit), Some(name)) => self.list_edited(client, name, *edit, result),
            (Task::Nick(nick), _) => self.nick_ended(client.as_deref(), nick, result),
            (Task::Whowas(nick, count), _) => self.whowas_ended(&nick, count, result),
            (Task::Errand(errand), _) => self.errand_ended(client, errand, result),
            (Task::Send(sending), _) => Err(sending.failure(&RequestError::NotConnected)),
            (Task::OwnModes(edit), Some(name)) => self.own_modes_ended(client, name, *edit, result),
            (Task::Mend, Some(name)) => return self.mend_ended(name, result.err()),
            (Task::Refresh(refresh), _) => return self.refreshed(client.as_deref(), *refresh),
            (Task::Outside(target), _) => Err(Failure::outside(&target, result.err())),
            (Task::PinnedKey, _) => return self.pinned_key_fetched(result),
            (Task::Away, _) => return self.away_ended(result.err()),
            (Task::AwayText(peer, why), _) => {
                return self.away_text_fetched(client.as_deref(), (peer, why), result);
            }
            (Task::Quiet, _) => Ok(()),
            (task, _) => match result {
                Ok(response) => {
                    self.succeeded(task, channel, response);
                    Ok(())
                }
                Err(error) => {
                    let nick = match &task {
                        Task::Mode(nick) | Task::Kick(nick) => nick,
                        Task::Invite(nick) | Task::Kill(nick) => nick,
                        Task::Ask(question) => question.server(),
                        _ => "",
                    };
                    Err(self.refusal(error, Subject { channel, nick }))
                }
            },
        };
        if let Err(failure) = outcome {
            self.fail(failure);
        }
    }

    fn succeeded(&mut self, task: Task, channel: Option<&ChannelName>, response: &Response) {
        match (task, channel, response) {
            (Task::Invite(nick), Some(name), _) => self.invited(&nick, name),
            (Task::List(masks), _, Response::Channels(found)) => self.listed(&masks, found),
            (Task::UserModes, _, &Response::UserModes(modes)) => self.keep_user_modes(modes),
            (Task::Oper, ..) => {
                self.reply(
                    irc::numeric::RPL_YOUREOPER,
                    &[],
                    "You are now a server operator",
                );
            }
            (Task::Ask(question), ..) => self.answered(&question, response),
            _ => {}
        }
    }
}
