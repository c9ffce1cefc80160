//! Signs outgoing messages, and judges the signatures of incoming ones.

use irc::{Caps, Message};
use silc::{MessageFlags, PeerId, Signature};
use translate::{Flags, Outgoing, Ticket};

use crate::session::Session;

const SIGN_ALL: &str = "keys.sign";

impl Session {
    pub(super) fn choose_signing(&mut self, all: Option<bool>) -> &'static str {
        if let Some(all) = all {
            self.set_preference(SIGN_ALL, all.then(|| "on".into()));
        }
        match self.preference(SIGN_ALL) {
            Some(_) => "Signing is on: every message that you send is signed.",
            None => "Signing is off: only smsg signs a message.",
        }
    }

    pub(super) fn send_signed(&mut self, ticket: Ticket, target: String, text: &str) {
        // No more can be waiting, so what falls off is long over.
        let limits = &self.bouncer.config().limits;
        let most = limits
            .pending_commands
            .saturating_mul(limits.devices_per_session);
        let signing = &mut self.keys.passing().signing;
        signing.truncate(most);
        signing.push_front(ticket);
        self.forward(
            ticket,
            Caps::empty(),
            Message::new("PRIVMSG").param(target).text(text),
        );
    }

    /// Automatic replies are not signed: anyone could make us compute signatures.
    pub(super) fn sign_if_wanted(&self, outgoing: &mut Outgoing) {
        let Some(ticket) = outgoing.ticket else {
            return;
        };
        let asked = self
            .keys
            .passing
            .as_ref()
            .is_some_and(|it| it.signing.contains(&ticket));
        if asked || self.preference(SIGN_ALL).is_some() {
            outgoing.message.flags |= MessageFlags::SIGNED;
            outgoing.flags |= Flags::SIGNATURE_VERIFIED;
        }
    }

    /// Only the key that is pinned for the sender's IRC nick verifies. A key that the message or the
    /// server brings along proves nothing.
    pub(super) fn verdict(&mut self, from: PeerId, signature: &Signature) -> Flags {
        if let Some(key) = signature.key() {
            self.learn_key(key);
        }
        let key = match self.upstream.view() {
            Some(client) if client.me() == from => Some(self.key_pair.public().clone()),
            Some(client) => {
                let pin = self.keys.pins.get(&self.gateway.nick_of(client, from));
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
