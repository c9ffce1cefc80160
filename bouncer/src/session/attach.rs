//! Devices coming and going, and the burst that shows a new one the present.

use std::sync::Arc;

use irc::{Caps, Message};
use translate::Ticket;

use super::Session;
use super::cursor::Cursor;
use super::delivery::Item;
use super::tickets::Tickets;
use crate::device::{Negotiator, Origin, Outbox};
use crate::{DeviceStatus, service};

/// The preference that holds the away text for when no device is present.
const AUTO_AWAY: &str = "auto-away";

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

pub(super) struct Device {
    pub(super) id: u64,
    pub(super) name: String,
    origin: Origin,
    since: i64,
    pub(super) outbox: Arc<Outbox>,
    pub(super) caps: Negotiator,
    /// Our nick, as of the last line written to it.
    pub(super) nick: String,
    pub(super) absent: bool,
    pub(super) cursor: Cursor,
    pub(super) tickets: Tickets,
    /// How many batches it has been sent.
    pub(super) batches: u64,
}

impl Device {
    pub(super) fn status(&self) -> DeviceStatus {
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

impl Session {
    pub(super) fn attach(&mut self, arrival: Arrival) -> Result<(), String> {
        if let Some(ending) = &self.ending {
            return Err(ending.reason.to_owned());
        }
        if arrival.password_hash != self.user.password_hash {
            return Err("the password was changed".to_owned());
        }
        self.make_room(&arrival.name)?;
        let (id, caps) = (self.own_ticket().serial, arrival.caps.enabled);
        self.gateway.set_device(id, caps, self.now);
        arrival
            .outbox
            .write(|out| self.burst(&arrival.nick, caps, out));
        let Arrival {
            name,
            origin,
            outbox,
            absent,
            ..
        } = arrival;
        let address = origin.address.ip();
        tracing::info!(
            "{}: device {name:?} attached from {address}",
            self.subject()
        );
        self.devices.reserve_exact(1);
        self.devices.push(Device {
            id,
            name,
            origin,
            since: self.now.unix_ms,
            outbox,
            caps: arrival.caps,
            nick: self.gateway.nick().to_owned(),
            absent,
            cursor: Cursor::default(),
            tickets: Tickets::default(),
            batches: 0,
        });
        self.start_replay(id);
        if let Some(text) = self
            .offline_notice()
            .filter(|_| !(self.is_lobby() && caps.contains(Caps::BOUNCER_NETWORKS)))
        {
            self.tell(id, &text);
        }
        if self.saving.is_failing() {
            self.tell(id, "Messages and settings are not being saved at present.");
        }
        self.follow_networks(id);
        self.devices_changed();
        Ok(())
    }

    /// A device that returns after a silent drop takes the place of its old connection.
    fn make_room(&mut self, name: &str) -> Result<(), String> {
        let limit = self.bouncer.config().limits.devices_per_session;
        if self.devices.len() < limit {
            return Ok(());
        }
        let old = self.devices.iter().find(|device| device.name == name);
        let full = || format!("{limit} devices are attached already (limits.devices_per_session)");
        let outbox = old.ok_or_else(full)?.outbox.clone();
        outbox.close("replaced by a newer connection of this device");
        self.depart(&outbox);
        Ok(())
    }

    fn burst(&self, asked: &str, caps: Caps, out: &mut Vec<u8>) {
        let nick = self.gateway.nick();
        for (index, line) in self.gateway.welcome().iter().enumerate() {
            line.write(out);
            // Some clients ignore the nick in 001.
            if index == 0 && asked != nick {
                Message::new("NICK").source(asked).text(nick).write(out);
            }
        }
        for channel in self
            .gateway
            .channels()
            .filter(|channel| !self.hides(channel))
        {
            self.gateway.join_line(channel, caps).write(out);
            self.channel_state(channel, caps)
                .iter()
                .for_each(|line| line.write(out));
        }
    }

    pub(super) fn depart(&mut self, outbox: &Arc<Outbox>) {
        self.save_cursors();
        if let Some(index) = self
            .devices
            .iter()
            .position(|device| Arc::ptr_eq(&device.outbox, outbox))
        {
            let device = self.devices.remove(index);
            tracing::info!("{}: device {:?} left", self.subject(), device.name);
            self.gateway.drop_device(self.upstream.client(), device.id);
            self.devices_changed();
        }
    }

    pub(super) fn close_devices(&mut self, reason: &str) {
        while let Some(outbox) = self.devices.last().map(|device| device.outbox.clone()) {
            outbox.close(reason);
            self.depart(&outbox);
        }
    }

    pub(super) fn device_mut(&mut self, id: u64) -> Option<&mut Device> {
        self.devices.iter_mut().find(|device| device.id == id)
    }

    /// Where the device that gave a command connects from.
    pub(crate) fn origin_of(&self, ticket: Ticket) -> Option<&Origin> {
        self.devices
            .iter()
            .find(|device| device.id == ticket.device)
            .map(|device| &device.origin)
    }

    /// A notice from `*silc` for one device.
    pub(super) fn tell(&mut self, device: u64, text: &str) {
        let line = Message::new("NOTICE")
            .source(service::SOURCE)
            .param(self.gateway.nick());
        self.stage(None, Item::Direct(device, line.text(text)));
    }

    pub(crate) fn auto_away(&self) -> Option<&str> {
        self.preference(AUTO_AWAY)
    }

    pub(crate) fn set_auto_away(&mut self, text: Option<String>) {
        self.set_preference(AUTO_AWAY, text);
        self.devices_changed();
    }

    pub(super) fn devices_changed(&mut self) {
        let alone = self.devices.iter().all(|device| device.absent);
        let text = self.preferences.get(AUTO_AWAY).filter(|_| alone);
        self.gateway
            .set_auto_away(self.upstream.client(), text.map(String::as_str));
        self.publish_status();
    }
}
