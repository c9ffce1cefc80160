//! What the bouncer keeps for each channel: whether it is joined, hidden, or kept out of history.

use irc::{Caps, Message};
use store::{Bound, Channel, End, History};
use translate::{Flags, Kind, Record, Ticket, fold};

use super::delivery::{Batch, Item};
use super::{Session, chathistory};

impl Session {
    pub(crate) fn update_channel(&mut self, name: &str, change: impl FnOnce(&mut Channel)) {
        let key = fold(name);
        let old = self.channels.remove(&key).map(|old| *old);
        let mut channel = old.clone().unwrap_or_else(|| Channel {
            name: name.to_owned(),
            ..Channel::default()
        });
        change(&mut channel);
        channel.hidden &= channel.joined;
        let needed = channel.joined || channel.history_off;
        if needed {
            self.channels.insert(key, channel.clone().into());
        }
        if old.map_or(needed, |old| old != channel) {
            self.save(move |store, network| match needed {
                true => store.put_channel(network, &channel),
                false => store.delete_channel(network, &channel.name).map(drop),
            });
        }
    }

    pub(crate) fn channel_settings(&self) -> impl Iterator<Item = &Channel> {
        self.channels.values().map(Box::as_ref)
    }

    pub(super) fn hides(&self, channel: &str) -> bool {
        self.channels.values().any(|c| c.hidden)
            && self.channels.get(&fold(channel)).is_some_and(|c| c.hidden)
    }

    pub(super) fn hidden_channels(&self) -> Vec<String> {
        self.channels
            .iter()
            .filter(|(_, channel)| channel.hidden)
            .map(|(key, _)| key.clone())
            .collect()
    }

    pub(super) fn is_hidden(&self, record: &Record) -> bool {
        let renames_us = record.kind == Kind::Nick && record.flags.contains(Flags::OWN);
        !renames_us && record.target.split(' ').all(|target| self.hides(target))
    }

    /// What follows our own JOIN.
    pub(super) fn channel_state(&self, channel: &str, caps: Caps) -> Vec<Message> {
        let marker = caps
            .contains(Caps::READ_MARKER)
            .then(|| self.read_marker(channel));
        marker
            .into_iter()
            .chain(
                self.gateway
                    .channel_details(self.upstream.view(), channel, caps),
            )
            .collect()
    }

    pub(super) fn entered(&mut self, channel: &str, ticket: Option<Ticket>) {
        if self.hides(channel) {
            return;
        }
        for (device, caps) in self.audience() {
            for line in self.channel_state(channel, caps) {
                match ticket.filter(|ticket| ticket.device == device) {
                    Some(ticket) => self.reply(ticket, line),
                    None => self.stage(None, Item::Direct(device, line)),
                }
            }
        }
    }

    /// Joining a hidden channel shows it again.
    pub(super) fn join(&mut self, ticket: Ticket, caps: Caps, message: Message) {
        for channel in message.get(0).unwrap_or_default().split(',') {
            if self.hides(channel) {
                _ = self.set_hidden(channel, false);
            }
        }
        self.forward(ticket, caps, message);
    }

    /// Takes a channel out of the devices' sight, or brings it back. It stays joined and stored.
    pub(crate) fn set_hidden(&mut self, name: &str, hidden: bool) -> Result<(), String> {
        let name = self
            .gateway
            .channel_name(name)
            .ok_or_else(|| format!("You are not on {name}."))?
            .to_owned();
        if self.hides(&name) == hidden {
            return Ok(());
        }
        self.update_channel(&name, |channel| channel.hidden = hidden);
        let key = format!("hidden-since.{}", fold(&name));
        let since = self.preference(&key).and_then(|seq| seq.parse().ok());
        self.set_preference(
            &key,
            hidden.then(|| self.bouncer.0.store.last_seq().to_string()),
        );
        for (device, caps) in self.audience() {
            let line = match hidden {
                true => Message::new("PART")
                    .source(self.gateway.source())
                    .param(&name)
                    .text("hidden"),
                false => self.gateway.join_line(&name, caps),
            };
            self.stage(None, Item::Direct(device, line));
        }
        self.entered(&name, None);
        if let Some(since) = since.filter(|_| !hidden) {
            self.catch_up(name, since);
        }
        Ok(())
    }

    /// Shows the newest of what was said while a channel was hidden.
    fn catch_up(&mut self, channel: String, since: u64) {
        let query = History {
            conversation: fold(&channel),
            after: Some(Bound::Seq(since)),
            before: Some(Bound::Seq(self.bouncer.0.store.last_seq() + 1)),
            from: End::Newest,
            events: false,
            limit: chathistory::MAX_MESSAGES,
        };
        let (bouncer, network, audience) = (self.bouncer.clone(), self.network.id, self.audience());
        let read = async move {
            bouncer
                .stored(move |store| store.history(network, &query))
                .await
        };
        let ticket = self.own_ticket();
        self.job(ticket, read, move |session, found| {
            let records = chathistory::records(found.unwrap_or_default());
            for (device, caps) in audience {
                if !records.is_empty() && !caps.contains(Caps::CHATHISTORY) {
                    let header = vec!["chathistory".to_owned(), channel.clone()];
                    let batch = Batch {
                        header,
                        records: records.clone(),
                        ..Batch::default()
                    };
                    session.stage(Some(Ticket { device, ..ticket }), Item::Batch(batch.into()));
                }
            }
        });
    }

    fn audience(&self) -> Vec<(u64, Caps)> {
        self.devices
            .iter()
            .map(|device| (device.id, device.caps.enabled))
            .collect()
    }
}
