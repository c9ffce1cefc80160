//! The side of a key exchange that proposes.

use rand::CryptoRng;

use super::payload::{Cookie, DhPayload, IV_INCLUDED, MUTUAL, PFS, StartPayload};
use super::{Algorithms, Exchange, ExchangeError, State, Step, Suite};
use crate::crypto::DhSecret;
use crate::{DecodeError, KeyPair, Packet, PacketType};

impl Exchange {
    /// Starts an exchange with the packet returned.
    pub(crate) fn initiate(
        pair: KeyPair,
        algorithms: Algorithms,
        pfs: bool,
        rng: &mut impl CryptoRng,
    ) -> (Self, Packet) {
        let mut cookie = Cookie::default();
        rng.fill_bytes(&mut cookie);
        let flags = if pfs { MUTUAL | PFS } else { MUTUAL };
        let proposal = StartPayload::encode(flags, cookie, &algorithms);
        let mut this = Self::new(pair, State::Proposed(algorithms, cookie));
        this.proposal.clone_from(&proposal);
        (this, Packet::new(PacketType::KeyExchange, proposal))
    }

    /// Starts an exchange that skips the proposal, as the reference client's renewals do.
    #[cfg(test)]
    pub(crate) fn renew(pair: KeyPair, suite: Suite, rng: &mut impl CryptoRng) -> (Self, Packet) {
        let mut this = Self::new(pair, State::Ended);
        let packet = this.send_value(suite, true, rng).unwrap();
        (this, packet)
    }

    pub(super) fn take_choice(
        &mut self,
        proposed: &Algorithms,
        cookie: Cookie,
        payload: &[u8],
        rng: &mut impl CryptoRng,
    ) -> Result<Step, ExchangeError> {
        let choice = StartPayload::decode(payload)?;
        if choice.cookie != cookie {
            return Err(ExchangeError::Cookie);
        }
        if choice.flags & IV_INCLUDED != 0 {
            return Err(DecodeError::Invalid("key exchange flags").into());
        }
        // The answer's flags hold, whatever we asked for.
        let (suite, mutual) = (choice.choose(proposed)?, choice.flags & MUTUAL != 0);
        self.peer_version = choice.version.into();
        self.send_value(suite, mutual, rng).map(Step::Send)
    }

    fn send_value(
        &mut self,
        suite: Suite,
        mutual: bool,
        rng: &mut impl CryptoRng,
    ) -> Result<Packet, ExchangeError> {
        let secret = DhSecret::generate(suite.group, rng);
        let ours = self.own_payload(&secret);
        let signature = &match mutual {
            true => {
                (self.pair).sign_exchange(suite.hash, &self.initiator_hash(suite, ours), rng)?
            }
            false => Vec::new(),
        };
        let packet = DhPayload { signature, ..ours }.to_packet(PacketType::KeyExchange1);
        self.state = State::SentValue(suite, secret);
        Ok(packet)
    }

    pub(super) fn verify_responder(
        &mut self,
        suite: Suite,
        secret: &DhSecret,
        payload: &[u8],
    ) -> Result<Step, ExchangeError> {
        let theirs = DhPayload::decode(payload)?;
        let key = theirs.public_key()?;
        let shared = secret.agree(theirs.value).ok_or(ExchangeError::DhValue)?;
        let ours = self.own_payload(secret);
        let agreed = self.conclude(suite, [ours, theirs], &shared, key.clone());
        if !key.verify_exchange(suite.hash, &agreed.hash, theirs.signature) {
            return Err(ExchangeError::Signature);
        }
        self.state = State::ResponderProved(Box::new(agreed));
        Ok(Step::PeerKey(key))
    }
}
