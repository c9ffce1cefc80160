//! The side of a key exchange that proposes.

use std::mem;

use rand::CryptoRng;

use super::payload::{Cookie, DhPayload, IV_INCLUDED, MUTUAL, PFS, StartPayload};
use super::{Agreed, Algorithms, ExchangeError, Step, Suite, Transcript};
use crate::crypto::DhSecret;
use crate::{DecodeError, KeyPair, Packet, PacketType};

pub(crate) struct Initiator {
    pair: KeyPair,
    proposal: Vec<u8>,
    peer_version: String,
    state: State,
}

enum State {
    Proposed(Algorithms, Cookie),
    SentValue(Suite, DhSecret),
    Verified(Box<Agreed>),
    Ended,
}

impl Initiator {
    pub(super) fn new(
        pair: KeyPair,
        algorithms: Algorithms,
        pfs: bool,
        rng: &mut impl CryptoRng,
    ) -> (Self, Packet) {
        let mut cookie = Cookie::default();
        rng.fill_bytes(&mut cookie);
        let flags = if pfs { MUTUAL | PFS } else { MUTUAL };
        let proposal = StartPayload::encode(flags, cookie, &algorithms);
        let packet = Packet::new(PacketType::KeyExchange, proposal.clone());
        let state = State::Proposed(algorithms, cookie);
        (
            Self {
                pair,
                proposal,
                peer_version: String::new(),
                state,
            },
            packet,
        )
    }

    #[cfg(test)]
    pub(super) fn renewal(pair: KeyPair, suite: Suite, rng: &mut impl CryptoRng) -> (Self, Packet) {
        let mut this = Self {
            pair,
            proposal: Vec::new(),
            peer_version: String::new(),
            state: State::Ended,
        };
        let packet = this.send_value(suite, true, rng).unwrap();
        (this, packet)
    }

    pub(super) fn handle(
        &mut self,
        packet: &Packet,
        rng: &mut impl CryptoRng,
    ) -> Result<Step, ExchangeError> {
        match (mem::replace(&mut self.state, State::Ended), packet.kind) {
            (State::Proposed(algorithms, cookie), PacketType::KeyExchange) => {
                let choice = StartPayload::decode(&packet.payload)?;
                if choice.cookie != cookie {
                    return Err(ExchangeError::Cookie);
                }
                if choice.flags & IV_INCLUDED != 0 {
                    return Err(DecodeError::Invalid("key exchange flags").into());
                }
                // The answer's flags hold, whatever we asked for.
                let suite = choice.choose(&algorithms)?;
                self.peer_version = choice.version.into();
                self.send_value(suite, choice.flags & MUTUAL != 0, rng)
                    .map(Step::Send)
            }
            (State::SentValue(suite, secret), PacketType::KeyExchange2) => {
                let outcome = self.verify(suite, &secret, &DhPayload::decode(&packet.payload)?)?;
                let key = outcome.peer_key.clone();
                self.state = State::Verified(Box::new(outcome));
                Ok(Step::PeerKey(key))
            }
            (_, kind) => Err(ExchangeError::Unexpected(kind)),
        }
    }

    pub(super) fn finish(&mut self) -> Result<Agreed, ExchangeError> {
        match mem::replace(&mut self.state, State::Ended) {
            State::Verified(outcome) => Ok(*outcome),
            _ => Err(ExchangeError::Signature),
        }
    }

    fn send_value(
        &mut self,
        suite: Suite,
        mutual: bool,
        rng: &mut impl CryptoRng,
    ) -> Result<Packet, ExchangeError> {
        let secret = DhSecret::generate(suite.group, rng);
        let mut signature = Vec::new();
        if mutual {
            let hash = self.transcript(&secret).initiator_hash(suite);
            signature = self.pair.sign_exchange(suite.hash, &hash, rng)?;
        }
        let key = self.pair.public().as_bytes();
        let payload = DhPayload {
            key,
            value: secret.public(),
            signature: &signature,
        };
        let packet = payload.to_packet(PacketType::KeyExchange1);
        self.state = State::SentValue(suite, secret);
        Ok(packet)
    }

    fn verify(
        &mut self,
        suite: Suite,
        secret: &DhSecret,
        answer: &DhPayload<'_>,
    ) -> Result<Agreed, ExchangeError> {
        let peer_key = answer.public_key()?;
        let shared = secret.agree(answer.value).ok_or(ExchangeError::DhValue)?;
        let (hash, keys) =
            self.transcript(secret)
                .conclude(suite, &peer_key, answer.value, &shared);
        if !peer_key.verify_exchange(suite.hash, &hash, answer.signature) {
            return Err(ExchangeError::Signature);
        }
        let (proposal, peer_version) = (
            mem::take(&mut self.proposal),
            mem::take(&mut self.peer_version),
        );
        Ok(Agreed {
            suite,
            keys,
            peer_key,
            peer_version,
            hash,
            proposal,
        })
    }

    fn transcript<'a>(&'a self, secret: &'a DhSecret) -> Transcript<'a> {
        Transcript {
            proposal: &self.proposal,
            initiator_key: self.pair.public(),
            e: secret.public(),
        }
    }
}
