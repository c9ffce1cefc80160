//! Devices coming and going: the burst that shows a new one the present, and its replay.

use std::sync::Arc;
use std::time::{Duration, Instant};

use irc::numeric::RPL_MOTDSTART;
use irc::{Caps, Message};
use silc::GiveBack;
use tokio::sync::oneshot;

use super::Session;
use crate::attached::{Arrival, Cursor, DeviceId, Replay};
use crate::cx::{Cx, Mailbox};
use crate::outbox::Outbox;
use crate::storage::SessionStore;

/// The preference that holds the away text for when no device is present.
pub(crate) const AUTO_AWAY: &str = "auto-away";
/// How long a device waits for a login that is under way.
const PATIENCE: Duration = Duration::from_secs(2);

type Welcomed = oneshot::Sender<Result<(), String>>;

pub(super) struct Newcomer {
    pub(super) deadline: Instant,
    arrival: Arrival,
    welcomed: Welcomed,
}

impl Session {
    pub(super) fn arrive(&mut self, arrival: Arrival, welcomed: Welcomed) {
        self.cx.upstream.hurry();
        let deadline = self.cx.now.instant + PATIENCE;
        self.arrivals.push_back(Newcomer {
            deadline,
            arrival,
            welcomed,
        });
    }

    /// Welcomes one device whose wait is over, and tells whether there was one.
    pub(super) fn welcome_newcomer(&mut self) -> bool {
        let (waits, now) = (self.lifecycle.is_about_to_connect(), self.cx.now.instant);
        let Some(next) = self
            .arrivals
            .pop_front_if(|it| !waits || it.deadline <= now)
        else {
            return false;
        };
        self.arrivals.give_back();
        if !next.welcomed.is_closed() {
            _ = next.welcomed.send(self.attach(next.arrival));
        }
        true
    }

    fn attach(&mut self, arrival: Arrival) -> Result<(), String> {
        if let Some(ending) = &self.ending {
            return Err(ending.reason.to_owned());
        }
        if arrival.password_hash != self.cx.saved.user.password_hash {
            return Err("the password was changed".to_owned());
        }
        self.make_room(&arrival.name)?;
        let (cx, caps) = (&mut self.cx, arrival.caps.enabled);
        let (name, address) = (&arrival.name, arrival.origin.address.ip());
        tracing::info!(
            "{}: device {name:?} attached from {address}",
            cx.saved.subject()
        );
        cx.shared.queues.join(cx.saved.user.id, &arrival.outbox);
        let local_links = cx.shared.shelf.unreachable_from(Some(address));
        (arrival.outbox).write(|out| burst(cx, &arrival, local_links.is_none(), out));
        let device = cx.devices.add(arrival, cx.gateway.nick(), cx.now.unix_ms);
        device.local_links = local_links;
        let id = device.id;
        cx.gateway.set_device(id.number(), caps, cx.now);
        start_replay(cx, id);
        let manages_networks = cx.saved.is_lobby() && caps.contains(Caps::BOUNCER_NETWORKS);
        if let Some(text) = self
            .lifecycle
            .offline_notice(&cx.saved)
            .filter(|_| !manages_networks)
        {
            cx.tell(id, &text);
        }
        if cx.saved.is_failing() {
            cx.tell(id, "Messages and settings are not being saved at present.");
        }
        self.follow_networks(id);
        self.devices_changed();
        Ok(())
    }

    /// A device that returns after a silent drop takes the place of its old connection.
    fn make_room(&mut self, name: &str) -> Result<(), String> {
        let (limit, all) = (
            self.cx.shared.config.limits.devices_per_session,
            self.cx.devices.all(),
        );
        if all.len() >= limit {
            let full =
                || format!("{limit} devices are attached already (limits.devices_per_session)");
            let old = all
                .iter()
                .find(|device| device.name == name)
                .ok_or_else(full)?;
            self.close_device(
                &old.outbox.clone(),
                "replaced by a newer connection of this device",
            );
        }
        Ok(())
    }

    pub(crate) fn close_device(&mut self, outbox: &Arc<Outbox>, reason: &str) {
        outbox.close(reason);
        let cx = &mut self.cx;
        cx.devices.save_cursors(&mut cx.saved);
        if let Some(device) = cx
            .devices
            .behind(outbox)
            .and_then(|id| cx.devices.remove(id))
        {
            tracing::info!("{}: device {:?} left", cx.saved.subject(), device.name);
            cx.gateway
                .drop_device(cx.upstream.client(), device.id.number());
            self.devices_changed();
        }
    }

    pub(super) fn close_devices(&mut self, reason: &str) {
        while let Some(device) = self.cx.devices.all().last() {
            self.close_device(&device.outbox.clone(), reason);
        }
    }

    /// Call it when a device comes, goes or is left unattended, or the away text for that changes.
    pub(crate) fn devices_changed(&mut self) {
        let cx = &mut self.cx;
        let alone = cx.devices.all().iter().all(|device| device.absent);
        let text = cx.saved.preference(AUTO_AWAY).filter(|_| alone);
        cx.gateway.set_auto_away(cx.upstream.client(), text);
        self.publish_status();
    }
}

fn burst(cx: &Cx, arrival: &Arrival, may_upload: bool, out: &mut Vec<u8>) {
    let (nick, asked, caps) = (cx.gateway.nick(), &*arrival.nick, arrival.caps.enabled);
    for (index, line) in cx.gateway.welcome().iter().enumerate() {
        if line.command == RPL_MOTDSTART {
            cx.write_particulars(&arrival.caps, may_upload, out);
        }
        line.write(out);
        // Some clients ignore the nick in 001.
        if index == 0 && asked != nick {
            Message::new("NICK").source(asked).text(nick).write(out);
        }
    }
    for channel in cx.gateway.channels().filter(|it| !cx.saved.hides(it)) {
        cx.gateway.join_line(channel, caps).write(out);
        cx.channel_state(channel, caps)
            .iter()
            .for_each(|line| line.write(out));
    }
}

/// Replays in a task of its own, while the device's live lines wait in its outbox.
fn start_replay(cx: &mut Cx, id: DeviceId) {
    let Some(device) = cx.devices.get(id) else {
        return;
    };
    let present = || cx.gateway.after_burst(cx.upstream.view(), cx.now.unix_ms);
    let Some(replay) = Replay::start(device, &cx.saved, cx.store.last_seq(), present) else {
        return;
    };
    let (name, outbox) = (device.name.clone(), device.outbox.clone());
    let (store, mailbox) = (cx.store.clone(), cx.callbacks.mailbox.clone());
    let tail = cx.shared.config.history.new_device_tail;
    outbox.hold();
    tokio::spawn(async move {
        let result = send_pages(replay, (name, tail), &store, &outbox, &mailbox).await;
        let end = move |(): &mut (), cx: &mut Cx| {
            match (cx.devices.get(id), result) {
                (Some(device), Ok(Some(seq))) => device.cursor.acknowledge(seq),
                (Some(device), Err(error)) => {
                    // Its stored place stays where it is, so that it gets all this next time.
                    device.cursor = Cursor::default();
                    cx.tell(id, &format!("What you missed cannot be read: {error}."));
                }
                _ => {}
            }
            outbox.release();
        };
        mailbox.call(end).await;
    });
}

/// Gives [`Replay::settled_at`]. A new device starts `tail` messages before the end.
async fn send_pages(
    mut replay: Replay,
    (name, tail): (String, usize),
    store: &SessionStore,
    outbox: &Outbox,
    mailbox: &Mailbox,
) -> store::Result<Option<u64>> {
    if replay.is_for_new_device() {
        let start = replay.start_at(&store.tail(tail).await?);
        mailbox
            .call(move |(), cx| cx.saved.advance_cursor(&name, start))
            .await;
    }
    while let Some((after, count)) = replay.next_page() {
        let lines = replay.render(store.replay(after, count).await?);
        if !lines.is_empty() && !outbox.replay(lines).await {
            break;
        }
    }
    Ok(replay.settled_at())
}
