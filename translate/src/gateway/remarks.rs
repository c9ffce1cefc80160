//! TAGMSG, REDACT and the tags of a reply, both ways.

use irc::Message;
use irc::numeric::ERR_NORECIPIENT;
use silc::{ChannelName, Client, MemberModes, MessageFlags, PeerId};

use super::failure::{CommandResult, Failure, ready};
use super::messages::{Draft, Incoming};
use super::{Gateway, MaybeClient, Output, Recipient};
use crate::remark::{MAX_REACTION, REACT_TAG, Remark, TYPING_TAG, UNREACT_TAG};
use crate::{Flags, Kind, Record, Referent};

const MAX_ANNOUNCED: usize = 32;

impl Gateway {
    pub(super) fn tagmsg(&mut self, client: MaybeClient, line: &Message) -> CommandResult {
        let Some(target) = line.get(0).filter(|target| !target.is_empty()) else {
            return Err(Failure::new(
                ERR_NORECIPIENT,
                &[],
                "No recipient given (TAGMSG)",
            ));
        };
        if !self.settings.tags {
            return Ok(());
        }
        let (kind, text) = match [REACT_TAG, UNREACT_TAG].map(|key| line.tags.get(key)) {
            [Some(text), None] => (Kind::React, text),
            [None, Some(text)] => (Kind::Unreact, text),
            [None, None] => return self.typing(client, target, line),
            _ => return self.refuse_remark(&["INVALID_PARAMS", target], "Give one reaction"),
        };
        let Some(referent) = Referent::of(line) else {
            let text = "A reaction needs +reply, with a message of this conversation";
            return self.refuse_remark(&["UNKNOWN_MSGID", target], text);
        };
        let Some(remark) = Remark::new(kind, text, &referent.reference) else {
            let text = format!("A reaction holds 1 to {MAX_REACTION} bytes of plain text");
            return self.refuse_remark(&["INVALID_PARAMS", target], &text);
        };
        self.address(client, target, Draft::remark(remark, Some(referent)))
    }

    pub(super) fn redact(&mut self, client: MaybeClient, line: &Message) -> CommandResult {
        let (target, msgid) = (&*line.params[0], &*line.params[1]);
        let channel = target.starts_with('#').then(|| self.rooms.parse(target));
        if channel.is_some() && self.channel_name(target).is_none() {
            return self.refuse_remark(&["INVALID_TARGET", target], "You are not on that channel");
        }
        let reason = line.get(2).unwrap_or_default();
        let found = Referent::of(line).filter(|_| self.settings.tags);
        let found =
            found.and_then(|it| Some((Remark::new(Kind::Redact, reason, &it.reference)?, it)));
        let Some((remark, referent)) = found else {
            let text = "That message is not in the scrollback of this conversation";
            return self.refuse_remark(&["UNKNOWN_MSGID", target, msgid], text);
        };
        let link = client.as_deref().filter(|client| client.is_ready());
        let is_outranked = |it: &Client| !is_operator(it, channel.clone().flatten(), it.me());
        if !referent.is_own && !self.is_me(target) && link.is_some_and(is_outranked) {
            let text = "Only its author or a channel operator can take a message back";
            return self.refuse_remark(&["REDACT_FORBIDDEN", target, msgid], text);
        }
        self.address(client, target, Draft::remark(remark, Some(referent)))
    }

    /// A mark that cannot go now is worth neither a wait nor an error.
    fn typing(&mut self, client: MaybeClient, target: &str, line: &Message) -> CommandResult {
        let state = line.tags.get(TYPING_TAG).or(line.tags.get("+draft/typing"));
        let remark = state.and_then(|state| Remark::new(Kind::Typing, state, ""));
        let (Some(remark), Ok(client)) = (remark, ready(client)) else {
            return Ok(());
        };
        self.call.is_quiet = true;
        self.address(Some(client), target, Draft::remark(remark, None))
    }

    fn refuse_remark(&mut self, words: &[&str], text: &str) -> CommandResult {
        let line = Message::new("FAIL").source(&self.settings.server_name);
        let line = line.param(self.call.verb).params(words.iter().copied());
        self.reply_line(line.text(text));
        Ok(())
    }

    /// Takes a remark, which has come in place of a message.
    pub(super) fn hear_remark(&mut self, client: &Client, heard: Incoming, target: String) {
        let Incoming { from, channel, .. } = heard;
        // A line of text would be shown with a warning, which these have no place for.
        let is_sound = !(heard.flags).intersects(Flags::KEY_MISSING | Flags::SIGNATURE_BAD);
        let Some(remark) = heard.remark.filter(|_| is_sound) else {
            return;
        };
        if remark.kind == Kind::Privmsg {
            let announced = &mut self.asides.get_or_insert_default().announced;
            announced.retain(|(peer, place, _)| (*peer, place) != (from, &channel));
            announced.drain(..announced.len().saturating_sub(MAX_ANNOUNCED - 1));
            return announced.push((from, channel, *remark));
        }
        let record = self.record(client, remark.kind, from, target);
        let record = record.text(remark.text).flags(heard.flags);
        match remark.kind {
            Kind::Typing => self.publish(record),
            _ => self.refer(record, remark.reference, is_operator(client, channel, from)),
        }
    }

    /// The reference of the reply that this message has been announced as, if any.
    pub(super) fn announcement(&mut self, heard: &Incoming) -> Option<String> {
        let announced = &mut self.asides.as_mut()?.announced;
        let is_theirs = |it: &(_, _, _)| it.0 == heard.from && it.1 == heard.channel;
        let (.., remark) = announced.remove(announced.iter().position(is_theirs)?);
        announced.shrink_to_fit();
        (remark.text.parse() == Ok(heard.text.len())).then_some(remark.reference)
    }

    pub(super) fn refer(&mut self, record: Record, reference: String, by_operator: bool) {
        self.out.push_back(Output::Refers {
            record,
            reference,
            by_operator,
        });
    }

    /// Notes who a peer's record is from.
    pub(super) fn attribute(&self, client: &Client, peer: PeerId, record: &mut Record) {
        let Some(key) = client
            .peer(peer)
            .fingerprint()
            .filter(|_| self.settings.tags)
        else {
            return;
        };
        if record.kind != Kind::Invite && (record.kind.is_message() || record.kind.is_remark()) {
            record.set_author(key);
        }
        if let Some(account) = self.account_of(client, peer) {
            record.set_account(account);
        }
    }

    /// The name that a peer's key was first pinned under, which no change of nick moves.
    pub(super) fn account_of(&self, client: &Client, peer: PeerId) -> Option<&str> {
        let pin = self
            .claimed_pin(client, peer)
            .filter(|_| self.settings.tags)?;
        let first = pin.folders.first()?;
        let spelled = pin.nicks().find(|nick| nick.eq_ignore_ascii_case(first));
        Some(spelled.unwrap_or(first))
    }
}

/// Sends what makes the next message a reply. If that cannot leave, neither can the message.
pub(super) fn announce(client: &mut Client, to: &Recipient, next: &silc::Message, reference: &str) {
    let Some(remark) = Remark::new(Kind::Privmsg, &next.data.len().to_string(), reference) else {
        return;
    };
    let mut message = remark.encode();
    message.flags |= next.flags & MessageFlags::SIGNED;
    _ = match to {
        Recipient::Channel(name) => client.send_channel(name, message),
        Recipient::Peer(peer) => client.send_private(*peer, message),
    };
}

fn is_operator(client: &Client, channel: Option<ChannelName>, peer: PeerId) -> bool {
    let rank = channel.and_then(|name| client.channel(&name)?.member(peer));
    rank.is_some_and(|it| it.intersects(MemberModes::OPERATOR | MemberModes::FOUNDER))
}
