//! The automatic key exchange with which the reference client opens every private conversation.
//! No draft describes it: it is SILC's key exchange, tunnelled, and without SUCCESS packets.

use std::mem;
use std::time::{Duration, Instant};

use super::step::{ExchangeResult, ExchangeStep, Progress};
use super::{Negotiated, tunnel};
use crate::GiveBack;
use crate::client::jobs::Task;
use crate::client::peer::Peers;
use crate::client::timer::Timer;
use crate::client::{Client, Event, KeyNews, PeerId, SendError, redelivery};
use crate::exchange::{Exchange, cookie};
use crate::{
    Algorithms, Cipher, ExchangeError, Group, Hash, Hmac, Packet, PacketType, PrivateKey,
    PublicKey, Secret, Suite,
};

/// What the reference client proposes, and what it assumes in a renewal.
const SUITE: Suite = Suite {
    group: Group::Modp1536,
    cipher: Cipher::Aes256Ctr,
    hash: Hash::Sha256,
    hmac: Hmac::Sha256_96,
    pfs: true,
};
/// How long messages wait for a first answer.
const PROBE_TIME: Duration = Duration::from_secs(5);
/// How long they wait for an exchange that has been answered. The reference client may ask its
/// user about our key for 120 s, and hangs for good if it gets a message meanwhile.
const EXCHANGE_TIME: Duration = Duration::from_secs(125);
/// How long they wait after its end, since the reference reads on before it has tidied up.
const SETTLING_TIME: Duration = Duration::from_millis(300);
/// Less than the reference's 270 s, so that the two sides seldom start a renewal at once.
const KEY_SECONDS: u32 = 200;
const RETRY_SECONDS: u32 = 600;
/// Whoever started an exchange has given up when a step of theirs has been held for this long.
const STALE: Duration = Duration::from_secs(100);
/// An exchange costs a signature, so others can cause only so many in a minute.
const EXCHANGES_FOR_A_PEER: u8 = 20;
const EXCHANGES_IN_ALL: u8 = 120;

/// When to start the automatic exchange of a private message key. One that a peer starts is
/// always answered, and a conversation that has a key always renews it.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Negotiation {
    /// Leave the start to the peer.
    #[default]
    Answer,
    /// Start before the first message, and use the session keys with a peer who does not take part.
    Try,
    /// Start before the first message, and send nothing to a peer who does not take part.
    Require,
}

/// An exchange under way.
pub(super) struct Attempt {
    peer: PeerId,
    stage: Stage,
    /// Messages to the peer wait. Whether they go on waiting is decided then.
    hold: Option<Timer>,
    /// The caller has been told that they wait.
    reported: bool,
    deadline: Timer,
    /// Our next packet, while our ID is changing.
    unsent: Option<Packet>,
    /// Its key may have been sent under already.
    only_reads: bool,
}

enum Stage {
    /// We have proposed, with this cookie, and heard nothing.
    Proposed(Box<Exchange>, Option<[u8; 16]>),
    Initiating(Box<Exchange>),
    Responding(Box<Exchange>),
    /// A job has the exchange.
    Computing {
        responder: bool,
        /// As it stood before, for a held session: the packet counts as unread until the job is back.
        before: Option<Box<SavedAttempt>>,
    },
    /// We have said our last. A message under the new key will show that the peer accepts ours.
    Offered(PublicKey),
    /// It is over.
    Settling,
}

/// The automatic exchange of private message keys.
impl Client {
    /// Changes [`ClientConfig::negotiation`](crate::ClientConfig::negotiation).
    pub fn set_negotiation(&mut self, negotiation: Negotiation) {
        self.config.negotiation = negotiation;
    }

    /// The newest key that the automatic exchange has made with a peer.
    pub fn negotiated_key(&self, peer: PeerId) -> Option<&PrivateKey> {
        let conversation = self.private.conversations.get(&peer)?;
        let key = conversation
            .current
            .as_ref()
            .or(conversation.previous.as_ref())
            .or(conversation.spent.first());
        key.map(|it| &it.key)
    }

    /// Drops all that the automatic exchange has led to with a peer, and returns whether that
    /// includes a key. The next message is treated as a first one.
    pub fn forget_negotiated_key(&mut self, peer: PeerId) -> bool {
        let conversation = self.private.conversations.remove(&peer);
        if conversation.is_some() {
            self.ledger.touch_conversation(peer);
        }
        if self.take_attempt(peer).is_some() {
            self.release_waiting();
        }
        conversation.is_some_and(|it| it.keyed)
    }

    /// Sends nothing to this peer under the session keys alone, as if the conversation had had a
    /// key. So a message reaches only someone who proves the key that the server names.
    pub fn demand_key(&mut self, peer: PeerId) {
        self.conversation(peer).keyed = true;
    }

    /// Starts an exchange unless one is under way, and returns whether one now is. The peer proves
    /// their key in it, which comes as [`KeyNews::Negotiated`].
    pub fn challenge(&mut self, peer: PeerId) -> bool {
        self.clock.behind = true;
        self.replace_lost_key(peer);
        self.private.attempts.iter().any(|it| it.peer == peer)
    }

    /// Whether a message to this peer must wait for an exchange, which is started if need be.
    pub(in crate::client) fn awaits_key(&mut self, peer: PeerId) -> bool {
        if !self.may_propose(peer) {
            return false;
        }
        let seconds = self.clock.seconds();
        let made = self.sending_key(peer).map(|key| key.made);
        let is_stuck = made.is_none() && self.needs_key(peer);
        if let Some(attempt) = self.private.attempts.iter().find(|it| it.peer == peer) {
            let went_unheard =
                attempt.hold.is_none() && matches!(attempt.stage, Stage::Proposed(..));
            if !(went_unheard && is_stuck) {
                return attempt.hold.is_some() || matches!(attempt.stage, Stage::Computing { .. });
            }
        }
        let is_due = match made {
            Some(made) => seconds.saturating_sub(made) >= KEY_SECONDS,
            None => self.config.negotiation != Negotiation::Answer,
        };
        if !is_stuck && (!is_due || seconds < self.conversation(peer).retry_at) {
            return false;
        }
        let hold = is_stuck || made.is_some() || !self.conversation(peer).reluctant;
        self.propose(peer, hold);
        hold
    }

    /// A peer who sends under a key that we lack goes on doing so until it is replaced.
    pub(super) fn replace_lost_key(&mut self, peer: PeerId) {
        let mut attempts = self.private.attempts.iter();
        let is_idle = !attempts.any(|it| it.peer == peer && !matches!(it.stage, Stage::Settling));
        if is_idle && self.is_registered() && self.may_propose(peer) && self.afford(peer) {
            self.propose(peer, true);
        }
    }

    pub(super) fn handle_exchange_packet(&mut self, peer: PeerId, packet: Packet) {
        if packet.kind != PacketType::KeyExchange2 && self.event_age() > STALE {
            self.take_attempt(peer);
            return self.release_waiting();
        }
        let is_echo = |it: &Attempt| {
            it.peer == peer
                && matches!(&it.stage, Stage::Responding(ours) if ours.is_echoed_by(&packet))
        };
        // Each side would answer the other's answer, for ever.
        if packet.kind == PacketType::KeyExchange && self.private.attempts.iter().any(is_echo) {
            self.take_attempt(peer);
            return self.replace_lost_key(peer);
        }
        let Some(mut attempt) = self.attempt_for(peer, &packet) else {
            return;
        };
        let responder = matches!(attempt.stage, Stage::Responding(_));
        let before = self
            .is_held()
            .then(|| attempt.stage.save())
            .flatten()
            .map(Box::new);
        let (Stage::Proposed(exchange, _)
        | Stage::Initiating(exchange)
        | Stage::Responding(exchange)) =
            mem::replace(&mut attempt.stage, Stage::Computing { responder, before })
        else {
            return self.fail_exchange(peer, ExchangeError::refused(&packet));
        };
        self.private.attempts.push(attempt);
        self.perform(Task::Exchange(Box::new(ExchangeStep {
            peer,
            exchange,
            packet,
            expected: self.peers.get(peer).fingerprint(),
        })));
    }

    /// The attempt may have been given up while its step was worked out.
    pub(in crate::client) fn conclude_step(
        &mut self,
        ExchangeResult { peer, progress }: ExchangeResult,
    ) {
        let Some(mut attempt) = self.take_attempt(peer) else {
            return;
        };
        let goes_on = match (&attempt.stage, progress) {
            (&Stage::Computing { responder, .. }, Ok(progress)) => {
                self.advance(&mut attempt, responder, progress)
            }
            (Stage::Computing { .. }, Err(error)) => return self.fail_exchange(peer, error),
            _ => true,
        };
        if goes_on {
            self.private.attempts.push(attempt);
        }
    }

    fn fail_exchange(&mut self, peer: PeerId, error: ExchangeError) {
        if let Some(failure) = error.to_packet().filter(|_| !self.renaming) {
            self.send_tunnelled(peer, failure);
        }
        let conversation = self.conversation(peer);
        conversation.offered = None;
        // Not even the session keys are for someone who cannot prove the expected key.
        conversation.keyed |= error == ExchangeError::Untrusted;
        self.stop_waiting(peer, KeyNews::Failed(error));
        self.settle(peer);
    }

    pub(super) fn adopt_offered_key(&mut self, peer: PeerId) {
        let public = match self.take_attempt(peer) {
            Some(Attempt {
                stage: Stage::Offered(public),
                ..
            }) => {
                self.settle(peer);
                Some(public)
            }
            other => {
                self.private.attempts.extend(other);
                None
            }
        };
        if let Some(key) = self.conversation(peer).offered.take() {
            self.adopt(peer, key, public);
        }
    }

    /// Sends the packets that a change of nick has held back.
    pub(in crate::client) fn resume_exchanges(&mut self) {
        for index in 0..self.private.attempts.len() {
            let attempt = &mut self.private.attempts[index];
            if let Some(packet) = attempt.unsent.take_if(|_| !self.renaming) {
                let peer = attempt.peer;
                self.send_tunnelled(peer, packet);
            }
        }
    }

    /// Ends the waits that are over, or in a `hurry` all of them.
    pub(in crate::client) fn expire_exchanges(&mut self, hurry: bool) {
        for mut attempt in mem::take(&mut self.private.attempts) {
            let (peer, is_over) = (attempt.peer, self.clock.has_reached(attempt.deadline));
            let is_due = |hold: &mut Timer| hurry || is_over || self.clock.has_reached(*hold);
            match attempt.hold.take_if(is_due).map(|_| &attempt.stage) {
                None | Some(Stage::Settling) => {}
                Some(Stage::Proposed(..)) => {
                    self.conversation(peer).reluctant = true;
                    self.stop_waiting(peer, KeyNews::Unanswered);
                }
                Some(_) if is_over => self.stop_waiting(peer, KeyNews::Unanswered),
                Some(_) => {
                    attempt.hold = Some(self.clock.timer(PROBE_TIME));
                    if hurry {
                        self.fail_private_messages(peer, &SendError::NoPrivateKey);
                    } else if !attempt.reported && self.has_private_messages(peer) {
                        attempt.reported = true;
                        let news = KeyNews::Awaited;
                        self.backlog.push(Event::PrivateKey { peer, news });
                    }
                }
            }
            if !is_over {
                self.private.attempts.push(attempt);
            }
        }
    }

    pub(in crate::client) fn exchange_deadline(&self) -> Option<Instant> {
        let attempts = self.private.attempts.iter();
        let timers = attempts.flat_map(|it| it.hold.into_iter().chain([it.deadline]));
        timers.map(Timer::due).min()
    }

    fn may_propose(&self, peer: PeerId) -> bool {
        let conversation = self.private.conversations.get(&peer);
        peer != Peers::ME
            && self.peers.get(peer).client_id().is_some()
            && !self.has_shared_key(peer)
            && !conversation.is_some_and(|it| it.wants_secret)
    }

    /// A renewal of ours is a whole exchange, which also works with a peer who has lost the key.
    fn propose(&mut self, peer: PeerId, hold: bool) {
        let algorithms = Algorithms {
            // The reference shows an error for each name that it reads and does not know.
            groups: vec![Group::Modp1536, Group::Modp2048],
            ..SUITE.into()
        };
        let pair = self.config.key_pair.clone();
        let (exchange, proposal) = Exchange::initiate(pair, algorithms, true, &mut self.rng);
        let stage = Stage::Proposed(Box::new(exchange), cookie(&proposal));
        let mut attempt = self.begin_attempt(peer, stage);
        attempt.hold = hold.then(|| self.clock.timer(PROBE_TIME));
        self.send_step(&mut attempt, proposal);
        self.private.attempts.push(attempt);
        self.conversation(peer).retry_at = self.clock.seconds().saturating_add(RETRY_SECONDS);
    }

    /// Takes out the attempt that a packet belongs to, which may be a new one.
    fn attempt_for(&mut self, peer: PeerId, packet: &Packet) -> Option<Attempt> {
        let attempt = self.private.attempts.iter().find(|it| it.peer == peer);
        let ids = [Peers::ME, peer].map(|it| self.peers.get(it).client_id());
        let pair = self.config.key_pair.clone();
        let exchange = match (packet.kind, attempt.map(|it| &it.stage)) {
            (PacketType::KeyExchange, Some(Stage::Proposed(_, ours)))
                if *ours == cookie(packet) =>
            {
                return self.take_attempt(peer);
            }
            // Two proposals have crossed. The one from the lower ID stands, if it is recent.
            (PacketType::KeyExchange, Some(Stage::Proposed(..)))
                if ids[0] < ids[1] && attempt.is_some_and(|it| it.hold.is_some()) =>
            {
                return None;
            }
            (PacketType::KeyExchange, _) => {
                Exchange::respond(pair, Algorithms::new(self.config.allow_weak))
            }
            (PacketType::Failure, Some(Stage::Settling)) => return None,
            (PacketType::KeyExchange1, Some(Stage::Responding(_)))
            | (PacketType::KeyExchange2, Some(Stage::Initiating(_)))
            | (PacketType::Failure, Some(_)) => return self.take_attempt(peer),
            (PacketType::KeyExchange1, _) => {
                let (cipher, hmac) = (self.negotiated_key(peer))
                    .map_or((SUITE.cipher, SUITE.hmac), |key| (key.cipher(), key.hmac()));
                let hash = hmac.hash();
                Exchange::respond_to_renewal(
                    pair,
                    Suite {
                        cipher,
                        hmac,
                        hash,
                        ..SUITE
                    },
                )
            }
            _ => return None,
        };
        let stage = Stage::Responding(Box::new(exchange));
        self.afford(peer).then(|| self.begin_attempt(peer, stage))
    }

    fn begin_attempt(&mut self, peer: PeerId, stage: Stage) -> Attempt {
        self.take_attempt(peer);
        self.conversation(peer);
        Attempt {
            peer,
            stage,
            hold: Some(self.clock.timer(PROBE_TIME)),
            reported: false,
            deadline: self.clock.timer(EXCHANGE_TIME),
            unsent: None,
            only_reads: false,
        }
    }

    fn settle(&mut self, peer: PeerId) {
        let mut attempt = self.begin_attempt(peer, Stage::Settling);
        attempt.deadline = self.clock.timer(SETTLING_TIME);
        self.private.attempts.push(attempt);
    }

    /// Returns whether the attempt goes on.
    fn advance(&mut self, attempt: &mut Attempt, responder: bool, progress: Progress) -> bool {
        let peer = attempt.peer;
        let (outcome, last) = match progress {
            Progress::Send(exchange, next) if responder => {
                attempt.stage = Stage::Responding(exchange);
                self.send_step(attempt, next);
                return true;
            }
            Progress::Send(exchange, next) => {
                attempt.stage = Stage::Initiating(exchange);
                attempt.hold = Some(self.clock.timer(PROBE_TIME));
                attempt.deadline = self.clock.timer(EXCHANGE_TIME);
                self.conversation(peer).reluctant = false;
                self.conversation(peer).retire_key();
                self.send_step(attempt, next);
                return true;
            }
            Progress::Agreed(outcome, last) => (*outcome, last),
        };
        let is_own_kind = outcome.is_with_own_kind();
        let accepts_at_once = !responder || (is_own_kind && !self.renaming);
        let Suite { cipher, hmac, .. } = outcome.suite;
        let key = Negotiated {
            key: PrivateKey::agreed(outcome.keys, cipher, hmac, responder),
            fingerprint: outcome.peer_key.fingerprint(),
            me: self.peers.get(Peers::ME).client_id(),
            made: self.clock.seconds(),
        };
        if let Some(last) = last {
            self.send_step(attempt, last);
        }
        if accepts_at_once {
            self.adopt(peer, key, Some(outcome.peer_key));
            if attempt.only_reads {
                let conversation = self.conversation(peer);
                conversation.spent.splice(..0, conversation.current.take());
            }
            if !is_own_kind {
                self.settle(peer);
            }
        } else {
            attempt.stage = Stage::Offered(outcome.peer_key);
            let conversation = self.conversation(peer);
            conversation.retire_key();
            conversation.offered = Some(key);
        }
        !accepts_at_once
    }

    fn adopt(&mut self, peer: PeerId, key: Negotiated, public: Option<PublicKey>) {
        let conversation = self.conversation(peer);
        conversation.retire_key();
        (conversation.current, conversation.offered) = (Some(key), None);
        (conversation.wants_secret, conversation.reluctant) = (false, false);
        (conversation.keyed, conversation.retry_at) = (true, 0);
        if let Some(public) = public {
            let news = KeyNews::Negotiated(public);
            self.backlog.push(Event::PrivateKey { peer, news });
        }
    }

    /// Lets the messages that wait for a key go under what there is, or fails them.
    fn stop_waiting(&mut self, peer: PeerId, news: KeyNews) {
        self.conversation(peer).retry_at = self.clock.seconds().saturating_add(RETRY_SECONDS);
        self.backlog.push(Event::PrivateKey { peer, news });
        if self.private_protection(peer).is_none() {
            self.fail_private_messages(peer, &SendError::NoPrivateKey);
        }
    }

    fn send_step(&mut self, attempt: &mut Attempt, packet: Packet) {
        match self.renaming {
            true => attempt.unsent = Some(packet),
            false => _ = self.send_tunnelled(attempt.peer, packet),
        }
    }

    /// It passes the sequencer, where the messages that wait for it may be ahead of it.
    fn send_tunnelled(&mut self, peer: PeerId, packet: Packet) -> Option<()> {
        let sender = self.peer_address(Peers::ME).ok()?;
        let recipient = self.peer_address(peer).ok().filter(|_| !self.is_ending())?;
        let packet = tunnel::wrap(packet, sender, recipient, &mut self.rng)?;
        self.send_packet(packet, Some(recipient)).ok()?;
        self.keep_sent(peer, redelivery::Content::ExchangeStep);
        Some(())
    }

    fn take_attempt(&mut self, peer: PeerId) -> Option<Attempt> {
        let attempts = &mut self.private.attempts;
        let attempt = attempts.swap_remove(attempts.iter().position(|it| it.peer == peer)?);
        self.ledger.touch_conversation(peer);
        attempts.give_back();
        Some(attempt)
    }

    fn afford(&mut self, peer: PeerId) -> bool {
        let conversation = self.private.conversations.entry(peer).or_default();
        conversation.budget.spend(&self.clock, EXCHANGES_FOR_A_PEER)
            && self.private.budget.spend(&self.clock, EXCHANGES_IN_ALL)
    }
}

impl super::PrivateKeys {
    pub(in crate::client) fn timers(&mut self) -> impl Iterator<Item = &mut Timer> {
        let attempts = self.attempts.iter_mut();
        attempts.flat_map(|it| it.hold.iter_mut().chain([&mut it.deadline]))
    }
}

/// An [`Attempt`] as plain data. Its timers start anew.
#[derive(Clone, serde::Serialize, serde::Deserialize)]
pub(super) enum SavedAttempt {
    Proposed(Secret, Option<[u8; 16]>),
    Initiating(Secret),
    Responding(Secret),
    Offered(PublicKey),
}

impl SavedAttempt {
    pub(super) fn is_offer(&self) -> bool {
        matches!(self, Self::Offered(_))
    }
}

impl Stage {
    fn save(&self) -> Option<SavedAttempt> {
        Some(match self {
            Self::Proposed(it, cookie) => SavedAttempt::Proposed(it.to_plain()?, *cookie),
            Self::Initiating(it) => SavedAttempt::Initiating(it.to_plain()?),
            Self::Responding(it) => SavedAttempt::Responding(it.to_plain()?),
            Self::Offered(key) => SavedAttempt::Offered(key.clone()),
            Self::Computing { before, .. } => before.as_deref()?.clone(),
            Self::Settling => return None,
        })
    }
}

impl Client {
    pub(super) fn save_attempt(&self, peer: PeerId) -> Option<SavedAttempt> {
        self.private
            .attempts
            .iter()
            .find(|it| it.peer == peer)?
            .stage
            .save()
    }

    /// Unless this `is_latest`, an earlier client may have finished it, and sent under its key.
    pub(super) fn restore_attempt(&mut self, peer: PeerId, saved: SavedAttempt, is_latest: bool) {
        let exchange =
            |it: Secret| Exchange::from_plain(self.key_pair().clone(), &it).map(Box::new);
        let stage = match saved {
            SavedAttempt::Proposed(it, cookie) => {
                exchange(it).map(|it| Stage::Proposed(it, cookie))
            }
            SavedAttempt::Initiating(it) => exchange(it).map(Stage::Initiating),
            SavedAttempt::Responding(it) => exchange(it).map(Stage::Responding),
            SavedAttempt::Offered(key) => Ok(Stage::Offered(key)),
        };
        if let Ok(stage) = stage {
            let only_reads = !is_latest && matches!(stage, Stage::Initiating(_));
            let attempt = self.begin_attempt(peer, stage);
            self.private.attempts.push(Attempt {
                only_reads,
                ..attempt
            });
        }
    }
}
