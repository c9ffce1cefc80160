//! Judges the signatures of incoming messages.

use silc::{Event, PeerId, PublicKey, Signature};
use translate::Flags;

use super::Keys;
use crate::cx::Cx;

impl Keys {
    /// Has a message's signature checked on another thread. `None` means that the client gives the
    /// event again once that is done, and [`Self::verdict`] then costs nothing.
    pub(crate) fn check_signature(&mut self, cx: &mut Cx, event: Event) -> Option<Event> {
        let Event::Message {
            from,
            channel,
            signature: Some(signature),
            ..
        } = &event
        else {
            return Some(event);
        };
        // The signature of a first message is judged by the pin that it makes.
        if channel.is_none() {
            super::meet_partner(cx, *from, false);
        }
        match (self.trusted_key(cx, *from, signature), cx.upstream.client()) {
            (Some(key), Some(client)) => client.verify(event, &key),
            _ => Some(event),
        }
    }

    pub(super) fn verdict(&mut self, cx: &mut Cx, from: PeerId, signature: &Signature) -> Flags {
        match self.trusted_key(cx, from, signature) {
            Some(key) if signature.verify(&key) => Flags::SIGNATURE_VERIFIED,
            Some(_) => Flags::SIGNATURE_BAD,
            None => Flags::SIGNATURE_UNKNOWN,
        }
    }

    /// Only the key that is pinned for the sender's IRC nick verifies. A key that the message or the
    /// server brings along proves nothing.
    fn trusted_key(
        &mut self,
        cx: &mut Cx,
        from: PeerId,
        signature: &Signature,
    ) -> Option<PublicKey> {
        if let Some(key) = signature.key() {
            cx.gateway.learn_key(key);
        }
        match cx.upstream.view() {
            Some(client) if client.me() == from => Some(cx.saved.key_pair().public().clone()),
            Some(client) => {
                let nick = cx.gateway.nick_of(client, from);
                cx.gateway.pin_for(&nick).and_then(|pin| pin.key())
            }
            None => None,
        }
    }
}
