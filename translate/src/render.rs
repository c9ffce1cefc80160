//! A record as the lines for one device. Live lines, replay and CHATHISTORY all come from here.

use std::borrow::Cow;
use std::collections::HashSet;

use irc::{Caps, Line, MAX_LINE, Source};

use crate::remark::{REACT_TAG, REPLY_TAGS, TYPING_TAG, UNREACT_TAG};
use crate::stamp::Ascii;
use crate::{Flags, Kind, Record, Stamp, fold, lines, marks};

/// A message of more lines is shown with a sign for each line break. Every line repeats the source
/// and the tags, so that 30,000 short ones would take megabytes.
const MAX_LINES: usize = 400;
const DAY_MS: i64 = 86_400_000;

/// The device that a record is rendered for.
#[derive(Clone, Copy, Debug)]
pub struct Viewer<'a> {
    /// What it has negotiated.
    pub caps: Caps,
    /// Our nick as it knows it.
    pub nick: &'a str,
}

/// What a device knows of the present while it is shown the past.
#[derive(Clone, Debug)]
pub struct Present {
    day: i64,
    /// The folded nicks on its channels. Without them, no change of nick is replayed.
    listed: Option<HashSet<String>>,
}

impl Present {
    /// For lines that a device has asked for, at this time in Unix milliseconds.
    pub fn at(unix_ms: i64) -> Self {
        let day = unix_ms.div_euclid(DAY_MS);
        Self { day, listed: None }
    }

    pub(crate) fn listing(self, nicks: HashSet<String>) -> Self {
        let listed = Some(nicks);
        Self { listed, ..self }
    }

    /// Like [`render`]. A device without `server-time` is also told the day, if it is not today.
    pub fn render(&self, record: &Record, stamp: &Stamp, viewer: &Viewer, out: &mut Vec<u8>) {
        write(record, stamp, viewer, Some(self), out);
    }
}

/// Appends the lines that show `record` to `viewer`.
///
/// A replayed event writes nothing unless the device has `draft/event-playback`, since any other
/// would take it for the present.
pub fn render(record: &Record, stamp: &Stamp, viewer: &Viewer, out: &mut Vec<u8>) {
    write(record, stamp, viewer, None, out);
}

fn write(
    record: &Record,
    stamp: &Stamp,
    viewer: &Viewer,
    present: Option<&Present>,
    out: &mut Vec<u8>,
) {
    let (msgid, time) = (
        Ascii::msgid(stamp.seq, record.time),
        Ascii::time(record.time),
    );
    let renderer = Renderer {
        record,
        stamp,
        viewer,
        msgid: msgid.as_str(),
        time: time.as_str(),
        is_today: present.is_none_or(|it| it.day == record.time.div_euclid(DAY_MS)),
    };
    let listed = present.and_then(|it| it.listed.as_ref());
    let events = !stamp.replay || viewer.caps.contains(Caps::EVENT_PLAYBACK);
    let Record {
        source,
        target,
        subject,
        text,
        ..
    } = record;
    let line = |out, command| Line::new(out, renderer.tags(), Some(source), command);
    match record.kind {
        Kind::Privmsg => renderer.message("PRIVMSG", text, out),
        Kind::Notice => renderer.message("NOTICE", text, out),
        Kind::Action => renderer.message("PRIVMSG", text, out),
        Kind::Invite if events => line(out, "INVITE").param(viewer.nick).last(subject),
        Kind::Invite => renderer.message("NOTICE", &format!("invited you to {subject}"), out),
        Kind::Nick if listed.is_some() && record.renames_partner() => {
            // A device would take the nick from whoever has it on a channel now.
            match listed.is_some_and(|it| it.contains(&fold(Source::parse(source).nick))) {
                true => renderer.message("NOTICE", &format!("is now known as {subject}"), out),
                false => line(out, "NICK").text(&[subject]),
            }
        }
        kind if kind.is_remark() => renderer.remark(out),
        _ if !events => {}
        Kind::Join if viewer.caps.contains(Caps::EXTENDED_JOIN) => {
            let account = record.account().unwrap_or("*");
            line(out, "JOIN").param(target).param(account).text(&[text]);
        }
        Kind::Join => line(out, "JOIN").last(target),
        Kind::Part if text.is_empty() => line(out, "PART").last(target),
        Kind::Part => line(out, "PART").param(target).text(&[text]),
        Kind::Quit => line(out, "QUIT").text(&[text]),
        // ii reads the new nick only from after a colon.
        Kind::Nick => line(out, "NICK").text(&[subject]),
        Kind::Kick => line(out, "KICK").param(target).param(subject).text(&[text]),
        Kind::Topic => line(out, "TOPIC").param(target).text(&[text]),
        Kind::Mode => subject
            .split(' ')
            .fold(line(out, "MODE").param(target), Line::param)
            .end(),
        _ => {}
    }
}

struct Renderer<'a> {
    record: &'a Record,
    stamp: &'a Stamp<'a>,
    viewer: &'a Viewer<'a>,
    msgid: &'a str,
    time: &'a str,
    is_today: bool,
}

type Tag<'a> = (&'a str, &'a str);

impl<'a> Renderer<'a> {
    /// The tags of a record that takes one line.
    fn tags(&self) -> impl Iterator<Item = Tag<'a>> {
        self.place().chain(self.facts(true))
    }

    /// The tags that put a line, or a batch of them, into a conversation with the device.
    fn place(&self) -> impl Iterator<Item = Tag<'a>> {
        let batch = self.stamp.batch.map(|batch| ("batch", batch));
        batch
            .into_iter()
            .chain(self.stamp.label.map(|label| ("label", label)))
    }

    /// The tags that describe the record. Only its `first` line has the `msgid`.
    fn facts(&self, first: bool) -> impl Iterator<Item = Tag<'a>> {
        let tagged = self.viewer.caps.contains(Caps::MESSAGE_TAGS);
        let [(signature, _), (key, _)] = marks::of(self.record.flags);
        let is_reply = tagged && first && self.record.kind != Kind::Redact;
        let about = is_reply.then(|| self.record.about()).flatten();
        let named = self.viewer.caps.contains(Caps::ACCOUNT_TAG);
        [
            (named.then(|| self.record.account()).flatten()).map(|name| ("account", name)),
            about.map(|msgid| (REPLY_TAGS[0], msgid)),
            about.map(|msgid| (REPLY_TAGS[1], msgid)),
            self.viewer
                .caps
                .contains(Caps::SERVER_TIME)
                .then_some(("time", self.time)),
            (tagged && first && self.stamp.seq != 0).then_some(("msgid", self.msgid)),
            (tagged && self.record.flags.contains(Flags::BOT)).then_some(("bot", "")),
            (tagged && !signature.is_empty()).then_some((marks::SIGNATURE_TAG, signature)),
            (tagged && !key.is_empty()).then_some((marks::KEY_TAG, key)),
        ]
        .into_iter()
        .flatten()
    }

    fn remark(&self, out: &mut Vec<u8>) {
        let Record { kind, text, .. } = self.record;
        let (source, target, speaker) = self.address();
        // A device that is shown our lines as the partner's would take this for theirs.
        let is_misleading = !speaker.is_empty() && *kind != Kind::Redact;
        if is_misleading || !self.viewer.caps.contains(kind.needs()) {
            return;
        }
        let tag = match kind {
            Kind::Typing => TYPING_TAG,
            Kind::React => REACT_TAG,
            Kind::Unreact => UNREACT_TAG,
            _ => {
                let line = Line::new(out, self.tags(), Some(&source), "REDACT").param(target);
                let msgid = self.record.about().unwrap_or_default();
                return match text.is_empty() {
                    true => line.last(msgid),
                    false => line.param(msgid).text(&[text]),
                };
            }
        };
        let tags = self.tags().chain([(tag, text.as_str())]);
        Line::new(out, tags, Some(&source), "TAGMSG").last(target);
    }

    fn message(&self, command: &str, text: &str, out: &mut Vec<u8>) {
        let caps = self.viewer.caps;
        let (source, target, speaker) = self.address();
        let source = &*source;
        let action = self.record.kind == Kind::Action;
        let (open, close) = if action {
            ("\x01ACTION ", "\x01")
        } else {
            ("", "")
        };
        let clock = match self.stamp.replay && !caps.contains(Caps::SERVER_TIME) {
            true if self.is_today => ["[", "", "", &self.time[11..19], "] "],
            true => ["[", &self.time[..10], " ", &self.time[11..19], "] "],
            false => [""; 5],
        };
        let [(_, signature), (_, key)] = marks::of(self.record.flags);
        let [a, b, c, d, e] = clock;
        let lead = [open, a, b, c, d, e, &speaker, signature, key];
        let frame = [":", source, " ", command, " ", target, " :", close, "\r\n"];
        let room = MAX_LINE.saturating_sub(frame.iter().chain(&lead).map(|part| part.len()).sum());
        let say = |line: Line, with_lead: bool, text: &str| {
            let mut parts = [""; 11];
            if with_lead {
                parts[..9].copy_from_slice(&lead);
            }
            parts[9..].copy_from_slice(&[text, close]);
            line.param(target).text(&parts);
        };

        let text = harmless(text);
        let mut shown = lines(&text, room).filter(|piece| !piece.text.is_empty());
        let (first, second) = (shown.next(), shown.next());
        let multiline = !action && caps.contains(Caps::MULTILINE | Caps::BATCH);
        let has_blank_lines = first.is_some_and(|piece| piece.text.len() < text.len());
        if second.is_none() && !(multiline && has_blank_lines) {
            let only = first.map_or(" ", |piece| piece.text);
            return say(
                Line::new(out, self.tags(), Some(source), command),
                true,
                only,
            );
        }

        let own_batch = multiline || (self.stamp.label.is_some() && caps.contains(Caps::BATCH));
        let opening = format!("+{}", self.msgid);
        let batch = if own_batch {
            Some(self.msgid)
        } else {
            self.stamp.batch
        };
        let batch = batch.map(|batch| ("batch", batch));
        if multiline {
            let line = Line::new(out, self.tags(), Some(source), "BATCH");
            line.param(&opening).param("draft/multiline").last(target);
            for piece in lines(&text, room) {
                let concat = piece.continues.then_some(("draft/multiline-concat", ""));
                let line = Line::new(out, batch.into_iter().chain(concat), Some(source), command);
                say(line, !piece.continues && !piece.text.is_empty(), piece.text);
            }
        } else {
            if own_batch {
                Line::new(out, self.place(), None, "BATCH")
                    .param(&opening)
                    .last("labeled-response");
            }
            for (index, piece) in first.into_iter().chain(second).chain(shown).enumerate() {
                let tags = batch.into_iter().chain(self.facts(index == 0));
                say(
                    Line::new(out, tags, Some(source), command),
                    true,
                    piece.text,
                );
            }
        }
        if own_batch {
            let outer = self.stamp.batch.map(|batch| ("batch", batch));
            Line::new(out, outer, None, "BATCH").last(&format!("-{}", self.msgid));
        }
    }

    /// The source and target of a message, and what marks it as ours if the source cannot.
    fn address(&self) -> (Cow<'a, str>, &'a str, String) {
        let Record {
            source,
            target,
            flags,
            kind,
            ..
        } = self.record;
        let mut understood = Caps::ECHO_MESSAGE | Caps::SELF_MESSAGE;
        understood.set(Caps::CHATHISTORY, self.stamp.replay);
        let own = flags.contains(Flags::OWN);
        let is_public = target.starts_with('#') && *kind != Kind::Nick;
        if is_public || (own && self.viewer.caps.intersects(understood)) {
            (source.into(), target, String::new())
        } else if own {
            // ii takes a source without a user for the server. Old records name none.
            let address = Some(self.record.plain_subject()).filter(|it| it.starts_with('!'));
            let partner = [target, address.unwrap_or("!unknown@unknown")].concat();
            let speaker = format!("<{}> ", Source::parse(source).nick);
            (partner.into(), self.viewer.nick, speaker)
        } else {
            (source.into(), self.viewer.nick, String::new())
        }
    }
}

/// A text that no device can take for a CTCP request, and whose lines cannot fill its queue.
fn harmless(text: &str) -> Cow<'_, str> {
    let mut text = Cow::Borrowed(text);
    if text.contains('\x01') {
        text = text.replace('\x01', "\u{2401}").into();
    }
    if text.len() > MAX_LINES && lines(&text, text.len()).nth(MAX_LINES).is_some() {
        let joined: Vec<_> = lines(&text, text.len()).map(|line| line.text).collect();
        text = joined.join("\u{2424}").into();
    }
    text
}

#[cfg(test)]
mod tests;
