//! The people whom a user does not want to hear, by key or by mask.

use serde::{Deserialize, Serialize};
use silc::{Actor, Departure, Event, Fingerprint, KeyNews, PeerId};
use translate::{Ticket, fold};

use crate::cx::{Contact, Cx};
use crate::saved::Saved;
use crate::voice::lines_or;

const PREFERENCE: &str = "ignores";
const MAX_ENTRIES: usize = 256;
const MAX_MASK: usize = 160;

#[derive(Default)]
pub(crate) struct Ignores(Vec<Entry>);

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Entry {
    /// With the nick that they had then, or none if the key was typed.
    Key(Contact),
    /// Whole and folded.
    Mask(String),
}

/// What is left of an event.
pub(crate) enum Sifted {
    Heard(Event),
    /// Nothing, since it came from this peer.
    Dropped(PeerId),
}

impl Ignores {
    pub(crate) fn load(saved: &Saved) -> Result<Self, String> {
        let stored = saved.preference(PREFERENCE).map(serde_json::from_str);
        let entries = stored.transpose().or(Err("the ignore list is damaged"))?;
        Ok(Self(entries.unwrap_or_default()))
    }

    /// Drops what ignored people say and offer. What they do to a channel passes without their
    /// words, since devices must know who is on it.
    pub(crate) fn sift(&self, cx: &mut Cx, mut event: Event) -> Sifted {
        match &mut event {
            _ if self.0.is_empty() => {}
            Event::Message { from, .. }
            | Event::Undecryptable { from, .. }
            | Event::FileOffer { from, .. }
            | Event::KeyAgreement { from, .. }
            | Event::Invited { by: from, .. }
            | Event::PrivateKey {
                peer: from,
                news: KeyNews::SecretSet,
            } if self.covers(cx, *from) => return Sifted::Dropped(*from),
            // It would pin a stranger, and say so. Whomever the user writes to is pinned already.
            Event::PrivateKey {
                peer,
                news: KeyNews::Negotiated(key),
            } if cx.gateway.pin_of(key.fingerprint()).is_none() && self.covers(cx, *peer) => {
                return Sifted::Dropped(*peer);
            }
            Event::Quit {
                peer,
                cause: Departure::Quit(reason),
                ..
            }
            | Event::Kicked {
                by: Actor::Peer(peer),
                reason,
                ..
            } => _ = reason.take_if(|_| self.covers(cx, *peer)),
            _ => {}
        }
        Sifted::Heard(event)
    }

    fn covers(&self, cx: &Cx, peer: PeerId) -> bool {
        let Some(client) = cx.upstream.view().filter(|it| it.me() != peer) else {
            return false;
        };
        self.matches(client.peer(peer).fingerprint(), || {
            cx.gateway.sources_of(client, peer)
        })
    }

    fn matches(&self, key: Option<Fingerprint>, sources: impl FnOnce() -> [String; 2]) -> bool {
        let sources = std::cell::LazyCell::new(|| sources().map(|it| fold(&it)));
        self.0.iter().any(|entry| match entry {
            Entry::Key(contact) => Some(contact.key) == key,
            Entry::Mask(mask) => sources.iter().any(|it| irc::mask::matches(mask, it)),
        })
    }

    /// Adds a mask, a fingerprint, or the key of whoever has a nick, and ends the ticket.
    pub(crate) fn add(&mut self, cx: &mut Cx, ticket: Ticket, whom: &str) -> Result<(), String> {
        if let Some(entry) = Entry::literal(whom)? {
            let text = self.insert(&mut cx.saved, entry)?;
            cx.answer(ticket, &text);
            return Ok(());
        }
        if fold(whom) == fold(cx.gateway.nick()) {
            return Err("That is you.".into());
        }
        let nick = whom.to_owned();
        cx.resolve(whom, move |ignores: &mut Self, cx, found| {
            let known = match found {
                Ok(peer) => cx.identify(peer),
                Err(_) => (cx.gateway.pin_for(&nick)).map(|it| (nick.clone(), it.fingerprint())),
            };
            let (Ok(text) | Err(text)) = match known {
                Some((nick, key)) => {
                    ignores.insert(&mut cx.saved, Entry::Key(Contact { nick, key }))
                }
                None => ignores
                    .insert(&mut cx.saved, Entry::mask(&nick))
                    .map(|done| {
                        format!(
                            "{done} No key is known for {nick}, so this goes by the nick alone."
                        )
                    }),
            };
            cx.answer(ticket, &text);
        });
        Ok(())
    }

    fn insert(&mut self, saved: &mut Saved, entry: Entry) -> Result<String, String> {
        if let Some(known) = self.0.iter().find(|known| known.is(&entry)) {
            return Err(format!("Already ignoring {known}."));
        }
        if self.0.len() >= MAX_ENTRIES {
            return Err(format!(
                "The ignore list holds {MAX_ENTRIES} entries. Remove one first."
            ));
        }
        let text = format!("Ignoring {entry}.");
        self.0.push(entry);
        self.save(saved);
        Ok(text)
    }

    /// Takes what `list` shows, or the nick that someone in sight has now.
    pub(crate) fn remove(&mut self, cx: &mut Cx, whom: &str) -> Result<String, String> {
        let holder = (cx.upstream.view()).and_then(|it| cx.gateway.peer_of(it, whom));
        let present = holder.and_then(|peer| cx.identify(peer)).map(|it| it.1);
        self.delete(&mut cx.saved, whom, present)
    }

    fn delete(
        &mut self,
        saved: &mut Saved,
        whom: &str,
        present: Option<Fingerprint>,
    ) -> Result<String, String> {
        let named = Entry::literal(whom)?.unwrap_or_else(|| Entry::mask(whom));
        let is_meant = |entry: &mut Entry| match &*entry {
            Entry::Key(it) if Some(it.key) == present || fold(&it.nick) == fold(whom) => true,
            entry => entry.is(&named),
        };
        let removed = self.0.extract_if(.., is_meant);
        let lines: Vec<_> = removed
            .map(|it| format!("No longer ignoring {it}."))
            .collect();
        if lines.is_empty() {
            return Err(format!("{whom} is not on the list. See: ignore list"));
        }
        self.save(saved);
        Ok(lines.join("\n"))
    }

    pub(crate) fn list(&self) -> String {
        lines_or(self.0.iter().map(Entry::to_string), "You ignore nobody.")
    }

    fn save(&self, saved: &mut Saved) {
        let json = (!self.0.is_empty()).then(|| serde_json::json!(self.0).to_string());
        saved.set_preference(PREFERENCE, json);
    }
}

impl Entry {
    /// The entry that a fingerprint or mask stands for. `None` for a nick.
    fn literal(text: &str) -> Result<Option<Self>, String> {
        if let Some(key) = config::pasted::hex(text).map(Fingerprint::from_bytes) {
            let nick = String::new();
            return Ok(Some(Self::Key(Contact { nick, key })));
        }
        if text.starts_with('#') {
            return Err(format!("That is a channel. Try: channel {text} hide"));
        }
        if !(1..=MAX_MASK).contains(&text.len()) || text.contains([' ', ',']) {
            return Err(format!(
                "Give one nick, fingerprint or mask such as *!*@host, of up to {MAX_MASK} bytes."
            ));
        }
        Ok(text
            .contains(['*', '?', '!', '@'])
            .then(|| Self::mask(text)))
    }

    fn mask(text: &str) -> Self {
        Self::Mask(fold(&irc::mask::complete(text)))
    }

    fn is(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Key(one), Self::Key(other)) => one.key == other.key,
            (Self::Mask(one), Self::Mask(other)) => one == other,
            _ => false,
        }
    }
}

impl std::fmt::Display for Entry {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Key(Contact { nick, key }) if nick.is_empty() => write!(f, "the key {key}"),
            Self::Key(Contact { nick, key }) => write!(f, "{nick}, by the key {key}"),
            Self::Mask(mask) => f.write_str(mask),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::saved::tests::{pair, session};

    fn key(name: &str) -> Fingerprint {
        pair(name).public().fingerprint()
    }

    fn ignores(list: &Ignores, key: Option<Fingerprint>, source: &str) -> bool {
        list.matches(key, || [source.to_owned(), source.to_owned()])
    }

    #[test]
    fn a_key_is_ignored_under_any_nick_and_its_nick_is_not_under_another_key() {
        let (mut list, mut saved) = (Ignores::default(), session(&[], "alice"));
        let (nick, bob) = ("Bob".to_owned(), key("bob"));
        let entry = Entry::Key(Contact { nick, key: bob });
        list.insert(&mut saved, entry).unwrap();

        let mut list = Ignores::load(&saved).unwrap();
        assert!(ignores(&list, Some(bob), "rob!u@h"));
        assert!(!ignores(&list, Some(key("server")), "Bob!u@h"));
        let typed = Entry::literal(&bob.to_string()).unwrap().unwrap();
        assert!(list.insert(&mut saved, typed).is_err());
        assert!(list.delete(&mut saved, "rob", None).is_err());
        list.delete(&mut saved, "rob", Some(bob)).unwrap();
        assert_eq!(saved.preference(PREFERENCE), None);
    }

    #[test]
    fn masks_are_completed_and_know_no_case() {
        let (mut list, mut saved) = (Ignores::default(), session(&[], "alice"));
        for mask in ["Spam*", "*@*.Example"] {
            let entry = Entry::literal(mask).unwrap().unwrap();
            list.insert(&mut saved, entry).unwrap();
        }
        assert_eq!(list.list(), "spam*!*@*\n*!*@*.example");
        assert!(ignores(&list, None, "SPAMMER!u@h") && ignores(&list, None, "a!u@b.example"));
        assert!(!ignores(&list, None, "a!spam@example"));
        list.delete(&mut saved, "SPAM*", None).unwrap();
        assert!(!ignores(&list, None, "spammer!u@h"));
    }

    #[test]
    fn the_list_and_its_entries_are_bounded() {
        let (mut list, mut saved) = (Ignores::default(), session(&[], "alice"));
        let mut add = |number: usize| list.insert(&mut saved, Entry::mask(&number.to_string()));
        assert!((0..MAX_ENTRIES).all(|number| add(number).is_ok()));
        assert!(add(MAX_ENTRIES).is_err());
        for bad in ["", "#c", "a b", "a,b", &"*".repeat(MAX_MASK + 1)] {
            assert!(Entry::literal(bad).is_err(), "{bad}");
        }
    }
}
