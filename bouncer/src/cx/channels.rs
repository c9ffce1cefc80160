//! Shows devices a channel, and takes one out of their sight.

use irc::{Caps, Message};
use store::{Bound, End, History};
use translate::{Ticket, fold, format_time};

use super::Cx;
use crate::attached::{Batch, DeviceId};
use crate::records::numbered;

/// The most messages of the scrollback in one answer.
pub(crate) const MAX_MESSAGES: usize = 1000;

impl Cx {
    /// What follows our own JOIN.
    pub(crate) fn channel_state(&self, channel: &str, caps: Caps) -> Vec<Message> {
        let marker = caps
            .contains(Caps::READ_MARKER)
            .then(|| self.read_marker(channel));
        let details = self
            .gateway
            .channel_details(self.upstream.view(), channel, caps);
        marker.into_iter().chain(details).collect()
    }

    pub(crate) fn read_marker(&self, target: &str) -> Message {
        // What was read of a partner under another nick stays read.
        let pin = self.gateway.pin_for(target).into_iter();
        let names = pin
            .flat_map(|pin| pin.other_nicks().chain([pin.nick()]))
            .chain([target]);
        let time = names
            .filter_map(|it| self.saved.read_marker(it))
            .max()
            .map(format_time);
        let time = time.map_or("*".to_owned(), |time| format!("timestamp={time}"));
        let line = Message::new("MARKREAD").source(self.shared.config.irc_name.as_str());
        line.params([target, &time])
    }

    /// Sends each device the state of a channel that we have joined.
    pub(crate) fn entered(&mut self, channel: &str, ticket: Option<Ticket>) {
        if self.saved.hides(channel) {
            return;
        }
        for (device, caps) in self.devices.audience() {
            for line in self.channel_state(channel, caps) {
                match ticket.filter(|ticket| DeviceId::of(*ticket) == Some(device)) {
                    Some(ticket) => self.devices.reply(ticket, line),
                    None => self.devices.send(device, line),
                }
            }
        }
    }

    /// Takes a channel out of the devices' sight, or brings it back. It stays joined and stored.
    /// False if we are not on it.
    pub(crate) fn set_hidden(&mut self, name: &str, hidden: bool) -> bool {
        let Some(name) = self.gateway.channel_name(name).map(str::to_owned) else {
            return false;
        };
        if self.saved.hides(&name) == hidden {
            return true;
        }
        self.saved
            .update_channel(&name, |channel| channel.hidden = hidden);
        let key = format!("hidden-since.{}", fold(&name));
        let since = self.saved.preference(&key).and_then(|seq| seq.parse().ok());
        let now = hidden.then(|| self.last_seq().to_string());
        self.saved.set_preference(&key, now);
        for (device, caps) in self.devices.audience() {
            let line = match hidden {
                true => Message::new("PART")
                    .source(self.gateway.source())
                    .param(&name)
                    .text("hidden"),
                false => self.gateway.join_line(&name, caps),
            };
            self.devices.send(device, line);
        }
        self.entered(&name, None);
        if let Some(since) = since.filter(|_| !hidden) {
            self.catch_up(name, since);
        }
        true
    }

    /// Shows the newest of what was said while a channel was hidden.
    fn catch_up(&mut self, channel: String, since: u64) {
        let query = History {
            conversation: fold(&channel),
            after: Some(Bound::Seq(since)),
            before: Some(Bound::Seq(self.last_seq() + 1)),
            from: End::Newest,
            events: false,
            limit: MAX_MESSAGES,
        };
        let (store, mut audience) = (self.store.clone(), self.devices.audience());
        audience.retain(|(_, caps)| !caps.contains(Caps::CHATHISTORY));
        let (ticket, read) = (self.devices.ticket(None), async move {
            store.history(query).await
        });
        self.job(ticket, read, move |(), cx, found| {
            match found.map(numbered) {
                Ok(records) => {
                    for (device, _) in audience.into_iter().filter(|_| !records.is_empty()) {
                        let batch =
                            Batch::new(&["chathistory", &channel], Vec::new(), records.clone());
                        let ticket = cx.devices.ticket(Some(device));
                        cx.devices.reply_batch(ticket, batch);
                    }
                }
                Err(error) => cx.announce(&format!(
                    "What was said on {channel} cannot be read: {error}."
                )),
            }
        });
    }
}
