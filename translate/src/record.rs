//! What happened, in IRC terms and ready to store.

use irc::Caps;

use crate::fold;

/// One message or event. `Debug` leaves the text out.
#[derive(Clone, PartialEq, Eq, derive_more::Debug)]
pub struct Record {
    /// When it happened, in Unix milliseconds.
    #[debug(skip)]
    pub time: i64,
    /// What it is.
    pub kind: Kind,
    /// Who did it: `nick!user@host` or a server name.
    pub source: String,
    /// The channel, or the peer's nick for a private conversation in either direction.
    /// For [`Kind::Quit`] and [`Kind::Nick`], every conversation, separated by spaces.
    pub target: String,
    /// The kicked nick, the new nick, the channel of an invitation, or modes and their arguments.
    /// For a private message of ours, the `!user@host` of its recipient. Kinds that need no other
    /// subject also keep [`author`](Self::author), [`account`](Self::account) and
    /// [`about`](Self::about) here.
    #[debug(skip)]
    pub subject: String,
    /// The message, reason or topic; for a join, the real name. It may hold any character.
    #[debug(skip)]
    pub text: String,
    /// What else is known of it.
    pub flags: Flags,
}

impl Record {
    /// A record with no subject, text or flags.
    pub fn new(
        time: i64,
        kind: Kind,
        source: impl Into<String>,
        target: impl Into<String>,
    ) -> Self {
        Self {
            time,
            kind,
            source: source.into(),
            target: target.into(),
            subject: String::new(),
            text: String::new(),
            flags: Flags::empty(),
        }
    }

    /// Sets the subject.
    #[must_use]
    pub fn subject(mut self, subject: impl Into<String>) -> Self {
        self.subject = subject.into();
        self
    }

    /// Sets the text.
    #[must_use]
    pub fn text(mut self, text: impl Into<String>) -> Self {
        self.text = text.into();
        self
    }

    /// Adds flags.
    #[must_use]
    pub fn flags(mut self, flags: Flags) -> Self {
        self.flags |= flags;
        self
    }

    /// Whether it moves a private conversation to another nick. Unlike other events, that is
    /// replayed to every device.
    pub fn renames_partner(&self) -> bool {
        let mut names = self.target.split(' ');
        self.kind == Kind::Nick && names.any(|name| !name.is_empty() && !name.starts_with('#'))
    }

    /// The [`fold`]ed names of the conversations that it belongs to.
    pub fn conversations(&self) -> impl Iterator<Item = String> {
        self.target
            .split(' ')
            .filter(|name| !name.is_empty())
            .map(fold)
    }
}

/// The kind of a record. The numbers are stored, so they never change.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Kind {
    /// An ordinary message.
    Privmsg = 1,
    /// A message that wants no automatic answer.
    Notice = 2,
    /// `/me`.
    Action = 3,
    /// An invitation to us. It belongs to the conversation with whoever sent it.
    Invite = 4,
    /// Someone joined a channel.
    Join = 5,
    /// Someone left a channel.
    Part = 6,
    /// Someone left the network.
    Quit = 7,
    /// Someone changed nick.
    Nick = 8,
    /// Someone was removed from a channel.
    Kick = 9,
    /// A topic was set.
    Topic = 10,
    /// The modes of a channel or its members changed.
    Mode = 11,
    /// A reaction to a message, which is its text.
    React = 12,
    /// The removal of one.
    Unreact = 13,
    /// A message has been taken back. The text is the reason.
    Redact = 14,
    /// Someone is typing, or has stopped: `active`, `paused` or `done`. It is never stored.
    Typing = 15,
}

impl Kind {
    /// The stored form.
    pub fn to_u8(self) -> u8 {
        self as u8
    }

    /// The kind with this stored form.
    pub fn from_u8(code: u8) -> Option<Self> {
        use Kind::*;
        let all = [
            Privmsg, Notice, Action, Invite, Join, Part, Quit, Nick, Kick, Topic, Mode, React,
            Unreact, Redact, Typing,
        ];
        all.into_iter().find(|kind| kind.to_u8() == code)
    }

    /// Whether it is something said, which every device is replayed, rather than an event.
    pub fn is_message(self) -> bool {
        matches!(
            self,
            Self::Privmsg | Self::Notice | Self::Action | Self::Invite
        )
    }

    /// Whether it is said beside the messages, for the devices that understand it.
    pub fn is_remark(self) -> bool {
        matches!(
            self,
            Self::React | Self::Unreact | Self::Redact | Self::Typing
        )
    }

    /// What a device must have enabled to be shown it from the scrollback.
    pub fn needs(self) -> Caps {
        match self {
            Self::Redact => Caps::REDACTION,
            _ if self.is_remark() => Caps::MESSAGE_TAGS,
            _ if self.is_message() => Caps::empty(),
            _ => Caps::EVENT_PLAYBACK,
        }
    }
}

bitflags::bitflags! {
    /// Facts about a record. The bits are stored, so they never change.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct Flags: u32 {
        /// We are the source.
        const OWN = 1;
        /// The source says that it is a program.
        const BOT = 1 << 1;
        /// It travelled under a private key, so its text is sealed at rest.
        const SEALED = 1 << 2;
        /// It is signed by the key that we know for the sender.
        const SIGNATURE_VERIFIED = 1 << 3;
        /// It is signed by a key that we do not know.
        const SIGNATURE_UNKNOWN = 1 << 4;
        /// Its signature is wrong.
        const SIGNATURE_BAD = 1 << 5;
        /// A private key is set for the conversation, and the message came without it.
        const KEY_MISSING = 1 << 6;
        /// None of our keys opens it.
        const UNDECRYPTABLE = 1 << 7;
        /// Its text holds something that looks like the mark of a verified signature.
        const IMITATION = 1 << 8;
        /// The key of its source is pinned under the nick that it has.
        const PINNED = 1 << 9;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn stored_kinds_round_trip() {
        let codes: Vec<_> = (0..=255)
            .filter_map(Kind::from_u8)
            .map(Kind::to_u8)
            .collect();
        assert_eq!(codes, (1..=15).collect::<Vec<_>>());
    }
}
