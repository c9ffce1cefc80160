//! Channel private keys: secrets that members share and the server never sees.

use super::Client;
use crate::{ChannelName, Cipher, Hmac, Id, MessageKey, Opened};

const MAX_KEYS: usize = 32;
const MAX_CHANNELS: usize = 1024;

/// One private key of a channel.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct ChannelKeyInfo {
    /// Its cipher.
    pub cipher: Cipher,
    /// Its HMAC.
    pub hmac: Hmac,
    /// Whether our messages are sent under it.
    pub current: bool,
}

/// The private keys of one channel. Never empty.
#[derive(Default)]
pub(super) struct Keyring {
    keys: Vec<MessageKey>,
    current: usize,
}

impl Keyring {
    pub(super) fn current(&self) -> Option<(usize, &MessageKey)> {
        Some((self.current, self.keys.get(self.current)?))
    }

    pub(super) fn open(
        &self,
        payload: &[u8],
        sender: &Id,
        channel: &Id,
    ) -> Option<(usize, Opened)> {
        let mut keys = self.keys.iter().enumerate();
        keys.find_map(|(index, key)| Some((index, key.open(payload, sender, channel).ok()?)))
    }
}

/// Channel private keys. They belong to a channel's name, so they can be set before joining and
/// outlast leaving. While a channel has any, nothing is sent to it under the server's key.
impl Client {
    /// Adds a key and returns its index, or `None` if the channel has 32 already. A channel's
    /// first key becomes the current one.
    pub fn add_channel_key(
        &mut self,
        channel: &ChannelName,
        secret: &[u8],
        cipher: Cipher,
        hmac: Hmac,
    ) -> Option<usize> {
        if self.keyrings.len() >= MAX_CHANNELS && !self.keyrings.contains_key(channel) {
            return None;
        }
        let keys = &mut self.keyrings.entry(channel.clone()).or_default().keys;
        (keys.len() < MAX_KEYS).then(|| {
            keys.push(MessageKey::channel_private(cipher, hmac, secret));
            keys.len() - 1
        })
    }

    /// Removes a key, and returns whether it was there. Later keys move down by one. If it was
    /// the current key, the first becomes current.
    pub fn remove_channel_key(&mut self, channel: &ChannelName, index: usize) -> bool {
        let Some(ring) = self.keyring_with(channel, index) else {
            return false;
        };
        ring.keys.remove(index);
        ring.current = match ring.current {
            current if current == index => 0,
            current => current - usize::from(current > index),
        };
        self.keyrings.retain(|_, ring| !ring.keys.is_empty());
        true
    }

    /// Removes all keys of a channel.
    pub fn clear_channel_keys(&mut self, channel: &ChannelName) {
        self.keyrings.remove(channel);
    }

    /// Makes a key the one to send under, and returns whether it is there.
    pub fn choose_channel_key(&mut self, channel: &ChannelName, index: usize) -> bool {
        let ring = self.keyring_with(channel, index);
        ring.map(|ring| ring.current = index).is_some()
    }

    /// A channel's keys, in the order of their indices.
    pub fn channel_keys(&self, channel: &ChannelName) -> Vec<ChannelKeyInfo> {
        let Some(ring) = self.keyrings.get(channel) else {
            return Vec::new();
        };
        let info = |(index, key): (usize, &MessageKey)| ChannelKeyInfo {
            cipher: key.cipher(),
            hmac: key.hmac(),
            current: index == ring.current,
        };
        ring.keys.iter().enumerate().map(info).collect()
    }

    fn keyring_with(&mut self, channel: &ChannelName, index: usize) -> Option<&mut Keyring> {
        let ring = self.keyrings.get_mut(channel)?;
        (index < ring.keys.len()).then_some(ring)
    }
}
