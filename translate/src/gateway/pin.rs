//! One pinned key: its nicks, where its conversation is stored, and the form in which that is kept.

use silc::{Fingerprint, PublicKey};

use crate::fold;

const PROVED: &str = "proved";
/// In place of the `user@host` of whoever claimed a key, where that is not known.
pub(super) const ANYONE: &str = "*";

/// A peer's key, and what goes with it.
#[derive(Clone, Debug)]
pub struct Pin {
    pub(super) fingerprint: Fingerprint,
    pub(super) nick: String,
    /// Where devices have the conversation, if a session that has not proved the key has changed
    /// nick in their sight. They follow any NICK, and the pin does not.
    pub(super) strayed: Option<String>,
    /// The nicks that stay theirs when they take another.
    pub(super) kept: Vec<String>,
    /// Folded: those of `kept` that the user has neither written to nor pinned.
    pub(super) unasked: Vec<String>,
    /// Those of `unasked` that the conversation has left, and when each is freed.
    pub(super) lapsing: Vec<(String, i64)>,
    /// The names under which the conversation is stored. New lines go under the first.
    pub(super) folders: Vec<String>,
    /// Encoded; empty until it has been fetched.
    pub(super) key: Vec<u8>,
    pub(super) verified: bool,
    /// While only a server's word stands for it: the `user@host` that it was reported for.
    pub(super) claimant: Option<String>,
}

/// One nick of a [`Pin`], as it is stored.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PinnedNick {
    /// The IRC nick.
    pub nick: String,
    /// The key that it belongs to.
    pub fingerprint: Fingerprint,
    /// That key, encoded, or nothing.
    pub public_key: Vec<u8>,
    /// Whether the user has compared the fingerprint with its owner's.
    pub verified: bool,
}

impl Pin {
    /// The fingerprint of the key.
    pub fn fingerprint(&self) -> Fingerprint {
        self.fingerprint
    }

    /// The IRC nick of the conversation with its holder.
    pub fn nick(&self) -> &str {
        &self.nick
    }

    /// The other nicks that are kept for its holder.
    pub fn other_nicks(&self) -> impl Iterator<Item = &str> {
        let present = fold(&self.nick);
        let is_kept = |nick: &&String| self.kept.iter().any(|it| fold(it) == fold(nick));
        let strayed = self.strayed.as_ref().filter(|it| !is_kept(it));
        (self.kept.iter().chain(strayed).map(String::as_str)).filter(move |it| fold(it) != present)
    }

    /// The key itself, once it has been fetched.
    pub fn key(&self) -> Option<PublicKey> {
        PublicKey::decode(&self.key).ok()
    }

    /// Whether the user has compared the fingerprint with its owner's.
    pub fn is_verified(&self) -> bool {
        self.verified
    }

    /// Whether more than a server's word stands for it. If so, whoever is reported with this key
    /// must prove it before they are written to.
    pub fn is_proved(&self) -> bool {
        self.claimant.is_none()
    }

    pub(super) fn nicks(&self) -> impl Iterator<Item = &str> {
        std::iter::once(self.nick()).chain(self.other_nicks())
    }

    pub(super) fn lacks_key(&self) -> bool {
        self.key.is_empty()
    }

    pub(super) fn was_claimed_by_another_than(&self, login: &str) -> bool {
        (self.claimant.as_deref()).is_some_and(|it| it != ANYONE && it != login)
    }

    pub(super) fn rows(&self) -> impl Iterator<Item = PinnedNick> {
        self.kept.iter().map(|nick| PinnedNick {
            nick: nick.clone(),
            fingerprint: self.fingerprint,
            public_key: self.key.clone(),
            verified: self.verified,
        })
    }

    /// The nick under which devices have the conversation.
    pub(super) fn window(&self) -> &str {
        self.strayed.as_deref().unwrap_or(&self.nick)
    }

    pub(super) fn goes_by(&self, nick: &str) -> bool {
        fold(self.window()) == fold(nick)
    }

    /// What its rows lack: the standing, the nick, and words that start with a sign.
    pub(super) fn state(&self) -> String {
        let standing = self.claimant.as_deref().unwrap_or(PROVED);
        let words = (self.folders.iter().map(|it| ('=', it)))
            .chain(self.strayed.iter().map(|it| ('>', it)))
            .chain(self.unasked.iter().map(|it| ('?', it)))
            .chain(self.lapsing.iter().map(|it| ('-', &it.0)));
        words.fold(
            format!("{standing} {}", self.nick),
            |state, (sign, word)| format!("{state} {sign}{word}"),
        )
    }

    /// Takes a [`state`](Self::state). Release 0.1.0 wrote none, and stored lines by their nick.
    pub(super) fn restore(&mut self, state: &str, is_free: impl Fn(&str) -> bool) {
        let mut words = state.split(' ');
        if let Some((standing, nick)) = words.next().zip(words.next()) {
            self.claimant = (standing != PROVED && !self.verified).then(|| standing.into());
            if is_free(nick) {
                self.nick = nick.into();
            }
        }
        for word in words {
            match word.split_at_checked(1) {
                Some(("=", name)) => self.folders.push(name.into()),
                Some((">", nick)) if is_free(nick) => self.strayed = Some(nick.into()),
                Some(("?", nick)) => self.unasked.push(nick.into()),
                Some(("-", nick)) => self.lapsing.push((nick.into(), 0)),
                _ => {}
            }
        }
        if self.folders.is_empty() {
            self.folders = self.kept.iter().map(|it| fold(it)).collect();
        }
    }
}
