//! Replays what a device has missed, a page at a time, while its live lines wait.

use std::sync::Arc;

use irc::Caps;
use store::{NetworkId, Store, Stored};
use translate::{Stamp, Viewer, fold, render};

use super::cursor::{self, Cursor};
use super::{Handle, Session, record_of};
use crate::Bouncer;
use crate::device::Outbox;

const PAGE: usize = 1000;
/// Names are the user's to choose, so their number needs a bound.
const MAX_KNOWN_DEVICES: usize = 256;

struct Replay {
    bouncer: Bouncer,
    session: Handle,
    network: NetworkId,
    device: u64,
    outbox: Arc<Outbox>,
    caps: Caps,
    nick: String,
    hidden: Vec<String>,
    /// The last message that is not live.
    end: u64,
}

impl Session {
    pub(super) fn start_replay(&mut self, id: u64) {
        let (end, hidden) = (self.bouncer.0.store.last_seq(), self.hidden_channels());
        let Some(device) = self.devices.iter_mut().find(|device| device.id == id) else {
            return;
        };
        if device.caps.enabled.contains(Caps::CHATHISTORY) || self.network.id == super::LOBBY {
            return;
        }
        let known = self.cursors.get(&device.name).map(|seq| end.min(*seq));
        device.cursor = Cursor::new(known.unwrap_or(0), end);
        device.outbox.hold();
        let replay = Replay {
            bouncer: self.bouncer.clone(),
            session: self.handle.clone(),
            network: self.network.id,
            device: id,
            outbox: device.outbox.clone(),
            caps: device.caps.enabled,
            nick: device.nick.clone(),
            hidden,
            end,
        };
        let name = device.name.clone();
        if known.is_none() && self.cursors.len() >= MAX_KNOWN_DEVICES {
            let oldest = self
                .cursors
                .iter()
                .min_by_key(|(_, seq)| **seq)
                .map(|(name, _)| name.clone());
            oldest.map(|name| self.forget_device(name));
        }
        tokio::spawn(async move {
            if let Err(error) = replay.run(name, known).await {
                let text = format!("What you missed cannot be read: {error}.");
                let fail = move |session: &mut Session| {
                    session
                        .device_mut(id)
                        .into_iter()
                        .for_each(|device| device.cursor.tracked = false);
                    session.tell(id, &text);
                };
                replay.session.ask(fail).await;
            }
            replay.outbox.release();
        });
    }
}

impl Replay {
    async fn run(&self, name: String, known: Option<u64>) -> store::Result<()> {
        let mut after = match known {
            Some(seq) => seq,
            None => self.start_of_tail(name).await?,
        };
        let mut shown = false;
        while after < self.end {
            let network = self.network;
            let page = self
                .bouncer
                .stored(move |store| store.replay(network, after, false, PAGE))
                .await?;
            after = page.last().map_or(self.end, |last| last.seq.min(self.end));
            let mut out = self.render(page);
            shown |= !out.is_empty();
            if shown {
                cursor::write_request(after, &mut out);
                if !self.outbox.replay(out).await {
                    break;
                }
            }
        }
        // A page may be larger than the queue's limit, and must not count against live lines.
        self.outbox.emptied().await;
        if !shown {
            let (device, end) = (self.device, self.end);
            let settle = move |s: &mut Session| {
                s.device_mut(device)
                    .into_iter()
                    .for_each(|d| d.cursor.acknowledge(end))
            };
            self.session.call(settle).await;
        }
        Ok(())
    }

    /// Gives a new device its place, a little before the end.
    async fn start_of_tail(&self, name: String) -> store::Result<u64> {
        let (network, count) = (self.network, self.bouncer.config().history.new_device_tail);
        let tail = self
            .bouncer
            .stored(move |store: &Store| store.tail(network, false, count))
            .await?;
        let start = tail
            .first()
            .map_or(self.end, |first| self.end.min(first.seq.saturating_sub(1)));
        self.session
            .call(move |session| session.set_cursor(name, start))
            .await;
        Ok(start)
    }

    fn render(&self, page: Vec<Stored>) -> Vec<u8> {
        let (mut out, viewer) = (
            Vec::new(),
            Viewer {
                caps: self.caps,
                nick: &self.nick,
            },
        );
        for Stored { seq, entry } in page.into_iter().filter(|stored| stored.seq <= self.end) {
            let shown = self.hidden.is_empty() || !self.hidden.contains(&fold(&entry.target));
            if let Some(record) = record_of(entry).filter(|_| shown) {
                render(
                    &record,
                    &Stamp {
                        seq,
                        replay: true,
                        ..Stamp::default()
                    },
                    &viewer,
                    &mut out,
                );
            }
        }
        out
    }
}
