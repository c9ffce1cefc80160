//! SILC's key features for a session: pinned peers, channel and private message keys, signatures
//! and key agreement.
//!
//! The session holds every key, and gives them to each client that it connects with.

mod agreement;
mod channel;
pub(crate) mod command;
mod former;
mod identity;
mod peers;
mod pins;
mod private;
mod signing;

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use silc::{Event, Fingerprint, PeerId, Protection, Secret};
use store::SavedSession;
use translate::{Flags, Gateway, Outgoing, Recipient, Ticket};

pub(crate) use self::former::keep_for_detached_session;
pub(crate) use self::peers::describe;
use crate::session::Session;

/// An error is a sentence for the user, and leaves the command's ticket open.
type Outcome<T = ()> = Result<T, String>;

#[derive(Default)]
pub(crate) struct Keys {
    pins: pins::Pins,
    /// By folded IRC name.
    channels: BTreeMap<String, channel::Ring>,
    /// Private message keys as they were last stored.
    private: BTreeMap<Fingerprint, Secret>,
    /// The pair that a detached session belongs to, if ours has changed since.
    former: Option<Box<silc::KeyPair>>,
    /// What need not last, and most sessions never have.
    passing: Option<Box<Passing>>,
}

#[derive(Default)]
struct Passing {
    /// What the user has been told of a peer of the present client.
    told: BTreeSet<(PeerId, Topic)>,
    /// How many `key msg` commands wait for a lookup, and the messages typed behind them.
    setting: usize,
    held: Vec<Outgoing>,
    /// The latest `smsg` commands.
    signing: VecDeque<Ticket>,
    agreements: agreement::Agreements,
    import: identity::Import,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Topic {
    Namesake,
    Fetching,
    PinsFull,
    SecretSet,
    SecretUnused,
    Unprotected,
}

impl Keys {
    /// Fails on a key that cannot be read, rather than let messages leave without it.
    pub(crate) fn load(saved: &SavedSession, gateway: &mut Gateway) -> Result<Self, String> {
        let mut keys = Self {
            pins: pins::Pins::load(&saved.peers, gateway),
            ..Self::default()
        };
        for secret in &saved.secrets {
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
                former::KIND => {
                    keys.former = silc::KeyPair::from_bytes(&secret.value).ok().map(Box::new);
                }
                _ => {}
            }
        }
        Ok(keys)
    }

    fn passing(&mut self) -> &mut Passing {
        self.passing.get_or_insert_default()
    }

    /// Whether this is the first time that the topic comes up for the peer.
    fn is_news(&mut self, peer: PeerId, topic: Topic) -> bool {
        self.passing().told.insert((peer, topic))
    }

    /// Makes the topic news again, and tells whether it had come up.
    fn close_topic(&mut self, peer: PeerId, topic: Topic) -> bool {
        let passing = self.passing.as_mut();
        passing.is_some_and(|it| it.told.remove(&(peer, topic)))
    }
}

impl Session {
    /// Gives a new client its keys, before it has any event.
    pub(crate) fn install_keys(&mut self) {
        if let Some(passing) = &mut self.keys.passing {
            passing.told.clear();
        }
        if let Some(client) = self.upstream.client() {
            for (name, ring) in &self.keys.channels {
                ring.install(client, name);
            }
        }
        self.install_private_keys();
    }

    /// Takes note of an event before it is shown, and gives what a message is to be marked with.
    pub(crate) fn inspect(&mut self, event: &Event) -> Flags {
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
                        protection == Protection::ChannelKey && self.has_channel_key(name)
                    }
                    None => {
                        self.meet_partner(from, false);
                        self.lacks_private_key(from, protection)
                    }
                };
                let mut flags = signature
                    .as_ref()
                    .map_or(Flags::empty(), |it| self.verdict(from, it));
                flags.set(Flags::KEY_MISSING, lacks_key);
                return flags;
            }
            Event::Undecryptable {
                from,
                channel: None,
            } => {
                self.meet_partner(from, false);
                self.save_private_key_of(from);
            }
            Event::Sent {
                result: Ok(Protection::PrivateKey),
                ..
            }
            | Event::Closed(_) => {
                self.save_private_keys();
            }
            Event::PrivateKey { peer, ref news } => self.key_news(peer, news),
            Event::KeyAgreement { from, ref offer } => self.agreement_offered(from, offer),
            Event::PeerForgotten { peer } => {
                if let Some(passing) = &mut self.keys.passing {
                    passing.told.retain(|(known, _)| *known != peer);
                }
            }
            _ => {}
        }
        Flags::empty()
    }

    /// Signs, holds or refuses a message, or else sends it.
    pub(crate) fn send_protected(&mut self, mut outgoing: Outgoing) {
        self.sign_if_wanted(&mut outgoing);
        let Recipient::Peer(peer) = outgoing.to else {
            return self
                .gateway
                .send(self.upstream.client(), outgoing, self.now);
        };
        if outgoing.ticket.is_some() {
            if let Some(passing) = self.keys.passing.as_mut().filter(|it| it.setting > 0) {
                return passing.held.push(outgoing);
            }
            self.meet_partner(peer, true);
        }
        if self.has_anothers_nick(peer) {
            let reason = "Their key is not the one pinned for this nick; see /msg *silc peer list";
            return self
                .gateway
                .refuse(self.upstream.client(), outgoing, reason, self.now);
        }
        self.gateway
            .send(self.upstream.client(), outgoing, self.now);
        self.save_private_key_of(peer);
    }

    /// A peer's IRC nick and fingerprint. `None` for ourselves and for anyone without a known key.
    pub(crate) fn identify(&mut self, peer: PeerId) -> Option<(String, Fingerprint)> {
        let client = self.upstream.view().filter(|client| client.me() != peer)?;
        let fingerprint = client.peer(peer).fingerprint()?;
        Some((self.gateway.nick_of(client, peer), fingerprint))
    }

    /// Finds a peer other than us who has a key, and goes on with a command about them.
    fn with_peer(
        &mut self,
        ticket: Ticket,
        nick: &str,
        then: impl FnOnce(&mut Self, PeerId, String, Fingerprint) -> Outcome + Send + 'static,
    ) {
        self.resolve(nick, move |session, found| {
            let outcome = found.and_then(|peer| {
                let (nick, fingerprint) = session.identify(peer).ok_or(NO_KEY)?;
                then(session, peer, nick, fingerprint)
            });
            session.end_if_failed(ticket, outcome);
        });
    }

    fn end_if_failed(&mut self, ticket: Ticket, outcome: Outcome) {
        if let Err(error) = outcome {
            self.answer(ticket, &error);
        }
    }

    fn save_secret(&mut self, kind: &'static str, name: String, value: Option<&[u8]>) {
        let value = value.map(store::Secret::from);
        self.save(move |store, network| match &value {
            Some(value) => store.put_secret(network, kind, &name, value),
            None => store.delete_secret(network, kind, &name).map(drop),
        });
    }
}

pub(crate) const NO_KEY: &str = "That is you, or someone whose key the server does not tell.";
const OFFLINE: &str = "Not connected to the SILC server.";
