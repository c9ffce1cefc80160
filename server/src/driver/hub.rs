//! The network behind its lock, and the send queues that its packets go to.
//!
//! Outputs are queued under the same lock that produced them, so all clients see one order. Key
//! exchange, signatures, encryption and socket calls all happen outside it.

use std::collections::HashMap;
use std::net::{SocketAddr, TcpListener};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use silc::Packet;
use tokio::sync::{Notify, watch};

use super::connection::Paused;
use super::cores::Cores;
use super::send_queue::{Ending, SendQueue};
use crate::network::{
    Arrival, ConnectionId, Credentials, Handover, Held, Network, Output, Overview, Proof, Snapshot,
    Verdict,
};
use crate::{Error, Status};

/// What a sender pays for each byte that it adds to a congested send queue: 64 KiB take a second.
const CONGESTION_COST: Duration = Duration::from_micros(15);

pub(super) struct Hub {
    /// For signatures and rekeys. A connection has one piece of work here at most.
    pub(super) cores: Cores,
    state: Mutex<State>,
    queue_limit: usize,
    unsaved: Notify,
    /// The last revision whose write has been tried.
    saved: watch::Sender<u64>,
    stopping: watch::Sender<bool>,
    /// For a hand-over. Connections read the flag, which is cheaper than waiting for the signal.
    pausing: watch::Sender<bool>,
    is_pausing: AtomicBool,
    paused: Mutex<(Vec<Listener>, Vec<Paused>)>,
}

/// With the address that the configuration gave for it.
pub(super) type Listener = (SocketAddr, TcpListener);

struct State {
    network: Network,
    send_queues: HashMap<ConnectionId, Arc<SendQueue>>,
    next_connection: u64,
    /// Counts the changes to channels.
    revision: u64,
    save_error: Option<String>,
    closed: bool,
}

/// What a packet means for the connection that sent it.
#[derive(Default)]
pub(super) struct Receipt {
    pub(super) cost: Duration,
    /// The revision that must be on disk before the reply goes out.
    pub(super) revision: Option<u64>,
}

impl Hub {
    pub(super) fn new(network: Network, queue_limit: u64) -> Self {
        let state = State {
            network,
            send_queues: HashMap::new(),
            next_connection: 0,
            revision: 0,
            save_error: None,
            closed: false,
        };
        Self {
            cores: Cores::new(),
            state: Mutex::new(state),
            queue_limit: queue_limit.try_into().unwrap_or(usize::MAX),
            unsaved: Notify::new(),
            saved: watch::Sender::new(0),
            stopping: watch::Sender::new(false),
            pausing: watch::Sender::new(false),
            is_pausing: AtomicBool::new(false),
            paused: Mutex::default(),
        }
    }

    pub(super) fn connect(
        &self,
        arrival: Arrival,
        credentials: Credentials,
    ) -> (ConnectionId, Arc<SendQueue>) {
        let send_queue = Arc::new(SendQueue::new(self.queue_limit));
        let mut state = self.lock();
        state.next_connection += 1;
        let id = ConnectionId(state.next_connection);
        if state.closed {
            send_queue.end(Ending::Stopping);
        } else {
            state.send_queues.insert(id, send_queue.clone());
            state
                .network
                .handle_arrival_with(id, arrival, credentials, Instant::now());
            self.dispatch(&mut state);
        }
        (id, send_queue)
    }

    /// For a connection that the network has taken over.
    pub(super) fn adopt(&self, id: ConnectionId) -> Arc<SendQueue> {
        let (send_queue, mut state) = (Arc::new(SendQueue::new(self.queue_limit)), self.lock());
        state.next_connection = state.next_connection.max(id.0);
        state.send_queues.insert(id, send_queue.clone());
        send_queue
    }

    /// Gives the packet back if it has signatures that must be checked first.
    pub(super) fn receive(
        &self,
        from: ConnectionId,
        packet: Packet,
        verdicts: Vec<Verdict>,
    ) -> Result<Receipt, (Box<Packet>, Vec<Proof>)> {
        let mut unchecked = None;
        let receipt = self.run(|network, now| {
            let proofs = network.unchecked_proofs(from, &packet, &verdicts);
            if proofs.is_empty() {
                return network.handle_checked_packet(from, packet, verdicts, now);
            }
            unchecked = Some((Box::new(packet), proofs));
            Duration::ZERO
        });
        unchecked.map_or(Ok(receipt), Err)
    }

    pub(super) fn is_registered(&self, id: ConnectionId) -> bool {
        self.lock().network.is_registered(id)
    }

    pub(super) fn set_access(&self, setup: &config::Setup) {
        self.run(|network, _| {
            network.set_access(setup);
            network.set_holding(setup.holding);
            Duration::ZERO
        });
    }

    /// Returns when what it has changed is saved. `None` if the network has stopped.
    pub(super) async fn change<T>(&self, change: impl FnOnce(&mut Network) -> T) -> Option<T> {
        let mut result = None;
        let receipt = self.run(|network, now| {
            network.handle_tick(now);
            result = Some(change(network));
            Duration::ZERO
        });
        self.saved(receipt.revision.unwrap_or(0)).await;
        result
    }

    pub(super) fn overview(&self) -> Overview {
        let state = self.lock();
        let mut overview = state.network.overview();
        overview
            .status
            .iter_mut()
            .for_each(|it| it.save_error.clone_from(&state.save_error));
        overview
    }

    pub(super) fn disconnect(&self, id: ConnectionId) {
        self.lock().send_queues.remove(&id);
        self.run(|network, now| {
            network.handle_closed(id, now);
            Duration::ZERO
        });
    }

    pub(super) fn tick(&self) {
        self.run(|network, now| {
            network.handle_tick(now);
            Duration::ZERO
        });
    }

    pub(super) fn status(&self) -> Status {
        let state = self.lock();
        let mut status = state.network.status();
        status.save_error.clone_from(&state.save_error);
        status
    }

    pub(super) fn founded_channels(&self) -> (u64, Snapshot) {
        let state = self.lock();
        (state.revision, state.network.founded_channels())
    }

    pub(super) async fn unsaved(&self) {
        self.unsaved.notified().await;
    }

    /// Takes the result of a write, and logs when saving stops or starts to work.
    pub(super) fn mark_saved(&self, revision: u64, result: Result<(), Error>) {
        let error = result.err().map(|error| error.to_string());
        let before = std::mem::replace(&mut self.lock().save_error, error.clone());
        match (before, error) {
            (None, Some(error)) => {
                tracing::error!("the SILC server's channels are not being saved: {error}")
            }
            (Some(_), None) => tracing::info!("the SILC server's channels are being saved again"),
            _ => {}
        }
        self.saved.send_replace(revision);
    }

    pub(super) fn is_saving(&self) -> bool {
        self.lock().save_error.is_none()
    }

    pub(super) async fn saved(&self, revision: u64) {
        _ = self
            .saved
            .subscribe()
            .wait_for(|saved| *saved >= revision)
            .await;
    }

    pub(super) fn stop(&self) {
        self.stopping.send_replace(true);
    }

    pub(super) async fn stopping(&self) {
        _ = self
            .stopping
            .subscribe()
            .wait_for(|stopping| *stopping)
            .await;
    }

    /// Has the listeners and connections stop where they are, and [park](Self::park) themselves.
    pub(super) fn pause(&self) {
        self.is_pausing.store(true, SeqCst);
        self.pausing.send_replace(true);
        self.lock().send_queues.values().for_each(|it| it.wake());
    }

    pub(super) fn is_pausing(&self) -> bool {
        self.is_pausing.load(SeqCst)
    }

    pub(super) async fn pausing(&self) {
        _ = self.pausing.subscribe().wait_for(|pausing| *pausing).await;
    }

    pub(super) fn park(&self, connection: Paused) {
        self.paused().1.push(connection);
    }

    pub(super) fn park_listener(&self, listener: Listener) {
        self.paused().0.push(listener);
    }

    pub(super) fn take_paused(&self) -> (Vec<Listener>, Vec<Paused>) {
        std::mem::take(&mut self.paused())
    }

    /// Freezes the network as it is. What it has sent is in the send queues.
    pub(super) fn hand_over(&self) -> Handover {
        let mut state = self.lock();
        state.network.wind_down(Instant::now());
        self.dispatch(&mut state);
        state.closed = true;
        state.network.hand_over()
    }

    fn paused(&self) -> MutexGuard<'_, (Vec<Listener>, Vec<Paused>)> {
        self.paused.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Freezes the network as it is, and ends every connection.
    pub(super) fn close(&self) -> (Snapshot, Held) {
        let mut state = self.lock();
        state.closed = true;
        state
            .send_queues
            .drain()
            .for_each(|(_, send_queue)| send_queue.end(Ending::Stopping));
        self.saved.send_replace(u64::MAX);
        state.network.stop()
    }

    fn run(&self, input: impl FnOnce(&mut Network, Instant) -> Duration) -> Receipt {
        let mut state = self.lock();
        if state.closed {
            return Receipt::default();
        }
        let cost = input(&mut state.network, Instant::now());
        let mut receipt = self.dispatch(&mut state);
        receipt.cost += cost;
        receipt
    }

    fn dispatch(&self, state: &mut State) -> Receipt {
        let mut receipt = Receipt::default();
        let mut charged: Option<Arc<Packet>> = None;
        while let Some(output) = state.network.poll_output() {
            match output {
                Output::Send(to, packet) => {
                    let congested = state
                        .send_queues
                        .get(&to)
                        .and_then(|send_queue| send_queue.push(&packet));
                    // A packet to many is paid for once.
                    if let Some(bytes) = congested
                        && charged
                            .as_ref()
                            .is_none_or(|last| !Arc::ptr_eq(last, &packet))
                    {
                        receipt.cost += CONGESTION_COST * bytes as u32;
                        charged = Some(packet);
                    }
                }
                Output::Close(id) => {
                    if let Some(send_queue) = state.send_queues.remove(&id) {
                        send_queue.end(Ending::Done);
                    }
                }
                Output::Save => {
                    state.revision += 1;
                    receipt.revision = Some(state.revision);
                    self.unsaved.notify_one();
                }
                Output::Shutdown => self.stop(),
            }
        }
        receipt
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
