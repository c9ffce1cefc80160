//! Peers as the features need them: by key, and by where they can be reached.

use std::net::IpAddr;

use serde::{Deserialize, Serialize};
use silc::{Fingerprint, PeerId};

use super::Cx;
use crate::direct::{self, Direct, Parties, Route};

pub(crate) const NO_KEY: &str = "That is you, or someone whose key the server does not tell.";
pub(crate) const OFFLINE: &str = "Not connected to the SILC server.";

/// A peer in terms that outlast a connection. The key decides; the nick helps to find them.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Contact {
    pub(crate) nick: String,
    #[serde(with = "as_text")]
    pub(crate) key: Fingerprint,
}

impl Cx {
    /// A peer's IRC nick and fingerprint. `None` for ourselves and for anyone without a known key.
    pub(crate) fn identify(&mut self, peer: PeerId) -> Option<(String, Fingerprint)> {
        let client = self.upstream.view().filter(|client| client.me() != peer)?;
        let fingerprint = client.peer(peer).fingerprint()?;
        Some((self.gateway.nick_of(client, peer), fingerprint))
    }

    /// The address to listen toward for a peer.
    pub(crate) fn toward(&self, peer: PeerId) -> Option<IpAddr> {
        let theirs = self.upstream.view()?.peer(peer).host().parse().ok();
        Some(direct::toward(theirs, self.upstream.server_address()?.ip()))
    }

    /// What to dial a peer or listen for one with.
    pub(crate) fn direct(&self, route: Route) -> Direct {
        let proxy = self.saved.proxy().filter(|_| route == Route::Usual);
        self.shared.direct.through(proxy.cloned())
    }

    pub(crate) fn parties(&self, theirs: Fingerprint) -> Parties {
        let ours = self.saved.key_pair().clone();
        Parties { ours, theirs }
    }
}

mod as_text {
    use serde::{Deserialize, Deserializer, Serializer, de};
    use silc::Fingerprint;

    pub(super) fn serialize<S: Serializer>(key: &Fingerprint, out: S) -> Result<S::Ok, S::Error> {
        out.collect_str(key)
    }

    pub(super) fn deserialize<'a, D: Deserializer<'a>>(input: D) -> Result<Fingerprint, D::Error> {
        String::deserialize(input)?
            .parse()
            .map_err(de::Error::custom)
    }
}
