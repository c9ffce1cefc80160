//! What a client needs to know before it connects.

use std::time::Duration;

use super::{Ghost, Negotiation, ResumeRecord};
use crate::{Algorithms, Fingerprint, KeyPair, LinkConfig, Nickname, Secret};

/// Settings for one connection. Start from [`ClientConfig::new`] and change fields as needed.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct ClientConfig {
    /// Our identity, which also answers a server that asks for authentication by public key.
    pub key_pair: KeyPair,
    /// The nick to register with. A resumed session keeps the one that it had.
    pub nick: Nickname,
    /// The `user` in `user@host`. It obeys the rules for nicks, and defaults to the nick.
    pub user: String,
    /// Free text shown by WHOIS. Defaults to the nick.
    pub real_name: String,
    /// The connection passphrase, sent only if the server asks for one.
    pub passphrase: Option<Secret>,
    /// The key that the server must have. With `None` any key is accepted: pin the one reported at
    /// [`Event::Secured`](super::Event::Secured) for the next connection.
    pub server_key: Option<Fingerprint>,
    /// Also offer and accept Diffie-Hellman group 1 and MD5.
    pub allow_weak: bool,
    /// How often the session keys are replaced. Defaults to an hour.
    pub rekey_interval: Duration,
    /// How often the server is pinged. Defaults to a minute.
    pub ping_interval: Duration,
    /// How long the server may stay silent after a ping, or take over the login, before the link
    /// counts as dead. Defaults to a minute.
    pub link_timeout: Duration,
    /// Answer requests for presence attributes at once, with none. If `false`, answer
    /// [`Event::AttributesRequested`](super::Event::AttributesRequested) yourself.
    pub answer_attributes: bool,
    /// When to start the automatic exchange of private message keys.
    pub negotiation: Negotiation,
    /// Resume this detached session instead of registering a new one.
    pub resume: Option<ResumeRecord>,
    /// Hand out all RSA and Diffie-Hellman after [`Event::Secured`](super::Event::Secured) through
    /// [`Client::poll_job`](super::Client::poll_job). A signed message is then always
    /// [`Delivery::Queued`](super::Delivery::Queued).
    pub offload: bool,
    /// Ask a server that offers it to hold for us, so that nothing is lost when a connection ends. The
    /// caller then stores what [`Client::take_progress`](super::Client::take_progress) gives.
    pub hold: bool,
    /// Follow messages with a ping, so that [`Client::confirmations`](super::Client::confirmations)
    /// is at most seconds behind, and report [`Event::RecipientDetached`](super::Event::RecipientDetached).
    pub confirm: bool,
    /// After a fresh login, kill this session if it is still there and has our key.
    pub ghost: Option<Ghost>,
}

impl ClientConfig {
    /// The default settings for this identity.
    pub fn new(key_pair: KeyPair, nick: Nickname) -> Self {
        Self {
            key_pair,
            user: nick.as_str().to_owned(),
            real_name: nick.as_str().to_owned(),
            nick,
            passphrase: None,
            server_key: None,
            allow_weak: false,
            rekey_interval: Duration::from_secs(3600),
            ping_interval: Duration::from_secs(60),
            link_timeout: Duration::from_secs(60),
            answer_attributes: true,
            negotiation: Negotiation::default(),
            resume: None,
            offload: false,
            hold: false,
            confirm: false,
            ghost: None,
        }
    }

    pub(super) fn link(&self) -> LinkConfig {
        let mut link = LinkConfig::new(self.key_pair.clone());
        (link.algorithms, link.offload) = (Algorithms::new(self.allow_weak), self.offload);
        link
    }
}
