//! A channel as the wire has it now: its ID, its mode mask and the keys that the server gave.
//! Unlike a [`Channel`](super::Channel), it does not wait for events to be polled.

use std::collections::VecDeque;
use std::sync::OnceLock;
use std::time::{Duration, Instant};

use super::{Channel, Client};
use crate::GiveBack;
use crate::payload::ChannelKey;
use crate::{ChannelId, ChannelModes, ChannelName, Cipher, Hmac, Id, MessageKey, Opened, Secret};

/// Every join and leave replaces the key, and messages under older ones are still in flight.
const OLD_KEY_LIFETIME: Duration = Duration::from_secs(60);
/// For how long after we have come others may still be sending under the key from before.
const CROSSING_TIME: Duration = Duration::from_secs(5);
const MAX_OLD_KEYS: usize = 64;
const DEFAULT_HMAC: Hmac = Hmac::Sha1_96;

pub(super) struct Route {
    pub(super) name: ChannelName,
    pub(super) id: ChannelId,
    pub(super) modes: ChannelModes,
    hmac: Hmac,
    /// No query names the HMAC, so after a resume the first message shows whether it has changed.
    hmac_is_sure: bool,
    /// Expanded when first used: on a quiet channel most keys are replaced before that.
    current: Option<(RawKey, OnceLock<Option<Box<MessageKey>>>)>,
    /// Newest first, each with the time at which it was replaced.
    old: VecDeque<(RawKey, Instant)>,
    /// When we got our first key.
    since: Option<Instant>,
}

/// Much smaller than a key that is ready for use.
#[derive(Clone, serde::Serialize, serde::Deserialize)]
struct RawKey {
    cipher: Cipher,
    secret: Secret,
    /// The HMAC whose hash made the MAC key, which those present keep when the HMAC changes.
    derived_for: Hmac,
    used_with: Hmac,
}

/// A route as plain data.
#[derive(serde::Serialize, serde::Deserialize)]
pub(super) struct HandedRoute {
    name: ChannelName,
    id: ChannelId,
    modes: ChannelModes,
    hmac: Hmac,
    hmac_is_sure: bool,
    current: Option<RawKey>,
    old: Vec<RawKey>,
}

impl Route {
    pub(super) fn new(
        name: ChannelName,
        id: ChannelId,
        modes: ChannelModes,
        hmac: Option<Hmac>,
    ) -> Self {
        let hmac = hmac.unwrap_or(DEFAULT_HMAC);
        Self {
            name,
            id,
            modes,
            hmac,
            hmac_is_sure: true,
            current: None,
            old: VecDeque::new(),
            since: None,
        }
    }

    pub(super) fn resumed(id: ChannelId, channel: &Channel) -> Self {
        Self {
            hmac_is_sure: false,
            ..Self::new(channel.name.clone(), id, channel.modes, channel.hmac())
        }
    }

    pub(super) fn hand_over(&self) -> HandedRoute {
        HandedRoute {
            name: self.name.clone(),
            id: self.id,
            modes: self.modes,
            hmac: self.hmac,
            hmac_is_sure: self.hmac_is_sure,
            current: self.current.as_ref().map(|(raw, _)| raw.clone()),
            old: self.old.iter().map(|(raw, _)| raw.clone()).collect(),
        }
    }

    pub(super) fn take_over(handed: HandedRoute, now: Instant) -> Self {
        Self {
            hmac_is_sure: handed.hmac_is_sure,
            current: handed.current.map(|raw| (raw, OnceLock::new())),
            old: handed.old.into_iter().map(|raw| (raw, now)).collect(),
            ..Self::new(handed.name, handed.id, handed.modes, Some(handed.hmac))
        }
    }

    /// For a channel that a replay starts with: we have not just come, and its HMAC may change.
    pub(super) fn set_replayed(&mut self, now: Instant) {
        (self.since, self.hmac_is_sure) = (now.checked_sub(CROSSING_TIME), false);
    }

    pub(super) fn hmac(&self) -> Hmac {
        self.hmac
    }

    pub(super) fn key(&self) -> Option<&MessageKey> {
        let (raw, key) = self.current.as_ref()?;
        key.get_or_init(|| raw.prepare().map(Box::new)).as_deref()
    }

    /// Whether a message that no key opens may have been said to those who were here before us.
    pub(super) fn may_predate_us(&self, now: Instant) -> bool {
        let is_recent = |since| now.saturating_duration_since(since) < CROSSING_TIME;
        !self.modes.contains(ChannelModes::PRIVATE_KEY) && self.since.is_some_and(is_recent)
    }

    pub(super) fn rotate(&mut self, key: ChannelKey, now: Instant) {
        self.since.get_or_insert(now);
        self.retire_key(now);
        let (derived_for, used_with) = (self.hmac, self.hmac);
        let raw = RawKey {
            cipher: key.cipher,
            secret: key.key,
            derived_for,
            used_with,
        };
        self.current = Some((raw, OnceLock::new()));
    }

    /// After a key that we cannot use, sending under the last one would reach those who have left.
    pub(super) fn retire_key(&mut self, now: Instant) {
        if let Some((raw, _)) = self.current.take() {
            self.keep_old_key(raw, now);
        }
        self.expire_keys(now);
    }

    fn keep_old_key(&mut self, raw: RawKey, now: Instant) {
        self.old.truncate(MAX_OLD_KEYS - 1);
        self.old.push_front((raw, now));
    }

    pub(super) fn expire_keys(&mut self, now: Instant) {
        self.old
            .retain(|(_, since)| now.saturating_duration_since(*since) < OLD_KEY_LIFETIME);
        self.old.give_back();
    }

    pub(super) fn set_modes(&mut self, modes: ChannelModes, hmac: Option<Hmac>, now: Instant) {
        self.modes = modes;
        if let Some(hmac) = hmac {
            if let Some((raw, _)) = &self.current
                && raw.used_with != hmac
            {
                self.keep_old_key(raw.clone(), now);
            }
            (self.hmac, self.hmac_is_sure) = (hmac, true);
            self.rebuild(|raw| {
                raw.used_with = hmac;
            });
        }
    }

    /// Opens a message under the current key, an old one, or the current one with another HMAC.
    pub(super) fn open(&mut self, payload: &[u8], sender: &Id, now: Instant) -> Option<Opened> {
        let recipient = Id::Channel(self.id);
        let open = |key: &MessageKey| key.open(payload, sender, &recipient).ok();
        if let Some(opened) = self.key().and_then(open) {
            return Some(opened);
        }
        self.expire_keys(now);
        if let Some(opened) = self.old.iter().find_map(|(raw, _)| open(&raw.prepare()?)) {
            return Some(opened);
        }
        let (raw, _) = self.current.as_ref()?;
        // Members who saw the HMAC change keep a MAC key that another hash made.
        let origins = [Hmac::Sha1_96, Hmac::Sha256_96, Hmac::Md5_96];
        let (derived_for, hmac, opened) = origins.into_iter().find_map(|origin| {
            let key = MessageKey::channel(raw.cipher, origin, &raw.secret).ok()?;
            let mut hmacs = Hmac::ALL.iter();
            hmacs.find_map(|&hmac| Some((origin, hmac, open(&key.with_hmac(hmac))?)))
        })?;
        if !self.hmac_is_sure {
            (self.hmac, self.hmac_is_sure) = (hmac, true);
            self.rebuild(|raw| (raw.derived_for, raw.used_with) = (derived_for, hmac));
        }
        Some(opened)
    }

    fn rebuild(&mut self, change: impl FnOnce(&mut RawKey)) {
        if let Some((raw, key)) = &mut self.current {
            change(raw);
            key.take();
        }
    }
}

impl RawKey {
    fn prepare(&self) -> Option<MessageKey> {
        let key = MessageKey::channel(self.cipher, self.derived_for, &self.secret).ok()?;
        Some(key.with_hmac(self.used_with))
    }
}

impl Client {
    pub(super) fn route(&self, name: &ChannelName) -> Option<&Route> {
        self.routes.iter().find(|route| route.name == *name)
    }

    pub(super) fn route_mut(&mut self, name: &ChannelName) -> Option<&mut Route> {
        self.routes.iter_mut().find(|route| route.name == *name)
    }

    pub(super) fn channel_name(&self, id: ChannelId) -> Option<ChannelName> {
        self.routes
            .iter()
            .find(|route| route.id == id)
            .map(|route| route.name.clone())
    }

    pub(super) fn drop_route(&mut self, id: ChannelId) -> Option<ChannelName> {
        let index = self.routes.iter().position(|route| route.id == id)?;
        Some(self.routes.remove(index).name)
    }

    pub(super) fn handle_channel_key(&mut self, payload: &[u8]) {
        let id = crate::wire::Reader::new(payload, "channel key").bytes16();
        let id = id.and_then(ChannelId::from_bytes).ok();
        let route = self.routes.iter_mut().find(|route| Some(route.id) == id);
        match (route, ChannelKey::decode(payload), &mut self.phase) {
            (Some(route), Ok(key), _) => route.rotate(key, self.clock.now),
            (Some(route), Err(_), _) => route.retire_key(self.clock.now),
            (None, Ok(key), super::Phase::Restoring(restore)) => restore.keep_key(key),
            (None, ..) => {}
        }
    }
}
