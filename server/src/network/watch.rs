//! WATCH: who is told of whose comings and goings.

use std::collections::BTreeSet;
use std::mem;

use silc::payload::KeyChange;
use silc::{Fingerprint, Nickname, Notify, Refusal, Status, UserModes, WatchEvent};

use super::{Handle, Network, limits};

#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) enum Target {
    Nick(Nickname),
    Key(Fingerprint),
}

impl Network {
    /// Makes the whole change or none of it.
    pub(super) fn change_watches(
        &mut self,
        watcher: Handle,
        add: Option<Nickname>,
        remove: Option<Nickname>,
        keys: Vec<KeyChange>,
    ) -> Result<(), Refusal> {
        let mut added = Vec::from_iter(add.map(Target::Nick));
        let mut removed = Vec::from_iter(remove.map(Target::Nick));
        for change in keys {
            match change {
                KeyChange::Add(key) => added.push(Target::Key(key.fingerprint())),
                KeyChange::Remove(key) => removed.push(Target::Key(key.fingerprint())),
                _ => return Err(Status::OperationNotAllowed.into()),
            }
        }
        let watches = &self.clients[&watcher].watches;
        match removed.iter().find(|target| !watches.contains(target)) {
            Some(Target::Nick(nick)) => {
                return Err(Refusal::named(Status::NoSuchNick, nick.as_str()));
            }
            Some(Target::Key(_)) => return Err(Status::NoSuchPublicKey.into()),
            None if added.is_empty() && removed.is_empty() => {
                return Err(Status::NotEnoughParams.into());
            }
            None => {}
        }
        let new = added
            .iter()
            .filter(|target| !watches.contains(target))
            .count();
        if watches.len() + new > limits::WATCHES {
            return Err(Status::ResourceLimit.into());
        }
        self.client_mut(watcher)
            .watches
            .retain(|target| !removed.contains(target));
        removed
            .iter()
            .for_each(|target| self.unlist_watcher(watcher, target));
        added
            .into_iter()
            .for_each(|target| self.add_watch(watcher, target));
        Ok(())
    }

    pub(super) fn add_watch(&mut self, watcher: Handle, target: Target) {
        if self
            .watchers
            .entry(target.clone())
            .or_default()
            .insert(watcher)
        {
            self.client_mut(watcher).watches.push(target);
        }
    }

    pub(super) fn clear_watches(&mut self, watcher: Handle) {
        for target in mem::take(&mut self.client_mut(watcher).watches) {
            self.unlist_watcher(watcher, &target);
        }
    }

    /// Those who watch a client by its nickname or its key.
    fn watchers_of(&self, subject: Handle) -> BTreeSet<Handle> {
        let client = &self.clients[&subject];
        if client.modes.contains(UserModes::REJECT_WATCHING) {
            return BTreeSet::new();
        }
        let targets = [
            Target::Nick(client.identity.nick.clone()),
            Target::Key(client.key.fingerprint()),
        ];
        let watchers = targets
            .iter()
            .filter_map(|target| self.watchers.get(target))
            .flatten();
        watchers
            .copied()
            .filter(|&watcher| watcher != subject)
            .collect()
    }

    /// With no event, the client has come onto the network.
    pub(super) fn tell_watchers(&mut self, subject: Handle, event: Option<WatchEvent>) {
        let nick = self.clients[&subject].identity.nick.clone();
        self.tell_watchers_as(subject, &nick, event);
    }

    pub(super) fn tell_watchers_as(
        &mut self,
        subject: Handle,
        nick: &Nickname,
        event: Option<WatchEvent>,
    ) {
        for watcher in self.watchers_of(subject) {
            let client = &self.clients[&subject];
            let notify = Notify::Watch {
                client: client.id,
                nickname: Some(nick.to_string()),
                modes: client.shown_modes(self.clients[&watcher].hold.is_some()),
                event,
                key: Some(client.key.clone()),
            };
            self.notify([watcher], &notify);
        }
    }

    fn unlist_watcher(&mut self, watcher: Handle, target: &Target) {
        if let Some(watchers) = self.watchers.get_mut(target)
            && watchers.remove(&watcher)
            && watchers.is_empty()
        {
            self.watchers.remove(target);
        }
    }
}
