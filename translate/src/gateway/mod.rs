//! The gateway: one session's translator, which outlives its connections.
//!
//! A command either is answered from memory or leaves [`Wait`](waits::Wait)s behind, and is done
//! when it has none left. What devices have been told of each channel is kept while the link is
//! down, so that they can be told the difference afterwards.

mod away;
mod burst;
mod channel_modes;
mod channels;
mod ctcp;
mod doubts;
mod events;
mod failure;
mod folders;
mod interface;
mod lists;
mod lookup;
mod messages;
mod monitor;
mod own;
mod partners;
mod people;
mod picture;
mod pin;
mod pins;
mod remarks;
mod restore;
mod rooms;
mod roster;
mod server;
mod service;
mod verbs;
mod waits;
mod who;

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use irc::{Caps, Message};
use silc::GiveBack;
use silc::{Client, Event, Fingerprint, Nickname, PeerId, UserModes};

pub use self::folders::Folders;
pub use self::interface::{
    Change, Link, MaybeClient, Now, Outgoing, Output, Recipient, Remembered, Service, Settings,
    Terms, Ticket,
};
pub use self::pin::{Pin, PinnedNick};
use self::waits::Call;
use crate::{Flags, Kind, Record};

/// Translates between one user's IRC devices and their SILC client.
///
/// After each call that takes `&mut self`, drain [`poll_output`](Self::poll_output) before passing
/// the next command or event.
#[derive(derive_more::Debug)]
#[debug("Gateway {{ nick: {:?}, .. }}", own.nick)]
pub struct Gateway {
    settings: Settings,
    own: own::Own,
    roster: roster::Roster,
    rooms: rooms::Rooms,
    waits: waits::Waits,
    monitor: monitor::Monitor,
    ctcp: ctcp::Ctcp,
    doubts: doubts::Doubts,
    /// Most sessions never have any.
    asides: Option<Box<Asides>>,
    /// The start of the server's message of the day.
    motd: Option<Box<str>>,
    out: VecDeque<Output>,
    /// The command being worked on, which gets the replies.
    call: Call,
    clock: Option<Instant>,
    unix_ms: i64,
}

/// What peers of the present client have said beside their messages. The most recent is last.
#[derive(Default)]
struct Asides {
    /// The replies whose text has yet to come.
    announced: Vec<(PeerId, Option<silc::ChannelName>, crate::remark::Remark)>,
    away_texts: Vec<(PeerId, Box<str>)>,
}

impl Gateway {
    /// A gateway that is off the network, and on the remembered channels as far as devices know.
    pub fn new(settings: Settings, remembered: Remembered) -> Self {
        Self {
            own: own::Own::new(&settings, &remembered.preferences),
            monitor: monitor::Monitor::new(&remembered.preferences),
            rooms: rooms::Rooms::new(remembered),
            settings,
            roster: roster::Roster::default(),
            waits: waits::Waits::default(),
            ctcp: ctcp::Ctcp::default(),
            doubts: doubts::Doubts::default(),
            asides: None,
            motd: None,
            out: VecDeque::new(),
            call: Call::default(),
            clock: None,
            unix_ms: 0,
        }
    }

    /// Carries out a device's command, which ends in one [`Output::Done`]. A `draft/multiline`
    /// batch is one PRIVMSG or NOTICE whose text holds line feeds.
    pub fn command(
        &mut self,
        mut client: MaybeClient,
        ticket: Ticket,
        caps: Caps,
        line: &Message,
        now: Now,
    ) {
        self.begin(now);
        self.open(ticket, caps);
        self.dispatch(client.as_deref_mut(), line);
        self.settle(client, ticket);
    }

    /// Like [`command`](Self::command), and sends the command's messages on these terms.
    pub fn command_on(
        &mut self,
        mut client: MaybeClient,
        (ticket, caps, terms): (Ticket, Caps, Terms),
        line: &Message,
        now: Now,
    ) {
        self.begin(now);
        self.open(ticket, caps);
        self.call.terms = Some(terms);
        self.dispatch(client.as_deref_mut(), line);
        self.settle(client, ticket);
    }

    /// Takes an event of the client. Replies to requests that others made are ignored.
    pub fn event(&mut self, client: &mut Client, event: Event, now: Now) {
        self.show(client, event, Flags::empty(), None, now);
    }

    /// Like [`event`](Self::event), and shows a message with further flags or other text.
    pub fn show(
        &mut self,
        client: &mut Client,
        event: Event,
        flags: Flags,
        text: Option<String>,
        now: Now,
    ) {
        self.begin(now);
        let newcomers = self.newcomers(client, &event);
        self.translate(client, event, flags, text);
        for peer in newcomers {
            self.check_nick(client, peer);
            self.fetch_pinned_key(client, peer);
        }
    }

    /// When [`handle_timeout`](Self::handle_timeout) is next due.
    pub fn poll_timeout(&self) -> Option<Instant> {
        let due = [
            self.waits.due(),
            self.monitor.due(),
            self.doubts.due(),
            self.rooms.retry_at,
        ];
        due.into_iter().flatten().min()
    }

    /// Does whatever is due. Calling it early does no harm.
    pub fn handle_timeout(&mut self, mut client: MaybeClient, now: Now) {
        self.begin(now);
        if self.is_due(self.rooms.retry_at) {
            self.rooms.retry_at = None;
            if let Ok(client) = failure::ready(client.as_deref_mut()) {
                self.rejoin(client);
            }
        }
        if let Some(client) = client.as_deref() {
            self.end_doubts(client, false);
        }
        self.poll_people(client.as_deref_mut());
        if self.is_due(self.waits.due()) {
            self.expire_waits(client);
        }
    }

    /// The next thing for the session to do.
    pub fn poll_output(&mut self) -> Option<Output> {
        let output = self.out.pop_front();
        if output.is_none() {
            self.out.give_back();
        }
        output
    }

    /// Our IRC nick.
    pub fn nick(&self) -> &str {
        &self.own.nick
    }

    /// Our `nick!user@host`.
    pub fn source(&self) -> &str {
        &self.own.source
    }

    /// The nick to log in with.
    pub fn silc_nick(&self) -> &Nickname {
        &self.settings.nick
    }

    /// A peer's IRC nick, which they are given now if they have none.
    pub fn nick_of(&mut self, client: &Client, peer: PeerId) -> String {
        match peer == client.me() {
            true => self.own.nick.clone(),
            false => self.roster.name(client, peer, &self.own.nick),
        }
    }

    /// A peer's `nick!user@host`.
    fn source_of(&mut self, client: &Client, peer: PeerId) -> String {
        let known = client.peer(peer);
        picture::source(self.nick_of(client, peer), known.user(), known.host())
    }

    /// A peer's `nick!user@host` as devices know it, and with the nick that they chose themselves.
    /// It gives nobody a nick.
    pub fn sources_of(&self, client: &Client, peer: PeerId) -> [String; 2] {
        let known = client.peer(peer);
        [
            self.roster.label(client, peer),
            crate::nick_to_irc(known.nick()),
        ]
        .map(|nick| picture::source(nick, known.user(), known.host()))
    }

    /// The peer in sight who has this IRC nick.
    pub fn peer_of(&self, client: &Client, nick: &str) -> Option<PeerId> {
        match self.is_me(nick) {
            true => Some(client.me()),
            false => self.roster.find(client, nick),
        }
    }

    /// From now on gives this IRC nick only to the holder of `key`, or with `None` to anyone again.
    /// Whoever has it keeps it.
    pub fn reserve(&mut self, nick: &str, key: Option<Fingerprint>) {
        self.roster.pins.reserve(nick, key);
    }

    /// Whether a peer still has a nick that has since been reserved for another key.
    pub fn has_anothers_nick(&mut self, client: &Client, peer: PeerId) -> bool {
        let nick = self.nick_of(client, peer);
        let owner =
            (self.roster.pins.owner_of(&crate::fold(&nick))).filter(|_| peer != client.me());
        owner.is_some_and(|key| Some(key) != client.peer(peer).fingerprint())
    }

    fn begin(&mut self, now: Now) {
        (self.clock, self.unix_ms) = (Some(now.instant), now.unix_ms);
        self.roster.set_time(now.unix_ms);
        self.call = Call::default();
        self.free_lapsed_nicks();
    }

    fn after(&self, delay: Duration) -> Option<Instant> {
        self.clock?.checked_add(delay)
    }

    fn is_due(&self, deadline: Option<Instant>) -> bool {
        deadline.is_some() && deadline <= self.clock
    }

    /// Starts a line from the server to us.
    fn numeric(&self, code: &str) -> Message {
        Message::new(code)
            .source(&self.settings.server_name)
            .param(&self.own.nick)
    }

    fn reply(&mut self, code: &str, params: &[&str], text: &str) {
        self.reply_line(self.numeric(code).params(params.iter().copied()).text(text));
    }

    fn reply_line(&mut self, line: Message) {
        if let Some(ticket) = self.call.ticket {
            self.out.push_back(Output::Reply(ticket, line));
        }
    }

    /// Sends a line to every device with `caps`; to the caller's as a reply.
    fn broadcast(&mut self, caps: Caps, line: Message) {
        let except = self.call.ticket;
        if except.is_some() && self.call.caps.contains(caps) {
            self.reply_line(line.clone());
        }
        self.out.push_back(Output::Broadcast { caps, except, line });
    }

    fn notice(&mut self, text: impl Into<String>) {
        self.out
            .push_back(Output::Notice(self.call.ticket, text.into()));
    }

    fn remember(&mut self, change: Change) {
        self.out.push_back(Output::Remember(change));
    }

    /// A record of something that a peer, or we, did just now.
    fn record(&mut self, client: &Client, kind: Kind, by: PeerId, target: String) -> Record {
        if by == client.me() {
            return self.own_record(kind, target);
        }
        let mut record = Record::new(self.unix_ms, kind, self.source_of(client, by), target);
        self.attribute(client, by, &mut record);
        record.flags(bot_flag(client.peer(by).modes()))
    }

    fn own_record(&self, kind: Kind, target: String) -> Record {
        let flags = Flags::OWN | bot_flag(self.own.shown_modes);
        Record::new(self.unix_ms, kind, &self.own.source, target).flags(flags)
    }

    fn publish(&mut self, record: Record) {
        self.out.push_back(Output::Record(record, self.call.ticket));
    }
}

fn bot_flag(modes: UserModes) -> Flags {
    match modes.contains(UserModes::ROBOT) {
        true => Flags::BOT,
        false => Flags::empty(),
    }
}
