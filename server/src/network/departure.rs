//! How a client leaves the network, or only its connection.

use silc::{ClientId, Id, Notify, UserModes, WatchEvent};

use super::hold::Undo;
use super::{Handle, Held, Network, Snapshot};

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
        let seats = self.clients[&handle].channels.iter();
        let seats = seats.map(|id| (*id, self.channels[id].members.get(&handle).copied()));
        let undo = Undo::Seats(client, seats.collect());
        // Watchers come first: after the notifies below, their clients no longer know the ID.
        let signoff = match departure {
            Departure::Quit(message) => {
                self.tell_watchers(handle, Some(WatchEvent::Signoff));
                Some(Notify::Signoff { client, message })
            }
            Departure::Killed { by, comment } => {
                self.tell_watchers(handle, Some(WatchEvent::Killed));
                let killed = Notify::Killed {
                    client,
                    comment,
                    by: Id::Client(by),
                };
                self.notify_each(self.audience(handle), &killed, &undo, &[]);
                for channel in self.clients[&handle].channels.clone() {
                    self.withdraw_invitation(channel, handle);
                }
                None
            }
        };
        self.hang_up(handle);
        self.end_holding(handle);
        // Those for whom it holds are told once, so that a resume cannot fall between two of these.
        if let Some(signoff) = &signoff {
            let mut holders = self.audience(handle);
            holders.retain(|it| self.clients[it].hold.is_some());
            self.notify_each(holders, signoff, &undo, &[]);
        }
        for channel in self.clients[&handle].channels.clone() {
            // The reference client takes a member off only the channel that a SIGNOFF is sent to.
            if let Some(signoff) = &signoff {
                self.notify_some_members(channel, signoff, Undo::Nothing, |it| it.hold.is_none());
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

    /// A client's connection has ended, or must, without a QUIT or DETACH.
    pub(super) fn lose_link(&mut self, handle: Handle) {
        if self.clients[&handle].hold.is_none() {
            return self.remove_client(handle, Departure::Quit(None));
        }
        self.hang_up(handle);
        self.client_mut(handle).expires = Some(self.now + self.pool.limits.link_grace);
    }

    /// Ends every connection for a stop, and gives what outlives it. Nothing may follow.
    pub fn stop(&mut self) -> (Snapshot, Held) {
        let connected = self
            .clients
            .iter()
            .filter(|(_, it)| it.connection.is_some());
        let (held, others): (Vec<_>, Vec<_>) = connected
            .map(|(handle, _)| *handle)
            .partition(|it| self.clients[it].hold.is_some());
        held.into_iter().for_each(|it| self.lose_link(it));
        // Who is an operator may be another matter at the next start.
        self.clients
            .values_mut()
            .for_each(|it| it.modes -= UserModes::OPERATORS);
        let snapshot = self.snapshot();
        // Those for whom it holds will find the others gone.
        if !self.by_token.is_empty() {
            others.iter().for_each(|it| self.hang_up(*it));
            others.into_iter().for_each(|it| self.lose_link(it));
        }
        self.outputs.clear();
        (snapshot, self.held())
    }

    pub(super) fn expire_detached(&mut self) {
        let expired = self
            .clients
            .iter()
            .filter(|(_, it)| it.expires.is_some_and(|at| self.now >= at));
        for handle in expired.map(|(handle, _)| *handle).collect::<Vec<_>>() {
            let was_detached = self.clients[&handle].modes.contains(UserModes::DETACHED);
            let message = was_detached.then(|| "Detached for too long".into());
            self.remove_client(handle, Departure::Quit(message));
        }
    }

    /// Keeps the ban and invite entries that name a client by its ID true.
    pub(super) fn replace_listed_id(&mut self, old: ClientId, new: Option<ClientId>) {
        for channel in self.channels.values_mut() {
            channel.bans.replace_id(old, new);
            channel.invites.replace_id(old, new);
        }
    }

    pub(super) fn hang_up(&mut self, handle: Handle) {
        if let Some(hold) = &mut self.client_mut(handle).hold {
            hold.stop_replay();
        }
        self.queries.retain(|query| query.asker() != handle);
        if let Some(connection) = self.client_mut(handle).connection.take() {
            self.close(connection);
        }
    }
}
