//! One SILC connection in either role, without I/O: framing, key exchange and rekey.

mod error;
mod handover;
mod handshake;
mod rekey;

use std::mem;

use rand::CryptoRng;
use rand::rngs::StdRng;

pub use error::{LinkError, LinkSendError};
use rekey::Rekey;

use crate::exchange::{Agreed, Exchange};
use crate::job::Loan;
use crate::packet::{FrameError, Framer};
use crate::{
    Algorithms, Hash, Id, KeyError, KeyPair, Packet, PacketType, PrivateKey, PublicKey, Secret,
    Suite,
};

/// Input that may wait unread. Only a caller that stops polling can come near it.
const MAX_BACKLOG: usize = 4 << 20;

/// What a [`Link`] needs to shake hands.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct LinkConfig {
    /// Our identity.
    pub key_pair: KeyPair,
    /// What we offer and accept.
    pub algorithms: Algorithms,
    /// Whether an initiator asks that each rekey run Diffie-Hellman again. A responder agrees to
    /// what is asked.
    pub pfs: bool,
    /// Hand out the Diffie-Hellman of a rekey through [`Link::poll_job`]. The first key exchange is
    /// not handed out: the link has nothing else to do then, so move all of it to another thread.
    pub offload: bool,
}

impl LinkConfig {
    /// The strong algorithms, with PFS.
    pub fn new(key_pair: KeyPair) -> Self {
        Self {
            key_pair,
            algorithms: Algorithms::default(),
            pfs: true,
            offload: false,
        }
    }
}

/// What happened on a [`Link`].
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum LinkEvent {
    /// The peer has proved that it holds this key. Nothing more happens until
    /// [`Link::accept_peer`] or [`Link::refuse_peer`].
    PeerKey(PublicKey),
    /// The key exchange is over, and [`Link::send`] works.
    Established,
    /// A packet arrived. A DISCONNECT can also come before `Established`, and is then unproven.
    Packet(Packet),
    /// Both directions have new keys.
    Rekeyed,
    /// The link is dead. Write what output is left, then close the connection.
    Failed(LinkError),
}

/// One end of a SILC connection.
///
/// Give it what the socket read with [`handle_input`](Self::handle_input), call
/// [`poll_event`](Self::poll_event) until it gives `None`, and write what
/// [`take_output`](Self::take_output) gives. It has no clock: time limits, and when to rekey, are
/// the caller's. An idle link holds no buffers.
#[derive(derive_more::Debug)]
#[debug("Link {{ initiator: {initiator}, suite: {:?}, .. }}", self.suite())]
pub struct Link {
    initiator: bool,
    pair: KeyPair,
    rng: StdRng,
    state: State,
    session: Option<Session>,
    /// An event that a call other than `poll_event` caused.
    pending: Option<LinkEvent>,
    reader: Framer,
    writer: Framer,
    input: Vec<u8>,
    consumed: usize,
    output: Vec<u8>,
    local_id: Option<Id>,
    remote_id: Option<Id>,
    heard: bool,
    offload: bool,
    loan: Loan,
}

enum State {
    Exchanging(Box<Exchange>),
    Deciding(Box<Exchange>),
    AwaitingSuccess(Box<Agreed>),
    Established(Rekey),
    Failed,
}

/// What the key exchange settled.
#[derive(serde::Serialize, serde::Deserialize)]
struct Session {
    suite: Suite,
    peer_key: PublicKey,
    peer_version: Box<str>,
    /// What a login by public key signs.
    transcript: Secret,
    /// The cipher key of the last exchange's initiator, which seeds a rekey without PFS.
    seed: Secret,
    /// The outcome as a key for private messages, until the link itself uses it.
    #[serde(skip)]
    unused: Option<Box<PrivateKey>>,
}

/// Makes [`Link::auth_signature`] away from the link.
pub(crate) struct AuthSigner(Hash, Secret);

impl AuthSigner {
    pub(crate) fn sign(
        &self,
        pair: &KeyPair,
        rng: &mut impl CryptoRng,
    ) -> Result<Vec<u8>, KeyError> {
        pair.sign(self.0, &self.1, rng)
    }
}

impl Link {
    /// The end that connected. Its first packet is in the output already.
    pub fn initiator(config: LinkConfig, mut rng: StdRng) -> Self {
        let LinkConfig {
            key_pair,
            algorithms,
            pfs,
            offload,
        } = config;
        let (exchange, proposal) = Exchange::initiate(key_pair.clone(), algorithms, pfs, &mut rng);
        let mut link = Self::new(
            true,
            key_pair,
            State::Exchanging(exchange.into()),
            rng,
            offload,
        );
        link.send_own(proposal);
        link
    }

    /// The end that accepted. It always demands that the initiator prove its key.
    pub fn responder(config: LinkConfig, rng: StdRng) -> Self {
        let exchange = Exchange::respond(config.key_pair.clone(), config.algorithms);
        Self::new(
            false,
            config.key_pair,
            State::Exchanging(exchange.into()),
            rng,
            config.offload,
        )
    }

    fn new(initiator: bool, pair: KeyPair, state: State, rng: StdRng, offload: bool) -> Self {
        Self {
            initiator,
            pair,
            rng,
            state,
            session: None,
            pending: None,
            reader: Framer::default(),
            writer: Framer::default(),
            input: Vec::new(),
            consumed: 0,
            output: Vec::new(),
            local_id: None,
            remote_id: None,
            heard: false,
            offload,
            loan: Loan::default(),
        }
    }

    /// Takes bytes from the connection. They are parsed as events are polled.
    pub fn handle_input(&mut self, bytes: &[u8]) {
        if matches!(self.state, State::Failed) {
            return;
        }
        self.input.drain(..mem::take(&mut self.consumed));
        match self.input.len() > MAX_BACKLOG {
            true => self.pending = Some(self.fail(LinkError::Backlog)),
            false => self.input.extend_from_slice(bytes),
        }
    }

    /// The next event. Polling can add to the output.
    pub fn poll_event(&mut self) -> Option<LinkEvent> {
        if let Some(event) = self.pending.take() {
            return Some(event);
        }
        while self.wants_input() && !matches!(self.state, State::Deciding(_) | State::Failed) {
            let handled = match self.read_packet() {
                Ok(None) => break,
                Ok(Some(packet)) if self.is_established() => self.handle_packet(packet),
                Ok(Some(packet)) => self.handle_handshake(packet).map_err(LinkError::from),
                Err(error) => Err(error),
            };
            if let Some(event) = handled.unwrap_or_else(|error| Some(self.fail(error))) {
                return Some(event);
            }
        }
        None
    }

    /// Encrypts `packet`, with the IDs that it has, into the output.
    pub fn send(&mut self, packet: &Packet) -> Result<(), LinkSendError> {
        if !self.is_established() {
            return Err(LinkSendError::NotEstablished);
        }
        if let Some(session) = &mut self.session {
            session.unused = None;
        }
        Ok(self.writer.write(packet, &mut self.output, &mut self.rng)?)
    }

    /// The bytes to write to the connection.
    pub fn take_output(&mut self) -> Vec<u8> {
        mem::take(&mut self.output)
    }

    /// How many bytes [`take_output`](Self::take_output) would give.
    pub fn output_len(&self) -> usize {
        self.output.len()
    }

    /// Sets the IDs on the link's own packets, those of key exchange and rekey. silcd drops a
    /// packet whose source is not the client's present ID.
    pub fn set_ids(&mut self, local: Option<Id>, remote: Option<Id>) {
        (self.local_id, self.remote_id) = (local, remote);
    }

    /// The peer's ID: as last set, or else the source of its first packet.
    pub fn remote_id(&self) -> Option<Id> {
        self.remote_id
    }

    /// Whether packets can be sent.
    pub fn is_established(&self) -> bool {
        matches!(self.state, State::Established(_))
    }

    /// The agreed algorithms, once established.
    pub fn suite(&self) -> Option<Suite> {
        self.session.as_ref().map(|session| session.suite)
    }

    /// The peer's public key, once established.
    pub fn peer_key(&self) -> Option<&PublicKey> {
        self.session.as_ref().map(|session| &session.peer_key)
    }

    /// The peer's version string, such as `SILC-1.2-1.1.19 default`, once established.
    pub(crate) fn peer_version(&self) -> Option<&str> {
        self.session.as_ref().map(|session| &*session.peer_version)
    }

    /// Ends a key agreement between two clients: the outcome of the key exchange becomes their
    /// private message key. It is there from [`LinkEvent::Established`] until anything is sent.
    pub fn take_private_key(&mut self) -> Option<PrivateKey> {
        self.session.as_mut()?.unused.take().map(|key| *key)
    }

    /// The data of a CONNECTION_AUTH packet that logs in by public key.
    pub fn auth_signature(&mut self) -> Result<Vec<u8>, KeyError> {
        let signer = self.auth_signer().ok_or(KeyError::Sign)?;
        signer.sign(&self.pair, &mut self.rng)
    }

    pub(crate) fn auth_signer(&self) -> Option<AuthSigner> {
        let session = self.session.as_ref()?;
        Some(AuthSigner(session.suite.hash, session.transcript.clone()))
    }

    /// What [`auth_signature`](Self::auth_signature) signs, with the suite's hash.
    pub fn auth_data(&self) -> Option<&Secret> {
        self.session.as_ref().map(|session| &session.transcript)
    }

    /// Whether `signature` is `key`'s [`auth_signature`](Self::auth_signature) for this link.
    pub fn verify_auth_signature(&self, key: &PublicKey, signature: &[u8]) -> bool {
        let verify =
            |session: &Session| key.verify(session.suite.hash, &session.transcript, signature);
        self.session.as_ref().is_some_and(verify)
    }

    fn read_packet(&mut self) -> Result<Option<Packet>, LinkError> {
        loop {
            let unread = &mut self.input[self.consumed..];
            if !self.heard && !handshake::may_be_silc(unread) {
                return Err(LinkError::NotSilc);
            }
            let frame = self.reader.read(unread).map_err(|error| match error {
                FrameError::Header if !self.heard => LinkError::NotSilc,
                FrameError::Header | FrameError::Mac => LinkError::Corrupt,
            })?;
            let Some(frame) = frame else { return Ok(None) };
            self.consumed += frame.len;
            if self.consumed == self.input.len() {
                (self.input, self.consumed) = (Vec::new(), 0);
            }
            match frame.packet {
                Ok(packet) => {
                    if !mem::replace(&mut self.heard, true) {
                        self.remote_id = self.remote_id.or(packet.source);
                    }
                    return Ok(Some(packet));
                }
                // A server may have relayed the bad ID, and its author must not end our link.
                Err(_) if self.is_established() => {}
                Err(_) => return Err(LinkError::Corrupt),
            }
        }
    }

    fn handle_packet(&mut self, packet: Packet) -> Result<Option<LinkEvent>, LinkError> {
        use PacketType::{KeyExchange1, KeyExchange2, Rekey, RekeyDone};
        match packet.kind {
            Rekey | RekeyDone | KeyExchange1 | KeyExchange2 => {
                self.handle_rekey(&packet).map_err(LinkError::Rekey)
            }
            _ => Ok(Some(LinkEvent::Packet(packet))),
        }
    }

    fn send_own(&mut self, mut packet: Packet) {
        (packet.source, packet.destination) = (self.local_id, self.remote_id);
        let written = self.writer.write(&packet, &mut self.output, &mut self.rng);
        debug_assert!(
            written.is_ok(),
            "the link's own packets hold a few KiB at most"
        );
    }

    fn fail(&mut self, error: LinkError) -> LinkEvent {
        if let LinkError::Exchange(cause) | LinkError::Rekey(cause) = &error
            && let Some(failure) = cause.to_packet()
        {
            self.send_own(failure);
        }
        self.state = State::Failed;
        (self.input, self.consumed) = (Vec::new(), 0);
        LinkEvent::Failed(error)
    }
}
