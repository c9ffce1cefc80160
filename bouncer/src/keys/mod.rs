//! SILC's key features for a session: pinned peers, channel and private message keys, signatures
//! and key agreement.
//!
//! [`Keys`] holds every key, and gives them to each client that the session connects with. Its
//! errors are sentences for the user, and leave the command's ticket open.

mod agreement;
mod channel;
mod import;
mod new_key;
mod peers;
mod private;
mod signing;

use std::collections::{BTreeMap, BTreeSet};

use silc::{Event, Fingerprint, PeerId, Protection, Secret};
use store::NamedSecret;
use translate::{Flags, Recipient, Ticket};

pub(crate) use self::agreement::Address;
pub(crate) use self::channel::RingAction;
pub(crate) use self::import::Import;
pub(crate) use self::new_key::NewKey;
pub(crate) use self::peers::{adopt_pins, describe, list_pins, pinned_nicks, show_pin, verify_pin};
use self::peers::{meet_partner, pin_partner};
pub(crate) use self::private::choose_negotiation;
use crate::cx::{Contact, Cx, NO_KEY, OFFLINE};

#[derive(Default)]
pub(crate) struct Keys {
    /// By folded IRC name.
    channels: BTreeMap<String, channel::Ring>,
    /// Private message keys as they were last stored.
    private: BTreeMap<Fingerprint, Secret>,
    /// What need not last, and most sessions never have.
    transient: Option<Box<Transient>>,
}

#[derive(Default)]
struct Transient {
    /// What the user has been told of a peer of the present client.
    told: BTreeSet<(PeerId, Topic)>,
    agreements: agreement::Agreements,
    import: Import,
}

/// What is said, or done, only once for a peer.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Topic {
    /// They have set a secret for private messages.
    SecretSet,
    /// Their client lacks the secret that we have set.
    SecretUnused,
    /// The automatic key exchange with them has failed.
    Unprotected,
}

impl Keys {
    /// Fails on a key that cannot be read, rather than let messages leave without it.
    pub(crate) fn load(secrets: &[NamedSecret]) -> Result<Self, String> {
        let mut keys = Self::default();
        for secret in secrets {
            let damaged = || format!("the stored {} key {} is damaged", secret.kind, secret.name);
            match secret.kind.as_str() {
                channel::KIND => {
                    let ring = channel::Ring::from_bytes(&secret.value).ok_or_else(damaged)?;
                    keys.channels.insert(secret.name.clone(), ring);
                }
                private::KIND => {
                    silc::PrivateKey::from_bytes(&secret.value).map_err(|_| damaged())?;
                    let peer = secret.name.parse().map_err(|_| damaged())?;
                    keys.private.insert(peer, secret.value.as_bytes().into());
                }
                _ => {}
            }
        }
        Ok(keys)
    }

    /// The key files that the user is pasting in.
    pub(crate) fn import(&mut self) -> &mut Import {
        &mut self.transient().import
    }

    fn transient(&mut self) -> &mut Transient {
        self.transient.get_or_insert_default()
    }

    /// Whether this is the first time that the topic comes up for the peer.
    fn is_news(&mut self, peer: PeerId, topic: Topic) -> bool {
        self.transient().told.insert((peer, topic))
    }

    /// Makes the topic news again, and tells whether it had come up.
    fn close_topic(&mut self, peer: PeerId, topic: Topic) -> bool {
        let transient = self.transient.as_mut();
        transient.is_some_and(|it| it.told.remove(&(peer, topic)))
    }

    /// Gives a new client its keys, before it has any event.
    pub(crate) fn install(&mut self, cx: &mut Cx) {
        if let Some(transient) = &mut self.transient {
            transient.told.clear();
        }
        if let Some(client) = cx.upstream.client() {
            for (name, ring) in &self.channels {
                ring.install(client, name);
            }
        }
        self.install_private_keys(cx);
    }

    /// Takes note of an event before it is shown, and gives what a message is to be marked with.
    pub(crate) fn inspect(&mut self, cx: &mut Cx, event: &Event) -> Flags {
        match *event {
            Event::Message {
                from,
                ref channel,
                ref signature,
                protection,
                ..
            } => {
                let lacks_key = match channel {
                    Some(name) => {
                        protection == Protection::ChannelKey && self.has_channel_key(cx, name)
                    }
                    None => self.lacks_private_key(cx, from, protection),
                };
                let mut flags = signature
                    .as_ref()
                    .map_or(Flags::empty(), |it| self.verdict(cx, from, it));
                flags.set(Flags::KEY_MISSING, lacks_key);
                return flags;
            }
            Event::Undecryptable {
                from,
                channel: None,
            } => {
                self.save_private_key_of(cx, from);
            }
            Event::Sent {
                result: Ok(Protection::PrivateKey),
                ..
            }
            | Event::Closed(_) => {
                self.save_private_keys(cx);
            }
            Event::PrivateKey { peer, ref news } => self.key_news(cx, peer, news),
            Event::KeyAgreement { from, ref offer } => self.agreement_offered(cx, from, offer),
            Event::PeerForgotten { peer } => {
                if let Some(transient) = &mut self.transient {
                    transient.told.retain(|(known, _)| *known != peer);
                }
            }
            _ => {}
        }
        Flags::empty()
    }

    /// Takes note of a message that has been given to the client.
    pub(crate) fn addressed(&mut self, cx: &mut Cx, to: &Recipient) {
        if let Recipient::Peer(peer) = *to {
            self.save_private_key_of(cx, peer);
        }
    }

    /// Takes note of an event that is not shown, which may have moved a key on all the same.
    pub(crate) fn unheard(&mut self, cx: &mut Cx, from: PeerId) {
        self.save_private_key_of(cx, from);
    }

    /// Dealing with someone pins their key, as a private message does.
    pub(crate) fn contact(
        &mut self,
        cx: &mut Cx,
        peer: PeerId,
        asked: bool,
    ) -> Result<Contact, String> {
        meet_partner(cx, peer, asked);
        let (nick, key) = cx.identify(peer).ok_or(NO_KEY)?;
        let client = cx.upstream.view().ok_or(OFFLINE)?;
        match cx.gateway.has_anothers_nick(client, peer) {
            true => Err(format!(
                "The key of {nick} is not the one pinned for that nick; see: peer list"
            )),
            false => Ok(Contact { nick, key }),
        }
    }

    /// Finds a peer other than us who has a key, and goes on with a command about them.
    fn with_peer(
        &mut self,
        cx: &mut Cx,
        ticket: Ticket,
        nick: &str,
        then: impl FnOnce(&mut Self, &mut Cx, PeerId, String, Fingerprint) -> Result<(), String>
        + Send
        + 'static,
    ) {
        cx.resolve(nick, move |keys: &mut Self, cx, found| {
            let outcome = found.and_then(|peer| {
                let (nick, fingerprint) = cx.identify(peer).ok_or(NO_KEY)?;
                then(keys, cx, peer, nick, fingerprint)
            });
            if let Err(error) = outcome {
                cx.answer(ticket, &error);
            }
        });
    }
}
