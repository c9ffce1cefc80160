//! Replacing a link's keys while traffic flows.
//!
//! Each side's REKEY_DONE is its last packet under the old key. SILC has no rule for two rekeys
//! that cross, so here the one from the end that connected wins. The other end therefore never
//! changes its key before the peer has answered, or both could end up sending with the same one.

use std::mem;

use super::{Link, LinkEvent, State};
use crate::crypto::{DhSecret, DirectionKeys, KeyMaterial};
use crate::exchange::DhPayload;
use crate::packet::Framer;
use crate::{ExchangeError, Packet, PacketType, Suite};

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
            let secret = DhSecret::generate(suite.group, &mut self.rng);
            self.send_value(PacketType::KeyExchange1, &secret);
            Rekey::SentValue(Box::new(secret))
        } else if self.initiator {
            Rekey::AwaitingDone(self.switch_sending(suite, None, true))
        } else {
            Rekey::Asked
        };
        self.state = State::Established(next);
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
                let secret = DhSecret::generate(suite.group, &mut self.rng);
                let shared = secret.agree(theirs).ok_or(ExchangeError::DhValue)?;
                self.send_value(PacketType::KeyExchange2, &secret);
                Rekey::AwaitingDone(self.switch_sending(suite, Some(&shared), false))
            }
            (Rekey::SentValue(secret), PacketType::KeyExchange2) => {
                let theirs = DhPayload::decode(&packet.payload)?.value;
                let shared = secret.agree(theirs).ok_or(ExchangeError::DhValue)?;
                Rekey::AwaitingDone(self.switch_sending(suite, Some(&shared), true))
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

    fn send_value(&mut self, kind: PacketType, secret: &DhSecret) {
        let payload = DhPayload {
            key: &[],
            value: secret.public(),
            signature: &[],
        };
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
