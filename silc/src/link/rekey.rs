//! Replacing a link's keys while traffic flows.
//!
//! Each side's REKEY_DONE is its last packet under the old key. SILC has no rule for two rekeys
//! that cross, so here the one from the end that connected wins. The other end therefore never
//! changes its key before the peer has answered, or both could end up sending with the same one.

use std::mem;

use super::{Link, LinkError, LinkEvent, State};
use crate::crypto::{DhExponent, DhSecret, DirectionKeys, KeyMaterial};
use crate::exchange::DhPayload;
use crate::packet::Framer;
use crate::{ExchangeError, Job, JobResult, Packet, PacketType, Secret, Suite};

#[derive(serde::Serialize, serde::Deserialize)]
pub(super) enum Rekey {
    Idle,
    /// We sent REKEY without PFS, and change nothing until the peer's REKEY_DONE.
    Asked,
    /// We sent REKEY and our Diffie-Hellman value.
    SentValue(Box<DhSecret>),
    /// The peer sent REKEY, and its Diffie-Hellman value is to come.
    AwaitingValue,
    /// We send with the new keys, and will receive with these.
    AwaitingDone(Box<DirectionKeys>),
    /// No input is read until this step, which is `None` once handed out, has been worked out.
    #[serde(skip)]
    Computing(Option<Box<DhStep>>),
}

/// The slow part of a rekey with PFS.
pub(super) enum DhStep {
    /// Make the value that starts it.
    Start(DhExponent),
    /// Answer the peer's value.
    Answer(DhExponent, Vec<u8>),
    /// Take in the peer's answer.
    Finish(Box<DhSecret>, Vec<u8>),
}

/// The shared keys are `None` if the peer's value is invalid.
enum DhResult {
    Started(Box<DhSecret>),
    Answered(DhSecret, Option<Secret>),
    Finished(Option<Secret>),
}

impl DhStep {
    fn run(self, suite: Suite) -> DhResult {
        match self {
            Self::Start(ours) => DhResult::Started(Box::new(DhSecret::new(suite.group, ours))),
            Self::Answer(ours, theirs) => {
                let secret = DhSecret::new(suite.group, ours);
                let shared = secret.agree(&theirs);
                DhResult::Answered(secret, shared)
            }
            Self::Finish(secret, theirs) => DhResult::Finished(secret.agree(&theirs)),
        }
    }
}

impl Link {
    /// Starts a rekey, which ends in [`LinkEvent::Rekeyed`]. Sending goes on meanwhile. It does
    /// nothing during another rekey. The reference client ignores a rekey that a server starts.
    pub fn start_rekey(&mut self) {
        let (State::Established(Rekey::Idle), Some(suite)) = (&self.state, self.suite()) else {
            return;
        };
        self.send_own(Packet::new(PacketType::Rekey, Vec::new()));
        let next = if suite.pfs {
            let step = DhStep::Start(DhExponent::random(&mut self.rng));
            self.compute(suite, step)
        } else if self.initiator {
            Ok(Rekey::AwaitingDone(self.switch_sending(suite, None, true)))
        } else {
            Ok(Rekey::Asked)
        };
        self.enter(next);
    }

    /// With [`LinkConfig::offload`](super::LinkConfig::offload), work to run elsewhere and bring
    /// to [`handle_job`](Self::handle_job). Sending goes on meanwhile, and events wait. Ask after
    /// polling for events, and after [`start_rekey`](Self::start_rekey).
    pub fn poll_job(&mut self) -> Option<Job> {
        let suite = self.suite()?;
        let State::Established(Rekey::Computing(step)) = &mut self.state else {
            return None;
        };
        let step = step.take()?;
        Some(self.loan.lend(move || step.run(suite)))
    }

    /// Takes a job back. Poll for events and take the output afterwards.
    pub fn handle_job(&mut self, result: JobResult) {
        if let Some(result) = self.loan.take_back(result)
            && let Some(suite) = self.suite().filter(|_| self.is_established())
        {
            let next = self.conclude(suite, result);
            self.enter(next);
        }
    }

    /// `false` while input would only pile up behind a job. Leave it in the socket until then.
    pub fn wants_input(&self) -> bool {
        !matches!(self.state, State::Established(Rekey::Computing(_)))
    }

    pub(crate) fn has_job_out(&self) -> bool {
        self.loan.is_out()
    }

    /// Whether a rekey is under way. A client must not change its ID during one, since silcd would
    /// drop the rekey's remaining packets.
    pub fn is_rekeying(&self) -> bool {
        matches!(&self.state, State::Established(rekey) if !matches!(rekey, Rekey::Idle))
    }

    pub(super) fn handle_rekey(
        &mut self,
        packet: &Packet,
    ) -> Result<Option<LinkEvent>, ExchangeError> {
        let unexpected = ExchangeError::Unexpected(packet.kind);
        let Some(suite) = self.suite() else {
            return Err(unexpected);
        };
        let State::Established(rekey) = &mut self.state else {
            return Err(unexpected);
        };
        let next = match (mem::replace(rekey, Rekey::Idle), packet.kind) {
            (
                ours @ (Rekey::SentValue(_) | Rekey::AwaitingDone(_)),
                PacketType::Rekey | PacketType::KeyExchange1,
            ) if self.initiator => ours,
            (Rekey::Idle | Rekey::Asked | Rekey::SentValue(_), PacketType::Rekey) => {
                match suite.pfs {
                    true => Rekey::AwaitingValue,
                    false => Rekey::AwaitingDone(self.switch_sending(suite, None, false)),
                }
            }
            (Rekey::AwaitingValue, PacketType::KeyExchange1) => {
                let theirs = DhPayload::decode(&packet.payload)?.value;
                let ours = DhExponent::random(&mut self.rng);
                self.compute(suite, DhStep::Answer(ours, theirs.to_vec()))?
            }
            (Rekey::SentValue(secret), PacketType::KeyExchange2) => {
                let theirs = DhPayload::decode(&packet.payload)?.value;
                self.compute(suite, DhStep::Finish(secret, theirs.to_vec()))?
            }
            (Rekey::Asked, PacketType::RekeyDone) => {
                let receive = self.switch_sending(suite, None, true);
                install(&mut self.reader, suite, &receive);
                return Ok(Some(LinkEvent::Rekeyed));
            }
            (Rekey::AwaitingDone(receive), PacketType::RekeyDone) => {
                install(&mut self.reader, suite, &receive);
                return Ok(Some(LinkEvent::Rekeyed));
            }
            _ => return Err(unexpected),
        };
        self.state = State::Established(next);
        Ok(None)
    }

    fn compute(&mut self, suite: Suite, step: DhStep) -> Result<Rekey, ExchangeError> {
        match self.offload {
            true => Ok(Rekey::Computing(Some(Box::new(step)))),
            false => self.conclude(suite, step.run(suite)),
        }
    }

    fn conclude(&mut self, suite: Suite, result: DhResult) -> Result<Rekey, ExchangeError> {
        let (shared, we_started) = match result {
            DhResult::Started(secret) => {
                self.send_value(PacketType::KeyExchange1, &secret);
                return Ok(Rekey::SentValue(secret));
            }
            DhResult::Answered(secret, Some(shared)) => {
                self.send_value(PacketType::KeyExchange2, &secret);
                (shared, false)
            }
            DhResult::Finished(Some(shared)) => (shared, true),
            DhResult::Answered(_, None) | DhResult::Finished(None) => {
                return Err(ExchangeError::DhValue);
            }
        };
        let receive = self.switch_sending(suite, Some(&shared), we_started);
        Ok(Rekey::AwaitingDone(receive))
    }

    fn enter(&mut self, next: Result<Rekey, ExchangeError>) {
        match next {
            Ok(next) => self.state = State::Established(next),
            Err(error) => self.pending = Some(self.fail(LinkError::Rekey(error))),
        }
    }

    fn send_value(&mut self, kind: PacketType, secret: &DhSecret) {
        let payload = DhPayload::unsigned(&[], secret.public());
        self.send_own(payload.to_packet(kind));
    }

    /// Sends REKEY_DONE and takes the new sending keys into use. Returns the receiving ones.
    fn switch_sending(
        &mut self,
        suite: Suite,
        shared: Option<&[u8]>,
        we_started: bool,
    ) -> Box<DirectionKeys> {
        let session = self
            .session
            .as_mut()
            .expect("a link with a suite has a session");
        let seed = shared.unwrap_or(&session.seed);
        let keys = KeyMaterial::derive(suite.hash, seed, suite.cipher.key_len());
        session.seed = keys.initiator.cipher.clone();
        let (send, receive) = keys.split(we_started);
        self.send_own(Packet::new(PacketType::RekeyDone, Vec::new()));
        install(&mut self.writer, suite, &send);
        Box::new(receive)
    }
}

/// After a rekey the reference takes the CTR prefix from the hash of the new IV.
fn install(framer: &mut Framer, suite: Suite, keys: &DirectionKeys) {
    framer.set_keys(
        suite.cipher,
        suite.hmac,
        keys,
        &suite.hash.digest(&[&keys.iv[..8]]),
    );
}
