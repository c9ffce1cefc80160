//! What a session keeps across restarts: its copy in memory, and the changes yet to be stored.
//!
//! It does no I/O. The session hands the changes to [`crate::storage`] at the end of each turn.

mod writes;

use std::collections::BTreeMap;
use std::mem;
use std::sync::Arc;
use std::time::{Duration, Instant};

use silc::{KeyError, KeyPair, ResumeRecord};
use store::{Channel, NetworkId, NetworkSettings, SavedSession, Secret, User};
use store::{MAX_DEVICES, MAX_READ_MARKERS};
use translate::fold;

use self::writes::Writes;
pub(crate) use self::writes::{Mark, Write};
use crate::proxy::Proxy;

/// The kind and name of the secret that holds [`Saved::former_pair`].
pub(crate) const FORMER_PAIR: (&str, &str) = ("former", "pair");

const RETRY: Duration = Duration::from_secs(2);
/// With this many writes waiting for a failing store, commands that could add more are refused.
const MAX_UNSAVED: usize = 4096;

pub(crate) struct Saved {
    pub(crate) user: User,
    /// `None` in a lobby: a session on no network, for devices that only manage networks.
    network: Option<NetworkId>,
    settings: NetworkSettings,
    proxy: Option<Arc<Proxy>>,
    key_pair: KeyPair,
    /// The pair that a detached session belongs to, if ours has changed since. Only it can resume
    /// that session, which silcd would otherwise keep on its channels for ever. So it is kept for
    /// one more login, which quits at once.
    former_pair: Option<Box<KeyPair>>,
    resume: Option<Secret>,
    /// Whether that is the record of a held session, which stays good while the session runs.
    is_held: bool,
    /// The last time at which the server was heard while we were on the network.
    last_seen: Option<i64>,
    /// By folded name. Boxed, since the map sets aside room for 11.
    channels: BTreeMap<String, Box<Channel>>,
    preferences: BTreeMap<String, String>,
    cursors: BTreeMap<String, u64>,
    read_markers: BTreeMap<String, i64>,
    writes: Writes,
    marks: Vec<Mark>,
    /// Scrollback has been appended since the last commit.
    appended: bool,
    /// A secret has changed in this turn.
    secret_changed: bool,
    /// Set while the store fails.
    retry_at: Option<Instant>,
}

/// What is to be stored at the end of a turn.
#[derive(Debug, PartialEq)]
pub(crate) struct Due {
    pub(crate) writes: Vec<Write>,
    /// Whether there is scrollback to commit.
    pub(crate) commit: bool,
}

impl Saved {
    pub(crate) fn lobby(user: User, key_pair: KeyPair) -> Self {
        Self {
            network: None,
            settings: NetworkSettings {
                name: "silcbnc".to_owned(),
                nick: user.name.clone(),
                enabled: false,
                ..Default::default()
            },
            user,
            key_pair,
            proxy: None,
            former_pair: None,
            resume: None,
            is_held: false,
            last_seen: None,
            channels: BTreeMap::new(),
            preferences: BTreeMap::new(),
            cursors: BTreeMap::new(),
            read_markers: BTreeMap::new(),
            writes: Writes::default(),
            marks: Vec::new(),
            appended: false,
            secret_changed: false,
            retry_at: None,
        }
    }

    /// Keeps all but the pins and message keys, which are [`crate::keys`]' to read.
    pub(crate) fn new(stored: SavedSession, proxy: Option<Proxy>) -> Result<Self, KeyError> {
        let key_pair = KeyPair::from_bytes_lazily(&stored.key_pair)?;
        let former = stored.secrets.iter().find(|it| it.kind == FORMER_PAIR.0);
        let former = former.map(|it| KeyPair::from_bytes_lazily(&it.value));
        let channels = stored.channels.into_iter();
        Ok(Self {
            network: Some(stored.network.id),
            settings: stored.network.settings,
            proxy: proxy.map(Arc::new),
            former_pair: former.transpose()?.map(Box::new),
            is_held: stored.resume.as_ref().is_some_and(is_held),
            resume: stored.resume,
            last_seen: stored.last_seen,
            channels: channels.map(|it| (fold(&it.name), it.into())).collect(),
            preferences: stored.preferences,
            cursors: stored.cursors,
            read_markers: stored.read_markers,
            ..Self::lobby(stored.user, key_pair)
        })
    }

    /// Takes what operators can change from a fresh reading, and gives the old values in its place.
    /// Our own changes that the store has not taken yet are kept.
    pub(crate) fn swap_settings(&mut self, fresh: &mut Self) {
        mem::swap(&mut self.user, &mut fresh.user);
        mem::swap(&mut self.settings, &mut fresh.settings);
        mem::swap(&mut self.proxy, &mut fresh.proxy);
        if self.key_pair.public() != fresh.key_pair.public() {
            mem::swap(&mut self.key_pair, &mut fresh.key_pair);
            if self.resume.is_some() && self.former_pair.is_none() {
                self.former_pair = Some(fresh.key_pair.clone().into());
            }
        }
        for write in self.writes.iter() {
            write.apply(&mut self.settings);
        }
    }

    pub(crate) fn network(&self) -> Option<NetworkId> {
        self.network
    }

    pub(crate) fn is_lobby(&self) -> bool {
        self.network.is_none()
    }

    pub(crate) fn settings(&self) -> &NetworkSettings {
        &self.settings
    }

    pub(crate) fn proxy(&self) -> Option<&Arc<Proxy>> {
        self.proxy.as_ref()
    }

    /// `user/network`, for the log.
    pub(crate) fn subject(&self) -> String {
        format!("{}/{}", self.user.name, self.settings.name)
    }

    pub(crate) fn key_pair(&self) -> &KeyPair {
        &self.key_pair
    }

    /// The pair for the next login.
    pub(crate) fn login_pair(&self) -> &KeyPair {
        let former = self.former_pair.as_deref();
        former
            .filter(|_| self.resume.is_some())
            .unwrap_or(&self.key_pair)
    }

    /// Forgets the former pair after a login, and tells whether there was one that is not ours.
    pub(crate) fn end_former_pair(&mut self) -> bool {
        let former = self.former_pair.take();
        if former.is_some() {
            self.set_secret(FORMER_PAIR.0, FORMER_PAIR.1.into(), None);
        }
        former.is_some_and(|it| it.public() != self.key_pair.public())
    }

    pub(crate) fn resume(&self) -> Option<&Secret> {
        self.resume.as_ref()
    }

    /// Returns the record that it replaces.
    pub(crate) fn set_resume(&mut self, record: Option<Secret>) -> Option<Secret> {
        if self.resume != record {
            self.write(Write::Resume(record.clone()));
        }
        self.is_held = record.as_ref().is_some_and(is_held);
        mem::replace(&mut self.resume, record)
    }

    pub(crate) fn is_held(&self) -> bool {
        self.is_held
    }

    pub(crate) fn last_seen(&self) -> Option<i64> {
        self.last_seen
    }

    /// In memory alone, since it happens with each packet.
    pub(crate) fn see_server(&mut self, time: i64) {
        self.last_seen = Some(time);
    }

    pub(crate) fn keep_last_seen(&mut self) {
        self.marks.extend(self.last_seen.map(Mark::LastSeen));
    }

    pub(crate) fn preferences(&self) -> &BTreeMap<String, String> {
        &self.preferences
    }

    pub(crate) fn preference(&self, name: &str) -> Option<&str> {
        self.preferences.get(name).map(String::as_str)
    }

    /// Sets a small setting, or with `None` removes it. It is not sealed.
    pub(crate) fn set_preference(&mut self, name: &str, value: Option<String>) {
        if self.preference(name) == value.as_deref() {
            return;
        }
        let name = name.to_owned();
        match value.clone() {
            Some(value) => self.preferences.insert(name.clone(), value),
            None => self.preferences.remove(&name),
        };
        self.write(Write::Preference { name, value });
    }

    /// Stores a secret, sealed, or with `None` deletes it. Its owner keeps the copy in memory.
    pub(crate) fn set_secret(&mut self, kind: &'static str, name: String, value: Option<&[u8]>) {
        let value = value.map(Secret::from);
        self.write(Write::Secret { kind, name, value });
        self.secret_changed = true;
    }

    pub(crate) fn channels(&self) -> impl Iterator<Item = &Channel> {
        self.channels.values().map(Box::as_ref)
    }

    pub(crate) fn update_channel(&mut self, name: &str, change: impl FnOnce(&mut Channel)) {
        let key = fold(name);
        let old = self.channels.remove(&key).map(|old| *old);
        let mut channel = old.clone().unwrap_or_else(|| Channel {
            name: name.to_owned(),
            ..Channel::default()
        });
        change(&mut channel);
        channel.hidden &= channel.joined;
        let name = channel.name.clone();
        let settings = Some(channel).filter(|it| it.joined || it.history_off);
        self.channels
            .extend(settings.clone().map(|it| (key, it.into())));
        if settings != old {
            self.write(Write::Channel { name, settings });
        }
    }

    pub(crate) fn hides(&self, channel: &str) -> bool {
        // Asked for each message, so the name is folded only where something is hidden.
        self.channels().any(|it| it.hidden)
            && self
                .channels
                .get(&fold(channel))
                .is_some_and(|it| it.hidden)
    }

    /// Their folded names.
    pub(crate) fn hidden_channels(&self) -> Vec<String> {
        let hidden = self.channels.iter().filter(|(_, channel)| channel.hidden);
        hidden.map(|(key, _)| key.clone()).collect()
    }

    /// Whether history is off for a conversation, given by its folded name.
    pub(crate) fn is_history_off(&self, conversation: &str) -> bool {
        let channel = self.channels.get(conversation);
        channel.is_some_and(|channel| channel.history_off)
    }

    /// The devices that have a place in the scrollback, each with the last message that it has.
    pub(crate) fn cursors(&self) -> &BTreeMap<String, u64> {
        &self.cursors
    }

    /// A new name takes the place of the one that is furthest behind, if there is no room.
    pub(crate) fn advance_cursor(&mut self, device: &str, seq: u64) {
        if self.cursors.len() >= MAX_DEVICES && !self.cursors.contains_key(device) {
            let oldest = self.cursors.iter().min_by_key(|(_, seq)| **seq);
            if let Some(name) = oldest.map(|(name, _)| name.clone()) {
                self.forget_device(name);
            }
        }
        let device = device.to_owned();
        let known = self.cursors.entry(device.clone()).or_default();
        *known = seq.max(*known);
        self.marks.push(Mark::Cursor { device, seq });
        // Or a crash would repeat to the device what it has acknowledged.
        self.appended = true;
    }

    pub(crate) fn forget_device(&mut self, name: String) -> bool {
        let known = self.cursors.remove(&name).is_some();
        self.write(Write::ForgetDevice(name));
        known
    }

    pub(crate) fn read_marker(&self, target: &str) -> Option<i64> {
        self.read_markers.get(&fold(target)).copied()
    }

    /// Tells whether the marker has moved, or gives `None` if there is no room for it.
    pub(crate) fn mark_read(&mut self, target: &str, time: i64) -> Option<bool> {
        let conversation = fold(target);
        match self.read_markers.get(&conversation) {
            Some(known) if *known >= time => return Some(false),
            None if self.is_lobby() || self.read_markers.len() >= MAX_READ_MARKERS => return None,
            _ => {}
        }
        self.read_markers.insert(conversation.clone(), time);
        self.marks.push(Mark::Read { conversation, time });
        Some(true)
    }
}

/// The queue. Writes are made before anything that followed them is shown, and again later if the
/// store fails.
impl Saved {
    pub(crate) fn write(&mut self, write: Write) {
        write.apply(&mut self.settings);
        if !self.is_lobby() {
            self.writes.push(write);
        }
    }

    /// The entries that have been taken back, and are still in the store.
    pub(crate) fn redactions(&self) -> Vec<u64> {
        let seq = |write: &Write| match write {
            Write::Redact(seq) => Some(*seq),
            _ => None,
        };
        self.writes.iter().filter_map(seq).collect()
    }

    pub(crate) fn note_appended(&mut self) {
        self.appended = true;
    }

    pub(crate) fn take_marks(&mut self) -> Vec<Mark> {
        mem::take(&mut self.marks)
    }

    /// What to store now. A failing store is left alone for a while, unless this is the
    /// `last_chance`. Report the result to [`Self::stored`].
    pub(crate) fn take_due(&mut self, now: Instant, last_chance: bool) -> Option<Due> {
        let commit = mem::take(&mut self.appended) || self.is_failing();
        // An agreed key moves on with each message, and the store must know before that is sent.
        let is_urgent = mem::take(&mut self.secret_changed) || last_chance;
        let waits = !is_urgent && self.retry_at.is_some_and(|at| at > now);
        (!waits && (commit || self.writes.len() > 0)).then(|| Due {
            writes: self.writes.take(),
            commit,
        })
    }

    /// Takes back what could not be stored. Tells whether the store has begun or ceased to fail.
    pub(crate) fn stored(&mut self, unsaved: Vec<Write>, failed: bool, now: Instant) -> bool {
        for write in unsaved.into_iter().chain(self.writes.take()) {
            self.writes.push(write);
        }
        mem::replace(&mut self.retry_at, failed.then(|| now + RETRY)).is_some() != failed
    }

    pub(crate) fn retry_at(&self) -> Option<Instant> {
        self.retry_at
    }

    pub(crate) fn is_failing(&self) -> bool {
        self.retry_at.is_some()
    }

    pub(crate) fn is_full(&self) -> bool {
        self.writes.len() >= MAX_UNSAVED
    }
}

pub(crate) fn is_held(record: &Secret) -> bool {
    ResumeRecord::from_bytes(record).is_ok_and(|it| it.is_held())
}

#[cfg(test)]
pub(crate) mod tests;
