//! Private message keys that the caller sets: from a secret, or agreed over a direct connection.

use crate::client::message::Outgoing;
use crate::client::{Client, Event, KeyNews, PeerId, SendError};
use crate::wire::Put;
use crate::{Cipher, Fingerprint, Hmac, Id, Opened, PacketType, PrivateKey};

/// How many keys are tried on a message whose sender left before the lookup.
const MAX_GUESSES: usize = 64;

/// Private message keys. They belong to the fingerprint of a peer's public key, so they can be set
/// before the peer is there, and follow them across nicks and connections. While a peer has one,
/// nothing is sent to them under any other.
impl Client {
    /// Sets a key from a secret, which the peer must enter too. We are the responder if
    /// `responder` says so or they were first; otherwise their client is told that we are not.
    pub fn share_secret(
        &mut self,
        peer: PeerId,
        secret: &[u8],
        cipher: Cipher,
        hmac: Hmac,
        responder: bool,
    ) -> Result<Fingerprint, SendError> {
        let fingerprint = self.peers.get(peer).fingerprint();
        let fingerprint = fingerprint.ok_or(SendError::NoFingerprint)?;
        let conversation = self.private.conversations.get(&peer);
        let responder = responder || conversation.is_some_and(|it| it.wants_secret);
        if !responder {
            let mut payload = Vec::new();
            payload.put_bytes16(cipher.name().as_bytes(), "cipher")?;
            payload.put_bytes16(hmac.name().as_bytes(), "HMAC")?;
            let packet = Outgoing::Packet(peer, PacketType::PrivateMessageKey, payload);
            self.post(packet, false)?;
        }
        self.set_private_key(
            fingerprint,
            PrivateKey::from_secret(secret, cipher, hmac, responder),
        );
        Ok(fingerprint)
    }

    /// Sets a key that was stored, or that [`Link::take_private_key`](crate::Link::take_private_key)
    /// gave, in place of any other. The peer is not told.
    pub fn set_private_key(&mut self, peer: Fingerprint, key: PrivateKey) {
        self.private.shared.insert(peer, Box::new(key));
        self.ledger.touch_main();
        for (&id, conversation) in &mut self.private.conversations {
            if self.peers.get(id).fingerprint() == Some(peer) {
                conversation.wants_secret = false;
                conversation.retire_key();
            }
        }
        self.release_waiting();
    }

    /// Removes a key, and returns whether it was there.
    pub fn remove_private_key(&mut self, peer: Fingerprint) -> bool {
        self.ledger.touch_main();
        self.private.shared.remove(&peer).is_some()
    }

    /// The key that is set for a peer, as it stands now.
    pub fn private_key(&self, peer: Fingerprint) -> Option<&PrivateKey> {
        self.private.shared.get(&peer).map(Box::as_ref)
    }

    pub(super) fn has_shared_key(&self, peer: PeerId) -> bool {
        let fingerprint = self.peers.get(peer).fingerprint();
        fingerprint.is_some_and(|it| self.private.shared.contains_key(&it))
    }

    pub(super) fn open_shared(
        &mut self,
        from: PeerId,
        payload: &[u8],
        [sender, recipient]: [Id; 2],
    ) -> Option<Opened> {
        let open =
            |key: &mut Box<PrivateKey>| key.open_in_either_role(payload, &sender, &recipient).ok();
        let (peer, keys) = (self.peers.get(from), &mut self.private.shared);
        if keys.values().any(|key| key.is_agreed()) {
            self.ledger.touch_main();
        }
        match peer.is_resolved() {
            true => keys.get_mut(&peer.fingerprint()?).and_then(open),
            false => keys.values_mut().take(MAX_GUESSES).find_map(open),
        }
    }

    /// The algorithms in the packet are ignored: nothing proves who named them.
    pub(in crate::client) fn handle_key_announcement(&mut self, peer: PeerId) {
        let conversation = self.conversation(peer);
        conversation.wants_secret = true;
        conversation.retire_key();
        let news = KeyNews::SecretSet;
        self.backlog.push(Event::PrivateKey { peer, news });
    }

    /// Whoever announces a key is its initiator, even if we were first.
    pub(in crate::client) fn yield_role(&mut self, peer: PeerId) {
        let fingerprint = self.peers.get(peer).fingerprint();
        let key = fingerprint.and_then(|it| self.private.shared.get_mut(&it));
        if let Some(key) = key.filter(|key| !key.is_agreed()) {
            key.set_role(true);
        }
    }
}
