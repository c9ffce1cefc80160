//! How a client leaves the network, or only its connection.

use silc::{ClientId, Id, Notify, UserModes, WatchEvent};

use super::{Handle, Network};

pub(super) enum Departure {
    Quit(Option<String>),
    Killed {
        by: ClientId,
        comment: Option<String>,
    },
}

impl Network {
    pub(super) fn remove_client(&mut self, handle: Handle, departure: Departure) {
        let client = self.clients[&handle].id;
        // Watchers come first: after the notifies below, their clients no longer know the ID.
        let signoff = match departure {
            Departure::Quit(message) => {
                self.tell_watchers(handle, Some(WatchEvent::Signoff));
                Some(Notify::Signoff { client, message })
            }
            Departure::Killed { by, comment } => {
                self.tell_watchers(handle, Some(WatchEvent::Killed));
                self.notify(
                    self.audience(handle),
                    &Notify::Killed {
                        client,
                        comment,
                        by: Id::Client(by),
                    },
                );
                for channel in self.clients[&handle].channels.clone() {
                    self.withdraw_invitation(channel, handle);
                }
                None
            }
        };
        self.hang_up(handle);
        for channel in self.clients[&handle].channels.clone() {
            // The reference client takes a member off only the channel that a SIGNOFF is sent to.
            if let Some(signoff) = &signoff {
                self.notify_members(channel, signoff);
            }
            self.remove_member(channel, handle);
        }
        self.replace_listed_id(client, None);
        self.clear_watches(handle);
        self.unindex(handle);
        self.clients.remove(&handle);
    }

    pub(super) fn detach(&mut self, handle: Handle) {
        self.hang_up(handle);
        let expires = self.settings.config.detach_time.map(|time| self.now + time);
        let client = self.client_mut(handle);
        client.modes = (client.modes - UserModes::OPERATORS) | UserModes::DETACHED;
        client.expires = expires;
        self.tell_watchers(handle, Some(WatchEvent::ModeChange));
    }

    pub(super) fn expire_detached(&mut self) {
        let expired = self
            .clients
            .iter()
            .filter(|(_, it)| it.expires.is_some_and(|at| self.now >= at));
        for handle in expired.map(|(handle, _)| *handle).collect::<Vec<_>>() {
            self.remove_client(
                handle,
                Departure::Quit(Some("Detached for too long".into())),
            );
        }
    }

    /// Keeps the ban and invite entries that name a client by its ID true.
    pub(super) fn replace_listed_id(&mut self, old: ClientId, new: Option<ClientId>) {
        for channel in self.channels.values_mut() {
            channel.bans.replace_id(old, new);
            channel.invites.replace_id(old, new);
        }
    }

    fn hang_up(&mut self, handle: Handle) {
        self.queries.retain(|query| query.asker() != handle);
        if let Some(connection) = self.client_mut(handle).connection.take() {
            self.close(connection);
        }
    }
}
