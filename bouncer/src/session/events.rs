//! Passes the client's events to the gateway, and acts on what the gateway gives back.

use silc::Event;
use translate::{Change, Outgoing, Output, Ticket};

use super::Session;
use super::delivery::Item;

impl Session {
    /// Runs the client and the gateway until neither has more to say.
    pub(crate) fn pump(&mut self) {
        let channels = self.channel_count();
        loop {
            if let Some(output) = self.gateway.poll_output() {
                self.output(output);
            } else if let Some(event) = self
                .upstream
                .client()
                .and_then(|client| client.poll_event(self.now.instant))
            {
                self.event(event);
            } else {
                break;
            }
        }
        if self.channel_count() != channels {
            self.publish_status();
        }
    }

    fn channel_count(&self) -> usize {
        self.upstream.view().map_or(0, |it| it.channels().count())
    }

    fn event(&mut self, event: Event) {
        match event {
            Event::Reply { id, result } => match self.waiting.take_reply(id) {
                Some(then) => then(self, result),
                None => self.translate(Event::Reply { id, result }),
            },
            Event::Ready { resumed } => {
                self.translate(event);
                self.ready(resumed);
            }
            Event::Detached(record) => self.detached(record),
            Event::Closed(reason) => {
                self.translate(Event::Closed(reason.clone()));
                self.closed(reason);
            }
            Event::Message { .. } => {
                self.bouncer.0.counters.messages_in.add(1);
                self.translate(event);
            }
            Event::FileOffer { from, offer } => self.file_offered(from, offer),
            Event::AttributesRequested { query, .. } => self.answer_presence(query),
            _ => self.translate(event),
        }
    }

    /// Gives an event to the gateway, and acts on the result.
    pub(crate) fn translate(&mut self, event: Event) {
        let (flags, newcomers) = (self.inspect(&event), self.newcomers(&event));
        self.receive(event, flags);
        while let Some(output) = self.gateway.poll_output() {
            self.output(output);
        }
        newcomers.into_iter().for_each(|peer| self.check_nick(peer));
    }

    #[deny(clippy::wildcard_enum_match_arm)]
    fn output(&mut self, output: Output) {
        match output {
            Output::Reply(ticket @ Ticket { device: 0, .. }, mut line) => {
                self.piece_sent(ticket, Err(line.params.pop().unwrap_or_default()));
            }
            Output::Done(ticket @ Ticket { device: 0, .. }) => self.piece_sent(ticket, Ok(())),
            Output::Reply(ticket, line) => self.reply(ticket, line),
            Output::Done(ticket) => self.done(ticket),
            Output::Record(record, ticket) => self.record(record, ticket),
            Output::Passing(record) => self.show(record, 0, false, None),
            Output::Entered(channel, ticket) => self.entered(&channel, ticket),
            Output::Broadcast { caps, except, line } => {
                self.stage(
                    None,
                    Item::Broadcast {
                        caps,
                        except: except.map(|t| t.device),
                        line,
                    },
                );
            }
            Output::Direct(device, line) => self.stage(None, Item::Direct(device, line)),
            Output::Notice(ticket, text) => match ticket {
                Some(ticket) => self.say(ticket, &text),
                None => self.news(text),
            },
            Output::Remember(change) => self.remember(change),
            Output::Outgoing(outgoing) => self.outgoing(outgoing),
            Output::Resolved(ticket, result) => {
                if let Some(then) = self.waiting.take_resolved(ticket) {
                    then(self, result);
                }
            }
            Output::Addressed(..) | _ => {}
        }
    }

    pub(crate) fn outgoing(&mut self, outgoing: Outgoing) {
        if self
            .upstream
            .pause_end()
            .is_some_and(|end| end <= self.now.instant)
        {
            let reason = "The SILC server is not taking messages";
            return self
                .gateway
                .refuse(self.upstream.client(), outgoing, reason, self.now);
        }
        self.bouncer.0.counters.messages_out.add(1);
        self.send_protected(outgoing);
    }

    #[deny(clippy::wildcard_enum_match_arm)]
    fn remember(&mut self, change: Change) {
        match change {
            Change::Nick(nick) => {
                self.update_network(move |settings| settings.nick = nick.as_str().to_owned());
                self.bouncer.networks_changed(self.user.id);
            }
            Change::Channel { name, passphrase } => self.update_channel(&name, |channel| {
                channel.joined = true;
                channel.passphrase = passphrase.map(|secret| secret.as_bytes().into());
            }),
            Change::Left(name) => self.update_channel(&name, |channel| {
                (channel.joined, channel.passphrase) = (false, None);
            }),
            Change::Preference(key, value) => self.set_preference(&key, value),
            _ => {}
        }
    }
}
