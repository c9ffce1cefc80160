//! The way in: passes the client's events through the features to the gateway, and acts on what
//! the gateway gives back.

use silc::Event;
use translate::{Change, Flags, Output, Record, Ticket};

use super::{Features, Session};
use crate::attached::{DeviceId, Seq};
use crate::cx::{Cx, LinkState};
use crate::ignores::Sifted;
use crate::perform::Started;
use crate::saved::Write;

impl Session {
    /// Runs the gateway, the client and the queued commands until none has more to say.
    pub(crate) fn pump(&mut self) {
        let (channels, now) = (self.channel_count(), self.cx.now.instant);
        loop {
            self.drain_gateway();
            if self.cx.callbacks.interlude.is_some() {
                break;
            }
            if let Some(event) = self.cx.upstream.client().and_then(|it| it.poll_event(now)) {
                self.event(event);
            } else if !self.cx.pass_on(self.link_state()) && !self.perform() {
                break;
            }
        }
        if self.channel_count() != channels {
            self.publish_status();
        }
    }

    /// Starts the next line to perform, and tells whether there was one.
    fn perform(&mut self) -> bool {
        let started = self.features.perform.advance(&mut self.cx);
        if let Some(Started::ForService(ticket, command)) = &started {
            self.registry.clone().run_service(self, *ticket, command);
        }
        started.is_some()
    }

    fn link_state(&self) -> LinkState {
        match () {
            () if self.lifecycle.is_dialing() => LinkState::Dialing,
            () if self.lifecycle.is_interrupted(&self.cx.saved) => LinkState::Interrupted,
            () => LinkState::Other,
        }
    }

    fn channel_count(&self) -> usize {
        self.cx
            .upstream
            .view()
            .map_or(0, |it| it.channels().count())
    }

    fn event(&mut self, event: Event) {
        let (features, cx) = (&mut self.features, &mut self.cx);
        let event = match features.ignores.sift(cx, event) {
            Sifted::Heard(event) => event,
            Sifted::Dropped(from) => return features.keys.unheard(cx, from),
        };
        match event {
            Event::Reply { id, result } => match cx.callbacks.replies.take(id) {
                Some(then) => then(self, result),
                None => self.translate(Event::Reply { id, result }),
            },
            Event::Ready { resumed } => {
                self.translate(event);
                self.logged_in(resumed);
                if !resumed && self.lifecycle.stays() {
                    self.features.perform.begin(&mut self.cx);
                }
            }
            Event::Detached(record) => {
                self.steer(|step| step.detached(record.to_bytes().as_bytes().into()))
            }
            Event::Closed(reason) => {
                features.perform.abandon();
                self.translate(Event::Closed(reason.clone()));
                self.link_closed(reason);
            }
            Event::Nick { peer, .. } if cx.upstream.view().is_some_and(|it| it.me() == peer) => {
                self.translate(event);
                self.note_own_id();
            }
            Event::Lost { count, first, last } => {
                self.steer(|step| step.report_loss(count, [first, last]))
            }
            Event::Message { .. } => {
                if let Some(event) = features.keys.check_signature(cx, event) {
                    cx.shared.counters.messages_in.add(1);
                    self.translate(event);
                }
            }
            Event::FileOffer { from, offer } => match features.keys.contact(cx, from, false) {
                Ok(from) => features.transfers.offered(cx, from, offer),
                Err(reason) => cx.news(format!("Ignored the offer of a file. {reason}")),
            },
            Event::AttributesRequested { query, .. } => features.presence.answer(cx, query),
            _ => self.translate(event),
        }
    }

    /// Gives an event to the gateway, with what the features have to say of it.
    fn translate(&mut self, event: Event) {
        self.features.channel_memory.observe(&mut self.cx, &event);
        self.features.access.observe(&mut self.cx, &event);
        let flags = self.features.keys.inspect(&mut self.cx, &event);
        self.features.attachments.show(&mut self.cx, event, flags);
        self.drain_gateway();
    }

    fn drain_gateway(&mut self) {
        // What follows an interlude waits for it.
        while self.cx.callbacks.interlude.is_none()
            && let Some(output) = self.cx.gateway.poll_output()
        {
            self.output(output);
        }
    }

    #[deny(clippy::wildcard_enum_match_arm)]
    fn output(&mut self, output: Output) {
        let cx = &mut self.cx;
        match output {
            Output::Reply(ticket, mut line) if DeviceId::of(ticket).is_none() => {
                let is_error = line.command == "FAIL" || line.command.starts_with(['4', '5']);
                if is_error && let Some(then) = cx.callbacks.endings.take(ticket) {
                    then(self, Err(line.params.pop().unwrap_or_default()));
                }
            }
            Output::Reply(ticket, line) => cx.devices.reply(ticket, line),
            Output::Done(ticket) => match cx.callbacks.endings.take(ticket) {
                Some(then) => then(self, Ok(())),
                None => cx.devices.done(ticket),
            },
            Output::Record(record, ticket) => {
                let is_sent = record.kind.is_message() && record.flags.contains(Flags::OWN);
                if let Some(client) = cx.upstream.view().filter(|_| is_sent) {
                    self.features
                        .unconfirmed
                        .add(&record, client.confirmations());
                }
                self.features.record(cx, record, ticket)
            }
            Output::Refers {
                record,
                reference,
                by_operator,
            } => {
                let find = (self.features.remarks).resolve(cx, record, reference, by_operator);
                cx.interlude(find, |features: &mut Features, cx, found| {
                    found
                        .into_iter()
                        .for_each(|it| features.record(cx, it, None));
                });
            }
            Output::Passing(record) => cx.show(record, Seq::None, None),
            Output::Entered(channel, ticket) => cx.entered(&channel, ticket),
            Output::Broadcast { caps, except, line } => cx.devices.broadcast(caps, except, line),
            Output::Direct(device, line) => {
                if let Some(device) = DeviceId::new(device) {
                    cx.devices.send(device, line);
                }
            }
            Output::Notice(ticket, text) => match ticket {
                Some(ticket) => cx.say(ticket, &text),
                None => cx.news(text),
            },
            Output::Remember(change) => self.remember(change),
            Output::Outgoing(automatic_reply) => cx.send(automatic_reply),
            Output::Addressed(to, _) => {
                cx.shared.counters.messages_out.add(1);
                self.features.keys.addressed(cx, &to);
            }
            Output::Pinned(nick, key) => {
                cx.announce(&format!("Pinned the key of {nick} on first use: {key}"));
            }
            Output::Resolved(ticket, result) => {
                if let Some(then) = cx.callbacks.lookups.take(ticket) {
                    then(self, result);
                }
            }
            _ => {}
        }
    }

    #[deny(clippy::wildcard_enum_match_arm)]
    fn remember(&mut self, change: Change) {
        let saved = &mut self.cx.saved;
        match change {
            Change::Nick(nick) => {
                saved.write(Write::Nick(nick.as_str().to_owned()));
                self.registry.networks_changed(saved.user.id);
            }
            Change::Channel { name, passphrase } => saved.update_channel(&name, |channel| {
                channel.joined = true;
                channel.passphrase = passphrase.map(|secret| secret.as_bytes().into());
            }),
            Change::Left(name) => saved.update_channel(&name, |channel| {
                (channel.joined, channel.passphrase) = (false, None);
            }),
            Change::Preference(key, value) => saved.set_preference(&key, value),
            Change::Pinned(row) => saved.write(Write::Peer {
                nick: row.nick.clone(),
                pin: Some(store::KnownPeer {
                    nick: row.nick,
                    fingerprint: row.fingerprint.to_string(),
                    public_key: row.public_key,
                    verified: row.verified,
                }),
            }),
            Change::Unpinned(nick) => saved.write(Write::Peer { nick, pin: None }),
            _ => {}
        }
    }
}

impl Features {
    /// Stores and shows a record of the gateway's, and has the features take note of it.
    fn record(&mut self, cx: &mut Cx, record: Record, ticket: Option<Ticket>) {
        let seq = cx.keep(&record, ticket);
        self.remarks.note(cx, &record, seq);
        self.notifier.consider(cx, &record, seq);
        cx.show(record, seq, ticket);
    }
}
