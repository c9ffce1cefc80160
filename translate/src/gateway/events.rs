//! The client's events in IRC terms.

use irc::Caps;
use irc::numeric::ERR_NOSUCHNICK;
use silc::{
    Actor, ChannelModes, ChannelName, Client, Departure, Event, MessageFlags, PeerId, Status,
};

use super::away::Asked;
use super::burst::room_after;
use super::failure::sentence;
use super::messages::{Incoming, sealed};
use super::picture::{self, Setup};
use super::roster::Notes;
use super::waits::Task;
use super::{Gateway, Output, bot_flag};
use crate::modes::Changes;
use crate::remark::{Remark, is_remark};
use crate::text::cut;
use crate::{Flags, Kind, Record, fold, lines};

/// How much of the server's message of the day is kept for devices that attach.
const MAX_MOTD: usize = 2048;

impl Gateway {
    /// Returns `None` for an event that devices have nothing to do with.
    pub(super) fn translate(
        &mut self,
        client: &mut Client,
        event: Event,
        flags: Flags,
        text: Option<String>,
    ) -> Option<()> {
        let me = client.me();
        self.follow_splits(client, &event);
        match event {
            Event::Message {
                from,
                channel,
                message,
                protection,
                ..
            } => {
                let (kind, flags) = (message.flags, flags | sealed(protection));
                let (text, remark) = match text {
                    None if self.settings.tags && is_remark(&message) => {
                        let is_news = |it: &Remark| it.kind != Kind::Typing || client.event_age().is_zero();
                        let remark = Remark::decode(&message.data).filter(is_news)?;
                        (String::new(), Some(remark.into()))
                    }
                    text => (text.unwrap_or_else(|| self.decode(message)), None),
                };
                if channel.is_none() {
                    self.note_proof(client, from, protection);
                }
                self.hear(
                    client,
                    Incoming {
                        from,
                        channel,
                        kind,
                        text,
                        remark,
                        flags,
                    },
                );
            }
            Event::Undecryptable { from, channel } => {
                let (kind, flags) = (MessageFlags::NOREPLY, flags | Flags::UNDECRYPTABLE);
                let text = text.unwrap_or_else(|| "(none of your keys opens this message)".into());
                self.hear(
                    client,
                    Incoming {
                        from,
                        channel,
                        kind,
                        text,
                        remark: None,
                        flags,
                    },
                );
            }
            Event::PrivateKey { peer, news } => self.key_news(client, peer, &news),
            Event::Reply { id, result } => self.replied(client, id, &result),
            Event::Sent { id, result } => self.sent(client, id, result),
            Event::Undelivered { peer, error } => {
                let nick = self.nick_of(client, peer);
                let line = self.numeric(irc::numeric::ERR_CANNOTSENDTOCHAN).param(nick);
                let text =
                    format!("They have reconnected, and a message did not reach them: {error}");
                self.broadcast(Caps::empty(), line.text(text));
            }
            Event::Unsent { to, error } => self.warn(format!(
    "A line to {to} had not arrived when the link was lost, and could not be sent again: {error}."
)),
Event::RecipientDetached { peer } => self.warn(format!(
    "{} has detached, and the server keeps no messages for them: your last lines may not have \
     reached them.",
    self.roster.label(client, peer)
)),
Event::OfferLost { peer } => self.warn(format!(
                "{} has left or reconnected: your offer of a file or key did not reach them.",
                self.roster.label(client, peer)
            )),
            Event::Ready { .. } => self.restore(client),
            Event::Closed(_) => {
                self.end_doubts(client, true);
                self.lose_link(client);
                self.asides = None;
            }
            Event::ChannelRestored { channel } => {
                self.entered(client, &channel);
                self.mend_modes(client, &channel, false);
            }
            Event::Joined { channel, peer } if peer == me => {
                self.entered(client, &channel);
                self.mend_modes(client, &channel, false);
            }
            Event::Joined { channel, peer } => self.peer_joined(client, &channel, peer)?,
            Event::Left { channel, peer } => {
                let record = self.deed(client, Kind::Part, Actor::Peer(peer), &channel)?;
                self.removed(client, &channel, peer, record);
            }
            Event::Kicked {
                channel,
                peer,
                by,
                reason,
            } => {
                let record = self.deed(client, Kind::Kick, by, &channel)?;
                let kicker = irc::Source::parse(&record.source).nick.to_owned();
                let record = record.subject(self.nick_of(client, peer));
                self.removed(
                    client,
                    &channel,
                    peer,
                    record.text(reason.unwrap_or(kicker)),
                );
            }
            Event::Quit {
                peer,
                channels,
                cause,
            } => {
                let reason = self.quit_reason(client, cause);
                self.peer_quit(client, peer, &channels, reason);
            }
            Event::Nick { peer, .. } if peer == me => {
                self.credit(None, |task| matches!(task, Task::Nick(_)));
                self.show_nick(Some(client), client.peer(me).nick());
            }
            Event::Nick { peer, old } => self.peer_renamed(client, peer, &old),
            Event::Topic { channel, by, topic } => {
                let record = self.deed(client, Kind::Topic, by, &channel)?;
                let origin = (record.source.clone(), record.time);
                self.rooms.get_mut(&channel)?.topic_origin = Some(origin.into());
                self.publish(record.text(topic));
            }
            Event::ChannelModes {
                channel,
                by,
                old,
                new,
                limit_changed,
                passphrase_changed,
            } => {
                let mut changed = old ^ new;
                changed.extend(limit_changed.then_some(ChannelModes::LIMIT));
                changed.extend(passphrase_changed.then_some(ChannelModes::PASSPHRASE));
                self.modes_changed(client, &channel, by, changed)?;
                if self.call.ticket.is_none() && by == Actor::Peer(me) {
                    self.mend_modes(client, &channel, false);
                }
            }
            Event::MemberModes {
                channel,
                peer,
                by,
                old,
                new,
            } => {
                let record = self.deed(client, Kind::Mode, by, &channel)?;
                let changes = Changes::of_member(&self.nick_of(client, peer), old, new);
                self.publish(record.subject(changes.into_subject()?));
            }
            Event::UserModes { peer, new, .. } if peer == me => {
                self.credit(None, |task| matches!(task, Task::UserModes | Task::Oper));
                self.show_user_modes(new);
            }
            Event::UserModes { peer, old, new }
                if picture::away_reason(old) != picture::away_reason(new) =>
            {
                self.peer_away_changed(client, peer);
            }
            Event::Invited { channel, by } => {
                let nick = self.nick_of(client, by);
                let record = self.record(client, Kind::Invite, by, nick);
                self.publish(record.subject(self.rooms.label(&channel)));
                self.note_invitation(channel);
            }
            Event::Watch { peer, change, .. } => self.watched(client, peer, &change),
            Event::Notice { text } => self.server_notice(&text),
            Event::Motd { text } => self.motd = Some(cut(&text, MAX_MOTD).into()),
            Event::Error { status, peer } => self.packet_refused(client, status, peer),
            Event::PeerForgotten { peer } => {
                self.end_doubt(client, peer);
                self.roster.lose(client, peer);
                if let Some(asides) = &mut self.asides {
                    asides.announced.retain(|it| it.0 != peer);
                    asides.away_texts.retain(|it| it.0 != peer);
                }
                self.prune_ghosts();
            }
            _ => {}
        }
        Some(())
    }

    /// Who comes into sight with an event, if anybody is pinned.
    pub(super) fn newcomers(&self, client: &Client, event: &Event) -> Vec<PeerId> {
        match *event {
            _ if self.roster.pins.is_empty() => Vec::new(),
            Event::Joined { peer, .. }
            | Event::Nick { peer, .. }
            | Event::Invited { by: peer, .. }
                if peer != client.me() =>
            {
                vec![peer]
            }
            Event::Joined { ref channel, .. } | Event::ChannelRestored { ref channel } => {
                let members = client.channel(channel).into_iter();
                members.flat_map(|it| it.members()).map(|it| it.0).collect()
            }
            _ => Vec::new(),
        }
    }

    fn hear(&mut self, client: &mut Client, line: Incoming) {
        match line.channel {
            Some(_) => self.receive(client, line),
            None => self.receive_private(client, line),
        }
    }

    /// Tells devices that a peer has left the network, which frees their nick.
    pub(super) fn peer_quit(
        &mut self,
        client: &Client,
        peer: PeerId,
        channels: &[ChannelName],
        reason: String,
    ) {
        if !self.roster.contains(peer) {
            return;
        }
        self.end_doubt(client, peer);
        let nick = self.nick_of(client, peer);
        let mut targets: Vec<_> = channels
            .iter()
            .filter_map(|it| self.rooms.live_label(it))
            .collect();
        targets.extend(self.roster.has(peer, Notes::TALKED).then(|| nick.clone()));
        if !targets.is_empty() {
            let record = self.record(client, Kind::Quit, peer, targets.join(" "));
            self.publish(record.text(reason));
            for picture in self.rooms.stale_pictures() {
                picture.others.retain(|other| other.nick != nick);
            }
        }
        self.roster.remove(peer);
        self.review(Some(client), &nick);
    }

    fn decode(&self, message: silc::Message) -> String {
        if message.flags.contains(MessageFlags::DATA) {
            return format!("(a MIME object of {} bytes)", message.data.len());
        }
        String::from_utf8(message.data)
            .unwrap_or_else(|error| self.settings.charset.decode(error.as_bytes()).into())
    }

    /// A record of something done on a channel. If we did it, it answers the command that asked.
    fn deed(
        &mut self,
        client: &Client,
        kind: Kind,
        by: Actor,
        name: &ChannelName,
    ) -> Option<Record> {
        let target = self.rooms.live_label(name)?;
        let Actor::Peer(peer) = by else {
            return Some(self.server_record(kind, target));
        };
        if peer == client.me() {
            self.credit(
                Some(name),
                match kind {
                    Kind::Part => |task| matches!(task, Task::Part),
                    Kind::Kick => |task| matches!(task, Task::Kick(_)),
                    Kind::Topic => |task| matches!(task, Task::Topic),
                    _ => |task| matches!(task, Task::Mode(_) | Task::OwnModes(_) | Task::Mend),
                },
            );
        }
        Some(self.record(client, kind, peer, target))
    }

    pub(super) fn server_record(&self, kind: Kind, target: String) -> Record {
        Record::new(self.unix_ms, kind, &self.settings.server_name, target)
    }

    fn peer_joined(&mut self, client: &mut Client, name: &ChannelName, peer: PeerId) -> Option<()> {
        let record = self.deed(client, Kind::Join, Actor::Peer(peer), name)?;
        let known = client.peer(peer);
        self.publish(record.text(known.real_name()));
        self.roster.confirm(peer);
        if picture::away_reason(known.modes()).is_some() {
            self.show_away(client, peer);
            self.ask_away_text(client, peer, Asked::Met);
        }
        self.review(Some(client), &self.roster.label(client, peer));
        Some(())
    }

    fn removed(&mut self, client: &Client, name: &ChannelName, peer: PeerId, record: Record) {
        self.publish(record);
        if peer == client.me() {
            self.drop_room(name);
        }
    }

    fn quit_reason(&mut self, client: &Client, cause: Departure) -> String {
        match cause {
            // The prefix keeps a peer's own words from passing for a netsplit or a kill.
            Departure::Quit(Some(text)) => format!("Quit: {text}"),
            Departure::Killed { by, reason } => {
                let by = match by {
                    Actor::Peer(killer) => self.nick_of(client, killer),
                    _ => self.settings.server_name.clone(),
                };
                format!(
                    "Killed ({by} ({}))",
                    reason.as_deref().unwrap_or("no reason")
                )
            }
            Departure::Netsplit => "*.net *.split".into(),
            _ => "Quit".into(),
        }
    }

    fn peer_renamed(&mut self, client: &Client, peer: PeerId, old: &str) {
        if !self.roster.contains(peer) {
            return;
        }
        let old = self.roster.label_as(peer, old);
        let new = self.roster.rename(client, peer, &self.own.nick);
        if old == new {
            return;
        }
        // Devices move a conversation along with its nick, whoever has it.
        let pin = self
            .claimed_pin(client, peer)
            .filter(|pin| pin.goes_by(&old));
        let pin = pin.map(|pin| (pin.fingerprint(), pin.is_proved()));
        let is_partner = pin.is_some() || self.roster.has(peer, Notes::TALKED);
        let channels = self.shared_channels(client, peer);
        self.show_rename(client, peer, (&old, &new), channels, is_partner);
        match pin {
            Some((key, true)) if !self.roster.has(peer, Notes::PROVED) => {
                self.stray_from_pin(key, &new);
            }
            Some((key, _)) => self.move_pin(key, &new),
            None => {}
        }
    }

    pub(super) fn shared_channels(&self, client: &Client, peer: PeerId) -> Vec<String> {
        let channels = client.channels_of(peer);
        (channels.filter_map(|it| self.rooms.live_label(it.name()))).collect()
    }

    /// Tells devices of a new nick on these channels, and for a partner in private too.
    pub(super) fn show_rename(
        &mut self,
        client: &Client,
        peer: PeerId,
        (old, new): (&str, &str),
        mut targets: Vec<String>,
        is_partner: bool,
    ) {
        if is_partner {
            targets.push(old.into());
            targets.extend((fold(old) != fold(new)).then(|| new.into()));
        }
        if !targets.is_empty() {
            let known = client.peer(peer);
            let source = picture::source(old.into(), known.user(), known.host());
            let mut record = Record::new(self.unix_ms, Kind::Nick, source, targets.join(" "));
            self.attribute(client, peer, &mut record);
            self.publish(record.subject(new).flags(bot_flag(known.modes())));
            let listed = self.rooms.stale_pictures().flat_map(|it| &mut it.others);
            listed
                .filter(|it| it.nick == old)
                .for_each(|it| it.nick = new.into());
        }
        self.review(Some(client), old);
        self.review(Some(client), new);
    }

    fn modes_changed(
        &mut self,
        client: &Client,
        name: &ChannelName,
        by: Actor,
        changed: ChannelModes,
    ) -> Option<()> {
        let record = self.deed(client, Kind::Mode, by, name)?;
        let setup = Setup::of(client.channel(name)?);
        let subject = |which| {
            let mut changes = Changes::default();
            setup.push_changes(&mut changes, which);
            changes.into_subject()
        };
        if let Some(subject) = subject(changed - ChannelModes::PASSPHRASE) {
            self.publish(record.clone().subject(subject));
        }
        // A passphrase is shown, as on IRC, but stays out of the scrollback.
        if let Some(subject) = subject(changed & ChannelModes::PASSPHRASE) {
            self.out.push_back(Output::Passing(record.subject(subject)));
        }
        self.note_entry(client, name);
        Some(())
    }

    fn server_notice(&mut self, text: &str) {
        let start = self.numeric("NOTICE");
        let text = text.replace('\x01', "\u{2401}");
        for piece in lines(&text, room_after(&start)).filter(|piece| !piece.text.is_empty()) {
            self.broadcast(Caps::empty(), start.clone().text(piece.text));
        }
    }

    fn packet_refused(&mut self, client: &Client, status: Status, peer: Option<PeerId>) {
        match peer {
            Some(peer) if self.roster.has(peer, Notes::TALKED) => {
                let line = self
                    .numeric(ERR_NOSUCHNICK)
                    .param(self.roster.label(client, peer));
                let text = "They have left or changed nick: your last message did not reach them";
                self.broadcast(Caps::empty(), line.text(text));
            }
            Some(_) => {}
            None => self.server_notice(&format!(
                "The server refused a packet. {}",
                sentence(&status)
            )),
        }
    }
}
