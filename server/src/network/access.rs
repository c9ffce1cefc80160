//! A channel's lasting rights.

use silc::Fingerprint;
use silc::access::{Grant, Rank};

/// While it has an entry, its channel stays without members.
#[derive(Clone, Default)]
pub(super) struct Access {
    pub(super) grants: Vec<Grant>,
    /// Who made the first entry, and against whose limit the channel counts.
    pub(super) keeper: Option<Fingerprint>,
}

impl Access {
    pub(super) fn rank(&self, key: Fingerprint) -> Option<Rank> {
        self.grants
            .iter()
            .find(|it| it.key == key)
            .map(|it| it.rank)
    }

    /// There is one founder. The one before stays an operator.
    pub(super) fn put(&mut self, grant: Grant) {
        if grant.rank == Rank::Founder {
            self.grants
                .iter_mut()
                .for_each(|it| it.rank = it.rank.min(Rank::Operator));
        }
        match self.grants.iter_mut().find(|it| it.key == grant.key) {
            Some(known) => *known = grant,
            None => self.grants.push(grant),
        }
    }
}
