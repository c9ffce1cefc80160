//! Sorts a device's commands into the bouncer's own and those for the gateway.

use std::sync::Arc;

use irc::numeric::*;
use irc::{Caps, Message};
use translate::{Ticket, fold};

use super::Session;
use crate::device::{Outbox, fail};
use crate::service;

/// The specification's bound.
const MAX_LABEL: usize = 64;
/// A short command can have a long answer, so many of them do not all wait for one turn's end.
const MAX_STAGED: usize = 1024;

/// What a device has sent.
pub(crate) enum Input {
    /// A line, or a whole multiline batch.
    Line(Message),
    /// Something with these tags, and why it is not accepted.
    Refused(irc::Tags, Message),
    TooLong,
}

impl Session {
    pub(super) async fn lines(&mut self, outbox: &Arc<Outbox>, inputs: Vec<Input>) {
        for input in inputs {
            let Some(index) = self
                .devices
                .iter()
                .position(|d| Arc::ptr_eq(&d.outbox, outbox))
            else {
                return;
            };
            match input {
                Input::Line(message) if message.command == "QUIT" => {
                    Box::pin(self.flush()).await;
                    outbox.close("goodbye; your SILC session stays up");
                    self.depart(outbox);
                }
                Input::Line(message) if message.command == "CHATHISTORY" => {
                    let ticket = self.open_ticket(index, &message.tags);
                    Box::pin(self.chathistory(ticket, message)).await;
                }
                Input::Line(message) => {
                    let ticket = self.open_ticket(index, &message.tags);
                    self.command(index, ticket, message);
                }
                Input::Refused(tags, reason) => {
                    let ticket = self.open_ticket(index, &tags);
                    self.finish(ticket, reason);
                }
                Input::TooLong => {
                    let ticket = self.open_ticket(index, &irc::Tags::default());
                    self.finish(
                        ticket,
                        self.numeric(ERR_INPUTTOOLONG)
                            .text("Input line was too long"),
                    );
                }
            }
            self.pump();
            if self.staged.len() > MAX_STAGED {
                Box::pin(self.flush()).await;
                tokio::task::yield_now().await;
            }
        }
    }

    fn open_ticket(&mut self, index: usize, tags: &irc::Tags) -> Ticket {
        self.serial += 1;
        let device = &mut self.devices[index];
        let ticket = Ticket {
            device: device.id,
            serial: self.serial,
        };
        let labelled = device
            .caps
            .enabled
            .contains(Caps::LABELED_RESPONSE | Caps::BATCH);
        let label = tags
            .get("label")
            .filter(|label| labelled && (1..=MAX_LABEL).contains(&label.len()));
        device.tickets.open(ticket, label.map(str::to_owned));
        ticket
    }

    fn command(&mut self, index: usize, ticket: Ticket, mut message: Message) {
        let device = &mut self.devices[index];
        let caps = device.caps.enabled;
        let busy = device.tickets.running() > self.bouncer.config().limits.pending_commands;
        let to_service = message
            .get(0)
            .is_some_and(|target| target.starts_with('*') && fold(target) == service::NICK);
        match message.command.as_str() {
            "PONG" => {
                message
                    .params
                    .iter()
                    .for_each(|token| device.cursor.answered(token));
                self.done(ticket);
            }
            "PING" if message.params.is_empty() => {
                self.finish(
                    ticket,
                    self.numeric(ERR_NOORIGIN).text("No origin specified"),
                );
            }
            "PING" => self.ping(ticket, message.params.swap_remove(0), busy),
            _ if busy => self.try_again(ticket, &message.command),
            "CAP" => self.negotiate(index, ticket, &message),
            "PASS" | "USER" => self.finish(
                ticket,
                self.numeric(ERR_ALREADYREGISTERED)
                    .text("You may not reregister"),
            ),
            "AUTHENTICATE" => self.finish(
                ticket,
                self.numeric(ERR_SASLALREADY)
                    .text("You have already authenticated"),
            ),
            "AWAY" => self.away(index, ticket, message),
            "MARKREAD" => self.markread(ticket, &message),
            "SEARCH" => self.search(ticket, &message),
            "BOUNCER" => self.bouncer_command(ticket, &message),
            "SILC" => service::run(self, ticket, &message.params.join(" ")),
            "KEY" => service::run(self, ticket, &format!("key {}", message.params.join(" "))),
            "PRIVMSG" | "NOTICE" if Self::is_dcc(&message) => self.dcc(ticket, &message),
            "PRIVMSG" | "NOTICE" | "TAGMSG" if to_service => {
                self.service_message(ticket, caps, &message)
            }
            "WHOIS" if to_service => self.service_whois(ticket),
            "JOIN" => self.join(ticket, caps, message),
            _ => self.forward(ticket, caps, message),
        }
    }

    pub(super) fn pass_on(&mut self, ticket: Ticket, caps: Caps, message: &Message) {
        let client = self.upstream.client();
        self.gateway
            .command(client, ticket, caps, message, self.now);
    }

    fn negotiate(&mut self, index: usize, ticket: Ticket, message: &Message) {
        let device = &mut self.devices[index];
        let before = device.caps.enabled;
        let replies = device.caps.answer(message, self.gateway.nick());
        let caps = device.caps.enabled;
        self.gateway.set_device(ticket.device, caps, self.now);
        replies
            .into_iter()
            .for_each(|line| self.reply(ticket, line));
        self.done(ticket);
        if !before.contains(Caps::BOUNCER_NETWORKS_NOTIFY) {
            self.follow_networks(ticket.device);
        }
    }

    /// `AWAY *` says that nobody is at this device, which is not the user being away.
    fn away(&mut self, index: usize, ticket: Ticket, message: Message) {
        let device = &mut self.devices[index];
        let (caps, text) = (device.caps.enabled, message.get(0).unwrap_or_default());
        let absent = text == "*" && caps.contains(Caps::PRE_AWAY);
        let was_absent = std::mem::replace(&mut device.absent, absent);
        if absent {
            self.finish(
                ticket,
                self.numeric(RPL_NOWAWAY)
                    .text("This device is marked as unattended"),
            );
        } else if was_absent && text.is_empty() {
            self.finish(
                ticket,
                self.numeric(RPL_UNAWAY)
                    .text("This device is no longer marked as unattended"),
            );
        } else {
            self.forward(ticket, caps, message);
        }
        self.devices_changed();
    }

    /// Commands may hold secrets, so they are never stored, nor shown to another device.
    fn service_message(&mut self, ticket: Ticket, caps: Caps, message: &Message) {
        let text = message.params.get(1..).unwrap_or_default().join(" ");
        if message.command == "TAGMSG" || text.starts_with('\x01') {
            return self.done(ticket);
        }
        if text.contains('\n') {
            return self.finish(
                ticket,
                fail(
                    "PRIVMSG",
                    "INVALID_PARAMS",
                    &[service::NICK],
                    "Send one command at a time",
                ),
            );
        }
        if caps.contains(Caps::ECHO_MESSAGE) {
            let echo = Message::new(&message.command).source(self.gateway.source());
            self.reply(ticket, echo.param(service::NICK).text(&text));
        }
        service::run(self, ticket, &text);
    }

    fn service_whois(&mut self, ticket: Ticket) {
        let source = irc::Source::parse(service::SOURCE);
        let about =
            self.numeric(RPL_WHOISUSER)
                .params([source.nick, source.user, source.host, "*"]);
        self.reply(ticket, about.text("The bouncer's service: /msg *silc help"));
        self.finish(
            ticket,
            self.numeric(RPL_ENDOFWHOIS)
                .param(service::NICK)
                .text("End of /WHOIS list"),
        );
    }
}
