//! What the bouncer says to devices: records, answers to commands, and news from `*silc`.

use irc::numeric::RPL_TRYAGAIN;
use irc::{Caps, Message};
use translate::{Flags, Kind, Record, Ticket, format_time};

use super::Cx;
use crate::attached::{DeviceId, Item, Seq};
use crate::records::entry_of;
use crate::voice::{REAL_NAME_WAITS, SERVICE, SERVICE_SOURCE, from_server};

impl Cx {
    /// Stores a record where history is on, and then shows it to every device.
    pub(crate) fn record(&mut self, record: Record, ticket: Option<Ticket>) {
        let seq = self.keep(&record, ticket);
        self.show(record, seq, ticket);
    }

    /// Only stores it.
    pub(crate) fn keep(&mut self, record: &Record, ticket: Option<Ticket>) -> Seq {
        if record.kind == Kind::Typing {
            return Seq::None;
        }
        let is_kept = |name: &String| self.keeps_history() && !self.saved.is_history_off(name);
        let mut conversations = self.gateway.folders_for(record);
        conversations.retain(is_kept);
        // A performed line may hold a password.
        let has_its_words = record.kind.is_message() || record.kind == Kind::Mode;
        if has_its_words && ticket.is_some_and(|it| self.is_scripted(it)) {
            conversations.clear();
        }
        if conversations.is_empty() {
            Seq::Reserved(self.store.reserve())
        } else {
            Seq::Due(self.progress.push(entry_of(record, conversations)))
        }
    }

    pub(crate) fn show(&mut self, record: Record, seq: Seq, ticket: Option<Ticket>) {
        let renames_us = record.kind == Kind::Nick && record.flags.contains(Flags::OWN);
        // A QUIT or NICK has all the channels that it concerns as its target.
        let is_hidden = || record.target.split(' ').all(|it| self.saved.hides(it));
        if !self.devices.all().is_empty() && (renames_us || !is_hidden()) {
            self.devices.stage(ticket, Item::Record(record, seq));
        }
    }

    pub(crate) fn keeps_history(&self) -> bool {
        self.shared.config.history.enabled && self.saved.user.history && !self.saved.is_lobby()
    }

    /// Tells when the network's real name will take effect, if the server still has another.
    pub(crate) fn awaited_real_name(&self) -> Option<String> {
        let client = self.upstream.view().filter(|it| it.is_ready())?;
        let shown = client.peer(client.me()).real_name();
        let wanted = &self.saved.settings().real_name;
        (!wanted.is_empty() && wanted != shown)
            .then(|| format!("Others see the real name {shown:?}. {REAL_NAME_WAITS}"))
    }

    /// A notice from `*silc` that every device gets, now or when it returns.
    pub(crate) fn news(&mut self, text: String) {
        self.news_in(SERVICE, text);
    }

    /// Like [`Self::news`], in a channel.
    pub(crate) fn news_in(&mut self, target: &str, text: String) {
        self.record(self.notice(target, text), None);
    }

    /// A notice from `*silc` for the devices that are attached now.
    pub(crate) fn announce(&mut self, text: &str) {
        self.show(self.notice(SERVICE, text.to_owned()), Seq::None, None);
    }

    /// A notice from `*silc` for one device.
    pub(crate) fn tell(&mut self, device: DeviceId, text: &str) {
        let line = Message::new("NOTICE").source(SERVICE_SOURCE);
        self.devices
            .send(device, line.param(self.gateway.nick()).text(text));
    }

    /// Part of an answer from `*silc`, of any length.
    pub(crate) fn say(&mut self, ticket: Ticket, text: &str) {
        if self.is_scripted(ticket) {
            return self.announce(text);
        }
        let start = Message::new("PRIVMSG")
            .source(SERVICE_SOURCE)
            .param(self.gateway.nick());
        // What is left of a 512-byte line, and no mark that a client would take for CTCP.
        let room = 470_usize.saturating_sub(self.gateway.nick().len()).max(64);
        let text = text.replace('\x01', "\u{2401}");
        for piece in translate::lines(&text, room).filter(|piece| !piece.text.is_empty()) {
            self.devices.reply(ticket, start.clone().text(piece.text));
        }
    }

    /// The echo of a message to one of the bouncer's own nicks, which is not stored.
    pub(crate) fn echo(&mut self, ticket: Ticket, command: &str, to: &str, text: &str) {
        let caps = self.devices.caps(ticket);
        let mut line = Message::new(command).source(self.gateway.source());
        if caps.contains(Caps::SERVER_TIME) {
            line = line.tag("time", format_time(self.now.unix_ms));
        }
        if caps.contains(Caps::ECHO_MESSAGE) {
            self.devices.reply(ticket, line.param(to).text(text));
        }
    }

    /// Ends a command with an answer from `*silc`.
    pub(crate) fn answer(&mut self, ticket: Ticket, text: &str) {
        self.say(ticket, text);
        self.devices.done(ticket);
    }

    /// Starts a numeric reply.
    pub(crate) fn numeric(&self, code: &str) -> Message {
        from_server(code).param(self.gateway.nick())
    }

    pub(crate) fn try_again(&mut self, ticket: Ticket, command: &str) {
        let text = "Too many commands are waiting; try again shortly";
        self.devices
            .finish(ticket, self.numeric(RPL_TRYAGAIN).param(command).text(text));
    }

    /// Ends a command with a numeric reply.
    pub(crate) fn finish(&mut self, ticket: Ticket, code: &str, text: &str) {
        self.devices.finish(ticket, self.numeric(code).text(text));
    }

    fn notice(&self, target: &str, text: String) -> Record {
        Record::new(self.now.unix_ms, Kind::Notice, SERVICE_SOURCE, target).text(text)
    }
}
