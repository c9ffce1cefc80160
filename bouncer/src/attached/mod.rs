//! The devices on a session: who they are, what each is yet to be shown, and what each has.

mod caps;
mod cursor;
mod delivery;
mod replay;
mod tickets;

use std::net::SocketAddr;
use std::num::NonZeroU64;
use std::sync::Arc;

use irc::Caps;
use translate::Ticket;

pub(crate) use self::caps::{MULTILINE_BYTES, MULTILINE_LINES, Negotiator, mechanisms};
pub(crate) use self::cursor::Cursor;
pub(crate) use self::delivery::{Batch, Item, Seq};
pub(crate) use self::replay::Replay;
use self::tickets::Tickets;
use crate::DeviceStatus;
use crate::outbox::Outbox;
use crate::shelf::LocalLinks;

pub(crate) struct Devices {
    /// `irc.name`.
    server: Box<str>,
    all: Vec<Device>,
    /// What this turn has produced, in order, each with the command that caused it.
    staged: Vec<(Option<Ticket>, Item)>,
    /// The number of the last device or ticket.
    serial: u64,
    /// The serial of a command of no device, until it ends.
    watched: Option<u64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct DeviceId(NonZeroU64);

pub(crate) struct Device {
    pub(crate) id: DeviceId,
    pub(crate) name: String,
    pub(crate) origin: Origin,
    since: i64,
    pub(crate) outbox: Arc<Outbox>,
    pub(crate) caps: Negotiator,
    /// Our nick, as of the last line written to it.
    nick: String,
    /// It has said that nobody is at it.
    pub(crate) absent: bool,
    /// The links that it cannot follow.
    pub(crate) local_links: Option<LocalLinks>,
    pub(crate) cursor: Cursor,
    tickets: Tickets,
    /// How many batches it has been sent.
    batches: u64,
}

/// A device that has logged in.
pub(crate) struct Arrival {
    pub(crate) name: String,
    /// The nick that it asked for.
    pub(crate) nick: String,
    /// It said, before it logged in, that nobody is at it.
    pub(crate) absent: bool,
    pub(crate) caps: Negotiator,
    pub(crate) origin: Origin,
    pub(crate) outbox: Arc<Outbox>,
    /// As it was when the login was checked.
    pub(crate) password_hash: String,
}

/// Where an IRC connection comes from.
#[derive(Debug, Clone)]
pub struct Origin {
    /// The client's address, as a trusted proxy names it if there is one.
    pub address: SocketAddr,
    /// Whether it uses TLS.
    pub secure: bool,
    /// The SHA-256 fingerprint of its TLS certificate, in lower-case hex.
    pub certificate: Option<String>,
}

impl DeviceId {
    /// The device that the gateway knows by this number. Zero is the session itself.
    pub(crate) fn new(number: u64) -> Option<Self> {
        NonZeroU64::new(number).map(Self)
    }

    pub(crate) fn of(ticket: Ticket) -> Option<Self> {
        Self::new(ticket.device)
    }

    pub(crate) fn number(self) -> u64 {
        self.0.get()
    }
}

impl Devices {
    pub(crate) fn new(server: Box<str>) -> Self {
        Self {
            server,
            all: Vec::new(),
            staged: Vec::new(),
            serial: 0,
            watched: None,
        }
    }

    pub(crate) fn add(&mut self, arrival: Arrival, nick: &str, since: i64) -> &mut Device {
        let id = DeviceId(NonZeroU64::MIN.saturating_add(self.serial));
        self.serial = id.number();
        self.all.reserve_exact(1);
        self.all.push_mut(Device {
            id,
            name: arrival.name,
            origin: arrival.origin,
            since,
            outbox: arrival.outbox,
            caps: arrival.caps,
            nick: nick.to_owned(),
            absent: arrival.absent,
            local_links: None,
            cursor: Cursor::default(),
            tickets: Tickets::default(),
            batches: 0,
        })
    }

    pub(crate) fn remove(&mut self, id: DeviceId) -> Option<Device> {
        self.all.extract_if(.., |device| device.id == id).next()
    }

    pub(crate) fn all(&self) -> &[Device] {
        &self.all
    }

    pub(crate) fn get(&mut self, id: DeviceId) -> Option<&mut Device> {
        self.all.iter_mut().find(|device| device.id == id)
    }

    /// The device that gave a command, unless it has left.
    pub(crate) fn of(&mut self, ticket: Ticket) -> Option<&mut Device> {
        self.get(DeviceId::of(ticket)?)
    }

    /// What the device that gave a command has enabled, and nothing once it has left.
    pub(crate) fn caps(&mut self, ticket: Ticket) -> Caps {
        self.of(ticket).map_or(Caps::empty(), |it| it.caps.enabled)
    }

    /// The device on a connection.
    pub(crate) fn behind(&self, outbox: &Arc<Outbox>) -> Option<DeviceId> {
        let device = self.all.iter().find(|it| Arc::ptr_eq(&it.outbox, outbox));
        device.map(|device| device.id)
    }

    pub(crate) fn audience(&self) -> Vec<(DeviceId, Caps)> {
        self.all.iter().map(|it| (it.id, it.caps.enabled)).collect()
    }

    /// A ticket for what the session does by itself, whose replies go to this device if any.
    pub(crate) fn ticket(&mut self, device: Option<DeviceId>) -> Ticket {
        self.serial += 1;
        Ticket {
            device: device.map_or(0, DeviceId::number),
            serial: self.serial,
        }
    }
}

impl Device {
    pub(crate) fn status(&self) -> DeviceStatus {
        let (address, secure) = (self.origin.address.ip(), self.origin.secure);
        DeviceStatus {
            name: self.name.clone(),
            address,
            secure,
            since: self.since,
        }
    }
}

impl Drop for Device {
    fn drop(&mut self) {
        if std::thread::panicking() {
            self.outbox.close("the session failed; reconnect");
        }
    }
}

#[cfg(test)]
mod tests;
