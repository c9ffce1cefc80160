//! Typing marks, replies, reactions and redactions as they travel between bouncers.
//!
//! Each is a SILC message of its own, so the key that covers text covers it. Its data is a MIME
//! object with no headers, whose text is a CTCP request that asks for no reply. The reference client
//! drops such an object, and release 0.1.0 drops such a request. A reply is plain text that follows
//! one of these.

use irc::Tags;
use silc::{Message, MessageFlags};

use crate::Kind;
use crate::text::cut;

const START: &str = "\r\n\x01TAGS ";
const END: &str = "\x01";
/// From the range that the SILC drafts leave to private use: not worth a copy or a second try.
const PASSING: MessageFlags = MessageFlags::from_bits_retain(0x4000);

const MAX_DATA: usize = 2048;
pub(crate) const MAX_REACTION: usize = 64;
const MAX_REASON: usize = 300;
const MAX_REFERENCE: usize = 100;
const TYPING_STATES: [&str; 3] = ["active", "paused", "done"];

pub(crate) const TYPING_TAG: &str = "+typing";
/// Clients know one or the other.
pub(crate) const REPLY_TAGS: [&str; 2] = ["+reply", "+draft/reply"];
pub(crate) const REACT_TAG: &str = "+draft/react";
pub(crate) const UNREACT_TAG: &str = "+draft/unreact";
pub(crate) const CLIENT_TAG_DENY: &str =
    "CLIENTTAGDENY=*,-typing,-reply,-draft/reply,-draft/react,-draft/unreact";

/// The tag that holds the text of each kind on the wire. For a reply it holds the length of the
/// message that follows.
const WIRE: [(Kind, &str); 5] = [
    (Kind::Typing, "typing"),
    (Kind::React, "react"),
    (Kind::Unreact, "unreact"),
    (Kind::Redact, "redact"),
    (Kind::Privmsg, "reply"),
];

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Remark {
    pub(crate) kind: Kind,
    pub(crate) text: String,
    /// Empty for typing.
    pub(crate) reference: String,
}

/// The message that a device's line is about. The gateway knows no scrollback, so the session finds
/// it, and attaches it to the line.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Referent {
    /// What our devices know it by.
    pub msgid: String,
    /// What other bouncers find it by.
    pub reference: String,
    /// Whether we wrote it.
    pub is_own: bool,
}

/// Whether a message is for bouncers alone. It then goes to the gateway as it is, though it is
/// flagged as MIME.
pub fn is_remark(message: &Message) -> bool {
    message.flags.contains(MessageFlags::DATA) && message.data.starts_with(START.as_bytes())
}

impl Remark {
    /// `None` for what is out of bounds.
    pub(crate) fn new(kind: Kind, text: &str, reference: &str) -> Option<Self> {
        let text = match kind {
            Kind::Redact => cut(text, MAX_REASON).replace(char::is_control, " "),
            _ => text.to_owned(),
        };
        let is_sound = match kind {
            Kind::Typing => TYPING_STATES.contains(&&*text),
            Kind::Redact => true,
            _ => (1..=MAX_REACTION).contains(&text.len()) && !text.contains(char::is_control),
        };
        let refers = (1..=MAX_REFERENCE).contains(&reference.len());
        (is_sound && refers != (kind == Kind::Typing)).then(|| Self {
            kind,
            text,
            reference: reference.into(),
        })
    }

    /// `None` also for one that only a later release knows.
    pub(crate) fn decode(data: &[u8]) -> Option<Self> {
        let text = str::from_utf8(data).ok().filter(|it| it.len() <= MAX_DATA);
        let tags = Tags::parse(text?.strip_prefix(START)?.strip_suffix(END)?);
        let (kind, text) = (WIRE.iter()).find_map(|(kind, key)| Some((*kind, tags.get(key)?)))?;
        Self::new(kind, text, tags.get("to").unwrap_or_default())
    }

    pub(crate) fn encode(&self) -> Message {
        let mut tags = Tags::default();
        for (_, key) in WIRE.iter().filter(|(kind, _)| *kind == self.kind) {
            tags.insert(*key, &self.text);
        }
        let mut flags = MessageFlags::DATA | MessageFlags::NOREPLY;
        match self.kind {
            Kind::Typing => flags |= PASSING,
            _ => tags.insert("to", &self.reference),
        }
        let data = [START, &tags.encode(), END].concat().into_bytes();
        Message { flags, data }
    }
}

impl Referent {
    const TAGS: [&str; 3] = ["silcbnc/msgid", "silcbnc/reference", "silcbnc/own"];

    /// Describes a message that has been found.
    pub fn new(msgid: String, reference: String, is_own: bool) -> Self {
        Self {
            msgid,
            reference,
            is_own,
        }
    }

    /// The `msgid` that a device's line names, if any. It also drops what the device itself may
    /// have attached, so call it for every line.
    pub fn named_by(line: &mut irc::Message) -> Option<String> {
        for key in Self::TAGS {
            line.tags.remove(key);
        }
        let named = match line.command.as_str() {
            "REDACT" => line.get(1),
            "TAGMSG" if !has_reaction(&line.tags) => None,
            "PRIVMSG" | "NOTICE" | "TAGMSG" => REPLY_TAGS.iter().find_map(|it| line.tags.get(it)),
            _ => None,
        };
        named.map(str::to_owned)
    }

    /// Puts it on the line that named it.
    pub fn attach(self, line: &mut irc::Message) {
        let values = [self.msgid, self.reference, self.is_own.to_string()];
        for (key, value) in Self::TAGS.into_iter().zip(values) {
            line.tags.insert(key, value);
        }
    }

    pub(crate) fn of(line: &irc::Message) -> Option<Self> {
        let [msgid, reference, own] = Self::TAGS.map(|key| line.tags.get(key));
        Some(Self::new(msgid?.into(), reference?.into(), own? == "true"))
    }
}

fn has_reaction(tags: &Tags) -> bool {
    tags.get(REACT_TAG).or(tags.get(UNREACT_TAG)).is_some()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn the_wire_form_stays_as_other_programs_have_been_seen_to_drop_it() {
        let message = Remark::new(Kind::React, "a b;", "r").unwrap().encode();
        assert_eq!(message.data, b"\r\n\x01TAGS react=a\\sb\\:;to=r\x01");
        assert_eq!(message.flags, MessageFlags::DATA | MessageFlags::NOREPLY);
    }

    #[test]
    fn only_known_and_bounded_tags_are_taken() {
        let long = format!("react={};to=r", "x".repeat(MAX_REACTION + 1));
        for tags in [
            "typing=x",
            "react=a",
            "react=;to=r",
            "react=\\n;to=r",
            "time=1",
            &long,
        ] {
            let data = [START, tags, END].concat();
            assert_eq!(Remark::decode(data.as_bytes()), None, "{tags}");
        }
    }

    #[test]
    fn a_device_cannot_attach_a_referent() {
        let mut line = irc::Message::parse("@+reply=x PRIVMSG #c :hi").unwrap();
        Referent::new("a".into(), "b".into(), true).attach(&mut line);
        assert_eq!(Referent::named_by(&mut line).as_deref(), Some("x"));
        assert_eq!(Referent::of(&line), None);
    }

    proptest! {
        #[test]
        fn whatever_is_read_is_written_the_same(
            tags in "((typing|react|unreact|redact|reply|to|x)=(active|[a\\\\ \x01\0é;=]{0,5});){0,4}",
        ) {
            if let Some(remark) = Remark::decode([START, &tags, END].concat().as_bytes()) {
                prop_assert!(!remark.text.contains(char::is_control));
                let again = Remark::decode(&remark.encode().data).map(|it| (it.kind, it.text));
                prop_assert!(remark.reference.contains('\0') || again == Some((remark.kind, remark.text)));
            }
        }
    }
}
