//! The SILC key exchange, in both roles, working on packets.
//!
//! It knows nothing of how they travel: a [`Link`](crate::Link) frames them on a connection, and
//! private conversations tunnel them through messages.

mod initiator;
mod payload;
mod responder;
mod suite;

use std::mem;

use rand::CryptoRng;

pub(crate) use payload::VERSION;
pub(crate) use payload::{DhPayload, cookie};
pub use suite::{Algorithms, Suite};

use crate::crypto::{DhSecret, KeyMaterial};
use crate::{DecodeError, KeyError, KeyPair, Packet, PacketType, PublicKey, Secret};

/// Why a key exchange failed.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ExchangeError {
    /// The peer ended the exchange, with this status.
    #[error("the peer ended the key exchange: {}", describe(*.0))]
    Refused(u32),
    /// The two sides share no algorithm of one kind. The number is the status that says which.
    #[error("{}", describe(*.0))]
    NothingInCommon(u32),
    /// The peer's version string is not one of SILC 1.
    #[error("the peer does not speak SILC 1")]
    Version,
    /// The answer belongs to another exchange.
    #[error("the peer changed the key exchange's cookie")]
    Cookie,
    /// The peer's Diffie-Hellman value is outside the group.
    #[error("the peer sent an invalid Diffie-Hellman value")]
    DhValue,
    /// The peer's public key cannot be used.
    #[error("the peer's public key is unusable: {0}")]
    PeerKey(DecodeError),
    /// The peer did not prove that it holds its key.
    #[error("the peer's signature is wrong")]
    Signature,
    /// We refused the peer's key.
    #[error("the peer's public key is not trusted")]
    Untrusted,
    /// A packet came out of turn.
    #[error("unexpected {0:?} packet in the key exchange")]
    Unexpected(PacketType),
    /// A payload is broken.
    #[error(transparent)]
    Malformed(#[from] DecodeError),
    /// Our own key failed.
    #[error(transparent)]
    OwnKey(#[from] KeyError),
}

const NO_GROUP: u32 = 3;
const NO_CIPHER: u32 = 4;
const NO_PKCS: u32 = 5;
const NO_HASH: u32 = 6;
const NO_HMAC: u32 = 7;
pub(crate) const UNTRUSTED_KEY: u32 = 8;

fn describe(status: u32) -> &'static str {
    match status {
        2 => "malformed payload",
        NO_GROUP => "no Diffie-Hellman group in common",
        NO_CIPHER => "no cipher in common",
        NO_PKCS => "no public key algorithm in common",
        NO_HASH => "no hash function in common",
        NO_HMAC => "no HMAC in common",
        UNTRUSTED_KEY => "public key not accepted",
        9 => "incorrect signature",
        10 => "unsupported version",
        11 => "cookie was modified",
        _ => "no reason given",
    }
}

impl ExchangeError {
    /// Reads a FAILURE packet.
    pub(crate) fn refused(packet: &Packet) -> Self {
        Self::Refused(
            packet
                .payload
                .first_chunk()
                .map_or(1, |status| u32::from_be_bytes(*status)),
        )
    }

    /// The FAILURE packet that tells the peer, unless it was the peer who told us.
    pub(crate) fn to_packet(&self) -> Option<Packet> {
        let status = match self {
            Self::Refused(_) => return None,
            Self::NothingInCommon(status) => *status,
            Self::Malformed(_) | Self::DhValue => 2,
            Self::PeerKey(_) | Self::Untrusted => UNTRUSTED_KEY,
            Self::Signature => 9,
            Self::Version => 10,
            Self::Cookie => 11,
            Self::Unexpected(_) | Self::OwnKey(_) => 1,
        };
        Some(Packet::new(
            PacketType::Failure,
            status.to_be_bytes().to_vec(),
        ))
    }
}

/// One side of an exchange in progress.
pub(crate) struct Exchange {
    pair: KeyPair,
    proposal: Vec<u8>,
    peer_version: String,
    state: State,
}

/// An initiator goes through the first three, and a responder through the next three.
#[derive(serde::Serialize, serde::Deserialize)]
enum State {
    Proposed(Algorithms, payload::Cookie),
    SentValue(Suite, DhSecret),
    #[serde(skip)]
    ResponderProved(Box<Agreed>),
    AwaitingProposal(Algorithms),
    Chose(Suite),
    /// With the initiator's key and Diffie-Hellman value.
    #[serde(skip)]
    InitiatorProved(Suite, PublicKey, Vec<u8>),
    Ended,
}

/// What a packet led to.
pub(crate) enum Step {
    /// Send this and wait for more.
    Send(Packet),
    /// The peer has proved its key. If that key is welcome, [`Exchange::finish`] comes next.
    PeerKey(PublicKey),
}

/// What a finished exchange agreed on.
pub(crate) struct Agreed {
    pub(crate) suite: Suite,
    pub(crate) keys: KeyMaterial,
    pub(crate) peer_key: PublicKey,
    pub(crate) peer_version: String,
    /// The exchange hash and the initiator's proposal, which a login by public key signs.
    pub(crate) hash: Secret,
    pub(crate) proposal: Vec<u8>,
}

impl Agreed {
    /// Whether the peer is this library, which asks no user before it takes the keys into use.
    pub(crate) fn is_with_own_kind(&self) -> bool {
        self.peer_version == payload::VERSION
    }
}

impl Exchange {
    fn new(pair: KeyPair, state: State) -> Self {
        Self {
            pair,
            proposal: Vec::new(),
            peer_version: String::new(),
            state,
        }
    }

    /// As [plain](crate::plain) data, without our key pair.
    pub(crate) fn to_plain(&self) -> Option<Secret> {
        crate::plain::encode(&(&self.proposal, &self.peer_version, &self.state))
    }

    pub(crate) fn from_plain(pair: KeyPair, bytes: &[u8]) -> Result<Self, DecodeError> {
        let (proposal, peer_version, state) = crate::plain::decode(bytes, "key exchange")?;
        Ok(Self {
            pair,
            proposal,
            peer_version,
            state,
        })
    }

    /// Whether a packet repeats the cookie of the proposal that we have answered. Its sender has then
    /// taken our answer for a proposal.
    pub(crate) fn is_echoed_by(&self, packet: &Packet) -> bool {
        let proposal = Packet::new(PacketType::KeyExchange, self.proposal.clone());
        cookie(packet).is_some_and(|theirs| Some(theirs) == cookie(&proposal))
    }

    pub(crate) fn handle(
        &mut self,
        packet: &Packet,
        rng: &mut impl CryptoRng,
    ) -> Result<Step, ExchangeError> {
        use PacketType::{Failure, KeyExchange, KeyExchange1, KeyExchange2};
        if packet.kind == Failure {
            return Err(ExchangeError::refused(packet));
        }
        let payload = &packet.payload;
        match (mem::replace(&mut self.state, State::Ended), packet.kind) {
            (State::AwaitingProposal(ours), KeyExchange) => self.choose(&ours, payload),
            (State::Proposed(ours, cookie), KeyExchange) => {
                self.take_choice(&ours, cookie, payload, rng)
            }
            (State::Chose(suite), KeyExchange1) => self.verify_initiator(suite, payload),
            (State::SentValue(suite, secret), KeyExchange2) => {
                self.verify_responder(suite, &secret, payload)
            }
            (_, kind) => Err(ExchangeError::Unexpected(kind)),
        }
    }

    /// Accepts the peer's key. A responder has one more packet to send.
    pub(crate) fn finish(
        &mut self,
        rng: &mut impl CryptoRng,
    ) -> Result<(Agreed, Option<Packet>), ExchangeError> {
        match mem::replace(&mut self.state, State::Ended) {
            State::ResponderProved(agreed) => Ok((*agreed, None)),
            State::InitiatorProved(suite, key, value) => self.answer(suite, &key, &value, rng),
            _ => Err(ExchangeError::Signature),
        }
    }

    fn own_payload<'a>(&'a self, secret: &'a DhSecret) -> DhPayload<'a> {
        DhPayload::unsigned(self.pair.public().as_bytes(), secret.public())
    }

    /// What the initiator signs. In both hashes keys carry their own length, and nothing else does.
    fn initiator_hash(&self, suite: Suite, initiator: DhPayload) -> Secret {
        let parts = [&self.proposal, initiator.key, initiator.value];
        suite.hash.digest(&parts)
    }

    /// Works out the hash that the responder signs, and the keys that follow from it.
    fn conclude(
        &self,
        suite: Suite,
        [initiator, responder]: [DhPayload; 2],
        shared: &[u8],
        peer_key: PublicKey,
    ) -> Agreed {
        let (e, f) = (initiator.value, responder.value);
        let parts = [&self.proposal, responder.key, initiator.key, e, f, shared];
        let hash = suite.hash.digest(&parts);
        let seed = Secret::from([shared, &hash].concat());
        Agreed {
            suite,
            keys: KeyMaterial::derive(suite.hash, &seed, suite.cipher.key_len()),
            peer_key,
            peer_version: self.peer_version.clone(),
            hash,
            proposal: self.proposal.clone(),
        }
    }
}
