//! Passes every session's link to the next process, and takes them over.

use std::net::TcpStream;
use std::sync::atomic::Ordering;
use std::time::Duration;

use futures_util::future::join_all;
use serde::{Deserialize, Serialize};
use silc::{DecodeError, Secret, plain};
use store::Store;
use tokio::sync::oneshot;
use tokio::time::timeout;

use super::{Bouncer, STOP_TIME};
use crate::account::Known;
use crate::session::{Handed, REPLY_TIME};

const VERSION: u32 = 1;
/// How long all wait for a session that is still detaching.
const END_TIME: Duration = Duration::from_millis(500);

/// The links of a bouncer that has stopped, for [`Bouncer::take_over`].
#[derive(Debug, Default)]
pub struct Handover {
    /// Versioned plain data. It has every key in it, so keep it off the disk.
    pub state: Secret,
    /// The connections, in the order that `state` has them in.
    pub sockets: Vec<TcpStream>,
}

#[derive(Serialize, Deserialize)]
struct State {
    version: u32,
    sessions: Vec<Handed>,
    #[serde(default)]
    passwords: Known,
}

impl Bouncer {
    /// Stops like [`shutdown`](Self::shutdown), but ends no SILC connection that is up. Devices are
    /// asked to reconnect. A session that is still logging in detaches.
    pub async fn hand_over(&self) -> (Handover, Result<(), store::Error>) {
        self.0.running.store(false, Ordering::SeqCst);
        let sessions = self.0.sessions.all();
        // Chat goes on during this, so a slow server delays only the upgrade.
        let settled = sessions.iter().map(|session| async {
            let (calm, done) = oneshot::channel();
            session.call(|it| it.settle(calm)).await;
            _ = done.await;
        });
        let (_, _) = tokio::join!(
            timeout(REPLY_TIME, join_all(settled)),
            self.stored(Store::flush)
        );
        let passed = sessions.iter().map(|session| async {
            let (heir, link) = oneshot::channel();
            session.call(|it| it.pass_on(heir)).await;
            timeout(STOP_TIME, link).await.ok()?.ok()
        });
        let (sessions_passed, sockets) = join_all(passed).await.into_iter().flatten().unzip();
        _ = timeout(END_TIME, join_all(sessions.iter().map(|it| it.ended()))).await;
        let state = plain::encode(&State {
            version: VERSION,
            sessions: sessions_passed,
            passwords: self.0.logins.known.lock().clone(),
        });
        let handover = Handover {
            state: state.unwrap_or_default(),
            sockets,
        };
        (handover, self.stored(Store::save_pending).await)
    }

    /// Has the [start](Self::start) go on where another bouncer was [handed over](Self::hand_over),
    /// by this release or an earlier one.
    pub fn take_over(&self, handover: Handover) -> Result<(), DecodeError> {
        let state: State = plain::decode(&handover.state, "hand-over")?;
        if state.version != VERSION {
            return Err(DecodeError::Invalid("version of the hand-over"));
        }
        *self.0.logins.known.lock() = state.passwords;
        self.0
            .sessions
            .inherit(state.sessions.into_iter().zip(handover.sockets));
        Ok(())
    }
}
