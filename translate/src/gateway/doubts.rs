//! Private lines from a session that claims a pinned key and has not proved it. They wait for a key
//! exchange, which tells whose conversation they belong to.

use std::time::{Duration, Instant};

use silc::{Client, KeyNews, PeerId, Protection};

use super::Gateway;
use super::messages::Incoming;
use super::roster::Notes;
use crate::{Flags, Kind};

/// The reference client may ask its user about our key for two minutes, which no line waits for.
const PATIENCE: Duration = Duration::from_secs(6);
/// What may wait in all, with `LINE_COST` for each line. Any more is shown at once, as unproved.
const MAX_BYTES: usize = 1 << 20;
const LINE_COST: usize = 256;

#[derive(Default)]
pub(super) struct Doubts(Vec<Doubt>);

struct Doubt {
    peer: PeerId,
    until: Option<Instant>,
    /// The mark of the first line. Later ones may lack a key only because of our exchange.
    key_missing: bool,
    /// Each with its time.
    lines: Vec<(i64, Incoming)>,
    bytes: usize,
}

impl Doubts {
    pub(super) fn due(&self) -> Option<Instant> {
        self.0.iter().filter_map(|it| it.until).min()
    }
}

impl Gateway {
    /// Whether private lines of this peer wait until they have answered for their key.
    pub fn holds_back(&self, peer: PeerId) -> bool {
        self.doubts.0.iter().any(|it| it.peer == peer)
    }

    /// Shows a private line, now or when its sender has answered for their key.
    pub(super) fn receive_private(&mut self, client: &mut Client, line: Incoming) {
        let peer = line.from;
        // Typing is no contact yet, and is not worth a wait.
        if line
            .remark
            .as_ref()
            .is_some_and(|it| it.kind == Kind::Typing)
        {
            return self.show_private(client, line);
        }
        self.contact(client, peer, false);
        self.demand_proof(client, peer, false);
        if self.challenge(client, peer) {
            self.doubts.0.push(Doubt {
                peer,
                until: self.after(PATIENCE),
                key_missing: line.flags.contains(Flags::KEY_MISSING),
                lines: Vec::new(),
                bytes: 0,
            });
        }
        let bytes = line.text.len() + LINE_COST;
        let has_room = self.doubts.0.iter().map(|it| it.bytes).sum::<usize>() + bytes <= MAX_BYTES;
        let may_wait = has_room && !self.roster.has(peer, Notes::PROVED);
        match self.doubts.0.iter_mut().find(|it| it.peer == peer) {
            Some(doubt) if may_wait => {
                doubt.bytes += bytes;
                doubt.lines.push((self.unix_ms, line));
            }
            _ => {
                self.end_doubt(client, peer);
                self.show_private(client, line);
            }
        }
    }

    pub(super) fn key_news(&mut self, client: &mut Client, peer: PeerId, news: &KeyNews) {
        match news {
            KeyNews::Negotiated(key) if self.roster.pins.in_use => {
                self.note_proof(client, peer, Protection::NegotiatedKey);
                self.contact(client, peer, false);
                self.learn_key(key);
            }
            KeyNews::Failed(_) | KeyNews::Unanswered => self.warn_if_unproved(client, peer),
            _ => return,
        }
        self.end_doubt(client, peer);
    }

    /// Shows what waits from this peer.
    pub(super) fn end_doubt(&mut self, client: &Client, peer: PeerId) {
        let Some(index) = self.doubts.0.iter().position(|it| it.peer == peer) else {
            return;
        };
        let doubt = self.doubts.0.remove(index);
        let now = self.unix_ms;
        for (time, mut line) in doubt.lines {
            line.flags.set(Flags::KEY_MISSING, doubt.key_missing);
            self.unix_ms = time;
            self.show_private(client, line);
        }
        self.unix_ms = now;
    }

    /// Ends the doubts that are overdue, or `all`.
    pub(super) fn end_doubts(&mut self, client: &Client, all: bool) {
        let over = self
            .doubts
            .0
            .iter()
            .filter(|it| all || self.is_due(it.until));
        for peer in over.map(|it| it.peer).collect::<Vec<_>>() {
            self.end_doubt(client, peer);
        }
    }

    /// Starts an exchange, once for each session, if more than its own nick hangs on its claim.
    fn challenge(&mut self, client: &mut Client, peer: PeerId) -> bool {
        if self.roster.has(peer, Notes::PROVED) || self.roster.has(peer, Notes::CHALLENGED) {
            return false;
        }
        let pin = self.claimed_pin(client, peer);
        let nick = || self.roster.label(client, peer);
        pin.is_some_and(|pin| pin.is_proved() || !pin.goes_by(&nick()))
            && self.roster.is_news(peer, Notes::CHALLENGED)
            && client.challenge(peer)
    }

    fn show_private(&mut self, client: &Client, mut line: Incoming) {
        if self.owes_proof(client, line.from) {
            line.flags |= Flags::KEY_MISSING;
        }
        self.receive(client, line);
    }

    /// Whether proof has been demanded of a peer, and neither given nor waived.
    fn owes_proof(&self, client: &Client, peer: PeerId) -> bool {
        self.roster.has(peer, Notes::DEMANDED)
            && !self.roster.has(peer, Notes::PROVED)
            && client.private_protection(peer) != Some(Protection::Session)
    }

    fn warn_if_unproved(&mut self, client: &Client, peer: PeerId) {
        let pin = self.claimed_pin(client, peer);
        let Some(owner) = pin.map(|pin| pin.nick().to_owned()) else {
            return;
        };
        if self.owes_proof(client, peer) && self.roster.is_news(peer, Notes::WARNED) {
            let nick = self.roster.label(client, peer);
            self.warn(format!(
                "Warning: the server reports {nick} with the key that is pinned for {owner}, but \
                 they have not proved it, and may be someone else."
            ));
        }
    }
}
