//! The signatures with which commands prove our key.

use rand::CryptoRng;

use super::{Client, RequestError};
use crate::auth::AuthPayload;
use crate::{ClientId, Hash, Id, KeyError, KeyPair};

/// What a signature is to prove.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Statement {
    /// That this ID holds our key.
    Holder(ClientId, Hash),
    /// The same, for a channel that admits only listed keys.
    Listed(ClientId),
}

/// The proofs that waiting requests have asked for, and those that jobs have made. A proof answers
/// no challenge, so one serves all the requests that wait for it.
#[derive(Default)]
pub(super) struct Proofs {
    all: Vec<(Statement, Option<Result<AuthPayload, KeyError>>)>,
    /// The command being made holds a stand-in, and must not be sent.
    pub(super) missed: bool,
}

impl Statement {
    pub(super) fn sign(
        self,
        pair: &KeyPair,
        rng: &mut impl CryptoRng,
    ) -> Result<AuthPayload, KeyError> {
        match self {
            Self::Holder(id, hash) => AuthPayload::sign(pair, &Id::Client(id), hash, rng),
            Self::Listed(id) => AuthPayload::sign_for_channel(pair, &Id::Client(id), rng),
        }
    }
}

impl Proofs {
    pub(super) fn wanted(&self) -> Option<Statement> {
        let unsigned = self.all.iter().find(|(_, proof)| proof.is_none());
        unsigned.map(|&(statement, _)| statement)
    }

    pub(super) fn keep(&mut self, statement: Statement, proof: Result<AuthPayload, KeyError>) {
        if let Some((_, place)) = self.all.iter_mut().find(|it| it.0 == statement) {
            *place = Some(proof);
        }
    }

    fn get(&mut self, statement: Statement) -> Result<AuthPayload, KeyError> {
        match self.all.iter().find(|it| it.0 == statement) {
            Some((_, Some(proof))) => return proof.clone(),
            Some((_, None)) => {}
            None => self.all.push((statement, None)),
        }
        self.missed = true;
        Ok(AuthPayload::None)
    }
}

impl Client {
    pub(super) fn prove(&mut self, statement: Statement) -> Result<AuthPayload, RequestError> {
        let proof = match self.config.offload {
            true => self.jobs.proofs.get(statement),
            false => statement.sign(&self.config.key_pair, &mut self.rng),
        };
        proof.or(Err(RequestError::Signing))
    }
}
