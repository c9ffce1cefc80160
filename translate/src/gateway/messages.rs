//! PRIVMSG and NOTICE, both ways.

use irc::numeric::*;
use irc::{Caps, Message};
use silc::{ChannelName, Client, Delivery, MessageFlags, MessageId, Peer, PeerId};
use silc::{Protection, SendError, UserModes};

use super::burst::room_after;
use super::failure::{CommandResult, Failure, OFFLINE, ready, sentence};
use super::lookup::Then;
use super::remarks::announce;
use super::roster::Notes;
use super::waits::{Call, Key, Task};
use super::{Gateway, MaybeClient, Now, Outgoing, Output, Recipient, Terms, ctcp, picture};
use crate::remark::Remark;
use crate::{Flags, Kind, MAX_TEXT, Referent, lines, marks};

/// What a device wants to say.
pub(super) struct Draft {
    kind: Kind,
    text: String,
    /// The message that it answers, reacts to or takes back.
    about: Option<Box<Referent>>,
}

/// A message that the client has, and what to record once it has left.
pub(super) struct Sending {
    to: Recipient,
    target: String,
    kind: Kind,
    text: Option<String>,
    flags: Flags,
    about: Option<Box<Referent>>,
}

/// What someone said.
pub(super) struct Incoming {
    pub(super) from: PeerId,
    pub(super) channel: Option<ChannelName>,
    pub(super) kind: MessageFlags,
    pub(super) text: String,
    /// In place of text.
    pub(super) remark: Option<Box<Remark>>,
    pub(super) flags: Flags,
}

impl Draft {
    pub(super) fn remark(remark: Remark, about: Option<Referent>) -> Self {
        Self {
            kind: remark.kind,
            text: remark.text,
            about: about.map(Box::new),
        }
    }
}

impl Sending {
    pub(super) fn failure(&self, error: &impl ToString) -> Failure {
        cannot_send(&self.target, &sentence(error))
    }
}

pub(super) fn cannot_send(target: &str, reason: &str) -> Failure {
    Failure::new(
        ERR_CANNOTSENDTOCHAN,
        &[target],
        format!("Not sent: {reason}"),
    )
}

/// Whether the server would drop messages to a peer, if their modes are still these.
pub(super) fn may_be_deaf(peer: &Peer) -> bool {
    is_out_of_reach(peer.modes()) || peer.modes().contains(UserModes::BLOCK_PRIVATE_MESSAGES)
}

/// Whether someone with these modes is detached, and nothing is held for them.
pub(super) fn is_out_of_reach(modes: UserModes) -> bool {
    modes.contains(UserModes::DETACHED) && !modes.contains(silc::hold::HELD)
}

impl Gateway {
    /// Sends a message from [`Output::Outgoing`], or one of the session's own making. Its ticket
    /// gets the record or an error, and in the end [`Output::Done`].
    pub fn send(&mut self, client: MaybeClient, outgoing: Outgoing, now: Now) {
        self.send_on(client, outgoing, None, now);
    }

    /// Like [`send`](Self::send), and first checks the message against these terms, if any.
    pub fn send_on(
        &mut self,
        mut client: MaybeClient,
        outgoing: Outgoing,
        terms: Option<Terms>,
        now: Now,
    ) {
        self.begin(now);
        let outcome = match (self.reclaim(&outgoing), ready(client.as_deref_mut()), terms) {
            (true, Ok(client), Some(terms)) => self.transmit_on(client, outgoing, None, terms),
            (true, Ok(client), None) => self.transmit(client, outgoing, None),
            _ => Err(cannot_send(
                &self.recipient_label(None, &outgoing.to),
                OFFLINE,
            )),
        };
        if let Err(failure) = outcome {
            self.fail(failure);
        }
        self.move_on(client);
    }

    /// Drops a message from [`Output::Outgoing`], and tells its sender why.
    pub fn refuse(&mut self, client: MaybeClient, outgoing: Outgoing, reason: &str, now: Now) {
        self.begin(now);
        let is_current = self.reclaim(&outgoing);
        let target = self.recipient_label(client.as_deref().filter(|_| is_current), &outgoing.to);
        self.fail(cannot_send(&target, reason));
        self.move_on(client);
    }

    pub(super) fn privmsg(&mut self, client: MaybeClient, line: &Message) -> CommandResult {
        let Some(target) = line.get(0).filter(|target| !target.is_empty()) else {
            let text = format!("No recipient given ({})", line.command);
            return Err(Failure::new(ERR_NORECIPIENT, &[], text));
        };
        let Some(text) = line.get(1).filter(|text| !text.is_empty()) else {
            return Err(Failure::new(ERR_NOTEXTTOSEND, &[], "No text to send"));
        };
        if text.len() > MAX_TEXT {
            let text = format!("Not sent: a message holds at most {MAX_TEXT} bytes");
            return Err(Failure::new(ERR_INPUTTOOLONG, &[], text));
        }
        let (kind, text) = match (line.command.as_str(), ctcp::parse(text)) {
            ("NOTICE", _) => (Kind::Notice, text),
            (_, Some(("ACTION", action))) => (Kind::Action, action),
            _ => (Kind::Privmsg, text),
        };
        let draft = Draft {
            kind,
            text: text.to_owned(),
            about: Referent::of(line)
                .filter(|_| self.settings.tags)
                .map(Box::new),
        };
        self.address(client, target, draft)
    }

    pub(super) fn address(
        &mut self,
        client: MaybeClient,
        target: &str,
        draft: Draft,
    ) -> CommandResult {
        let client = ready(client).map_err(|failure| match self.call.patient {
            true => failure,
            false => cannot_send(target, OFFLINE),
        })?;
        if !target.starts_with('#') {
            return self.with_peer(client, target, Then::Say(draft));
        }
        let name = self.rooms.parse(target);
        let name = name.ok_or_else(|| Failure::no_such_channel(target))?;
        self.say(client, Recipient::Channel(name), draft)
    }

    pub(super) fn say_to(
        &mut self,
        client: &mut Client,
        peer: PeerId,
        draft: Draft,
    ) -> CommandResult {
        if peer != client.me() && is_out_of_reach(client.peer(peer).modes()) {
            let reason = "They are detached, and the server keeps no messages for them";
            return Err(cannot_send(&self.nick_of(client, peer), reason));
        }
        self.say(client, Recipient::Peer(peer), draft)
    }

    pub(super) fn sent(
        &mut self,
        client: &mut Client,
        id: MessageId,
        result: Result<Protection, SendError>,
    ) {
        let Some(wait) = self.waits.take(|wait| wait.key == Key::Message(id)) else {
            return;
        };
        self.call = wait.call;
        if let Task::Send(sending) = wait.task
            && let Err(failure) = self.conclude(client, *sending, result)
        {
            self.fail(failure);
        }
        self.move_on(Some(client));
    }

    pub(super) fn receive(&mut self, client: &Client, mut incoming: Incoming) {
        let from = incoming.from;
        let target = match &incoming.channel {
            Some(name) => self.rooms.live_label(name),
            None => Some(self.nick_of(client, from)),
        };
        let Some(target) = target else { return };
        self.roster.confirm(from);
        if incoming.remark.is_some() {
            return self.hear_remark(client, incoming, target);
        }
        let reference = self.announcement(&incoming);
        let is_automatic = MessageFlags::NOTICE | MessageFlags::AUTOREPLY;
        let mut kind = match incoming.kind {
            flags if flags.contains(MessageFlags::ACTION) => Kind::Action,
            flags if flags.intersects(is_automatic) => Kind::Notice,
            _ => Kind::Privmsg,
        };
        match ctcp::parse(&incoming.text) {
            Some(("ACTION", action)) if kind == Kind::Privmsg => {
                (kind, incoming.text) = (Kind::Action, action.to_owned());
            }
            Some(_) if kind == Kind::Privmsg => return self.answer_ctcp(client, &incoming),
            Some(_) if kind == Kind::Notice && self.relay_ctcp(client, &incoming) => return,
            _ => {}
        }
        let is_private = incoming.channel.is_none();
        if is_private && self.show_away_reply(client, &target, &incoming) {
            return;
        }
        let mut flags = incoming.flags;
        flags.set(Flags::IMITATION, marks::imitates(&incoming.text));
        let mut record = self.record(client, kind, from, target).text(incoming.text);
        // A message to ourselves comes back as one from a peer.
        record.flags = (record.flags - Flags::OWN) | flags;
        match reference {
            Some(reference) => self.refer(record, reference, false),
            None => self.publish(record),
        }
        if is_private {
            self.roster.note(from, Notes::TALKED);
            if kind != Kind::Notice && !incoming.kind.contains(MessageFlags::NOREPLY) {
                self.tell_away(client, from);
            }
        }
    }

    /// Sends a message that nobody typed, and that is not to be answered.
    pub(super) fn auto_reply(&mut self, peer: PeerId, text: &str, flags: MessageFlags) {
        let mut message = silc::Message::text(text);
        message.flags |= flags | MessageFlags::AUTOREPLY | MessageFlags::NOREPLY;
        self.out.push_back(Output::Outgoing(Outgoing {
            ticket: None,
            to: Recipient::Peer(peer),
            message,
            kind: Kind::Notice,
            text: None,
            flags: Flags::empty(),
        }));
    }

    fn tell_away(&mut self, client: &Client, peer: PeerId) {
        if peer != client.me()
            && !self.roster.has(peer, Notes::TOLD_AWAY)
            && let Some(text) = self.away().map(str::to_owned)
        {
            self.roster.note(peer, Notes::TOLD_AWAY);
            self.auto_reply(peer, &text, MessageFlags::empty());
        }
    }

    /// Shows a partner's short automatic reply as IRC's away message, and tells whether it was one.
    fn show_away_reply(&mut self, client: &Client, nick: &str, incoming: &Incoming) -> bool {
        let kinds = MessageFlags::AUTOREPLY | MessageFlags::NOTICE | MessageFlags::ACTION;
        let is_away = incoming.kind & kinds == MessageFlags::AUTOREPLY
            && self.roster.has(incoming.from, Notes::TALKED)
            && (incoming.flags - Flags::SEALED - Flags::SIGNATURE_VERIFIED).is_empty()
            && incoming.text.len() <= super::own::MAX_AWAY;
        if is_away {
            let line = self.numeric(RPL_AWAY).param(nick).text(&incoming.text);
            self.broadcast(Caps::empty(), line);
            self.away_reply_heard(client, incoming.from, &incoming.text);
        }
        is_away
    }

    /// Sends a message on its command's terms, or without them gives it to the session.
    fn say(&mut self, client: &mut Client, to: Recipient, draft: Draft) -> CommandResult {
        let Draft { kind, text, about } = draft;
        let is_ctcp = matches!(kind, Kind::Privmsg | Kind::Notice) && ctcp::parse(&text).is_some();
        // One record is both the echo and the delivered copy, so the two have one `msgid`.
        if to == Recipient::Peer(client.me()) && !is_ctcp {
            let mut record = self.own_record(kind, self.own.nick.clone()).text(text);
            record.flags.set(Flags::OWN, kind.is_remark());
            about.iter().for_each(|it| record.set_about(&it.msgid));
            self.publish(record);
            return Ok(());
        }
        let mut message = match kind.is_remark() {
            true => Remark {
                kind,
                text: text.clone(),
                reference: about.iter().map(|it| &*it.reference).collect(),
            }
            .encode(),
            false => silc::Message::text(&text),
        };
        message
            .flags
            .set(MessageFlags::ACTION, kind == Kind::Action);
        message
            .flags
            .set(MessageFlags::NOTICE, kind == Kind::Notice);
        let text = if is_ctcp {
            self.echo_ctcp(&self.recipient_label(Some(client), &to), &text);
            if kind == Kind::Privmsg {
                self.expect_ctcp_reply(&to);
            }
            None
        } else {
            Some(text)
        };
        let outgoing = Outgoing {
            ticket: self.call.ticket,
            to,
            message,
            kind,
            text,
            flags: Flags::empty(),
        };
        if let Some(terms) = self.call.terms {
            return self.transmit_on(client, outgoing, about, terms);
        }
        let key = Key::Session { current: true };
        self.wait(key, outgoing.to.channel(), Task::Held);
        self.out.push_back(Output::Outgoing(outgoing));
        Ok(())
    }

    /// It gets no record, which would be its echo.
    fn echo_ctcp(&mut self, target: &str, text: &str) {
        if !self.call.caps.contains(Caps::ECHO_MESSAGE) {
            return;
        }
        let start = Message::new(self.call.verb).source(&self.own.source);
        let mut start = start.param(target);
        let room = room_after(&start);
        if self.call.caps.contains(Caps::SERVER_TIME) {
            start = start.tag("time", crate::format_time(self.unix_ms));
        }
        for piece in lines(text, room).filter(|piece| !piece.text.is_empty()) {
            self.reply_line(start.clone().text(piece.text));
        }
    }

    /// Takes a message back from the session. Returns `false` if it is from an earlier client,
    /// whose handle for a peer would now name someone else.
    fn reclaim(&mut self, outgoing: &Outgoing) -> bool {
        let Some(ticket) = outgoing.ticket else {
            return true;
        };
        let held = self.waits.take(|wait| {
            matches!(wait.task, Task::Held)
                && wait.call.ticket == Some(ticket)
                && wait.channel.as_ref() == outgoing.to.channel()
        });
        let Some(held) = held else {
            self.open(ticket, self.waits.caps(ticket).unwrap_or_default());
            self.call.verb = "PRIVMSG";
            return true;
        };
        self.call = Call {
            patient: false,
            ..held.call
        };
        held.key == Key::Session { current: true } || held.channel.is_some()
    }

    fn transmit_on(
        &mut self,
        client: &mut Client,
        mut outgoing: Outgoing,
        about: Option<Box<Referent>>,
        terms: Terms,
    ) -> CommandResult {
        let refusal = match outgoing.to {
            _ if terms.contains(Terms::CONGESTED) => Some("The SILC server is not taking messages"),
            Recipient::Peer(_) if terms.contains(Terms::KEY_FAILED) => {
                Some("The key before it could not be set")
            }
            ref to => {
                self.out
                    .push_back(Output::Addressed(to.clone(), outgoing.ticket));
                matches!(*to, Recipient::Peer(peer) if self.has_anothers_nick(client, peer))
                    .then_some(
                        "Their key is not the one pinned for this nick; see /msg *silc peer list",
                    )
            }
        };
        if let Some(reason) = refusal {
            return Err(cannot_send(
                &self.recipient_label(Some(client), &outgoing.to),
                reason,
            ));
        }
        // Automatic replies are not signed: anyone could make us compute signatures.
        if terms.contains(Terms::SIGNED)
            && outgoing.ticket.is_some()
            && outgoing.kind != Kind::Typing
        {
            outgoing.message.flags |= MessageFlags::SIGNED;
            outgoing.flags |= Flags::SIGNATURE_VERIFIED;
        }
        self.transmit(client, outgoing, about)
    }

    fn transmit(
        &mut self,
        client: &mut Client,
        outgoing: Outgoing,
        about: Option<Box<Referent>>,
    ) -> CommandResult {
        if let Recipient::Peer(peer) = outgoing.to {
            if outgoing.ticket.is_some() && outgoing.kind != Kind::Typing {
                self.contact(client, peer, true);
            }
            self.nick_of(client, peer);
            self.demand_proof(client, peer, false);
        }
        if let Some(answered) = about.as_ref().filter(|_| outgoing.kind.is_message()) {
            announce(client, &outgoing.to, &outgoing.message, &answered.reference);
        }
        let delivery = match &outgoing.to {
            Recipient::Channel(name) => client.send_channel(name, outgoing.message),
            Recipient::Peer(peer) => client.send_private(*peer, outgoing.message),
        };
        let sending = Sending {
            target: self.recipient_label(Some(client), &outgoing.to),
            to: outgoing.to,
            kind: outgoing.kind,
            text: outgoing.text,
            flags: outgoing.flags,
            about,
        };
        match delivery {
            Ok(Delivery::Queued(id)) => {
                let channel = sending.to.channel().cloned();
                self.wait(
                    Key::Message(id),
                    channel.as_ref(),
                    Task::Send(sending.into()),
                );
                Ok(())
            }
            Ok(Delivery::Sent(protection)) => self.conclude(client, sending, Ok(protection)),
            Ok(_) => self.conclude(client, sending, Ok(Protection::Session)),
            Err(error) => self.conclude(client, sending, Err(error)),
        }
    }

    fn conclude(
        &mut self,
        client: &Client,
        sending: Sending,
        result: Result<Protection, SendError>,
    ) -> CommandResult {
        let protection = result.map_err(|error| match error {
            SendError::PeerGone => Failure::no_such_nick(&sending.target),
            error => sending.failure(&error),
        })?;
        let (mut target, mut address) = (sending.target, String::new());
        match &sending.to {
            Recipient::Channel(name) => {
                // A message that waited for its JOIN was addressed before the spelling was known.
                if let Some(room) = self.rooms.get(name) {
                    target.clone_from(&room.irc_name);
                }
            }
            &Recipient::Peer(peer) => {
                // The exchange that it waited for may have changed their nick.
                if self.roster.contains(peer) {
                    target = self.roster.label(client, peer);
                }
                let known = client.peer(peer);
                address = picture::source(String::new(), known.user(), known.host());
                let modes = known.modes();
                if modes.contains(UserModes::BLOCK_PRIVATE_MESSAGES) && !protection.is_end_to_end()
                {
                    return Err(cannot_send(
                        &target,
                        "They take only messages under a private key",
                    ));
                }
                if sending.text.is_some() {
                    self.roster.note(peer, Notes::TALKED);
                }
            }
        }
        if let Some(text) = sending.text {
            let flags = sending.flags | sealed(protection);
            let mut record = self.own_record(sending.kind, target).subject(address);
            sending
                .about
                .iter()
                .for_each(|it| record.set_about(&it.msgid));
            self.publish(record.text(text).flags(flags));
        }
        Ok(())
    }

    fn recipient_label(&self, client: Option<&Client>, to: &Recipient) -> String {
        match (to, client) {
            (Recipient::Channel(name), _) => self.rooms.label(name),
            (&Recipient::Peer(peer), Some(client)) if peer == client.me() => self.own.nick.clone(),
            (&Recipient::Peer(peer), Some(client)) => self.roster.label(client, peer),
            (Recipient::Peer(_), None) => "*".into(),
        }
    }
}

impl Recipient {
    fn channel(&self) -> Option<&ChannelName> {
        match self {
            Self::Channel(name) => Some(name),
            Self::Peer(_) => None,
        }
    }
}

pub(super) fn sealed(protection: Protection) -> Flags {
    match protection.is_end_to_end() {
        true => Flags::SEALED,
        false => Flags::empty(),
    }
}
