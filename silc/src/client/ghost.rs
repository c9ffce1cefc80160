//! Ends the session that an earlier connection of ours has left behind on the server.

use std::time::Duration;

use super::pending::Purpose;
use super::request::Request;
use super::{Client, lookup};
use crate::ClientId;
use crate::reply::Reply;

/// A session of ours whose link was lost. See [`ClientConfig::ghost`](super::ClientConfig::ghost).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Ghost {
    /// Its last ID.
    pub client: ClientId,
    /// For how long it has been silent, at least.
    pub silence: Duration,
}

impl Client {
    /// Nothing waits for the answer: silcd gives none if the ghost has gone.
    pub(super) fn look_for_ghost(&mut self, me: ClientId) {
        if let Some(ghost) = self.config.ghost.take().filter(|it| it.client != me) {
            self.send_internal(&lookup::whois(vec![ghost.client]), Purpose::Ghost(ghost));
        }
    }

    /// silcd gives an ID out again, perhaps to another client of the same user.
    pub(super) fn ghost_found(&mut self, ghost: Ghost, reply: &Reply) {
        let Reply::Whois {
            client,
            user_host,
            fingerprint,
            idle,
            ..
        } = reply
        else {
            return;
        };
        let is_ours = *client == ghost.client
            && *fingerprint == Some(self.key_pair().public().fingerprint())
            && crate::fold_name(lookup::split_at_sign(user_host).0)
                == crate::fold_name(&self.config.user)
            && idle.is_none_or(|idle| u64::from(idle) >= ghost.silence.as_secs());
        if is_ours {
            self.submit(Request::KillGhost(ghost.client));
        }
    }
}
