//! The pinned keys of peers. One key has one pin, which holds the nick of its conversation and the
//! other nicks that it has been written under. Nobody with another key is given any of them.

use std::collections::{BTreeMap, HashMap};

use silc::{Fingerprint, PublicKey};

use super::pin::{ANYONE, Pin, PinnedNick};
use super::{Change, Gateway};
use crate::fold;

/// The most nicks in all pins together.
const MAX_NICKS: usize = 2000;
/// Strangers who write first can fill only so much, and one key can take only so many nicks.
const MAX_UNASKED: usize = 1000;
const MAX_UNASKED_FOR_A_KEY: usize = 8;

/// For how long a nick that a partner has left stays theirs, unless the user has asked for it.
const LAPSE_MS: i64 = 3_600_000;

pub(super) const FULL: &str = "Too many keys are pinned. Make room with: peer forget NICK";

#[derive(Default)]
pub(super) struct Pins {
    /// Whether partners are pinned on first use.
    pub(super) in_use: bool,
    all: BTreeMap<Fingerprint, Box<Pin>>,
    /// By folded nick.
    owners: HashMap<String, Fingerprint>,
    /// No nick lapses before then.
    next_lapse: i64,
}

impl Pins {
    /// Several nicks of one key become one pin.
    pub(super) fn load(
        &mut self,
        stored: impl IntoIterator<Item = PinnedNick>,
        preferences: &BTreeMap<String, String>,
    ) {
        for row in stored {
            if self.owner_of(&fold(&row.nick)).is_none() {
                self.add(row, None);
            }
        }
        for (&key, pin) in &mut self.all {
            let state = preferences.get(&preference(key));
            let is_free = |nick: &str| self.owners.get(&fold(nick)).is_none_or(|&it| it == key);
            pin.restore(state.map_or("", String::as_str), is_free);
            self.owners.extend(pin.nicks().map(|it| (fold(it), key)));
        }
        self.next_lapse = 0;
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &Pin> {
        self.all.values().map(Box::as_ref)
    }

    /// Whether a nick is kept only for a while longer, for a partner who has left it.
    pub(super) fn is_lapsing(&self, folded: &str) -> bool {
        let pin = self.owner_of(folded).and_then(|key| self.all.get(&key));
        pin.is_some_and(|pin| pin.lapsing.iter().any(|it| it.0 == folded))
    }

    pub(super) fn has_folder(&self, name: &str) -> bool {
        (self.iter().flat_map(|pin| &pin.folders)).any(|it| it == name)
    }

    pub(super) fn owner_of(&self, folded: &str) -> Option<Fingerprint> {
        self.owners.get(folded).copied()
    }

    pub(super) fn reserve(&mut self, nick: &str, key: Option<Fingerprint>) {
        match key {
            Some(key) => self.owners.insert(fold(nick), key),
            None => self.owners.remove(&fold(nick)),
        };
    }

    pub(super) fn is_empty(&self) -> bool {
        self.all.is_empty()
    }

    fn has_room(&self, key: Fingerprint, asked: bool) -> bool {
        let theirs = self.all.get(&key).map_or(0, |pin| pin.kept.len());
        match asked {
            true => self.owners.len() < MAX_NICKS,
            false if theirs == 0 => self.owners.len() < MAX_UNASKED,
            false => self.owners.len() < MAX_UNASKED && theirs < MAX_UNASKED_FOR_A_KEY,
        }
    }

    fn add(&mut self, row: PinnedNick, claimant: Option<String>) -> &mut Pin {
        self.reserve(&row.nick, Some(row.fingerprint));
        let pin = self.all.entry(row.fingerprint).or_insert_with(|| {
            Box::new(Pin {
                fingerprint: row.fingerprint,
                nick: row.nick.clone(),
                strayed: None,
                kept: Vec::new(),
                unasked: Vec::new(),
                lapsing: Vec::new(),
                folders: Vec::new(),
                key: Vec::new(),
                verified: false,
                claimant,
            })
        });
        pin.verified |= row.verified;
        if pin.lacks_key() {
            pin.key = row.public_key;
        }
        pin.kept.push(row.nick);
        pin
    }
}

/// Pins. A change to one comes out as [`Change`]s.
impl Gateway {
    /// Takes the pins of earlier runs, and from now on pins each partner on first use. Several nicks
    /// of one key become one pin.
    pub fn keep_pins(
        &mut self,
        stored: impl IntoIterator<Item = PinnedNick>,
        preferences: &BTreeMap<String, String>,
    ) {
        self.roster.pins.in_use = true;
        self.roster.pins.load(stored, preferences);
    }

    /// Takes further pins that are stored already. A nick or key that has a pin keeps that one.
    pub fn add_pins(&mut self, stored: impl IntoIterator<Item = PinnedNick>) {
        for row in stored {
            if self.pin_for(&row.nick).is_none() && self.pin_of(row.fingerprint).is_none() {
                self.roster.pins.add(row, None).restore("", |_| true);
            }
        }
    }

    /// Every pin, in no useful order.
    pub fn pins(&self) -> impl Iterator<Item = &Pin> {
        self.roster.pins.iter()
    }

    /// The pin that an IRC nick belongs to.
    pub fn pin_for(&self, nick: &str) -> Option<&Pin> {
        self.pin_of(self.roster.pins.owner_of(&fold(nick))?)
    }

    /// The pin of a key.
    pub fn pin_of(&self, key: Fingerprint) -> Option<&Pin> {
        self.roster.pins.all.get(&key).map(Box::as_ref)
    }

    /// Keeps a nick for a key, as the user has asked. The error is a sentence for them.
    pub fn pin(&mut self, nick: &str, key: Fingerprint) -> Result<(), String> {
        match self.roster.pins.owner_of(&fold(nick)) {
            Some(owner) if owner == key => {
                self.keep_pinned_nick(nick, key, None, true);
                Ok(())
            }
            Some(owner) => Err(format!("{nick} is pinned to another key: {owner}")),
            None if self.keep_pinned_nick(nick, key, Some(ANYONE.into()), true) => Ok(()),
            None => Err(FULL.into()),
        }
    }

    /// Takes note that the user has compared a pinned fingerprint with its owner's.
    pub fn verify_pin(&mut self, key: Fingerprint) {
        self.change_pin(key, |pin| (pin.verified, pin.claimant) = (true, None));
    }

    /// Keeps a public key if its fingerprint is pinned.
    pub fn learn_key(&mut self, key: &PublicKey) {
        if self.pin_of(key.fingerprint()).is_some_and(Pin::lacks_key) {
            self.change_pin(key.fingerprint(), |pin| pin.key = key.as_bytes().to_vec());
        }
    }

    /// Frees a nick. If it is that of the conversation, the whole pin goes.
    pub fn unpin(&mut self, nick: &str) {
        let Some(pin) = self.pin_for(nick) else {
            return;
        };
        let (key, folded) = (pin.fingerprint, fold(nick));
        if fold(&pin.nick) == folded {
            return self.drop_pin(key);
        }
        self.change_pin(key, |pin| {
            pin.kept.retain(|it| fold(it) != folded);
            pin.unasked.retain(|it| *it != folded);
            pin.lapsing.retain(|it| it.0 != folded);
            pin.strayed.take_if(|it| fold(it) == folded);
            // A pin is stored as its rows, so it needs one.
            if pin.kept.is_empty() {
                pin.kept.push(pin.nick.clone());
                pin.unasked.push(fold(&pin.nick));
            }
        });
    }

    /// Frees the nicks whose time is up.
    pub(super) fn free_lapsed_nicks(&mut self) {
        let (pins, now) = (&mut self.roster.pins, self.unix_ms);
        if now < pins.next_lapse {
            return;
        }
        let lapsing = pins.iter().flat_map(|pin| &pin.lapsing).cloned();
        let (over, rest): (Vec<_>, Vec<_>) = lapsing.partition(|it| it.1 <= now);
        pins.next_lapse = rest.iter().map(|it| it.1).min().unwrap_or(i64::MAX);
        over.iter().for_each(|it| self.unpin(&it.0));
    }

    pub(super) fn drop_pin(&mut self, key: Fingerprint) {
        if let Some(pin) = self.roster.pins.all.remove(&key) {
            pin.nicks()
                .for_each(|it| self.roster.pins.reserve(it, None));
            for nick in pin.kept {
                self.remember(Change::Unpinned(nick));
            }
            self.remember(Change::Preference(preference(key), None));
        }
    }

    /// Keeps a nick for a key unless there is no room: for good if the user has `asked`, and
    /// otherwise until the conversation has left it. `claimant` counts for a new pin.
    pub(super) fn keep_pinned_nick(
        &mut self,
        nick: &str,
        key: Fingerprint,
        claimant: Option<String>,
        asked: bool,
    ) -> bool {
        let (known, folded) = (self.pin_of(key), fold(nick));
        if let Some(pin) = known.filter(|pin| pin.kept.iter().any(|it| fold(it) == folded)) {
            if asked && pin.unasked.contains(&folded) || self.roster.pins.is_lapsing(&folded) {
                self.change_pin(key, |pin| {
                    pin.unasked.retain(|it| !asked || *it != folded);
                    pin.lapsing.retain(|it| it.0 != folded);
                });
            }
            return true;
        }
        let folder = known.is_none().then(|| self.new_folder(&folded, key));
        let is_anothers = (self.roster.pins.owner_of(&folded)).is_some_and(|owner| owner != key);
        if is_anothers || !self.roster.pins.has_room(key, asked) {
            return false;
        }
        let row = PinnedNick {
            nick: nick.into(),
            fingerprint: key,
            public_key: Vec::new(),
            verified: false,
        };
        let pin = self.roster.pins.add(row, claimant);
        pin.folders.extend(folder);
        pin.unasked.extend((!asked).then_some(folded));
        let (row, state) = (pin.rows().last(), pin.state());
        self.remember(Change::Preference(preference(key), Some(state)));
        self.out
            .extend(row.map(Change::Pinned).map(super::Output::Remember));
        true
    }

    /// Takes note that devices now have the conversation under this nick.
    pub(super) fn move_pin(&mut self, key: Fingerprint, nick: &str) {
        let (folded, until) = (fold(nick), self.unix_ms.saturating_add(LAPSE_MS));
        self.change_pin(key, |pin| {
            let old = std::mem::replace(&mut pin.nick, nick.into());
            for left in pin.strayed.take().into_iter().chain([old]) {
                let left = fold(&left);
                pin.lapsing.retain(|it| it.0 != left);
                if pin.unasked.contains(&left) {
                    pin.lapsing.push((left, until));
                }
            }
            pin.lapsing.retain(|it| it.0 != folded);
        });
        self.roster.pins.next_lapse = self.roster.pins.next_lapse.min(until);
    }

    /// Like [`move_pin`](Self::move_pin), for a session that has not proved the key. The pin keeps
    /// its nick, and nobody else gets the new one while devices take it for the partner's.
    pub(super) fn stray_from_pin(&mut self, key: Fingerprint, nick: &str) {
        let folded = fold(nick);
        self.change_pin(key, |pin| {
            pin.strayed = (fold(&pin.nick) != folded).then(|| nick.into());
            pin.lapsing.retain(|it| it.0 != folded);
        });
    }

    pub(super) fn prove_pin(&mut self, key: Fingerprint) {
        if self.pin_of(key).is_some_and(|pin| !pin.is_proved()) {
            self.change_pin(key, |pin| pin.claimant = None);
        }
    }

    /// Changes a pin, and brings the owners of nicks and what is remembered into line.
    fn change_pin(&mut self, key: Fingerprint, change: impl FnOnce(&mut Pin)) {
        let pins = &mut self.roster.pins;
        let Some(old) = pins.all.remove(&key) else {
            return;
        };
        let mut new = old.clone();
        change(&mut new);
        old.nicks().for_each(|nick| pins.reserve(nick, None));
        new.nicks().for_each(|nick| pins.reserve(nick, Some(key)));
        let before: Vec<_> = old.rows().collect();
        let added = new.rows().filter(|row| !before.contains(row));
        let freed = old.kept.iter().filter(|nick| !new.kept.contains(nick));
        let mut changes: Vec<_> = added.map(Change::Pinned).collect();
        changes.extend(freed.cloned().map(Change::Unpinned));
        if new.state() != old.state() {
            changes.push(Change::Preference(preference(key), Some(new.state())));
        }
        pins.all.insert(key, new);
        changes.into_iter().for_each(|it| self.remember(it));
    }
}

fn preference(key: Fingerprint) -> String {
    format!("gateway.pin.{}", key.to_string().replace(' ', ""))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Remembered, Settings};

    fn key(number: usize) -> Fingerprint {
        let mut bytes = [0; 20];
        bytes[..8].copy_from_slice(&(number as u64).to_be_bytes());
        Fingerprint::from_bytes(bytes)
    }

    fn gateway() -> Gateway {
        let settings = Settings::new("bnc", "net", silc::Nickname::new("me").unwrap());
        Gateway::new(settings, Remembered::default())
    }

    #[test]
    fn strangers_leave_room_for_the_users_own_pins() {
        let mut gateway = gateway();
        let mut add = |nick: String, key| gateway.keep_pinned_nick(&nick, key, None, false);
        let one_key = (0..20).filter(|n| add(format!("a{n}"), key(0))).count();
        assert_eq!(one_key, MAX_UNASKED_FOR_A_KEY);
        let others = (1..MAX_NICKS)
            .filter(|&n| add(format!("b{n}"), key(n)))
            .count();
        assert_eq!(one_key + others, MAX_UNASKED);
        assert_eq!(gateway.pin("friend", key(0)), Ok(()));
    }

    #[test]
    fn stored_nicks_of_one_key_become_one_pin_and_stay_reserved() {
        let mut gateway = gateway();
        let row = |nick: &str, verified| PinnedNick {
            nick: nick.into(),
            fingerprint: key(1),
            public_key: Vec::new(),
            verified,
        };
        gateway.keep_pins([row("gus", false), row("Gustav", true)], &BTreeMap::new());
        assert_eq!(gateway.pins().count(), 1);
        let pin = gateway.pin_for("GUSTAV").unwrap();
        assert!(pin.nick() == "gus" && pin.is_verified() && pin.is_proved());
        assert!(gateway.pin("gustav", key(2)).is_err());

        assert_eq!(gateway.folders().of("Gustav"), ["gus", "gustav"]);

        gateway.unpin("gustav");
        assert_eq!(gateway.folders().of("gus"), ["gus", "gustav"]);
        assert!(gateway.pin_for("gustav").is_none() && gateway.pin_for("gus").is_some());
        gateway.unpin("gus");
        assert_eq!(gateway.pins().count(), 0);
    }
}
