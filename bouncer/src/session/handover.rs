//! A session's part in an upgrade: it passes its link to the next process, or takes one over.

use std::net::TcpStream;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};
use silc::{Client, Secret};
use tokio::sync::oneshot;

use super::connection::client_config;
use super::{Ending, Session};
use crate::dial::Secured;
use crate::lifecycle::Leave;

const UPGRADING: &str = "silcbnc is being upgraded; reconnect";
/// How long devices have to close their end. What they say until then still counts.
const DEVICE_TIME: Duration = Duration::from_millis(200);
/// How long a reply may take, which silcd delays by up to 2 s.
pub(crate) const REPLY_TIME: Duration = Duration::from_millis(2500);
const JOB_TIME: Duration = Duration::from_millis(300);

/// A session's link as plain data.
#[derive(Serialize, Deserialize)]
pub(crate) struct Handed {
    pub(crate) network: i64,
    server: String,
    client: Secret,
    unsent: Secret,
    /// It had a device, and so is started before those that nobody waits for.
    #[serde(default)]
    pub(crate) is_attended: bool,
}

pub(crate) type Inheritance = (Handed, TcpStream);

pub(super) enum Passing {
    /// It runs as usual. Dropping the sender tells that it is calm.
    Settling(#[expect(dead_code, reason = "only dropped")] oneshot::Sender<()>),
    /// The flag tells whether it had a device.
    Leaving(Stage, Instant, oneshot::Sender<Inheritance>, bool),
}

/// What it waits for, each until a deadline.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Stage {
    Devices,
    /// The replies to their last commands.
    Calm,
    /// The names for the last events.
    Lookups,
    Job,
}

impl Passing {
    pub(super) fn deadline(&self) -> Option<Instant> {
        match self {
            Self::Settling(_) => None,
            Self::Leaving(_, deadline, ..) => Some(*deadline),
        }
    }
}

impl Session {
    /// The first step, which disturbs nobody. A session without a link stops instead.
    pub(crate) fn settle(&mut self, calm: oneshot::Sender<()>) {
        self.passing = Some(Passing::Settling(calm).into());
        if self.lifecycle.online().is_none() || !self.lifecycle.stays() {
            self.stop_for_upgrade();
        }
    }

    /// The second. Nothing is sent if there is no link to pass on.
    pub(crate) fn pass_on(&mut self, heir: oneshot::Sender<Inheritance>) {
        if self.ending.is_some() {
            return;
        }
        let (is_stuck, now) = (self.passing.is_some(), self.cx.now.instant);
        self.features.transfers.abandon(&mut self.cx, UPGRADING);
        // Its devices are to hear which of their lines do not leave.
        if let Some(client) = self.cx.upstream.client().filter(|_| is_stuck) {
            client.wind_down(true);
        }
        let stage = if is_stuck {
            Stage::Lookups
        } else {
            Stage::Devices
        };
        let is_attended = !self.cx.devices.all().is_empty();
        self.passing = Some(Passing::Leaving(stage, now + DEVICE_TIME, heir, is_attended).into());
    }

    /// Call it at the end of a turn, when all is stored and written. Tells whether another is due.
    pub(super) fn go_on_passing(&mut self) -> bool {
        let Some(passing) = self.passing.take() else {
            return false;
        };
        let (now, cx) = (self.cx.now.instant, &mut self.cx);
        let is_calm = cx.outbound.is_empty() && cx.upstream.view().is_some_and(Client::is_calm);
        let Passing::Leaving(stage, deadline, heir, is_attended) = *passing else {
            self.passing = Some(passing).filter(|_| !is_calm || self.ending.is_some());
            return false;
        };
        cx.devices.request_acks(now, true);
        cx.devices
            .all()
            .iter()
            .for_each(|it| it.outbox.close(UPGRADING));
        let is_late = deadline <= now;
        let Some(client) = cx
            .upstream
            .client()
            .filter(|_| self.lifecycle.online().is_some())
        else {
            self.stop_for_upgrade();
            return true;
        };
        let (next, time) = match stage {
            Stage::Devices if is_late || cx.devices.all().is_empty() => (Stage::Calm, REPLY_TIME),
            Stage::Calm if is_late || is_calm => {
                client.wind_down(false);
                (Stage::Lookups, REPLY_TIME)
            }
            Stage::Lookups | Stage::Job => match self.export(is_attended) {
                None if is_late && stage == Stage::Lookups => {
                    self.cx
                        .upstream
                        .client()
                        .into_iter()
                        .for_each(|it| it.wind_down(true));
                    (Stage::Job, JOB_TIME)
                }
                None if !is_late => (stage, deadline - now),
                inheritance => {
                    _ = inheritance.map(|it| heir.send(it));
                    self.ending = Some(Ending {
                        reason: UPGRADING,
                        grace: now,
                    });
                    self.steer(|step| step.pass_on());
                    return true;
                }
            },
            _ => (stage, deadline - now),
        };
        self.passing = Some(Passing::Leaving(next, now + time, heir, is_attended).into());
        next != stage
    }

    /// `None` leaves the link to end, and the session to start as after a crash.
    pub(super) fn inherit(&mut self, (handed, socket): Inheritance) -> Option<()> {
        let cx = &mut self.cx;
        let server = cx
            .saved
            .settings()
            .servers
            .iter()
            .find(|it| it.address == handed.server)?;
        let (_, config) = client_config(cx, server.clone()).ok()?;
        let client = Client::take_over(config, &handed.client, rand::make_rng(), cx.now.instant);
        let warn = |error: &_| {
            cx.shared.journal.warn(
                &cx.saved.subject(),
                &format!("Cannot take over the link: {error}."),
            )
        };
        let (client, socket) = (client.inspect_err(warn).ok()?, socket.try_into().ok()?);
        cx.upstream.adopt(
            Box::new(Secured {
                socket,
                client,
                floor: None,
            }),
            handed.unsent.to_vec(),
        );
        self.features.keys.install(cx);
        cx.upstream.client()?.handle_input(&[], cx.now.instant);
        self.steer(|step| step.inherit(&handed.server));
        Some(())
    }

    fn export(&mut self, is_attended: bool) -> Option<Inheritance> {
        let (network, online) = (self.cx.saved.network()?.0, self.lifecycle.online()?);
        let (client, unsent, socket) = self.cx.upstream.hand_over()?;
        let (server, unsent) = (online.server.address.clone(), unsent.into());
        Some((
            Handed {
                network,
                server,
                client,
                unsent,
                is_attended,
            },
            socket,
        ))
    }

    fn stop_for_upgrade(&mut self) {
        // The server keeps a held session without being asked.
        if self.cx.saved.is_held() && self.lifecycle.online().is_none() {
            self.steer(|step| step.pass_on());
        }
        self.end(UPGRADING, Leave::Detach);
    }
}
