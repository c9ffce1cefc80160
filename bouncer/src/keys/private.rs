//! Private message keys: `key msg`, `key auto`, and what users are told of the automatic exchange.

use silc::{ExchangeError, Fingerprint, KeyNews, Negotiation, PeerId, PrivateKey, Protection};
use translate::Ticket;

use super::{Keys, NewKey, Topic};
use crate::cx::{Cx, NO_KEY, OFFLINE};
use crate::voice::lines_or;

pub(super) const KIND: &str = "message";
const NEGOTIATION: &str = "keys.auto";

impl Keys {
    /// After the restore of a backup, agreed keys have been further than what it holds of them.
    pub(crate) fn allow_for_restore(&mut self, cx: &mut Cx) {
        if cx.saved.preference(store::RESTORED).is_none() {
            return;
        }
        for (peer, bytes) in self.private.clone() {
            let Some(mut key) = PrivateKey::from_bytes(&bytes)
                .ok()
                .filter(PrivateKey::is_agreed)
            else {
                continue;
            };
            key.note_set_back();
            self.set_private_key(cx, peer, key);
            let nick = cx.gateway.pin_of(peer).map_or("NICK", |pin| pin.nick());
            cx.news(format!(
                "The bouncer was restored from a backup or lost its last changes, so it is not safe \
                 to send under the key that you agreed with {nick}. To write to them, say: \
                 /msg *silc key msg {nick} agreement"
            ));
        }
        // Writes are made in order, so this goes only once the keys are saved.
        cx.saved.set_preference(store::RESTORED, None);
    }

    pub(super) fn install_private_keys(&mut self, cx: &mut Cx) {
        let negotiation = negotiation(cx);
        let Some(client) = cx.upstream.client() else {
            return;
        };
        client.set_negotiation(negotiation);
        for (&peer, bytes) in &self.private {
            if let Ok(key) = PrivateKey::from_bytes(bytes) {
                client.set_private_key(peer, key);
            }
        }
    }

    /// Whether a private message came under less than the conversation has, or must have.
    pub(super) fn lacks_private_key(
        &mut self,
        cx: &mut Cx,
        from: PeerId,
        protection: Protection,
    ) -> bool {
        self.save_private_key_of(cx, from);
        let expected = cx
            .upstream
            .view()
            .map(|client| client.private_protection(from));
        match protection {
            Protection::PrivateKey => {
                self.close_topic(from, Topic::SecretSet);
                self.close_topic(from, Topic::SecretUnused);
                false
            }
            Protection::NegotiatedKey => expected == Some(Some(Protection::PrivateKey)),
            _ => expected != Some(Some(Protection::Session)),
        }
    }

    pub(super) fn key_news(&mut self, cx: &mut Cx, peer: PeerId, news: &KeyNews) {
        self.save_private_key_of(cx, peer);
        let Some(client) = cx.upstream.view() else {
            return;
        };
        let (nick, protection) = (
            cx.gateway.nick_of(client, peer),
            client.private_protection(peer),
        );
        let has_secret = protection == Some(Protection::PrivateKey);
        let (topic, text) = match news {
            KeyNews::SecretSet => {
                let when = match has_secret {
                    true => "If the secret is a new one",
                    false => "To read their messages",
                };
                let command = format!("/msg *silc key msg {nick} set SECRET");
                let text = format!("{nick} has set a private message key. {when}, say: {command}");
                (Topic::SecretSet, text)
            }
            KeyNews::Awaited => {
                return cx.announce(&format!(
                    "Your messages to {nick} wait for up to two minutes: their client may be \
                     asking them to accept your key."
                ));
            }
            KeyNews::Negotiated(_) if has_secret => (
                Topic::SecretUnused,
                format!(
                    "The client of {nick} does not have the private message key that you have set, and \
                 cannot read you. Have them set it again, or say: /msg *silc key msg {nick} unset"
                ),
            ),
            KeyNews::Negotiated(_) => {
                if self.close_topic(peer, Topic::Unprotected) {
                    cx.news(format!(
                        "Private messages with {nick} are now encrypted end to end."
                    ));
                }
                return;
            }
            _ => match shortfall(&nick, news, protection, negotiation(cx)) {
                Some(text) => (Topic::Unprotected, text),
                None => return,
            },
        };
        if self.is_news(peer, topic) {
            cx.news(text);
        }
    }

    pub(super) fn save_private_keys(&mut self, cx: &mut Cx) {
        for peer in Vec::from_iter(self.private.keys().copied()) {
            self.save_private_key(cx, peer);
        }
    }

    /// A key changes with the peer's role, and an agreed one with each message.
    pub(super) fn save_private_key_of(&mut self, cx: &mut Cx, peer: PeerId) {
        let client = cx.upstream.view().filter(|_| !self.private.is_empty());
        if let Some(fingerprint) = client.and_then(|client| client.peer(peer).fingerprint()) {
            self.save_private_key(cx, fingerprint);
        }
    }

    pub(super) fn set_private_key(&mut self, cx: &mut Cx, peer: Fingerprint, key: PrivateKey) {
        self.store_private_key(cx, peer, key.to_bytes());
        if let Some(client) = cx.upstream.client() {
            client.set_private_key(peer, key);
        }
    }

    /// Messages typed behind it wait for its lookup, so that none leaves without the key.
    pub(crate) fn set_secret(&mut self, cx: &mut Cx, ticket: Ticket, nick: String, new: NewKey) {
        cx.outbound.hold_behind(ticket);
        cx.resolve(&nick.clone(), move |keys: &mut Self, cx, found| {
            let outcome = keys.share_secret(cx, &nick, found, &new);
            cx.outbound.release(ticket, outcome.is_ok());
            cx.answer(ticket, &outcome.unwrap_or_else(|error| error));
        });
    }

    fn share_secret(
        &mut self,
        cx: &mut Cx,
        nick: &str,
        found: Result<PeerId, String>,
        new: &NewKey,
    ) -> Result<String, String> {
        let (secret, cipher, hmac) = (&new.secret, new.cipher, new.hmac);
        let key = match found {
            Ok(peer) => {
                let (nick, key) = cx.identify(peer).ok_or(NO_KEY)?;
                super::pin_partner(cx, peer, &nick, key)?;
                let client = cx.upstream.client().ok_or(OFFLINE)?;
                let shared = client.share_secret(peer, secret, cipher, hmac, new.responder);
                shared.map_err(|error| format!("No key was set: {error}."))?;
                self.save_private_key(cx, key);
                self.close_topic(peer, Topic::SecretUnused);
                key
            }
            // The key of someone who is not there goes by their pin.
            Err(error) => {
                let key = cx.gateway.pin_for(nick).ok_or(error)?.fingerprint();
                let private = PrivateKey::from_secret(secret, cipher, hmac, new.responder);
                self.set_private_key(cx, key, private);
                key
            }
        };
        Ok(format!(
            "The private message key for {nick} is set ({cipher}, {hmac}), and needs the same \
             secret on their side. It belongs to their key {key}{}",
            new.disclosure()
        ))
    }

    pub(crate) fn unset_private_key(&mut self, cx: &mut Cx, nick: &str) -> Result<String, String> {
        let key = cx.gateway.pin_for(nick).map(|pin| pin.fingerprint());
        let key = key.filter(|key| self.private.remove(key).is_some());
        let mut negotiated = false;
        if let Some(client) = cx.upstream.client() {
            key.into_iter()
                .for_each(|key| _ = client.remove_private_key(key));
            if let Some(peer) = cx.gateway.peer_of(client, nick) {
                negotiated = client.forget_negotiated_key(peer);
                self.close_topic(peer, Topic::Unprotected);
                self.close_topic(peer, Topic::SecretSet);
            }
        }
        match key {
            Some(key) => cx.saved.set_secret(KIND, key.to_string(), None),
            None if negotiated => {}
            None => return Err(format!("No private message key is set for {nick}.")),
        }
        let next = match negotiation(cx) {
            Negotiation::Answer => "Servers can read your next messages to them.",
            _ => "Your next message to them starts an automatic key exchange.",
        };
        Ok(format!(
            "Removed the private message key for {nick}. {next}"
        ))
    }

    pub(crate) fn private_keys(&mut self, cx: &mut Cx, nick: Option<&str>) -> String {
        let mut keys = Vec::new();
        for (&peer, bytes) in &self.private {
            let owner = cx.gateway.pin_of(peer).map(|pin| pin.nick().to_owned());
            if let Ok(key) = PrivateKey::from_bytes(bytes) {
                let origin = if key.is_set_back() {
                    "agreed directly, only reads since a restore"
                } else if key.is_agreed() {
                    "agreed directly"
                } else {
                    "from a secret"
                };
                keys.extend(owner.map(|nick| (nick, summary(&key, origin))));
            }
        }
        if let Some(client) = cx.upstream.view() {
            for (peer, _) in client.peers() {
                let is_used = client.private_protection(peer) != Some(Protection::PrivateKey);
                if let Some(key) = client.negotiated_key(peer).filter(|_| is_used) {
                    keys.push((cx.gateway.nick_of(client, peer), summary(key, "automatic")));
                }
            }
        }
        keys.retain(|(owner, _)| {
            let key = |nick| cx.gateway.pin_for(nick).map(|pin| pin.fingerprint());
            nick.is_none_or(|it| {
                translate::fold(it) == translate::fold(owner)
                    || key(it).is_some() && key(it) == key(owner)
            })
        });
        keys.sort();
        let lines = keys.iter().map(|(nick, key)| format!("{nick}: {key}"));
        let whom = nick.unwrap_or("anyone");
        lines_or(lines, &format!("No private message key is set for {whom}."))
    }

    fn save_private_key(&mut self, cx: &mut Cx, peer: Fingerprint) {
        if let Some(key) = cx
            .upstream
            .view()
            .and_then(|client| client.private_key(peer))
        {
            self.store_private_key(cx, peer, key.to_bytes());
        }
    }

    fn store_private_key(&mut self, cx: &mut Cx, peer: Fingerprint, bytes: silc::Secret) {
        if self.private.get(&peer) != Some(&bytes) {
            cx.saved.set_secret(KIND, peer.to_string(), Some(&bytes));
            self.private.insert(peer, bytes);
        }
    }
}

/// Sets `key auto` if there is a value, and tells how it stands.
pub(crate) fn choose_negotiation(cx: &mut Cx, value: Option<&str>) -> &'static str {
    if let Some(value) = value {
        cx.saved
            .set_preference(NEGOTIATION, (value != "on").then(|| value.into()));
    }
    let negotiation = negotiation(cx);
    if let Some(client) = cx.upstream.client() {
        client.set_negotiation(negotiation);
    }
    match negotiation {
        Negotiation::Try => {
            "Automatic keys are on: a private conversation starts with a key exchange, and goes on without a key if the peer takes no part."
        }
        Negotiation::Require => {
            "Automatic keys are required: no private message leaves without a key."
        }
        _ => "Automatic keys are off: a key exchange is answered, but none is started.",
    }
}

fn negotiation(cx: &Cx) -> Negotiation {
    match cx.saved.preference(NEGOTIATION) {
        None => Negotiation::Try,
        Some("off") => Negotiation::Answer,
        Some(_) => Negotiation::Require,
    }
}

fn summary(key: &PrivateKey, origin: &str) -> String {
    let role = if key.is_responder() {
        "responder"
    } else {
        "initiator"
    };
    format!("{origin}, {}, {}, {role}", key.cipher(), key.hmac())
}

/// What a failed exchange means for the user's messages, unless they still have a key.
fn shortfall(
    nick: &str,
    news: &KeyNews,
    protection: Option<Protection>,
    setting: Negotiation,
) -> Option<String> {
    let cause = match news {
        KeyNews::Failed(ExchangeError::Untrusted) => {
            format!("Warning: whoever answered for {nick} proved another key than the server names")
        }
        KeyNews::Failed(error) => format!("The key exchange with {nick} failed: {error}"),
        _ => format!("{nick} has not completed the key exchange"),
    };
    let effect = match (protection, setting) {
        (Some(Protection::Session), _) => {
            "Your messages to them go without a private key, so servers can read them. \
             To prevent that, say: /msg *silc key auto require"
                .to_owned()
        }
        (Some(_), _) => return None,
        (None, Negotiation::Require) => "Nothing is sent to them without a key.".to_owned(),
        (None, _) => format!(
            "Nothing is sent to them without a key. To allow that, say: /msg *silc key msg {nick} unset"
        ),
    };
    Some(format!("{cause}. {effect}"))
}
