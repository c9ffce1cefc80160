//! A person is their key: a private conversation follows its pin from session to session and from
//! nick to nick.
//!
//! The fingerprint that a server reports is only a claim. It is enough to keep others off a nick.
//! A conversation moves to a session only once that has proved the key, in a key exchange or by
//! writing under a shared one.

use silc::{Client, Fingerprint, PeerId, Protection, RequestError, Response, UserModes};

use super::failure::CommandResult;
use super::lookup::{Then, is_member};
use super::messages::Draft;
use super::pin::Pin;
use super::pins::FULL;
use super::roster::{Notes, login, unnumbered};
use super::waits::Task;
use super::{Gateway, Now, Output};
use crate::{Kind, Record, fold, nick_to_irc};

/// Under how many other nicks someone is looked for.
const MAX_SOUGHT: usize = 8;

/// A message for a pinned nick that nobody has, while its owner is looked for under others.
pub(super) struct Search {
    typed: String,
    key: Fingerprint,
    /// The last is tried first.
    nicks: Vec<String>,
    draft: Draft,
}

impl Gateway {
    /// Takes note of a private contact, which the user may have `asked` for: pins the peer's key on
    /// first use, or warns if their nick is another's. Messages do this by themselves.
    pub fn meet_partner(&mut self, client: &mut Client, peer: PeerId, asked: bool, now: Now) {
        self.begin(now);
        self.contact(client, peer, asked);
    }

    pub(super) fn contact(&mut self, client: &mut Client, peer: PeerId, asked: bool) {
        if !self.roster.pins.in_use || peer == client.me() {
            return;
        }
        let nick = self.nick_of(client, peer);
        self.check_nick(client, peer);
        let Some(key) = client.peer(peer).fingerprint() else {
            return;
        };
        if self.pin_of(key).is_none() && self.pin_for(&nick).is_none() {
            if self.keep_pinned_nick(&nick, key, Some(login(client.peer(peer))), asked) {
                self.out.push_back(Output::Pinned(nick, key));
            } else if asked && self.roster.is_news(peer, Notes::WARNED) {
                self.warn(format!("The key of {nick} is not pinned. {FULL}"));
            }
        }
        self.follow(client, peer, key, asked);
        self.fetch_pinned_key(client, peer);
    }

    /// The pin of the key that a peer is reported with.
    pub(super) fn claimed_pin(&self, client: &Client, peer: PeerId) -> Option<&Pin> {
        self.pin_of(
            client
                .peer(peer)
                .fingerprint()
                .filter(|_| peer != client.me())?,
        )
    }

    /// Takes note of the key that a private message came under.
    pub(super) fn note_proof(&mut self, client: &Client, peer: PeerId, protection: Protection) {
        if protection.is_end_to_end() && peer != client.me() {
            self.nick_of(client, peer);
            self.roster.note(peer, Notes::PROVED);
        }
    }

    /// Lets nothing leave for someone who claims a proved key, until they have proved it too. That
    /// is asked once, so that the user can waive it.
    pub(super) fn demand_proof(&mut self, client: &mut Client, peer: PeerId, always: bool) {
        let pin = self.claimed_pin(client, peer);
        if pin.is_some_and(|pin| always || pin.is_proved())
            && !self.roster.has(peer, Notes::PROVED)
            && self.roster.is_news(peer, Notes::DEMANDED)
        {
            client.demand_key(peer);
        }
    }

    /// Warns of someone whose nick is pinned to another key.
    pub(super) fn check_nick(&mut self, client: &Client, peer: PeerId) {
        let known = client.peer(peer);
        if self.roster.pins.is_empty() || peer == client.me() || !known.is_resolved() {
            return;
        }
        let (plain, theirs) = (nick_to_irc(known.nick()), known.fingerprint());
        let pinned = self.pin_for(&plain).map(Pin::fingerprint);
        let Some(pinned) = pinned.filter(|&key| Some(key) != theirs) else {
            return;
        };
        let nick = self.nick_of(client, peer);
        // Whoever is pinned under their numbered nick has been reported before.
        let is_known = theirs.is_some() && self.pin_for(&nick).map(Pin::fingerprint) == theirs;
        if !is_known && self.roster.is_news(peer, Notes::WARNED) {
            let theirs = theirs.map_or("none".into(), |it| it.to_string());
            self.warn(format!(
                "Warning: {nick} uses the nick {plain}, but with another key than the pinned one, \
                 and may be someone else. Pinned: {pinned}. Theirs: {theirs}. If {plain} does have \
                 a new key, say: /msg *silc peer forget {plain}"
            ));
        }
    }

    /// A signature can be checked only against the whole key.
    pub(super) fn fetch_pinned_key(&mut self, client: &mut Client, peer: PeerId) {
        if self.claimed_pin(client, peer).is_some_and(Pin::lacks_key)
            && !self.roster.has(peer, Notes::PROVED)
            && self.roster.is_news(peer, Notes::FETCHED)
        {
            let call = std::mem::take(&mut self.call);
            self.expect(client.get_key(peer), None, Task::PinnedKey);
            self.call = call;
        }
    }

    pub(super) fn pinned_key_fetched(&mut self, result: Result<&Response, &RequestError>) {
        if let Ok(Response::Key(Some(key))) = result {
            self.learn_key(key);
        }
    }

    /// Brings the conversation with a key's holder to the session that is now in contact.
    fn follow(&mut self, client: &mut Client, peer: PeerId, key: Fingerprint, asked: bool) {
        let Some(pin) = self.pin_of(key) else { return };
        let (old, mut nick) = (pin.window().to_owned(), self.roster.label(client, peer));
        let has_strayed = pin.strayed.is_some();
        let is_elsewhere = fold(&old) != fold(&nick);
        if self.roster.has(peer, Notes::PROVED) {
            let call = std::mem::take(&mut self.call);
            if is_elsewhere && pin_is_anothers(self.pin_of(key), client, peer) {
                self.drop_pin(key);
                self.warn(format!(
                    "Warning: {nick} has proved the key that the server reported for {old}, who \
                     never proved it and may have been someone else."
                ));
            } else if is_elsewhere && self.vacate(client, &old, key) {
                nick = self.move_conversation(client, peer, key, &old);
            } else if !is_elsewhere && has_strayed {
                self.move_pin(key, &nick);
            }
            self.call = call;
            self.prove_pin(key);
        } else if is_elsewhere || has_strayed {
            return;
        }
        self.keep_pinned_nick(&nick, key, None, asked);
    }

    /// Takes the nick of a conversation from an earlier session, unless that is still around.
    fn vacate(&mut self, client: &mut Client, nick: &str, key: Fingerprint) -> bool {
        if self.is_me(nick) || self.rooms.stale_members().any(|it| it.nick == nick) {
            return false;
        }
        if let Some(holder) = self.roster.find(client, nick) {
            let known = client.peer(holder);
            if is_member(client, holder) || known.fingerprint() != Some(key) {
                return false;
            }
            let is_detached = known.modes().contains(UserModes::DETACHED);
            if self.roster.has(holder, Notes::TALKED | Notes::PROVED) && !is_detached {
                // If they have left unseen, the next line will find the nick free.
                if !self.roster.is_confirmed(holder) && client.is_ready() {
                    self.roster.confirm(holder);
                    self.check_presence(client, nick);
                }
                return false;
            }
            self.roster.remove(holder);
        }
        self.roster.dismiss_ghost(nick);
        true
    }

    /// Tells devices that the conversation under `old` is now with this peer, and returns the nick.
    fn move_conversation(
        &mut self,
        client: &Client,
        peer: PeerId,
        key: Fingerprint,
        old: &str,
    ) -> String {
        let shown = self.roster.label(client, peer);
        let is_shown = is_member(client, peer) || self.roster.has(peer, Notes::TALKED);
        // They may have been numbered only because that earlier session had the nick.
        let nick = match self.roster.renumber(client, peer, old) {
            true => self.roster.label(client, peer),
            false => shown.clone(),
        };
        if nick == shown {
            self.show_rename(client, peer, (old, &nick), Vec::new(), true);
        } else if is_shown {
            let channels = self.shared_channels(client, peer);
            self.show_rename(client, peer, (&shown, &nick), channels, true);
        }
        self.move_pin(key, &nick);
        nick
    }

    /// We are about to take a nick. If a conversation goes by it, that moves to a numbered one.
    pub(super) fn make_way(&mut self, client: Option<&Client>, nick: &str) {
        let pin = self.pin_for(nick).filter(|pin| pin.goes_by(nick));
        let Some((key, old)) = pin.map(|pin| (pin.fingerprint(), pin.window().to_owned())) else {
            return;
        };
        let mut numbered = (2..u32::MAX).map(|number| format!("{}|{number}", unnumbered(&old)));
        let is_free = |it: &String| {
            !self.is_me(it) && fold(it) != fold(nick) && self.roster.is_free_for(client, it, key)
        };
        let Some(new) = numbered.find(is_free) else {
            return;
        };
        let source = super::picture::source(old.clone(), "", "");
        let record = Record::new(self.unix_ms, Kind::Nick, source, format!("{old} {new}"));
        self.out
            .push_back(Output::Record(record.subject(&new), None));
        match self.pin_of(key).is_some_and(|pin| pin.strayed.is_some()) {
            true => self.stray_from_pin(key, &new),
            false => self.move_pin(key, &new),
        }
    }

    /// Nobody has the nick that a message is for. If a conversation goes by it, the partner may be
    /// about. Once devices have seen them leave it, the user may well mean someone else.
    pub(super) fn seek(&mut self, client: &mut Client, nick: &str, draft: Draft) -> CommandResult {
        let Some(pin) = self.pin_for(nick).filter(|pin| pin.goes_by(nick)) else {
            return Err(self.unclear(client, nick));
        };
        let mut nicks = Vec::new();
        for other in pin.nicks().flat_map(|it| [it, unnumbered(it)]).map(fold) {
            nicks.extend((other != fold(nick) && !nicks.contains(&other)).then_some(other));
        }
        nicks.truncate(MAX_SOUGHT);
        nicks.reverse();
        let search = Search {
            typed: nick.into(),
            key: pin.fingerprint(),
            nicks,
            draft,
        };
        self.search(client, search.into())
    }

    pub(super) fn search(&mut self, client: &mut Client, mut search: Box<Search>) -> CommandResult {
        let is_there = |&peer: &PeerId| {
            let known = client.peer(peer);
            known.fingerprint() == Some(search.key)
                && known.client_id().is_some()
                && (is_member(client, peer) || self.roster.is_confirmed(peer))
        };
        let rank = |&peer: &PeerId| {
            let is_detached = client.peer(peer).modes().contains(UserModes::DETACHED);
            (!is_detached, self.roster.has(peer, Notes::PROVED))
        };
        if let Some(peer) = self.roster.peers().filter(is_there).max_by_key(rank) {
            self.demand_proof(client, peer, true);
            return self.say_to(client, peer, search.draft);
        }
        match search.nicks.pop() {
            Some(nick) => self.look_up(client, &nick, Then::Search(search)),
            None => Err(self.unclear(client, &search.typed)),
        }
    }

    /// News for every device, whatever command is in hand.
    pub(super) fn warn(&mut self, text: String) {
        self.out.push_back(Output::Notice(None, text));
    }
}

impl Search {
    pub(super) fn typed(&self) -> &str {
        &self.typed
    }
}

/// Whether the pin was made on the claim of someone who logs in otherwise than this peer.
fn pin_is_anothers(pin: Option<&Pin>, client: &Client, peer: PeerId) -> bool {
    pin.is_some_and(|pin| pin.was_claimed_by_another_than(&login(client.peer(peer))))
}
