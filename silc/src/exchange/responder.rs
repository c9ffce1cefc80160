//! The side of a key exchange that chooses. Like silcd, it always demands mutual authentication,
//! and it does no costly work before the initiator's key is proved and accepted.

use rand::CryptoRng;

use super::payload::{DhPayload, MUTUAL, PFS, StartPayload};
use super::{Agreed, Algorithms, Exchange, ExchangeError, State, Step, Suite};
use crate::crypto::DhSecret;
use crate::{KeyPair, Packet, PacketType, PublicKey};

impl Exchange {
    /// Waits for a proposal.
    pub(crate) fn respond(pair: KeyPair, algorithms: Algorithms) -> Self {
        Self::new(pair, State::AwaitingProposal(algorithms))
    }

    /// Waits for an exchange that skips the proposal, as the renewal of a private message key does.
    pub(crate) fn respond_to_renewal(pair: KeyPair, suite: Suite) -> Self {
        Self::new(pair, State::Chose(suite))
    }

    pub(super) fn choose(
        &mut self,
        ours: &Algorithms,
        payload: &[u8],
    ) -> Result<Step, ExchangeError> {
        let proposal = StartPayload::decode(payload)?;
        let suite = proposal.choose(ours)?;
        let flags = MUTUAL | proposal.flags & PFS;
        let choice = StartPayload::encode(flags, proposal.cookie, &suite.into());
        self.peer_version = proposal.version.into();
        self.proposal = payload.to_vec();
        self.state = State::Chose(suite);
        Ok(Step::Send(Packet::new(PacketType::KeyExchange, choice)))
    }

    pub(super) fn verify_initiator(
        &mut self,
        suite: Suite,
        payload: &[u8],
    ) -> Result<Step, ExchangeError> {
        let theirs = DhPayload::decode(payload)?;
        let (key, hash) = (theirs.public_key()?, self.initiator_hash(suite, theirs));
        if !key.verify_exchange(suite.hash, &hash, theirs.signature) {
            return Err(ExchangeError::Signature);
        }
        self.state = State::InitiatorProved(suite, key.clone(), theirs.value.to_vec());
        Ok(Step::PeerKey(key))
    }

    pub(super) fn answer(
        &self,
        suite: Suite,
        key: &PublicKey,
        value: &[u8],
        rng: &mut impl CryptoRng,
    ) -> Result<(Agreed, Option<Packet>), ExchangeError> {
        let secret = DhSecret::generate(suite.group, rng);
        let shared = secret.agree(value).ok_or(ExchangeError::DhValue)?;
        let theirs = DhPayload::unsigned(key.as_bytes(), value);
        let ours = self.own_payload(&secret);
        let agreed = self.conclude(suite, [theirs, ours], &shared, key.clone());
        let signature = &self.pair.sign_exchange(suite.hash, &agreed.hash, rng)?;
        let packet = DhPayload { signature, ..ours }.to_packet(PacketType::KeyExchange2);
        Ok((agreed, Some(packet)))
    }
}
