//! Sorts a device's commands into the bouncer's own and those for the gateway.

mod chathistory;
mod conversations;
mod dcc;
mod device;
mod markread;
mod metadata;
mod networks;
mod playback;
mod search;
mod service;
mod setname;
mod webpush;

use std::sync::Arc;

use irc::numeric::*;
use irc::{DccSend, Message};
use translate::{Terms, Ticket, fold};

pub(crate) use self::chathistory::chathistory;
pub(crate) use self::playback::{playback, words_for_playback};
use crate::Bouncer;
use crate::cx::{Cx, Part};
use crate::outbox::Outbox;
use crate::remarks::Remarks;
use crate::session::Session;
use crate::voice::SERVICE;

/// What a device has sent.
pub(crate) enum Input {
    /// A line, or a whole multiline batch.
    Line(Message),
    /// Something with these tags, and why it is not accepted.
    Refused(irc::Tags, Message),
    TooLong,
}

/// One command of a device, with all that it may use. Whoever carries it out ends its ticket.
struct Invocation<'a> {
    bouncer: &'a Bouncer,
    session: &'a mut Session,
    ticket: Ticket,
}

impl Invocation<'_> {
    fn cx(&mut self) -> &mut Cx {
        self.session.cx()
    }

    fn part<P: Part>(&mut self) -> (&mut P, &mut Cx) {
        P::lend(self.session)
    }

    /// The account's name.
    fn user(&mut self) -> String {
        self.cx().saved.user.name.clone()
    }
}

/// Carries out lines of the device behind `outbox`, in the session's task.
pub(crate) fn run(
    bouncer: &Bouncer,
    session: &mut Session,
    outbox: &Arc<Outbox>,
    inputs: Vec<Input>,
) {
    for input in inputs {
        let cx = session.cx();
        let Some(device) = cx.devices.behind(outbox) else {
            return;
        };
        match input {
            Input::Line(line) => {
                let ticket = cx.devices.open(device, &line.tags);
                let mut call = Invocation {
                    bouncer,
                    session,
                    ticket,
                };
                dispatch(&mut call, line);
            }
            Input::Refused(tags, reason) => {
                let ticket = cx.devices.open(device, &tags);
                cx.devices.finish(ticket, reason);
            }
            Input::TooLong => {
                let ticket = cx.devices.open(device, &irc::Tags::default());
                cx.finish(ticket, ERR_INPUTTOOLONG, "Input line was too long");
            }
        }
        session.pump();
    }
}

/// Carries out a command of the service that no device has sent.
pub(crate) fn run_service(bouncer: &Bouncer, session: &mut Session, ticket: Ticket, line: &str) {
    let mut call = Invocation {
        bouncer,
        session,
        ticket,
    };
    service::run(&mut call, line);
}

fn dispatch(call: &mut Invocation, mut line: Message) {
    let (ticket, cx) = (call.ticket, call.session.cx());
    let to_service = line
        .get(0)
        .is_some_and(|it| it.starts_with('*') && fold(it) == SERVICE);
    let is_chat = matches!(&*line.command, "PRIVMSG" | "NOTICE") && !to_service;
    let busy = cx.devices.running(ticket) > cx.shared.config.limits.pending_commands
        || (cx.saved.is_full() && !is_chat);
    match line.command.as_str() {
        "PONG" => device::pong(cx, ticket, &line),
        "PING" if line.params.is_empty() => cx.finish(ticket, ERR_NOORIGIN, "No origin specified"),
        "PING" if busy => cx.devices.pong(ticket, line.params.swap_remove(0)),
        "PING" => cx
            .devices
            .fence(ticket, line.params.swap_remove(0), cx.now.instant),
        _ if busy => cx.try_again(ticket, &line.command),
        "CAP" => device::negotiate(call, &line),
        "PASS" | "USER" => cx.finish(ticket, ERR_ALREADYREGISTERED, "You may not reregister"),
        "AUTHENTICATE" => {
            let refusal = cx.numeric(ERR_NEEDMOREPARAMS).param(line.command);
            cx.devices
                .finish(ticket, refusal.text("Not enough parameters"));
        }
        "AWAY" => device::away(call, line),
        "MARKREAD" => markread::run(call, &line),
        "METADATA" => metadata::run(cx, ticket, &line),
        "SETNAME" => setname::run(call, &line),
        "WEBPUSH" => webpush::run(call, &line),
        "SEARCH" => search::run(cx, ticket, &line),
        "BOUNCER" => networks::run(call, &line),
        "SILC" => service::verb(call, "", line.params),
        "KEY" => service::verb(call, "key ", line.params),
        "PRIVMSG" | "NOTICE" if line.get(1).is_some_and(DccSend::is_dcc) => dcc::run(call, &line),
        "PRIVMSG" | "NOTICE" | "TAGMSG" if to_service => service::message(call, line),
        "WHOIS" if to_service => service::whois(cx, ticket),
        "JOIN" => {
            // Joining a hidden channel shows it again.
            for channel in line.get(0).unwrap_or_default().split(',') {
                cx.set_hidden(channel, false);
            }
            cx.forward(ticket, Terms::empty(), line)
        }
        _ => {
            let (remarks, cx) = call.part::<Remarks>();
            remarks.forward(cx, ticket, line);
        }
    }
}
