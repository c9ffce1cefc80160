//! A link's key exchange: the caller's say on the peer's key, and the two SUCCESS packets.

use std::mem;

use super::{Link, LinkEvent, Rekey, Session, State};
use crate::exchange::{Agreed, Step};
use crate::{ExchangeError, Packet, PacketType, PrivateKey};

impl Link {
    /// Goes on after [`LinkEvent::PeerKey`]. At any other time it does nothing.
    pub fn accept_peer(&mut self) {
        let State::Deciding(exchange) = &mut self.state else {
            return;
        };
        match exchange.finish(&mut self.rng) {
            Ok((outcome, last)) => {
                // The initiator has no more to say, and its SUCCESS goes first.
                self.send_own(last.unwrap_or_else(success));
                self.state = State::AwaitingSuccess(Box::new(outcome));
            }
            Err(error) => self.pending = Some(self.fail(error.into())),
        }
    }

    /// Fails the link after [`LinkEvent::PeerKey`], and tells the peer why.
    pub fn refuse_peer(&mut self) {
        if matches!(self.state, State::Deciding(_)) {
            self.pending = Some(self.fail(ExchangeError::Untrusted.into()));
        }
    }

    /// Tells the peer why the connection is about to close. Before the link is established this
    /// goes in the clear, which lets a full server refuse without the cost of a key exchange.
    pub fn disconnect(&mut self, reason: &crate::payload::Disconnect) {
        let mut payload = reason.encode();
        payload.truncate(1024);
        self.send_own(Packet::new(PacketType::Disconnect, payload));
    }

    pub(super) fn handle_handshake(
        &mut self,
        packet: Packet,
    ) -> Result<Option<LinkEvent>, ExchangeError> {
        if matches!(packet.kind, PacketType::Disconnect) {
            return Ok(Some(LinkEvent::Packet(packet)));
        }
        match (mem::replace(&mut self.state, State::Failed), packet.kind) {
            (State::Exchanging(mut exchange), _) => {
                match exchange.handle(&packet, &mut self.rng)? {
                    Step::Send(next) => {
                        self.send_own(next);
                        self.state = State::Exchanging(exchange);
                        Ok(None)
                    }
                    Step::PeerKey(key) => {
                        self.state = State::Deciding(exchange);
                        Ok(Some(LinkEvent::PeerKey(key)))
                    }
                }
            }
            (State::AwaitingSuccess(outcome), PacketType::Success) => {
                if !self.initiator {
                    self.send_own(success());
                }
                self.establish(*outcome);
                Ok(Some(LinkEvent::Established))
            }
            (_, PacketType::Failure) => Err(ExchangeError::refused(&packet)),
            (_, kind) => Err(ExchangeError::Unexpected(kind)),
        }
    }

    fn establish(&mut self, outcome: Agreed) {
        let (suite, keys, hash) = (outcome.suite, outcome.keys, outcome.hash);
        let seed = keys.initiator.cipher.clone();
        // The reference client uses these two, whatever the exchange chose.
        let (cipher, hmac) = (PrivateKey::DEFAULT_CIPHER, PrivateKey::DEFAULT_HMAC);
        let unused = PrivateKey::agreed(keys.clone(), cipher, hmac, !self.initiator);
        let (send, receive) = keys.split(self.initiator);
        self.writer.set_keys(suite.cipher, suite.hmac, &send, &hash);
        self.reader
            .set_keys(suite.cipher, suite.hmac, &receive, &hash);
        self.session = Some(Session {
            suite,
            peer_key: outcome.peer_key,
            peer_version: outcome.peer_version.into(),
            transcript: [&hash, &outcome.proposal[..]].concat().into(),
            seed,
            unused: Some(Box::new(unused)),
        });
        self.state = State::Established(Rekey::Idle);
    }
}

fn success() -> Packet {
    Packet::new(PacketType::Success, vec![0; 4])
}

/// Tells another protocol by its fourth byte, rather than wait for the length that its text spells.
pub(super) fn may_be_silc(first_bytes: &[u8]) -> bool {
    use PacketType::{Disconnect, Failure, KeyExchange};
    first_bytes
        .get(3)
        .is_none_or(|&kind| matches!(kind.into(), KeyExchange | Failure | Disconnect))
}
