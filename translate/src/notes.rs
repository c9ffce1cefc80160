//! What a record says of its author and of the message that it is about.
//!
//! Programs build [`Record`] field by field, so these are words of its subject, each after a sign.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use silc::Fingerprint;

use crate::{Flags, Kind, Record};

const ADDRESS: char = '!';
const AUTHOR: char = '=';
const ACCOUNT: char = '@';
const ABOUT: char = '>';
/// Enough of a fingerprint that nobody can make another key with it.
const AUTHOR_BYTES: usize = 12;

/// What [`Record::author`] gives for this key.
pub fn author_mark(key: Fingerprint) -> String {
    URL_SAFE_NO_PAD.encode(&key.as_bytes()[..AUTHOR_BYTES])
}

impl Record {
    /// The [`author_mark`] of the key that a peer's message came from, if that is known.
    pub fn author(&self) -> Option<&str> {
        self.note(AUTHOR)
    }

    /// The name under which its source's key is pinned, if it is.
    pub fn account(&self) -> Option<&str> {
        let nick = || irc::Source::parse(&self.source).nick;
        (self.note(ACCOUNT)).or_else(|| self.flags.contains(Flags::PINNED).then(nick))
    }

    /// The `msgid` of the message that it answers, reacts to or takes back.
    pub fn about(&self) -> Option<&str> {
        self.note(ABOUT)
    }

    /// Sets that.
    pub fn set_about(&mut self, msgid: &str) {
        self.add_note(ABOUT, msgid);
    }

    /// Its subject without any of these.
    pub fn plain_subject(&self) -> &str {
        match self.has_notes() {
            true => {
                (self.subject.split(' ').find(|it| it.starts_with(ADDRESS))).unwrap_or_default()
            }
            false => &self.subject,
        }
    }

    pub(crate) fn set_author(&mut self, key: Fingerprint) {
        self.subject.reserve(2 + AUTHOR_BYTES / 3 * 4);
        self.add_note(AUTHOR, "");
        URL_SAFE_NO_PAD.encode_string(&key.as_bytes()[..AUTHOR_BYTES], &mut self.subject);
    }

    /// A kind that needs its subject keeps only an account that is its source's nick.
    pub(crate) fn set_account(&mut self, account: &str) {
        if irc::Source::parse(&self.source).nick == account {
            self.flags |= Flags::PINNED;
        } else if self.has_notes() {
            self.add_note(ACCOUNT, account);
        }
    }

    fn has_notes(&self) -> bool {
        !matches!(
            self.kind,
            Kind::Invite | Kind::Nick | Kind::Kick | Kind::Mode
        )
    }

    fn note(&self, sign: char) -> Option<&str> {
        let words = Some(&self.subject).filter(|_| self.has_notes())?;
        words.split(' ').find_map(|word| word.strip_prefix(sign))
    }

    fn add_note(&mut self, sign: char, value: &str) {
        self.subject
            .extend((!self.subject.is_empty()).then_some(' '));
        self.subject.push(sign);
        self.subject.push_str(value);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn notes_sit_beside_the_address_that_earlier_releases_stored() {
        let mut record = Record::new(0, Kind::Privmsg, "rob!b@h", "me").subject("!u@h");
        assert_eq!(
            (record.author(), record.account(), record.about()),
            (None, None, None)
        );
        let key = "07".repeat(20).parse().unwrap();
        record.set_author(key);
        record.set_account("bob");
        record.set_about("1-2");
        assert_eq!(record.author(), Some(&*author_mark(key)));
        assert_eq!(
            (record.account(), record.about()),
            (Some("bob"), Some("1-2"))
        );
        assert_eq!(record.plain_subject(), "!u@h");
    }

    #[test]
    fn the_arguments_of_a_mode_are_no_notes() {
        let record = Record::new(0, Kind::Mode, "bob!b@h", "#c").subject("+bb @x >y");
        assert_eq!((record.account(), record.about()), (None, None));
    }
}
