//! CTCP, which SILC carries as plain text. The gateway answers requests itself, since each device
//! would answer too, and again at every replay.

use std::time::{Duration, Instant};

use irc::Message;
use silc::{Client, MessageFlags};

use super::messages::Incoming;
use super::{Gateway, Output, Recipient};
use crate::text::cut;
use crate::{Kind, format_time};

/// At most this many requests, from anyone, are acted on in each window.
const BURST: u8 = 4;
const WINDOW: Duration = Duration::from_secs(10);
/// For how long, and how many times, replies to a device's request are passed to it.
const REPLY_TIME: Duration = Duration::from_secs(60);
const MAX_REPLIES: u16 = 500;
const MAX_ASKED: usize = 16;
const MAX_ARGUMENT: usize = 200;

#[derive(Default)]
pub(super) struct Ctcp {
    window_end: Option<Instant>,
    answered: u8,
    asked: Vec<Asked>,
}

struct Asked {
    device: u64,
    to: Recipient,
    until: Option<Instant>,
    replies: u16,
}

impl Ctcp {
    pub(super) fn forget_requests(&mut self) {
        self.asked = Vec::new();
    }
}

/// The command and argument of a CTCP message. The closing byte is optional.
pub(super) fn parse(text: &str) -> Option<(&str, &str)> {
    let inner = text.strip_prefix('\x01')?;
    let inner = inner.strip_suffix('\x01').unwrap_or(inner);
    let (command, argument) = inner.split_once(' ').unwrap_or((inner, ""));
    let is_word = !command.is_empty() && command.bytes().all(|it| it.is_ascii_alphanumeric());
    is_word.then_some((command, argument))
}

impl Gateway {
    pub(super) fn answer_ctcp(&mut self, client: &Client, request: &Incoming) {
        let Some((command, argument)) = parse(&request.text) else {
            return;
        };
        if self.ctcp.window_end <= self.clock {
            (self.ctcp.window_end, self.ctcp.answered) = (self.after(WINDOW), 0);
        }
        if self.ctcp.answered >= BURST || request.kind.contains(MessageFlags::NOREPLY) {
            return;
        }
        self.ctcp.answered += 1;
        let command = cut(command, 32).to_ascii_uppercase();
        let answer = match command.as_str() {
            "CLIENTINFO" => "ACTION CLIENTINFO PING TIME VERSION".to_owned(),
            "PING" => cut(argument, MAX_ARGUMENT).replace('\x01', ""),
            "TIME" => format_time(self.unix_ms),
            "VERSION" => self.settings.version.clone(),
            _ => {
                let nick = self.nick_of(client, request.from);
                let text = format!("sent a CTCP {command} request, which was not answered");
                let record = self.record(client, Kind::Notice, request.from, nick);
                return self.out.push_back(Output::Passing(record.text(text)));
            }
        };
        let text = format!("\x01{}\x01", format!("{command} {answer}").trim_end());
        self.auto_reply(request.from, &text, MessageFlags::NOTICE);
    }

    pub(super) fn expect_ctcp_reply(&mut self, to: &Recipient) {
        let Some(ticket) = self.call.ticket else {
            return;
        };
        if self.ctcp.asked.len() == MAX_ASKED {
            self.ctcp.asked.remove(0);
        }
        self.ctcp.asked.push(Asked {
            device: ticket.device,
            to: to.clone(),
            until: self.after(REPLY_TIME),
            replies: match to {
                Recipient::Channel(_) => MAX_REPLIES,
                Recipient::Peer(_) => 4,
            },
        });
    }

    /// Passes a reply to the device that last asked its sender, and tells whether there is one.
    pub(super) fn relay_ctcp(&mut self, client: &Client, reply: &Incoming) -> bool {
        let now = self.clock;
        self.ctcp
            .asked
            .retain(|it| it.replies > 0 && it.until > now);
        let reached_them = |asked: &&mut Asked| match &asked.to {
            Recipient::Channel(name) => client.channels_of(reply.from).any(|it| it.name() == name),
            Recipient::Peer(peer) => *peer == reply.from,
        };
        let Some(asked) = self.ctcp.asked.iter_mut().rfind(reached_them) else {
            return false;
        };
        asked.replies -= 1;
        let device = asked.device;
        let line = Message::new("NOTICE").source(self.source_of(client, reply.from));
        let line = line.param(&self.own.nick).text(&reply.text);
        self.out.push_back(Output::Direct(device, line));
        true
    }
}
