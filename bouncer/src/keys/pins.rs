//! Which key each IRC nick belongs to.

use std::collections::BTreeMap;

use silc::{Fingerprint, PublicKey};
use store::KnownPeer;
use translate::{Gateway, fold};

const MAX_PINS: usize = 2000;
/// Strangers who write first can fill only so much, and one key can take only so many nicks.
const MAX_UNASKED: usize = 1000;
const MAX_NICKS_UNASKED: usize = 8;

/// By folded nick. One key may be pinned for several nicks.
#[derive(Default)]
pub(super) struct Pins(BTreeMap<String, Box<Pin>>);

#[derive(Clone)]
pub(super) struct Pin {
    pub(super) nick: String,
    pub(super) fingerprint: Fingerprint,
    /// Encoded; empty until it has been fetched.
    key: Vec<u8>,
    /// The user has compared the fingerprint with its owner's.
    pub(super) verified: bool,
}

impl Pins {
    pub(super) fn load(saved: &[KnownPeer], gateway: &mut Gateway) -> Self {
        let pins = saved.iter().filter_map(|peer| {
            let pin = Pin {
                nick: peer.nick.clone(),
                fingerprint: peer.fingerprint.parse().ok()?,
                key: peer.public_key.clone(),
                verified: peer.verified,
            };
            gateway.reserve(&pin.nick, Some(pin.fingerprint));
            Some((fold(&pin.nick), Box::new(pin)))
        });
        Self(pins.collect())
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &Pin> {
        self.0.values().map(Box::as_ref)
    }

    pub(super) fn get(&self, nick: &str) -> Option<&Pin> {
        self.0.get(&fold(nick)).map(Box::as_ref)
    }

    pub(super) fn of_key(&self, key: Fingerprint) -> impl Iterator<Item = &Pin> {
        self.iter().filter(move |pin| pin.fingerprint == key)
    }

    /// Pins a free nick, with what is known of that key. `None` if there is no room.
    pub(super) fn add(&mut self, nick: &str, key: Fingerprint, asked: bool) -> Option<Pin> {
        let has_room = match asked {
            true => self.0.len() < MAX_PINS,
            false => self.0.len() < MAX_UNASKED && self.of_key(key).count() < MAX_NICKS_UNASKED,
        };
        let known = self.of_key(key).next();
        let pin = has_room.then(|| Pin {
            nick: nick.to_owned(),
            fingerprint: key,
            key: known.map(|pin| pin.key.clone()).unwrap_or_default(),
            verified: known.is_some_and(|pin| pin.verified),
        })?;
        self.0.insert(fold(nick), Box::new(pin.clone()));
        Some(pin)
    }

    pub(super) fn remove(&mut self, nick: &str) {
        self.0.remove(&fold(nick));
    }

    /// Keeps a key that is pinned by its fingerprint. Returns the pins that have changed.
    pub(super) fn complete(&mut self, key: &PublicKey) -> Vec<Pin> {
        self.change(key.fingerprint(), Pin::lacks_key, |pin| {
            pin.key = key.as_bytes().to_vec()
        })
    }

    /// Returns the pins that have changed.
    pub(super) fn verify(&mut self, key: Fingerprint) -> Vec<Pin> {
        self.change(key, |pin| !pin.verified, |pin| pin.verified = true)
    }

    fn change(
        &mut self,
        key: Fingerprint,
        needs: fn(&Pin) -> bool,
        change: impl Fn(&mut Pin),
    ) -> Vec<Pin> {
        let pins = self
            .0
            .values_mut()
            .filter(|pin| pin.fingerprint == key && needs(pin));
        let changed = pins.map(|pin| {
            change(pin);
            Pin::clone(pin)
        });
        changed.collect()
    }
}

impl Pin {
    pub(super) fn key(&self) -> Option<PublicKey> {
        PublicKey::decode(&self.key).ok()
    }

    pub(super) fn lacks_key(&self) -> bool {
        self.key.is_empty()
    }

    pub(super) fn standing(&self) -> &'static str {
        if self.verified {
            "verified"
        } else {
            "not verified"
        }
    }
}

impl From<Pin> for KnownPeer {
    fn from(pin: Pin) -> Self {
        Self {
            nick: pin.nick,
            fingerprint: pin.fingerprint.to_string(),
            public_key: pin.key,
            verified: pin.verified,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn key(number: usize) -> Fingerprint {
        let mut bytes = [0; 20];
        bytes[..8].copy_from_slice(&(number as u64).to_be_bytes());
        Fingerprint::from_bytes(bytes)
    }

    #[test]
    fn strangers_leave_room_for_the_users_own_pins() {
        let mut pins = Pins::default();
        let one_key = (0..20).filter_map(|n| pins.add(&format!("a{n}"), key(0), false));
        assert_eq!(one_key.count(), MAX_NICKS_UNASKED);
        (1..MAX_PINS).for_each(|n| _ = pins.add(&format!("b{n}"), key(n), false));
        assert_eq!(pins.iter().count(), MAX_UNASKED);
        assert!(pins.add("friend", key(0), true).is_some());
    }

    #[test]
    fn verification_belongs_to_the_key() {
        let mut pins = Pins::default();
        pins.add("Bob", key(1), true);
        assert_eq!(pins.verify(key(1)).len(), 1);
        assert!(pins.get("bob").unwrap().verified);
        assert!(pins.add("robert", key(1), true).unwrap().verified);
        assert!(!pins.add("bob|2", key(2), true).unwrap().verified);
    }
}
