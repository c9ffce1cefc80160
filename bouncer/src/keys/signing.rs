//! Judges the signatures of incoming messages.

use silc::{PeerId, Signature};
use translate::Flags;

use super::Keys;
use crate::cx::Cx;

impl Keys {
    /// Only the key that is pinned for the sender's IRC nick verifies. A key that the message or the
    /// server brings along proves nothing.
    pub(super) fn verdict(&mut self, cx: &mut Cx, from: PeerId, signature: &Signature) -> Flags {
        if let Some(key) = signature.key() {
            self.learn_key(cx, key);
        }
        let key = match cx.upstream.view() {
            Some(client) if client.me() == from => Some(cx.saved.key_pair().public().clone()),
            Some(client) => {
                let pin = self.pins.get(&cx.gateway.nick_of(client, from));
                pin.and_then(|pin| pin.key())
            }
            None => None,
        };
        match key {
            Some(key) if signature.verify(&key) => Flags::SIGNATURE_VERIFIED,
            Some(_) => Flags::SIGNATURE_BAD,
            None => Flags::SIGNATURE_UNKNOWN,
        }
    }
}
