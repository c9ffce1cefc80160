//! A conversation's negotiated keys and the exchange under way, as [plain](crate::plain) data.

use serde::{Deserialize, Serialize};

use super::negotiation::SavedAttempt;
use super::{Conversation, Negotiated};
use crate::client::{Client, PeerId};
use crate::hold::Person;
use crate::{Fingerprint, PrivateKey};

#[derive(Serialize, Deserialize)]
pub(in crate::client) struct SavedConversation {
    peer: Person,
    current: Option<Negotiated>,
    offered: Option<Negotiated>,
    previous: Option<Negotiated>,
    /// Keys that only read, since an earlier client may have sent further with them.
    spent: Vec<Negotiated>,
    keyed: bool,
    wants_secret: bool,
    attempt: Option<SavedAttempt>,
}

/// Each resume that nobody vouches for adds some.
const MAX_SPENT: usize = 4;

impl Client {
    pub(in crate::client) fn partners(&self) -> impl Iterator<Item = PeerId> {
        self.private.conversations.keys().copied()
    }

    pub(in crate::client) fn save_conversation(&self, peer: PeerId) -> Option<SavedConversation> {
        let it = self.private.conversations.get(&peer)?;
        Some(SavedConversation {
            peer: self.peer(peer).to_person()?,
            current: it.current.clone(),
            offered: it.offered.clone(),
            previous: it.previous.clone(),
            spent: it.spent.clone(),
            keyed: it.keyed,
            wants_secret: it.wants_secret,
            attempt: self.save_attempt(peer),
        })
    }

    /// Unless this `is_latest`, the keys only read: sending could repeat a key stream.
    pub(in crate::client) fn restore_conversation(
        &mut self,
        saved: SavedConversation,
        is_latest: bool,
    ) {
        let peer = self.introduce(&saved.peer);
        self.mark_talked(peer);
        let mut conversation = Conversation {
            current: saved.current,
            offered: saved.offered,
            previous: saved.previous,
            spent: saved.spent,
            keyed: saved.keyed,
            wants_secret: saved.wants_secret,
            ..Conversation::default()
        };
        if !is_latest {
            conversation.keyed |= conversation.offered.is_some();
            let Conversation {
                current,
                offered,
                spent,
                ..
            } = &mut conversation;

            spent.splice(..0, offered.take().into_iter().chain(current.take()));
            spent.truncate(MAX_SPENT);
        }
        let attempt = saved
            .attempt
            .filter(|it| conversation.offered.is_some() || !it.is_offer());
        *self.conversation(peer) = conversation;
        if let Some(attempt) = attempt {
            self.restore_attempt(peer, attempt, is_latest);
        }
    }

    pub(in crate::client) fn agreed_keys(&self) -> Vec<(Fingerprint, PrivateKey)> {
        let agreed = self
            .private
            .shared
            .iter()
            .filter(|(_, key)| key.is_agreed());
        agreed
            .map(|(&peer, key)| (peer, PrivateKey::clone(key)))
            .collect()
    }

    pub(in crate::client) fn rewind_agreed_keys(&mut self, earlier: &[(Fingerprint, PrivateKey)]) {
        for (peer, earlier) in earlier {
            if let Some(key) = self.private.shared.get_mut(peer) {
                key.rewind_reading(earlier);
            }
        }
    }

    /// Every key under which we may have written to a peer.
    pub(in crate::client) fn keys_with(&self, peer: PeerId) -> impl Iterator<Item = &PrivateKey> {
        let shared = self
            .peer(peer)
            .fingerprint()
            .and_then(|it| self.private_key(it));
        let conversation = self.private.conversations.get(&peer).into_iter();
        let negotiated =
            conversation.flat_map(|it| it.current.iter().chain(&it.previous).chain(&it.spent));
        shared.into_iter().chain(negotiated.map(|it| &it.key))
    }
}
