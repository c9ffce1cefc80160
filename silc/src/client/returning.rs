//! Notices a private partner who has come back under a new ID.
//!
//! Nobody is told when someone leaves who shares no channel with them. So when a newcomer has the
//! key of such a partner, under whatever nick, the newcomer's events wait until the server has said
//! whether the partner is still there. If not, the partner is forgotten first.

use std::collections::VecDeque;

use super::peer::Knowledge;
use super::{Client, Event, PeerId};
use crate::fold_name;

const MAX_PARTNERS: usize = 256;

#[derive(Default)]
pub(super) struct Partners {
    /// The latest first.
    recent: VecDeque<PeerId>,
    /// Each partner who is being looked up, and the newcomer who waits for that.
    doubted: Vec<(PeerId, PeerId)>,
}

impl Partners {
    pub(super) fn add(&mut self, peer: PeerId) {
        self.recent.truncate(MAX_PARTNERS - 1);
        self.recent.push_front(peer);
    }
}

impl Client {
    /// The partner to look up before a newcomer, whose name has just arrived, counts as known.
    pub(super) fn doubt_partner(&mut self, newcomer: PeerId) -> Option<PeerId> {
        let new = self.peers.get(newcomer);
        let partner = self.lookups.partners.recent.iter().copied().find(|&id| {
            let old = self.peers.get(id);
            old.knowledge == Knowledge::Known
                && old.client_id().is_some()
                && old.identity.is_same_person(&new.identity)
                && (old.fingerprint().is_some() || fold_name(old.nick()) == fold_name(new.nick()))
                && id != self.me()
                && !self.may_share_channel(id)
        })?;
        self.lookups.partners.doubted.push((partner, newcomer));
        Some(partner)
    }

    /// Lets the newcomers go who wait for this partner's lookup.
    pub(super) fn settle_doubt(&mut self, partner: PeerId, has_left: bool) {
        let doubted = &mut self.lookups.partners.doubted;
        let waiting: Vec<_> = doubted.extract_if(.., |it| it.0 == partner).collect();
        for (_, newcomer) in waiting {
            if has_left
                && self.peers.get(partner).client_id().is_some()
                && !self.may_share_channel(partner)
            {
                self.peers.retire(partner);
                let farewell = Event::PeerForgotten { peer: partner };
                self.backlog.insert_after_last(partner, farewell);
            }
            let peer = self.peers.get_mut(newcomer);
            if let Some(peer) = peer.filter(|it| it.knowledge == Knowledge::Resolving) {
                peer.knowledge = Knowledge::Known;
            }
        }
    }

    pub(super) fn settle_all_doubts(&mut self) {
        while let Some(&(partner, _)) = self.lookups.partners.doubted.first() {
            self.settle_doubt(partner, false);
        }
    }
}
