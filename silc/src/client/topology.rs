//! What kind of server this is, and what a silcd under a router needs done differently.

use super::peer::Knowledge;
use super::{Client, PeerId, Phase, RequestError, Response};
use crate::command::Command;
use crate::{ClientId, Id, Status};

/// How long after a resume a kill by the server is put down to it. It takes one round trip to the
/// router.
const UNDO_SECONDS: u32 = 60;
/// The most namesakes from one reply who are checked.
const MAX_NAMESAKES: usize = 16;

/// The server's place in its network. No command tells it, so it is read from silcd's welcome.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub enum ServerKind {
    /// Not silcd.
    #[default]
    Other,
    /// A silcd that has shown no sign of a router. It may yet link to one.
    Standalone,
    /// A silcd that is a router.
    Router,
    /// A silcd that has, or has had, a router. Do not [`detach`](Client::detach) from it: its router
    /// hands the news of a resume back to it, which it takes for a second resume, and kills.
    UnderRouter,
}

#[derive(Clone, Default, serde::Serialize, serde::Deserialize)]
pub(super) struct Topology {
    kind: ServerKind,
    has_routers: bool,
    /// In seconds on the client's clock.
    #[serde(skip)]
    resumed_at: Option<u32>,
}

impl Topology {
    /// Takes note of the number of routers that the server knows of.
    pub(super) fn count_routers(&mut self, routers: u32) {
        self.has_routers |= routers > 0;
    }
}

impl Client {
    /// The server's place in its network, as far as it is known by now.
    pub fn server_kind(&self) -> ServerKind {
        match self.topology.kind {
            ServerKind::Standalone if self.topology.has_routers => ServerKind::UnderRouter,
            kind => kind,
        }
    }

    /// Whether a peer is on another server than ours.
    pub fn is_remote(&self, peer: PeerId) -> bool {
        (self.peer(peer).client_id()).is_some_and(|id| self.is_foreign(Id::Client(id)))
    }

    pub(super) fn read_welcome(&mut self, text: &str) {
        if !matches!(self.phase, Phase::Restoring(_)) {
            return;
        }
        if text.starts_with("I have ") && text.ends_with(" channels formed") {
            self.topology.kind = ServerKind::Standalone;
        } else if text.starts_with("I have ") && text.ends_with(" routers") {
            self.topology.kind = ServerKind::Router;
        } else if let Some(start) = text.strip_suffix(" routers in SILC Network") {
            self.topology.has_routers |= !start.ends_with(" 0");
        }
    }

    /// A channel or client that another server has named shows that ours is linked.
    pub(super) fn note_origin(&mut self, id: Id) {
        self.topology.has_routers |= self.is_foreign(id);
    }

    pub(super) fn note_resume(&mut self) {
        self.topology.resumed_at = Some(self.clock.seconds());
    }

    pub(super) fn has_just_resumed(&self) -> bool {
        let is_recent = |at| self.clock.seconds().saturating_sub(at) <= UNDO_SECONDS;
        self.topology.resumed_at.is_some_and(is_recent)
    }

    /// Whether our server answers for this peer from a copy. It is not told when their modes change.
    pub(super) fn is_copied(&self, peer: PeerId) -> bool {
        self.server_kind() == ServerKind::UnderRouter && self.is_remote(peer)
    }

    /// Whether our server may list this peer though they have left. It hears of that only if they
    /// share a channel with one of its clients.
    pub(super) fn may_linger(&self, peer: PeerId) -> bool {
        self.is_copied(peer) && !self.may_share_channel(peer)
    }

    /// Looks peers up at the router. Our server passes on only a lookup with an ID that it does not
    /// know, so a made-up one goes along. It may stop listening at the first good answer, so a peer
    /// who may have left needs a lookup of their own.
    pub(super) fn ask_router(&mut self, batch: &[(ClientId, PeerId)]) {
        for part in batch.chunks(Command::MAX_IDS - 1) {
            let asked = part.iter().map(|it| it.0).chain([decoy(part[0].0)]);
            self.send_whois(asked.collect(), part.to_vec());
        }
    }

    /// A lookup by nick lists those who linger beside a namesake who is there.
    pub(super) fn check_namesakes(&mut self, peers: &[PeerId]) {
        if peers.len() < 2 || self.renaming {
            return;
        }
        for &id in peers.iter().take(MAX_NAMESAKES) {
            if self.may_linger(id)
                && let Some(peer) = self.peers.get_mut(id)
                && let Some(address) = peer.client_id()
            {
                match peer.knowledge {
                    Knowledge::Known => peer.knowledge = Knowledge::Verifying,
                    Knowledge::Resolving => self.lookups.unqueue(id),
                    Knowledge::Verifying | Knowledge::Unknown => continue,
                }
                self.ask_router(&[(address, id)]);
            }
        }
    }

    /// Takes out of a reply those who have failed [`check_namesakes`](Self::check_namesakes).
    pub(super) fn drop_departed(&self, result: &mut Result<Response, RequestError>) {
        if self.server_kind() != ServerKind::UnderRouter {
            return;
        }
        let is_there = |peer: PeerId| self.peer(peer).is_resolved();
        let is_emptied = match result {
            Ok(Response::Whois(found)) if found.len() > 1 => {
                found.retain(|it| is_there(it.peer));
                found.is_empty()
            }
            Ok(Response::Peers(found)) if found.len() > 1 => {
                found.retain(|&it| is_there(it));
                found.is_empty()
            }
            _ => false,
        };
        // The router has just said that someone has the nick.
        if is_emptied {
            *result = Err(RequestError::Refused(Status::TimedOut));
        }
    }

    /// Every ID begins with the address of the server that made it.
    fn is_foreign(&self, id: Id) -> bool {
        self.server.is_some_and(|server| {
            let ours = server.as_bytes();
            !id.as_bytes().starts_with(&ours[..ours.len() - 4])
        })
    }
}

/// An ID that nobody has: its last bytes, the hash of a nick, are turned over.
pub(super) fn decoy(address: ClientId) -> ClientId {
    let mut raw = address.as_bytes().to_vec();
    raw.iter_mut().rev().take(8).for_each(|byte| *byte = !*byte);
    ClientId::from_bytes(&raw).unwrap_or(address)
}
