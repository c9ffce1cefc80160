//! Who has which IRC nick.
//!
//! A peer's IRC nick is their SILC nick, spelled for IRC, and a number if that is taken. Only the
//! number is kept here, since a bouncer holds one roster for each of its sessions.

use std::hash::{BuildHasher, RandomState};

use silc::GiveBack;
use silc::{Client, ClientId, Fingerprint, Peer, PeerId};

use super::pins::Pins;
use crate::names::{MAX_HOST, MAX_NICK, MAX_USER, address_part};
use crate::text::cut;
use crate::{fold, nick_to_irc};

/// The roster's clock ticks this often, in milliseconds.
const TICK: i64 = 30_000;
/// For how many ticks the nick of a partner who vanished unseen is kept for them: an hour.
const GHOST_TICKS: u32 = 120;
const MAX_VANISHED: usize = 64;
/// Numbers up to this are used again. Looking for gaps above it would make a crowd of namesakes
/// take cubic time.
const LOW_NUMBERS: u32 = 9;

#[derive(Default)]
pub(super) struct Roster {
    /// Sorted by peer.
    entries: Vec<Entry>,
    ghosts: Vec<Ghost>,
    pub(super) pins: Pins,
    hasher: RandomState,
    tick: u32,
    /// The highest number given so far.
    highest: u32,
}

#[derive(Clone, Copy)]
struct Entry {
    peer: PeerId,
    /// Of the folded IRC nick.
    hash: u32,
    /// 1 for the plain nick.
    number: u32,
    /// The low bits of the tick at which they were last known to be there.
    checked: u16,
    notes: Notes,
}

bitflags::bitflags! {
    #[derive(Clone, Copy)]
    pub(super) struct Notes: u8 {
        /// A private message has passed between us.
        const TALKED = 1;
        /// They have had our away message.
        const TOLD_AWAY = 1 << 1;
        /// A lookup found several with their nick, so none of them was given the plain one.
        const AMBIGUOUS = 1 << 2;
        /// They have proved the key that the server reports for them.
        const PROVED = 1 << 3;
        /// Nothing is sent to them until they have.
        const DEMANDED = 1 << 4;
        /// We have started an exchange to find out.
        const CHALLENGED = 1 << 5;
        /// The user has been warned of them.
        const WARNED = 1 << 6;
        /// Their public key has been asked for.
        const FETCHED = 1 << 7;
    }
}

/// Someone whom devices still know by a nick, although the client has lost sight of them. Nobody
/// else is given that nick, so that what is meant for them cannot reach another.
struct Ghost {
    nick: String,
    hash: u32,
    plain_hash: u32,
    number: u32,
    notes: Notes,
    since: u32,
    id: Option<ClientId>,
    key: Option<Fingerprint>,
    login: String,
}

impl Roster {
    pub(super) fn set_time(&mut self, unix_ms: i64) {
        self.tick = (unix_ms / TICK) as u32;
    }

    /// A peer's nick, which they are given if they have none. Ours is `own`.
    pub(super) fn name(&mut self, client: &Client, peer: PeerId, own: &str) -> String {
        let number = match self.entry(peer) {
            Some(entry) => entry.number,
            None => self.admit(client, peer, own, Notes::empty()),
        };
        spell(client.peer(peer).nick(), number)
    }

    /// A peer's nick if they have one, and otherwise the plain one.
    pub(super) fn label(&self, client: &Client, peer: PeerId) -> String {
        self.label_as(peer, client.peer(peer).nick())
    }

    /// The nick that a peer had while their SILC nick was `silc_nick`.
    pub(super) fn label_as(&self, peer: PeerId, silc_nick: &str) -> String {
        spell(silc_nick, self.entry(peer).map_or(1, |entry| entry.number))
    }

    /// Names a group. Those who still have the ID of a ghost come first, since two sessions of one
    /// person differ in nothing else.
    pub(super) fn name_all(&mut self, client: &Client, peers: &[PeerId], own: &str, notes: Notes) {
        for returning in [true, false] {
            for &peer in peers {
                let id = client.peer(peer).client_id();
                if peer != client.me()
                    && !self.contains(peer)
                    && (!returning || self.ghosts.iter().any(|ghost| ghost.id == id))
                {
                    self.admit(client, peer, own, notes);
                }
            }
        }
    }

    /// Gives a new nick to a peer who has changed theirs. A change of case keeps its number.
    pub(super) fn rename(&mut self, client: &Client, peer: PeerId, own: &str) -> String {
        let nick = self.label(client, peer);
        match self.entry(peer) {
            Some(entry) if entry.hash == self.hash(&fold(&nick)) => nick,
            _ => {
                let notes = self.remove(peer).unwrap_or(Notes::empty());
                self.admit(client, peer, own, notes - Notes::AMBIGUOUS - Notes::WARNED);
                self.label(client, peer)
            }
        }
    }

    /// Gives a peer this nick, which must be free, if it is their SILC nick with a lower number.
    pub(super) fn renumber(&mut self, client: &Client, peer: PeerId, nick: &str) -> bool {
        let folded = fold(nick);
        let suffix = nick[unnumbered(nick).len()..].get(1..);
        let mut numbers = [1].into_iter().chain(suffix.and_then(|it| it.parse().ok()));
        let number = numbers.find(|&it| fold(&spell(client.peer(peer).nick(), it)) == folded);
        let (Some(number), Ok(index)) = (number, self.position(peer)) else {
            return false;
        };
        if number > self.entries[index].number {
            return false;
        }
        let hash = self.hash(&folded);
        let entry = &mut self.entries[index];
        (entry.number, entry.hash) = (number, hash);
        entry.notes -= Notes::AMBIGUOUS;
        true
    }

    /// Whether nobody has a nick, and it is kept for no other key than this.
    pub(super) fn is_free_for(
        &self,
        client: Option<&Client>,
        nick: &str,
        key: Fingerprint,
    ) -> bool {
        let folded = fold(nick);
        !self.is_taken(client, &folded) && self.pins.owner_of(&folded).is_none_or(|it| it == key)
    }

    /// The nick that we get with this SILC nick. Without a client, only ghosts are in the way.
    pub(super) fn own_nick(&self, client: Option<&Client>, silc_nick: &str) -> String {
        let is_free = |nick: &String| !self.is_taken(client, &fold(nick));
        let mut nicks = (1..=u32::MAX).map(|number| spell(silc_nick, number));
        nicks.find(is_free).unwrap_or_default()
    }

    pub(super) fn find(&self, client: &Client, nick: &str) -> Option<PeerId> {
        self.find_folded(client, &fold(nick))
    }

    /// Everyone whose plain nick this is, whatever their number.
    pub(super) fn namesakes(&self, client: &Client, nick: &str) -> Vec<PeerId> {
        let folded = fold(nick);
        let plain = self.hash(&folded);
        let candidates = self.entries.iter();
        let candidates = candidates.filter(|entry| entry.number > 1 || entry.hash == plain);
        (candidates.map(|entry| entry.peer))
            .filter(|&peer| fold(&spell(client.peer(peer).nick(), 1)) == folded)
            .collect()
    }

    pub(super) fn peers(&self) -> impl Iterator<Item = PeerId> {
        self.entries.iter().map(|entry| entry.peer)
    }

    pub(super) fn contains(&self, peer: PeerId) -> bool {
        self.position(peer).is_ok()
    }

    pub(super) fn has(&self, peer: PeerId, notes: Notes) -> bool {
        self.entry(peer).is_some_and(|it| it.notes.contains(notes))
    }

    pub(super) fn note(&mut self, peer: PeerId, notes: Notes) {
        if let Ok(index) = self.position(peer) {
            self.entries[index].notes |= notes;
        }
    }

    /// Takes a note, and tells whether it is a new one.
    pub(super) fn is_news(&mut self, peer: PeerId, notes: Notes) -> bool {
        let is_news = self.contains(peer) && !self.has(peer, notes);
        self.note(peer, notes);
        is_news
    }

    pub(super) fn clear_notes(&mut self, notes: Notes) {
        self.entries.iter_mut().for_each(|it| it.notes -= notes);
        self.ghosts.iter_mut().for_each(|it| it.notes -= notes);
    }

    /// Takes note of a sign of life.
    pub(super) fn confirm(&mut self, peer: PeerId) {
        if let Ok(index) = self.position(peer) {
            self.entries[index].checked = self.tick as u16;
        }
    }

    /// Whether there has been a sign of life within about a minute.
    pub(super) fn is_confirmed(&self, peer: PeerId) -> bool {
        self.entry(peer)
            .is_some_and(|entry| (self.tick as u16).wrapping_sub(entry.checked) <= 1)
    }

    /// Frees the nick of someone whom devices have seen leave.
    pub(super) fn remove(&mut self, peer: PeerId) -> Option<Notes> {
        let entry = self.entries.remove(self.position(peer).ok()?);
        self.entries.give_back();
        Some(entry.notes)
    }

    /// Drops someone who left unseen. A partner's nick is kept for them.
    pub(super) fn lose(&mut self, client: &Client, peer: PeerId) {
        if let Some(entry) = self.entry(peer)
            && entry.notes.contains(Notes::TALKED)
        {
            self.ghosts.push(self.ghost(client, entry));
        }
        self.remove(peer);
    }

    /// Turns everyone into a ghost, since the client that knew them is gone.
    pub(super) fn lose_all(&mut self, client: &Client) {
        for entry in std::mem::take(&mut self.entries) {
            self.ghosts.push(self.ghost(client, entry));
        }
    }

    /// Keeps the ghosts that devices still list on a channel, and those of recent partners.
    pub(super) fn prune_ghosts(&mut self, is_listed: impl Fn(&str) -> bool) {
        let mut partners = 0;
        self.ghosts.reverse();
        self.ghosts.retain(|ghost| {
            let recent = self.tick.wrapping_sub(ghost.since) < GHOST_TICKS;
            let is_partner = recent && ghost.notes.contains(Notes::TALKED);
            partners += usize::from(is_partner);
            is_listed(&ghost.nick) || (is_partner && partners <= MAX_VANISHED)
        });
        self.ghosts.reverse();
        self.ghosts.give_back();
    }

    pub(super) fn dismiss_ghost(&mut self, nick: &str) {
        let hash = self.hash(&fold(nick));
        self.ghosts.retain(|ghost| ghost.hash != hash);
    }

    pub(super) fn has_ghosts(&self) -> bool {
        !self.ghosts.is_empty()
    }

    fn admit(&mut self, client: &Client, peer: PeerId, own: &str, mut notes: Notes) -> u32 {
        let known = client.peer(peer);
        let own = fold(own);
        let mut number = 1;
        if let Some(ghost) = self.take_ghost(known) {
            (number, notes) = (ghost.number, ghost.notes | (notes - Notes::AMBIGUOUS));
        }
        let folded = loop {
            let folded = fold(&spell(known.nick(), number));
            let is_clear = number > 1 || !notes.contains(Notes::AMBIGUOUS);
            let allowed = match self.pins.owner_of(&folded) {
                Some(key) if known.fingerprint() != Some(key) => false,
                Some(_) => is_clear || !self.pins.is_lapsing(&folded),
                None => is_clear,
            };
            if allowed && folded != own && !self.is_taken(Some(client), &folded) {
                break folded;
            }
            number = match number {
                LOW_NUMBERS => self.highest.max(number),
                _ => number,
            }
            .checked_add(1)
            .unwrap_or(LOW_NUMBERS + 1);
        };
        self.highest = self.highest.max(number) % u32::MAX;
        let entry = Entry {
            peer,
            hash: self.hash(&folded),
            number,
            checked: self.tick as u16,
            notes,
        };
        if self.entries.len() == self.entries.capacity() {
            self.entries.reserve_exact(self.entries.len() / 4 + 2);
        }
        let (Ok(index) | Err(index)) = self.position(peer);
        self.entries.insert(index, entry);
        number
    }

    fn take_ghost(&mut self, peer: &Peer) -> Option<Ghost> {
        if self.ghosts.is_empty() {
            return None;
        }
        let (plain, login) = (self.hash(&fold(&spell(peer.nick(), 1))), login(peer));
        let is_them = |ghost: &Ghost| {
            ghost.plain_hash == plain
                && ghost.key == peer.fingerprint()
                && (ghost.key.is_some() || ghost.login == login)
        };
        let mut ghosts = self.ghosts.iter();
        let exact = ghosts.position(|ghost| is_them(ghost) && ghost.id == peer.client_id());
        let index = exact.or_else(|| self.ghosts.iter().position(is_them))?;
        Some(self.ghosts.remove(index))
    }

    fn ghost(&self, client: &Client, entry: Entry) -> Ghost {
        let peer = client.peer(entry.peer);
        Ghost {
            nick: spell(peer.nick(), entry.number),
            hash: entry.hash,
            plain_hash: self.hash(&fold(&spell(peer.nick(), 1))),
            number: entry.number,
            // What one session has proved says nothing of the next.
            notes: entry.notes & (Notes::TALKED | Notes::TOLD_AWAY | Notes::AMBIGUOUS),
            since: self.tick,
            id: peer.client_id(),
            key: peer.fingerprint(),
            login: login(peer),
        }
    }

    fn is_taken(&self, client: Option<&Client>, folded: &str) -> bool {
        let hash = self.hash(folded);
        client.is_some_and(|client| self.find_folded(client, folded).is_some())
            || (self.ghosts.iter()).any(|ghost| ghost.hash == hash && fold(&ghost.nick) == folded)
    }

    fn find_folded(&self, client: &Client, folded: &str) -> Option<PeerId> {
        let hash = self.hash(folded);
        let has_it = |entry: &&Entry| {
            entry.hash == hash
                && fold(&spell(client.peer(entry.peer).nick(), entry.number)) == folded
        };
        self.entries.iter().find(has_it).map(|entry| entry.peer)
    }

    fn hash(&self, folded: &str) -> u32 {
        self.hasher.hash_one(folded) as u32
    }

    fn entry(&self, peer: PeerId) -> Option<Entry> {
        self.position(peer).ok().map(|index| self.entries[index])
    }

    fn position(&self, peer: PeerId) -> Result<usize, usize> {
        self.entries.binary_search_by_key(&peer, |entry| entry.peer)
    }
}

/// A peer's `user@host`.
pub(super) fn login(peer: &Peer) -> String {
    let user = address_part(peer.user(), MAX_USER);
    format!("{user}@{}", address_part(peer.host(), MAX_HOST))
}

/// An IRC nick without its number, if it seems to have one.
pub(super) fn unnumbered(nick: &str) -> &str {
    match nick.rsplit_once('|') {
        Some((plain, number)) if !plain.is_empty() && number.parse::<u32>().is_ok() => plain,
        _ => nick,
    }
}

/// The IRC nick for a SILC nick and a number.
pub(super) fn spell(silc_nick: &str, number: u32) -> String {
    let mut nick = nick_to_irc(if silc_nick.is_empty() { "_" } else { silc_nick });
    let suffix = match number {
        1 => String::new(),
        _ => format!("|{number}"),
    };
    nick.truncate(cut(&nick, MAX_NICK - suffix.len()).len());
    nick + &suffix
}
