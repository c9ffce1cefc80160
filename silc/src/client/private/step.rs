//! The arithmetic that one packet of the automatic exchange calls for, apart from the client.

use rand::CryptoRng;

use crate::client::PeerId;
use crate::exchange::{Agreed, Exchange, Step};
use crate::{ExchangeError, Fingerprint, Packet};

pub(in crate::client) struct ExchangeStep {
    pub(super) peer: PeerId,
    pub(super) exchange: Box<Exchange>,
    pub(super) packet: Packet,
    /// The only key that the peer may prove, if the server names one.
    pub(super) expected: Option<Fingerprint>,
}

pub(in crate::client) struct ExchangeResult {
    pub(super) peer: PeerId,
    pub(super) progress: Result<Progress, ExchangeError>,
}

pub(super) enum Progress {
    /// The exchange goes on with this packet of ours.
    Send(Box<Exchange>, Packet),
    /// It is over. A responder has a last packet to send.
    Agreed(Box<Agreed>, Option<Packet>),
}

impl ExchangeStep {
    pub(in crate::client) fn run(self, rng: &mut impl CryptoRng) -> ExchangeResult {
        ExchangeResult {
            peer: self.peer,
            progress: self.advance(rng),
        }
    }

    fn advance(mut self, rng: &mut impl CryptoRng) -> Result<Progress, ExchangeError> {
        match self.exchange.handle(&self.packet, rng)? {
            Step::Send(next) => Ok(Progress::Send(self.exchange, next)),
            Step::PeerKey(key) if self.expected.is_none_or(|it| it == key.fingerprint()) => {
                let (outcome, last) = self.exchange.finish(rng)?;
                Ok(Progress::Agreed(Box::new(outcome), last))
            }
            Step::PeerKey(_) => Err(ExchangeError::Untrusted),
        }
    }
}
