//! A link as [plain](crate::plain) data, with which another process goes on using its connection.

use rand::rngs::StdRng;
use serde::{Deserialize, Serialize};

use super::{Link, LinkConfig, Rekey, Session, State};
use crate::crypto::DirectionKeys;
use crate::packet::Framer;
use crate::{DecodeError, Id, Secret, plain};

const WHAT: &str = "handed-over link";

/// Generic, so that it can borrow what it writes and own what it reads.
#[derive(Serialize, Deserialize)]
struct Plain<S, R> {
    initiator: bool,
    session: S,
    rekey: R,
    reading: (DirectionKeys, u32),
    writing: (DirectionKeys, u32),
    unparsed: Secret,
    unsent: Secret,
    local_id: Option<Id>,
    remote_id: Option<Id>,
}

impl Link {
    /// All that [`take_over`](Self::take_over) needs, the session keys among it. The link must not
    /// be used afterwards. `None` before the key exchange has ended, and while a job is due or out.
    pub fn hand_over(&self) -> Option<Secret> {
        let (State::Established(rekey), None) = (&self.state, &self.pending) else {
            return None;
        };
        plain::encode(&Plain {
            initiator: self.initiator,
            session: self.session.as_ref()?,
            rekey,
            reading: self.reader.position()?,
            writing: self.writer.position()?,
            unparsed: self.input[self.consumed..].into(),
            unsent: self.output.as_slice().into(),
            local_id: self.local_id,
            remote_id: self.remote_id,
        })
    }

    /// Goes on where a link was [handed over](Self::hand_over), by this release or an earlier one.
    /// Do so only once: a second link would repeat the key stream.
    pub fn take_over(config: LinkConfig, bytes: &[u8], rng: StdRng) -> Result<Self, DecodeError> {
        let plain: Plain<Session, Rekey> = plain::decode(bytes, WHAT)?;
        let suite = plain.session.suite;
        let framer =
            |at| Framer::at(suite.cipher, suite.hmac, at).ok_or(DecodeError::Invalid(WHAT));
        if let Rekey::AwaitingDone(keys) = &plain.rekey {
            framer((DirectionKeys::clone(keys), 0))?;
        }
        let state = State::Established(plain.rekey);
        Ok(Self {
            session: Some(plain.session),
            reader: framer(plain.reading)?,
            writer: framer(plain.writing)?,
            input: plain.unparsed.to_vec(),
            output: plain.unsent.to_vec(),
            local_id: plain.local_id,
            remote_id: plain.remote_id,
            heard: true,
            ..Self::new(plain.initiator, config.key_pair, state, rng, config.offload)
        })
    }
}
