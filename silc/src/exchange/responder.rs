//! The side of a key exchange that chooses. Like silcd, it always demands mutual authentication,
//! and it does no costly work before the initiator's key is proved and accepted.

use std::mem;

use rand::CryptoRng;

use super::payload::{DhPayload, MUTUAL, PFS, StartPayload};
use super::{Agreed, Algorithms, ExchangeError, Step, Suite, Transcript};
use crate::crypto::DhSecret;
use crate::{KeyPair, Packet, PacketType, PublicKey};

pub(crate) struct Responder {
    pair: KeyPair,
    proposal: Vec<u8>,
    peer_version: String,
    state: State,
}

enum State {
    Waiting(Algorithms),
    Chose(Suite),
    Verified {
        suite: Suite,
        peer_key: PublicKey,
        e: Vec<u8>,
    },
    Ended,
}

impl Responder {
    pub(super) fn new(pair: KeyPair, algorithms: Algorithms) -> Self {
        Self::in_state(pair, State::Waiting(algorithms))
    }

    pub(super) fn renewal(pair: KeyPair, suite: Suite) -> Self {
        Self::in_state(pair, State::Chose(suite))
    }

    fn in_state(pair: KeyPair, state: State) -> Self {
        Self {
            pair,
            proposal: Vec::new(),
            peer_version: String::new(),
            state,
        }
    }

    pub(super) fn handle(&mut self, packet: &Packet) -> Result<Step, ExchangeError> {
        match (mem::replace(&mut self.state, State::Ended), packet.kind) {
            (State::Waiting(algorithms), PacketType::KeyExchange) => {
                let proposal = StartPayload::decode(&packet.payload)?;
                let suite = proposal.choose(&algorithms)?;
                let flags = MUTUAL | proposal.flags & PFS;
                let choice = StartPayload::encode(flags, proposal.cookie, &suite.into());
                self.peer_version = proposal.version.into();
                self.proposal = packet.payload.clone();
                self.state = State::Chose(suite);
                Ok(Step::Send(Packet::new(PacketType::KeyExchange, choice)))
            }
            (State::Chose(suite), PacketType::KeyExchange1) => {
                let payload = DhPayload::decode(&packet.payload)?;
                let peer_key = payload.public_key()?;
                let hash = self
                    .transcript(&peer_key, payload.value)
                    .initiator_hash(suite);
                if !peer_key.verify_exchange(suite.hash, &hash, payload.signature) {
                    return Err(ExchangeError::Signature);
                }
                let e = payload.value.to_vec();
                self.state = State::Verified {
                    suite,
                    peer_key: peer_key.clone(),
                    e,
                };
                Ok(Step::PeerKey(peer_key))
            }
            (_, kind) => Err(ExchangeError::Unexpected(kind)),
        }
    }

    pub(super) fn finish(
        &mut self,
        rng: &mut impl CryptoRng,
    ) -> Result<(Agreed, Packet), ExchangeError> {
        let State::Verified { suite, peer_key, e } = mem::replace(&mut self.state, State::Ended)
        else {
            return Err(ExchangeError::Signature);
        };
        let secret = DhSecret::generate(suite.group, rng);
        let shared = secret.agree(&e).ok_or(ExchangeError::DhValue)?;
        let (key, f) = (self.pair.public(), secret.public());
        let (hash, keys) = self
            .transcript(&peer_key, &e)
            .conclude(suite, key, f, &shared);
        let signature = self.pair.sign_exchange(suite.hash, &hash, rng)?;
        let payload = DhPayload {
            key: key.as_bytes(),
            value: f,
            signature: &signature,
        };
        let packet = payload.to_packet(PacketType::KeyExchange2);
        let (proposal, peer_version) = (
            mem::take(&mut self.proposal),
            mem::take(&mut self.peer_version),
        );
        Ok((
            Agreed {
                suite,
                keys,
                peer_key,
                peer_version,
                hash,
                proposal,
            },
            packet,
        ))
    }

    fn transcript<'a>(&'a self, initiator_key: &'a PublicKey, e: &'a [u8]) -> Transcript<'a> {
        Transcript {
            proposal: &self.proposal,
            initiator_key,
            e,
        }
    }
}
